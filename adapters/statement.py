"""What another framework cannot say of a problem, added to the problem that was made from it."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np

from asktell import AsktellError, Problem
from asktell.definition.values import decode_column
from asktell.definition.variables import Value
from asktell.errors import unknown

_DETAILS = ("when", "unit", "formula", "threshold", "noisy", "error")


class Statement(TypedDict, total=False):
    rules: Sequence[str]
    baseline: Mapping[str, Any] | None
    details: Mapping[str, Mapping[str, Any]] | None


def completed(problem: Problem, statement: Statement) -> Problem:
    """`details` has keywords of the variables and outputs, by their names. A vector's go to each element."""
    groups: dict[str, Any] = {
        group: list(getattr(problem, group)) for group in ("variables", "objectives", "constraints", "outputs")
    }
    for name, keywords in (statement.get("details") or {}).items():
        if not isinstance(keywords, Mapping):
            raise AsktellError(f"details: {name!r} needs a map such as {{'unit': 'mm'}}, got {keywords!r}")
        names = problem.space.scope.vectors.get(name, [name])
        places = [(items, i) for items in groups.values() for i, item in enumerate(items) if item.name in names]
        if not places:
            raise AsktellError(f"details: {unknown('name', name, [*problem.variable_names, *problem.result_names])}")
        for key, value in keywords.items():
            fitting = [(items, i) for items, i in places if key in _DETAILS and hasattr(items[i], key)]
            if not fitting:
                allowed = [each for each in _DETAILS if any(hasattr(items[i], each) for items, i in places)]
                raise AsktellError(f"details: {name!r}: {unknown('key', key, allowed)}")
            for items, i in fitting:
                items[i] = dataclasses.replace(items[i], **{key: value})
    return Problem(**groups, rules=statement.get("rules", ()), baseline=statement.get("baseline"))


def with_stand_ins(problem: Problem, X: np.ndarray) -> list[dict[str, Value]]:
    """Designs for a framework that needs a value for every variable. An absent one is at the middle of its range."""
    columns = [decode_column(variable, column) for variable, column in zip(problem.variables, X.T, strict=True)]
    return [dict(zip(problem.variable_names, row, strict=True)) for row in zip(*columns, strict=True)]
