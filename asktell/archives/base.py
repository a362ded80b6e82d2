"""The calls that a user makes on any archive."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..errors import AsktellError, finite_rows
from ..storage import checkpoint
from ..storage.files import write_atomically
from .store import Content, Store


class Archive:
    """
    The base class of the archives: a bounded set of points of which none dominates another. `len` counts them.

    Args:
        maximize: Whether objectives are maximised: one flag for all, or a flag for each.
        **settings: The arguments that make an archive of the same kind again.

    Examples:
        >>> import asktell as at
        >>> archive = at.archives.CrowdingArchive(capacity=10)
        >>> archive.add([[1, 3], [2, 2], [3, 3]])
        >>> archive.F.tolist()
        [[1.0, 3.0], [2.0, 2.0]]
    """

    kind: ClassVar[str]
    """The name that an optimizer's `archive` option and checkpoints know this class by."""

    def __init__(self, maximize: bool | Sequence[bool], **settings: Any) -> None:
        flags = np.asarray(maximize, dtype=bool)
        self._signs = np.where(flags, -1.0, 1.0)
        self.store = Store(self.kind, {**settings, "maximize": flags.tolist()}, self._thin)

    def _thin(self, content: Content) -> Content:
        """Cut a non-dominated set, earlier members first, down to the archive's bound."""
        raise NotImplementedError

    def add(self, F: ArrayLike, X: ArrayLike | None = None) -> None:
        """
        Offer points to the archive.

        Args:
            F: One row of objectives, or many.
            X: The designs that gave them, if those should be kept. Give it with every call or with none.
        """
        store = self.store
        n_objectives, n_variables = store.widths
        objectives = finite_rows("F", F, n_objectives)
        if not len(objectives):
            return
        if not objectives.shape[1]:
            raise AsktellError("F must have at least one column")
        if store.added and (X is None) != (n_variables == 0):
            raise AsktellError("give X with every add or with none")
        rows = len(objectives)
        designs = np.empty((rows, 0)) if X is None else finite_rows("X", X, n_variables, rows)
        store.take(objectives * self._signs, designs, np.arange(store.added, store.added + rows))

    def __len__(self) -> int:
        return len(self.store.members().ids)

    @property
    def F(self) -> np.ndarray:
        """The members' objectives, in the signs that they were given in."""
        F = self.store.members().F
        return F * self._signs if len(F) else np.empty((0, self.store.widths[0] or 0))

    @property
    def X(self) -> np.ndarray:
        """The members' designs; it has no columns if none were given."""
        return self.store.members().X.copy()

    def dumps(self) -> bytes:
        """
        Take a checkpoint in memory.

        Returns:
            The archive as msgpack, which `asktell.archives.loads` reads.
        """
        return checkpoint.seal({"archive": self.store.to_plain()})

    def save(self, path: str | os.PathLike[str]) -> None:
        """
        Write a checkpoint, which `asktell.archives.load` reads.

        Args:
            path: The file to write or replace.
        """
        write_atomically(Path(path), self.dumps())

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self)} of {self.store.added} points>"
