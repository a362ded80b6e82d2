"""
An exact Gaussian process for one standardised output (Rasmussen and Williams 2006, chapters 2 and 5).

The kernel is a sum: Matern 5/2 with a length scale for each input, a linear, a quadratic and an additive
term, a constant and noise. Its parameters are logarithms: the length scales, then the five weights.
"""

from dataclasses import dataclass

import numpy as np

WEIGHTS = 5
_WAVES = np.arange(1, 9)
_WAVE_SIZES = _WAVES**-1.5 / np.sqrt((_WAVES**-3.0).sum() / 2)
_WEIGHT_PRIOR = np.array([[-1.0, -1.5, -3.0, -3.0, -11.0], [3.0, 3.0, 3.0, 3.0, 6.0]])  # means, deviations
_WEIGHT_BOUNDS = [(-14.0, 5.0), (-12.0, 5.0), (-14.0, 4.0), (-14.0, 3.0), (-18.0, 0.5)]
_LENGTH = 0.25
_LENGTH_DEVIATION = 1.2


@dataclass(frozen=True)
class Inputs:
    """Rows in about [0, 1]^d, with the features of the linear and additive terms, of unit variance in all."""

    Z: np.ndarray
    linear: np.ndarray
    waves: np.ndarray

    @classmethod
    def of(cls, Z: np.ndarray) -> "Inputs":
        d = Z.shape[1]
        angles = (Z[:, :, None] * (np.pi * _WAVES)).astype(np.float32)
        waves = np.cos(angles) * (_WAVE_SIZES / np.sqrt(d))
        return cls(Z - 0.5, (Z - 0.5) * np.sqrt(12 / d), waves.reshape(len(Z), d * len(_WAVES)))

    def __add__(self, other: "Inputs") -> "Inputs":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Inputs(*map(np.concatenate, pairs))


def prior(d: int) -> np.ndarray:
    """The means and deviations of the normal prior on the parameters. Length scales grow with sqrt(d)."""
    lengths = np.tile([[np.log(_LENGTH * np.sqrt(d))], [_LENGTH_DEVIATION]], d)
    return np.hstack([lengths, _WEIGHT_PRIOR])


