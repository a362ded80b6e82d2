"""The designs that are asked before there is anything to model."""

import numpy as np

from ...definition.space import Space
from ...models.families import trends
from ..sobol import sobol_points
from .tuning import START


def sample(space: Space, seed: int, position: int, n: int) -> np.ndarray:
    """
    n designs from `position` on in a Sobol sequence.

    A family of many like variables has nearly the same mean in every plain sample, so those would show nothing of
    what its level does. In every second design, each family therefore follows a smooth curve, with some scatter.
    """
    U = sobol_points(space.n, seed, position, n)
    shapes, half_waves = trends(space)
    if not len(shapes):
        return U
    amounts = (sobol_points(len(shapes), seed, position, n) - 0.5) * START.level_range
    smooth = 0.5 + (amounts / (1 + half_waves) ** START.trend_decay) @ shapes + START.scatter * (U - 0.5)
    is_second = (position + np.arange(n)) % 2 == 1
    return np.where(is_second[:, None] & shapes.any(axis=0), smooth.clip(0, 1), U)
