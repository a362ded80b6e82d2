"""All outputs of a finished run: those in its results file, and then the listed ones."""

import contextlib
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from asktell import AsktellError, Problem
from asktell.definition.expressions import Expression
from asktell.definition.formulas import value_of
from asktell.definition.variables import FIDELITY, Value
from asktell.errors import unknown
from asktell.observations.cases import LoadCases, case_values
from asktell.observations.survey import limited_outputs, question_on_units, with_sources
from asktell.storage.files import is_held_error

from ..numerals import decimal_mark, is_value, number, parsed_json
from ..reading.keys import assignments
from ..reading.quantities import quantity, sighted
from ..text import find_name, pieces
from . import dakota, run_files
from .entries import Run, read_output
from .labels import Label, Labels
from .settings import CommandSettings, Output
from .sources import NotFound, files_for, from_json, whole_text
from .stop_conditions import names_in_conditions

_SHOWN_NAMES = 20


class BadDesign(AsktellError):
    """The simulator ran properly, and said that this design has no result."""


def read_outputs(
    settings: CommandSettings,
    problem: Problem,
    params: Mapping[str, Value],
    folder: Path,
    labels: Labels | None = None,
    codes: Sequence[int] = (),
    case: str = "",
    here: Path = Path(),
    look: Callable[[], None] = lambda: None,
) -> dict[str, Any]:
    """`labels` are those of earlier runs, `codes` the exit code of each step, and the last two are as in a `Run`."""
    labels, given = labels or Labels(), {**params, **case_values(settings.cases, case)}
    labels.units, labels.mixed = {}, {}
    run = Run(folder, labels, here, settings.seconds_allowed(params.get(FIDELITY)), look)
    expressions = problem.space.scope.expressions(settings.expressions)
    wanted, foreign = needs_of(settings, problem, case)
    needed, listed = with_sources(wanted, expressions), settings.outputs
    expected = [name for name in wanted if name not in listed]
    if settings.dakota:
        outputs = _from_drivers(settings, expected, folder, labels, codes)
    else:
        watched = names_in_conditions(settings, problem)
        further = with_sources([*wanted, *expressions, *problem.error_names.values(), *watched], expressions)
        outputs = _from_results(
            settings, expected, further - {*problem.variable_names, *given, *listed}, folder, labels
        )

    for name, output in listed.items():
        try:
            if name in expressions:
                outputs[name] = _derived(expressions[name], problem, given, outputs)
            elif name not in foreign:
                others = [str(other.key) for other in listed.values() if other.key not in (None, output.key)]
                outputs[name] = read_output(name, output, settings.file_of(output), run, others)
        except AsktellError as error:
            if name in needed:
                error.args = (f"output {name!r}: {error}",)
                raise
            if foreign.isdisjoint(with_sources([name], expressions)):
                labels.warn(f"output {name!r}, which the search does not need, was not read: {error}")
    for name in wanted:
        if isinstance(outputs.get(name), list):
            raise AsktellError(f"output {name!r} is an array, but the search needs a number; choose one with take")
        if name not in expressions and not math.isfinite(outputs[name]):
            raise BadDesign(f"output {name!r} is not a finite number")
    for name in sorted(labels.mixed.keys() & limited_outputs(problem, expressions) - problem.units.keys()):
        raise AsktellError(question_on_units(name, [labels.units[name], labels.mixed[name]]))
    return outputs


def needs_of(settings: CommandSettings, problem: Problem, case: str) -> tuple[list[str], set[str]]:
    """The outputs that a simulation of the case has to give, and those that only other cases have."""
    if case not in settings.cases:
        return problem.output_names, set()
    cases = LoadCases(settings.cases, settings.combine, problem)
    expressions = problem.space.scope.expressions(settings.expressions)
    of_any = with_sources([output for output, _ in cases.cells.values()], expressions)
    return cases.needs(case), of_any - with_sources(cases.needs(case), expressions)


def _derived(expression: Expression, problem: Problem, given: Mapping[str, Any], outputs: dict[str, Any]) -> float:
    """Among the `outputs` that it uses, a number that came as text becomes a number."""
    for name in expression.names & outputs.keys():
        if not isinstance(outputs[name], int | float) and str(outputs[name]) not in expression.texts:
            with contextlib.suppress(AsktellError):
                outputs[name] = number(str(outputs[name]))
        if isinstance(outputs[name], list | dict):
            raise AsktellError(f"{name!r} must be a number, got {repr(outputs[name])[:80]}")
    known = {**given, **outputs}
    if missing := expression.names - known.keys() - set(problem.variable_names):
        raise unknown("name", min(missing), known)
    return value_of(expression, [known])[0]


