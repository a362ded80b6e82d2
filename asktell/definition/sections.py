"""
The part of the unit cube that a few linear rules on many variables leave, at a cost that is linear in the variables.

A has a row for each of the m rules and a column for each of the n variables. Given a multiplier for each rule, every
coordinate follows from its own *tilt*, `multipliers @ A`, and falls as that rises. So only m numbers are solved for.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .polytope import System

# With fewer variables or more rules than these, the general method is as quick.
_LEAST_VARIABLES, _VARIABLES_PER_RULE, _MOST_RULES = 17, 4, 32
_SOLVED = 2e-15  # as a share of the largest that a rule's terms can add up to
_NEWTON_STEPS, _BISECTIONS = 100, 60
_RIDGE = 1e-12  # keeps Newton's equations regular where rules repeat each other
_SLOPE_AT_BOUND = 1e-8  # does so where all the variables of a rule are at bounds
_DEPENDENT = 1e-9  # what is left of a row of unit length that the others imply
_LEAST_TILT, _SLIGHT_TILT = 1e-100, 1e-5  # the first stands for zero; under the second, a slope is that at zero
# Steps of hit-and-run for each unit of squared leverage. With these, rules on two or three of 20 variables pass a
# Kolmogorov-Smirnov test on thousands of samples.
_STEPS_PER_LEVERAGE = 400
_UNMOVED = 1e-14  # a part of a direction that is only a rounding error

Response = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]  # coordinates, and how fast they fall


class Section:
    """Only `of` knows whether a system is one."""

    is_empty = False

    def __init__(self, system: System) -> None:
        from scipy.linalg import qr

        self._A, self._b, self._is_equality = system.A.toarray(), system.b, system.is_equality
        # For sampling, each inequality becomes an equality with a slack variable, which also runs from 0 to 1.
        room = np.maximum(self._b - self._A.clip(max=0).sum(axis=1), 0)
        lifted = np.hstack([self._A, np.diag(room)[:, ~self._is_equality]])
        triangle, order = qr(lifted.T, mode="r", pivoting=True)
        independent = np.sort(order[np.abs(np.diag(triangle)) > _DEPENDENT])
        self._E, self._e = lifted[independent], self._b[independent]

        middle, self._centre = self._on_rules(np.full((1, lifted.shape[1]), 0.5), np.zeros(len(independent)))
        self._has_point = (np.abs(lifted @ middle[0] - self._b) <= 2 * _SOLVED * _magnitudes(lifted, self._b)).all()

    @classmethod
    def of(cls, system: System) -> "Section | None":
        m, n = system.A.shape
        if n < max(_LEAST_VARIABLES, _VARIABLES_PER_RULE * m) or not 0 < m <= _MOST_RULES:
            return None
        section = cls(system)
        return section if section._has_point else None

    def nearest(self, Z: np.ndarray, free: np.ndarray) -> np.ndarray:
        Z = Z.clip(np.where(free, -np.inf, 0), np.where(free, np.inf, 1))
        limits = self._b - Z[:, ~free] @ self._A[:, ~free].T
        tolerance = _SOLVED * _magnitudes(self._A, self._b)
        dual = _Dual(self._A[:, free], limits, self._is_equality, tolerance, _clipped, Z[:, free])
        Z[:, free] = dual.solved(np.zeros(len(self._A)))[0]
        return Z

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """
        Independent exponential variables, given that they meet the rules, are uniform on them. So their quantiles are
        drawn, and the rates solved for. That is exact in a simplex (Lindqvist and Taraldsen 2005). Elsewhere it errs
        in the variables that have much leverage on a rule, which are therefore moved by hit-and-run.
        """
        Z = self._on_rules(rng.random((n, self._E.shape[1])), self._centre)[0]
        chances = self._leverages / self._leverages.sum()
        for _ in range(round(_STEPS_PER_LEVERAGE * (self._leverages**2).sum())):
            moved = rng.choice(len(chances), len(self._E) + 1, replace=False, p=chances)
            direction = np.linalg.svd(self._E[:, moved])[2][-1]
            is_used = np.abs(direction) > _UNMOVED
            moved, direction = moved[is_used], direction[is_used]
            ends = np.array([-Z[:, moved], 1 - Z[:, moved]]) / direction
            first, last = ends.min(axis=0).max(axis=1), ends.max(axis=0).min(axis=1)
            Z[:, moved] += (first + (last - first) * rng.random(n))[:, None] * direction
        return Z[:, : self._A.shape[1]].clip(0, 1)

    @functools.cached_property
    def _leverages(self) -> np.ndarray:
        """Each variable's share in the variance of the rules' sums. They add up to the number of rules."""
        deviations = 1 / np.hypot(self._centre @ self._E, math.sqrt(12))  # exact with no tilt, and with a steep one
        basis = np.linalg.qr((self._E * deviations).T)[0]
        return (basis**2).sum(axis=1) + _UNMOVED

    def _on_rules(self, quantiles: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        limits = np.tile(self._e, (len(quantiles), 1))
        tolerance, is_equality = _SOLVED * _magnitudes(self._E, self._e), np.ones(len(self._e), dtype=bool)
        return _Dual(self._E, limits, is_equality, tolerance, _exponential, quantiles).solved(start)


def _clipped(Z: np.ndarray, tilts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    moved = Z - tilts
    return moved.clip(0, 1), np.where((moved >= 0) & (moved <= 1), 1, _SLOPE_AT_BOUND)


def _exponential(quantiles: np.ndarray, tilts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Under the density exp(-tilt * z) from 0 to 1. A negative tilt is a positive one seen from the other end."""
    is_mirrored, rates = tilts < 0, np.maximum(np.abs(tilts), _LEAST_TILT)
    shares = np.where(is_mirrored, 1 - quantiles, quantiles)
    decay = np.expm1(-rates)
    Z = -np.log1p(shares * decay) / rates
    slopes = (Z - shares * (1 + decay) / (1 + shares * decay)) / rates
    return np.where(is_mirrored, 1 - Z, Z), np.where(rates < _SLIGHT_TILT, shares * (1 - shares) / 2, slopes)


