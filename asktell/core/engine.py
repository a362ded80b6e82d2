"""
The state machine inside every optimizer. It draws proposals, and carries out steps.

A result travels one way through it: to the ledger, then to the archive, then to the algorithm.
"""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ..archives import Archive
from ..definition.problem import Problem
from ..errors import whole_number
from ..points import OUTSIDE, Points
from ..threads import single_thread
from .ledger import DONE, FAILED, SHELVED, Ledger
from .screening import Batch, unseen
from .steps import (
    Asked,
    BudgetChanged,
    Cancelled,
    Enqueued,
    ProblemChanged,
    Rerun,
    Retried,
    SetupChanged,
    Step,
    Told,
    Withdrawn,
)
from .writing import Writing

# Algorithms see no larger value, so that their sums and differences stay finite.
LARGEST_VALUE = 1e303
# Without history, rows are dropped when the ledger has doubled and grown by this many: seldom, as it copies them all.
ROWS_BETWEEN_DROPS = 2000

_log = logging.getLogger("asktell")


class Hooks(Struct, frozen=True):
    """All that the engine knows of an algorithm. `Algorithm` describes the first five."""

    fill: Callable[[Batch], None]
    absorb: Callable[[Points], None]
    natural_batch: Callable[[], int]
    members: Callable[[], np.ndarray]
    held: Callable[[], np.ndarray]
    get_state: Callable[[], Any]
    set_state: Callable[[Any | None], None]  # from plain data, or afresh if given None


