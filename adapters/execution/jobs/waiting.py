"""How a call of a job waits, and how it is made to give that up."""

import threading
import time
from dataclasses import dataclass

from .attempts import Attempts


class Left(Exception):
    """Ends a call of a job that goes on without it."""


@dataclass(frozen=True)
class Waiting:
    """Once `leaving` is set, a call ends where it would otherwise sleep."""

    attempts: Attempts
    leaving: threading.Event | None = None

    @property
    def is_stopped(self) -> bool:
        return self.attempts.is_stopped

    def sleep(self, seconds: float, may_leave: bool = True) -> None:
        if may_leave and self.leaving and self.leaving.is_set():
            raise Left
        time.sleep(seconds)
