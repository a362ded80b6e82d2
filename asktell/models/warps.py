"""
Changes of scale that make outputs easy to model: logarithms for power laws, and winsorizing for outputs that blow up.

Inside the package, each field of a warp may be an array with an entry for each output, which is the last axis of Y.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import AsktellError, finite_rows
from .tuning import WARPS

TINY = 1e-300  # keeps a logarithm or a division finite
_LARGEST_EXPONENT = 50  # beyond e^50 a prediction means nothing, and sums of such would overflow
_LARGEST_LOGARITHM = 600  # whose exponential is still finite
_SCORE_RANGE = (-37, 1e12)  # the normal distribution function underflows below -37
_LARGEST_SQUARED_SCORE = 1400  # and its density beyond the root of this
_TAIL = 3  # e-folds over which a winsorized tail is like a logarithm, before it flattens further


@dataclass(frozen=True)
class OutputWarp:
    """
    A rising map from an output y to a standardised t, on which a model is fitted. Call it on y to get t.

    Before it is standardised, t is y itself if `side` is 0, and otherwise `side * log(side * (y - pole))`. A y
    at or beyond the pole has no logarithm, and gives a t far outside all others.

    Args:
        side: 1 shortens the upper tail, -1 the lower one, and 0 neither.
        pole: Where the logarithm is infinite: below every y if `side` is 1, and above if it is -1.
        mean: What is subtracted to standardise.
        deviation: What the rest is divided by.
        reach: With a `side` of 0, values further than this from `pole` are winsorized: pressed nearly flat, in order.

    Examples:
        >>> import numpy as np
        >>> from asktell.models import OutputWarp
        >>> y = np.array([1.0, 10.0, 100.0])
        >>> warp = OutputWarp.fitted(y, side=1)
        >>> np.diff(warp(y)).round(2).tolist(), warp.inverse(warp(y)).round().tolist()
        ([1.22, 1.22], [1.0, 10.0, 100.0])
    """

    side: Any
    pole: Any
    mean: Any = 0.0
    deviation: Any = 1.0
    reach: Any = np.inf

    @classmethod
    def fitted(cls, y: ArrayLike, side: float = 0.0, pole: float = 0.0) -> "OutputWarp":
        """
        Standardise some values.

        Args:
            y: The values.
            side: As for the class.
            pole: As for the class.

        Returns:
            The warp under which they have a mean of 0 and a standard deviation of 1.
        """
        values = finite_rows("y", y, width=1)[:, 0]
        if side not in (-1, 0, 1):
            raise AsktellError(f"side must be 1, -1 or 0, got {side!r}")
        if side and (side * (values - pole) <= 0).any():
            where, nearest = ("below", values.min()) if side > 0 else ("above", values.max())
            raise AsktellError(f"with side={side:g}, the pole ({pole:g}) must be {where} y, which reaches {nearest:g}")
        return standardising(cls(side, pole), values)

    def __call__(self, y: ArrayLike) -> np.ndarray:
        t = winsorized(self, np.asarray(y))
        if np.count_nonzero(self.side):
            t = np.where(self.side, self.side * np.log(np.maximum(self.side * (t - self.pole), TINY)), t)
        return (t - self.mean) / self.deviation

    def inverse(self, t: ArrayLike) -> np.ndarray:
        """
        Undo the warp. It takes a predicted mean to the median of y, and any quantile to that quantile.

        Args:
            t: Standardised values.

        Returns:
            The values in the units of y.
        """
        y = np.asarray(t) * self.deviation + self.mean
        if _is_winsorized(self):
            beyond, unit = _beyond_reach(self, y)
            logarithm = np.minimum(_TAIL * np.expm1(np.minimum(beyond / _TAIL, _LARGEST_EXPONENT)), _LARGEST_LOGARITHM)
            y = np.where(beyond > 0, self.pole + unit * np.exp(logarithm), y)
        return np.where(self.side, self.pole + self.side * np.exp(np.minimum(self.side * y, _LARGEST_EXPONENT)), y)

    def __getitem__(self, index: Any) -> "OutputWarp":
        return OutputWarp(*(field[index] for field in _fields(self)))


def _fields(warp: OutputWarp) -> tuple:
    return warp.side, warp.pole, warp.mean, warp.deviation, warp.reach


def _is_winsorized(warp: OutputWarp) -> bool:
    return bool(np.count_nonzero(warp.reach < np.inf))


def is_linear(warp: OutputWarp) -> bool:
    return not _is_winsorized(warp) and not np.count_nonzero(warp.side)


def joined(warps: Sequence[OutputWarp]) -> OutputWarp:
    """One warp for the outputs of several."""
    return OutputWarp(*np.hstack([np.vstack(np.broadcast_arrays(*_fields(warp))) for warp in warps]))


def unwarped(n_outputs: int) -> OutputWarp:
    return joined([OutputWarp(side=0, pole=0)] * n_outputs)


def standardising(warp: OutputWarp, Y: np.ndarray) -> OutputWarp:
    """The same warp, with the mean and the deviation that standardise the rows of Y."""
    T = warp(Y)
    if T.ndim == 1:
        return replace(warp, mean=float(T.mean()), deviation=float(T.std()) or 1.0)
    mean, deviation = T.mean(axis=-2).reshape(np.shape(warp.side)), T.std(axis=-2).reshape(np.shape(warp.side))
    return replace(warp, mean=mean, deviation=np.where(deviation > 0, deviation, 1.0))


def rescaled(warp: OutputWarp, factor: float, shift: float) -> OutputWarp:
    """The warp that gives `factor * y + shift` the t that y had, negated if the factor is negative."""
    sign, size = float(np.sign(factor)), abs(factor)
    if not warp.side:
        return OutputWarp(0, 0, factor * warp.mean + shift, size * warp.deviation)
    mean = sign * (warp.mean + warp.side * float(np.log(size)))
    return OutputWarp(sign * warp.side, factor * warp.pole + shift, mean, warp.deviation)


def winsorized(warp: OutputWarp, Y: np.ndarray) -> np.ndarray:
    """After a logarithm, 1e80 would still be all that a model sees. This brings it within a dozen times the reach."""
    if not _is_winsorized(warp):
        return Y
    beyond, unit = _beyond_reach(warp, Y)
    return np.where(beyond > 0, warp.pole + unit * (1 + _TAIL * np.log1p(np.log1p(beyond) / _TAIL)), Y)


def _beyond_reach(warp: OutputWarp, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By how many times the reach each value lies beyond it, and the reach with the sign of that side."""
    beyond = np.maximum(np.abs(Y - warp.pole) / warp.reach - 1, 0)
    return beyond, np.copysign(np.where(beyond > 0, warp.reach, 0), Y - warp.pole)


