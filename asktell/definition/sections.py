"""
The part of the unit cube that a few linear rules on many variables leave, at a cost that is linear in the variables.

A has a row for each of the m rules and a column for each of the n variables. Given a multiplier for each rule, every
coordinate follows from its own *tilt*, `multipliers @ A`, and falls as that rises. So only m numbers are solved for.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from .polytope import System

# With fewer variables or more rules than these, the general method is as quick.
_LEAST_VARIABLES, _VARIABLES_PER_RULE, _MOST_RULES = 17, 4, 32
_SOLVED = 2e-15  # as a share of the largest that a rule's terms can add up to
_NEWTON_STEPS, _HALVINGS = 100, 60
_RIDGE = 1e-12  # keeps Newton's equations regular where rules repeat each other, or all their variables are at bounds
_DEPENDENT = 1e-9  # what is left of a row of unit length that the others imply
_LEAST_TILT, _SLIGHT_TILT = 1e-100, 1e-5  # the first stands for zero; under the second, a slope is that at zero
# A trial run of so many samples shows how many draws bring each within this total variation distance of uniform.
_TRIAL_SAMPLES, _UNEVENNESS, _MOST_DRAWS = 32, 0.01, 64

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

        middle, self._centre = self._on_rules(np.full((1, lifted.shape[1]), 0.5), np.zeros(len(independent)))[:2]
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
        start = np.zeros(limits.shape)
        Z[:, free] = _solved(self._A[:, free], limits, self._is_equality, tolerance, _clipped, Z[:, free], start)[0]
        return Z

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """An independence sampler (Tierney 1994) on `_drawn`. Where every rule has many variables, one draw does."""
        Z, log_weights = self._drawn(n, rng)
        for _ in range(self._draws - 1):
            others, their_weights = self._drawn(n, rng)
            is_taken = log_weights - their_weights < rng.exponential(size=n)
            Z[is_taken], log_weights[is_taken] = others[is_taken], their_weights[is_taken]
        return Z[:, : self._A.shape[1]]

    def _drawn(self, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """
        Independent exponential variables, given that they meet the rules, are uniform on them. So their quantiles are
        drawn, and the rates solved for. The weights make up for that (Lindqvist and Taraldsen 2005).
        """
        Z, multipliers, slopes = self._on_rules(rng.random((n, self._E.shape[1])), self._centre)
        variances = 1 / (12 + (multipliers @ self._E) ** 2)  # roughly; any other would only make the weights uneven
        spread, jacobian = (np.linalg.slogdet(_gram(self._E, each))[1] for each in (variances, slopes))
        return Z, spread / 2 - jacobian

    @functools.cached_property
    def _draws(self) -> int:
        log_weights = self._drawn(_TRIAL_SAMPLES, np.random.default_rng(0))[1]
        rejected = 1 - np.exp(log_weights - log_weights.max()).mean()
        if not rejected > _UNEVENNESS:
            return 1
        return min(math.ceil(math.log(_UNEVENNESS) / math.log(rejected)), _MOST_DRAWS)

    def _on_rules(self, quantiles: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        limits = np.tile(self._e, (len(quantiles), 1))
        tolerance, is_equality = _SOLVED * _magnitudes(self._E, self._e), np.ones(len(self._e), dtype=bool)
        return _solved(self._E, limits, is_equality, tolerance, _exponential, quantiles, start + 0 * limits)


def _clipped(Z: np.ndarray, tilts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    moved = Z - tilts
    return moved.clip(0, 1), ((moved >= 0) & (moved <= 1)).astype(float)


def _exponential(quantiles: np.ndarray, tilts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Under the density exp(-tilt * z) from 0 to 1. A negative tilt is a positive one seen from the other end."""
    is_mirrored, rates = tilts < 0, np.maximum(np.abs(tilts), _LEAST_TILT)
    shares = np.where(is_mirrored, 1 - quantiles, quantiles)
    decay = np.expm1(-rates)
    Z = -np.log1p(shares * decay) / rates
    slopes = (Z - shares * (1 + decay) / (1 + shares * decay)) / rates
    return np.where(is_mirrored, 1 - Z, Z), np.where(rates < _SLIGHT_TILT, shares * (1 - shares) / 2, slopes)


def _solved(
    A: np.ndarray,
    limits: np.ndarray,
    is_equality: np.ndarray,
    tolerance: np.ndarray,
    response: Response,
    given: np.ndarray,
    multipliers: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """
    For each row of `given`: the coordinates that meet its `limits`, the multipliers, and the slopes there.

    This is Newton's method on the concave dual, whose gradient is the excess over the limits. An inequality's
    multiplier is kept from going negative (Bertsekas 1982). Where there is no solution, the result breaks the rules.
    """

    def misses(excess: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        return (np.where(is_equality | (multipliers > 0), np.abs(excess), excess) / tolerance).max(axis=1)

    Z, slopes = response(given, multipliers @ A)
    excess = Z @ A.T - limits
    least_miss = misses(excess, multipliers)
    for _ in range(_NEWTON_STEPS):
        rows = np.flatnonzero(misses(excess, multipliers) > 1)
        if not len(rows):
            break
        steps = _newton_steps(_gram(A, slopes[rows]), excess[rows], multipliers[rows], is_equality)
        for _ in range(_HALVINGS):
            tried = multipliers[rows] + steps
            tried[~is_equality & (tried < _SOLVED * multipliers[rows])] = 0
            new_Z, new_slopes = response(given[rows], tried @ A)
            new_excess = new_Z @ A.T - limits[rows]
            miss = misses(new_excess, tried)
            # A step that passes the top of the dual is taken only if it comes much nearer than any before.
            is_taken = ((new_excess * steps).sum(axis=1) >= 0) | (miss < least_miss[rows] / 2)
            taken = rows[is_taken]
            Z[taken], slopes[taken] = new_Z[is_taken], new_slopes[is_taken]
            multipliers[taken], excess[taken] = tried[is_taken], new_excess[is_taken]
            least_miss[taken] = np.minimum(least_miss[taken], miss[is_taken])
            rows, steps = rows[~is_taken], steps[~is_taken] / 2
            if not len(rows):
                break
    return Z, multipliers, slopes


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


def _gram(A: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(rows, m, m): `A @ diag(row) @ A.T` for each row of weights."""
    return np.stack([weights @ (A * rule).T for rule in A], axis=1)


def _magnitudes(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.abs(A).sum(axis=1) + np.abs(b)
