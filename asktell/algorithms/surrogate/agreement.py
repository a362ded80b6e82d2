"""What the designs that have run at a cheap level and at the highest one, the *pairs*, say of that level."""

import numpy as np

from ...core.engine import Engine
from ...core.fidelities import truth_rows
from ...core.ledger import DONE, FAILED
from ...models.correction import Correction, Shift
from ...models.warps import TINY
from ...points import Points
from .results import ScaledResults, informative_limits
from .tuning import FIDELITY, RESULTS


class Agreement:
    """
    Of one cheap `level`, as the ledger stands. It holds no state of its own, so a resumed run finds the same.

    Attributes:
        n_pairs: The designs that have finished at both levels, with a result at the highest.
    """

    def __init__(self, engine: Engine, level: int) -> None:
        self._engine, self.level = engine, level
        ledger = engine.ledger
        self._values = np.hstack([ledger.F, ledger.G])
        self._truth_rows = truth_rows(ledger)
        is_own = (ledger.levels == level) & ledger.finished
        cheap = np.flatnonzero(is_own & (self._truth_rows >= 0) & (ledger.status[self._truth_rows] == DONE))
        completed_at = np.maximum(cheap, self._truth_rows[cheap])
        cheap = cheap[np.argsort(completed_at, kind="stable")][-FIDELITY.most_pairs :]
        self.n_pairs = len(cheap)
        has_failed = ledger.status[cheap] == FAILED
        self._failing_share = has_failed.mean() if len(cheap) else 0.0

        self._cheap = cheap[~has_failed]
        self._correction: Correction | None = None  # which judges the level
        self._predictor: Correction | Shift | None = None
        if len(self._cheap) >= FIDELITY.first_pairs - 1:  # one of the first may fail
            self._learn(np.flatnonzero(is_own & (ledger.status == DONE)))

    def _learn(self, results: np.ndarray) -> None:
        """
        From the pairs that are not far from the best of the level's `results`. Two solvers that blow up differ by
        powers of ten, which says nothing of how they differ on good designs. While too few pairs are near, all judge
        the level, but only the near ones correct it.
        """
        is_positive = (self._values[results] > 0).all(axis=0)
        near = self._cheap[self._is_near_the_best(self._cheap, results)]
        has_enough = len(near) >= FIDELITY.first_pairs
        if has_enough:
            self._cheap = near
        space = self._engine.problem.space
        self._correction = Correction(space, self._unit(self._cheap), *self._pairs(self._cheap), is_positive)
        if has_enough:
            self._predictor = self._correction
        elif len(near):
            self._predictor = Shift(*self._pairs(near), is_positive)

    def _is_near_the_best(self, rows: np.ndarray, results: np.ndarray) -> np.ndarray:
        ledger = self._engine.ledger
        ranked = ScaledResults(self._engine.points(results, ledger.F[results], ledger.G[results])).ranked
        best = ledger.F[results[ranked[: max(FIDELITY.first_pairs - 1, len(results) // 4)]]]
        centre = np.median(best, axis=0)
        spread = np.quantile(np.abs(best - centre), RESULTS.typical_quantile, axis=0, method="lower")
        return (np.abs(ledger.F[rows] - centre) <= FIDELITY.near * np.maximum(spread, np.abs(centre))).all(axis=1)

    def _pairs(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._values[rows], self._values[self._truth_rows[rows]]

    @property
    def error_ratio(self) -> float:
        """
        The error that is left with the cheap result, over the error without it: the geometric mean over the objectives
        and the typical limit. An output that the true results alone predict well needs no help, and does not count.
        """
        correction, problem = self._correction, self._engine.problem
        if correction is None or self._failing_share > FIDELITY.most_failing:
            return np.inf
        ratios = correction.errors / (correction.errors_without + TINY)
        ratios[correction.slopes <= 0] = np.inf  # no coarser model of the same thing runs against it
        counts = problem.simulated & (correction.errors_without > FIDELITY.negligible_error)

        m, true = len(problem.objectives), self._truth_rows[self._cheap]
        limited = m + problem.limits[0][informative_limits(problem.excess(self._values[true, m:]))]
        limits = ratios[limited[counts[limited]]]
        parts = [*ratios[:m][counts[:m]], *([np.quantile(limits, 0.5, method="lower")] if len(limits) else [])]
        return float(np.exp(np.log(np.clip(parts, *FIDELITY.ratio_range)).mean())) if parts else np.inf

    def revised(self, points: Points) -> Points:
        """With each design's true result or, until it has one, a corrected cheap one that keeps clear of the limits."""
        if not len(points):
            return points
        rows = self._engine.ledger.rows(points.ids)
        values, deviations = self.estimates(rows)
        revised = self._engine.points(rows, *np.hsplit(values, [len(self._engine.problem.objectives)]))
        margins = FIDELITY.margin * self.limit_deviations(deviations)
        revised.C[:, : margins.shape[1]] += margins
        return Points(points.ids, points.U, revised.F, revised.C, points.tags)

    def limit_deviations(self, deviations: np.ndarray) -> np.ndarray:
        """For each limit, from those for the columns of F and G."""
        problem = self._engine.problem
        return deviations[:, len(problem.objectives) + problem.limits[0]]

    def is_confirmed(self, rows: np.ndarray) -> np.ndarray:
        """Whether the design of each row has finished at the truth."""
        true = self._truth_rows[rows]
        return (true >= 0) & self._engine.ledger.finished[true]

    def estimates(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The true F and G side by side, which are NaN for a failure, and their standard deviations."""
        is_confirmed = self.is_confirmed(rows)
        values = self._values[np.where(is_confirmed, self._truth_rows[rows], rows)]
        deviations = np.zeros_like(values)
        unconfirmed = np.flatnonzero(~is_confirmed & (self._engine.ledger.status[rows] == DONE))
        if self._predictor and len(unconfirmed):
            means, errors = self._predictor.predict(self._unit(rows[unconfirmed]), values[unconfirmed])
            is_modelled = self._engine.problem.simulated & np.isfinite(means + errors)
            values[unconfirmed] = np.where(is_modelled, means, values[unconfirmed])
            deviations[unconfirmed] = np.where(is_modelled, errors, 0)
        return values, deviations

    def _unit(self, rows: np.ndarray) -> np.ndarray:
        return self._engine.problem.space.to_unit(self._engine.ledger.X[rows])
