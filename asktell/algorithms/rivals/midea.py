"""MIDEA."""

from typing import TYPE_CHECKING, Annotated, Unpack

import msgspec
import numpy as np

from ...core.optimizer import CommonOptions
from ...definition.problem import Problem
from ...operators.distance import distances_to, normalised
from ...operators.ranking import dominator_counts
from ...operators.subspaces import groups
from ...operators.thinning import farthest_first
from ...operators.variation import repair
from ...points import Points
from ...schema import Count, Share
from ..generational import Generational, PopulationSettings


class Settings(PopulationSettings, frozen=True):
    selected_share: Share = 0.3
    preselection: Annotated[float, msgspec.Meta(ge=1, le=100)] = 1.5
    leader_threshold: Share = 0.3
    max_clusters: Count = 10


class MIDEA(Generational):
    """
    The mixture-based iterated density estimation algorithm (Bosman and Thierens 2002), in its univariate form.

    Args:
        problem: What to vary and what to aim for.
        budget: The total number of designs to ask.
        seed: Makes the run repeatable. By default one is drawn.
        population_size: The number of members. By default 100, or about a tenth of the budget if that is less, and
            at least 8.
        selected_share: The paper's tau: the share of the population that survives and is modelled.
        preselection: The paper's delta: the survivors are chosen for diversity among this many times as many of the
            best.
        leader_threshold: The radius of a cluster, as a share of the diagonal of the survivors' objectives.
        max_clusters: The most clusters in the mixture.
        **common: `keep_history`, `archive` and `archive_capacity`, as for `Optimizer`.

    Examples:
        >>> import asktell as at
        >>> opt = at.MIDEA(at.problems.get("sch1").problem, budget=200, population_size=20)
        >>> opt.ask(5).shape
        (5, 2)
    """

    name = "midea"
    settings: Settings

    if TYPE_CHECKING:

        def __init__(
            self,
            problem: Problem,
            budget: int,
            seed: int | None = None,
            *,
            population_size: int | None = None,
            selected_share: float = 0.3,
            preselection: float = 1.5,
            leader_threshold: float = 0.3,
            max_clusters: int = 10,
            **common: Unpack[CommonOptions],
        ) -> None: ...

    @property
    def _selected(self) -> int:
        """The population is kept with so many selected points first. They survive, and the rest are drawn anew."""
        return max(min(int(self.settings.selected_share * self._size), self._size - 1), 2)

    def _generation_size(self) -> int:
        return max(self._size - self._selected, 1)

    def _breed(self, n: int) -> np.ndarray:
        selected, rng = self._state.population[: self._selected], self._rng
        clusters = [selected.U[rows] for rows in self._leader_clusters(normalised(selected.costs))]
        means = np.array([members.mean(axis=0) for members in clusters])
        # A lone point has no deviation of its own, and would only be copied.
        deviations = np.array(
            [members.std(axis=0) if len(members) > 1 else selected.U.std(axis=0) / 2 for members in clusters]
        )
        drawn = rng.integers(len(clusters), size=n)
        return repair(rng.normal(means[drawn], deviations[drawn]), selected.U, rng)

    def _leader_clusters(self, Z: np.ndarray) -> list[np.ndarray]:
        leaders: list[int] = []
        labels = np.empty(len(Z), dtype=int)
        for row in self._rng.permutation(len(Z)).tolist():
            gaps = distances_to(Z[leaders], Z[row]) / np.sqrt(Z.shape[1])
            if len(leaders) < self.settings.max_clusters and not (gaps < self.settings.leader_threshold).any():
                labels[row] = len(leaders)
                leaders.append(row)
            else:
                labels[row] = gaps.argmin()
        return groups(labels)

    def _advance(self, offspring: Points) -> None:
        merged = self._state.population[: self._selected] + offspring
        costs = merged.costs
        counts = dominator_counts(costs)
        size = max(int(self.settings.preselection * self._selected), np.count_nonzero(counts == 0))
        best = np.argsort(counts, kind="stable")[:size]
        first = int(costs[best, self._rng.integers(costs.shape[1])].argmin())
        selected = best[farthest_first(normalised(costs[best]), [first], min(self._selected, len(best)))]
        self._state.population = merged[np.concatenate([selected, np.setdiff1d(np.arange(len(merged)), selected)])]
