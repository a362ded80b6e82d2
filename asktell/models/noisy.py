"""A model of an output whose measurements scatter. It predicts the value that they scatter about."""

import numpy as np
from msgspec import Struct

from ..definition.space import Space
from . import kernel
from .kernel import Features
from .likelihood import Likelihood
from .posterior import Posterior
from .selection import OutputModel
from .warps import InputWarp, OutputWarp, log_jacobian, rescaled, standardising_warp


class NoiseTuning(Struct, frozen=True):
    # A fit starts from this much unknown noise, a seventh of the output's deviation. From less, it tends to stay
    # with short waves that pass through every measurement.
    first_log_noise: float = -4
    # Evaluations of the loss. Each fit starts from the prior, so that it depends on the results alone.
    evaluations: int = 40
    # Values are taken by their logarithm only if all lie this many stated errors from zero.
    zero_clearance: float = 3
    # A logarithm must raise the log likelihood by this much, so that the choice does not swing with each result.
    warp_margin: float = 2
    # The least unknown noise, which keeps the kernel matrix regular where a design is there twice.
    least_log_noise: float = -16


NOISE = NoiseTuning()


class Measured(Struct, frozen=True):
    """Designs in the unit cube, with the values of one output and their standard errors, which are NaN if unknown."""

    U: np.ndarray
    y: np.ndarray
    errors: np.ndarray
    is_wild: np.ndarray  # such a value only says that the output is poor there, so it counts for little

    def __getitem__(self, rows: np.ndarray) -> "Measured":
        return Measured(self.U[rows], self.y[rows], self.errors[rows], self.is_wild[rows])

    @property
    def side(self) -> int:
        """1 if all values are clearly positive, -1 if they are clearly negative, and otherwise 0."""
        margins = NOISE.zero_clearance * np.nan_to_num(self.errors)
        return int((self.y > margins).all()) - int((self.y < -margins).all())


class NoisyFit(Struct, frozen=True):
    """The warps and the kernel's parameters that suit some measurements, and serve for others like them."""

    input_warp: InputWarp
    output_warp: OutputWarp
    parameters: np.ndarray

    @classmethod
    def of(cls, space: Space, data: Measured, side: int) -> "NoisyFit":
        """With a `side`, as in `Measured.side`, the noise may also grow in proportion to the value."""
        input_warps = [InputWarp(space, data.U, logarithmic) for logarithmic in (False, True)]
        options = []
        for input_warp in input_warps if input_warps[1].may_bend else input_warps[:1]:
            for warp in (standardising_warp(data.y, each) for each in dict.fromkeys([0, side])):
                likelihood = _likelihood(data, input_warp, warp)
                start = kernel.prior(likelihood.features.dimension)[0]
                if np.isnan(data.errors).any():
                    start[kernel.NOISE] = NOISE.first_log_noise
                parameters, loss = likelihood.fit(start, warp(data.y), NOISE.evaluations)
                parameters[kernel.NOISE] = max(parameters[kernel.NOISE], NOISE.least_log_noise)
                loss += NOISE.warp_margin * (bool(warp.side) + (input_warp is input_warps[1]))
                options.append((loss - log_jacobian(warp, data.y), cls(input_warp, warp, parameters)))
        return min(options, key=lambda option: option[0])[1]

    def model(self, data: Measured, factor: float = 1.0, shift: float = 0.0) -> OutputModel:
        """Of `factor * y + shift`."""
        likelihood = _likelihood(data, self.input_warp, self.output_warp)
        posterior = Posterior(likelihood, np.sign(factor) * self.output_warp(data.y), self.parameters)
        return OutputModel(posterior, self.input_warp, rescaled(self.output_warp, factor, shift))

    def scores(self, data: Measured, measured: np.ndarray) -> np.ndarray:
        """By how many standard deviations each value, as it was `measured`, misses what the others predict."""
        t = self.output_warp(data.y)
        posterior = Posterior(_likelihood(data, self.input_warp, self.output_warp), t, self.parameters)
        deviations = np.sqrt(
            np.maximum(posterior.error_deviations() ** 2 - data.is_wild, np.exp(NOISE.least_log_noise))
        )
        misses = np.abs(self.output_warp(measured) - (t - posterior.errors()))
        return np.nan_to_num(misses / deviations, nan=np.inf)


def _likelihood(data: Measured, input_warp: InputWarp, warp: OutputWarp) -> Likelihood:
    slopes = 1 / warp.deviation / (np.abs(data.y) if warp.side else 1)
    variances, is_unknown = (data.errors * slopes) ** 2, np.isnan(data.errors)
    variances[is_unknown] = 0 if is_unknown.all() else np.median(variances[~is_unknown])
    return Likelihood(Features.of(input_warp(data.U)), variances + data.is_wild, is_more=bool(is_unknown.any()))
