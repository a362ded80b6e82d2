"""The calls that a user makes on any optimizer."""

import contextlib
import os
import secrets
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..archives import Archive
from ..archives.kinds import archive_for
from ..definition.contradictions import check_can_be_met
from ..definition.problem import Problem
from ..errors import AsktellError, whole_number
from ..masking import masked
from ..schema import validated
from ..storage import checkpoint
from ..storage.files import write_atomically
from . import by_name, matching
from .algorithm import Algorithm, settings_record
from .changes import Rows
from .checkpointing import state_of, why_not_resumable
from .crashes import with_crashes_failed
from .engine import Engine
from .evaluations import search_as_html
from .ledger import CANCELLED, DONE, FAILED
from .outputs import told_errors, told_outputs
from .progress import main_counts
from .search import Search

NOT_FINITE = "a result was NaN or infinite"


class CommonOptions(TypedDict, total=False):
    """The options that every algorithm takes, for the signatures that editors and type checkers read."""

    keep_history: bool
    archive: str | Archive
    archive_capacity: int | None


class Optimizer(Algorithm, Search):
    """
    A resumable search on arrays, in memory: `ask` for designs, and `tell` their results in any order and grouping.

    This is the base class of every algorithm. Make one with `create`, or through a class such as `VEDA`. A call
    that is refused raises `AsktellError` and changes nothing. An optimizer is not safe to share between threads.

    A loop that is killed loses all that was told since the last `save`. A `Study` loses no result.

    Args:
        problem: What to vary and what to aim for.
        budget: The total number of designs to ask.
        seed: Makes the run repeatable. By default one is drawn, and kept in `seed`.
        keep_history: Set it to False for millions of cheap evaluations. Memory then stays flat, because `history`
            and `front` hold only the population and the archive. In a space too large to list, only the last
            20,000 designs are then sure not to be repeated, and a second result for a dropped design is ignored.
        archive: The kind of `archive`, by name, or an archive whose settings to copy.
        archive_capacity: The most points that the archive may hold.
        **options: The algorithm's own options, which its class lists.

    Examples:
        >>> import asktell as at
        >>> opt = at.create("nsga2", at.Problem.box([0, 0], [1, 1], n_objectives=2), budget=40, seed=1)
        >>> while not opt.done:
        ...     X = opt.ask(8)
        ...     opt.tell(X, (X - [0, 1]) ** 2)
        >>> len(opt.history)
        40
    """

    _needs_objectives = True

    def __init__(
        self,
        problem: Problem,
        budget: int,
        seed: int | None = None,
        *,
        keep_history: bool = True,
        archive: str | Archive = "implicit-epsilon",
        archive_capacity: int | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(problem, Problem):
            raise AsktellError(f"problem must be an asktell.Problem, got {type(problem).__name__}")
        if not problem.objectives and self._needs_objectives:
            raise AsktellError(
                f"{self.name} needs an objective. To sample designs without one, use the algorithm sobol"
            )
        check_can_be_met(problem)
        if problem.noisy_names and not keep_history:
            raise AsktellError("a noisy output is estimated from all results, so keep_history must be True")
        if problem.fidelities and not keep_history:
            raise AsktellError("the levels of fidelity are compared on all results, so keep_history must be True")
        budget = whole_number("budget", budget, 1)
        self.seed = secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)
        settings = validated(settings_record(type(self)), options, f"options of {self.name}")
        archive = archive_for(archive, archive_capacity, problem.signs)
        self.engine = Engine(problem, budget, self.seed, archive, bool(keep_history), self._hooks())
        self.settings = self._resolved(settings)
        self._rng = self.engine.rng
        self._set_state(None)

    # Asking and telling

    def ask(self, n: int | None = None) -> np.ndarray:
        """
        Propose designs, which are pending until they are told. It never waits for results.

        Args:
            n: How many designs to propose; by default `batch_size`.

        Returns:
            A row for each design, in your units. No row repeats a pending or failed design, nor a finished one
            unless an output is noisy. There are fewer than `n` only when the budget or a finite space runs out.
        """
        step = self.engine.draw(self.engine.batch_size(n))
        self.engine.add_pending(step)
        self.engine.warn_of_firsts(step)
        return self.problem.joined(step.X, step.levels)

    def tell(
        self,
        X: ArrayLike,
        F: ArrayLike,
        G: ArrayLike | None = None,
        *,
        ids: Sequence[int | None] | None = None,
        errors: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        """
        Record results. Telling the same result twice does nothing, and telling a different one is an error.

        A row that was never asked is outside data: it feeds the search, uses no budget, and may repeat a design
        with other results. A row with NaN, infinity, a masked value or a code such as 1e30 among its outputs has
        failed. Columns that have the problem's names, as those of a DataFrame may, are taken by name.

        Args:
            X: The designs, a row each. A row finds its design even when rounded to six digits, and is stored as told.
            F: The objectives of each row, in your units and signs. The columns of those that have a formula may be
                left out, and are computed in any case, unless the formula uses one of the problem's `outputs`.
            G: The constrained outputs of each row, likewise. It may be left out if each of them is an objective too,
                or has a formula.
            ids: The id of each row's design, for designs that were changed by more than rounding. A row whose id is
                None is found by its values.
            errors: For any noisy output, by its name, the standard error of each row, or NaN where that is unknown.
        """
        by_name.check_same_rows(X, F, G)
        designs, levels = self.problem.checked(by_name.designs(self.problem, X))
        F, G = told_outputs(self.problem, designs, *by_name.outputs(self.problem, F, G))
        failed = ~(np.isfinite(F).all(axis=1) & np.isfinite(G).all(axis=1))
        errors_by_row = told_errors(self.problem, errors, len(designs))
        self._tell(designs, levels, np.hstack([F, G]), failed, ids, NOT_FINITE, errors_by_row)

    def fail(self, X: ArrayLike, reason: str = "failed") -> None:
        """
        Record that designs gave no result. They use budget and steer the search away. A later result replaces this.

        Args:
            X: The designs, a row each.
            reason: Why they failed; `history.reasons` returns it.
        """
        designs, levels = self.problem.checked(by_name.designs(self.problem, X))
        outputs, failed = np.empty((len(designs), len(self.problem.simulated))), np.ones(len(designs), dtype=bool)
        self._tell(designs, levels, outputs, failed, None, checkpoint.storable(masked(str(reason))), None)

    def cancel(self, X: ArrayLike) -> None:
        """
        Call off pending designs and get their budget back. A result that still arrives is kept.

        Args:
            X: The designs, a row each.
        """
        ledger = self._ledger
        ids = matching.locate(ledger, *self.problem.checked(by_name.designs(self.problem, X)))
        if (ids == matching.NEW).any():
            raise AsktellError(f"row {np.argmax(ids == matching.NEW)} was never asked, so it cannot be cancelled")
        rows = matching.cancellable(ledger, ids)
        designs, status = (ledger.ids[rows], ledger.X[rows], ledger.levels[rows]), np.full(len(rows), CANCELLED)
        self.engine.update(Rows(*designs, status, ledger.F[rows], ledger.G[rows], [""] * len(rows)))

    def enqueue(self, X: ArrayLike) -> None:
        """
        Have designs of your own asked first. Any that were asked or told before are left out.

        Args:
            X: The designs, a row each. They must obey the bounds and rules.
        """
        designs = self.engine.checked_designs(by_name.designs(self.problem, X))
        self.engine.queue = np.concatenate([self.engine.queue, designs])

    def _tell(
        self,
        X: np.ndarray,
        levels: np.ndarray,
        outputs: np.ndarray,
        failed: np.ndarray,
        ids: Sequence[int | None] | None,
        reason: str,
        errors: np.ndarray | None,
    ) -> None:
        outputs[failed], m = np.nan, len(self.problem.objectives)
        located = matching.identify(self._ledger, X, levels, ids, outputs)
        columns = (X, levels, np.where(failed, FAILED, DONE), outputs[:, :m], outputs[:, m:])
        found, news = matching.plan(self._ledger, Rows(located, *columns, []))
        columns = tuple(column[news] for column in columns)
        rows = Rows(found, *columns, [reason] * len(news), None if errors is None else errors[news])
        self.engine.update(with_crashes_failed(self.engine, rows))

    # Progress

    @property
    def budget(self) -> int:
        """The total number of designs to ask. It may be raised at any time, or lowered to the number asked."""
        return self.engine.budget

    @budget.setter
    def budget(self, total: int) -> None:
        self.engine.budget = self.engine.checked_budget(total)

    @property
    def batch_size(self) -> int:
        """The algorithm's natural batch, such as a generation: what `ask()` gives while the budget lasts."""
        return self._natural_batch()

    def _reading(self) -> contextlib.AbstractContextManager[Engine]:
        return contextlib.nullcontext(self.engine)

    def __repr__(self) -> str:
        progress = self.progress
        return f"<{type(self).__name__}: {progress.spent:.10g} of {progress.budget} asked, {progress.pending} pending>"

    def _repr_html_(self) -> str:
        return search_as_html(type(self).__name__, main_counts(self.progress), self.front())

    # Checkpoints

    def dumps(self) -> bytes:
        """
        Take a checkpoint in memory.

        Returns:
            The whole state as msgpack, which `asktell.loads` reads.
        """
        plain = state_of(self)
        if trouble := why_not_resumable(self, plain):
            warnings.warn(f"this checkpoint will not resume as it should: {trouble}", stacklevel=2)
        return checkpoint.seal(plain)

    def save(self, path: str | os.PathLike[str]) -> None:
        """
        Write a checkpoint, which `asktell.load` reads. After a crash, the file holds the old state or the new one.

        Args:
            path: The file to write or replace.
        """
        write_atomically(Path(path), self.dumps())
