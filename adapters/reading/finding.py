"""The tables in a text of any length, such as a solver's log, which is read once and not kept."""

import functools
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from asktell.units import is_unit, without_unit

from ..numerals import is_value
from .blocks import WIDEST_STEP, Block, Damaged, Row, Stretch, Table
from .layout import MOST_STACKED, Layout, could_be_titles, layouts, unmarked, untitled, ways_to_cut
from .lines import (
    DELIMITERS,
    FLATTENED,
    WIDE_ARRAY,
    are_units,
    cells_of,
    could_be_row,
    is_blank,
    is_comment,
    is_mostly_values,
    is_prose,
    is_rule,
    is_warning,
)
from .sections import NO_HEADING, Heading, Sections, headings_between
from .titles import count_named, positions

FIRST_ROWS = 30  # that settle a table's shape
MOST_HEADS = 200  # lines of text above a table that may belong to its header, as wrapped titles and legends do
MOST_QUOTED_LINES = 100  # of one cell
MOST_SERIES = 10_000  # columns that legends can name, since a damaged one may have any number
_LONG_GAP = 20  # lines, from which text is passed over up to the next line that starts like a row
_HEADING_WITHIN = 4000  # characters above a table
_REMEMBERED_LINES = 256  # a log repeats a few kinds of line with other digits

_STARTS_WITH_NUMBER = r"^[ \t|\"]*[-+]?\.?\d"
_LEGEND = re.compile(r'@\s*(?:s(\d+)\s+legend|legend\s+string\s+(\d+)|([xy])axis\s+label)\s+"(.*)"')


