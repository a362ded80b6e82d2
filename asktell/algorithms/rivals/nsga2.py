"""NSGA-II (Deb, Pratap, Agarwal and Meyarivan 2002)."""

from typing import Literal

import numpy as np

from ...operators.crowding import crowded_order
from ...operators.variation import tournament, undx
from ...points import Points
from ...schema import Share
from ..generational import Genetic, GeneticSettings


class Settings(GeneticSettings, frozen=True):
    crossover_probability: Share = 0.9
    crossover: Literal["sbx", "undx"] = "sbx"


class NSGA2(Genetic):
    """The population is kept best first, so a member's position decides the crowded tournament."""

    name = "nsga2"
    settings: Settings

    def _parents(self, n: int) -> np.ndarray:
        U = self._state.population.U
        return U[tournament(np.arange(len(U)), n, self._rng)]

    def _mates(self, pairs: int) -> tuple[np.ndarray, np.ndarray]:
        parents = self._parents(2 * pairs)
        return parents[:pairs], parents[pairs:]

    def _cross(self, A: np.ndarray, B: np.ndarray) -> np.ndarray:
        if self.settings.crossover == "sbx":
            return super()._cross(A, B)
        children = undx(A, B, self._parents(len(A)), self._rng).reshape(len(A), -1)
        crossed = self._rng.random((len(A), 1)) < self.settings.crossover_probability
        return np.where(crossed, children, np.hstack([A, B])).reshape(-1, A.shape[1])

    def _select(self, merged: Points) -> Points:
        return merged[crowded_order(merged.costs)[0][: self._size]]
