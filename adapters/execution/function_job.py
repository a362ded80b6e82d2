"""The back end for a Python function."""

import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from asktell import Trial

from .protocol import Outcome

Function = Callable[[dict[str, Any]], Mapping[str, Any]]


@dataclass(frozen=True)
class FunctionBackend:
    """Calls a function for each trial, in the process where the job is called."""

    function: Function
    detached = False
    most_at_once = None

    def check(self, local: bool) -> None:
        """Nothing can be known of a function before it is called."""

    def job(self, trial: Trial) -> "FunctionJob":
        return FunctionJob(self.function, trial)


@dataclass(frozen=True)
class FunctionJob:
    """A function call leaves nothing behind to adopt, stop or tidy."""

    function: Function
    trial: Trial
    under_way = False

    def __call__(self) -> Outcome:
        outcome = Outcome(info={"started": time.time()})
        try:
            outputs = self.function(dict(self.trial.params))
            if not isinstance(outputs, Mapping):
                raise TypeError(f"the function must return a map of output name to value, got {repr(outputs)[:80]}")
            outcome.outputs = dict(outputs)
        except Exception as error:
            outcome.failure = f"{type(error).__name__}: {error}"[:500]
            outcome.info |= {"kind": "fault", "errors": traceback.format_exc()[-2000:]}
        outcome.info["finished"] = time.time()
        return outcome

    def open(self) -> None: ...

    def stop(self) -> None: ...

    def close(self, failed: bool) -> None: ...