@dataclass
class _Dual:
    """
    Finds, for each row of `given`, the multipliers at which its coordinates meet its `limits`.

    This is Newton's method on the concave dual, whose gradient is the excess over the limits. An inequality's
    multiplier is kept from going negative (Bertsekas 1982). Where there is no solution, the result breaks the rules.
    """

    A: np.ndarray
    limits: np.ndarray
    is_equality: np.ndarray
    tolerance: np.ndarray
    response: Response
    given: np.ndarray

    def solved(self, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates and the multipliers."""
        self._multipliers = np.zeros(self.limits.shape) + start
        self._Z, self._slopes, self._excess, self._miss = self._at(np.arange(len(self.given)), self._multipliers)
        self._least_miss = self._miss.copy()
        for _ in range(_NEWTON_STEPS):
            rows = np.flatnonzero(self._miss > 1)
            if not len(rows):
                break
            curvatures = np.stack([self._slopes[rows] @ (self.A * rule).T for rule in self.A], axis=1)
            steps = _newton_steps(curvatures, self._excess[rows], self._multipliers[rows], self.is_equality)
            self._advance(rows, steps)
        return self._Z, self._multipliers

    def _at(self, rows: np.ndarray, multipliers: np.ndarray) -> tuple[np.ndarray, ...]:
        """The coordinates, their slopes, the excess, and the worst miss in units of the tolerance."""
        Z, slopes = self.response(self.given[rows], multipliers @ self.A)
        excess = Z @ self.A.T - self.limits[rows]
        misses = np.where(self.is_equality | (multipliers > 0), np.abs(excess), excess)
        return Z, slopes, excess, (misses / self.tolerance).max(axis=1)

    def _advance(self, rows: np.ndarray, steps: np.ndarray) -> None:
        """Take each step whole, or else bisect it for a place where the dual still rises, but half as steeply."""
        starts, first_rise = self._multipliers[rows], (self._excess[rows] * steps).sum(axis=1)
        sizes = (np.abs(steps) / (1 + np.abs(starts))).max(axis=1)
        short, long, lengths = np.zeros(len(rows)), np.ones(len(rows)), np.ones(len(rows))
        searching = np.arange(len(rows))
        for _ in range(_BISECTIONS):
            own, length = rows[searching], lengths[searching]
            tried = starts[searching] + steps[searching] * length[:, None]
            tried[~self.is_equality & (tried < _SOLVED * starts[searching])] = 0
            Z, slopes, excess, miss = self._at(own, tried)
            rise = (excess * steps[searching]).sum(axis=1)

            # A step that passes the top is taken only if it is modest, and comes much nearer than any before.
            is_nearer = (miss < np.maximum(self._least_miss[own] / 2, 1)) & (length * sizes[searching] < 1)
            is_taken = is_nearer | (rise >= 0)
            kept = (self._multipliers, self._Z, self._slopes, self._excess, self._miss)
            for old, new in zip(kept, (tried, Z, slopes, excess, miss), strict=True):
                old[own[is_taken]] = new[is_taken]
            self._least_miss = np.minimum(self._least_miss, self._miss)

            short[searching[is_taken]], long[searching[~is_taken]] = length[is_taken], length[~is_taken]
            lengths = (short + long) / 2
            is_far_enough = is_nearer | (length == 1) | (rise <= first_rise[searching] / 2)
            if not len(searching := searching[~(is_taken & is_far_enough)]):
                break


def _newton_steps(
    curvatures: np.ndarray, excess: np.ndarray, multipliers: np.ndarray, is_equality: np.ndarray
) -> np.ndarray:
    """They end where the first multiplier of an inequality comes to zero."""
    identity = np.eye(len(is_equality))
    diagonal = np.diagonal(curvatures, axis1=1, axis2=2)
    curvatures = curvatures + identity * _RIDGE * np.where(diagonal > 0, diagonal, 1)[:, None]
    is_idle = ~is_equality & (multipliers == 0)
    moves = ~is_idle | (excess > 0)
    while True:
        matrices = np.where(moves[:, None] & moves[:, :, None], curvatures, identity)
        steps = np.linalg.solve(matrices, (excess * moves)[:, :, None])[:, :, 0]
        is_blocked = is_idle & moves & (steps < 0)
        if not is_blocked.any():
            break
        moves &= ~is_blocked
    is_falling = ~is_equality & (steps < 0)
    reach = np.divide(multipliers, -steps, out=np.ones(steps.shape), where=is_falling)
    return steps * reach.min(axis=1, keepdims=True).clip(max=1)


def _magnitudes(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.abs(A).sum(axis=1) + np.abs(b)
