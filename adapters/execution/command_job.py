"""
The back end for an external program: one evaluation, through any number of attempts and any number of drivers.

All of its state is in files under the run's folder, so calling a job again, from any process, collects or
adopts what an earlier call started.
"""

import contextlib
import json
import logging
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

from asktell import AsktellError, Problem, Trial
from asktell.study.trials import UNREADABLE

from ..simulator import run_files, versions
from ..simulator.command import Command
from ..simulator.decks import SetupFault
from ..simulator.inputs import Inputs
from ..simulator.labels import Labels
from ..simulator.settings import seconds
from . import attempts, disk, licences, system
from .attempts import Attempts, Report, is_local, last_claim, read, report_of, run_folder
from .protocol import Outcome, Setup
from .verdict import BAD_DESIGN, DISK_FULL, FAULT, NO_LICENCE, SETUP_FAULT, judge

_MAX_WAIT = 3600.0  # seconds before a retry
_MOST_LOST_SUPERVISORS = 5
# A simulation that meets a full disk this often probably fills it itself.
_MOST_FULL_DISKS = 3
# The attempts for a trial whose licence message is followed by something else, which may or may not be the cause.
_MOST_UNCLEAR = 3
_POLL = 0.1  # seconds
_MOVE_NOTICED = 1.0  # seconds
_CLAIM_WRITTEN = 2.0  # seconds within which a claim that was created is filled in

_log = logging.getLogger("asktell")


@dataclass
class CommandBackend:
    """Runs a command for each trial, under a supervisor, on the machine where the job is called."""

    command: Command
    problem: Problem
    study_folder: Path
    detached = True
    _setup: Setup | None = None
    _warned: set[str] = field(default_factory=set)

    @property
    def most_at_once(self) -> int | None:
        return self.command.settings.licences

    def setup(self, problem: Problem, local: bool) -> Setup:
        inputs = Inputs(self.command, problem)
        parts = inputs.parts()
        if self._setup is None or (self._setup.parts, self.problem) != (parts, problem):
            for warning in inputs.check(local):
                if warning not in self._warned:
                    self._warned.add(warning)
                    _log.warning("%s", warning)
            reading = versions.reading_of(self.command.settings, problem)
            self.problem, self._setup = problem, Setup(parts, versions.version_of(parts), reading, inputs.writing)
        return self._setup

    def job(self, trial: Trial) -> "CommandJob":
        folder = run_folder(self.study_folder, trial)
        return CommandJob(self.command, self.problem, trial, folder, Labels(self.study_folder))


