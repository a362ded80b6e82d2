"""What the rows of a table mean to a study: results for asked designs, failures, or outside data."""

import contextlib
import logging
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from asktell import AsktellError, Choice, Problem, Study
from asktell.definition.problem import ESTIMATE_PARTS, FAR, IS_BASELINE, unused
from asktell.definition.values import decode_column, encode_value
from asktell.definition.variables import FIDELITY, Value, Variable
from asktell.errors import Conflict, unknown
from asktell.study.driving import Driver
from asktell.study.trials import Result
from asktell.units import are_at_odds, ratio, without_unit

from ..reading.titles import is_summary
from ..text import folded, is_other_symbol
from .reader import NoHeader, Table, read_table

# With the words of Ax and Optuna. A trial that they stopped early has numbers, but those are not its result.
_SPELLINGS = {
    "done": ("", "done", "ok", "complete", "completed", "success"),
    "failed": ("failed", "fail", "error"),
    "pending": ("pending", "running", "waiting", "candidate", "staged"),
    "cancelled": ("cancelled", "canceled", "abandoned", "pruned", "early_stopped", "stale"),
    "withdrawn": ("withdrawn",),
    "shelved": ("shelved",),
    "outdated": ("outdated", "questioned"),
}
_STATUSES = {word: status for status, words in _SPELLINGS.items() for word in words}
_OTHER_STATUS_COLUMNS = ("trial_status", "state")  # Ax's and Optuna's
_SAME_DESIGN = 5e-3  # of a variable's range: what writing a value with few digits can change

_log = logging.getLogger("asktell")


@dataclass
class Entry:
    line: int
    id: int | None
    status: str
    params: dict[str, Value]
    result: Result


@dataclass
class Summary:
    recorded: int = 0
    failed: int = 0
    outside: int = 0
    known: int = 0
    unfinished: int = 0
    cancelled: int = 0
    out_of_bounds: int = 0


def read_entries(
    problem: Problem,
    data: bytes,
    source: str,
    encoding: str | None,
    decimal: str | None,
    titles: Mapping[str, str] | None = None,
    fidelity: str | None = None,
) -> tuple[Table, list[Entry]]:
    """
    Check a table as far as that can be done without the study.

    `titles` has the column for some of the names, and `fidelity` is the level of all rows.
    """
    table = _named_table(problem, data, source, encoding, decimal, titles)
    if fidelity is not None:
        _add_level(table, problem, fidelity)
    if unused(FAR, problem) in table.columns:
        raise AsktellError(
            f"{source} holds predictions, and no results. To simulate its designs, use 'asktell enqueue'"
        )
    for name in problem.result_names:
        if all(f"{name}_{part}" in table.columns for part in ESTIMATE_PARTS):
            raise AsktellError(
                f"{source} is a front, in which {name} is an estimate and no result. Use what 'asktell export' prints"
            )
    return table, [_entry(problem, table, line, row) for line, row in table.rows]


def _add_level(table: Table, problem: Problem, level: str) -> None:
    if not problem.fidelities:
        raise AsktellError("--fidelity needs a study that has [fidelities]")
    if level not in problem.fidelities:
        raise unknown("fidelity", level, problem.fidelities)
    if FIDELITY in table.columns:
        raise AsktellError(f"{table.source} has a column {FIDELITY!r} already, so leave out --fidelity")
    table.columns = [*table.columns, FIDELITY]
    table.rows = [(line, {**row, FIDELITY: level}) for line, row in table.rows]


def read_designs(
    problem: Problem,
    data: bytes,
    source: str,
    encoding: str | None,
    decimal: str | None,
    titles: Mapping[str, str],
    only_allowed: bool = True,
) -> list[dict[str, Value]]:
    """Each row's variables, by default only within the bounds and rules. The `defaults` need no column."""
    table = _named_table(problem, data, source, encoding, decimal, titles)
    fixed = problem.defaults
    if missing := [name for name in _always_there(problem) if name not in table.columns and name not in fixed]:
        raise AsktellError(f"{source}: there is no column {missing[0]!r}. The columns are: {', '.join(table.columns)}")
    designs = []
    for line, row in table.rows:
        given = {v.name: _value(v, table, line, row.get(v.name)) for v in problem.columns if _is_given(v, table, row)}
        try:
            X, levels = problem.checked(problem.encode(fixed | given))
            if only_allowed:
                problem.space.check_allowed(X)
            designs += problem.decode(problem.joined(X, levels))
        except AsktellError as error:
            raise table.error(line, None, re.sub(r"^row 0:? ", "", str(error))) from None
    return designs


def _always_there(problem: Problem) -> list[str]:
    return [variable.name for variable in problem.columns if variable.when is None]


