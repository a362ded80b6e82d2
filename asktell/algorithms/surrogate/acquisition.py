"""Expected hypervolume improvement (Emmerich et al. 2006) for independent, warped normal outputs."""

import bisect
from collections.abc import Sequence

import numpy as np

from ...models.warps import OutputWarp

RAYS = 768
DRAWS = 8


class Boxes:
    """
    Exact for up to three objectives. The region between `low` and `reference` that the front does not
    dominate is cut into boxes, and a box's expected share is a product over the objectives.
    """

    def __init__(self, front: np.ndarray, low: np.ndarray, reference: np.ndarray, warps: Sequence[OutputWarp]) -> None:
        self._warps, m = warps, len(low)
        padding = [(0, 0), (3 - m, 0)]
        front = np.pad(np.maximum(front[(front < reference).all(axis=1)], low), padding)
        corners = np.pad(np.array([low, reference]), padding, constant_values=1.0)
        corners[0, : 3 - m] = 0
        boxes = _sweep(front, *corners.tolist())
        boxes = boxes[(boxes[:, :3] < boxes[:, 3:]).all(axis=1)]
        self._low, self._high = boxes[:, 3 - m : 3], boxes[:, 6 - m :]
        self._weights = np.ones(len(boxes))
        self._index()

    def improvement(self, means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        volumes = np.ones((len(self._weights), means.shape[1]))
        for warp, (levels, low, high), mean, deviation in zip(self._warps, self._axes, means, deviations, strict=True):
            shortfall = warp.shortfall(levels, mean, deviation)
            volumes *= shortfall[high] - shortfall[low]
        return self._weights @ volumes

    def expect(self, mean: np.ndarray, chance: float) -> None:
        """Discount the region that a pending design is predicted to dominate, by its chance of being feasible."""
        point = np.array([warp.inverse(t) for warp, t in zip(self._warps, mean, strict=True)])
        hit = (point < self._high).all(axis=1)
        low, high, weights = self._low[hit], self._high[hit], self._weights[hit]
        parts = [(self._low[~hit], self._high[~hit], self._weights[~hit])]
        for axis in np.eye(len(point), dtype=bool):
            parts.append((low, np.where(axis, point, high), weights))
            low = np.where(axis, np.maximum(low, point), low)
        parts.append((low, high, weights * (1 - chance)))
        self._low, self._high, self._weights = map(np.concatenate, zip(*parts, strict=True))
        self._index()

    def _index(self) -> None:
        keep = (self._low < self._high).all(axis=1) & (self._weights > 0.02)
        self._low, self._high, self._weights = self._low[keep], self._high[keep], self._weights[keep]
        self._axes = []
        for low, high in zip(self._low.T, self._high.T, strict=True):
            levels, index = np.unique(np.concatenate([low, high]), return_inverse=True)
            self._axes.append((levels, index[: len(low)], index[len(low) :]))


def _sweep(front: np.ndarray, low: list[float], reference: list[float]) -> np.ndarray:
    """
    At most 2n + 1 boxes, as rows of lower and upper corner. Along the first objective, the free area in the
    other two is a staircase of strips; each point closes the strips that it cuts and opens new ones.
    """
    lefts, tops, opened = [low[1], reference[1]], [reference[2], -np.inf], [low[0], low[0]]
    boxes = []
    for x, y, z in sorted(front.tolist()):
        first = last = bisect.bisect_right(lefts, y) - 1
        while tops[last] > z:
            boxes.append([opened[last], lefts[last], low[2], x, lefts[last + 1], tops[last]])
            last += 1
        if last > first:
            lefts[first:last], tops[first:last], opened[first:last] = ([lefts[first], y], [tops[first], z], [x, x])
    boxes += [[opened[i], lefts[i], low[2], reference[0], lefts[i + 1], tops[i]] for i in range(len(lefts) - 1)]
    return np.array(boxes)


class Rays:
    """
    An estimate for any number of objectives. Along a ray from the reference point, the dominated region ends
    at some reach r, and the hypervolume is the mean of r^m over rays (Deng and Zhang 2019).
    """

    def __init__(
        self,
        front: np.ndarray,
        low: np.ndarray,
        reference: np.ndarray,
        warps: Sequence[OutputWarp],
        rng: np.random.Generator,
    ) -> None:
        from scipy.special import ndtri

        self._warps, self._low, self._reference, m = warps, low, reference, len(low)
        extent = reference - np.minimum(front.min(axis=0), 0)
        self._volume = float(extent.prod())
        towards = rng.random((m, RAYS)) + 1e-6
        self._slowness = (towards.max(axis=0) / towards / extent[:, None]).astype(np.float32)
        self._normals = rng.permuted(np.tile(ndtri((np.arange(DRAWS) + 0.5) / DRAWS), (m, 1)), axis=1)
        self._reach = np.tile(self._reaches(front.T).max(axis=0), (DRAWS, 1))
        self._rng = rng

    def improvement(self, means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        gains = []
        for start in range(0, means.shape[1], 32):
            reach = self._reaches(self._draws(means[:, start : start + 32], deviations[:, start : start + 32]))
            where = np.flatnonzero(reach > self._reach)
            new, old = (reach.ravel()[where].astype(float), self._reach.ravel()[where % self._reach.size].astype(float))
            gain = np.bincount(where // self._reach.size, new ** len(means) - old ** len(means), len(reach))
            # A small reward for coming close shows the search the way where no ray is improved yet.
            close = (reach[:, 0] / (self._reach[0] + np.float32(1e-3))).max(axis=1).clip(0, 1).astype(float)
            gains.append(gain / self._reach.size + 1e-8 * close**8)
        return self._volume * np.concatenate(gains)

    def expect(self, mean: np.ndarray, chance: float) -> None:
        point = self._draws(mean[:, None], np.zeros((len(mean), 1)))
        feasible = self._rng.random((DRAWS, 1)) < chance
        self._reach = np.maximum(self._reach, self._reaches(point)[0] * feasible)

    def _draws(self, means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """(objectives, candidates, draws)"""
        t = means[:, :, None] + deviations[:, :, None] * self._normals[:, None]
        return np.array([warp.inverse(part) for warp, part in zip(self._warps, t, strict=True)])

    def _reaches(self, Y: np.ndarray) -> np.ndarray:
        """Y has the objectives first; the result has the rays last."""
        room = (self._reference - np.maximum(Y.T, self._low)).T.clip(0).astype(np.float32)[..., None]
        reach = room[0] * self._slowness[0]
        for part, slowness in zip(room[1:], self._slowness[1:], strict=True):
            np.minimum(reach, part * slowness, out=reach)
        return reach
