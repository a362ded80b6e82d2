"""
How lines of text are cut into cells, and how a header's titles are paired with them.

Titles and cells are paired only if they agree in number, or stand exactly above one another.
"""

import csv
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from ..text import is_value
from .titles import count_named

DELIMITERS = (",", ";", "\t", "|")
SPACES = " "
FLATTENED = "()"  # spaces, with each number of a vector in brackets as a cell of its own

Span = tuple[int, int]
_RULE = re.compile(r"[\s#%]*[|+]?[\s:]*[-=_~\u2500\u2550]{2}[-=_~+|:,;\s\u2500-\u257f]*|[\s#%]*\*{20,}\s*")
_HEADER_MARK = re.compile(r"\s*(?:#! FIELDS|ITEM: [A-Z]+|[#%!]+|//|(?i:variables)\s*=|\((?=\s*\"))")
_QUOTED = r'"[^"]*"'
_GROUP = r"\((?:[^()]|\([^()]*\))*\)"
_CELL = {SPACES: re.compile(rf"{_QUOTED}|{_GROUP}(?!\S)|\S+"), FLATTENED: re.compile(r"[^\s()\[\]]+")}
# The ways to cut a header: at wide gaps; at any gap but that before a bracket; and into the words of vectors.
_WIDE_TITLE = re.compile(rf"{_QUOTED}|\S+(?: [^\s\"]+)*")
_NARROW_TITLE = re.compile(rf"{_QUOTED}|(?:{_GROUP}|\[[^\]]*\]|\S)+(?: +(?:{_GROUP}|\[[^\]]*\])(?!\S))*")
_VECTOR_OF_TITLES = re.compile(r"(?<!\S)\(([^()]* [^()]*)\)")
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.\d)")  # a negative number that fills its field


def is_rule(line: str) -> bool:
    """Whether it is a line drawn across a table."""
    return bool(_RULE.fullmatch(line))


def cells_of(line: str, delimiter: str) -> list[str]:
    if delimiter in _CELL:
        if '"' not in line and "(" not in line and "[" not in line:
            return line.split()
        return [cell.strip('"') for cell in _CELL[delimiter].findall(line)]
    line = line.strip().removeprefix("|").removesuffix("|") if delimiter == "|" else line.rstrip("\n")
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else None
    except csv.Error:  # a cell beyond its limit of size
        cells = None
    return [cell.strip() for cell in cells or line.split(delimiter)]


def filled_width(cells: Sequence[object]) -> int:
    """The number of cells up to the last that is not blank."""
    width = len(cells)
    while width and cells[width - 1] in (None, ""):
        width -= 1
    return width