class Finder:
    """
    Finds the tables whose header has `least` of the `names` or, without names, all that have so many columns.

    `labels` are for a file that is nothing but a table: its rows need have no numbers, and may start with these.
    """

    def __init__(self, sections: Sections, names: Collection[str], least: int, labels: set[str] | None = None) -> None:
        self._sections, self._scan = sections, sections.scan
        self._names, self._least, self._labels = tuple(names), least, labels
        self._ignores_digits = not re.search(r"\d", "".join(names))
        self._needle = needle_for(names)
        self._needle_or_row = re.compile(f"{self._needle.pattern}|{_STARTS_WITH_NUMBER}", re.IGNORECASE | re.MULTILINE)
        self._block: Block | None = None
        self._is_open = False  # whether further rows may belong to that
        self._last_row = 0  # where it ends in the file
        self._last_opened = -1  # where the latest table without titles starts in the file
        self._opening: list[int] = []  # of the sections in which the block began
        self.first: Table | None = None
        self.misfit = ""  # why a line that had the names was no header

    def rows(self) -> Iterator[Row | Stretch]:
        scan = self._scan
        for _ in self._sections.windows():
            while scan.position < scan.end:
                yield from self._step()
        self._end_table()

    def _step(self) -> Iterator[Row | Stretch]:
        scan, block = self._scan, self._block if self._is_open else None
        if block and block.bulk and self._labels is None and block.gap.start == scan.offset + scan.position:
            if match := block.bulk.match(scan.text, scan.position, scan.end):
                number, scan.position = scan.line_at(scan.position), match.end()
                self._last_row = scan.offset + scan.position
                self._sections.pass_over(scan.position)
                yield block.stretch(number, match[0], self._last_row)
                return
        if not block or block.gap.n_lines > _LONG_GAP:
            match = (self._needle_or_row if block else self._needle).search(scan.text, scan.position, scan.end)
            scan.position = max(scan.line_start(match.start()), scan.position) if match else scan.end
            if not match:
                return

        start, number = scan.position, scan.line_at(scan.position)
        if not self._sections.hold(start):
            self._end_table()
            block = None
        elif block and (rows := self._rows_at(block, start, number)):
            yield from rows
            return
        line = next(scan.lines_from(start))
        scan.position = start + len(line)
        if self._sections.hold(start) and self._needle.search(line) and self._opens_table(start, number, line):
            return
        if block and self._is_open and not block.survives(number, line):
            self._end_table()

    # Rows

    def _rows_at(self, block: Block, start: int, number: int) -> list[Row]:
        scan, layout = self._scan, block.table.layout
        line = _whole_row(scan.lines_from(start), layout, number)
        row = block.row(number, line)
        if row is None or self._is_headed_anew(block) or not block.goes_on(row, line):
            if row:
                self._end_table()
            return []
        if block.gap.n_lines or block.gap.has_header:
            gap_start = -1 if block.gap.start is None else block.gap.start - scan.offset
            if gap_start >= 0 and not self._sections.go_by_numbers:
                block.learn(scan.text[gap_start:start])
        scan.position = start + len(line)
        self._last_row = scan.offset + scan.position
        self._sections.note_value()
        block.take(row, self._last_row)
        width = block.table.width
        records = (row.cells[first : first + width] for first in range(width, layout.width, width))
        return [row, *(replace(row, cells=cells, starts_again=False) for cells in records if cells[0])]

    def _is_headed_anew(self, block: Block) -> bool:
        """Whether the line that `after` names has come again, and no header since."""
        return not block.table.header and self._opening != self._sections.starts

    def _end_table(self) -> None:
        block, was_open, self._is_open = self._block, self._is_open, False
        if block and was_open and block.n_rows and not block.has_full_row:
            table = block.table
            raise Damaged(
                table.line, f"the header in line {table.line} has {table.width} cells, but every row has fewer"
            )

    # Headers

    def _opens_table(self, start: int, number: int, line: str) -> bool:
        """If so, the scan moves to its first row."""
        found = self._titled(start, number, line) if self._names else self._untitled(start, line)
        if not found:
            return False
        layout, top, first_row, rows = found
        width = _record_width(layout, rows) if self._names else layout.width
        places = positions(layout.titles[:width], self._names, self._ignores_case(line), unmarked(line))
        if self._names and len(places) < self._least:
            self.misfit = self.misfit or f"line {number} has the title only in another case: {_shown(line)}"
            return False
        table = Table(layout, places, number, line if self._names else "", *self._headings(top), width)
        table.sections, table.rank = self._sections.headings, self._sections.rank
        if not self._names and (wide := WIDE_ARRAY.fullmatch(table.caption.text)):
            table.skipped, table.caption = int(wide[1]) - 1, NO_HEADING
        if not self._names and not table.skipped < self._least <= table.skipped + width:
            self._scan.position = first_row + sum(map(len, rows))
            self._end_table()
            return True

        is_repeated = self._is_repeated(table, rows)
        is_another = not is_repeated and not table.skipped and self._opening == self._sections.starts
        if is_another and self._sections.want_one_table:
            self._end_table()
            return True
        if not is_repeated or not self._block:
            self._end_table()
            self._block = Block(table, _joined(rows, layout), self._labels)
        self._block.go_on_under_header()
        self._is_open, self._opening, self._scan.position = True, self._sections.starts, first_row
        self.first = self.first or table
        return True

    def _ignores_case(self, header: str) -> bool:
        """A table of the user's that has all its titles in one case does not tell symbols apart by that."""
        return self._labels is not None and (header.isupper() or header.islower())

    def _is_repeated(self, table: Table, rows: list[str]) -> bool:
        """Whether it is the last table again: on a new page, after a message, or at another time."""
        block = self._block
        if not block or block.table.header.split() != table.header.split():
            return False
        if not table.header and (self._opening == self._sections.starts or block.table.width != table.width):
            return False
        old = block.table
        if (old.layout.width, old.layout.spans) != (table.layout.width, table.layout.spans):
            if old.layout.width < table.layout.width or not rows or not block.fits(_joined(rows, table.layout)):
                return False
        rise = block.rise(table.layout.counted(rows[0])[0]) if rows else None
        carries_on = rise is not None and 0 <= rise <= WIDEST_STEP
        is_in_same_section = [each.words for each in old.sections] == [
            each.words for each in table.sections
        ] and old.rank == table.rank
        if not is_in_same_section or (table.heading.text and table.heading.words != old.heading.words):
            return False
        has_same_caption = old.caption.words == table.caption.words
        is_further = self._opening == self._sections.starts and self._sections.want_one_table
        is_interrupted = carries_on and not (old.has_title and table.has_title and not has_same_caption)
        return not table.caption.text or is_interrupted or (has_same_caption and not is_further)

    def _headings(self, top: int) -> tuple[Heading, Heading, bool]:
        """As a `Table` has them, from the text since the last row that was read or the start of the section."""
        scan = self._scan
        since = max(self._last_row, scan.offset + top - _HEADING_WITHIN, *self._sections.ends_of_headings)
        lines = reversed(scan.text[max(since - scan.offset, 0) : top].splitlines())
        caption = next((line for line in lines if not (is_blank(line) or is_rule(line) or is_warning(line))), "")
        headings = list(headings_between(scan, since, top))
        set_off = next((heading for heading in headings if heading.style), NO_HEADING)
        caption = "" if could_be_row(caption) and not headings else caption.strip()
        return set_off, Heading(caption, ""), bool(headings) and headings[0].text in caption

    def _untitled(self, start: int, line: str) -> tuple[Layout, int, int, list[str]] | None:
        words = cells_of(line, FLATTENED)
        is_heading = self._scan.offset + start in self._sections.starts
        if self._scan.offset + start == self._last_opened:
            return None  # it has turned out to be no row
        self._last_opened = self._scan.offset + start
        if is_heading or is_warning(line) or not could_be_row(line) or is_prose(words):
            return None
        if not is_mostly_values(words) and not any(mark in line for mark in DELIMITERS):
            return None
        rows = _first_rows(self._scan.lines_from(start))
        layout = untitled(rows)
        following = next(self._scan.lines_from(start + len(line)), "")
        below = [] if is_rule(following) else layout.counted(following)
        are_titles = any(below) and not any(map(is_value, [*below, layout.counted(line)[0]]))
        return None if are_titles else (layout, start, start, rows)

    def _titled(self, start: int, number: int, line: str) -> tuple[Layout, int, int, list[str]] | None:
        """The layout, where its header starts, where its first row does, and the first rows."""
        scan = self._scan
        if not _has_title(re.sub(r"\d+", "0", line) if self._ignores_digits else line, self._names):
            return None
        above = itertools.takewhile(_is_text, itertools.islice(scan.lines_above(start), MOST_HEADS))
        heads = [*reversed(list(above)), line]
        main, rule, position = len(heads) - 1, "", start + len(line)
        is_legend, has_blank = bool(_LEGEND.match(line)), False
        for following in itertools.islice(scan.lines_from(position), MOST_HEADS):
            if is_rule(following):
                rule = rule or following
            elif self._is_first_row(following, line):
                break
            elif not is_blank(following):
                is_apart = has_blank and not is_comment(following) and not are_units(following.split())
                if is_apart or (not is_legend and self._names_all(following)):
                    return None  # it has no rows, or that one is nearer to them
                heads.append(following)
            has_blank |= is_blank(following)
            position += len(following)
        rows = _first_rows(scan.lines_from(position), FIRST_ROWS + len(heads), self._labels is not None)
        n_between = sum(not is_comment(text) for text in heads[main + 1 :])
        if not rows and (self._labels is None or position < len(scan.text)):
            return None
        if is_legend:
            heads, main = [_legends(heads)], 0

        for layout in layouts(heads, main, rule, rows or [line]):
            is_near = layout.wraps or n_between < MOST_STACKED
            if is_near and count_named(layout.titles, self._names) >= self._least:
                n_above = layout.main if not layout.wraps else min(main, len(layout.wraps) - 1)
                top = start - sum(map(len, heads[main - n_above : main]))
                return layout, top, position, rows
        if rows and self._names_all(line) and n_between < MOST_STACKED and could_be_titles(line.split()):
            n_cells = len(rows[0].split())
            self.misfit = f"the titles in line {number} cannot be paired with the {n_cells} cells below: {_shown(line)}"
            if self._block and line.split() == self._block.table.header.split():
                raise Damaged(number, self.misfit)
        return None

    def _names_all(self, line: str) -> bool:
        return self._needle.search(line) is not None and most_named(line, self._names) >= self._least

    def _is_first_row(self, line: str, header: str) -> bool:
        if self._labels is None:
            return could_be_row(line)
        delimiter = next((mark for mark in DELIMITERS if mark in header), FLATTENED)
        cells = cells_of(line, delimiter)
        if cells[:1] and cells[0] in self._labels and (len(cells) == 1 or any(map(is_value, cells[1:]))):
            return cells[1:] != ["-"] * len(cells[1:]) or len(cells) == 1
        is_data = len(cells) == len(cells_of(header, delimiter)) and (delimiter != FLATTENED or len(cells) == 1)
        is_skipped = is_blank(line) or is_comment(line) or are_units(cells) or line == header
        return could_be_row(line) or (not is_skipped and (is_data or not self._labels.isdisjoint(cells)))


