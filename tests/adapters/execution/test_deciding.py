"""`decide` as a table: a state, a history and a policy give one action."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import asdict

from asktell.adapters.execution.batch.listings import Stage
from asktell.adapters.execution.batch.systems import Ending
from asktell.adapters.execution.jobs.actions import (
    AskAccounts,
    Collect,
    Conclude,
    Forget,
    Leave,
    Note,
    Retry,
    Start,
    Wait,
)
from asktell.adapters.execution.jobs.attempts import Cause, Notes
from asktell.adapters.execution.jobs.deciding import decide
from asktell.adapters.execution.jobs.retrying import Policy
from asktell.adapters.execution.jobs.state import BatchJob, Phase, State
from asktell.adapters.execution.supervising.records import Report
from asktell.observations.simulations import Failure, Kind

NOW = 10_000.0
NEW, CLAIMED, SUBMITTING, QUEUED, RUNNING, COMPLETING, LEFT, FINISHED, INTERRUPTED = Phase
EXIT, CRASH, STOPPED = (
    Report(end, NOW - 50, NOW, code=code) for end, code in (("exit", 0), ("exit", 1), ("stopped", 0))
)


def decided(phase, history=(), **facts):
    """The facts are fields of the state, of its batch job if `batch` is among them, and of the policy."""
    job, policy = (
        {key: facts.pop(key) for key in kind.__struct_fields__ if key in facts} for kind in (BatchJob, Policy)
    )
    if facts.pop("batch", False):
        facts["job"] = BatchJob(**{"id": "7", "has_started": phase not in (SUBMITTING, QUEUED)} | job)
        facts.setdefault("notes", Notes(job_id=facts["job"].id))
    state = State(phase=phase, **{"now": NOW, "heartbeat": NOW, "started": NOW - 50, "reported": NOW} | facts)
    return decide(state, [each if isinstance(each, Notes) else Notes(cause=each) for each in history], Policy(**policy))


def check(action, kind, expected):
    """A text is expected as a part, unless it is empty."""
    assert type(action) is kind
    fields = asdict(action)
    fields |= asdict(action.notes) if "notes" in fields else action.report._asdict() if "report" in fields else {}
    for name, value in expected.items():
        assert value in fields[name] if value and type(value) is str else fields[name] == value, name


def failed(kind, licence="", **facts):
    return {"failure": Failure(kind, "why", licence=licence), "report": CRASH, "is_own": True} | facts


def cut_off(seconds):
    return Notes(cause=Cause.INTERRUPTED, began=NOW - 500, seconds=seconds)


ON_THIS_MACHINE = [
    (NEW, {}, Start, {}),
    (NEW, {"is_stopped": True}, Leave, {"cancels": False}),
    (CLAIMED, {}, Wait, {"may_leave": False}),
    (CLAIMED, {"unchanged_for": 3}, Retry, {"cause": Cause.INTERRUPTED}),
    (RUNNING, {"is_seen_alive": True, "unchanged_for": 999, "heartbeat": 0}, Wait, {"may_leave": True}),
    (RUNNING, {"unchanged_for": 50}, Wait, {"may_leave": True}),
    (RUNNING, {"heartbeat": NOW - 999}, Wait, {"may_leave": False}),  # the clocks may differ
    (RUNNING, {"unchanged_for": 61}, Retry, {"halt": ""}),
    (FINISHED, {"report": EXIT}, Collect, {}),
    (INTERRUPTED, {"history": [Cause.INTERRUPTED] * 99}, Retry, {"delay": 0, "halt": ""}),
    (INTERRUPTED, {"is_own": True, "history": [Cause.SUPERVISOR_DIED] * 4}, Retry, {"halt": ""}),
    (INTERRUPTED, {"is_own": True, "history": [Cause.SUPERVISOR_DIED] * 5}, Retry, {"halt": "ended 6 times"}),
    (INTERRUPTED, {"is_own": True, "is_stopped": True, "history": [Cause.SUPERVISOR_DIED] * 5}, Retry, {"halt": ""}),
    # On a worker that its queue ends after 100 s
    (INTERRUPTED, {"worker_wall_time": 100, "began": NOW - 60, "history": [cut_off(60)]}, Retry, {"halt": "cut off"}),
    (INTERRUPTED, {"worker_wall_time": 100, "began": NOW - 20, "history": [cut_off(20)]}, Retry, {"halt": ""}),
    (
        INTERRUPTED,
        {"worker_wall_time": 100, "began": NOW - 90, "report": STOPPED, "is_own": True},
        Retry,
        {"delay": 10},
    ),
]
FAILURES = [
    (failed(Kind.FAULT), Collect, {}),
    (failed(Kind.FAULT, retries=1, retry_wait=5), Retry, {"cause": Cause.FAULT, "delay": 5}),
    (failed(Kind.FAULT, retries=3, retry_wait=5, history=[Cause.FAULT] * 2), Retry, {"delay": 20}),
    (failed(Kind.FAULT, retries=1, retry_wait=5, now=NOW + 3), Retry, {"delay": 2}),
    (failed(Kind.FAULT, retries=99, retry_wait=5, history=[Cause.FAULT] * 50), Retry, {"delay": 3600}),
    (failed(Kind.FAULT, retries=1, history=[Cause.FAULT]), Collect, {}),
    (failed(Kind.FAULT, retries=1, history=[Cause.NO_LICENCE, Cause.INTERRUPTED]), Retry, {}),
    (failed(Kind.FAULT, retries=1, is_patient=False), Collect, {}),
    *(
        (failed(kind, retries=1), Collect, {})
        for kind in Kind
        if kind not in (Kind.FAULT, Kind.NO_LICENCE, Kind.DISK_FULL, Kind.SETUP_FAULT)
    ),
    (failed(Kind.NO_LICENCE, licence_wait=60, history=[Cause.NO_LICENCE] * 99), Retry, {"delay": 60, "licence": "why"}),
    (failed(Kind.FAULT, "no seat", history=[Cause.PERHAPS_NO_LICENCE]), Retry, {"licence": "no seat"}),
    (failed(Kind.FAULT, "no seat", history=[Cause.PERHAPS_NO_LICENCE] * 2), Collect, {}),
    (failed(Kind.SETUP_FAULT), Retry, {"halt": "why"}),
    (failed(Kind.SETUP_FAULT, notes=Notes(cause=Cause.SETUP_FAULT)), Retry, {"halt": ""}),
    (failed(Kind.SETUP_FAULT, is_own=False), Retry, {"halt": ""}),
    (failed(Kind.SETUP_FAULT, is_own=False, always_adopts=True), Retry, {"halt": "why"}),
    (failed(Kind.SETUP_FAULT, is_own=False, always_adopts=True, is_outdated=True), Retry, {"halt": ""}),
    (failed(Kind.DISK_FULL), Retry, {"warning": "will run again", "halt": ""}),
    (failed(Kind.DISK_FULL, history=[Cause.DISK_FULL] * 2), Retry, {"halt": "3 times"}),
    (failed(Kind.DISK_FULL, history=[Cause.DISK_FULL] * 2, notes=Notes(cause=Cause.DISK_FULL)), Retry, {"halt": ""}),
    (failed(Kind.UNREADABLE, is_hit_by_reboot=True), Retry, {"cause": Cause.INTERRUPTED}),
    (failed(Kind.FAULT, report=CRASH._replace(was_moved=True)), Retry, {"cause": Cause.INTERRUPTED}),
    (failed(Kind.BAD_DESIGN, is_outdated=True, is_own=False), Retry, {}),
    (failed(Kind.BAD_DESIGN, is_outdated=True), Collect, {}),
]


def silent(seconds, stage=Stage.RUNNING, **facts):
    """A job whose last sign of life is old, and which a driver has known to be silent for so long."""
    notes = Notes("7", silent_since=NOW - seconds, last_sign=5)
    return {"stage": stage, "heartbeat": 5, "reported": 5, "notes": notes} | facts


IN_A_QUEUE = [
    (SUBMITTING, {"id": "", "is_submitter_alive": True, "is_informed": False}, Wait, {"may_leave": False}),
    (SUBMITTING, {"id": "", "is_informed": False}, Wait, {"may_leave": False}),
    (SUBMITTING, {"id": "", "is_informed": False, "is_queue_down": True}, Wait, {"may_leave": True}),
    (SUBMITTING, {"id": ""}, Forget, {"halt": ""}),
    (SUBMITTING, {"id": "", "is_own": True, "refusal": "no account"}, Forget, {"halt": "no account"}),
    (SUBMITTING, {"id": "", "is_own": True, "is_refusal_transient": True}, Forget, {"halt": "", "holds_back": True}),
    (QUEUED, {"stage": Stage.QUEUED}, Wait, {"may_leave": True, "warning": ""}),
    (QUEUED, {"stage": Stage.QUEUED, "notes": Notes()}, Note, {"job_id": "7"}),
    (QUEUED, {"stage": Stage.QUEUED, "notes": Notes("7", NOW, "TIMEOUT")}, Note, {"left_at": None, "words": ""}),
    (QUEUED, {"stage": Stage.QUEUED, "is_stopped": True}, Leave, {"cancels": True}),
    (QUEUED, {"is_copy": True}, Conclude, {"end": "stopped"}),
    (RUNNING, {"is_informed": False, "heartbeat": 0, "unchanged_for": 999}, Wait, {"may_leave": False}),
    (RUNNING, {"stage": Stage.UNKNOWN}, Wait, {"warning": "lost touch"}),
    (RUNNING, {"stage": Stage.RUNNING, "heartbeat": 5, "reported": 0}, Note, {"silent_since": NOW, "last_sign": 5}),
    (RUNNING, silent(10, timeout=40), Wait, {"warning": ""}),
    (RUNNING, silent(70), Wait, {"warning": "no sign of life", "may_leave": True}),
    (RUNNING, silent(70, timeout=40), Conclude, {"end": "preempted", "abandons_node": True}),
    (RUNNING, silent(700), Conclude, {"reason": "stopped answering"}),
    (RUNNING, silent(700, heartbeat=6), Note, {"silent_since": NOW}),  # only the clocks differ
    (RUNNING, silent(700, Stage.SUSPENDED), Note, {"silent_since": None}),
    (QUEUED, silent(700, Stage.QUEUED, has_started=True), Note, {"silent_since": None}),
    (RUNNING, {"stage": Stage.RUNNING, "heartbeat": 5, "has_started": False}, Wait, {"warning": ""}),
    (RUNNING, silent(700, Stage.UNKNOWN, has_started=False), Conclude, {"abandons_node": True}),
    (COMPLETING, {"report": EXIT, "stage": Stage.COMPLETING}, Wait, {"warning": ""}),
    (COMPLETING, {"report": EXIT, "stage": Stage.COMPLETING, "reported": NOW - 15}, Wait, {"warning": "let go"}),
    (COMPLETING, silent(20, Stage.COMPLETING, report=EXIT), Conclude, {"end": "exit"}),
    (COMPLETING, silent(20, report=EXIT), Wait, {}),  # it may have been requeued
    (COMPLETING, silent(700, report=EXIT), Conclude, {"end": "exit", "abandons_node": False}),
    (COMPLETING, silent(20, Stage.COMPLETING, report=STOPPED), Wait, {}),
    (COMPLETING, silent(700, Stage.COMPLETING, report=STOPPED), Conclude, {"abandons_node": True}),
    (COMPLETING, {"report": EXIT, "is_informed": False, "reported": 0}, Wait, {"may_leave": False}),
    (
        COMPLETING,
        {"report": EXIT, "is_informed": False, "is_queue_down": True, "reported": 0},
        Conclude,
        {"end": "exit"},
    ),
    (
        COMPLETING,
        silent(20, Stage.UNKNOWN, report=EXIT, ending=Ending.MEMORY),
        Conclude,
        {"end": "queue"},
    ),
    (COMPLETING, {"report": EXIT, "stage": Stage.RUNNING, "is_stopped": True}, Leave, {"cancels": False}),
    (LEFT, {"stage": Stage.ENDED, "words": "TIMEOUT"}, Note, {"left_at": NOW, "words": "TIMEOUT", "cancels": False}),
    (LEFT, {"stage": Stage.STUCK, "words": "state Eqw"}, Note, {"cancels": True}),
    (
        INTERRUPTED,
        {"report": STOPPED._replace(end="preempted"), "history": [Cause.INTERRUPTED] * 9},
        Retry,
        {"halt": ""},
    ),
    (INTERRUPTED, {"report": STOPPED._replace(end="unexplained")}, Retry, {"cause": Cause.UNEXPLAINED, "halt": ""}),
    (
        INTERRUPTED,
        {"report": STOPPED._replace(end="unexplained"), "history": [Cause.UNEXPLAINED]},
        Retry,
        {"halt": "lost 2"},
    ),
]
# With the seconds since the job has left, what the queue has said, and when its accounts were asked.
AFTER_LEAVING = [
    ((0, "", None), {"report": EXIT}, Conclude, {"end": "exit", "job": "7"}),
    ((0, "", None), {"report": CRASH}, AskAccounts, {}),
    ((0, "", 0), {"report": CRASH}, Conclude, {"end": "exit", "code": 1}),
    ((0, "TIMEOUT", None), {"report": EXIT, "ending": Ending.WALL_TIME}, Conclude, {"kind": Kind.TIMEOUT}),
    ((0, "CANCELLED", None), {"report": EXIT, "ending": Ending.CANCELLED}, Conclude, {"kind": Kind.CALLED_OFF}),
    ((0, "CANCELLED", None), {"ending": Ending.CANCELLED, "is_dismissed": True}, Conclude, {"end": "stopped"}),
    ((0, "PREEMPTED", None), {"report": EXIT, "ending": Ending.PREEMPTED}, Conclude, {"end": "preempted"}),
    ((0, "NODE_FAIL", None), {"ending": Ending.NODE_FAILURE}, Conclude, {"reason": "job 7 lost its node"}),
    ((800, "", None), {"report": EXIT, "late_file": "a.dat"}, Wait, {}),
    ((901, "", None), {"report": EXIT, "late_file": "a.dat"}, Conclude, {"end": "exit"}),
    ((800, "COMPLETED", None), {"ending": Ending.COMPLETED, "heartbeat": 0}, Wait, {}),
    ((0, "FAILED", None), {}, Wait, {}),
    ((0, "FAILED", None), {"log": "modul: not found"}, Conclude, {"end": "unexplained", "reason": "modul: not found"}),
    ((4, "", 0), {"heartbeat": 0}, Wait, {}),
    ((6, "", 0), {"heartbeat": 0}, AskAccounts, {}),
    ((121, "", 80), {"heartbeat": 0}, AskAccounts, {}),
    ((121, "", 120), {"heartbeat": 0}, Conclude, {"reason": "the queue does not say why"}),
    ((999, "", 120), {}, Wait, {}),  # its heart still beats, so the listing just cannot see it
]


@pytest.mark.parametrize(("phase", "facts", "kind", "expected"), ON_THIS_MACHINE)
def test_on_this_machine(phase, facts, kind, expected):
    check(decided(phase, **facts), kind, expected)


def test_after_a_failure():
    for facts, kind, expected in FAILURES:
        check(decided(FINISHED, **facts), kind, expected)


@pytest.mark.parametrize(("phase", "facts", "kind", "expected"), IN_A_QUEUE)
def test_in_a_queue(phase, facts, kind, expected):
    check(decided(phase, batch=True, **facts), kind, expected)


@pytest.mark.parametrize(("noted", "facts", "kind", "expected"), AFTER_LEAVING)
def test_after_leaving_the_queue(noted, facts, kind, expected):
    waited, words, asked_after = noted
    check(decided(LEFT, batch=True, notes=Notes("7", NOW - waited, words, asked_after), **facts), kind, expected)


@given(
    st.sampled_from([QUEUED, RUNNING]),
    st.sampled_from([None, *Stage]),
    st.booleans(),
    st.floats(0, 59),
    st.floats(0, 1e6),
    st.none() | st.floats(1, 100),
)
def test_a_job_whose_heart_beats_is_never_given_up(phase, stage, is_informed, silence, watched_for, timeout):
    facts = {"stage": stage, "is_informed": is_informed, "unchanged_for": watched_for, "timeout": timeout}
    assert type(decided(phase, batch=True, heartbeat=NOW - silence, **facts)) in (Wait, Note)
