"""
Checkpoints, journals and job folders of the format versions 1 and 2, turned into those of today as they are read.

No other module knows of them. Version 2 only added keys and kinds of record to version 1.
"""

import contextlib
import dataclasses
import hashlib
import json
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from .core.crashes import fail_crashes
from .core.optimizer import Optimizer
from .definition.variables import FIDELITY
from .errors import AsktellError
from .masking import masked
from .observations import records
from .observations.records import Contents, Definition, Run
from .observations.simulations import (
    OTHER_OUTPUTS,
    UNKNOWN_SOURCE,
    Entry,
    Failure,
    Kind,
    Observation,
    Params,
    Setup,
    Simulation,
    without_level,
)
from .observations.table import Table
from .points import OUTSIDE, Points
from .schema import from_plain, to_plain

Plain = dict[str, Any]

_LAST_OLD_VERSION = 2
_WITH_MODELS = ("auto", "surrogate")
_OPTIONAL: Plain = {
    "failed_fits": 0,
    "fit_error": None,
    "changes": 0,
    "baseline": None,
    "waiting": [],
    "absent_saving": 0.0,
}
# The keys of a trial's info that are fields now, or are of no more use.
_NO_NOTES = {"kind", "errors", "code", "lacks_row", "folder", "setup", "reading", "cases", "given", "licence"}
_NO_NOTES |= {"retries", "after", "asked_as", "corrected"}

_log = logging.getLogger("asktell")


def upgraded_checkpoint(plain: Mapping[str, Any]) -> Mapping[str, Any]:
    """The level was the last variable. An algorithm that had it as one starts over from the results."""
    if plain.get("version", records.VERSION) > _LAST_OLD_VERSION:
        return plain
    designs, problem = plain["designs"], plain["problem"]
    X, has_levels = from_plain(np.ndarray, designs["X"]), "fidelities" in problem
    levels = X[:, -1].astype(np.int64) if has_levels else np.zeros(len(X), dtype=np.int64)
    X = X[:, : len(problem["variables"])]
    columns = {"X": X, "levels": levels, "designs": X if has_levels else X[:, :0]}
    designs = {"absent": 0, "errors": to_plain(X[:, :0])} | designs | to_plain(columns)
    state = None if has_levels else plain["state"]
    if plain["algorithm"] in _WITH_MODELS:
        designs["tags"] = to_plain(_named_sources(from_plain(np.ndarray, designs["tags"])))
        state = state and _results_alone(state)
    return {**_OPTIONAL, **plain, "designs": designs, "state": state}


def _results_alone(state: Plain) -> Plain:
    """The default optimizer's models were others. It learns anew from the results that it had kept."""
    results = from_plain(Points, state["results"]) + from_plain(Points, state["fresh"])
    results = dataclasses.replace(results, tags=np.zeros_like(results.tags))
    return {"fresh": to_plain(results), "count": state["count"], "sampled": state["sampled"]}


def _named_sources(tags: np.ndarray) -> np.ndarray:
    """Its tags were five moves of breeding, the global model, samples and local steps. A restart's were negative."""
    return np.select(
        [tags < OUTSIDE, tags == OUTSIDE], [3, OUTSIDE], np.array([4, 4, 4, 4, 4, 1, 0, 2])[tags.clip(0, 7)]
    )


def upgraded_optimizer(optimizer: Optimizer, version: int) -> Optimizer:
    """Codes for a crash counted as results."""
    if version <= _LAST_OLD_VERSION:
        fail_crashes(optimizer.engine)
    return optimizer


def upgraded_report(report: Plain, may_end_early: bool) -> Plain:
    """Of a job's attempt. With `may_end_early`, only the exit code 0 shows that all steps of version 1 ran."""
    report = {"is_complete": not report.get("code") or not may_end_early} | report
    if report.get("is_requeued"):
        report.setdefault("excuse", "was requeued after it had changed its input files")
    for key, end in (("excuse", "preempted"), ("riddle", "unexplained")):
        if key in report and report["end"] == "stopped":
            return report | {"end": end, "reason": report[key]}
    return report


