"""The record of every design: which were asked, what came back, and which may never be asked again."""

import functools
import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..definition.problem import Problem
from ..points import OUTSIDE
from .changes import Rows
from .evaluations import Evaluations

PENDING, DONE, FAILED, CANCELLED, WITHDRAWN, SHELVED, QUESTIONED, OUTDATED = range(8)
STATUSES = np.array(["pending", "done", "failed", "cancelled", "withdrawn", "shelved", "questioned", "outdated"])
REMEMBERED = 20_000  # designs that are still recognised once their rows have been dropped


@dataclass
class StoredLedger:
    ids: np.ndarray
    status: np.ndarray
    tags: np.ndarray
    X: np.ndarray
    F: np.ndarray
    G: np.ndarray
    errors: np.ndarray
    levels: np.ndarray
    designs: np.ndarray
    reasons: list[tuple[int, str]]
    keys: np.ndarray
    key_ids: np.ndarray
    next_id: int
    used: int
    absent: int
    rejected: list[int] = field(default_factory=list)


_COLUMNS = ("ids", "status", "tags", "levels", "X", "designs", "F", "G", "errors")


def design_keys(X: np.ndarray) -> list[int]:
    """A 64-bit hash of each row. Checkpoints store these, so the function is part of the format."""
    bits = (X + 0.0).view(np.uint64)
    bits = (bits ^ (bits >> np.uint64(32))) * _multipliers(X.shape[1])
    bits ^= bits >> np.uint64(29)
    return (bits @ _multipliers(2 * X.shape[1])[X.shape[1] :]).tolist()


@functools.cache
def _multipliers(n: int) -> np.ndarray:
    return np.array([pow(0x9E3779B97F4A7C15, i + 1, 2**64) for i in range(n)], dtype=np.uint64)


