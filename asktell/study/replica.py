"""One process's copy of a study's optimizer, kept in step with the journal that all processes share."""

import contextlib
import time
from pathlib import Path

import numpy as np

from ..algorithms.registry import restore
from ..core.checkpointing import state_of
from ..core.optimizer import Optimizer
from ..core.steps import Asked, Step
from ..core.writing import Writing
from ..errors import AsktellError, DamagedFileError
from ..storage import checkpoint
from ..storage.files import read_limited, write_atomically
from ..storage.journal import Journal, Position
from .folder import CHECKPOINT, JOURNAL
from .index import TrialIndex
from .rebuilding import rebuilt
from .records import FORMAT, VERSION, Record, optimizer_from, record_of, step_of

# How long proposals are replayed after a checkpoint was lost. Bit-exactness is not worth a longer wait.
REPLAY_SECONDS = 20.0
# Saving costs more as the study grows, so it waits until it would spare a replay this many times its own cost.
SAVING_PAYOFF = 8


class Replica:
    """
    The journal is the truth; the checkpoint only saves replaying it from the start.

    An ask record holds its designs, but not what proposing them did to the algorithm and its random numbers.
    A replica that only reads or tells takes the designs as they are, which is cheap and leaves it `stale`.
    One that is about to ask goes back to the checkpoint and proposes again, to arrive at the same state.
    """

    optimizer: Optimizer
    position: Position
    definitions: list[Record]  # once the problem or the algorithm has been changed: each that the study has had

    def __init__(self, folder: Path) -> None:
        self.journal, self._checkpoint = Journal(folder / JOURNAL), folder / CHECKPOINT
        self._save_seconds = 0.0
        self.reload(propose=False)

    def reload(self, propose: bool, writing: Writing | None = None) -> None:
        """Start again from the files."""
        self.stale, self._unsaved_seconds = False, 0.0
        if not self._from_checkpoint():
            self.position, self.definitions = Position(), []
        self.catch_up(propose, writing)

    def catch_up(self, propose: bool = False, writing: Writing | None = None) -> None:
        """Apply the steps that other processes have written since this one last looked."""
        start = time.perf_counter()
        records, end = self.journal.read(self.position)
        if not self.position.offset:
            self._begin(records[:1])
        engine, skipped = self.optimizer.engine, False
        for count, record in enumerate(records, 1):
            if record["kind"] == "create":
                continue
            if record["kind"] == "redefine":
                earlier = self.journal.read(Position(), until=self.position)[0]
                index = TrialIndex(earlier + records[:count])
                self.optimizer, self.definitions = rebuilt(self.optimizer, index), index.definitions
                engine = self.optimizer.engine
                continue
            step = self._step_of(record)
            if isinstance(step, Asked):
                if propose and time.perf_counter() - start < REPLAY_SECONDS:
                    engine.draw(step.wanted, writing if writing and writing.problem == engine.problem else None)
                else:
                    skipped = True
            engine.apply(step)
        if skipped and propose:  # the checkpoint was lost long into the study: go on with fresh random numbers
            engine.rng.bit_generator.state = np.random.PCG64([self.optimizer.seed, end.offset]).state
        elif skipped:
            self.stale = True
        self.position = end
        if records:
            self._unsaved_seconds += time.perf_counter() - start

    def commit(self, step: Step, details: Record | None = None, seconds: float = 0.0) -> None:
        """
        Sync a step to the journal, then apply it. The caller holds the journal's lock, and has caught up.

        `details` go to the journal alone. `seconds` is what replaying the step costs beyond applying it.
        """
        edition = {"edition": self.definitions[-1]["edition"]} if self.definitions else {}
        end = self.journal.append(record_of(step) | (details or {}) | edition, self.position)
        start = time.perf_counter()
        try:
            self.optimizer.engine.apply(step)
        except BaseException:  # interrupted halfway
            self.reload(propose=False)
            raise
        self.position = end
        self._unsaved_seconds += seconds + time.perf_counter() - start
        if not self.stale and self._unsaved_seconds > SAVING_PAYOFF * self._save_seconds:
            self._save()

    def redefine(self, record: Record, index: TrialIndex) -> None:
        """Like `commit`. `index` is up to date, and is used up."""
        index.apply(record)
        optimizer = rebuilt(self.optimizer, index)
        self.position = self.journal.append(record, self.position)
        # Whatever the earlier algorithm had in mind is gone, so a replica that was stale is so no more.
        self.optimizer, self.definitions, self.stale = optimizer, index.definitions, False
        self._save()

    def _step_of(self, record: Record) -> Step:
        step = step_of(record, len(self.optimizer.problem.variables))
        if step is None:
            raise AsktellError(
                f"{self.journal.path} has a {record['kind']!r} record, from a newer asktell: upgrade asktell"
            )
        return step

    def _begin(self, records: list[Record]) -> None:
        if not records or records[0].get("format") != FORMAT:
            raise DamagedFileError(f"{self.journal.path} is not an asktell journal, or its first record is lost")
        if records[0]["version"] > VERSION:
            raise AsktellError(
                f"{self.journal.path} has a newer format version than this asktell reads: upgrade asktell"
            )
        self.optimizer = optimizer_from(records[0])

    def _from_checkpoint(self) -> bool:
        try:
            plain = checkpoint.unseal(read_limited(self._checkpoint, checkpoint.MAX_BYTES), str(self._checkpoint))
            self.position = Position(*plain["journal"])
            if not self.journal.holds(self.position):
                return False
            self.optimizer, self.definitions = restore(plain, str(self._checkpoint)), plain.get("definitions", [])
        except (OSError, KeyError, AsktellError):
            return False
        return True

    def _save(self) -> None:
        start = time.perf_counter()
        content = {**state_of(self.optimizer), "journal": [self.position.offset, self.position.checksum]}
        content["definitions"] = self.definitions  # so that a salvage can replace one
        with contextlib.suppress(OSError, AsktellError):  # the step is safe in the journal all the same
            for litter in self._checkpoint.parent.glob(f".{CHECKPOINT}.*.tmp"):
                litter.unlink()
            write_atomically(self._checkpoint, checkpoint.seal(content))
        self._save_seconds, self._unsaved_seconds = time.perf_counter() - start, 0.0
