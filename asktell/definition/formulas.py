"""The one place where formulas meet what was simulated: an `expression`, a way to `combine`, or a `formula`."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import AsktellError
from .expressions import Columns, Expression
from .syntax import CONSTANTS

# A formula's result must be the same with each of these in place of a missing value.
_STAND_INS = (-1e300, 0.0, 1e300)


def derive(formulas: Mapping[str, Expression], rows: Sequence[dict[str, Any]], optional: Collection[str] = ()) -> None:
    """
    Put each formula's value, in order, into the rows that lack it and have all that it needs.

    An `optional` name is a variable that may be absent. Rows are worked out together where they have text in the
    same places. One that has text or an array where a number is needed gets no value.
    """
    for name, formula in formulas.items():
        needed, groups = sorted(formula.names), defaultdict(list)
        for row in rows:
            if name not in row and all(each in row or each in optional for each in needed):
                groups[tuple(isinstance(row.get(each), str) for each in needed)].append(row)
        for group in groups.values():
            scalar = [row for row in group if not any(isinstance(row.get(each), list | dict) for each in needed)]
            try:
                values = value_of(formula, scalar) if scalar else []
            except AsktellError:
                continue
            for row, value in zip(scalar, values, strict=True):
                row[name] = value


def value_of(formula: Expression, rows: Sequence[Mapping[str, Any]]) -> list[float]:
    """For rows that have text in the same places. A name that a row lacks is absent from it."""
    values, absent = {}, {}
    for name in formula.names | (CONSTANTS.keys() & rows[0].keys()):
        values[name] = np.array(
            [row.get(name, 0) for row in rows], object if isinstance(rows[0].get(name), str) else float
        )
        if not all(name in row for row in rows):
            absent[name] = np.array([name not in row for row in rows])
    result = np.broadcast_to(formula(Columns(values, absent)), len(rows))

    # A comparison with NaN is merely false, so a condition would turn a missing value into a number.
    missing = {name: np.isnan(column) for name, column in values.items() if column.dtype == float}
    for stand_in in _STAND_INS if any(mask.any() for mask in missing.values()) else ():
        others = {name: np.where(mask, stand_in, values[name]) for name, mask in missing.items()}
        result = np.where(formula(Columns(values | others, absent)) == result, result, np.nan)
    return result.tolist()
