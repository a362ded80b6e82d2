"""
Several fidelities: a second search runs at a cheap level, and its best designs are confirmed at the truth.

That *guided* search is the usual one, on results that `agreement` corrects. Once no cheap level helps, it rests, and
the main search goes on from the true results alone, as if there were no levels (Mikkola and others 2023).
"""

from dataclasses import dataclass, field

import numpy as np

from ...core.engine import Engine
from ...core.fidelities import truth_rows
from ...core.ledger import DONE, PENDING, design_keys
from .agreement import Agreement
from .allocation import Source
from .confirming import Confirming
from .results import ScaledResults
from .search import Planner, Search, fits_may_fail
from .tuning import FIDELITY


@dataclass
class Guidance:
    """Checkpoints store it."""

    search: Search = field(default_factory=Search)
    level: int | None = None  # whose results that search has
    is_resting: bool = False
    absorbed: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))  # ids, one for each design


class Guide:
    """Fills as much of one batch as the cheap levels call for."""

    def __init__(self, engine: Engine, state: Guidance, planner: Planner) -> None:
        self._engine, self._state, self._planner, self._batch = engine, state, planner, planner.batch
        self._ledger, self._space, self._costs = engine.ledger, engine.problem.space, engine.problem.level_costs
        self._truth = engine.problem.highest_level
        self._levels = np.flatnonzero(self._costs <= FIDELITY.dearest_level).tolist()

    def fill(self) -> None:
        """It leaves the rest to the main search."""
        self._offer_first_pairs()
        if not self._batch.missing:
            return
        with fits_may_fail(self._batch):
            if agreement := self._helpful_level():
                self._guide(agreement)
            else:
                self._offer_second_chance()
        self._batch.cheap_level = None

    # Whether to use a cheap level

    def _offer_first_pairs(self) -> None:
        """
        The first designs run at every level. One with a known result at any level needs only the others.

        A design that has failed at the truth makes no pair, so the next one takes its place.
        """
        ledger, batch = self._ledger, self._batch
        n_true = len(self._designs_at(self._truth, ledger.taken))
        if (lacking := min(FIDELITY.first_pairs - n_true, batch.missing)) > 0:
            known = ledger.designs[(ledger.status == DONE) & ~ledger.is_truth]
            X = known[np.linspace(0, len(known) - 1, min(len(known), FIDELITY.first_pairs)).astype(int)]
            self._offer(np.vstack([X[ledger.unseen(X)], self._sampled(lacking)])[:lacking])
        if self._room_for_cheap > 0:
            X = self._designs_at(self._truth, np.isin(ledger.status, (DONE, PENDING)))
            for level in self._levels:
                self._offer(X[: FIDELITY.first_pairs], level)

    def _helpful_level(self) -> Agreement | None:
        """The cheapest level that helps. One that has not been judged yet is used until it has cost too much."""
        state = self._state
        for level in self._levels:
            agreement, is_in_use = Agreement(self._engine, level), level == state.level and not state.is_resting
            if agreement.n_pairs < FIDELITY.first_pairs:
                is_helpful = self._has_credit(level)
            else:
                is_helpful = agreement.error_ratio < (self._largest_ratio if is_in_use else FIDELITY.error_ratio)
            if is_helpful:
                if level != state.level:
                    state.search, state.absorbed = Search(), state.absorbed[:0]
                state.level, state.is_resting = level, False
                return agreement
        state.is_resting = True
        return None

    def _has_credit(self, level: int) -> bool:
        return self._spent(level) < FIDELITY.credit * max(self._engine.budget, 25)

    @property
    def _largest_ratio(self) -> float:
        """For the level that is in use."""
        progress = min(1 - self._room_for_cheap / (self._engine.budget - self._reserve), 1)
        return FIDELITY.error_ratio * (1 + progress**2)

    def _offer_second_chance(self) -> None:
        """A level that is poor on random designs may be good on the best ones, so some of those are run at it."""
        ledger = self._ledger
        rows = np.flatnonzero((ledger.status == DONE) & ledger.is_truth)
        first = FIDELITY.first_pairs
        pairs = 3 * first if len(rows) >= 5 * first else 2 * first * (len(rows) >= 2 * first)
        if not pairs or self._room_for_cheap <= 0:
            return
        best = ledger.designs[rows[ScaledResults(self._engine.points(rows, ledger.F[rows], ledger.G[rows])).ranked]]
        for level in self._levels:
            n_paired = np.count_nonzero(~ledger.unseen(self._designs_at(level, ledger.taken)))
            is_new = ledger.unseen(best, level)
            if self._has_credit(level):
                self._offer(best[is_new][: max(pairs - n_paired, 0)], level)

    # Using it

    def _guide(self, agreement: Agreement) -> None:
        search, batch = self._state.search, self._batch
        self._absorb(agreement.level)
        if self._planner.has_started(search):
            self._confirm(agreement)
        n_cheap = min(batch.missing, int(self._room_for_cheap / self._costs[agreement.level]))
        batch.cheap_level = agreement.level
        self._explore(agreement, n_cheap, agreement.level)
        if self._room_for_cheap < self._costs[agreement.level] and self._planner.has_started(search):
            self._explore(agreement, batch.missing, self._truth)  # the reserve has nothing left to confirm

    def _absorb(self, level: int) -> None:
        """Each design once, under the id of its first result. A later one revises its values."""
        ledger, state = self._ledger, self._state
        is_wanted = ledger.finished & (ledger.is_truth | (ledger.levels == level))
        keys = np.array(design_keys(ledger.designs), dtype=np.uint64)
        rows = np.flatnonzero(is_wanted & ~np.isin(keys, keys[ledger.rows(state.absorbed)]))
        rows = np.sort(rows[np.unique(keys[rows], return_index=True)[1]])
        if len(rows):
            state.search.absorb(self._engine.points(rows, ledger.F[rows], ledger.G[rows]))
            state.absorbed = np.append(state.absorbed, ledger.ids[rows])

    def _confirm(self, agreement: Agreement) -> None:
        """Offer the designs that are worth a run at the truth now, and leave the other places to cheap runs."""
        ledger, search, cost = self._ledger, self._state.search, self._costs[agreement.level]
        points = agreement.revised(search.results + search.fresh)
        if points.failed.all():
            return
        rows = ledger.rows(points.ids)
        X, true = ledger.designs[rows], truth_rows(ledger)[rows]
        is_out = (true >= 0) & (ledger.status[true] == PENDING)
        confirming = Confirming(self._engine, agreement, points, self._batch.usable(X), is_out)
        # On a front of n points, the last one adds about 1 / n^2. A smaller gain is not worth a run even in a lull.
        least_gain = 1 / self._engine.budget**2
        bar = max(FIDELITY.patience * confirming.gain_of_exploring() / cost, least_gain)

        spent_on_level, n_cheap = self._spent(agreement.level), 0
        while n_cheap < self._batch.missing and (best := confirming.best()):
            row, gain = best
            is_reserve = self._room_for_cheap < (n_cheap + 1) * cost
            is_check_due = self._spent(self._truth) < FIDELITY.reserve_share * (spent_on_level + n_cheap * cost)
            if is_reserve and not gain:
                break
            if is_reserve or is_check_due or gain > bar:
                confirming.take_best()
                self._offer(ledger.designs[[row]], source=Source.CONFIRMING)
            else:
                n_cheap += 1

    def _explore(self, agreement: Agreement, n: int, level: int) -> None:
        """Offer up to n new designs of the guided search."""

        def offer(U: np.ndarray, tags: np.ndarray) -> None:
            tags = np.full(len(U), Source.CONFIRMING) if level == self._truth else tags
            self._batch.offer((self._space.from_unit(U), tags), level)

        rest = self._batch.missing - n
        self._planner.fill(self._state.search, n, self._pending, offer, agreement.revised)
        if level != self._truth:
            self._offer(self._sampled(self._batch.missing - rest), level)

    # The designs and their cost

    def _designs_at(self, level: int, among: np.ndarray) -> np.ndarray:
        """Those `among` the ledger's rows, with those that this ask has chosen so far."""
        ledger, batch = self._ledger, self._batch
        return np.vstack([ledger.designs[among & (ledger.levels == level)], batch.designs[batch.levels == level]])

    def _pending(self) -> np.ndarray:
        """The designs of which the guided search still awaits a first result."""
        ledger = self._ledger
        X = np.unique(np.vstack([ledger.designs[ledger.status == PENDING], self._batch.designs]), axis=0)
        known = set(design_keys(ledger.designs[ledger.rows(self._state.absorbed)]))
        return X[np.array([key not in known for key in design_keys(X)], dtype=bool)]

    def _spent(self, level: int) -> float:
        """On one level, with this ask."""
        return float(len(self._designs_at(level, self._ledger.paid)) * self._costs[level])

    @property
    def _reserve(self) -> float:
        """The last part of the budget, which is for confirming."""
        return float(np.clip(FIDELITY.reserve_share * self._engine.budget, *FIDELITY.reserve_range))

    @property
    def _room_for_cheap(self) -> float:
        """The budget that is left before the reserve."""
        spent = self._engine.spent + self._costs[self._batch.levels].sum()
        return float(self._engine.budget - self._reserve - spent)

    def _sampled(self, n: int) -> np.ndarray:
        return self._space.from_unit(self._planner.sample(n)) if n > 0 else np.empty((0, self._space.n))

    def _offer(self, X: np.ndarray, level: int | None = None, source: Source = Source.SAMPLE) -> None:
        self._batch.offer((X, np.full(len(X), source)), level)
