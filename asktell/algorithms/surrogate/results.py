"""The results so far as a plan needs them: on the scale of their front, with the parents among them."""

import functools
from dataclasses import replace

import numpy as np

from ...operators.distance import normalised, spans
from ...operators.ranking import dominates, nondominated, pareto_ranks
from ...points import Points
from .tuning import FRONT, MEMORY, RESTARTS

_LARGEST_SCALED = 1e12  # keeps the squares and sums of scaled objectives finite
_LEAST_WEIGHT = 1e-12  # so that weights can be drawn from even if all contributions are zero
_NO_DIVISION_BY_ZERO = 1e-300


class ScaledResults:
    """
    Attributes:
        points: The results, with objectives scaled so that the front runs from 0 to 1.
        zeros: The scaled value at which each of the user's objectives is zero.
        spans: What each objective has been divided by.
        typical: The scaled objectives of an ordinary, poor design.
        done: The rows of `points` that did not fail.
        front: The rows that are feasible and not dominated.
        contributions: The hypervolume that each of those alone dominates.
        parents: The rows that new designs start from: the front, topped up if it is short.
        weights: How often to draw each parent.
    """

    def __init__(self, results: Points) -> None:
        results = _without_cliffs(results)
        self.done = np.flatnonzero(~results.failed)
        feasible = self.done[results[self.done].feasible]
        self.front = feasible[nondominated(results.F[feasible], duplicates=False)]

        low, span, typical = _scale(results.F[self.done], results.F[self.front])
        scaled = ((results.F - low) / span).clip(-_LARGEST_SCALED, _LARGEST_SCALED)
        self.points = replace(results, F=scaled)
        self.zeros, self.spans, self.typical = -low / span, span, typical / span

        self.contributions = _contributions(scaled[self.front])
        self.parents, self.weights = self._weighted_parents()

    @functools.cached_property
    def gains(self) -> np.ndarray:
        """For every row: its contribution over the front's average or, with nothing feasible, 1 for the nearest."""
        gains = np.zeros(len(self.points))
        if len(self.front):
            gains[self.front] = self.contributions / (self.contributions.mean() + _NO_DIVISION_BY_ZERO)
        else:
            gains[self.least_violating] = 1
        return gains

    @functools.cached_property
    def at_floor(self) -> np.ndarray:
        """A mask of the objectives in which several results tie for the best, which marks a hard floor such as zero."""
        F = self.points.F[self.done]
        return (F.min(axis=0) + FRONT.tie >= F).sum(axis=0) > FRONT.most_ties

    @functools.cached_property
    def is_growing(self) -> bool:
        """Whether the latest results have moved an end of the front by much."""
        older = self.points[: int(len(self.points) * (1 - FRONT.latest_share))]
        best_before = older.F[older.feasible & ~older.failed].min(axis=0, initial=np.inf)
        return bool(best_before.max() > FRONT.growth)

    @functools.cached_property
    def pace(self) -> float:
        """How far the front lies ahead of what it was before the latest results, on average: 1 if there was none."""
        older = self.points[: int(len(self.points) * (1 - RESTARTS.pace_share))]
        before = older.F[older.feasible & ~older.failed]
        if not len(before):
            return 1.0
        before = before[nondominated(before)]
        now = self.points.F[self.front[:: 1 + len(self.front) // FRONT.shortfall_rivals]]
        return float((before - now[:, None]).max(axis=2).min(axis=1).clip(min=0).mean())

    def advances(self, n_old: int) -> np.ndarray:
        """For each row after the first `n_old`, whether it beat a point of their front or passed an end of it."""
        old, fresh = self.points[:n_old], self.points.F[n_old:]
        front = old.F[old.feasible & ~old.failed]
        front = front[nondominated(front)]
        advances = np.ones(len(fresh), dtype=bool)
        if len(front):
            rows = np.intersect1d(self.front - n_old, np.arange(len(fresh)))
            beats = dominates(fresh[rows, None], front).any(axis=1)
            advances[rows] = beats | (fresh[rows] < front.min(axis=0)).any(axis=1)
        return advances

    @functools.cached_property
    def least_violating(self) -> np.ndarray:
        """The few rows that are nearest to feasible, nearest first."""
        return self.done[np.argsort(self.shortfalls[self.done], kind="stable")[: FRONT.least_violating]]

    @functools.cached_property
    def shortfalls(self) -> np.ndarray:
        """
        For every row, how far it is from being of use. A feasible one has the amount by which all of its objectives
        would have to improve to reach the front. Infeasible ones follow by their violation, and failures come last.
        """
        F, excess = self.points.F[self.done], self.points.C[self.done]
        # On this scale, a limit that is missed by 1e30 does not hide all the others.
        usual = np.quantile(np.abs(excess), FRONT.usual_excess_quantile, axis=0) + _NO_DIVISION_BY_ZERO
        violations = (np.log(usual + np.maximum(excess, 0)) - np.log(usual)).sum(axis=1)
        behind = np.zeros(len(F))
        if len(self.front):
            rivals = self.points.F[self.front[:: 1 + len(self.front) // FRONT.shortfall_rivals]]
            leads = np.full((len(F), len(rivals)), np.inf)
            for own, theirs in zip(F.T, rivals.T, strict=True):
                np.minimum(leads, own[:, None] - theirs, out=leads)
            behind = leads.max(axis=1)
        shortfalls = np.full(len(self.points), np.inf)
        shortfalls[self.done] = np.where((excess > 0).any(axis=1), behind.max() + 1 + violations, behind)
        return shortfalls

    def worth_keeping(self) -> np.ndarray:
        """A mask of the rows that later plans need."""
        exact = self.points.F.shape[1] <= FRONT.exact_objectives
        most = MEMORY.front if exact else MEMORY.many_objective_front
        keep = np.zeros(len(self.points), dtype=bool)
        keep[-MEMORY.recent :] = True
        keep[self.front] = False
        keep[self.front[np.argsort(-self.contributions, kind="stable")[:most]]] = True
        keep[self.parents[: FRONT.least_parents]] = True
        keep[: MEMORY.first] = True
        return keep

    def _weighted_parents(self) -> tuple[np.ndarray, np.ndarray]:
        """A point that contributes much lies beside a gap in the front, so it is drawn more often."""
        if len(self.front) >= FRONT.least_parents:
            parents, weights = self.front, np.sqrt(self.contributions)
        else:
            ranks = pareto_ranks(self.points[self.done].costs)
            ranks[np.isin(self.done, self.front)] = -1
            parents = self.done[np.argsort(ranks, kind="stable")[: FRONT.least_parents]]
            weights = np.where(np.isin(parents, self.front), 1.0, FRONT.dominated_weight)
        weights = np.minimum(weights, FRONT.largest_weight * np.median(weights)) + _LEAST_WEIGHT
        ends = self.points.F[parents].argmin(axis=0)
        weights[ends] += FRONT.ends_weight * weights.sum() / len(ends)
        return parents, weights


def informative_limits(C: np.ndarray) -> np.ndarray:
    """The columns worth a model. A limit that no design has come near, or that all miss alike, says nothing."""
    excess = C[:, :-1]
    spread = np.ptp(excess, axis=0)
    return np.flatnonzero((spread > 0) & (excess.max(axis=0) > -FRONT.near_limit_share * spread))


def _scale(F: np.ndarray, front: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each objective's best value and range on the front, and how far above the best a typical result lies."""
    core = front if len(front) else F
    if len(front) > 2:
        # Tilted like this, a point that gains next to nothing in one objective at great cost in another is dominated.
        Z = normalised(front)
        core = front[nondominated(Z + FRONT.least_trade_off * Z.sum(axis=1, keepdims=True))]
    low, span = core.min(axis=0), np.ptp(core, axis=0)
    typical = np.quantile(F, FRONT.typical_quantile, axis=0) - low
    typical = np.where(typical > 0, typical, spans(F))
    return low, np.where(span > FRONT.least_span * typical, span, typical), typical


def _without_cliffs(results: Points) -> Points:
    """No model fits results that are far worse than all others. A plan only keeps away from them, as from failures."""
    penalised = np.zeros(len(results), dtype=bool)
    for column in np.hstack([results.F, results.C]).T:
        values = np.unique(column[~results.failed])
        # Each value beyond the median is tried as the first of the penalties.
        first = max(len(values) // 2, FRONT.penalty_least_values - 1)
        if len(values) > first:
            below, above = values[first - 1 : -1], values[first:]
            cliffs = (above > 0) & ((above - below) / FRONT.penalty_gap > below - values[0])
            if cliffs.any():
                penalised |= column >= above[cliffs][0]
    if (penalised | results.failed).all():  # a plan needs one result to start from
        penalised[np.argmax(~results.failed)] = False
    return replace(results, F=np.where(penalised[:, None], np.nan, results.F))


def _contributions(front: np.ndarray) -> np.ndarray:
    """The hypervolume that each point alone dominates or, for many objectives, a cheap stand-in."""
    size, n_objectives = front.shape
    if size < 2 or n_objectives == 1:
        return np.ones(size)
    if n_objectives <= FRONT.exact_objectives:
        import moocore

        return np.maximum(moocore.hv_contributions(front, ref=np.full(n_objectives, FRONT.reference)), 0)

    # How far a point could worsen in all objectives before a rival dominates it, squared to be like an area.
    stride = -(-size // FRONT.most_rivals)
    rivals = np.arange(0, size, stride)
    lead = np.full((size, len(rivals)), -np.inf, dtype=np.float32)
    for column in front.T.astype(np.float32):
        np.maximum(lead, column[rivals] - column[:, None], out=lead)
    lead[rivals, np.arange(len(rivals))] = np.inf  # no point is its own rival
    return lead.min(axis=1).clip(0, 1).astype(float) ** 2
