"""A file that is one table: CSV, TSV, whitespace columns, JSON, JSON Lines or xlsx."""

import csv
import io
import itertools
import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from asktell import AsktellError
from asktell.storage.files import check_size, read_limited
from asktell.units import without_unit

from ..numerals import decimal_mark, number, parsed_json
from ..reading.finding import Finder
from ..reading.headers import most_named, needle_for
from ..reading.layout import Layout
from ..reading.lines import DELIMITERS, filled_width
from ..reading.rows import Damaged, Row
from ..reading.rows import Table as Found
from ..reading.scan import Scan, uncut
from ..reading.sections import Sections
from ..reading.titles import positions
from ..text import decoded, is_other_symbol
from .workbook import Formula, sheets

MAX_BYTES = 64 * 2**20
MAX_CELLS, MAX_COLUMNS = 5_000_000, 100_000
_MOST_UNPACKED = 4 * MAX_BYTES  # a workbook's XML is far longer than the same table as text
_CANDIDATES = 100  # lines that mention a name, among which the header is sought
_SNIFFED_BYTES = 4096
_APOSTROPHE = re.compile(r"^'(?='*[-=+@\s])")
_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

_log = logging.getLogger("asktell")


class NoHeader(AsktellError):
    """No line names the columns."""


@dataclass
class Table:
    """`rows` hold their line number and their cells by column. Columns that were asked for have those names."""

    source: str
    columns: list[str]
    rows: list[tuple[int, dict[str, Any]]]
    decimal: str | None
    units: dict[str, str] = field(default_factory=dict)  # from a column's title, or from a row of units
    titles: dict[str, str] = field(default_factory=dict)  # as they are spelt, without their units

    def error(self, line: int, column: str | None, cause: object) -> AsktellError:
        place = f", column {column!r}" if column else ""
        return AsktellError(f"{self.source}, row {line}{place}: {cause}")

    def number(self, line: int, column: str, cell: Any) -> float:
        """NaN for an empty cell or an error mark."""
        if isinstance(cell, Formula):
            cause = f"the formula {cell[:60]} was never calculated; open the workbook in a spreadsheet and save it"
            raise self.error(line, column, cause)
        if cell is None or isinstance(cell, int | float):
            return number(str(int(cell) if isinstance(cell, bool) else cell))
        try:
            return number(str(cell), self.decimal)
        except AsktellError as error:
            hint = "; say which with --decimal . or --decimal ," if "ambiguous" in str(error) else ""
            raise self.error(line, column, f"{error}{hint}") from None