@functools.lru_cache(_REMEMBERED_LINES)
def most_named(line: str, names: tuple[str, ...]) -> int:
    """How many of the names the line has as titles."""
    return max(count_named([[title] for title in titles], names) for titles in [*ways_to_cut(line), line.split()])


@functools.lru_cache(_REMEMBERED_LINES)
def _has_title(line: str, names: tuple[str, ...]) -> bool:
    """Whether it could hold a title or the first line of one. Most lines that mention a name give it a value."""
    if line.startswith("@") and '"' in line:
        return bool(_LEGEND.match(line))
    return "=" not in unmarked(line).split() or any(mark in line for mark in DELIMITERS) and most_named(line, names) > 0


def needle_for(names: Collection[str]) -> re.Pattern[str]:
    """It is in every line that has one of the names, or a number if there are none."""
    return re.compile("|".join(dict.fromkeys(map(_needle, names))) or r"\d", re.IGNORECASE)


def _needle(name: str) -> str:
    """A part of its first word that stays the same however it is retyped."""
    word = (name.split() or [name])[0]
    part = max(re.findall(r"[a-zA-Z0-9]+", word), key=len, default=word)
    if not word.isascii() or not part.isalpha():
        return re.escape(part)
    return rf"{part}(?<![a-z]{part})(?![a-z])"


