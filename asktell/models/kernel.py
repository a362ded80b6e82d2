"""
The covariance of one standardised output (Rasmussen and Williams 2006, chapter 4).

    Z     (rows, d)   inputs, in about [-1/2, 1/2]
    a, b  (d,)        two rows of Z, scaled so that a typical one has a length of 1
    r                 their distance in length scales

    k(a, b) = matern    * Matern52(r)                   smooth local detail
            + linear    * <a, b>                        a trend
            + quadratic * <a, b>^2                      any curvature
            + bowl      * d |a|^2 |b|^2                 the same curvature in every direction
            + additive  * <waves, waves>                a sum of functions of one input each
            + 1                                         the unknown mean
            + noise, where a and b are one measurement

The terms after the first let a few results say something about places far from all of them. A parameter vector holds
logarithms: the d length scales, then the weights of the `TERMS`. Checkpoints store it.
"""

import functools

import numpy as np
from msgspec import Struct

from .tuning import KERNEL, FixedKernel

TERMS = ("matern", "linear", "quadratic", "bowl", "additive", "noise")
UNIFORM_PRECISION = 12  # one over the variance of a uniform number in a range of 1
NOISE = -1  # the position of the noise in a parameter vector

# The additive term is a cosine series in each input. Its variances fall with the cube of the frequency, which suits
# a function with a slope but perhaps with kinks.
_FREQUENCIES = np.pi * np.arange(1, KERNEL.frequencies + 1)
_AMPLITUDES = _FREQUENCIES**-1.5 / np.sqrt((_FREQUENCIES**-3.0).sum() / 2)


def parameters_of(fixed: FixedKernel, d: int) -> np.ndarray:
    log_length = np.log(fixed.length * KERNEL.length * np.sqrt(d))
    return np.concatenate([np.full(d, log_length), fixed.log_weights])


def usual_parameters(d: int) -> np.ndarray:
    """The means of their prior."""
    return parameters_of(FixedKernel(1, KERNEL.log_weights), d)


