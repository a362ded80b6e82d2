"""The outputs as models see them: the objectives on the scale of the front, and then the excess over each limit."""

import functools

import numpy as np

from ...core.estimates import DEVIATIONS, Estimates
from ...definition.problem import Problem
from ...models.model import Exact, Model
from ...models.selection import Targets
from ...models.warps import TINY
from .results import LARGEST_SCALED, ScaledResults, informative_limits

Part = tuple[list[int], Model]  # some outputs, and their model


class Outputs:
    """
    Attributes:
        Y: A row for each of the `results`, and a column for each output.
        thresholds: The worst value of interest in each objective, which may be infinite.
    """

    def __init__(self, problem: Problem, results: ScaledResults, estimates: Estimates | None) -> None:
        self._problem, self._results, self._estimates = problem, results, estimates
        self.n_objectives = len(problem.objectives)
        columns, limits, sides = problem.limits
        self._items = [*problem.objectives, *(problem.constraints[column] for column in columns)]

        excess = results.points.C[:, : len(limits)]
        sizes = np.median(np.abs(excess[results.done]), axis=0)
        sizes = np.where(sizes > 0, sizes, np.abs(excess[results.done]).max(axis=0) + TINY)
        self.Y = np.hstack([results.points.F, (excess / sizes).clip(-LARGEST_SCALED, LARGEST_SCALED)])
        self._factors = np.concatenate([problem.signs / results.spans, sides / sizes])
        self._zeros = np.concatenate([results.zeros, -limits * sides / sizes])  # of the user's own outputs
        self.thresholds = results.scaled(problem.thresholds)

    def worth_a_model(self, rows: np.ndarray) -> list[int]:
        """The objectives, and the limits that some of these results have come near."""
        m = self.n_objectives
        return [*range(m), *(m + informative_limits(self.Y[rows, m:])).tolist()]

    @staticmethod
    def without(parts: list[Part], outputs: list[int]) -> list[int]:
        """Those that none of the parts has."""
        return sorted(set(outputs).difference(*(own for own, _ in parts)))

    def targets(self, rows: np.ndarray, outputs: list[int]) -> Targets:
        Y, is_limit = self.Y[rows][:, outputs], np.array(outputs) >= self.n_objectives
        return Targets.of(Y, is_limit, self._zeros[outputs])

    def bounds(self, outputs: list[int]) -> np.ndarray:
        """A threshold is a limit while no result meets them all. From then on, it bounds the window."""
        bounds = np.zeros(self.Y.shape[1])
        bounds[: self.n_objectives] = np.inf if len(self._results.front) else self.thresholds
        return bounds[outputs]

    @functools.cached_property
    def formulas(self) -> list[Part]:
        """The objectives that have one."""
        names = self._problem.space.scope.formulas
        outputs = [k for k, item in enumerate(self._problem.objectives) if item.name in names]
        return [([k], Exact(functools.partial(self._computed, k))) for k in outputs]

    def noisy(self, rows: np.ndarray, outputs: list[int]) -> list[Part]:
        """The models that the estimates come from, so that a candidate and the front are judged alike."""
        if self._estimates is None:
            return []
        ids = self._results.points.ids[rows]
        return [
            ([k], self._estimates.model(self._items[k].name, ids, self._factors[k], self._zeros[k]))
            for k in outputs
            if self._items[k].noisy
        ]

    @property
    def front_deviation(self) -> float:
        """The mean deviation of the front's estimates, in the objective where that is largest."""
        if self._estimates is None or not len(self._results.front):
            return 0.0
        found, m = self._estimates.at(self._results.points.ids[self._results.front]), self.n_objectives
        deviations = np.nan_to_num(found.high - found.low)[:, :m].mean(axis=0) / (2 * DEVIATIONS)
        return float((deviations * np.abs(self._factors[:m])).max())

    def _computed(self, k: int, U: np.ndarray) -> np.ndarray:
        space = self._problem.space
        return space.scope.computed(space.in_box(U))[self._items[k].name] * self._factors[k] + self._zeros[k]
