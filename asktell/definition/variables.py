"""The three kinds of design variable."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import AsktellError, Contradiction, finite_number, positive_number, whole_number

Value = float | int | str | bool

FIDELITY = "fidelity"  # the name under which a design has its level
MAX_SIZE = 10_000  # of a vector

MAX_LOG_INTEGER = 2**40  # far beyond this, the logarithms of neighbouring whole numbers are the same float


def check_name(kind: str, name: Any) -> None:
    if not isinstance(name, str) or not name.strip() or name != name.strip() or not name.isprintable():
        raise AsktellError(f"{kind} names must be printable text without outer spaces, got {name!r}")
    if name in ("id", "status"):
        raise AsktellError(f"{name!r} is a column of every exported table; give this {kind} another name")


def assign(record: object, **values: object) -> None:
    """Store checked values in a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(record, name, value)


def optional(default: Any = None) -> Any:
    """A keyword of a `Part`, which is shown and stored only if it is given."""
    return dataclasses.field(default=default, kw_only=True, metadata={"optional": True})


def stated(part: Any) -> dict[str, Any]:
    """A part's fields, without the optional ones that were not given."""
    values = ((field, getattr(part, field.name)) for field in dataclasses.fields(part))
    return {field.name: value for field, value in values if not field.metadata or value is not field.default}


class Part:
    """A variable or an output."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{key}={value!r}' for key, value in stated(self).items())})"


def check_unit(what: str, unit: Any) -> None:
    if unit is not None and not (isinstance(unit, str) and unit.strip() and unit.isprintable()):
        raise AsktellError(f"{what}: unit must be printable text, such as 'mm', got {unit!r}")


def _check_shared_fields(variable: "Variable") -> str:
    """Returns how an error should name the variable."""
    check_name("variable", variable.name)
    what = f"variable {variable.name!r}"
    check_unit(what, variable.unit)
    if not isinstance(variable.when, str | None):
        raise AsktellError(f"{what}: when must be a condition as text, such as 'ribs > 0', got {variable.when!r}")
    if variable.size is not None:
        size = whole_number(f"{what}: size", variable.size, 1)
        if size > MAX_SIZE:
            raise AsktellError(f"{what}: size is above the limit of {MAX_SIZE:,}")
        assign(variable, size=size)
    return what


@dataclass(frozen=True, repr=False)
class Real(Part):
    """
    A number from `low` to `high`, both included.

    Args:
        name: The variable's name.
        low: The least value.
        high: The greatest value.
        log: Whether to search on a logarithmic scale, for a range of several orders of magnitude above zero.
        step: If given, the values are `low` plus whole steps. It does not combine with `log`.
        when: A condition on other variables. Where it does not hold, this one is absent from the design.
        size: Makes it a vector: so many variables, named as in `t_1`, `t_2` and so on.
        unit: A label that is shown with its values. Nothing is converted.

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
    when: str | None = optional()
    size: int | None = optional()
    unit: str | None = optional()

    def __post_init__(self) -> None:
        what = _check_shared_fields(self)
        low, high = finite_number(f"{what}: low", self.low), finite_number(f"{what}: high", self.high)
        assign(self, low=low, high=high, log=bool(self.log))
        if low >= high:
            raise Contradiction(f"{what}: low ({low:g}) must be below high ({high:g})", [("variables", self.name)])
        finite_number(f"{what}: high - low", high - low)
        if self.log and low <= 0:
            raise AsktellError(f"{what}: a log scale needs low above zero, got {low:g}")
        if self.step is not None:
            assign(self, step=positive_number(f"{what}: step", self.step))
            if self.log:
                raise AsktellError(
                    f"{what}: log and step do not combine; use an integer, or list the values as choices"
                )
            if not 1 - 1e-9 <= (high - low) / self.step < 2**52:
                raise AsktellError(f"{what}: step ({self.step:g}) does not fit the range {low:g} to {high:g}")


@dataclass(frozen=True, repr=False)
class Integer(Part):
    """
    A whole number from `low` to `high`, both included.

    Args:
        name: The variable's name.
        low: The least value.
        high: The greatest value.
        log: Whether to search on a logarithmic scale, so that each decade gets a like share. `low` must be 1 or more.
        when: As for `Real`.
        size: As for `Real`.
        unit: As for `Real`.

    Examples:
        >>> import asktell as at
        >>> at.Integer("teeth", 17, 28)
        Integer(name='teeth', low=17, high=28)
    """

    name: str
    low: int
    high: int
    log: bool = optional(False)
    when: str | None = optional()
    size: int | None = optional()
    unit: str | None = optional()

    def __post_init__(self) -> None:
        what = _check_shared_fields(self)
        assign(self, low=whole_number(f"{what}: low", self.low), high=whole_number(f"{what}: high", self.high))
        if self.low > self.high:
            message = f"{what}: low ({self.low}) must not be above high ({self.high})"
            raise Contradiction(message, [("variables", self.name)])
        if max(-self.low, self.high) > 2**51:
            raise AsktellError(f"{what}: bounds beyond 2^51 do not fit a float array exactly")
        assign(self, log=bool(self.log))
        if self.log and (self.low < 1 or self.high > MAX_LOG_INTEGER):
            raise AsktellError(f"{what}: a log scale needs bounds from 1 to 2^40, got {self.low} to {self.high}")


@dataclass(frozen=True, repr=False)
class Choice(Part):
    """
    One of a list of texts, numbers or booleans. In an array it is the index into that list.

    Args:
        name: The variable's name.
        choices: The values, all distinct. Numbers are taken to be ordered as listed, which suits standard sizes.
        when: As for `Real`.
        size: As for `Real`.
        unit: As for `Real`.

    Examples:
        >>> import asktell as at
        >>> at.Choice("steel", ["S235", "S355"]).choices
        ('S235', 'S355')
    """

    name: str
    choices: Sequence[Value]
    when: str | None = optional()
    size: int | None = optional()
    unit: str | None = optional()

    def __post_init__(self) -> None:
        what = _check_shared_fields(self)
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


def is_logarithmic(variable: Variable) -> bool:
    return not isinstance(variable, Choice) and variable.log
