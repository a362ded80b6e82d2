"""The one place that works out an attempt's state, from its files, its processes and the queue. It changes nothing."""

import math
import os
import time
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from ...simulator.run_files import end_of
from ..batch.listings import Stage
from ..batch.queue import LONGEST_POLL, Queue, queue_of
from ..batch.systems import SYSTEMS, Ending
from ..supervising.records import Report
from ..system import processes
from .attempts import Attempt, Attempts, Identity, Submission, is_local, read
from .state import SILENCE, BatchJob, Phase, State

_AGE_SHARE = 0.25  # a job is looked up again after this share of its age


def observe(attempts: Attempts, oldest: float | None = None) -> State:
    """A single look. With `oldest`, it goes by a listing of the queue that is at most so many seconds old."""
    return Observer(attempts, oldest, is_following=False).state()


def queue_for(attempt: Attempt, submission: Submission) -> Queue:
    """The submission's answer, which may be yet to come, says which of several clusters has the job."""
    system, requested = SYSTEMS[submission.queue], submission.cluster
    if requested is None:
        requested = system.cluster_for(submission.request[0], os.environ)
    return queue_of(submission.queue, submission.user, system.cluster_in(attempt.answer(), requested))


class Observer:
    """
    Looks at one simulation again and again. With `poll`, it asks the queue too, but no more often than that.

    Whatever shows that an attempt is alive is looked at before its report, so an ending in between is not missed.
    """

    def __init__(self, attempts: Attempts, poll: float | None, is_following: bool = True) -> None:
        self._attempts, self._poll, self._is_following = attempts, poll, is_following
        self.query_interval = poll or 0.0  # the seconds between two listings that this job asks for
        self._seen: dict[str, tuple[Any, float]] = {}

    def state(self) -> State:
        attempt = self._attempts.latest()
        if not attempt.claim.exists():
            return State(phase=Phase.NEW, is_stopped=self._attempts.is_stopped)
        heartbeat, holder = _time_of(attempt.claim), attempt.holder()
        state = State(
            phase=Phase.CLAIMED,
            now=time.time(),
            number=attempt.number,
            is_stopped=self._attempts.is_stopped,
            began=_time_of(attempt.file("params")) or heartbeat,
            heartbeat=heartbeat,
            notes=attempt.notes(),
        )
        if isinstance(holder, Submission):
            state = self._of_batch_job(attempt, holder, state)
        elif holder:
            state = _of_process(attempt, holder, state)
        signs_of_life = state.number, heartbeat
        return replace(state, unchanged_for=time.monotonic() - self._same_since("life", signs_of_life))

    def _same_since(self, name: str, value: Any) -> float:
        if name not in self._seen or self._seen[name][0] != value:
            self._seen[name] = value, time.monotonic()
        return self._seen[name][1]

    def _of_batch_job(self, attempt: Attempt, submission: Submission, state: State) -> State:
        is_submitter_alive = _is_submitter_alive(attempt, submission, state)
        answered_id = SYSTEMS[submission.queue].id_in(attempt.answer())
        queue = queue_for(attempt, submission)
        job = BatchJob(
            id=answered_id or state.notes.job_id,
            name=submission.name,
            is_informed=False,
            is_dismissed=attempt.file("dismissed").exists(),
            is_copy=_is_copy(attempt, submission),
            request=submission.request,
        )
        job = replace(job, is_submitter_alive=is_submitter_alive and not job.id)
        if report := attempt.report():
            return replace(state, phase=_final_phase(report), report=report, job=job, host=report.host or "")
        if self._poll is not None and not job.is_submitter_alive and not job.is_copy:
            job = self._as_listed(attempt, queue, job, state)

        start, report = read(attempt.file("started")) or {}, attempt.outcome()
        job = replace(job, has_started=attempt.file("started").exists())
        if not job.id and not job.has_started:
            refusal = attempt.refusal()
            job = replace(job, refusal=refusal, is_refusal_transient=queue.is_transient(refusal))
        state = replace(state, host=start.get("host", ""), started=start.get("at", 0.0), now=time.time())
        state = replace(state, report=report, reported=_time_of(attempt.file("outcome")))
        phase = _phase_in_queue(job, report)
        if phase is Phase.LEFT or report:
            job = _with_its_ending(attempt, queue, job, state)
        return replace(state, phase=phase, job=job)

    def _as_listed(self, attempt: Attempt, queue: Queue, job: BatchJob, state: State) -> BatchJob:
        """A listing from before the submission says nothing of the job."""
        assert self._poll is not None
        since = self._same_since("submitted", job.name)
        if not self._is_following:
            answered = _time_of(attempt.file("answer")) if job.id else math.inf
            since += answered - time.time()
        if job.id:
            queue.follow(job.id)
        listing = queue.look(self.query_interval, is_awaited=self._is_following)
        is_informed, is_queue_down = listing.asked_at > since, (queue.silent_at or -math.inf) > since
        record = listing.by_name.get(job.name)

        self.query_interval = self._poll
        if is_informed and not attempt.file("outcome").exists():
            self.query_interval = max(min(_AGE_SHARE * (state.now - state.began), LONGEST_POLL), self._poll)
        job = replace(
            job, is_informed=is_informed, is_queue_down=is_queue_down, id=job.id or (record.id if record else "")
        )
        return replace(job, stage=record.stage, words=record.words) if record and is_informed else job


