"""Choosing one design from a front."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ..core.evaluations import Evaluations, of_interest
from ..errors import AsktellError, finite_number, unknown
from ..operators.distance import normalised, spans
from ..operators.ranking import nondominated

KNEE_BULGE = 0.05  # how far the front's middle must stand out from its ends, in summed ranges, to be a knee

_log = logging.getLogger("asktell")


class HasFront(Protocol):
    def front(self) -> Evaluations: ...


def pick(
    source: Evaluations | HasFront,
    *,
    weights: Mapping[str, float] | Sequence[float] | None = None,
    target: Mapping[str, float] | Sequence[float] | None = None,
    best: str | None = None,
    limits: Mapping[str, float] | None = None,
    reliability: float | None = None,
    tolerances: Mapping[str, Any] | None = None,
) -> Evaluations:
    """
    Choose one design from a front: its knee, unless one of `weights`, `target` and `best` is given.

    Objectives are scaled by the front's range. Values for objectives are given by name, or as a list in their order.
    Where a limit is noisy, it prefers a design whose whole interval meets that, even one from behind the front.

    Args:
        source: An optimizer, a study or a set of evaluations.
        weights: How much each objective matters. The pick has the least of the largest weighted losses.
        target: The values that you would like. The pick is the nearest to them.
        best: The name of an objective. The pick is the best in it.
        limits: The worst values that you accept. They combine with any of the above.
        reliability: The least chance that you accept of meeting every constraint and the `limits`, such as 0.95. The
            pick is then made among all simulated designs that reach it, whether or not they are on the front.
        tolerances: With `reliability`, how the variables scatter, as for `Model.reliability`.

    Returns:
        The chosen design, as one row.
    """
    if sum(way is not None for way in (weights, target, best)) > 1:
        raise AsktellError("give only one of weights, target and best")
    if reliability is None and tolerances is None:
        front = _safest_front(source)
    else:
        front = _reliable_front(source, reliability, tolerances, limits)
    problem, front = front.problem, front[front.feasible]
    front = front[nondominated(front.F * problem.signs)]
    if not len(front):
        cause = "no evaluation is feasible" if problem.objectives else "the problem has no objective"
        is_left_out = problem.objectives and getattr(source, "left_out", None)
        raise AsktellError(
            f"there is no design to pick: {'none that still counts is feasible' if is_left_out else cause}"
        )
    names, F = [item.name for item in problem.objectives], front.F * problem.signs

    worst = _by_objective("limits", {} if limits is None else limits, names) * problem.signs
    allowed = ~(worst < F).any(axis=1)
    if not allowed.any():
        ranges = ", ".join(f"{name} {min(f):.6g} to {max(f):.6g}" for name, f in zip(names, front.F.T, strict=True))
        raise AsktellError(f"no design on the front meets the limits; the front spans {ranges}")

    if front.low is not None and front.high is not None:
        ends = np.array([front.low, front.high])[:, :, : len(names)]
        least_favourable = (ends * problem.signs).max(axis=0)
        is_sure = allowed & ~(worst < least_favourable).any(axis=1)
        allowed = is_sure if is_sure.any() else allowed

    Z = normalised(F)
    if best is not None:
        if best not in names:
            raise unknown("objective", best, names)
        score = Z[:, names.index(best)]
    elif target is not None:
        gaps = (F - _by_objective("target", target, names) * problem.signs) / spans(F)
        if np.isnan(gaps).all():
            raise AsktellError("the target must give a value for at least one objective")
        score = np.nansum(gaps**2, axis=1)
    elif weights is not None:
        importance = np.nan_to_num(_by_objective("weights", weights, names))
        if importance.min() < 0 or not importance.any():
            raise AsktellError("weights must not be negative, and not all zero")
        # The largest weighted loss, unlike the sum, reaches concave parts of a front too.
        score = (Z * importance).max(axis=1)
    else:
        # The knee bulges farthest towards the ideal point. A front with no bulge has none: take its middle.
        total, worst_loss = Z.sum(axis=1), Z.max(axis=1)
        bulges = total[worst_loss.argmin()] < total[Z.argmax(axis=0)].min() - KNEE_BULGE
        score = total if bulges else worst_loss
    rows = np.flatnonzero(allowed)
    return front[rows[np.lexsort((Z[rows].sum(axis=1), Z[rows].max(axis=1), score[rows].round(12)))[0]]]


def surely_feasible(front: Evaluations, designs: Evaluations) -> Evaluations:
    """
    The front or, where a limit is noisy, those of the `designs` whose whole intervals meet the limits.

    A front lies on its limits as they are estimated, so about half of its designs break the true ones.
    """
    problem = front.problem
    if front.low is None or not len(front) or not any(item.noisy for item in problem.constraints):
        return front
    ends = np.array([designs.low, designs.high])[:, :, len(problem.objectives) :]
    is_sure = designs.feasible & np.all([(problem.excess(end) <= 0).all(axis=1) for end in ends], axis=0)
    is_sure &= of_interest(designs) | ~of_interest(front).any()
    return replace(designs[is_sure], baseline=front.baseline)


def knee_of(front: Evaluations, designs: Evaluations) -> Evaluations:
    """What `pick` gives for a search with this front and these estimates, but without a word, and none if none."""
    sure = surely_feasible(front, designs)
    candidates = sure if len(sure) else front
    if not len(candidates):
        return candidates
    chosen = pick(replace(candidates, low=None, high=None, measured=None, runs=None))
    return candidates[candidates.ids == chosen.ids[0]]


def _safest_front(source: Evaluations | HasFront) -> Evaluations:
    front = source if isinstance(source, Evaluations) else source.front()
    sure = surely_feasible(front, front if front.low is None else getattr(source, "estimates", front))
    if len(front) and not len(sure):
        _log.warning("No design is sure to meet its noisy limits, so the pick may break them. More runs would tell.")
    return sure if len(sure) else front


def _reliable_front(
    source: Any, chance: float | None, tolerances: Mapping[str, Any] | None, limits: Any
) -> Evaluations:
    from .output_models import OutputModels
    from .reliability import Reliability, checked_chance, reliable_front

    if chance is None or tolerances is None:
        raise AsktellError("give reliability and tolerances together: the chance to reach, and the variables' scatter")
    if not hasattr(source, "history"):
        raise AsktellError("reliability needs all results, so pick from the study or the optimizer itself")
    chance = checked_chance(chance)
    names = [item.name for item in source.problem.objectives]
    given = _by_objective("limits", {} if limits is None else limits, names).tolist()
    worst = {name: value for name, value in zip(names, given, strict=True) if not np.isnan(value)}
    return reliable_front(Reliability(OutputModels(source.history), tolerances, worst), source, chance)


def _by_objective(what: str, given: Mapping[str, float] | Sequence[float], names: list[str]) -> np.ndarray:
    """One number for each objective; NaN for those not named."""
    if hasattr(given, "to_dict") and all(isinstance(name, str) for name in given.to_dict()):  # a Series
        given = given.to_dict()
    if not isinstance(given, Mapping):
        if np.ndim(given) != 1 or len(given) != len(names):
            raise AsktellError(f"{what} must name objectives, or give a value for each of {', '.join(names)}")
        given = dict(zip(names, given, strict=True))
    if foreign := given.keys() - names:
        raise unknown("objective", min(foreign, key=str), names)
    return np.array([finite_number(f"{what}: {name}", given[name]) if name in given else np.nan for name in names])
