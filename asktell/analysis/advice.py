"""Which variables could be fixed, and which bounds and limits hold the front back."""

import numpy as np
from msgspec import Struct

from ..core.evaluations import Evaluations
from ..definition.values import decode_column
from ..definition.variables import Choice, Value
from .output_models import OutputModels

# A model that explains less than this may have missed a variable's effect, so it cannot show that there is none.
WELL_PREDICTED = 0.9
# A variable can be fixed if its total index is below the first of these in every output, and the sum over all such
# variables below the second. Without the sum, each of 200 variables of equal weight would count as idle.
_IDLE_INDEX, _IDLE_TOTAL = 0.01, 0.02
# A variable may matter on the front although it does little over the bounds. So fixing it must also change the outputs
# of the front's designs by less than this share of their spread. So many of the designs are tried.
_IDLE_CHANGE, _MOST_TRIED = 0.02, 40
PRESSING_SHARE = 0.25  # of the front's designs, which must lie at a bound or limit for it to hold the front back
# A value is at a bound within the first share of the range, and the second of the bound's own size: a wide range says
# nothing of how near is near. Zero has no size, so there it is the third share of the spread of the front's values.
_OF_RANGE, _OF_BOUND, _OF_SPREAD = 0.01, 0.05, 0.1
_ROUNDING = 1e-9  # of the range
# An output is at a limit within the first share of the limit's size, and the second of the room that the output has.
_OF_LIMIT, _OF_ROOM = 0.01, 0.05
_USUAL = (0.05, 0.95)  # the quantiles of the results that span that room
_LEAST_LEVELS = 4  # with fewer, a share of the front lies at a bound by chance


class PressedBound(Struct, frozen=True):
    variable: str
    side: str  # "lower" or "upper"
    value: float
    share: float  # of the front


def well_predicted(models: OutputModels) -> list[str]:
    names = models.problem.result_names
    return [name for name in names if models.is_predictable(name) and models.quality(name) >= WELL_PREDICTED]


def fixable(models: OutputModels, front: Evaluations) -> dict[str, Value]:
    """The variables that could all be fixed without effect on the outputs that are `well_predicted`, with values."""
    problem, known = models.problem, well_predicted(models)
    names = [name for name in problem.result_names if models.is_predictable(name)]  # a rough model may still object
    if 2 * len(known) < len(problem.result_names) or not any(item.name in known for item in problem.objectives):
        return {}
    space, designs = problem.space, front if len(front) else models.results
    X = designs.X[:: len(designs) // _MOST_TRIED + 1]
    indices = np.array([list(models.importance(name).values()) for name in names])  # (outputs, variables)
    before = {name: models.mean(name, X) for name in names}
    spreads = {name: max(np.ptp(before[name]), _middle_half(models.measured(name))) for name in names}
    obeys, totals, fixed = space.obeys_rules(X), np.zeros(len(names)), {}
    for column in np.argsort(indices.max(axis=0), kind="stable").tolist():
        if indices[:, column].max() > _IDLE_INDEX or (totals + indices[:, column]).max() > _IDLE_TOTAL:
            continue
        if not np.ptp(models.results.X[:, column]):  # nothing is known of its effect
            continue
        value = _usual_value(column, designs)
        tried = X.copy()
        tried[:, column] = value
        tried = space.filled_in(tried)
        changes = (np.abs(models.mean(name, tried) - before[name]).mean() / (spreads[name] or 1) for name in names)
        if (space.obeys_rules(tried) >= obeys).all() and all(change <= _IDLE_CHANGE for change in changes):
            X, totals = tried, totals + indices[:, column]
            fixed[column] = decode_column(problem.variables[column], np.array([value]))[0]
    return {problem.variable_names[column]: fixed[column] for column in sorted(fixed)}


def _middle_half(values: np.ndarray) -> float:
    return float(np.ptp(np.quantile(values, [0.25, 0.75])))


def _usual_value(column: int, designs: Evaluations) -> float:
    is_present = ~designs.problem.space.scope.absent(designs.X)[:, column]
    return float(np.quantile(designs.X[is_present if is_present.any() else slice(None), column], 0.5, method="lower"))


def pressed_bounds(front: Evaluations, idle: set[str]) -> list[PressedBound]:
    """The most pressed first. A variable that is `idle` lies at a bound for no reason."""
    space, found = front.problem.space, []
    if not len(front):
        return []
    U, is_present = space.to_unit(front.X), ~space.scope.absent(front.X)
    bounds = space.in_box(np.array([np.zeros(space.n), np.ones(space.n)]))
    for side, values, ends in zip(("lower", "upper"), bounds, space.to_unit(bounds), strict=True):
        gaps, unit_gaps = np.abs(front.X - values), np.abs(U - ends)
        spreads = np.ptp(np.where(is_present, gaps, gaps.min(axis=0)), axis=0)
        tolerances = np.where(values == 0, _OF_SPREAD * spreads, _OF_BOUND * np.abs(values))
        is_near = (unit_gaps <= _OF_RANGE) & (gaps <= tolerances)
        shares = ((is_near | (unit_gaps <= _ROUNDING)) & is_present).mean(axis=0)
        for column in np.flatnonzero(shares >= PRESSING_SHARE).tolist():
            variable = front.problem.variables[column]
            has_few_levels = 0 < space.levels[column] < _LEAST_LEVELS
            if not isinstance(variable, Choice) and not has_few_levels and variable.name not in idle:
                found.append(PressedBound(variable.name, side, float(values[column]), float(shares[column])))
    return sorted(found, key=lambda bound: -bound.share)


def limit_tolerances(results: Evaluations) -> np.ndarray:
    """For each of `Problem.limits`: how near to it an output must be to count as at it. There must be a result."""
    problem, tolerances = results.problem, []
    for column, limit, excess in zip(*problem.limits[:2], problem.excess(results.G).T, strict=True):
        violation = np.median(excess[excess > 0]) if excess.max() > 0 else 0.0
        # An output may blow up in many results beyond its limit, so on that side at most the typical one counts.
        extent = min(np.ptp(np.quantile(excess, _USUAL)), violation - min(excess.min(), 0))
        constraint = problem.constraints[column]
        band = np.inf if constraint.min is None or constraint.max is None else constraint.max - constraint.min
        tolerances.append(min(_OF_LIMIT * (abs(limit) or extent), _OF_ROOM * min(extent, band)))
    return np.array(tolerances)