def upgraded_notes(claim: Path) -> Plain:
    """Up to version 2, an empty file beside the claim said why an attempt was made again."""
    marks = {"fault": "fault", "unclear": "unclear", "full": "disk", "riddle": "unexplained", "seen": "interrupted"}
    return next(({"cause": cause} for mark, cause in marks.items() if claim.with_suffix(f".{mark}").exists()), {})


def upgraded_claim(holder: Plain) -> Plain:
    """Outside Linux, version 1 knew a process by its date. It is followed by its heartbeat, as if on another host."""
    return holder | {"host": ""} if isinstance(holder.get("started"), float) else holder


def upgraded_journal(old: Sequence[Plain], folder: Path, saved: Mapping[str, Any] | None = None) -> Contents:
    """What the records come to. After damage, the `saved` checkpoint may have definitions that they have lost."""
    heads = {record.get("edition", 0): record for record in (saved or {}).get("definitions", [])}
    first = old[0] if old and old[0]["kind"] == "create" else heads.get(0) or saved
    study, n_left_out = _OldStudy(dict(first or {})), 0
    for record in [*old, *(head for edition, head in heads.items() if edition)]:
        edition = record.get("edition", 0)
        while study.edition < edition and (head := record if _begins(record, study) else heads.get(study.edition + 1)):
            study.redefine(head)
        if study.edition != edition and record["kind"] != "redefine":
            n_left_out += 1
        elif record["kind"] not in ("create", "redefine"):
            study.take(record)
    if n_left_out:
        _log.warning("the problem that %d records belong to is lost, so they are left out", n_left_out)
    study.add_finished_cases(folder / "cases")
    study.question_earlier_setups()
    _add_units(study.table, folder / "labels.jsonl")
    return study.table.contents


def _add_units(table: Table, labels: Path) -> None:
    """Values were stored in the unit of their output's last label."""
    units: dict[tuple[str, str], str] = {}
    for line in labels.read_bytes().splitlines() if labels.is_file() else ():
        with contextlib.suppress(ValueError, TypeError, KeyError):
            label = json.loads(line)
            units.setdefault((label["output"], label["source"]), label["unit"])
    latest = {name: unit for (name, _), unit in units.items()}
    for observation in (simulation.observation for simulation in table.standing()):
        observation.units = {name: unit for name, unit in latest.items() if unit and name in observation.values}


def results_only_in(saved: Optimizer, table: Table) -> list[Run]:
    """For a salvage. A study's checkpoint had no table, but it has the objectives and the constrained outputs."""
    problem, history, runs = table.problem, saved.history, []
    for row, reason, is_outside in zip(history.to_dicts(), history.reasons, history.outside, strict=True):
        entry = table.entries.get(row["id"])
        is_lost = entry is None or entry.status == "pending" or (entry.status, row["status"]) == ("failed", "done")
        if is_lost and saved.problem == problem:
            params = {
                variable.name: row[variable.name] for variable in problem.variables if row[variable.name] is not None
            }
            level = row[FIDELITY] if problem.fidelities else ""
            observation = Observation({name: row[name] for name in problem.result_names})
            if row["status"] == "failed":
                observation = Observation(failure=Failure(Kind.TOLD, reason))
            runs.append(Run(Simulation(row["id"], observation, level=level), params, OUTSIDE if is_outside else 0))
    return runs


def _begins(record: Plain, study: "_OldStudy") -> bool:
    return bool(record["kind"] == "redefine" and record["edition"] == study.edition + 1)


