"""Models of all outputs on one training set, each with the warps that explain it best."""

import functools
from dataclasses import dataclass, field, replace

import numpy as np

from ...definition.space import Space
from ...models.gaussian_process import WEIGHTS, Evidence, GaussianProcess, Inputs, prior
from ...models.warps import InputWarp, OutputWarp, output_warps
from ...operators.distance import squared_distances
from ...points import Points

RECHOOSE = 1.4  # warps are chosen again when the results have grown by this factor
REFIT = 1.04
WARP_MARGIN = 0.1  # nats a point by which a warp must beat the identity
STEPS = 12  # likelihood evaluations in a refit
FINALISTS = 3
SAFE = 12.0  # the power of the chance that a design does not crash
NEARER = 0.35  # of the way from the nearest success to the nearest failure
CAUTION = 0.1  # between a success at 0 and a failure at 1, the prediction up to which a design counts as safe


@dataclass
class Fit:
    """What is remembered of one output's model between asks."""

    parameters: np.ndarray = field(default_factory=lambda: np.empty(0))
    logarithmic: bool = False
    warp: int = 0
    chosen_at: int = 0
    fitted_at: int = 0


@dataclass
class Output:
    process: GaussianProcess
    inputs: InputWarp
    warp: OutputWarp


class Training:
    """Designs to learn from, and what all outputs' models share."""

    def __init__(self, space: Space, U: np.ndarray, count: int) -> None:
        self._U, self._count = U, count
        self._warps = {logarithmic: InputWarp(space, U, logarithmic) for logarithmic in (False, True)}
        self._prepared = functools.cache(self._prepare)

    def _prepare(self, logarithmic: bool) -> tuple[Inputs, Evidence]:
        inputs = self._warps[logarithmic](self._U)
        return inputs, Evidence(inputs)

    def model(self, y: np.ndarray, warps: dict[int, OutputWarp], fit: Fit) -> Output:
        """Updates `fit`, as far as the growth of the data calls for."""
        if self._count >= min(RECHOOSE * fit.chosen_at, fit.chosen_at + 2000) or fit.warp not in warps:
            self._choose(y, warps, fit)
        elif self._count >= min(REFIT * fit.fitted_at, fit.fitted_at + 8):
            evidence = self._prepared(fit.logarithmic)[1]
            fit.parameters, fit.fitted_at = (evidence.fit(fit.parameters, warps[fit.warp](y), STEPS)[0], self._count)
        inputs, evidence = self._prepared(fit.logarithmic)
        try:
            whitener = evidence.whitener(fit.parameters)
        except np.linalg.LinAlgError:
            fit.parameters[-1] = max(fit.parameters[-1], -8)
            whitener = evidence.whitener(fit.parameters)
        process = GaussianProcess(inputs, warps[fit.warp](y), fit.parameters, whitener)
        return Output(process, self._warps[fit.logarithmic], warps[fit.warp])

    def _choose(self, y: np.ndarray, warps: dict[int, OutputWarp], fit: Fit) -> None:
        """Screen every pair of warps under a rough and a smooth kernel, then fit the best few properly."""
        targets = {number: warp(y) for number, warp in warps.items()}
        costs = {number: WARP_MARGIN * len(y) * bool(number) - warp.log_jacobian(y) for number, warp in warps.items()}
        screened: dict[tuple[bool, int], tuple[float, np.ndarray]] = {}
        for logarithmic in (False, True)[: 1 + self._warps[True].bends]:
            inputs, evidence = self._prepared(logarithmic)
            rough = prior(inputs.Z.shape[1])[0]
            smooth = rough.copy()
            rough[-1], smooth[-WEIGHTS:] = -5, [-4, 0, -4, -6, -12]
            for start in (rough, smooth):
                whitener = evidence.whitener(start)
                for number, t in targets.items():
                    loss = len(y) / 2 * np.log(((whitener @ t) ** 2).sum() + 1e-12) - np.log(whitener.diagonal()).sum()
                    if loss + costs[number] < screened.get((logarithmic, number), (np.inf,))[0]:
                        screened[logarithmic, number] = loss + costs[number], start
        starts = [(pair, screened[pair][1]) for pair in sorted(screened, key=lambda pair: screened[pair][0])]
        starts = starts[:FINALISTS]
        if len(fit.parameters) and fit.warp in warps:
            starts = [((fit.logarithmic, fit.warp), fit.parameters), *starts[: FINALISTS - 1]]
        best = np.inf
        for (logarithmic, number), start in starts:
            parameters, loss = self._prepared(logarithmic)[1].fit(start, targets[number], 2 * STEPS)
            if loss + costs[number] < best:
                best = loss + costs[number]
                fit.parameters, fit.logarithmic, fit.warp = parameters, logarithmic, number
        fit.chosen_at = fit.fitted_at = self._count


