"""The part of the unit cube in which a design is sought."""

import functools
from dataclasses import dataclass

import numpy as np

from ..definition.space import Space
from ..models.encoding import Inputs

_PROBE = 1e-6
_ONE_LEVEL = 1.2  # with room to spare, or rounding would undo a step to the next level


@dataclass(frozen=True, eq=False)
class Region:
    """
    An ellipsoid: the designs u for which `(u - centre) @ stretch` has a length of at most 1.

    Unordered choices have no direction, so they are no part of it. At most `most_changes` of them differ from the
    centre's.
    """

    space: Space
    centre: np.ndarray
    stretch: np.ndarray
    most_changes: int

    @classmethod
    @functools.lru_cache(maxsize=8)
    def whole(cls, space: Space) -> "Region":
        """A ball around the cube."""
        stretch = np.diag(~space.unordered * 2 / np.sqrt(space.n + 1))
        return cls(space, np.full(space.n, 0.5), stretch, most_changes=space.n)

    @classmethod
    def around(cls, space: Space, centre: np.ndarray, inputs: Inputs, radius: float) -> "Region":
        """A trust region, as a model's `inputs` measure it. It reaches the next level of each discrete variable."""
        levels = space.level_steps(1, centre[None])[0]
        probes = np.maximum(levels, _PROBE) * np.where(centre > 0.5, -1, 1)
        Z = inputs(np.vstack([centre, centre + np.diag(probes)]))
        stretch = (Z[1:] - Z[0]) / probes[:, None] / radius
        stretch /= np.maximum(_ONE_LEVEL * levels * np.linalg.norm(stretch, axis=1), 1)[:, None]
        stretch[space.unordered] = 0
        return cls(space, centre, stretch, most_changes=1)

    def axes_along(self, columns: np.ndarray) -> np.ndarray:
        """(columns, variables): steps that take a unit ball to the ellipsoid's section along some variables."""
        axes = np.zeros((len(columns), self.space.n))
        axes[:, columns] = np.linalg.inv(np.linalg.qr(self.stretch[columns].T, mode="r")).T
        return axes

    @functools.cached_property
    def axes(self) -> np.ndarray:
        return self.axes_along(np.flatnonzero(~self.space.unordered))

    def lengths(self, steps: np.ndarray) -> np.ndarray:
        return np.linalg.norm(steps @ self.stretch, axis=1)

    def pulled_in(self, U: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Designs moved towards the centre, as far as it takes."""
        steps, unordered = U.clip(0, 1) - self.centre, self.space.unordered
        shares = np.where(unordered, 1, 1 / np.maximum(self.lengths(steps), 1)[:, None])
        if unordered.sum() > self.most_changes:
            lots = rng.random(U.shape) * (unordered & (steps != 0))
            shares[unordered & (lots < np.sort(lots, axis=1)[:, [-self.most_changes]])] = 0
        return np.where(shares == 1, U, self.centre + shares * steps)
