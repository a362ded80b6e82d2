"""
The best guess at noisy outputs, from all results together.

Among many measurements, the best are mostly lucky ones. So wherever results are compared, a model's estimate stands
in for each. Estimates depend on the ledger alone, so every process arrives at the same ones, and none is stored.
"""

import contextlib
import functools
import hashlib
import logging
from typing import TYPE_CHECKING

import numpy as np
from msgspec import Struct

from ..definition.problem import Problem
from ..operators.distance import squared_distances
from ..operators.ranking import nondominated
from ..threads import single_thread
from .ledger import DONE, Ledger
from .outliers import measurements

if TYPE_CHECKING:
    from ..models.model import Process
    from ..models.noisy import Measured, NoisyFit

LEAST_RESULTS = 4  # fewer say nothing of each other
DEVIATIONS = 1.96  # on either side, for an interval of 95% once there are many results
_UPPER_END = 0.975
_REFIT_GROWTH = 1.1  # of the count of results. Fitting is most of the cost, and its outcome changes slowly
# A fit learns from so many of the latest results, which lie near the front, and so many of the others.
_LATEST_FITTED, _EARLIER_FITTED = 150, 50
# One model's cost grows with the cube of its results. Beyond so many, the designs are cut into blocks of at most half
# as many, and each block is modelled together with its nearest neighbours.
_MOST_MODELLED = 300
_KEPT_FITS = 5  # for each output: one with every outlier in turn, and one without the next suspect

_log = logging.getLogger("asktell")


Fits = dict[str, dict[bytes, "NoisyFit"]]  # of each output, by a digest of what they have learnt from


class Estimate(Struct, frozen=True):
    """For the columns of F and then of G. An output that is not noisy has its measurement in all three."""

    values: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Estimator:
    """Makes `Estimates` whenever the results have changed, and keeps the fits that still serve."""

    def __init__(self) -> None:
        self._digest = b""
        self._problem: Problem | None = None
        self._fits: Fits = {}

    def of(self, problem: Problem, ledger: Ledger) -> "Estimates":
        done = np.flatnonzero((ledger.status == DONE) & ledger.is_truth)
        digest = _digest(*(column[done] for column in (ledger.ids, ledger.X, ledger.F, ledger.G, ledger.errors)))
        if problem is not self._problem:
            self._problem, self._digest, self._fits = problem, b"", {}
        if digest != self._digest:
            self._digest, self._estimates = digest, Estimates(problem, ledger, done, self._fits)
        return self._estimates

    def __reduce__(self) -> tuple:
        return Estimator, ()


