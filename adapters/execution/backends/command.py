"""The back end for an external program."""

import contextlib
import functools
import logging
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from asktell import Problem
from asktell.core.writing import Writing
from asktell.observations.estimating import Verdict
from asktell.observations.simulations import Entry, Kind, Params, Setup, Simulation
from asktell.storage.files import when_free
from asktell.study.driving import Outcome, Task

from ...simulator import freeing, placing, versions
from ...simulator.command import Command
from ...simulator.inputs import Inputs
from ...simulator.labels import Labels
from ...simulator.run_files import checked_folder, previous_folder, run_folder
from ...simulator.settings import check_levels
from ..batch.settings import ClusterSettings
from ..jobs import submitting
from ..jobs.command_job import HELD_LOOK, CommandJob
from ..jobs.local import Pool
from ..jobs.retrying import Policy

_log = logging.getLogger("asktell")


@dataclass
class CommandBackend:
    """Runs a command for each task under a supervisor: in a batch job, or on the machine where the job is called."""

    command: Command
    study_folder: Path
    cluster: ClusterSettings | None = None  # with `submit`, each attempt is a batch job
    once: bool = False  # whether calls only collect and start, and never wait
    wall_time: float | None = None  # in seconds, if jobs are called on workers that a queue ends; 0 if it is not known
    is_local: bool = False  # whether jobs are called on this machine
    labels: Labels | None = None  # in place of the study's
    detached = True
    _leaving: threading.Event = field(default_factory=threading.Event)
    _began: float = field(default_factory=time.time)
    _warned: set[str] = field(default_factory=set)
    _problem: Problem | None = None
    _setup: Setup = field(default_factory=Setup)

    @property
    def most_at_once(self) -> int | None:
        return self.command.settings.licences

    @property
    def _batch(self) -> ClusterSettings | None:
        return self.cluster if self.cluster and self.cluster.submit else None

    def setup(self, problem: Problem, earlier: Setup) -> Setup:
        setup = versions.setup_of(self.command, problem, earlier, self.cluster.prologue if self.cluster else ())
        if (setup, problem) != (self._setup, self._problem):
            self._inputs = Inputs(self.command, problem)
            self._setup, self._problem = setup, problem
            self._checked = functools.cache(self._check)
        return self._setup

    def check(self) -> Writing | None:
        return self._checked()

    def _check(self) -> Writing | None:
        problem = self._inputs.problem
        warnings = self._inputs.check(self.is_local and not self._batch)
        if self._batch:
            check_levels("arguments", self._batch.arguments, problem)
            for level in problem.fidelities or [""]:
                warnings += submitting.argument_warnings(
                    self._batch.at_level(level), self.command.settings.timeout_at(level)
                )
        for warning in (warning for warning in warnings if warning not in self._warned):
            self._warned.add(warning)
            _log.warning("%s", warning)
        return self._inputs.writing

    def digest(self, setup: Setup, id: int, params: Params, case: str) -> str:
        return self._inputs.digest(setup.program, id, params, case)

    def only_frees(self, changed: Sequence[str], entry: Entry, simulation: Simulation) -> bool:
        inputs = Inputs(
            self.command, self._inputs.problem, simulation.case if simulation.case in self._setup.cases else ""
        )
        return freeing.only_frees(self.command, inputs, changed, entry, simulation, self.study_folder)

    def with_folders(self) -> set[int]:
        runs = run_folder(self.study_folder, 0).parent
        return {int(path.name) for path in (runs.iterdir() if runs.is_dir() else ()) if path.name.isdecimal()}

    def reread(self, simulation: Simulation, params: Params) -> Outcome | None:
        task, labels = Task(simulation.trial, params, simulation.case), self.labels or Labels(self.study_folder)
        job = CommandJob(
            self.command, self._inputs.problem, self._setup, task, self.study_folder / simulation.folder, labels
        )
        return job.reread(simulation.job)

    def job(self, task: Task, may_start: bool = True) -> CommandJob:
        if self.once:
            self._leaving.set()
        return CommandJob(
            self.command,
            self._inputs.problem,
            self._setup,
            task,
            run_folder(self.study_folder, task.id, task.case),
            Labels(self.study_folder),
            batch=self._batch and self._batch.at_level(task.level),
            leaving=self._leaving if self._batch or self.once else None,  # an event cannot be sent to a worker
            policy=Policy(worker_wall_time=self.wall_time, run_began=self._began),
            pool=self._pool,
            may_start=may_start,
            checked=checked_folder(self.study_folder),
        )

    @functools.cached_property
    def _pool(self) -> Pool | None:
        return Pool(self.study_folder) if self.is_local and not self._batch and not self.once else None

    def close(self) -> None:
        if self._pool:
            self._pool.close()

    def let_go(self) -> bool:
        """A batch job may sit in its queue for days, whereas one that is running here will soon end."""
        self._leaving.set()
        return self._batch is not None or self.once

    def tidy(self, verdict: Verdict) -> None:
        """After a failure, what could not be read stays, and so do the cases, of which some may still be running."""
        keep, folder = self.command.settings.keep, run_folder(self.study_folder, verdict.entry.id)
        if failure := verdict.failure:
            is_needed = failure.kind in (Kind.UNREADABLE, Kind.UNFINISHED) or "" not in verdict.simulations
            unwanted = [folder] if keep == "never" and not is_needed else []
        else:
            by_function = {name for name, output in self.command.settings.outputs.items() if output.python}
            is_unread = bool(by_function.difference(*verdict.by_case.values()))  # although the search can do without
            unwanted = [previous_folder(folder), *([] if keep == "always" or is_unread else [folder])]
        for path in unwanted:
            with contextlib.suppress(OSError):
                when_free(functools.partial(placing.remove, path), patience=HELD_LOOK)
