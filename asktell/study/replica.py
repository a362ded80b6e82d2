"""One process's copy of a study's table and optimizer, kept in step with the journal that all processes share."""

import contextlib
import math
import time
from pathlib import Path
from typing import cast

import msgspec
import numpy as np

from ..algorithms.registry import restore
from ..core.checkpointing import state_of
from ..core.optimizer import Optimizer
from ..core.writing import Writing
from ..errors import AsktellError, DamagedFileError
from ..migration import upgraded_journal
from ..observations import records
from ..observations.records import FORMAT, VERSION, Contents, Record
from ..observations.table import Table
from ..storage import checkpoint
from ..storage.files import read_limited, write_atomically
from ..storage.journal import Journal, Position
from .feeding import optimizer_for, proposed_in, rows_of
from .folder import CHECKPOINT, JOURNAL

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

    table: Table
    optimizer: Optimizer
    position: Position

    def __init__(self, folder: Path) -> None:
        self.journal, self._checkpoint = Journal(folder / JOURNAL), folder / CHECKPOINT
        self.is_detached = False  # if so, it neither reads nor writes the files any more
        self._save_seconds = 0.0
        self.reload(propose=False)

    def reload(self, propose: bool, writing: Writing | None = None) -> None:
        """Start again from the files."""
        self.stale, self._unsaved_seconds = False, 0.0
        self._is_migrated = False  # whether the journal is of an old format, and lacks what that has come to
        if not self._from_checkpoint():
            self.position = Position()
        self.catch_up(propose, writing)

    def catch_up(self, propose: bool = False, writing: Writing | None = None) -> None:
        """Apply the records that other processes have written since this one last looked."""
        if self.is_detached:
            return
        start = time.perf_counter()
        bodies, end = self.journal.read(self.position)
        if bodies and self._is_migrated:
            return self.reload(propose, writing)
        skipped = False
        for record in self._records_in(bodies):
            if isinstance(record, records.Asked):
                engine = self.optimizer.engine
                if propose and time.perf_counter() - start < REPLAY_SECONDS:
                    engine.draw(record.wanted, writing if writing and writing.problem == engine.problem else None)
                else:
                    skipped = True
            self._apply(record)
        if skipped and propose:  # the checkpoint was lost long into the study: go on with fresh random numbers
            self.optimizer.engine.rng.bit_generator.state = np.random.PCG64([self.optimizer.seed, end.offset]).state
        elif skipped:
            self.stale = True
        self.position = end
        if bodies:
            self._unsaved_seconds += time.perf_counter() - start

    def commit(self, record: Record, seconds: float = 0.0) -> None:
        """
        Sync a record to the journal, then apply it. The caller holds the journal's lock, and has caught up.

        `seconds` is what replaying it costs beyond applying it.
        """
        contents = self.table.contents
        if self._is_migrated and not self.is_detached:
            self.position = self.journal.append(records.encoded(records.Restored(contents)), self.position)
            self._is_migrated, seconds = False, math.inf
        record.number, record.edition = contents.count + 1, contents.edition
        body = records.encoded(record)
        end = self.position if self.is_detached else self.journal.append(body, self.position)
        start = time.perf_counter()
        try:
            self._apply(cast(Record, records.decoded(body)))  # just as every other process will see it
        except BaseException:  # interrupted halfway
            self.reload(propose=False)
            raise
        self.position = end
        if isinstance(record, records.Redefined):  # whatever the earlier algorithm had in mind is gone
            self.stale, seconds = False, math.inf
        self._unsaved_seconds += seconds + time.perf_counter() - start
        if not self.stale and not self.is_detached and self._unsaved_seconds > SAVING_PAYOFF * self._save_seconds:
            self._save()

    def _apply(self, record: Record) -> None:
        """The table folds the record, and the optimizer is given what follows from that."""
        if isinstance(record, records.Created | records.Restored):
            self.table = Table.of(record)
            self.optimizer = optimizer_for(self.table, self.table.settle(self.table.entries))
            return
        verdicts = self.table.apply(record)
        if isinstance(record, records.Redefined):
            self.optimizer = optimizer_for(self.table, verdicts)
            return
        engine, contents = self.optimizer.engine, self.table.contents
        engine.budget = contents.budget
        if isinstance(record, records.Asked):
            engine.add_pending(proposed_in(engine.problem, record))
        elif isinstance(record, records.Enqueued):
            engine.queue = engine.problem.encode(contents.queue)
        elif isinstance(record, records.SetupNoted):
            engine.dry = False  # designs are written in another way, which may make room for new ones
        if verdicts:
            engine.update(rows_of(engine.problem, verdicts))

    def _records_in(self, bodies: list[bytes]) -> list[Record]:
        """From the last that replaces all before it."""
        found, path = list(map(records.decoded, bodies)), self.journal.path
        if not self.position.offset:
            head = msgspec.msgpack.decode(bodies[0]) if bodies else {}
            if head.get("format") != FORMAT:
                raise DamagedFileError(f"{path} is not an asktell journal, or its first record is lost")
            if head["version"] > VERSION:
                raise AsktellError(f"{path} has a newer format version than this asktell reads: upgrade asktell")
        found = found[max((i for i, each in enumerate(found) if isinstance(each, records.Restored)), default=0) :]
        foreign = [record for record in found if isinstance(record, dict)]
        if foreign and not self.position.offset and len(foreign) == len(bodies):
            self._is_migrated = True
            return [records.Restored(upgraded_journal(foreign, path.parent))]
        if foreign:
            raise AsktellError(f"{path} has a {foreign[0]['kind']!r} record, from a newer asktell: upgrade asktell")
        return cast(list[Record], found)

    def _from_checkpoint(self) -> bool:
        try:
            plain = checkpoint.unseal(read_limited(self._checkpoint, checkpoint.MAX_BYTES), str(self._checkpoint))
            self.position = Position(*plain["journal"])
            if not self.journal.holds(self.position):
                return False
            self.table = Table(msgspec.msgpack.decode(plain["table"], type=Contents))
            self.optimizer = restore(plain, str(self._checkpoint))
        except (OSError, KeyError, AsktellError, msgspec.DecodeError):
            return False
        return True

    def _save(self) -> None:
        start = time.perf_counter()
        content = {**state_of(self.optimizer), "journal": [self.position.offset, self.position.checksum]}
        content["table"] = msgspec.msgpack.encode(self.table.contents)
        with contextlib.suppress(OSError, AsktellError):  # the record is safe in the journal all the same
            for litter in self._checkpoint.parent.glob(f".{CHECKPOINT}.*.tmp"):
                litter.unlink()
            write_atomically(self._checkpoint, checkpoint.seal(content))
        self._save_seconds, self._unsaved_seconds = time.perf_counter() - start, 0.0