@dataclass(frozen=True)
class CommandJob:
    command: Command
    problem: Problem
    trial: Trial
    folder: Path
    labels: Labels = field(default_factory=Labels)
    patient: bool = True  # whether to wait for licences and to retry faults

    @property
    def attempts(self) -> Attempts:
        return Attempts.of(self.trial, self.folder)

    @property
    def under_way(self) -> bool:
        return self.attempts.under_way

    @property
    def waits_for(self) -> str:
        return self.attempts.waits_for

    def open(self) -> None:
        control = self.attempts.control
        for folder in (*reversed(control.parents[:3]), control):  # a study that has been moved must not be made again
            folder.mkdir(exist_ok=True)
        (control / "stop").unlink(missing_ok=True)

    def stop(self) -> None:
        self.attempts.ask_to_stop()

    def close(self, outcome: Outcome) -> None:
        keep = self.command.settings.keep
        is_wanted = keep == "always" or (keep == "failed" and outcome.failure is not None)
        if not is_wanted and outcome.info.get("kind") != UNREADABLE:
            shutil.rmtree(self.folder, ignore_errors=True)

    def reread(self) -> Outcome | None:
        claim = last_claim(self.folder)
        report = claim and report_of(claim)
        if not claim or not report or not self._is_of_this_design(report):
            return None
        return self._judged(claim, report)

    def __call__(self) -> Outcome | None:
        """None if the job was stopped first."""
        own = self.attempts
        if "after" in self.trial.info and not own.latest and (earlier := self.reread()) and not earlier.failure:
            return earlier
        try:
            return self._attempted(own)
        finally:
            if not own.is_stopped:
                own.licence_note.unlink(missing_ok=True)

    def _attempted(self, own: Attempts) -> Outcome | None:
        number, lost = max(own.latest, 1), 0
        while True:
            claim, is_new = own.claim(number), not own.claim(number).exists()
            if is_new:
                if own.is_stopped:
                    return None
                if not own.control.is_dir():
                    raise AsktellError(f"{self.folder} is not there: workers need the study on a shared file system")
                if refusal := self._launch(claim):
                    return refusal
            report = _awaited(claim)
            if report is None or report["end"] == "stopped":
                if (lost := lost + 1) > _MOST_LOST_SUPERVISORS:
                    raise AsktellError(f"the supervisor of {self.folder} was ended {lost} times")
                marker = (read(claim.with_suffix(".given")) or {}).get("marker", str(claim))
                system.end_job(marker, descendants=False)
            else:
                outcome = self._judged(claim, report)
                is_overtaken = own.claim(number + 1).exists()  # another driver has judged it and moved on
                if not is_overtaken and not (self.patient and self._tries_again(number, report, outcome, is_new)):
                    return outcome
            number += 1

    def _judged(self, claim: Path, report: Report) -> Outcome:
        outcome = judge(self.command, self.problem, self.trial, self.folder, self.labels, report)
        outcome.info |= {
            "attempts": int(claim.stem),
            "host": (read(claim) or {}).get("host"),
            "folder": f"runs/{self.trial.id}",
            "reading": versions.reading_of(self.command.settings, self.problem),
        }
        if "setup" in report:
            outcome.info["setup"] = report["setup"]
        return outcome

    def _is_of_this_design(self, report: Report) -> bool:
        """The variables may have been renamed since, but the values of those that remain must agree."""
        written, params = report["params"] or {}, self.trial.params
        is_own = last_claim(self.folder) == self.attempts.claim(self.attempts.latest)
        return is_own or all(written[name] == params[name] for name in written.keys() & params.keys())

    def _tries_again(self, number: int, report: Report, outcome: Outcome, is_new: bool) -> bool:
        """It waits first, where that is due. `is_new` tells an attempt of this call from one that was adopted."""
        settings, own, kind = self.command.settings, self.attempts, outcome.info.get("kind")
        if not outcome.failure:
            return False
        if kind == SETUP_FAULT and is_new:
            raise SetupFault(outcome.failure)
        if kind == DISK_FULL and is_new and own.count(number, "full") % _MOST_FULL_DISKS == 0:
            raise SetupFault(f"trial {self.trial.id} has met a full disk {_MOST_FULL_DISKS} times: {outcome.failure}")
        if kind == DISK_FULL and is_new:
            _log.warning("Trial %d will run again, since %s.", self.trial.id, outcome.failure)
        if kind in (SETUP_FAULT, DISK_FULL) or self._is_not_to_blame(number, report, kind, is_new):
            return True
        line = outcome.failure if kind == NO_LICENCE else outcome.info.pop("licence", None)
        if line and (kind == NO_LICENCE or own.count(number, "unclear") < _MOST_UNCLEAR):
            licences.post(own.licence_note, line)
            self._pause(seconds(settings.no_licence.wait), since=report["finished"])
            return True
        if kind == FAULT and (faults := own.count(number, "fault")) <= settings.retries:
            self._pause(min(seconds(settings.retry_wait) * 2.0 ** min(faults - 1, 30), _MAX_WAIT), report["finished"])
            return True
        return False

    def _is_not_to_blame(self, number: int, report: Report, kind: str | None, is_new: bool) -> bool:
        """Whether a failure may have come from a power cut, from moving the folder, or from a deck since mended."""
        holder = read(self.attempts.claim(number)) or {}
        has_rebooted = is_local(holder) and holder["boot"] != system.machine()["boot"]
        if has_rebooted and report["code"] == 0 and kind in (FAULT, UNREADABLE):
            # Files that had not reached the disk are empty, or are not there.
            made = run_files.made(self.folder)
            return not made or not all(path.stat().st_size for path in made)
        if report.get("was_moved") and kind == FAULT:
            return True
        present = None if is_new else versions.version_of(Inputs(self.command, self.problem).parts())
        return not is_new and report.get("setup", present) != present

    def _launch(self, claim: Path) -> Outcome | None:
        """Run an attempt, unless another driver claims it first. Returns a failure if no input can be written."""
        disk.check_room(claim.parent)
        inputs = Inputs(self.command, self.problem)
        try:
            version = versions.version_of(inputs.parts())
            filled = inputs.filled(self.trial)
        except SetupFault:
            raise
        except AsktellError as error:
            inputs.check_can_be_filled()
            return Outcome(failure=str(error), info={"kind": BAD_DESIGN, "folder": f"runs/{self.trial.id}"})

        supervisor = [sys.executable, str(Path(__file__).with_name("supervisor.py")), str(claim)]
        process = system.spawn_detached(supervisor)
        orders = b""  # without which the supervisor ends at once
        try:
            with claim.open("x") as file:
                json.dump(system.identity(process.pid), file)
            # What is really written is kept, since the templates may be edited before the result is read.
            claim.with_suffix(".params").write_text(json.dumps(filled.params))
            claim.with_suffix(".given").write_text(json.dumps({"setup": version, "marker": str(claim)}))
            orders = json.dumps(inputs.placed(filled, self.trial.id, self.folder)).encode()
        except FileExistsError as error:
            if error.filename != str(claim):
                raise
        finally:
            _hand_over(process, orders, claim)
        return None

    def _pause(self, duration: float, since: float) -> None:
        end = time.monotonic() + duration - max(time.time() - since, 0)
        while time.monotonic() < end and not self.attempts.is_stopped and self.folder.exists():
            time.sleep(min(_POLL, duration))


def _hand_over(supervisor: subprocess.Popen, orders: bytes, claim: Path) -> None:
    """Give the supervisor its orders, and wait until it ends or the study is moved."""
    if pipe := supervisor.stdin:
        with contextlib.suppress(BrokenPipeError), pipe:
            pipe.write(orders)
        supervisor.stdin = None
    while supervisor.returncode is None and claim.parent.exists():
        with contextlib.suppress(subprocess.TimeoutExpired):
            supervisor.communicate(timeout=_MOVE_NOTICED)


def _awaited(claim: Path) -> Report | None:
    """The supervisor's report, or None if it died without one."""
    beat, heard = None, time.monotonic()
    while not claim.with_suffix(".outcome").exists():
        holder = read(claim)
        if holder and is_local(holder):
            if system.identity(holder["pid"]) != holder:
                break
        elif (now := claim.stat().st_mtime) != beat:
            beat, heard = now, time.monotonic()
        elif time.monotonic() > heard + (attempts.SILENCE if holder else _CLAIM_WRITTEN):
            break
        time.sleep(_POLL)
    return report_of(claim)
