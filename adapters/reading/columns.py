"""The cells of one column, from the rows that an entry chooses."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from asktell import AsktellError
from asktell.units import without_unit

from ..numerals import numbers_in, readings
from ..text import folded
from .bulk import Stretch
from .finding import Finder
from .layout import unmarked
from .places import Place, Values, shown, under
from .quantities import Sighting, sighted
from .rows import Row, Table
from .sections import Heading, Sections
from .titles import is_summary, sums_up

Column = str | int  # a title, or a number from 1

# A value in `where` meets a cell that differs by the rounding of binary numbers, but never the next whole number.
_ROUNDING, _LARGE = 1e-9, 1e6
_SHOWN_VALUES = 12
_MOST_NAMED_ROWS = 10_000  # whose values are kept to check a statistic; after that, its name alone tells


class NoSuchRow(AsktellError):
    """The table is there and can be read, but the solver has left out the row that is wanted."""


def table_rows(sections: Sections, columns: Sequence[Column]) -> Iterator[Row | Stretch]:
    """Of all tables that have the columns."""
    names = list(dict.fromkeys(column for column in columns if isinstance(column, str)))
    finder = Finder(sections, names, len(names) or int(columns[0]))
    yield from finder.rows()
    if finder.headers.misfit and not finder.first:
        raise finder.headers.misfit[1]


def column_values(
    rows: Iterable[Row | Stretch], column: Column, where: Mapping[Column, Any], is_combined: bool
) -> Iterator[Values]:
    """
    Closing rows count only if `where` names them or, where the rows have names, as the first or last.

    Each table gives some `Values`, if only empty ones, unless a row is chosen by name: any table may have a node 23.
    """
    seen, is_found = dict[str, None](), False
    for _, its_rows in itertools.groupby(rows, lambda each: each.table):
        choice = None
        for each in its_rows:
            if choice is None:
                choice = _Choice(each.table, column, where, is_combined)
                if not any(isinstance(value, str) for value in where.values()):
                    yield Values(Sighting(""), choice.place, [], [])
            if values := choice.of(each):
                is_found = True
                yield values
            elif not is_found and len(seen) < _SHOWN_VALUES:
                tested = zip(*choice.tested_cells(each), strict=True)
                seen |= dict.fromkeys(map(" and ".join, itertools.islice(tested, _SHOWN_VALUES)))
    if seen and not is_found:
        sought = " and ".join(f"{name} = {_shown(value)}" for name, value in where.items())
        rows_have = ", ".join(filter(None, list(seen)[:_SHOWN_VALUES])) + ", ..." * (len(seen) >= _SHOWN_VALUES)
        raise NoSuchRow(f"no row has {sought}; the rows have {rows_have}")


class _Choice:
    """Among the rows of one table, in their order."""

    def __init__(self, table: Table, column: Column, where: Mapping[Column, Any], is_combined: bool) -> None:
        self._wanted, *self._tested = (_position(table, name) for name in (column, *where))
        self._tests, self._is_combined = [_test(wanted) for wanted in where.values()], is_combined
        self._name, self._unit = _name(table, self._wanted), table.layout.unit_of(self._wanted)
        self._after_slash = self._name.rpartition("/")[2].strip() if "/" in self._name else ""
        self._labels: dict[int, str] = {}  # a row that goes on from the last leaves them out
        self._earlier: list[float] = []  # the values of rows that have names
        self._own_line = _line_of_record(table.layout.titles[self._wanted], column)
        self.place = _place(table)

    def of(self, rows: Row | Stretch) -> Values | None:
        texts = rows.column(self._wanted)
        if 0 not in self._tested and (rows.has_stray_label or (self._is_combined and self._sums_up(rows, texts))):
            return None
        chosen: Sequence[Any] = [self._own_line in (None, int(not rows.cells[0]))] if isinstance(rows, Row) else texts
        for test, cells in zip(self._tests, self.tested_cells(rows), strict=True):
            chosen = [is_chosen and test(cell) for is_chosen, cell in zip(chosen, cells, strict=True)]
        if not (texts := list(itertools.compress(texts, chosen))):
            return None
        sighting = _cell(texts[-1], self._name, self._unit)
        beside = rows.cells[self._wanted + 1 : self._wanted + 2] if isinstance(rows, Row) else []
        sighting.hints = [self._after_slash, *beside]
        lines = list(itertools.compress(rows.lines(self._wanted), chosen))
        return Values(sighting, self.place, lines, texts, list if self._tests else rows.restarts)

    def tested_cells(self, rows: Row | Stretch) -> list[list[str]]:
        if not self._tested or not isinstance(rows, Row) or not rows.table.layout.is_spaced:
            return [rows.column(position) for position in self._tested]
        n_blank = next(index for index, cell in enumerate([*rows.cells, "end"]) if cell)
        self._labels |= dict(enumerate(rows.cells[n_blank:], n_blank))
        return [[self._labels.get(position, "")] for position in self._tested]

    def _sums_up(self, rows: Row | Stretch, texts: list[str]) -> bool:
        if rows.is_closing or not rows.table.has_named_rows or len(self._earlier) > _MOST_NAMED_ROWS:
            return rows.is_closing or (isinstance(rows, Row) and is_summary(rows.cells[0]))
        values = numbers_in(texts)
        if isinstance(rows, Row) and values and sums_up(rows.cells[0], values[0], self._earlier):
            return True
        self._earlier += values
        return False


def _position(table: Table, column: Column) -> int:
    position = table.positions[column] if isinstance(column, str) else column - 1 - table.skipped
    if not 0 <= position < table.width:
        raise AsktellError(f"the table in line {table.line} has only {table.width} columns")
    return position


def _line_of_record(title: list[str], column: Column) -> int | None:
    """Titles such as SA1 above SB1 are not one that is stacked. Each belongs to one of the two lines of a row."""
    if len(title) != 2 or column not in title or len(title[0]) != len(title[1]):
        return None
    return title.index(str(column)) if sum(map(str.__ne__, *title)) == 1 < len(title[0]) else None


def _name(table: Table, position: int) -> str:
    layout = table.layout
    return without_unit(layout.lines[layout.main][position] or " ".join(layout.titles[position]))[0]


def _place(table: Table) -> Place:
    headings = (table.heading, table.caption, *table.sections)
    shape = tuple(table.header.split()) or table.width
    kind = shape, *(heading.words for heading in headings)
    header = Heading(" ".join(unmarked(table.header).split()), "")
    titles = [table.caption] if table.has_title and not table.heading.text else []
    return Place(kind, shown(*table.sections, table.heading, *titles), table.rank, lambda: under(*headings, header))


def _test(wanted: Any) -> Callable[[str], bool]:
    if isinstance(wanted, str | bool):
        text = folded(str(wanted))
        return lambda cell: folded(cell) == text
    low, high = wanted if isinstance(wanted, tuple) else (wanted, wanted)
    low, high = low - _ROUNDING * min(abs(low), _LARGE), high + _ROUNDING * min(abs(high), _LARGE)

    def is_within(cell: str) -> bool:
        try:
            return low <= float(cell) <= high
        except ValueError:
            return low <= next(iter(readings(cell).values()), math.nan) <= high

    return is_within


def _shown(wanted: Any) -> str:
    return " to ".join(f"{end:g}" for end in wanted) if isinstance(wanted, tuple) else str(wanted)


def _cell(text: str, name: str, unit: str) -> Sighting:
    if " " not in text and text[-1:].isdigit():  # as nearly all are
        return Sighting(text, "", name, unit)
    sighting = sighted(text, name, unit)
    if text.startswith("("):
        sighting.doubt = f"{text[:60]!r} is a vector; give the number of the column, in which each component counts"
    elif re.search(r"\s[-+]?\.?\d", sighting.after) or not sighting.after:
        sighting.text, sighting.after = text, ""
    return sighting
