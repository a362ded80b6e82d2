"""
The rows of a table in a text of any length, such as a solver's log, which is read once and not kept.

A table is found by its header. It may be repeated, and interrupted by messages. Where it is not certain whether some
numbers belong to it, that is an error.
"""

import functools
import itertools
import re
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

from asktell import AsktellError
from asktell.units import is_unit, without_unit

from ..text import folded, is_value, readings
from .headings import Heading
from .layout import (
    FLATTENED,
    SPACES,
    Layout,
    cells_of,
    could_be_titles,
    filled_width,
    is_mostly_values,
    is_rule,
    layouts,
    ways_to_cut,
)
from .titles import count_named, positions

# The lines after a header that are looked at to settle its layout: room for its units, its rules and some short rows.
LOOK_AHEAD = 30
# The most lines of text between a header and its first row, such as units or the second line of long titles.
MOST_SUBTITLES = 3
# After a message, the rows go on if the first column rises by at most this many of its last steps, as a time step may.
# After a line that could be another table's header, it must keep its pace.
WIDEST_STEP, STEADY_STEP = 10, 1.5
# The most lines that a quoted cell may span.
MOST_QUOTED_LINES = 100
# The most columns that legends can name, since a damaged one may have any number.
MOST_SERIES = 10_000

# A log repeats a few kinds of line with other digits, and what was found out about those is kept.
_REMEMBERED_LINES = 256

_WORD = re.compile(r"\s*[^\W\d]")
_DIGITS = re.compile(r"\d+")
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/]+[!?]|N/A|#+\s+[-\d])|[%@&!]|//)")
_WITH_UNIT = re.compile(r"[-+]?\.?\d[\d.]*(?:[^\W\d]{1,4}|%)")
_WARNING = re.compile(r"\W*(?:warn|note\b|notice|info\b|caution)", re.IGNORECASE)
_LEGEND = re.compile(r'@\s*(?:s(\d+)\s+legend|legend\s+string\s+(\d+)|([xy])axis\s+label)\s+"(.*)"')


class Unpaired(AsktellError):
    """The only lines that have the names do not fit the numbers below them."""


@dataclass
class Header:
    layout: Layout
    positions: dict[str, int]  # of the names that were sought
    units: list[str]  # from a row of units, if there is one
    line: int


@dataclass
class Row:
    line: int
    cells: list[str]
    header: Header
    is_first: bool  # of its table, or below a repeated header


class Lines:
    """Numbered lines, with a look at those to come."""

    def __init__(self, lines: Iterable[str], first: int = 1) -> None:
        self._source, self._ahead = enumerate(lines, first), deque[tuple[int, str]]()

    def __iter__(self) -> Iterator[tuple[int, str]]:
        while item := self._ahead.popleft() if self._ahead else next(self._source, None):
            yield item

    def ahead(self) -> list[str]:
        self._ahead.extend(itertools.islice(self._source, LOOK_AHEAD - len(self._ahead)))
        return [line for _, line in self._ahead]

    def skip(self, n: int) -> None:
        for _ in range(n):
            self._ahead.popleft()

    def completed(self, line: str) -> str:
        """With the further lines of a quoted cell that it leaves open."""
        for _, following in itertools.islice(self, MOST_QUOTED_LINES):
            line += following
            if line.count('"') % 2 == 0:
                return line
        raise AsktellError("a quote is never closed")


@dataclass
class _Body:
    """The table that is being read, and what has come since its last row."""

    header: Header
    numeric: list[int]  # the columns in which its first row has values
    keys: deque[str] = field(default_factory=lambda: deque(maxlen=3))  # the first cells of its latest rows
    has_full_row: bool = False
    texts: deque[str] = field(default_factory=lambda: deque(maxlen=MOST_SUBTITLES))  # the latest since its last row
    has_prose: bool = False  # some of those were neither comments nor warnings
    has_gap: bool = False

    def rise(self, key: str) -> float | None:
        """How far a first cell lies beyond the last, in steps; None unless the first column has been rising."""
        values = [next(iter(readings(text).values()), None) for text in (*self.keys, key)]
        known = [value for value in values if value is not None]
        if len(known) < max(len(values), 3) or any(a >= b for a, b in itertools.pairwise(known[:-1])):
            return None
        return (known[-1] - known[-2]) / (known[-2] - known[-3])


