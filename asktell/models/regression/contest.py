"""Choosing the scales and the kind of model for an output, from one set of results alone."""

import functools
from dataclasses import replace

import numpy as np
from msgspec import Struct, structs

from ...definition.space import Space
from ...operators.thinning import farthest_first
from .. import kernel
from ..encoding import Inputs
from ..kernel import Features
from ..likelihood import Likelihood
from ..posterior import Posterior
from ..selection import Fit, Targets, TrainingSet
from ..tuning import WARPS
from ..warps import OutputWarp, candidate_warps, is_linear, joined, standardising
from . import candidates
from .candidates import Candidate, Polynomials


class ContestTuning(Struct, frozen=True):
    # The Gaussian process knows at most so many results, and learns its parameters from at most so many. Both cost
    # with the cube, and with these an output of 1,000 results takes about half a second in all.
    most_known: int = 1200
    most_tuned: int = 200
    # Of such a sample, this share is spread as widely as can be. The rest is drawn at random, and so lies where the
    # search went. The wide part is sought among at most so many results.
    spread_share: float = 0.3
    most_searched: int = 10_000
    # The evaluations of the loss in one fit of those parameters. All fits of all outputs share this many, as counted
    # for `most_tuned` results, and each stays within these limits. From so many on, two starts share them.
    all_evaluations: int = 750
    evaluations: tuple[int, int] = (20, 120)
    enough_for_two: int = 60
    least_cost: float = 0.15  # of an evaluation for few results, beside one for `most_tuned`
    # The process's parameters were fitted to the results that judge it, which flatters it. So its errors count for
    # more, by this share times the parameters for each result. It is what true folds showed on benchmarks/model.py.
    flattery: float = 0.5
    # Trees make steps, so they are not tried where a smooth model errs by less than this share of the deviation.
    smooth_error: float = 0.03


CONTEST = ContestTuning()
_BLOCK = 2000  # rows that are predicted at a time, which bounds the memory
_TYPICAL = 0.68  # the share of normal errors within one deviation. A mean square would follow the few at a jump
_NOISE_STEP = 2  # of its logarithm
_LEAST_FACTOR = 1e-9  # keeps a deviation above zero where a model is exact


class Winner(Struct, frozen=True):
    """
    The best model of one output.

    Whichever kind it is, the Gaussian process says where it is more in doubt and where less. The other kinds also
    err at the results themselves, so they add a `floor`. `factor` scales the whole to the winner's own errors.
    `scores` has the size of each of those over its deviation, or NaN where the candidate has no error.
    """

    candidate: Candidate
    inputs: Inputs
    warp: OutputWarp
    process: Posterior
    floor: float
    factor: float
    scores: np.ndarray
    reach: tuple[float, float]  # the values of t beyond which a mean is not believed
    fit: Fit

    def mean(self, U: np.ndarray) -> np.ndarray:
        """On the warped scale, as is `deviation`."""
        means = [self.candidate.mean(self.inputs(block)) for block in _blocks(U)]
        return np.concatenate(means).clip(*self.reach)

    def deviation(self, U: np.ndarray) -> np.ndarray:
        pairs = (self.process.pairs(self.inputs(block)) for block in _blocks(U))
        return self.factor * np.hypot(np.concatenate([self.process.predict(each)[1] for each in pairs]), self.floor)


def _blocks(U: np.ndarray) -> list[np.ndarray]:
    return [U[start : start + _BLOCK] for start in range(0, len(U), _BLOCK)]


class _Encoded:
    """What all outputs share that take the inputs on one scale."""

    def __init__(self, inputs: Inputs, U: np.ndarray, known: np.ndarray) -> None:
        self.inputs, self.Z = inputs, inputs(U)
        self.likelihood = Likelihood(Features.of(self.Z[known]))
        self.polynomials = Polynomials(self.Z, known)


