"""How evaluations are shared between the start, the model and each way of breeding."""

from dataclasses import dataclass, field

import numpy as np

from .tuning import ALLOCATION, PLAN, START

# A design's tag says what proposed it. Tags below MODEL are breeding's moves. Checkpoints store them.
MODEL, SAMPLE = 5, 6
N_MOVES = MODEL
_NO_DIVISION_BY_ZERO = 1e-9


def start_size(n_variables: int, budget: int) -> int:
    """The size of the space-filling sample before the first model."""
    ample = START.samples_per_variable * n_variables + START.extra_samples
    affordable = max(budget // START.usual_budget_divisor, n_variables + START.extra_samples)
    return max(min(ample, affordable, budget // START.least_budget_divisor), START.least_samples)


def plan_size(count: int) -> int:
    """The fewest designs to plan at once, when there are `count` results."""
    return 1 if count < PLAN.fresh_until else min(count // PLAN.size_divisor, PLAN.largest_size)


@dataclass
class Credit:
    """
    The hypervolume gained and the evaluations spent lately, by tag. Checkpoints store it.

    Each source gets evaluations in proportion to its rate of gain: probability matching (Thierens 2005).
    """

    gained: np.ndarray = field(default_factory=lambda: np.zeros(MODEL + 1))
    spent: np.ndarray = field(default_factory=lambda: np.zeros(MODEL + 1))

    def record(self, tags: np.ndarray, contributions: np.ndarray) -> None:
        """`contributions` are those of new results to the front, over the average front point's."""
        credited = (tags >= 0) & (tags <= MODEL)
        gains = np.minimum(contributions[credited], ALLOCATION.largest_gain)
        fade = np.exp(-credited.sum() / ALLOCATION.memory)
        self.gained = fade * self.gained + np.bincount(tags[credited], gains, minlength=MODEL + 1)
        self.spent = fade * self.spent + np.bincount(tags[credited], minlength=MODEL + 1)

    def move_shares(self) -> np.ndarray:
        """The share of the bred designs for each move."""
        rates = self._rates()[:N_MOVES]
        return ALLOCATION.even_share / N_MOVES + (1 - ALLOCATION.even_share) * rates / rates.sum()

    def model_share(self, count: int) -> float:
        """The share of all designs for the model, when there are `count` results."""
        if count < ALLOCATION.model_only_until:
            return 1.0
        rates = self._rates()
        breeding_rate = rates[:N_MOVES] @ self.move_shares()
        earned = np.clip(rates[MODEL] / (rates[MODEL] + breeding_rate), *ALLOCATION.model_share_range)
        taper = min(ALLOCATION.taper_from / count, 1) ** ALLOCATION.taper_power
        return float(earned * taper)

    def _rates(self) -> np.ndarray:
        """The gain for an evaluation, drawn towards the average where little has been spent."""
        average = (self.gained.sum() + _NO_DIVISION_BY_ZERO) / (self.spent.sum() + _NO_DIVISION_BY_ZERO)
        return (self.gained + ALLOCATION.prior_evaluations * average) / (self.spent + ALLOCATION.prior_evaluations)
