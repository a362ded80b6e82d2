"""
The plain rows of a long table, matched by one pattern instead of line by line.

The pattern also takes in any text that has often interrupted the table, whatever the numbers in that.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from .lines import LONE_NUMBER
from .rows import Table, falls_back
from .shape import Shape
from .titles import ANY_STATISTIC

ROWS_TO_LEARN, GAPS_TO_LEARN = 100, 10  # after so many of them, a pattern is worth making
WIDEST = 500  # columns
_MOST_GAPS, _LONGEST_GAP = 200, 10_000  # kinds of text that are remembered, and their characters

_NUMBER = r"[-+.]{0,2}+[0-9][-+.0-9eEdD]*+"
_NO_SUMMARY = rf"(?![^\n\d]*?\b(?i:{ANY_STATISTIC})\b)"


class Bulk:
    def __init__(self, table: Table, shape: Shape) -> None:
        self.table, layout = table, table.layout
        number = _NUMBER if layout.delimiter == "," else _NUMBER.replace("eE", ",eE")
        word = r'[^\s"()\[\]=#%@&!]*[^\s"()\[\]=:]' if layout.is_spaced else rf'[^\s"#%@&!{layout.delimiter}]++'
        self._cells = [number if position in shape.numeric else word for position in range(layout.width)]
        self._cells[0] = _NO_SUMMARY * (0 not in shape.numeric) + self._cells[0]
        self._seen: Counter[str] = Counter()
        self.gaps: list[str] = []
        self.pattern = re.compile(f"(?:{self.row()})++")

    def row(self, captured: int | None = None, is_checked: bool = True) -> str:
        """A pattern. Unless it `is_checked`, anything may follow the cell that is captured."""
        layout, cells = self.table.layout, self._cells if is_checked else self._cells[: (captured or 0) + 1]
        cells = [f"({cell})" if position == captured else cell for position, cell in enumerate(cells)]
        if layout.is_spaced:
            start, between, end = r"[ \t]*+", r"[ \t]++", r"[ \t]*+"
        else:
            mark = re.escape(layout.delimiter)
            start, between, end = r" *+\|?+ *+" if mark == r"\|" else " *+", f" *+{mark} *+", f"[ {mark}]*+"
        return start + between.join(cells) + (end if is_checked else ".*") + r"\n"

    def learn(self, gap: str) -> None:
        """Note the text between two rows. The numbers in the header are parts of titles, and must stay."""
        lines = [f"{line}\n" for line in gap.split("\n")[:-1]]
        has_other_rows = any(map(self.pattern.match, lines))  # which could not be told from the table's own
        if len(gap) > _LONGEST_GAP or len(self._seen) > _MOST_GAPS or has_other_rows:
            return
        pattern = "".join(re.escape(line) if line == self.table.header else _any_numbers(line) for line in lines)
        self._seen[pattern] += 1
        if self._seen[pattern] == GAPS_TO_LEARN:
            self.gaps.append(pattern)
            self.pattern = re.compile(f"(?:{'|'.join(each + self.row() for each in ('', *self.gaps))})++")


def _any_numbers(line: str) -> str:
    return f" *+{_NUMBER}".join(re.escape(part.rstrip(" ")) for part in LONE_NUMBER.split(line))


@dataclass
class Stretch:
    """What the pattern has matched, read as a `Row` is. A column is blank in the lines between rows."""

    bulk: Bulk
    line: int
    text: str
    keys: list[str]  # the first cells of the rows just before it
    is_closing = has_stray_label = False

    @property
    def table(self) -> Table:
        return self.bulk.table

    def lines(self, position: int) -> Sequence[int]:
        return range(self.line, self.line + self.text.count("\n"))

    def column(self, position: int) -> list[str]:
        return re.findall(rf"{self.bulk.row(position, is_checked=bool(self.bulk.gaps))}|.*\n", self.text)

    def last_keys(self) -> list[str]:
        """Of its last lines, with blanks for those that are no rows."""
        lines = self.text[-_LONGEST_GAP:].split("\n")[len(self.text) > _LONGEST_GAP :]
        return Stretch(self.bulk, 0, "\n".join(lines[-50:]), []).column(0)

    def restarts(self) -> list[int]:
        keys = self.keys + self.column(0) if self.bulk.gaps else []
        rows = [index for index, key in enumerate(keys) if key]
        after_gaps = (
            trio for trio in zip(rows, rows[1:], rows[2:], strict=False) if trio[2] - 1 > trio[1] == trio[0] + 1
        )
        return [self.line + trio[2] - len(self.keys) for trio in after_gaps if falls_back([keys[i] for i in trio])]