class _OldStudy:
    def __init__(self, first: Plain) -> None:
        self.table, self.edition = Table(Contents(_definition(first, None), first["budget"])), 0
        self._retries: dict[int, int] = {}  # as the old release counted them, since it named the jobs by that
        self._resumed: set[int] = set()  # the trials that may use the cases of an earlier try
        self._sources: dict[str, str] = {}  # where outputs were read. With cases, those digests are of no use
        self._parts: dict[str, dict[str, str]] = {}  # of each version of the set-up
        self._holding = {""}  # the versions whose results hold under the latest

    def redefine(self, record: Plain) -> None:
        definition = _definition(record, self.table.contents.definition)
        self.table.apply(records.Redefined(definition, record["renamed"], record["earlier"]))
        self.edition = record["edition"]
        for simulation in self.table.standing():  # a renamed output was kept wherever it was read from then on
            if simulation.observation.sources:
                simulation.observation.sources |= dict.fromkeys(record["renamed"].values(), UNKNOWN_SOURCE)

    def take(self, record: Plain) -> None:
        table, ids = self.table, record.get("ids", [])
        designs = table.problem.decode(record["X"]) if record.get("X") else []
        if "tags" in record and table.contents.definition.algorithm in _WITH_MODELS:
            record = record | {"tags": _named_sources(np.array(record["tags"], dtype=np.int64)).tolist()}
        match record["kind"]:
            case "ask":
                self._ask(record, designs)
            case "tell":
                columns = [record[key] for key in ("tags", "outputs", "reasons", "info")]
                runs = [run for row in zip(ids, designs, *columns, strict=True) for run in self._runs(*row)]
                table.apply(records.Observed(runs, overrules=True))
            case "cancel":
                table.apply(records.Cancelled(ids))
            case "withdraw":
                table.apply(records.Withdrawn(ids, record.get("reason", "")))
            case "retry" | "rerun":
                for id in (id for id in ids if id in table.entries):
                    self._reopen(table.entries[id], record["kind"] == "retry" or "keep_cases" in record)
            case "enqueue":
                table.apply(records.Enqueued(designs))
            case "budget":
                table.apply(records.BudgetChanged(record["budget"]))
            case "setup":
                self._note_setup(record["parts"])
            case "problem":  # which called off no design
                pending = [entry for entry in table.entries.values() if entry.status == "pending"]
                table.apply(records.Redefined(replace(table.contents.definition, problem=record["problem"]), {}, {}))
                for entry in pending:
                    entry.status = "pending"
            case kind:
                raise AsktellError(f"the journal has a {kind!r} record, from a newer asktell: upgrade asktell")

    def _ask(self, record: Plain, designs: list[Params]) -> None:
        entries = []
        for id, design, tag in zip(record["ids"], designs, record["tags"], strict=True):
            entries.append(Entry(id, *without_level(self.table.problem, design), tag, job=_job(design, 0)))
        self.table.apply(records.Asked(entries, 0, dequeued=record.get("dequeued", 0), baseline="baseline" in record))
        self.table.contents.queue = [design for design in self.table.contents.queue if design not in designs]

    def _reopen(self, entry: Entry, keeps_cases: bool) -> None:
        keeps_cases &= entry.status != "withdrawn"
        finished = [each.key for each in entry.standing if each.case and not each.observation.failure]
        self.table.apply(records.Reopened([entry.id], finished if keeps_cases else [], is_rerun=not keeps_cases))
        self._retries[entry.id] = self._retries.get(entry.id, 0) + 1
        self._resumed = self._resumed | {entry.id} if keeps_cases else self._resumed - {entry.id}
        entry.job = _job(entry.params_with_level, self._retries[entry.id])

    def _runs(self, id: int, design: Params, tag: int, outputs: Plain, reason: str | None, info: Plain) -> list[Run]:
        """The combined outputs come first, as one simulation. They serve until a run says how cases are combined."""
        self._retries[id] = info.get("retries", 0)
        params, level = without_level(self.table.problem, design)
        cases = info.get("cases", {}) if "corrected" not in info else {}
        whole = self._simulation(id, level, "", outputs, reason, info)
        simulations = [replace(whole, folder="") if cases else whole]
        for case, notes in cases.items():
            own = [name for name in outputs if name.endswith(f"_{case}")]
            values = {name.removesuffix(f"_{case}"): outputs[name] for name in own}
            cause = (reason or "").removeprefix(f"case {case}: ") if "kind" in notes else None
            simulations.append(self._simulation(id, level, case, values, cause, notes))
        return [Run(simulation, params, tag) for simulation in simulations]

    def _simulation(self, id: int, level: str, case: str, values: Plain, reason: str | None, info: Plain) -> Simulation:
        observation = Observation(values, notes={key: x for key, x in info.items() if key not in _NO_NOTES})
        lies_in_values = reason == "a formula has no finite value for this design" or any(
            reason == f"output {name!r} is {'null' if value is None else value}" for name, value in values.items()
        )
        if reason is not None and not lies_in_values:
            kind = Kind(info["kind"]) if info.get("kind") in list(Kind) else Kind.TOLD
            said = masked(reason), masked(info.get("errors", ""))
            observation.failure = Failure(kind, *said, info.get("code"), "lacks_row" in info)
        entry, version = self.table.entries.get(id), info.get("setup", self.table.contents.setup.version)
        if entry is None or "corrected" in info or not {"finished", "folder"} & info.keys():
            return Simulation(id, observation, level=level, setup=version, inputs=version)
        if "folder" in info:
            observation.sources = self._sources | {OTHER_OUTPUTS: UNKNOWN_SOURCE}
        own = [old for old in entry.simulations if old.case == case and old.job]
        same = [old.job for old in own if old.observation.notes.get("finished", 0) == info.get("finished")]
        job = same[-1] if same else entry.job
        return Simulation(id, observation, case, level, len(own) + (not same), job, info.get("folder", ""), version)

    def _note_setup(self, given: dict[str, str]) -> None:
        contents = self.table.contents
        of_simulations = {name: digest for name, digest in given.items() if not name.startswith("output ")}
        entries = given.keys() - of_simulations.keys() if "the cases" not in given else set()
        self._sources = {name.removeprefix("output "): given[name] for name in sorted(entries)}
        version = "v" + hashlib.sha256(json.dumps(sorted(of_simulations.items())).encode()).hexdigest()[:7]
        parts = self._parts[version] = {name: digest for name, digest in of_simulations.items() if name != "combine"}
        if changes := Setup(parts=parts).differences(contents.setup):
            if not contents.is_excused:
                self._holding = {known for known, its_parts in self._parts.items() if its_parts == parts}
            contents.changes = list(dict.fromkeys([*contents.changes, *changes]))
        self._holding.add(version)
        contents.setup, contents.is_excused = Setup(version, parts), False

    def add_finished_cases(self, folder: Path) -> None:
        """Those of a function waited in files of their own until the design's last had finished."""
        for entry in [entry for entry in self.table.entries.values() if entry.status == "pending"]:
            for path in sorted(folder.glob(f"{entry.id}-*.json")):
                with contextlib.suppress(ValueError):
                    kept, case = json.loads(path.read_text()), path.stem.partition("-")[2]
                    if entry.id in self._resumed or kept["retries"] == self._retries.get(entry.id, 0):
                        simulation = self._simulation(entry.id, entry.level, case, kept["outputs"], None, kept["info"])
                        self.table.apply(records.Observed([Run(simulation, entry.params, entry.tag)]))

    def question_earlier_setups(self) -> None:
        """The old releases used results under any set-up, without asking."""
        table = self.table
        for simulation in table.standing():
            if simulation.setup not in self._holding:
                simulation.changed_to = table.contents.setup.version
        table.contents.answers = {version: version in self._holding or None for version in ("", *self._parts)}
        table.settle(table.entries)


def _definition(record: Plain, before: Definition | None) -> Definition:
    archive = {key: record["archive"][key] for key in ("kind", "settings")}
    definition = Definition(record["algorithm"], record["problem"], record["seed"], record["settings"], archive)
    costs = record["problem"].get("fidelities", {})
    definition.level_costs = {name: cost / max(costs.values()) for name, cost in costs.items()}
    if before:
        given = {name: value for name, value in record["earlier"].items() if name not in before.constants}
        definition.earlier_so_far = before.earlier_so_far | given
        definition.level_costs = before.level_costs | definition.level_costs
        definition.constants, definition.renamed_so_far = record["constants"], record["renamed_so_far"]
    return definition


def _job(params: Params, retries: int) -> str:
    return hashlib.sha256(json.dumps([params, retries]).encode()).hexdigest()[:12]