def _is_given(variable: Variable, table: Table, row: Mapping[str, Any]) -> bool:
    """A conditional variable may have an empty cell, or the mark that pandas or a spreadsheet puts in its place."""
    cell = row.get(variable.name)
    if variable.when is None or (isinstance(variable, Choice) and cell in variable.choices):
        return variable.name in row or variable.name in table.columns
    with contextlib.suppress(AsktellError):
        return not math.isnan(table.number(0, variable.name, cell))
    return cell != "-"


def _lacking(problem: Problem, params: Mapping[str, Value]) -> str:
    """Why they are not a whole design, or nothing."""
    if not problem.space.is_conditional:
        return next((f"a design has no value for {n!r}" for n in problem.variable_names if n not in params), "")
    try:
        problem.encode(params)
    except AsktellError as error:
        return str(error)
    return ""


def _named_table(
    problem: Problem,
    data: bytes,
    source: str,
    encoding: str | None,
    decimal: str | None,
    titles: Mapping[str, str] | None,
) -> Table:
    words = [c for v in problem.columns if isinstance(v, Choice) for c in v.choices if isinstance(c, str)]
    names, titles = ["id", "status", *problem.variable_names, *problem.result_names], titles or {}
    names += [*problem.error_names.values(), *(output.name for output in problem.outputs)]
    if foreign := set(titles) - set(names):
        raise AsktellError(f"--map: {unknown('name', min(foreign), names)} Write NAME=COLUMN")
    if len(set(titles.values())) < len(titles):
        raise AsktellError("--map gives one column to two names")
    name_of = {name: name for name in names if name not in titles} | {title: name for name, title in titles.items()}
    try:
        table = read_table(data, source, list(name_of), words, encoding, decimal)
    except NoHeader as error:
        raise AsktellError(f"{error}. If its columns have other titles, give them with --map NAME=COLUMN") from None
    if missing := [title for title in titles.values() if title not in table.columns]:
        raise AsktellError(f"{source}: {unknown('column', missing[0], table.columns)}")
    _check_symbols(table, problem)
    if "status" not in titles and "status" not in table.columns:
        name_of |= _status_column(table, name_of)
    units, declared = {}, {variable.name: variable.unit for variable in problem.variables if variable.unit}
    for title, name in name_of.items():
        unit = table.units.get(title) or (without_unit(title)[1] if title != name else "")
        after_slash = title.rpartition("/")[2].strip() if "/" in title != name else ""  # as in "mass / g"
        if not unit and ratio(after_slash, problem.units.get(name) or "?"):
            unit = after_slash
        if name in declared and are_at_odds(unit, declared[name]):
            raise AsktellError(f"{source}: the column {title!r} is in {unit}, but the study has {declared[name]}")
        if unit not in ("", "-") and name not in ("id", "status"):
            units[name] = unit
    _rename(table, name_of)
    table.units = units
    _drop_summaries(table, problem)
    return table


def _check_symbols(table: Table, problem: Problem) -> None:
    """Cl is not CL, unless the table has all its titles in one case. X is the variable x, and ID the id."""
    header = " ".join(table.titles.values())
    retyped = {"id", *(name for name in problem.variable_names if len(name) == 1)}
    for name, title in table.titles.items() if not (header.isupper() or header.islower()) else ():
        if name not in retyped and is_other_symbol(name, title):
            raise AsktellError(
                f"{table.source} has no column {name!r}, only {title!r}, which may be another quantity. "
                f"If it is meant, say so with --map {name}={title}"
            )


def _drop_summaries(table: Table, problem: Problem) -> None:
    """Rows such as "Average" are no designs. Without one of those, "min" and "max" may be the names of cases."""
    first = table.columns[0]
    labels = [str(row.get(first)) for _, row in table.rows]
    if first not in problem.variable_names and any(is_summary(label, or_extreme=False) for label in labels):
        dropped = [label for label in labels if is_summary(label)]
        _log.warning("%s: left out as summaries of the other rows: %s", table.source, ", ".join(dict.fromkeys(dropped)))
        table.rows = [row for row, label in zip(table.rows, labels, strict=True) if not is_summary(label)]


def _status_column(table: Table, taken: Collection[str]) -> dict[str, str]:
    """Another tool's, if it holds a status. A column "state" may as well hold "solid" and "liquid"."""
    for title in table.columns:
        is_named_so = title not in taken and folded(title).replace(" ", "_") in _OTHER_STATUS_COLUMNS
        if is_named_so and any(row.get(title) and _status_of(row[title]) for _, row in table.rows):
            return {title: "status"}
    return {}


