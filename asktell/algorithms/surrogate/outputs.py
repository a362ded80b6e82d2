"""How the models get at outputs that they do not simply fit: those with a formula, and noisy ones."""

import numpy as np

from ...core.estimates import DEVIATIONS, Estimates
from ...definition.problem import Problem
from ...models.selection import OutputModel
from .results import ScaledResults

# What a formula's deviation is taken to be, on the scale of the front. The expected gain divides by it.
EXACT = 1e-6


class Outputs:
    """
    The objectives on the scale of the front of `results`, and then the excess over each limit and each threshold.

    Attributes:
        formulas: The objectives that have one.
        thresholds: The worst value of interest in each objective, which may be infinite.
        zeros: For each objective and each limit, the value at which the user's own output is zero.
    """

    def __init__(self, problem: Problem, results: ScaledResults, estimates: Estimates | None) -> None:
        self._problem, self._estimates = problem, estimates
        columns, limits, sides = problem.limits
        self._items = [*problem.objectives, *(problem.constraints[column] for column in columns)]
        self._factors = np.concatenate([problem.signs / results.spans, sides])
        self.zeros = np.concatenate([results.zeros, -limits * sides])
        self.formulas = [k for k, item in enumerate(problem.objectives) if item.name in problem.space.scope.formulas]
        self.thresholds = problem.thresholds / results.spans + results.zeros

    def computed(self, U: np.ndarray) -> np.ndarray:
        """(formulas, rows)"""
        space = self._problem.space
        values = space.scope.computed(space.in_box(U))
        return np.array([values[self._items[k].name] * self._factors[k] + self.zeros[k] for k in self.formulas])

    def doubt(self, ids: np.ndarray) -> float:
        """The mean deviation of some results' estimates, in the objective where that is largest."""
        if self._estimates is None or not len(ids):
            return 0.0
        found, m = self._estimates.at(ids), len(self.thresholds)
        deviations = np.nan_to_num(found.high - found.low)[:, :m].mean(axis=0) / (2 * DEVIATIONS)
        return float((deviations * np.abs(self._factors[:m])).max())

    def is_noisy(self, k: int) -> bool:
        return self._estimates is not None and self._items[k].noisy

    def noisy_model(self, k: int, ids: np.ndarray) -> OutputModel:
        """The model that the estimates come from, so that a candidate and the front are judged alike."""
        assert self._estimates is not None
        return self._estimates.model(self._items[k].name, ids, self._factors[k], self.zeros[k])
