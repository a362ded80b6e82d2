"""Tables from CSV, TSV, whitespace columns, JSON, JSON Lines and xlsx."""

import csv
import io
import itertools
import re
import zipfile
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from asktell import AsktellError
from asktell.storage.files import check_size

from ..extras import require
from ..text import decimal_marks, decoded, find_name, folded, number, parsed_json

MAX_BYTES = 64 * 2**20
MAX_CELLS = 5_000_000
_HEADER_WITHIN = 100
_END = "\uffff"  # follows the last line; a quote that was left open swallows it
Row = tuple[int, list[Any]]


@dataclass
class Table:
    """`rows` hold their line number and their cells by column. Columns that were asked for have those names."""

    source: str
    columns: list[str]
    rows: list[tuple[int, dict[str, Any]]]
    decimal: str | None

    def error(self, line: int, column: str | None, cause: object) -> AsktellError:
        place = f", column {column!r}" if column else ""
        return AsktellError(f"{self.source}, row {line}{place}: {cause}")

    def number(self, line: int, column: str, cell: Any) -> float:
        """NaN for an empty cell or an error mark."""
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
    """The header is the row that holds most of `names`. Those and other `words` also identify a code page."""
    check_size(source, len(data), MAX_BYTES)
    lines = 0
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise AsktellError(f"{source} is an old or encrypted Excel file; save it as .xlsx or .csv")
    if data.startswith(b"PK\x03\x04"):
        candidates = _sheets(data, source)
    else:
        text = decoded(data, [*names, *words], encoding)
        if re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]])', text):
            candidates = {"JSON": _json_rows(text, source)}
        else:
            lines = text.count("\n")
            candidates = {mark: _delimited(text, mark, source) for mark in (",", ";", "\t", "|", " ")}
    delimiter, header, rows = _best_header(candidates, names, source)

    table = Table(source, [], [], decimal)
    table.columns = _matched(header, names, table)
    needed = max(i for i, name in enumerate(table.columns) if name in names) + 1
    width = len(table.columns)
    for line, cells in rows:
        first = _clean(cells[0]) if cells else None
        is_comment = (
            isinstance(first, str) and re.match("[#%]" if delimiter == " " else "# |#$", first) and delimiter != "JSON"
        )
        cleaned = [_clean(cell) for cell in cells]
        if is_comment or all(cell in (None, "") for cell in cleaned) or cells == header[1]:
            continue
        if len(cells) < needed or any(cell not in (None, "") for cell in cleaned[width:]):
            hint = (
                " (a decimal comma needs quotes or a semicolon between cells)"
                if delimiter == "," and len(cells) > width
                else ""
            )
            raise table.error(line, None, f"the header has {width} cells, but this row has {len(cells)}{hint}")
        table.rows.append((line, {name: cell for name, cell in zip(table.columns, cleaned, strict=False) if name}))
        if max(lines, len(table.rows)) * width > MAX_CELLS:
            raise AsktellError(f"{source} has more than the limit of {MAX_CELLS:,} cells")
    table.columns = [name for name in table.columns if name]
    if decimal is None:
        marks = decimal_marks(cell for _, row in table.rows for name in names if isinstance(cell := row.get(name), str))
        if marks == {"."}:
            table.decimal = "."
        elif "," in marks or (delimiter == ";" and any("," in str(row.get(n)) for _, row in table.rows for n in names)):
            table.decimal = "?" if "." in marks else ",?"
    return table


def _clean(cell: Any) -> Any:
    """Without padding, or the apostrophe that keeps a spreadsheet from taking text for a formula."""
    return re.sub(r"^'(?='*[-=+@])", "", cell.strip().strip("\u200b")) if isinstance(cell, str) else cell


def _title(cell: Any) -> str:
    return "" if cell is None else str(_clean(cell))


