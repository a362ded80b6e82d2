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
from .tuning import DESCENT, FAILURES, P

_NO_DIVISION_BY_ZERO = 1e-12


class FailureModel:
    """`label` is shifted so that a design is safe where it is below zero. `trust` runs from 0 to 1."""

    def __init__(self, label: OutputModel, trust: float, points: Points, bad: np.ndarray) -> None:
        self._label, self._power = label, FAILURES.safety_power * trust
        self._limit = label.output_warp(np.zeros(1))
        self._relevance = _relevance(label, points.U[bad][-FAILURES.probed :])
        self._successes, self._failures = points.U[~bad] * self._relevance, points.U[bad] * self._relevance
        excess_failures = points.failed[-FAILURES.recent :].sum() - FAILURES.tolerated
        self._reach = FAILURES.reach * np.clip(1 - FAILURES.reach_cut * excess_failures, FAILURES.least_reach_share, 1)

    def margins(self, query: Query) -> tuple[np.ndarray, np.ndarray]:
        """How far below its limit the label is predicted to be, and the deviation of that."""
        mean, deviation = query.predict(self._label)
        return self._limit - mean, deviation

    def log_safe(self, U: np.ndarray, margins: tuple[np.ndarray, np.ndarray] | None = None) -> np.ndarray:
        """What the risk of failing adds to each design's log score. It is never positive."""
        from scipy.special import log_ndtr

        room, deviation = margins or self.margins(Query(U))
        # A process can be sure of itself far from its data, so also keep nearer to a success than to a failure.
        overreach = np.maximum(self.way_to_failure(U) - self._reach, 0)
        return self._power * (log_ndtr(room / deviation) - FAILURES.overreach_penalty * overreach)

    def way_to_failure(self, U: np.ndarray) -> np.ndarray:
        """From 0 at the nearest success to 1 at the nearest failure, measured in the variables that cause failures."""
        to_success = np.sqrt(squared_distances(U * self._relevance, self._successes).min(axis=1))
        to_failure = np.sqrt(squared_distances(U * self._relevance, self._failures).min(axis=1))
        return to_success / (to_success + to_failure + _NO_DIVISION_BY_ZERO)


def _relevance(label: OutputModel, failures: np.ndarray) -> np.ndarray:
    """How steeply the label changes with each variable around the failures, as a share of the steepest."""
    d, slopes = failures.shape[1], []
    for u in failures:
        means, _ = Query(np.vstack([u, u + DESCENT.probe * np.eye(d)]), nearby=True).predict(label)
        slopes.append(means[1:] - means[0])
    steepness = np.sqrt(np.mean(np.square(slopes), axis=0))
    if not P.get("rel", 1):
        return np.ones(d)
    # A choice has no slope, and may be the cause all the same.
    return np.where(steepness > 0, steepness / (steepness.max() + TINY), 1)


def fit_failures(
    space: Space, points: Points, bad: np.ndarray, fit: Fit, count: int
) -> tuple[FailureModel | None, Fit]:
    """The model of the rows that `bad` masks, or None if they say nothing of a design; and the fit to remember."""
    if bad.all() or not bad.any():
        return None, fit
    rows = _training_rows(points.U, bad)
    points, bad = points[rows], bad[rows]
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
    return FailureModel(label, trust, points, bad), fit


def _training_rows(U: np.ndarray, bad: np.ndarray) -> np.ndarray:
    """The newest results, the newest failures, and others spread over the space."""
    if len(U) <= FAILURES.training_size:
        return np.arange(len(U))
    third = FAILURES.training_size // 3
    sure = np.union1d(np.arange(len(U))[-third:], np.flatnonzero(bad)[-third:])
    sure = np.union1d(sure, np.flatnonzero(~bad)[-1:])
    return np.sort(farthest_first(U, sure.tolist(), FAILURES.training_size))
