"""Dask as the executor: a scheduler's address, or workers in batch jobs that dask-jobqueue writes the scripts for."""

import contextlib
import logging
import math
import os
import re
import shlex
import shutil
import signal
import tempfile
from collections.abc import Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from asktell import AsktellError

from ..extras import require
from ..simulator.settings import Duration, seconds
from .batch.queue import check_installed
from .batch.systems import SYSTEMS
from .cluster import ClusterSettings
from .dask_workers import KeptWorkers

_QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
# These options are the cluster's own, and say nothing of a job's script.
_OF_THE_CLUSTER = ("scheduler_options", "security", "shared_temp_directory", "silence_logs", "n_workers", "name")
# What Dask would log of lost workers, the run says in its own words.
_SILENCED = ("distributed.scheduler", "distributed.core", "distributed.batched", "distributed.comm", "asyncio")
_KEYS = ".keys-"
_LOOPBACK = "127.0.0.1:0"  # Dask serves some pages even without a dashboard
_PLAIN_PATH = re.compile(r"[\w./+-]+")  # dask-jobqueue puts paths into its scripts as they are


def job_script(settings: ClusterSettings) -> str:
    """What the queue would be sent, but for the keys. Nothing is submitted, and no scheduler is started."""
    options = {key: value for key, value in _options(settings).items() if key not in _OF_THE_CLUSTER}
    with _explained():
        return _cluster_class(settings).job_cls("<scheduler>", name="asktell", **options).job_script()


def wall_time_of(settings: ClusterSettings) -> float | None:
    directives = [line for line in job_script(settings).splitlines() if re.match(r"#(?:SBATCH|PBS|BSUB|\$) ", line)]
    return SYSTEMS[settings.queue or ""].wall_seconds([word for line in directives for word in line.split()])


def wall_time_warnings(settings: ClusterSettings, timeout: Duration | None) -> list[str]:
    wall_time = wall_time_of(settings)
    if not wall_time or (timeout and seconds(timeout) < wall_time):
        return []
    cause = f"the timeout of {timeout} is not below it" if timeout else "there is no timeout"
    return [
        f"each worker ends at its wall time of {wall_time:g} s, and {cause}. "
        "A simulation that takes longer is paid for twice, and then stops the run"
    ]


@contextlib.contextmanager
def dask_executor(settings: ClusterSettings, workers: int, study_folder: Path) -> Iterator[Executor]:
    """`workers` is the most simulations that can run at a time."""
    distributed = require("distributed", "dask")
    with contextlib.ExitStack() as stack:
        cluster = _started(settings, study_folder, stack) if settings.queue else None
        try:
            client = stack.enter_context(distributed.Client(cluster or settings.address, set_as_default=False))
        except (OSError, ValueError) as error:
            raise AsktellError(f"cannot reach the Dask scheduler at {settings.address}: {error}") from None
        executor = client.get_executor(pure=False)
        if cluster:
            n_jobs = min(settings.jobs or workers, math.ceil(workers / _threads_in_a_job(settings)))
            executor = stack.enter_context(KeptWorkers(cluster, executor, settings, n_jobs, study_folder))
        yield executor


def _started(settings: ClusterSettings, study_folder: Path, stack: contextlib.ExitStack) -> Any:
    """A scheduler with no workers yet."""
    kind = _cluster_class(settings)
    check_installed(shlex.split(kind.job_cls.submit_command)[:1])
    options = {key: value for key, value in _options(settings).items() if key != "n_workers"}
    if _PLAIN_PATH.fullmatch(str(study_folder)):
        options.setdefault("log_directory", str(study_folder / "workers"))
    options["scheduler_options"] = _configured(settings, "scheduler_options", {})
    if "dashboard_address" not in options["scheduler_options"]:
        options["scheduler_options"] = {
            "dashboard": False,
            "dashboard_address": _LOOPBACK,
            **options["scheduler_options"],
        }
    for stale in study_folder.glob(f"{_KEYS}*"):  # of a driver that was killed
        shutil.rmtree(stale, ignore_errors=True)
    keys_folder = Path(os.path.expandvars(_configured(settings, "shared_temp_directory", study_folder))).expanduser()
    loggers = [logging.getLogger(name) for name in _SILENCED if "silence_logs" not in options]
    for logger in loggers:  # they stay silent until the scheduler has closed
        stack.callback(logger.setLevel, logger.level)
    with _explained():
        options["security"] = _security(options, keys_folder, stack)
        cluster = stack.enter_context(kind(**options))
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    return cluster


def _security(options: dict[str, Any], keys_folder: Path, stack: contextlib.ExitStack) -> Any:
    """Keys made for this run, unless the user has set up Dask's own, or has asked for a protocol without any."""
    distributed = require("distributed", "dask")
    protocol = options.get("protocol") or options["scheduler_options"].get("protocol") or "tls"
    given = options.get("security", protocol.startswith(("tls", "wss")))
    if isinstance(given, dict):
        return distributed.Security(**given)
    if not given:
        return None
    if (configured := distributed.Security()).tls_ca_file:
        return configured
    require("cryptography", "dask")
    made = distributed.Security.temporary()
    # Only its owner may enter this folder, which is removed at the end of the run.
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=_KEYS, dir=keys_folder.absolute())))
    (certificate := folder / "certificate.pem").write_text(made.tls_ca_file)
    (key := folder / "key.pem").write_text(made.tls_worker_key)
    files = {"tls_ca_file": str(certificate)}
    for role in ("scheduler", "worker", "client"):
        files |= {f"tls_{role}_cert": str(certificate), f"tls_{role}_key": str(key)}
    return distributed.Security(require_encryption=True, **files)


def _options(settings: ClusterSettings) -> dict[str, Any]:
    """A job's cores are for one simulation, unless the user's options say otherwise."""
    with _explained():
        extra = [*map(str, settings.options.get("worker_extra_args", []))]
    if not any("--nthreads" in argument for argument in extra):
        extra += ["--nthreads", "1"]
    if not any("dashboard" in argument for argument in extra):
        extra += ["--no-dashboard", "--dashboard-address", _LOOPBACK]
    return {"processes": 1, **settings.options, "worker_extra_args": extra}


def _threads_in_a_job(settings: ClusterSettings) -> int:
    options = _options(settings)
    threads = re.findall(r"--nthreads[= ]+(\d+)", " ".join(options["worker_extra_args"]))
    return max(int(threads[-1]) if threads else 1, 1) * (options["processes"] or 1)


def _configured(settings: ClusterSettings, option: str, default: Any) -> Any:
    """From the study file, or else from Dask's own configuration."""
    name = f"jobqueue.{settings.options.get('config_name', settings.queue)}.{option.replace('_', '-')}"
    return settings.options.get(option) or require("dask", "dask").config.get(name, None) or default


def _cluster_class(settings: ClusterSettings) -> Any:
    """Importing dask-jobqueue makes Ctrl-C end the program on the spot, as if all were well. That is undone."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    library = require("dask_jobqueue", "dask")
    if signal.getsignal(signal.SIGINT) is not on_interrupt:
        signal.signal(signal.SIGINT, on_interrupt)
    return getattr(library, _QUEUES[settings.queue or ""])


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError, RuntimeError) as error:
        hint = ". dask-jobqueue calls it queue" if "'partition'" in str(error) else ""
        raise AsktellError(f"[cluster.options]: {error}{hint}") from None
