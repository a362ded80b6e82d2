"""Whether a table starts at a line: its titles, its layout and its first rows."""

import functools
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from asktell import AsktellError
from asktell.units import is_unit, without_unit

from ..numerals import is_value, numbers_in
from .choices import Ambiguous, Option
from .layout import MOST_STACKED, Layout, could_be_titles, layouts, unmarked, untitled, ways_to_cut
from .lines import (
    DELIMITERS,
    FLATTENED,
    are_units,
    cells_of,
    could_be_row,
    is_blank,
    is_comment,
    is_measure,
    is_mostly_values,
    is_prose,
    is_rule,
    is_warning,
    quoted,
)
from .rows import Damaged, Table
from .scan import Scan
from .titles import Title, count_named, positions

FIRST_ROWS = 30  # that settle a table's shape
MOST_HEADS = 200  # lines of text above a table that may belong to its header, as wrapped titles and legends do
MOST_SERIES = 10_000  # columns that legends can name, since a damaged one may have any number

_LEGEND = re.compile(r'@\s*(?:s(\d+)\s+legend|legend\s+string\s+(\d+)|([xy])axis\s+label)\s+"(.*)"')


class Header(NamedTuple):
    table: Table
    top: int  # where its first line starts
    end: int  # where the first row does
    rows: list[str]  # the first


class HeaderSearch:
    """
    For tables that have `least` of the `names` or, without names, for any.

    `labels` are given for a file that is nothing but a table. Its rows need have no numbers, and one that starts with
    such a label is a row whatever it looks like. Its titles match in any case, which the caller then has to judge.
    """

    def __init__(self, scan: Scan, names: Collection[str], least: int, labels: set[str] | None) -> None:
        self._scan, self._names, self._least, self._labels = scan, tuple(names), least, labels
        self.needle = needle_for(names)
        # The last line that had the names and was no header, and why.
        self.misfit: tuple[int, AsktellError] | None = None

    def at(self, start: int, line: str) -> Header | None:
        if not self.needle.search(line):
            return None
        return self._titled(start, line) if self._names else self._untitled(start, line)

    def _untitled(self, start: int, line: str) -> Header | None:
        words, is_delimited = cells_of(line, FLATTENED), any(mark in line for mark in DELIMITERS)
        if (
            is_warning(line)
            or not could_be_row(line)
            or is_prose(words)
            or not (is_delimited or is_mostly_values(words))
        ):
            return None
        rows = _first_rows(self._scan.lines_from(start), FIRST_ROWS)
        layout, below = untitled(rows), self._scan.lines_from(start + len(line))
        following, further = next(below, ""), next(below, "")
        has_text_below = _is_text(following) and could_be_row(further)
        if has_text_below and not any(map(is_value, [*layout.counted(following), layout.counted(line)[0]])):
            return None  # it is a line of titles that have numbers in them
        inner_words = [word for word in words[1:] if not is_measure(word)] if layout.is_spaced else []
        is_lone = len(rows) == 1 or len(layout.counted(rows[1])) != len(words)
        if is_lone and inner_words and (len(inner_words) > 2 or "." not in line):
            return None  # it is a page's header, or a heading with a number
        return Header(Table(layout, {}, layout.width, self._scan.line_at(start)), start, start, rows)

    def _titled(self, start: int, line: str) -> Header | None:
        scan, is_legend = self._scan, bool(_LEGEND.match(line))
        gives_a_value = "=" in unmarked(line).split() and not any(mark in line for mark in DELIMITERS)
        if gives_a_value or not (found := self._text_below(start + len(line), line, is_legend)):
            return None
        below, rule, end = found
        above = [*itertools.takewhile(_is_text, itertools.islice(scan.lines_above(start), MOST_HEADS))][::-1]
        heads, main = ([_legends([*above, line, *below])], 0) if is_legend else ([*above, line, *below], len(above))
        rows = _first_rows(scan.lines_from(end), FIRST_ROWS + len(heads), is_certain=self._labels is not None)
        if not rows and (self._labels is None or end < len(scan.text)):
            return None

        number, is_near = scan.line_at(start), sum(not is_comment(text) for text in below) < MOST_STACKED
        for layout in layouts(heads, main, rule, rows or [line]):
            if not (is_near or layout.wraps) or count_named(layout.titles, self._names) < self._least:
                continue
            width = _record_width(layout, rows)
            places = positions(layout.titles[:width], self._names, self._labels is not None, unmarked(line))
            n_above = min(main, len(layout.wraps) - 1) if layout.wraps else layout.main
            top = start - sum(map(len, heads[main - n_above : main]))
            if len(places) >= self._least or (places and self._labels is not None):
                _check_cannot_wrap(layout, rule, rows, self._names, number)
                return Header(Table(layout, places, width, number, line), top, end, _joined(rows, layout))
            self.misfit = number, _in_other_case(layout.titles[:width], self._names, places)
            return None
        if rows and is_near and self._names_all(line) and could_be_titles(line.split()):
            cause = f"cannot be paired with the {len(rows[0].split())} cells of the row below"
            self.misfit = number, Damaged(f"the titles in line {number} {cause}: {quoted(unmarked(line))}", number)
        return None

    def _text_below(self, position: int, header: str, is_legend: bool) -> tuple[list[str], str, int] | None:
        """The lines of text up to the first row, the first rule among them, and where that row starts."""
        texts, rule, is_apart = [], "", False
        for line in itertools.islice(self._scan.lines_from(position), MOST_HEADS):
            if is_rule(line):
                rule = rule or line
            elif self._is_first_row(line, header):
                break
            elif is_blank(line):
                is_apart = True
            elif is_apart and not is_comment(line) and not are_units(line.split()):
                return None  # it has no rows
            elif not is_legend and self._names_all(line):
                return None  # that one is nearer to them
            else:
                texts.append(line)
            position += len(line)
        return texts, rule, position

    def _names_all(self, line: str) -> bool:
        return self.needle.search(line) is not None and most_named(line, self._names) >= self._least

    def _is_first_row(self, line: str, header: str) -> bool:
        if self._labels is None:
            return could_be_row(line)
        delimiter = next((mark for mark in DELIMITERS if mark in header), FLATTENED)
        cells = cells_of(line, delimiter)
        if cells[:1] and cells[0] in self._labels and (len(cells) == 1 or any(map(is_value, cells[1:]))):
            return True
        has_the_width = len(cells) == len(cells_of(header, delimiter)) and (delimiter != FLATTENED or len(cells) == 1)
        is_text = is_blank(line) or is_comment(line) or are_units(cells) or line == header
        return could_be_row(line) or (not is_text and (has_the_width or not self._labels.isdisjoint(cells)))


