"""The loop that keeps workers busy: ask, evaluate, tell."""

import contextlib
import logging
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any

from asktell import AsktellError, Evaluations, Result, Study, Trial
from asktell.errors import Conflict, whole_number
from asktell.study.folder import sole_driver
from asktell.study.trials import output_row, plain_outputs

from ..simulator.command import Command
from .backends import backend_for
from .function_job import Function
from .protocol import Backend, Job, Outcome

# Once something has succeeded the set-up is sound, and a search may well stray into a region that fails for a while.
PATIENCE_AFTER_SUCCESS = 3
# A job that the executor loses this often probably takes its worker down with it.
MOST_LOSSES = 3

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
) -> Evaluations:
    """
    Evaluate the study's pending trials, then new ones until its budget is used.

    It may be killed and called again. Only one run may work on a study at a time.

    Args:
        study: The study to work on.
        evaluate: A function from a design's params to its outputs, both maps by name, or a `Command`. An exception
            in the function is a failed evaluation.
        workers: The most evaluations at a time.
        executor: Where the evaluations run, such as a process pool or a Dask client's executor; by default, threads.
        max_failures: The run stops after this many failures in a row, or three times as many once an evaluation
            has succeeded.
        on_result: Called with each finished trial, after it has been recorded.

    Returns:
        The study's front.

    Raises:
        RunError: If the run stopped early.
    """
    if not isinstance(study, Study):
        raise AsktellError(f"run needs a Study, got {type(study).__name__}; make one with Study.open")
    workers, max_failures = whole_number("workers", workers, 1), whole_number("max_failures", max_failures, 1)
    backend = backend_for(evaluate, study)
    backend.check(local=executor is None)
    workers = min(workers, backend.most_at_once or workers)
    with sole_driver(study.path):
        Runner(study, backend, workers, max_failures, on_result).until_done(executor)
    return study.front()


class _Inline(Executor):
    """One function at a time runs on the caller's thread, where Ctrl-C and debuggers reach it."""

    def submit(self, function: Callable, /, *args: Any, **kwargs: Any) -> Future:
        future: Future = Future()
        future.set_result(function(*args, **kwargs))
        return future


class Runner:
    """One run of a study on any back end. The caller is the study's sole driver."""

    def __init__(
        self, study: Study, backend: Backend, workers: int, max_failures: int, on_result: Callable | None
    ) -> None:
        self._study, self._backend, self._workers, self._on_result = study, backend, workers, on_result
        self._max_failures, self._problem = max_failures, study.problem
        self._any_success = study.progress.done > 0
        self._failures: list[Trial] = []  # since the last success
        self._lost: dict[int, int] = {}  # how often the executor has lost each trial's job
        self._flight: dict[Future, Job] = {}
        adopted: list[Job] = []
        unstarted: list[Job] = []
        for job in map(backend.job, study.pending_trials):
            (adopted if job.under_way else unstarted).append(job)
        self._queue, self._adopted = deque(adopted + unstarted), len(adopted)

    def until_done(self, executor: Executor | None) -> None:
        with contextlib.ExitStack() as stack:
            if executor is None and self._workers == 1 and not self._backend.detached:
                executor = _Inline()
            elif executor is None:
                executor = ThreadPoolExecutor(max(self._workers, self._adopted))
                stack.callback(executor.shutdown, wait=False)
            try:
                self._loop(executor, stack.enter_context(ThreadPoolExecutor(1)))
            except BaseException as error:
                self._wind_down(stop=isinstance(error, KeyboardInterrupt))
                raise
        if self._hopeless or (self._failures and not self._any_success):
            last = self._failures[-1]
            details = [
                f"{len(self._failures)} evaluations in a row failed. The last was trial {last.id}: {last.reason}"
            ]
            if last.info.get("errors", "").strip():
                details.append(f"The end of its output:\n{last.info['errors'].rstrip()}")
            if "folder" in last.info:
                details.append(f"Its folder: {self._study.path / last.info['folder']}")
            details.append("Once the cause is mended, 'asktell retry' or Study.retry() runs the failed designs again.")
            raise RunError("\n".join(details))

    @property
    def _hopeless(self) -> bool:
        return len(self._failures) >= self._max_failures * (PATIENCE_AFTER_SUCCESS if self._any_success else 1)

    def _loop(self, executor: Executor, proposer: Executor) -> None:
        # Proposals are made on their own thread, with their own handle, so they never delay a result.
        asker = Study(self._study.path)
        asking: Future | None = None
        while True:
            while self._queue and (self._adopted > 0 or (len(self._flight) < self._workers and not self._hopeless)):
                self._adopted -= 1
                job = self._queue.popleft()
                job.open()
                self._flight[executor.submit(job)] = job
            free = self._workers - len(self._flight) - len(self._queue)
            if asking is None and free > 0 and not self._hopeless and not self._study.done:
                asking = proposer.submit(asker.ask, free)
            waiting = [*self._flight, *([asking] if asking else [])]
            if not waiting:
                return
            finished = wait(waiting, timeout=1, return_when=FIRST_COMPLETED).done
            for future in [future for future in self._flight if future in finished]:
                self._collect(future)
            if asking in finished:
                self._queue.extend(map(self._backend.job, asking.result()))
                asking = None

    def _collect(self, future: Future) -> None:
        job = self._flight[future]
        try:
            outcome = future.result()
        except BaseException as error:
            if future.done() and (future.cancelled() or future.exception() is error):
                del self._flight[future]
            if not isinstance(error, Exception):
                raise
            # Jobs report their own failures, so this one is the executor's, and no fault of the design.
            self._lost[job.trial.id] = self._lost.get(job.trial.id, 0) + 1
            if self._lost[job.trial.id] >= MOST_LOSSES or isinstance(error, BrokenExecutor):
                raise RunError(f"trial {job.trial.id} could not be run, and stays pending: {error!r}") from error
            self._queue.appendleft(job)
            return
        trial = None if outcome is None else self._record(job, outcome)
        del self._flight[future]
        if trial and self._on_result:
            self._on_result(trial)

    def _record(self, job: Job, outcome: Outcome) -> Trial:
        failure, outputs = outcome.failure, {}
        try:
            outputs = plain_outputs(outcome.outputs)
            failure = failure or output_row(self._problem, outputs)[1]
        except AsktellError as error:
            failure = failure or str(error)
        try:
            self._study.record([Result(job.trial.id, outputs, outcome.params, failure, job.trial.info | outcome.info)])
        except Conflict as error:
            _log.warning("%s; the earlier result stands", error)
        job.close(failed=failure is not None)
        status, params = "done" if failure is None else "failed", outcome.params or job.trial.params
        trial = replace(
            job.trial, params=params, outputs=outputs, status=status, reason=failure or "", info=outcome.info
        )
        self._any_success |= failure is None
        self._failures = [] if failure is None else [*self._failures, trial]
        return trial

    def _wind_down(self, stop: bool) -> None:
        """
        Record what is still out. Ctrl-C ends the simulations first. After any other error they are left to
        finish, since they have been paid for.
        """
        self._on_result = None
        if self._flight and not (stop and self._backend.detached):
            _log.warning("stopping: waiting for %d evaluations to finish", len(self._flight))
        for future, job in self._flight.items():
            if stop:
                job.stop()
                if not job.under_way:
                    future.cancel()
        for future in list(self._flight):
            with contextlib.suppress(Exception):
                self._collect(future)
