"""The handle of the process that drives a study, with the calls that only it needs."""

from collections.abc import Mapping

from ..core.steps import SetupChanged
from ..core.writing import Writing
from .study import Study
from .trials import Trial


class Driver(Study):
    def trial(self, id: int) -> Trial:
        with self._indexing() as index:
            return index.trials[id]

    def ask_as_written(self, n: int, writing: Writing | None) -> list[Trial]:
        """Trials that are written just as they are, and whose inputs no other has had."""
        return self._ask(n, writing)

    @property
    def enqueued(self) -> int:
        with self._reading() as optimizer:
            return len(optimizer.engine.queue)

    @property
    def noted_setup(self) -> Mapping[str, str]:
        with self._indexing() as index:
            return index.setup

    def note_setup(self, parts: Mapping[str, str]) -> Mapping[str, str]:
        """Record the digest of each part of the simulator. Returns those that were recorded last."""
        before = self.noted_setup
        if before != parts:
            with self._writing():
                self._replica.commit(SetupChanged(), {"parts": dict(parts)})
        return before
