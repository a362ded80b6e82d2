"""
The columns of a table: where they stand in its rows, and which titles belong to them.

Titles and cells are paired only if they agree in number, or stand above one another.
"""

import bisect
import functools
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from asktell.units import is_unit, without_unit

from ..numerals import is_value, numbers_in
from .lines import (
    CELL,
    DELIMITERS,
    FLATTENED,
    GROUP,
    QUOTED,
    SPACES,
    TOUCHING,
    are_units,
    cells_of,
    filled_width,
    is_measure,
    is_mostly_values,
)
from .titles import Title

Span = tuple[int, int]
MOST_STACKED = 5  # lines of one title, with its unit
_NEAR = 8  # characters between a title and the cells of its column

_HEADER_MARK = re.compile(r"\s*(?:#! FIELDS|ITEM: [A-Z]+|[#%!@]+|//|(?i:variables)\s*=|\((?=\s*\"))")
# The ways to cut a header: at wide gaps; at any gap but that before a bracket; and into the words of vectors.
_WIDE_TITLE = re.compile(rf"{QUOTED}|\S+(?: [^\s\"]+)*")
_NARROW_TITLE = re.compile(rf"{QUOTED}|(?:{GROUP}|\[[^\]]*\]|\S)+(?: +(?:{GROUP}|\[[^\]]*\])(?!\S))*")
_VECTOR_OF_TITLES = re.compile(r"(?<!\S)\(([^()]* [^()]*)\)")


@dataclass
class Layout:
    delimiter: str
    lines: list[list[str]]  # of titles, from the top. Each has an entry for every column, which may be empty
    spans: list[Span] = field(default_factory=list)  # of the columns, if the rows are padded to line up
    wraps: list[int] = field(default_factory=list)  # the cells in each line of a row, if it has several
    main: int = 0  # the line in which a name was first seen

    @property
    def is_spaced(self) -> bool:
        return self.delimiter in CELL

    @functools.cached_property
    def width(self) -> int:
        return len(self.lines[0])

    @functools.cached_property
    def titles(self) -> list[Title]:
        return [[part for part in parts if part] for parts in zip(*self.lines, strict=True)]

    @functools.cached_property
    def _are_units(self) -> list[bool]:
        return list(map(are_units, self.lines))

    def unit_of(self, position: int) -> str:
        """From a row of units, or from the brackets in a line of its title."""
        for index, line in enumerate(self.lines):
            unit = line[position].strip("[]()")
            if index != self.main and unit and (self._are_units[index] or (index > self.main and is_unit(unit))):
                return "" if unit in ("-", "1") else unit
        return next(filter(None, (without_unit(line[position])[1] for line in self.lines[self.main :])), "")

    def counted(self, line: str) -> list[str]:
        """Its cells, however many. Numbers that touch are parted if that makes a full row."""
        cells = cells_of(line, self.delimiter)
        if self.is_spaced and len(cells) < self.width:
            parted = cells_of(TOUCHING.sub(" ", line), self.delimiter)
            return parted if len(parted) == self.width else cells
        return cells

    def placed(self, line: str) -> list[str] | None:
        """A cell for each column, if each stands in the place of one. A remark may follow the last."""
        cells = [""] * len(self.spans)
        for text, span in _phrases(line, self.delimiter) if self.spans else ():
            under = _overlapped(span, self.spans)
            if not under and not is_value(text) and span[0] >= self.spans[-1][1]:
                continue
            if not under and not is_value(text) and span[1] <= self.spans[0][0]:
                under = [0]
            if len(under) != 1 or (cells[under[0]] and not _are_one_label(cells[under[0]], text, under[0])):
                return None
            cells[under[0]] = f"{cells[under[0]]} {text}".lstrip()
        return cells or None

    def shares_edges(self, line: str) -> bool:
        """Whether each of its cells starts or ends where a column does."""
        starts, ends = map(set, zip(*self.spans, strict=True))
        return all(start in starts or end in ends for _, (start, end) in _phrases(line, self.delimiter))


def _are_one_label(first: str, second: str, position: int) -> bool:
    """For two cells in the place of one. Only the first column has labels such as "Mode 1"."""
    return is_measure(first) + is_measure(second) <= (position == 0)


