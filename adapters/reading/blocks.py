"""
A table as a block: which lines are its rows, and where it ends.

It may be interrupted by messages and by its own header. Where it is not certain whether some numbers belong to it,
that is an error.
"""

import itertools
import re
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from ..numerals import is_value, numbers_in
from .layout import could_be_titles, ways_to_cut
from .lines import could_be_row, filled_width, is_blank, is_comment, is_measure, is_prose, is_rule, is_warning, quoted
from .rows import Damaged, Row, Table, falls_back
from .shape import Shape
from .titles import is_summary, is_total

# After a message, the rows go on if the first column rises by at most this many of its last steps, as a time step may.
# After a line that could be another table's header, it must keep its pace.
WIDEST_STEP, STEADY_STEP = 10, 1.5

_COMPLEX = re.compile(r"real ?/ ?imag|magnitude ?/ ?phase", re.IGNORECASE)
_NO_ROW = re.compile(r"\s*(?:[01+]|\(\d+ rows?\))\s*")  # Fortran's carriage control, and a database's count


@dataclass
class Gap:
    """What has come since a table's last row."""

    start: int = -1  # in the file
    texts: deque[str] = field(default_factory=lambda: deque(maxlen=3))  # the latest
    n_lines: int = 0
    has_prose: bool = False  # some of the texts were neither comments nor warnings
    has_blank: bool = False
    has_rule: bool = False
    has_closing_row: bool = False
    has_header: bool = False


