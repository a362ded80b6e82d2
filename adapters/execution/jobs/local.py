"""Attempts under a supervisor on this machine."""

import contextlib
import json
import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from asktell.storage.files import is_held_error

from ..supervising.records import Orders
from ..system import process_tree, processes
from .attempts import Attempt, Identity, Submission, is_local

SUPERVISOR = Path(__file__).parent.with_name("supervisor.py")


class LocalSupervisor:
    """A supervisor that is a child of this process. It takes a line of orders, and answers with a line when done."""

    def __init__(self, folder: Path) -> None:
        self._environment = dict(os.environ)
        self._process = processes.spawn_detached([sys.executable, str(SUPERVISOR), str(folder)])
        assert self._process.stdin and self._process.stdout
        self._input, self._output = self._process.stdin, self._process.stdout
        self._is_free, self._has_ended = threading.Event(), False
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        with self._output:
            for _ in self._output:
                self._is_free.set()
        self._process.wait()
        self._has_ended = True
        self._is_free.set()

    @property
    def identity(self) -> Identity | None:
        return processes.identity(self._process.pid)

    def give(self, orders: dict[str, Any]) -> None:
        self._is_free.clear()
        with contextlib.suppress(OSError):
            self._input.write(json.dumps(orders).encode() + b"\n")
            self._input.flush()

    def is_done_within(self, seconds: float) -> bool:
        return self._has_ended or self._is_free.wait(seconds)

    @property
    def can_take_orders(self) -> bool:
        is_idle = self._is_free.is_set() and not self._has_ended and not self._input.closed
        return is_idle and self._environment == dict(os.environ)

    def release(self) -> None:
        """It ends once it has done what it was given."""
        with contextlib.suppress(OSError):
            self._input.close()

    def await_exit(self) -> None:
        self._process.wait()


class Pool:
    """Supervisors that have finished an attempt take the next, so that no worker waits for Python to start."""

    def __init__(self, study_folder: Path) -> None:
        self._folder, self._lock = study_folder, threading.Lock()
        self._idle: list[LocalSupervisor] | None = []  # None once it is closed

    def take(self) -> LocalSupervisor:
        with self._lock:
            while self._idle:
                if (supervisor := self._idle.pop()).can_take_orders:
                    return supervisor
                supervisor.release()
        return LocalSupervisor(self._folder)

    def put_back(self, supervisor: LocalSupervisor) -> None:
        with self._lock:
            if self._idle is not None and supervisor.can_take_orders:
                self._idle.append(supervisor)
            else:
                supervisor.release()

    def close(self) -> None:
        with self._lock:
            idle, self._idle = self._idle or [], None
        for supervisor in idle:
            supervisor.release()
        for supervisor in idle:
            supervisor.await_exit()


def launch(attempt: Attempt, prepare: Callable[[], Orders], pool: Pool | None) -> LocalSupervisor | None:
    """The supervisor, unless another driver has claimed the attempt first. `prepare` fills the run's folder."""
    supervisor, orders = pool.take() if pool else LocalSupervisor(attempt.folder), None
    try:
        with attempt.claim.open("x") as file:
            json.dump(supervisor.identity, file)
        orders = prepare()
        supervisor.give(orders._asdict() | {"claim": str(attempt.claim)})
    except FileExistsError as error:
        if error.filename != str(attempt.claim):
            raise
    except OSError as error:
        if is_held_error(error):  # it will be tried again many times, and none of those is an attempt
            attempt.forget()
        raise
    finally:
        if not (orders and pool):
            supervisor.release()
        if not orders:  # the claim names it, so it must not seem to be at work
            supervisor.await_exit()
    return supervisor if orders else None


def end_leftovers(attempt: Attempt) -> None:
    """Of an attempt whose supervisor has died."""
    holder = attempt.holder() or {}
    if not isinstance(holder, Submission):
        pid = holder["pid"] if is_local(holder) and not processes.has_rebooted(holder) else None
        process_tree.end_leftovers(attempt.given().marker or str(attempt.claim), pid, attempt.folder)
