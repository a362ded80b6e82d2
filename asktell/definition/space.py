"""The design space: its map to the unit cube, its rules, and random designs that obey them."""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import AsktellError, finite_rows, unknown
from .expressions import Expression
from .values import decimals, is_numeric
from .variables import Choice, Integer, Real, Variable

LISTED_AT_MOST = 2**18
SIX_DIGITS = 5.01e-6  # the largest relative change that rounding to six significant digits makes


class Space:
    """X is in the user's units, U in the unit cube. A discrete value owns an equal slice of its axis."""

    def __init__(self, variables: Sequence[Variable], rules: Sequence[str]) -> None:
        self.variables = variables
        self.n = len(variables)
        self.low, self.high, self.step = np.array([_axis(variable) for variable in variables]).T
        self.discrete = np.flatnonzero(self.step)
        self.logs = np.flatnonzero([isinstance(v, Real) and v.log for v in variables])
        self.unordered = np.array([isinstance(v, Choice) and not is_numeric(v) for v in variables])
        self._stepped = [(i, decimals(v)) for i, v in enumerate(variables) if isinstance(v, Real) and v.step]

        self.levels = np.zeros(self.n)
        steps = self.step[self.discrete]
        self.levels[self.discrete] = np.floor((self.high - self.low)[self.discrete] / steps + 1e-9) + 1
        self.origin, self.span = self.low - self.step / 2, self.high - self.low
        self.span[self.discrete] = self.levels[self.discrete] * steps
        self.origin[self.logs] = np.log(self.low[self.logs])
        self.span[self.logs] = np.log(self.high[self.logs]) - self.origin[self.logs]
        self.size = math.prod(map(int, self.levels)) if len(self.discrete) == self.n else math.inf

        self.rules = {text: self._parse(text) for text in rules}
        # While designs are proposed for a deck that rounds: the values that it can write, by column.
        self.grids: Mapping[int, np.ndarray] = {}

    def to_unit(self, X: np.ndarray) -> np.ndarray:
        if len(self.logs):
            X = X.copy()
            X[:, self.logs] = np.log(X[:, self.logs].clip(1e-300))
        return (X - self.origin) / self.span

    def from_unit(self, U: np.ndarray) -> np.ndarray:
        """The nearest design inside the bounds, with discrete variables rounded."""
        X = self.origin + U * self.span
        if len(self.logs):
            part, low, high = U[:, self.logs], self.low[self.logs], self.high[self.logs]
            inside = np.exp(np.minimum(X[:, self.logs], np.log(high)))
            X[:, self.logs] = np.where(part <= 0, low, np.where(part >= 1, high, inside))
        if len(self.discrete):
            levels = self.levels[self.discrete]
            self._set_levels(X, np.clip(np.floor(U[:, self.discrete] * levels), 0, levels - 1))
        for column, grid in self.grids.items():
            X[:, column] = grid[((grid[1:] + grid[:-1]) / 2).searchsorted(X[:, column])]
        return np.ascontiguousarray(np.minimum(np.maximum(X, self.low), self.high))

    def snap(self, U: np.ndarray) -> np.ndarray:
        return self.to_unit(self.from_unit(U))

    def checked(self, X: ArrayLike) -> np.ndarray:
        """A user's designs, validated, with float noise removed from discrete values."""
        rows = finite_rows("X", X, self.n)
        if len(self.discrete):
            index = (rows - self.low)[:, self.discrete] / self.step[self.discrete]
            snapped = rows.copy()
            self._set_levels(snapped, np.rint(index))
            exact = np.abs(snapped - rows) <= 1e-6 * self.step
            rows = np.where(exact, snapped, rows)
            for column in self.discrete.tolist():
                variable, valid = self.variables[column], exact[:, column]
                if isinstance(variable, Choice):
                    valid = valid & (rows[:, column] >= 0) & (rows[:, column] <= self.high[column])
                    self._require(rows, column, valid, f"an index from 0 to {self.high[column]:.0f}")
                elif isinstance(variable, Integer):
                    self._require(rows, column, valid, "a whole number")
        for column in self.logs.tolist():
            self._require(rows, column, rows[:, column] > 0, "above zero")
        return rows

    def check_allowed(self, X: np.ndarray) -> None:
        """Refuse designs that the optimizer could not have proposed."""
        proposable = self.from_unit(self.to_unit(X))
        for column, (low, high, step) in enumerate(zip(self.low, self.high, self.step, strict=True)):
            values = X[:, column]
            self._require(X, column, (values >= low) & (values <= high), f"from {low:g} to {high:g}")
            if step:
                self._require(X, column, values == proposable[:, column], f"{low:g} plus steps of {step:g}")
        for text, shortfall in zip(self.rules, self._shortfalls(X), strict=True):
            if shortfall.any():
                raise AsktellError(f"row {np.flatnonzero(shortfall)[0]} breaks the rule {text!r}")

    def check_rules_can_hold(self) -> None:
        if self.rules:
            self.anchors  # noqa: B018 - the search for them raises if it finds none

    def obeys_rules(self, X: np.ndarray) -> np.ndarray:
        return self._shortfalls(X).sum(axis=0) == 0 if self.rules else np.ones(len(X), dtype=bool)

    def allows(self, X: np.ndarray) -> np.ndarray:
        """Whether each design keeps to the bounds and rules, or misses them only as rounding to six digits can."""
        slack = np.where(self.step > 0, 0, SIX_DIGITS * np.abs(X))
        allowed = ((X + slack >= self.low) & (X - slack <= self.high)).all(axis=1)
        rows = np.flatnonzero(allowed & ~self.obeys_rules(X))
        if len(rows):
            shortfalls = self._shortfalls(X[rows])
            leeway = np.zeros_like(shortfalls)
            for unit in np.eye(self.n)[self.step == 0]:
                with np.errstate(invalid="ignore"):  # a rule may fall short by infinity
                    leeway += np.abs(self._shortfalls(X[rows] + slack[rows] * unit) - shortfalls)
            allowed[rows] = (shortfalls <= leeway).all(axis=0)
        return allowed

    def rule_margins(self, U: np.ndarray) -> np.ndarray:
        """(inequalities, rows): the smooth part of the rules, which a gradient search can follow."""
        columns = self._columns(self.from_unit(U)) if self.rules else {}
        margins = [np.broadcast_to(margin, len(U)) for rule in self.rules.values() for margin in rule.margins(columns)]
        return np.array(margins).reshape(-1, len(U))

    def trespass(self, X: np.ndarray) -> np.ndarray:
        """Positive for designs outside the bounds or rules, such as old results after bounds were narrowed."""
        U = self.to_unit(X)
        return (np.maximum(np.abs(U - 0.5) - 0.5001, 0)).sum(axis=1) + ~self.obeys_rules(X)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """n random designs that obey the rules: uniform if those are common, otherwise by a random walk."""
        X = self.from_unit(rng.random((n * (20 if self.rules else 1), self.n)))
        X = X[self.obeys_rules(X)][:n]
        if len(X) == n:
            return X
        walkers = self.anchors[rng.integers(len(self.anchors), size=n - len(X))]
        for _ in range(60):
            moved = self.from_unit(self.jitter(self.to_unit(walkers), rng))
            walkers = np.where(self.obeys_rules(moved)[:, None], moved, walkers)
        return np.vstack([X, walkers])

    def jitter(self, U: np.ndarray, rng: np.random.Generator, smallest: float = 1e-3) -> np.ndarray:
        """Move about two variables of each row by a step of random size; discrete ones by about a level."""
        size = 0.5 * (2 * smallest) ** rng.random((len(U), 1))
        size = np.maximum(size, np.where(self.levels > 0, 0.8 / np.maximum(self.levels, 1), 0))
        moves = rng.random(U.shape) < 1 / self.n
        moves[np.arange(len(U)), rng.integers(self.n, size=len(U))] = True
        return U + moves * size * rng.standard_normal(U.shape)

    @functools.cached_property
    def listed(self) -> np.ndarray | None:
        """Every design that obeys the rules, or None if there are too many to list."""
        if self.size > LISTED_AT_MOST or self.size * self.n > 32 * LISTED_AT_MOST:
            return None
        strides = np.cumprod([1, *self.levels[:-1]])
        X = self.from_unit((np.arange(self.size)[:, None] // strides % self.levels + 0.5) / self.levels)
        return X[self.obeys_rules(X)]

    @functools.cached_property
    def anchors(self) -> np.ndarray:
        """Some designs that obey the rules, found by descent on their shortfall. An error if none is."""
        X = self.listed
        if X is None:
            rng = np.random.default_rng(0)
            X = self.from_unit(rng.random((4096, self.n)))
            scale = np.median(self._shortfalls(X), axis=1, keepdims=True)
            scale[scale == 0] = 1
            for _ in range(300):
                total = (self._shortfalls(X) / scale).sum(axis=0)
                best = np.argsort(total, kind="stable")[:64]
                if not total[best].any():
                    break
                U = self.to_unit(X[best])
                a, b, c = U[rng.integers(len(U), size=(3, 128))]
                moved = np.vstack([self.jitter(a, rng, 1e-6), a + 0.6 * (b - c)])
                X = np.vstack([self.from_unit(moved), X[best]])
            X = X[self.obeys_rules(X)]
        if not len(X):
            raise AsktellError(
                f"no design within the bounds was found that satisfies the rules {list(self.rules)}. Look for "
                "a contradiction; an equality between continuous variables should replace one of them"
            )
        return X

    def _set_levels(self, X: np.ndarray, index: np.ndarray) -> None:
        X[:, self.discrete] = self.low[self.discrete] + index * self.step[self.discrete]
        for column, places in self._stepped:
            X[:, column] = np.round(X[:, column], min(places, 300)) + 0.0

    def _require(self, X: np.ndarray, column: int, valid: np.ndarray, expected: str) -> None:
        if not valid.all():
            row, name = np.flatnonzero(~valid)[0], self.variables[column].name
            raise AsktellError(f"row {row}: variable {name!r} must be {expected}, got {X[row, column]:.10g}")

    def _columns(self, X: np.ndarray) -> dict[str, np.ndarray]:
        """What rules see: a choice's value, not its index."""
        columns = {}
        for variable, column in zip(self.variables, X.T, strict=True):
            if isinstance(variable, Choice):
                values = np.array(variable.choices, dtype=float if is_numeric(variable) else object)
                column = values[column.astype(int)]
            columns[variable.name] = column
        return columns

    def _shortfalls(self, X: np.ndarray) -> np.ndarray:
        """(rules, rows)"""
        columns = self._columns(X)
        shortfalls = [np.broadcast_to(rule.shortfall(columns), len(X)) for rule in self.rules.values()]
        return np.array(shortfalls).reshape(len(self.rules), len(X))

    def _parse(self, text: str) -> Expression:
        rule = Expression(text, [variable.name for variable in self.variables], "rule")
        if not rule.is_condition:
            raise AsktellError(f"rule {text!r} is not a condition; compare it with something, as in 'a <= 3'")
        used = [v for v in self.variables if isinstance(v, Choice) and v.name in rule.names]
        choices = [choice for variable in used for choice in variable.choices]
        if foreign := rule.texts.difference(choices):
            raise AsktellError(f"rule {text!r}: {unknown('choice', min(foreign), choices)}")
        rule(self._columns(self.low[None]))
        return rule


def _axis(variable: Variable) -> tuple[float, float, float]:
    """Low, high and step; the step of a continuous variable is 0."""
    if isinstance(variable, Choice):
        return 0.0, len(variable.choices) - 1.0, 1.0
    step = 1.0 if isinstance(variable, Integer) else variable.step or 0.0
    return float(variable.low), float(variable.high), step