class Scanner:
    """
    Finds the table whose header has `least` of the `names`. With `after`, only those that follow that text count.

    With `any_label`, a row may start with a word, such as "Total", where the others start with numbers.
    """

    def __init__(
        self, names: Collection[str], least: int, after: Heading | None = None, any_label: bool = False
    ) -> None:
        self._names, self._least, self._any_label = tuple(names), least, any_label
        self._ignores_digits = not any(map(_DIGITS.search, names))
        self._after = after
        first_words = (re.escape(folded(name).partition(" ")[0]) for name in names)
        self._needle = re.compile("|".join(rf"{word}(?<![a-z]{word})(?![a-z])" for word in first_words))
        self._legends: dict[int, str] = {}
        self._y_label = ""
        self._previous = ""  # the latest line that was no row, which may have a header's units
        self._body: _Body | None = None
        self._first: Header | None = None
        self._repeated: tuple[tuple[str, list[str]], Header] | None = None  # the latest header, with its text
        self._misfit: str | None = None  # why a line that had the names was no header

    def rows(self, lines: Lines) -> Iterator[Row]:
        is_open = self._after is None
        for number, line in lines:
            body = self._body
            if body and (row := self._as_row(body, number, line, lines)):
                if (body.texts or body.has_gap) and not self._goes_on(body, row):
                    self._end_table()
                    continue
                if self._after and row.is_first:
                    self._after.confirm()
                body.keys.append(row.cells[0])
                yield row
                continue
            if self._after and self._after.is_in(line):
                self._end_table()
                body, is_open = None, True
            if (is_open or (body and _may_repeat(body, lines))) and (header := self._header_at(number, line, lines)):
                self._end_table()
                cells = header.layout.full_cells(lines.ahead()[0]) or []
                self._body = _Body(header, [i for i, cell in enumerate(cells) if is_value(cell)])
                is_open = self._after is None
            elif body and not self._survives(body, number, line):
                self._end_table()
            self._previous = line
        self._end_table()
        if self._misfit and not self._first:
            raise Unpaired(self._misfit)

    # Headers

    def _header_at(self, number: int, line: str, lines: Lines) -> Header | None:
        """If there is one, the lines between it and its first row are skipped."""
        if line.startswith("@"):
            line = self._with_legends(line, lines)
        searched = line.casefold() if line.isascii() else folded(line)
        if not self._needle.search(searched) or not self._has_names(line):
            return None
        ahead, rule, subtitles = lines.ahead(), "", list[str]()
        for skipped, following in enumerate(ahead):
            if is_rule(following):
                rule = rule or following
            elif following.strip() and not _COMMENT.match(following) and _has_values(following):
                header = self._paired(number, line, rule, ahead[skipped:], subtitles)
                if header:
                    lines.skip(skipped)
                    return header
                if is_mostly_values(cells_of(following, FLATTENED)):
                    return None
                subtitles.append(following)
            elif self._has_names(following):  # that one is nearer to the rows
                return None
            elif following.strip():
                subtitles.append(following)
            if sum(not _COMMENT.match(text) for text in subtitles) > MOST_SUBTITLES:
                return None
        return None

    def _has_names(self, line: str) -> bool:
        return _most_named(_DIGITS.sub("0", line) if self._ignores_digits else line, self._names) >= self._least

    def _paired(self, number: int, line: str, rule: str, rows: list[str], subtitles: list[str]) -> Header | None:
        if self._repeated and self._repeated[0] == (line, subtitles):
            header = self._repeated[1]
            first_row = header.layout.cells(rows[0])
            if len(first_row) == len(header.layout.titles) and _could_be_row(first_row, directly_below=False):
                return header
        for layout in layouts(line, rule, rows, self._names, self._least):
            cells = layout.full_cells(rows[0])
            if layout.is_spaced and not _could_be_row(cells or [], directly_below=not subtitles):
                continue
            if not layout.is_spaced and not any(map(is_value, cells_of(rows[0], layout.delimiter))):
                continue
            if any("alter#" in text for text in subtitles) or ("alter#" in line and _WORD.match(self._previous)):
                raise AsktellError(f"the titles in line {number} and their values wrap; have HSPICE write CSV")
            units = [_units_in(text, layout) for text in subtitles]
            above = _units_in(self._previous, layout)
            units.append(above if 2 * sum(map(is_unit, above)) > len(above) else [])
            header = Header(layout, positions(layout.titles, self._names), next(filter(None, units), []), number)
            self._check_is_the_same_table(header)
            self._repeated = (line, subtitles), header
            return header

        cells = cells_of(rows[0], SPACES)
        if is_mostly_values(cells_of(rows[0], FLATTENED)) and could_be_titles(line.split()):
            self._misfit = (
                f"the titles in line {number} cannot be paired with the {len(cells)} cells of the row below: "
                f"{' '.join(line.split())[:150]!r}"
            )
            if self._first and line.split() == " ".join(self._first.layout.titles).split():
                raise AsktellError(self._misfit)
        return None

    def _check_is_the_same_table(self, header: Header) -> None:
        first = self._first = self._first or header
        self._least = max(self._least, len(first.positions))
        if [*filter(None, first.layout.titles)] != [*filter(None, header.layout.titles)]:
            raise AsktellError(f"the tables in lines {first.line} and {header.line} differ, and both have the columns")

    def _with_legends(self, line: str, lines: Lines) -> str:
        """Grace's files, which GROMACS writes, name one column in each line. The last such line gives a header."""
        if match := _LEGEND.match(line):
            series = match[1] or match[2]
            if series:
                self._legends[int(series) + 1] = match[4]
            elif match[3] == "x":
                self._legends[0] = match[4]
            else:
                self._y_label = match[4]
        if not (self._legends or self._y_label) or any(text.startswith("@") for text in lines.ahead()[:1]):
            return ""
        return " ".join(f'"{title}"' for title in _grace_titles(self._legends, self._y_label))

    # Rows

    def _as_row(self, body: _Body, number: int, line: str, lines: Lines) -> Row | None:
        layout = body.header.layout
        if not line.strip() or _COMMENT.match(line):
            return None
        if not layout.is_spaced and line.count('"') % 2 and f'{layout.delimiter}"' in layout.delimiter + line:
            line = lines.completed(line)
        cells = layout.cells(line)
        is_full = len(cells) == len(layout.titles)
        if not is_full:
            is_apart = body.has_prose or (body.has_gap and layout.is_spaced)
            if is_apart or is_rule(line) or not _looks_like_row(body, cells):
                return None
            if not line.endswith("\n") and len(cells) < len(layout.titles):
                raise AsktellError(f"line {number}, the last, is cut short")
            is_full, cells = len(cells) > len(layout.titles), layout.full_cells(line) or []
            if not cells:
                raise _wrong_width(number, line, layout)
        elif not self._fits(body, cells) or is_rule(line):
            return None
        body.has_full_row |= is_full or layout.is_spaced
        return Row(number, cells, body.header, is_first=not body.keys)

    def _fits(self, body: _Body, cells: list[str]) -> bool:
        """Whether a line of the right width has values where the first row had them."""
        if not body.header.layout.is_spaced:
            return any(map(is_value, cells)) or not any(cells[1:])
        if body.numeric[:1] == [0] and not self._any_label and not _is_measure(cells[0]):
            return False
        return 2 * sum(_is_measure(cells[i]) for i in body.numeric) >= len(body.numeric) and not is_prose(cells)

    def _survives(self, body: _Body, number: int, line: str) -> bool:
        """Take in a line that is no row. False if it shows that the table has ended."""
        layout = body.header.layout
        if not line.strip() or is_rule(line):
            body.has_gap |= not line.strip()
            return True
        is_message = not is_remark(line)
        cells = cells_of(line, layout.delimiter)
        if is_message and not layout.is_spaced and len(cells) == len(layout.titles):
            if body.texts or body.has_gap:
                return False
            raise AsktellError(f"line {number} has no number where the rows above have: {line.strip()[:100]!r}")
        if is_message and _looks_like_row(body, cells):
            rise = body.rise(cells[0])
            if rise is not None and 0 < rise <= STEADY_STEP and not _is_titled(body, len(cells)):
                raise _wrong_width(number, line, layout)
            return not is_value(cells[0])
        body.texts.append(line)
        body.has_prose |= is_message
        return True

    def _goes_on(self, body: _Body, row: Row) -> bool:
        """Whether a row that fits belongs to the table, although other text has come between."""
        rise, is_titled = body.rise(row.cells[0]), _is_titled(body, len(row.cells))
        has_prose, last_text = body.has_prose, body.texts[-1] if body.texts else ""
        body.texts.clear()
        body.has_prose = body.has_gap = False
        starts_again = rise is not None and rise <= 0

        if not has_prose and not (is_titled and starts_again):
            return True
        if not is_titled and not body.header.layout.is_spaced:
            return True
        if rise is not None and 0 < rise <= (STEADY_STEP if is_titled else WIDEST_STEP):
            if not (is_titled and "  " in last_text.strip()):
                return True
        elif (has_prose and (is_titled or starts_again)) or self._after is not None:
            return False
        raise AsktellError(
            f"it is not clear whether line {row.line} belongs to the table that starts in line {body.header.line}, "
            f"since it follows {last_text.strip()[:100]!r}"
        )

    def _end_table(self) -> None:
        body, self._body = self._body, None
        if body and body.keys and not body.has_full_row:
            width = len(body.header.layout.titles)
            raise AsktellError(f"the header in line {body.header.line} has {width} cells, but every row has fewer")


