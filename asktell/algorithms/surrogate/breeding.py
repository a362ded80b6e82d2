"""Variations of good designs, with no model. They cost next to nothing, so they take over as results grow."""

from dataclasses import dataclass

import numpy as np

from ...acquisition.region import Region
from ...acquisition.variation import offspring
from .strategy import Situation

_ATTEMPTS = 6  # each with twice as many children as the last, since some repeat a design or break a rule


@dataclass
class Breeding:
    """A strategy, which has no state."""

    def propose(self, situation: Situation, n: int) -> None:
        results, rng, region = situation.results, situation.rng, Region.whole(situation.space)
        parents, weights = results.points[results.parents], results.weights(results.parents)
        for attempt in range(1, _ATTEMPTS + 1):
            U = offspring(region, parents, weights, (n + 1) << attempt, rng)
            U = situation.usable(U[situation.batch.clear_of_failures(U, rng)])
            distinct = np.sort(np.unique(U, axis=0, return_index=True)[1])[:n]
            situation.take(U[distinct])
            if not (n := n - len(distinct)):
                return
