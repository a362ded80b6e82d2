"""Bayesian optimization over the whole space: fit a model, and take the designs of which it expects most."""

from dataclasses import dataclass, field

import numpy as np

from ...acquisition.ascent import ascend
from ...acquisition.improvement import ExpectedImprovement, NoisyImprovement
from ...acquisition.region import Region
from ...acquisition.scores import Acquisition, Feasibility, Limits, Product, Spacing, WeightedMean
from ...acquisition.tuning import MAXIMIZER
from ...acquisition.variation import offspring
from ...models.model import Joint, Model, Query
from ...models.selection import Fit, TrainingSet
from ...operators.distance import squared_distances
from ...operators.thinning import farthest_first
from .strategy import Situation
from .tuning import GLOBAL, RESULTS
from .window import stretch_around, window_on

_SHARED = "shared"
_MOST_KERNELS, _LEAST_KERNELS = 16, 2  # for the limits


@dataclass
class GlobalSearch:
    """A strategy."""

    fits: dict[str, Fit] = field(default_factory=dict)  # by output, and one for the limits that share a kernel

    def propose(self, situation: Situation, n: int) -> None:
        """On a long front, a model serves one stretch, and adds a quarter as many designs as that has."""
        most = RESULTS.front_points // 4 if len(situation.results.front) > RESULTS.front_points else n
        for start in range(0, n, most):
            self._propose_from_one_model(situation, min(most, n - start))

    def _propose_from_one_model(self, situation: Situation, n: int) -> None:
        results, space, rng = situation.results, situation.space, situation.rng
        centre = rng.choice(results.parents, p=results.weights(results.parents))
        stretch = stretch_around(results, centre, results.parents, RESULTS.front_points)
        model, limits = self._model(situation, _training_rows(results.points.U, stretch))
        acquisition = Product(_gain(situation, model, limits, stretch), *_spacing(situation), *situation.penalties)
        if len(situation.pending):
            acquisition.condition(Query(situation.pending[-GLOBAL.training_size :]))

        region, parents, weights = Region.whole(space), results.points[stretch], results.weights(stretch)
        standing = np.vstack([situation.repeatable, *_ways_beyond_the_ends(situation, model, limits, stretch)])
        best = standing[:0]
        for _ in range(n):
            anywhere = space.to_unit(space.sample(GLOBAL.starts // 4, rng))
            bred = offspring(region, parents, weights, GLOBAL.starts - len(anywhere), rng)
            best = situation.maximize(acquisition, region, np.vstack([standing, best[1:], bred, anywhere]))
            if not len(best):
                return
            situation.take(best[:1])
            acquisition.condition(Query(best[:1]))

    def _model(self, situation: Situation, rows: np.ndarray) -> tuple[Model, Limits]:
        outputs, points = situation.outputs, situation.results.points
        done, failed = rows[~points.failed[rows]], rows[points.failed[rows]]
        modelled = outputs.worth_a_model(done)
        parts = outputs.formulas + outputs.noisy(done, modelled)

        training = TrainingSet(situation.space, points.U[done], situation.count)
        for name, group in _kernel_groups(situation, done, outputs.without(parts, modelled)).items():
            parts.append((group, training.model(outputs.targets(done, group), self.fits.setdefault(name, Fit()))))
        model = Joint.of(parts)
        if situation.penalties and len(failed):
            # A failure gave no outputs, so the uncertainty there would draw the search back for ever.
            model = model.condition(Query(points.U[failed]))
        return model, Limits(model, outputs.bounds(modelled))


def _kernel_groups(situation: Situation, rows: np.ndarray, outputs: list[int]) -> dict[str, list[int]]:
    """Each output has a kernel of its own, as far as that is affordable. The limits broken least often share one."""
    broken_lately = (situation.outputs.Y[rows[len(rows) // 2 :]] > 0).mean(axis=0)
    limits = sorted((k for k in outputs if k >= situation.outputs.n_objectives), key=lambda k: -broken_lately[k])
    affordable = np.clip(GLOBAL.limit_variables // situation.space.n, _LEAST_KERNELS, _MOST_KERNELS)
    sharing = sorted(limits[affordable - 1 :]) if len(limits) > affordable + 1 else []
    groups = {str(k): [k] for k in outputs if k not in sharing}
    return groups | ({_SHARED: sharing} if sharing else {})


def _training_rows(U: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Parents, the newest of the results near them, others near them, and a sixth that are spread over the space."""
    size = int(np.clip(3 * U.shape[1], GLOBAL.training_size, 2 * GLOBAL.training_size))
    if len(U) <= size:
        return np.arange(len(U))
    parents = stretch[farthest_first(U[stretch], [0], min(len(stretch), size // 3))]
    gaps = squared_distances(U, U[parents]).min(axis=1)
    gaps[parents] = np.inf
    near = np.argsort(gaps, kind="stable")[: min(2 * size, len(U) - len(parents))]
    newest = np.sort(near)[-size // 6 :]

    pool = np.concatenate([parents, newest, np.setdiff1d(near, newest)])
    rows = pool[farthest_first(U[pool], list(range(len(parents) + len(newest))), size - len(newest))]
    return np.sort(farthest_first(U, rows.tolist(), size))


def _gain(situation: Situation, model: Model, limits: Limits, stretch: np.ndarray) -> Acquisition:
    results, outputs, rng = situation.results, situation.outputs, situation.rng
    if not len(results.front):
        return Feasibility(model, limits)
    window, m = window_on(results, stretch, outputs.thresholds, rng), outputs.n_objectives
    if not model.noise[:m].any():
        return ExpectedImprovement(model, limits, window, rng, curiosity=GLOBAL.curiosity)
    # Whether a result misses a threshold is drawn with its value, so only the limits count here.
    is_feasible = (outputs.Y[:, m:] <= 0).all(axis=1) & (results.points.C[:, -1] <= 0)
    rivals = dict.fromkeys([*np.intersect1d(stretch, results.front), *results.ranked[is_feasible[results.ranked]]])
    return NoisyImprovement(model, limits, window, rng, results.points.U[list(rivals)[: RESULTS.front_points]])


def _spacing(situation: Situation) -> list[Acquisition]:
    """A design right beside an infeasible one may be worth having, and so may a repeat of a noisy one."""
    points = situation.results.points
    known = points.U[points.feasible] if points.feasible.any() else points.U
    spacing = Spacing(known[-RESULTS.recent // 2 :], GLOBAL.spacing / situation.count)
    return [] if len(situation.repeatable) else [spacing]


def _ways_beyond_the_ends(situation: Situation, model: Model, limits: Limits, stretch: np.ndarray) -> list[np.ndarray]:
    """From each end of the front in the stretch towards the model's optimum, which random moves would seldom find."""
    parents, region, ways = situation.results.points[stretch], Region.whole(situation.space), []
    for objective, weights in enumerate(np.eye(parents.F.shape[1]) + GLOBAL.other_objectives_weight):
        end = parents.F[:, objective].argmin()
        if parents.F[end, objective] <= 0:
            ways.append(ascend(WeightedMean(model, limits, weights), region, parents.U[end], 3 * MAXIMIZER.steps))
    return ways
