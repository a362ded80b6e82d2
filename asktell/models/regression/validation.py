"""Cross-validation of the whole choice of a model, so that its quality and its intervals owe nothing to luck."""

import contextlib
import functools
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from msgspec import Struct

from ...definition.space import Space
from ...threads import single_thread
from ..selection import Fit
from ..warps import OutputWarp, is_linear
from .candidates import TREES
from .contest import Contest, Winner
from .intervals import Calibration
from .remoteness import Remoteness

LEAST_DESIGNS = 8  # with fewer, a fold has next to nothing to learn from
# The number of folds, by the most designs for which it holds. A fold's model lacks the designs of that fold, which
# matters most where there are few; and there a fit costs least.
_FOLDS = {30: 8, 300: 5, np.inf: 3}
# Half of so many designs is still plenty to learn from. So beyond that many values of all outputs, two folds save time.
_PLENTY, _MANY_VALUES = 800, 5000
_ENOUGH_CHECKED = 3000  # results; they give the quality to about a hundredth
# Where an output has a long tail, the errors at a few extreme results decide its quality. If that leaves less than this
# share of what the model explains on its own, compressed scale, the quality is measured there.
_PLAIN_ENOUGH = 0.75
# An output counts as predictable from this quality on. Among few results noise can reach it by chance, so the quality
# must also be at least `_CHANCE` over their number, up to `_SURE`.
LEAST_QUALITY, _CHANCE, _SURE = 0.25, 10, 0.9
# One result in an unexplored corner can spoil the quality of a model that is good elsewhere. So an output also counts
# as predictable if it reaches `_SURE` without its worst misses: one for every so many results.
_RESULTS_PER_MISS = 40
_LARGEST_VALUE = 1e100  # beyond that, squares and their sums could overflow


@contextlib.contextmanager
def computing() -> Iterator[None]:
    """The libraries keep to one thread. On a machine that is busy with solvers, more would slow them many times."""
    with single_thread(), _openmp().limit(limits=1), np.errstate(all="ignore"):
        yield


@functools.cache
def _openmp() -> Any:
    import sklearn.ensemble  # noqa: F401 - it loads the library that is to be limited
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="openmp")


