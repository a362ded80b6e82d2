"""
R2-EMOA (Trautmann, Wagner and Brockhoff 2013), set up as in the VSD-MOEA paper.

Parents are drawn at random. The utopian point lies a little beyond the best values of the merged set.
"""

import functools

import numpy as np

from ...operators.ranking import pareto_ranks
from ...operators.weights import simplex_lattice, tchebycheff_scale
from ...points import Points
from ...schema import Count
from ..generational import GeneticSettings, SteadyState

UTOPIA = 1e-4


class Settings(GeneticSettings, frozen=True):
    weights: Count = 501  # at most; 496 with three objectives


class R2EMOA(SteadyState):
    name = "r2-emoa"
    settings: Settings

    @functools.cached_property
    def _weights(self) -> np.ndarray:
        """(objectives, weights)"""
        return np.ascontiguousarray(simplex_lattice(self.settings.weights, len(self.problem.objectives)).T)

    def _select(self, merged: Points) -> Points:
        if len(merged) <= self._size:
            return merged
        costs = merged.costs
        Z = tchebycheff_scale(costs, costs.min(axis=0), merged.feasible) + UTOPIA
        utilities = functools.reduce(np.maximum, map(np.multiply.outer, self._weights, Z.T))
        return merged[r2_survivors(costs, utilities, self._size)]


def r2_survivors(F: np.ndarray, utilities: np.ndarray, size: int) -> np.ndarray:
    """
    Each row after the first `size` joins in turn, and the worst front loses the point whose removal raises
    its R2 least: the sum, over the weights at which that point is best, of its lead. `utilities` is
    (weights, rows).
    """
    members, every = np.arange(size + 1), np.arange(len(utilities))
    for child in range(size, len(F)):
        members[-1] = child
        ranks = pareto_ranks(F[members])
        worst = np.flatnonzero(ranks == ranks.max())
        loser = worst[0]
        if len(worst) > 1:
            values = utilities.take(members[worst], axis=1)
            best = values.argmin(axis=1)
            least = values[every, best]
            values[every, best] = np.inf
            loser = worst[np.bincount(best, values[every, values.argmin(axis=1)] - least, len(worst)).argmin()]
        members[loser:-1] = members[loser + 1 :]
    return members[:-1]
