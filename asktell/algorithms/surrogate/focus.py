"""What one model is about: the parents that it starts from, the results that it learns, and where a gain counts."""

import numpy as np
from msgspec import Struct

from ...operators.distance import squared_distances
from ...operators.ranking import nondominated
from ...operators.thinning import extremes, farthest_first, spread_out
from .results import ScaledResults
from .tuning import FOCUS, FRONT, P


def training_size(n_variables: int) -> int:
    return int(np.clip(P.get("tn", 2) * n_variables + 100, 150, P.get("tmax", 300)))


class Region(Struct, frozen=True):
    """Improvement is the volume between `low` and `reference` that a result dominates and `front` does not."""

    front: np.ndarray
    low: np.ndarray
    reference: np.ndarray


class Focus:
    """The whole space or, if `local`, one stretch of the front, which is drawn at random."""

    def __init__(self, results: ScaledResults, local: bool, rng: np.random.Generator) -> None:
        self._results, self.local = results, local
        chosen = np.arange(len(results.parents))
        if local:
            Z = results.points.F[results.parents]
            centre = Z[rng.choice(len(Z), p=results.weights / results.weights.sum())]
            chosen = np.argsort(((Z - centre) ** 2).sum(axis=1), kind="stable")[: FOCUS.front_points]
        self.rows = results.parents[chosen]
        self.parents, self.weights = results.points[self.rows], results.weights[chosen]

    def training_rows(self) -> np.ndarray:
        """The results to fit on: parents, then results near them and, unless `local`, results everywhere."""
        U = self._results.points.U
        size = training_size(U.shape[1])
        if len(U) <= size:
            return np.arange(len(U))

        ends = extremes(self.parents.F).tolist()
        parents = self.rows[farthest_first(self.parents.U, ends, min(len(self.rows), size // 3))]

        gaps = squared_distances(U, U[parents]).min(axis=1)
        gaps[parents] = np.inf
        near = np.argsort(gaps, kind="stable")[: min(2 * size, len(U) - len(parents))]
        newest = np.sort(near)[-size // 6 :]

        # The parents and the newest are in for sure. The other near results join so as to spread out.
        pool = np.concatenate([parents, newest, np.setdiff1d(near, newest)])
        n_near = size if self.local else 2 * size // 3
        rows = pool[farthest_first(U[pool], list(range(len(parents) + len(newest))), n_near)]
        if len(rows) < size:
            rows = np.array(farthest_first(U, rows.tolist(), size))
        return np.sort(rows)

    def region(self, rng: np.random.Generator) -> Region:
        """A near reference point fills the front in, and a far one rewards extending it."""
        results = self._results
        done, front = results.points.F[results.done], results.points.F[results.front]
        n_objectives = front.shape[1]

        least = done.min(axis=0)
        at_floor = (least + FOCUS.tie >= done).sum(axis=0) > FOCUS.most_ties
        low = least - np.where(at_floor, FOCUS.floor_depth, np.maximum(1, results.typical))
        too_short_to_fill_in = len(front) <= n_objectives
        if too_short_to_fill_in or rng.random() < FOCUS.far_share:
            reference = np.maximum(FOCUS.far_reference, results.typical)
        else:
            reference = np.full(n_objectives, 1 + FOCUS.near_margin)

        if n_objectives > FRONT.exact_objectives or len(front) <= FOCUS.front_points:
            return Region(front, low, reference)
        if not self.local:
            return Region(_thinned(front), low, reference)

        # Only the box around this stretch counts, except where the stretch is at an end of the front.
        first, last = self.parents.F.min(axis=0), self.parents.F.max(axis=0)
        low = np.where(first > FOCUS.end_zone, first, low)
        reference = np.where(last < 1 - FOCUS.end_zone, last, reference)
        front = np.maximum(front, low)
        return Region(front[nondominated(front, duplicates=False)], low, reference)


def _thinned(front: np.ndarray) -> np.ndarray:
    """Fewer points, moved forward so as to close the gaps that thinning opens, which are not real."""
    kept = front[spread_out(front, FOCUS.front_points)]
    probes = front[:: 1 + len(front) // FOCUS.gap_probes]
    shift_to_dominate = (kept - probes[:, None]).max(axis=2).min(axis=1)
    return kept - 2 * np.median(shift_to_dominate)  # the largest shift is about twice the median one
