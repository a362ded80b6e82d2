"""One search: what it has learnt, and how it turns that into its next designs."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ...core.engine import Engine
from ...core.screening import Batch
from ...models.selection import Fit
from ...points import Points, no_points
from ..brood import Brood
from .allocation import Allocation, Source, plan_size
from .breeding import Breeding
from .global_search import GlobalSearch
from .local_search import LocalSearch, Restarts
from .outputs import Outputs
from .results import ScaledResults
from .start import LEAST_SUCCESSES
from .strategy import Situation, Strategy
from .tuning import RESULTS

_ROUNDS = 3  # a batch may refuse some designs, as when a deck rounds them to known ones

_log = logging.getLogger("asktell")


@dataclass
class Search:
    """Checkpoints store it."""

    results: Points = no_points()  # those worth keeping: the front, the most recent and the very first
    fresh: Points = no_points()  # told since the last plan
    count: int = 0  # of all results
    allocation: Allocation = field(default_factory=Allocation)
    global_search: GlobalSearch = field(default_factory=GlobalSearch)
    local_search: LocalSearch = field(default_factory=LocalSearch)
    restarts: Restarts = field(default_factory=Restarts)
    failure_fit: Fit = field(default_factory=Fit)
    queue: Brood = field(default_factory=Brood)  # what is left of the last plan

    @property
    def strategies(self) -> dict[Source, Strategy]:
        """In the order of their turns. The local steps then know which gaps the global search has filled."""
        return {
            Source.GLOBAL: self.global_search,
            Source.LOCAL: self.local_search,
            Source.RESTART: self.restarts,
            Source.BREEDING: Breeding(),
        }

    @property
    def successes(self) -> int:
        return int(np.count_nonzero(~self.results.failed) + np.count_nonzero(~self.fresh.failed))

    def absorb(self, points: Points) -> None:
        """Results only pile up here, so that telling is quick. The next plan takes them in."""
        self.fresh += points
        self.count += len(points)


@contextlib.contextmanager
def fits_may_fail(batch: Batch) -> Iterator[None]:
    """A fit that fails must never stop a run. What comes after it makes up for the designs that are missing."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (ValueError, ArithmeticError) as error:
        _log.debug("a fit failed", exc_info=True)
        batch.fit_error = f"{type(error).__name__}: {error}"


class Planner:
    """
    Finds designs for one batch. Without `breeds`, breeding only makes up for what the models do not give.

    `sample` gives the next designs of an even sample, of which a search starts with `n_start`.
    """

    def __init__(
        self, engine: Engine, batch: Batch, sample: Callable[[int], np.ndarray], n_start: int, breeds: bool
    ) -> None:
        self._engine, self._problem, self._rng = engine, engine.problem, engine.rng
        self.batch, self.sample, self._n_start, self._breeds = batch, sample, n_start, breeds

    def has_started(self, search: Search) -> bool:
        """Half of the samples will do for a model, so that slow jobs hold nothing up."""
        return search.successes >= max(self._n_start // 2, LEAST_SUCCESSES)

    def fill(
        self,
        search: Search,
        n: int,
        pending: Callable[[], np.ndarray],
        offer: Callable[[np.ndarray, np.ndarray], None],
        revised: Callable[[Points], Points] | None,
    ) -> None:
        """
        Offer up to n designs in the unit cube, with their tags: the start, the rest of the last plan, and new plans.

        `pending` gives the designs that are out. Where results are estimates, `revised` brings them up to date.
        """
        rest = self.batch.missing - n
        if search.count < self._n_start and (lacking := min(self._n_start - search.count - len(pending()), n)) > 0:
            offer(self.sample(lacking), np.full(lacking, Source.SAMPLE))
        for _ in range(_ROUNDS):
            if (lacking := self.batch.missing - rest) > 0 and not len(search.queue) and self.has_started(search):
                results = _take_in_fresh_results(search, revised)
                self._plan(search, results, max(lacking, plan_size(search.count)), pending())
            if lacking > 0 and len(search.queue):
                offer(*search.queue.take(lacking))

    def _plan(self, search: Search, results: ScaledResults, n: int, pending: np.ndarray) -> None:
        """Each strategy in turn adds its share to the queue, and what those before it have left."""
        space = self._problem.space
        estimates = self._engine.estimates if self._problem.noisy_names else None
        with np.errstate(all="ignore"):
            outputs = Outputs(self._problem, results, estimates if estimates and estimates.is_modelled else None)
        repeatable = self._repeatable(results)
        situation = Situation(
            space,
            results,
            outputs,
            search.count,
            space.to_unit(pending),
            repeatable,
            search.failure_fit,
            self.batch,
            self._rng,
        )
        noise, usual_gain = outputs.front_deviation, results.usual_contribution
        quotas = search.allocation.quotas(n, search.count, self._breeds, noise, usual_gain, self._rng)
        for source, strategy in search.strategies.items():
            before = len(situation.pending)
            if (wanted := quotas[source] - len(search.queue)) > 0:
                with fits_may_fail(self.batch):
                    strategy.propose(situation, wanted)
            U = situation.pending[before:]
            search.queue.add((U, np.full(len(U), source)))
        if self.batch.fit_error:  # what was learnt before may be the cause
            search.global_search, search.failure_fit = GlobalSearch(), Fit()
            search.local_search, search.restarts = LocalSearch(), Restarts()

    def _repeatable(self, results: ScaledResults) -> np.ndarray:
        """The designs nearest to the front, of those that may be run again."""
        if not len(self.batch.repeatable):
            return np.empty((0, self._problem.space.n))
        points = results.points[results.ranked]
        return points.U[np.isin(points.ids, self._engine.ledger.ids[self.batch.repeatable])][: RESULTS.front_points]


def _take_in_fresh_results(search: Search, revised: Callable[[Points], Points] | None) -> ScaledResults:
    """Credit what proposed them, and forget the results that are neither good nor recent."""
    # An id comes twice when a result replaces a failure, which must not stay in the failure model.
    old = search.results[~np.isin(search.results.ids, search.fresh.ids)]
    _, places_from_end = np.unique(search.fresh.ids[::-1], return_index=True)
    fresh = search.fresh[len(search.fresh) - 1 - places_from_end]

    merged = revised(old + fresh) if revised else old + fresh
    results = ScaledResults(merged)
    gains = results.gains[len(old) :]
    search.allocation.record(fresh.tags, gains, search.count)
    search.local_search.region.adapt(gains[fresh.tags == Source.LOCAL] > 0)
    search.results, search.fresh = merged[results.worth_keeping()], Points.empty()
    return results
