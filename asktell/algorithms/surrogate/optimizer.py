"""`surrogate` and `auto`: a Sobol start, then designs that the model picks, and in `auto` bred ones too."""

import logging
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Unpack

import numpy as np

from ...core.ledger import PENDING
from ...core.optimizer import CommonOptions, Optimizer
from ...core.screening import Batch, Proposal
from ...definition.problem import Problem
from ...models.selection import Fit
from ...points import Points, no_points
from ...schema import Count, Options
from ..brood import Brood
from ..sobol import sobol_points
from .allocation import MODEL, SAMPLE, Credit, plan_size, start_size
from .breeding import usable_offspring
from .model import limits_mislead
from .picking import Picker
from .results import ScaledResults
from .tuning import PLAN, START

_log = logging.getLogger("asktell")


class Settings(Options, frozen=True):
    initial_samples: Count | None = None


@dataclass
class State:
    results: Points = no_points()  # those worth keeping: the front, the most recent and the very first
    fresh: Points = no_points()  # told since the last plan
    count: int = 0  # of all results
    sampled: int = 0  # the position in the Sobol sequence
    fits: list[Fit] = field(default_factory=list)  # of the models of the whole space
    local_fits: list[Fit] = field(default_factory=list)  # of the models of a part of the front
    credit: Credit = field(default_factory=Credit)
    owed: float = 0.0  # designs due to the model, which is run once there are enough to be worth a fit
    brood: Brood = field(default_factory=Brood)  # what is left of the last plan


