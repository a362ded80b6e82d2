"""One step from a result, on a model of its nearest neighbours and within a radius that shrinks as they crowd in."""

from dataclasses import dataclass, field

import numpy as np

from ...acquisition.hypervolume import Window
from ...acquisition.improvement import ExpectedImprovement
from ...acquisition.region import Region
from ...acquisition.scores import Acquisition, Feasibility, Limits, Product
from ...acquisition.tuning import MAXIMIZER
from ...acquisition.variation import vary
from ...models.encoding import Inputs, encoders
from ...models.local import LocalModel, Metric, neighbourhood
from ...models.model import Joint, Model, Query
from ...models.warps import TINY
from .strategy import Situation
from .tuning import RESULTS, TRUST_REGION


@dataclass
class TrustRegion:
    """Checkpoints store it. It serves any centre, since a front's members change too quickly for each to learn."""

    radius: float = TRUST_REGION.first_radius
    metric: Metric = field(default_factory=Metric)

    def adapt(self, succeeded: np.ndarray) -> None:
        """The success rule of evolution strategies. One batch of results no more than doubles or halves the radius."""
        factor = np.exp(TRUST_REGION.rate * (succeeded - TRUST_REGION.success_rate).sum()).clip(1 / 2, 2)
        self.radius = float(np.clip(self.radius * factor, *TRUST_REGION.radius_range))

    def step(self, situation: Situation, centre: int, window: Window | None, learns: bool) -> bool:
        """
        Take the best design near a row of the results, unless there is none or the centre has converged.

        Without a `window`, it seeks a feasible one. If it `learns`, the metric is updated from this step's model.
        """
        space, results, rng = situation.space, situation.results, situation.rng
        u = results.points.U[centre]
        inputs = self.metric.inputs(space, u)
        nearest, distances = neighbourhood(inputs, results.points.U[results.done])
        rows = results.done[nearest]
        neighbour = min(space.n + 1, TRUST_REGION.most_neighbours, len(rows) - 1)
        radius = min(self.radius * np.sqrt(space.n), distances[neighbour])
        if not radius:
            return False

        model, limits = self._model(situation, inputs, rows, u if learns else None)
        gain: Acquisition = Feasibility(model, limits)
        if window:
            gain = ExpectedImprovement(model, limits, window, rng)
        acquisition = Product(gain, *situation.penalties)
        gaps = np.linalg.norm(inputs(situation.pending), axis=1)
        near = np.argsort(gaps, kind="stable")[: min(np.count_nonzero(gaps < 3 * radius), TRUST_REGION.front_points)]
        if len(near):
            acquisition.condition(Query(situation.pending[near]))

        region = Region.around(space, u, inputs, radius)
        good = results.points.U[results.ranked[np.isin(results.ranked, rows)][: RESULTS.least_parents]]
        mates = good[rng.integers(len(good), size=(2, MAXIMIZER.children))]
        starts = vary(region, np.tile(u, (MAXIMIZER.children, 1)), mates[0], mates[1], rng)
        best = situation.maximize(acquisition, region, starts)[:1]
        if not len(best) or np.abs(best - u).max() < TRUST_REGION.least_step:
            return False
        if window and situation.outputs.n_objectives == 1:
            size = min(abs(window.front.min() - results.zeros.item()), 1)
            if np.exp(acquisition(Query(best)).total.item()) < TRUST_REGION.least_gain * size:
                return False
        situation.take(best)
        return True

    def _model(
        self, situation: Situation, inputs: Inputs, rows: np.ndarray, learn_at: np.ndarray | None
    ) -> tuple[Model, Limits]:
        outputs, U, metric = situation.outputs, situation.results.points.U[rows], self.metric
        modelled = outputs.worth_a_model(rows)
        parts = list(outputs.formulas)
        if fitted := outputs.without(parts, modelled):
            targets = outputs.targets(rows, fitted)
            local = LocalModel(inputs, U, targets)
            parts.append((fitted, local.model))
            if learn_at is not None:
                weights = _relevance(situation, rows, fitted)
                if len(encoders(situation.space)) > 1:
                    other = LocalModel(metric.inputs(situation.space, learn_at, not metric.logarithmic), U, targets)
                    metric.logarithmic ^= bool(weights @ other.losses < weights @ local.losses)
                metric.learn(local, weights)
        model = Joint.of(parts)
        return model, Limits(model, outputs.bounds(modelled))


def _relevance(situation: Situation, rows: np.ndarray, outputs: list[int]) -> np.ndarray:
    """For the metric. The limits count as much as one objective between them, and only as far as they are active."""
    Y = situation.outputs.Y[rows][:, outputs]
    is_limit = np.array(outputs) >= situation.outputs.n_objectives
    activity = is_limit * np.exp(-np.abs(Y[0]) / (np.abs(Y - Y[0]).mean(axis=0) + TINY))
    return np.where(is_limit, activity / max(activity.sum(), 1), bool(len(situation.results.front))) + TINY
