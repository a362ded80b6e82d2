"""From the arrays that a user tells to a value for every objective and constraint."""

import contextlib
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..definition.formulas import derive
from ..definition.problem import Problem
from ..errors import AsktellError, as_rows, unknown


def told_outputs(problem: Problem, X: np.ndarray, F: ArrayLike, G: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    """Without G, the constrained outputs are taken from the objectives of the same names."""
    criteria = (*problem.objectives, *problem.constraints)
    scope, further = problem.space.scope, {output.name for output in problem.outputs}
    # A formula of an output that has no column cannot be computed, so its value is told like any other.
    formulas = {name: each for name, each in (scope.formulas | scope.derived).items() if not each.names & further}
    aims, limits = np.split(np.array([item.name not in formulas for item in criteria], bool), [len(problem.objectives)])
    objectives = _widened("F", F, aims, len(X))
    constraints = _from_objectives(problem, objectives, limits) if G is None else _widened("G", G, limits, len(X))
    if not formulas:
        return objectives, constraints

    values = np.hstack([objectives, constraints])
    told = {item.name: column for column, item in enumerate(criteria) if item.name not in formulas}
    rows = problem.decode(problem.joined(X))
    for row, numbers in zip(rows, values.tolist(), strict=True):
        row |= {name: numbers[column] for name, column in told.items()}
    derive(formulas, rows, scope.conditional_names)
    for name in formulas:
        values[:, problem.columns_of(name)] = np.array([row[name] for row in rows])[:, None]
    return values[:, : len(aims)], values[:, len(aims) :]


def _from_objectives(problem: Problem, objectives: np.ndarray, is_told: np.ndarray) -> np.ndarray:
    constraints = np.full((len(objectives), len(is_told)), np.nan)
    columns, missing = {item.name: i for i, item in enumerate(problem.objectives)}, []
    for i, item in enumerate(problem.constraints):
        if item.name in columns:
            constraints[:, i] = objectives[:, columns[item.name]]
        elif is_told[i]:
            missing.append(item.name)
    if missing and np.isfinite(objectives).all(axis=1).any():  # or else every row has failed
        raise AsktellError(f"G is missing: the problem has the constraints {missing}")
    return constraints


def told_errors(problem: Problem, errors: Mapping[str, ArrayLike] | None, rows: int) -> np.ndarray | None:
    """With a column for each noisy output."""
    if errors is None:
        return None
    if not isinstance(errors, Mapping):
        raise AsktellError(f"errors must be a map of output name to standard errors, got {repr(errors)[:80]}")
    names = problem.noisy_names
    values = np.full((rows, len(names)), np.nan)
    for name, given in errors.items():
        if name not in names:
            raise unknown("noisy output", name, names)
        column = as_rows(f"the errors of {name!r}", given, 1, None if np.ndim(given) == 0 else rows)[:, 0]
        if (column < 0).any() or np.isinf(column).any():
            raise AsktellError(f"the errors of {name!r} must be finite and not negative, or NaN where unknown")
        values[:, names.index(name)] = column
    return values


def _widened(what: str, given: ArrayLike, simulated: np.ndarray, rows: int) -> np.ndarray:
    """It has a column for every output, or only for the simulated ones. The others become 0."""
    if simulated.all():
        return as_rows(what, given, len(simulated), rows)
    values = np.zeros((rows, len(simulated)))
    with contextlib.suppress(AsktellError):
        return np.where(simulated, as_rows(what, given, len(simulated), rows), values)
    values[:, simulated] = as_rows(f"{what}, without the outputs that have a formula,", given, simulated.sum(), rows)
    return values
