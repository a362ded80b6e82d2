"""The part of the unit cube that an ordered chain leaves, at a cost that is about linear in its length."""

from typing import NamedTuple

import numpy as np

from .polytope import System

_WIDEST_SCALES = 1e100  # the ratio of two whose squares are still floats
_SAME_BOUND = 1e-9  # of a coordinate's range


class Chain(NamedTuple):
    """
    `w = z[order] * scales + shifts` must ascend, which allows for a gap or a ratio between neighbours.

    No bounds matter but the lower one of the first and the upper one of the last.
    """

    order: np.ndarray
    scales: np.ndarray
    shifts: np.ndarray

    @classmethod
    def of(cls, system: System) -> "Chain | None":
        A, b, is_equality = system
        m, n = A.shape
        if m != n - 1 or not m or is_equality.any() or (np.diff(A.indptr) != 2).any():
            return None
        by_sign = np.argsort(A.data.reshape(m, 2), axis=1)
        upper_weights, lower_weights = np.take_along_axis(A.data.reshape(m, 2), by_sign, axis=1).T
        uppers, lowers = np.take_along_axis(A.indices.reshape(m, 2), by_sign, axis=1).T
        if (upper_weights * lower_weights >= 0).any() or min(len(set(lowers)), len(set(uppers))) < m:
            return None

        link_from = {lower: link for link, lower in enumerate(lowers.tolist())}
        order, links = np.setdiff1d(np.arange(n), uppers).tolist(), []
        while order[-1] in link_from:
            links.append(link_from[order[-1]])
            order.append(uppers[links[-1]])
        if len(order) < n:  # the rest form a ring
            return None

        with np.errstate(all="ignore"):
            scales = np.cumprod(np.r_[1, -upper_weights[links] / lower_weights[links]])
            shifts = np.cumsum(np.r_[0, b[links] * scales[:-1] / lower_weights[links]])
            low, high, slack = shifts[0], shifts[-1] + scales[-1], _SAME_BOUND * scales
            has_other_bounds = (shifts - slack > low).any() or (shifts + scales + slack < high).any()
        if has_other_bounds or not scales.max() < _WIDEST_SCALES * scales.min() or not low < high:
            return None
        return cls(np.array(order), scales, shifts)

    @property
    def is_empty(self) -> bool:
        return False

    def nearest(self, Z: np.ndarray, free: np.ndarray) -> np.ndarray:
        """By isotonic regression on each stretch between coordinates that are not free."""
        from scipy.optimize import isotonic_regression

        low, high = (np.full(len(Z), end) for end in self._ends)
        W = np.column_stack([low, Z[:, self.order] * self.scales + self.shifts, high])
        weights = np.r_[0, (self.scales.min() / self.scales) ** 2, 0]
        fixed = np.flatnonzero(np.r_[True, ~free[self.order], True])
        for stretch in np.flatnonzero(np.diff(fixed) > 1):
            before, after = fixed[stretch : stretch + 2]
            part = slice(before + 1, after)
            ascending = np.array([isotonic_regression(w, weights=weights[part]).x for w in W[:, part]])
            W[:, part] = ascending.clip(W[:, [before]], W[:, [after]])
        return self._in_cube(W[:, 1:-1])

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self._in_cube(np.sort(rng.uniform(*self._ends, (n, len(self.order))), axis=1))

    @property
    def _ends(self) -> tuple[float, float]:
        return self.shifts[0], self.shifts[-1] + self.scales[-1]

    def _in_cube(self, W: np.ndarray) -> np.ndarray:
        Z = np.empty(W.shape)
        Z[:, self.order] = (W - self.shifts) / self.scales
        return Z.clip(0, 1)
