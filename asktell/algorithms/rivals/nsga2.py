"""NSGA-II."""

from typing import TYPE_CHECKING, Literal, Unpack

import numpy as np

from ...core.optimizer import CommonOptions
from ...definition.problem import Problem
from ...operators.crowding import crowded_order
from ...operators.variation import tournament, undx
from ...points import Points
from ...schema import Share
from ..generational import Genetic, GeneticSettings


class Settings(GeneticSettings, frozen=True):
    crossover_probability: Share = 0.9
    crossover: Literal["sbx", "undx"] = "sbx"


class NSGA2(Genetic):
    """
    NSGA-II (Deb, Pratap, Agarwal and Meyarivan 2002).

    Args:
        problem: What to vary and what to aim for.
        budget: The total number of designs to ask.
        seed: Makes the run repeatable. By default one is drawn.
        population_size: The number of members. By default 100, or about a tenth of the budget if that is less, and
            at least 8.
        crossover_probability: The chance that two parents are crossed.
        crossover_index: The distribution index of SBX. A larger one keeps children nearer to their parents.
        mutation_index: The distribution index of polynomial mutation. A larger one gives smaller steps.
        crossover: Simulated binary crossover (SBX), or unimodal normal distribution crossover.
        **common: `keep_history`, `archive` and `archive_capacity`, as for `Optimizer`.

    Examples:
        >>> import asktell as at
        >>> opt = at.NSGA2(at.problems.get("sch1").problem, budget=200, population_size=20)
        >>> opt.ask(5).shape
        (5, 2)
    """

    name = "nsga2"
    settings: Settings

    if TYPE_CHECKING:

        def __init__(
            self,
            problem: Problem,
            budget: int,
            seed: int | None = None,
            *,
            population_size: int | None = None,
            crossover_probability: float = 0.9,
            crossover_index: float = 20.0,
            mutation_index: float = 20.0,
            crossover: Literal["sbx", "undx"] = "sbx",
            **common: Unpack[CommonOptions],
        ) -> None: ...

    def _parents(self, n: int) -> np.ndarray:
        """The population is kept best first, so a member's position decides the crowded tournament."""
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
