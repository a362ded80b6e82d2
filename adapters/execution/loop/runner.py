"""The loop that keeps workers busy: ask, evaluate, tell."""

import contextlib
import functools
import logging
import math
import sys
import time
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from asktell import AsktellError
from asktell.core.writing import Writing
from asktell.errors import Questioned
from asktell.observations.simulations import Kind, Setup
from asktell.observations.table import Table
from asktell.storage.files import is_held_error, waiting_for
from asktell.study.driving import Driver, Outcome, Task
from asktell.study.folder import is_started

from ...simulator.decks import SetupFault
from ..backends.screening import Screen, Screened
from ..protocol import Backend, Job, NotStarted
from ..system import disk, processes
from .following import follow, held_by_others, why_not_to_run
from .interrupts import Interrupts
from .notice import Notice
from .recording import Recorder
from .stopping import Failures, StopSettings, Wishes

# A job that the executor loses this often probably takes its worker down with it.
MOST_LOSSES = 3
_LOOK_EVERY = 0.25  # seconds between looks at what other processes have done to the study
_SETUP_HOLDS = 0.05  # seconds
_WIND_DOWN_LOOK = 0.02  # seconds
_STOPPED_WITHIN = 5.0  # seconds in which a worker that is alive reports a simulation as ended
_REMIND_EVERY = 600.0  # seconds between mentions of a licence that has not come
_OTHER_SETUP = "another command has found the simulator changed"

_log = logging.getLogger("asktell")


class RunError(AsktellError):
    """A run stopped early. Everything that finished is recorded, and the next run carries on."""


class _Inline(Executor):
    """One function at a time runs on the caller's thread, where Ctrl-C and debuggers reach it."""

    def submit(self, function: Callable, /, *args: Any, **kwargs: Any) -> Future:
        future: Future = Future()
        future.set_result(function(*args, **kwargs))
        return future


@dataclass(eq=False)
class _Queued:
    task: Task
    is_adopted: bool = False  # it is under way, so it is collected whatever else holds the run back
    checked_for: Writing | None = None  # under which its design is known to be new and allowed


@dataclass
class _Flight:
    item: _Queued
    job: Job
    since: float = field(default_factory=time.time)
    is_stopped: bool = False
    remind_at: float = 0.0


