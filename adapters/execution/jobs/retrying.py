"""Whether an attempt that has ended counts, is made again, or shows a fault of the set-up. It is all pure."""

import datetime
from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import replace

from asktell.observations.simulations import Failure, Kind

from .actions import Collect, Retry
from .attempts import Cause, Notes
from .state import State

_LONGEST_DELAY = 3600.0  # seconds before a retry
# The run stops at each so-manieth attempt with one of these causes.
_MOST = {
    Cause.SUPERVISOR_DIED: 6,
    Cause.UNEXPLAINED: 2,  # one batch job may have met a bad node. Each further one may be a simulation paid for
    Cause.DISK_FULL: 3,  # a simulation that meets a full disk so often probably fills it itself
}
_MOST_UNCLEAR = 3  # attempts whose licence message is followed by something that may or may not be the cause
_MOST_CUT_OFF = 2
# A simulation that fits may be cut off twice, if it twice starts late in a worker's life. So those attempts must
# together have lost this share of the wall time, which leaves room for the worker's own start.
_LOST_SHARE = 0.75
_LEAST_SHARE = 0.05  # of the wall time; a shorter attempt began on a worker that was already ending
_WORKER_ENDS = 10.0  # seconds within which a worker follows its supervisor


class Policy(Struct, frozen=True, kw_only=True):
    """The settings that decisions go by. Durations are in seconds."""

    trial: int = 0
    is_patient: bool = True  # whether a failure is ever tried again
    retries: int = 0
    retry_wait: float = 0.0
    licence_wait: float = 0.0
    timeout: float | None = None
    always_adopts: bool = False  # whether the run that starts an attempt is not expected to see its end
    request: list[list[str]] | None = None  # with which a batch job would be submitted now
    worker_wall_time: float | None = None  # if a queue ends the worker on which the attempts run; 0 if it is not known
    run_began: float = 0.0


def has_outdated_request(state: State, policy: Policy) -> bool:
    return state.job is not None and policy.request not in (None, state.job.request)


def after_failure(state: State, failure: Failure, history: Sequence[Notes], policy: Policy) -> Retry | Collect:
    assert state.report is not None
    kind, waited = failure.kind, max(state.now - state.report.finished, 0)
    # A run that adopts every attempt must not try again for ever in silence.
    is_news = state.notes.cause is None and (state.is_own or (policy.always_adopts and not state.is_outdated))

    if kind == Kind.SETUP_FAULT:
        return Retry(_noted(state, Cause.SETUP_FAULT), halt=failure.reason if is_news else "")
    if kind == Kind.DISK_FULL and state.notes.cause:
        return Retry(_noted(state, Cause.INTERRUPTED))
    if kind == Kind.DISK_FULL and _is_too_often(history, Cause.DISK_FULL):
        halt = f"trial {policy.trial} has met a full disk {_MOST[Cause.DISK_FULL]} times: {failure.reason}"
        return Retry(_noted(state, Cause.DISK_FULL), halt=halt)
    if kind == Kind.DISK_FULL:
        return Retry(_noted(state, Cause.DISK_FULL), warning=_runs_again(policy, failure.reason))

    may_come_of_move = state.report.was_moved and kind in (Kind.FAULT, Kind.REJECTED) and state.report.end == "exit"
    if state.is_hit_by_reboot or may_come_of_move or (state.is_outdated and not state.is_own):
        return Retry(_noted(state, Cause.INTERRUPTED))

    licence_delay = max(policy.licence_wait - waited, 0)
    if kind == Kind.NO_LICENCE:
        return Retry(_noted(state, Cause.NO_LICENCE), licence_delay, licence=failure.reason)
    if failure.licence and _count(history, Cause.PERHAPS_NO_LICENCE) + 1 < _MOST_UNCLEAR:
        return Retry(_noted(state, Cause.PERHAPS_NO_LICENCE), licence_delay, licence=failure.licence)
    if kind == Kind.FAULT and (n_faults := _count(history, Cause.FAULT)) < policy.retries:
        delay = min(policy.retry_wait * 2.0 ** min(n_faults, 30), _LONGEST_DELAY)
        return Retry(_noted(state, Cause.FAULT), max(delay - waited, 0))
    return Collect()


def after_interruption(state: State, history: Sequence[Notes], policy: Policy) -> Retry:
    """A queue may take a job away any number of times. If it gives no cause, the next would fare no better."""
    report, notes = state.report, _noted(state, Cause.INTERRUPTED)
    if state.notes.cause or state.is_stopped:
        return Retry(notes)
    if not state.job:
        return _after_losing_supervisor(state, history, policy)
    if report is None or report.end == "stopped":
        return Retry(notes)
    if report.end == "preempted":
        return Retry(notes, warning=_runs_again(policy, report.reason))
    if has_outdated_request(state, policy):
        return Retry(notes, warning=_runs_again(policy, "its job failed under the earlier arguments or prologue"))

    notes = _noted(state, Cause.UNEXPLAINED)
    if _is_too_often(history, Cause.UNEXPLAINED):
        halt = f"trial {policy.trial} has lost {_MOST[Cause.UNEXPLAINED]} batch jobs. The last time, {report.reason}"
        return Retry(notes, halt=halt)
    return Retry(notes, warning=_runs_again(policy, report.reason.partition(". ")[0]))


def _after_losing_supervisor(state: State, history: Sequence[Notes], policy: Policy) -> Retry:
    ended = state.report.finished if state.report else state.heartbeat
    notes = _noted(state, Cause.SUPERVISOR_DIED if state.is_own else Cause.INTERRUPTED)
    notes = replace(notes, began=state.began, seconds=ended - state.began)
    if state.is_own and _is_too_often(history, Cause.SUPERVISOR_DIED):
        times = _MOST[Cause.SUPERVISOR_DIED]
        return Retry(notes, halt=f"the supervisor of trial {policy.trial} was ended {times} times")
    if (wall_time := policy.worker_wall_time) is None:
        return Retry(notes)

    # What an earlier driver lost by dying does not count.
    of_this_run = (each for each in (*history, notes) if each.began > policy.run_began)
    lengths = [each.seconds for each in of_this_run if each.seconds >= _LEAST_SHARE * wall_time]
    if len(lengths) >= _MOST_CUT_OFF and sum(lengths) >= _LOST_SHARE * wall_time:
        spans = " and ".join(str(datetime.timedelta(seconds=round(length))) for length in lengths)
        halt = (
            f"the simulation of trial {policy.trial} was cut off with its worker after {spans}. It probably needs "
            "more than the wall time: raise walltime in [cluster.options], or set a timeout below it"
        )
        return Retry(notes, halt=halt)
    is_worker_ending = state.is_own and state.report is not None  # the signal was for its whole job
    return Retry(notes, _WORKER_ENDS if is_worker_ending else 0)


def _noted(state: State, cause: Cause) -> Notes:
    """An interruption takes the place of no cause that was noted before."""
    is_kept = cause is Cause.INTERRUPTED and state.notes.cause
    return state.notes if is_kept else replace(state.notes, cause=cause)


def _count(history: Sequence[Notes], cause: Cause) -> int:
    return sum(notes.cause is cause for notes in history)


def _is_too_often(history: Sequence[Notes], cause: Cause) -> bool:
    """With the attempt that has just ended."""
    return (_count(history, cause) + 1) % _MOST[cause] == 0


def _runs_again(policy: Policy, cause: str) -> str:
    return f"Trial {policy.trial} will run again, since {cause}."
