"""Bringing a study in step with the decks, the solver and the way of reading, as they are now."""

import logging
import os
from collections.abc import Iterable

import numpy as np

from asktell import Study
from asktell.core.display import counted
from asktell.core.writing import Writing
from asktell.observations.simulations import Setup
from asktell.study.driving import Driver, Task

from ..protocol import Backend
from ..system import processes
from .rereading import NOTHING_TO_READ, read_again

_log = logging.getLogger("asktell")


def follow(study: Study, backend: Backend, is_quiet: bool = False) -> Setup:
    """Note the set-up, and read the folders that were last read in another way. It simulates nothing."""
    driver = Driver.of(study)
    setup = backend.setup(driver.problem, driver.setup)
    driver.note_setup(setup, backend.digest, backend.only_frees)
    found = read_again(driver, backend, setup, only_stale=True)
    if found.changed and not is_quiet:
        _log.warning("Read %s from the folders, without simulating.", counted(len(found.changed), "result"))
    causes = [cause for cause in found.unread.values() if cause != NOTHING_TO_READ]
    if causes and not is_quiet:
        _log.warning("The folders of %s could not be read again: %s", counted(len(causes), "trial"), causes[0])
    return setup


def held_by_others(study: Driver) -> set[int]:
    """The pending trials that were handed out, or that another process has asked for which may still be alive."""
    import psutil

    def is_other(holder: str) -> bool:
        host, _, pid = holder.rpartition(" ")
        return host != processes.host() or (int(pid) != os.getpid() and psutil.pid_exists(int(pid)))

    return {id for id, holder in study.holders().items() if is_other(holder)}


def why_not_to_run(study: Driver, writing: Writing, task: Task, running: Iterable[Task]) -> str:
    """For a pending trial that was not proposed for the decks as they are now."""
    problem = writing.problem
    x = writing.written(problem.encode(task.params)[0])
    if x is None or not problem.space.allows(problem.split(x)[0])[0]:
        return "as it would be written, it breaks a bound or a rule"
    if not task.is_first:
        return ""
    history = study.history
    others = np.vstack([history.X[~history.outside], problem.encode(o.params for o in running if o.id != task.id)])
    if problem.noisy_names:  # the very same design is a repeat
        others = others[(others != x).any(axis=1)]
    return "another trial has had the same input" if writing.repeats(x, others) else ""
