"""The number or the array that an entry makes of the values from one kind of place."""

import copy
import math
from collections import deque
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from asktell import AsktellError
from asktell.units import are_at_odds

from ..numerals import decimal_mark, numbers_of
from ..reading.choices import Ambiguous, Option
from ..reading.places import Place, Values
from ..reading.quantities import Sighting, quantity
from .labels import converted
from .settings import Output

MOST_VALUES = 1_000_000  # in an array
# Values are worked on so many at a time. The first show whether the decimal mark is a comma.
_BATCH = 1000


class Reading(NamedTuple):
    value: float | list
    unit: str = ""
    name: str = ""  # what the file calls it
    file: str = ""
    lines: Sequence[int] = ()  # that of a single value, the first and last of a sum or a mean, and all of an array
    heading: str = ""
    other_unit: str = ""  # in which some of the values came

    @property
    def is_nan(self) -> bool:
        return isinstance(self.value, float) and math.isnan(self.value)

    @property
    def origin(self) -> str:
        lines = [*dict.fromkeys(line for line in (*self.lines[:1], *self.lines[-1:]) if line)]
        place = f"line{'s' * (len(lines) > 1)} {' to '.join(map(str, lines))}" if lines else ""
        return ", ".join(filter(None, (self.file, place, self.heading and f"under {self.heading!r}")))


class _Part(NamedTuple):
    """What is left of some values once they have been worked on."""

    numbers: np.ndarray
    lines: Sequence[int]
    file: str
    n_values: int


