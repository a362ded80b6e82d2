"""What a run is doing at this moment, for the top of the live page."""

import contextlib
import os
import re
import time
from pathlib import Path
from typing import Any

from asktell import Study, Trial
from asktell.core.display import counted
from asktell.definition.variables import FIDELITY
from asktell.study.folder import driven_since

from ..execution.monitoring import Situation, recent_situation
from ..execution.protocol import Activity
from ..simulator import run_files
from ..simulator.run_files import end_of
from .pace import in_words, seconds_left

_QUEUE_REST = 30.0  # seconds between two queries of a batch queue
_MOST_JOBS, _MOST_FAILURES = 100, 5
_LINES, _LONGEST_LINE, _LONGEST_REASON = 3, 200, 300
_CONTROL_CODES = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|[\x00-\x08\x0b-\x1f\x7f]")
_STATES = {"stopping": " It starts nothing new.", "paused": " It has paused, since the disk is full."}


def now_in(study: Study, trials: list[Trial]) -> dict[str, Any]:
    """A `summary`, the `jobs` that are under way and the latest `failures`, all as text for people."""
    situation, moment = recent_situation(study, _QUEUE_REST), time.time()
    jobs = sorted(situation.jobs, key=lambda job: job.state != "running")[:_MOST_JOBS]
    failed = sorted((t for t in trials if t.status == "failed"), key=lambda t: (t.info.get("finished", 0), t.id))
    return {
        "summary": _summary(study, trials, situation, moment),
        "isOver": not situation.driver and not jobs,
        "jobs": [_job(study.path, job, moment) for job in jobs],
        "failures": [
            {
                "id": trial.id,
                "when": f"{in_words(moment - trial.info['finished'])} ago" if "finished" in trial.info else "",
                "reason": trial.reason[:_LONGEST_REASON],
            }
            for trial in reversed(failed[-_MOST_FAILURES:])
        ],
    }


def _summary(study: Study, trials: list[Trial], situation: Situation, moment: float) -> str:
    progress = study.progress
    remaining = progress.pending + (0 if situation.state == "stopping" else progress.left_to_ask)
    failures = f", and {progress.failed:,} failed" if progress.failed else ""
    counts = f"{counted(progress.done, 'result')} so far{failures}."
    if not progress.pending and not progress.left_to_ask:
        return f"{counts} The study has finished."
    if not situation.driver and not situation.jobs:
        return f"{counts} No driver is running, and {remaining:,} {'is' if remaining == 1 else 'are'} left."

    ages: dict[int, float] = {}  # of each design, whose load cases run side by side
    for job in situation.jobs:
        ages[job.id] = max(ages.get(job.id, 0), moment - job.since if job.state in ("running", "finished") else 0)
    # A cheap run is no guide to the time that the budget's runs take.
    truth = study.problem.truth
    timed = (trial.info for trial in trials if not truth or trial.params.get(FIDELITY) == truth)
    spans = [(info["started"], info["finished"]) for info in timed if {"started", "finished"} <= info.keys()]
    left = seconds_left(remaining, spans, list(ages.values()), driven_since(study.path) if situation.driver else 0)
    pace = (
        "; it is too early to say how long they will take" if left is None else f": about {in_words(left)} at this pace"
    )
    driver = _STATES.get(situation.state, "") if situation.driver else " No driver is running at this moment."
    return f"{counts} {remaining:,} to go{pace}.{driver}"


def _job(study_folder: Path, job: Activity, moment: float) -> dict[str, str]:
    folder = run_files.run_folder(study_folder, job.id, job.case)
    output = written = ""
    if job.state != "queued" and run_files.is_inside(folder, study_folder):
        with contextlib.suppress(OSError):  # the folder may be cleared at any moment
            output = next(filter(None, (_last_lines(folder / name, study_folder) for name in run_files.STREAMS)), "")
            written = _last_written(folder, moment)
    is_message = job.state in ("queued", "waiting")
    state = "waiting for a licence" if job.state == "waiting" else job.state
    return {
        "name": f"{job.id}, {job.case}" if job.case else str(job.id),
        "state": state if is_message else f"{state} {job.detail}".strip(),
        "age": in_words(moment - job.since),
        "output": job.detail if is_message else output,
        "written": written,
    }


def _last_lines(path: Path, study_folder: Path) -> str:
    if not path.is_file() or not run_files.is_inside(path, study_folder):
        return ""
    lines = (_CONTROL_CODES.sub("", line).rstrip() for line in end_of(path).splitlines())
    return "\n".join([line[:_LONGEST_LINE] for line in lines if line][-_LINES:])


def _last_written(folder: Path, moment: float) -> str:
    """Many solvers print nothing, and write a log of their own. One that has hung writes neither."""
    with os.scandir(folder) as entries:
        files = [(entry.stat().st_mtime, entry.name) for entry in entries if entry.is_file(follow_symlinks=False)]
    if not files:
        return ""
    changed, name = max(files)
    return f"{name} changed {in_words(moment - changed)} ago"
