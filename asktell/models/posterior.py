"""A Gaussian process given its data and parameters (Rasmussen and Williams 2006, algorithm 2.1)."""

import numpy as np

from . import kernel
from .kernel import Features
from .likelihood import Likelihood


class Posterior:
    """
    With K = L L^T and v = L^-1 k(data, x), the mean at x is v . L^-1 y, and the variance is k(x, x) - v . v.

    L^-1 is kept as a matrix, so that predicting many rows is one matrix product. `y` is one output, or has a
    column for each of several that share the kernel; means then have a row for each.
    """

    def __init__(self, likelihood: Likelihood, y: np.ndarray, parameters: np.ndarray) -> None:
        self.y, self._features = y, likelihood.features
        self._inverse_lengths, self._weights = kernel.unpacked(parameters)
        self._whitener = likelihood.whitener(parameters)
        self._whitened = self._whitener @ y

    def predict(self, features: Features) -> tuple[np.ndarray, np.ndarray]:
        """The mean and deviation of a new measurement. Noise counts: ruggedness too fine to model looks like it."""
        v, variance = self._project(features)
        return (v @ self._whitened).T, np.sqrt(variance)

    def predict_nearby(self, row: Features, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same at tiny `offsets` from one row, to first order. It costs about as much as that row alone."""
        v, variance = self._project(row)
        # The variance is k(x, x) - v . v. Both terms are sums over the kernel, and k(x, x) has x on both sides.
        parameters = self._inverse_lengths, self._weights
        coefficients = np.vstack([self._whitened.T, v]) @ self._whitener
        slopes = kernel.slopes(row, self._features, coefficients, *parameters)
        variance_slopes = 2 * (kernel.slopes(row, row, np.ones((1, 1)), *parameters)[0] - slopes[-1])
        variances = np.maximum(variance + offsets @ variance_slopes, self._weights[kernel.NOISE])
        changes = (offsets @ slopes[:-1].T).reshape(len(offsets), *self._whitened.shape[1:])
        return (v @ self._whitened + changes).T, np.sqrt(variances)

    def errors(self) -> np.ndarray:
        """The error for each result when it is predicted from all the others (equation 5.12)."""
        return (self._whitener.T @ self._whitened) / kernel.squared_lengths(self._whitener.T)

    def own_scales(self) -> np.ndarray:
        """For each of several outputs that share the kernel, the factor on the deviation that suits it best."""
        return np.sqrt((self._whitened**2).mean(axis=0))

    def log_odds_against_noise(self) -> float:
        """The log of how much likelier the data is under this process than as independent standard normal noise."""
        log_determinant = np.log(self._whitener.diagonal()).sum()
        return float(log_determinant + (len(self._whitened) - self._whitened @ self._whitened) / 2)

    def condition_on_pending(self, row: Features) -> None:
        """
        Take it that one design has been measured and gave the predicted mean, which only lowers the uncertainty.

        This is the "kriging believer" of Ginsbourger et al. (2010). L^-1 gains a row, at a cost of n^2.
        """
        v, variance = self._project(row)
        n = len(self._whitened)
        whitener = np.zeros((n + 1, n + 1))
        whitener[:n, :n] = self._whitener
        whitener[n] = np.append(-v[0] @ self._whitener, 1) / np.sqrt(variance[0])
        self._features += row
        self._whitener = whitener
        self._whitened = np.concatenate([self._whitened, 0 * self._whitened[:1]])  # a result at the mean is no surprise

    def _project(self, new: Features) -> tuple[np.ndarray, np.ndarray]:
        """v as (new rows, data rows), and the variance of a measurement at each new row."""
        v = kernel.covariance(new, self._features, self._inverse_lengths, self._weights) @ self._whitener.T
        unexplained = kernel.variance(new, self._weights) - kernel.squared_lengths(v)
        return v, np.maximum(unexplained, 0) + self._weights[kernel.NOISE]
