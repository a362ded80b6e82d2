"""The back end for a Python function."""

import re
import time
import traceback
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from asktell import AsktellError, Problem
from asktell.masking import masked, masked_values, printable
from asktell.observations.cases import LoadCases, case_values
from asktell.observations.estimating import Estimator, Verdict
from asktell.observations.simulations import Entry, Failure, Kind, Observation, Params, Setup, Simulation
from asktell.study.driving import Outcome, Task
from asktell.study.trials import check_outputs, plain_outputs, with_single_values

from ...simulator.decks import SetupFault
from ...simulator.known_messages import NO_LICENCE
from ...simulator.settings import CaseSettings
from ...simulator.versions import digest

Function = Callable[[dict[str, Any]], Any]

_LONGEST_REASON, _LONGEST_TRACEBACK = 500, 2000


@dataclass
class FunctionBackend:
    """Calls a function for each task, in the process where the job is called. Only its cases can be seen to change."""

    function: Function
    settings: CaseSettings
    has_results: bool  # from earlier runs
    detached = False
    most_at_once = None
    _problem: Problem = field(init=False)
    _setup: Setup = field(init=False)

    def setup(self, problem: Problem, earlier: Setup) -> Setup:
        cases, combine = self.settings.cases, self.settings.combine
        parts = {"the function": ""}
        if cases:
            LoadCases.checked(cases, combine, problem)
            parts = {"the cases": digest([case_values(cases, case) for case in cases])}
        self._problem, self._setup = problem, Setup(digest(sorted(parts.items())), parts, cases=cases, combine=combine)
        return self._setup

    def digest(self, setup: Setup, id: int, params: Params, case: str) -> str:
        return digest([sorted(case_values(setup.cases, each).items()) for each in ([case] if case else setup.cases)])

    def job(self, task: Task, may_start: bool = True) -> "FunctionJob":
        setup, errors = self._setup, list(self._problem.error_names.values())
        inputs = self.digest(setup, task.id, task.params, task.case)
        needed, given = (
            Estimator(self._problem, setup).needs(task.case),
            task.params | case_values(setup.cases, task.case),
        )
        return FunctionJob(task, self.function, given, needed, errors, setup.version, inputs, self.has_results)

    def only_frees(self, changed: Sequence[str], entry: Entry, simulation: Simulation) -> bool:
        return not changed

    def with_folders(self) -> Collection[int]:
        return ()

    def let_go(self) -> bool:
        return False

    def close(self) -> None: ...

    def check(self) -> None: ...

    def reread(self, simulation: Simulation, params: Params) -> None: ...

    def tidy(self, verdict: Verdict) -> None: ...


@dataclass(frozen=True)
class FunctionJob:
    """A function call cannot be stopped or adopted."""

    task: Task
    function: Function
    given: Params
    needed: list[str]
    errors: list[str]  # the outputs that hold standard errors
    version: str
    inputs: str
    has_results: bool
    under_way = is_idle = False
    waits_for = ""

    def __call__(self) -> Outcome:
        started = time.time()
        try:
            returned = self.function(dict(self.given))
        except (Exception, SystemExit) as error:
            texts = f"{type(error).__name__}: {error}", traceback.format_exc()
            reason, ending = (masked(printable(text)) for text in texts)
            if any(re.search(message, reason) for message in NO_LICENCE):
                raise SetupFault(f"trial {self.task.id} has had no licence: {reason[:_LONGEST_REASON]}") from None
            observation = Observation(
                failure=Failure(Kind.FAULT, reason[:_LONGEST_REASON], ending[-_LONGEST_TRACEBACK:])
            )
        else:
            observation = self._read(returned)
        observation.notes = {"started": started, "finished": time.time()}
        return self.task.outcome(observation, self.version, self.inputs)

    def _read(self, returned: Any) -> Observation:
        """Whatever is wrong with it, the observation keeps what was returned."""
        values: dict[str, Any] = {}
        try:
            by_name = _by_name(returned, self.needed)
            values = with_single_values(
                self.needed + self.errors, {"returned": returned} if by_name is None else by_name
            )
            if by_name is None:
                raise AsktellError(
                    f"the function must return a map of output name to value, or a list of {', '.join(self.needed)}; "
                    f"got {repr(returned)[:80]}"
                )
            check_outputs(self.needed, values)
        except AsktellError as error:
            # In a study that is known to work, returning no number at all is a way to say that a design failed.
            is_refusal = self.has_results and not _has_numbers(values)
            failure = Failure(Kind.FAULT if is_refusal else Kind.UNREADABLE, masked(str(error)))
            return Observation(masked_values(values), failure)
        return Observation(masked_values(values))

    def open(self) -> None: ...

    def stop(self) -> None: ...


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
