"""A test problem: its definition, its formulas, and its optimum where that is known."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..definition.problem import Problem
from ..errors import AsktellError, as_rows, whole_number
from ..operators.ranking import nondominated

Sampler = Callable[[int], np.ndarray]


@dataclass(frozen=True)
class Benchmark:
    """
    A problem with its formulas, as `get` returns it.

    Attributes:
        problem: What to give to an optimizer.

    Examples:
        >>> import asktell as at
        >>> F, G = at.problems.get("sch1").evaluate([[1, 1]])
        >>> F.tolist(), G.shape
        ([[1.0, 1.0]], (1, 0))
    """

    problem: Problem
    _function: Callable[[np.ndarray], np.ndarray | tuple[np.ndarray, np.ndarray]] = field(repr=False)
    _pareto_set: Sampler | None = field(default=None, repr=False)
    _front: Sampler | None = field(default=None, repr=False)
    _in_pieces: bool = field(default=False, repr=False)  # the samplers also give points between the pieces

    def evaluate(self, X: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """
        Evaluate designs.

        Args:
            X: The designs, a row each.

        Returns:
            `F` and `G`, ready for `tell`.
        """
        designs = as_rows("X", X, len(self.problem.variables))
        values = self._function(designs)
        return values if isinstance(values, tuple) else (values, np.empty((len(designs), 0)))

    def front(self, n: int = 1000) -> np.ndarray:
        """
        Sample the true front. It is an error if that is not known.

        Args:
            n: About how many points to give. A front in pieces gives fewer.

        Returns:
            Their objectives, a row each.
        """
        F = self._sampled_front(whole_number("n", n, 2))
        return F[self._unbeaten(F, duplicates=False)]

    def pareto_set(self, n: int = 1000) -> np.ndarray:
        """
        Sample the optimal designs. It is an error if those are not known.

        Args:
            n: About how many designs to give.

        Returns:
            The designs, a row each.
        """
        if self._pareto_set is None:
            raise AsktellError("this problem's Pareto set is not known")
        X = self._pareto_set(whole_number("n", n, 2))
        return X[self._unbeaten(self.evaluate(X)[0], duplicates=True)]

    def _sampled_front(self, n: int) -> np.ndarray:
        if self._front:
            return self._front(n)
        if self._pareto_set:
            return self.evaluate(self._pareto_set(n))[0]
        raise AsktellError("this problem's true front is not known")

    def _unbeaten(self, F: np.ndarray, duplicates: bool) -> np.ndarray:
        """A coarse sample alone would keep points just past the end of a piece."""
        rivals = [self._sampled_front(40_000)] if self._in_pieces else []
        return nondominated(np.round(np.vstack([F, *rivals]), 12))[: len(F)] & nondominated(np.round(F, 12), duplicates)


def box(n: int, m: int, low: ArrayLike = 0.0, high: ArrayLike = 1.0, least: int = 2) -> Problem:
    n = whole_number("n_variables", n, least)
    return Problem.box(np.broadcast_to(low, n), np.broadcast_to(high, n), m)


def grid(n: int, dimension: int) -> np.ndarray:
    """About n points on a regular grid in the unit cube."""
    side = max(round(n ** (1 / dimension)), 2)
    return np.array(list(itertools.product(np.linspace(0, 1, side), repeat=dimension)))


def padded(head: np.ndarray, n: int, value: float) -> np.ndarray:
    """`head` with constant columns added, to n in all."""
    return np.hstack([head, np.full((len(head), n - head.shape[1]), value)])


def curve(second: Callable[[np.ndarray], np.ndarray], low: float = 0.0, high: float = 1.0) -> Sampler:
    """A two-objective front, evenly spaced in the first objective."""
    return lambda n: np.column_stack([first := np.linspace(low, high, n), second(first)])


def nested_products(along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The DTLZ and WFG shapes: objective k is the product of the first m - k of `along`, times one `across`."""
    ones = np.ones((len(along), 1))
    return (np.hstack([ones, np.cumprod(along, axis=1)]) * np.hstack([across, ones]))[:, ::-1]


def sphere(position: np.ndarray) -> np.ndarray:
    return nested_products(np.cos(position * math.pi / 2), np.sin(position * math.pi / 2))
