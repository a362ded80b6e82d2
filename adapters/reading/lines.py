"""What a single line is, and how it is cut into cells."""

import csv
import functools
import re
from collections.abc import Sequence

from asktell.units import is_unit

from ..numerals import is_value

DELIMITERS = (",", ";", "\t", "|")
SPACES = " "
FLATTENED = "()"  # spaces, with each number of a vector in brackets as a cell of its own

QUOTED = r'"[^"]*"'
GROUP = r"\((?:[^()]|\([^()]*\))*\)"
CELL = {SPACES: re.compile(rf"{QUOTED}|{GROUP}(?!\S)|\S+"), FLATTENED: re.compile(r"[^\s()\[\]]+")}
TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.\d)")  # a negative number that fills its field
LONE_NUMBER = re.compile(r"(?<![\w.])[-+]?\.?\d[\d.]*(?:[eEdD][-+]?\d+)?(?!\w)")
WIDE_ARRAY = re.compile(r"Columns? (\d{1,5})(?: (?:through|and) \d+)?:?")  # MATLAB prints one in blocks

_RULE = re.compile(r"[\s#%]*[|+\u2500-\u257f]?[\s:]*[-=_~\u2500\u2550]{2}[-=_~+|:,;\s\u2500-\u257f]*|[\s#%]*\*{20,}\s*")
_BLANK = re.compile(r'[\s,;|"]*')
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/\d]+[!?]|N/A|#+\s+[-\d]|\d+[,;\t])|[%&!]|@\s*[^\s\d]|//)")
_WARNING = re.compile(r"\W*(?:warn|note\b|notice|info\b|caution)", re.IGNORECASE)
_WITH_UNIT = r"[-+]?\.?\d[\d.]*(?:[eE][-+]?\d+)? ?(?:[^\W\d]{1,4}|[%\xb0])"
_TIME, _MARKED_STEP = r"\d\d?[:/]\d[\d:/ .]*", r"\d+[*!+]"
_MEASURE = re.compile("|".join([_WITH_UNIT, _TIME, _MARKED_STEP]))
_CONTINUED = re.compile(r"\bcont(?:inued|'?d)?\W*$")  # on a new page
_BETWEEN_CELLS = re.compile(r'\s\s+|[\t,;|"]')
_REMEMBERED = 256  # lines
_LONGEST_CELL = 2**26  # an export may hold a whole curve in one

csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))


def is_rule(line: str) -> bool:
    """Whether it is a line drawn across a table."""
    return bool(_RULE.fullmatch(line))


def is_blank(line: str) -> bool:
    return bool(_BLANK.fullmatch(line))


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_warning(line: str) -> bool:
    return bool(_WARNING.match(line))


def is_prose(cells: Sequence[str]) -> bool:
    return "=" in cells or any(cell.endswith(":") for cell in cells[1:])


def is_measure(cell: str) -> bool:
    """A row must not be passed over because one of its numbers has come to carry a unit, or touches the next."""
    return is_value(cell) or bool(_MEASURE.fullmatch(cell) or TOUCHING.search(cell))


def is_mostly_values(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return bool(filled) and 2 * sum(map(is_measure, filled)) >= len(filled)


def could_be_row(line: str) -> bool:
    """Titles have numbers too, as in "@Loc 1" and "1000 m3", but not in cells of their own."""
    words = [word for word in cells_of(line, FLATTENED) if word.strip("-")]
    if not words or is_comment(line) or is_rule(line) or "=" in words or WIDE_ARRAY.fullmatch(line.strip()):
        return False
    parts = _BETWEEN_CELLS.split(line.strip())
    if len(parts) == 1:
        return is_mostly_values(words) and not is_prose(words)
    groups = ([word for word in cells_of(part, FLATTENED) if word.strip("-")] for part in parts)
    has_numbers = any(group and sum(map(is_measure, group)) >= min(len(group), 2) for group in groups)
    return has_numbers and not are_units(parts)


def are_units(cells: Sequence[str]) -> bool:
    """Whether it is a row of units. A dash is that of a quantity which has none."""
    filled = [cell for cell in cells if cell]
    known = [cell for cell in filled if cell == "-" or is_unit(cell) or re.fullmatch(r"\[[^\]]*\]|\(\D[^ ]*\)", cell)]
    has_numbers = any(is_value(cell) and cell not in ("-", "1") for cell in filled)
    return bool(known) and not has_numbers and 2 * len(known) >= len(filled) + filled.count("1")


def cells_of(line: str, delimiter: str) -> list[str]:
    if delimiter in CELL:
        if '"' not in line and "(" not in line and "[" not in line:
            return line.split()
        return [cell.strip('"') for cell in CELL[delimiter].findall(line)]
    line = line.strip().removeprefix("|").removesuffix("|") if delimiter == "|" else line.rstrip("\n")
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:  # under this delimiter, a line break is outside the quotes
        return [line]


def filled_width(cells: Sequence[object]) -> int:
    """The number of cells up to the last that is not blank."""
    width = len(cells)
    while width and cells[width - 1] in (None, ""):
        width -= 1
    return width


@functools.lru_cache(_REMEMBERED)
def words_of(line: str) -> tuple[str, ...]:
    """What stays the same in a line that is printed again with other numbers."""
    return tuple(re.findall(r"\w+", _CONTINUED.sub(" ", LONE_NUMBER.sub(" ", line).casefold())))


def quoted(line: str) -> str:
    """For a message."""
    return repr(" ".join(line.split())[:150])
