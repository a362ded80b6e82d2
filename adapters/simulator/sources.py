"""One output from a run's files: the values that its source gives, and what is made of them."""

import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from asktell import AsktellError
from asktell.storage.files import is_held_error, read_limited

from ..numerals import parsed_json
from ..reading.columns import column_values, table_rows
from ..reading.keys import values_of
from ..reading.matlab import unfactored
from ..reading.patterns import captured
from ..reading.places import Place, Values
from ..reading.quantities import Sighting
from ..reading.rows import Damaged, Row
from ..reading.scan import Scan, uncut
from ..reading.sections import Sections
from ..tables import reader
from ..text import decoded, find_name, folded, pieces
from . import run_files
from .meanings import Tallies
from .settings import Output
from .tally import Reading

MAX_BYTES = 128 * 2**20  # of a file that has to be read whole, such as JSON


class NotFound(AsktellError):
    """The file, or the value in it, is not there."""


def files_for(name: str, folder: Path, in_order: bool) -> list[Path]:
    paths = run_files.written(folder, name)
    if not paths:
        remark = "; files that were copied in and not changed do not count" if run_files.fitting(folder, name) else ""
        raise NotFound(f"the program wrote no {name}{remark}")
    if in_order:
        run_files.check_are_a_series(paths, folder)
    return paths


def whole_text(path: Path, encoding: str | None = None) -> str:
    return decoded(read_limited(path, MAX_BYTES), encoding)


def reading_of(
    output: Output, file: str, folder: Path, others: Collection[str] = (), is_growing: bool = False
) -> Reading:
    """`others` are names that a `key` must not be taken for. While a file `is_growing`, only whole lines count."""
    paths = files_for(file, folder, in_order=output.taken in ("first", "last", "all") or output.last is not None)
    tallies, name = Tallies(output), file
    try:
        for path in paths:
            name = path.relative_to(folder).as_posix()
            _add_all(_values(output, path, others, is_growing), name, tallies, may_stop=not output.sections)
        name = file
        if reading := tallies.only_meaning():
            return reading
    except OSError as error:
        if is_held_error(error):
            raise
        raise AsktellError(f"cannot read {name}: {error.strerror}") from None
    except AsktellError as error:
        error.args = (f"{name}: {error}",)
        raise
    raise NotFound(f"{file} has no {_sought(output, paths)}")


def _add_all(found: Iterator[Values], file: str, tallies: Tallies, may_stop: bool) -> None:
    try:
        for values in found:
            tallies.add(values, file)
            if may_stop and tallies.have_the_first:
                return
    except Damaged:
        if not tallies.have_the_first:
            raise


def curve_of(output: Output, file: str, folder: Path) -> tuple[Reading, Reading]:
    """The values of `over` and those of the output, from the rows that have both."""
    swapped = {"json": output.over} if output.json is not None else {"column": output.over, "over": output.column}
    y, x = (reading_of(each, file, folder) for each in (output, replace(output, unit=None, last=None, **swapped)))
    xs, ys = (each.value if isinstance(each.value, list) else [] for each in (x, y))
    x_at = dict(zip(x.lines, xs, strict=True))
    if len(x_at) == len(xs) and x_at.keys() >= set(y.lines) and all(y.lines):
        xs = [x_at[line] for line in y.lines]
    elif len(xs := xs[-(output.last or 0) :]) != len(ys) or list(x.lines[-len(ys) :]) != list(y.lines):
        raise AsktellError(f"{file} has {len(ys)} values for the curve, and {len(xs)} of {output.over!r}")
    return x._replace(value=xs), y


def _sought(output: Output, paths: list[Path]) -> str:
    titles = [column for column in output.columns if isinstance(column, str)]
    for text in (*output.sections, *titles):
        texts = (re.sub(r"\s", "", piece).casefold() for path in paths for piece in pieces(path, output.encoding))
        if not any(all(word in piece for word in folded(text).split()) for piece in texts):
            return f"heading {text!r}" if text in output.sections else f"column {text!r}"
    place = "".join(f" after {text!r}" for text in output.sections)
    if output.column is not None:
        return f"rows in a table{place} with a column {' and '.join(map(repr, output.columns))}"
    if output.key is not None:
        ending = re.compile(rf"(?:[^\s=:]+ ){{1,3}}{re.escape(output.key)}(?=\s*[=:])")
        longer = ending.search(next((piece for piece in pieces(paths[-1], output.encoding) if output.key in piece), ""))
        hint = f"; a name is matched whole, as in {longer[0]!r}" if longer else ""
        return f"line '{output.key} = ...'{place}{hint}"
    return repr(output.json) if output.json is not None else f"match for {output.regex!r}{place}"


def _values(output: Output, path: Path, others: Collection[str], is_growing: bool) -> Iterator[Values]:
    if output.json is not None:
        return _json_values(parsed_json(whole_text(path, output.encoding)), output.json)
    text = pieces(path, output.encoding)
    document = reader.rows_of_document(path, output.columns) if output.columns else None
    return values_in(output, _whole_lines(text) if is_growing else uncut(text), others, document)


def _whole_lines(text: Iterable[str]) -> Iterator[str]:
    return (piece[: piece.rfind("\n") + 1] for piece in text)


def values_in(
    output: Output, text: Iterable[str], others: Collection[str] = (), document: Iterable[Row] | None = None
) -> Iterator[Values]:
    """`document` has the rows of a file that is no plain text, such as a workbook."""
    if output.column is not None:  # bars that are drawn as boxes
        text = (piece.replace("\u2502", "|").replace("\u2503", "|") for piece in text)
    names_the_factor = re.search(r"\\\*|\[\*\]", output.regex or "")
    sections = Sections(output.sections, Scan(text if names_the_factor else unfactored(text)))
    if output.key is not None:
        yield from values_of(output.key, sections, others, output.taken)
    elif output.regex is not None:
        yield from captured(output.regex, sections)
    else:
        rows = table_rows(sections, output.columns) if document is None else document
        is_combined = output.taken not in ("first", "last")
        yield from column_values(rows, output.columns[0], output.conditions, is_combined)
    yield Values(Sighting(""), Place(rank=sections.best_rank), [], [])  # that section may have been empty


def _json_values(document: Any, path: str) -> Iterator[Values]:
    unit = _unit_beside(document, path)
    for value in _at_path(document, path):
        yield Values(from_json(value, unit), Place(heading=path), [0], [str(value)])


def from_json(value: Any, unit: str = "") -> Sighting:
    doubt = f"{repr(value)[:60]} is not a number" if isinstance(value, list | dict) else ""
    return Sighting(str(value), unit=unit, doubt=doubt)


def _unit_beside(document: Any, path: str) -> str:
    """As in {"value": 0.3, "unit": "GPa"}."""
    parent, dot, name = path.rpartition(".")
    if name.lower() not in ("value", "values", "magnitude"):
        return ""
    units = (unit for key in ("unit", "units") for unit in _at_path(document, parent + dot + key))
    return next((unit for unit in units if isinstance(unit, str)), "")


def _at_path(node: Any, path: str) -> list[Any]:
    """The value at a dotted path, or its items if it is a list."""
    for part in [path] if isinstance(node, dict) and path in node else path.split("."):
        if isinstance(node, list) and re.fullmatch(r"-?\d+", part) and -len(node) <= int(part) < len(node):
            node = node[int(part)]
        elif isinstance(node, dict) and (key := find_name(part, node)) is not None:
            node = node[key]
        else:
            return []
    return node if isinstance(node, list) else [node]
