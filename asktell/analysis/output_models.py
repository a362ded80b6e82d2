"""What is known of each output: a formula, a constant, or a model that is fitted when it is first needed."""

import functools
import os
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..core.evaluations import Evaluations, at_truth
from ..errors import AsktellError, unknown
from ..models.regression.validation import LEAST_DESIGNS, Validated, Validation, computing
from ..models.warps import is_linear
from .importance import Sensitivity

FORMULA, CONSTANT = "formula", "constant"
_MOST_THREADS = 2  # much of a fit holds Python's lock, so more would mostly wait
_ROUNDED_MISS = 1e-3  # of an equality's magnitude: what three digits for each part of a blend can leave
_PROBES = 256  # random designs, which tell the share of the space that is far from the results to a few percent


class TooFewResults(AsktellError):
    """There is not yet enough to fit a model to."""


class OutputModels:
    """
    Outputs go by name, and designs X are rows in the user's units that have been checked.

    It knows only the truth, and its `problem` has no levels of fidelity.
    """

    def __init__(self, history: Evaluations) -> None:
        self.results = at_truth(history[history.status == "done"])
        self.problem = self.results.problem
        self._space = self.problem.space
        self._validation = Validation(self._space, self._space.to_unit(self.results.X), len(self.problem.output_names))
        if self._validation.n_designs < LEAST_DESIGNS:
            where = " at the truth" if history.problem.fidelities else ""
            count = self._validation.n_designs
            raise TooFewResults(f"a model needs at least {LEAST_DESIGNS} designs with a result{where}, got {count}")
        self._values = np.hstack([self.results.F, self.results.G])
        self._fitted: dict[str, Validated] = {}
        self._importance: dict[str, dict[str, float]] = {}

    def measured(self, name: str) -> np.ndarray:
        if name not in self.problem.result_names:
            raise unknown("output", name, self.problem.result_names)
        return self._values[:, self.problem.columns_of(name)[0]]

    def fitted(self, name: str) -> Validated | None:
        """None for a formula, and for an output that has had one value throughout."""
        y = self.measured(name)
        if name in self._space.scope.formulas or y.min() == y.max():
            return None
        if name not in self._fitted:
            with computing():
                self._fitted[name] = self._validation.of(y)
        return self._fitted[name]

    def prepare(self, names: Sequence[str], with_importance: bool = False) -> None:
        """Fit several outputs side by side. Each comes out as it would alone."""
        task = self.importance if with_importance else self.fitted
        lacking = [name for name in names if name not in (self._importance if with_importance else self._fitted)]
        pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
        # scikit-learn swaps the warning filters, and threads that do so in turn could leave the wrong ones.
        with computing(), warnings.catch_warnings():
            try:
                list(pool.map(task, lacking))
            finally:
                pool.shutdown(cancel_futures=True)

    def kind(self, name: str) -> str:
        if fitted := self.fitted(name):
            return fitted.winner.candidate.kind
        return FORMULA if name in self._space.scope.formulas else CONSTANT

    def quality(self, name: str) -> float:
        return fitted.quality if (fitted := self.fitted(name)) else 1.0

    def is_predictable(self, name: str) -> bool:
        return fitted.is_predictable if (fitted := self.fitted(name)) else True

    def is_compressed(self, name: str) -> bool:
        return fitted.is_compressed if (fitted := self.fitted(name)) else False

    def missed(self, name: str) -> list[int]:
        """The ids of the few results, if any, that spoil the quality of an otherwise good model."""
        return self.results.ids[fitted.missed].tolist() if (fitted := self.fitted(name)) else []

    def mean(self, name: str, X: np.ndarray) -> np.ndarray:
        if fitted := self.fitted(name):
            with computing():
                return fitted.warp.inverse(fitted.winner.mean(self._space.to_unit(X)))
        if name in self._space.scope.formulas:
            return self._space.scope.computed(X)[name].astype(float)
        return np.full(len(X), self.measured(name)[0])

    def interval(self, name: str, X: np.ndarray) -> np.ndarray:
        """(3, rows): the prediction, and the two ends of its 95% interval."""
        if len(X) and (fitted := self.fitted(name)):
            with computing():
                found = fitted.interval(self._space.to_unit(X))
            found[1:, self._is_unknown(X)] = [[-np.inf], [np.inf]]
            return found
        return np.tile(self.mean(name, X), (3, 1)) if len(X) else np.empty((3, 0))

    def is_far(self, X: np.ndarray) -> np.ndarray:
        with computing():
            return self._validation.remoteness.is_far(self._space.to_unit(X)) | self._is_unknown(X)

    def _is_unknown(self, X: np.ndarray) -> np.ndarray:
        """Results that all keep to an equality say nothing at all of a design that does not."""
        return self._space.equality_misses(X) > max(_ROUNDED_MISS, self._largest_miss)

    @functools.cached_property
    def _largest_miss(self) -> float:
        return float(self._space.equality_misses(self.results.X).max())

    @functools.cached_property
    def far_share(self) -> float:
        """Of the designs within the bounds and rules."""
        return float(self.is_far(self._sensitivity.designs[:_PROBES]).mean())

    def importance(self, name: str) -> dict[str, float]:
        """The total Sobol index of each variable, or nothing if the output cannot be predicted."""
        if not self.is_predictable(name):
            return {}
        if name not in self._importance:
            with computing():
                indices = self._sensitivity.total_indices(functools.partial(self._response, name))
            self._importance[name] = dict(zip(self.problem.variable_names, indices.tolist(), strict=True))
        return self._importance[name]

    @functools.cached_property
    def _sensitivity(self) -> Sensitivity:
        return Sensitivity(self._space)

    def _response(self, name: str, X: np.ndarray) -> np.ndarray:
        """On the scale on which the quality is measured."""
        fitted = self.fitted(name)
        if fitted and fitted.is_compressed:
            return fitted.winner.mean(self._space.to_unit(X))
        values = self.mean(name, X)
        if fitted and not is_linear(fitted.warp):  # one wild guess in a corner would otherwise be all of the variance
            y = self.measured(name)
            return values.clip(y.min() - np.ptp(y), y.max() + np.ptp(y))
        return values
