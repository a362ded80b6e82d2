"""How evaluations are shared among the strategies."""

import enum
from dataclasses import dataclass, field

import numpy as np

from .tuning import ALLOCATION

_NO_DIVISION_BY_ZERO = 1e-9
_LARGEST_GAIN = 10  # one lucky result counts for at most this many average ones


class Source(enum.IntEnum):
    """What proposed a design. It is the design's tag, so checkpoints and journals store these numbers."""

    SAMPLE = 0  # or the user
    GLOBAL = 1
    LOCAL = 2
    RESTART = 3
    BREEDING = 4
    CONFIRMING = 5  # a design of the search at a cheap level, which runs at the highest


def plan_size(count: int) -> int:
    """The fewest designs to plan at once, when there are `count` results."""
    if count < ALLOCATION.shared_plans_from:
        return 1
    return min(ALLOCATION.least_plan * count // ALLOCATION.shared_plans_from, ALLOCATION.most_plan)


@dataclass
class Allocation:
    """What each source has gained and spent lately, which decides its share. Checkpoints store it."""

    gained: np.ndarray = field(default_factory=lambda: np.zeros(len(Source)))
    spent: np.ndarray = field(default_factory=lambda: np.zeros(len(Source)))
    owed: float = 0.0  # designs due to the global search, which waits until they are worth a model

    def record(self, tags: np.ndarray, gains: np.ndarray, count: int) -> None:
        """Take in new results. There are `count` in all."""
        is_credited = np.isin(tags, [Source.GLOBAL, Source.LOCAL])
        sources, gains = tags[is_credited], np.minimum(gains[is_credited], _LARGEST_GAIN)
        fade = np.exp(-len(sources) / np.clip(count / 2, *ALLOCATION.memory_range))
        self.gained = fade * self.gained + np.bincount(sources, gains, minlength=len(Source))
        self.spent = fade * self.spent + np.bincount(sources, minlength=len(Source))

    def quotas(
        self, n: int, count: int, breeds: bool, noise: float, usual_gain: float, rng: np.random.Generator
    ) -> np.ndarray:
        """
        For each source, how many designs a plan of n should have once that source has had its turn.

        So each gets what those before it have left. `noise` is the deviation of the front's estimates, and
        `usual_gain` is the hypervolume that a gain of 1 stands for.
        """
        shares = self._shares(count, breeds, noise)
        gain_of_doubling = count * usual_gain * self._average_rate
        if count >= ALLOCATION.shared_plans_from and gain_of_doubling < ALLOCATION.stalled_gain:
            shares[Source.RESTART] = ALLOCATION.restart_share * shares[Source.LOCAL]
            shares[Source.LOCAL] -= shares[Source.RESTART]
        counts = np.diff((n * np.cumsum(shares) + rng.random()).astype(int), prepend=0)  # rounded at random
        if breeds and count >= ALLOCATION.shared_plans_from:
            self.owed += counts[Source.GLOBAL]
            counts[Source.GLOBAL] = min(self.owed, n) if self.owed >= min(n, ALLOCATION.least_plan) else 0
            self.owed -= counts[Source.GLOBAL]
        counts[Source.BREEDING] = n
        return np.minimum(np.cumsum(counts), n)

    @property
    def _average_rate(self) -> float:
        return (self.gained.sum() + _NO_DIVISION_BY_ZERO) / (self.spent.sum() + _NO_DIVISION_BY_ZERO)

    def _shares(self, count: int, breeds: bool, noise: float) -> np.ndarray:
        weights = np.zeros(len(Source))
        weights[[Source.GLOBAL, Source.LOCAL]] = 1, ALLOCATION.local_weight
        if count < ALLOCATION.global_taper_from:
            weights[Source.LOCAL] *= max(1 - noise / ALLOCATION.noise_without_steps, 0)

        prior = ALLOCATION.prior_evaluations
        rates = (self.gained + prior * self._average_rate) / (self.spent + prior)
        claims = (weights * rates) ** 2
        shares = claims / claims.sum() + ALLOCATION.least_share * (weights > 0)
        shares /= shares.sum()
        if breeds and count > ALLOCATION.global_taper_from:
            # What the dear global search gives up goes to local steps, and what those give up is bred.
            shares[Source.GLOBAL] *= _taper(count, ALLOCATION.global_taper_from)
            shares[Source.LOCAL] = (1 - shares[Source.GLOBAL]) * _taper(count, ALLOCATION.local_taper_from)
        return shares


def _taper(count: int, start: int) -> float:
    return (start / max(count, start)) ** ALLOCATION.taper_power
