"""The inner search for the designs that score best. Random moves lead it, so any variable or rule will do."""

from collections.abc import Callable

import numpy as np

from ...definition.space import Space
from .acquisition import Boxes, Rays
from .breeding import vary
from .descent import descent
from .model import Model, Prediction

ROUNDS = 4
POLISH = 10  # gradient steps
ELITE = 10
CHILDREN = 72
MOVE_SHARES = np.array([0.4, 0.25, 0.1, 0.15, 0.1])


class Search:
    """Picks designs one at a time, each counted as pending before the next is sought."""

    def __init__(
        self,
        space: Space,
        model: Model,
        gain: Boxes | Rays | None,
        usable: Callable[[np.ndarray], np.ndarray],
        rng: np.random.Generator,
    ) -> None:
        """Without `gain`, as when nothing is feasible yet, the score is the chance of being feasible."""
        self._space, self._model, self._gain, self._usable, self._rng = space, model, gain, usable, rng

    def expect(self, u: np.ndarray) -> None:
        if self._gain:
            predicted = self._model.predict(u[None])
            self._gain.expect(predicted.means[:, 0], np.exp(predicted.log_feasible[0]))
        self._model.expect(u[None])

    def extended(self, u: np.ndarray, objective: int) -> np.ndarray:
        """Designs on the way from u to the model's optimum in one objective."""
        return self._descent(
            u, lambda predicted: predicted.means[objective] + 0.02 * predicted.means.sum(axis=0), 2 * POLISH
        )

    def picks(self, candidates: np.ndarray, n: int, thorough: bool) -> np.ndarray:
        """Unless `thorough`, each pick gets one round of moves, and only the first two a gradient descent."""
        pool = self._screened(candidates)
        scores = self._scores(pool)
        picked = np.empty((0, self._space.n))
        while len(picked) < n and len(pool):
            best = self._refresh(pool, scores, picked)[:ELITE]
            elite, elite_scores = self._refine(pool[best], scores[best], picked, ROUNDS if thorough else 1)
            if not np.isfinite(elite_scores[0]):
                break
            if thorough or len(picked) < 2:
                path = self._screened(
                    self._descent(elite[0], lambda predicted: -0.1 * self._log_gain(predicted), POLISH)
                )
                elite, elite_scores = self._merged(elite, elite_scores, path, picked)
            picked = np.vstack([picked, elite[0]])
            self.expect(elite[0])
            pool, scores = np.vstack([pool, elite[1:4]]), np.append(scores, elite_scores[1:4])
        return picked

    def _refresh(self, pool: np.ndarray, scores: np.ndarray, picked: np.ndarray) -> np.ndarray:
        """Rows of the pool, best first. A pick only lowers scores, so only those on top are computed again."""
        fresh = np.full(len(pool), not len(picked))
        for _ in range(4):
            order = np.argsort(-scores, kind="stable")
            if fresh[order[:3]].all():
                break
            stale = order[~fresh[order]][:64]
            scores[stale], fresh[stale] = self._scores(pool[stale], picked), True
        order = np.argsort(-scores, kind="stable")
        return order[fresh[order]] if fresh.any() else order

    def _refine(
        self, elite: np.ndarray, scores: np.ndarray, picked: np.ndarray, rounds: int
    ) -> tuple[np.ndarray, np.ndarray]:
        rng = self._rng
        for _ in range(rounds):
            A, B, C = elite[(len(elite) * rng.random((3, CHILDREN)) ** [[2], [1], [1]]).astype(int)]
            moves = MOVE_SHARES.cumsum().searchsorted(rng.random(CHILDREN) * 0.999999)
            children = self._screened(vary(self._space, A, B, C, moves, rng))
            elite, scores = self._merged(elite, scores, children, picked)
        return elite, scores

    def _merged(
        self, elite: np.ndarray, scores: np.ndarray, new: np.ndarray, picked: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        elite, scores = np.vstack([elite, new]), np.append(scores, self._scores(new, picked))
        best = np.unique(-scores, return_index=True)[1][:ELITE]
        return elite[best], scores[best]

    def _descent(self, u: np.ndarray, cost: Callable[[Prediction], np.ndarray], steps: int) -> np.ndarray:
        def values(U: np.ndarray) -> np.ndarray:
            predicted = self._model.predict(U)
            return np.vstack([cost(predicted), predicted.margins])

        return descent(self._space, u, values, steps)

    def _log_gain(self, predicted: Prediction) -> np.ndarray:
        doubt = predicted.deviations.mean(axis=0)
        if not self._gain:
            return np.log(doubt)
        # Where nothing is expected to improve, the least known design is the best one to try.
        return np.log(np.maximum(self._gain.improvement(predicted.means, predicted.deviations), 0) + 1e-13 * doubt)

    def _screened(self, U: np.ndarray) -> np.ndarray:
        X = self._space.from_unit(U)
        return self._space.to_unit(X[self._usable(X)])

    def _scores(self, U: np.ndarray, picked: np.ndarray | None = None) -> np.ndarray:
        if not len(U):
            return np.empty(0)
        predicted = self._model.predict(U)
        scores = self._log_gain(predicted) + predicted.log_feasible
        if picked is not None and len(picked):
            scores[(U[:, None] == picked).all(axis=2).any(axis=1)] = -np.inf
        return np.where(np.isnan(scores), -np.inf, scores)
