"""`run`: checks what is asked for, provides the back end and the workers, and hands over to the runner."""

import contextlib
import logging
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

from asktell import AsktellError, Evaluations, Study, Trial
from asktell.core.display import counted, listed
from asktell.errors import whole_number
from asktell.schema import validated
from asktell.study.driving import Driver
from asktell.study.folder import sole_driver

from ..simulator.command import Command
from .backends.cases import Cases
from .backends.choosing import backend_for
from .backends.function import Function
from .backends.screening import Screen
from .batch.dask_pool import dask_executor
from .batch.settings import ClusterSettings
from .loop.following import follow, held_by_others
from .loop.runner import Runner
from .loop.stopping import StopSettings

_log = logging.getLogger("asktell")


def run(
    study: Study,
    evaluate: Function | Cases | Command,
    workers: int = 1,
    executor: Executor | None = None,
    *,
    screen: Screen | None = None,
    max_failures: int = 10,
    on_result: Callable[[Trial], object] | None = None,
    stop: Mapping[str, Any] | None = None,
    cluster: Mapping[str, Any] | None = None,
    once: bool = False,
) -> Evaluations:
    """
    Evaluate the study's pending trials, then new ones until its budget is used.

    It may be killed and called again. Only one run may work on a study at a time. `Study.stop` ends it gently, and
    so does a first Ctrl-C. Trials that another process has asked for are left to that while it is alive.

    Args:
        study: The study to work on.
        evaluate: A `Command`, or a function of a design's params. The function returns its outputs as a map by name,
            or as a list in the order of `Problem.output_names`. An exception or `sys.exit` in it is a failed
            evaluation. `Cases` gives a function several load cases.
        workers: The most simulations at a time. Each load case counts as one.
        executor: Where the evaluations run, such as a process pool or a Dask client's executor; by default, threads.
        screen: A cheap function of a design's params, which is called first. If it returns False or raises, the
            design is rejected: it is not evaluated, costs no budget, and teaches the search.
        max_failures: The run stops after this many failures in a row, or three times as many once an evaluation
            has succeeded.
        on_result: Called with each finished trial, after it has been recorded.
        stop: When to start nothing new although budget is left: `after` a duration, or once so many results in a
            row have `stalled`, as in `{"after": "12h", "stalled": 40}`.
        cluster: Where a `Command` runs, with the keys of a study file's `[cluster]` table, as in
            `{"submit": "slurm", "arguments": ["--time=2:00:00"]}`.
        once: Whether only to record the simulations that have finished, start the next ones, and return without
            waiting for them. It needs a `Command`, and neither an executor nor Dask.

    Returns:
        The study's front.

    Raises:
        RunError: If failures or a fault of the set-up stopped the run, or the set-up has changed and
            `Study.accept` or `Study.outdate` has to say whether the earlier results hold.
    """
    if not isinstance(study, Study):
        raise AsktellError(f"run needs a Study, got {type(study).__name__}; make one with Study.open")
    if screen is not None and not callable(screen):
        raise AsktellError(
            f"screen must be a function, got {type(screen).__name__}; a Command takes a program's itself"
        )
    workers, max_failures = whole_number("workers", workers, 1), whole_number("max_failures", max_failures, 1)
    rules = validated(StopSettings, stop or {}, "stop")
    place = None if cluster is None else validated(ClusterSettings, cluster, "cluster")
    uses_dask = place is not None and not place.submit
    if place and executor:
        raise AsktellError("give either an executor or a cluster")
    if once and (executor or uses_dask):
        raise AsktellError(
            "--once, or once=True, leaves no process behind, so it cannot use Dask or an executor; see [cluster] submit"
        )
    backend, driver = backend_for(evaluate, study, place, once, executor is None and not uses_dask), Driver.of(study)
    n_cases = len(backend.setup(study.problem, driver.setup).cases) or 1
    backend.check()
    workers = min(workers, backend.most_at_once or workers)
    with sole_driver(study.path), contextlib.ExitStack() as stack:
        if place and uses_dask:
            follow(driver, backend)
            if not driver.progress.questioned:
                driver.complete_cases()
            progress = driver.progress
            if n_left := progress.pending + (0 if progress.questioned else progress.left_to_ask):
                most = min(workers, (n_left + progress.shelved) * n_cases)
                executor = stack.enter_context(dask_executor(place, most, study.path))
        Runner(driver, backend, workers, max_failures, on_result, rules, executor, once, screen).until_done()
    if held := sorted(held_by_others(driver)):
        _log.warning(
            "Left to whoever asked for them: %s. Tell their results, or have them simulated here with "
            "'asktell retry FILE ID' or Study.retry(ids).",
            listed([f"trial {id}" for id in held]),
        )
    if (pending := study.progress.pending - len(held)) and not once:
        _log.warning("The run ends with %s still pending, which the next run takes up.", counted(pending, "design"))
    if study.done and not study.exhausted and driver.enqueued:
        _log.warning("The budget has no room for %s; raise it to go on.", counted(driver.enqueued, "enqueued design"))
    driver.mention_left_out()
    return study.front()
