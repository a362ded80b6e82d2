"""Where evaluations fail: a Gaussian process on labels of 0 for a success and 1 for a failure."""

from dataclasses import replace

import numpy as np

from ...definition.space import Space
from ...models import kernel
from ...models.selection import Fit, OutputModel, Query, TrainingSet
from ...models.warps import IDENTITY, TINY, OutputWarp
from ...operators.distance import squared_distances
from ...operators.thinning import farthest_first
from ...points import Points
from .tuning import FAILURES

_NO_DIVISION_BY_ZERO = 1e-12


class FailureModel:
    """`label` is shifted so that a design is safe where it is below zero. `trust` runs from 0 to 1."""

    def __init__(self, label: OutputModel, trust: float, points: Points) -> None:
        self._label, self._power = label, FAILURES.safety_power * trust
        self._limit = label.output_warp(np.zeros(1))
        successes, failures = points.U[~points.failed], points.U[points.failed]
        self._relevance = relevance(label, failures[-FAILURES.probed :])
        self._successes, self._failures = successes * self._relevance, failures * self._relevance
        excess_failures = points.failed[-FAILURES.recent :].sum() - FAILURES.tolerated
        self._reach = FAILURES.reach * np.clip(1 - FAILURES.reach_cut * excess_failures, FAILURES.least_reach_share, 1)

    def predict(self, U: np.ndarray, nearby: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """What the risk of failing adds to each design's log score; and its label's room, less one deviation."""
        from scipy.special import log_ndtr

        mean, deviation = Query(U, nearby).predict(self._label)
        room = self._limit - mean
        # A process can be sure of itself far from its data, so also keep nearer to a success than to a failure.
        overreach = np.maximum(self._way_to_failure(U) - self._reach, 0)
        return self._power * (log_ndtr(room / deviation) - FAILURES.overreach_penalty * overreach), room - deviation

    def _way_to_failure(self, U: np.ndarray) -> np.ndarray:
        """From 0 at the nearest success to 1 at the nearest failure, measured in the variables that cause failures."""
        to_success = np.sqrt(squared_distances(U * self._relevance, self._successes).min(axis=1))
        to_failure = np.sqrt(squared_distances(U * self._relevance, self._failures).min(axis=1))
        return to_success / (to_success + to_failure + _NO_DIVISION_BY_ZERO)


def relevance(label: OutputModel, failures: np.ndarray) -> np.ndarray:
    """How much the label of some failures changes when one variable takes other values, as a share of the most."""
    d = failures.shape[1]
    shifts = np.vstack([np.zeros(d), *(shift * np.eye(d) for shift in FAILURES.probe_shifts)])
    changes = []
    for u in failures:
        moved = u + shifts
        means, _ = Query(np.where(moved > 1, moved - 1, moved)).predict(label)
        changes.append((means[1:] - means[0]).reshape(-1, d))
    sizes = np.sqrt(np.mean(np.vstack(changes) ** 2, axis=0))
    return sizes / (sizes.max() + TINY)


def fit_failures(space: Space, points: Points, fit: Fit, count: int) -> tuple[FailureModel | None, Fit]:
    """The model of the failures among `points`, or None if they say nothing of a design; and the fit to remember."""
    if not points.failed.any():
        return None, fit
    points = points[_training_rows(points.U, points.failed)]
    y = points.failed - FAILURES.safe_label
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
    return FailureModel(label, trust, points), fit


def _training_rows(U: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """The newest results, the newest failures, and others spread over the space."""
    if len(U) <= FAILURES.training_size:
        return np.arange(len(U))
    third = FAILURES.training_size // 3
    sure = np.union1d(np.arange(len(U))[-third:], np.flatnonzero(failed)[-third:])
    sure = np.union1d(sure, np.flatnonzero(~failed)[-1:])  # and one success at the least
    return np.sort(farthest_first(U, sure.tolist(), FAILURES.training_size))
