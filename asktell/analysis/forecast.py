"""
What Gaussian processes expect of the designs that have not been tried. Y is F and C of `gain`, side by side.

These models are not those of `output_models`, whose cross-validation would take too long between two simulations.
"""

from collections.abc import Iterator

import numpy as np

from ..acquisition.ascent import ascend
from ..acquisition.region import Region
from ..acquisition.scores import Limits, WeightedMean
from ..acquisition.variation import vary
from ..core.evaluations import Evaluations
from ..models.model import Joint, Process, Query
from ..models.selection import Fit, Targets, TrainingSet
from ..operators.distance import squared_distances
from ..operators.ranking import feasibility_first, nondominated, pareto_ranks
from ..operators.thinning import farthest_first
from ..threads import single_thread
from .gain import gain, minimised

# A fit costs with the cube of its results. Half of them are the best, and the rest are spread as widely as can be.
_MOST_RESULTS = 160
_MOST_RANKED = 10_000  # results that this sample is taken from
_MOST_LIMITS = 6  # that get a model. The last stands for the worst of those that are broken least often
# The search on the models starts from so many random designs, and goes on for so many generations of that size.
_CANDIDATES, _GENERATIONS = 400, 6
_STEPS = 40  # of a gradient ascent from the best result in each objective
_LARGEST_VALUE = 1e100  # beyond that, squares and their sums could overflow


class Forecast:
    """
    Args:
        results: Those that are done and within the bounds and rules, with estimates in place of noisy values.
        measured: The same rows as they were measured. The models learn these, since estimates hide the noise.
        failed: The designs that have failed. A design is expected to fail if its nearest neighbour has.

    Attributes:
        quality: The least share of an objective's variance that its model explains in results that are left out.
    """

    def __init__(self, results: Evaluations, measured: Evaluations, failed: np.ndarray) -> None:
        self.results, self._space = results, results.problem.space
        self._n_objectives = results.F.shape[1]
        self._gains: dict[float, float] = {}
        rng = np.random.default_rng(0)
        U = self._space.to_unit(results.X)
        self._Y, measured_Y = np.split(_outputs(results, measured), 2)
        costs = self._costs(self._Y)
        rows = _training_rows(U, costs, rng)
        self._U, self._failed = U[rows], self._space.to_unit(rng.permutation(failed)[:_MOST_RESULTS])
        self._ends = U[costs.argmin(axis=0)]
        self._models = self._fitted(measured_Y[rows])

        errors = [model.posterior.errors() for column, model in self._models.items() if column < self._n_objectives]
        self.quality = min((1 - float(np.mean(each**2)) for each in errors), default=0.0)

    def gain(self, deviations: float = 0.0) -> float:
        """Over the results, if every output turned out better than predicted by so many standard deviations."""
        if deviations not in self._gains:
            # Where a model flatters a design that has been tried, that is no gain.
            known = np.vstack([self._Y, self._predicted(self._U, deviations=0)])
            Y = np.vstack([known, self._best_predictions(deviations)])
            F, C = np.hsplit(Y, [self._n_objectives])
            self._gains[deviations] = gain(F, C, is_new=np.arange(len(Y)) >= len(known))
        return self._gains[deviations]

    def _fitted(self, Y: np.ndarray) -> dict[int, Process]:
        """By column, for those that have varied."""
        training, models = TrainingSet(self._space, self._U, len(Y)), {}
        with single_thread(), np.errstate(all="ignore"):
            for column in np.flatnonzero(np.ptp(Y, axis=0)).tolist():
                y, is_limit = Y[:, [column]], np.array([column >= self._n_objectives])
                models[column] = training.model(Targets.of(y, is_limit), Fit())
        return models

    def _best_predictions(self, deviations: float) -> np.ndarray:
        rng = np.random.default_rng(0)
        U = np.vstack([self._U, self._space.to_unit(self._space.sample(_CANDIDATES, rng)), *self._ways_on()])
        Y = self._predicted(U, deviations)
        for _ in range(_GENERATIONS):
            is_best = nondominated(self._costs(Y), duplicates=False)
            children = self._children(U[is_best], rng)
            U = np.vstack([U[is_best], children])
            Y = np.vstack([Y[is_best], self._predicted(children, deviations)])
        return Y

    def _ways_on(self) -> Iterator[np.ndarray]:
        """Towards the models' optimum of each objective. Random moves only crawl along the ridges where limits meet."""
        model, columns = Joint.of([([k], each) for k, each in self._models.items()]), np.array(list(self._models))
        is_objective = columns < self._n_objectives
        limits = Limits(model, np.where(is_objective, np.inf, 0))
        for column in columns[is_objective]:
            acquisition = WeightedMean(model, limits, weights=1.0 * (columns == column))
            with single_thread(), np.errstate(all="ignore"):
                way = ascend(acquisition, Region.whole(self._space), self._ends[column], _STEPS)
            X = self._space.from_unit(way)
            yield self._space.to_unit(X[self._space.obeys_rules(X)])

    def _children(self, parents: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One that breaks a rule gives way to its parent."""
        first, *mates = parents[rng.integers(len(parents), size=(3, _CANDIDATES))]
        X = self._space.from_unit(vary(Region.whole(self._space), first, mates[0], mates[1], rng))
        return np.where(self._space.obeys_rules(X)[:, None], self._space.to_unit(X), first)

    def _predicted(self, U: np.ndarray, deviations: float) -> np.ndarray:
        Y, query = np.tile(self._Y[0], (len(U), 1)), Query(U)
        with single_thread(), np.errstate(all="ignore"):
            for column, model in self._models.items():
                mean, deviation = model.predict(query)
                Y[:, [column]] = model.warp.inverse(mean - deviations * deviation)
        # An objective that has never been negative, such as a mass or a misfit, is not expected to be.
        has_floor = np.flatnonzero(self._Y[:, : self._n_objectives].min(axis=0) >= 0)
        Y[:, has_floor] = Y[:, has_floor].clip(0)
        if len(self._failed):
            fails = squared_distances(U, self._failed).min(axis=1) < squared_distances(U, self._U).min(axis=1)
            Y[fails] = self._Y.max(axis=0)
        return Y

    def _costs(self, Y: np.ndarray) -> np.ndarray:
        return feasibility_first(*np.hsplit(Y, [self._n_objectives]))


def _outputs(*parts: Evaluations) -> np.ndarray:
    """Y of their rows, without the limits that none of them breaks."""
    F, C = (values.clip(-_LARGEST_VALUE, _LARGEST_VALUE) for values in minimised(*parts))
    broken = (C > 0).sum(axis=0)
    C = C[:, np.argsort(-broken, kind="stable")[: np.count_nonzero(broken)]]
    if C.shape[1] <= _MOST_LIMITS:
        return np.hstack([F, C])
    modelled, rest = np.hsplit(C, [_MOST_LIMITS - 1])
    return np.column_stack([F, modelled, (rest / np.abs(rest).mean(axis=0)).max(axis=1)])


def _training_rows(U: np.ndarray, costs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if len(U) <= _MOST_RESULTS:
        return np.arange(len(U))
    rows = rng.permutation(len(U))[:_MOST_RANKED]
    best = np.argsort(pareto_ranks(costs[rows]), kind="stable")[: _MOST_RESULTS // 2]
    return np.unique(rows[farthest_first(U[rows], best.tolist(), _MOST_RESULTS)])
