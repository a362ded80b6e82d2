"""RM-MEDA, which models the Pareto set as pieces of dimension m - 1 (Zhang, Zhou and Jin 2008)."""

import numpy as np

from ...operators.crowding import select_one_by_one
from ...operators.subspaces import Subspace, local_pca
from ...operators.variation import repair
from ...points import Points
from ...schema import Amount, Count
from ..generational import Generational, PopulationSettings


class Settings(PopulationSettings, frozen=True):
    clusters: Count = 5
    extension: Amount = 0.25  # of each side, at both ends


class RMMEDA(Generational):
    name = "rm-meda"
    settings: Settings

    def _breed(self, n: int) -> np.ndarray:
        U, rng = self._state.population.U, self._rng
        dimension = min(len(self.problem.objectives) - 1, self._space.n)
        # A piece through dimension + 1 points fits them exactly and would have no noise to search with.
        k = min(self.settings.clusters, max(len(U) // (2 * dimension + 4), 1))
        clusters = [U[rows] for rows in local_pca(U, k, dimension, rng) if len(rows) > 1]
        boxes = [Subspace.fit(members) for members in clusters]
        volumes = np.array([np.prod((box.high - box.low)[:dimension]) for box in boxes]) + 1e-300
        offspring = []
        for members, box, count in zip(clusters, boxes, rng.multinomial(n, volumes / volumes.sum()), strict=True):
            drawn = box.sample(count, dimension, self.settings.extension, rng)
            offspring.append(repair(drawn, members, rng, midpoint=False))
        return rng.permutation(np.vstack(offspring))

    def _select(self, merged: Points) -> Points:
        return merged[select_one_by_one(merged.costs, self._size, self._rng)]
