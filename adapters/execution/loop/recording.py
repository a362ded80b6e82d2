"""From a job's outcome to the study. An outcome that cannot be recorded yet is kept until it can."""

import logging
from collections import deque
from collections.abc import Callable

from asktell import Trial
from asktell.observations.cases import with_case
from asktell.study.driving import Driver, Outcome
from asktell.study.trials import trial_of

from ..protocol import Backend
from .stopping import Failed, Failures

_log = logging.getLogger("asktell")


class Recorder:
    def __init__(
        self, study: Driver, backend: Backend, failures: Failures, on_result: Callable[[Trial], object] | None
    ) -> None:
        self.study, self.on_result, self._backend, self._failures = study, on_result, backend, failures
        self.waiting: deque[Outcome] = deque()
        # Failures that a change to the set-up may have caused. They stay in their folders until something succeeds.
        self.suspects: list[Outcome] = []

    def take(self, outcome: Outcome, may_be_suspect: bool) -> None:
        """Call `flush` next."""
        simulation, failures = outcome.simulation, self._failures
        failure = simulation.observation.failure
        may_be_suspect = may_be_suspect and not simulation.is_rejected  # any further change outdates a rejection
        if failure and may_be_suspect and failures.follows_change and simulation.setup == failures.version:
            failures.note_failure(Failed(simulation, failure, with_case(simulation.case, failure.reason)))
            self.suspects.append(outcome)
        else:
            self.waiting.append(outcome)

    def flush(self) -> None:
        while self.waiting:
            simulation = self.waiting[0].simulation
            before = self.study.verdict(simulation.trial)
            is_recorded = self.study.observe([self.waiting[0]], self._backend.digest)
            self.waiting.popleft()
            verdict = self.study.verdict(simulation.trial)
            if is_recorded and verdict.told and not verdict.told.observation.failure:
                _log.warning("Trial %d was told while it was simulated; the earlier result stands", simulation.trial)
            if not is_recorded or verdict.status == before.status:
                continue
            if verdict.status in ("done", "failed", "questioned"):
                self._backend.tidy(verdict)
            if simulation.setup == self._failures.version:
                self._failures.note(verdict)
            if not self._failures.follows_change:
                self.waiting.extend(self.suspects)
                self.suspects.clear()
            if verdict.status in ("done", "failed") and self.on_result:
                self.on_result(trial_of(verdict))
