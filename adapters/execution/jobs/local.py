"""Attempts under a supervisor on this machine."""

import contextlib
import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path

from asktell.storage.files import is_held_error

from ..supervising.records import Orders
from ..system import process_tree, processes
from .attempts import Attempt, Submission, is_local

SUPERVISOR = Path(__file__).parent.with_name("supervisor.py")


class Standby:
    """Supervisors that are started ahead of their orders, so that no worker waits for Python to start."""

    def __init__(self, study_folder: Path) -> None:
        self._folder, self._lock = study_folder, threading.Lock()
        self._ready: list[subprocess.Popen] = []
        self._environment = dict(os.environ)

    def keep(self, count: int) -> None:
        """So many, from now on. They have the environment of the moment in which they were started."""
        with self._lock:
            is_stale = self._environment != dict(os.environ)
            while len(self._ready) > (0 if is_stale else count):
                process = self._ready.pop()
                process.kill()
                process.communicate()
            self._environment = dict(os.environ)
            with contextlib.suppress(OSError):
                while len(self._ready) < count:
                    self._ready.append(_spawned(self._folder))

    def take(self) -> subprocess.Popen | None:
        with self._lock:
            while self._ready and self._environment == dict(os.environ):
                if (process := self._ready.pop(0)).poll() is None:
                    return process
        return None


def _spawned(folder: Path) -> subprocess.Popen:
    return processes.spawn_detached([sys.executable, str(SUPERVISOR), str(folder)])


def launch(attempt: Attempt, prepare: Callable[[], Orders], standby: Standby | None) -> subprocess.Popen | None:
    """The supervisor, unless another driver has claimed the attempt first. `prepare` fills the run's folder."""
    process = (standby and standby.take()) or _spawned(attempt.folder)
    orders = b""  # without which the supervisor ends at once
    try:
        with attempt.claim.open("x") as file:
            json.dump(processes.identity(process.pid), file)
        orders = json.dumps(prepare()._asdict() | {"claim": str(attempt.claim)}).encode()
    except FileExistsError as error:
        if error.filename != str(attempt.claim):
            raise
    except OSError as error:
        if is_held_error(error):  # it will be tried again many times, and none of those is an attempt
            attempt.forget()
        raise
    finally:
        if pipe := process.stdin:
            with contextlib.suppress(OSError), pipe:
                pipe.write(orders)
            process.stdin = None
        if not orders:
            process.communicate()
    return process if orders else None


def has_ended_within(process: subprocess.Popen, seconds: float) -> bool:
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.communicate(timeout=seconds)
    return process.returncode is not None


def end_leftovers(attempt: Attempt) -> None:
    """Of an attempt whose supervisor has died."""
    holder = attempt.holder() or {}
    if not isinstance(holder, Submission):
        pid = holder["pid"] if is_local(holder) and not processes.has_rebooted(holder) else None
        process_tree.end_leftovers(attempt.given().marker or str(attempt.claim), pid, attempt.folder)
