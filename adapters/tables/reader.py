"""Tables from CSV, TSV, whitespace columns, JSON, JSON Lines and xlsx."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from asktell import AsktellError
from asktell.storage.files import check_size
from asktell.units import is_unit, without_unit

from ..text import decimal_marks, decoded, is_value, number, parsed_json
from .layout import DELIMITERS, SPACES, filled_width, is_rule, ways_to_cut
from .scanning import Lines, Scanner, Unpaired
from .titles import count_named, positions
from .workbook import Formula, sheets

MAX_BYTES = 64 * 2**20
MAX_CELLS, MAX_COLUMNS = 5_000_000, 100_000
_MOST_UNPACKED = 4 * MAX_BYTES  # a workbook's XML is far longer than the same table as text
_HEADER_WITHIN = 100  # rows that are not empty
_END = "\uffff"  # follows the last line; a quote that was left open swallows it
_APOSTROPHE = re.compile(r"^'(?='*[-=+@\s])")
_WORD = re.compile(r"[^\W\d_]+|[^\w\s.,;|+-]")
_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
Row = tuple[int, list[Any]]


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


def is_plain_text(start: bytes) -> bool:
    """Whether a file that starts like this is neither a workbook nor JSON."""
    return not start.startswith((_ZIP, _OLD_EXCEL)) and not _JSON_START.match(decoded(start))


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
    if data.startswith(_OLD_EXCEL):
        raise AsktellError(f"{source} is an old or encrypted Excel file; save it as .xlsx or .csv")
    text = ""
    if data.startswith(_ZIP):
        candidates = sheets(data, source, _MOST_UNPACKED)
    else:
        text = decoded(data, [*names, *words], encoding)
        if _JSON_START.match(text):
            candidates, text = {"JSON": _json_rows(text, source)}, ""
        else:
            _check_width(text, source)
            candidates = {mark: _delimited(text, mark, source) for mark in DELIMITERS}
    form, header, rows = _best_header(candidates, text, names, source)

    table = Table(source, [], [], decimal)
    table.columns = _matched(header, names, table)
    titles = (
        without_unit(_title(cell))[1] if _title(cell) != name else ""
        for cell, name in zip(header[1], table.columns, strict=False)
    )
    table.units = dict(zip(table.columns, titles, strict=False))
    _fill(table, header, rows, form, names, set(words), text.count("\n"))
    if decimal is None:
        cells = [cell for _, row in table.rows for name in names if isinstance(cell := row.get(name), str)]
        marks = decimal_marks(cells)
        if marks == {"."}:
            table.decimal = "."
        elif "," in marks or (form == ";" and any("," in cell for cell in cells)):
            table.decimal = "?" if "." in marks else ",?"
    return table


def _check_width(text: str, source: str) -> None:
    for line in re.finditer(f"^.{{{MAX_COLUMNS},}}", text, re.MULTILINE):
        if max(map(line[0].count, DELIMITERS)) >= MAX_COLUMNS or len(line[0].split(maxsplit=MAX_COLUMNS)) > MAX_COLUMNS:
            row = text.count("\n", 0, line.start()) + 1
            raise AsktellError(f"{source}, row {row}: it has more than the limit of {MAX_COLUMNS:,} cells in a row")


def _fill(
    table: Table, header: Row, rows: Iterable[Row], form: str, names: Collection[str], words: set[str], n_lines: int
) -> None:
    """A row may lack cells at its end if no name needs them, and if other rows show that the header fits."""
    sought = set(names)
    needed = [i for i, name in enumerate(table.columns) if name in sought]
    width, widest = len(table.columns), 0
    for line, cells in rows:
        cleaned = [_clean(cell, words) for cell in cells]
        # A row that starts with a word of the study's own is data, whatever that looks like.
        is_own = needed[0] == 0 and len(cells) > needed[-1] and isinstance(cleaned[0], str) and cleaned[0] in words
        is_data = form == "JSON" or (is_own and any(is_value(_title(cell)) for cell in cleaned))
        if cells == header[1] or (not is_data and _is_no_data(cleaned, needed, is_first=not table.rows)):
            if not table.rows and cells != header[1]:
                has_units = _are_units(cleaned)  # then so are the words that asktell does not know
                units = zip(table.columns, (_title(cell).strip("[]()") for cell in cleaned), strict=False)
                table.units |= {name: unit for name, unit in units if is_unit(unit) or (has_units and unit)}
            continue
        if len(cells) <= needed[-1] or filled_width(cleaned) > width:
            is_split = form == "," and len(cells) > width
            hint = " (a decimal comma needs quotes or a semicolon between cells)" if is_split else ""
            raise table.error(line, None, f"the header has {width} cells, but this row has {len(cells)}{hint}")
        widest = max(widest, len(cells))
        if filled_width(cleaned):
            table.rows.append((line, {name: cell for name, cell in zip(table.columns, cleaned, strict=False) if name}))
        if max(n_lines, len(table.rows)) * width > MAX_CELLS:
            raise AsktellError(f"{table.source} has more than the limit of {MAX_CELLS:,} cells")
    if table.rows and widest < filled_width(table.columns):
        raise table.error(header[0], None, f"the header has {width} cells, but no row has more than {widest}")
    table.columns = [name for name in table.columns if name]


def _is_no_data(cells: list[Any], needed: list[int], is_first: bool) -> bool:
    """Whether a row is empty, a comment, a line drawn across the table or, under the header, a row of units."""
    if not filled_width(cells):
        return True
    if isinstance(cells[0], str) and cells[0][:1] in ("#", "-", "=", "+", ":"):
        drawn = all(isinstance(cell, str) for cell in cells) and is_rule(" ".join(cells))
        if drawn or re.match("# |#$", cells[0]):
            return True
    if filled_width(cells) == 1 and re.fullmatch(r"\(\d+ rows?\)", str(cells[0])):  # a database's count
        return True
    if not is_first:
        return False
    texts = [_title(cells[i]) for i in needed if i < len(cells)]
    is_marked = any(is_unit(text) or re.fullmatch(r"\[.*\]|\(.*\)", text) for text in texts)
    return is_marked and not any(is_value(text) and text != "-" for text in texts)


def _are_units(cells: list[Any]) -> bool:
    texts = [_title(cell).strip("[]()") for cell in cells]
    return 2 * sum(map(is_unit, texts)) > len(texts) and not any(is_value(text) and text != "-" for text in texts)


def _clean(cell: Any, words: Collection[str] = ()) -> Any:
    """Without padding, or the apostrophe that keeps a spreadsheet from taking text for a formula."""
    if not isinstance(cell, str) or isinstance(cell, Formula):
        return cell
    if cell in words and not _APOSTROPHE.match(cell):
        return cell
    return _APOSTROPHE.sub("", cell.strip().strip("\u200b"))


def _title(cell: Any) -> str:
    return "" if cell is None else str(_clean(cell))


def _best_header(
    candidates: dict[str, Iterator[Row]], text: str, names: Collection[str], source: str
) -> tuple[str, Row, Iterable[Row]]:
    """The form of the table, its header and its rows. Where no candidate names as much, `text` is cut at spaces."""
    found, first = [], ""
    for form, rows in candidates.items():
        head: list[Row] = []
        try:
            head.extend(itertools.islice((row for row in rows if filled_width(row[1])), _HEADER_WITHIN))
        except AsktellError as error:
            if len(candidates) == 1:
                raise
            rows = _raising(error)
        first = first or (", ".join(map(_title, head[0][1]))[:200] if head else "")
        scores = [count_named({_title(cell).lstrip("#% ") for cell in cells}, names) for _, cells in head]
        if any(scores):
            best = scores.index(max(scores))
            above = [row for row in head[max(best - 1, 0) : best] if _are_units(row[1])]
            found.append((scores[best], form, head[best], itertools.chain(above, head[best + 1 :], rows)))
    found.sort(key=lambda item: -item[0])
    if len(found) > 1 and found[0][0] == found[1][0] and found[0][1].startswith("sheet"):
        raise AsktellError(f"{source}: {found[0][1]} and {found[1][1]} both hold such a table; keep only one")

    spaced = _spaced(text, names, source, found[0][0] if found else 0)
    if spaced:
        return SPACES, spaced[0], spaced[1]
    if not found:
        raise NoHeader(
            f"{source} has no header row that names any of {', '.join(names)}"
            + (f"; it starts with: {first}" if first else "; it is empty")
        )
    return found[0][1:]


def _spaced(text: str, names: Collection[str], source: str, to_beat: int) -> tuple[Row, Iterator[Row]] | None:
    """Columns of text, if their header has more names than `to_beat`. If that is 0, they may be deep in a log."""
    lines = itertools.islice(io.StringIO(text), _HEADER_WITHIN if to_beat else None)
    first_words = {word for name in names for word in _WORD.findall(name.casefold())[:1]}
    mentioning = (line for line in lines if not first_words.isdisjoint(_WORD.findall(line.casefold())))
    candidates = itertools.islice(mentioning, _HEADER_WITHIN)
    best = max((count_named(titles, names) for line in candidates for titles in ways_to_cut(line)), default=0)
    if to_beat and best <= to_beat:
        return None

    def rows() -> Iterator[Row]:
        try:
            scanned = Scanner(names, max(best, 1), any_label=True).rows(Lines(io.StringIO(text)))
            for count, row in enumerate(scanned):
                if not count:
                    yield row.header.line, row.header.layout.titles
                    if row.header.units:
                        yield row.header.line, row.header.units
                yield row.line, row.cells
        except AsktellError as error:
            raise (NoHeader if isinstance(error, Unpaired) else AsktellError)(f"{source}: {error}") from None

    found = rows()
    header = next(found, None)
    return header and (header, found)


def _raising(error: Exception) -> Iterator[Row]:
    yield from ()
    raise error


def _matched(header: Row, names: Collection[str], table: Table) -> list[str]:
    titles = [_title(cell) for cell in header[1]]
    if titles[0] not in names:
        titles[0] = titles[0].lstrip("#%").strip()
    try:
        found = {position: name for name, position in positions(titles, names).items()}
    except AsktellError as error:
        raise table.error(header[0], None, error) from None
    return [found.get(position, title) for position, title in enumerate(titles)]


def _delimited(text: str, delimiter: str, source: str) -> Iterator[Row]:
    lines: Iterable[str] = itertools.chain((line[0] for line in re.finditer(".+\n?|\n", text)), [_END + "\n"])
    if delimiter == "|":
        lines = (line.strip().removeprefix("|").removesuffix("|") + "\n" for line in lines)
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
    spelling = {key: key.strip() for _, record in records for key in record}
    columns = list(dict.fromkeys(spelling.values()))
    yield 0, columns
    for row, record in records:
        cells = {spelling[key]: value for key, value in record.items()}
        yield row, [cells.get(column) for column in columns]
