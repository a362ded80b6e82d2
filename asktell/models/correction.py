"""
From a cheap simulation's outputs to the truth's: truth(x) = slope * cheap(x) + difference(x).

This is the model of Kennedy and O'Hagan (2000), for designs whose cheap result is known. The difference is a Gaussian
process. Few pairs of results cannot settle a length scale for each variable, so each output takes the likeliest of a
few fixed kernels, and one factorisation of each serves all outputs.

    T  (pairs, outputs)  the true results, warped
    R  (pairs, outputs)  the cheap ones, which are the regressors
"""

import itertools

import numpy as np

from ..definition.space import Space
from . import kernel
from .encoding import Encoder, Inputs, encoders
from .families import families
from .kernel import Features
from .likelihood import Likelihood
from .posterior import Posterior
from .tuning import CORRECTION, OFF, WARPS, FixedKernel
from .warps import TINY, OutputWarp, standardising

_LEAST_BEFORE = 3  # pairs: two settle the slope and the offset
_LEAST_SQUARES = 1e-18
# The variance of the difference, beside 1 for the offset and the slope. Their priors are so wide that the pairs decide.
_LOG_SIZE = -7


class _Fit:
    """Under one kernel (Rasmussen and Williams 2006, section 2.7). Each attribute has an entry for each output."""

    def __init__(self, inputs: Inputs, process: Posterior, is_alone: bool = False) -> None:
        """The `process` has the columns of T and then those of R. If it `is_alone`, it does not use R."""
        self._inputs, self._process = inputs, process
        T, R = np.hsplit(process.whitened, 2)
        alpha, solved = np.hsplit(process.alpha, 2)
        if is_alone:
            R, solved = np.zeros((2, *R.shape))
        self._precisions = 1 + (R**2).sum(axis=0)
        self.slopes = (R * T).sum(axis=0) / self._precisions
        squares = np.maximum((T * (T - self.slopes * R)).sum(axis=0), _LEAST_SQUARES)
        self.losses = len(T) * np.log(squares) - 2 * np.log(process.whitener.diagonal()).sum()
        self.losses += np.log(self._precisions)
        if isinstance(inputs.encoder, _WithRoughness):
            self.losses += CORRECTION.evidence_for_roughness

        # The latest pairs lie where the search is. Each is predicted from all the others (equation 5.12).
        judged = slice(-max(len(T) // 2, CORRECTION.least_judged), None)
        diagonal = np.maximum(process.error_deviations()[:, None] ** -2 - solved**2 / self._precisions, TINY)[judged]
        errors = (alpha - self.slopes * solved)[judged] / diagonal
        self._variances = (errors**2 * diagonal).mean(axis=0)

        # Later pairs crowd round an earlier one, which makes any model look good. So each is also predicted from
        # the earlier ones alone.
        products, sizes = (np.cumsum(R * each, axis=0) - R * each for each in (T, R))
        slopes_so_far = products / (1 + sizes)
        surprises = (T - slopes_so_far * R) / process.whitener.diagonal()[:, None]
        self.errors = (np.abs(errors).mean(axis=0) + np.abs(surprises[_LEAST_BEFORE:][judged]).mean(axis=0)) / 2

    def predict(self, U: np.ndarray, R: np.ndarray) -> np.ndarray:
        """The means and the deviations."""
        means, deviation = self._process.predict(self._process.pairs(self._inputs(U)))
        expected_T, expected_R = np.hsplit(means, 2)
        surprises = R - expected_R
        variances = self._variances * (deviation[:, None] ** 2 + surprises**2 / self._precisions)
        return np.array([expected_T + self.slopes * surprises, np.sqrt(np.maximum(variances, _LEAST_SQUARES))])


class Correction:
    """
    Learns from designs U in the unit cube with results at both levels, oldest first, and a column for each output.

    Attributes:
        slopes: For each output, on the warped scales. It is near 1 for a good level, and near 0 for a useless one.
        errors: The mean error for the latest pairs, each predicted from the others, in deviations of the output.
        errors_without: The same for a model that does not know the cheap results.
    """

    def __init__(
        self, space: Space, U: np.ndarray, cheap: np.ndarray, truth: np.ndarray, is_positive: np.ndarray
    ) -> None:
        """`is_positive` masks the outputs of which no cheap result is 0 or less, here or elsewhere."""
        is_logarithmic = _suit_logarithms(cheap, truth, is_positive & (truth > 0).all(axis=0))
        self._cheap_warp, self._warp = _warp(cheap, is_logarithmic), _warp(truth, is_logarithmic)
        both, processes = np.hstack([self._warp(truth), self._cheap_warp(cheap)]), []
        for inputs in _inputs(space, U):
            likelihood = Likelihood(Features.of(inputs(U), is_additive=False))
            for length, nugget in itertools.product(CORRECTION.lengths, CORRECTION.nuggets):
                log_weights = _LOG_SIZE, _LOG_SIZE - 2 * np.log(length), OFF, OFF, OFF, _LOG_SIZE + np.log(nugget)
                parameters = kernel.parameters_of(FixedKernel(length, log_weights), likelihood.features.dimension)
                processes.append((inputs, Posterior.of(likelihood, both, parameters)))

        self._fits, alone = ([_Fit(*each, is_alone) for each in processes] for is_alone in (False, True))
        outputs = np.arange(truth.shape[1])
        self._chosen, best_alone = (np.argmin([fit.losses for fit in fits], axis=0) for fits in (self._fits, alone))
        self.slopes = np.array([fit.slopes for fit in self._fits])[self._chosen, outputs]
        self.errors = np.array([fit.errors for fit in self._fits])[self._chosen, outputs]
        self.errors_without = np.array([fit.errors for fit in alone])[best_alone, outputs]

    def predict(self, U: np.ndarray, cheap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The true outputs of designs that have these cheap ones, and their standard deviations."""
        R, found = self._cheap_warp(cheap), np.empty((2, *cheap.shape))
        for index in np.unique(self._chosen):
            outputs = self._chosen == index
            found[..., outputs] = self._fits[index].predict(U, R)[..., outputs]
        means, deviations = found
        low, middle, high = self._warp.inverse([means - deviations, means, means + deviations])
        return middle, np.minimum(high - middle, middle - low)


class Shift:
    """A correction from too few pairs for a `Correction`: their median ratio where that makes sense, or difference."""

    def __init__(self, cheap: np.ndarray, truth: np.ndarray, is_positive: np.ndarray) -> None:
        self._warp = OutputWarp(side=1.0 * (is_positive & (truth > 0).all(axis=0)), pole=0)
        gaps = self._warp(truth) - self._warp(cheap)
        self._shifts = np.median(gaps, axis=0)
        # Beside the scatter of the pairs, it may be off by half of itself.
        squares = ((gaps - self._shifts) ** 2).sum(axis=0) + (self._shifts / 2) ** 2
        self._deviations = np.sqrt(squares / len(gaps))

    def predict(self, U: np.ndarray, cheap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `Correction.predict`."""
        means = self._warp(cheap) + self._shifts
        low, middle = self._warp.inverse([means - self._deviations, means])
        return middle, middle - low


class _WithRoughness(Encoder):
    """
    Adds how much the neighbouring members of each family differ. A coarse model averages them, and so does not see
    what that costs. These columns come with a weight that lets them count as much as all the others.
    """

    def __init__(self, space: Space) -> None:
        super().__init__(space, logarithmic=False)
        self._families = families(space)

    def __call__(self, U: np.ndarray) -> np.ndarray:
        roughness = np.column_stack([np.diff(U[:, columns], axis=1).std(axis=1) for columns in self._families])
        return np.hstack([super().__call__(U), CORRECTION.roughness_weight * np.sqrt(U.shape[1]) * roughness])


def _inputs(space: Space, U: np.ndarray) -> list[Inputs]:
    with_roughness = [_WithRoughness(space)] if families(space) else []
    return [Inputs.spanning(encoder, U) for encoder in (*encoders(space), *with_roughness)]


def _suit_logarithms(cheap: np.ndarray, truth: np.ndarray, is_positive: np.ndarray) -> np.ndarray:
    """A mask of the outputs. They suit a level that errs by a factor, but not one that clearly has an offset."""

    def errors_of_a_line(is_logarithmic: np.ndarray) -> np.ndarray:
        warp = _warp(truth, is_logarithmic)
        R, T = _warp(cheap, is_logarithmic)(cheap), warp(truth)  # both have a mean of 0
        slopes = (R * T).sum(axis=0) / np.maximum((R**2).sum(axis=0), TINY)
        return np.abs(warp.inverse(slopes * R) / np.where(is_positive, truth, 1) - 1).mean(axis=0)

    return is_positive & (errors_of_a_line(is_positive) <= 2 * errors_of_a_line(np.zeros_like(is_positive)))


def _warp(Y: np.ndarray, is_logarithmic: np.ndarray) -> OutputWarp:
    """An output that has no logarithm is winsorized around its median."""
    centres = np.median(Y, axis=0)
    reaches = WARPS.reach * np.median(np.abs(Y - centres), axis=0)
    reaches = np.where(is_logarithmic | (reaches == 0), np.inf, reaches)
    return standardising(OutputWarp(1.0 * is_logarithmic, np.where(is_logarithmic, 0, centres), reach=reaches), Y)
