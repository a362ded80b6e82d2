"""The cells of one column of a table that a solver wrote."""

import io
import itertools
import math
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from asktell import AsktellError
from asktell.storage.files import read_limited
from asktell.units import without_unit

from ..tables import reader
from ..tables.headings import Heading
from ..tables.scanning import Lines, Scanner
from ..tables.titles import is_summary
from ..tables.untitled import numbered_rows
from ..tables.workbook import Formula
from ..text import folded, pieces, readings
from .matlab import unfactored
from .numerals import Sighting, sighted
from .settings import Output

# A value in `where` meets a cell that differs by no more than the rounding of binary numbers.
_SAME_NUMBER = 1e-9
_SHOWN_VALUES = 12
_SNIFFED_BYTES = 4096

# A row's first cell, the wanted one, and those that `where` tests.
_Cells = tuple[str, Sighting, list[str]]


class NoSuchRow(AsktellError):
    """The table is there and can be read, but the solver has left out the row that is wanted."""


def column_values(output: Output, path: Path) -> Iterator[Sighting]:
    """Blank cells are skipped, unless they end a column that had no gaps: the solver then stopped giving values."""
    has_values, has_gaps, is_blank = False, False, False
    is_combined = output.take not in ("first", "last") and not output.where
    for label, sighting in _chosen(_rows(output, path), output.where):
        if is_combined and is_summary(label):
            continue
        if sighting.text:
            has_values, has_gaps = True, has_gaps or is_blank
            yield sighting
        is_blank = not sighting.text
    if is_blank and not (has_values and has_gaps):
        yield Sighting("")


def _chosen(rows: Iterable[_Cells], where: Mapping[str, Any]) -> Iterator[tuple[str, Sighting]]:
    is_found, seen = False, dict[str, None]()
    for label, sighting, tested in rows:
        if all(map(_meets, tested, where.values())):
            is_found = True
            yield label, sighting
        elif len(seen) < _SHOWN_VALUES:
            seen[" and ".join(tested)] = None
    if seen and not is_found:
        wanted = " and ".join(f"{name} = {value}" for name, value in where.items())
        raise NoSuchRow(f"no row has {wanted}; the rows have {', '.join(seen)}{', ...' * (len(seen) == _SHOWN_VALUES)}")


def _meets(cell: str, wanted: Any) -> bool:
    if isinstance(wanted, str | bool):
        return folded(cell) == folded(str(wanted))
    found = readings(cell)
    return bool(found) and math.isclose(found.get(".", found.get(",", 0)), wanted, rel_tol=_SAME_NUMBER)


def _rows(output: Output, path: Path) -> Iterator[_Cells]:
    # In `where`, a column's number has to be written as a key.
    columns = [output.column or "", *(int(key) if key.isdecimal() and int(key) else key for key in output.where)]
    names = list(dict.fromkeys(column for column in columns if isinstance(column, str)))
    with path.open("rb") as file:
        is_text = reader.is_plain_text(file.read(_SNIFFED_BYTES))
    if not is_text:
        yield from _rows_of_document(columns, path)
        return

    lines = Lines(itertools.chain.from_iterable(map(io.StringIO, unfactored(pieces(path, names)))))
    after = Heading(output.after, lambda: pieces(path, names)) if output.after else None
    if names:
        rows = Scanner(names, len(names), after, any_label=bool(output.where)).rows(lines)
    else:
        rows = numbered_rows(lines, int(columns[0]) - 1, after)
    header, latest = None, deque[str](maxlen=2)  # the first cells of the table's latest rows
    for row in (row for row in rows if any(row.cells)):
        if row.header is not header:
            header, titles = row.header, row.header.layout.titles
            places = [header.positions[each] if isinstance(each, str) else each - 1 for each in columns]
            if max(places) >= len(titles):
                raise AsktellError(f"the table in line {header.line} has only {len(titles)} columns")
            name, unit = without_unit(titles[places[0]])
            unit = unit or (header.units[places[0]] if header.units else "")
        sighting = _cell(row.cells[places[0]], name, unit)
        if row.is_first:
            sighting.starts_again = row.line if not output.where and _falls_back(*latest, row.cells[0]) else 0
            latest.clear()
        latest.append(row.cells[0])
        yield row.cells[0], sighting, [row.cells[place] for place in places[1:]]


def _falls_back(*cells: str) -> bool:
    """Whether three cells hold numbers that rise, and then do not."""
    values = [value for cell in cells for value in list(readings(cell).values())[:1]]
    return len(values) == 3 and values[0] < values[1] >= values[2]


def _rows_of_document(columns: list[str | int], path: Path) -> Iterator[_Cells]:
    """Of a workbook or a JSON file."""
    names = [column for column in columns if isinstance(column, str)]
    if len(names) < len(columns):
        raise AsktellError("a column of a workbook or of JSON must be given by its name")
    table = reader.read_table(read_limited(path, reader.MAX_BYTES), path.name, names)
    for line, row in table.rows if set(names) <= set(table.columns) else ():
        wanted, *tested = ("" if row.get(name) is None else row[name] for name in names)
        sighting = _cell(str(wanted), names[0], "")
        if isinstance(wanted, Formula):
            sighting.doubt = f"the formula in row {line} was never calculated"
        yield str(next(iter(row.values()))), sighting, list(map(str, tested))


def _cell(text: str, name: str, unit: str) -> Sighting:
    if " " not in text and text[-1:].isdigit():  # as nearly all are
        return Sighting(text, "", name, unit)
    sighting = sighted(text, name, unit)
    if text.startswith("("):
        sighting.doubt = f"{text[:60]!r} is a vector; give the number of the column, in which each component counts"
    elif re.search(r"\s[-+]?\.?\d", sighting.after) or not sighting.after:
        sighting.text, sighting.after = text, ""
    return sighting