class Block:
    """`labels` are as for a `HeaderSearch`."""

    def __init__(self, table: Table, first_rows: Sequence[str], labels: Collection[str] | None) -> None:
        self.table, self._layout, self.shape = table, table.layout, Shape(table, first_rows)
        table.has_named_rows = 0 in self.shape.worded
        self._is_whole_file, self._labels = labels is not None, labels or ()
        self.keys: deque[str] = deque(maxlen=3)  # the first cells of its latest rows
        self.gap, self.n_rows, self._is_ruled = Gap(), 0, False
        self.n_adjacent = 0  # the latest rows that have no header between them
        # Only full rows show that no title has a delimiter in it, which would shift the rest. None has a tab.
        has_first_title = bool(self._layout.lines[self._layout.main][0])
        self.is_paired = self._layout.is_spaced or (self._layout.delimiter == "\t" and has_first_title)

    def row(self, number: int, line: str, below: Iterator[str]) -> Row | None:
        """None if the line does not have the table's shape."""
        layout, counted = self._layout, self._layout.counted(line)
        is_own = len(counted) == layout.width and counted[0] in self._labels and any(map(is_value, counted))
        is_text = is_blank(line) or is_comment(line) or is_rule(line) or line.strip() == self.table.header.strip()
        cells = self.shape.cells(line, counted) if is_own or not is_text else None
        if not cells or not (is_own or self._has_the_kinds(line, counted, cells)):
            return None
        if len(counted) < layout.width and not cells[-1] and not line.endswith("\n"):
            raise Damaged(f"line {number}, the last, is cut short", number)
        if (
            layout.is_spaced
            and not cells[0]
            and _COMPLEX.search(f"{self.table.caption.text} {self.table.heading.text}")
        ):
            raise Damaged(f"line {number} has the second parts of complex values; read those with python", number)
        self.is_paired |= len(counted) >= layout.width
        row = Row(self.table, number, cells, len(cells if layout.is_spaced else counted))
        if not is_own and cells[0] and not is_value(cells[0]):
            self._judge_label(row, below)
        return None if row.is_closing and self.gap.has_prose else row

    def _has_the_kinds(self, line: str, counted: list[str], cells: list[str]) -> bool:
        layout, gap, shape = self._layout, self.gap, self.shape
        is_short, has_values = len(counted) < layout.width, any(map(is_measure, cells))
        if is_short and (gap.has_prose or is_warning(line) or _NO_ROW.fullmatch(line)):
            return False
        if not layout.is_spaced:
            return shape.is_damaged_row(counted) if is_short else has_values or not shape.numeric or not any(cells[1:])
        # Without titles, a row that lacks its last cells could as well be the end of one that wraps.
        if is_short and (not (cells[-1] or self.table.header) or (gap.has_blank and 2 * len(counted) < layout.width)):
            return False
        is_setting = counted[0].endswith(":") and any(not key.endswith(":") for key in self.keys)
        if is_setting or is_prose(counted) or (shape.numeric and not has_values):
            return False
        if not any(strays := shape.strays(cells)):
            return True
        # One word among the numbers is a value that has gone wrong, if the line is the next row in all else.
        is_next = not gap.n_lines and not is_short and 0 < (self.rise(cells[0]) or 1) <= WIDEST_STEP
        return len(strays) == 1 and is_next and shape.is_in_place(line)

    def _judge_label(self, row: Row, below: Iterator[str]) -> None:
        """A row that starts with a word has a name, or else closes the table."""
        label, gap, shape = row.cells[0], self.gap, self.shape
        is_set_off = gap.has_rule and not (self._is_ruled or gap.texts) and self._layout.is_spaced
        if is_set_off and could_be_row(following := next(itertools.filterfalse(is_rule, below), "")):
            is_set_off = is_summary(following.split()[0])  # or else the rule only parts two groups of rows
        if 0 not in shape.strays(row.cells):
            row.is_closing = is_set_off or is_total(label)
            return
        is_summing_up = is_summary(label) or is_set_off or (gap.has_closing_row and not gap.has_prose)
        steps = {round(b - a, 9) for a, b in itertools.pairwise(numbers_in(self.keys))}
        is_counting = len(steps) == 1 and (len(self.keys) > 2 or steps == {1}) and not self._is_whole_file
        is_like_a_name = re.match(r"\w.*\d|\d", label) or any(row.cells[i] for i in shape.worded)
        is_name = shape.has_names or (is_like_a_name and not is_counting and not gap.has_blank)
        row.has_stray_label = row.is_closing = is_summing_up or not is_name

    def survives(self, number: int, line: str) -> bool:
        """Take in a line that is no row. False if it shows that the table has ended."""
        gap = self.gap
        gap.n_lines += 1
        if is_blank(line) or _NO_ROW.fullmatch(line):
            gap.has_blank = True
        elif is_rule(line):
            gap.has_rule = True
        elif is_comment(line) or is_warning(line):
            gap.texts.append(line)
        elif self._is_another_table(number, line):
            return False
        else:
            gap.texts.append(line)
            gap.has_prose = True
        return True

    def _is_another_table(self, number: int, line: str) -> bool:
        """For text that is no row. It is an error if that should have been the next."""
        layout, cells, is_adjacent = self._layout, self._layout.counted(line), self.gap.n_lines == 1
        if not layout.is_spaced and len(cells) == layout.width and not any(map(is_value, cells)):
            if is_adjacent:
                raise Damaged(f"line {number} has no number where the rows above have: {quoted(line)}", number)
            return True
        if not self.shape.is_damaged_row(cells) or len(cells) == layout.width:
            return False
        is_next = 0 < (self.rise(cells[0]) or 0) <= STEADY_STEP and not self._is_titled(len(cells))
        if is_next or is_adjacent or not (self.gap.has_prose or layout.is_spaced):
            is_split = layout.delimiter == "," and len(cells) > layout.width
            hint = " (a decimal comma needs quotes or a semicolon between cells)" if is_split else ""
            widths = f"the header has {layout.width} cells, but line {number} has {filled_width(cells)}"
            raise Damaged(widths + hint, number)
        return is_value(cells[0])

    def goes_on(self, row: Row, line: str) -> bool:
        """Whether a row that fits belongs to the table, although something may have come between."""
        gap = self.gap
        if gap.has_header or row.is_closing or not (gap.texts or gap.has_blank or gap.has_closing_row):
            return True
        verdict = self._after_prose(row, line) if gap.has_prose else self._after_remarks(row, line)
        if verdict is None or (not verdict and self._is_whole_file and not self._layout.is_spaced):
            between = quoted(gap.texts[-1]) if gap.texts else "a closing row" if gap.has_closing_row else "a blank line"
            doubt = f"whether line {row.line} belongs to the table that starts in line {self.table.line}"
            raise Damaged(f"it is not clear {doubt}, since it follows {between}", row.line)
        return verdict

    def _after_remarks(self, row: Row, line: str) -> bool | None:
        """After nothing but blank lines, comments, warnings or closing rows. None if it is not clear."""
        could_be_setting = 0 in self.shape.worded and not is_value(row.cells[0]) and self.gap.has_blank
        if could_be_setting and not self._is_whole_file:
            if row.n_given < len(row.cells):
                return False
            if self.shape.is_flush and self.n_rows > 1:
                return self._layout.shares_edges(line) and (self.shape.is_alike(line, row.cells) or None)
            return len(row.cells) > 2 or self.n_rows < 2 or None
        could_be_another = self._is_titled(len(row.cells)) or (self.gap.has_closing_row and not self._is_whole_file)
        return None if could_be_another and falls_back([*self.keys, row.cells[0]]) else True

    def _after_prose(self, row: Row, line: str) -> bool | None:
        gap, key, is_titled = self.gap, row.cells[0], self._is_titled(len(row.cells))
        has_names, rise = 0 in self.shape.worded, self.rise(key)
        if has_names and len(row.cells) > 2 and set(self.keys) == {key} and not is_titled:
            return True  # all rows start with one tag
        if gap.has_blank and not self.table.header:
            return False
        if 0 < (rise or 0) <= (STEADY_STEP if is_titled else WIDEST_STEP):
            return None if is_titled and "  " in gap.texts[-1].strip() else True
        if is_titled or not self.table.header:
            return False
        is_alike = self.shape.is_alike(line, row.cells)
        if gap.has_blank:
            return False if has_names or not is_alike or falls_back([*self.keys, key]) else None
        keys = numbers_in([*self.keys, key])
        has_no_pace_yet = len(keys) == 2 and keys[1] > keys[0]
        return not self._layout.is_spaced or (is_alike and has_no_pace_yet and len(row.cells) > 3) or None

    def _is_titled(self, width: int) -> bool:
        """Whether one of the latest lines of text could be the header of rows of this width."""
        candidates = (titles for text in self.gap.texts if not is_warning(text) for titles in ways_to_cut(text))
        # Titles that nearly touch are cut as one, but a sentence has no wide gaps.
        widths = range(min(max(width - 2, 3), width), width + 1)
        fitting = (each for each in candidates if len(each) == width or (len(each) in widths and " " in "".join(each)))
        return any(could_be_titles(each) and not any(map(is_value, each)) for each in fitting)

    def rise(self, key: str) -> float | None:
        """How far a first cell lies beyond the last, in steps; None unless the first column has been rising."""
        values = numbers_in([*self.keys, key])
        if len(values) < max(len(self.keys) + 1, 3) or any(a >= b for a, b in itertools.pairwise(values[:-1])):
            return None
        return (values[-1] - values[-2]) / (values[-2] - values[-3])

    def take(self, row: Row, end: int) -> None:
        """`end` is where its line ends in the file."""
        gap = self.gap
        if row.is_closing:
            gap.has_closing_row, gap.start = True, -1
            return
        follows_gap = bool(gap.n_lines or gap.has_header)
        row.starts_again = follows_gap and self.n_adjacent > 1 and falls_back([*self.keys, row.cells[0]])
        self.n_adjacent = 1 if gap.has_header else self.n_adjacent + 1
        self._is_ruled = gap.has_rule
        self.keys.append(row.cells[0])
        self.gap, self.n_rows = Gap(end), self.n_rows + 1

    def take_many(self, keys: list[str], end: int) -> None:
        """Rows that were read in bulk, by the first cells of their last lines."""
        self.keys.extend(filter(None, keys))
        self.n_adjacent = keys[::-1].index("") if "" in keys else self.n_adjacent + len(keys)
        self.gap = Gap(end)