@functools.lru_cache(_REMEMBERED_LINES)
def _most_named(line: str, names: tuple[str, ...]) -> int:
    return max(count_named(titles, names) for titles in [*ways_to_cut(line), line.split()])


def _grace_titles(legends: dict[int, str], y_label: str) -> list[str]:
    """The label of the y axis has the series' units: one for all, one for each, or each of them once."""
    titles = [legends.get(i, str(i + 1)) for i in range(min(max([1, *legends]) + 1, MOST_SERIES))]
    if not any(legends):
        return [titles[0], y_label or titles[1]]
    units = re.findall(r"\(([^()]+)\)", y_label)
    if len(units) != len(titles) - 1:
        units = [" or ".join(units)] * (len(titles) - 1)
    for i, unit in enumerate(units, 1):
        if unit and not is_unit(without_unit(titles[i])[1]):
            titles[i] += f" ({unit})"
    return titles


def _may_repeat(body: _Body, lines: Lines) -> bool:
    """Whether a header here would go on with this table, as on a new page, and not start another."""
    if not body.has_prose:
        return True
    cells = body.header.layout.cells(next(filter(_has_values, lines.ahead()), ""))
    rise = body.rise(cells[0]) if cells else None
    return rise is not None and 0 < rise <= STEADY_STEP


