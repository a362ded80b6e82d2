"""Ending a simulation from outside, whichever process has started it."""

import contextlib
import shutil
from concurrent.futures import Future

from ...simulator import placing
from ...simulator.run_files import CONTROL
from .attempts import Attempt, Attempts
from .observing import observe, queue_for
from .state import Phase


def call_off(attempts: Attempts) -> Future | None:
    """A batch job is cancelled in the background, and the future says when that is done."""
    attempts.ask_to_stop()
    state, attempt = observe(attempts), attempts.latest()
    if not state.job or state.job.is_copy or state.has_finished or state.phase is Phase.INTERRUPTED:
        return None
    with contextlib.suppress(OSError):
        attempt.file("dismissed").touch()
    return cancel(attempt)


def cancel(attempt: Attempt, force: bool = False) -> Future | None:
    if not (submission := attempt.submission()):
        return None
    queue = queue_for(attempt, submission)
    if id := queue.system.id_in(attempt.answer()) or attempt.notes().job_id:
        queue.follow(id)
    return queue.cancel(submission.name, force)


def fence_off(attempt: Attempt) -> None:
    """
    Put another folder in the place of the run's, with nothing but the files of its attempts.

    A node that was given up may come back. Its solver then works in a folder that is gone, and spoils no later result.
    """
    folder = attempt.folder
    old, new = (folder.with_name(f".{folder.name}.{word}") for word in ("old", "new"))
    for path in (old, new):
        placing.remove(path)
    shutil.copytree(folder / CONTROL, new / CONTROL)
    folder.rename(old)
    new.rename(folder)
    shutil.rmtree(old, ignore_errors=True)  # NFS keeps a file that is open
