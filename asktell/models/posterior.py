"""
A Gaussian process given its data and parameters (Rasmussen and Williams 2006, algorithm 2.1).

    T          (n, outputs)   the standardised results; several outputs may share the kernel
    K = L L^T  (n, n)         their covariance
    whitener   (n, n)         L^-1, kept as a matrix so that predicting many rows is one product
    V          (rows, n)      the covariances of new rows with the results, times L^-T

The mean is V L^-1 T, and the variance is k(x, x) less the squared length of a row of V. Once values have been sampled,
T and all means have a leading axis of draws.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from .kernel import NOISE, Covariance, Features, Pairs, squared_lengths
from .likelihood import Likelihood

LEAST_VARIANCE = 1e-10  # which rounding could otherwise take to zero
_CACHED_PAIRS = 30_000  # a few arrays of so many numbers fit a processor's cache
_JITTER = 1e-10  # keeps the kernel matrix regular where nearly equal designs are added


@dataclass(frozen=True, eq=False)
class Posterior:
    """
    Attributes:
        noise: For an output that is said to be noisy, the variance of a typical measurement about the true value,
            which is then what is predicted. Otherwise 0.
        roughness: The variance that every prediction keeps. Ruggedness too fine to model looks like noise to a kernel.
    """

    features: Features
    parameters: np.ndarray
    whitener: np.ndarray
    whitened: np.ndarray  # L^-1 T
    noise: float
    roughness: float

    @classmethod
    def of(
        cls, likelihood: Likelihood, T: np.ndarray, parameters: np.ndarray, whitener: np.ndarray | None = None
    ) -> "Posterior":
        if whitener is None:
            whitener = likelihood.whitener(parameters)
        return cls(likelihood.features, parameters, whitener, whitener @ T, 0.0, np.exp(parameters[NOISE]))

    @functools.cached_property
    def alpha(self) -> np.ndarray:
        """K^-1 T"""
        return self.whitener.T @ self.whitened

    def pairs(self, Z: np.ndarray) -> Pairs:
        """What the other methods take. It serves every posterior that has the same `features`."""
        return Pairs(Features.of(Z, self.features.is_additive), self.features)

    def predict(self, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
        """The means as (rows, outputs), and the deviation of each row."""
        covariance = Covariance(pairs, self.parameters)
        V = covariance.matrix @ self.whitener.T
        return V @ self.whitened, np.sqrt(self._variances(covariance, V))

    def mean(self, Z: np.ndarray) -> np.ndarray:
        """The mean alone, of the first output. Its cost grows with the results, and not with their square."""
        blocks = np.array_split(Z, len(Z) * len(self.alpha) // _CACHED_PAIRS + 1)
        return np.concatenate([Covariance(self.pairs(block), self.parameters).matrix @ self.alpha for block in blocks])[
            :, 0
        ]

    def predict_nearby(self, row: Pairs, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same at tiny `offsets` from one row, to first order. It costs about as much as that row alone."""
        covariance = Covariance(row, self.parameters)
        slopes, own_slopes = covariance.slopes()
        V = covariance.matrix @ self.whitener.T
        variance_slopes = own_slopes - 2 * V[0] @ self.whitener @ slopes
        variances = np.maximum(self._variances(covariance, V) + offsets @ variance_slopes, self.roughness)
        return V @ self.whitened + offsets @ (slopes.T @ self.alpha), np.sqrt(variances)

    def errors(self) -> np.ndarray:
        """(n, outputs): the error for each result when it is predicted from all the others (equation 5.12)."""
        return self.alpha * self.error_deviations()[:, None] ** 2

    def error_deviations(self) -> np.ndarray:
        """The deviation that the process expects of each row of the `errors`."""
        return 1 / np.sqrt(squared_lengths(self.whitener.T))

    def condition(self, pairs: Pairs) -> "Posterior":
        """
        As if some designs had been measured and gave the predicted means, which only lowers the uncertainty.

        This is the "kriging believer" of Ginsbourger et al. (2010).
        """
        V, lower = self._extension(pairs, self.noise + self.roughness)
        surprises = np.zeros((*self.whitened.shape[:-2], len(V), self.whitened.shape[-1]))
        return self._extended(pairs, V, lower, surprises)

    def sample(self, pairs: Pairs, normals: np.ndarray) -> tuple[np.ndarray, "Posterior"]:
        """True values from standard `normals`, as (draws, rows, outputs), and the process that knows them."""
        V, lower = self._extension(pairs, 0.0)
        return V @ self.whitened + lower @ normals, self._extended(pairs, V, lower, normals)

    def _variances(self, covariance: Covariance, V: np.ndarray) -> np.ndarray:
        return np.maximum(covariance.variances - squared_lengths(V), 0) + self.roughness

    def _extension(self, pairs: Pairs, noise: float) -> tuple[np.ndarray, np.ndarray]:
        """The rows that L gains: V, and the factor of the covariance that the results leave among the new designs."""
        V = Covariance(pairs, self.parameters).matrix @ self.whitener.T
        covariance = Covariance(pairs.among_new, self.parameters).matrix
        return V, np.linalg.cholesky(covariance - V @ V.T + np.diag(noise + _JITTER * covariance.diagonal()))

    def _extended(self, pairs: Pairs, V: np.ndarray, lower: np.ndarray, surprises: np.ndarray) -> "Posterior":
        added, n = V.shape
        inverse = np.linalg.inv(lower)
        whitener = np.zeros((n + added, n + added))
        whitener[:n, :n] = self.whitener
        whitener[n:, :n] = -inverse @ (V @ self.whitener)
        whitener[n:, n:] = inverse
        known = np.broadcast_to(self.whitened, (*surprises.shape[:-2], *self.whitened.shape[-2:]))
        return replace(self, features=pairs.joined, whitener=whitener, whitened=np.concatenate([known, surprises], -2))
