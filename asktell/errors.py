"""The package's errors, and the checks on arguments that raise them."""

import difflib
import numbers
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

_Item = TypeVar("_Item")


class AsktellError(ValueError):
    """Input that asktell refuses. The message names the cause, and nothing was changed."""


class DamagedFileError(AsktellError):
    """A checkpoint or journal that is cut short, corrupt or not asktell's."""


class Conflict(AsktellError):
    """A design was told a second, different result. `row` is the position of that result in its call."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


class Questioned(AsktellError):
    """The set-up has changed, and nothing new is asked until the user has said whether earlier results hold."""


class Contradiction(AsktellError):
    """A problem's statement cannot be met. `parts` are where: a rule's text, or a section and a name in it."""

    def __init__(self, message: str, parts: Iterable[str | tuple[str, str]] = ()) -> None:
        super().__init__(message)
        self.parts = list(parts)


def unknown(what: str, name: object, valid: Iterable[object]) -> AsktellError:
    """The error for a name outside `valid`, with the nearest valid name as a suggestion."""
    names = [str(item) for item in valid]
    lowered = {item.lower(): item for item in names}
    close = difflib.get_close_matches(str(name).lower()[:200], lowered, n=1)
    hint = f" Did you mean {lowered[close[0]]!r}?" if close else ""
    listed = ", ".join(names[:60]) + (", ..." if len(names) > 60 else "")
    return AsktellError(f"unknown {what} {name!r}.{hint} Expected one of: {listed or 'none'}")


def whole_number(what: str, value: Any, least: int | None = None) -> int:
    is_whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or (least is not None and value < least):
        limit = "" if least is None else f" of at least {least}"
        raise AsktellError(f"{what} must be a whole number{limit}, got {value!r}")
    if abs(value) >= 2**63:
        raise AsktellError(f"{what} must be smaller than 2^63, got {value!r}")
    return int(value)


def finite_number(what: str, value: Any) -> float:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_real or not abs(value) < 1e308:
        raise AsktellError(f"{what} must be a finite number, got {value!r}")
    return float(value)


def list_of(what: str, items: Any, kind: type[_Item]) -> list[_Item]:
    """From any iterable."""
    found = list(items) if isinstance(items, Iterable) and not isinstance(items, str) else None
    if found is None or not all(isinstance(item, kind) for item in found):
        raise AsktellError(
            f"{what} must be a list of {kind.__name__}, got {repr(items if found is None else found)[:80]}"
        )
    return found


def as_rows(what: str, values: Any, width: int | None = None, rows: int | None = None) -> np.ndarray:
    """A fresh (rows, width) float array, with NaN under any mask. A flat one is a row, or a column if `width` is 1."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("it holds complex numbers")
        array = np.array(_unmasked(values), dtype=float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise AsktellError(f"{what} must be a rectangular array of real numbers: {error}") from None
    given = array.shape
    if array.ndim < 2:
        if array.size == 0:
            array = array.reshape(rows or 0, 0) if width == 0 else array.reshape(0, width or 0)
        else:
            array = array.reshape((-1, 1) if width == 1 else (1, -1))
    if array.ndim != 2 or width not in (None, array.shape[1]) or rows not in (None, len(array)):
        expected = f"({'rows' if rows is None else rows}, {'columns' if width is None else width})"
        raise AsktellError(f"{what} must have shape {expected}, got {given}")
    return array


def _unmasked(values: Any) -> Any:
    if isinstance(values, list | tuple) and any(hasattr(row, "filled") for row in values):
        return [_unmasked(row) for row in values]
    return values.astype(float).filled(np.nan) if hasattr(values, "filled") else values


def finite_rows(what: str, values: Any, width: int | None = None, rows: int | None = None) -> np.ndarray:
    array = as_rows(what, values, width, rows)
    if not np.isfinite(array).all():
        row, column = np.argwhere(~np.isfinite(array))[0]
        raise AsktellError(f"{what} must be finite, but row {row}, column {column} is {array[row, column]}")
    return array


def positive_number(what: str, value: Any) -> float:
    if finite_number(what, value) <= 0:
        raise AsktellError(f"{what} must be above zero, got {value!r}")
    return float(value)
