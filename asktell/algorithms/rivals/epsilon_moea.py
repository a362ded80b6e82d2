"""Epsilon-MOEA."""

from typing import TYPE_CHECKING, Unpack

import numpy as np

from ...core.optimizer import CommonOptions
from ...definition.problem import Problem
from ...operators.ranking import dominance, dominates
from ...points import Points
from ..generational import SteadyState


class EpsilonMOEA(SteadyState):
    """
    Epsilon-MOEA (Deb, Mohan and Mishra 2003), which mates its population with its archive.

    The archive is the optimizer's own, so the `archive` option picks any kind. `population` is what the authors
    report: the archive, once it holds something.

    Args:
        problem: What to vary and what to aim for.
        budget: The total number of designs to ask.
        seed: Makes the run repeatable. By default one is drawn.
        population_size: The number of members. By default 100, or about a tenth of the budget if that is less, and
            at least 8.
        crossover_probability: The chance that two parents are crossed by simulated binary crossover (SBX).
        crossover_index: The distribution index of SBX. A larger one keeps children nearer to their parents.
        mutation_index: The distribution index of polynomial mutation. A larger one gives smaller steps.
        **common: `keep_history`, `archive` and `archive_capacity`, as for `Optimizer`.

    Examples:
        >>> import asktell as at
        >>> opt = at.EpsilonMOEA(at.problems.get("sch1").problem, budget=200, population_size=20)
        >>> opt.ask(5).shape
        (5, 2)
    """

    name = "epsilon-moea"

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
            **common: Unpack[CommonOptions],
        ) -> None: ...

    def _members(self) -> np.ndarray:
        return self._archive.store.members().ids if len(self._archive) else super()._members()

    def _mates(self, pairs: int) -> tuple[np.ndarray, np.ndarray]:
        population, rng = self._state.population, self._rng
        costs = population.costs
        a, b = rng.integers(len(population), size=(2, 2 * pairs))
        winners = population.U[np.where(dominates(costs[b], costs[a]), b, a)]
        archived, _ = self.problem.split(self._archive.store.members().X)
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
