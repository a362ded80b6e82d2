"""`surrogate` and `auto`: a short start, then designs that models pick, and in `auto` bred ones too."""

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
from .allocation import GLOBAL, SAMPLE, Credit, plan_size, start_size
from .breeding import usable_offspring
from .failures import fit_failures
from .global_picks import GlobalPicker
from .local_picks import LocalPicker, Metric
from .results import ScaledResults
from .start import sample
from .step_sizes import StepSizes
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
    credit: Credit = field(default_factory=Credit)
    owed: float = 0.0  # designs due to the global model, which is run once there are enough to be worth a fit
    fits: list[Fit] = field(default_factory=list)  # of the global models of the whole front
    local_fits: list[Fit] = field(default_factory=list)  # of those of one stretch of it
    failure_fit: Fit = field(default_factory=Fit)
    steps: StepSizes = field(default_factory=StepSizes)
    metric: Metric = field(default_factory=Metric)
    brood: Brood = field(default_factory=Brood)  # what is left of the last plan


class Surrogate(Optimizer):
    """
    The default optimizer without its breeding: every design is picked by expected hypervolume improvement.

    Args:
        problem: What to vary and what to aim for.
        budget: The total number of designs to ask.
        seed: Makes the run repeatable. By default one is drawn.
        initial_samples: The size of the even sample before the first model. By default n + 2 for n variables, but at
            most 20, and fewer on a very small budget.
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
    _breeds = False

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
        U = sample(self._space, self.seed, self._state.sampled, n)
        self._state.sampled += n
        return U, np.full(n, SAMPLE)

    def _plan(self, n: int, batch: Batch) -> Proposal:
        """n designs: the models' shares of them first, then bred ones. Each is tagged with what proposed it."""
        state, plan = self._state, Brood()
        results = self._take_in_fresh_results()
        # A fit that fails must never stop a run: breeding makes up for the designs that are missing.
        try:
            with np.errstate(all="ignore"):
                self._add_picks(plan, results, n, batch)
        except (ValueError, ArithmeticError) as error:
            _log.debug("a fit failed", exc_info=True)
            batch.fit_error = f"{type(error).__name__}: {error}"
            state.fits, state.local_fits, state.failure_fit, state.metric = [], [], Fit(), Metric()  # start afresh
        plan.add(usable_offspring(self._space, results, n - len(plan), state.credit.move_shares(), batch, self._rng))
        return plan.U, plan.tags

    def _take_in_fresh_results(self) -> ScaledResults:
        """Credit what proposed them, and forget the results that are neither good nor recent."""
        state = self._state
        # An id comes twice when a result replaces a failure, which must not stay in the failure model.
        old = state.results[~np.isin(state.results.ids, state.fresh.ids)]
        _, places_from_end = np.unique(state.fresh.ids[::-1], return_index=True)
        fresh = state.fresh[len(state.fresh) - 1 - places_from_end]

        merged = old + fresh
        results = ScaledResults(merged)
        state.credit.record(fresh.tags, results.gains[len(old) :], results.advances(len(old)), state.count)
        state.steps.learn(results, len(old))
        state.results, state.fresh = merged[results.worth_keeping()], Points.empty()
        return results

    def _add_picks(self, plan: Brood, results: ScaledResults, n: int, batch: Batch) -> None:
        """The global model picks first, so that the local steps know which gaps it has filled."""
        state, space, rng = self._state, self._space, self._rng
        n_global, n_local = self._quotas(n)
        if not n_global and not n_local:
            return
        failures, state.failure_fit = fit_failures(space, results.points, state.failure_fit, state.count)

        pending = space.to_unit(self._pending_designs(batch))
        picker = GlobalPicker(self.problem, results, state.count, failures, batch.usable, rng)
        while len(plan) < n_global:
            picked = picker.pick(n_global - len(plan), pending, state.fits, state.local_fits)
            if not len(picked):
                break
            plan.add((picked, np.full(len(picked), GLOBAL)))
            pending = np.vstack([pending, picked])
        if picker.error is not None:
            state.credit.global_error = picker.error

        if n_local:
            lengths = state.steps.lengths(results.points.ids)
            stepper = LocalPicker(space, results, lengths, state.metric, failures, batch.usable, rng)
            plan.add(stepper.pick(n_local, picker.expected))

    def _quotas(self, n: int) -> tuple[int, int]:
        """How many of n designs are global picks, and how many local steps."""
        state = self._state
        global_share, local_share = state.credit.model_shares(state.count, self._space.n, self._breeds)
        offset = self._rng.random()  # rounds both shares at random, in such a way that they add up
        n_global = int(n * global_share + offset)
        n_local = int(n * (global_share + local_share) + offset) - n_global
        if self._breeds and state.count >= PLAN.fresh_until:
            state.owed += n_global
            n_global = min(int(state.owed), n) if state.owed >= min(n, PLAN.picks_worth_a_fit) else 0
            state.owed -= n_global
        return n_global, min(n_local, n - n_global)

    def _pending_designs(self, batch: Batch) -> np.ndarray:
        """The designs that are out, and those that this ask has chosen so far."""
        return np.vstack([self._ledger.X[self._ledger.status == PENDING], batch.X])

    def _offer(self, batch: Batch, proposal: tuple[np.ndarray, np.ndarray]) -> None:
        U, tags = proposal
        batch.offer((self._space.from_unit(U), tags))


class Auto(Surrogate):
    """
    The default optimizer: led by a global and by local models while results are few, with more breeding as they grow.

    Args:
        problem: What to vary and what to aim for.
        budget: The total number of designs to ask.
        seed: Makes the run repeatable. By default one is drawn.
        initial_samples: The size of the even sample before the first model. By default n + 2 for n variables, but at
            most 20, and fewer on a very small budget.
        **common: `keep_history`, `archive` and `archive_capacity`, as for `Optimizer`.

    Examples:
        >>> import asktell as at
        >>> opt = at.Auto(at.problems.get("sch1").problem, budget=200, initial_samples=10)
        >>> opt.ask(5).shape
        (5, 2)
    """

    name = "auto"
    _breeds = True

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