def unmarked(header: str) -> str:
    """With blanks in place of what marks a line as a header, so that the titles keep their places."""
    mark = _HEADER_MARK.match(header)
    if not mark:
        return header.rstrip("\n")
    rest = header[mark.end() :].rstrip()
    return " " * mark.end() + (rest.removesuffix(")") if mark[0].endswith("(") else rest)


def ways_to_cut(header: str, rule: str = "") -> Iterator[list[str]]:
    """The titles that a header may hold if its rows are cut at spaces. `rule` is the line drawn under it."""
    header = unmarked(header)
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
    has_tag = len(titles) > 3  # a long header may start with one, such as ETITLE:
    is_prose = any(" = " in f" {title} " or title.endswith((":", "=")) for title in titles[has_tag:])
    is_prose = is_prose or "".join(titles[-1:]).endswith("...")
    return not is_prose and 2 * sum(map(is_value, titles)) < len(titles) + titles.count("-")


def layouts(heads: Sequence[str], main: int, rule: str, rows: Sequence[str]) -> Iterator[Layout]:
    """Those that pair line `main` of the text above a table with its first `rows`, the most certain first."""
    for delimiter in DELIMITERS:
        if delimiter in heads[main] and delimiter in rows[0]:
            yield from _delimited(heads, main, rows, delimiter)
    if wrapped := _wrapped(heads, main, rule, rows):
        yield wrapped
        return
    for delimiter in (SPACES, FLATTENED):
        columns = column_spans(rows, delimiter)
        full_rows = itertools.takewhile(lambda row: is_mostly_values(cells_of(row, FLATTENED)), rows[1:])
        widths = {len(cells_of(row, delimiter)) for row in (rows[0], TOUCHING.sub(" ", rows[0]), *full_rows)}
        for width in filter(None, dict.fromkeys([len(columns), *sorted(widths, reverse=True)])):
            for titles, spans in _pairings(heads[main], rule, width, columns if width == len(columns) else []):
                if could_be_titles([*filter(None, titles)]) and (layout := _stacked(heads, main, titles, spans)):
                    layout.delimiter = delimiter
                    yield layout


def untitled(rows: Sequence[str]) -> Layout:
    """Each number of a vector in brackets is a column."""
    for delimiter in reversed(DELIMITERS):
        cells = cells_of(rows[0], delimiter)
        hold_several = any(sum(map(is_value, cells_of(cell, FLATTENED))) > 1 for cell in cells)
        if len(cells) > 1 and any(map(is_value, cells)) and not hold_several:
            return Layout(delimiter, [[""] * len(cells)])
    spans = column_spans(rows, FLATTENED)
    width = max(len(spans), len(cells_of(TOUCHING.sub(" ", rows[0]), FLATTENED)))
    return Layout(FLATTENED, [[""] * width], spans if len(spans) == width else [])


def _delimited(heads: Sequence[str], main: int, rows: Sequence[str], delimiter: str) -> Iterator[Layout]:
    cut = [cells_of(unmarked(line).lstrip(" "), delimiter) for line in heads]
    width = filled_width(cut[main])
    # Tabs also serve as padding, so they part cells only if the counts agree.
    is_padding = not all(cut[main][1:width]) or len(list(filter(None, cells_of(rows[0], "\t")))) > width
    if delimiter != "\t" or not (is_padding or ("\t\t" in rows[0] and filled_width(cells_of(rows[0], "\t")) > width)):
        above = [line for line in cut[max(main - 1, 0) : main] if len(line) >= width and are_units(line)]
        below = [line for line in cut[main + 1 :] if filled_width(line) <= width <= len(line) or are_units(line)]
        lines = [(line + [""] * width)[:width] for line in (*above, cut[main], *below[: MOST_STACKED - 1])]
        yield Layout(delimiter, lines, main=len(above))


