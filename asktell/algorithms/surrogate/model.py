"""The model of a whole evaluation: a Gaussian process for each objective and limit, and one for failures."""

import numpy as np
from msgspec import Struct

from ...definition.space import Space
from ...models.selection import Fit, OutputModel, SharedFeatures, TrainingSet
from ...models.warps import candidate_warps
from ...points import Points
from .allocation import MODEL
from .failures import fit_failures
from .tuning import LIMITS


class Prediction(Struct):
    """Outputs are on the scales of their warps, where they are normal. The last axis is the candidates."""

    means: np.ndarray  # (objectives, candidates)
    deviations: np.ndarray  # (objectives, candidates)
    log_feasible: np.ndarray  # the log of the chance of meeting every limit, less a penalty near failures
    margins: np.ndarray  # (limits, candidates): the room under each limit, less one deviation


class Model:
    """
    Outputs are taken to be independent of each other.

    `points` have scaled objectives, and may include failures. `zeros` holds the value, for each objective and then
    each limit, at which the user's output is zero. `fits` is kept in the same order, with a last entry for the
    failure model, and is updated. With `distrust_limits`, that model takes infeasible results for failures too.
    """

    def __init__(
        self, space: Space, points: Points, zeros: np.ndarray, fits: list[Fit], count: int, distrust_limits: bool
    ) -> None:
        while len(fits) <= len(zeros):
            fits.append(Fit())
        done, n_objectives = points[~points.failed], points.F.shape[1]
        training = TrainingSet(space, done.U, count)

        self.objectives: list[OutputModel] = []
        for k, y in enumerate(done.F.T):
            self.objectives.append(training.model(y, candidate_warps(y, zeros[k], is_constraint=False), fits[k]))

        self._limits: list[OutputModel] = []
        for k, excess in enumerate(done.C.T[:-1], n_objectives):
            if _is_informative(excess):
                scale = np.abs(excess).max()
                y = excess / scale
                self._limits.append(
                    training.model(y, candidate_warps(y, zeros[k] / scale, is_constraint=True), fits[k])
                )

        bad = points.failed | ~points.feasible if distrust_limits else points.failed
        self._failures, fits[-1] = fit_failures(space, points, bad, fits[-1], count)
        if self._failures:
            # A failure gave no outputs, so the uncertainty there would draw the search back for ever.
            for u in points.U[points.failed]:
                self.condition_on_pending(u)

    def predict(self, U: np.ndarray) -> Prediction:
        from scipy.special import log_ndtr

        # The failure model's label is one more output that must stay below zero.
        limits, powers = list(self._limits), [1.0] * len(self._limits)
        if self._failures:
            limits.append(self._failures.label)
            powers.append(self._failures.power)

        features, m = SharedFeatures(U), len(self.objectives)
        predicted = [output.posterior.predict(features.of(output)) for output in self.objectives + limits]
        means, deviations = np.array(predicted).transpose(1, 0, 2)

        # The chance of being feasible is the product over limits of Phi(room / deviation) (Gardner et al. 2014).
        warped_limits = np.array([output.output_warp(np.zeros(1)) for output in limits]).reshape(-1, 1)
        room = warped_limits - means[m:]
        log_feasible = np.array(powers) @ log_ndtr(room / deviations[m:])
        if self._failures:
            log_feasible -= self._failures.overreach_penalty(U)
        return Prediction(means[:m], deviations[:m], log_feasible, room - deviations[m:])

    def condition_on_pending(self, u: np.ndarray) -> None:
        """Count one design as measured, which removes the uncertainty around it."""
        features = SharedFeatures(u[None])
        for output in self.objectives + self._limits:
            output.posterior.condition_on_pending(features.of(output))


def _is_informative(excess: np.ndarray) -> bool:
    """A limit that no design has come near, or that all miss by the same amount, says nothing."""
    spread = np.ptp(excess)
    return bool(spread > 0 and excess.max() > -LIMITS.near_share * spread)


def limits_mislead(results: Points) -> bool:
    """Whether most of the model's picks break a limit, as when that output has poles or jumps."""
    feasible = results.feasible
    since_first_feasible = np.cumsum(feasible) > 0
    picks = feasible[(results.tags == MODEL) & since_first_feasible & ~results.failed][-LIMITS.judged_picks :]
    if len(picks) < LIMITS.least_judged_picks:
        return False
    return bool(picks.mean() < min(LIMITS.base_rate + len(picks) / LIMITS.picks_per_rate, LIMITS.highest_rate))
