"""The rows of the tables in a text of any length, such as a solver's log, which is read once and not kept."""

import itertools
import re
from collections.abc import Collection, Iterator
from dataclasses import replace

from . import bulk
from .blocks import WIDEST_STEP, Block, Gap
from .headers import Header, HeaderSearch
from .layout import Layout
from .lines import WIDE_ARRAY, could_be_row, is_blank, is_measure, is_rule, is_warning
from .rows import Damaged, Row, Table
from .sections import NO_HEADING, Heading, Sections, headings_between

MOST_QUOTED_LINES = 100  # of one cell
_LONG_GAP = 20  # lines, after which text is passed over up to the next line that has a name or starts with a number
_HEADING_WITHIN = 4000  # characters above a table


class Finder:
    """Finds the tables that have `least` of the `names` or, without names, column number `least`."""

    def __init__(self, sections: Sections, names: Collection[str], least: int, labels: set[str] | None = None) -> None:
        self._sections, self._scan, self._labels = sections, sections.scan, labels
        self._column = 0 if names else least
        self.headers = HeaderSearch(self._scan, names, least, labels)
        self._needle_or_number = re.compile(rf'{self.headers.needle.pattern}|^[ \t|"]*[-+]?\.?\d', re.I | re.M)
        self._block: Block | None = None  # the latest
        self._bulk: bulk.Bulk | None = None
        self._is_open = False  # whether further rows may belong to that block
        self._opened_in: list[int] = []  # the starts of the sections that it was last opened in
        self._last_opened = self._last_row = -1  # places in the file
        self.first: Table | None = None

    def rows(self) -> Iterator[Row | bulk.Stretch]:
        scan = self._scan
        for _ in self._sections.windows():
            while scan.position < scan.end:
                block = self._block if self._is_open else None
                if block and (stretch := self._stretch(block)):
                    yield stretch
                elif self._moved_to_next_line_of_note(block):
                    yield from self._next_line(block)
        self._end_table()

    def _moved_to_next_line_of_note(self, block: Block | None) -> bool:
        scan = self._scan
        if block and block.gap.n_lines <= _LONG_GAP:
            return True
        match = (self._needle_or_number if block else self.headers.needle).search(scan.text, scan.position, scan.end)
        scan.position = max(scan.line_start(match.start()), scan.position) if match else scan.end
        return match is not None

    def _next_line(self, block: Block | None) -> list[Row]:
        scan, start = self._scan, self._scan.position
        number, is_wanted = scan.line_at(start), self._sections.hold(start)
        if block and is_wanted and (rows := self._rows_at(block, start, number)):
            return rows
        line = next(scan.lines_from(start))
        scan.position = start + len(line)
        is_new = scan.offset + start not in (self._last_opened, *(self._sections.starts if self._column else ()))
        if is_wanted and is_new and (header := self.headers.at(start, line)):
            self._last_opened = scan.offset + start
            self._open(header)
        elif (
            (misfit := self.headers.misfit) and self._block and misfit[0] == number and line == self._block.table.header
        ):
            raise misfit[1]
        elif block and self._is_open and not (is_wanted and block.survives(number, line)):
            self._end_table()
        return []

    # Rows

    def _stretch(self, block: Block) -> bulk.Stretch | None:
        scan = self._scan
        if not self._bulk or block.gap.start != scan.offset + scan.position:
            return None
        if not (match := self._bulk.pattern.match(scan.text, scan.position, scan.end)):
            return None
        stretch = bulk.Stretch(self._bulk, scan.line_at(scan.position), match[0], [*block.keys][-block.n_adjacent :])
        scan.position, self._last_row = match.end(), scan.offset + match.end()
        self._sections.pass_over(scan.position)
        block.take_many(stretch.last_keys(), self._last_row)
        return stretch

    def _rows_at(self, block: Block, start: int, number: int) -> list[Row]:
        """One for each record in the line."""
        scan, table = self._scan, block.table
        line = _whole_row(scan.lines_from(start), table.layout, number)
        if not (row := block.row(number, line, scan.lines_from(start + len(line)))):
            return []
        if (self._column and self._opened_in != self._sections.starts) or not block.goes_on(row, line):
            self._end_table()
            return []
        self._learn(block, start)
        scan.position, self._last_row = start + len(line), scan.offset + start + len(line)
        self._sections.note_value()
        block.take(row, self._last_row)
        records = (row.cells[first : first + table.width] for first in range(table.width, len(row.cells), table.width))
        return [row, *(replace(row, cells=cells, starts_again=False) for cells in records if cells[0])]

    def _learn(self, block: Block, start: int) -> None:
        scan, table = self._scan, block.table
        if self._bulk and scan.offset <= block.gap.start < scan.offset + start and not self._sections.go_by_numbers:
            self._bulk.learn(scan.text[block.gap.start - scan.offset : start])
        if block.n_rows == bulk.ROWS_TO_LEARN and self._labels is None and block.shape.numeric:
            is_plain = not table.layout.wraps and table.width == table.layout.width <= bulk.WIDEST
            self._bulk = bulk.Bulk(table, block.shape) if is_plain else None

    def _end_table(self) -> None:
        block, self._is_open = self._block, False
        if block and block.n_rows and not block.is_paired:
            line, width = block.table.line, block.table.width
            raise Damaged(f"the header in line {line} has {width} cells, but every row has fewer", line)

    # Tables

    def _open(self, header: Header) -> None:
        """Go to the first row of a table that is wanted, and past one that is not."""
        table, sections = self._with_headings(header), self._sections
        is_further = sections.want_one_table and self._opened_in == sections.starts and not table.skipped
        is_repeated = self._block and self._is_repeated(self._block, header, is_further)
        lacks_column = self._column and not table.skipped < self._column <= table.skipped + table.width
        if lacks_column or self._are_settings(header) or (is_further and not is_repeated):
            self._scan.position = header.end + sum(map(len, header.rows))
            self._end_table()
            return
        if not is_repeated or not self._block:
            self._end_table()
            self._block, self._bulk = Block(table, header.rows, self._labels), None
        self._block.gap = Gap(self._block.gap.start, has_header=True)
        self._is_open, self._opened_in, self._scan.position = True, sections.starts, header.end
        self.first = self.first or table

    def _are_settings(self, header: Header) -> bool:
        """Names with one value each, below a table of numbers, are no further table for a column's number."""
        if not self._column or not self._block or self._block.shape.worded:
            return False
        label, *values = header.table.layout.counted(header.rows[0])
        return len(values) == 1 and not is_measure(label) and self._opened_in == self._sections.starts

    def _with_headings(self, header: Header) -> Table:
        """From the text since the last row that was read, or since the start of the section."""
        scan, table, top = self._scan, header.table, header.top
        since = max(self._last_row, scan.offset + top - _HEADING_WITHIN, *self._sections.ends_of_headings)
        lines = reversed(scan.text[max(since - scan.offset, 0) : top].splitlines())
        caption = next((line for line in lines if not (is_blank(line) or is_rule(line) or is_warning(line))), "")
        headings = list(headings_between(scan, since, top))
        if wide := self._column and WIDE_ARRAY.fullmatch(caption.strip()):
            table.skipped = int(wide[1]) - 1
        elif headings or not could_be_row(caption):
            table.caption, table.has_title = Heading(caption.strip(), ""), any(h.text in caption for h in headings[:1])
        table.heading = next((heading for heading in headings if heading.style), NO_HEADING)
        table.sections, table.rank = self._sections.headings, self._sections.rank
        return table

    def _is_repeated(self, block: Block, header: Header, is_further: bool) -> bool:
        """Whether it is the last table again: on a new page, after a message, or at another time."""
        old, new = block.table, header.table
        if self._column and (self._opened_in == self._sections.starts or old.width != new.width):
            return False
        has_same_titles = old.header.split() == new.header.split() and old.layout.width >= new.layout.width
        in_same_sections = old.rank == new.rank and all(map(Heading.is_like, old.sections, new.sections))
        under_same_heading = not new.heading.text or new.heading.is_like(old.heading)
        if not (
            has_same_titles and in_same_sections and under_same_heading and all(map(block.shape.cells, header.rows[:2]))
        ):
            return False
        rise = block.rise(new.layout.counted(header.rows[0])[0]) if header.rows else None
        has_same_caption = old.caption.is_like(new.caption)
        is_retitled = old.has_title and new.has_title and not has_same_caption
        carries_on = rise is not None and 0 <= rise <= WIDEST_STEP and not is_retitled
        return not new.caption.text or carries_on or (has_same_caption and not is_further)


def _whole_row(lines: Iterator[str], layout: Layout, number: int) -> str:
    """With the further lines that it wraps into, or that a quoted cell has."""
    row = next(lines)
    if layout.wraps and len(row.split()) == layout.wraps[0] and could_be_row(row):
        return row + "".join(itertools.islice(lines, len(layout.wraps) - 1))
    if layout.is_spaced or row.count('"') % 2 == 0 or not re.search(rf'(?:^|[{layout.delimiter}]) *"', row):
        return row
    for following in itertools.islice(lines, MOST_QUOTED_LINES):
        row += following
        if row.count('"') % 2 == 0:
            return row
    raise Damaged(f"a quote is never closed in line {number}", number)
