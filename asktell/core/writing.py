"""What the search needs to know of a simulator that is not given a design exactly as it was proposed."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from ..definition.problem import Problem


class Writing(Protocol):
    """How designs reach the simulator. Its rows are a user's, with any level. Its answers never change."""

    @property
    def problem(self) -> Problem:
        """The problem that it was made for."""

    @property
    def grids(self) -> Mapping[int, np.ndarray]:
        """For each column that is rounded to few values, those values in ascending order."""

    def written(self, x: np.ndarray) -> np.ndarray | None:
        """The design as it would be written, or None if that lies beyond the bounds."""

    def repeats(self, x: np.ndarray, others: np.ndarray) -> bool:
        """Whether a design that is written as it is gives the same inputs as one of the others."""


def written_within_rules(writing: Writing, x: np.ndarray, level: int) -> np.ndarray | None:
    """
    Rounding takes a design off an equality. So one variable after another keeps its rounded value, the most coarsely
    rounded first, and the others make up for it.
    """
    problem, space = writing.problem, writing.problem.space
    is_linked = np.isin(np.arange(space.n), [column for subspace in space.subspaces for column in subspace.columns])
    held = ~is_linked
    while (row := writing.written(problem.joined(x[None], level)[0])) is not None:
        written = row[: space.n]
        changes = np.abs(written - x) * ~held
        if space.obeys_rules(written[None])[0] or not changes.any():
            return written
        held[changes.argmax()] = True
        start = np.where(held, written, x)[None]
        x = space.mended(start, start, held)[0]
    return None
