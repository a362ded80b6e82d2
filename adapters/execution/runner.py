"""The loop that keeps workers busy: ask, evaluate, tell."""

import contextlib
import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from asktell import AsktellError, Evaluations, Study, Trial
from asktell.core.evaluations import counted
from asktell.errors import whole_number
from asktell.schema import validated
from asktell.study.driving import Driver
from asktell.study.folder import is_started, sole_driver
from asktell.study.trials import UNREADABLE

from ..simulator.command import Command
from ..simulator.decks import SetupFault
from . import disk, system
from .backends import backend_for
from .following import announce, first_look, why_not_to_run
from .function_job import Function
from .monitoring import Notice
from .protocol import Backend, Job, Setup
from .recording import Recorder
from .stopping import StopSettings, Wishes

# A job that the executor loses this often probably takes its worker down with it.
MOST_LOSSES = 3
_LOOK_EVERY = 0.25  # seconds between looks at what other processes have done to the study
_REMIND_EVERY = 600.0  # seconds between mentions of a licence that has not come

_log = logging.getLogger("asktell")


class RunError(AsktellError):
    """A run stopped early. Everything that finished is recorded, and the next run carries on."""


def run(
    study: Study,
    evaluate: Function | Command,
    workers: int = 1,
    executor: Executor | None = None,
    *,
    max_failures: int = 10,
    on_result: Callable[[Trial], object] | None = None,
    stop: Mapping[str, Any] | None = None,
) -> Evaluations:
    """
    Evaluate the study's pending trials, then new ones until its budget is used.

    It may be killed and called again. Only one run may work on a study at a time, and `Study.stop` ends it gently.

    Args:
        study: The study to work on.
        evaluate: A `Command`, or a function of a design's params. The function returns its outputs as a map by name,
            or as a list in the order of `Problem.output_names`. An exception or `sys.exit` in it is a failed
            evaluation.
        workers: The most evaluations at a time.
        executor: Where the evaluations run, such as a process pool or a Dask client's executor; by default, threads.
        max_failures: The run stops after this many failures in a row, or three times as many once an evaluation
            has succeeded.
        on_result: Called with each finished trial, after it has been recorded.
        stop: When to start nothing new although budget is left: `after` a duration, or once so many results in a
            row have `stalled`, as in `{"after": "12h", "stalled": 40}`.

    Returns:
        The study's front.

    Raises:
        RunError: If failures or a fault of the set-up stopped the run.
    """
    if not isinstance(study, Study):
        raise AsktellError(f"run needs a Study, got {type(study).__name__}; make one with Study.open")
    workers, max_failures = whole_number("workers", workers, 1), whole_number("max_failures", max_failures, 1)
    rules = validated(StopSettings, stop or {}, "stop")
    backend = backend_for(evaluate, study)
    backend.setup(study.problem, local=executor is None)
    workers = min(workers, backend.most_at_once or workers)
    with sole_driver(study.path):
        Runner(Driver(study.path), backend, workers, max_failures, on_result, rules, executor).until_done()
    if pending := study.progress.pending:
        _log.warning("The run ends with %s still pending, which the next run takes up.", counted(pending, "design"))
    return study.front()


class _Inline(Executor):
    """One function at a time runs on the caller's thread, where Ctrl-C and debuggers reach it."""

    def submit(self, function: Callable, /, *args: Any, **kwargs: Any) -> Future:
        future: Future = Future()
        future.set_result(function(*args, **kwargs))
        return future


@dataclass
class _Queued:
    job: Job
    is_adopted: bool = False  # it is under way, so it is collected whatever else holds the run back
    proposed_for: Setup | None = None


