"""
R2-EMOA (Trautmann, Wagner and Brockhoff 2013), set up as in the VSD-MOEA paper.

Parents are drawn at random. The utopian point lies a little beyond the best values of the merged set.
"""

import functools
from typing import TYPE_CHECKING, Unpack

import numpy as np

from ...core.optimizer import CommonOptions
from ...definition.problem import Problem
from ...operators.ranking import pareto_ranks
from ...operators.weights import simplex_lattice, tchebycheff_scale
from ...points import Points
from ...schema import Count
from ..generational import GeneticSettings, SteadyState

UTOPIA = 1e-4


class Settings(GeneticSettings, frozen=True):
    weights: Count = 501


class R2EMOA(SteadyState):
    """
    R2-EMOA (Trautmann, Wagner and Brockhoff 2013), which selects by the R2 indicator.

    Args:
        problem: What to vary and what to aim for.
        budget: The total number of designs to ask.
        seed: Makes the run repeatable. By default one is drawn.
        population_size: The number of members. By default 100, or about a tenth of the budget if that is less, and
            at least 8.
        crossover_probability: The chance that two parents are crossed by simulated binary crossover (SBX).
        crossover_index: The distribution index of SBX. A larger one keeps children nearer to their parents.
        mutation_index: The distribution index of polynomial mutation. A larger one gives smaller steps.
        weights: The most weight vectors of the indicator. With three objectives, the default gives 496.
        **common: `keep_history`, `archive` and `archive_capacity`, as for `Optimizer`.

    Examples:
        >>> import asktell as at
        >>> opt = at.R2EMOA(at.problems.get("sch1").problem, budget=200, population_size=20)
        >>> opt.ask(5).shape
        (5, 2)
    """

    name = "r2-emoa"
    settings: Settings

    if TYPE_CHECKING:

        def __init__(
            self,
            problem: Problem,
            budget: int,
            seed: int | None = None,
            *,
            population_size: int | None = None,
            crossover_probability: float = 1.0,
            crossover_index: float = 20.0,
            mutation_index: float = 20.0,
            weights: int = 501,
            **common: Unpack[CommonOptions],
        ) -> None: ...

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
