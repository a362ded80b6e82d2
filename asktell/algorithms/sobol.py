"""Sobol sequences: as an algorithm, and as the start of the default one."""

import functools
import threading
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ..core.optimizer import CommonOptions, Optimizer
from ..definition.problem import Problem
from ..points import Points
from ..schema import Options

_lock = threading.Lock()


@dataclass
class State:
    position: int = 0


class Sobol(Optimizer):
    """
    A scrambled Sobol sequence: an even sample that ignores the results, other than to avoid failures.

    It has no options of its own.

    Args:
        problem: What to vary and what to aim for.
        budget: The total number of designs to ask.
        seed: Makes the run repeatable. By default one is drawn.
        **common: `keep_history`, `archive` and `archive_capacity`, as for `Optimizer`.

    Examples:
        >>> import asktell as at
        >>> opt = at.Sobol(at.problems.get("sch1").problem, budget=200)
        >>> opt.ask(5).shape
        (5, 2)
    """

    name = "sobol"
    _needs_objectives = False
    settings: Options
    _state: State

    if TYPE_CHECKING:

        def __init__(
            self, problem: Problem, budget: int, seed: int | None = None, **common: Unpack[CommonOptions]
        ) -> None: ...

    def _natural_batch(self) -> int:
        return 16

    def _propose(self, n: int) -> np.ndarray:
        start = max(self._state.position, self._ledger.used)
        self._state.position = start + n
        return self._space.spread(sobol_points(self._space.n, self.seed, start, n), self._rng)

    def _absorb(self, points: Points) -> None:
        """The sequence is fixed in advance."""


def sobol_points(dimension: int, seed: int, start: int, n: int) -> np.ndarray:
    """Points `start` to `start + n` of the sequence that `seed` scrambles."""
    with _lock, warnings.catch_warnings(action="ignore"):  # SciPy warns unless n is a power of two
        engine = _engine(dimension, seed)
        if engine.num_generated > start:
            engine.reset()
        if engine.num_generated < start:
            engine.fast_forward(int(start - engine.num_generated))
        return engine.random(int(n))


@functools.lru_cache(maxsize=8)
def _engine(dimension: int, seed: int) -> Any:
    from scipy.stats import qmc

    return qmc.Sobol(dimension, rng=np.random.default_rng(seed))