class Runner:
    """One run of a study on any back end. The caller is the study's sole driver."""

    def __init__(
        self,
        study: Driver,
        backend: Backend,
        workers: int,
        max_failures: int,
        on_result: Callable | None,
        stop: StopSettings,
        executor: Executor | None,
        once: bool = False,
        screen: Screen | None = None,
    ) -> None:
        self._study, self._backend, self._workers, self._executor = study, backend, workers, executor
        self._setup, self._screen = study.setup, screen
        self._writing: Writing | None = None
        self._followed: Setup | None = None  # the latest set-up that the study was brought in step with
        self._setup_holds_until = 0.0  # one look serves a proposal and the start that follows it at once
        self._once, self._n_let_go = once, 0  # the jobs that go on without this run, each of which takes a worker
        self._failures = Failures(max_failures, is_recalled=once)
        self._recorder = Recorder(study, backend, self._failures, on_result)
        self._wishes, self._notice = Wishes(stop, study), Notice(study.path)
        self._interrupts = Interrupts(watches_programs=not backend.detached)
        self._stop_reason, self._is_paused, self._awaited_file = "", False, ""
        self._is_completing, self._completed_at = False, (0, 0, 0, 0)
        self._lost: Counter[int] = Counter()  # how often the executor has lost each trial's job
        self._flight: dict[Future, _Flight] = {}
        self._asking: Future | None = None
        self._queue: deque[_Queued] = deque()
        self._taken: set[tuple[int, str, str]] = set()

    def _take_up(self, tasks: list[Task], checked_for: Writing | None = None) -> None:
        """An earlier run may have started them. Those come first."""
        tasks = [task for task in tasks if task.key not in self._taken]
        items = [_Queued(task, self._backend.job(task).under_way, checked_for) for task in tasks]
        self._taken.update(task.key for task in tasks)
        self._queue.extendleft(item for item in reversed(items) if item.is_adopted)
        self._queue.extend(item for item in items if not item.is_adopted)

    def _take_up_left_behind(self) -> None:
        """The jobs of earlier runs. Those whose trials were given up meanwhile are ended."""

        def unrecorded(table: Table) -> list[Task]:
            entries = (table.entries[id] for id in sorted(table.entries.keys() & self._backend.with_folders()))
            return [
                Task.of(entry, case)
                for entry in entries
                for case in table.estimator.cases
                if entry.status != "pending" and not any(each.job and each.case == case for each in entry.simulations)
            ]

        for task in self._study.look(unrecorded):
            if (job := self._backend.job(task)).under_way:
                if not self._study.awaits(task):
                    job.stop()
                entry = self._study.verdict(task.id).entry
                self._take_up([] if entry.told or entry.misfit else [task])
        held = held_by_others(self._study)
        self._take_up([task for task in self._study.tasks() if task.id not in held])

    def until_done(self) -> None:
        with contextlib.ExitStack() as stack:
            executor = self._executor
            if executor is None and self._workers == 1 and not self._backend.detached:
                executor = _Inline()
            elif executor is None:
                executor = ThreadPoolExecutor(sys.maxsize)  # the runner limits the jobs, and not those that it adopts
                stack.callback(executor.shutdown, wait=False)
            stack.callback(self._notice.remove)
            stack.callback(self._backend.close)
            whereabouts = stack.enter_context(processes.whereabouts(self._study.path))
            try:
                with self._interrupts.deferred():
                    self._loop(executor, stack.enter_context(ThreadPoolExecutor(1)))
            except BaseException as error:
                if isinstance(error, Exception) and not is_started(self._study.path):
                    raise self._moved(whereabouts()) from None
                self._wind_down(stop=isinstance(error, KeyboardInterrupt))
                if isinstance(error, SetupFault):
                    raise RunError(
                        f"{error}\nThe set-up is at fault, so no design is blamed. Mend it, and run again."
                    ) from None
                raise
        if self._interrupts.has_come:
            raise KeyboardInterrupt
        if self._stop_reason != _OTHER_SETUP:
            with contextlib.suppress(AsktellError, OSError):  # the next command will say so
                follow(self._study, self._backend)
        if self._study.progress.questioned:
            raise RunError(self._study.left_out[0])
        if complaint := self._failures.complaint(self._study.path, not self._n_let_go, self._study.exhausted):
            if self._screen and not self._once:
                self._take_back(self._failures.doubtful_rejections)
            raise RunError(complaint)

    def _take_back(self, ids: list[int]) -> None:
        """A change to a function cannot be seen, so what a faulty screen has rejected would mislead the mended run."""
        for id in self._study.retry(ids):
            self._study.cancel(id)

    def _loop(self, executor: Executor, proposer: Executor) -> None:
        # Proposals are made on their own thread, with their own handle, so they never delay a result.
        asker, errors_with_room = functools.cache(lambda: Driver(self._study.path)), 0
        while True:
            try:
                self._look_around()
                self._start_jobs(executor)
                if self._asking is None and self._n_to_ask():
                    if self._follow_setup():
                        continue
                    self._asking = proposer.submit(_proposed, asker(), self._n_to_ask(), self._writing)
                if not self._await_anything():
                    return
                errors_with_room = 0
            except OSError as error:
                if is_held_error(error):
                    self._await_release(error)
                    continue
                if not disk.is_full_error(error):
                    raise
                errors_with_room += disk.has_room(self._study.path)
                if errors_with_room >= MOST_LOSSES:
                    raise
                self._pause()

    def _n_to_ask(self) -> int:
        free = self._free_workers - len(self._queue)
        if free <= 0 or not self._may_start or self._is_completing or self._study.done:
            return 0
        if self._once and self._flight:  # the proposals are to know every result that this run collects
            return 0
        n = math.ceil(free / (len(self._setup.cases) or 1))
        return min(n, self._study.enqueued) if self._wishes.has_stalled() else n

    @property
    def _may_start(self) -> bool:
        is_held_back = self._stop_reason or self._is_paused or self._failures.are_too_many
        return not is_held_back and not self._interrupts.has_come and not self._study.progress.questioned

    @property
    def _free_workers(self) -> int:
        return self._workers - len(self._flight) - self._n_let_go

    # What happens outside

    def _look_around(self) -> None:
        if self._is_paused and disk.has_room(self._study.path):
            self._is_paused = False
            _log.warning("There is room on the disk again; the run goes on.")
        if not self._is_paused:
            self._recorder.flush()
            if self._followed is None:
                self._follow_setup()
                self._take_up_left_behind()
        if self._interrupts.has_come:
            self._stop_reason = self._stop_reason or "it was interrupted"
        if not self._stop_reason and (reason := self._wishes.reason() or self._other_setup()):
            self._stop_reason = reason
            _log.warning("Starting nothing new, since %s; %d still running or queued.", reason, len(self._flight))
        self._post()
        self._complete_cases()
        for future, flight in self._flight.items():
            self._tend(future, flight, is_wanted=self._study.awaits(flight.job.task))
        busy = {(flight.job.task.id, flight.job.task.case) for flight in self._flight.values()}
        self._take_up([task for task in self._study.tasks() if not task.is_first and (task.id, task.case) not in busy])

    def _other_setup(self) -> str:
        """Another process may have noted a study file that this run has not read."""
        noted = self._study.setup
        if self._followed is None or (noted.version, noted.reading) == (self._setup.version, self._setup.reading):
            return ""
        present = self._backend.setup(self._study.problem, noted)
        is_same = (noted.version, noted.reading) == (present.version, present.reading)
        return "" if is_same else _OTHER_SETUP

    def _complete_cases(self) -> None:
        progress = self._study.progress
        state = (progress.shelved, progress.outdated, progress.withdrawn, progress.changes)
        if self._setup.cases and self._may_start and (self._is_completing or state != self._completed_at):
            self._is_completing, self._completed_at = any(state[:2]) and self._study.complete_cases(), state

    def _tend(self, future: Future, flight: _Flight, is_wanted: bool) -> None:
        job, line = flight.job, flight.job.waits_for
        awaits_a_worker = self._interrupts.has_come and self._backend.detached and not job.under_way
        if not flight.is_stopped and (not is_wanted or awaits_a_worker or (self._stop_reason and job.is_idle)):
            flight.is_stopped = True
            _call_off(future, job)
        elif line and time.monotonic() >= flight.remind_at:
            waited = f" since {time.strftime('%H:%M', time.localtime(flight.since))}" if flight.remind_at else ""
            flight.remind_at = time.monotonic() + _REMIND_EVERY
            _log.warning("Trial %d is waiting for a licence%s: %s", job.task.id, waited, line)

    def _follow_setup(self) -> bool:
        """Whether it has changed."""
        if time.monotonic() < self._setup_holds_until:
            return False
        try:
            self._setup = self._backend.setup(self._study.problem, self._study.setup)
            self._writing = self._backend.check()
        except AsktellError as error:
            raise SetupFault(str(error)) from None
        if self._setup == self._followed:
            self._setup_holds_until = time.monotonic() + _SETUP_HOLDS
            return False
        self._setup = self._followed = follow(self._study, self._backend)
        self._lost.clear()
        self._study.look(lambda table: self._failures.start(table, self._setup))
        suspects = self._study.tasks({each.simulation.trial for each in self._recorder.suspects})
        self._recorder.suspects.clear()
        held = [item.task for item in (*self._queue, *(flight.item for flight in self._flight.values()))]
        self._taken -= {task.key for task in suspects} - {task.key for task in held}
        self._take_up(suspects)
        return True

    def _pause(self) -> None:
        if not self._is_paused:
            _log.warning("The disk that holds %s is full. The run pauses until there is room.", self._study.path)
        self._is_paused = True
        self._post()
        time.sleep(_LOOK_EVERY)

    def _await_release(self, error: OSError) -> None:
        if self._awaited_file != (message := waiting_for(error)):
            self._awaited_file = message
            _log.warning("The run is %s.", message)
        time.sleep(_LOOK_EVERY)

    def _post(self, *starting: _Flight) -> None:
        flights = [] if self._backend.detached else [*self._flight.values(), *starting]
        state = "paused" if self._is_paused else "stopping" if self._stop_reason else "running"
        self._notice.post(state, [(flight.job.task.id, flight.job.task.case, flight.since) for flight in flights])

    # Jobs

    def _start_jobs(self, executor: Executor) -> None:
        while self._queue and (self._queue[0].is_adopted or (self._free_workers > 0 and self._may_start)):
            item, task = self._queue[0], self._queue[0].task
            if not item.is_adopted and self._follow_setup():
                continue
            if not item.is_adopted and self._awaits_first_reading(task):
                return
            is_suspect = any(each.simulation.trial == task.id for each in self._recorder.suspects)
            is_due = not is_suspect and task.key in (each.key for each in self._study.tasks([task.id]))
            if is_due and not item.is_adopted and self._writing and item.checked_for is not self._writing:
                running = (flight.job.task for flight in self._flight.values())
                if cause := why_not_to_run(self._study, self._writing, task, running):
                    self._study.cancel(task.id)
                    _log.warning("Trial %d is cancelled: %s.", task.id, cause)
                    is_due = False
            job = self._backend.job(task, may_start=not item.is_adopted)
            if is_due:
                job.open()
            self._queue.popleft()
            if is_due or item.is_adopted:
                self._post(flight := _Flight(item, job))
                self._flight[executor.submit(job if item.is_adopted else self._screened(job))] = flight
            elif not is_suspect:
                self._taken.discard(task.key)

    def _screened(self, job: Job) -> Job | Screened:
        if self._screen is None:
            return job
        task = job.task
        return Screened(
            job, self._screen, self._setup, self._backend.digest(self._setup, task.id, task.params, task.case)
        )

    def _awaits_first_reading(self, task: Task) -> bool:
        """Running a design again clears its folder, so one goes ahead to show that the outputs can be read now."""
        tasks = [task, *(flight.job.task for flight in self._flight.values() if flight.job.task.id != task.id)]
        failures = [each.before and each.before.is_retried and each.before.observation.failure for each in tasks]
        is_repeat = [bool(failure and failure.kind == Kind.UNREADABLE) for failure in failures]
        return is_repeat[0] and any(is_repeat[1:]) and not self._failures.has_read

    def _await_anything(self) -> bool:
        """False if there is nothing left to wait for."""
        waiting = [*self._flight, *([self._asking] if self._asking else [])]
        if not waiting:
            is_held_up = self._is_paused and bool(self._recorder.waiting or not self._stop_reason)
            time.sleep(_LOOK_EVERY if is_held_up else 0)
            return is_held_up
        finished = wait(waiting, timeout=_LOOK_EVERY, return_when=FIRST_COMPLETED).done
        for future in [future for future in self._flight if future in finished or future.cancelled()]:
            self._collect(future)
        if self._asking in finished:
            asked, self._asking = self._asking, None
            ids, writing = asked.result()
            self._take_up(self._study.tasks(ids), writing)
        return True

    def _collect(self, future: Future) -> None:
        flight, self._setup_holds_until = self._flight[future], 0.0
        job = flight.job
        try:
            outcome = None if flight.is_stopped and future.cancelled() else future.result()
        except BaseException as error:
            if future.done() and (future.cancelled() or future.exception() is error):
                del self._flight[future]
            if not isinstance(error, Exception) or isinstance(error, SetupFault):
                raise
            checked_for = self._writing if flight.item.is_adopted else flight.item.checked_for
            self._queue.appendleft(_Queued(job.task, checked_for=checked_for))
            if isinstance(error, NotStarted) and flight.item.is_adopted:
                return
            if disk.is_full_error(error) and not disk.has_room(self._study.path):
                raise
            # Jobs report their own failures, so this one is the executor's, and no fault of the design.
            self._lost[job.task.id] += 1
            if self._lost[job.task.id] >= MOST_LOSSES or isinstance(error, BrokenExecutor):
                raise RunError(f"trial {job.task.id} could not be run, and stays pending: {error!r}") from error
            return
        if outcome is not None and not self._may_be_cut_short(outcome):
            is_own = self._backend.detached and not flight.item.is_adopted and not flight.is_stopped
            self._recorder.take(outcome, may_be_suspect=is_own)
        elif self._once and not flight.is_stopped:
            self._n_let_go += 1
        del self._flight[future]
        if not self._is_paused:
            self._recorder.flush()

    def _may_be_cut_short(self, outcome: Outcome) -> bool:
        """Ctrl-C also reaches the programs that a function has started. Its design then stays pending."""
        has_failed = outcome.simulation.observation.failure is not None
        is_exposed = self._interrupts.has_come and not self._backend.detached
        return is_exposed and (has_failed or self._interrupts.has_hit_a_program)

    # Ending early

    def _wind_down(self, stop: bool) -> None:
        """
        Record what is still out. A second Ctrl-C ends the simulations first. After any other error they are left
        to finish, since they have been paid for. Batch jobs do so without this run.
        """
        self._recorder.on_result = None
        is_detached = self._backend.detached
        for future, flight in self._flight.items():
            if stop or flight.job.is_idle:
                _call_off(future, flight.job)
            elif is_detached and not flight.job.under_way:
                future.cancel()
        if stop and is_detached:
            for future in wait(self._flight, timeout=_STOPPED_WITHIN).not_done:
                future.cancel()  # it has no worker. The next run finds whatever its folder holds
        elif not self._backend.let_go() and (n_out := sum(not future.done() for future in self._flight)):
            _log.warning("stopping: waiting for %d evaluations to finish", n_out)
        while not all(future.done() for future in self._flight):  # on Windows, Ctrl-C cannot end an endless wait
            time.sleep(_WIND_DOWN_LOOK)
        for future in list(self._flight):
            with contextlib.suppress(Exception):
                self._collect(future)
        with contextlib.suppress(Exception):
            self._recorder.flush()

    def _moved(self, new_place: Path | None) -> RunError:
        """Commands finish in their folders, wherever those are. What a function returns is taken there."""
        is_found = new_place is not None and is_started(new_place)
        if new_place and is_found and not self._backend.detached:
            self._recorder.study = Driver(new_place)
            self._wind_down(stop=False)
        return RunError(
            f"{self._study.path} was moved{f' to {new_place}' if is_found else ' or removed'} during the run. "
            "Simulations that were running carry on, and the next run in the new place collects them"
        )


def _call_off(future: Future, job: Job) -> None:
    """A job that is under way is still collected, since it may have a result."""
    job.stop()
    if not job.under_way:
        future.cancel()


def _proposed(asker: Driver, n: int, writing: Writing | None) -> tuple[list[int], Writing | None]:
    try:
        return [trial.id for trial in asker.ask_as_written(n, writing)], writing
    except Questioned:  # a result from before a change has just come in
        return [], writing
