"""
One simulation by an external program, through any number of attempts and any number of drivers.

All of its state is in files under the run's folder, so calling a job again, from any process, collects or
adopts what an earlier call started.
"""

import contextlib
import json
import logging
import threading
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from asktell import AsktellError, Problem
from asktell.migration import upgraded_report
from asktell.observations.simulations import Failure, Kind, Observation, Params, Setup
from asktell.storage.files import HELD_BRIEFLY, is_held_error, waiting_for, when_free
from asktell.study.driving import Outcome, Task

from ..simulator import dakota, placing, run_files, versions
from ..simulator.command import Command, source_of
from ..simulator.decks import SetupFault
from ..simulator.inputs import Inputs
from ..simulator.labels import Labels
from ..simulator.outputs import needs_of
from ..simulator.run_files import CONTROL
from ..simulator.settings import seconds
from . import disk, licences, local_attempt, system
from .attempts import Attempts, Left, Report, Waiting, is_local, last_claim, read, report_of
from .batch import submitting
from .batch.submission import Submission
from .cluster import DEFAULT_POLL, ClusterSettings
from .cuts import Cuts
from .protocol import NotStarted
from .verdict import judge

_MAX_WAIT = 3600.0  # seconds before a retry
_MOST_LOST_SUPERVISORS = 5
# One batch job that ends for no known cause may have met a bad node. Each further one may be a simulation paid for.
_MOST_RIDDLES = 2
# A simulation that meets a full disk this often probably fills it itself.
_MOST_FULL_DISKS = 3
# The attempts for a trial whose licence message is followed by something else, which may or may not be the cause.
_MOST_UNCLEAR = 3
_POLL, HELD_LOOK = 0.1, 0.5  # seconds

_log = logging.getLogger("asktell")