def _is_measure(cell: str) -> bool:
    """A row must not be passed over because one of its numbers has come to carry a unit."""
    return is_value(cell) or bool(_WITH_UNIT.fullmatch(cell))


def _has_values(line: str) -> bool:
    return any(is_value(word) and word != "-" for word in re.split(r'[\s,;|()"]+', line))


def is_remark(line: str) -> bool:
    """Whether it is a comment or a warning."""
    return bool(_COMMENT.match(line) or _WARNING.match(line))


def is_prose(cells: list[str]) -> bool:
    return "=" in cells or any(cell.endswith(":") for cell in cells[1:])


def _could_be_row(cells: list[str], directly_below: bool) -> bool:
    return not is_prose(cells) and (is_mostly_values(cells) or (directly_below and any(map(is_value, cells))))


def _looks_like_row(body: _Body, cells: list[str]) -> bool:
    """For a line of the wrong width: whether it is a damaged row and not a message."""
    if not cells or is_prose(cells) or (body.numeric[:1] == [0] and not is_value(cells[0])):
        return False
    return is_mostly_values(cells) or (not body.header.layout.is_spaced and any(map(is_value, cells)))


def _is_titled(body: _Body, width: int) -> bool:
    """Whether one of the latest lines of text could be the header of rows of this width."""
    candidates = (titles for text in body.texts if not _WARNING.match(text) for titles in ways_to_cut(text))
    return any(
        len(titles) == width and could_be_titles(titles) and not any(map(is_value, titles)) for titles in candidates
    )


def _units_in(line: str, layout: Layout) -> list[str]:
    units = [cell.strip("[]()") for cell in layout.full_cells(line.lstrip("#%")) or []]
    return units if any(map(is_unit, units)) else []


def _wrong_width(number: int, line: str, layout: Layout) -> AsktellError:
    width = filled_width(cells_of(line, layout.delimiter))
    return AsktellError(f"the header has {len(layout.titles)} cells, but line {number} has {width}")
