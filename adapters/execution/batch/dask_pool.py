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

from ...extras import require
from ...simulator.settings import Duration, seconds
from .dask_workers import KeptWorkers, directives_in
from .queue import check_installed
from .settings import ClusterSettings
from .systems import SYSTEMS

_QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
# These options are the cluster's own, and say nothing of a job's script.
_OF_THE_CLUSTER = ("scheduler_options", "security", "shared_temp_directory", "silence_logs", "n_workers", "name")
# What Dask would log of lost workers, the run says in its own words.
_SILENCED = ("distributed.scheduler", "distributed.core", "distributed.batched", "distributed.comm", "asyncio")
_KEYS = ".keys-"
_LOOPBACK = "127.0.0.1:0"  # Dask serves some pages even without a dashboard
_PLAIN_PATH = re.compile(r"[\w./+-]+")  # dask-jobqueue puts paths into its scripts as they are
# Dask's nanny sets these to 1, unless they are set already, and the solver would inherit them.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_NANNY_VARIABLES = "distributed.nanny.pre-spawn-environ"
_FORMER_NAMES = {"worker_extra_args": "extra", "job_script_prologue": "env_extra"}  # dask-jobqueue still takes them


def job_script(settings: ClusterSettings) -> str:
    """What the queue would be sent, but for the keys. Nothing is submitted, and no scheduler is started."""
    options = {key: value for key, value in _options(settings).items() if key not in _OF_THE_CLUSTER}
    with _explained():
        return _cluster_class(settings).job_cls("<scheduler>", name="asktell", **options).job_script()


def wall_time_of(settings: ClusterSettings) -> float | None:
    return SYSTEMS[settings.queue or ""].wall_seconds(directives_in(job_script(settings)))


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
            n_jobs = min(settings.jobs or workers, math.ceil(workers / _simulations_in_a_job(_options(settings))))
            executor = stack.enter_context(KeptWorkers(cluster, executor, settings, n_jobs, study_folder))
        yield executor


def _started(settings: ClusterSettings, study_folder: Path, stack: contextlib.ExitStack) -> Any:
    """A scheduler with no workers yet."""
    kind = _cluster_class(settings)
    check_installed(shlex.split(kind.job_cls.submit_command)[:1])
    options = {key: value for key, value in _options(settings).items() if key != "n_workers"}
    logs = str(study_folder / "workers")
    if _PLAIN_PATH.fullmatch(logs) and SYSTEMS[settings.queue or ""].log_path(logs) == logs:
        options["log_directory"] = _configured(settings, "log_directory", logs)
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
        extra = [*map(str, _configured(settings, "worker_extra_args", []))]
        if not any("--nthreads" in argument for argument in extra):
            extra += ["--nthreads", "1"]
        if not any("dashboard" in argument for argument in extra):
            extra += ["--no-dashboard", "--dashboard-address", _LOOPBACK]
        options = {**settings.options, "processes": _configured(settings, "processes", 1), "worker_extra_args": extra}
        threads = _thread_setting(_configured(settings, "cores", 1), _simulations_in_a_job(options))
        return options | {"job_script_prologue": [threads, *_configured(settings, "job_script_prologue", [])]}


def _simulations_in_a_job(options: dict[str, Any]) -> int:
    threads = re.findall(r"--nthreads[= ]+(\d+)", " ".join(options["worker_extra_args"]))
    return max(int(threads[-1]) if threads else 1, 1) * options["processes"]


def _thread_setting(cores: int, n_simulations: int) -> str:
    """A line that has the nanny leave a lone solver's threads alone, and give each of several its share."""
    share = max(cores // n_simulations, 1) if n_simulations > 1 else None
    require("distributed", "dask")  # its import loads the nanny's defaults
    configured = require("dask", "dask").config.get(_NANNY_VARIABLES)
    values = {name: share if configured.get(name) == 1 else configured.get(name) for name in _THREAD_VARIABLES}
    variable = "DASK_" + _NANNY_VARIABLES.upper().replace(".", "__").replace("-", "_")
    literal = repr(configured | values).replace("'", '"')  # Dask reads it as Python
    return f"export {variable}={shlex.quote(literal)}"


def _configured(settings: ClusterSettings, option: str, default: Any) -> Any:
    """From the study file, or else from Dask's own configuration."""
    _cluster_class(settings)  # its import loads jobqueue.yaml
    section = f"jobqueue.{settings.options.get('config_name', settings.queue)}"
    for name in (option, _FORMER_NAMES.get(option, option)):
        value = settings.options.get(name)
        if value is None:
            value = require("dask", "dask").config.get(f"{section}.{name.replace('_', '-')}", None)
        if value:
            return value
    return default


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
