"""From designs U in the unit cube to the inputs Z of a model."""

import functools

import numpy as np
from msgspec import Struct

from ..definition.space import Space
from ..definition.values import is_numeric
from ..definition.variables import Choice
from .families import trends
from .tuning import ENCODING


class Encoder:
    """
    Gives a column for each ordered variable, then the trends of families, then a column for each unordered choice.

    Each ordered variable runs from 0 to 1. If `logarithmic`, those that cannot be negative do so by their logarithm,
    since engineering outputs are mostly power laws.
    """

    def __init__(self, space: Space, logarithmic: bool) -> None:
        self.logarithmic, self.ordered = logarithmic, np.flatnonzero(~space.unordered)
        choices = {i: variable for i, variable in enumerate(space.variables) if isinstance(variable, Choice)}
        self._numeric = {i: _positions(choice, logarithmic) for i, choice in choices.items() if is_numeric(choice)}
        self._unordered = {
            i: ENCODING.choice_height * np.eye(len(choice.choices))
            for i, choice in choices.items()
            if not is_numeric(choice)
        }

        # log(x) is log(u + low / width) plus a constant.
        is_linear = np.array([not isinstance(v, Choice) and not v.log for v in space.variables])
        self._logs = np.flatnonzero(is_linear & (space.low >= 0) & (space.high > space.low) & logarithmic)
        low, high = space.low[self._logs], space.high[self._logs]
        self._offsets = np.maximum(low / (high - low), ENCODING.least_offset)
        self.is_bent = bool(len(self._logs) or (logarithmic and self._numeric))

        shapes = trends(space)[0][:, self.ordered]
        self._trends = (shapes / np.linalg.norm(shapes, axis=1, keepdims=True)).T
        self.n_numbers = len(self.ordered) + len(shapes)

    def __call__(self, U: np.ndarray) -> np.ndarray:
        V = U.copy()
        if len(self._logs):
            # Outside data may lie below the bounds, where the logarithm goes on as its tangent.
            ratios = U[:, self._logs] / self._offsets
            above = np.maximum(ratios, 0)
            V[:, self._logs] = (np.log1p(above) + (ratios - above)) / np.log1p(1 / self._offsets)
        for column, positions in self._numeric.items():
            V[:, column] = _chosen(positions, U[:, column])
        if not self._unordered and not self._trends.size:
            return V
        numbers = V[:, self.ordered]
        choices = [_chosen(table, U[:, column]) for column, table in self._unordered.items()]
        return np.hstack([numbers, numbers @ self._trends, *choices])


@functools.lru_cache(maxsize=8)
def encoders(space: Space) -> tuple[Encoder, ...]:
    """The linear one and, if it differs, the logarithmic one."""
    linear, logarithmic = Encoder(space, False), Encoder(space, True)
    return (linear, logarithmic) if logarithmic.is_bent else (linear,)


def _chosen(table: np.ndarray, u: np.ndarray) -> np.ndarray:
    return table[np.clip((u * len(table)).astype(int), 0, len(table) - 1)]


def _positions(choice: Choice, logarithmic: bool) -> np.ndarray:
    """Numbers keep their order and spacing."""
    values = np.array(choice.choices, dtype=float)
    if logarithmic and values.min() > 0:
        values = np.log(values)
    return (values - values.min()) / (np.ptp(values) or 1)


class Inputs(Struct, frozen=True, eq=False):
    """An encoder's columns, less an `origin`, and then times a factor for each or times a matrix."""

    encoder: Encoder
    origin: np.ndarray
    stretch: np.ndarray

    @classmethod
    def spanning(cls, encoder: Encoder, U: np.ndarray) -> "Inputs":
        """Those in which the designs fill a unit cube around zero."""
        columns = encoder(U)
        low, high = columns.min(axis=0), columns.max(axis=0)
        spans = np.maximum(high - low, ENCODING.least_offset)
        spans[encoder.n_numbers :] = 1
        return cls(encoder, (low + high) / 2, 1 / spans)

    def __call__(self, U: np.ndarray) -> np.ndarray:
        offsets = self.encoder(U) - self.origin
        return offsets * self.stretch if self.stretch.ndim == 1 else offsets @ self.stretch
