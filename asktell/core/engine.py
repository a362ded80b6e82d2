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
from .ledger import DONE, FAILED, Ledger
from .screening import Batch, unseen
from .steps import Asked, BudgetChanged, Cancelled, Enqueued, ProblemChanged, Retried, Step, Told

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

    def draw(self, n: int) -> Asked:
        """Propose n designs: the queue's, then the algorithm's, then random ones. They are not pending yet."""
        batch = Batch(n, self.problem.space, self.ledger)
        if len(self.queue):
            batch.offer(self.queue)
        if batch.missing:
            with single_thread():
                self.hooks.fill(batch)
                batch.fill_at_random(self.rng)
        ids = self.ledger.next_ids(len(batch.X))
        return Asked(ids, batch.X, batch.tags, wanted=n, dry=batch.missing > 0, fit_error=batch.fit_error)

    def screened_again(self, drawn: Asked, drawn_for: Problem) -> Asked:
        """What may still be asked of a draw, after other steps have been applied since it was made."""
        room = max(self.budget - self.ledger.used, 0)
        rows = np.flatnonzero(unseen(self.ledger, drawn.X))[:room]
        if self.problem is not drawn_for:
            rows = rows[self.problem.space.trespass(drawn.X[rows]) == 0]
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
                self.ledger.reopen(rows[self.ledger.status[rows] == FAILED])
            case Enqueued():
                self.queue = np.concatenate([self.queue, step.X])
            case BudgetChanged():
                self.budget = step.budget
            case ProblemChanged():
                self._start_over(step.problem)

    def _add_pending(self, step: Asked) -> None:
        self.ledger.append(step.ids, step.X, step.tags)
        self.dry |= step.dry
        if len(self.queue):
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
        ledger.finish(rows, step.X, step.F, step.G, step.reasons)
        self._pass_on(np.sort(rows), check_bounds=bool(new.any()))
        if not self.keep_history and len(ledger) > self.drop_at:
            held = np.concatenate([self.hooks.held(), self.archive.store.held_ids()])
            ledger.keep_only(held, remember_all=self.problem.space.listed is not None)
            self.drop_at = 2 * len(ledger) + ROWS_BETWEEN_DROPS

    def _start_over(self, problem: Problem) -> None:
        self.problem, self.dry = problem, False
        self.hooks.set_state(None)
        self.archive.store.clear()
        self.queue = self.queue[problem.space.trespass(self.queue) == 0]
        finished = np.flatnonzero(self.ledger.finished)
        if len(finished):
            self._pass_on(finished, check_bounds=True)

    def _pass_on(self, rows: np.ndarray, check_bounds: bool) -> None:
        """Give finished rows of the ledger to the archive, and as `Points` to the algorithm."""
        ledger, problem = self.ledger, self.problem
        ids, X, F = ledger.ids[rows], ledger.X[rows], ledger.F[rows] * problem.signs
        C = np.zeros((len(rows), 1))
        if check_bounds:
            C[:, 0] = problem.space.trespass(X)
        feasible = ledger.status[rows] == DONE
        if problem.constraints:
            excess = problem.excess(ledger.G[rows])
            feasible &= (excess <= 0).all(axis=1)
            C = np.concatenate([excess.clip(-LARGEST_VALUE, LARGEST_VALUE), C], axis=1)
        self.archive.store.take(F[feasible], X[feasible], ids[feasible])
        U = problem.space.to_unit(X)
        self.hooks.absorb(Points(ids, U, F.clip(-LARGEST_VALUE, LARGEST_VALUE), C, ledger.tags[rows]))
