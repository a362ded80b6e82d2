"""Choosing among inputs, output warps and kernels by their likelihood."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from ..definition.space import Space
from . import kernel
from .encoding import Inputs, encoders
from .kernel import Features
from .likelihood import Likelihood
from .model import Process
from .posterior import Posterior
from .tuning import FITTING, KERNEL, WARPS, FixedKernel
from .warps import TINY, OutputWarp, candidate_warps, log_jacobian


class Targets:
    """Results Y under each of the candidate `warps`."""

    def __init__(self, Y: np.ndarray, warps: OutputWarp) -> None:
        self.warps, self.T = warps, warps(Y)  # (candidates, rows, outputs)
        # What turns a loss on a warp's own scale into one on the scale of Y (Snelson et al. 2004).
        self.handicaps = -log_jacobian(warps, Y).sum(axis=1)
        self.handicaps[1:] += WARPS.margin * len(Y)

    @classmethod
    def of(cls, Y: np.ndarray, is_limit: np.ndarray, zeros: ArrayLike = 0) -> "Targets":
        """Objectives to minimise, and excesses over limits. `zeros` is where the user's own outputs are zero."""
        centres = np.where(is_limit, 0, Y.min(axis=0))
        return cls(Y, candidate_warps(Y, np.broadcast_to(zeros, centres.shape), centres, is_limit))


class Candidate:
    """
    One kernel on one set of inputs, with the likeliest warp for each output. One factorisation serves them all.

    Attributes:
        scales: For each output, the factor on the kernel's deviations that suits it best.
        losses: Its negative log likelihood at that scale, less a constant.
    """

    def __init__(self, inputs: Inputs, likelihood: Likelihood, parameters: np.ndarray, targets: Targets) -> None:
        self.inputs, self.likelihood, self.parameters = inputs, likelihood, parameters
        self._whitener = likelihood.whitener(parameters)
        n, outputs = len(self._whitener), np.arange(targets.T.shape[2])
        variances = ((self._whitener @ targets.T) ** 2).mean(axis=1) + TINY
        losses = n / 2 * np.log(variances) - np.log(self._whitener.diagonal()).sum() + targets.handicaps

        best = losses.argmin(axis=0)
        self.scales, self.losses = np.sqrt(variances[best, outputs]), losses[best, outputs]
        self.T, self.handicaps = targets.T[best, :, outputs].T, targets.handicaps[best, outputs]
        self.warp = targets.warps[best, 0, outputs]

    def process(self, outputs: np.ndarray | slice = slice(None)) -> Process:
        posterior = Posterior.of(self.likelihood, self.T[:, outputs], self.parameters, self._whitener)
        return Process(posterior, self.inputs, self.warp[outputs], self.scales[outputs])


def with_fixed_kernels(
    inputs: Inputs, likelihood: Likelihood, kernels: Iterable[FixedKernel], targets: Targets
) -> list[Candidate]:
    d = likelihood.features.dimension
    return [Candidate(inputs, likelihood, kernel.parameters_of(fixed, d), targets) for fixed in kernels]


@dataclass
class Fit:
    """What is remembered of one kernel as results arrive. Checkpoints store it."""

    parameters: np.ndarray = field(default_factory=lambda: np.empty(0))
    logarithmic: bool = False  # its encoder
    restarted_at: int = 0  # the count of results when other starts were last tried
    fitted_at: int = 0  # and when the parameters were last refined


class _Fitted(Struct, frozen=True):
    loss: float
    parameters: np.ndarray
    logarithmic: bool


class TrainingSet:
    """Designs U in the unit cube to fit kernels on. `count` is the number of all results, which paces the fitting."""

    def __init__(self, space: Space, U: np.ndarray, count: int) -> None:
        self._count = count
        self.inputs = [Inputs.spanning(encoder, U) for encoder in encoders(space)]
        self._likelihood = functools.cache(lambda which: Likelihood(Features.of(self.inputs[which](U))))

    def model(self, targets: Targets, fit: Fit) -> Process:
        """One kernel for all the `targets`. It updates `fit`, as far as the growth of the data calls for."""
        if not len(fit.parameters) or self._count >= FITTING.restart_growth * fit.restarted_at:
            self.fit_from(self.starts(targets, fit), 2 * FITTING.evaluations, fit)
            fit.restarted_at = self._count
        elif self._count >= FITTING.refit_growth * fit.fitted_at:
            self.fit_from([self.candidate(targets, fit)], FITTING.evaluations, fit)
        return self.candidate(targets, fit).process()

    def candidate(self, targets: Targets, fit: Fit) -> Candidate:
        """New designs that are nearly equal can make the kernel matrix singular, which some noise mends."""
        inputs, likelihood = self.inputs[fit.logarithmic], self._likelihood(fit.logarithmic)
        try:
            return Candidate(inputs, likelihood, fit.parameters, targets)
        except np.linalg.LinAlgError:
            fit.parameters[kernel.NOISE] = max(fit.parameters[kernel.NOISE], FITTING.rough_log_noise)
            return Candidate(inputs, likelihood, fit.parameters, targets)

    def starts(self, targets: Targets, fit: Fit, n_encoders: int = 1) -> list[Candidate]:
        """The last fit, and then the likeliest fixed kernel under each of the best few encoders."""
        starts = []
        for inputs in self.inputs:
            fixed = with_fixed_kernels(inputs, self._likelihood(inputs.encoder.logarithmic), FITTING.starts, targets)
            starts.append(min(fixed, key=lambda candidate: candidate.losses.sum()))
        starts = sorted(starts, key=lambda candidate: candidate.losses.sum())[:n_encoders]
        if len(fit.parameters):
            starts.insert(0, self.candidate(targets, fit))
            if fit.parameters[kernel.NOISE] > FITTING.rough_log_noise:
                short = FixedKernel(FITTING.short_length, KERNEL.log_weights)
                starts += with_fixed_kernels(self.inputs[False], self._likelihood(False), [short], targets)
        return starts

    def fit_from(self, starts: list[Candidate], evaluations: int, fit: Fit) -> None:
        fitted = []
        for start in starts:
            parameters, loss = start.likelihood.fit(start.parameters, start.T, evaluations)
            fitted.append(_Fitted(loss + start.handicaps.mean(), parameters, start.inputs.encoder.logarithmic))
        best = min(fitted, key=lambda each: each.loss)
        fit.parameters, fit.logarithmic, fit.fitted_at = best.parameters, best.logarithmic, self._count