def _is_text(line: str) -> bool:
    return not (is_blank(line) or is_rule(line) or could_be_row(line))


def _first_rows(lines: Iterator[str], n_rows: int = FIRST_ROWS, is_certain: bool = False) -> list[str]:
    """With `is_certain`, the first line is one whatever it looks like."""
    rows = [*itertools.islice(lines, is_certain)]
    for line in itertools.islice(lines, 2 * n_rows):
        if could_be_row(line) and len(rows) < n_rows:
            rows.append(line)
        elif not rows or not is_blank(line):
            break
    return rows


def _joined(rows: Sequence[str], layout: Layout) -> list[str]:
    n_lines = len(layout.wraps) or 1
    return ["".join(rows[first : first + n_lines]) for first in range(0, len(rows), n_lines)]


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
    raise Damaged(number, f"a quote is never closed in line {number}")


def _record_width(layout: Layout, rows: Sequence[str]) -> int:
    """To save paper, a listing may print several records side by side, each under the same titles."""
    titles, cells = layout.titles, layout.placed(rows[0]) if rows else None
    for width in range(2, len(titles) // 2 + 1) if cells else ():
        if cells and titles == titles[:width] * (len(titles) // width) and cells[0].isdecimal():
            return width if cells[0] != cells[width] else len(titles)
    return len(titles)


def _legends(lines: Sequence[str]) -> str:
    """
    As a header. Grace's files, which GROMACS writes, name one column in each line.

    The label of the y axis has the series' units: one for all, one for each, or each of them once.
    """
    names, y_label = {}, ""
    for match in filter(None, map(_LEGEND.match, lines)):
        series, text = match[1] or match[2], match[4]
        if match[3] == "y":
            y_label = text
        else:
            names[int(series) + 1 if series else 0] = text
    titles = [names.get(i, str(i + 1)) for i in range(min(max([1, *names]) + 1, MOST_SERIES))]
    units = re.findall(r"\(([^()]+)\)", y_label)
    if not any(names):
        titles[1], units = y_label or titles[1], []
    if len(units) != len(titles) - 1:
        units = [" or ".join(units)] * (len(titles) - 1)
    for i, unit in enumerate(units, 1):
        if unit and not is_unit(without_unit(titles[i])[1]):
            titles[i] += f" ({unit})"
    return " ".join(f'"{title}"' for title in titles)


def _shown(line: str) -> str:
    return repr(" ".join(unmarked(line).split())[:150])
