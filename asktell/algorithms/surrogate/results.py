"""The results so far as a plan needs them: on the scale of their front, and ranked by how near they come to it."""

import functools
from dataclasses import replace

import numpy as np

from ...acquisition.hypervolume import EXACT_OBJECTIVES
from ...models.warps import TINY
from ...operators.distance import normalised, spans
from ...operators.ranking import nondominated
from ...operators.rounding import last_digit
from ...points import Points
from .allocation import Source
from .start import LEAST_SUCCESSES
from .tuning import GLOBAL, RESULTS

LARGEST_SCALED = 1e100  # keeps the squares and sums of scaled outputs finite
_ROUNDING = 1e-9  # of a scaled objective


class ScaledResults:
    """
    Attributes:
        points: The results, with objectives scaled so that the front runs from 0 to 1.
        zeros: The scaled value at which each of the user's objectives is zero.
        spans: What each objective has been divided by.
        done: The rows of `points` that did not fail.
        front: The rows that are feasible and not dominated.
        contributions: The hypervolume that each of those alone dominates.
    """

    def __init__(self, results: Points) -> None:
        results = _without_penalties(results)
        self.done = np.flatnonzero(~results.failed)
        feasible = self.done[results[self.done].feasible]
        self.front = feasible[nondominated(results.F[feasible], duplicates=False)]

        low, self.spans = _scale(results.F[self.done], results.F[self.front])
        scaled = ((results.F - low) / self.spans).clip(-LARGEST_SCALED, LARGEST_SCALED)
        self.points, self.zeros = replace(results, F=scaled), -low / self.spans
        self.contributions = _contributions(scaled[self.front])

    def scaled(self, F: np.ndarray) -> np.ndarray:
        return F / self.spans + self.zeros

    @property
    def usual_contribution(self) -> float:
        return float(self.contributions.mean()) + TINY if len(self.front) else 1

    @functools.cached_property
    def gains(self) -> np.ndarray:
        """For every row: its contribution over the front's average or, with nothing feasible, 1 for the nearest."""
        gains = np.zeros(len(self.points))
        if len(self.front):
            gains[self.front] = self.contributions / self.usual_contribution
        else:
            gains[self.ranked[0]] = 1
        return gains

    @functools.cached_property
    def at_floor(self) -> np.ndarray:
        """A mask of the objectives in which different trade-offs tie for the best, which marks a floor such as zero."""
        F = self.points.F[self.done]
        ties = (F.min(axis=0) + _ROUNDING >= F).sum(axis=0)
        return (ties > 2) & (F.shape[1] > 1)

    @functools.cached_property
    def last_digit(self) -> float:
        """Of a single objective, once the search has reached it. Otherwise 0."""
        F = self.points.F[self.done][self.points[self.done].feasible]
        return last_digit(F[:, 0] - self.zeros[0]) if F.shape[1] == 1 else 0

    @functools.cached_property
    def ranked(self) -> np.ndarray:
        """
        The rows that are done, best first. Feasible ones go by the amount by which all of their objectives would have
        to improve to reach the front, and infeasible ones follow by their violation.
        """
        F, excess = self.points.F[self.done], self.points.C[self.done]
        # On this scale, a limit that is missed by 1e30 does not hide all the others.
        usual = np.quantile(np.abs(excess), 1 - RESULTS.typical_quantile, axis=0) + TINY
        violations = (np.log(usual + np.maximum(excess, 0)) - np.log(usual)).sum(axis=1)

        rivals = self.points.F[self.front[:: 1 + len(self.front) // RESULTS.front_points]]
        leads = np.full((len(F), len(rivals)), np.inf)
        for own, theirs in zip(F.T, rivals.T, strict=True):
            np.minimum(leads, own[:, None] - theirs, out=leads)
        shortfalls = np.where(np.isin(self.done, self.front), -np.inf, leads.max(axis=1, initial=0))
        return self.done[np.lexsort([shortfalls, violations, (excess > 0).any(axis=1)])]

    @functools.cached_property
    def parents(self) -> np.ndarray:
        """The rows that new designs start from: the front, topped up if it is short."""
        return self.front if len(self.front) >= RESULTS.least_parents else self.ranked[: RESULTS.least_parents]

    def weights(self, parents: np.ndarray) -> np.ndarray:
        """How often to draw each. One that contributes much lies beside a gap, and one off the front adds little."""
        weights = np.sqrt(self.gains[parents]) + 1 / RESULTS.least_parents
        return weights / weights.sum()

    def worth_keeping(self) -> np.ndarray:
        """A mask of the rows that later plans need. The first ones cover the whole space."""
        keep = np.zeros(len(self.points), dtype=bool)
        keep[-RESULTS.recent :] = True
        keep[self.front] = False
        # Beyond three objectives, points are compared in pairs, which costs more.
        most = 3 * RESULTS.recent if self.points.F.shape[1] <= EXACT_OBJECTIVES else RESULTS.recent // 2
        keep[self.front[np.argsort(-self.contributions, kind="stable")[:most]]] = True
        keep[self.parents[: RESULTS.least_parents]] = True
        keep[: GLOBAL.training_size // 3] = True
        return keep


def informative_limits(excess: np.ndarray) -> np.ndarray:
    """The columns worth a model. A limit that no design has come near, or that all miss alike, says nothing."""
    spread = np.ptp(excess, axis=0)
    return np.flatnonzero((spread > 0) & (excess.max(axis=0) > -RESULTS.near_limit_share * spread))


def _scale(F: np.ndarray, front: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each objective's best value and its range: on the front or, where that has none, up to a typical result."""
    core = front if len(front) else F
    if len(front) > 2:
        # Tilted like this, a point that gains next to nothing in one objective at great cost in another is dominated.
        Z = normalised(front)
        core = front[nondominated(Z + RESULTS.least_trade_off * Z.sum(axis=1, keepdims=True))]
    low, span = core.min(axis=0), np.ptp(core, axis=0)
    typical = np.quantile(F, RESULTS.typical_quantile, axis=0) - low
    typical = np.where(typical > 0, typical, spans(F))
    return low, np.where(span > _ROUNDING * typical, span, typical)


def _without_penalties(results: Points) -> Points:
    """No model fits a cliff far above all other results. A plan only keeps away from it, as from failures."""
    penalised = np.zeros(len(results), dtype=bool)
    for column in np.hstack([results.F, results.C]).T:
        values = np.unique(column[~results.failed])
        # Each value beyond the median is tried as the first of the penalties.
        first = max(len(values) // 2, LEAST_SUCCESSES)
        below, above = values[first - 1 : -1], values[first:]
        is_cliff = (above > 0) & ((above - below) / RESULTS.penalty_gap > below - values[0])
        # Samples are ordinary designs. A cliff below them all is the search's own work, such as zeros but for rounding.
        sampled = np.unique(column[~results.failed & (results.tags == Source.SAMPLE)])
        if len(sampled) >= LEAST_SUCCESSES:
            is_cliff &= above > sampled[0]
        if is_cliff.any():
            penalised |= column >= above[is_cliff][0]
    if (penalised | results.failed).all():  # a plan needs one result to start from
        penalised[np.argmax(~results.failed)] = False
    return replace(results, F=np.where(penalised[:, None], np.nan, results.F))


def _contributions(front: np.ndarray) -> np.ndarray:
    """The hypervolume that each point alone dominates or, for many objectives, a cheap stand-in."""
    size, n_objectives = front.shape
    if size < 2 or n_objectives == 1:
        return np.ones(size)
    if n_objectives <= EXACT_OBJECTIVES:
        import moocore

        return np.maximum(moocore.hv_contributions(front, ref=np.full(n_objectives, RESULTS.near_reference)), 0)

    # How far a point could worsen in all objectives before a rival dominates it, squared to be like an area.
    rivals = np.arange(0, size, 1 + size // RESULTS.recent)
    lead = np.full((size, len(rivals)), -np.inf, dtype=np.float32)
    for column in front.T.astype(np.float32):
        np.maximum(lead, column[rivals] - column[:, None], out=lead)
    lead[rivals, np.arange(len(rivals))] = np.inf  # no point is its own rival
    return lead.min(axis=1).clip(0, 1).astype(float) ** 2