class Validated(Struct, frozen=True):
    """
    One output's model, fitted to all results, with what cross-validation found.

    Attributes:
        calibrations: One from the folds' errors, which owe nothing to the choice of the model but are those of other
            models. One from the winner's own leave-one-out errors, which are optimistic but show where its tuning or
            its factor came out unlike the folds'. Either can be too narrow, so the wider interval counts.
        quality: The share of the variance that the folds' models explained, from 0 to 1.
        is_compressed: Whether that is the variance on the warped scale.
        missed: The few rows, if any, without which a quality that is too low would be high.
        checked: The rows that were predicted by a model which had not seen them.
        predicted: Those predictions, in the output's units.
    """

    winner: Winner
    calibrations: tuple[Calibration, Calibration]
    remoteness: Remoteness
    quality: float
    is_predictable: bool
    is_compressed: bool
    missed: np.ndarray
    checked: np.ndarray
    predicted: np.ndarray

    @property
    def warp(self) -> OutputWarp:
        return self.winner.warp

    def spread(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and half the width of the 95% interval, both on the warped scale."""
        deviations, gaps = self.winner.deviation(U), self.remoteness.gaps(U)
        half_widths = [calibration.half_widths(deviations, gaps) for calibration in self.calibrations]
        return self.winner.mean(U), np.max(half_widths, axis=0)

    def interval(self, U: np.ndarray) -> np.ndarray:
        """(3, rows): the prediction and the two ends of its interval, in the output's units."""
        mean, half_widths = self.spread(U)
        return self.warp.inverse(np.array([mean, mean - half_widths, mean + half_widths]))


class _Fold(Struct, frozen=True):
    learnt: np.ndarray  # rows
    checked: np.ndarray
    contest: Contest
    gaps: np.ndarray  # from each checked row to the nearest learnt one


class Validation:
    """For fixed designs U in the unit cube, and any of so many outputs. Use it inside `computing`."""

    def __init__(self, space: Space, U: np.ndarray, n_outputs: int = 1) -> None:
        self._space, self._U = space, U
        _, first_rows, inverse = np.unique(U, axis=0, return_index=True, return_inverse=True)
        self._design_of_row = first_rows.argsort().argsort()[inverse.ravel()]  # numbered as they came
        self.n_designs = int(self._design_of_row.max(initial=-1)) + 1
        self._n_folds = next(folds for most, folds in _FOLDS.items() if self.n_designs <= most)
        if self.n_designs >= _PLENTY and self.n_designs * n_outputs > _MANY_VALUES:
            self._n_folds = 2
        self._fits = (self._n_folds + 1) * max(n_outputs, 1)

    @functools.cached_property
    def remoteness(self) -> Remoteness:
        return Remoteness(self._space, self._U)

    @functools.cached_property
    def _whole(self) -> Contest:
        return Contest(self._space, self._U, self._fits)

    @functools.cached_property
    def _own_gaps(self) -> np.ndarray:
        return self.remoteness.own_gaps(self._whole.known)

    @functools.cached_property
    def _folds(self) -> list[_Fold]:
        """
        All runs of one design are in one fold, or it would be checked against itself.

        Designs are dealt out a round at a time. So each fold has its share of a search's start, and one more result
        leaves the others where they were.
        """
        count, rng = self._n_folds, np.random.default_rng(0)
        rounds = np.random.default_rng(1).random((self.n_designs // count + 1, count)).argsort(axis=1)
        fold_of_row = rounds.ravel()[self._design_of_row]
        folds: list[_Fold] = []
        while len(folds) < count and sum(len(fold.checked) for fold in folds) < _ENOUGH_CHECKED:
            learnt = np.flatnonzero(fold_of_row != len(folds))
            checked = rng.permutation(np.flatnonzero(fold_of_row == len(folds)))[:_ENOUGH_CHECKED]
            gaps = Remoteness(self._space, self._U[learnt]).gaps(self._U[checked])
            folds.append(_Fold(learnt, checked, Contest(self._space, self._U[learnt], self._fits), gaps))
        return folds

    def of(self, y: np.ndarray) -> Validated:
        y = y.clip(-_LARGEST_VALUE, _LARGEST_VALUE)
        fits, parts, needs_trees = [], [], False
        for fold in self._folds:
            winner, U = fold.contest.winner(y[fold.learnt]), self._U[fold.checked]
            mean = winner.mean(U)
            # A result beyond the pole of this fold's logarithm is endlessly far on that scale, but on no other.
            scores = np.abs(winner.warp(y[fold.checked]).clip(*winner.reach) - mean) / winner.deviation(U)
            parts.append([winner.warp.inverse(mean), scores, fold.gaps])
            fits.append(winner.fit)
            needs_trees |= winner.candidate.kind in TREES
        predicted, scores, gaps = np.hstack(parts)
        checked = np.concatenate([fold.checked for fold in self._folds])

        winner = self._whole.winner(y, start=_most_usual(fits), with_trees=needs_trees)
        if winner.candidate.complete:
            winner.candidate.complete()
        has_score = ~np.isnan(winner.scores)
        own_calibration = Calibration(winner.scores[has_score], self._own_gaps[has_score])

        plain = _explained(y[checked], predicted)
        warped = winner.warp(y[checked]), winner.warp(predicted).clip(*winner.reach)
        compressed = _explained(*warped)
        is_compressed = not is_linear(winner.warp) and plain < _PLAIN_ENOUGH * compressed
        quality = compressed if is_compressed else plain
        is_enough = quality >= np.clip(_CHANCE / self.n_designs, LEAST_QUALITY, _SURE)
        missed = checked[:0] if is_enough else checked[_few_misses(*warped)]
        return Validated(
            winner=winner,
            calibrations=(Calibration(scores, gaps), own_calibration),
            remoteness=self.remoteness,
            quality=quality,
            is_predictable=bool(is_enough or len(missed)),
            is_compressed=is_compressed,
            missed=missed,
            checked=checked,
            predicted=predicted,
        )


def _most_usual(fits: list[Fit]) -> Fit:
    counts = Counter(fit.logarithmic for fit in fits)
    return max(fits, key=lambda fit: counts[fit.logarithmic])


def _few_misses(measured: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """The places of the worst errors, if the rest is predicted well. Otherwise none."""
    worst, rest = np.split(np.argsort(-np.abs(measured - predicted)), [len(measured) // _RESULTS_PER_MISS])
    return worst if _explained(measured[rest], predicted[rest]) >= _SURE else worst[:0]


def _explained(measured: np.ndarray, predicted: np.ndarray) -> float:
    """A model that does worse than the mean explains nothing, however much worse."""
    variance = measured.var()
    return float(max(0.0, 1 - np.mean((measured - predicted) ** 2) / variance)) if variance else 0.0