class Engine:
    """Only `draw` moves the random numbers outside a step, and only `apply` changes the ledger."""

    def __init__(
        self, problem: Problem, budget: int, seed: int, archive: Archive, keep_history: bool, hooks: Hooks
    ) -> None:
        self.problem, self.budget, self.archive = problem, budget, archive
        self.keep_history, self.hooks = keep_history, hooks
        self.rng = np.random.Generator(np.random.PCG64(seed))
        self.ledger = Ledger(problem)
        self.queue = np.empty((0, problem.space.n))  # the user's designs, to be asked first
        self.dry = False  # whether the last ask found no new design
        self.drop_at = 0  # the ledger's length at which rows are next dropped
        self.failed_fits = 0  # asks that had to do without the model
        self.fit_error: str | None = None  # the cause, the last time
        self.changes = 0  # of the problem or the algorithm

    @property
    def exhausted(self) -> bool:
        """Whether every design of a finite space has been asked."""
        space, seen = self.problem.space, len(self.ledger.seen)
        if self.dry:
            return True
        if (seen < space.size and not space.rules) or space.listed is None:
            return False
        return seen >= len(space.listed) and not unseen(self.ledger, space.listed).any()

    @property
    def left_to_ask(self) -> int:
        left = self.budget - self.ledger.used
        return 0 if left <= 0 or self.exhausted else left

    def batch_size(self, n: int | None) -> int:
        """How many designs to draw when a user asks for n."""
        wanted = self.hooks.natural_batch() if n is None else whole_number("n", n, 0)
        return min(wanted, self.left_to_ask)

    def draw(self, n: int, writing: Writing | None = None) -> Asked:
        """Propose n designs: the queue's, then the algorithm's, then random ones. They are not pending yet."""
        self.problem.space.grids = writing.grids if writing else {}
        batch = Batch(n, self.problem.space, self.ledger, writing)
        dequeued = 0
        if len(self.queue) and not writing:
            batch.offer(self.queue)
        while writing and batch.missing and dequeued < len(self.queue):
            batch.offer(self.queue[dequeued : dequeued + 1])
            dequeued += 1
        if batch.missing:
            with single_thread():
                self.hooks.fill(batch)
                batch.fill_at_random(self.rng)
        ids = self.ledger.next_ids(len(batch.X))
        return Asked(ids, batch.X, batch.tags, n, batch.missing > 0, batch.fit_error, dequeued)

    def screened_again(self, drawn: Asked) -> Asked:
        """What may still be asked of a draw, after other steps have been applied since it was made."""
        room = max(self.budget - self.ledger.used, 0)
        rows = np.flatnonzero(unseen(self.ledger, drawn.X))[:room]
        if len(rows) < len(drawn.X):
            drawn = replace(drawn, dequeued=0)
        return replace(drawn, ids=self.ledger.next_ids(len(rows)), X=drawn.X[rows], tags=drawn.tags[rows])

    def warn_of_first_failed_fit(self, step: Asked) -> None:
        """For a step that has just been asked. Replaying one from a journal does not warn again."""
        if step.fit_error is not None and self.failed_fits == 1:
            _log.warning(
                "the model could not be fitted (%s). Until it can, designs are bred from the best results, which "
                "needs more evaluations. No result is lost. 'asktell status' and `progress` count how often it happens",
                step.fit_error,
            )

    def apply(self, step: Step) -> None:
        match step:
            case Asked():
                self._add_pending(step)
            case Told():
                self._add_results(step)
            case Cancelled():
                self.ledger.cancel(self.ledger.rows(step.ids))
                if len(step.ids):
                    self.dry = False
            case Retried():
                rows = self.ledger.rows(step.ids)
                self.ledger.reopen(rows[np.isin(self.ledger.status[rows], (FAILED, SHELVED))])
            case Rerun():
                self.ledger.reopen(self.ledger.rows(step.ids))
                self.start_over()
            case Withdrawn():
                self.ledger.withdraw(self.ledger.rows(step.ids))
                self.start_over()
            case Enqueued():
                self.queue = np.concatenate([self.queue, step.X])
            case BudgetChanged():
                self.budget = step.budget
            case ProblemChanged():
                self.problem, self.dry, self.changes = step.problem, False, self.changes + 1
                self.queue = self.queue[step.problem.space.allows(self.queue)]
                self.start_over()
            case SetupChanged():
                self.dry = False

    def _add_pending(self, step: Asked) -> None:
        self.ledger.append(step.ids, step.X, step.tags)
        self.dry |= step.dry
        if len(self.queue):
            self.queue = self.queue[step.dequeued :]
            self.queue = self.queue[unseen(self.ledger, self.queue)]
        if step.fit_error is not None:
            self.failed_fits += 1
            self.fit_error = step.fit_error

    def _add_results(self, step: Told) -> None:
        if not len(step.ids):
            return
        ledger = self.ledger
        new = step.ids >= ledger.next_id
        if new.any():
            ledger.append(step.ids[new], step.X[new], np.full(new.sum(), OUTSIDE))
        rows = ledger.rows(step.ids)
        was_done, is_moved = ledger.status[rows] == DONE, (ledger.X[rows] != step.X).any(axis=1)
        is_corrected = was_done.any() and bool(
            (is_moved | (ledger.F[rows] != step.F).any(axis=1) | (ledger.G[rows] != step.G).any(axis=1))[was_done].any()
        )
        ledger.finish(rows, step.X, step.F, step.G, step.reasons)
        if is_corrected:
            self.start_over()
        elif not was_done.all():
            may_trespass = bool(new.any() or self.changes or is_moved.any())
            self._pass_on(np.sort(rows[~was_done]), may_trespass)
        if not self.keep_history and len(ledger) > self.drop_at:
            held = np.concatenate([self.hooks.held(), self.archive.store.held_ids()])
            ledger.keep_only(held, remember_all=self.problem.space.listed is not None)
            self.drop_at = 2 * len(ledger) + ROWS_BETWEEN_DROPS

    def start_over(self) -> None:
        """The archive and the algorithm forget everything, and get the results that stand."""
        self.hooks.set_state(None)
        self.archive.store.clear()
        finished = np.flatnonzero(self.ledger.finished)
        if len(finished):
            self._pass_on(finished, may_trespass=True)

    def _pass_on(self, rows: np.ndarray, may_trespass: bool) -> None:
        """Give finished rows of the ledger to the archive, and as `Points` to the algorithm."""
        ledger, problem = self.ledger, self.problem
        ids, X, F = ledger.ids[rows], ledger.X[rows], ledger.F[rows] * problem.signs
        C = np.zeros((len(rows), 1))
        feasible = ledger.status[rows] == DONE
        if may_trespass:
            allowed = problem.space.allows(X)
            C[:, 0] = np.where(allowed, 0, problem.space.trespass(X))
            feasible &= allowed
        if problem.constraints:
            excess = problem.excess(ledger.G[rows])
            feasible &= (excess <= 0).all(axis=1)
            C = np.concatenate([excess.clip(-LARGEST_VALUE, LARGEST_VALUE), C], axis=1)
        self.archive.store.take(F[feasible], X[feasible], ids[feasible])
        U = problem.space.to_unit(X)
        self.hooks.absorb(Points(ids, U, F.clip(-LARGEST_VALUE, LARGEST_VALUE), C, ledger.tags[rows]))
