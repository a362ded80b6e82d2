"""
One simulation by an external program, through any number of attempts and any number of drivers.

All of its state is in files under the run's folder, so calling a job again, from any process, collects or
adopts what an earlier call started.
"""

import contextlib
import logging
import threading
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

import msgspec

from asktell import AsktellError, Problem
from asktell.observations.simulations import Failure, Kind, Observation, Params, Setup
from asktell.storage.files import HELD_BRIEFLY, is_held_error, waiting_for, when_free
from asktell.study.driving import Outcome, Task

from ...simulator import dakota, placing, run_files, versions
from ...simulator.command import Command, source_of
from ...simulator.decks import SetupFault
from ...simulator.inputs import Inputs
from ...simulator.labels import Labels
from ...simulator.outputs import needs_of
from ...simulator.run_files import CONTROL
from ...simulator.settings import seconds
from ..batch.settings import DEFAULT_POLL, ClusterSettings
from ..protocol import NotStarted
from ..supervising.records import Orders
from ..system import disk, processes
from . import local, submitting
from .acting import Follower
from .attempts import Attempt, Attempts, Given, Submission, is_local, last_attempt
from .cancelling import call_off
from .observing import observe
from .ordering import orders_for
from .retrying import Policy
from .state import SILENCE, Phase, State
from .verdict import Finished, judge
from .waiting import Left, Waiting

HELD_LOOK, _LOOK = 0.5, 0.1  # seconds

_log = logging.getLogger("asktell")


