"""
The covariance of one standardised output over inputs in about [0, 1]^d (Rasmussen and Williams 2006, chapter 4).

    k(a, b) = matern    * Matern52(r)     smooth local detail; r is the distance in length scales
            + linear    * <a, b>          a trend
            + quadratic * <a, b>^2        a bowl or saddle
            + additive  * <waves(a), waves(b)>    a sum of functions of one input each
            + 1                           the unknown mean
            + noise, where a and b are one measurement

The last three weighted terms let a few results say something about places far from all of them. A parameter vector
holds logarithms: the d length scales, then the five weights in the order of `WEIGHTS`. Checkpoints store it.
"""

import numpy as np
from msgspec import Struct


class LogPrior(Struct, frozen=True):
    """A normal prior on the logarithm of a parameter, and the bounds within which that logarithm is fitted."""

    mean: float
    deviation: float
    low: float
    high: float


# The weights are variances of an output whose own variance is 1. The priors are wide, and lean towards the Matern
# and linear terms. The lower bounds let a term vanish, and the upper ones keep the kernel matrix well conditioned.
WEIGHTS = {
    "matern": LogPrior(mean=-1.0, deviation=3.0, low=-14.0, high=5.0),
    "linear": LogPrior(mean=-1.5, deviation=3.0, low=-12.0, high=5.0),
    "quadratic": LogPrior(mean=-3.0, deviation=3.0, low=-14.0, high=4.0),
    "additive": LogPrior(mean=-3.0, deviation=3.0, low=-14.0, high=3.0),
    "noise": LogPrior(mean=-11.0, deviation=6.0, low=-18.0, high=0.5),  # most simulators are deterministic
}
N_WEIGHTS = len(WEIGHTS)
NOISE = -1  # the position of the noise in a parameter vector

# Distances in the cube grow with sqrt(d), so the typical length scale is this times sqrt(d) (Hvarfner et al. 2024).
LENGTH_PER_ROOT_DIMENSION = 0.25
LENGTH_DEVIATION = 1.2  # of the logarithm: a factor of ten either way is two deviations
LENGTH_BOUNDS = (-5.0, 6.0)  # of the logarithm: from a 150th of the range to so long that the input has no effect

# The additive term is a cosine series in each input. Eight terms resolve four full waves along the range. Their
# variances fall with the cube of the frequency, which suits a function with a slope but perhaps with kinks.
_FREQUENCIES = np.arange(1, 9)
_AMPLITUDES = _FREQUENCIES**-1.5 / np.sqrt((_FREQUENCIES**-3.0).sum() / 2)
_UNIFORM_PRECISION = 12  # one over the variance of a uniform number in [0, 1]


class Features(Struct, frozen=True):
    """Inputs as each term of the kernel reads them. A row of `linear` or `waves` has a squared length of about 1."""

    centred: np.ndarray  # (rows, d)
    linear: np.ndarray  # (rows, d)
    waves: np.ndarray  # (rows, 8 d)

    @classmethod
    def of(cls, Z: np.ndarray) -> "Features":
        rows, d = Z.shape
        centred = Z - 0.5
        angles = (Z[:, :, None] * (np.pi * _FREQUENCIES)).astype(np.float32)  # whose cosine is several times faster
        waves = np.cos(angles) * (_AMPLITUDES / np.sqrt(d))
        return cls(centred, centred * np.sqrt(_UNIFORM_PRECISION / d), waves.reshape(rows, d * len(_FREQUENCIES)))

    def __add__(self, other: "Features") -> "Features":
        return Features(
            np.concatenate([self.centred, other.centred]),
            np.concatenate([self.linear, other.linear]),
            np.concatenate([self.waves, other.waves]),
        )

    @property
    def dimension(self) -> int:
        return self.centred.shape[1]


def prior(d: int) -> tuple[np.ndarray, np.ndarray]:
    """The means and deviations of the normal prior on a parameter vector."""
    typical_length = LENGTH_PER_ROOT_DIMENSION * np.sqrt(d)
    means = [np.log(typical_length)] * d + [weight.mean for weight in WEIGHTS.values()]
    deviations = [LENGTH_DEVIATION] * d + [weight.deviation for weight in WEIGHTS.values()]
    return np.array(means), np.array(deviations)


def bounds(d: int) -> list[tuple[float, float]]:
    return [LENGTH_BOUNDS] * d + [(weight.low, weight.high) for weight in WEIGHTS.values()]


def unpacked(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One over each length scale, and the weights."""
    return np.exp(-parameters[:-N_WEIGHTS]), np.exp(parameters[-N_WEIGHTS:])


def matern_distances(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """
    s = sqrt(5) r between rows that are in units of length scales, as (len(A), len(B)).

    Matern52 is (1 + s + s^2 / 3) exp(-s) (Rasmussen and Williams, equation 4.17).
    """
    squares = (-10 * A) @ B.T
    squares += 5 * squared_lengths(A)[:, None]
    squares += 5 * squared_lengths(B)
    return np.sqrt(np.abs(squares, out=squares), out=squares)


def squared_lengths(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def covariance(a: Features, b: Features, inverse_lengths: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(rows of a, rows of b), without noise."""
    matern, linear, quadratic, additive, _ = weights
    s = matern_distances(a.centred * inverse_lengths, b.centred * inverse_lengths)
    K = ((s * (matern / 3) + matern) * s + matern) * np.exp(-s)
    products = a.linear @ b.linear.T
    polynomial = (quadratic * products + linear) * products
    K += polynomial + (additive * a.waves) @ b.waves.T + 1
    return K


def variance(a: Features, weights: np.ndarray) -> np.ndarray:
    """The diagonal of `covariance(a, a)`."""
    matern, linear, quadratic, additive, _ = weights
    products = squared_lengths(a.linear)
    polynomial = (quadratic * products + linear) * products
    return matern + 1 + polynomial + additive * squared_lengths(a.waves)


def slopes(
    a: Features, b: Features, coefficients: np.ndarray, inverse_lengths: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The derivatives of `coefficients @ covariance(b, a)` by the inputs of the single row `a`, as (sums, d)."""
    matern, linear, quadratic, additive, _ = weights
    d = a.dimension
    gaps = (a.centred - b.centred) * inverse_lengths
    s = np.sqrt(5 * squared_lengths(gaps))
    by_matern = (coefficients * (-5 / 3 * matern * (1 + s) * np.exp(-s))) @ gaps * inverse_lengths

    polynomial_slopes = linear + 2 * quadratic * (b.linear @ a.linear[0])
    by_polynomial = (coefficients * polynomial_slopes) @ b.linear * np.sqrt(_UNIFORM_PRECISION / d)

    frequencies = np.pi * _FREQUENCIES
    angles = ((a.centred.T + 0.5) * frequencies).astype(np.float32)
    wave_slopes = np.sin(angles) * (-additive * frequencies * _AMPLITUDES / np.sqrt(d))
    by_waves = np.einsum("sif,if->si", (coefficients @ b.waves).reshape(-1, d, len(frequencies)), wave_slopes)
    return by_matern + by_polynomial + by_waves