def _wrapped(heads: Sequence[str], main: int, rule: str, rows: Sequence[str]) -> Layout | None:
    """Titles and rows that go on in further lines, in which the counts of cells repeat."""
    counts = [len(row.split()) for row in rows]
    ends = list(itertools.accumulate(counts))
    for first in range(main + 1) if not rule else ():
        lines = [_NARROW_TITLE.findall(unmarked(line)) for line in heads[first:]]
        titles = list(itertools.chain(*lines))
        if len(titles) not in ends[1:] or not could_be_titles(titles) or are_units(lines[-1]) or "=" in heads[first]:
            continue
        wraps = counts[: ends.index(len(titles)) + 1]
        repeat = all(count == due for count, due in zip(counts, itertools.cycle(wraps)))
        are_regular = wraps == list(map(len, lines)) or (len(set(wraps[:-1])) == 1 and len(rows) % len(wraps) == 0)
        are_numbers = all(is_measure(cell) for row in rows[1 : len(wraps)] for cell in row.split())
        # Two lines of titles above rows of their own length are more often stacked. HSPICE always ends with alter#.
        is_evident = wraps[-1] < wraps[0] or "alter#" in titles or _rises_only_by_turns(rows, len(wraps))
        if repeat and are_regular and are_numbers and is_evident and wraps[0] > 1:
            return Layout(SPACES, [titles], wraps=wraps)
    return None


def _rises_only_by_turns(rows: Sequence[str], n_lines: int) -> bool:
    keys = numbers_in([row.split()[0] for row in rows])
    firsts = keys[::n_lines]
    return len(keys) == len(rows) > n_lines and keys != sorted(keys) and firsts == sorted(set(firsts))


def column_spans(rows: Sequence[str], delimiter: str) -> list[Span]:
    """The places that the cells of the first rows take up, or none if they do not line up."""
    spans: list[Span] = []
    numbers: list[Span] = []  # a cell of each column of numbers but the first
    for row in rows if "  " in rows[0] and "\t" not in rows[0] else ():
        cells = _phrases(row, delimiter)
        under = [_overlapped(span, spans) for _, span in cells]
        taken, words = list(itertools.chain(*under)), [span for text, span in cells if not is_measure(text)]
        is_full = len(cells) == len(spans) and words in ([], [cells[0][1]])
        if is_full and under[bool(words) :] != [[index] for index in range(bool(words), len(spans))]:
            return []
        has_stray_word = spans and any(_overlapped(span, numbers) or span[1] <= spans[0][0] for span in words)
        is_remark = words[:1] == [cells[0][1]] and len(cells) <= len(spans) and not all(under)
        if is_remark or has_stray_word or any(len(columns) > 1 for columns in under) or len(set(taken)) < len(taken):
            break  # it is no row
        for (text, span), columns in zip(cells, under, strict=True):
            if columns:
                spans[columns[0]] = min(spans[columns[0]][0], span[0]), max(spans[columns[0]][1], span[1])
            else:
                numbers += [span] if spans and is_measure(text) else []
                spans.append(span)
        spans.sort()
        numbers.sort()
    return spans


def _phrases(line: str, delimiter: str) -> list[tuple[str, Span]]:
    """The cells of a row with their places. Words that have one space between them are one cell."""
    found: list[tuple[str, Span]] = []
    for match in CELL[delimiter].finditer(line):
        start = match.start()
        for text in TOUCHING.split(match[0]):
            if found and found[-1][1][1] + 1 == start and not is_measure(text) and not is_measure(found[-1][0]):
                before, (first, _) = found.pop()
                found.append((f"{before} {text}", (first, start + len(text))))
            else:
                found.append((text.strip('"'), (start, start + len(text))))
            start += len(text)
    return found


def _overlapped(span: Span, columns: Sequence[Span]) -> list[int]:
    """The `columns` are in order."""
    first = bisect.bisect_right(columns, span[0], key=lambda column: column[1])
    return list(range(first, bisect.bisect_left(columns, span[1], key=lambda column: column[0])))