@dataclass
class _Flight:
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
    ) -> None:
        self._study, self._backend, self._workers, self._executor = study, backend, workers, executor
        self._setup = backend.setup(study.problem, local=executor is None)
        self._noted: Setup | None = None  # the latest set-up that the journal knows of
        self._failures = first_look(study, backend, self._setup, max_failures)
        self._recorder = Recorder(study, self._failures, on_result)
        self._recorder.version = self._setup.version
        self._wishes, self._notice = Wishes(stop, study), Notice(study.path)
        self._stop_reason, self._is_paused = "", False
        self._lost: Counter[int] = Counter()  # how often the executor has lost each trial's job
        self._flight: dict[Future, _Flight] = {}
        self._asking: Future | None = None
        self._queue = deque(self._left_behind())
        self._taken = {_attempt(item.job.trial) for item in self._queue}

    def _left_behind(self) -> list[_Queued]:
        """The jobs of earlier runs. Those whose trials were settled meanwhile are ended."""
        items = [_Queued(job, job.under_way) for job in map(self._backend.job, self._study.pending_trials)]
        for trial in self._study.trials if self._backend.detached else ():
            if trial.status != "pending" and "folder" not in trial.info and (job := self._backend.job(trial)).under_way:
                job.stop()
                items += [_Queued(job, is_adopted=True)] if trial.status == "cancelled" else []
        return sorted(items, key=lambda item: not item.is_adopted)

    def until_done(self) -> None:
        with contextlib.ExitStack() as stack:
            executor = self._executor
            if executor is None and self._workers == 1 and not self._backend.detached:
                executor = _Inline()
            elif executor is None:
                executor = ThreadPoolExecutor(self._workers + sum(item.is_adopted for item in self._queue))
                stack.callback(executor.shutdown, wait=False)
            stack.callback(self._notice.remove)
            whereabouts = stack.enter_context(system.whereabouts(self._study.path))
            try:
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
        if complaint := self._failures.complaint(self._study.path):
            raise RunError(complaint)

    def _loop(self, executor: Executor, proposer: Executor) -> None:
        # Proposals are made on their own thread, with their own handle, so they never delay a result.
        asker, errors_with_room = Driver(self._study.path), 0
        while True:
            try:
                self._look_around()
                self._start_jobs(executor)
                if self._asking is None and (n := self._n_to_ask()):
                    self._follow_setup()
                    self._asking = proposer.submit(_proposed, asker, n, self._setup)
                if not self._await_anything():
                    return
                errors_with_room = 0
            except OSError as error:
                if not disk.is_full_error(error):
                    raise
                errors_with_room += disk.has_room(self._study.path)
                if errors_with_room >= MOST_LOSSES:
                    raise
                self._pause()

    def _n_to_ask(self) -> int:
        free = self._free_workers - len(self._queue)
        if free <= 0 or not self._may_start or self._study.done:
            return 0
        return min(free, self._study.enqueued) if self._wishes.has_stalled() else free

    @property
    def _may_start(self) -> bool:
        return not (self._stop_reason or self._is_paused or self._failures.are_too_many)

    @property
    def _free_workers(self) -> int:
        return self._workers - len(self._flight)

    # What happens outside

    def _look_around(self) -> None:
        if self._is_paused and disk.has_room(self._study.path):
            self._is_paused = False
            _log.warning("There is room on the disk again; the run goes on.")
        if not self._is_paused:
            self._recorder.flush()
            if self._noted is None:
                self._follow_setup()
        if not self._stop_reason and (reason := self._wishes.reason()):
            self._stop_reason = reason
            _log.warning("Starting nothing new, since %s; %d still running.", reason, len(self._flight))
        self._post()

        pending = {_attempt(trial): trial for trial in self._study.pending_trials}
        for future, flight in self._flight.items():
            self._tend(future, flight, is_wanted=_attempt(flight.job.trial) in pending)
        busy = {flight.job.trial.id for flight in self._flight.values()}
        for attempt, trial in pending.items():
            if "retries" in trial.info and attempt not in self._taken and trial.id not in busy:
                self._taken.add(attempt)
                self._queue.append(_Queued(self._backend.job(trial)))

    def _tend(self, future: Future, flight: _Flight, is_wanted: bool) -> None:
        job, line = flight.job, flight.job.waits_for
        if not flight.is_stopped and (not is_wanted or (line and self._stop_reason)):
            flight.is_stopped = True
            _call_off(future, job)
        elif line and time.monotonic() >= flight.remind_at:
            waited = f" since {time.strftime('%H:%M', time.localtime(flight.since))}" if flight.remind_at else ""
            flight.remind_at = time.monotonic() + _REMIND_EVERY
            _log.warning("Trial %d is waiting for a licence%s: %s", job.trial.id, waited, line)

    def _follow_setup(self) -> None:
        try:
            self._setup = self._backend.setup(self._study.problem, local=self._executor is None)
        except AsktellError as error:
            raise SetupFault(str(error)) from None
        if self._setup is not self._noted:
            self._recorder.version = self._setup.version
            if self._setup.parts and announce(self._study.note_setup(self._setup.parts), self._setup):
                self._failures.note_change(self._study.trials)
                self._queue.extendleft(map(_Queued, self._recorder.release_suspects()))
            self._noted = self._setup

    def _pause(self) -> None:
        if not self._is_paused:
            _log.warning("The disk that holds %s is full. The run pauses until there is room.", self._study.path)
        self._is_paused = True
        self._post()
        time.sleep(_LOOK_EVERY)

    def _post(self, *starting: _Flight) -> None:
        flights = [] if self._backend.detached else [*self._flight.values(), *starting]
        state = "paused" if self._is_paused else "stopping" if self._stop_reason else "running"
        self._notice.post(state, {flight.job.trial.id: flight.since for flight in flights})

    # Jobs

    def _start_jobs(self, executor: Executor) -> None:
        while self._queue and (self._queue[0].is_adopted or (self._free_workers > 0 and self._may_start)):
            if not self._queue[0].is_adopted:
                self._follow_setup()
                if self._awaits_first_reading():
                    return
            item = self._queue[0]
            is_pending = _attempt(trial := self._study.trial(item.job.trial.id)) == _attempt(item.job.trial)
            is_pending = is_pending and trial.status == "pending"
            if is_pending and not item.is_adopted and item.proposed_for is not self._setup:
                running = (flight.job.trial for flight in self._flight.values())
                if cause := why_not_to_run(self._study, self._setup, trial, running):
                    self._study.cancel(trial.id)
                    _log.warning("Trial %d is cancelled: %s.", trial.id, cause)
                    is_pending = False
            if is_pending:
                item.job.open()
            self._queue.popleft()
            if is_pending or item.is_adopted:
                flight = _Flight(item.job)
                self._post(flight)
                self._flight[executor.submit(item.job)] = flight

    def _awaits_first_reading(self) -> bool:
        """Running a design again clears its folder, so one goes ahead to show that the outputs can be read now."""
        trials = [self._queue[0].job.trial, *(flight.job.trial for flight in self._flight.values())]
        is_repeat = [trial.info.get("after") == UNREADABLE for trial in trials]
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
            trials, setup = asked.result()
            self._queue.extend(_Queued(self._backend.job(trial), proposed_for=setup) for trial in trials)
        return True

    def _collect(self, future: Future) -> None:
        flight = self._flight[future]
        job = flight.job
        try:
            outcome = None if flight.is_stopped and future.cancelled() else future.result()
        except BaseException as error:
            if future.done() and (future.cancelled() or future.exception() is error):
                del self._flight[future]
            if not isinstance(error, Exception) or isinstance(error, SetupFault):
                raise
            self._queue.appendleft(_Queued(job))
            if disk.is_full_error(error) and not disk.has_room(self._study.path):
                raise
            # Jobs report their own failures, so this one is the executor's, and no fault of the design.
            self._lost[job.trial.id] += 1
            if self._lost[job.trial.id] >= MOST_LOSSES or isinstance(error, BrokenExecutor):
                raise RunError(f"trial {job.trial.id} could not be run, and stays pending: {error!r}") from error
            return
        if outcome is not None:
            self._recorder.take(job, outcome)
        del self._flight[future]
        if not self._is_paused:
            self._recorder.flush()

    # Ending early

    def _wind_down(self, stop: bool) -> None:
        """
        Record what is still out. Ctrl-C ends the simulations first. After any other error they are left to
        finish, since they have been paid for.
        """
        self._recorder.on_result = None
        if self._flight and not (stop and self._backend.detached):
            _log.warning("stopping: waiting for %d evaluations to finish", len(self._flight))
        for future, flight in self._flight.items():
            if stop or flight.job.waits_for:
                _call_off(future, flight.job)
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


def _proposed(asker: Driver, n: int, setup: Setup) -> tuple[list[Trial], Setup]:
    return asker.ask_as_written(n, setup.writing), setup


def _attempt(trial: Trial) -> tuple[int, int]:
    """It differs once a trial has been made pending again."""
    return trial.id, trial.info.get("retries", 0)
