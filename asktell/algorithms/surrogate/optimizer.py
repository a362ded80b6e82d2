"""`surrogate` and `auto`: a Sobol start, then designs that the model picks, and in `auto` bred ones too."""

import logging
from dataclasses import dataclass, field

import numpy as np

from ...core.ledger import PENDING
from ...core.optimizer import Optimizer
from ...core.screening import Batch, Proposal
from ...points import Points, no_points
from ...schema import Count, Options
from ..brood import Brood
from ..sobol import sobol_points
from . import policy
from .acquisition import Boxes, Rays
from .breeding import offspring
from .model import Fit, Model
from .search import MOVE_SHARES, Search
from .survey import EXACT, TRAINING, WINDOW, Survey

RECENT = 1000  # results kept besides the front
FAR = 0.4  # the share of plans that try to extend the front
GLOBAL = 0.25  # the share of late plans that model the whole space
EXPECTED = 200  # the newest pending designs, which a plan takes into account


class Settings(Options, frozen=True):
    initial_samples: Count | None = None  # by default 2n + 2 for n variables, or fewer on a small budget


@dataclass
class State:
    results: Points = no_points()  # the front, the most recent and the very first
    fresh: Points = no_points()  # told since the last plan
    count: int = 0
    sampled: int = 0
    fits: list[Fit] = field(default_factory=list)
    local_fits: list[Fit] = field(default_factory=list)
    credit: policy.Credit = field(default_factory=policy.Credit)
    owed: float = 0.0  # designs due to the model, which is run once there are enough to be worth a fit
    brood: Brood = field(default_factory=Brood)


