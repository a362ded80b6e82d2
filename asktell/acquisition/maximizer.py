"""
The search for the design that an acquisition scores highest.

Random variation leads it, so any variable or rule will do. A short gradient ascent then follows the ridges where limits
meet, along which random moves only crawl.
"""

from collections.abc import Callable

import numpy as np

from ..definition.space import Space
from ..models.model import Query
from .ascent import ascend
from .region import Region
from .scores import Acquisition
from .tuning import MAXIMIZER
from .variation import ranked_places, vary


def maximize(
    acquisition: Acquisition,
    region: Region,
    starts: np.ndarray,
    usable: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
    steps: int = MAXIMIZER.steps,
) -> np.ndarray:
    """
    The best few designs that it finds, best first.

    `usable` takes rows to the nearest that may be asked, if any. The ascent takes at most so many `steps`.
    """
    elite, scores = np.empty((0, region.space.n)), np.empty(0)

    def consider(U: np.ndarray) -> None:
        nonlocal elite, scores
        if len(U := usable(U)):
            elite, scores = np.vstack([elite, U]), np.append(scores, acquisition(Query(U)).total)
            # Of equal scores one is kept, since they are nearly always one design.
            best = np.unique(-scores, return_index=True)[1][: MAXIMIZER.elite]
            best = best[np.isfinite(scores[best])]
            elite, scores = elite[best], scores[best]

    consider(starts)
    if len(elite):
        parents, first_mates, second_mates = elite[ranked_places(len(elite), 3, MAXIMIZER.children, rng)]
        consider(vary(region, parents, first_mates, second_mates, rng))
        if (region.space.step[~region.space.unordered] > 0).any():
            way = ascend(acquisition, region, elite[0], steps, relaxed=True)
            consider(region.pulled_in(_rounded_at_random(region.space, way, rng), rng))
        consider(region.pulled_in(ascend(acquisition, region, elite[0], steps), rng))
    return elite


def _rounded_at_random(space: Space, U: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Copies in which each ordered discrete value will round up or down, more often to the nearer level."""
    U = U.repeat(MAXIMIZER.children // max(len(U), 1), axis=0)
    return U + space.level_steps(0.5, U) * ~space.unordered * rng.uniform(-1, 1, U.shape)
