"""Differential evolution, in the variants that Ao (2012) compares."""

from typing import TYPE_CHECKING, Literal, Unpack

import msgspec
import numpy as np

from ..core.optimizer import CommonOptions
from ..definition.problem import Problem
from ..operators.crowding import Pruning, prune
from ..operators.ranking import dominator_counts, pareto_ranks
from ..operators.variation import differential, dynamic_mutation
from ..points import Points
from ..schema import Amount, Share
from .generational import Generational, PopulationSettings

PRESETS = {
    "PR": ("goldberg", "front", False),
    "SP": ("fonseca-fleming", "front", False),
    "DPA": ("fonseca-fleming", "front", False),
    "DPB": ("fonseca-fleming", "previous", False),
    "DPC": ("fonseca-fleming", "survivors", False),
    "H-DPC": ("fonseca-fleming", "survivors", True),
}


class Settings(PopulationSettings, frozen=True):
    preset: Literal["PR", "SP", "DPA", "DPB", "DPC", "H-DPC"] = "DPC"
    ranking: Literal["goldberg", "fonseca-fleming"] | None = None
    pruning: Pruning | None = None
    dynamic_mutation: bool | None = None
    remeasure: bool = True
    scale: Amount = 0.5
    crossover_probability: Share = 0.2
    mutation_power: Amount = 2.0


class DE(Generational):
    """
    Differential evolution with Pareto ranking, pruning and dynamic mutation (Ao 2012).

    Args:
        problem: What to vary and what to aim for.
        budget: The total number of designs to ask.
        seed: Makes the run repeatable. By default one is drawn.
        population_size: The number of members. By default 100, or about a tenth of the budget if that is less, and
            at least 8.
        preset: One of the paper's variants. It gives `ranking`, `pruning` and `dynamic_mutation`, unless they are
            set.
        ranking: Whether a design's rank is its front (Goldberg) or the number of designs that dominate it (Fonseca
            and Fleming).
        pruning: Where crowding is measured when a front is cut: in that `"front"`, also in the `"previous"` one, or
            among all `"survivors"`.
        dynamic_mutation: Whether each member also has a mutant, whose step shrinks as the budget is used. A
            generation is then twice the population.
        remeasure: Whether crowding is measured again after each removal. The paper's text measures once, but only
            this gives its tables.
        scale: The factor on the difference between two members.
        crossover_probability: The chance that a variable comes from the mutant and not from the parent.
        mutation_power: The paper's b. A larger one shrinks the dynamic mutation sooner.
        **common: `keep_history`, `archive` and `archive_capacity`, as for `Optimizer`.

    Examples:
        >>> import asktell as at
        >>> opt = at.DE(at.problems.get("sch1").problem, budget=200, population_size=20)
        >>> opt.ask(5).shape
        (5, 2)
    """

    name = "de"
    settings: Settings

    if TYPE_CHECKING:

        def __init__(
            self,
            problem: Problem,
            budget: int,
            seed: int | None = None,
            *,
            population_size: int | None = None,
            preset: Literal["PR", "SP", "DPA", "DPB", "DPC", "H-DPC"] = "DPC",
            ranking: Literal["goldberg", "fonseca-fleming"] | None = None,
            pruning: Literal["front", "previous", "survivors"] | None = None,
            dynamic_mutation: bool | None = None,
            remeasure: bool = True,
            scale: float = 0.5,
            crossover_probability: float = 0.2,
            mutation_power: float = 2.0,
            **common: Unpack[CommonOptions],
        ) -> None: ...

    def _resolved(self, settings: Settings) -> Settings:
        preset = zip(("ranking", "pruning", "dynamic_mutation"), PRESETS[settings.preset], strict=True)
        unset = {name: value for name, value in preset if getattr(settings, name) is None}
        return super()._resolved(msgspec.structs.replace(settings, **unset))

    def _generation_size(self) -> int:
        return self._size * (2 if self.settings.dynamic_mutation else 1)

    def _breed(self, n: int) -> np.ndarray:
        U, settings, rng = self._state.population.U, self.settings, self._rng
        offspring = differential(U, settings.scale, settings.crossover_probability, rng)
        if settings.dynamic_mutation:
            offspring = np.vstack([offspring, dynamic_mutation(U, self._progress, settings.mutation_power, rng)])
        return rng.permutation(offspring)

    def _select(self, merged: Points) -> Points:
        costs = merged.costs
        ranks = pareto_ranks(costs) if self.settings.ranking == "goldberg" else dominator_counts(costs)
        return merged[prune(costs, ranks, self._size, self.settings.pruning or "front", self.settings.remeasure)]
