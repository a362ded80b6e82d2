"""
What the runner needs from a way of running jobs. It knows nothing else about any of them.

For each task, the runner makes a job, calls `open`, has an executor call the job, and records the outcome. Once the
trial has finished, it calls `tidy`. A new back end implements the two protocols here, and gets a line in
`backends/choosing.py`.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol

from asktell import Problem
from asktell.core.writing import Writing
from asktell.observations.estimating import Verdict
from asktell.observations.simulations import Entry, Params, Setup, Simulation
from asktell.study.driving import Outcome, Task


class NotStarted(Exception):
    """A job needs another attempt, and the runner has to say whether that may start."""


@dataclass(frozen=True)
class Activity:
    """
    What one trial's evaluation is doing.

    Attributes:
        id: The trial's id.
        state: `"queued"` in a batch queue, `"running"`, `"waiting"` for a licence, or `"finished"` and still to be
            collected.
        since: When that began, in seconds since 1970.
        detail: Where it runs, its batch job and the queue's reason for holding that, or the solver's line about its
            licence.
        case: The load case, if there are any.
    """

    id: int
    state: str
    since: float
    detail: str = ""
    case: str = ""


class Job(Protocol):
    """One simulation. An executor may pickle it and call the copy on another machine."""

    @property
    def task(self) -> Task: ...

    @property
    def under_way(self) -> bool:
        """Whether it is running outside this process, or has finished there. Calling it then only collects it."""

    @property
    def waits_for(self) -> str:
        """The solver's own line, while it waits for a licence."""

    @property
    def is_idle(self) -> bool:
        """Whether it waits for a licence or for room in a queue, so that stopping it wastes nothing."""

    def open(self) -> None:
        """Get ready to be called."""

    def __call__(self) -> Outcome | None:
        """
        Evaluate, and wait for the end. None means that it was stopped or let go first, and its trial stays pending.

        A failure of the design is part of the outcome. An exception means that the job could not be run.
        """

    def stop(self) -> None:
        """Ask a call that is under way to end soon, if the back end can do that."""


class Backend(Protocol):
    """A way to evaluate the trials of one study."""

    @property
    def most_at_once(self) -> int | None:
        """A limit on the jobs at a time that holds whatever the number of workers, such as of licences."""

    @property
    def detached(self) -> bool:
        """Whether the work happens in other processes: ones that `Job.stop` ends, and that outlive the runner."""

    def setup(self, problem: Problem, earlier: Setup) -> Setup:
        """As it is now. The other methods go by the latest."""

    def check(self) -> Writing | None:
        """Raise for what is wrong whatever the design. It returns the same object for as long as nothing changes."""

    def digest(self, setup: Setup, id: int, params: Params, case: str) -> str:
        """Of the inputs that a simulation would get."""

    def only_frees(self, changed: Sequence[str], entry: Entry, simulation: Simulation) -> bool:
        """Whether the changed parts may do no more than pass on a new variable, going by one earlier simulation."""

    def with_folders(self) -> Collection[int]:
        """The trials that may have a job under way, or files to read."""

    def reread(self, simulation: Simulation, params: Params) -> Outcome | None:
        """What it comes to now, if it has left anything to read."""

    def job(self, task: Task, may_start: bool = True) -> Job:
        """An earlier runner may have started it. Unless it `may_start`, a call can only collect it."""

    def close(self) -> None:
        """Release whatever it has kept for further jobs."""

    def let_go(self) -> bool:
        """Have calls return from now on without waiting for their jobs, which go on. False if it does not do that."""

    def tidy(self, verdict: Verdict) -> None:
        """Remove the files of a finished trial that are not to be kept."""