def _scaled_distances(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """sqrt(5) r"""
    squares = (-10 * A) @ B.T
    squares += 5 * np.einsum("ij,ij->i", A, A)[:, None]
    squares += 5 * np.einsum("ij,ij->i", B, B)
    return np.sqrt(np.abs(squares, out=squares), out=squares)


class Evidence:
    """The marginal likelihood of parameters on fixed inputs, and the search for its maximum."""

    def __init__(self, inputs: Inputs) -> None:
        self._Z, self._prior = inputs.Z, prior(inputs.Z.shape[1])
        linear = inputs.linear @ inputs.linear.T
        self._terms = np.array([linear, linear**2, inputs.waves @ inputs.waves.T]).reshape(3, -1)

    def _factor(self, parameters: np.ndarray) -> tuple[np.ndarray, ...]:
        from scipy.linalg.lapack import dpotrf

        weights, n = np.exp(parameters[-WEIGHTS:]), len(self._Z)
        scaled = self._Z * np.exp(-parameters[:-WEIGHTS])
        r = _scaled_distances(scaled, scaled)
        r.flat[:: n + 1] = 0
        decay = weights[0] * np.exp(-r)
        slope = (1 + r) * decay
        matern = slope + r * r * decay / 3
        K = matern + (weights[1:4] @ self._terms).reshape(n, n) + 1
        K.flat[:: n + 1] += weights[4]
        lower, failed = dpotrf(K.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the kernel matrix is not positive definite")
        return lower, weights, scaled, matern, slope

    def whitener(self, parameters: np.ndarray) -> np.ndarray:
        """The inverse of the kernel matrix's Cholesky factor."""
        from scipy.linalg.lapack import dtrtri

        return np.ascontiguousarray(dtrtri(self._factor(parameters)[0], lower=True)[0])

    def loss(self, parameters: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative log posterior, less its constant, and its gradient."""
        from scipy.linalg.lapack import dpotri, dpotrs

        try:
            lower, weights, scaled, matern, slope = self._factor(parameters)
        except np.linalg.LinAlgError:
            return 1e10, np.zeros(len(parameters))
        alpha = dpotrs(lower, y, lower=True)[0]
        value = 0.5 * y @ alpha + np.log(lower.diagonal()).sum()
        inverse = dpotri(lower, lower=True, overwrite_c=True)[0]
        W = inverse + inverse.T - alpha[:, None] * alpha
        W.flat[:: len(y) + 1] -= inverse.diagonal()
        slope *= W
        lengths = (slope.sum(axis=1) @ scaled**2 - (scaled * (slope @ scaled)).sum(axis=0)) * (5 / 3)
        terms = weights[1:4] * (self._terms @ W.ravel())
        gradient = np.concatenate([lengths, np.array([np.vdot(W, matern), *terms, weights[4] * W.trace()]) / 2])
        surprise = (parameters - self._prior[0]) / self._prior[1]
        return value + 0.5 * surprise @ surprise, gradient + surprise / self._prior[1]

    def fit(self, start: np.ndarray, y: np.ndarray, steps: int) -> tuple[np.ndarray, float]:
        from scipy.optimize import fmin_l_bfgs_b

        bounds = [(-5.0, 6.0)] * (len(start) - WEIGHTS) + _WEIGHT_BOUNDS
        return fmin_l_bfgs_b(self.loss, start, args=(y,), bounds=bounds, maxfun=steps, maxls=6, factr=1e12)[:2]


class GaussianProcess:
    def __init__(self, inputs: Inputs, y: np.ndarray, parameters: np.ndarray, whitener: np.ndarray) -> None:
        self._inputs, self._whitener, self._whitened = inputs, whitener, whitener @ y
        self._scales, self._weights = np.exp(-parameters[:-WEIGHTS]), np.exp(parameters[-WEIGHTS:])

    def predict(self, inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
        """The mean and deviation of a new measurement. Noise counts: ruggedness too fine to model looks like it."""
        projected, variance = self._project(inputs)
        return projected @ self._whitened, np.sqrt(variance)

    def lead_over_noise(self) -> float:
        """The log of how much likelier the data is under this process than as independent noise."""
        return float(
            np.log(self._whitener.diagonal()).sum() + (len(self._whitened) - self._whitened @ self._whitened) / 2
        )

    def expect(self, row: Inputs) -> None:
        """Take it that one design has been measured and gave the predicted mean: only uncertainty changes."""
        projected, variance = self._project(row)
        n = len(self._whitened)
        whitener = np.zeros((n + 1, n + 1))
        whitener[:n, :n] = self._whitener
        whitener[n] = np.append(-projected[0] @ self._whitener, 1) / np.sqrt(variance[0])
        self._inputs, self._whitener, self._whitened = (self._inputs + row, whitener, np.append(self._whitened, 0))

    def _project(self, new: Inputs) -> tuple[np.ndarray, np.ndarray]:
        old, (matern, linear, quadratic, additive, noise) = self._inputs, self._weights
        r = _scaled_distances(new.Z * self._scales, old.Z * self._scales)
        K = ((r * (matern / 3) + matern) * r + matern) * np.exp(-r)
        products = new.linear @ old.linear.T
        K += (quadratic * products + linear) * products + (additive * new.waves) @ old.waves.T + 1
        projected = K @ self._whitener.T
        own, waves = (np.einsum("ij,ij->i", part, part) for part in (new.linear, new.waves))
        variance = matern + 1 + (quadratic * own + linear) * own + additive * waves
        return projected, np.maximum(variance - np.einsum("ij,ij->i", projected, projected), 0) + noise
