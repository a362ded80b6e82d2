"""
Several fidelities: a second search runs at a cheap level, and its best designs are confirmed at the truth.

That *guided* search is the usual one, on results that `trust` corrects. Once no cheap level is trusted, it rests, and
the main search goes on from the true results alone, as if there were no levels (Mikkola and others 2023).
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.engine import Engine
from ...core.fidelities import truth_rows
from ...core.ledger import DONE, PENDING, design_keys
from ...core.screening import Batch
from .allocation import SAMPLE, plan_size
from .confirming import Confirming
from .planning import Planner, Search
from .results import ScaledResults
from .trust import Trust
from .tuning import CONFIRMING, PLAN, START, TRUST

Sampler = Callable[[int], tuple[np.ndarray, np.ndarray]]

_log = logging.getLogger("asktell")


@dataclass
class Guidance:
    """Checkpoints store it."""

    search: Search = field(default_factory=Search)
    level: int | None = None  # whose results that search has
    is_resting: bool = False
    absorbed: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))  # ids, one for each design


class Guide:
    """Fills as much of one batch as the cheap levels call for. `sample` gives the start, of `n_start` designs."""

    def __init__(
        self, engine: Engine, state: Guidance, batch: Batch, sample: Sampler, n_start: int, breeds: bool
    ) -> None:
        self._engine, self._state, self._batch = engine, state, batch
        self._ledger, self._space, self._costs = engine.ledger, engine.problem.space, engine.problem.level_costs
        self._sample, self._n_start, self._breeds = sample, n_start, breeds
        self._truth = engine.problem.highest_level
        self._levels = np.flatnonzero(self._costs <= TRUST.dearest_level).tolist()

    def fill(self) -> None:
        """It leaves the rest to the main search."""
        self._offer_first_pairs()
        try:
            with np.errstate(all="ignore"):
                trust = self._trusted() if self._batch.missing else None
                if trust:
                    self._guide(trust)
                elif self._batch.missing:
                    self._offer_second_chance()
        except (ValueError, ArithmeticError) as error:  # the truth alone always works
            _log.debug("a fit failed", exc_info=True)
            self._batch.fit_error = f"{type(error).__name__}: {error}"
        finally:
            self._batch.cheap_level = None

    # Whether to use a cheap level

    def _offer_first_pairs(self) -> None:
        """
        The first designs run at every level. One with a known result at any level needs only the others.

        A design that has failed at the truth makes no pair, so the next one takes its place.
        """
        ledger, batch = self._ledger, self._batch
        n_true = len(self._designs_at(self._truth, ledger.taken))
        if (lacking := min(TRUST.first_pairs - n_true, batch.missing)) > 0:
            known = ledger.designs[(ledger.status == DONE) & ~ledger.is_truth]
            X = known[np.linspace(0, len(known) - 1, min(len(known), TRUST.first_pairs)).astype(int)]
            self._offer(np.vstack([X[ledger.unseen(X)], self._sampled(lacking)])[:lacking])
        if self._room_for_cheap > 0:
            X = self._designs_at(self._truth, np.isin(ledger.status, (DONE, PENDING)))
            for level in self._levels:
                self._offer(X[: TRUST.first_pairs], level)

    def _trusted(self) -> Trust | None:
        """The cheapest level that helps. One that has not been judged yet is used until it has cost too much."""
        state = self._state
        for level in self._levels:
            trust, is_in_use = Trust(self._engine, level), level == state.level and not state.is_resting
            if trust.n_pairs < TRUST.least_pairs:
                is_trusted = self._has_credit(level)
            else:
                is_trusted = trust.doubt < (self._doubt_to_stop if is_in_use else TRUST.doubt_to_start)
            if is_trusted:
                if level != state.level:
                    state.search, state.absorbed = Search(), state.absorbed[:0]
                state.level, state.is_resting = level, False
                return trust
        state.is_resting = True
        return None

    def _has_credit(self, level: int) -> bool:
        return self._spent(level) < max(TRUST.credit * self._engine.budget, TRUST.least_credit)

    @property
    def _doubt_to_stop(self) -> float:
        """It rises towards the reserve: to drop a level then loses all that it has found, and saves little."""
        progress = 1 - self._room_for_cheap / (self._engine.budget - self._reserve)
        return float(np.interp(progress, [TRUST.committed_from, 1], [TRUST.doubt_to_stop, TRUST.doubt_to_discard]))

    def _offer_second_chance(self) -> None:
        """A level that is poor on random designs may be good on the best ones, so some of those are run at it."""
        ledger = self._ledger
        rows = np.flatnonzero((ledger.status == DONE) & ledger.is_truth)
        pairs = max((pairs for count, pairs in TRUST.second_chances if len(rows) >= count), default=0)
        if not pairs or self._room_for_cheap <= 0:
            return
        shortfalls = ScaledResults(self._engine.points(rows, ledger.F[rows], ledger.G[rows])).shortfalls
        best = ledger.designs[rows[np.argsort(shortfalls, kind="stable")]]
        for level in self._levels:
            n_paired = np.count_nonzero(~ledger.unseen(self._designs_at(level, ledger.taken)))
            is_new = ledger.unseen(best, level)
            if self._has_credit(level):
                self._offer(best[is_new][: max(pairs - n_paired, 0)], level)

    # Using it

    def _guide(self, trust: Trust) -> None:
        search, batch = self._state.search, self._batch
        self._absorb(trust.level)
        if search.successes >= max(self._n_start // 2, START.least_successes):
            self._confirm(trust)
        n_cheap = min(batch.missing, int(self._room_for_cheap / self._costs[trust.level]))
        batch.cheap_level = trust.level
        self._explore(trust, n_cheap, trust.level)
        if self._room_for_cheap < self._costs[trust.level] and search.successes >= START.least_successes:
            self._explore(trust, batch.missing, None)  # the reserve has nothing left to confirm

    def _absorb(self, level: int) -> None:
        """Each design once, under the id of its first result. `Trust.revised` gives it the values of any later one."""
        ledger, state = self._ledger, self._state
        is_wanted = ledger.finished & (ledger.is_truth | (ledger.levels == level))
        keys = np.array(design_keys(ledger.designs), dtype=np.uint64)
        rows = np.flatnonzero(is_wanted & ~np.isin(keys, keys[ledger.rows(state.absorbed)]))
        rows = np.sort(rows[np.unique(keys[rows], return_index=True)[1]])
        if len(rows):
            points = self._engine.points(rows, ledger.F[rows], ledger.G[rows])
            state.search.absorb(replace(points, tags=np.where(points.tags < 0, SAMPLE, points.tags)))
            state.absorbed = np.append(state.absorbed, points.ids)

    def _confirm(self, trust: Trust) -> None:
        """Offer the designs that are worth a run at the truth now, and leave the other places to cheap runs."""
        ledger, search, cost = self._ledger, self._state.search, self._costs[trust.level]
        points = trust.revised(search.results + search.fresh)
        if points.failed.all():
            return
        rows = ledger.rows(points.ids)
        X, true = ledger.designs[rows], truth_rows(ledger)[rows]
        is_out = (true >= 0) & (ledger.status[true] == PENDING)
        confirming = Confirming(self._engine, trust, points, self._batch.usable(X), is_out)
        # On a front of n points, the last one adds about 1 / n^2. A smaller gain is not worth a run even in a lull.
        least_gain = 1 / self._engine.budget**2
        bar = max(CONFIRMING.patience * confirming.gain_of_exploring(CONFIRMING.window) / cost, least_gain)

        spent_on_level, n_cheap = self._spent(trust.level), 0
        while n_cheap < self._batch.missing and (best := confirming.best()):
            row, gain = best
            is_reserve = self._room_for_cheap < (n_cheap + 1) * cost
            is_check_due = self._spent(self._truth) < CONFIRMING.least_share * (spent_on_level + n_cheap * cost)
            if is_reserve and not gain and search.successes >= START.least_successes:
                break
            if is_reserve or is_check_due or gain > bar:
                confirming.take_best()
                self._offer(ledger.designs[[row]])
            else:
                n_cheap += 1

    def _explore(self, trust: Trust, n: int, level: int | None) -> None:
        """Offer up to n new designs of the guided search, at a level or at the truth."""
        search, batch = self._state.search, self._batch
        rest = batch.missing - n
        if n > 0 and search.count < self._n_start:
            self._offer(self._sampled(min(self._n_start - search.count - len(self._pending()), n)), level)
        for _ in range(PLAN.rounds):
            if (lacking := batch.missing - rest) <= 0:
                return
            if not len(search.brood) and search.successes >= max(self._n_start // 2, START.least_successes):
                planner = Planner(self._engine, search, self._breeds, batch, trust.revised)
                planner.plan(max(lacking, plan_size(search.count)), self._space.to_unit(self._pending()))
            if len(search.brood):
                U, tags = search.brood.take(lacking)
                tags = np.full(len(U), SAMPLE) if level is None else tags  # a tag at the truth marks the main search
                batch.offer((self._space.from_unit(U), tags), level)
        if level is not None:
            self._offer(self._sampled(batch.missing - rest), level)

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
        return float(np.clip(CONFIRMING.reserve_share * self._engine.budget, *CONFIRMING.reserve_range))

    @property
    def _room_for_cheap(self) -> float:
        """The budget that is left before the reserve."""
        spent = self._engine.spent + self._costs[self._batch.levels].sum()
        return float(self._engine.budget - self._reserve - spent)

    def _sampled(self, n: int) -> np.ndarray:
        return self._space.from_unit(self._sample(n)[0]) if n > 0 else np.empty((0, self._space.n))

    def _offer(self, X: np.ndarray, level: int | None = None) -> None:
        self._batch.offer((X, np.full(len(X), SAMPLE)), level)
