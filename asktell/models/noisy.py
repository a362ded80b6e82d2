"""A model of an output whose measurements scatter. It predicts the value that they scatter about."""

from dataclasses import replace

import numpy as np
from msgspec import Struct

from ..definition.space import Space
from . import kernel
from .encoding import Inputs, encoders
from .kernel import Features
from .likelihood import Likelihood
from .model import Process
from .posterior import LEAST_VARIANCE, Posterior
from .tuning import FITTING, KERNEL, NOISE
from .warps import OutputWarp, joined, log_jacobian, rescaled, standardising

_LEAST_LOG_NOISE = -16  # keeps the kernel matrix regular where a design is there twice
_EVALUATIONS = 3 * FITTING.evaluations  # each fit starts from the prior, so that it depends on the results alone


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
    """The inputs, the warp and the kernel's parameters that suit some measurements, and serve for others like them."""

    inputs: Inputs
    warp: OutputWarp
    parameters: np.ndarray

    @classmethod
    def of(cls, space: Space, data: Measured, side: int) -> "NoisyFit":
        """With a `side`, as in `Measured.side`, the noise may also grow in proportion to the value."""
        options = []
        for inputs in (Inputs.spanning(encoder, data.U) for encoder in encoders(space)):
            for warp in (standardising(OutputWarp(each, pole=0), data.y) for each in dict.fromkeys([0, side])):
                likelihood = _likelihood(data, inputs, warp)
                start = kernel.usual_parameters(likelihood.features.dimension)
                if np.isnan(data.errors).any():
                    start[kernel.NOISE] = NOISE.log_noise + KERNEL.weight_deviation
                parameters, loss = likelihood.fit(start, warp(data.y)[:, None], _EVALUATIONS)
                parameters[kernel.NOISE] = max(parameters[kernel.NOISE], _LEAST_LOG_NOISE)
                loss += NOISE.warp_margin * (bool(warp.side) + inputs.encoder.logarithmic)
                options.append((loss - log_jacobian(warp, data.y).sum(), cls(inputs, warp, parameters)))
        return min(options, key=lambda option: option[0])[1]

    def model(self, data: Measured, factor: float = 1.0, shift: float = 0.0) -> Process:
        """Of `factor * y + shift`."""
        likelihood = _likelihood(data, self.inputs, self.warp)
        posterior = Posterior.of(likelihood, np.sign(factor) * self.warp(data.y)[:, None], self.parameters)
        noise = posterior.roughness + float(np.median(likelihood.nuggets))
        posterior = replace(posterior, noise=noise, roughness=LEAST_VARIANCE)
        return Process(posterior, self.inputs, joined([rescaled(self.warp, factor, shift)]), np.ones(1))

    def scores(self, data: Measured, measured: np.ndarray) -> np.ndarray:
        """By how many standard deviations each value, as it was `measured`, misses what the others predict."""
        posterior = self.model(data).posterior
        variances = np.maximum(posterior.error_deviations() ** 2 - data.is_wild, np.exp(_LEAST_LOG_NOISE))
        predicted = self.warp(data.y) - posterior.errors()[:, 0]
        return np.nan_to_num(np.abs(self.warp(measured) - predicted) / np.sqrt(variances), nan=np.inf)


def _likelihood(data: Measured, inputs: Inputs, warp: OutputWarp) -> Likelihood:
    slopes = 1 / warp.deviation / (np.abs(data.y) if warp.side else 1)
    variances, is_unknown = (data.errors * slopes) ** 2, np.isnan(data.errors)
    variances[is_unknown] = 0 if is_unknown.all() else np.median(variances[~is_unknown])
    log_noise = NOISE.log_noise if is_unknown.any() else None
    return Likelihood(Features.of(inputs(data.U)), variances + data.is_wild, log_noise)
