"""The three kinds of design variable."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import AsktellError, finite_number, positive_number, whole_number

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
    """
    A number from `low` to `high`, both included.

    Args:
        name: The variable's name.
        low: The least value.
        high: The greatest value.
        log: Whether to search on a logarithmic scale, for a range of several orders of magnitude above zero.
        step: If given, the values are `low` plus whole steps. It does not combine with `log`.

    Examples:
        >>> import asktell as at
        >>> at.Real("gauge", 0.5, 3, step=0.1).high
        3.0
    """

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


@dataclass(frozen=True)
class Integer:
    """
    A whole number from `low` to `high`, both included.

    Args:
        name: The variable's name.
        low: The least value.
        high: The greatest value.

    Examples:
        >>> import asktell as at
        >>> at.Integer("teeth", 17, 28)
        Integer(name='teeth', low=17, high=28)
    """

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


@dataclass(frozen=True)
class Choice:
    """
    One of a list of texts, numbers or booleans. In an array it is the index into that list.

    Args:
        name: The variable's name.
        choices: The values, all distinct. Numbers are taken to be ordered as listed, which suits standard sizes.

    Examples:
        >>> import asktell as at
        >>> at.Choice("steel", ["S235", "S355"]).choices
        ('S235', 'S355')
    """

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


Variable = Real | Integer | Choice
