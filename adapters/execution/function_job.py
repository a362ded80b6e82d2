"""The back end for a Python function."""

import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from asktell import AsktellError, Problem, Trial
from asktell.study.trials import UNREADABLE, output_row, plain_outputs, with_single_values

from .protocol import Outcome, Setup

Function = Callable[[dict[str, Any]], Any]

_LONGEST_REASON, _LONGEST_TRACEBACK = 500, 2000
_SETUP = Setup()  # nothing can be known of a function before it is called


@dataclass(frozen=True)
class FunctionBackend:
    """Calls a function for each trial, in the process where the job is called."""

    function: Function
    problem: Problem
    has_results: bool  # from earlier runs
    detached = False
    most_at_once = None

    def setup(self, problem: Problem, local: bool) -> Setup:
        return _SETUP

    def job(self, trial: Trial) -> "FunctionJob":
        return FunctionJob(self, trial)


@dataclass(frozen=True)
class FunctionJob:
    """A function call leaves nothing behind to adopt, stop or tidy."""

    backend: FunctionBackend
    trial: Trial
    under_way = False
    waits_for = ""

    def __call__(self) -> Outcome:
        outcome = Outcome(info={"started": time.time()})
        try:
            returned = self.backend.function(dict(self.trial.params))
        except (Exception, SystemExit) as error:
            outcome.failure = f"{type(error).__name__}: {error}"[:_LONGEST_REASON]
            outcome.info |= {"kind": "fault", "errors": traceback.format_exc()[-_LONGEST_TRACEBACK:]}
        else:
            self._read(returned, outcome)
        outcome.info["finished"] = time.time()
        return outcome

    def _read(self, returned: Any, outcome: Outcome) -> None:
        """Whatever is wrong with it, the outcome keeps what was returned."""
        problem, names = self.backend.problem, self.backend.problem.output_names
        try:
            by_name = _by_name(returned, names)
            outcome.outputs = with_single_values(problem, {"returned": returned} if by_name is None else by_name)
            if by_name is None:
                raise AsktellError(
                    f"the function must return a map of output name to value, or a list of {', '.join(names)}; "
                    f"got {repr(returned)[:80]}"
                )
            output_row(problem, outcome.outputs)
        except AsktellError as error:
            # In a study that is known to work, returning no number at all is a way to say that a design failed.
            is_refusal = self.backend.has_results and not _has_numbers(outcome.outputs)
            outcome.failure, outcome.info["kind"] = str(error), "fault" if is_refusal else UNREADABLE

    def reread(self) -> None: ...

    def open(self) -> None: ...

    def stop(self) -> None: ...

    def close(self, outcome: Outcome) -> None: ...


def _by_name(returned: Any, names: list[str]) -> Mapping[str, Any] | None:
    """Values that come with names are never taken by position. Those that pandas has merely numbered are."""
    if hasattr(returned, "_asdict"):
        return returned._asdict()
    if hasattr(returned, "keys"):
        if isinstance(returned, Mapping) or list(returned.keys()) != list(range(len(names))):
            return dict(returned)
        returned = list(returned)
    values = plain_outputs(returned.tolist() if hasattr(returned, "tolist") else returned)
    if isinstance(values, int | float):
        values = [values]
    return dict(zip(names, values, strict=True)) if isinstance(values, list) and len(values) == len(names) else None


def _has_numbers(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_has_numbers, value.values() if isinstance(value, dict) else value))
    return isinstance(value, int | float)
