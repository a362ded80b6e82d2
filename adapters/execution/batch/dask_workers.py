"""
Keeping Dask's workers in a batch queue.

Dask's own scaling hides a refused submission, and waits for ever for a job that has died before it connected. So
dask-jobqueue only writes each script, and the jobs are submitted, watched and cancelled from here.
"""

import contextlib
import itertools
import json
import os
import re
import shlex
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future, InvalidStateError
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from asktell.storage.files import write_atomically

from ...simulator.decks import SetupFault
from ...simulator.run_files import end_of
from ...simulator.settings import seconds
from ..supervising.records import parsed
from .listings import JobRecord, Stage, number_of
from .queue import Listing, Queue, queue_of
from .settings import ClusterSettings

_MOST_FAILED_STARTS = 3  # jobs in a row that end without having connected, after which no more are submitted
_LOOK_EVERY = 0.25  # seconds
_SLOW_POLL = 6  # times the least interval between queries, once no job is young
_YOUNG = 60.0  # seconds
_SUBMISSION_ENDS = 15.0  # seconds for which the end of a run waits for a submission that is under way
_LOG_LINES = 10
_LOST_AFTER = 300.0  # seconds without its worker, after which a job that is still listed is replaced
_NOTES = "dask-jobs.json"  # in the study's folder: the jobs that the driver holds, in case it is killed


@dataclass
class _WorkerJob:
    id: str
    name: str
    cluster: str
    submitted_at: float = field(default_factory=time.monotonic)
    has_connected: bool = False
    heard_at: float = field(default_factory=time.monotonic)  # or when its silence last had a known cause


def directives_in(script: str) -> list[str]:
    """The words with which a job's script speaks to the queue."""
    lines = [line for line in script.splitlines() if re.match(r"#(?:SBATCH|PBS|BSUB|\$) ", line)]
    return [word for line in lines for word in line.split()]


def _by_number(listing: Listing) -> dict[str, JobRecord]:
    return {number_of(id): record for id, record in listing.by_id.items()}


def _pass_on(source: Future, target: Future) -> None:
    with contextlib.suppress(InvalidStateError):
        if source.cancelled():
            target.cancel()
        elif error := source.exception():
            target.set_exception(error)
        else:
            target.set_result(source.result())


