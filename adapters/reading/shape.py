"""The shape that a table's first rows show: which of its columns have numbers, and where they stand."""

import re
from collections.abc import Sequence

from ..numerals import is_value
from .lines import filled_width, is_measure, is_mostly_values, is_prose
from .rows import Table

_NAME_PADDING = 8  # blanks after a first column that leaves room for names


class Shape:
    def __init__(self, table: Table, first_rows: Sequence[str]) -> None:
        self._layout = table.layout
        rows = filter(None, map(self.cells, first_rows))
        columns = [[cell for cell in column if cell] for column in zip(*rows, strict=False)]
        self.numeric = [i for i, cells in enumerate(columns) if cells and is_measure(cells[0])]
        if columns and 0 not in self.numeric and 2 * sum(map(is_value, columns[0])) > len(columns[0]):
            self.numeric.insert(0, 0)
        self.worded = [i for i, cells in enumerate(columns) if cells and not is_measure(cells[0])]
        self.worded = self.worded[1:] if self.worded[:1] == self.numeric[:1] else self.worded
        self._decimal = [i for i in self.numeric if all("." in cell for cell in columns[i])]
        self.is_flush = bool(self._layout.spans) and all(map(self._layout.shares_edges, first_rows))
        self.has_names = self._is_padded_as_names(table.header)

    def _is_padded_as_names(self, header: str) -> bool:
        """A first column that is flush left, beside one that is flush right, has names, even if they are numerals."""
        titles = [match.span() for match in re.finditer(r"\S+", header)]
        if len(self._layout.spans) < 2 or not titles:
            return False
        (first, *others), (starts, ends) = self._layout.spans, zip(*titles, strict=True)
        is_flush_left = starts[0] >= first[0] and others[0][0] - first[1] > _NAME_PADDING
        return is_flush_left and any(right in ends and left not in starts for left, right in others)

    def cells(self, line: str, counted: list[str] | None = None) -> list[str] | None:
        """One for each column, if it is certain where each belongs."""
        layout, cells = self._layout, counted or self._layout.counted(line)
        if not layout.is_spaced:
            return (cells + [""] * layout.width)[: layout.width] if filled_width(cells) <= layout.width else None
        if len(cells) != layout.width:
            return layout.placed(line)
        has_long_label = not any(map(is_measure, cells[:2]))
        return (has_long_label and layout.placed(line)) or cells

    def strays(self, cells: Sequence[str]) -> list[int]:
        """The columns of numbers in which these have a word."""
        return [i for i in self.numeric if cells[i] and not is_measure(cells[i])]

    def is_in_place(self, line: str) -> bool:
        return not self._layout.spans or self._layout.placed(line) is not None

    def is_alike(self, line: str, cells: Sequence[str]) -> bool:
        """Whether a row stands in the table's places, and has decimals where the first rows have."""
        return self.is_in_place(line) and all("." in cells[i] for i in self._decimal if cells[i] != "0")

    def is_damaged_row(self, cells: Sequence[str]) -> bool:
        """For a line of the wrong width: whether it is not just a message."""
        if not cells or is_prose(cells) or (0 in self.numeric and not is_measure(cells[0])):
            return False
        if not self._layout.is_spaced:
            return any(map(is_value, cells))
        n_words = sum(not is_measure(cell) for cell in cells)
        return is_mostly_values(cells) and n_words <= len(self.worded) and any(map(str.isdigit, "".join(cells)))
