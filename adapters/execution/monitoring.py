"""What is going on in a study right now, for any process to see."""

import contextlib
from dataclasses import dataclass, replace

from asktell import Study
from asktell.study.driving import Driver
from asktell.study.folder import driver_of, is_asked_to_stop

from .batch.listings import Stage
from .batch.settings import DEFAULT_POLL
from .jobs.attempts import Attempts, read
from .jobs.observing import observe
from .jobs.state import SILENCE, Phase, State
from .loop.notice import FILE
from .protocol import Activity


@dataclass(frozen=True)
class Situation:
    """
    What `situation` found.

    Attributes:
        driver: The process that is running the study, or None if none is alive.
        state: `"idle"` without a driver, and otherwise `"running"`, `"stopping"` or `"paused"` by a full disk.
        jobs: The evaluations that are under way or not yet collected, in id order.
    """

    driver: str | None
    state: str
    jobs: list[Activity]


def situation(study: Study) -> Situation:
    """
    Look at what is being evaluated, from any process. It changes nothing, and asks a batch queue once at most.

    Args:
        study: The study to look at.

    Returns:
        Its driver and its jobs.
    """
    return recent_situation(study, DEFAULT_POLL)


def recent_situation(study: Study, oldest: float) -> Situation:
    """For a process that looks again and again. A queue's answer serves until it is `oldest` seconds old."""
    driver = driver_of(study.path)
    posted = (read(study.path / FILE) or {}) if driver else {}
    jobs = []
    for task in Driver.of(study).tasks():
        if activity := _activity(Attempts.of(task, study.path), task.id, oldest):
            jobs.append(replace(activity, case=task.case))
        calls = (call for call in posted.get("calls", ()) if call[:2] == [task.id, task.case])
        jobs += [Activity(id, "running", since, case=case) for id, case, since in calls]
    state = posted.get("state", "running") if driver else "idle"
    return Situation(driver, "stopping" if state == "running" and is_asked_to_stop(study.path) else state, jobs)


def _activity(attempts: Attempts, id: int, oldest: float) -> Activity | None:
    with contextlib.suppress(OSError):
        if attempts.refusal_note.exists():
            since, said = attempts.refusal_note.stat().st_mtime, attempts.refusal_note.read_text(encoding="utf-8")
            return Activity(id, "queued", since, f"not yet taken: {said}")
        activity = _as_shown(id, state := observe(attempts, oldest))
        if activity and activity.state != "queued" and (line := attempts.waits_for):
            since = activity.since if state.job else attempts.numbered(1).file("params").stat().st_mtime
            return Activity(id, "waiting", since, line)
        return activity
    return None


def _as_shown(id: int, state: State) -> Activity | None:
    job, is_silent = state.job, not state.is_seen_alive and state.silent_for > SILENCE
    if not state.is_under_way or (state.phase is Phase.RUNNING and is_silent and not job):
        return None
    name = f"job {job.id or job.name}" if job else ""
    with_words = f"{name}: {job.words}" if job and job.words else name
    if state.phase in (Phase.SUBMITTING, Phase.QUEUED) or (job and job.stage is Stage.STUCK):
        return Activity(id, "queued", state.began, with_words)
    if state.phase is not Phase.RUNNING:
        return Activity(id, "finished", state.report.finished if state.report else state.heartbeat, with_words)
    place = f"{name} on {state.host}".strip() if state.host else name
    if job and job.stage is Stage.SUSPENDED:
        place += ", suspended"
    elif job and (job.stage is Stage.UNKNOWN or (job.has_started and is_silent)):
        place += ", whose node does not answer"
    return Activity(id, "running", state.started or state.began, place)