def is_mostly_values(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return bool(filled) and 2 * sum(is_value(cell) or bool(_TOUCHING.search(cell)) for cell in filled) >= len(filled)


@dataclass
class Layout:
    """`titles` has an entry for each cell of a full row, which is empty where the header gives none."""

    delimiter: str
    titles: list[str]
    spans: list[Span] = field(default_factory=list)  # of the cells of a full row, if they are padded to line up

    @property
    def is_spaced(self) -> bool:
        return self.delimiter in _CELL

    def cells(self, line: str) -> list[str]:
        """With numbers that touch parted, if that makes a full row."""
        cells = cells_of(line, self.delimiter)
        if len(cells) < len(self.titles) and self.is_spaced:
            parted = cells_of(_TOUCHING.sub(" ", line), self.delimiter)
            return parted if len(parted) == len(self.titles) else cells
        return cells

    def full_cells(self, line: str) -> list[str] | None:
        """One for each title, also for a row that has too few or too many, if it is certain where each belongs."""
        width, cells = len(self.titles), self.cells(line)
        if len(cells) == width:
            return cells
        if not self.is_spaced:
            return (cells + [""] * width)[:width] if filled_width(cells) <= width else None
        return _placed(cells, _spans(_CELL[self.delimiter], line), self.spans)


def _unmarked(header: str) -> str:
    """With blanks in place of what marks a line as a header, so that the titles keep their places."""
    mark = _HEADER_MARK.match(header)
    if not mark:
        return header.rstrip("\n")
    rest = header[mark.end() :].rstrip()
    return " " * mark.end() + (rest.removesuffix(")") if mark[0].endswith("(") else rest)


def ways_to_cut(header: str, rule: str = "") -> Iterator[list[str]]:
    """The titles that a header may hold if its rows are cut at spaces. `rule` is the line drawn under it."""
    header = _unmarked(header)
    for pattern in (_WIDE_TITLE, _NARROW_TITLE):
        yield [title.strip('"') for title in pattern.findall(header)]
    for delimiter in DELIMITERS:
        if delimiter in header:
            yield [title for title in cells_of(header, delimiter) if title]
    starts = [dashes.start() for dashes in re.finditer(r"[-=]+", rule)][1:]
    if starts and all(" " in header[start - 1 : start + 1] for start in starts):
        yield [header[start:end].strip() for start, end in itertools.pairwise([0, *starts, len(header)])]
    if _VECTOR_OF_TITLES.search(header):
        yield _VECTOR_OF_TITLES.sub(r"\1", header).split()


def could_be_titles(titles: Sequence[str]) -> bool:
    """Prose and lines of the form `name = value` could not."""
    return not any(title[:1] == "=" or title.endswith((":", "...")) or title[-1:] == "=" for title in titles) and (
        not is_mostly_values(titles)
    )


def layouts(header: str, rule: str, rows: Sequence[str], names: Collection[str], least: int) -> Iterator[Layout]:
    """Those under which the header has `least` of the names and fits the first `rows`, the most certain first."""
    for layout in itertools.chain(_delimited(header, rows), _spaced(header, rule, rows)):
        if count_named(layout.titles, names) >= least:
            yield layout


def _delimited(header: str, rows: Sequence[str]) -> Iterator[Layout]:
    for delimiter in DELIMITERS:
        if delimiter in header and delimiter in rows[0]:
            titles = cells_of(_unmarked(header).lstrip(" "), delimiter)
            titles = titles[: filled_width(titles)]
            # Tabs also serve as padding, so they part cells only if the counts agree.
            widths = {filled_width(cells_of(row, delimiter)) for row in rows if delimiter in row}
            if delimiter != "\t" or (max(widths) <= len(titles) and all(titles[1:])):
                yield Layout(delimiter, titles)


def _spaced(header: str, rule: str, rows: Sequence[str]) -> Iterator[Layout]:
    for delimiter in (SPACES, FLATTENED):
        run = itertools.takewhile(lambda row: is_mostly_values(cells_of(row, FLATTENED)), rows[1:])
        by_width = {len(cells_of(row, delimiter)): row for row in reversed([rows[0], *run])}
        parted = " ".join(_TOUCHING.sub(" ", rows[0]).split())
        by_width.setdefault(len(cells_of(parted, delimiter)), parted)
        for width, row in sorted(by_width.items(), reverse=True):
            is_padded = "  " in row and "\t" not in row
            spans = _spans(_CELL[delimiter], row) if is_padded else []
            for pattern in (_WIDE_TITLE, _NARROW_TITLE) if "\t" not in header else ():
                titles = [title.strip('"') for title in pattern.findall(_unmarked(header))]
                placed = _placed(titles, _spans(pattern, _unmarked(header)), spans)
                if placed and len(titles) > 1 and could_be_titles(titles):
                    yield Layout(delimiter, placed, spans)
            for titles in ways_to_cut(header, rule):
                if len(titles) == width and could_be_titles(titles):
                    yield Layout(delimiter, _above_other_cells(header, spans) or titles, spans)


def _above_other_cells(header: str, columns: list[Span]) -> list[str] | None:
    """The counts may agree by chance, if a title has a space and a column has no title. The places then show that."""
    titles, spans = _WIDE_TITLE.findall(_unmarked(header)), _spans(_WIDE_TITLE, _unmarked(header))
    if "\t" in header or '"' in header or not 2 < len(titles) < len(columns):
        return None
    return _placed(titles, spans, columns, shares_edge=False)


def _spans(pattern: re.Pattern[str], line: str) -> list[Span]:
    return [match.span() for match in pattern.finditer(line)]


def _placed(texts: list[str], spans: list[Span], columns: list[Span], shares_edge: bool = True) -> list[str] | None:
    """Each text in the one column that it overlaps and shares an edge with, or None if any has no such column."""
    placed = [""] * len(columns)
    for text, (start, end) in zip(texts, spans, strict=True):
        under = [i for i, (left, right) in enumerate(columns) if left < end and start < right]
        if len(under) != 1 or placed[under[0]]:
            return None
        if shares_edge and start != columns[under[0]][0] and end != columns[under[0]][1]:
            return None
        placed[under[0]] = text
    return placed if texts else None
