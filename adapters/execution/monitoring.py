"""What is going on in a study right now, for any process to see."""

import contextlib
import json
from dataclasses import dataclass
from pathlib import Path

from asktell import Study
from asktell.study.folder import driver_of, is_asked_to_stop

from .attempts import Attempts, read, run_folder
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
    Look at what is being evaluated, from any process. It changes nothing.

    Args:
        study: The study to look at.

    Returns:
        Its driver and its jobs.
    """
    driver = driver_of(study.path)
    posted = (read(study.path / _FILE) or {}) if driver else {}
    jobs = []
    for trial in study.pending_trials:
        activity = Attempts.of(trial, run_folder(study.path, trial)).activity(trial.id)
        if not activity and str(trial.id) in posted.get("calls", {}):
            activity = Activity(trial.id, "running", posted["calls"][str(trial.id)])
        jobs += [activity] if activity else []
    state = posted.get("state", "running") if driver else "idle"
    return Situation(driver, "stopping" if state == "running" and is_asked_to_stop(study.path) else state, jobs)


class Notice:
    """Where a driver posts what its jobs' folders do not show. A run never fails for want of it."""

    def __init__(self, study_folder: Path) -> None:
        self._path, self._posted = study_folder / _FILE, ""

    def post(self, state: str, calls: dict[int, float]) -> None:
        """`calls` has the start of each call of a function."""
        text = json.dumps({"state": state, "calls": calls})
        if text != self._posted:
            with contextlib.suppress(OSError), self._path.open("r+" if self._posted else "w") as file:
                file.write(text.ljust(max(_RESERVED, len(self._posted))))
                self._posted = text

    def remove(self) -> None:
        with contextlib.suppress(OSError):
            self._path.unlink()
