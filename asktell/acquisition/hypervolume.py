"""
Expected hypervolume improvement, or EHVI (Emmerich et al. 2006), for independent outputs that are normal once warped.

Means and deviations are (candidates, objectives), on the scales of the warps.
"""

import bisect

import numpy as np
from msgspec import Struct

from ..models.warps import OutputWarp, expected_improvement
from ..operators.ranking import nondominated
from .tuning import IMPROVEMENT

EXACT_OBJECTIVES = 3  # beyond that, the cost of an exact hypervolume explodes
_LEAST_COMPONENT = 1e-6  # of a ray's direction, which is divided by
_LEAST_REACH = np.float32(1e-3)  # likewise, of the front along a ray
_LEAST_WEIGHT = 0.02  # a box that pending designs have discounted further is dropped, which keeps the boxes few
_CHUNK = 32  # candidates that are scored at once, which bounds the memory
_FAR_BELOW_ANY_GAIN = 1e-8


class Window(Struct, frozen=True):
    """Improvement is the volume between `low` and `reference` that a result dominates and no row of `front` does."""

    front: np.ndarray
    low: np.ndarray
    reference: np.ndarray


class ExactEHVI:
    """
    For up to three objectives. The region that the front does not dominate is cut into boxes.

    In one objective, the expected length of [low, high] that lies above y is EI(high) - EI(low), where EI is the
    expected improvement on a level. The outputs are independent, so a box's expected volume is the product of these.
    """

    def __init__(self, window: Window, warp: OutputWarp) -> None:
        self._warps = [warp[k] for k in range(len(window.low))]
        inside = window.front[(window.front < window.reference).all(axis=1)]
        front = np.maximum(inside, window.low)
        front = front[nondominated(front, duplicates=False)]

        # A missing objective becomes a leading axis from 0 to 1, on which every point lies at 0.
        missing = EXACT_OBJECTIVES - len(window.low)
        lows, highs = _undominated_boxes(
            np.hstack([np.zeros((len(front), missing)), front]),
            low=[0.0] * missing + window.low.tolist(),
            reference=[1.0] * missing + window.reference.tolist(),
        )
        self._set_boxes(lows[:, missing:], highs[:, missing:], np.ones(len(lows)))

    def __call__(self, means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        volumes = np.ones((len(self._weights), len(means)))
        for k, (levels, low_index, high_index) in enumerate(self._levels):
            improvements = expected_improvement(self._warps[k], levels, means[:, k], deviations[:, k])
            volumes *= improvements[high_index] - improvements[low_index]
        return self._weights @ volumes

    def discount(self, points: np.ndarray, chances: np.ndarray) -> None:
        """Discount what pending designs are predicted to dominate, by their chances of being feasible."""
        for point, chance in zip(points, chances, strict=True):
            self._discount(point, chance)

    def _discount(self, point: np.ndarray, chance: float) -> None:
        cut = (point < self._highs).all(axis=1)
        parts = [(self._lows[~cut], self._highs[~cut], self._weights[~cut])]

        # From each box that the point reaches into, slice off what lies below it, one axis after another.
        lows, highs, weights = self._lows[cut], self._highs[cut], self._weights[cut]
        for axis in np.eye(len(point), dtype=bool):
            parts.append((lows, np.where(axis, point, highs), weights))
            lows = np.where(axis, np.maximum(lows, point), lows)
        parts.append((lows, highs, weights * (1 - chance)))  # what is left is dominated
        self._set_boxes(*map(np.concatenate, zip(*parts, strict=True)))

    def _set_boxes(self, lows: np.ndarray, highs: np.ndarray, weights: np.ndarray) -> None:
        keep = (lows < highs).all(axis=1) & (weights > _LEAST_WEIGHT)
        self._lows, self._highs, self._weights = lows[keep], highs[keep], weights[keep]
        # Boxes share their edges, so each distinct level of an objective is computed once.
        self._levels = []
        for low, high in zip(self._lows.T, self._highs.T, strict=True):
            levels, index = np.unique(np.concatenate([low, high]), return_inverse=True)
            self._levels.append((levels, index[: len(low)], index[len(low) :]))


def _undominated_boxes(front: np.ndarray, low: list[float], reference: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """
    The lower and upper corners of at most 2n + 1 boxes, for n points (x, y, z).

    The sweep goes along x. In the plane of y and z, the free area is a staircase of strips: strip i runs from
    `lefts[i]` to `lefts[i + 1]` in y and up to `tops[i]` in z, and has been there since `opened[i]` in x. Each point
    closes the strips that it cuts, which become boxes, and opens two in their place.
    """
    low_x, low_y, low_z = low
    high_x, high_y, high_z = reference
    lefts, tops, opened = [low_y, high_y], [high_z, -np.inf], [low_x, low_x]
    boxes = []

    def close(strip: int, x: float) -> None:
        boxes.append([[opened[strip], lefts[strip], low_z], [x, lefts[strip + 1], tops[strip]]])

    for x, y, z in sorted(front.tolist()):
        first = last = bisect.bisect_right(lefts, y) - 1
        while tops[last] > z:
            close(last, x)
            last += 1
        if last > first:
            lefts[first:last] = [lefts[first], y]
            tops[first:last] = [tops[first], z]
            opened[first:last] = [x, x]
    for strip in range(len(lefts) - 1):
        close(strip, high_x)

    lows, highs = np.array(boxes).transpose(1, 0, 2)
    solid = (lows < highs).all(axis=1)
    return lows[solid], highs[solid]


class SampledEHVI:
    """
    An estimate for any number m of objectives (Deng and Zhang 2019).

    Along a ray from the reference point, the dominated region ends at some reach r. The hypervolume is the mean of
    r^m over random rays, times the volume of the box that they are scaled to. The expectation is a mean over draws.
    """

    def __init__(self, window: Window, warp: OutputWarp, rng: np.random.Generator) -> None:
        from scipy.special import ndtri

        self._warp, self._low, self._reference, self._rng = warp, window.low, window.reference, rng
        m, draws = len(window.low), IMPROVEMENT.draws
        extent = window.reference - window.front.min(axis=0, initial=0)
        self._volume = float(extent.prod())

        # Each ray runs through a uniform point of the box, and has a reach of 1 where it leaves the box.
        directions = rng.random((m, IMPROVEMENT.rays)) + _LEAST_COMPONENT
        self._reach_per_length = (directions.max(axis=0) / directions / extent[:, None]).astype(np.float32)
        # A Latin hypercube of normal numbers, shared by all candidates so that their order is not noisy.
        quantiles = ndtri((np.arange(draws) + 0.5) / draws)
        self._normals = rng.permuted(np.tile(quantiles[:, None], m), axis=0)
        # (draws, rays). It differs between draws once a pending design is feasible in only some of them.
        self._front_reach = np.tile(self._reaches(window.front).max(axis=0, initial=0), (draws, 1))

    def __call__(self, means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        chunks = (slice(start, start + _CHUNK) for start in range(0, len(means), _CHUNK))
        return self._volume * np.concatenate([self._gains(means[part], deviations[part]) for part in chunks])

    def discount(self, points: np.ndarray, chances: np.ndarray) -> None:
        """Add the predicted results of pending designs to the front, each in as many draws as its chance says."""
        is_feasible = self._rng.random((IMPROVEMENT.draws, len(points), 1)) < chances[:, None]
        self._front_reach = np.maximum(self._front_reach, (self._reaches(points) * is_feasible).max(axis=1, initial=0))

    def _gains(self, means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """Each candidate's expected improvement, as a share of the box."""
        n_candidates, m = means.shape
        draws = self._warp.inverse(means[:, None] + deviations[:, None] * self._normals)
        reach = self._reaches(draws)  # (candidates, draws, rays)

        # Few rays are improved, so the powers are taken of those alone.
        improved = np.flatnonzero(reach > self._front_reach)
        candidate, ray = np.divmod(improved, self._front_reach.size)
        new, old = reach.ravel()[improved].astype(float), self._front_reach.ravel()[ray].astype(float)
        gains = np.bincount(candidate, new**m - old**m, minlength=n_candidates) / self._front_reach.size

        # Where no ray is improved, coming close shows the search the way.
        closeness = (reach[:, 0] / (self._front_reach[0] + _LEAST_REACH)).max(axis=1).clip(0, 1).astype(float)
        return gains + _FAR_BELOW_ANY_GAIN * closeness**m

    def _reaches(self, Y: np.ndarray) -> np.ndarray:
        """How far each point dominates along each ray. The rays take the place of the objectives, last."""
        lengths = (self._reference - np.maximum(Y, self._low)).clip(0).astype(np.float32)
        lengths = np.moveaxis(lengths, -1, 0)[..., None]
        reach = lengths[0] * self._reach_per_length[0]
        for length, reach_per_length in zip(lengths[1:], self._reach_per_length[1:], strict=True):
            np.minimum(reach, length * reach_per_length, out=reach)
        return reach


EHVI = ExactEHVI | SampledEHVI


def ehvi(window: Window, warp: OutputWarp, rng: np.random.Generator) -> EHVI:
    return ExactEHVI(window, warp) if len(window.low) <= EXACT_OBJECTIVES else SampledEHVI(window, warp, rng)
