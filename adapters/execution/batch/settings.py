"""The settings of a cluster, which are also the [cluster] table of a study file."""

from typing import Any, Literal

from msgspec.structs import replace

from asktell.schema import Count, Options

from ...simulator.settings import Duration, seconds
from .systems import SYSTEMS

QueueName = Literal["slurm", "pbs", "sge", "lsf"]

# Seconds between two queries of a queue, at least. It is reached only while jobs are young or have just finished.
DEFAULT_POLL = 5.0


class ClusterSettings(Options, frozen=True):
    # One batch job for each simulation
    submit: QueueName | None = None
    arguments: tuple[str, ...] | dict[str, tuple[str, ...]] = ()  # perhaps for each level of fidelity
    prologue: tuple[str, ...] = ()
    poll: Duration = DEFAULT_POLL
    # Dask
    address: str | None = None
    queue: QueueName | None = None
    jobs: Count | None = None  # batch jobs to hold; by default, one for each worker
    options: dict[str, Any] = {}  # noqa: RUF012 - msgspec copies the default

    def __post_init__(self) -> None:
        if [self.submit, self.address, self.queue].count(None) != 2:
            raise ValueError("give exactly one of submit, queue and address")
        if not self.queue and (self.jobs or self.options):
            raise ValueError(f"jobs and options belong with queue, not with {'submit' if self.submit else 'address'}")
        if not self.submit and (self.arguments or self.prologue):
            raise ValueError("arguments and prologue belong with submit")
        if not isinstance(security := self.options.get("security", True), bool | dict):
            raise ValueError(f"security must be true, false or a table of Dask's TLS settings, got {security!r}")
        try:
            interval = seconds(self.poll)
        except ValueError as error:
            raise ValueError(f"poll: {error}") from None
        if not interval:
            raise ValueError("poll must be above zero")
        for words in self.arguments.values() if isinstance(self.arguments, dict) else [self.arguments]:
            if any("\0" in text for text in (*words, *self.prologue)):
                raise ValueError("arguments and prologue cannot hold a zero byte")
            if self.submit:
                SYSTEMS[self.submit].check_arguments(words)

    def at_level(self, level: Any) -> "ClusterSettings":
        """With the arguments for one level of fidelity, as a job needs them."""
        return replace(self, arguments=self.arguments[level]) if isinstance(self.arguments, dict) else self
