"""How evaluations are shared between the start, the two kinds of model and each way of breeding."""

from dataclasses import dataclass, field

import numpy as np

from .tuning import ALLOCATION, PLAN, START

# What proposed a design. Sources below GLOBAL are breeding's moves. Checkpoints store these numbers.
GLOBAL, SAMPLE, LOCAL = 5, 6, 7
N_MOVES, N_SOURCES = GLOBAL, LOCAL + 1
_NO_DIVISION_BY_ZERO = 1e-9


def start_size(n_variables: int, budget: int) -> int:
    """The size of the space-filling sample before the first model."""
    size = min(n_variables + START.extra_samples, START.most_samples, budget // START.least_budget_divisor)
    return max(size, START.least_samples)


def plan_size(count: int) -> int:
    """The fewest designs to plan at once, when there are `count` results."""
    return 1 if count < PLAN.fresh_until else min(count // PLAN.size_divisor, PLAN.largest_size)


@dataclass
class Credit:
    """What each source has gained and spent lately, which decides its share. Checkpoints store it."""

    gained: np.ndarray = field(default_factory=lambda: np.zeros(N_SOURCES))
    spent: np.ndarray = field(default_factory=lambda: np.zeros(N_SOURCES))
    global_error: float = ALLOCATION.first_error  # of the latest global model, as in `GlobalModel.error`

    def __post_init__(self) -> None:
        """A checkpoint from before a source existed has no entry for it."""
        self.gained = np.pad(self.gained, (0, N_SOURCES - len(self.gained)))
        self.spent = np.pad(self.spent, (0, N_SOURCES - len(self.spent)))

    def record(self, tags: np.ndarray, gains: np.ndarray, advanced: np.ndarray, count: int) -> None:
        """Take in new results, with their `gains` and whether each `advanced` the front. There are `count` in all."""
        credited = (tags >= 0) & (tags != SAMPLE)
        sources = tags[credited]
        worth = np.minimum(gains * np.where(advanced, 1, ALLOCATION.filling_worth), ALLOCATION.largest_gain)
        memory = np.clip(ALLOCATION.memory_share * count, *ALLOCATION.memory_range)
        fade = np.exp(-len(sources) / memory)
        self.gained = fade * self.gained + np.bincount(sources, worth[credited], minlength=N_SOURCES)
        self.spent = fade * self.spent + np.bincount(sources, minlength=N_SOURCES)

    def move_shares(self) -> np.ndarray:
        """The share of the bred designs for each move."""
        rates = self._rates()[:N_MOVES]
        return ALLOCATION.even_share / N_MOVES + (1 - ALLOCATION.even_share) * rates / rates.sum()

    def model_shares(self, count: int, n_variables: int, breeds: bool) -> tuple[float, float]:
        """The shares of the global model and of local steps, when there are `count` results. The rest are bred."""
        rates = self._rates()
        # Gains are noisy, so what is known beforehand counts too: local steps are needed where the global model
        # predicts badly, and where there are too many variables for it to cover the space.
        by_error = np.clip(self.global_error / ALLOCATION.even_error, *ALLOCATION.error_weight_range)
        by_size = min(max(n_variables / ALLOCATION.many_variables, by_error), 1)
        claims = [rates[GLOBAL], by_error * by_size * rates[LOCAL]]
        if breeds and count >= ALLOCATION.breeding_from:
            claims.append(ALLOCATION.breeding_weight * rates[:N_MOVES] @ self.move_shares())

        sharpened = np.array(claims) ** ALLOCATION.sharpness
        least = ALLOCATION.least_share
        global_share, local_share, *_ = least + (1 - len(claims) * least) * sharpened / sharpened.sum()
        if breeds:  # what the dear global model gives up goes to the others, in proportion
            tapered = global_share * _taper(count, ALLOCATION.global_taper_from)
            local_share *= (1 - tapered) / (1 - global_share) * _taper(count, ALLOCATION.local_taper_from)
            global_share = tapered
        return float(global_share), float(local_share)

    def _rates(self) -> np.ndarray:
        """The gain for an evaluation, drawn towards the average where little has been spent."""
        average = (self.gained.sum() + _NO_DIVISION_BY_ZERO) / (self.spent.sum() + _NO_DIVISION_BY_ZERO)
        expected = average * np.where(np.arange(N_SOURCES) < N_MOVES, ALLOCATION.untried_move_rate, 1)
        return (self.gained + ALLOCATION.prior_evaluations * expected) / (self.spent + ALLOCATION.prior_evaluations)


def _taper(count: int, start: int) -> float:
    return (start / max(count, start)) ** ALLOCATION.taper_power