class Ledger:
    """Columns in id order. They are views of buffers that grow by doubling, so adding a row is cheap."""

    ids: np.ndarray
    status: np.ndarray
    tags: np.ndarray
    levels: np.ndarray  # the index of each row's level of fidelity
    X: np.ndarray
    designs: np.ndarray  # where there are levels: X before a level's deck rounded it, and so the same in a pair
    F: np.ndarray  # a value that does not count stays, unseen, so that telling it again does not bring it back
    G: np.ndarray
    errors: np.ndarray  # the standard error that was told for each noisy output, or NaN

    def __init__(self, problem: Problem) -> None:
        self.problem, n = problem, len(problem.variables)
        widths = (
            n,
            n if problem.fidelities else 0,
            *map(len, (problem.objectives, problem.constraints, problem.noisy_names)),
        )
        whole = [np.empty(0, dtype) for dtype in (np.int64, np.uint8, np.int64, np.int64)]
        self._use([*whole, *(np.empty((0, width)) for width in widths)], 0)
        self.reasons: dict[int, str] = {}
        self.seen: dict[int, int] = {}  # from `keys` to ids, for all but cancelled and outdated designs
        self.next_id = 0
        self.used = 0
        self.rejected: set[int] = set()  # the designs that a screen has turned down, which use no budget
        self.absent = 0  # shelved designs that have no row, since the variables cannot express them

    def __len__(self) -> int:
        return len(self.ids)

    def rows(self, ids: np.ndarray) -> np.ndarray:
        """The row of each id, or -1 where there is none."""
        if not len(self):
            return np.full(len(ids), -1)
        rows = np.minimum(self.ids.searchsorted(ids), len(self) - 1)
        return np.where(self.ids[rows] == ids, rows, -1)

    def keys(self, X: np.ndarray, levels: np.ndarray | int | None = None) -> list[int]:
        """Of designs at some levels, by default the highest. The rounding errors of linear rules make no other key."""
        return design_keys(self.problem.joined(self.problem.space.coarsened(X), levels))

    def keys_of(self, rows: np.ndarray) -> list[int]:
        return self.keys(self.X[rows], self.levels[rows])

    def unseen(self, X: np.ndarray, levels: np.ndarray | int | None = None) -> np.ndarray:
        return np.array([key not in self.seen for key in self.keys(X, levels)], dtype=bool)

    @property
    def is_truth(self) -> np.ndarray:
        """A mask of the rows at the highest level."""
        return self.levels == self.problem.highest_level

    @property
    def taken(self) -> np.ndarray:
        """A mask of the rows whose designs are not to be asked again."""
        return (self.status != CANCELLED) & (self.status != OUTDATED)

    @property
    def finished(self) -> np.ndarray:
        """A mask of the rows that are done or have failed."""
        return (self.status == DONE) | (self.status == FAILED)

    @property
    def paid(self) -> np.ndarray:
        """A mask of the rows that were asked, and have been neither cancelled nor rejected."""
        return (self.status != CANCELLED) & ~self.outside & ~np.isin(self.ids, list(self.rejected))

    @property
    def outside(self) -> np.ndarray:
        """A mask of the rows that were told without having been asked."""
        return self.tags == OUTSIDE

    def next_ids(self, count: int) -> np.ndarray:
        return np.arange(self.next_id, self.next_id + count)

    def append(self, ids: np.ndarray, X: np.ndarray, levels: np.ndarray, designs: np.ndarray, tags: np.ndarray) -> None:
        """Add pending designs. Their ids ascend from `next_id`, with gaps only where a salvage lost designs."""
        if not len(ids):
            return
        start, end = len(self), len(self) + len(X)
        buffers = self._buffers
        if end > len(buffers[0]):
            buffers = [np.resize(buffer, (2 * end, *buffer.shape[1:])) for buffer in buffers]
        self._use(buffers, end)
        columns = (ids, PENDING, tags, levels, X, designs[:, : self.designs.shape[1]], np.nan, np.nan, np.nan)
        for buffer, values in zip(buffers, columns, strict=True):
            buffer[start:end] = values
        self.next_id = int(ids[-1]) + 1
        self.used += int(np.count_nonzero(tags != OUTSIDE))
        self._remember(np.arange(start, end))

    def put(self, rows: np.ndarray, new: Rows) -> None:
        before = self.status[rows]
        is_usual = not before.any() and (new.status == DONE).all() and (self.X[rows] == new.X).all()
        self.status[rows], self.F[rows], self.G[rows] = new.status, new.F, new.G
        if self.errors.shape[1]:
            self.errors[rows] = np.nan if new.errors is None else new.errors
        if is_usual and (self.levels[rows] == new.levels).all():
            return
        self.used += int(np.count_nonzero(before == CANCELLED) - np.count_nonzero(new.status == CANCELLED))
        were_rejected = self.rejected.intersection(new.ids.tolist())
        self.rejected = self.rejected.difference(were_rejected).union(new.rejected)
        self.used += len(were_rejected) - len(new.rejected)
        for id, status, reason in zip(new.ids.tolist(), new.status.tolist(), new.reasons, strict=True):
            self.reasons.pop(id, None)
            if status == FAILED:
                self.reasons[id] = reason
        is_free = (new.status == CANCELLED) | (new.status == OUTDATED)
        for key, id in self._named(rows[is_free]):
            if self.seen.get(key) == id:
                del self.seen[key]
        self.X[rows], self.levels[rows] = new.X, new.levels
        self._remember(rows[~is_free])

    def keep_only(self, ids: np.ndarray, remember_all: bool) -> None:
        """Drop the rows of finished designs other than `ids`."""
        keep = np.isin(self.ids, ids) | (self.status == PENDING)
        self._use([getattr(self, name)[keep] for name in _COLUMNS], int(keep.sum()))
        self.reasons = {}
        if len(self.seen) > 2 * REMEMBERED + len(self) and not remember_all:
            self.seen = dict(itertools.islice(self.seen.items(), len(self.seen) - REMEMBERED, None))
            self._remember(np.flatnonzero(self.taken))

    def view(self, rows: Any) -> Evaluations:
        """A copy of the rows that an index array or mask picks."""
        ids, status = self.ids[rows], self.status[rows]
        reasons = np.full(len(ids), "", dtype=object)
        reasons[status == FAILED] = [self.reasons.get(id, "") for id in ids[status == FAILED].tolist()]
        X, F, G = self.problem.joined(self.X[rows], self.levels[rows]), self.F[rows], self.G[rows]
        F[status != DONE], G[status != DONE] = np.nan, np.nan
        return Evaluations(self.problem, ids, X, F, G, STATUSES[status], reasons, self.tags[rows] == OUTSIDE)

    def stored(self) -> StoredLedger:
        return StoredLedger(
            **{name: getattr(self, name) for name in _COLUMNS},
            reasons=list(self.reasons.items()),
            keys=np.fromiter(self.seen, np.uint64, len(self.seen)),
            key_ids=np.fromiter(self.seen.values(), np.int64, len(self.seen)),
            next_id=self.next_id,
            used=self.used,
            absent=self.absent,
            rejected=sorted(self.rejected),
        )

    def restore(self, stored: StoredLedger) -> None:
        self._use([getattr(stored, name) for name in _COLUMNS], len(stored.ids))
        self.reasons, self.rejected = dict(stored.reasons), set(stored.rejected)
        self.seen = dict(zip(stored.keys.tolist(), stored.key_ids.tolist(), strict=True))
        if self.problem.space.subspaces:  # a stored key may be that of a design with its rounding errors
            self._remember(np.flatnonzero(self.taken))
        self.next_id, self.used, self.absent = stored.next_id, stored.used, stored.absent

    def _use(self, buffers: list[np.ndarray], size: int) -> None:
        self._buffers = buffers
        views = [buffer[:size] for buffer in buffers]
        self.ids, self.status, self.tags, self.levels, self.X, self.designs, self.F, self.G, self.errors = views

    def _named(self, rows: np.ndarray) -> list[tuple[int, int]]:
        """Keys with their ids. A design is known as it was written, and as it was before that."""
        ids = self.ids[rows].tolist()
        named = list(zip(self.keys_of(rows), ids, strict=True))
        if self.problem.fidelities:
            named += zip(self.keys(self.designs[rows], self.levels[rows]), ids, strict=True)
        return named

    def _remember(self, rows: np.ndarray) -> None:
        for key, id in self._named(rows):
            self.seen.setdefault(key, id)

    def __getstate__(self) -> dict[str, Any]:
        """For copies and process pools, which would otherwise part the views from their buffers."""
        return vars(self) | {"_buffers": [getattr(self, name) for name in _COLUMNS]}
