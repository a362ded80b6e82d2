"""Reading a finished run's outputs from its files."""

import functools
import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from asktell import AsktellError, Problem
from asktell.definition.expressions import Expression
from asktell.definition.variables import Value
from asktell.storage.files import read_limited

from ..tables.reader import read_table
from ..text import decimal_marks, decoded, find_name, number, parsed_json
from . import dakota
from .settings import CommandSettings, Output, pattern

MAX_BYTES = 128 * 2**20
_ASSIGNMENT = re.compile(r"^[ \t]*([^=:\s][^=:\n]{0,200}?)[ \t\xa0]*[=:][ \t\xa0]*(.*)$", re.MULTILINE)
_TAKE: dict[str, Callable] = {
    "first": lambda values: values[0],
    "last": lambda values: values[-1],
    "min": min,
    "max": max,
}


class BadDesign(AsktellError):
    """The simulator ran properly, and said that this design has no result."""


def file_of(settings: CommandSettings, output: Output) -> str:
    name = output.file or (settings.results_file if output.json else "stdout")
    return f"{name}.txt" if name in ("stdout", "stderr") else name


def read_outputs(
    settings: CommandSettings, problem: Problem, params: Mapping[str, Value], folder: Path
) -> dict[str, Any]:
    """The results file, if it is needed or there, then each listed output in turn."""

    @functools.cache
    def content(name: str) -> bytes:
        try:
            return read_limited(folder / name, MAX_BYTES)
        except FileNotFoundError:
            raise AsktellError(f"the program wrote no {name}") from None
        except OSError as error:
            raise AsktellError(f"cannot read {name}: {error.strerror}") from None

    outputs: dict[str, Any] = {}
    expected, name = ([item for item in problem.output_names if item not in settings.outputs], settings.results_file)
    listed = any(file_of(settings, output) == name for output in settings.outputs.values() if not output.expression)
    if expected or settings.results or settings.dakota or ((folder / name).exists() and not listed):
        data = content(name)
        try:
            outputs = _whole_file(decoded(data, expected), expected, settings)
        except AsktellError as error:
            raise type(error)(f"{name}: {error}") from None
    for name, output in settings.outputs.items():
        try:
            if output.expression is None:
                file = file_of(settings, output)
                values = _values(output, content(file), file)
                every = output.take in ("min", "max") and any(map(math.isnan, values))
                outputs[name] = math.nan if every else _TAKE[output.take](values)
            else:
                outputs[name] = _derived(output.expression, {**params, **outputs})
        except AsktellError as error:
            if name in problem.output_names or any(
                name in (other.expression or "") for other in settings.outputs.values()
            ):
                raise AsktellError(f"output {name!r}: {error}") from None
    for name in problem.output_names:
        if not math.isfinite(outputs[name]):
            raise BadDesign(f"output {name!r} is not a finite number")
    return outputs


def _whole_file(text: str, expected: list[str], settings: CommandSettings) -> dict[str, Any]:
    if not text.strip():
        raise AsktellError("the file is empty")
    if settings.dakota:
        found = dakota.read_results(text, expected)
        if found is None:
            raise BadDesign("the driver reported a failure")
    elif text.lstrip()[0] in "{[" or settings.results_file.endswith(".json"):
        found = parsed_json(text)
        if not isinstance(found, dict):
            raise AsktellError("expected a JSON object of name to value")
    else:
        found = {key: _first_word(value) for key, value in _ASSIGNMENT.findall(text)}
    decimal = _decimal([value for value in found.values() if isinstance(value, str)])
    for name in expected:
        key = find_name(name, [key for key in found if key == name or key not in expected])
        if key is None:
            raise AsktellError(f"there is no {name!r}; it has {', '.join(map(repr, list(found)[:20])) or 'no values'}")
        try:
            found[name] = _number(found[key] if key == name else found.pop(key), decimal)
        except AsktellError as error:
            raise AsktellError(f"{name!r}: {error}") from None
    return found


def _values(output: Output, data: bytes, file: str) -> list[float]:
    found: list[Any]
    if output.column is not None:
        table = read_table(data, file, [output.column])
        found = [table.number(line, output.column, row[output.column]) for line, row in table.rows]
        sought = f"row under {output.column!r}"
    else:
        text = decoded(data, [output.key or output.json or ""])
        if output.json is not None:
            found, sought = _at_path(parsed_json(text), output.json), repr(output.json)
        elif output.key is not None:
            pairs = _ASSIGNMENT.findall(text)
            key = find_name(output.key, dict(pairs))
            found, sought = ([_first_word(value) for name, value in pairs if name == key], f"line '{output.key} = ...'")
        else:
            matches = pattern(output.regex or "").finditer(text)
            found = [group for match in matches for group in match.groups() if group is not None]
            sought = f"match for {output.regex!r}"
    if not found:
        raise AsktellError(f"{file} has no {sought}")
    decimal = _decimal([value for value in found if isinstance(value, str)])
    used = {"first": found[:1], "last": found[-1:]}.get(output.take, found)
    return [_number(value, decimal) for value in used]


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


def _first_word(value: str) -> str:
    """Without the unit or remark that may follow a number. Digits in groups stay together."""
    match = re.match(r"[-+]?\d{1,3}(?:[ \xa0\u202f]\d{3})+(?:[.,]\d+)?(?!\S)|\S*", value)
    return match[0].rstrip(",;").strip("\"'") if match else ""


def _decimal(texts: list[str]) -> str | None:
    return ",?" if any("," in text for text in texts) and decimal_marks(texts) == {","} else None


def _number(value: Any, decimal: str | None) -> float:
    if isinstance(value, list | dict):
        raise AsktellError(f"{repr(value)[:60]} is not a number")
    return float(value) if isinstance(value, bool) else number(str(value), decimal)


def _derived(text: str, known: Mapping[str, Any]) -> float:
    expression = Expression(text, known)
    columns: dict[str, float | str] = {}
    for name in expression.names:
        try:
            columns[name] = _number(known[name], None)
        except AsktellError:
            columns[name] = str(known[name])
    return float(expression(columns))