def _pairings(header: str, rule: str, width: int, columns: list[Span]) -> Iterator[tuple[list[str], list[Span]]]:
    """Counts can agree by chance, if a column has no title and a title has a space or no cells. Places show that."""
    wide, *narrower = ways_to_cut(header, rule)
    spans = [match.span() for match in _WIDE_TITLE.finditer(unmarked(header))]
    above_cells, edges = [_overlapped(span, columns) for span in spans], set(itertools.chain(*columns))
    shifts = Counter(under[0] - index for index, under in enumerate(above_cells) if len(under) == 1)
    are_shifted = any(shift and count >= max(3, len(spans) - 2) for shift, count in shifts.items())
    if len(wide) == width and not are_shifted:
        yield wide, columns
    by_place = []
    if 2 * sum(map(bool, above_cells)) >= len(spans) > 0 and len(spans) + len(above_cells[0]) > 2:
        # A title that is above no cell, and near none that lacks a title, is that of an empty column.
        titled = {under[0] for under in above_cells if len(under) == 1}
        free = [own for index, own in enumerate(columns) if index not in titled]
        is_empty = [
            not under and not _overlapped((start - _NEAR, end + _NEAR), free)
            for under, (start, end) in zip(above_cells, spans, strict=True)
        ]
        with_empty = sorted([*columns, *itertools.compress(spans, is_empty)])
        by_place = [(titles, with_empty)] if (titles := _by_place(header, with_empty)) else []
    by_count = [(titles, columns) for titles in narrower if len(titles) == width]
    reach_the_end = len(spans) > 2 and above_cells[-1] == [width - 1]
    are_in_place = are_shifted or reach_the_end or all(edges & set(span) for span in spans)
    yield from by_place + by_count if are_in_place else by_count + by_place


def _by_place(header: str, columns: list[Span]) -> list[str] | None:
    """Each title in the column that it overlaps, or else in the nearest. None if two would share one."""
    if not columns or "\t" in header:
        return None
    titles = [""] * len(columns)
    phrases = list(_WIDE_TITLE.finditer(unmarked(header)))
    for phrase in sorted(phrases, key=lambda each: len(_overlapped(each.span(), columns)) or len(columns) + 1):
        under = _overlapped(phrase.span(), columns) or [_nearest(phrase.span(), columns)]
        free = [index for index in under if not titles[index]]
        if not free:
            return None
        for index, title in zip(free, _shared_out(phrase, [columns[index] for index in free]), strict=True):
            titles[index] = title.strip('"')
    return titles


def _shared_out(phrase: re.Match[str], columns: list[Span]) -> list[str]:
    """Words above several columns are titles that nearly touch, or else one title for all of them."""
    words = list(_NARROW_TITLE.finditer(phrase.string, *phrase.span()))
    shares = [[word for word in words if _nearest(word.span(), columns) == index] for index in range(len(columns))]
    if all(shares):
        spans = [(share[0].start(), share[-1].end()) for share in shares]
        have_edges = all(span[0] == own[0] or span[1] == own[1] for span, own in zip(spans, columns, strict=True))
        if have_edges or len(words) == len(columns):
            return [phrase.string[start:end] for start, end in spans]
    return [phrase[0]] * len(columns)


def _nearest(span: Span, columns: list[Span]) -> int:
    gaps = [max(left, span[0]) - min(right, span[1]) for left, right in columns]
    return gaps.index(min(gaps))


def _stacked(heads: Sequence[str], main: int, titles: list[str], columns: list[Span]) -> Layout | None:
    """With the lines above and below that belong to the titles. None if one below has a better claim to be them."""
    above: list[list[str]] = []
    for line in reversed(heads[max(main - MOST_STACKED + 1, 0) : main]):
        wide = next(ways_to_cut(line))
        parts = _by_place(line, columns) or (wide if len(wide) == len(titles) and are_units(wide) else None)
        is_caption = len(wide) == 1 and (not parts or bool(parts[0]) or sum(map(bool, parts)) > 1)
        if not parts or is_caption or not could_be_titles(wide):
            break
        above.insert(0, parts)
    is_sentence = len(next(ways_to_cut(heads[main]))) == 1 < len(titles)
    below = []
    for line in heads[main + 1 : main + MOST_STACKED]:
        counted = [
            parts
            for parts in (*ways_to_cut(line), unmarked(line).split())
            if len(parts) == len(titles) and could_be_titles(parts)
        ]
        if counted and is_sentence and not any(map(is_unit, counted[0])) and not are_units(counted[0]):
            return None
        wide, placed = next(ways_to_cut(line)), None if is_sentence else _by_place(line, columns)
        if parts := wide if len(wide) == len(titles) else placed or next(iter(counted), None):
            below.append(parts)
    return Layout(SPACES, [*above, titles, *below], columns, main=len(above))
