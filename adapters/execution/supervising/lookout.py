"""Finding out, while the solver runs, that its design is bad."""

import importlib
import os
import threading
import time
from collections.abc import Callable
from typing import Any

from .messages import MessageWatch
from .records import Orders, Symptom

# The seconds between two looks are a share of the time so far, within these bounds.
_SOONEST, _LATEST, _AGE_SHARE = 0.2, 5.0, 0.01
_REST = 4  # times as long as a look has taken, so that the solver keeps its processor


class Lookout:
    """
    Attributes:
        symptom: The first that has shown the design to be bad.
        warning: Why it has had to give up looking, if it has.
    """

    def __init__(self, orders: Orders, is_waiting_for_licence: Callable[[], bool]) -> None:
        self.symptom: Symptom | None = None
        self.warning = ""
        self.has_work = bool(orders.bad_messages or orders.stop_if)
        self._messages = MessageWatch(orders.bad_messages, orders.bad_files)
        self._stop_if, self._is_waiting_for_licence = orders.stop_if, is_waiting_for_licence
        self._conditions: Any = None
        self._looking = threading.Lock()

    def watch(self, until: threading.Event) -> None:
        """Returns once there is a `symptom`, and the solver has had a moment to finish what it was saying."""
        start = time.monotonic()
        until.wait(_SOONEST)
        while not until.is_set() and (not self.symptom or self._is_waiting_for_licence()):
            began = time.monotonic()
            self._look(is_step_over=False)
            interval = max(_AGE_SHARE * (began - start), _SOONEST)
            rest = 0 if self.symptom else _REST * (time.monotonic() - began)
            until.wait(min(max(interval, rest), _LATEST))

    def look_after_step(self, another_follows: bool) -> None:
        """After the last step the driver judges, and only needs to know in which step a message came."""
        self._look(is_step_over=True, judges_conditions=another_follows)

    def _look(self, is_step_over: bool, judges_conditions: bool = True) -> None:
        with self._looking:
            self.symptom = self.symptom or self._messages.look(is_step_over)
            if self.symptom or not (self._stop_if and judges_conditions):
                return
            try:
                if self._conditions is None:
                    self._conditions = _condition_watch(self._stop_if)
                self.symptom = self._conditions.look(is_step_over)
            except Exception as error:  # the simulation is worth more than the watch on it
                self._stop_if, self.warning = None, f"stop_if could not be judged while the solver ran: {error!r}"


def _condition_watch(plain: dict[str, Any]) -> Any:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each thread would reserve memory, which a queue counts
    return importlib.import_module("asktell.adapters.execution.supervising.conditions").ConditionWatch(plain)