class Contest:
    """
    For fixed designs U in the unit cube, and any output. Its `known` rows judge, each left out in turn.

    The more `fits` there are to make in all, here and in other contests, the less effort each gets.
    """

    def __init__(self, space: Space, U: np.ndarray, fits: int) -> None:
        self._space, self._U, self._fits = space, U, fits
        self.known = _sample(U, CONTEST.most_known)
        self._tuned = self.known[_sample(U[self.known], CONTEST.most_tuned)]
        self._inputs: dict[bool, _Encoded] = {}

    @functools.cached_property
    def _training(self) -> TrainingSet:
        return TrainingSet(self._space, self._U[self._tuned], len(self._tuned))

    def _fitted(self, y: np.ndarray, start: Fit | None) -> tuple[Fit, OutputWarp]:
        cost = max((len(self._tuned) / CONTEST.most_tuned) ** 2, CONTEST.least_cost)
        evaluations = int(np.clip(CONTEST.all_evaluations / (self._fits * cost), *CONTEST.evaluations))
        n_starts = 2 if evaluations >= CONTEST.enough_for_two else 1
        training, fit = self._training, replace(start) if start else Fit()
        targets = Targets(y[self._tuned, None], _warps_for(y))
        training.fit_from(training.starts(targets, fit, n_starts)[:n_starts], evaluations // n_starts, fit)
        return fit, training.candidate(targets, fit).warp[0]

    def winner(self, y: np.ndarray, start: Fit | None = None, with_trees: bool = True) -> Winner:
        """With a `start`, which a fit to some of the same results has left, it goes on from there."""
        fit, warp = self._fitted(y, start)
        if fit.logarithmic not in self._inputs:
            self._inputs[fit.logarithmic] = _Encoded(self._training.inputs[fit.logarithmic], self._U, self.known)
        encoded = self._inputs[fit.logarithmic]
        t = warp(y)
        process = _posterior(encoded.likelihood, t[self.known, None], fit.parameters)

        exact = candidates.gaussian_process(process)
        flattery = CONTEST.flattery * min(len(fit.parameters) / len(self.known), 1)
        best = _better(structs.replace(exact, errors=exact.errors * (1 + flattery)), encoded.polynomials.fitted(t))
        if with_trees and _size(best.errors) > CONTEST.smooth_error:
            best = _better(best, candidates.trees(encoded.Z, t, self.known))

        expected = process.error_deviations()
        floor = 0.0 if best.kind == exact.kind else float(np.median(expected))
        ratios = np.abs(best.errors) / np.hypot(expected, floor)
        factor = max(np.nanquantile(ratios, _TYPICAL), _LEAST_FACTOR)
        # Undoing a warp magnifies an overshoot without limit.
        room = np.inf if is_linear(warp) else np.ptp(t)
        reach = t.min() - room, t.max() + room
        return Winner(best, encoded.inputs, warp, process, floor, factor, ratios / factor, reach, fit)


def _posterior(likelihood: Likelihood, t: np.ndarray, parameters: np.ndarray) -> Posterior:
    """The parameters come from a sample, and more designs lie closer together, so it may take more noise."""
    parameters = parameters.copy()
    while True:
        try:
            return Posterior.of(likelihood, t, parameters)
        except np.linalg.LinAlgError:
            if parameters[kernel.NOISE] > 0:
                raise
            parameters[kernel.NOISE] += _NOISE_STEP


def _better(first: Candidate, second: Candidate) -> Candidate:
    shared = ~np.isnan(first.errors + second.errors)
    return second if _size(second.errors[shared]) < _size(first.errors[shared]) else first


def _size(errors: np.ndarray) -> float:
    """Between the mean and the root mean square, so that neither the few worst nor the many small ones decide."""
    return float(np.abs(errors).mean() + np.sqrt((errors**2).mean())) / 2


def _sample(U: np.ndarray, size: int) -> np.ndarray:
    if len(U) <= size:
        return np.arange(len(U))
    shuffled = np.random.default_rng(0).permutation(len(U))[: CONTEST.most_searched]
    spread = farthest_first(U[shuffled], [0], int(CONTEST.spread_share * size))
    return np.sort(np.concatenate([shuffled[spread], np.delete(shuffled, spread)[: size - len(spread)]]))


def _warps_for(y: np.ndarray) -> OutputWarp:
    """Those of the search, for a long tail at either end, and winsorizing around the densest quarter of y."""
    values = np.unique(y)
    count = len(values) // 4
    first = (values[count:] - values[: len(values) - count]).argmin()
    centre, width = values[first + count // 2], values[first + count] - values[first]
    logarithms = candidate_warps(y[:, None], np.zeros(1), np.array([centre]), two_sided=np.ones(1, dtype=bool))

    distances = np.sort(np.abs(y - centre))
    usual = distances[len(y) // 4]
    if usual - distances[min(2, len(y) // 4 - 1)] <= WARPS.tie * usual:  # beside ties, it would win on any data
        return logarithms
    winsorizing = standardising(OutputWarp(0, centre, reach=WARPS.reach * max(usual, 2 * width)), y)
    return joined([logarithms[:, 0, 0], winsorizing])[:, None, None]
