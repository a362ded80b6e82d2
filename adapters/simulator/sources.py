"""One output from a run's files: the values that its source gives, and the one number that is made of them."""

import itertools
import json
import math
import re
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from asktell import AsktellError
from asktell.storage.files import is_held_error, read_limited
from asktell.units import are_at_odds

from ..text import decoded, find_name, folded, likely_decimal, parsed_json, pieces
from . import run_files
from .columns import column_values
from .labels import Label, Labels, converted
from .matlab import unfactored
from .numerals import Sighting, quantity
from .pairs import values_of
from .patterns import captured
from .settings import Output

MAX_BYTES = 128 * 2**20  # of a file that has to be read whole, such as JSON
# So many of the first values show whether the decimal mark is a comma, which "1,234" alone leaves open.
_EVIDENCE = 1000
_ANOTHER_NUMBER = re.compile(r"[ \t,]+[-+]?\.?\d[\d.eE+-]*(?:\s+[-+]?\.?\d|[\s,]*$|,)")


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


def whole_text(path: Path, expected: Iterable[str] = ()) -> str:
    return decoded(read_limited(path, MAX_BYTES), expected)


def read_output(
    name: str, output: Output, file: str, folder: Path, labels: Labels, others: Collection[str] = ()
) -> float:
    """NaN if a value that counts is an error mark. `others` are names that a `key` must not be taken for."""
    paths = files_for(file, folder, in_order=output.take in ("first", "last") or output.last is not None)
    sightings = (sighting for path in paths for sighting in _sightings(output, path, folder, others))
    head = list(itertools.islice(sightings, 1 if output.take == "first" else _EVIDENCE))
    if not head:
        raise NotFound(f"{file} has no {_sought(output, paths)}")
    if output.key is not None and _ANOTHER_NUMBER.match(head[-1].after):
        labels.warn(f"output {name!r}: several numbers follow {output.key!r}, and only the first is read")
    used: Iterable[Sighting] = head if output.take == "first" else itertools.chain(head, sightings)
    if output.take == "last" or output.last:
        used = deque(used, maxlen=output.last or 1)
        if len(used) < (output.last or 1):
            raise AsktellError(f"the last {output.last} values were asked for, but {file} has only {len(used)}")
    if output.take in ("mean", "sum"):
        used = _of_one_table(used, file, output.take)

    decimal = likely_decimal([sighting.text for sighting in head])
    source = json.dumps([output.key, output.column, output.regex, output.json, output.unit])
    return _combined(_in_one_unit(used, decimal, output.unit, Label(name, source, "", ""), labels), output.take)


def _of_one_table(sightings: Iterable[Sighting], file: str, take: str) -> Iterator[Sighting]:
    """Tables that start again belong to separate runs or times, whose mean or sum is hardly ever meant."""
    for count, sighting in enumerate(sightings):
        if sighting.starts_again and count:
            raise AsktellError(
                f"{file}: the table starts again in line {sighting.starts_again}, and the {take} would mix both; "
                "choose the rows with last or after"
            )
        yield sighting


def _in_one_unit(
    sightings: Iterable[Sighting], decimal: str | None, declared: str | None, label: Label, labels: Labels
) -> Iterator[float]:
    target = None
    for sighting in sightings:
        value, unit = quantity(sighting, decimal, declared)
        if not math.isfinite(value) or (value == 0 and not unit):  # these often come without a unit
            yield value
            continue
        if target is None:
            first = labels.settled(label._replace(name=sighting.name, unit=unit if declared is None else declared))
            target = first.unit if declared is None else declared
        if declared is None and are_at_odds(unit, target):
            labels.mixed[label.output] = unit
        yield converted(value, unit, target, is_declared=declared is not None)


def _combined(values: Iterable[float], take: str) -> float:
    least, most, count = math.inf, -math.inf, 0

    def counted() -> Iterator[float]:
        nonlocal least, most, count
        for value in values:
            if math.isnan(value) or math.isnan(least):
                least = most = math.nan
            else:
                least, most, count = min(least, value), max(most, value), count + 1
                yield value

    try:
        total = math.fsum(counted()) if take in ("sum", "mean") else sum(counted())
    except (OverflowError, ValueError) as error:  # infinities
        if isinstance(error, AsktellError):
            raise
        return math.nan
    if math.isnan(least) or take not in ("sum", "mean"):
        return least if take == "min" else most
    return total / count if take == "mean" else total


def _sought(output: Output, paths: list[Path]) -> str:
    if output.column is not None:
        titles = [title for title in (output.column, *output.where) if isinstance(title, str) and not title.isdecimal()]
        for text in filter(None, [output.after, *titles]):
            if not any(folded(text) in folded(piece) for path in paths for piece in pieces(path, [text])):
                return f"heading {text!r}" if text == output.after else f"column {text!r}"
        place = f" after {output.after!r}" if output.after else ""
        beside = "".join(f" and {name!r}" for name in output.where)
        return f"rows in a table{place} with a column {output.column!r}{beside}"
    if output.key is not None:
        ending = re.compile(rf"(?:[^\s=:]+ ){{1,3}}{re.escape(output.key)}(?=\s*[=:])")
        pieces_with_key = (piece for piece in pieces(paths[-1], [output.key]) if output.key in piece)
        longer = ending.search(next(pieces_with_key, ""))
        return f"line '{output.key} = ...'" + (f"; a name is matched whole, as in {longer[0]!r}" if longer else "")
    return repr(output.json) if output.json is not None else f"match for {output.regex!r}"


def _sightings(output: Output, path: Path, folder: Path, others: Collection[str]) -> Iterator[Sighting]:
    name = path.relative_to(folder).as_posix()
    try:
        if output.column is not None:
            yield from column_values(output, path)
        elif output.key is not None:
            expected = [output.key]
            yield from values_of(output.key, lambda: unfactored(pieces(path, expected)), others)
        elif output.regex is not None:
            text = pieces(path, re.findall(r"\w+", output.regex))
            names_the_factor = r"\*" in output.regex or "[*]" in output.regex
            yield from captured(output.regex, text if names_the_factor else unfactored(text))
        else:
            document = parsed_json(whole_text(path, [output.json or ""]))
            unit = _unit_beside(document, output.json or "")
            yield from (from_json(value, unit) for value in _at_path(document, output.json or ""))
    except OSError as error:
        if is_held_error(error):
            raise
        raise AsktellError(f"cannot read {name}: {error.strerror}") from None
    except AsktellError as error:
        raise type(error)(f"{name}: {error}") from None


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
