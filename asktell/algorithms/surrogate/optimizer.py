"""`surrogate` and `auto`: a short start, then designs that models pick, and in `auto` bred ones too."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Unpack

import numpy as np

from ...core.ledger import DONE, PENDING, design_keys
from ...core.optimizer import CommonOptions, Optimizer
from ...core.screening import Batch
from ...definition.problem import Problem
from ...points import Points
from ...schema import Count, Options
from .guidance import Guidance, Guide
from .search import Planner, Search
from .start import sample, start_size
from .tuning import FIDELITY


class Settings(Options, frozen=True):
    initial_samples: Count | None = None


@dataclass
class State(Search):
    sampled: int = 0  # the position in the Sobol sequence
    guidance: Guidance | None = None  # where there are levels of fidelity


class Surrogate(Optimizer):
    """
    The default optimizer without its breeding: models go on picking the designs, however many results there are.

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

    def _why_only_the_truth(self) -> str:
        if self.problem.noisy_names:
            return "an output is noisy"
        if self.problem.level_costs[0] > FIDELITY.dearest_level:
            return f"no other costs {FIDELITY.dearest_level:.0%} of it or less"
        return f"the budget is under {FIDELITY.least_budget}" if self.budget < FIDELITY.least_budget else ""

    def _why_not_in_use(self, level: int) -> str:
        if reason := self._why_only_the_truth():
            return reason
        if self.problem.level_costs[level] > FIDELITY.dearest_level:
            return f"it costs more than {FIDELITY.dearest_level:.0%} of the truth"
        in_use = self._level_in_use()
        if in_use is None:
            return "the search has not begun"
        if self.engine.spent <= FIDELITY.first_pairs:
            return "the first designs are still to be compared"
        if in_use < level:
            return "a cheaper one serves"
        if level not in self._ledger.levels:
            return "it has not been tried"
        return "it adds too little to what the true results predict, or fails too often"

    def _level_in_use(self) -> int | None:
        """From the ledger, since a process that only reads a study does not replay the state."""
        ledger = self._ledger
        asked = ledger.levels[np.isin(ledger.tags, list(self._state.strategies))]
        levels = asked[-1:] if len(asked) else ledger.levels[~ledger.outside]
        return int(levels.min()) if len(levels) else None

    def _absorb(self, points: Points) -> None:
        self._state.absorb(points)

    def _fill(self, batch: Batch) -> None:
        """What cheap levels call for, then the main search's designs, and more samples if need be."""
        state = self._state
        n_start = self.settings.initial_samples or start_size(self._space.n, self.budget)
        planner = Planner(self.engine, batch, self._sample, n_start, self._breeds)
        if self.problem.fidelities and not self._why_only_the_truth():
            state.guidance = state.guidance or Guidance()
            Guide(self.engine, state.guidance, planner).fill()
        revised = self.engine.reestimated if self.problem.noisy_names else None
        planner.fill(state, batch.missing, partial(self._pending_designs, batch), partial(self._offer, batch), revised)
        batch.fill(self._sample, self._rng)

    def _sample(self, n: int) -> np.ndarray:
        U = self._space.spread(sample(self._space, self.seed, self._state.sampled, n), self._rng)
        self._state.sampled += n
        return U

    def _pending_designs(self, batch: Batch) -> np.ndarray:
        """The designs that are out, and those that this ask has chosen so far, at the truth."""
        ledger, is_true = self._ledger, batch.levels == self.problem.highest_level
        return np.vstack([ledger.X[(ledger.status == PENDING) & ledger.is_truth], batch.X[is_true]])

    def _offer(self, batch: Batch, U: np.ndarray, tags: np.ndarray) -> None:
        if self.problem.noisy_names and len(U) and len(self._ledger):
            # A pick that is a known design means another run of it. The way back from the cube may change a last digit.
            known = np.flatnonzero(self._ledger.status == DONE)[::-1]
            row_of = dict(zip(design_keys(self._space.to_unit(self._ledger.X[known])), known.tolist(), strict=True))
            rows = np.array([row_of.get(key, -1) for key in design_keys(U)])
            batch.offer_again(rows[rows >= 0], tags[rows >= 0])
            U, tags = U[rows < 0], tags[rows < 0]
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
