"""VSD-MOEA."""

from typing import TYPE_CHECKING, Literal, Unpack

import numpy as np

from ..core.optimizer import CommonOptions
from ..definition.problem import Problem
from ..operators.ranking import pareto_ranks
from ..operators.replacement import Estimator, diverse_survivors
from ..operators.variation import tournament
from ..points import Points
from ..schema import Amount, Share
from .generational import Genetic, GeneticSettings


class Settings(GeneticSettings, frozen=True):
    crossover_probability: Share = 0.4
    crossover_index: Amount = 2.0
    mutation_index: Amount = 50.0
    initial_threshold: Amount = 0.4
    estimator: Estimator = "improvement"
    scale_objectives: bool = True


class VSDMOEA(Genetic):
    """
    The variable-space-diversity algorithm (Chacón Castillo, Segura and Coello Coello 2022).

    It keeps designs apart early in a run, which suits long runs on deceptive problems.

    Args:
        problem: What to vary and what to aim for.
        budget: The total number of designs to ask.
        seed: Makes the run repeatable. By default one is drawn.
        population_size: The number of members. By default 100, or about a tenth of the budget if that is less, and
            at least 8.
        crossover_probability: The chance that two parents are crossed by simulated binary crossover (SBX).
        crossover_index: The distribution index of SBX. A larger one keeps children nearer to their parents.
        mutation_index: The distribution index of polynomial mutation. A larger one gives smaller steps.
        initial_threshold: The paper's ITV: the distance at which designs are first kept apart, as a share of the
            diagonal of the space. It falls to zero at half the budget.
        estimator: How a candidate's gain among the objectives is measured. The paper proposes `"improvement"`.
        scale_objectives: Whether objectives are scaled by the first front's range. The paper leaves them unscaled.
        **common: `keep_history`, `archive` and `archive_capacity`, as for `Optimizer`.

    Examples:
        >>> import asktell as at
        >>> opt = at.VSDMOEA(at.problems.get("sch1").problem, budget=200, population_size=20)
        >>> opt.ask(5).shape
        (5, 2)
    """

    name = "vsd-moea"
    settings: Settings

    if TYPE_CHECKING:

        def __init__(
            self,
            problem: Problem,
            budget: int,
            seed: int | None = None,
            *,
            population_size: int | None = None,
            crossover_probability: float = 0.4,
            crossover_index: float = 2.0,
            mutation_index: float = 50.0,
            initial_threshold: float = 0.4,
            estimator: Literal["improvement", "euclidean", "crowding"] = "improvement",
            scale_objectives: bool = True,
            **common: Unpack[CommonOptions],
        ) -> None: ...

    @property
    def threshold(self) -> float:
        """
        The distance below which neighbours of a survivor are penalised. It reaches zero at half the budget.

        It follows the current budget: raising that turns the clock back, and the search widens again.
        """
        return self.settings.initial_threshold * max(1 - self._progress / 0.5, 0.0)

    def _mates(self, pairs: int) -> tuple[np.ndarray, np.ndarray]:
        population = self._state.population
        parents = population.U[tournament(pareto_ranks(population.costs), 2 * pairs, self._rng)]
        return parents[:pairs], parents[pairs:]

    def _select(self, merged: Points) -> Points:
        estimator, scale = self.settings.estimator, self.settings.scale_objectives
        return merged[
            diverse_survivors(merged.U, merged.costs, self._size, self.threshold, self._rng, estimator, scale)
        ]