def _status_of(cell: Any) -> str | None:
    """An enumeration may be written in full, as in "TrialState.COMPLETE"."""
    return _STATUSES.get(re.sub(r"^trial\w+\.", "", folded("" if cell is None else str(cell))))


def _rename(table: Table, name_of: Mapping[str, str]) -> None:
    """A column whose title is a name that another column was given is left out."""
    if all(title == name for title, name in name_of.items()):
        return
    names = set(name_of.values())
    kept = [title for title in table.columns if title in name_of or title not in names]
    table.rows = [(line, {name_of.get(t, t): row[t] for t in kept if t in row}) for line, row in table.rows]
    table.columns = [name_of.get(title, title) for title in kept]


def check_unasked(problem: Problem, table: Table, entry: Entry) -> None:
    """A row whose id the study does not have can only be outside data, and so must be a whole design."""
    if entry.id is not None and (lack := _lacking(problem, entry.params)):
        cause = lack.replace("a design", "it", 1)
        raise table.error(entry.line, "id", f"the study has no id {entry.id}, and the row is no whole design: {cause}")


def tell_entries(study: Study, table: Table, entries: list[Entry], replacing: bool = False) -> Summary:
    """All of the rows, or none."""
    problem = study.problem
    known = study.lookup({entry.id for entry in entries if entry.id is not None})
    row_of_id = {id: row for row, id in enumerate(known.ids.tolist())}
    # From here on, i is the position of an entry.
    rows = {i: row_of_id[entry.id] for i, entry in enumerate(entries) if entry.id in row_of_id}
    designs = problem.decode(known.X)
    stored = {i: designs[row] for i, row in rows.items()}
    same = {i for i, design in stored.items() if _agrees(problem, design, entries[i].params)}
    waiting = {i for i in same if known.status[rows[i]] in ("pending", "cancelled")}
    outside = {i for i in same if known.outside[rows[i]]}

    lacking = Driver.of(study).lacking_outputs([entry.id for entry in entries if entry.status == "shelved"])

    summary, results, lines, cancels = Summary(), [], [], []
    for i, entry in enumerate(entries):
        if entry.status == "shelved":  # it counts if the user has filled in what the trial lacks
            entry = replace(entry, status="done") if i in same and entry.id in lacking else replace(entry, id=None)
        complete = not _lacking(problem, entry.params)
        if not complete and i not in stored:
            check_unasked(problem, table, entry)
        # An export of another study, or any table whose ids fit none of this study's designs, is outside data.
        if entry.id is not None and i not in same and not (complete and ("status" in table.columns or not same)):
            cause = f"design {entry.id} was asked as {stored[i]}" if i in stored else f"the study has no id {entry.id}"
            raise table.error(entry.line, "id", f"{cause}. Leave the id out to add the row as outside data")
        if entry.status not in ("done", "failed"):
            if entry.status == "cancelled" and i in waiting:
                cancels.append(entry.id or 0)
            else:
                summary.unfinished += 1
            continue
        by_id = i in same and not (i in outside and complete)
        params = (stored[i] | entry.params if i in waiting else None) if by_id else entry.params
        results.append(replace(entry.result, id=entry.id if by_id else None, params=params))
        lines.append(entry.line)

    told = {result.id for result in results}
    try:
        recorded = study.record(results, replace=replacing)
    except Conflict as error:
        raise table.error(lines[error.row], None, f"{error}{'' if replacing else '. --replace corrects it'}") from None
    for id in set(cancels) - told:
        study.cancel(id)
    new, added = recorded.positions, study.lookup(recorded.added_ids)
    summary.recorded, summary.known, summary.cancelled = (len(new), len(results) - len(new), len(set(cancels) - told))
    summary.failed = sum(results[i].failure is not None for i in new)
    summary.outside = len(added)
    summary.out_of_bounds = int(np.count_nonzero(problem.space.trespass(problem.split(added.X)[0])))
    return summary


def _agrees(problem: Problem, asked: dict[str, Value], told: dict[str, Value]) -> bool:
    if all(asked.get(name, value) == value for name, value in told.items()):
        return True
    if _lacking(problem, asked | told):
        return False
    X, levels = problem.split(problem.encode([asked, asked | told]))
    a, b = problem.space.to_unit(X)
    return bool(
        levels[0] == levels[1] and (np.abs(a - b) <= np.where(problem.space.step > 0, 1e-6, _SAME_DESIGN)).all()
    )


