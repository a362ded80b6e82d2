"""
What the runner needs from a way of running jobs. It knows nothing else about any of them.

For each trial the runner makes a job, calls `open`, has an executor call the job, records the outcome in the study,
and calls `close`. A new back end implements the two protocols here, and gets a line in `backends.py`.
"""

from dataclasses import dataclass, field
from typing import Any, Protocol

from asktell import Trial
from asktell.definition.variables import Value


@dataclass
class Outcome:
    """What one evaluation came to. `params` are the values that were really used, if writing them rounded any."""

    outputs: dict[str, Any] = field(default_factory=dict)
    failure: str | None = None
    params: dict[str, Value] | None = None
    info: dict[str, Any] = field(default_factory=dict)


class Job(Protocol):
    """One trial's evaluation. An executor may pickle it and call the copy on another machine."""

    @property
    def trial(self) -> Trial: ...

    @property
    def under_way(self) -> bool:
        """Whether it is running outside this process, or has finished there. Calling it then only collects it."""

    def open(self) -> None:
        """Get ready to be called."""

    def __call__(self) -> Outcome | None:
        """
        Evaluate, and wait for the end. None means that the job was stopped first, and its trial stays pending.

        A failure of the design is part of the outcome. An exception means that the job could not be run.
        """

    def stop(self) -> None:
        """Ask a call that is under way to end soon, if the back end can do that."""

    def close(self, failed: bool) -> None:
        """Tidy up. The outcome is in the journal by now."""


class Backend(Protocol):
    """A way to evaluate the trials of one study."""

    @property
    def most_at_once(self) -> int | None:
        """A limit on the jobs at a time that holds whatever the number of workers, such as of licences."""

    @property
    def detached(self) -> bool:
        """Whether the work happens in other processes: ones that `Job.stop` ends, and that outlive the runner."""

    def check(self, local: bool) -> None:
        """Raise for what is wrong before any job is run. Unless `local`, jobs may run on other machines."""

    def job(self, trial: Trial) -> Job:
        """The trial's job. It may be one that an earlier runner started."""
