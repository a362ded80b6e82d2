"""
PEDA, the Parzen-based estimation of distribution algorithm (Costa and Minisci 2003, who call it MOPED).

The paper gives no bandwidth. Here a kernel's covariance is the population's, times the square of Scott's
factor, over the member's fitness.
"""

from typing import TYPE_CHECKING, Unpack

import numpy as np

from ...core.optimizer import CommonOptions
from ...definition.problem import Problem
from ...operators.crowding import crowded_order
from ...operators.subspaces import Subspace
from ...operators.variation import repair
from ...points import Points
from ...schema import Count, Share
from ..generational import Generational, PopulationSettings


class Settings(PopulationSettings, frozen=True):
    offspring_factor: Count = 2
    worst_fitness: Share = 0.2


class PEDA(Generational):
    """
    The Parzen-based estimation of distribution algorithm (Costa and Minisci 2003, who call it MOPED).

    Args:
        problem: What to vary and what to aim for.
        budget: The total number of designs to ask.
        seed: Makes the run repeatable. By default one is drawn.
        population_size: The number of members. By default 100, or about a tenth of the budget if that is less, and
            at least 8.
        offspring_factor: The paper's tau: a generation is this many times the population.
        worst_fitness: The paper's alpha: the fitness of the worst member. That of the best is 2 less this.
        **common: `keep_history`, `archive` and `archive_capacity`, as for `Optimizer`.

    Examples:
        >>> import asktell as at
        >>> opt = at.PEDA(at.problems.get("sch1").problem, budget=200, population_size=20)
        >>> opt.ask(5).shape
        (5, 2)
    """

    name = "peda"
    settings: Settings

    if TYPE_CHECKING:

        def __init__(
            self,
            problem: Problem,
            budget: int,
            seed: int | None = None,
            *,
            population_size: int | None = None,
            offspring_factor: int = 2,
            worst_fitness: float = 0.2,
            **common: Unpack[CommonOptions],
        ) -> None: ...

    def _generation_size(self) -> int:
        return self.settings.offspring_factor * self._size

    def _breed(self, n: int) -> np.ndarray:
        U, rng, worst = self._state.population.U, self._rng, self.settings.worst_fitness
        fitness = np.linspace(2 - worst, worst, len(U))  # the population is kept best first
        kernels = rng.choice(len(U), n, p=fitness / fitness.sum())
        shape = Subspace.fit(U)
        steps = (rng.standard_normal((n, U.shape[1])) * np.sqrt(shape.variances)) @ shape.axes
        if self._state.evaluations // self._generation_size() % 2:  # Cauchy kernels in every other generation
            steps /= np.abs(rng.standard_normal((n, 1))) + 1e-12
        bandwidth = len(U) ** (-1 / (U.shape[1] + 4)) / np.sqrt(fitness[kernels, None])
        return repair(U[kernels] + bandwidth * steps, U, rng)

    def _select(self, merged: Points) -> Points:
        return merged[crowded_order(merged.costs)[0][: self._size]]
