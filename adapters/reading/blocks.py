"""
A table as a block with a shape: which lines are its rows, and where it ends.

Its first rows show which columns have numbers, and where those stand. It may be interrupted by messages and by its
own header. Where it is not certain whether some numbers belong to it, that is an error.
"""

import itertools
import re
from collections import Counter, deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from asktell import AsktellError

from ..numerals import is_value, readings
from .layout import Layout, could_be_titles, ways_to_cut
from .lines import (
    LONE_NUMBER,
    filled_width,
    is_blank,
    is_comment,
    is_measure,
    is_mostly_values,
    is_prose,
    is_rule,
    is_warning,
)
from .sections import Heading
from .titles import is_summary

# After a message, the rows go on if the first column rises by at most this many of its last steps, as a time step may.
# After a line that could be another table's header, it must keep its pace.
WIDEST_STEP, STEADY_STEP = 10, 1.5
# After so many rows, or so many interruptions by the same text, those are matched in bulk by one pattern.
ROWS_TO_LEARN, GAPS_TO_LEARN = 100, 10
_MOST_GAPS, _LONGEST_GAP, _WIDEST_PATTERN = 20, 10_000, 500

_NO_ROW = re.compile(r"[01+]|\(\d+ rows?\)")  # Fortran's carriage control, and a database's count
_PLAIN_NUMBER = r"[-+]?+\.?+\d[-+.\deE]*+"


class Damaged(AsktellError):
    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


@dataclass
class Table:
    layout: Layout
    positions: dict[str, int]  # of the names that were sought
    line: int
    header: str  # the line in which a name was first seen, or nothing if the columns go by number
    heading: Heading  # the nearest above it that is set off
    caption: Heading  # the text just above it
    has_title: bool  # whether that looks like one, and not like a message
    width: int  # of a record. A row may hold several side by side
    sections: tuple[Heading, ...] = ()  # the lines that `after` has named
    rank: int = 0  # of those, as in a `Place`
    skipped: int = 0  # the columns that earlier blocks of a wide array have shown


@dataclass
class Row:
    table: Table
    line: int
    cells: list[Any]
    n_given: int = 0  # of those, where delimiters show that the rest are left out
    is_closing: bool = False  # it has a word in a column of numbers, or is set off as a total
    is_label_misplaced: bool = False  # the first of those
    starts_again: bool = False  # it follows a gap, and its first cell does not carry on

    def lines(self, position: int) -> Sequence[int]:
        return [self.line + sum(end <= position for end in itertools.accumulate(self.table.layout.wraps))]

    def column(self, position: int) -> list[str]:
        return [self.cells[position]]

    def restarts(self) -> list[int]:
        return [self.line] * self.starts_again


@dataclass
class Stretch:
    """Many plain rows, and the known gaps between them. A column is blank in the lines of those."""

    table: Table
    line: int
    text: str
    cell_patterns: list[str]
    keys: list[str]  # the first cells of the rows before it
    is_closing = is_label_misplaced = False

    def lines(self, position: int) -> Sequence[int]:
        return range(self.line, self.line + self.text.count("\n"))

    def column(self, position: int) -> list[str]:
        cells = [f"({cell})" if index == position else cell for index, cell in enumerate(self.cell_patterns)]
        return re.findall(rf"{_row_pattern(cells, self.table.layout)}|.*\n", self.text)

    def restarts(self) -> list[int]:
        keys = self.keys + self.column(0)
        filled = [index for index, key in enumerate(keys) if key]
        after_gaps = (trio for trio in zip(filled, filled[1:], filled[2:], strict=False) if trio[2] > trio[1] + 1)
        return [self.line + trio[2] - len(self.keys) for trio in after_gaps if _falls_back([keys[i] for i in trio])]


@dataclass
class _Gap:
    """What has come since a table's last row."""

    start: int | None = None  # in the file
    texts: deque[str] = field(default_factory=lambda: deque(maxlen=3))  # the latest
    n_lines: int = 0
    has_prose: bool = False  # some of the texts were neither comments nor warnings
    has_blank: bool = False
    has_rule: bool = False
    has_closing_row: bool = False
    has_header: bool = False


