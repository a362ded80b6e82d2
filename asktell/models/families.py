"""
Families of like variables, such as the thicknesses along a beam.

With a hundred variables, most of them belong to a few such families. Outputs then depend mostly on each family's
level and on its slow trends, and these few directions can be learnt long before the variables one by one.
"""

import dataclasses
import functools

import numpy as np

from ..definition.space import Space
from .tuning import ENCODING


def families(space: Space) -> list[np.ndarray]:
    """The columns of each set of ordered variables that differ only in name, in the order listed."""
    alike: dict[object, list[int]] = {}
    for column, variable in enumerate(space.variables):
        if not space.unordered[column]:
            alike.setdefault(dataclasses.replace(variable, name="any"), []).append(column)
    return [np.array(columns) for columns in alike.values() if len(columns) >= ENCODING.least_family]


@functools.lru_cache(maxsize=8)
def trends(space: Space) -> tuple[np.ndarray, np.ndarray]:
    """
    Cosines along each family, as (trends, variables), and the number of half waves in each. The first of a family
    has none: it is 1 for every member, and so stands for the family's level.
    """
    shapes, half_waves = [], []
    for columns in families(space):
        position = (np.arange(len(columns)) + 0.5) / len(columns)
        for k in range(np.clip(len(columns) // ENCODING.members_per_trend, *ENCODING.trends_range)):
            shape = np.zeros(space.n)
            shape[columns] = np.cos(np.pi * k * position)
            shapes.append(shape)
            half_waves.append(k)
    return np.array(shapes).reshape(-1, space.n), np.array(half_waves)
