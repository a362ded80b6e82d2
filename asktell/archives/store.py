"""What an archive holds. An optimizer feeds its archive through this, with ids and without further checks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..operators.ranking import nondominated
from ..schema import from_plain, to_plain

BUFFER = 1000  # rows filtered at once: enough to spread the cost of a filtering, and still little memory


@dataclass(frozen=True)
class Content:
    """Rows with minimised objectives, and the grid that they were filtered on, if there is one."""

    F: np.ndarray
    X: np.ndarray
    ids: np.ndarray
    grid: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))  # its ideal and nadir corner
    shape: float = 1.0
    shaped_at: int = 0  # how many rows had been added when the shape was estimated

    def __getitem__(self, rows: np.ndarray) -> "Content":
        return replace(self, F=self.F[rows], X=self.X[rows], ids=self.ids[rows])


class Store:
    """
    New rows wait in a buffer and are filtered many at a time, which is what makes adding cheap. Reading filters a
    copy, so it always reflects every row, and never changes what the archive holds later.

    `kind` and `settings` make the archive again. `thin` cuts a non-dominated set down to the archive's bound.
    """

    def __init__(self, kind: str, settings: dict[str, Any], thin: Callable[[Content], Content]) -> None:
        self.kind, self.settings, self._thin = kind, settings, thin
        self.clear()

    def clear(self) -> None:
        maximize = self.settings["maximize"]
        self.added = 0
        # The numbers of objectives and variables, as far as they are known.
        self.widths: tuple[int | None, int | None] = (len(maximize) if isinstance(maximize, list) else None, None)
        self._content = Content(np.empty((0, 0)), np.empty((0, 0)), np.empty(0, dtype=np.int64))
        self._buffer: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._buffered = 0
        self._merged: Content | None = None

    def take(self, F: np.ndarray, X: np.ndarray, ids: np.ndarray) -> None:
        self.widths = F.shape[1], X.shape[1]
        if len(F):
            self._buffer.append((F, X, ids))
            self._buffered += len(F)
            self.added += len(F)
            self._merged = None
            if self._buffered >= BUFFER:
                self.flush()

    def flush(self) -> None:
        """Filter the buffer for good."""
        self._content, self._buffer, self._buffered = self.members(), [], 0

    def members(self) -> Content:
        if not self._buffer:
            return self._content
        if self._merged is None:
            old = self._content
            parts = [(old.F, old.X, old.ids), *self._buffer] if len(old.ids) else self._buffer
            F, X, ids = map(np.concatenate, zip(*parts, strict=True))
            self._merged = self._thin(replace(old, F=F, X=X, ids=ids)[nondominated(F, duplicates=False)])
        return self._merged

    def held_ids(self) -> np.ndarray:
        """The ids of all rows that are members, or may yet turn out to be."""
        return np.concatenate([self._content.ids, *(ids for _, _, ids in self._buffer)])

    def to_plain(self) -> dict[str, Any]:
        buffer = [np.concatenate(column) for column in zip(*self._buffer, strict=True)]
        state = {"content": self._content, "buffer": buffer, "added": self.added, "widths": self.widths}
        return to_plain({"kind": self.kind, "settings": self.settings, **state})

    def restore(self, plain: Mapping[str, Any]) -> None:
        self._content = from_plain(Content, plain["content"])
        if plain["buffer"]:
            F, X, ids = (from_plain(np.ndarray, column) for column in plain["buffer"])
            self._buffer, self._buffered = [(F, X, ids)], len(F)
        self.added, self.widths = plain["added"], tuple(plain["widths"])
