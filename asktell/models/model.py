"""
The one interface through which a search sees a model, and the models that have it.

Predictions are (rows, outputs), on the scales of the model's `warp`, where they are normal and independent.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from .encoding import Inputs
from .kernel import Features, Pairs
from .posterior import LEAST_VARIANCE, Posterior
from .warps import OutputWarp, joined, unwarped


class Query:
    """
    Designs U in the unit cube. They are paired with the results once, for all the models that share their inputs.

    If `is_stencil`, the rows are tiny steps from the first, as for finite differences. A model may then answer to first
    order, which is far cheaper.
    """

    def __init__(self, U: np.ndarray, is_stencil: bool = False) -> None:
        self.U, self.is_stencil = U, is_stencil
        self._paired: dict[tuple[Inputs, Features], tuple[Pairs, np.ndarray]] = {}

    def paired(self, inputs: Inputs, posterior: Posterior) -> tuple[Pairs, np.ndarray]:
        """The pairs, and the rows' offsets from the first."""
        key = inputs, posterior.features
        if key not in self._paired:
            Z = inputs(self.U)
            self._paired[key] = posterior.pairs(Z[:1] if self.is_stencil else Z), Z - Z[:1]
        return self._paired[key]


class Prediction(NamedTuple):
    means: np.ndarray  # with a leading axis of draws, if the model has been sampled
    deviations: np.ndarray


class Model(Protocol):
    @property
    def warp(self) -> OutputWarp:
        """With an entry for each output in each of its fields."""

    @property
    def noise(self) -> np.ndarray:
        """For each output, the variance of a measurement about the predicted value."""

    def predict(self, query: Query) -> Prediction: ...

    def condition(self, query: Query) -> "Model":
        """The model as it would be if these designs had given the predicted results."""

    def sample(self, query: Query, normals: np.ndarray) -> tuple[np.ndarray, "Model"]:
        """True values from standard normal numbers, both (draws, rows, outputs), and the model that knows them."""


class Process(Struct, frozen=True):
    """A Gaussian process from `inputs(U)` to `warp(Y)`. Its deviations are multiplied by a scale for each output."""

    posterior: Posterior
    inputs: Inputs
    warp: OutputWarp
    scales: np.ndarray

    @property
    def noise(self) -> np.ndarray:
        return self.posterior.noise * self.scales**2

    def predict(self, query: Query) -> Prediction:
        pairs, offsets = query.paired(self.inputs, self.posterior)
        if query.is_stencil:
            means, deviation = self.posterior.predict_nearby(pairs, offsets)
        else:
            means, deviation = self.posterior.predict(pairs)
        return Prediction(means, deviation[:, None] * self.scales)

    def condition(self, query: Query) -> "Process":
        pairs, _ = query.paired(self.inputs, self.posterior)
        return replace(self, posterior=self.posterior.condition(pairs))

    def sample(self, query: Query, normals: np.ndarray) -> tuple[np.ndarray, "Process"]:
        pairs, _ = query.paired(self.inputs, self.posterior)
        values, posterior = self.posterior.sample(pairs, normals * self.scales)
        return values, replace(self, posterior=posterior)


class Exact(Struct, frozen=True):
    """One output that is a known function of the design."""

    function: Callable[[np.ndarray], np.ndarray]
    warp: OutputWarp = unwarped(1)

    @property
    def noise(self) -> np.ndarray:
        return np.zeros(1)

    def predict(self, query: Query) -> Prediction:
        values = self.function(query.U)[:, None]
        return Prediction(values, np.full(values.shape, LEAST_VARIANCE))  # an acquisition divides by the deviation

    def condition(self, query: Query) -> "Exact":
        return self

    def sample(self, query: Query, normals: np.ndarray) -> tuple[np.ndarray, "Exact"]:
        return np.broadcast_to(self.predict(query).means, normals.shape), self


class Joint(Struct, frozen=True):
    """Independent models side by side. `order` takes their outputs, one part after another, to the joint ones."""

    parts: Sequence[Model]
    order: np.ndarray
    warp: OutputWarp

    @classmethod
    def of(cls, parts: Sequence[tuple[Sequence[int] | np.ndarray, Model]]) -> "Joint":
        """Each part comes with a number for each of its outputs, and the joint outputs are sorted by those."""
        numbers, models = zip(*parts, strict=True)
        order = np.argsort(np.concatenate(numbers))
        return cls(models, order, joined([model.warp for model in models])[order])

    @property
    def noise(self) -> np.ndarray:
        return self._side_by_side([part.noise for part in self.parts])

    def predict(self, query: Query) -> Prediction:
        means, deviations = zip(*(part.predict(query) for part in self.parts), strict=True)
        return Prediction(self._side_by_side(means), self._side_by_side(deviations))

    def condition(self, query: Query) -> "Joint":
        return replace(self, parts=[part.condition(query) for part in self.parts])

    def sample(self, query: Query, normals: np.ndarray) -> tuple[np.ndarray, "Joint"]:
        ends = np.cumsum([len(part.noise) for part in self.parts])
        shares = np.split(normals, ends[:-1], axis=-1)
        values, parts = zip(
            *(part.sample(query, own) for part, own in zip(self.parts, shares, strict=True)), strict=True
        )
        return self._side_by_side(values), replace(self, parts=parts)

    def _side_by_side(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        leading = max((array.shape[:-1] for array in arrays), key=len)
        if any(array.shape[:-1] != leading for array in arrays):
            arrays = [np.broadcast_to(array, (*leading, array.shape[-1])) for array in arrays]
        return np.concatenate(arrays, axis=-1)[..., self.order]