@dataclass(frozen=True)
class CommandJob:
    command: Command
    problem: Problem
    setup: Setup
    task: Task
    folder: Path
    labels: Labels = field(default_factory=Labels)
    policy: Policy = field(default_factory=Policy)  # but for what the command's settings say
    batch: ClusterSettings | None = None
    leaving: threading.Event | None = None
    pool: local.Pool | None = None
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
        return observe(self.attempts).is_under_way

    @property
    def waits_for(self) -> str:
        return self.attempts.waits_for

    @property
    def is_idle(self) -> bool:
        return bool(self.waits_for) or self.attempts.refusal_note.exists()

    @property
    def _waiting(self) -> Waiting:
        return Waiting(self.attempts, self.leaving)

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
        if self.checked and not before and not self.attempts.latest().claim.exists():
            self._take_over(self.checked / self.task.case)

    def result_in(self, folder: Path, labels: Labels) -> Outcome | None:
        """Of a simulation that has run there with the very inputs of this one, if it has given a result."""
        attempt = last_attempt(folder)
        if not attempt or not (report := attempt.report()) or report.end != "exit":
            return None
        given = attempt.given()
        if not given.inputs or given.params != self.task.params or self._is_outdated(given):
            return None
        outcome = replace(self, folder=folder, labels=labels).reread(attempt.claim.parent.name)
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
        attempt, settings = self._finished(job), self.command.settings
        if attempt and settings.dakota:  # its values go by position, so they must have been asked under these names
            needed = set(needs_of(settings, self.problem, self.task.case)[0]) - settings.outputs.keys()
            attempt = attempt if dakota.has_asked_for(needed, self.folder) else None
        return self._judged(attempt) if attempt else None

    def _finished(self, job: str) -> Attempt | None:
        attempt = last_attempt(self.folder)
        return attempt if attempt and attempt.claim.parent.name == job and attempt.report() else None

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
        poll = seconds(self.batch.poll) if self.batch else DEFAULT_POLL
        follower = Follower(self._waiting, self._policy, poll, self._start, self._with_verdict, self.pool)
        while True:
            try:
                return follower.outcome()
            except OSError as error:
                if not is_held_error(error):
                    raise
                if own.is_stopped:
                    raise Left from None
                if not is_mentioned and time.monotonic() > start + HELD_BRIEFLY:
                    is_mentioned = True
                    _log.warning("Trial %d is %s.", self.task.id, waiting_for(error))
                self._waiting.sleep(HELD_LOOK, may_leave=is_mentioned)

    @property
    def _policy(self) -> Policy:
        settings = self.command.settings
        return msgspec.structs.replace(
            self.policy,
            trial=self.task.id,
            retries=settings.retries,
            retry_wait=seconds(settings.retry_wait),
            licence_wait=seconds(settings.no_licence.wait),
            timeout=settings.seconds_allowed(self.task.level),
            always_adopts=self.leaving is not None,
            request=submitting.request_of(self.batch) if self.batch else None,
        )

    # Judging

    def _with_verdict(self, attempt: Attempt, state: State) -> tuple[Outcome, State]:
        outcome = self._judged(attempt)
        if not (failure := outcome.simulation.observation.failure):
            return outcome, state
        return outcome, msgspec.structs.replace(
            state,
            now=time.time(),
            failure=failure,
            is_outdated=self._is_outdated(attempt.given()),
            is_hit_by_reboot=_is_hit(attempt, failure),
        )

    def _judged(self, attempt: Attempt) -> Outcome:
        settings, task, given = self.command.settings, self.task, attempt.given()
        report = attempt.report(may_end_early=not settings.dakota and len(settings.steps) > 1)
        if report is None:
            raise FileNotFoundError(f"the report of {attempt.claim} is gone")
        params, holder = self._written(given), attempt.holder()
        run = Finished(self.command, self.problem, params, task.case, self.folder, self.labels, report, self._look)
        observation = judge(run)
        observation.sources, observation.reading = self.setup.sources, self.setup.reading
        observation.notes = {"started": report.started, "finished": report.finished, "attempts": attempt.number}
        if isinstance(holder, Submission):
            observation.notes |= {"job": report.job, "host": report.host}
        else:
            observation.notes["host"] = (holder or {}).get("host")
        if report.end == "early":
            observation.notes["stopped_early"] = True
        simulation = task.outcome(observation, given.setup, given.inputs, self._shown_folder).simulation
        simulation.job = attempt.claim.parent.name
        return Outcome(simulation, params)

    def _look(self) -> None:
        """While a function of the user's reads. The simulation is collected by a later run."""
        if self.attempts.is_stopped:
            raise Left

    def _is_outdated(self, given: Given) -> bool:
        """Whether it is known that it would get other inputs now."""
        inputs = Inputs(self.command, self.problem)
        present = inputs.digest(self.setup.program, self.task.id, self._written(given), self.task.case)
        return given.inputs not in (present, "")

    def _written(self, given: Given) -> Params:
        """The variables may have been renamed, freed or fixed since it started."""
        return {name: (given.params or {}).get(name, value) for name, value in self.task.params.items()}

    # Starting

    def _start(self, attempt: Attempt) -> local.LocalSupervisor | Outcome | None:
        if self.attempts.is_stopped:
            raise Left
        if not self.may_start:
            raise NotStarted
        if not self.attempts.control.is_dir():
            raise AsktellError(f"{self.folder} is not there: workers need the study on a shared file system")
        self._end_earlier_job()
        with submitting.turn(self.batch, self._waiting) if self.batch else contextlib.nullcontext():
            disk.check_room(self.attempts.control)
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

            def prepare() -> Orders:
                attempt.note_given(Given(filled.params, setup.version, digest, marker=str(attempt.claim)))
                call = inputs.placed(filled, task.id, self.folder)
                return orders_for(call, self.command.settings, self.problem, filled.params, task.case, self.labels)

            if not self.batch:
                return local.launch(attempt, prepare, self.pool)
            submitting.submit(self.batch, attempt, task.id, prepare, self._waiting)
        return None

    def _end_earlier_job(self) -> None:
        """A load case from before a rerun may still be writing to the folder."""
        attempt = last_attempt(self.folder)
        if not attempt or attempt.claim.parent == self.attempts.control or attempt.report():
            return
        earlier = Attempts(attempt.claim.parent)
        if cancelling := call_off(earlier):
            cancelling.result()
        while (state := observe(earlier)).phase is Phase.RUNNING and not state.job:
            if not state.is_seen_alive and state.silent_for > SILENCE:
                return
            self._waiting.sleep(_LOOK)


def _is_hit(attempt: Attempt, failure: Failure) -> bool:
    """Whether a failure may have come from a shutdown or a power cut."""
    holder, report = attempt.holder(), attempt.report()
    if not (report and isinstance(holder, dict) and is_local(holder) and processes.has_rebooted(holder)):
        return False
    if report.code == 0 and failure.kind in (Kind.FAULT, Kind.UNREADABLE):
        made = run_files.made(attempt.folder)  # files that had not reached the disk are empty, or are not there
        return not made or not all(path.stat().st_size for path in made)
    return report.code in processes.SHUTDOWN_CODES
