"""What is going on in a study right now, for any process to see."""

import contextlib
import json
from dataclasses import dataclass, replace
from pathlib import Path

from asktell import Study
from asktell.study.driving import Driver
from asktell.study.folder import driver_of, is_asked_to_stop

from .attempts import Attempts, read
from .batch.submission import Submission
from .cluster import DEFAULT_POLL
from .protocol import Activity

_FILE = "run.json"
_RESERVED = 4096  # bytes that the file keeps, so that it can say that the disk is full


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
    posted = (read(study.path / _FILE) or {}) if driver else {}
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
        if submission := Submission.of(attempts.claim(attempts.latest)):
            activity = submission.activity(id, oldest)
            if activity and activity.state != "queued" and (line := attempts.waits_for):
                return Activity(id, "waiting", activity.since, line)
            return activity
    return attempts.activity(id)


class Notice:
    """Where a driver posts what its jobs' folders do not show. A run never fails for want of it."""

    def __init__(self, study_folder: Path) -> None:
        self._path, self._posted = study_folder / _FILE, ""

    def post(self, state: str, calls: list[tuple[int, str, float]]) -> None:
        """`calls` has the trial, the load case and the start of each call of a function."""
        text = json.dumps({"state": state, "calls": calls})
        if text != self._posted:
            with contextlib.suppress(OSError), self._path.open("r+" if self._posted else "w") as file:
                file.write(text.ljust(max(_RESERVED, len(self._posted))))
                self._posted = text

    def remove(self) -> None:
        with contextlib.suppress(OSError):
            self._path.unlink()
