"""The search for one local step: a short evolution on a local model, inside a box around its centre."""

from collections.abc import Callable

import numpy as np

from ...definition.space import Space
from ...models.local import Coordinates, LocalModel
from ...models.warps import TINY
from .acquisition import EHVI
from .breeding import Move, vary
from .failures import FailureModel
from .outputs import EXACT, Outputs
from .tuning import LOCAL_SEARCH


def leading_outputs(model: LocalModel, n_objectives: int) -> np.ndarray:
    """The objectives, and the limits that the centre is nearest to breaking."""
    tightest = np.argsort(-model.at_centre[n_objectives:], kind="stable")[: LOCAL_SEARCH.leading_limits]
    return np.append(np.arange(n_objectives), n_objectives + tightest)


class LocalSearch:
    """U is in the unit cube. V is in the model's `coordinates`, where the box reaches `widths` from the centre."""

    def __init__(
        self,
        space: Space,
        coordinates: Coordinates,
        model: LocalModel,
        centre: np.ndarray,
        widths: np.ndarray,
        outputs: Outputs,
        rng: np.random.Generator,
    ) -> None:
        self._space, self._coordinates, self._model = space, coordinates, model
        self._outputs, self._n_objectives, self._rng = outputs, len(outputs.thresholds), rng
        self._centre = coordinates.of(centre[None])
        self._centre_inputs = coordinates.inputs(self._centre)
        self._free = self._free_variables()

        # An unordered choice has no distance, so the size of the box sets how often one changes instead.
        flips = min(LOCAL_SEARCH.flips_per_width * widths.mean(), LOCAL_SEARCH.most_flips)
        self._flip_chance = flips / max((self._free & space.unordered).sum(), 1)
        one_level = space.level_steps(LOCAL_SEARCH.least_levels, centre[None])[0]
        self._widths = np.where(space.unordered, 1, np.maximum(widths, one_level))

    def best(
        self,
        mates: np.ndarray,
        gain: EHVI | None,
        failures: FailureModel | None,
        usable: Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray | None:
        """The best design, which `gain` then counts as pending; or None if no candidate is usable."""
        space, coordinates = self._space, self._coordinates
        elite, scores = np.empty((0, space.n)), np.empty(0)
        for generation in range(LOCAL_SEARCH.generations):
            V = self._children(coordinates.of(elite)) if generation else self._first_candidates(coordinates.of(mates))
            X = space.from_unit(coordinates.to_unit(V.clip(self._centre - self._widths, self._centre + self._widths)))
            U = space.to_unit(X[usable(X)])
            if len(U):
                elite, scores = np.vstack([elite, U]), np.append(scores, self._scores(U, gain, failures))
            if not len(elite):
                return None
            best = np.argsort(-scores, kind="stable")[: LOCAL_SEARCH.elite]
            elite, scores = elite[best], scores[best]
        if gain:
            means, _, log_feasible = self._predict(elite[:1])
            gain.condition_on_pending(means[:, 0], LOCAL_SEARCH.pending_credence * np.exp(log_feasible[0]))
        return elite[0]

    # Scoring

    def _scores(self, U: np.ndarray, gain: EHVI | None, failures: FailureModel | None) -> np.ndarray:
        """The log of the expected gain times the chance of being feasible."""
        model, m = self._model, self._n_objectives
        means, deviations, scores = self._predict(U)
        if gain:
            # Where nothing is expected to improve, the design that loses least against the centre wins.
            losses = ((means - model.origins[:m, None]) / model.scales[:m, None]).max(axis=0)
            consolation = np.log(LOCAL_SEARCH.consolation) - np.arcsinh(losses)
            scores = scores + np.logaddexp(np.log(np.maximum(gain(means, deviations), 0)), consolation)
        if failures:
            scores = scores + failures.predict(U)[0]
        return np.where(np.isnan(scores), -np.inf, scores)

    def _predict(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The objectives' means and deviations, and the log of the chance of meeting every limit."""
        from scipy.special import log_ndtr

        model, m = self._model, self._n_objectives
        t, deviations = model.predict(self._coordinates.inputs(self._coordinates.of(U)) - self._centre_inputs)
        scales = model.scales[:m, None]
        means = model.origins[:m, None] + scales * np.sinh(t[:m])
        # The slope of sinh is capped, or a design that is predicted to be very bad would look very uncertain too.
        slopes = scales * np.cosh(np.minimum(np.abs(t[:m]), 1))
        log_feasible = log_ndtr(-t[m:] / (LOCAL_SEARCH.limit_doubt * deviations[m:])).sum(axis=0)
        doubts = LOCAL_SEARCH.objective_doubt * slopes * deviations[:m]
        if formulas := self._outputs.formulas:
            means[formulas], doubts[formulas] = self._outputs.computed(U), EXACT
        return means, doubts, log_feasible

    # Candidates

    def _free_variables(self) -> np.ndarray:
        """All of them, or a random few: a change in few variables is easier to predict and to learn from."""
        rng, d = self._rng, self._space.n
        if rng.random() < LOCAL_SEARCH.all_free_share:
            return np.ones(d, dtype=bool)
        count = max(min(d, LOCAL_SEARCH.most_free) ** rng.random(), LOCAL_SEARCH.least_free)
        return (rng.random(d) < count / d) | (np.arange(d) == rng.integers(d))

    def _first_candidates(self, mates: np.ndarray) -> np.ndarray:
        """Random steps, steps downhill, and steps along the differences between good neighbours."""
        rng, n = self._rng, LOCAL_SEARCH.brood
        first, second = mates[rng.integers(len(mates), size=(2, n))]
        moves = rng.choice([Move.DIFFERENCE, Move.CROSSOVER, Move.LINE], n)
        bred = vary(self._space, self._centre.repeat(n, axis=0), first, second, moves, rng)
        return np.vstack([self._perturbed(self._centre.repeat(2 * n, axis=0), size=1), self._downhill(n), bred])

    def _children(self, elite: np.ndarray) -> np.ndarray:
        rng, n = self._rng, LOCAL_SEARCH.brood
        parents, mates = elite[rng.integers(len(elite), size=(2, n))]
        ways = rng.uniform(*LOCAL_SEARCH.line_range, size=(n, 1))
        on_line = parents + ways * (mates - parents) * ~self._space.unordered
        return np.vstack([self._perturbed(parents, LOCAL_SEARCH.child_step), on_line])

    def _perturbed(self, V: np.ndarray, size: float) -> np.ndarray:
        """Each row with a random share of the free variables moved, by about `size` widths at most."""
        rng, free, unordered = self._rng, self._free, self._space.unordered
        density, length = rng.random((2, len(V), 1))
        moves = free & (rng.random(V.shape) < density + 1 / free.sum())
        moved = V + moves * self._widths * size * length * rng.uniform(-2, 2, V.shape)
        if not unordered.any():
            return moved
        flips = free & (rng.random(V.shape) < self._flip_chance)
        return np.where(unordered, np.where(flips, rng.random(V.shape), V), moved)

    def _downhill(self, n: int) -> np.ndarray:
        """Steps of random length down random blends of the slopes of the objectives and of some tight limits."""
        rng, m = self._rng, self._n_objectives
        slopes = self._coordinates.slopes(self._model.slopes(leading_outputs(self._model, m))[:, 0])
        slopes = _unit_rows(slopes * self._widths * self._free)
        blends = rng.dirichlet(np.ones(len(slopes)), n)
        blends[:, m:] *= rng.integers(2, size=(n, len(slopes) - m))
        to_corner = np.sqrt(self._free.sum())
        lengths = to_corner * LOCAL_SEARCH.shortest_descent ** rng.random((n, 1))
        return self._centre - self._widths * lengths * _unit_rows(blends @ slopes)


def _unit_rows(A: np.ndarray) -> np.ndarray:
    return A / (np.linalg.norm(A, axis=1, keepdims=True) + TINY)
