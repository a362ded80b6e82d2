"""The hypervolume that a design is expected to add to a front. The first outputs of each model are the objectives."""

import numpy as np
from msgspec.structs import replace

from ..models.model import Model, Prediction, Query
from ..models.warps import TINY
from .hypervolume import EXACT_OBJECTIVES, Window, ehvi
from .scores import Limits, Score
from .tuning import IMPROVEMENT

_NO_MOVE = 1e-3  # an estimate that moves by this share of what a run would move it counts as staying where it is


class ExpectedImprovement:
    """Uncertainty earns `curiosity` times its size, so that where no gain is expected the least known design wins."""

    def __init__(
        self, model: Model, limits: Limits, window: Window, rng: np.random.Generator, curiosity: float = 0
    ) -> None:
        self._model, self._limits = model, limits
        self._m, self._curiosity = len(window.low), curiosity
        self._gain = ehvi(window, model.warp[: self._m], rng)

    def __call__(self, query: Query) -> Score:
        means, deviations = predicted = self._model.predict(query)
        gain = self._gain(means[:, : self._m], deviations[:, : self._m])
        reward = self._curiosity * deviations[:, : self._m].mean(axis=1)
        return self._limits.score(predicted, np.log(np.maximum(gain, TINY) + reward))

    def condition(self, query: Query) -> None:
        predicted = self._model.predict(query)
        points = self._model.warp.inverse(predicted.means)[:, : self._m]
        self._gain.discount(points, chances=np.exp(self._limits.score(predicted).log_chance))
        self._model = self._model.condition(query)


class NoisyImprovement:
    """
    Where objectives are noisy, the front itself is uncertain (Daulton et al. 2021).

    The true values of the `rivals`, the designs that may be on it, are drawn several times from the model. Each draw
    has a front of its own, and its own prediction of a candidate, which is sure beside those designs. The gain is the
    mean over the draws. `window` has the front of the estimates.
    """

    def __init__(
        self, model: Model, limits: Limits, window: Window, rng: np.random.Generator, rivals: np.ndarray
    ) -> None:
        self._model, self._sampled, self._limits, self._rng = model, model, limits, rng
        self._m = m = len(window.low)
        self._draws = IMPROVEMENT.fronts if m <= EXACT_OBJECTIVES else IMPROVEMENT.fronts // IMPROVEMENT.draws
        self._of_estimates = ehvi(window, model.warp[:m], rng)
        self._gains = [ehvi(replace(window, front=F), model.warp[:m], rng) for F in self._sample(Query(rivals))]

    def __call__(self, query: Query) -> Score:
        """Only a new design adds to the front. But any run makes the estimates better, so a known one may win."""
        means, deviations = self._sampled.predict(query)
        deviations = IMPROVEMENT.noisy_optimism * deviations[:, : self._m]
        gains = [gain(drawn[:, : self._m], deviations) for gain, drawn in zip(self._gains, means, strict=True)]

        predicted = self._model.predict(query)
        worth = np.mean(gains, axis=0) + IMPROVEMENT.worth_of_knowing * self._knowledge_gradient(predicted)
        return self._limits.score(predicted, np.log(np.maximum(worth, TINY)))

    def condition(self, query: Query) -> None:
        predicted = self._model.predict(query)
        chances = np.exp(self._limits.score(predicted).log_chance)
        self._of_estimates.discount(self._model.warp.inverse(predicted.means)[:, : self._m], chances)
        for gain, points in zip(self._gains, self._sample(query), strict=True):
            gain.discount(points, chances)
        self._model = self._model.condition(query)

    def _knowledge_gradient(self, predicted: Prediction) -> np.ndarray:
        """What a run is worth by moving a design's estimate (Frazier et al. 2009), roughly."""
        means, variances = predicted.means[:, : self._m], predicted.deviations[:, : self._m] ** 2
        noise = self._model.noise[: self._m]
        moves = variances / np.sqrt(variances + noise)
        staying = np.where(noise > 0, _NO_MOVE * moves, moves)
        return self._of_estimates(means, moves) - self._of_estimates(means, staying)

    def _sample(self, query: Query) -> np.ndarray:
        """True objectives as (draws, designs, objectives), in opposite pairs. The sampled model then knows them."""
        halves = self._rng.standard_normal((self._draws // 2, len(query.U), len(self._model.noise)))
        values, self._sampled = self._sampled.sample(query, np.concatenate([halves, -halves]))
        return self._model.warp.inverse(values)[..., : self._m]
