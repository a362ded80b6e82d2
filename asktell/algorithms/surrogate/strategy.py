"""What a strategy is, and what it is given."""

import functools
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...acquisition.maximizer import maximize
from ...acquisition.region import Region
from ...acquisition.scores import Acquisition
from ...acquisition.tuning import MAXIMIZER
from ...core.ledger import design_keys
from ...core.screening import Batch
from ...definition.space import Space
from ...models.selection import Fit
from .failures import safety
from .outputs import Outputs
from .results import ScaledResults
from .tuning import ALLOCATION


@dataclass
class Situation:
    """All that is known when a plan is made. Designs are in the unit cube."""

    space: Space
    results: ScaledResults
    outputs: Outputs
    count: int  # of all results, of which `results` are those worth keeping
    pending: np.ndarray  # the designs that are out, and those of this plan so far
    repeatable: np.ndarray  # those that may be run again
    failure_fit: Fit
    batch: Batch
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self._planned: set[int] = set()

    @functools.cached_property
    def penalties(self) -> list[Acquisition]:
        """The factors that every acquisition gets."""
        failures = safety(self.space, self.results.points, self.failure_fit, self.count)
        return [failures] if failures else []

    def maximize(self, acquisition: Acquisition, region: Region, starts: np.ndarray) -> np.ndarray:
        """The best few usable designs. A front has many good starts, so it hurries there once steps are dear."""
        is_dear = self.count >= ALLOCATION.shared_plans_from or self.count * self.space.n > ALLOCATION.hurried_from
        steps = MAXIMIZER.hurried_steps if is_dear and len(self.results.front) > 1 else MAXIMIZER.steps
        return maximize(acquisition, region, starts, self.usable, self.rng, steps)

    def usable(self, U: np.ndarray) -> np.ndarray:
        """The nearest designs that can be asked, less those that may not be."""
        X = self.space.from_unit(U)
        U = self.space.to_unit(X)
        keys = design_keys(U)
        is_usable = self.batch.usable(X)
        if len(self.repeatable):
            is_usable |= np.isin(keys, design_keys(self.repeatable))
        return U[is_usable & np.array([key not in self._planned for key in keys], dtype=bool)]

    def take(self, U: np.ndarray) -> None:
        """Put designs in the plan."""
        self.pending = np.vstack([self.pending, U])
        self._planned.update(design_keys(U))


class Strategy(Protocol):
    """A record of state, which checkpoints store."""

    def propose(self, situation: Situation, n: int) -> None:
        """Have the situation `take` up to n designs."""
