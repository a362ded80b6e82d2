"""Vectors. The variables `t_1`, `t_2` and so on are the vector `t`, whether `size` made them or the user did."""

import dataclasses
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import AsktellError
from .syntax import Vectors
from .variables import Variable

MAX_ELEMENTS = 20_000  # in all; Sobol sequences, with which the default optimizer starts, end at 21,201 dimensions


def elements_of(variables: Sequence[Variable]) -> tuple[Variable, ...]:
    """With each vector written out."""
    if (count := sum(variable.size or 0 for variable in variables)) > MAX_ELEMENTS:
        raise AsktellError(f"the vectors have {count:,} elements in all, which is above the limit of {MAX_ELEMENTS:,}")
    uses = Counter(variable.name for variable in variables)
    elements: list[Variable] = []
    for variable in variables:
        if variable.size is None:
            elements.append(variable)
            continue
        if uses[variable.name] > 1:
            raise AsktellError(f"duplicate name {variable.name!r}")
        numbers = range(1, variable.size + 1)
        elements += [dataclasses.replace(variable, name=f"{variable.name}_{i}", size=None) for i in numbers]
    return tuple(elements)


def vectors_among(names: Sequence[str], taken: Collection[str] = ()) -> dict[str, list[str]]:
    """The names of each vector's elements. One whose own name is `taken`, or is a variable's, is no vector."""
    known, vectors = set(names), {}
    for stem in (name.removesuffix("_1") for name in names if name.endswith("_1")):
        if stem and stem not in known and stem not in taken:
            elements: list[str] = []
            while (name := f"{stem}_{len(elements) + 1}") in known:
                elements.append(name)
            vectors[stem] = elements
    return vectors


def with_elements(design: Mapping[str, Any], vectors: Vectors) -> Mapping[str, Any]:
    """A design in which a vector may be a list, or one value for all its elements, with a value for each."""
    stems = design.keys() & vectors.keys()
    if not stems:
        return design
    flat = {name: value for name, value in design.items() if name not in stems}
    for stem in sorted(stems):
        names, given = vectors[stem], design[stem]
        values = list(given) if isinstance(given, list | tuple | np.ndarray) else [given] * len(names)
        if len(values) != len(names):
            raise AsktellError(f"the vector {stem!r} needs {len(names)} values, got {len(values)}")
        if twice := [name for name in names if name in flat]:
            raise AsktellError(f"{twice[0]!r} is given both by itself and in the vector {stem!r}")
        flat |= zip(names, values, strict=True)
    return flat
