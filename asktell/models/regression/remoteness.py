"""How far designs lie from the results."""

import functools

import numpy as np

from ...definition.space import Space
from ...operators.distance import squared_distances

# A design is far if its gap to the nearest result is this many times the gap that most results have to theirs.
# Fresh designs that are drawn as the results were then seldom count.
FAR_RATIO, USUAL_QUANTILE = 1.5, 0.75
# In a tight bunch the gaps are tiny. A design is never far if its variables typically differ from those of a result
# by less than this share of their range.
NEAR_SHARE = 0.1
# Among many variables one hardly adds to a gap. So a design is also far if one variable lies beyond all results, by
# this share of the range that they cover, plus what chance leaves uncovered at an end: two of their spacings.
BEYOND_SHARE, BEYOND_SPACINGS = 0.05, 2
_FLAT, _OFF_FLAT = 1e-3, 1e-2  # as shares of the ranges: the results' deviation along a direction, and a design's
_MOST_PROBED = 1000  # results whose gaps tell what is usual
_MOST_PAIRS = 4_000_000  # at a time, which bounds the memory
_MOST_CHOICES = 100  # of one variable, which are told apart; more share columns


class Remoteness:
    """Of the designs U in the unit cube."""

    def __init__(self, space: Space, U: np.ndarray) -> None:
        self._space, self._U = space, U
        self._points = self._placed(np.unique(U, axis=0))

    def gaps(self, U: np.ndarray) -> np.ndarray:
        """The distance to the nearest result."""
        return self._gaps(self._placed(U), rank=0)

    def own_gaps(self, rows: np.ndarray) -> np.ndarray:
        """The distance from each of these results to the nearest other design."""
        return self._gaps(self._placed(self._U[rows]), rank=1)

    def is_far(self, U: np.ndarray) -> np.ndarray:
        low, high = self._U.min(axis=0), self._U.max(axis=0)
        room = (BEYOND_SHARE + BEYOND_SPACINGS / len(self._points)) * (high - low)
        is_beyond = (np.maximum(low - U, U - high) > room).any(axis=1)
        for column in np.flatnonzero(self._space.unordered):
            is_beyond |= ~np.isin(U[:, column], self._U[:, column])
        if len(self._flat_axes):
            is_beyond |= np.abs((U - self._U.mean(axis=0)) @ self._flat_axes.T).max(axis=1) > _OFF_FLAT
        return is_beyond | (self.gaps(U) > self._farthest_near)

    @functools.cached_property
    def _flat_axes(self) -> np.ndarray:
        """Directions in which the results do not differ, as in a blend whose sum no rule states."""
        if len(self._points) < 2 * self._space.n:  # so few would be flat by chance
            return np.empty((0, self._space.n))
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(self._U.T)))
        return axes.T[variances < _FLAT**2]

    @functools.cached_property
    def _farthest_near(self) -> float:
        probes = self._points[:: len(self._points) // _MOST_PROBED + 1]
        usual = np.quantile(self._gaps(probes, rank=1), USUAL_QUANTILE)
        return float(max(FAR_RATIO * usual, NEAR_SHARE * np.sqrt(self._space.n)))

    def _gaps(self, points: np.ndarray, rank: int) -> np.ndarray:
        gaps, step = np.empty(len(points)), max(_MOST_PAIRS // len(self._points), 1)
        for start in range(0, len(points), step):
            squares = squared_distances(points[start : start + step], self._points)
            gaps[start : start + step] = np.partition(squares, rank)[:, rank] if rank else squares.min(axis=1)
        return np.sqrt(gaps)

    def _placed(self, U: np.ndarray) -> np.ndarray:
        """Two choices without an order lie as far apart as half the range of a number."""
        space, parts = self._space, [U[:, ~self._space.unordered]]
        for column in np.flatnonzero(space.unordered):
            width = min(int(space.levels[column]), _MOST_CHOICES)
            index = (U[:, column] * space.levels[column]).astype(int) % width
            parts.append(np.eye(width)[index] / np.sqrt(8))
        return np.hstack(parts)
