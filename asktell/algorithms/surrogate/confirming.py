"""Which of the designs that have only a cheap result to run at the truth, and whether that is worth its cost yet."""

import numpy as np

from ...acquisition.hypervolume import EHVI, Window, ehvi
from ...core.engine import Engine
from ...models.warps import unwarped
from ...points import Points
from .agreement import Agreement
from .results import ScaledResults
from .tuning import FIDELITY, RESULTS

_SURE = 1e-6  # the deviation of a known result, which the expected gain divides by


class Confirming:
    """
    Among the `points` of the guided search, as `agreement` has revised them.

    `is_open` masks those that may be run at the truth, and `is_out` those that are being run there.
    """

    def __init__(
        self, engine: Engine, agreement: Agreement, points: Points, is_open: np.ndarray, is_out: np.ndarray
    ) -> None:
        self._rng, self._results = engine.rng, ScaledResults(points)
        results, self._rows = self._results, engine.ledger.rows(points.ids)
        self._thresholds = results.scaled(engine.problem.thresholds)
        self._is_confirmed = agreement.is_confirmed(self._rows)
        self._candidates = results.ranked[is_open[results.ranked]][: 3 * RESULTS.front_points]

        values, deviations = agreement.estimates(self._rows)
        F, m = results.points.F, points.F.shape[1]
        self._deviations = np.maximum(deviations[:, :m] / results.spans, _SURE)
        self._chances = _chances(engine.problem.excess(values[:, m:]), agreement.limit_deviations(deviations))
        self._chances *= points.C[:, -1] <= 0
        self._gain: EHVI | None = None
        if len(results.front):
            self._gain = self._gain_over(self._is_confirmed)
            is_out = is_out & ~results.points.failed
            self._gain.discount(F[is_out], self._chances[is_out])

    def best(self) -> tuple[int, float] | None:
        """The row in the ledger and the expected gain in the true front's hypervolume, or None if there is none."""
        if not len(self._candidates):
            return None
        gains = self._gains()
        return int(self._rows[self._candidates[gains.argmax()]]), float(gains.max())

    def take_best(self) -> None:
        place = self._gains().argmax()
        row, self._candidates = self._candidates[place], np.delete(self._candidates, place)
        if self._gain:
            self._gain.discount(self._results.points.F[[row]], self._chances[[row]])

    def gain_of_exploring(self) -> float:
        """What each of the latest results has added to the hypervolume of the estimated front, on average."""
        results = self._results
        n_old = len(results.points) - FIDELITY.window
        if not self._gain or n_old <= 0:
            return np.inf
        gain, total = self._gain_over(np.arange(len(results.points)) < n_old), 0.0
        for row in results.front[results.front >= n_old]:
            point = results.points.F[[row]]
            total += float(gain(point, np.full(point.shape, _SURE))[0])
            gain.discount(point, np.ones(1))
        return total / FIDELITY.window

    def _gains(self) -> np.ndarray:
        """While nothing is thought feasible, there are none, and the nearest to feasible comes first."""
        rows = self._candidates
        if not self._gain:
            return np.zeros(len(rows))
        gains = self._gain(self._results.points.F[rows], self._deviations[rows]) * self._chances[rows]
        return np.nan_to_num(gains)

    def _gain_over(self, mask: np.ndarray) -> EHVI:
        points = self._results.points
        F = points.F[mask & points.feasible & ~points.failed]
        reference = np.minimum(RESULTS.near_reference, self._thresholds)
        window = Window(F, -np.ones(len(reference)), reference)
        return ehvi(window, unwarped(len(reference)), self._rng)


def _chances(excess: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    from scipy.special import ndtr

    return np.where(deviations > 0, ndtr(-excess / np.where(deviations > 0, deviations, 1)), excess <= 0).prod(axis=1)