class KeptWorkers(Executor):
    """An executor that holds up to `n_jobs` batch jobs. Its futures fail once it is clear that no worker will come."""

    def __init__(self, cluster: Any, executor: Executor, settings: ClusterSettings, n_jobs: int, folder: Path) -> None:
        self._notes = folder.resolve() / _NOTES
        self._cluster, self._executor, self._n_jobs = cluster, executor, n_jobs
        self._kind, self._poll = settings.queue or "", seconds(settings.poll)
        self._queue = queue_of(self._kind)
        self._jobs: dict[str, _WorkerJob] = {}  # by the name of the worker
        self._names = (f"asktell-{number}" for number in itertools.count())
        self._futures: list[Future] = []
        self._failed_starts, self._trouble = 0, ""
        self._ending = threading.Event()
        self._thread = threading.Thread(target=self._keep, daemon=True)
        self._thread.start()

    def submit(self, function: Callable, /, *args: Any, **kwargs: Any) -> Future:
        # Dask lets nobody else settle its futures, so the caller gets one that stands for it.
        inner, future = self._executor.submit(function, *args, **kwargs), Future[Any]()
        inner.add_done_callback(lambda _: _pass_on(inner, future))
        future.add_done_callback(lambda _: inner.cancel())
        self._futures = [*(each for each in self._futures if not each.done()), future]
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._ending.set()
        self._thread.join(_SUBMISSION_ENDS)
        jobs = list(self._jobs.values())
        for cluster in {job.cluster for job in jobs}:
            self._queue_at(cluster).cancel_ids([job.id for job in jobs if job.cluster == cluster])

    def _queue_at(self, cluster: str) -> Queue:
        return queue_of(self._kind, cluster=cluster)

    def _cancel_leftovers(self) -> None:
        """Those of a killed driver that are still queued would hold a node for nothing once they start."""
        noted = parsed(self._notes.read_text()) or {}
        if noted.get("path") != str(self._notes):  # a copy of a study leaves the original's jobs alone
            return
        # The notes of an earlier release name no cluster.
        clusters = noted.get("clusters") or {self._queue.system.cluster_for([], os.environ): noted["jobs"]}
        for cluster, names in clusters.items():
            queue = self._queue_at(cluster)
            listed = _by_number(queue.look(self._poll))
            own = [record for number, record in listed.items() if names.get(number) == record.name]
            queue.cancel_ids([record.id for record in own if record.stage is Stage.QUEUED])

    def _note_jobs(self) -> None:
        clusters: dict[str, dict[str, str]] = {}
        for job in self._jobs.values():
            clusters.setdefault(job.cluster, {})[number_of(job.id)] = job.name
        with contextlib.suppress(OSError):
            write_atomically(self._notes, json.dumps({"path": str(self._notes), "clusters": clusters}).encode())

    def _keep(self) -> None:
        with contextlib.suppress(OSError):
            self._cancel_leftovers()
        while not self._ending.wait(_LOOK_EVERY):
            try:
                self._tend()
            except Exception as error:
                self._trouble = self._trouble or f"the workers could not be started: {error!r}"
            if self._trouble and self._jobs:
                self._queue.mention(f"The run goes on with the batch jobs that it has, since {self._trouble}")
            elif self._trouble:
                for future in self._futures:
                    with contextlib.suppress(InvalidStateError):
                        future.set_exception(SetupFault(self._trouble))

    def _tend(self) -> None:
        workers = {str(worker.name) for worker in list(self._cluster.scheduler.workers.values())}
        unheard = {}
        for name, job in self._jobs.items():
            if name in workers or f"{name}-0" in workers:  # a job with several processes numbers them
                self._failed_starts = self._failed_starts if job.has_connected else 0
                job.has_connected, job.heard_at = True, time.monotonic()
            else:
                unheard[name] = job
        if unheard:
            self._drop_those_gone(unheard)
        is_wanted = any(not future.done() for future in self._futures)
        while is_wanted and len(self._jobs) < self._n_jobs and self._queue.takes_jobs:
            if self._trouble or self._ending.is_set():
                break
            self._submit_one()

    def _drop_those_gone(self, unheard: dict[str, _WorkerJob]) -> None:
        is_urgent = any(job.has_connected or time.monotonic() < job.submitted_at + _YOUNG for job in unheard.values())
        oldest = self._poll if is_urgent else _SLOW_POLL * self._poll
        clusters = {job.cluster for job in unheard.values()}
        listings = {cluster: self._queue_at(cluster).look(oldest) for cluster in clusters}
        records = {cluster: _by_number(listing) for cluster, listing in listings.items()}
        for name, job in unheard.items():
            record = records[job.cluster].get(number_of(job.id))
            if record and record.stage.is_live and not self._is_lost(job, record):
                self._queue.mention_wait(record.words if record.stage is Stage.QUEUED else "")
            elif listings[job.cluster].asked_at > job.submitted_at:
                self._drop(name, record)

    def _is_lost(self, job: _WorkerJob, record: JobRecord) -> bool:
        """A queue may list the job of a dead node for ever."""
        is_starting = record.stage is Stage.RUNNING and not job.has_connected
        if is_starting or record.stage in (Stage.QUEUED, Stage.SUSPENDED):
            job.heard_at = time.monotonic()
        return time.monotonic() > job.heard_at + _LOST_AFTER

    def _drop(self, name: str, record: JobRecord | None) -> None:
        job = self._jobs.pop(name)
        if record and record.stage is not Stage.ENDED:
            self._queue_at(job.cluster).cancel_ids([job.id], force=record.stage.is_live)
        if record and record.stage.is_live:
            self._queue.mention(f"Job {job.id} is replaced, since its worker has been silent for {_LOST_AFTER:g} s.")
        self._queue.note_room()
        self._failed_starts += not job.has_connected
        if self._failed_starts >= _MOST_FAILED_STARTS and not self._trouble:
            self._trouble = self._why_none_started(job, record.words if record else "")

    def _why_none_started(self, job: _WorkerJob, words: str) -> str:
        folder = Path(self._cluster.new_spec["options"].get("log_directory") or ".")
        logs = sorted(folder.glob(f"*[!0-9]{job.id}.*")) or sorted(folder.glob(f"*[!0-9]{job.id}"))
        lines = [line for path in logs if path.is_file() for line in end_of(path).splitlines()][-_LOG_LINES:]
        return (
            f"{_MOST_FAILED_STARTS} batch jobs in a row ended before their Dask worker had connected. "
            f"The last was job {job.id}{f' ({words})' if words else ''}"
            + (". Its log ends:\n" + "\n".join(lines) if lines else ", which left no log.")
        )

    def _submit_one(self) -> None:
        name, cluster = next(self._names), self._cluster
        job = cluster.job_cls(cluster.scheduler_address, name=name, **cluster.new_spec["options"])
        script = job.job_script()
        for key in set(filter(None, cluster.security.get_tls_config_for_role("worker").values())):
            script = script.replace(f" {key}", f" {shlex.quote(key)}")  # the study's path may have spaces
        with tempfile.NamedTemporaryFile("w", suffix=".sh") as file:
            file.write(script)
            file.flush()
            path = [] if getattr(job, "use_stdin", False) else [file.name]
            _, answer, errors = self._queue.call([*shlex.split(job.submit_command), *path], script)
        requested = self._queue.system.cluster_for(directives_in(script), os.environ)
        self._note_answer(name, job.job_name, requested, answer, errors)

    def _note_answer(self, name: str, job_name: str, requested: str, answer: str, errors: str) -> None:
        cluster = self._queue.system.cluster_in(answer, requested)
        queue, refusal = self._queue_at(cluster), (errors + answer).strip()
        if id := queue.system.id_in(answer):
            self._jobs[name] = _WorkerJob(id, job_name, cluster)
            self._note_jobs()
            queue.follow(id)
            queue.note_room()
            return
        queue.look(self._poll)  # whether a limit is a cap depends on the user's other jobs
        if queue.is_transient(refusal):
            queue.hold_back(refusal, self._poll)
        else:
            self._trouble = f"the queue refused the job of a Dask worker:\n{refusal}"
