"""What the search needs to know of a simulator that is not given a design exactly as it was proposed."""

from collections.abc import Callable, Iterator, Mapping
from typing import Protocol

import numpy as np

from ..definition.problem import Problem
from ..definition.space import Space

Rows = Callable[[np.ndarray], np.ndarray]

# To fill in a deck takes thousands of times as long as to draw a design. So after this many designs in a row that
# prove to be of no use, the algorithm's proposals are given up, and then the random ones.
PATIENCE_WITH_PROPOSALS, PATIENCE_WITH_RANDOM = 128, 1024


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

    def predicted(self, X: np.ndarray) -> np.ndarray:
        """Designs without a level, rounded as most are. It is quick, since nothing is filled in."""

    def repeats(self, x: np.ndarray, others: np.ndarray) -> bool:
        """Whether a design that is written as it is gives the same inputs as one of the others."""


def written_within_rules(writing: Writing, x: np.ndarray, level: int) -> np.ndarray | None:
    """The design as it would be written, kept on its equalities where that can be done. None is beyond the bounds."""
    problem = writing.problem

    def written(X: np.ndarray) -> np.ndarray:
        row = writing.written(problem.joined(X, level)[0])
        return np.full_like(X, np.nan) if row is None else row[None, : problem.space.n]

    x = _rounded_within_rules(problem.space, x[None], written)[0]
    return None if np.isnan(x).any() else x


def worth_writing(writing: Writing, X: np.ndarray, usable: Rows) -> Iterator[tuple[int, np.ndarray]]:
    """
    The `usable` designs, with their rows. After the first, each is rounded by prediction, and comes only if it is
    still usable and has not come before. So thousands can be sifted where few can be written, or none is left.
    """
    space, rows = writing.problem.space, np.flatnonzero(usable(X))
    yield from zip(rows[:1].tolist(), X[rows[:1]], strict=True)
    if len(rows := rows[1:]):
        X = _rounded_within_rules(space, X[rows], lambda X: space.filled_in(writing.predicted(X)))
        distinct = np.sort(np.unique(X, axis=0, return_index=True)[1])
        kept = distinct[usable(X[distinct])]
        yield from zip(rows[kept].tolist(), X[kept], strict=True)


def _rounded_within_rules(space: Space, X: np.ndarray, rounded: Rows) -> np.ndarray:
    """
    Rounding takes a design off an equality. So one variable after another keeps its rounded value, the most coarsely
    rounded first, and the others make up for it.
    """
    held = ~space.is_linked
    results, rows = np.empty_like(X), np.arange(len(X))
    while True:
        results[rows] = written = rounded(X)
        changes = np.abs(written - X) * ~held
        is_open = changes.sum(axis=1) > 0  # which a row of NaN is not
        if is_open.any():
            is_open[is_open] = ~space.obeys_rules(written[is_open])
        if not is_open.any():
            return results
        held[changes[is_open].sum(axis=0).argmax()] = True
        start, rows = np.where(held, written, X)[is_open], rows[is_open]
        X = space.mended(start, start, held)