class Tally:
    """Its memory does not grow with the values, unless all are wanted. An error waits until the result is."""

    def __init__(self, output: Output, place: Place) -> None:
        self.place, self._output, self._take = place, output, output.taken
        self._wanted = 1 if self._take in ("first", "last") else output.last  # of the last values, or None for all
        self._waiting: deque[tuple[Values, str]] = deque()
        self._n_waiting, self.n_values = 0, 0
        self._parts: list[_Part] = []
        self._head: list[str] = []
        self._unit: str | None = output.unit
        self._name = self._other_unit = ""
        self._has_gaps = False
        self._blank: tuple[Values, str] | None = None  # that has come since the last value
        self._error: AsktellError | None = None

    def add(self, values: Values, file: str) -> None:
        if not values.texts or (self._take == "first" and self.n_values):
            return
        if not values.texts[-1] and not values.sighting.doubt:
            self._blank = values, file
            return
        self._has_gaps, self._blank, self.place = self._has_gaps or self._blank is not None, None, values.place
        self._waiting.append((values, file))
        self._n_waiting, self.n_values = self._n_waiting + len(values.texts), self.n_values + len(values.texts)
        if len(self._head) < _BATCH:
            self._head += values.texts[:_BATCH]
        while self._wanted and self._n_waiting - len(self._waiting[0][0].texts) >= self._wanted:
            self._n_waiting -= len(self._waiting.popleft()[0].texts)
        if not self._wanted and self._n_waiting >= _BATCH:
            self._work_off()

    @property
    def is_empty(self) -> bool:
        return not self.n_values and not self._blank

    def reading(self) -> Reading:
        """NaN if a value that counts is an error mark, or if a column without gaps ends in a blank."""
        if self._blank and not self._has_gaps and (self._take != "first" or not self.n_values):
            if self._take == "all":
                raise AsktellError(f"the column ends in a blank, in line {self._blank[0].lines[0]}")
            return Reading(math.nan, "", "", self._blank[1], self._blank[0].lines[:1], self.place.heading)
        if self._waiting:  # on a copy, since further values may come and displace these
            settled = copy.copy(self)
            settled._waiting, settled._parts = deque(self._waiting), list(self._parts)  # noqa: SLF001
            settled._work_off()  # noqa: SLF001
            return settled.reading()
        if self._error:
            raise self._error
        if self.n_values < (self._wanted or 1):
            raise AsktellError(f"the last {self._wanted} values were asked for, but there are only {self.n_values}")
        part = self._reduced(self._parts)
        value = part.numbers.tolist() if self._take == "all" else float(part.numbers[0])
        value = value / part.n_values if self._take == "mean" and isinstance(value, float) else value
        return Reading(value, self._unit or "", self._name, part.file, part.lines, self.place.heading, self._other_unit)

    def _work_off(self) -> None:
        decimal, parts = decimal_mark(self._head), list[_Part]()
        n_surplus = max(self._n_waiting - self._wanted, 0) if self._wanted and self._take != "first" else 0
        try:
            while self._waiting and not self._error:
                values, file = self._waiting.popleft()
                chosen = slice(n_surplus, 1 if self._take == "first" else None)
                self._check_is_one_table(values, n_surplus, is_first=not parts and not self._parts)
                numbers = self._numbers(values, chosen, decimal)
                parts.append(_Part(numbers, values.lines[n_surplus:], file, len(numbers)))
                n_surplus = 0
            if self._take == "all" and min(self.n_values, self._wanted or math.inf) > MOST_VALUES:
                raise AsktellError(f"there are more than the limit of {MOST_VALUES:,} values in an array")
        except AsktellError as error:
            self._error = error
        self._parts += [self._reduced(parts)] if parts and not self._error else []
        self._waiting.clear()
        self._n_waiting = 0

    def _check_is_one_table(self, values: Values, n_surplus: int, is_first: bool) -> None:
        """Tables that start again belong to separate runs or times, which are hardly ever meant to be mixed."""
        restarts = values.restarts() if self._take in ("sum", "mean", "all") else []
        if restarts := [line for line in restarts if not is_first or line > values.lines[n_surplus]]:
            what = "array" if self._take == "all" else self._take
            raise AsktellError(
                f"the table starts again in line {restarts[0]}, and the {what} would mix both; "
                "choose the rows with last, where or after"
            )

    def _numbers(self, values: Values, chosen: slice, decimal: str | None) -> np.ndarray:
        sighting = values.sighting
        if sighting.others:
            raise Ambiguous(sighting.doubt, [Option([entry]) for entry in sighting.others])
        if len(values.texts) == 1:
            return np.array([self._in_one_unit(*quantity(sighting, decimal, self._output.unit), sighting)])
        numbers = numbers_of(values.texts[chosen], decimal)
        unit = quantity(replace(sighting, text="1"), decimal, self._output.unit)[1]
        size = Decimal(repr(self._in_one_unit(1.0, unit, sighting)))
        return numbers * float(size) if size >= 1 else numbers / float(1 / size)

    def _in_one_unit(self, value: float, unit: str, sighting: Sighting) -> float:
        self._name = self._name or sighting.name
        if not math.isfinite(value) or (value == 0 and not unit):  # these often come without a unit
            return value if math.isfinite(value) or self._take == "all" else math.nan
        self._unit = unit if self._unit is None else self._unit
        if self._output.unit is None and are_at_odds(unit, self._unit):
            self._other_unit = unit
        return converted(value, unit, self._unit, is_declared=self._output.unit is not None)

    def _reduced(self, parts: list[_Part]) -> _Part:
        numbers, count = np.concatenate([part.numbers for part in parts]), sum(part.n_values for part in parts)
        if self._take == "all":
            lines = [part.lines[index] for part in parts for index in range(part.n_values)]
            return _Part(numbers, lines, parts[-1].file, count)
        if self._take in ("sum", "mean"):
            is_finite = np.abs(numbers).max() < np.finfo(float).max / len(numbers)
            total = math.fsum(numbers.tolist()) if is_finite else math.nan
            return _Part(np.array([total]), [parts[0].lines[0], parts[-1].lines[-1]], parts[-1].file, count)
        index = int(np.argmin(numbers) if self._take == "min" else np.argmax(numbers))  # or that of a NaN
        ends = np.cumsum([len(part.numbers) for part in parts])
        which = int(np.searchsorted(ends, index, side="right"))
        line = parts[which].lines[index - int(ends[which]) + len(parts[which].numbers)]
        return _Part(numbers[index : index + 1], [line], parts[which].file, count)