class Surrogate(Optimizer):
    """Constrained, batch and asynchronous Bayesian optimization by expected hypervolume improvement."""

    name = "surrogate"
    settings: Settings
    _state: State

    def _model_share(self) -> float:
        return 1.0

    def _absorb(self, points: Points) -> None:
        self._state.fresh += points
        self._state.count += len(points)

    def _fill(self, batch: Batch) -> None:
        state = self._state
        start = self.settings.initial_samples or policy.start_size(self._space.n, self.budget)
        out = len(self.pending) + len(batch.X) if state.count < start else 0
        if state.count + out < start and batch.missing:
            self._offer(batch, self._sample(min(start - state.count - out, batch.missing)))
        for _ in range(2):
            if len(state.brood):
                self._offer(batch, state.brood.take(batch.missing))
            successes = sum(np.count_nonzero(~points.failed) for points in (state.results, state.fresh))
            if batch.missing and not len(state.brood) and successes >= max(start // 2, 3):
                state.brood.add(self._plan(max(batch.missing, policy.plan_size(state.count)), batch))
                self._offer(batch, state.brood.take(batch.missing))
        batch.fill(self._sample, self._rng)

    def _offer(self, batch: Batch, proposal: tuple[np.ndarray, np.ndarray]) -> None:
        batch.offer((self._space.from_unit(proposal[0]), proposal[1]))

    def _sample(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        self._state.sampled += n
        return sobol_points(self._space.n, self.seed, self._state.sampled - n, n), np.full(n, policy.SAMPLE)

    def _plan(self, n: int, batch: Batch) -> Proposal:
        state, survey = self._state, self._survey()
        state.owed += n * self._model_share()
        picked = np.empty((0, self._space.n))
        if state.owed >= min(n, WINDOW // 4) or state.count < 2 * policy.MODEL_ONLY:
            wanted = min(int(state.owed), n)
            state.owed -= wanted
            # A failed fit must never stop a run: breeding takes its place, and the next fit starts afresh.
            try:
                with np.errstate(all="ignore"):
                    while len(picked) < wanted and len(more := self._pick(survey, wanted - len(picked), picked, batch)):
                        picked = np.vstack([picked, more])
            except (ValueError, ArithmeticError):
                logging.getLogger("asktell").debug("a fit failed", exc_info=True)
                state.fits, state.local_fits = [], []
        U, moves = self._breed(survey, n - len(picked), batch)
        return np.vstack([picked, U]), np.concatenate([np.full(len(picked), policy.MODEL), moves])

    def _survey(self) -> Survey:
        """Take in the fresh results, credit what proposed them, and forget what is neither good nor recent."""
        state = self._state
        known = state.results[~np.isin(state.results.ids, state.fresh.ids)]
        # A failure that was later replaced by a result must not stay in the failure model.
        last = len(state.fresh) - 1 - np.unique(state.fresh.ids[::-1], return_index=True)[1]
        results = known + state.fresh[last]
        survey = Survey(results)
        gains = np.zeros(len(results))
        if len(survey.front):
            gains[survey.front] = np.minimum(survey.contributions / (survey.contributions.mean() + 1e-300), 10)
        state.credit.record(results.tags[len(known) :], gains[len(known) :])
        limit = 3000 if len(self.problem.objectives) <= EXACT else 400
        front = survey.front[np.argsort(-survey.contributions, kind="stable")[:limit]]
        keep = np.isin(np.arange(len(results)), np.concatenate([front, survey.parents[:12]]))
        keep[:50] = True
        keep[-RECENT:] |= ~np.isin(np.arange(len(results)), survey.front)[-RECENT:]
        state.results, state.fresh = results[keep], Points.empty()
        return survey

    def _breed(self, survey: Survey, n: int, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        U, moves = np.empty((0, self._space.n)), np.empty(0, dtype=np.int64)
        parents = survey.points[survey.parents]
        for attempt in range(6):
            if len(U) >= n:
                break
            drawn = self._rng.choice(policy.MODEL, (n + 4) << (attempt + 1), p=self._state.credit.move_shares())
            children = offspring(self._space, parents.U, parents.F, survey.weights, drawn, self._rng)
            if attempt > 2:
                children = self._space.jitter(children, self._rng)
            keep = batch.usable(self._space.from_unit(children))
            keep &= batch.clear_of_failures(children.clip(0, 1), self._rng)
            U, moves = np.vstack([U, self._space.snap(children[keep])]), np.concatenate([moves, drawn[keep]])
            first = np.sort(np.unique(U, axis=0, return_index=True)[1])
            U, moves = U[first], moves[first]
        return U[:n], moves[:n]

    def _pick(self, survey: Survey, n: int, picked: np.ndarray, batch: Batch) -> np.ndarray:
        """Up to n designs from one model: of the whole space or, once results are many, of a part of the front."""
        state, space, rng, m = self._state, self._space, self._rng, len(self.problem.objectives)
        many = len(survey.points) > TRAINING
        local = many and rng.random() > GLOBAL
        window = survey.window(rng) if local else np.arange(len(survey.parents))
        focus = survey.parents[window]
        fits = state.local_fits if local else state.fits
        _, limits, sides = self.problem.limits
        fits += [Fit() for _ in range(m + len(limits) + 1 - len(fits))]
        zeros = np.concatenate([survey.zeros, -limits * sides])
        wary = self._model_share() == 1 and policy.limits_mislead(survey.points)
        model = Model(space, survey.points[survey.training(focus, local, rng)], zeros, fits, state.count, wary)

        gain: Boxes | Rays | None = None
        if len(survey.front):
            region = survey.region(focus if local else None, far=len(survey.front) <= m or rng.random() < FAR)
            warps = [output.warp for output in model.objectives]
            gain = Boxes(*region, warps) if m <= EXACT else Rays(*region, warps, rng)
        if m <= EXACT and (local or len(survey.front) > WINDOW):
            n = min(n, WINDOW // 4 if local else 3)  # with a long front, the whole space is only searched for news

        search = Search(space, model, gain, batch.usable, rng)
        out = np.vstack([self._ledger.X[self._ledger.status == PENDING], batch.X])
        for u in np.vstack([space.to_unit(out), picked])[-EXPECTED:]:
            search.expect(u)
        parents, moves = survey.points[focus], rng.choice(policy.MODEL, 512, p=MOVE_SHARES)
        candidates = [offspring(space, parents.U, parents.F, survey.weights[window], moves, rng)]
        if not local:
            candidates.append(space.to_unit(space.sample(256, rng)))
        ends = enumerate(parents.F.argmin(axis=0))
        candidates += [search.extended(parents.U[row], k) for k, row in ends if parents.F[row, k] < 0.01]
        return search.picks(np.vstack(candidates), min(n, 100), thorough=not many and n <= 30)


class Auto(Surrogate):
    """The default: led by the model while results are few, with ever more cheap breeding as they grow."""

    name = "auto"

    def _model_share(self) -> float:
        return self._state.credit.model_share(self._state.count)
