"""
A model of all outputs around one design, from a single factorisation and with nothing fitted.

A Gaussian process of the whole space has to explain every result with one set of length scales. This one sees only
the nearest results and takes its length scale from their distances, so it stays accurate where outputs blow up,
have kinks or have many basins. It costs about a millisecond.
"""

import numpy as np
from msgspec import Struct

from ..definition.space import Space
from ..operators.distance import squared_distances
from .families import trends
from .kernel import matern, squared_lengths
from .warps import TINY, may_be_logarithmic


class LocalModelTuning(Struct, frozen=True):
    # A variable that starts at or near zero is shifted by this share of its range before its logarithm is taken.
    least_offset: float = 0.03
    # An unordered choice's own column. Two choices then lie as far apart as 0.4 of a continuous variable's range.
    choice_height: float = 0.3
    # The length scale over the median distance of the results from the centre: long, so that the model is smooth.
    length_per_distance: float = 2
    # Noise, as a share of the variance. It only keeps the matrix definite: a hundredth was clearly worse.
    nugget: float = 1e-6
    # An output is linear within this quantile of its differences from the centre's, and logarithmic beyond.
    linear_quantile: float = 0.4
    # Errors are judged on the nearest third of the results, but on at least ten.
    near_divisor: int = 3
    least_near: int = 10
    # The largest transformed prediction, beyond which its sinh means nothing.
    largest_prediction: float = 30


LOCAL_MODEL = LocalModelTuning()
_LEAST_LENGTH = 1e-9
_LEAST_VARIANCE = 1e-18


class Coordinates:
    """The unit cube, with the variables that cannot be negative perhaps on logarithmic scales from 0 to 1."""

    def __init__(self, space: Space, logarithmic: bool) -> None:
        self._space = space
        self._logs = np.flatnonzero(may_be_logarithmic(space) & logarithmic)
        width = np.maximum(space.high - space.low, TINY)
        self._offsets = np.maximum(space.low / width, LOCAL_MODEL.least_offset)[self._logs]
        self._spans = np.log1p(1 / self._offsets)
        self.ordered = np.flatnonzero(~space.unordered)
        shapes = trends(space)[0]
        self._trends = shapes / np.linalg.norm(shapes, axis=1, keepdims=True)

    def of(self, U: np.ndarray) -> np.ndarray:
        V = U.clip(0, 1)
        V[:, self._logs] = np.log1p(V[:, self._logs] / self._offsets) / self._spans
        return V

    def to_unit(self, V: np.ndarray) -> np.ndarray:
        U = V.clip(0, 1)
        U[:, self._logs] = np.expm1(U[:, self._logs] * self._spans) * self._offsets
        return U

    def inputs(self, V: np.ndarray) -> np.ndarray:
        """A model's inputs: the ordered variables, their families' trends, and a column for each unordered choice."""
        parts = [V[:, self.ordered], V @ self._trends.T]
        for column in np.flatnonzero(self._space.unordered):
            levels = int(self._space.levels[column])
            chosen = np.minimum((V[:, column] * levels).astype(int), levels - 1)
            parts.append(LOCAL_MODEL.choice_height * (chosen[:, None] == np.arange(levels)))
        return np.hstack(parts)

    def slopes(self, by_inputs: np.ndarray) -> np.ndarray:
        """Rows of derivatives by the inputs as derivatives by V, which are 0 for unordered choices."""
        n = len(self.ordered)
        slopes = by_inputs[:, n : n + len(self._trends)] @ self._trends
        slopes[:, self.ordered] += by_inputs[:, :n]
        return slopes


class LocalModel:
    """
    `offsets` are the inputs of results less those of the centre, nearest first, so the centre itself is row 0.
    `relevance` stretches each input. `Y` has a column for each output.

    An output is modelled as t = asinh((y - origin) / scale), which tames a tail of any size on either side. The
    kernel is Matern 5/2 plus a linear and a constant term.
    """

    def __init__(self, offsets: np.ndarray, relevance: np.ndarray, Y: np.ndarray, origins: np.ndarray) -> None:
        from scipy.linalg.lapack import dpotrf, dtrtri

        differences = np.abs(Y - Y[0])
        scales = np.quantile(differences, LOCAL_MODEL.linear_quantile, axis=0)
        scales = np.where(scales > 0, scales, differences.max(axis=0))
        self.scales, self.origins = np.maximum(scales, TINY), origins
        T = np.arcsinh(((Y - origins) / self.scales).clip(-1 / TINY, 1 / TINY))
        self.at_centre = T[0]

        distances = np.sqrt(squared_lengths(offsets * relevance))
        self._stretch = relevance / (LOCAL_MODEL.length_per_distance * np.median(distances) + _LEAST_LENGTH)
        self._inputs = offsets * self._stretch
        K, self._steepness = _covariance(self._inputs, self._inputs)
        K.flat[:: len(K) + 1] *= 1 + LOCAL_MODEL.nugget
        lower, failed = dpotrf(K, lower=True)
        if failed:
            raise np.linalg.LinAlgError("the kernel matrix of a local model is not positive definite")
        self._whitener = dtrtri(lower, lower=True)[0]
        self._alpha = self._whitener.T @ (self._whitener @ (T - self.at_centre))

        # Leave-one-out errors (Rasmussen and Williams 2006, equation 5.12) set each output's uncertainty.
        self._near = max(len(T) // LOCAL_MODEL.near_divisor, min(len(T), LOCAL_MODEL.least_near))
        precisions = squared_lengths(self._whitener.T[: self._near])[:, None]
        errors = self._alpha[: self._near] / precisions
        self.mean_errors = np.abs(errors).mean(axis=0)
        self._variances = (errors**2 * precisions).mean(axis=0)

    def predict(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means and deviations of t, as (outputs, rows)."""
        inputs = offsets * self._stretch
        K, _ = _covariance(inputs, self._inputs)
        unexplained = 2 + squared_lengths(inputs) - squared_lengths(K @ self._whitener.T)
        means = (K @ self._alpha + self.at_centre).T
        variances = np.maximum(self._variances[:, None] * unexplained, _LEAST_VARIANCE)
        return means.clip(-LOCAL_MODEL.largest_prediction, LOCAL_MODEL.largest_prediction), np.sqrt(variances)

    def slopes(self, outputs: np.ndarray, at_near_results: bool = False) -> np.ndarray:
        """The derivatives of t by the inputs at the centre or the near results, as (outputs, places, inputs)."""
        places = self._near if at_near_results else 1
        inputs, slopes = self._inputs, []
        for alpha in self._alpha.T[outputs]:
            pulls = self._steepness[:places] * alpha
            by_matern = pulls @ inputs - pulls.sum(axis=1)[:, None] * inputs[:places]
            slopes.append((by_matern + alpha @ inputs) * self._stretch)
        return np.array(slopes)


def _covariance(A: np.ndarray, B: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The kernel, and its Matern term's steepness."""
    values, steepness = matern(squared_distances(A, B))
    return values + A @ B.T + 1, steepness