@functools.lru_cache(256)  # a log repeats a few lines
def most_named(line: str, names: tuple[str, ...]) -> int:
    """How many of the names the line has as titles."""
    return max(count_named([[title] for title in titles], names) for titles in [*ways_to_cut(line), line.split()])


def needle_for(names: Collection[str]) -> re.Pattern[str]:
    """It is in every line that has one of the names, or a number if there are none."""
    return re.compile("|".join(dict.fromkeys(map(_needle, names))) or r"\d", re.IGNORECASE)


def _needle(name: str) -> str:
    """A part of its first word that stays the same however it is retyped."""
    word = (name.split() or [name])[0]
    part = max(re.findall(r"[a-zA-Z]+", word), key=len, default=word)
    return rf"{part}(?<![a-z]{part})(?![a-z])" if word.isascii() and part.isalpha() else re.escape(part)


def _is_text(line: str) -> bool:
    return not (is_blank(line) or is_rule(line) or could_be_row(line))


def _first_rows(lines: Iterator[str], n_rows: int, is_certain: bool = False) -> list[str]:
    """With `is_certain`, the first line is one whatever it looks like."""
    rows = [*itertools.islice(lines, is_certain)]
    is_apart = False
    for line in itertools.islice(lines, 2 * n_rows):
        if rows and is_blank(line):
            is_apart = True
        elif could_be_row(line) and len(rows) < n_rows and (not is_apart or is_value(line.split()[0])):
            rows.append(line)
        else:  # after a blank line, a name with numbers may be a setting
            break
    return rows


def _joined(rows: Sequence[str], layout: Layout) -> list[str]:
    n_lines = len(layout.wraps) or 1
    return ["".join(rows[first : first + n_lines]) for first in range(0, len(rows), n_lines)]


def _in_other_case(titles: list[Title], names: Collection[str], found: Collection[str]) -> Ambiguous:
    others = {name: " ".join(titles[at]) for name, at in positions(titles, names, True).items() if name not in found}
    name, title = next(iter(others.items()), (min(set(names) - set(found)), "its name in another case"))
    message = f"there is no column {name!r}, only {title!r}, which may be another quantity"
    return Ambiguous(message, [Option([{"rename": (name, title)}])])


def _check_cannot_wrap(layout: Layout, rule: str, rows: Sequence[str], names: Collection[str], number: int) -> None:
    """Full lines of single words above as many lines of numbers fit both ways, unless a name runs down through them."""
    words, keys = list(itertools.chain(*layout.lines)), [cell for row in rows for cell in row.split()[:1]]
    are_words = layout.is_spaced and len(set(words)) == len(words) and all(len(word.split()) == 1 for word in words)
    if (
        rule
        or len(layout.lines) < 2
        or not are_words
        or any(map(are_units, layout.lines))
        or not set(names) <= {*words}
    ):
        return
    values = [] if all(map(str.isdecimal, keys)) else numbers_in(keys)
    is_one_record = len(rows) == len(layout.lines)
    if len(values) == len(rows) and len(rows) % len(layout.lines) == 0 and (is_one_record or values != sorted(values)):
        raise Damaged(f"it is not clear whether the titles around line {number} are stacked or wrap", number)


def _record_width(layout: Layout, rows: Sequence[str]) -> int:
    """To save paper, a listing may print several records side by side, each with its number under the same titles."""
    titles, cells = layout.titles, layout.placed(rows[0]) if rows else None
    if not cells or not cells[0].isdecimal() or titles[0] not in titles[2:]:
        return len(titles)
    width = titles.index(titles[0], 2)
    return width if titles == titles[:width] * (len(titles) // width) and cells[0] != cells[width] else len(titles)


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
