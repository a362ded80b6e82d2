"""The three kinds of design variable."""

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from ..errors import AsktellError, finite_number, positive_number, unknown, whole_number

Value = float | int | str | bool


def check_name(kind: str, name: Any) -> None:
    if not isinstance(name, str) or not name.strip() or name != name.strip() or not name.isprintable():
        raise AsktellError(f"{kind} names must be printable text without outer spaces, got {name!r}")
    if name in ("id", "status"):
        raise AsktellError(f"{name!r} is a column of every exported table; give this {kind} another name")


def assign(record: object, **values: object) -> None:
    """Store checked values in a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(record, name, value)


@dataclass(frozen=True)
class Real:
    """A number from `low` to `high`: continuous, on a log scale, or `low` plus whole steps."""

    name: str
    low: float
    high: float
    log: bool = False
    step: float | None = None

    def __post_init__(self) -> None:
        check_name("variable", self.name)
        what = f"variable {self.name!r}"
        low, high = finite_number(f"{what}: low", self.low), finite_number(f"{what}: high", self.high)
        assign(self, low=low, high=high, log=bool(self.log))
        if low >= high:
            raise AsktellError(f"{what}: low ({low:g}) must be below high ({high:g})")
        finite_number(f"{what}: high - low", high - low)
        if self.log and low <= 0:
            raise AsktellError(f"{what}: a log scale needs low above zero, got {low:g}")
        if self.step is not None:
            assign(self, step=positive_number(f"{what}: step", self.step))
            if self.log:
                raise AsktellError(f"{what}: log and step do not combine; list the values as choices")
            if not 1 - 1e-9 <= (high - low) / self.step < 2**52:
                raise AsktellError(f"{what}: step ({self.step:g}) does not fit the range {low:g} to {high:g}")

    @property
    def decimals(self) -> int:
        """The decimal places that write every stepped value exactly."""
        return max(0, *(-int(Decimal(repr(value)).as_tuple().exponent) for value in (self.low, self.step)))

    def decode(self, column: np.ndarray) -> list[Value]:
        return column.tolist()

    def encode(self, value: Any) -> float:
        number = finite_number(f"variable {self.name!r}", value)
        if self.log and number <= 0:
            raise AsktellError(f"variable {self.name!r} is on a log scale and cannot be {value!r}")
        return number


@dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included."""

    name: str
    low: int
    high: int

    def __post_init__(self) -> None:
        check_name("variable", self.name)
        what = f"variable {self.name!r}"
        assign(self, low=whole_number(f"{what}: low", self.low), high=whole_number(f"{what}: high", self.high))
        if self.low > self.high:
            raise AsktellError(f"{what}: low ({self.low}) must not be above high ({self.high})")
        if max(-self.low, self.high) > 2**51:
            raise AsktellError(f"{what}: bounds beyond 2^51 do not fit a float array exactly")

    def decode(self, column: np.ndarray) -> list[Value]:
        return np.rint(column).astype(np.int64).tolist()

    def encode(self, value: Any) -> float:
        return float(whole_number(f"variable {self.name!r}", value))


@dataclass(frozen=True)
class Choice:
    """One of a list of texts, numbers or booleans. In an array it is the index into that list."""

    name: str
    choices: Sequence[Value]

    def __post_init__(self) -> None:
        check_name("variable", self.name)
        what = f"variable {self.name!r}"
        if isinstance(self.choices, str | set | frozenset) or not isinstance(self.choices, Iterable):
            raise AsktellError(f"{what}: choices must be a list, got {self.choices!r}")
        choices = tuple(value.item() if isinstance(value, np.generic) else value for value in self.choices)
        for value in choices:
            if not isinstance(value, str | bool):
                finite_number(f"{what}: a choice that is not text or a boolean", value)
        if not choices or len(set(choices)) < len(choices):
            raise AsktellError(f"{what}: choices must be distinct and not empty, got {list(choices)}")
        assign(self, choices=choices)

    @property
    def is_numeric(self) -> bool:
        return all(isinstance(value, numbers.Real) for value in self.choices)

    def decode(self, column: np.ndarray) -> list[Value]:
        index = np.rint(column)
        if ((index < 0) | (index >= len(self.choices))).any():
            raise AsktellError(f"variable {self.name!r}: an index is outside 0 to {len(self.choices) - 1}")
        return [self.choices[int(i)] for i in index]

    def encode(self, value: Any) -> float:
        if value not in self.choices:
            raise AsktellError(f"variable {self.name!r}: {unknown('choice', value, self.choices)}")
        return float(self.choices.index(value))


Variable = Real | Integer | Choice
