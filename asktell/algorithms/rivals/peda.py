"""
PEDA, the Parzen-based estimation of distribution algorithm (Costa and Minisci 2003, who call it MOPED).

The paper gives no bandwidth. Here a kernel's covariance is the population's, times the square of Scott's
factor, over the member's fitness.
"""

import numpy as np

from ...operators.crowding import crowded_order
from ...operators.subspaces import Subspace
from ...operators.variation import repair
from ...points import Points
from ...schema import Count, Share
from ..generational import Generational, PopulationSettings


class Settings(PopulationSettings, frozen=True):
    offspring_factor: Count = 2  # tau
    worst_fitness: Share = 0.2  # alpha


class PEDA(Generational):
    """The population is kept best first."""

    name = "peda"
    settings: Settings

    def _generation_size(self) -> int:
        return self.settings.offspring_factor * self._size

    def _breed(self, n: int) -> np.ndarray:
        U, rng, worst = self._state.population.U, self._rng, self.settings.worst_fitness
        fitness = np.linspace(2 - worst, worst, len(U))
        kernels = rng.choice(len(U), n, p=fitness / fitness.sum())
        shape = Subspace.fit(U)
        steps = (rng.standard_normal((n, U.shape[1])) * np.sqrt(shape.variances)) @ shape.axes
        if self._state.evaluations // self._generation_size() % 2:  # Cauchy kernels in every other generation
            steps /= np.abs(rng.standard_normal((n, 1))) + 1e-12
        bandwidth = len(U) ** (-1 / (U.shape[1] + 4)) / np.sqrt(fitness[kernels, None])
        return repair(U[kernels] + bandwidth * steps, U, rng)

    def _select(self, merged: Points) -> Points:
        return merged[crowded_order(merged.costs)[0][: self._size]]
