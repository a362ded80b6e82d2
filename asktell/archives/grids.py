"""The geometry of epsilon grids on objectives scaled to [0, 1]."""

import math

import numpy as np


def divisions_for(capacity: int, m: int) -> float:
    """
    Scheme 3: the N at which a grid holds `capacity` points on average.

    A linear front crosses C(N + m - 1, m - 1) boxes, and the most curved one 1 + m N^(m - 1). Their mean is
    the paper's formula for two and three objectives, and extends it to any number.
    """

    def average(n: float) -> float:
        return (math.prod((n + k) / k for k in range(1, m)) + 1 + m * n ** (m - 1)) / 2

    low, high = 1.0, max(float(capacity) ** (1 / max(m - 1, 1)), 1.0)
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if average(middle) < capacity else (low, middle)
    return high


def grid_position(Z: np.ndarray, divisions: float, shape: float) -> np.ndarray:
    """
    Z in boxes; the floor is the box index. For a `shape` p other than 1 the widths form a geometric series
    whose first half ends at 2^(-1/p), the middle of the curve f1^p + f2^p = 1 (Hernández-Díaz et al. 2007).
    Outside [0, 1] the boxes are uniform.
    """
    if abs(shape - 1) < 1e-6:
        return Z * divisions
    middle = 2 ** (-1 / shape)
    log_ratio = 2 * math.log(middle / (1 - middle))
    inside = Z.clip(0, 1)
    return divisions * (Z - inside - np.log1p(inside * math.expm1(-log_ratio)) / log_ratio)


def front_shape(Z: np.ndarray) -> float:
    """The p for which the surface sum f^p = 1 encloses the same volume as the front does."""
    from scipy.optimize import brentq

    m = Z.shape[1]
    Z = Z.clip(0, 1)
    if m == 2:
        x, y = Z[Z[:, 0].argsort()].T
        volume = float((np.diff(x) * (y[1:] + y[:-1]) / 2).sum() + x[0] * y[0])

        def error(p: float) -> float:
            return math.exp(2 * math.lgamma(1 + 1 / p) - math.lgamma(1 + 2 / p)) - volume
    else:
        # A staircase overstates the volume badly here, so put the median point on the surface instead.
        def error(p: float) -> float:
            return 1 - float(np.median((Z**p).sum(axis=1)))

    low, high = 0.1, 10.0
    return low if error(low) >= 0 else high if error(high) <= 0 else float(brentq(error, low, high))