class Surrogate(Optimizer):
    """
    The default optimizer without its breeding: every design is picked by expected hypervolume improvement.

    Args:
        problem: What to vary and what to aim for.
        budget: The total number of designs to ask.
        seed: Makes the run repeatable. By default one is drawn.
        initial_samples: The size of the even sample before the first model. By default 2n + 2 for n variables, and
            fewer on a small budget.
        **common: `keep_history`, `archive` and `archive_capacity`, as for `Optimizer`.

    Examples:
        >>> import asktell as at
        >>> opt = at.Surrogate(at.problems.get("sch1").problem, budget=200, initial_samples=10)
        >>> opt.ask(5).shape
        (5, 2)
    """

    name = "surrogate"
    settings: Settings
    _state: State

    if TYPE_CHECKING:

        def __init__(
            self,
            problem: Problem,
            budget: int,
            seed: int | None = None,
            *,
            initial_samples: int | None = None,
            **common: Unpack[CommonOptions],
        ) -> None: ...

    def _model_share(self) -> float:
        """The share of a plan that the model picks. The rest is bred."""
        return 1.0

    def _absorb(self, points: Points) -> None:
        """Results only pile up here, so that telling is quick. The next plan takes them in."""
        self._state.fresh += points
        self._state.count += len(points)

    def _fill(self, batch: Batch) -> None:
        """The Sobol start, then plans, then more Sobol points if there is too little to plan from."""
        state = self._state
        n_start = self.settings.initial_samples or start_size(self._space.n, self.budget)
        if state.count < n_start:
            lacking = n_start - state.count - len(self._pending_designs(batch))
            if lacking > 0:
                self._offer(batch, self._sample(min(lacking, batch.missing)))

        successes = np.count_nonzero(~state.results.failed) + np.count_nonzero(~state.fresh.failed)
        for _ in range(PLAN.rounds):
            if len(state.brood):
                self._offer(batch, state.brood.take(batch.missing))
            if batch.missing and not len(state.brood) and successes >= max(n_start // 2, START.least_successes):
                state.brood.add(self._plan(max(batch.missing, plan_size(state.count)), batch))
                self._offer(batch, state.brood.take(batch.missing))
                successes = np.count_nonzero(~state.results.failed)
        batch.fill(self._sample, self._rng)

    def _sample(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        U = sobol_points(self._space.n, self.seed, self._state.sampled, n)
        self._state.sampled += n
        return U, np.full(n, SAMPLE)

    def _plan(self, n: int, batch: Batch) -> Proposal:
        """n designs: the model's share of them first, then bred ones. Each is tagged with what proposed it."""
        state = self._state
        results = self._take_in_fresh_results()

        state.owed += n * self._model_share()
        n_picks = 0
        if state.count < PLAN.fresh_until or state.owed >= min(n, PLAN.picks_worth_a_fit):
            n_picks = min(int(state.owed), n)
            state.owed -= n_picks
        picked = self._pick(results, n_picks, batch)

        move_shares = state.credit.move_shares()
        bred, moves = usable_offspring(self._space, results, n - len(picked), move_shares, batch, self._rng)
        return np.vstack([picked, bred]), np.concatenate([np.full(len(picked), MODEL), moves])

    def _take_in_fresh_results(self) -> ScaledResults:
        """Credit what proposed them, and forget the results that are neither good nor recent."""
        state = self._state
        # An id comes twice when a result replaces a failure, which must not stay in the failure model.
        old = state.results[~np.isin(state.results.ids, state.fresh.ids)]
        _, places_from_end = np.unique(state.fresh.ids[::-1], return_index=True)
        fresh = state.fresh[len(state.fresh) - 1 - places_from_end]

        merged = old + fresh
        results = ScaledResults(merged)
        state.credit.record(fresh.tags, results.relative_contributions()[len(old) :])
        state.results, state.fresh = merged[results.worth_keeping()], Points.empty()
        return results

    def _pick(self, results: ScaledResults, n: int, batch: Batch) -> np.ndarray:
        """Up to n designs, from as many models as that takes. A fit that fails must never stop a run."""
        state = self._state
        picked = np.empty((0, self._space.n))
        if not n:
            return picked
        # Once designs are bred too, those find the feasible region where the limits' models cannot.
        distrust_limits = self._model_share() == 1 and limits_mislead(results.points)
        picker = Picker(self.problem, results, state.count, distrust_limits, batch.usable, self._rng)
        pending = self._space.to_unit(self._pending_designs(batch))
        try:
            with np.errstate(all="ignore"):
                while len(picked) < n:
                    more = picker.pick(n - len(picked), np.vstack([pending, picked]), state.fits, state.local_fits)
                    if not len(more):
                        break
                    picked = np.vstack([picked, more])
        except (ValueError, ArithmeticError) as error:
            _log.debug("a fit failed", exc_info=True)
            batch.fit_error = f"{type(error).__name__}: {error}"
            state.fits, state.local_fits = [], []  # the next fit starts afresh
        return picked

    def _pending_designs(self, batch: Batch) -> np.ndarray:
        """The designs that are out, and those that this ask has chosen so far."""
        return np.vstack([self._ledger.X[self._ledger.status == PENDING], batch.X])

    def _offer(self, batch: Batch, proposal: tuple[np.ndarray, np.ndarray]) -> None:
        U, tags = proposal
        batch.offer((self._space.from_unit(U), tags))


class Auto(Surrogate):
    """
    The default optimizer: led by a model while results are few, with ever more cheap breeding as they grow.

    Args:
        problem: What to vary and what to aim for.
        budget: The total number of designs to ask.
        seed: Makes the run repeatable. By default one is drawn.
        initial_samples: The size of the even sample before the first model. By default 2n + 2 for n variables, and
            fewer on a small budget.
        **common: `keep_history`, `archive` and `archive_capacity`, as for `Optimizer`.

    Examples:
        >>> import asktell as at
        >>> opt = at.Auto(at.problems.get("sch1").problem, budget=200, initial_samples=10)
        >>> opt.ask(5).shape
        (5, 2)
    """

    name = "auto"

    if TYPE_CHECKING:

        def __init__(
            self,
            problem: Problem,
            budget: int,
            seed: int | None = None,
            *,
            initial_samples: int | None = None,
            **common: Unpack[CommonOptions],
        ) -> None: ...

    def _model_share(self) -> float:
        return self._state.credit.model_share(self._state.count)
