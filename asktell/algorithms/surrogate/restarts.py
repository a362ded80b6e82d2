"""
Restarts: when the front has stalled, a second search begins from nothing, in case another basin is better.

A restart knows only its own results, or its models would lead it straight back. The main search goes on beside it and
sees all results, so it takes over whatever part of the front the restart wins.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...operators.distance import squared_distances
from ...operators.ranking import nondominated
from ...points import OUTSIDE, Points
from .planning import Search
from .tuning import RESTARTS


def mirrored(tags: np.ndarray) -> np.ndarray:
    """A restart's own tags as the ledger holds them, which is below `OUTSIDE`, and the other way round."""
    return OUTSIDE - 1 - tags


@dataclass
class Restarts:
    """Checkpoints store it."""

    search: Search | None = None  # the one that is under way
    first_id: int = 0  # of its designs; late results of an earlier restart have lower ones
    setbacks: int = 0  # the restarts in a row that have won nothing
    not_before: int = RESTARTS.first_after  # the count of results from which the next one may begin

    def absorb(self, points: Points) -> None:
        own = points[(points.tags < OUTSIDE) & (points.ids >= self.first_id)]
        if self.search and len(own):
            self.search.absorb(replace(own, tags=mirrored(own.tags)))

    def begin_if_stalled(self, main: Search, next_id: int) -> None:
        """Where one model predicts everything well, it would have seen a better basin, so there is no need."""
        is_rough = main.roughness is not None and main.roughness > RESTARTS.least_roughness
        if not self.search and is_rough and main.pace < RESTARTS.stalled_pace and main.count >= self.not_before:
            self.search, self.first_id = Search(), next_id

    def end_if_spent(self, main: Search) -> None:
        """It ends when it stalls in its turn, or comes to designs that the main search is working on."""
        search = self.search
        if not search or search.count < RESTARTS.least_results:
            return
        own, overall = _front(search.results), _front(main.results + main.fresh)
        returned = _is_near(own, overall[overall.tags >= OUTSIDE])
        if returned or search.pace < RESTARTS.spent_pace or search.count >= RESTARTS.most_results:
            self.setbacks = 0 if not returned and np.isin(own.ids, overall.ids).any() else self.setbacks + 1
            self.not_before = main.count + int(search.count * (RESTARTS.wait_growth**self.setbacks - 1))
            self.search = None


def _front(results: Points) -> Points:
    feasible = results[results.feasible & ~results.failed]
    return feasible[nondominated(feasible.F)]


def _is_near(front: Points, other: Points) -> bool:
    """Whether most designs of the first front have a close neighbour on the other."""
    if not len(front) or not len(other):
        return False
    mean_squares = squared_distances(front.U, other.U).min(axis=1) / front.U.shape[1]
    return bool(np.median(mean_squares) < RESTARTS.same_basin**2)
