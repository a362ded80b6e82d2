"""
The attempts at one trial, as the files in its run's folder show them to any process.

Attempt n belongs to whoever creates `n.claim`, which names its supervisor or its batch job. `n.params` and `n.given`
say what it was given, and the supervisor leaves `n.outcome`. For a batch job, the driver then adds what the queue said
and writes `n.ended`, which takes its place.
"""

import contextlib
import json
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asktell.masking import masked
from asktell.migration import upgraded_claim
from asktell.storage.files import when_free
from asktell.study.driving import Task

from ..simulator.run_files import CONTROL, run_folder
from . import system
from .protocol import Activity

SILENCE = 60.0  # seconds without a heartbeat after which a supervisor on another host counts as dead

Report = dict[str, Any]


@dataclass(frozen=True)
class Attempts:
    control: Path

    @classmethod
    def of(cls, task: Task, study_folder: Path) -> "Attempts":
        return cls(run_folder(study_folder, task.id, task.case) / CONTROL / task.job)

    @property
    def latest(self) -> int:
        return max((int(claim.stem) for claim in self.control.glob("*.claim")), default=0)

    def claim(self, number: int) -> Path:
        return self.control / f"{number}.claim"

    @property
    def under_way(self) -> bool:
        """Whether the latest is running, or has finished."""
        claim = self.claim(self.latest)
        holder = read(claim)
        if (report := report_of(claim)) is not None:
            return report["end"] != "stopped"
        if holder and "queue" in holder:
            return claim.with_suffix(".outcome").exists() or not claim.with_suffix(".dismissed").exists()
        return holder is not None and (not is_local(holder) or system.is_alive(holder))

    @property
    def licence_note(self) -> Path:
        """It holds the solver's message while the trial waits for a licence."""
        return self.control / "waiting"

    @property
    def refusal_note(self) -> Path:
        """It holds the queue's message while that takes no jobs."""
        return self.control / "refused"

    @property
    def waits_for(self) -> str:
        with contextlib.suppress(OSError):
            return masked(self.licence_note.read_text(encoding="utf-8", errors="replace"))
        return ""

    def activity(self, id: int) -> Activity | None:
        """Of an attempt that is no batch job."""
        with contextlib.suppress(OSError):
            if not self.under_way:
                return None
            claim = self.claim(self.latest)
            report, holder = report_of(claim), read(claim) or {}
            if not report and not is_local(holder) and time.time() > claim.stat().st_mtime + SILENCE:
                return None
            if line := self.waits_for:
                return Activity(id, "waiting", self.claim(1).with_suffix(".params").stat().st_mtime, line)
            if report:
                return Activity(id, "finished", report["finished"])
            return Activity(id, "running", claim.with_suffix(".params").stat().st_mtime, f"on {holder['host']}")
        return None

    def count(self, number: int, what: str) -> int:
        """Mark an attempt, and count those that have this mark."""
        self.claim(number).with_suffix(f".{what}").touch()
        return len(list(self.control.glob(f"*.{what}")))

    def is_first_sight(self, number: int) -> bool:
        """True once for each attempt, whichever driver asks."""
        mark = self.claim(number).with_suffix(".seen")
        is_first = not mark.exists()
        mark.touch()
        return is_first

    def ask_to_stop(self) -> None:
        with contextlib.suppress(OSError):
            (self.control / "stop").touch()

    @property
    def is_stopped(self) -> bool:
        return (self.control / "stop").exists()


class Left(Exception):
    """Ends a call of a job that goes on without it."""


@dataclass(frozen=True)
class Waiting:
    """How a call of a job waits. Once `leaving` is set, it ends where it would otherwise sleep."""

    attempts: Attempts
    leaving: threading.Event | None = None

    @property
    def is_stopped(self) -> bool:
        return self.attempts.is_stopped

    def sleep(self, seconds: float, may_leave: bool = True) -> None:
        if may_leave and self.leaving and self.leaving.is_set():
            raise Left
        time.sleep(seconds)


def report_of(claim: Path) -> Report | None:
    """How an attempt ended, and what it was given."""
    report = read(claim.with_suffix(".ended" if "queue" in (read(claim) or {}) else ".outcome"))
    return report and (read(claim.with_suffix(".given")) or {}) | report | {
        "params": read(claim.with_suffix(".params"))
    }


def forget(claim: Path) -> None:
    """Remove the files of an attempt that never began. The claim goes last, so that a kill leaves it to be found."""
    for path in sorted(claim.parent.glob(f"{claim.stem}.*"), key=lambda path: path == claim):
        path.unlink(missing_ok=True)


def last_claim(folder: Path) -> Path | None:
    """That of the attempt whose files the run's folder holds, under whichever retry it was made."""
    written = folder.glob(f"{CONTROL}/*/*.params")
    latest = max(written, key=lambda path: (path.stat().st_mtime_ns, int(path.stem)), default=None)
    return latest and latest.with_suffix(".claim")


def read(path: Path) -> dict[str, Any] | None:
    try:
        return json.loads(when_free(path.read_text))
    except (FileNotFoundError, ValueError):
        return None


def is_local(holder: dict[str, Any]) -> bool:
    return upgraded_claim(holder).get("host") == system.host()
