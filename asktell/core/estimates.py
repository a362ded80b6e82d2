"""
The best guess at noisy outputs, from all results together.

Among many measurements, the best are mostly lucky ones. So wherever results are compared, a model's estimate stands
in for each. Estimates depend on the ledger alone, so every process arrives at the same ones, and none is stored.
"""

import functools
import hashlib
import logging
from typing import TYPE_CHECKING

import numpy as np
from msgspec import Struct

from ..definition.problem import Problem
from ..operators.distance import squared_distances
from ..threads import single_thread
from .ledger import DONE, Ledger

if TYPE_CHECKING:
    from ..models.noisy import Measured, NoisyFit
    from ..models.selection import OutputModel

LEAST_RESULTS = 4  # fewer say nothing of each other
DEVIATIONS = 1.96  # on either side, for an interval of 95% once there are many results
_UPPER_END = 0.975
_REFIT_GROWTH = 1.1  # of the count of results. Fitting is most of the cost, and its outcome changes slowly
# A fit learns from so many of the latest results, which lie near the front, and so many of the others.
_LATEST_FITTED, _EARLIER_FITTED = 150, 50
# One model's cost grows with the cube of its results. Beyond so many, the designs are cut into blocks of at most half
# as many, and each block is modelled together with its nearest neighbours.
_MOST_MODELLED = 300
# A value is a blow-up, or a code for a crash, if its distance from the median is so many times one of these quantiles
# of all such distances. It stands as measured.
_WILD = {0.5: 1000, 0.9: 20}

_log = logging.getLogger("asktell")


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
        self._fits: dict[str, tuple[bytes, NoisyFit]] = {}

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

    def __init__(
        self, problem: Problem, ledger: Ledger, done: np.ndarray, fits: "dict[str, tuple[bytes, NoisyFit]]"
    ) -> None:
        self._problem, self._fits, self._ids = problem, fits, ledger.ids[done]
        self._U = problem.space.to_unit(ledger.X[done])
        self._measured = np.hstack([ledger.F[done], ledger.G[done]])
        self._errors = np.where(np.isnan(ledger.errors[done]), problem.known_errors, ledger.errors[done])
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

    def model(self, name: str, near: np.ndarray, factor: float, shift: float) -> "OutputModel":
        """A new model of `factor * output + shift`, from the results with the ids `near` and their neighbours."""
        rows = self._around(self._ids.searchsorted(near))
        return self._fit(name).model(self._data(name)[rows], factor, shift)

    def _estimate(self, block: np.ndarray) -> None:
        from scipy.special import stdtrit

        from ..models.selection import Query

        # The fit itself is in doubt while results are few, so intervals are as wide as Student's t makes them.
        count = len(self._ids)
        reach = stdtrit(max(count - min(self._U.shape[1], count // 2) - 1, 1), _UPPER_END)
        rows, query = self._around(block), Query(self._U[block])
        for name in self._problem.noisy_names:
            data, columns = self._data(name), self._problem.columns_of(name)
            try:
                model = self._fit(name).model(data[rows])
            except (ValueError, ArithmeticError) as error:
                _log.warning("%s could not be estimated, so its measurements stand: %s", name, error)
                continue
            mean, deviation = query.predict(model)
            found = model.output_warp.inverse(mean + reach * deviation * np.array([[0], [-1], [1]]))
            is_sound = ~data.is_wild[block] & np.isfinite(found).all(axis=0)
            for column in columns:
                self._found[:, block[is_sound], column] = found[:, is_sound]
        self._is_found[block] = True

    def _data(self, name: str) -> "Measured":
        from ..models.noisy import Measured

        y = self._measured[:, self._problem.columns_of(name)[0]]
        distances = np.abs(y - np.median(y))
        usual = np.quantile(distances[distances > 0], list(_WILD), method="lower") if distances.any() else 0
        is_wild = distances > (usual * np.array(list(_WILD.values()))).min()
        errors = self._errors[:, self._problem.noisy_names.index(name)]
        return Measured(self._U, y.clip(y[~is_wild].min(), y[~is_wild].max()), errors, is_wild)

    def _fit(self, name: str) -> "NoisyFit":
        from ..models.noisy import NoisyFit

        data = self._data(name)
        fitted = data[_rows_to_fit(len(self._ids))]
        digest = _digest(fitted.U, fitted.y, fitted.errors, fitted.is_wild, np.array(data.side))
        if self._fits.get(name, (None,))[0] != digest:
            self._fits[name] = digest, NoisyFit.of(self._problem.space, fitted, data.side)
        return self._fits[name][1]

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