def squared_lengths(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


class Features(Struct, frozen=True, eq=False):
    """Inputs, with their cosines for the additive term. A row of those has a squared length of about 1."""

    Z: np.ndarray
    waves: np.ndarray  # (rows, frequencies * d), or no columns without that term

    @classmethod
    def of(cls, Z: np.ndarray, is_additive: bool = True) -> "Features":
        rows, d = Z.shape
        if not is_additive or d > KERNEL.most_additive:
            return cls(Z, Z[:, :0])
        waves = np.cos(_angles(Z)) * (_AMPLITUDES / np.sqrt(d))
        return cls(Z, waves.reshape(rows, d * len(_FREQUENCIES)))

    def __add__(self, other: "Features") -> "Features":
        return Features(np.concatenate([self.Z, other.Z]), np.concatenate([self.waves, other.waves]))

    @property
    def dimension(self) -> int:
        return self.Z.shape[1]

    @property
    def is_additive(self) -> bool:
        return self.waves.shape[1] > 0


def _angles(Z: np.ndarray) -> np.ndarray:
    """In single precision, whose cosine is several times faster."""
    return ((Z[..., None] + 0.5) * _FREQUENCIES).astype(np.float32)


class Pairs:
    """
    Each of some `new` rows with each `known` one.

    Attributes:
        terms: (terms, new, known): those that have no length scales, which all kernels share.
        own_terms: (terms, new): the same for each new row with itself.
    """

    def __init__(self, new: Features, known: Features) -> None:
        self.new, self.known = new, known
        d = new.dimension
        self._unit = UNIFORM_PRECISION / d
        self._products = products = (self._unit * new.Z) @ known.Z.T
        own, self._known_squares = self._unit * squared_lengths(new.Z), self._unit * squared_lengths(known.Z)
        bowl = d * own[:, None] * self._known_squares
        self.terms = np.array([products, products**2, bowl, new.waves @ known.waves.T])
        self.own_terms = np.array([own, own**2, d * own**2, squared_lengths(new.waves)])

    @functools.cached_property
    def joined(self) -> Features:
        return self.known + self.new

    @functools.cached_property
    def among_new(self) -> "Pairs":
        return Pairs(self.new, self.new)

    @functools.cached_property
    def slopes(self) -> np.ndarray:
        """(terms, known + 1, d): by the inputs of a single new row. The last row is for `own_terms`."""
        d, own = self.new.dimension, self.own_terms[0]
        # With itself, the new row stands on both sides.
        linear = self._unit * np.vstack([self.known.Z, 2 * self.new.Z])
        quadratic = 2 * np.append(self._products, own)[:, None] * linear
        bowl = d * np.append(self._known_squares, 2 * own)[:, None] * linear[-1]
        additive = np.zeros_like(linear)
        if self.new.is_additive:
            waves = np.vstack([self.known.waves, 2 * self.new.waves]).reshape(len(linear), d, -1)
            wave_slopes = np.sin(_angles(self.new.Z[0])) * (-_FREQUENCIES * _AMPLITUDES / np.sqrt(d))
            additive = (waves.transpose(1, 0, 2) @ wave_slopes[:, :, None])[:, :, 0].T
        return np.array([linear, quadratic, bowl, additive])


class Covariance:
    """
    Of some pairs, under one parameter vector. Its derivatives by parameters are for rows with themselves, and are
    those of `sum(W * matrix) / 2` for a symmetric W.

    Attributes:
        matrix: (new, known), without noise.
    """

    def __init__(self, pairs: Pairs, parameters: np.ndarray) -> None:
        self._pairs, d = pairs, pairs.new.dimension
        self._inverse_lengths, self.weights = np.exp(-parameters[:d]), np.exp(parameters[d:])
        self._A, self._B = pairs.new.Z * self._inverse_lengths, pairs.known.Z * self._inverse_lengths
        squared_gaps = (-2 * self._A) @ self._B.T
        squared_gaps += squared_lengths(self._A)[:, None]
        squared_gaps += squared_lengths(self._B)
        self._correlation, self._steepness = _matern(np.abs(squared_gaps, out=squared_gaps))

        self.matrix = self._weighted(pairs.terms)
        self.matrix += self.weights[0] * self._correlation + 1

    @property
    def variances(self) -> np.ndarray:
        """Of each new row."""
        return self._weighted(self._pairs.own_terms) + (self.weights[0] + 1)

    def slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """By the inputs of a single new row: those of its covariances, as (known, d), and those of its variance."""
        slopes = self._weighted(self._pairs.slopes)
        matern = self.weights[0] * self._steepness.T * (self._B - self._A) * self._inverse_lengths
        return slopes[:-1] + matern, slopes[-1]

    def by_parameters(self, W: np.ndarray) -> np.ndarray:
        by_log_lengths = -(self._A * self._matern_pulls(W)).sum(axis=0)
        # The derivative of a term by the logarithm of its weight is the weighted term itself.
        unscaled = self._pairs.terms.reshape(len(self._pairs.terms), -1) @ W.ravel()
        by_weights = np.array([np.vdot(W, self._correlation), *unscaled, W.trace()])
        return np.concatenate([by_log_lengths, self.weights * by_weights / 2])

    def by_stretch(self, W: np.ndarray) -> np.ndarray:
        """
        (d, d): by a matrix near 1 that the inputs are multiplied by. The length scales must all be equal.

        It leaves out the linear term, which would stretch the direction of any slope without end.
        """
        Z, (quadratic, bowl) = self._pairs.new.Z, self.weights[2:4]
        d, products, squares = Z.shape[1], self._pairs.terms[0], self._pairs.own_terms[0]
        pulls = 2 * quadratic * (W * products) @ Z + (2 * bowl * d * W @ squares)[:, None] * Z
        return self._A.T @ self._matern_pulls(W) + UNIFORM_PRECISION / d * Z.T @ pulls

    def _matern_pulls(self, W: np.ndarray) -> np.ndarray:
        """By each scaled input. The sum over pairs is expanded, so that no (n, n, d) array is made."""
        P = W * self._steepness
        return self.weights[0] * (P @ self._A - P.sum(axis=1)[:, None] * self._A)

    def _weighted(self, terms: np.ndarray) -> np.ndarray:
        return (self.weights[1:NOISE] @ terms.reshape(len(terms), -1)).reshape(terms.shape[1:])


def _matern(squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """
    Matern52 (equation 4.17) and its steepness, at squared distances, which it overwrites.

    Its derivative by an input is minus that input's gap times the steepness.
    """
    # With s = sqrt(5 squares), it is (1 + s + 5 squares / 3) exp(-s).
    s = 5 * squares
    np.sqrt(s, out=s)
    decay = np.negative(s)
    np.exp(decay, out=decay)
    first_terms = np.multiply(np.add(s, 1, out=s), decay, out=s)
    values = np.multiply(squares, 5 / 3, out=squares)
    values *= decay
    values += first_terms
    return values, np.multiply(first_terms, 5 / 3, out=first_terms)