def _of_process(attempt: Attempt, supervisor: Identity, state: State) -> State:
    is_alive = processes.is_alive(supervisor) if is_local(supervisor) else None
    report = attempt.outcome()
    state = replace(state, host=supervisor["host"], started=state.began, report=report)
    if report:
        return replace(state, phase=_final_phase(report))
    if is_alive is False:
        return replace(state, phase=Phase.INTERRUPTED)
    return replace(state, phase=Phase.RUNNING, is_seen_alive=bool(is_alive))


def _final_phase(report: Report) -> Phase:
    return Phase.INTERRUPTED if report.is_interrupted else Phase.FINISHED


def _phase_in_queue(job: BatchJob, report: Report | None) -> Phase:
    if not job.id and not job.has_started:
        return Phase.SUBMITTING
    if job.is_informed and job.stage in (None, Stage.ENDED, Stage.STUCK):
        return Phase.LEFT
    if job.stage is Stage.QUEUED or (job.stage in (None, Stage.MOVED) and not (job.has_started or report)):
        return Phase.QUEUED
    return Phase.COMPLETING if report else Phase.RUNNING


def _is_submitter_alive(attempt: Attempt, submission: Submission, state: State) -> bool:
    """One on another host is given a while to answer."""
    if submission.submitter and is_local(submission.submitter):
        return processes.is_alive(submission.submitter)
    return bool(submission.submitter) and state.silent_for < SILENCE and not attempt.refusal()


def _is_copy(attempt: Attempt, submission: Submission) -> bool:
    original = Attempt(Path(submission.path))
    return original.holder() == submission and not original.claim.samefile(attempt.claim)


def _with_its_ending(attempt: Attempt, queue: Queue, job: BatchJob, state: State) -> BatchJob:
    system, log, report = queue.system, end_of(attempt.file("log")), state.report
    words = job.words or state.notes.words
    code = None
    if report and state.has_finished:
        code = report.code if report.end == "exit" else 0  # a kill by the supervisor says nothing of the queue
    ending = system.ending_of(
        words, log, end_of(attempt.folder / "stderr.txt"), code, report.own_record if report else ""
    )
    sign = (ending and system.sign_of(ending, words)) or "says its log"
    if ending is Ending.CANCELLED:
        sign = f"with {system.cancel[0]}"
    late = late_file(attempt.folder, state.report) if state.report else ""
    return replace(job, ending=ending, sign=sign, log=log.strip(), late_file=late)


def late_file(folder: Path, report: Report) -> str:
    """Says which file a batch job has written that this machine does not see whole, if there is one."""
    for name, size in report.sizes.items():
        try:
            with (folder / name).open("rb") as file:  # opening a file, unlike looking it up, makes NFS ask the server
                seen = file.seek(0, 2)
        except FileNotFoundError:
            seen = -1
        if seen < size:
            return f"{name} had {size} bytes on the node, but {seen if seen >= 0 else 'none'} can be seen here"
    return ""


def _time_of(path: Path) -> float:
    """0 if it is not there."""
    try:
        return path.stat().st_mtime
    except FileNotFoundError:
        return 0.0
