"""MIDEA, the mixture-based iterated density estimation EA (Bosman and Thierens 2002), in its univariate form."""

from typing import Annotated

import msgspec
import numpy as np

from ...operators.distance import distances_to, normalised
from ...operators.ranking import dominator_counts
from ...operators.subspaces import groups
from ...operators.thinning import farthest_first
from ...operators.variation import repair
from ...points import Points
from ...schema import Count, Share
from ..generational import Generational, PopulationSettings


class Settings(PopulationSettings, frozen=True):
    selected_share: Share = 0.3  # tau
    preselection: Annotated[float, msgspec.Meta(ge=1, le=100)] = 1.5  # delta
    leader_threshold: Share = 0.3  # of the diagonal of the selected points' bounding box
    max_clusters: Count = 10


class MIDEA(Generational):
    """The population is kept with the selected points first. They survive, and the rest are drawn anew."""

    name = "midea"
    settings: Settings

    @property
    def _selected(self) -> int:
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