def log_jacobian(warp: OutputWarp, Y: np.ndarray) -> np.ndarray:
    """For each value, log(dt / dy). Its sum makes the likelihoods of differently warped data comparable."""
    logarithm = np.log1p(_beyond_reach(warp, Y)[0])
    by_winsorizing = logarithm + np.log1p(logarithm / _TAIL)
    by_logarithm = np.log(np.where(warp.side, np.abs(Y - warp.pole), 1))
    return -np.log(warp.deviation) - by_logarithm - by_winsorizing


def expected_improvement(warp: OutputWarp, levels: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """
    (levels, candidates): the expectation of max(level - y, 0), when each candidate's t is normal.

    It is of one output, which is not winsorized.
    """
    from scipy.special import ndtr

    z = ((warp(levels)[:, None] - mean) / deviation).clip(*_SCORE_RANGE)
    sigma = deviation * warp.deviation
    if not warp.side:  # y is normal: the usual formula of Jones et al. (1998)
        density = np.exp(-0.5 * np.minimum(z * z, _LARGEST_SQUARED_SCORE)) / np.sqrt(2 * np.pi)
        return sigma * (z * ndtr(z) + density)

    # side * (y - pole) is log-normal, and this is its partial expectation.
    mu = warp.side * (mean * warp.deviation + warp.mean)
    whole_mean = np.exp(np.minimum(mu + sigma**2 / 2, _LARGEST_EXPONENT))
    return (levels - warp.pole)[:, None] * ndtr(z) - warp.side * whole_mean * ndtr(z - warp.side * sigma)


def candidate_warps(Y: np.ndarray, zeros: np.ndarray, centres: np.ndarray, two_sided: np.ndarray) -> OutputWarp:
    """
    The warps worth trying, as (candidates, 1, outputs). The first changes nothing, nor does one that cannot apply.

    Args:
        Y: The results.
        zeros: Where the user's own outputs are zero: the pole that makes a power law linear.
        centres: The values that matter most, such as a limit. No pole lies between one and the results.
        two_sided: A mask of the outputs whose lower tail may be the long one. An objective's is its bad, upper one.
    """
    ordered = np.sort(Y, axis=0)
    median, zero = ordered[len(Y) // 2], np.zeros(Y.shape[1])
    rows = [(zero, zero)]

    side_of_zero = zero
    for side, values in ((1, ordered), (-1, -ordered[::-1])):  # mirrored like this, a pole lies below the values
        gap, edge = side * median - values[0], np.minimum(values[0], side * centres)
        has_ties = values[min(2, len(Y) - 1)] - values[0] <= WARPS.tie * gap
        clearance = np.where(has_ties, WARPS.pole_gaps[0], WARPS.tie**2) * gap
        side_of_zero = np.where((edge - side * zeros > clearance) & (gap > 0), side, side_of_zero)
        applies = ~has_ties & (two_sided | (side == 1))
        rows += [(side * applies, side * (edge - share * gap)) for share in WARPS.pole_gaps]
    rows.append((side_of_zero, zeros))

    sides, poles = np.array(rows).transpose(1, 0, 2)[:, :, None]
    return standardising(OutputWarp(sides, poles, np.zeros_like(poles), reach=np.full_like(poles, np.inf)), Y)
