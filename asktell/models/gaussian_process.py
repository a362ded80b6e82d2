"""The default optimizer's Gaussian process, on plain arrays."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import AsktellError, finite_rows
from ..operators.distance import spans
from ..threads import single_thread
from . import kernel
from .kernel import Features
from .likelihood import Likelihood
from .posterior import Posterior
from .warps import OutputWarp

FIT_EVALUATIONS = 100  # of the loss; this fit starts from the prior and is made once, so it may run to its end
MOST_ROWS = 5000  # time grows with the cube of the rows, and memory with the square: about 2 GB here


class GaussianProcess:
    """
    An exact Gaussian process for one output, fitted when it is made.

    The kernel is a sum of Matern 5/2, linear, quadratic and additive terms and noise. Inputs and output are scaled
    by the data, so their units do not matter. For an output that spans orders of magnitude, fit `OutputWarp` first.

    Args:
        X: The inputs, a row for each result; at most 5,000 rows.
        y: The output of each row.

    Examples:
        >>> import numpy as np
        >>> from asktell.models import GaussianProcess
        >>> X = np.linspace(0, 6, 15)[:, None]
        >>> mean, deviation = GaussianProcess(X, np.sin(X[:, 0])).predict([[1.5]])
        >>> round(float(mean[0]), 2)
        1.0
    """

    def __init__(self, X: ArrayLike, y: ArrayLike) -> None:
        outputs = finite_rows("y", y, width=1)[:, 0]
        if not 2 <= len(outputs) <= MOST_ROWS:
            raise AsktellError(f"a Gaussian process takes 2 to {MOST_ROWS:,} results, got {len(outputs):,}")
        inputs = finite_rows("X", X, rows=len(outputs))
        if not inputs.shape[1]:
            raise AsktellError("X must have at least one column")
        self._low, self._span = inputs.min(axis=0), spans(inputs)
        self._warp = OutputWarp.fitted(outputs)
        standardised = self._warp(outputs)[:, None]
        with single_thread():
            likelihood = Likelihood(Features.of(self._scaled(inputs)))
            start = kernel.usual_parameters(inputs.shape[1])
            parameters, _ = likelihood.fit(start, standardised, FIT_EVALUATIONS)
            self._posterior = Posterior.of(likelihood, standardised, parameters)

    def predict(self, X: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """
        Predict a new measurement at each row.

        Args:
            X: The inputs, a row each.

        Returns:
            The means and the standard deviations, noise included, in the units of `y`.
        """
        with single_thread():
            Z = self._scaled(finite_rows("X", X, len(self._low)))
            means, deviation = self._posterior.predict(self._posterior.pairs(Z))
        return self._warp.inverse(means[:, 0]), deviation * self._warp.deviation

    def _scaled(self, X: np.ndarray) -> np.ndarray:
        return (X - self._low) / self._span - 0.5
