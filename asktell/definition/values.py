"""A variable's values, to and from the floats that stand for them in an array."""

import numbers
from decimal import Decimal
from typing import Any

import numpy as np

from ..errors import AsktellError, finite_number, unknown, whole_number
from .variables import Choice, Integer, Real, Value, Variable


def encode_value(variable: Variable, value: Any) -> float:
    """NaN for a conditional variable that has no value."""
    what = f"variable {variable.name!r}"
    if variable.when is not None and (value is None or value != value):
        return np.nan
    if isinstance(variable, Choice):
        if value not in variable.choices:
            raise AsktellError(f"{what}: {unknown('choice', value, variable.choices)}")
        return float(variable.choices.index(value))
    number = float(whole_number(what, value)) if isinstance(variable, Integer) else finite_number(what, value)
    if variable.log and number <= 0:
        raise AsktellError(f"{what} is on a log scale and cannot be {value!r}")
    return number


def decode_column(variable: Variable, column: np.ndarray) -> list[Value]:
    if isinstance(variable, Real):
        return column.tolist()
    whole = np.rint(column)
    if isinstance(variable, Integer):
        return whole.astype(np.int64).tolist()
    if ((whole < 0) | (whole >= len(variable.choices))).any():
        raise AsktellError(f"variable {variable.name!r}: an index is outside 0 to {len(variable.choices) - 1}")
    return [variable.choices[int(index)] for index in whole]


def is_numeric(choice: Choice) -> bool:
    return all(isinstance(value, numbers.Real) for value in choice.choices)


def decimals(stepped: Real) -> int:
    """The decimal places that write every value of a stepped variable exactly."""
    return max(0, *(-int(Decimal(repr(value)).as_tuple().exponent) for value in (stepped.low, stepped.step)))