def _from_results(
    settings: CommandSettings, expected: list[str], needed: set[str], folder: Path, labels: Labels
) -> dict[str, Any]:
    """The results file is read if it is needed or named, or if it is there and no listed output claims it."""
    file = settings.results_file
    is_claimed = any(settings.file_of(item) == file for item in settings.outputs.values() if not item.expression)
    if not expected and not settings.results and (is_claimed or not run_files.written(folder, file)):
        return {}
    if expected and settings.outputs and not settings.results and not run_files.written(folder, file):
        raise NotFound(f"{expected[0]!r} has no entry among the outputs, and the program wrote no {file}")
    path = files_for(file, folder, in_order=True)[-1]
    try:
        start = "" if file.endswith(".json") else next(pieces(path), "").lstrip()
        if (
            file.endswith(".json")
            or not start
            or start[0] == "{"
            or (start[0] == "[" and start[1:].lstrip()[:1] in "{[")
        ):
            labels.origins |= dict.fromkeys(expected, file)
            return _numbers(_json_object(whole_text(path)), expected)
        found: dict[str, Any] = assignments(pieces(path))
    except OSError as error:
        if is_held_error(error):
            raise
        raise AsktellError(f"cannot read {file}: {error.strerror}") from None
    except AsktellError as error:
        raise type(error)(f"{file}: {error}") from None

    # A formula may use further values too, and those may be text.
    numeric = [name for name in sorted(needed - set(expected)) if is_value(sighted(str(found.get(name, ""))).text)]
    for name in expected + numeric:
        try:
            value = read_output(name, Output(key=name), file, Run(folder, labels), [*(needed - {name})])
        except NotFound:
            raise NotFound(f"{file}: {_lacks(name, found)}") from None
        except AsktellError as error:
            raise AsktellError(f"output {name!r}: {error}") from None
        if (spelling := find_name(name, found)) not in needed:
            found.pop(spelling or name, None)
        found[name] = value
    return found


def _json_object(text: str) -> dict[str, Any]:
    if not text.strip():
        raise AsktellError("the file is empty")
    found = parsed_json(text)
    if not isinstance(found, dict):
        raise AsktellError("expected a JSON object of name to value")
    return found


def _numbers(found: dict[str, Any], expected: list[str]) -> dict[str, Any]:
    """With each expected value as a number, under its own name."""
    decimal = decimal_mark([value for value in found.values() if isinstance(value, str)])
    for name in expected:
        key = find_name(name, [key for key in found if key == name or key not in expected])
        if key is None:
            raise NotFound(_lacks(name, found))
        try:
            found[name] = quantity(from_json(found[key] if key == name else found.pop(key)), decimal, None)[0]
        except AsktellError as error:
            raise AsktellError(f"{name!r}: {error}") from None
    return found


def _lacks(name: str, found: Mapping[str, Any]) -> str:
    return f"there is no {name!r}; it has {', '.join(map(repr, list(found)[:_SHOWN_NAMES])) or 'no values'}"


def _from_drivers(
    settings: CommandSettings, expected: list[str], folder: Path, labels: Labels, codes: Sequence[int]
) -> dict[str, Any]:
    """As in Dakota, the results of several drivers are added up. A step before the last may also only prepare."""
    code_of = dict(itertools.zip_longest(settings.driver_files, codes, fillvalue=0))
    files = list(dict.fromkeys(settings.driver_files))
    parts = {}
    for file in files:
        if file != files[-1] and not code_of[file] and not run_files.written(folder, file):
            continue
        path = files_for(file, folder, in_order=True)[-1]
        try:
            found = dakota.read_results(whole_text(path), expected)
            if found is None:
                raise BadDesign("the driver reported a failure")
            parts[file] = _numbers(found, expected)
        except AsktellError as error:
            raise type(error)(f"{file}: {error}") from None
    labels.origins |= dict.fromkeys(expected, " + ".join(parts))
    if len(files) > 1:
        labels.settled(Label("", " ".join(files), " + ".join(parts), ""))
    return parts[files[-1]] | {name: sum(part[name] for part in parts.values()) for name in expected}
