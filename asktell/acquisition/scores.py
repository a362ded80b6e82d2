"""What a design is worth trying: the one interface that the maximizer sees, and the simple acquisitions."""

from typing import NamedTuple, Protocol

import numpy as np

from ..models.model import Model, Prediction, Query
from ..models.warps import TINY
from ..operators.distance import squared_distances


class Score(NamedTuple):
    """For each design. The maximizer seeks the best `total`. Its gradient steps raise the gain within the margins."""

    log_gain: np.ndarray
    log_chance: np.ndarray  # that the design is of use at all
    margins: np.ndarray  # (designs, limits); none should be negative

    @property
    def total(self) -> np.ndarray:
        return self.log_gain + self.log_chance


class Acquisition(Protocol):
    def __call__(self, query: Query) -> Score: ...

    def condition(self, query: Query) -> None:
        """Take it that these designs are being simulated, so that the next one goes elsewhere."""


class Limits:
    """An upper bound on each output of a model, which may be infinite."""

    def __init__(self, model: Model, bounds: np.ndarray) -> None:
        self._outputs = np.flatnonzero(np.isfinite(bounds))
        self._bounds = model.warp[self._outputs](bounds[self._outputs])

    def score(self, predicted: Prediction, log_gain: np.ndarray | float = 0.0) -> Score:
        """With the chance of meeting them all. The margins keep a deviation, so designs land on the feasible side."""
        from scipy.special import log_ndtr

        room = self._bounds - predicted.means[:, self._outputs]
        deviations = predicted.deviations[:, self._outputs]
        log_chance = log_ndtr(room / deviations).sum(axis=1)
        return Score(log_gain + np.zeros(len(room)), log_chance, room - deviations)


class Feasibility:
    """While nothing is feasible. The model's uncertainty takes the place of a gain, which spreads a batch."""

    def __init__(self, model: Model, limits: Limits) -> None:
        self._model, self._limits = model, limits

    def __call__(self, query: Query) -> Score:
        predicted = self._model.predict(query)
        return self._limits.score(predicted, np.log(predicted.deviations.mean(axis=1)))

    def condition(self, query: Query) -> None:
        self._model = self._model.condition(query)


class WeightedMean:
    """Seeks the least weighted sum of the model's first outputs, as it predicts them."""

    def __init__(self, model: Model, limits: Limits, weights: np.ndarray) -> None:
        self._model, self._limits, self._weights = model, limits, weights

    def __call__(self, query: Query) -> Score:
        predicted = self._model.predict(query)
        return self._limits.score(predicted, -predicted.means[:, : len(self._weights)] @ self._weights)

    def condition(self, query: Query) -> None:
        self._model = self._model.condition(query)


class Spacing:
    """
    Keeps designs a `least` distance from `known` ones, as a root mean square over the variables.

    A model that expects no gain anywhere still promises a little from noise and rounding, and most at its best results,
    so it would ask for those again and again with changed last digits.
    """

    def __init__(self, known: np.ndarray, least: float) -> None:
        self._known, self._least = known, least

    def __call__(self, query: Query) -> Score:
        rows, n_variables = query.U.shape
        U = query.U[:1] if query.is_stencil else query.U
        shares = squared_distances(U, self._known).min(axis=1) / (n_variables * self._least**2)
        log_chance = 4 * np.log(shares.clip(TINY, 1))  # steep enough to outweigh any lure of noise
        return Score(np.zeros(rows), log_chance + np.zeros(rows), np.empty((rows, 0)))

    def condition(self, query: Query) -> None:
        self._known = np.vstack([self._known, query.U])


class Product:
    def __init__(self, *factors: Acquisition) -> None:
        self._factors = factors

    def __call__(self, query: Query) -> Score:
        log_gains, log_chances, margins = zip(*(factor(query) for factor in self._factors), strict=True)
        return Score(np.sum(log_gains, axis=0), np.sum(log_chances, axis=0), np.hstack(margins))

    def condition(self, query: Query) -> None:
        for factor in self._factors:
            factor.condition(query)