def _best_header(
    candidates: dict[str, Iterator[Row]], names: Collection[str], source: str
) -> tuple[str, Row, Iterable[Row]]:
    wanted = {folded(name) for name in names}
    found, first = [], ""
    for key, rows in candidates.items():
        head: list[Row] = []
        try:
            head.extend(
                itertools.islice(
                    (row for row in rows if any(cell not in (None, "") for cell in row[1])), _HEADER_WITHIN
                )
            )
        except AsktellError as error:
            if len(candidates) == 1:
                raise
            rows = _raising(error)
        first = first or (", ".join(map(_title, head[0][1]))[:200] if head else "")
        scores = [len(wanted & {folded(_title(cell).lstrip("#%")) for cell in cells}) for _, cells in head]
        if any(scores):
            best = scores.index(max(scores))
            found.append((scores[best], key, head[best], itertools.chain(head[best + 1 :], rows)))
    if not found:
        raise AsktellError(
            f"{source} has no header row that names any of {', '.join(names)}"
            + (f"; it starts with: {first}" if first else "; it is empty")
        )
    found.sort(key=lambda item: -item[0])
    if len(found) > 1 and found[0][0] == found[1][0] and found[0][1].startswith("sheet"):
        raise AsktellError(f"{source}: {found[0][1]} and {found[1][1]} both hold such a table; keep only one")
    return found[0][1:]


def _raising(error: Exception) -> Iterator[Row]:
    yield from ()
    raise error


def _matched(header: Row, names: Collection[str], table: Table) -> list[str]:
    titles = [_title(cell) for cell in header[1]]
    if titles[0] not in names:
        titles[0] = titles[0].lstrip("#%").strip()
    spare = [name for name in names if name not in titles]
    columns = [title if title in names else find_name(title, spare) or title for title in titles]
    for name in names:
        if columns.count(name) > 1:
            raise table.error(header[0], name, "two columns have this name")
    return columns


def _delimited(text: str, delimiter: str, source: str) -> Iterator[Row]:
    lines: Iterable[str] = itertools.chain((line[0] for line in re.finditer(".+\n?|\n", text)), [_END + "\n"])
    if delimiter == " ":
        lines = (" ".join(re.sub(r"^\s*([#%])\s*", r"\1", line).split()) + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if cells and cells[-1].endswith(_END + "\n"):
                raise csv.Error("a quote is never closed")
            if cells != [_END]:
                yield reader.line_num, cells
    except csv.Error as error:
        raise AsktellError(f"{source}, row {reader.line_num}: {error}") from None


def _json_rows(text: str, source: str) -> Iterator[Row]:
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
    spelling = {key: key.strip() for _, record in records for key in record}
    columns = list(dict.fromkeys(spelling.values()))
    yield 0, columns
    for row, record in records:
        cells = {spelling[key]: value for key, value in record.items()}
        yield row, [cells.get(column) for column in columns]


def _sheets(data: bytes, source: str) -> dict[str, Iterator[Row]]:
    openpyxl = require("openpyxl", "xlsx")

    def rows(title: str) -> Iterator[Row]:
        sheets = [book[title] for book in books]
        for sheet in sheets:
            sheet.reset_dimensions()
        try:
            for line, (cells, formulas) in enumerate(zip(*(sheet.values for sheet in sheets), strict=True), 1):
                # A formula that was never calculated has no value, and must not pass for an empty cell.
                row = [formula if cell is None else cell for cell, formula in zip(cells, formulas, strict=True)]
                widest[title] = max(widest.get(title, 0), len(row))
                yield line, row + [None] * (widest[title] - len(row))
        except Exception as error:
            raise AsktellError(f"{source} is not a readable .xlsx file: {error}") from None

    widest: dict[str, int] = {}
    try:
        size = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
        check_size(f"{source}, unpacked,", size, 4 * MAX_BYTES)
        books = [openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)]
    except AsktellError:
        raise
    except Exception as error:
        raise AsktellError(f"{source} is not a readable .xlsx file: {error}") from None
    return {f"sheet {sheet.title!r}": rows(sheet.title) for sheet in books[0].worksheets}
