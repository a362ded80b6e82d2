"""A Python function as the screen, in front of any kind of job."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from asktell.masking import masked, printable
from asktell.observations.cases import case_values
from asktell.observations.simulations import Failure, Kind, Observation, Setup
from asktell.study.driving import Outcome

from ...simulator.decks import SetupFault
from ..protocol import Job

Screen = Callable[[dict[str, Any]], Any]

_LONGEST_REASON = 500
_BUGS = (NameError, AttributeError, TypeError, KeyError, ImportError, SyntaxError)  # these say nothing of a design


@dataclass(frozen=True)
class Screened:
    """Calls the job only if the screen lets its design pass. `inputs` is the digest of those that it would get."""

    job: Job
    screen: Screen
    setup: Setup
    inputs: str

    def __call__(self) -> Outcome | None:
        started, task = time.time(), self.job.task
        if not (cause := self._objection(task.params | case_values(self.setup.cases, task.case))):
            return self.job()
        failure = Failure(Kind.REJECTED, f"rejected by the screen: {masked(printable(cause))[:_LONGEST_REASON]}")
        observation = Observation(failure=failure, notes={"started": started, "finished": time.time()})
        return task.outcome(observation, self.setup.version, self.inputs)

    def _objection(self, params: dict[str, Any]) -> str:
        try:
            answer = self.screen(params)
        except _BUGS as error:
            raise SetupFault(masked(f"the screen has raised {type(error).__name__}: {error}")) from None
        except (Exception, SystemExit) as error:
            return f"{type(error).__name__}: {error}"
        if not isinstance(answer, bool | np.bool_ | None):
            raise SetupFault(f"the screen must return True or False, or raise; it returned {repr(answer)[:80]}")
        return "" if answer is None or answer else "it returned False"
