"""Where evaluations fail: a Gaussian process on labels of 0 for a success and 1 for a failure."""

import numpy as np

from ...acquisition.scores import Limits, Score
from ...definition.space import Space
from ...models.model import Process, Query
from ...models.selection import Fit, Targets, TrainingSet
from ...models.warps import TINY, standardising, unwarped
from ...operators.distance import squared_distances
from ...operators.thinning import farthest_first
from ...points import Points
from .tuning import FAILURES, GLOBAL


class Safety:
    """An acquisition: the chance that a design does not fail, to a power."""

    def __init__(self, label: Process, safe: float, power: float, points: Points) -> None:
        self._label, self._limit, self._power = label, Limits(label, np.array([safe])), power
        self._successes, self._failures = self._placed(points.U[~points.failed]), self._placed(points.U[points.failed])
        self._reach = FAILURES.reach / 2 ** (points.failed[-FAILURES.latest :].sum() / FAILURES.halving)

    def __call__(self, query: Query) -> Score:
        score = self._limit.score(self._label.predict(query))
        # A process can be sure of itself far from its data, so a design must also keep near to a success.
        placed = self._placed(query.U)
        to_success, to_failure = (
            np.sqrt(squared_distances(placed, known).min(axis=1)) for known in (self._successes, self._failures)
        )
        overreach = np.maximum(to_success / (to_success + to_failure + TINY) - self._reach, 0)
        return score._replace(log_chance=self._power * (score.log_chance - 3 * overreach))

    def _placed(self, U: np.ndarray) -> np.ndarray:
        """In the label's length scales, so that the variables which cause failures count most."""
        Z = self._label.inputs(U)
        return Z / np.exp(self._label.posterior.parameters[: Z.shape[1]])

    def condition(self, query: Query) -> None:
        """A design that is out says nothing of whether it will fail."""


def safety(space: Space, points: Points, fit: Fit, count: int) -> Safety | None:
    """None if the failures among `points` say nothing of a design. It updates `fit`."""
    if not points.failed.any():
        return None
    points = points[_training_rows(points.U, points.failed)]
    Y = points.failed[:, None] * 1.0
    targets = Targets(Y, standardising(unwarped(1)[None, None], Y))
    label = TrainingSet(space, points.U, count).model(targets, fit)

    # Failures that strike at random must not scare the search away. So the model counts only as far as it beats
    # chance, and the share of failures that it takes for noise is not held against any place.
    log_odds = np.log(label.posterior.whitener.diagonal()).sum() - len(Y) * np.log(label.scales[0])
    trust = float(np.clip(log_odds / FAILURES.least_odds - 1, 0, 1))
    random_share = label.posterior.roughness * Y.var()  # a rare event's variance is its rate
    return Safety(label, FAILURES.safe_label + random_share, FAILURES.safety_power * trust, points) if trust else None


def _training_rows(U: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """The newest results, the newest failures, and others spread over the space."""
    if len(U) <= GLOBAL.training_size:
        return np.arange(len(U))
    third = GLOBAL.training_size // 3
    sure = np.union1d(np.arange(len(U))[-third:], np.flatnonzero(failed)[-third:])
    sure = np.union1d(sure, np.flatnonzero(~failed)[-1:])  # and one success at the least
    return np.sort(farthest_first(U, sure.tolist(), GLOBAL.training_size))
