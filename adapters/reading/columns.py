"""The cells of one column, from the rows that an entry chooses."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from asktell import AsktellError
from asktell.units import without_unit

from ..numerals import readings
from ..text import folded
from .bulk import Stretch
from .finding import Finder
from .places import Place, Values, shown, under
from .quantities import Sighting, sighted
from .rows import Row, Table
from .sections import Sections

Column = str | int  # a title, or a number from 1

_SAME_NUMBER = 1e-9  # a value in `where` meets a cell that differs by no more than the rounding of binary numbers
_SHOWN_VALUES = 12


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
    table, inherited, seen, is_found = None, dict[int, str](), dict[str, None](), False
    tests = [_test(wanted) for wanted in where.values()]
    for each in rows:
        if each.table is not table:
            table, inherited = each.table, {}
            wanted, *tested = (_position(table, name) for name in (column, *where))
            name, unit, place = _name(table, wanted), table.layout.unit_of(wanted), _place(table)
            if not any(isinstance(value, str) for value in where.values()):
                yield Values(Sighting(""), place, [], [])
        if (each.has_stray_label or (each.is_closing and is_combined)) and 0 not in tested:
            continue
        texts, lines = each.column(wanted), each.lines(wanted)
        cells = [each.column(position) for position in tested]
        if isinstance(each, Row) and table.layout.is_spaced:  # a row that goes on from the last leaves its labels out
            n_blank = next(index for index, cell in enumerate([*each.cells, "end"]) if cell)
            inherited |= dict(enumerate(each.cells[n_blank:], n_blank))
            cells = [[inherited.get(position, "")] for position in tested]
        chosen: Sequence[Any] = [True] if isinstance(each, Row) else texts
        for test, own in zip(tests, cells, strict=True):
            chosen = [is_chosen and test(cell) for is_chosen, cell in zip(chosen, own, strict=True)]
        if not is_found and len(seen) < _SHOWN_VALUES:
            seen |= dict.fromkeys(map(" and ".join, itertools.islice(zip(*cells, strict=True), _SHOWN_VALUES)))
        if texts := list(itertools.compress(texts, chosen)):
            is_found = True
            restarts = list if where else each.restarts
            yield Values(_cell(texts[-1], name, unit), place, list(itertools.compress(lines, chosen)), texts, restarts)
    if seen and where and not is_found:
        sought = " and ".join(f"{name} = {_shown(value)}" for name, value in where.items())
        rows_have = ", ".join(filter(None, list(seen)[:_SHOWN_VALUES])) + ", ..." * (len(seen) >= _SHOWN_VALUES)
        raise NoSuchRow(f"no row has {sought}; the rows have {rows_have}")


def _position(table: Table, column: Column) -> int:
    position = table.positions[column] if isinstance(column, str) else column - 1 - table.skipped
    if not 0 <= position < table.width:
        raise AsktellError(f"the table in line {table.line} has only {table.width} columns")
    return position


def _name(table: Table, position: int) -> str:
    layout = table.layout
    return without_unit(layout.lines[layout.main][position] or " ".join(layout.titles[position]))[0]


def _place(table: Table) -> Place:
    headings = (table.heading, table.caption, *table.sections)
    shape = tuple(table.header.split()) or table.width
    kind = shape, *(heading.words for heading in headings)
    titles = [table.caption] if table.has_title and not table.heading.text else []
    return Place(kind, shown(*table.sections, table.heading, *titles), table.rank, lambda: under(*headings))


def _test(wanted: Any) -> Callable[[str], bool]:
    if isinstance(wanted, str | bool):
        text = folded(str(wanted))
        return lambda cell: folded(cell) == text
    low, high = wanted if isinstance(wanted, tuple) else (wanted, wanted)
    low, high = low - _SAME_NUMBER * abs(low), high + _SAME_NUMBER * abs(high)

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
