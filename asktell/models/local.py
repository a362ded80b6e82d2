"""
A model of the results nearest to one design, in a metric that is learnt from them.

A process of the whole space has to explain every result with one length scale along each axis. This one takes its
scale from the distances of the nearest results, however small, and its axes from the metric. So it stays accurate in
a narrow valley that runs across the variables, and where outputs have kinks or many basins. It fits no parameters.
"""

from dataclasses import dataclass

import numpy as np

from ..definition.space import Space
from ..points import no_rows
from .encoding import Inputs, encoders
from .kernel import UNIFORM_PRECISION, Covariance, Features, Pairs, squared_lengths
from .likelihood import Likelihood
from .model import Joint
from .selection import Targets, with_fixed_kernels
from .tuning import LOCAL
from .warps import TINY

_ROUNDING = 1e-12  # of a variance, which grows with the fourth power of the distance from the centre
_LARGEST_LOG_STRETCH = 0.5  # in one step, beyond which the gradient says nothing


def quadratic_size(n: int) -> int:
    """The coefficients of a quadratic in n variables."""
    return (n + 1) * (n + 2) // 2


def neighbourhood_size(n: int) -> int:
    """The results in a model of n variables. Very many variables get two each."""
    least, most = LOCAL.results_range
    return int(np.clip(2 * quadratic_size(n), least, np.clip(2 * n, most, 2 * most)))


def neighbourhood(inputs: Inputs, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of U for a model around the origin of the `inputs`, nearest first, and their distances."""
    distances = np.linalg.norm(inputs(U), axis=1)
    rows = np.argsort(distances, kind="stable")[: neighbourhood_size(U.shape[1])]
    return rows, distances[rows]


class LocalModel:
    """
    Of the results U, around the origin of the `inputs`. Each output has the likeliest of a few fixed kernels.

    Attributes:
        losses: The negative log likelihood of each output.
    """

    def __init__(self, inputs: Inputs, U: np.ndarray, targets: Targets) -> None:
        Z = inputs(U)
        squares = squared_lengths(Z)
        typical = max(np.median(squares), TINY)
        factor = np.sqrt(Z.shape[1] / UNIFORM_PRECISION / typical)  # the results then lie as in a unit cube
        inputs = Inputs(inputs.encoder, inputs.origin, inputs.stretch * factor)
        self.features = Features.of(Z * factor, is_additive=False)

        likelihood = Likelihood(self.features, nuggets=_ROUNDING * Z.shape[1] * (squares / typical) ** 2)
        candidates = with_fixed_kernels(inputs, likelihood, LOCAL.kernels, targets)
        losses = np.array([candidate.losses for candidate in candidates])
        best, self.losses = losses.argmin(axis=0), losses.min(axis=0)
        groups = {index: np.flatnonzero(best == index) for index in np.unique(best)}
        self._parts = [(outputs, candidates[index].process(outputs)) for index, outputs in groups.items()]
        self.model = Joint.of(self._parts)

    def stretch_gradient(self, weights: np.ndarray) -> np.ndarray:
        """(d, d): how the weighted losses, for each result, grow as the inputs are multiplied by a matrix near 1."""
        pairs, d = Pairs(self.features, self.features), self.features.dimension
        gradient = np.zeros((d, d))
        for outputs, process in self._parts:
            posterior = process.posterior
            alpha = posterior.alpha / process.scales * np.sqrt(weights[outputs])
            W = weights[outputs].sum() * posterior.whitener.T @ posterior.whitener - alpha @ alpha.T
            gradient += Covariance(pairs, posterior.parameters).by_stretch(W)
        return gradient / len(self.features.Z)


@dataclass
class Metric:
    """What local models have learnt of the variables, and hand on to the next ones. Checkpoints store it."""

    matrix: np.ndarray = no_rows()  # takes differences of encoded designs to those whose length counts
    logarithmic: bool = False  # the encoder

    def inputs(self, space: Space, centre: np.ndarray, logarithmic: bool | None = None) -> Inputs:
        encoder = encoders(space)[self.logarithmic if logarithmic is None else logarithmic]
        origin = encoder(centre[None])[0]
        return Inputs(encoder, origin, self.matrix if self.matrix.size else np.eye(len(origin)))

    def learn(self, model: LocalModel, weights: np.ndarray) -> None:
        """
        Go down the gradient of the model's loss, in which each output counts by its weight.

        That stretches the directions in which the outputs bend most, until a narrow valley is a round bowl. The
        volume stays as it is.
        """
        slopes, axes = np.linalg.eigh(model.stretch_gradient(weights / weights.sum()))
        # The gradient is noisy where there are few results for each input.
        rate = LOCAL.learning_rate * min(len(slopes), len(model.features.Z) / 4)
        log_stretches = (rate * (slopes.mean() - slopes)).clip(-_LARGEST_LOG_STRETCH, _LARGEST_LOG_STRETCH)
        step = (axes * np.exp(log_stretches)) @ axes.T
        matrix = self.matrix @ step if self.matrix.size else step

        squares, axes = np.linalg.eigh(matrix @ matrix.T)
        log_sizes = np.log(np.maximum(squares, _ROUNDING * squares[-1])) / 2 * (1 - LOCAL.fading)
        self.matrix = (axes * np.exp(log_sizes - log_sizes.mean())) @ axes.T
