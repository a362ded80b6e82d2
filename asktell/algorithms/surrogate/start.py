"""The designs that are asked before there is anything to model."""

import numpy as np

from ...definition.space import Space
from ...models.families import trends
from ..sobol import sobol_points
from .tuning import START

LEAST_SUCCESSES = 3  # that a model needs


def start_size(n_variables: int, budget: int) -> int:
    """n + 2 samples settle a linear model. A larger budget gets no more, so that it only goes on for longer."""
    return max(min(n_variables + 2, START.most_samples, budget // 2), LEAST_SUCCESSES + 1)


def sample(space: Space, seed: int, position: int, n: int) -> np.ndarray:
    """
    n designs from `position` on in a Sobol sequence. The first lies near the middle, around which bounds are drawn.

    A family of many like variables has nearly the same mean in every plain sample, so those would show nothing of
    what its level does. In every second design, each family therefore follows a smooth curve, with some scatter.
    """
    U, numbers = sobol_points(space.n, seed, position, n), position + np.arange(n)[:, None]
    near_middle = 0.5 + START.scatter * (U - 0.5)
    U = np.where((numbers == 0) & ~space.unordered, near_middle, U)
    shapes, half_waves = trends(space)
    if not len(shapes):
        return U
    amounts = (sobol_points(len(shapes), seed, position, n) - 0.5) / (1 + half_waves) ** START.trend_decay
    smooth = (near_middle + amounts @ shapes).clip(0, 1)
    return np.where((numbers % 2 == 1) & shapes.any(axis=0), smooth, U)
