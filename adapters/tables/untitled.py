"""The rows of a table whose columns are known only by their positions."""

import re
from collections.abc import Iterator

from asktell import AsktellError

from ..text import is_value
from .headings import Heading
from .layout import DELIMITERS, FLATTENED, Layout, cells_of, is_mostly_values, is_rule
from .scanning import Header, Lines, Row, is_prose, is_remark

_BLOCK = re.compile(r"\s*Columns? (\d{1,5})(?: (?:through|and) (\d+))?:?\s*")  # of a wide array in MATLAB


def numbered_rows(lines: Lines, column: int, after: Heading | None) -> Iterator[Row]:
    """
    `column` counts from 0. Without `after`, the table must be the only one.

    Each number of a vector in brackets counts as a column.
    """
    header: Header | None = None
    caption = last_text = ""
    is_open = after is None
    has_rows = has_numbers = False  # since the last heading or text; numbers may also be rows that lack the column
    skipped, is_other_block = 0, False  # the columns before this block, and whether it lacks the wanted one
    for number, line in lines:
        if after and after.is_in(line):
            is_open, has_rows, has_numbers, skipped, is_other_block = True, False, False, 0, False
        elif not is_open or not line.strip() or is_rule(line) or is_remark(line):
            continue
        elif block := _BLOCK.fullmatch(line):
            skipped = int(block[1]) - 1
            is_other_block = not skipped <= column < int(block[2] or block[1])
        elif not is_other_block and (delimiter := _delimiter_of(line, column - skipped, header)):
            cells = [""] * skipped + cells_of(line, delimiter)
            if header is None:
                header, caption = Header(Layout(delimiter, [""] * len(cells)), {}, [], number), last_text
            if after:
                after.confirm()
            if len(cells) != len(header.layout.titles) or (after is None and last_text != caption):
                raise AsktellError(f"the numbers in lines {header.line} and {number} are not rows of one table")
            yield Row(number, cells, header, is_first=not has_rows)
            has_rows = has_numbers = True
        elif all(map(is_value, line.split())) and (is_other_block or not has_rows):
            has_numbers = True
        else:
            last_text = re.sub(r"[-+.\d\s]+", " ", line)
            is_open = after is None or not (has_numbers or line.rstrip().endswith("="))
            has_rows, skipped, is_other_block = False, 0, False


def _delimiter_of(line: str, column: int, header: Header | None) -> str | None:
    """The one under which the line is a row of numbers. Once a table has begun, that is its own or none."""
    for delimiter in [header.layout.delimiter] if header else [*reversed(DELIMITERS), FLATTENED]:
        cells = cells_of(line, delimiter)
        if not header and (len(cells) <= column or not (is_value(cells[column]) or not cells[column])):
            continue
        if delimiter == FLATTENED:
            return delimiter if is_mostly_values(cells) and not is_prose(cells) and cells[0][-1] != ":" else None
        hold_several = any(
            len(words) > 1 and is_mostly_values(words) for words in (cells_of(c, FLATTENED) for c in cells)
        )
        if len(cells) > 1 and any(map(is_value, cells)) and (header or not hold_several):
            return delimiter
    return None
