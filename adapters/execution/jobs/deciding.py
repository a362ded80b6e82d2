"""
What to do about a simulation in a given state. It is all pure, and tested as a table.

The report of a batch job's supervisor is not final until the job has left the queue. The queue may yet start the job
again, and only the queue knows that it has killed a solver whose wrapper script went on as if all were well.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from asktell.observations.simulations import Kind

from ..batch.listings import Stage
from ..batch.systems import Ending
from ..supervising.records import HEARTBEAT, End, Report
from .actions import Action, AskAccounts, Collect, Conclude, Forget, Leave, Note, Start, Wait
from .attempts import Notes
from .retrying import Policy, after_failure, after_interruption, has_outdated_request
from .state import SILENCE, BatchJob, Phase, State

# All in seconds.
CLAIM_WRITTEN = 2.0  # within which a claim that was created is filled in
# The files of a job that has left the queue are awaited. NFS caches a folder for a minute by default.
FILES_LATE = 120.0
FILES_VERY_LATE = 900.0  # if the job is known to have written them, so that giving up would waste a simulation
LOG_LATE = 10.0  # if the queue says that the job failed, so that only its message is missing
LOG_WRITTEN = 30.0  # after the report, by which the queue has added its last word to the log
HELD_BACK = 10.0  # after the report, from which a job that is still listed is mentioned
ACCOUNTS_LAG = 5.0  # before the accounts are asked for the second time
NODE_DEAD = 600.0  # without a sign of life, although the queue lists the job as running
BEATS_MISSED = 3 * HEARTBEAT

_LOG_LINES = 10
_FAILURES = {Ending.WALL_TIME: Kind.TIMEOUT, Ending.MEMORY: Kind.OUT_OF_MEMORY, Ending.CANCELLED: Kind.CALLED_OFF}
_OUTDATED_REQUEST = (
    "Jobs that are in the queue already keep their earlier arguments and prologue. "
    "To submit them anew, press Ctrl-C in a run without --once, and run again."
)


def decide(state: State, history: Sequence[Notes], policy: Policy) -> Action:
    """`history` has the notes on the earlier attempts."""
    match state.phase:
        case Phase.NEW:
            return Leave() if state.is_stopped else Start()
        case Phase.FINISHED if state.failure and policy.is_patient:
            return after_failure(state, state.failure, history, policy)
        case Phase.FINISHED:
            return Collect()
        case Phase.INTERRUPTED:
            return after_interruption(state, history, policy)
        case Phase.CLAIMED if state.unchanged_for > CLAIM_WRITTEN:
            return after_interruption(state, history, policy)
        case Phase.CLAIMED:
            return Wait(may_leave=False)

    if state.job:
        return _for_batch_job(state, state.job, policy)
    if not state.is_seen_alive and state.unchanged_for > SILENCE:
        return after_interruption(state, history, policy)
    return Wait(may_leave=state.is_seen_alive or state.silent_for < SILENCE)


def _for_batch_job(state: State, job: BatchJob, policy: Policy) -> Action:
    if state.is_stopped and not state.has_finished:
        return Leave(cancels=True)
    if job.is_copy:
        return _as_it_ended(state, job) if state.has_finished else Conclude(_final(state, job, "stopped"))
    if state.phase is Phase.SUBMITTING:
        return _while_submitting(state, job)
    if state.phase is Phase.LEFT:
        return _after_leaving(state, job)

    if (news := _while_listed(state, job)) != state.notes:
        return Note(news)
    if state.phase is Phase.COMPLETING:
        return _while_completing(state, job)
    if state.phase is Phase.RUNNING and job.is_informed and job.stage is not Stage.SUSPENDED:
        return _while_running(state, job, policy)
    is_outdated = has_outdated_request(state, policy) and not (job.has_started or job.is_dismissed)
    return _wait(state, job, _OUTDATED_REQUEST if is_outdated else "")


def _while_listed(state: State, job: BatchJob) -> Notes:
    """
    A silence counts from when a driver has first seen it, and only while the queue has the job running.

    So a job that was suspended or requeued gets time to speak up, and the file server's clock plays no part.
    """
    notes = replace(state.notes, job_id=job.id)
    if not job.is_informed:
        return notes
    last_sign = round(max(state.heartbeat, state.reported))
    is_due = job.stage is Stage.UNKNOWN or job.has_started  # a prologue has no heartbeat
    is_silent = is_due and job.stage not in (Stage.QUEUED, Stage.SUSPENDED) and state.now - last_sign > BEATS_MISSED
    if not is_silent:
        return Notes(job_id=job.id)
    since = notes.silent_since if notes.last_sign == last_sign else None
    return Notes(job_id=job.id, silent_since=since or state.now, last_sign=last_sign)


def _noted_silence(state: State) -> float:
    return state.now - (state.notes.silent_since or state.now)


def _wait(state: State, job: BatchJob, warning: str = "") -> Wait | Leave:
    has_heard = job.is_informed or job.is_queue_down
    return Leave() if state.is_stopped and has_heard else Wait(may_leave=has_heard, warning=warning)


def _while_submitting(state: State, job: BatchJob) -> Action:
    """A submission may have got through although its answer did not. So only a listing shows that there is no job."""
    if job.is_submitter_alive:
        return Wait(may_leave=state.unchanged_for > SILENCE)
    is_refused = state.is_own and not job.is_refusal_transient
    if is_refused and (job.is_informed or job.is_queue_down):
        return Forget(halt=f"the queue refused the job:\n{job.refusal or 'its command gave no job id'}")
    return Forget(holds_back=state.is_own) if job.is_informed else Wait(may_leave=job.is_queue_down)


def _while_running(state: State, job: BatchJob, policy: Policy) -> Action:
    """Some queues list the jobs of a dead node for ever. The heartbeat tells."""
    where = f"job {job.id}" + (f" on {state.host}" if state.host else "")
    is_overdue = job.has_started and policy.timeout is not None and state.now > state.started + policy.timeout
    if _noted_silence(state) > (SILENCE if is_overdue else NODE_DEAD):
        reason = f"the node of {where} has stopped answering"
        return Conclude(_final(state, job, "preempted", reason), abandons_node=True)
    if _noted_silence(state) > SILENCE - BEATS_MISSED:
        return Wait(
            warning=f"Trial {policy.trial} gives no sign of life from {where}. If that lasts, it will run again."
        )
    if job.stage is Stage.UNKNOWN:
        return Wait(warning=f"The queue has lost touch with the node of {where}, so the run waits.")
    return Wait()


def _while_completing(state: State, job: BatchJob) -> Action:
    """After a while the log says all that the queue would, so a queue that never lets go holds no result back."""
    if not (job.is_informed or job.is_queue_down):
        return Wait(may_leave=False)
    is_over = job.is_queue_down or job.stage in (Stage.COMPLETING, Stage.UNKNOWN, Stage.MOVED)
    waited = state.now - state.reported
    # One that was signalled, or that the queue has running, may be on its way to a second start.
    if (is_over and state.has_finished and waited > LOG_WRITTEN) or _noted_silence(state) > NODE_DEAD:
        action = _as_it_ended(state, job, waited)
        if isinstance(action, Conclude) and not job.is_queue_down:
            warning = f"Job {job.id} has ended, but the queue still lists it. It is judged by its own report and log."
            return replace(action, warning=warning, abandons_node=action.report.is_interrupted)
        return action
    if waited > HELD_BACK and not job.is_queue_down:
        return _wait(state, job, f"Job {job.id} has ended, and the run waits for the queue to let go of it.")
    return _wait(state, job)


def _after_leaving(state: State, job: BatchJob) -> Action:
    """What the queue has said is noted first, since it may soon forget the job."""
    notes = state.notes
    left_at = state.now if notes.left_at is None else notes.left_at
    news = replace(notes, job_id=job.id, left_at=left_at, words=job.words or notes.words)
    if news != notes:
        return Note(news, cancels=job.stage is Stage.STUCK)

    waited, asked_after = state.now - left_at, notes.accounts_asked_after
    has_succeeded = state.report is not None and state.report.end == "exit" and not state.report.code
    # Accounts lag behind the queue, so they are asked again, and once more before the job is given up.
    is_due = asked_after is None or asked_after < min(2 * asked_after + ACCOUNTS_LAG, FILES_LATE) <= waited
    if is_due and job.id and not (job.stage or notes.words or has_succeeded):
        return AskAccounts()
    return _as_it_ended(state, job, waited)


def _as_it_ended(state: State, job: BatchJob, waited: float = 0.0) -> Conclude | Wait | Leave:
    """`waited` is the time for which its files have been awaited."""
    own, name = state.report, f"job {job.id or job.name}"
    ending = None if job.is_dismissed and job.ending is Ending.CANCELLED else job.ending
    if ending in _FAILURES:
        report = _final(state, job, "queue", f"the job {ending.value} ({job.sign})")
        return Conclude(report._replace(kind=_FAILURES[ending]))
    if ending in (Ending.PREEMPTED, Ending.NODE_FAILURE):
        return Conclude(_final(state, job, "preempted", f"{name} {ending.value}"))
    if own and state.has_finished:
        is_late = job.late_file and waited < FILES_VERY_LATE and not job.is_copy
        return _wait(state, job) if is_late else Conclude(_final(state, job, own.end, own.reason))
    if own and own.end == "preempted":
        return Conclude(_final(state, job, "preempted", f"{name} {own.reason}"))
    if job.is_dismissed and (own or ending is not Ending.COMPLETED):
        return Conclude(_final(state, job, "stopped"))

    words = state.notes.words
    if ending is Ending.COMPLETED:
        patience = 0.0 if own else FILES_VERY_LATE
    elif words:
        patience = 0.0 if job.log else LOG_LATE
    else:
        patience = FILES_LATE
    is_beating = job.has_started and not own and state.silent_for < SILENCE  # whatever the queue says
    if waited < patience or (is_beating and not words):
        return _wait(state, job)
    return Conclude(_final(state, job, "unexplained", _what_is_known(name, job, words)))


def _what_is_known(name: str, job: BatchJob, words: str) -> str:
    text = f"{name} ended {'during' if job.has_started else 'before'} the simulation"
    text += f" ({words})" if words else ", and the queue does not say why"
    if job.log:
        return f"{text}. Its log ends:\n" + "\n".join(job.log.splitlines()[-_LOG_LINES:])
    return text if job.has_started else f"{text}. It left no log: can the nodes reach the study's folder?"


def _final(state: State, job: BatchJob, end: End, reason: str = "") -> Report:
    own = state.report or Report(end, state.started or state.now, state.now)
    return own._replace(end=end, reason=reason, job=job.id or None, host=state.host or None)