class Estimates:
    """Of the results as they stood at one moment. Each is computed when it is first asked for."""

    def __init__(self, problem: Problem, ledger: Ledger, done: np.ndarray, fits: Fits) -> None:
        self._problem, self._fits, self._ids = problem, fits, ledger.ids[done]
        self._U = problem.space.to_unit(ledger.X[done])
        self._measured = np.hstack([ledger.F[done], ledger.G[done]])
        self._errors = np.where(np.isnan(ledger.errors[done]), problem.known_errors, ledger.errors[done])
        self._measurements: dict[str, Measured] = {}
        self._is_doubted = np.zeros(self._measured.shape, dtype=bool)  # wild, in a design's favour, and not repeated
        self._found = np.array([self._measured] * 3)
        self._found[1:, :, problem.is_noisy] = np.nan
        self._is_found = np.full(len(done), len(done) < LEAST_RESULTS)

    @property
    def is_modelled(self) -> bool:
        return len(self._ids) >= LEAST_RESULTS

    def at(self, ids: np.ndarray) -> Estimate:
        """For designs that are done."""
        rows = self._ids.searchsorted(ids)
        is_lacking = np.isin(np.arange(len(self._ids)), rows) & ~self._is_found
        for block in self._blocks if is_lacking.any() else ():
            if is_lacking[block].any():
                with single_thread(), np.errstate(all="ignore"):
                    self._estimate(block)
        return Estimate(*self._found[:, rows])

    @functools.cached_property
    def unconfirmed(self) -> np.ndarray:
        """The ids of the results with a wild value that would put them on the front, if it were believed."""
        with single_thread(), np.errstate(all="ignore"):
            if not self.is_modelled or not any(self._data(name).is_wild.any() for name in self._problem.noisy_names):
                return self._ids[:0]
        problem, estimated = self._problem, self.at(self._ids).values
        F, G = np.hsplit(np.where(self._is_doubted, self._measured, estimated), [len(problem.objectives)])
        feasible = np.flatnonzero((problem.excess(G) <= 0).all(axis=1))
        front = feasible[nondominated(F[feasible] * problem.signs)] if problem.objectives else feasible[:0]
        return self._ids[front[self._is_doubted[front].any(axis=1)]]

    def model(self, name: str, near: np.ndarray, factor: float, shift: float) -> "Process":
        """A new model of `factor * output + shift`, from the results with the ids `near` and their neighbours."""
        rows, data = self._around(self._ids.searchsorted(near)), self._data(name)
        return self._fit(name, data).model(data[rows], factor, shift)

    def _estimate(self, block: np.ndarray) -> None:
        from scipy.special import stdtrit

        from ..models.model import Query

        # The fit itself is in doubt while results are few, so intervals are as wide as Student's t makes them.
        count = len(self._ids)
        reach = stdtrit(max(count - min(self._U.shape[1], count // 2) - 1, 1), _UPPER_END)
        rows, query = self._around(block), Query(self._U[block])
        for name in self._problem.noisy_names:
            data, columns = self._data(name), self._problem.columns_of(name)
            try:
                model = self._fit(name, data).model(data[rows])
            except (ValueError, ArithmeticError) as error:
                _log.warning("%s could not be estimated, so its measurements stand: %s", name, error)
                continue
            mean, deviation = model.predict(query)
            found = model.warp.inverse(mean + reach * deviation * np.array([0, -1, 1])).T
            is_overruled, is_doubted = self._verdicts_on_wild(name, block, found)
            is_sound = (~data.is_wild[block] | is_overruled | is_doubted) & np.isfinite(found).all(axis=0)
            for column in columns:
                self._found[:, block[is_sound], column] = found[:, is_sound]
                self._is_doubted[block, column] = is_doubted & is_sound
        self._is_found[block] = True

    def _verdicts_on_wild(self, name: str, block: np.ndarray, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """
        Masks of the wild values that a repeat has overruled, and of those that are too good to believe without one.
        Any other stands as measured: it is confirmed, or it only says that its design is poor.
        """
        problem, is_wild = self._problem, self._data(name).is_wild
        if not is_wild[block].any():
            return is_wild[block], is_wild[block]
        designs = np.unique(self._U, axis=0, return_inverse=True)[1].ravel()
        runs, sound_runs = (np.bincount(designs, weights)[designs[block]] for weights in (None, ~is_wild))
        column = problem.columns_of(name)[0]
        y = self._measured[:, column]

        is_poor = np.zeros(len(block), dtype=bool)
        if column < len(problem.objectives):
            is_poor = (y[block] - predicted[0]) * problem.signs[column] > 0
        for limit in (item for item in problem.constraints if item.name == name):
            is_poor |= y[block] != y[block].clip(limit.min, limit.max)
        # Where repeats give the very same value, another would only confirm it.
        n_repeats = len(y) - designs.max() - 1
        is_repeatable = not n_repeats or len(np.unique(np.column_stack([designs, y]), axis=0)) > designs.max() + 1
        return is_wild[block] & (sound_runs > 0), is_wild[block] & (runs == 1) & ~is_poor & is_repeatable

    def _data(self, name: str) -> "Measured":
        if name not in self._measurements:
            y = self._measured[:, self._problem.columns_of(name)[0]]
            errors = self._errors[:, self._problem.noisy_names.index(name)]
            self._measurements[name] = measurements(self._U, y, errors, functools.partial(self._scores, name))
        return self._measurements[name]

    def _scores(self, name: str, data: "Measured", measured: np.ndarray) -> np.ndarray:
        scores = np.zeros(len(measured))
        with contextlib.suppress(ValueError, ArithmeticError):  # the estimate will say so
            for block in self._blocks:
                rows = self._around(block)
                scores[block] = self._fit(name, data).scores(data[rows], measured[rows])[rows.searchsorted(block)]
        return scores

    def _fit(self, name: str, data: "Measured") -> "NoisyFit":
        from ..models.noisy import NoisyFit

        fitted, kept = data[_rows_to_fit(len(self._ids))], self._fits.setdefault(name, {})
        digest = _digest(fitted.U, fitted.y, fitted.errors, fitted.is_wild, np.array(data.side))
        kept[digest] = kept.pop(digest) if digest in kept else NoisyFit.of(self._problem.space, fitted, data.side)
        if len(kept) > _KEPT_FITS:
            del kept[next(iter(kept))]
        return kept[digest]

    def _around(self, rows: np.ndarray) -> np.ndarray:
        if len(self._U) <= _MOST_MODELLED:
            return np.arange(len(self._U))
        gaps = squared_distances(self._U, self._U[rows]).min(axis=1)
        gaps[rows] = -1
        return np.sort(np.argsort(gaps, kind="stable")[: max(_MOST_MODELLED, len(rows))])

    @functools.cached_property
    def _blocks(self) -> list[np.ndarray]:
        rows = np.arange(len(self._U))
        return [rows] if len(rows) <= _MOST_MODELLED else self._halved(rows)

    def _halved(self, rows: np.ndarray) -> list[np.ndarray]:
        """Again and again, across the variable in which the designs differ most."""
        if len(rows) <= _MOST_MODELLED // 2:
            return [rows]
        order = rows[np.argsort(self._U[rows, self._U[rows].std(axis=0).argmax()], kind="stable")]
        return [block for half in np.array_split(order, 2) for block in self._halved(half)]


def _rows_to_fit(count: int) -> np.ndarray:
    """They stay the same until the count has grown by `_REFIT_GROWTH`."""
    end = LEAST_RESULTS
    while (later := max(int(end * _REFIT_GROWTH), end + 1)) <= count:
        end = later
    start = max(end - _LATEST_FITTED, 0)
    return np.union1d(np.linspace(0, start, _EARLIER_FITTED).astype(int), np.arange(start, end))


def _digest(*arrays: np.ndarray) -> bytes:
    return hashlib.blake2b(b"".join(array.tobytes() for array in arrays)).digest()
