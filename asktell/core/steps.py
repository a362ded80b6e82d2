"""
Every change to a search, as a record.

A call such as `tell` is first checked and turned into a step, which changes nothing and may raise. `Engine.apply`
then carries the step out, and does not raise. A study writes the step to its journal between the two.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from ..definition.problem import Problem
from ..definition.space import Space
from ..errors import AsktellError, whole_number
from .ledger import CANCELLED, DONE, FAILED, Ledger
from .matching import Results


class Asked(Struct, frozen=True):
    """New designs become pending."""

    ids: np.ndarray
    X: np.ndarray
    tags: np.ndarray
    wanted: int  # how many the algorithm was asked for, which replaying the proposal needs
    dry: bool  # whether the space ran out of new designs
    fit_error: str | None = None  # why the algorithm had to do without its model


class Told(Struct, frozen=True):
    """Designs get their results. An id that the ledger does not have yet is outside data."""

    ids: np.ndarray
    X: np.ndarray
    F: np.ndarray  # NaN for a failure
    G: np.ndarray
    reasons: list[str | None]  # read for the failures only

    @classmethod
    def of(cls, results: Results, reasons: Sequence[str | None]) -> Self:
        """`reasons` has an entry for each row of the call that brought the results."""
        kept = [reasons[row] for row in results.source.tolist()]
        return cls(results.ids, results.X, results.F, results.G, kept)


class Cancelled(Struct, frozen=True):
    """Pending designs are withdrawn, and their budget is returned."""

    ids: np.ndarray

    @classmethod
    def checked(cls, ledger: Ledger, ids: np.ndarray) -> Self:
        """Designs that were cancelled before are left out."""
        rows = np.unique(ledger.rows(ids))
        status = ledger.status[rows[rows >= 0]]
        if (rows < 0).any() or np.isin(status, (DONE, FAILED)).any():
            raise AsktellError("only pending designs can be cancelled, but one of these has finished")
        return cls(ledger.ids[rows[status != CANCELLED]])


class Retried(Struct, frozen=True):
    """Failed designs become pending again, at no cost in budget."""

    ids: np.ndarray

    @classmethod
    def checked(cls, ledger: Ledger, ids: np.ndarray | None) -> Self:
        """Without `ids`, every asked design that failed."""
        failed = ledger.ids[(ledger.status == FAILED) & ~ledger.outside]
        if ids is None:
            return cls(failed)
        others = np.setdiff1d(ids, failed)
        if len(others):
            raise AsktellError(f"trial {others[0]} is not a failed trial of this study, so it cannot be retried")
        return cls(np.unique(ids))


class Enqueued(Struct, frozen=True):
    """Designs of the user's own are put ahead of the algorithm's."""

    X: np.ndarray

    @classmethod
    def checked(cls, space: Space, X: ArrayLike) -> Self:
        designs = space.checked(X)
        space.check_allowed(designs)
        return cls(designs)


class BudgetChanged(Struct, frozen=True):
    """The total number of designs to ask is another."""

    budget: int

    @classmethod
    def checked(cls, ledger: Ledger, old: int, new: int) -> Self:
        # A result that arrives for a cancelled design can take the count past the old budget.
        if whole_number("budget", new, 1) < min(ledger.used, old):
            raise AsktellError(f"budget is a total, and {ledger.used} designs were asked already; got {new}")
        return cls(int(new))


class ProblemChanged(Struct, frozen=True):
    """The bounds, limits or rules are others, and the algorithm starts over from all results so far."""

    problem: Problem


Step = Asked | Told | Cancelled | Retried | Enqueued | BudgetChanged | ProblemChanged
