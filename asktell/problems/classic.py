"""The small problems of the VEDA paper (Okabe et al. 2004) and of the implicit-epsilon paper."""

import numpy as np

from ..definition.problem import Problem
from .benchmark import Benchmark, box, curve, grid, nested_products, padded


def _diagonal(n: int, low: float, high: float, size: int) -> np.ndarray:
    return np.linspace(np.full(n, low), high, size)


def sch1(n_variables: int = 2) -> Benchmark:
    def function(X: np.ndarray) -> np.ndarray:
        return np.column_stack([(X**2).mean(axis=1), ((X - 2) ** 2).mean(axis=1)])

    return Benchmark(box(n_variables, 2, -4, 4, least=1), function, lambda size: _diagonal(n_variables, 0, 2, size))


def fon2(n_variables: int = 2) -> Benchmark:
    problem, end = box(n_variables, 2, -4, 4, least=1), n_variables**-0.5

    def function(X: np.ndarray) -> np.ndarray:
        return np.column_stack([-np.expm1(-((X - centre) ** 2).sum(axis=1)) for centre in (end, -end)])

    return Benchmark(problem, function, lambda size: _diagonal(n_variables, -end, end, size))


def oka4() -> Benchmark:
    """The Pareto set is the edge of the feasible region."""

    def function(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = X.T
        inside, along = 8 * (x + y) - (x - y) ** 2 - 16, (x - y + 4) / 4
        distance = np.sqrt(np.where(inside > 1e-12, inside, 0)) / 4
        return np.column_stack([2 - along + distance, along + distance]), -inside[:, None]

    def pareto_set(size: int) -> np.ndarray:
        along = np.linspace(2 - 8**0.5, 8**0.5, size)
        return np.column_stack([along**2, (2 - along) ** 2]).clip(0, 8)

    return Benchmark(Problem.box([0, 0], [8, 8], 2, 1), function, pareto_set)


def kursawe(n_variables: int = 3) -> Benchmark:
    """The usual form, with sin(x^3). The VEDA paper prints a form that has no trade-off."""

    def function(X: np.ndarray) -> np.ndarray:
        first = -10 * np.exp(-0.2 * np.hypot(X[:, :-1], X[:, 1:])).sum(axis=1)
        return np.column_stack([first, (np.abs(X) ** 0.8 + 5 * np.sin(X**3)).sum(axis=1)])

    return Benchmark(box(n_variables, 2, -5, 5), function)


def _deb(first: np.ndarray, g: np.ndarray, power: np.ndarray | float) -> np.ndarray:
    return np.column_stack([first, g * (1 - np.minimum(first / g, 1) ** power)])


def _oscillating(waves: int, g_power: int, g_scale: float, power: float) -> Benchmark:
    def first(x: np.ndarray) -> np.ndarray:
        return 1 - np.exp(-4 * x) * np.sin(waves * np.pi * x) ** 4

    def function(X: np.ndarray) -> np.ndarray:
        return _deb(first(X[:, 0]), 1 + g_scale * X[:, 1] ** g_power, power)

    lowest = float(first(np.arctan(waves * np.pi) / (waves * np.pi)))
    return Benchmark(
        box(2, 2), function, lambda size: padded(grid(size, 1), 2, 0), curve(lambda f: 1 - f**power, lowest)
    )


def deb4() -> Benchmark:
    return _oscillating(5, 1, 10, 4)


def deb52() -> Benchmark:
    return _oscillating(10, 2, 1, 10)


def deb24() -> Benchmark:
    def function(X: np.ndarray) -> np.ndarray:
        y = X[:, 1]
        g = np.where(y <= 0.4, 4 - 3 * np.exp(-(((y - 0.2) / 0.02) ** 2)), 4 - 2 * np.exp(-(((y - 0.7) / 0.2) ** 2)))
        return _deb(4 * X[:, 0], g, 0.25 + 3.75 * (g - 1))

    # The front is vertical at f1 = 0, so even steps in f1 would leave its end almost empty.
    return Benchmark(box(2, 2), function, lambda size: padded(grid(size, 1) ** 3 / 4, 2, 0.2))


def convex(power: float) -> Benchmark:
    """The surface f1^p + f2^p + f3^p = 1. Beyond its edge the third objective is 0."""

    def function(X: np.ndarray) -> np.ndarray:
        return np.column_stack([X, np.maximum(1 - (X**power).sum(axis=1), 0) ** (1 / power)])

    def pareto_set(size: int) -> np.ndarray:
        position = grid(size, 2)
        return np.unique(nested_products(position, 1 - position)[:, :2] ** (1 / power), axis=0)

    return Benchmark(box(2, 3), function, pareto_set)