def read_table(
    data: bytes,
    source: str,
    names: Collection[str],
    words: Collection[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """The header is the line that holds most of `names`. A row that starts with one of the `words` always counts."""
    check_size(source, len(data), MAX_BYTES)
    if data.startswith(_OLD_EXCEL):
        raise AsktellError(f"{source} is an old or encrypted Excel file; save it as .xlsx or .csv")
    try:
        if data.startswith(_ZIP):
            found, rows = _of_workbook(data, source, names, words)
        elif _JSON_START.match(text := decoded(data, encoding)):
            found, rows = _of_json(text, source, names)
        else:
            found, rows = _of_text(text, source, names, words)
    except Damaged as error:
        raise AsktellError(f"{source}, row {error.line}: {error}") from None
    except AsktellError as error:
        error.args = (str(error) if str(error).startswith(source) else f"{source}: {error}",)
        raise

    layout, name_at = found.layout, {position: name for name, position in found.positions.items()}
    titles = [_clean(title) for title in layout.lines[layout.main][: found.width]]
    columns = [name_at.get(position, title) for position, title in enumerate(titles)]
    table = Table(source, [name for name in columns if name], [], decimal)
    for position, (name, title) in enumerate(zip(columns, titles, strict=True)):
        unit, table.titles[name] = layout.unit_of(position), without_unit(title)[0]
        table.units[name] = "" if title == name and unit == without_unit(title)[1] else unit
    for row in rows:
        table.rows.append((row.line, {name: _clean(x) for name, x in zip(columns, row.cells, strict=False) if name}))
    texts = (cell for _, row in table.rows for name in found.positions if isinstance(cell := row[name], str))
    table.decimal = decimal or decimal_mark(texts, has_semicolons=layout.delimiter == ";")
    return table


def rows_of_document(path: Path, columns: Sequence[str | int]) -> list[Row] | None:
    """Of a workbook or a JSON file that a solver wrote, as text. None for any other file."""
    with path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES)
    if not start.startswith((_ZIP, _OLD_EXCEL)) and not _JSON_START.match(decoded(start)):
        return None
    names = [column for column in columns if isinstance(column, str)]
    if len(names) < len(columns):
        raise AsktellError("a column of a workbook or of JSON must be given by its name")
    data = read_limited(path, MAX_BYTES)
    is_workbook = not _JSON_START.match(decoded(start))
    found, rows = _of_workbook(data, "it", names, ()) if is_workbook else _of_json(decoded(data), "it", names)
    titles = {name: without_unit(" ".join(found.layout.titles[at]))[0] for name, at in found.positions.items()}
    if len(titles) < len(set(names)) or any(is_other_symbol(name, title) for name, title in titles.items()):
        return []
    for row in rows:
        if isinstance(row.cells[found.positions[names[0]]], Formula):
            raise AsktellError(f"the formula in row {row.line} was never calculated")
        row.cells = ["" if cell is None else str(cell) for cell in row.cells]
    return rows


def _clean(cell: Any) -> Any:
    """Without the apostrophe that keeps a spreadsheet from taking text for a formula."""
    if type(cell) is not str:  # a formula stays one
        return cell
    return _APOSTROPHE.sub("", cell) if cell.startswith("'") else cell.strip("\u200b")


def _of_text(text: str, source: str, names: Collection[str], words: Collection[str]) -> tuple[Found, list[Row]]:
    _check_width(text)
    for least in filter(None, _counts_of_names(text, names)):
        finder = Finder(Sections([], Scan(uncut([text]))), names, least, set(words))
        rows = _checked(finder, source, text.count("\n"))
        if finder.first:
            return finder.first, rows
        if finder.headers.misfit:
            raise NoHeader(f"{source}: {finder.headers.misfit[1]}")
    start = next((line.strip()[:200] for line in io.StringIO(text) if line.strip()), "")
    remark = f"; it starts with: {start}" if start else "; it is empty"
    raise NoHeader(f"{source} has no header row that names any of {', '.join(names)}{remark}")


def _counts_of_names(text: str, names: Collection[str]) -> list[int]:
    """That the lines have which could be the header, the highest first."""
    needle = needle_for(names)
    mentioning = (line for line in io.StringIO(text) if needle.search(line))
    counts = {most_named(line, tuple(names)) for line in itertools.islice(mentioning, _CANDIDATES)}
    return sorted(counts | {0}, reverse=True)


def _checked(finder: Finder, source: str, n_lines: int) -> list[Row]:
    """All rows of the one table, but for closing rows that have a word in a column of numbers."""
    rows: list[Row] = []
    for row in finder.rows():
        assert isinstance(row, Row) and finder.first
        table = row.table
        if table is not finder.first and table.header.split() != finder.first.header.split():
            raise AsktellError(
                f"the tables in lines {finder.first.line} and {table.line} differ, and both have the columns"
            )
        if row.n_given <= max(table.positions.values()):
            raise Damaged(f"the header has {table.width} cells, but this row has {row.n_given}", row.line)
        if max(n_lines, len(rows)) * table.width > MAX_CELLS:
            raise AsktellError(f"{source} has more than the limit of {MAX_CELLS:,} cells")
        rows.append(row)
    closing = list(itertools.takewhile(lambda row: row.has_stray_label, reversed(rows)))
    if closing:
        labels = ", ".join(row.cells[0] for row in reversed(closing))
        _log.warning("%s: left out as summaries of the other rows: %s", source, labels)
    return rows[: len(rows) - len(closing)]


def _check_width(text: str) -> None:
    for line in re.finditer(f"^.{{{MAX_COLUMNS},}}", text, re.MULTILINE):
        unquoted = re.sub(r'"[^"]*"', "x", line[0])
        n_cells = max(*map(unquoted.count, DELIMITERS), len(unquoted.split(maxsplit=MAX_COLUMNS)) - 1) + 1
        if n_cells > MAX_COLUMNS:
            row = text.count("\n", 0, line.start()) + 1
            raise Damaged(f"it has more than the limit of {MAX_COLUMNS:,} cells in a row", row)


def _of_workbook(data: bytes, source: str, names: Collection[str], words: Collection[str]) -> tuple[Found, list[Row]]:
    """The sheet that names the most columns. Its table is found as in text, and its cells keep their types."""
    found = []
    for title, sheet in sheets(data, source, _MOST_UNPACKED).items():
        cells, text = list(sheet), io.StringIO()
        width = max([2, *map(filled_width, cells)])
        cells = [(row + [None] * width)[:width] for row in cells]
        csv.writer(text, lineterminator="\n").writerows([_as_text(cell) for cell in row] for row in cells)
        found.append((_counts_of_names(text.getvalue(), names)[0], title, text.getvalue(), cells))
    (n_named, title, best, cells), *others = sorted(found, key=lambda each: -each[0])
    if n_named and others and others[0][0] == n_named:
        raise AsktellError(f"{source}: {title} and {others[0][1]} both hold such a table; keep only one")
    table, rows = _of_text(best, source, names, words)
    for row in rows:
        row.cells = [cell.strip() if type(cell) is str else cell for cell in cells[row.line - 1]]
    return table, rows


def _as_text(cell: Any) -> str:
    return "0" if isinstance(cell, Formula) else "" if cell is None else " ".join(str(cell).split())


def _of_json(text: str, source: str, names: Collection[str]) -> tuple[Found, list[Row]]:
    records = [(line, {key.strip(): x for key, x in record.items()}) for line, record in _records(text, source)]
    titles = list(dict.fromkeys(key for _, record in records for key in record))
    places = positions([[title] for title in titles], names, ignores_case=True)
    if not places:
        raise NoHeader(f"{source} has no key that names any of {', '.join(names)}; it has: {', '.join(titles)[:200]}")
    if len(records) * len(titles) > MAX_CELLS:
        raise AsktellError(f"{source} has more than the limit of {MAX_CELLS:,} cells")
    table = Found(Layout(",", [titles]), places, len(titles))
    table.has_named_rows = isinstance(records[0][1].get(titles[0]), str)
    filled = (item for item in records if filled_width(list(item[1].values())))
    return table, [Row(table, line, [record.get(title) for title in titles]) for line, record in filled]


def _records(text: str, source: str) -> list[tuple[int, dict[str, Any]]]:
    lines = [(i, line) for i, line in enumerate(text.split("\n"), 1) if line.strip()]
    place = ""
    try:
        if len(lines) > 1 and re.fullmatch(r"\s*\{.*\}\s*", lines[0][1]):
            records = []
            for i, line in lines:
                place = f", row {i}"
                records.append((i, parsed_json(line)))
        else:
            whole = parsed_json(text)
            if isinstance(whole, dict) and whole and all(isinstance(column, dict) for column in whole.values()):
                labels = dict.fromkeys(label for column in whole.values() for label in column)
                if all(map(str.isdecimal, labels)):  # as pandas writes by default
                    whole = {name: list(map(column.get, labels)) for name, column in whole.items()}
            if isinstance(whole, dict) and whole and all(isinstance(column, list) for column in whole.values()):
                if len({len(column) for column in whole.values()}) > 1:
                    raise AsktellError("its columns differ in length")
                whole = [dict(zip(whole, row, strict=True)) for row in zip(*whole.values(), strict=True)]
            records = list(enumerate(whole if isinstance(whole, list) else [whole], 1))
    except AsktellError as error:
        raise AsktellError(f"{source}{place}: {error}") from None
    for row, record in records:
        if not isinstance(record, dict):
            raise AsktellError(f"{source}, row {row}: expected an object of name to value")
    return records
