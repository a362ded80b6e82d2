"""Dask as the engine for clusters: a scheduler's address, or a batch queue through dask-jobqueue."""

import contextlib
import shutil
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any, Literal

from asktell import AsktellError
from asktell.schema import Count, Options

from ..extras import require

_QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}


class ClusterSettings(Options, frozen=True):
    address: str | None = None
    queue: Literal["slurm", "pbs", "sge", "lsf"] | None = None
    jobs: Count | None = None  # batch jobs to hold; by default, one for each worker
    options: dict[str, Any] = {}  # noqa: RUF012 - msgspec copies the default

    def __post_init__(self) -> None:
        if (self.address is None) == (self.queue is None):
            raise ValueError("give either address or queue")
        if self.address and (self.jobs or self.options):
            raise ValueError("jobs and options belong with queue, not with address")


def job_script(settings: ClusterSettings) -> str:
    """What the queue would be sent. Nothing is submitted, and no scheduler is started."""
    cluster = getattr(require("dask_jobqueue", "dask"), _QUEUES[settings.queue or ""])
    options = {key: value for key, value in _options(settings).items() if key != "scheduler_options"}
    with _explained():
        return cluster.job_cls("<scheduler>", name="asktell", **options).job_script()


@contextlib.contextmanager
def dask_executor(settings: ClusterSettings, workers: int) -> Iterator[Executor]:
    distributed = require("distributed", "dask")
    with contextlib.ExitStack() as stack:
        target = settings.address
        if settings.queue:
            _check_submit_command(settings)
            with _explained():
                cluster = getattr(require("dask_jobqueue", "dask"), _QUEUES[settings.queue])
                target = stack.enter_context(cluster(**_options(settings)))
                # Adapting, unlike scaling once, replaces jobs that reach their wall time.
                target.adapt(minimum_jobs=settings.jobs or workers, maximum_jobs=settings.jobs or workers)
        try:
            client = stack.enter_context(distributed.Client(target, set_as_default=False))
        except (OSError, ValueError) as error:
            raise AsktellError(f"cannot reach the Dask scheduler at {settings.address}: {error}") from None
        yield client.get_executor(pure=False)


def _options(settings: ClusterSettings) -> dict[str, Any]:
    """A job's cores are for one simulation, unless the user's options say otherwise."""
    extra = [*settings.options.get("worker_extra_args", [])]
    if not any("--nthreads" in argument for argument in extra):
        extra += ["--nthreads", "1"]
    return {"processes": 1, **settings.options, "worker_extra_args": extra}


def _check_submit_command(settings: ClusterSettings) -> None:
    command = getattr(require("dask_jobqueue", "dask"), _QUEUES[settings.queue or ""]).job_cls.submit_command
    if not shutil.which(command.split()[0]):
        raise AsktellError(f"[cluster]: {command} is not on the PATH; run asktell on a node that can submit jobs")


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise AsktellError(f"[cluster.options]: {error}") from None
