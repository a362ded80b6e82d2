"""Changes of scale that make engineering outputs, which are mostly power laws, easy to model."""

from dataclasses import dataclass

import numpy as np

from ..definition.space import Space
from ..definition.variables import Choice, Real
from .gaussian_process import Inputs


class InputWarp:
    """From the unit cube to a model's inputs, stretched so that the training designs fill [0, 1]."""

    def __init__(self, space: Space, training: np.ndarray, logarithmic: bool) -> None:
        self._space = space
        plain = np.array([not isinstance(v, Choice) and not (isinstance(v, Real) and v.log) for v in space.variables])
        width = np.maximum(space.high - space.low, 1e-300)
        self._logs = np.flatnonzero(plain & (space.low >= 0) & logarithmic)
        self._offsets = np.maximum(space.low / width, 0.01)[self._logs]
        self._choices = [
            (i, _choice_columns(v, logarithmic)) for i, v in enumerate(space.variables) if isinstance(v, Choice)
        ]
        self._others = np.flatnonzero([not isinstance(v, Choice) for v in space.variables])
        columns = self._columns(training)
        ends = self._columns(np.array([[0.0], [1.0]]) * np.ones(space.n))
        self._span = np.maximum(np.ptp(columns, axis=0), np.maximum(0.02 * np.ptp(ends, axis=0), 1e-9))
        self._span[len(self._others) :] = 1
        self._low = (columns.min(axis=0) + columns.max(axis=0) - self._span) / 2

    @property
    def bends(self) -> bool:
        return bool(len(self._logs) or self._choices)

    def __call__(self, U: np.ndarray) -> Inputs:
        return Inputs.of((self._columns(U) - self._low) / self._span)

    def _columns(self, U: np.ndarray) -> np.ndarray:
        if len(self._logs):
            U = U.copy()
            U[:, self._logs] = np.log(np.maximum(U[:, self._logs] + self._offsets, self._offsets / 10))
        if not self._choices:
            return U
        tables = [table[np.minimum((U[:, i] * len(table)).astype(int), len(table) - 1)] for i, table in self._choices]
        return np.hstack([U[:, self._others], *tables])


def _choice_columns(choice: Choice, logarithmic: bool) -> np.ndarray:
    """Numbers keep their order and spacing; other choices get a column each."""
    if not choice.is_numeric:
        return 0.15 + 0.7 * np.eye(len(choice.choices))
    values = np.array(choice.choices, dtype=float)[:, None]
    if values.min() > 0 and (logarithmic or values.max() > 100 * values.min()):
        values = np.log(values)
    return (values - values.min()) / (np.ptp(values) or 1)


@dataclass(frozen=True)
class OutputWarp:
    """
    A rising map from an output y to a standardised t. With `side` 0 it is linear; otherwise it is
    side * log(side * (y - pole)), which shortens the upper tail (side 1) or the lower one (side -1).
    """

    side: float
    pole: float
    mean: float = 0.0
    deviation: float = 1.0

    @classmethod
    def fitted(cls, y: np.ndarray, side: float = 0.0, pole: float = 0.0) -> "OutputWarp":
        t = cls(side, pole)(y)
        return cls(side, pole, float(t.mean()), float(t.std()) or 1.0)

    def __call__(self, y: np.ndarray) -> np.ndarray:
        t = self.side * np.log(np.maximum(self.side * (y - self.pole), 1e-300)) if self.side else y
        return (t - self.mean) / self.deviation

    def inverse(self, t: np.ndarray) -> np.ndarray:
        t = t * self.deviation + self.mean
        return self.pole + self.side * np.exp(np.minimum(self.side * t, 50)) if self.side else t

    def log_jacobian(self, y: np.ndarray) -> float:
        return float(-len(y) * np.log(self.deviation) - (np.log(np.abs(y - self.pole)).sum() if self.side else 0))

    def shortfall(self, levels: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """(levels, candidates): the expectation of max(level - y, 0) when t is normal."""
        from scipy.special import ndtr

        z = ((self(levels)[:, None] - mean) / deviation).clip(-37, 1e12)
        spread = deviation * self.deviation
        if not self.side:
            return spread * (z * ndtr(z) + np.exp(-0.5 * np.minimum(z * z, 1400)) / np.sqrt(2 * np.pi))
        exponent = np.minimum(self.side * (mean * self.deviation + self.mean) + spread**2 / 2, 50)
        return (levels - self.pole)[:, None] * ndtr(z) - self.side * np.exp(exponent) * ndtr(z - self.side * spread)


GAPS = (0.03, 0.3)


def output_warps(y: np.ndarray, zero: float, is_constraint: bool) -> dict[int, OutputWarp]:
    """The warps worth trying, by a number that stays the same as data arrives. `zero` is the output's own."""
    warps = {0: OutputWarp.fitted(y)}
    for side in (1, -1):
        v = side * y
        least, spread = v.min(), np.median(v) - v.min()
        # Values that pile up at one end would win any likelihood contest for a logarithm, and mean nothing.
        if spread <= 0 or np.count_nonzero(v <= least + 1e-4 * spread) > 2:
            poles = {1: side * zero} if least - side * zero > 0.02 * spread > 0 else {}
        else:
            edge = min(least, 0) if is_constraint else least
            poles = {1: side * zero} if edge > side * zero and least - side * zero > 1e-6 * spread else {}
            if is_constraint or side == 1:
                poles |= {2 + i: edge - gap * spread for i, gap in enumerate(GAPS)}
        for number, pole in poles.items():
            if not is_constraint or pole < 0:
                warps[side * number] = OutputWarp.fitted(y, side, side * pole)
    return warps
