"""The two strategies that take steps in a trust region: from the front, and from the best results of other basins."""

from dataclasses import dataclass, field

import numpy as np

from ...acquisition.hypervolume import Window
from ...acquisition.variation import ranked_places
from ...models.model import Query
from ...operators.distance import squared_distances
from .results import ScaledResults
from .strategy import Situation
from .trust_region import TrustRegion
from .tuning import RESULTS, TRUST_REGION
from .window import stretch_around, window_on

_LESSONS = 2  # steps in a plan from which the metric learns. More would see the same results again
_FEW = 3


@dataclass
class LocalSearch:
    """A strategy. It leaves its share to the next one where the front has converged."""

    region: TrustRegion = field(default_factory=TrustRegion)

    def propose(self, situation: Situation, n: int) -> None:
        results, rng = situation.results, situation.rng
        for number in range(n):
            if len(results.front):
                centre, size = _centre(results, rng)
                stretch = stretch_around(results, centre, results.front, size)
                window = window_on(results, stretch, situation.outputs.thresholds, rng)
            else:
                centre, window = results.ranked[ranked_places(_FEW, 1, 1, rng).item()], None
            if not self.region.step(situation, centre, window, learns=number < _LESSONS) and len(results.front) == 1:
                return


def _centre(results: ScaledResults, rng: np.random.Generator) -> tuple[int, int]:
    """An end of the front, its knee, or any of its rows; and the size of the stretch around it to improve on."""
    F, lot = results.points.F[results.front], rng.random()
    open_ends, with_neighbours = F.argmin(axis=0)[~results.at_floor], F.shape[1] + 1
    if lot < TRUST_REGION.ends_share and len(open_ends):
        return results.front[rng.choice(open_ends)], with_neighbours
    if lot > 1 - TRUST_REGION.knee_share:
        return results.front[(RESULTS.near_reference - F.clip(max=1)).prod(axis=1).argmax()], with_neighbours
    return rng.choice(results.front, p=results.weights(results.front)), TRUST_REGION.front_points


@dataclass
class Restarts:
    """
    A strategy: multi-level single linkage (Rinnooy Kan and Timmer 1987).

    It steps from the best result that has no better one nearby, and counts a gain against that result's neighbours
    alone. Once such a search comes near better results, it is in a known basin, and the next result has its turn.
    When none is left, random designs give new ones.
    """

    region: TrustRegion = field(default_factory=TrustRegion)

    def propose(self, situation: Situation, n: int) -> None:
        results = situation.results
        ranked = results.ranked[results.points.feasible[results.ranked]][: RESULTS.recent]
        if not len(ranked):
            return
        U = results.points.U[ranked]
        gaps = np.sqrt(squared_distances(U, U) / situation.space.n)
        is_near = gaps < TRUST_REGION.basin
        leads_a_basin = ~np.tril(is_near, k=-1).any(axis=1) & ~np.isin(ranked, results.front)
        is_spent = (gaps < TRUST_REGION.basin / 20).sum(axis=1) > _FEW
        for place in np.flatnonzero(leads_a_basin & ~is_spent)[:_FEW]:
            F = results.points.F[ranked[is_near[place]]]
            window = Window(F, F[0] - RESULTS.far_reference, F[0] + 1)
            while n and self.region.step(situation, ranked[place], window, learns=True):
                n -= 1
        if n:
            situation.take(_safe_random_designs(situation, n))


def _safe_random_designs(situation: Situation, n: int) -> np.ndarray:
    """Up to n, less those that are likely to fail."""
    U = situation.usable(situation.space.to_unit(situation.space.sample(_FEW * n, situation.rng)))
    for penalty in situation.penalties:
        U = U[penalty(Query(U)).total > -1] if len(U) else U
    return U[:n]
