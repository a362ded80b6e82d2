"""One round of Bayesian optimization: fit a model, define the gain, and search for the designs that promise most."""

from collections.abc import Callable

import numpy as np

from ...definition.problem import Problem
from ...models.selection import Fit
from .acquisition import EHVI, ExactEHVI, SampledEHVI
from .breeding import offspring
from .focus import Focus
from .model import Model
from .results import ScaledResults
from .search import Search
from .tuning import FOCUS, FRONT, SEARCH


class Picker:
    """
    Picks designs in the unit cube from one set of results, of which there have been `count` in all.

    `usable` masks the designs that may be asked. With `distrust_limits`, infeasible results count as failures too.
    """

    def __init__(
        self,
        problem: Problem,
        results: ScaledResults,
        count: int,
        distrust_limits: bool,
        usable: Callable[[np.ndarray], np.ndarray],
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._results, self._count = problem, results, count
        self._distrust_limits, self._usable, self._rng = distrust_limits, usable, rng
        self._exact = len(problem.objectives) <= FRONT.exact_objectives

    def pick(self, n: int, pending: np.ndarray, global_fits: list[Fit], local_fits: list[Fit]) -> np.ndarray:
        """Up to n designs from one model, which starts from the fits of its kind and updates them."""
        too_many_for_one_model = len(self._results.points) > FOCUS.training_size
        local = too_many_for_one_model and self._rng.random() > FOCUS.global_share
        focus = Focus(self._results, local, self._rng)

        model = self._model(focus, local_fits if local else global_fits)
        search = Search(self._problem.space, model, self._gain(focus, model), self._usable, self._rng)
        for u in pending[-SEARCH.most_pending :]:
            search.condition_on_pending(u)

        n = min(n, self._most_picks(focus))
        thorough = not too_many_for_one_model and n <= SEARCH.thorough_batch
        return search.picks(self._candidates(focus, search), n, thorough)

    def _model(self, focus: Focus, fits: list[Fit]) -> Model:
        _, limits, sides = self._problem.limits
        zeros = np.concatenate([self._results.zeros, -limits * sides])
        training = self._results.points[focus.training_rows()]
        return Model(self._problem.space, training, zeros, fits, self._count, self._distrust_limits)

    def _gain(self, focus: Focus, model: Model) -> EHVI | None:
        """None while nothing is feasible."""
        front_size = len(self._results.front)
        if not front_size:
            return None
        too_short_to_fill_in = front_size <= len(self._problem.objectives)
        region = focus.region(far=too_short_to_fill_in or self._rng.random() < FOCUS.far_share)
        warps = [objective.output_warp for objective in model.objectives]
        return ExactEHVI(region, warps) if self._exact else SampledEHVI(region, warps, self._rng)

    def _most_picks(self, focus: Focus) -> int:
        if self._exact and focus.local:
            return SEARCH.most_local_picks
        if self._exact and len(self._results.front) > FOCUS.front_points:
            return SEARCH.most_scouting_picks
        return SEARCH.most_picks

    def _candidates(self, focus: Focus, search: Search) -> np.ndarray:
        """Where the search starts: near the parents, anywhere, and beyond the ends of the front."""
        space, rng, parents = self._problem.space, self._rng, focus.parents
        moves = rng.choice(len(SEARCH.move_shares), SEARCH.bred_candidates, p=SEARCH.move_shares)
        candidates = [offspring(space, parents, focus.weights, moves, rng)]
        if not focus.local:
            candidates.append(space.to_unit(space.sample(SEARCH.random_candidates, rng)))
        for objective, best in enumerate(parents.F.argmin(axis=0)):
            if parents.F[best, objective] < FOCUS.end_zone:
                candidates.append(search.path_to_optimum(parents.U[best], objective))
        return np.vstack(candidates)