def _entry(problem: Problem, table: Table, line: int, row: dict[str, Any]) -> Entry:
    status = _status_of(row.get("status"))
    if status is None:
        raise table.error(line, "status", unknown("status", row["status"], _SPELLINGS))
    is_filled_in = all(row.get(name) not in (None, "") for name in ("id", *problem.output_names))
    if status == "done" and folded(str(row.get("xopt_error"))) == "true":
        status = "failed"
    id = None
    if row.get("id") not in (None, ""):
        value = table.number(line, "id", row["id"])
        if not (0 <= value < 2**53 and value.is_integer()):
            raise table.error(
                line, "id", f"{row['id']!r} is not a whole number. Rename the column if it is not asktell's"
            )
        id = int(value)

    needed = (_always_there(problem) if id is None else []) + (problem.output_names if status == "done" else [])
    columns = set(table.columns)
    if missing := [name for name in needed if name not in columns]:
        if missing[0] == FIDELITY and problem.fidelities:
            raise AsktellError(
                f"{table.source}: it is not known at which level these were run. "
                f"Add a column {FIDELITY!r}, or give --fidelity"
            )
        rule = "Rows without an id need every variable. " if missing[0] in problem.variable_names else ""
        raise AsktellError(
            f"{table.source}: there is no column {missing[0]!r}. {rule}The columns are: {', '.join(table.columns)}. "
            f"If one of them is meant, say so with --map {missing[0]}=COLUMN"
        )
    if (
        status in ("withdrawn", "outdated")
        or (status == "shelved" and not is_filled_in)
        or (id is None and status in ("pending", "cancelled"))
    ):
        return Entry(line, None, status, {}, Result(None, {}))  # it is skipped, so its cells may hold anything
    present = [v for v in problem.columns if v.name in row and (id is None or not _is_blank(v, row[v.name]))]
    params = {v.name: _value(v, table, line, row[v.name]) for v in present if _is_given(v, table, row)}
    if id is None and problem.space.is_conditional and (cause := _lacking(problem, params)):
        raise table.error(line, None, cause)

    outputs = {name: table.number(line, name, row[name]) for name in problem.output_names if name in row}
    failure = None
    if status == "failed":
        failure = str(row.get("failure_reason") or ("reason" not in params | outputs and row.get("reason")) or "failed")
    elif bad := [name for name, value in outputs.items() if not math.isfinite(value)]:
        failure = f"output {bad[0]!r} is {row[bad[0]] if row[bad[0]] not in (None, '') else 'empty'}"
    taken = {
        "id",
        "status",
        *problem.variable_names,
        *problem.output_names,
        *(("reason", "failure_reason") if failure else ()),
    }
    if problem.baseline is not None:
        taken |= {*problem.gain_names, IS_BASELINE}
    if _status_of(row.get("status")) == "shelved":
        taken.add("reason")
    for name, cell in row.items():
        if name not in taken and cell not in (None, ""):
            outputs[name] = _extra(table, cell)
    return Entry(line, id, status, params, Result(id, outputs, failure=failure, units=table.units))


def _is_blank(variable: Variable, cell: Any) -> bool:
    return cell in (None, "") and "" not in getattr(variable, "choices", ())


def _extra(table: Table, cell: Any) -> Any:
    """A number if it plainly is one; "007" and "1e5x" stay text."""
    if isinstance(cell, str) and not (cell[0] == "0" and cell[1:2].isdigit()):
        with contextlib.suppress(AsktellError):
            if math.isfinite(value := table.number(0, "", cell)):
                return int(cell) if cell.removeprefix("-").isdecimal() else value
    return cell


def _value(variable: Variable, table: Table, line: int, cell: Any) -> Value:
    if isinstance(variable, Choice):
        spellings = {str(choice): choice for choice in variable.choices}
        text = "" if cell is None else str(cell)
        close = [text] if text in spellings else [name for name in spellings if folded(name) == folded(text)]
        for name in close if len(close) == 1 else ():
            if sum(str(choice) == name for choice in variable.choices) > 1:
                raise table.error(line, variable.name, f"two choices are written {name}, so a table cannot tell which")
            return spellings[name]
        with contextlib.suppress(AsktellError):
            value = table.number(line, variable.name, cell)
            numbers = [
                c for c in variable.choices if not isinstance(c, str) and math.isclose(c, value, rel_tol=5.01e-6)
            ]
            if numbers:
                return min(numbers, key=lambda choice: abs(choice - value))
        raise table.error(line, variable.name, unknown("choice", cell, variable.choices))
    value = table.number(line, variable.name, cell)
    if math.isnan(value):
        raise table.error(line, variable.name, f"a variable needs a value, got {cell or 'an empty cell'}")
    try:
        return decode_column(variable, np.array([encode_value(variable, value)]))[0]
    except AsktellError as error:
        raise table.error(line, variable.name, error) from None
