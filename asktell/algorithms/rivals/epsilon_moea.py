"""Epsilon-MOEA (Deb, Mohan and Mishra 2003). Its archive is the optimizer's own, so `archive=` picks any kind."""

import numpy as np

from ...operators.ranking import dominance, dominates
from ...points import Points
from ..generational import SteadyState


class EpsilonMOEA(SteadyState):
    """`population` is what the authors report: the archive, once it holds something."""

    name = "epsilon-moea"

    def _members(self) -> np.ndarray:
        return self._archive.store.members().ids if len(self._archive) else super()._members()

    def _mates(self, pairs: int) -> tuple[np.ndarray, np.ndarray]:
        population, rng = self._state.population, self._rng
        costs = population.costs
        a, b = rng.integers(len(population), size=(2, 2 * pairs))
        winners = population.U[np.where(dominates(costs[b], costs[a]), b, a)]
        archived = self._archive.store.members().X
        if not len(archived):  # nothing is feasible yet
            return winners[:pairs], winners[pairs:]
        return winners[:pairs], self._space.to_unit(archived[rng.integers(len(archived), size=pairs)]).clip(0, 1)

    def _select(self, merged: Points) -> Points:
        self._archive.store.flush()
        beats = dominance(merged.costs)
        members = np.arange(min(self._size, len(merged)))
        for child in range(self._size, len(merged)):
            beaten = np.flatnonzero(beats[child, members])
            if len(beaten):
                members[beaten[self._rng.integers(len(beaten))]] = child
            elif not beats[members, child].any():
                members[self._rng.integers(len(members))] = child
        return merged[members]
