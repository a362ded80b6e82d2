"""
VEDA, the Voronoi-based estimation of distribution algorithm (Okabe, Jin, Sendhoff and Olhofer 2004).

The paper draws its Voronoi diagram on a grid whose size is exponential in the number of variables. Here
random probes take the place of grid cells: the same model, at a cost linear in variables and in results.
"""

from dataclasses import dataclass

import numpy as np

from ..operators.crowding import crowded_order
from ..operators.distance import nearest
from ..operators.ranking import pareto_ranks
from ..operators.subspaces import Subspace, kmeans
from ..operators.variation import repair
from ..points import Points, no_rows
from ..schema import Amount, Count, Share
from .generational import Generational, PopulationSettings, PopulationState

FORGET_BEYOND = 10_000  # the size of the B database under keep_history=False


class Settings(PopulationSettings, frozen=True):
    max_clusters: Count = 10
    extension: Amount = 1.25  # of the principal axis
    shift: Amount = 0.25  # of each orthogonal axis, as a share of its width
    selection_probability: Share = 0.8  # P_G
    probes: Count = 40  # for each member of a cluster


@dataclass
class State(PopulationState):
    """The population is the G database."""

    bad: np.ndarray = no_rows()  # the B database: designs that lost a selection


class VEDA(Generational):
    name = "veda"
    settings: Settings
    _state: State

    def _breed(self, n: int) -> np.ndarray:
        good, rng = self._state.population, self._rng
        k = rng.integers(1, min(self.settings.max_clusters, max(len(good) // 2, 1)) + 1)
        # A single member spans no area. At least one cluster has two, since k is at most half the members.
        clusters = [good.U[rows] for rows in kmeans(good.U, int(k), rng) if len(rows) > 1]
        each = max(self.settings.probes, -(-4 * n // len(good)))
        probes = [self._probe(members, each * len(members)) for members in clusters]

        # A probe lies in the cell of its nearest stored design. All of B ranks one behind the worst of G.
        stored = np.vstack([good.U, self._state.bad.reshape(-1, self._space.n)])
        ranks = pareto_ranks(good.costs)
        ranks = np.concatenate([ranks, np.full(len(stored) - len(good), ranks.max() + 1)])
        cells = np.concatenate([nearest(part, stored) for part in probes])

        # Section III-E: a cell is drawn with probability P_G (1 - P_G)^(rank - 1), then a point inside it.
        weights = (1 - self.settings.selection_probability) ** (ranks[cells] - ranks[cells].min())
        weights = np.maximum(weights, 1e-200) / np.bincount(cells)[cells]
        return np.vstack(probes)[rng.choice(len(cells), n, replace=False, p=weights / weights.sum())]

    def _probe(self, members: np.ndarray, n: int) -> np.ndarray:
        """Uniform points in a cluster's generative area (Section III-C), repaired at the bounds."""
        box, rng = Subspace.fit(members), self._rng
        middle, width = (box.low + box.high) / 2, box.high - box.low
        middle[1:] += self.settings.shift * width[1:] * rng.choice([-1, 1], len(width) - 1)
        width[0] *= self.settings.extension
        probes = box.centre + (middle + width * (rng.random((n, len(width))) - 0.5)) @ box.axes
        return repair(probes, members, rng)

    def _select(self, merged: Points) -> Points:
        order = crowded_order(merged.costs)[0]
        bad = np.vstack([self._state.bad.reshape(-1, self._space.n), merged.U[order[self._size :]]])
        self._state.bad = bad if self.engine.keep_history else bad[-FORGET_BEYOND:]
        return merged[order[: self._size]]
