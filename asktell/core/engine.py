"""
The state machine inside every optimizer. It draws proposals, and takes in what becomes of them.

A result travels one way through it: to the ledger, then to the archive, then to the algorithm. Where an output
is noisy, it waits in the ledger until the next ask, and then travels on as an estimate.
"""

import dataclasses
import logging
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ..archives import Archive
from ..definition.problem import Problem
from ..errors import AsktellError, whole_number
from ..points import OUTSIDE, Points
from ..threads import single_thread
from .changes import Proposed, Rows
from .estimates import Estimates, Estimator
from .fidelities import SPENT_DECIMALS
from .ledger import DONE, FAILED, PENDING, Ledger
from .repeats import is_worth_repeating, most_in_doubt, repeatable_rows
from .screening import Batch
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
    why_only_the_truth: Callable[[], str]
    level_in_use: Callable[[], int | None]
    why_not_in_use: Callable[[int], str]


class Engine:
    """Only `add_pending` and `update` change the ledger. They do not raise, so a caller checks first."""

    def __init__(
        self, problem: Problem, budget: int, seed: int, archive: Archive, keep_history: bool, hooks: Hooks
    ) -> None:
        self.problem, self.budget, self.archive = problem, budget, archive
        self.keep_history, self.hooks = keep_history, hooks
        self.rng = np.random.Generator(np.random.PCG64(seed))
        self.ledger = Ledger(problem)
        self.queue = np.empty((0, len(problem.columns)))  # the user's designs as given, to be asked first
        self.dry = False  # whether the last ask found no new design
        self.drop_at = 0  # the ledger's length at which rows are next dropped
        self.failed_fits = 0  # asks that had to do without the model
        self.fit_error: str | None = None  # the cause, the last time
        self.changes = 0  # of the problem or the algorithm
        self.asked_baseline: int | None = None  # its id
        self.waiting: list[int] = []  # the ids of noisy results that have not been passed on
        self.absent_saving = 0.0  # what cheap levels took off the cost of the designs that have no row
        # The outputs of the results that may be codes for a crash, by id. A study keeps those in its table instead.
        self.suspects: dict[int, list[float]] = {}
        self._estimator = Estimator()

    @property
    def estimates(self) -> Estimates:
        return self._estimator.of(self.problem, self.ledger)

    @property
    def baseline_id(self) -> int | None:
        """It may have been asked, or be a design that was known before."""
        if self.problem.baseline is None:
            return None
        ledger = self.ledger
        known = ledger.seen.get(ledger.keys(*self.problem.split(self.problem.encode(self.problem.baseline)))[0])
        if self.asked_baseline is not None and ledger.taken[ledger.rows(np.array([self.asked_baseline]))[0]]:
            return self.asked_baseline
        return known

    @property
    def exhausted(self) -> bool:
        """Whether every design of a finite space has been asked."""
        space, seen = self.problem.space, len(self.ledger.seen)
        if self.dry:
            return True
        if (seen < space.size and not space.rules and not space.is_conditional) or space.listed is None:
            return False
        is_all_asked = seen >= len(space.listed) and not self.ledger.unseen(space.listed).any()
        return is_all_asked and not is_worth_repeating(self.problem, self.ledger)

    @property
    def spent(self) -> float:
        """The budget that is used, in runs of the truth."""
        ledger, problem = self.ledger, self.problem
        if not problem.fidelities:
            return ledger.used - self.absent_saving
        levels = ledger.levels[ledger.paid]
        savings = np.bincount(levels, minlength=len(problem.fidelities)) @ (1 - problem.level_costs)
        return round(float(ledger.used - self.absent_saving - savings), SPENT_DECIMALS)

    @property
    def _room(self) -> int:
        """In whole runs of the truth. A cheap run is of no use unless one of those can follow."""
        return max(math.floor(self.budget - self.spent), 0)

    @property
    def left_to_ask(self) -> int:
        left = self._room
        return 0 if not left or self.exhausted else left

    def batch_size(self, n: int | None) -> int:
        """How many designs to draw when a user asks for n."""
        wanted = self.hooks.natural_batch() if n is None else whole_number("n", n, 0)
        return min(wanted, self.left_to_ask)

    def checked_budget(self, total: int) -> int:
        # A result that arrives for a cancelled design can take the count past the old budget.
        if whole_number("budget", total, 1) < min(self.spent, self.budget):
            raise AsktellError(f"budget is a total, and {self.spent:.10g} designs were asked already; got {total}")
        return int(total)

    def checked_designs(self, rows: Any) -> np.ndarray:
        """For the queue."""
        X, levels = self.problem.checked(rows)
        self.problem.space.check_allowed(X)
        return self.problem.joined(X, levels)

    def draw(self, n: int, writing: Writing | None = None) -> Proposed:
        """Propose n designs: the baseline, the queue's, repeats, the algorithm's, random ones. None is pending."""
        problem = self.problem
        problem.space.grids = writing.grids if writing else {}
        self._pass_on_estimates()
        batch = Batch(n, self.ledger, writing, repeatable_rows(problem, self.ledger))
        if problem.baseline is not None and self.baseline_id is None:
            batch.offer(problem.split(problem.encode(problem.baseline))[0])
        has_baseline, dequeued = len(batch.X) > 0, 0
        while batch.missing and dequeued < len(self.queue):
            X, levels = problem.split(self.queue[dequeued])
            batch.offer(X, int(levels[0]))
            dequeued += 1
        if batch.missing and len(batch.repeatable):
            rows = self.ledger.rows(self.estimates.unconfirmed)
            batch.offer_again(rows, self.ledger.tags[rows].clip(min=0))
        if batch.missing:
            with single_thread():
                self.hooks.fill(batch)
                batch.fill_at_random(self.rng)
        if batch.missing and len(batch.repeatable):
            rows = most_in_doubt(self.problem, self.ledger, self.estimates, batch.repeatable)
            batch.offer_again(rows, self.ledger.tags[rows].clip(min=0))
        ids = self.ledger.next_ids(len(batch.X))
        parts = (batch.X, batch.levels, batch.designs, batch.tags)
        return Proposed(ids, *parts, n, batch.missing > 0, batch.fit_error, dequeued, has_baseline)

    def screened_again(self, drawn: Proposed) -> Proposed:
        """What may still be asked of a draw, after the ledger has changed since it was made."""
        ledger = self.ledger
        repeatable = set(ledger.keys_of(repeatable_rows(self.problem, ledger)))
        keys = ledger.keys(drawn.X, drawn.levels)
        rows = np.flatnonzero([key not in ledger.seen or key in repeatable for key in keys])[: self._room]
        if len(rows) < len(drawn.X):
            drawn = replace(drawn, dequeued=0, baseline=drawn.baseline and 0 in rows)
        parts = {name: getattr(drawn, name)[rows] for name in ("X", "levels", "designs", "tags")}
        return replace(drawn, ids=ledger.next_ids(len(rows)), **parts)

    def warn_of_firsts(self, step: Proposed) -> None:
        """For designs that have just been asked. Replaying them from a journal does not warn again."""
        is_first = self.ledger.used == len(step.ids) > 0
        if self.problem.fidelities and is_first and (cause := self.hooks.why_only_the_truth()):
            _log.warning("Every design runs at the fidelity %s, since %s.", self.problem.truth, cause)
        if step.fit_error is not None and self.failed_fits == 1:
            _log.warning(
                "the model could not be fitted (%s). Until it can, designs are bred from the best results, which "
                "needs more evaluations. No result is lost. 'asktell status' and `progress` count how often it happens",
                step.fit_error,
            )

    def add_pending(self, step: Proposed) -> None:
        self.ledger.append(step.ids, step.X, step.levels, step.designs, step.tags)
        self.dry |= step.dry
        if step.baseline:
            self.asked_baseline = int(step.ids[0])
        self.queue = self.queue[step.dequeued :]
        if step.fit_error is not None:
            self.failed_fits += 1
            self.fit_error = step.fit_error

    def update(self, new: Rows) -> None:
        """Results are passed on. If one that was passed on before is another now, or is gone, all start over."""
        if not len(new.ids):
            return
        ledger = self.ledger
        added = new.ids >= ledger.next_id
        if added.any():
            X = new.X[added]
            ledger.append(new.ids[added], X, new.levels[added], X, np.full(len(X), OUTSIDE))
        rows = ledger.rows(new.ids)
        before, is_moved = ledger.status[rows], (ledger.X[rows] != new.X).any(axis=1)
        is_finished, is_corrected = (new.status == DONE) | (new.status == FAILED), False
        if before.any():
            differs = is_moved | (ledger.F[rows] != new.F).any(axis=1) | (ledger.G[rows] != new.G).any(axis=1)
            is_taken_back = (before == FAILED) & ~is_finished & (new.status != PENDING)
            is_corrected = (is_taken_back | (before == DONE) & (differs | (new.status != DONE))).any()
        ledger.put(rows, new)
        if self.problem.noisy_names or not is_finished.all():
            self.dry = False  # these designs may be asked again now
        if is_corrected:
            self.start_over()
        elif (is_news := is_finished & (new.status != before)).any():
            may_trespass = bool(added.any() or self.changes or is_moved.any())
            self._pass_on(np.sort(rows[is_news]), may_trespass)
        if not self.keep_history and len(ledger) > self.drop_at:
            held = np.concatenate([self.hooks.held(), self.archive.store.held_ids()])
            held = np.append(held, [id for id in (self.baseline_id, self.asked_baseline) if id is not None])
            ledger.keep_only(held, remember_all=self.problem.space.listed is not None)
            self.drop_at = 2 * len(ledger) + ROWS_BETWEEN_DROPS

    def start_over(self) -> None:
        """The archive and the algorithm forget everything, and get the results that stand."""
        self.hooks.set_state(None)
        self.archive.store.clear()
        self.waiting = []
        finished = np.flatnonzero(self.ledger.finished)
        if len(finished):
            self._pass_on(finished, may_trespass=True)

    def _pass_on(self, rows: np.ndarray, may_trespass: bool) -> None:
        """Give finished rows of the ledger to the archive, and as `Points` to the algorithm. Cheap runs stay behind."""
        rows = rows[self.ledger.levels[rows] == self.problem.highest_level]
        if not len(rows) or not self.problem.objectives:
            return
        if self.problem.noisy_names:
            self.waiting = self.waiting + self.ledger.ids[rows].tolist()
        else:
            self._hand_over(rows, self.ledger.F[rows], self.ledger.G[rows], may_trespass)

    def _pass_on_estimates(self) -> None:
        if self.waiting:
            rows, self.waiting = self.ledger.rows(np.unique(self.waiting)), []
            if len(rows := rows[self.ledger.finished[rows]]):
                F, G = self._estimated(rows)
                self._hand_over(rows, F, G, may_trespass=True)

    def _hand_over(self, rows: np.ndarray, F: np.ndarray, G: np.ndarray, may_trespass: bool) -> None:
        ledger, points = self.ledger, self.points(rows, F, G, may_trespass=may_trespass)
        feasible = (ledger.status[rows] == DONE) & (points.C <= 0).all(axis=1)
        if may_trespass:  # a design may lie beyond a bound by too little to count as a trespass
            feasible &= self.problem.space.allows(ledger.X[rows])
        X = self.problem.joined(ledger.X[rows[feasible]])
        self.archive.store.take((F * self.problem.signs)[feasible], X, points.ids[feasible])
        self.hooks.absorb(points)

    def points(self, rows: np.ndarray, F: np.ndarray, G: np.ndarray, *, may_trespass: bool = True) -> Points:
        """Rows of the ledger with these outputs, as an algorithm sees them, whatever their level."""
        ledger, space = self.ledger, self.problem.space
        X, F = ledger.X[rows], F * self.problem.signs
        C = np.zeros((len(rows), 1))
        if may_trespass:
            C[:, 0] = np.where(space.allows(X), 0, space.trespass(X))
        if self.problem.constraints or np.isfinite(self.problem.thresholds).any():
            C = np.concatenate([self._excess(F, G), C], axis=1)
        return Points(ledger.ids[rows], space.to_unit(X), F.clip(-LARGEST_VALUE, LARGEST_VALUE), C, ledger.tags[rows])

    def _excess(self, minimised: np.ndarray, G: np.ndarray) -> np.ndarray:
        """Over each limit, and then over each threshold."""
        thresholds = self.problem.thresholds
        excess = np.hstack([self.problem.excess(G), (minimised - thresholds)[:, np.isfinite(thresholds)]])
        return excess.clip(-LARGEST_VALUE, LARGEST_VALUE)

    def _estimated(self, rows: np.ndarray) -> list[np.ndarray]:
        """F and G."""
        values, is_done = np.hstack([self.ledger.F[rows], self.ledger.G[rows]]), self.ledger.status[rows] == DONE
        values[is_done] = self.estimates.at(self.ledger.ids[rows[is_done]]).values
        return np.hsplit(values, [len(self.problem.objectives)])

    def reestimated(self, points: Points) -> Points:
        """Points that an algorithm has kept, as all results so far make them out."""
        if not len(points):
            return points
        F, G = self._estimated(self.ledger.rows(points.ids))
        F = np.where(points.failed[:, None], np.nan, F * self.problem.signs).clip(-LARGEST_VALUE, LARGEST_VALUE)
        return dataclasses.replace(points, F=F, C=np.hstack([self._excess(F, G), points.C[:, -1:]]))
