"""Optuna's parameters as asktell's variables."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

import asktell as at
from asktell.definition.variables import MAX_LOG_INTEGER, Variable

Space = dict[str, BaseDistribution]

# A range that differs between trials is taken to span those of so many of the latest. That follows a range which the
# user has narrowed, and still covers one that depends on another parameter.
_LATEST_RANGES = 8
# With more steps than this, floats cannot count them, so the parameter is searched as a continuous one.
_MOST_STEPS = 2**40


def space_of(trials: Sequence[FrozenTrial]) -> Space:
    """Every parameter that a completed trial has had, also those that others lack."""
    seen: dict[str, list[Any]] = defaultdict(list)
    for trial in trials:
        for name, distribution in trial.distributions.items() if trial.state == TrialState.COMPLETE else ():
            seen[name].append(distribution)
    return {name: _spanning(seen[name][-_LATEST_RANGES:]) for name in sorted(seen)}


def _spanning(distributions: list[Any]) -> BaseDistribution:
    last = distributions[-1]
    if isinstance(last, CategoricalDistribution) or last.step not in (None, 1):
        return last
    alike = [each for each in distributions if (type(each), each.log, each.step) == (type(last), last.log, last.step)]
    return type(last)(min(each.low for each in alike), max(each.high for each in alike), log=last.log, step=last.step)


def variable(name: str, item: Any) -> Variable:
    if isinstance(item, CategoricalDistribution):
        return at.Choice(name, [str(index) for index in range(len(item.choices))])
    if isinstance(item, IntDistribution) and item.log and item.high <= MAX_LOG_INTEGER:
        return at.Integer(name, item.low, item.high, log=True)
    is_stepped = (
        item.step and not item.log and max(item.high - item.low, item.high, -item.low) / item.step < _MOST_STEPS
    )
    return at.Real(name, float(item.low), float(item.high), log=item.log, step=item.step if is_stepped else None)


def with_own_names(problem: at.Problem, space: Space) -> at.Problem:
    """For formulas. A choice is only an index here, so it gets none."""
    variables, taken = [], {*problem.result_names, "id", "status"}
    for own, (name, item) in zip(problem.variables, space.items(), strict=True):
        is_exact = not isinstance(item, CategoricalDistribution)
        is_free = name.isidentifier() and name not in taken
        variables.append(dataclasses.replace(own, name=name if is_exact and is_free else f"<{own.name}>"))
    return dataclasses.replace(problem, variables=variables)


def params_of(space: Space, x: np.ndarray) -> dict[str, Any]:
    return {name: _external(item, value) for (name, item), value in zip(space.items(), x.tolist(), strict=True)}


def _external(item: Any, x: float) -> Any:
    if isinstance(item, IntDistribution):
        return min(max(item.low + round((round(x) - item.low) / item.step) * item.step, item.low), item.high)
    return item.to_external_repr(x)


def design_of(space: Space, params: Mapping[str, Any], others: np.ndarray) -> np.ndarray:
    """`others` has the values for the parameters that are missing."""
    values = zip(space.items(), others.tolist(), strict=True)
    return np.array([item.to_internal_repr(params[name]) if name in params else x for (name, item), x in values], float)
