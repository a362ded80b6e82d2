"""RM-MEDA."""

from typing import TYPE_CHECKING, Unpack

import numpy as np

from ...core.optimizer import CommonOptions
from ...definition.problem import Problem
from ...operators.crowding import select_one_by_one
from ...operators.subspaces import Subspace, local_pca
from ...operators.variation import repair
from ...points import Points
from ...schema import Amount, Count
from ..generational import Generational, PopulationSettings


class Settings(PopulationSettings, frozen=True):
    clusters: Count = 5
    extension: Amount = 0.25


class RMMEDA(Generational):
    """
    The regularity model-based algorithm (Zhang, Zhou and Jin 2008).

    For m objectives, it models the optimal designs as flat pieces of dimension m - 1.

    Args:
        problem: What to vary and what to aim for.
        budget: The total number of designs to ask.
        seed: Makes the run repeatable. By default one is drawn.
        population_size: The number of members. By default 100, or about a tenth of the budget if that is less, and
            at least 8.
        clusters: The number of pieces. A small population gets fewer.
        extension: The share by which each side of a piece is extended at both ends.
        **common: `keep_history`, `archive` and `archive_capacity`, as for `Optimizer`.

    Examples:
        >>> import asktell as at
        >>> opt = at.RMMEDA(at.problems.get("sch1").problem, budget=200, population_size=20)
        >>> opt.ask(5).shape
        (5, 2)
    """

    name = "rm-meda"
    settings: Settings

    if TYPE_CHECKING:

        def __init__(
            self,
            problem: Problem,
            budget: int,
            seed: int | None = None,
            *,
            population_size: int | None = None,
            clusters: int = 5,
            extension: float = 0.25,
            **common: Unpack[CommonOptions],
        ) -> None: ...

    def _breed(self, n: int) -> np.ndarray:
        U, rng = self._state.population.U, self._rng
        dimension = min(len(self.problem.objectives) - 1, self._space.n)
        # A piece through dimension + 1 points fits them exactly and would have no noise to search with.
        k = min(self.settings.clusters, max(len(U) // (2 * dimension + 4), 1))
        clusters = [U[rows] for rows in local_pca(U, k, dimension, rng) if len(rows) > 1]
        boxes = [Subspace.fit(members) for members in clusters]
        volumes = np.array([np.prod((box.high - box.low)[:dimension]) for box in boxes]) + 1e-300
        offspring = []
        for members, box, count in zip(clusters, boxes, rng.multinomial(n, volumes / volumes.sum()), strict=True):
            drawn = box.sample(count, dimension, self.settings.extension, rng)
            offspring.append(repair(drawn, members, rng, midpoint=False))
        return rng.permutation(np.vstack(offspring))

    def _select(self, merged: Points) -> Points:
        return merged[select_one_by_one(merged.costs, self._size, self._rng)]