class Block:
    """The table that is being read. A row that starts with one of the `labels` is one, whatever it looks like."""

    def __init__(self, table: Table, first_rows: Sequence[str], labels: Collection[str] | None) -> None:
        self.table, self._layout, self._labels = table, table.layout, labels
        rows = [cells for cells in map(self._cells, first_rows) if cells]
        filled = [[cell for cell in column if cell] for column in zip(*rows, strict=False)]
        self._numeric = [i for i, cells in enumerate(filled) if cells and is_measure(cells[0])]
        if filled and 0 not in self._numeric and 2 * sum(map(is_value, filled[0])) > len(filled[0]):
            self._numeric.insert(0, 0)
        self._decimal = [i for i in self._numeric if all("." in cell for cell in filled[i])]
        self._worded = [i for i, cells in enumerate(filled) if cells and i not in self._numeric]
        self._has_names = self._is_padded_as_names()
        self.keys: deque[str] = deque(maxlen=3)  # the first cells of its latest rows
        self.gap, self.n_rows, self.has_full_row, self._has_rules = _Gap(), 0, False, False
        self._gaps: Counter[str] = Counter()
        self.bulk: re.Pattern[str] | None = None

    def _is_padded_as_names(self) -> bool:
        """A first column that is flush left, beside one that is flush right, has names, even if they are numerals."""
        header, spans = self.table.header, self._layout.spans
        if len(spans) < 2 or not header:
            return False
        starts = {match.start() for match in re.finditer(r"\S+", header)}
        is_flush_left = min(starts) >= spans[0][0] and spans[1][0] - spans[0][1] > 8
        ends = {match.end() for match in re.finditer(r"\S+", header)}
        return is_flush_left and any(right in ends and left not in starts for left, right in spans[1:])

    def _cells(self, line: str) -> list[str] | None:
        """One for each column, if it is certain where each belongs."""
        layout, cells = self._layout, self._layout.counted(line)
        if not layout.is_spaced:
            return (cells + [""] * layout.width)[: layout.width] if filled_width(cells) <= layout.width else None
        has_long_label = layout.spans and len(cells) > 1 and not any(map(is_measure, cells[:2]))
        if len(cells) == layout.width and not has_long_label:
            return cells
        return layout.placed(line) or (cells if len(cells) == layout.width else None)

    def row(self, number: int, line: str) -> Row | None:
        """None if the line does not have the table's shape."""
        layout, gap = self._layout, self.gap
        is_header = line.strip() == self.table.header.strip()
        if (is_header or is_blank(line) or is_comment(line) or is_rule(line)) and not self._is_labelled(line):
            return None
        counted, cells = layout.counted(line), self._cells(line)
        is_full = len(counted) >= layout.width
        if not cells or (not is_full and not self._is_short_row(line, counted)):
            return None
        if not is_full and not line.endswith("\n") and not cells[-1]:
            raise Damaged(number, f"line {number}, the last, is cut short")

        words = [i for i in self._numeric if cells[i] and not is_measure(cells[i])]
        strays = [i for i in words if i]
        has_values = any(is_value(cell) for cell in cells) or not self._numeric
        if layout.is_spaced:
            is_damaged_row = len(strays) == 1 == len(words) and len(counted) == layout.width and not gap.n_lines
            is_out_of_place = bool(layout.spans) and not layout.placed(line)
            if is_prose(counted) or not has_values or (strays and (is_out_of_place or not is_damaged_row)):
                return None
        elif not has_values and any(cells[1:]) and not self._is_labelled(line):
            return None
        # A delimiter within a title would shift all those after it, but none has a tab.
        self.has_full_row |= (
            is_full or layout.is_spaced or (layout.delimiter == "\t" and bool(layout.lines[layout.main][0]))
        )
        row = self._with_role(Row(self.table, number, cells, len(cells if layout.is_spaced else counted)), 0 in words)
        return None if row.is_closing and gap.has_prose else row

    def go_on_under_header(self) -> None:
        self.gap = _Gap(self.gap.start, has_header=True)

    def fits(self, rows: Sequence[str]) -> bool:
        return all(map(self._cells, rows[:2]))

    def _is_labelled(self, line: str) -> bool:
        cells = self._layout.counted(line) if self._labels else []
        return len(cells) == self._layout.width and cells[0] in (self._labels or ()) and any(map(is_value, cells))

    def _is_short_row(self, line: str, cells: list[str]) -> bool:
        if self.gap.has_prose or _NO_ROW.fullmatch(line.strip()) or is_warning(line):
            return False
        if self._layout.is_spaced and not self.table.header and not (self._cells(line) or [""])[-1]:
            return False  # without titles, it could as well be the end of a row that wraps
        if self._layout.is_spaced:
            return not self.gap.has_blank or 2 * len(cells) >= self._layout.width
        is_keyed = is_value(cells[0]) or 0 not in self._numeric
        return is_keyed and any(map(is_value, cells)) and not is_prose(cells)

    def _with_role(self, row: Row, has_word: bool) -> Row:
        label, gap = row.cells[0], self.gap
        has_own_words = any(row.cells[i] for i in self._worded) and not is_value(label)
        is_name = self._has_names or has_own_words or (label[:1].isalnum() and any(map(str.isdigit, label)))
        is_set_off = gap.has_rule and not self._has_rules and self._layout.is_spaced and not is_value(label)
        is_total = (
            is_summary(label) or (gap.has_closing_row and not gap.has_prose) or (is_set_off and not gap.has_header)
        )
        row.is_label_misplaced = has_word and (is_total or not is_name or (gap.has_blank and not self._has_names))
        row.is_closing = row.is_label_misplaced or (
            is_total and not is_value(label) and label not in (self._labels or ())
        )
        return row

    def survives(self, number: int, line: str) -> bool:
        """Take in a line that is no row. False if it shows that the table has ended."""
        gap, layout = self.gap, self._layout
        is_contiguous, gap.n_lines = not gap.n_lines, gap.n_lines + 1
        if is_blank(line) or _NO_ROW.fullmatch(line.strip()):
            gap.has_blank = True
        elif is_rule(line):
            gap.has_rule = True
        elif is_comment(line) or is_warning(line):
            gap.texts.append(line)
        else:
            cells = layout.counted(line)
            if not layout.is_spaced and len(cells) == layout.width:
                if is_contiguous:
                    raise Damaged(number, f"line {number} has no number where the rows above have: {_shown(line)}")
                return False
            if self._is_damaged_row(cells):
                rise = self.rise(cells[0])
                is_next = rise is not None and 0 < rise <= STEADY_STEP and not self._is_titled(len(cells))
                if is_next or is_contiguous or not (gap.has_prose or layout.is_spaced):
                    hint = " (a decimal comma needs quotes or a semicolon between cells)" * (layout.delimiter == ",")
                    width = filled_width(cells)
                    raise Damaged(number, f"the header has {layout.width} cells, but line {number} has {width}{hint}")
                if is_value(cells[0]):
                    return False
            gap.texts.append(line)
            gap.has_prose = True
        return True

    def _is_damaged_row(self, cells: list[str]) -> bool:
        """For a line of the wrong width: whether it is not just a message."""
        if not cells or is_prose(cells) or (0 in self._numeric and not is_measure(cells[0])):
            return False
        if not self._layout.is_spaced:
            return any(map(is_value, cells))
        n_words = sum(not is_measure(cell) for cell in cells)
        return is_mostly_values(cells) and n_words <= len(self._worded) and any(map(str.isdigit, "".join(cells)))

    def goes_on(self, row: Row, line: str) -> bool:
        """Whether a row that fits belongs to the table, although something has come between."""
        gap = self.gap
        is_interrupted = gap.texts or gap.has_blank or gap.has_closing_row
        if gap.has_header or row.is_closing or not is_interrupted:
            return True
        verdict = self._after_prose(row, line) if gap.has_prose else self._after_remarks(row, line)
        if verdict is None or (not verdict and self._labels is not None and not self._layout.is_spaced):
            between = _shown(gap.texts[-1]) if gap.texts else "a closing row" if gap.has_closing_row else "a blank line"
            doubt = (
                f"it is not clear whether line {row.line} belongs to the table that starts in line {self.table.line}"
            )
            raise Damaged(row.line, f"{doubt}, since it follows {between}")
        return verdict

    def _after_remarks(self, row: Row, line: str) -> bool | None:
        """After nothing but blank lines, comments, warnings or closing rows. None if it is not clear."""
        if 0 in self._worded and self.gap.has_blank and self._labels is None:
            if self._layout.spans:
                return self._layout.shares_edges(line)
            return len(row.cells) > 2 or self.n_rows < 2 or None  # two cells could as well be a setting and its value
        rise = self.rise(row.cells[0])
        could_be_another = self._is_titled(len(row.cells)) or self.gap.has_closing_row
        return None if could_be_another and rise is not None and rise <= 0 else True

    def _after_prose(self, row: Row, line: str) -> bool | None:
        gap, key, is_titled = self.gap, row.cells[0], self._is_titled(len(row.cells))
        rise = self.rise(key)
        if 0 in self._worded and len(row.cells) > 2 and set(self.keys) == {key} and not is_titled:
            return True  # all rows start with one tag
        if gap.has_blank and not self.table.header:
            return False
        if rise is not None and 0 < rise <= (STEADY_STEP if is_titled else WIDEST_STEP):
            return None if is_titled and "  " in gap.texts[-1].strip() else True
        if is_titled or not self.table.header:
            return False
        is_placed = not self._layout.spans or self._layout.placed(line) is not None
        is_alike = is_placed and all("." in row.cells[i] for i in self._decimal if row.cells[i] != "0")
        if gap.has_blank:
            return False if 0 in self._worded or not is_alike or (rise is not None and rise <= 0) else None
        last, *_ = values = _numbers([*self.keys, key][-2:]) or [0.0]
        is_early = self.n_rows < 3 and len(row.cells) > 3 and values[-1] > last  # too early to know its pace
        return not self._layout.is_spaced or (is_alike and is_early) or None

    def _is_titled(self, width: int) -> bool:
        """Whether one of the latest lines of text could be the header of rows of this width."""
        candidates = (titles for text in self.gap.texts if not is_warning(text) for titles in ways_to_cut(text))
        return any(len(each) == width and could_be_titles(each) and not any(map(is_value, each)) for each in candidates)

    def rise(self, key: str) -> float | None:
        """How far a first cell lies beyond the last, in steps; None unless the first column has been rising."""
        values = _numbers([*self.keys, key])
        if len(values) < max(len(self.keys) + 1, 3) or any(a >= b for a, b in itertools.pairwise(values[:-1])):
            return None
        return (values[-1] - values[-2]) / (values[-2] - values[-3])

    def take(self, row: Row, end: int) -> None:
        """`end` is where its line ends in the file."""
        if row.is_closing:
            self.gap.has_closing_row, self.gap.start = True, None
            return
        row.starts_again = bool(self.gap.n_lines or self.gap.has_header) and _falls_back([*self.keys, row.cells[0]])
        self._has_rules |= self.gap.has_rule and not self.gap.has_header
        self.keys.append(row.cells[0])
        self.gap, self.n_rows = _Gap(end), self.n_rows + 1
        if self.n_rows == ROWS_TO_LEARN:
            self._compile()

    # Reading in bulk

    def learn(self, gap: str) -> None:
        """Note the text between two rows, whatever its numbers. Those in the header are parts of titles."""
        if len(gap) < _LONGEST_GAP and len(self._gaps) < _MOST_GAPS * GAPS_TO_LEARN:
            lines = gap.splitlines(keepends=True)
            pattern = "".join(re.escape(line) if line == self.table.header else _any_numbers(line) for line in lines)
            self._gaps[pattern] += 1
            if self._gaps[pattern] == GAPS_TO_LEARN and self.bulk:
                self._compile()

    def _compile(self) -> None:
        layout = self._layout
        if self._numeric and not layout.wraps and self.table.width == layout.width <= _WIDEST_PATTERN:
            row = _row_pattern(self._cell_patterns(), layout)
            gaps = [f"{gap}{row}" for gap, count in self._gaps.most_common(_MOST_GAPS) if count >= GAPS_TO_LEARN]
            self.bulk = re.compile(f"(?:{'|'.join([row, *gaps])})++")

    def _cell_patterns(self) -> list[str]:
        layout = self._layout
        word = r'[^\s"()\[\]=#%@&!]*[^\s"()\[\]=:]' if layout.is_spaced else rf'[^\s"#%@&!{layout.delimiter}]++'
        patterns = [_PLAIN_NUMBER if index in self._numeric else word for index in range(layout.width)]
        if 0 not in self._numeric:
            patterns[0] = r"(?!(?i:grand|sub|total|sum|mean|av|min|max))" + patterns[0]
        return patterns

    def stretch(self, number: int, text: str, end: int) -> Stretch:
        """Take in what `bulk` has matched."""
        stretch = Stretch(self.table, number, text, self._cell_patterns(), list(self.keys))
        last_lines = "\n".join(text[-_LONGEST_GAP:].split("\n")[len(text) > _LONGEST_GAP :][-50:])
        self.keys.extend(filter(None, Stretch(self.table, 0, last_lines, stretch.cell_patterns, []).column(0)))
        self.gap = _Gap(end)
        return stretch


def _row_pattern(cells: list[str], layout: Layout) -> str:
    if layout.is_spaced:
        return r"[ \t]*+" + r"[ \t]++".join(cells) + r"[ \t]*+\n"
    mark = re.escape(layout.delimiter)
    return r" *+\|?+ *+" * (mark == r"\|") + " *+" + f" *+{mark} *+".join(cells) + rf" *+{mark}?+ *+\n"


def _any_numbers(line: str) -> str:
    first, *others = LONE_NUMBER.split(line)
    return rf" *+{_PLAIN_NUMBER}".join(re.escape(part.rstrip(" ")) for part in (first, *others))


def _numbers(cells: Sequence[str]) -> list[float]:
    return [value for cell in cells for value in list(readings(cell).values())[:1]]


def _falls_back(keys: Sequence[str]) -> bool:
    """Whether the last three hold numbers that rise, and then do not."""
    values = _numbers(keys[-3:])
    return len(values) == 3 and values[0] < values[1] >= values[2]


def _shown(line: str) -> str:
    return repr(line.strip()[:100])