@dataclass(frozen=True)
class CommandJob:
    command: Command
    problem: Problem
    setup: Setup
    task: Task
    folder: Path
    labels: Labels = field(default_factory=Labels)
    patient: bool = True  # whether to wait for licences and to retry faults
    batch: ClusterSettings | None = None
    leaving: threading.Event | None = None
    cuts: Cuts | None = None
    may_start: bool = True
    checked: Path | None = None  # the folder in which `check` may have run this very simulation

    @property
    def _shown_folder(self) -> str:
        return run_files.run_folder(Path(), self.task.id, self.task.case).as_posix()

    @property
    def attempts(self) -> Attempts:
        return Attempts(self.folder / CONTROL / self.task.job)

    @property
    def under_way(self) -> bool:
        return self.attempts.under_way

    @property
    def waits_for(self) -> str:
        return self.attempts.waits_for

    @property
    def is_idle(self) -> bool:
        return bool(self.waits_for) or self.attempts.refusal_note.exists()

    @property
    def _waiting(self) -> Waiting:
        return Waiting(self.attempts, self.leaving)

    @property
    def _poll(self) -> float:
        return seconds(self.batch.poll) if self.batch else DEFAULT_POLL

    def open(self) -> None:
        """The files of an earlier result move aside, until there is a new one."""
        control, before = self.attempts.control, self.task.before
        if before and not before.observation.failure and self._finished(before.job):
            previous = run_files.previous_folder(self.folder, self.task.case)
            placing.remove(previous)
            previous.parent.mkdir(exist_ok=True)
            when_free(lambda: self.folder.rename(previous))
        for folder in (*reversed(control.parents[: 3 + bool(self.task.case)]), control):
            folder.mkdir(exist_ok=True)  # without its parents, since a study that has been moved must not be made again
        placing.remove(control / "stop")
        if self.checked and not before and not self.attempts.latest:
            self._take_over(self.checked / self.task.case)

    def result_in(self, folder: Path, labels: Labels) -> Outcome | None:
        """Of a simulation that has run there with the very inputs of this one, if it has given a result."""
        claim = last_claim(folder)
        report = report_of(claim) if claim else None
        if not claim or not report or report["end"] != "exit" or not report["inputs"]:
            return None
        if report["params"] != self.task.params or self._is_outdated(report):
            return None
        outcome = replace(self, folder=folder, labels=labels).reread(claim.parent.name)
        return None if not outcome or outcome.simulation.observation.failure else outcome

    def _take_over(self, folder: Path) -> None:
        """It then need only be collected."""
        if not (outcome := self.result_in(folder, Labels())):
            return
        placing.remove(self.folder)
        (folder / CONTROL / outcome.simulation.job).rename(folder / CONTROL / self.task.job)
        when_free(lambda: folder.rename(self.folder))
        when = time.strftime("%Y-%m-%d %H:%M", time.localtime(outcome.simulation.observation.notes["finished"]))
        _log.warning("Trial %d takes the result that 'asktell check' got on %s.", self.task.id, when)

    def stop(self) -> None:
        call_off(self.attempts)

    def reread(self, job: str) -> Outcome | None:
        """None unless the folder holds the files of that job."""
        claim, settings = self._finished(job), self.command.settings
        if claim and settings.dakota:  # its values go by position, so they must have been asked under these names
            needed = set(needs_of(settings, self.problem, self.task.case)[0]) - settings.outputs.keys()
            claim = claim if dakota.has_asked_for(needed, self.folder) else None
        return self._judged(claim, self._upgraded(report_of(claim) or {})) if claim else None

    def _finished(self, job: str) -> Path | None:
        claim = last_claim(self.folder)
        return claim if claim and claim.parent.name == job and report_of(claim) else None

    def __call__(self) -> Outcome | None:
        """None if the job was stopped or let go first."""
        own, before = self.attempts, self.task.before
        earlier = self.reread(before.job) if before and before.is_retried else None
        if earlier and not earlier.simulation.observation.failure:
            return earlier
        try:
            outcome = self._attempted_when_free(own)
        except Left:
            return None
        except BaseException:
            own.licence_note.unlink(missing_ok=True)
            raise
        own.licence_note.unlink(missing_ok=True)
        for source in (source_of(self.command, name) for name in self.command.settings.link):
            with contextlib.suppress(OSError):  # a copy that stays does no harm
                placing.take_back(source, self.folder / source.name, self.folder)
        return outcome

    def _attempted_when_free(self, own: Attempts) -> Outcome:
        """On Windows, another program may hold a file that is to be read or removed. Nothing is lost by waiting."""
        start, is_mentioned = time.monotonic(), False
        while True:
            try:
                return self._attempted(own)
            except OSError as error:
                if not is_held_error(error):
                    raise
                if own.is_stopped:
                    raise Left from None
                if not is_mentioned and time.monotonic() > start + HELD_BRIEFLY:
                    is_mentioned = True
                    _log.warning("Trial %d is %s.", self.task.id, waiting_for(error))
                self._waiting.sleep(HELD_LOOK, may_leave=is_mentioned)

    def _attempted(self, own: Attempts) -> Outcome:
        number, lost = max(own.latest, 1), 0
        while True:
            claim, is_new = own.claim(number), not own.claim(number).exists()
            if is_new and (refusal := self._launch(claim)):
                return refusal
            if submission := Submission.of(claim):
                if not submission.is_accepted(self._waiting, self._poll, is_new):
                    continue
                if submission.is_outdated(self.batch):
                    submission.mention_outdated()
                report = submission.awaited(self._waiting, self._poll, is_new)
            else:
                report = local_attempt.awaited(claim, self._waiting)

            if report and report["end"] != "stopped":
                report = self._upgraded(report)
                outcome = self._judged(claim, report)
                failure = outcome.simulation.observation.failure if self.patient else None
                is_overtaken = own.claim(number + 1).exists()  # another driver has judged it and moved on
                if not is_overtaken and not (failure and self._tries_again(number, report, failure, is_new)):
                    return outcome
            elif submission:
                self._note_lost_job(number, report or {}, submission.is_outdated(self.batch))
            else:
                if (lost := lost + 1) > _MOST_LOST_SUPERVISORS:
                    raise SetupFault(f"the supervisor of {self.folder} was ended {lost} times")
                local_attempt.end_leftovers(claim)
                if self.cuts and not own.is_stopped:
                    self.cuts.check(own, self.task.id, is_own_end=is_new and report is not None)
            number += 1

    def _note_lost_job(self, number: int, report: Report, is_outdated: bool) -> None:
        """The queue may take a job away any number of times. If it gives no cause, the next would fare no better."""
        cause = report.get("excuse") or report.get("riddle")
        if not cause or not self.attempts.is_first_sight(number):
            return
        if "riddle" in report and is_outdated:
            cause = "its job failed under the earlier arguments or prologue"
        elif "riddle" in report and self.attempts.count(number, "riddle") % _MOST_RIDDLES == 0:
            raise SetupFault(f"trial {self.task.id} has lost {_MOST_RIDDLES} batch jobs. The last time, {cause}")
        _log.warning("Trial %d will run again, since %s.", self.task.id, cause.partition(". ")[0])

    def _upgraded(self, report: Report) -> Report:
        settings = self.command.settings
        return upgraded_report(report, may_end_early=not settings.dakota and len(settings.steps) > 1)

    def _judged(self, claim: Path, report: Report) -> Outcome:
        task, params = self.task, self._written(report)
        observation = judge(self.command, self.problem, params, task.case, self.folder, self.labels, report, self._look)
        observation.sources, observation.reading = self.setup.sources, self.setup.reading
        observation.notes = {key: report[key] for key in ("started", "finished", "job") if key in report}
        observation.notes |= {
            "attempts": int(claim.stem),
            "host": report.get("host") or (read(claim) or {}).get("host"),
        }
        simulation = task.outcome(observation, report["setup"], report["inputs"], self._shown_folder).simulation
        simulation.job = claim.parent.name
        return Outcome(simulation, params)

    def _look(self) -> None:
        """While a function of the user's reads. The simulation is collected by a later run."""
        if self.attempts.is_stopped:
            raise Left

    def _tries_again(self, number: int, report: Report, failure: Failure, is_new: bool) -> bool:
        """It waits first, where that is due. `is_new` tells an attempt of this call from one that was adopted."""
        settings, own, kind = self.command.settings, self.attempts, failure.kind
        # A run that never waits meets every fault as an adopted one, and must not try again for ever in silence.
        is_news = own.is_first_sight(number) and (
            is_new or (self.leaving is not None and not self._is_outdated(report))
        )
        if kind == Kind.SETUP_FAULT and is_news:
            raise SetupFault(failure.reason)
        if kind == Kind.DISK_FULL and is_news and own.count(number, "full") % _MOST_FULL_DISKS == 0:
            raise SetupFault(f"trial {self.task.id} has met a full disk {_MOST_FULL_DISKS} times: {failure.reason}")
        if kind == Kind.DISK_FULL and is_news:
            _log.warning("Trial %d will run again, since %s.", self.task.id, failure.reason)
        if kind in (Kind.SETUP_FAULT, Kind.DISK_FULL) or self._is_not_to_blame(number, report, kind, is_new):
            return True
        line = failure.reason if kind == Kind.NO_LICENCE else failure.licence
        if line and (kind == Kind.NO_LICENCE or own.count(number, "unclear") < _MOST_UNCLEAR):
            licences.post(own.licence_note, line)
            self._pause(seconds(settings.no_licence.wait), since=report["finished"])
            return True
        if kind == Kind.FAULT and (faults := own.count(number, "fault")) <= settings.retries:
            self._pause(min(seconds(settings.retry_wait) * 2.0 ** min(faults - 1, 30), _MAX_WAIT), report["finished"])
            return True
        return False

    def _is_not_to_blame(self, number: int, report: Report, kind: Kind, is_new: bool) -> bool:
        """Whether a failure may have come from a power cut, from moving the folder, or from a deck since mended."""
        holder = read(self.attempts.claim(number)) or {}
        has_rebooted = is_local(holder) and system.has_rebooted(holder)
        if has_rebooted and report["code"] in system.SHUTDOWN_CODES:
            return True
        if has_rebooted and report["code"] == 0 and kind in (Kind.FAULT, Kind.UNREADABLE):
            # Files that had not reached the disk are empty, or are not there.
            made = run_files.made(self.folder)
            return not made or not all(path.stat().st_size for path in made)
        if report.get("was_moved") and kind == Kind.FAULT:
            return True
        return not is_new and self._is_outdated(report)

    def _is_outdated(self, report: Report) -> bool:
        """Whether it is known that it would get other inputs now."""
        task = self.task
        present = Inputs(self.command, self.problem).digest(
            self.setup.program, task.id, self._written(report), task.case
        )
        return report["inputs"] not in (present, "")

    def _written(self, report: Report) -> Params:
        """The variables may have been renamed, freed or fixed since it started."""
        return {name: (report["params"] or {}).get(name, value) for name, value in self.task.params.items()}

    def _launch(self, claim: Path) -> Outcome | None:
        """Start an attempt. Returns a failure if no input can be written."""
        if self.attempts.is_stopped:
            raise Left
        if not self.may_start:
            raise NotStarted
        if not claim.parent.is_dir():
            raise AsktellError(f"{self.folder} is not there: workers need the study on a shared file system")
        self._end_earlier_job()
        with submitting.turn(self.batch, self._waiting) if self.batch else contextlib.nullcontext():
            disk.check_room(claim.parent)
            task, setup = self.task, self.setup
            inputs = Inputs(self.command, self.problem, task.case)
            try:
                filled = inputs.filled(task.id, task.params)
            except SetupFault:
                raise
            except AsktellError as error:
                inputs.check_can_be_filled()
                failure = Failure(Kind.BAD_DESIGN, str(error))
                return task.outcome(Observation(failure=failure), setup.version, "", self._shown_folder)
            digest = inputs.digest(setup.program, task.id, filled.params, task.case)
            if not versions.stated_parts(self.command).items() <= setup.parts.items():
                raise NotStarted("its worker sees other input files than the driver does")

            def prepare() -> dict[str, Any]:
                # What is really written is kept, since the templates may be edited before the result is read.
                claim.with_suffix(".params").write_text(json.dumps(filled.params))
                given = {"setup": setup.version, "inputs": digest, "marker": str(claim)}
                claim.with_suffix(".given").write_text(json.dumps(given))
                return inputs.placed(filled, self.task.id, self.folder)

            if self.batch:
                submitting.submit(self.batch, claim, self.task.id, prepare, self._waiting)
            else:
                local_attempt.launch(claim, prepare, self._waiting)
        return None

    def _end_earlier_job(self) -> None:
        """A load case from before a rerun may still be writing to the folder."""
        claim = last_claim(self.folder)
        if claim and claim.parent != self.attempts.control and not report_of(claim):
            Attempts(claim.parent).ask_to_stop()
            if not (submission := Submission.of(claim)):
                local_attempt.awaited(claim, self._waiting)
            elif cancelling := submission.cancel():
                cancelling.result()

    def _pause(self, duration: float, since: float) -> None:
        end = time.monotonic() + duration - max(time.time() - since, 0)
        while time.monotonic() < end and not self.attempts.is_stopped and self.folder.exists():
            self._waiting.sleep(min(_POLL, duration))


def call_off(attempts: Attempts) -> None:
    """End a trial's simulation, from any process. A batch job is cancelled in the background."""
    attempts.ask_to_stop()
    if submission := Submission.of(attempts.claim(attempts.latest)):
        submission.cancel()
