"""
The back end for an external program: one evaluation, through any number of attempts and any number of drivers.

All of its state is in files under the run's folder, so calling a job again, from any process, collects or
adopts what an earlier call started. Attempt n belongs to whoever creates `n.claim`, which names its
supervisor. The supervisor leaves `n.outcome`.
"""

import contextlib
import hashlib
import json
import logging
import shutil
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asktell import AsktellError, Problem, Trial

from ..simulator.command import Command
from ..simulator.inputs import Inputs
from ..simulator.labels import Labels
from ..simulator.run_files import CONTROL
from ..simulator.settings import seconds
from . import system
from .protocol import Outcome
from .verdict import BAD_DESIGN, FAULT, NO_LICENCE, judge

SILENCE = 60.0  # seconds without a heartbeat after which a supervisor on another host counts as dead
_MAX_WAIT = 3600.0

_log = logging.getLogger("asktell")


@dataclass(frozen=True)
class CommandBackend:
    """Runs a command for each trial, under a supervisor, on the machine where the job is called."""

    command: Command
    problem: Problem
    study_folder: Path
    detached = True

    @property
    def most_at_once(self) -> int | None:
        return self.command.settings.licences

    def check(self, local: bool) -> None:
        for warning in Inputs(self.command, self.problem).check(local):
            _log.warning("%s", warning)

    def job(self, trial: Trial) -> "CommandJob":
        folder = self.study_folder / "runs" / str(trial.id)
        return CommandJob(self.command, self.problem, trial, folder, Labels(self.study_folder))


@dataclass(frozen=True)
class CommandJob:
    command: Command
    problem: Problem
    trial: Trial
    folder: Path
    labels: Labels
    patient: bool = True  # whether to wait for licences and to retry faults

    @property
    def _control(self) -> Path:
        """Named after the design and its retries, so that files from anything else are never taken for its own."""
        what = json.dumps([self.trial.params, self.trial.info.get("retries", 0)])
        return self.folder / CONTROL / hashlib.sha256(what.encode()).hexdigest()[:12]

    @property
    def _latest(self) -> int:
        return max((int(claim.stem) for claim in self._control.glob("*.claim")), default=0)

    @property
    def under_way(self) -> bool:
        """Whether an earlier driver left this job running, or finished but not collected."""
        claim = self._control / f"{self._latest}.claim"
        if (report := _read(claim.with_suffix(".outcome"))) is not None:
            return report["end"] != "stopped"
        holder = _read(claim)
        return holder is not None and (not _is_local(holder) or system.identity(holder["pid"]) == holder)

    def open(self) -> None:
        self._control.mkdir(parents=True, exist_ok=True)
        (self._control / "stop").unlink(missing_ok=True)

    def stop(self) -> None:
        with contextlib.suppress(OSError):
            (self._control / "stop").touch()

    def close(self, failed: bool) -> None:
        """Called once the result is in the journal."""
        keep = self.command.settings.keep
        if keep == "never" or (keep == "failed" and not failed):
            shutil.rmtree(self.folder, ignore_errors=True)

    def __call__(self) -> Outcome | None:
        """None if the job was stopped first."""
        settings, control = self.command.settings, self._control
        number, lost = max(self._latest, 1), 0
        while True:
            claim = control / f"{number}.claim"
            if not claim.exists():
                if self._stopped:
                    return None
                if not control.is_dir():
                    raise AsktellError(f"{self.folder} is not there: workers need the study on a shared file system")
                if refusal := self._launch(claim):
                    return refusal
            report = self._await(claim)
            number += 1
            if report is None or report["end"] == "stopped":
                if (lost := lost + 1) > 5:
                    raise AsktellError(f"the supervisor of {self.folder} was ended {lost} times")
                system.end_job(str(claim), descendants=False)
                continue
            holder = _read(claim) or {}
            outcome = judge(self.command, self.problem, self.trial, self.folder, self.labels, report)
            if (control / f"{number}.claim").exists():  # another driver has judged it and moved on
                continue
            kind = outcome.info.get("kind") if self.patient else None
            if kind == NO_LICENCE:
                self._pause(seconds(settings.no_licence.wait), since=report["finished"])
            elif kind == FAULT and report["code"] == 0 and _rebooted_since(holder):
                continue  # the result files had not reached the disk
            elif kind == FAULT and (faults := self._count_fault(claim)) <= settings.retries:
                self._pause(
                    min(seconds(settings.retry_wait) * 2.0 ** min(faults - 1, 30), _MAX_WAIT), report["finished"]
                )
            else:
                outcome.info |= {"attempts": number - 1, "host": holder.get("host"), "folder": f"runs/{self.trial.id}"}
                return outcome

    @property
    def _stopped(self) -> bool:
        return (self._control / "stop").exists()

    def _launch(self, claim: Path) -> Outcome | None:
        """Run an attempt, unless another driver claims it first. Returns a failure if no input can be written."""
        with system.spawn_detached(
            [sys.executable, str(Path(__file__).with_name("supervisor.py")), str(claim)]
        ) as process:
            holder = system.identity(process.pid)
            try:
                with claim.open("x") as file:
                    json.dump(holder, file)
            except FileExistsError:
                return None
            try:
                orders = Inputs(self.command, self.problem).prepare(self.trial, self.folder)
            except AsktellError as error:
                return Outcome(failure=str(error), info={"kind": BAD_DESIGN, "folder": f"runs/{self.trial.id}"})
            # What was really written is kept, since the templates may be edited before the result is read.
            claim.with_suffix(".params").write_text(json.dumps(orders.pop("params")))
            process.communicate(json.dumps(orders).encode())
        return None

    def _await(self, claim: Path) -> dict[str, Any] | None:
        """The supervisor's report, or None if it died without one."""
        path, beat, heard = claim.with_suffix(".outcome"), None, time.monotonic()
        while not path.exists():
            holder = _read(claim)
            if holder and _is_local(holder):
                if system.identity(holder["pid"]) != holder:
                    break
            elif (now := claim.stat().st_mtime) != beat:
                beat, heard = now, time.monotonic()
            elif time.monotonic() > heard + (SILENCE if holder else 2):
                break
            time.sleep(0.1)
        report = _read(path)
        return report and report | {"params": _read(claim.with_suffix(".params"))}

    def _count_fault(self, claim: Path) -> int:
        claim.with_suffix(".fault").touch()
        return len(list(self._control.glob("*.fault")))

    def _pause(self, duration: float, since: float) -> None:
        end = time.monotonic() + duration - max(time.time() - since, 0)
        while time.monotonic() < end and not self._stopped:
            time.sleep(min(0.1, duration))


def _read(path: Path) -> dict[str, Any] | None:
    try:
        return json.loads(path.read_text())
    except (FileNotFoundError, ValueError):
        return None


def _is_local(holder: dict[str, Any]) -> bool:
    return holder["host"] == system.machine()["host"]


def _rebooted_since(holder: dict[str, Any]) -> bool:
    return bool(holder) and _is_local(holder) and holder["boot"] != system.machine()["boot"]
