"""Where evaluations fail: a Gaussian process on labels of 0 for a success and 1 for a failure."""

from dataclasses import replace

import numpy as np
from msgspec import Struct

from ...definition.space import Space
from ...models import kernel
from ...models.selection import Fit, OutputModel, TrainingSet
from ...models.warps import IDENTITY, OutputWarp
from ...operators.distance import squared_distances
from ...points import Points
from .tuning import FAILURES

_NO_DIVISION_BY_ZERO = 1e-12


class FailureModel(Struct, frozen=True):
    label: OutputModel  # shifted so that a design is safe where it is below zero
    trust: float  # from 0 to 1: how much better than chance the model explains the failures
    successes: np.ndarray
    failures: np.ndarray
    reach: float  # the share of the way from a success to a failure that a design may go

    @property
    def power(self) -> float:
        """The power to which the chance of being safe enters a design's score."""
        return FAILURES.safety_power * self.trust

    def overreach_penalty(self, U: np.ndarray) -> np.ndarray:
        """A process can be sure of itself far from its data, so also keep nearer to a success than to a failure."""
        to_success = np.sqrt(squared_distances(U, self.successes).min(axis=1))
        to_failure = np.sqrt(squared_distances(U, self.failures).min(axis=1))
        way = to_success / (to_success + to_failure + _NO_DIVISION_BY_ZERO)
        return FAILURES.overreach_penalty * FAILURES.safety_power * self.trust * np.maximum(way - self.reach, 0)


def fit_failures(
    space: Space, points: Points, bad: np.ndarray, fit: Fit, count: int
) -> tuple[FailureModel | None, Fit]:
    """The model of the rows that `bad` masks, or None if they say nothing of a design; and the fit to remember."""
    if bad.all() or not bad.any():
        return None, fit
    y = bad - FAILURES.safe_label
    training, warps = TrainingSet(space, points.U, count), {IDENTITY: OutputWarp.fitted(y)}
    label = training.model(y, warps, fit)
    if label.posterior.log_odds_against_noise() < FAILURES.broken_odds:
        fit = Fit()  # a success beside a failure has broken a fit without noise
        label = training.model(y, warps, fit)

    # Failures that strike at random must not scare the search away. So the model counts only as far as it beats
    # chance, and the share of failures that it takes for noise is not held against any place.
    odds = label.posterior.log_odds_against_noise()
    trust = float(np.clip((odds - FAILURES.least_odds) / FAILURES.odds_to_full_trust, 0, 1))
    if not trust:
        return None, fit
    warp = label.output_warp
    random_share = np.exp(fit.parameters[kernel.NOISE]) * warp.deviation**2  # a rare event's variance is its rate
    label.output_warp = replace(warp, mean=warp.mean - random_share)

    recent_failures = points.failed[-FAILURES.recent :].sum()
    reach_share = 1 + FAILURES.reach_cut * FAILURES.tolerated - FAILURES.reach_cut * recent_failures
    reach = FAILURES.reach * float(np.clip(reach_share, FAILURES.least_reach_share, 1))
    return FailureModel(label, trust, points.U[~bad], points.U[bad], reach), fit
