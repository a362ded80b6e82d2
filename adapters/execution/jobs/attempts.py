"""
The attempts at one simulation, as files in its run's folder that any process can read. Each file has one writer.

    File                     Written by               Holds
    N.claim                  whoever creates it       Its supervisor or its batch job. Its time is the heartbeat
    N.params, N.given        that same process        The design as it was written, and digests of the inputs
    N.orders, N.sh           that same process        For a batch job: the supervisor's orders, and the job script
    N.answer, N.errors       the submitting command   What it printed
    N.log                    the queue                What the job printed
    N.started, N.outcome     the supervisor           Where a batch job began; the report, drafted in N.writing
    N.notes, N.ended         the driver               What it has found out; the final report of a batch job
    N.dismissed              whoever cancels it       Nothing
"""

import contextlib
import enum
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from asktell.masking import masked
from asktell.migration import upgraded_claim, upgraded_notes, upgraded_report
from asktell.observations.simulations import Params
from asktell.storage.files import when_free, write_atomically
from asktell.study.driving import Task

from ...simulator.run_files import CONTROL, end_of, run_folder
from ..supervising.records import Report, known_fields, parsed
from ..system import processes

Identity = dict[str, Any]  # of a process


class Cause(enum.StrEnum):
    """Why an attempt was followed by another."""

    INTERRUPTED = "interrupted"  # by a stop, a reboot, a move, pre-emption or a change of the set-up
    SUPERVISOR_DIED = "supervisor"
    UNEXPLAINED = "unexplained"
    SETUP_FAULT = "set-up"
    DISK_FULL = "disk"
    NO_LICENCE = "licence"
    PERHAPS_NO_LICENCE = "unclear"
    FAULT = "fault"


class Notes(Struct, frozen=True, omit_defaults=True):
    """What drivers have found out about an attempt, which the queue or the folder may not show for long."""

    job_id: str = ""  # which only a listing gives, if the submission had no answer
    left_at: float | None = None  # when its job was seen to have left the queue
    words: str = ""  # the queue's, on how it ended
    accounts_asked_after: float | None = None  # seconds from `left_at`
    silent_since: float | None = None  # when it was first seen to be silent although the queue had it running
    last_sign: float = 0.0  # the time of its last sign of life before that
    cause: Cause | None = None
    began: float = 0.0  # with the next, for an attempt that was cut off
    seconds: float = 0.0


class Submission(Struct, frozen=True):
    """The claim of an attempt that is a batch job."""

    queue: str
    user: str
    name: str
    path: str  # of the claim, which shows whether the study has been copied
    request: list[list[str]]  # the arguments and the prologue
    submitter: Identity | None
    cluster: str | None = None  # that was asked for; None where it follows from the request


class Given(Struct, frozen=True):
    """What an attempt was started with. Its templates may be edited before its result is read."""

    params: Params | None = None
    setup: str = ""
    inputs: str = ""
    marker: str = ""  # in the environment of its processes


@dataclass(frozen=True)
class Attempt:
    claim: Path

    @property
    def number(self) -> int:
        return int(self.claim.stem)

    @property
    def folder(self) -> Path:
        """The run's."""
        return self.claim.parents[2]

    def file(self, suffix: str) -> Path:
        return self.claim.with_suffix(f".{suffix}")

    def holder(self) -> Submission | Identity | None:
        """None until the claim has been filled in."""
        plain = read(self.claim)
        return plain and (msgspec.convert(plain, Submission) if "queue" in plain else upgraded_claim(plain))

    def submission(self) -> Submission | None:
        return holder if isinstance(holder := self.holder(), Submission) else None

    def given(self) -> Given:
        return msgspec.convert((read(self.file("given")) or {}) | {"params": read(self.file("params"))}, Given)

    def note_given(self, given: Given) -> None:
        plain = msgspec.structs.asdict(given)
        self.file("params").write_text(json.dumps(plain.pop("params")))
        self.file("given").write_text(json.dumps(plain))

    def outcome(self) -> Report | None:
        """The supervisor's own report."""
        return _report_in(self.file("outcome"))

    def report(self, may_end_early: bool = False) -> Report | None:
        """The final one. `may_end_early` is as for `upgraded_report`."""
        return _report_in(self.file("ended" if self.submission() else "outcome"), may_end_early)

    def conclude(self, report: Report) -> None:
        write_atomically(self.file("ended"), json.dumps(report._asdict()).encode())

    def notes(self) -> Notes:
        return msgspec.convert(read(self.file("notes")) or upgraded_notes(self.claim), Notes)

    def note(self, notes: Notes) -> None:
        write_atomically(self.file("notes"), msgspec.json.encode(notes))

    def answer(self) -> str:
        """Of the submitting command."""
        return end_of(self.file("answer"))

    def refusal(self) -> str:
        """All that the submitting command has said."""
        return (end_of(self.file("errors")) + self.answer()).strip()

    def forget(self) -> None:
        """For one that never began. The claim goes last, so that a kill leaves it to be found."""
        for path in sorted(self.claim.parent.glob(f"{self.number}.*"), key=lambda path: path == self.claim):
            path.unlink(missing_ok=True)


@dataclass(frozen=True)
class Attempts:
    control: Path

    @classmethod
    def of(cls, task: Task, study_folder: Path) -> "Attempts":
        return cls(run_folder(study_folder, task.id, task.case) / CONTROL / task.job)

    def numbered(self, number: int) -> Attempt:
        return Attempt(self.control / f"{number}.claim")

    def latest(self) -> Attempt:
        """The first, if none has been claimed."""
        return self.numbered(max((int(claim.stem) for claim in self.control.glob("*.claim")), default=1))

    def history(self, first: int, before: int) -> list[Notes]:
        return [self.numbered(number).notes() for number in range(first, before)]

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

    def ask_to_stop(self) -> None:
        with contextlib.suppress(OSError):
            (self.control / "stop").touch()

    @property
    def is_stopped(self) -> bool:
        return (self.control / "stop").exists()


def last_attempt(folder: Path) -> Attempt | None:
    """The one whose files the run's folder holds, under whichever retry it was made."""
    written = folder.glob(f"{CONTROL}/*/*.params")
    latest = max(written, key=lambda path: (path.stat().st_mtime_ns, int(path.stem)), default=None)
    return Attempt(latest.with_suffix(".claim")) if latest else None


def read(path: Path) -> dict[str, Any] | None:
    try:
        return parsed(when_free(path.read_text))
    except FileNotFoundError:
        return None


def _report_in(path: Path, may_end_early: bool = False) -> Report | None:
    plain = read(path)
    return Report(**known_fields(Report, upgraded_report(plain, may_end_early))) if plain else None


def is_local(process: Identity) -> bool:
    return process.get("host") == processes.host()
