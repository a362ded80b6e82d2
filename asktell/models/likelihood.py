"""Fitting the kernel's parameters by their posterior probability (Rasmussen and Williams 2006, section 5.4.1)."""

import numpy as np

from . import kernel
from .kernel import Covariance, Features, Pairs
from .tuning import KERNEL

# The loss where the kernel matrix cannot be factorised: far above any real one, so that the line search backs off.
_UNUSABLE_LOSS = 1e10
# A fit has few evaluations in all, so one line search may not use them up.
_LINE_SEARCH_STEPS = 6
# L-BFGS-B's `factr`: it stops when a step gains under 2e-4 of the loss. Predictions do not feel the rest.
_COARSE_TOLERANCE = 1e12


class Likelihood:
    """
    For fixed inputs and any outputs T, which have a column each. K = L L^T is their covariance.

    `nuggets` is a variance for each result, to which the kernel's own noise is added. That is expected to be next to
    nothing, unless its logarithm is given as `log_noise`.
    """

    def __init__(self, features: Features, nuggets: np.ndarray | float = 0.0, log_noise: float | None = None) -> None:
        self.features, self.nuggets, self._pairs = features, nuggets, Pairs(features, features)
        d = features.dimension
        self._prior_means = kernel.usual_parameters(d)
        self._prior_deviations = np.repeat([KERNEL.length_deviation, KERNEL.weight_deviation], [d, len(kernel.TERMS)])
        if log_noise is None:
            self._prior_deviations[kernel.NOISE] *= 2  # ruggedness may look like noise of any size
        else:
            self._prior_means[kernel.NOISE] = log_noise

    def fit(self, start: np.ndarray, T: np.ndarray, evaluations: int) -> tuple[np.ndarray, float]:
        """The best parameters that about so many `evaluations` of the loss find, and their loss."""
        from scipy.optimize import fmin_l_bfgs_b

        bounds = [KERNEL.log_length_bounds] * self.features.dimension + [KERNEL.log_weight_bounds] * len(kernel.TERMS)
        parameters, loss, _ = fmin_l_bfgs_b(
            self.loss,
            start,
            args=(T,),
            bounds=bounds,
            maxfun=evaluations,
            maxls=_LINE_SEARCH_STEPS,
            factr=_COARSE_TOLERANCE,
        )
        return parameters, loss

    def loss(self, parameters: np.ndarray, T: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative log posterior of the parameters, less its constant, and its gradient."""
        from scipy.linalg.lapack import dpotri, dpotrs

        try:
            covariance, lower = self._factorise(parameters)
        except np.linalg.LinAlgError:
            return _UNUSABLE_LOSS, np.zeros(len(parameters))

        # Equation 5.8: -log p(t) = t^T K^-1 t / 2 + log|K| / 2
        # Several outputs count as one: their mean, since related outputs are far from independent evidence.
        T = T / np.sqrt(T.shape[1])
        alpha = dpotrs(lower, T, lower=True)[0]
        misfit = np.vdot(T, alpha) / 2
        complexity = np.log(lower.diagonal()).sum()

        # Equation 5.9: each derivative is sum(W * dK) / 2, with W = K^-1 - alpha alpha^T.
        half_inverse = dpotri(lower, lower=True, overwrite_c=True)[0]  # the lower triangle of K^-1
        W = half_inverse + half_inverse.T - alpha @ alpha.T
        W.flat[:: len(W) + 1] -= half_inverse.diagonal()
        gradient = covariance.by_parameters(W)

        # The length scales share a factor, which is as uncertain as each of them is beside it.
        d = self.features.dimension
        scores = (parameters - self._prior_means) / self._prior_deviations
        pulls = scores.copy()
        pulls[:d] -= scores[:d].sum() / (d + 1)
        return misfit + complexity + scores @ pulls / 2, gradient + pulls / self._prior_deviations

    def whitener(self, parameters: np.ndarray) -> np.ndarray:
        """L^-1, which turns the outputs into independent standard normal numbers if the model is right."""
        from scipy.linalg.lapack import dtrtri

        return np.ascontiguousarray(dtrtri(self._factorise(parameters)[1], lower=True)[0])

    def _factorise(self, parameters: np.ndarray) -> tuple[Covariance, np.ndarray]:
        from scipy.linalg.lapack import dpotrf

        covariance = Covariance(self._pairs, parameters)
        K = covariance.matrix
        K.flat[:: len(K) + 1] += covariance.weights[kernel.NOISE] + self.nuggets
        lower, failed = dpotrf(K.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the kernel matrix is not positive definite")
        return covariance, lower