@dataclass
class Prediction:
    """Means and deviations of the warped objectives, (objectives, candidates), and the log chance of success."""

    means: np.ndarray
    deviations: np.ndarray
    log_feasible: np.ndarray
    margins: np.ndarray  # (limits, candidates): the room under each limit, less a deviation


class Model:
    """
    `points` have scaled objectives, and may include failures. `zeros` holds the value, for each objective and
    constraint limit, at which the user's output is zero. `fits` has one more entry, for the failure model.
    If `wary`, that model takes infeasible results for failures too.
    """

    def __init__(
        self, space: Space, points: Points, zeros: np.ndarray, fits: list[Fit], count: int, wary: bool
    ) -> None:
        done, m = points[~points.failed], points.F.shape[1]
        training = Training(space, done.U, count)
        self.objectives = [
            training.model(y, output_warps(y, zero, is_constraint=False), fit)
            for y, zero, fit in zip(done.F.T, zeros, fits, strict=False)
        ]
        self._limits = []
        for y, zero, fit in zip(done.C.T[:-1], zeros[m:], fits[m:], strict=False):
            # A limit that no design has come near, or that all miss by the same amount, says nothing.
            if y.max() > -0.25 * np.ptp(y) and np.ptp(y) > 0:
                scale = np.abs(y).max()
                self._limits.append(training.model(y / scale, output_warps(y / scale, zero / scale, True), fit))
        self._failures, self._trust = [], 0.0
        bad = points.failed | (wary & ~points.feasible)
        if bad.any() and not bad.all():
            y = bad - CAUTION
            labels, warps = Training(space, points.U, count), {0: OutputWarp.fitted(y)}
            failure = labels.model(y, warps, fits[-1])
            if failure.process.lead_over_noise() < -5:  # a success beside a failure has broken a noise-free fit
                fits[-1] = Fit()
                failure = labels.model(y, warps, fits[-1])
            # Failures that strike at random say nothing of a design. The model counts only as far as it
            # explains them better than chance, and the share that it takes for noise is not held against a place.
            self._trust = float(np.clip((failure.process.lead_over_noise() - 1) / 4, 0, 1))
            noise = np.exp(fits[-1].parameters[-1]) * failure.warp.deviation**2
            failure.warp = replace(failure.warp, mean=failure.warp.mean - noise)
            # Where the best designs lie at a crashing region's edge, the search would creep up to it for ever.
            # So each failure beyond three among the last forty results shortens its steps.
            self._nearer = NEARER * float(np.clip(1.6 - 0.2 * points.failed[-40:].sum(), 0.2, 1))
            if self._trust:
                self._failures, self._sides = [failure], (points.U[~bad], points.U[bad])
                for u in points.U[points.failed]:
                    self.expect(u[None])

    def predict(self, U: np.ndarray) -> Prediction:
        from scipy.special import log_ndtr

        inputs = functools.cache(lambda warp: warp(U))

        limits, m = self._limits + self._failures, len(self.objectives)
        predicted = [output.process.predict(inputs(output.inputs)) for output in self.objectives + limits]
        means, deviations = np.array(predicted).transpose(1, 0, 2)
        room = np.array([output.warp(np.zeros(1)) for output in limits]).reshape(-1, 1) - means[m:]
        # A crash teaches nothing about the objectives, so its lure never fades: weigh it more than once.
        weights = np.array([1.0] * len(self._limits) + [SAFE * self._trust] * len(self._failures))
        log_feasible = weights @ log_ndtr(room / deviations[m:])
        if self._failures:
            # A process can be sure of itself far from its data, so also keep nearer to a success than to a failure.
            good, bad = (np.sqrt(squared_distances(U, side).min(axis=1)) for side in self._sides)
            log_feasible -= 3 * SAFE * self._trust * np.maximum(good / (good + bad + 1e-12) - self._nearer, 0)
        return Prediction(means[:m], deviations[:m], log_feasible, room - deviations[m:])

    def expect(self, u: np.ndarray) -> None:
        """Count a pending design as measured."""
        inputs = functools.cache(lambda warp: warp(u))
        for output in self.objectives + self._limits:
            output.process.expect(inputs(output.inputs))
