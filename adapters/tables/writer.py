"""Rows as CSV, JSON or aligned text."""

import csv
import io
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from asktell import Study, Trial
from asktell.core.display import aligned, titled
from asktell.definition.problem import IS_BASELINE

Rows = Sequence[Mapping[str, Any]]


def formatted(columns: Sequence[str], rows: Rows, format: str, units: Mapping[str, str] | None = None) -> str:
    """Only a table for people has the units in its titles, so that adding one breaks no script."""
    if format == "json":
        objects = (json.dumps({name: _finite(row.get(name)) for name in columns}) for row in rows)
        return "[" + ",\n ".join(objects) + "]\n"
    if format == "table":
        return (
            aligned(
                [
                    [titled(name, units or {}) for name in columns],
                    *([row.get(name) for name in columns] for row in rows),
                ]
            )
            + "\n"
        )
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    return text.getvalue()


def every_trial(study: Study) -> tuple[list[str], Rows]:
    """Id, status, variables, outputs, further ones, any reasons, and the version of the setup if there were several."""
    problem, trials = study.problem, study.trials
    columns = dict.fromkeys(["id", "status", *problem.variable_names, *problem.result_names])
    marks = {id: {IS_BASELINE: True} for id in study.baseline.ids.tolist()}
    columns |= dict.fromkeys([IS_BASELINE] if problem.baseline else [])
    for trial in trials:
        columns |= dict.fromkeys(trial.outputs)
    reason = "failure_reason" if "reason" in problem.variable_names + problem.result_names else "reason"
    if any(trial.reason for trial in trials):
        columns[reason] = None
    setup = "setup_version" if "setup" in problem.variable_names + problem.result_names else "setup"
    if len({version for trial in trials for version in _setup(trial).split("+")} - {""}) > 1:
        columns[setup] = None
    rows = [
        {**trial.outputs, **trial.params, "id": trial.id, "status": trial.status}
        | marks.get(trial.id, {IS_BASELINE: False} if problem.baseline else {})
        | ({setup: _setup(trial)} if "setup" in trial.info else {})
        | ({reason: trial.reason} if trial.reason else {})
        for trial in trials
    ]
    return list(columns), rows


def _setup(trial: Trial) -> str:
    """Its load cases may have had several."""
    notes = trial.info.get("cases", {"": trial.info}).values()
    return "+".join(dict.fromkeys(each.get("setup", "") for each in notes))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe, which `read_table` takes off again."""
    value = _finite(value)
    if isinstance(value, dict | list | bool):
        return json.dumps(value)
    if isinstance(value, str):
        value = value.replace("\r\n", "\n").replace("\r", "\n")
        return "'" + value if re.match(r"'*[-=+@\s]", value) else value
    return value
