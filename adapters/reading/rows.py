"""A table that has been found, and one of its rows."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from asktell import AsktellError

from ..numerals import numbers_in
from .layout import Layout
from .sections import NO_HEADING, Heading


class Damaged(AsktellError):
    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(message)
        self.line = line


@dataclass(eq=False)
class Table:
    layout: Layout
    positions: dict[str, int]  # of the names that were sought
    width: int  # of a record. A row may hold several side by side
    line: int = 0
    header: str = ""  # the line in which a name was first seen, or nothing if the columns go by number
    heading: Heading = NO_HEADING  # the nearest above it that is set off
    caption: Heading = NO_HEADING  # the text just above it
    has_title: bool = False  # whether that looks like one, and not like a message
    sections: tuple[Heading, ...] = ()  # the lines that `after` has named
    rank: int = 0  # of those, as in a `Place`
    has_named_rows: bool = False
    skipped: int = 0  # the columns that earlier blocks of a wide array have shown


@dataclass
class Row:
    table: Table
    line: int
    cells: list[Any]  # one for each column
    n_given: int = 0  # of those, where delimiters show that the rest are left out
    is_closing: bool = False  # it sums up the others, or says something else of them
    has_stray_label: bool = False  # that shows by a word in a first column of numbers
    starts_again: bool = False  # it follows a gap, and its first cell falls back

    def lines(self, position: int) -> Sequence[int]:
        return [self.line + sum(end <= position for end in itertools.accumulate(self.table.layout.wraps))]

    def column(self, position: int) -> list[str]:
        return [self.cells[position]]

    def restarts(self) -> list[int]:
        return [self.line] * self.starts_again


def falls_back(keys: Sequence[str]) -> bool:
    """Whether the last three of these first cells hold numbers that rise, and then do not."""
    values = numbers_in(keys[-3:])
    return len(values) == 3 and values[0] < values[1] >= values[2]
