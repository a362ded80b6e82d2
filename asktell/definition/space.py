"""The design space: its map to the unit cube, its rules, and random designs that obey them."""

import copy
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import Contradiction, as_rows, finite_rows
from .expressions import Columns
from .leeway import is_within_leeway
from .linear_forms import TOLERANCE, linear_rules
from .outputs import Criterion, Output
from .rules import Rule, rules_of, shortfalls
from .scope import Scope
from .subspace import Subspace, subspaces
from .values import decimals, is_numeric
from .variables import Choice, Integer, Real, Variable, is_logarithmic

LISTED_AT_MOST = 2**18
_FIRST_TRIES = 8
_LEAST_SHOWN, _MOST_SHOWN = 1e-200, 1e99  # a shortfall beyond these stands for a tie or a missing value
SIX_DIGITS = 5.01e-6  # the largest relative change that rounding to six significant digits makes


class Space:
    """
    X is in the user's units, U in the unit cube. A discrete value owns the slice of its axis that rounds to it.

    An absent variable stands at the middle of its axis, so that designs which differ in nothing else are equal.
    """

    def __init__(
        self, variables: Sequence[Variable], rules: Sequence[str], outputs: Sequence[Criterion | Output] = ()
    ) -> None:
        self.variables = variables
        self.n = len(variables)
        self.low, self.high, self.step = np.array([_axis(variable) for variable in variables]).T
        self.discrete = np.flatnonzero(self.step)
        self.logs = np.flatnonzero([is_logarithmic(variable) for variable in variables])
        self.unordered = np.array([isinstance(v, Choice) and not is_numeric(v) for v in variables])
        self._stepped = [(i, decimals(v)) for i, v in enumerate(variables) if isinstance(v, Real) and v.step]

        self.levels = np.zeros(self.n)
        steps = self.step[self.discrete]
        self.levels[self.discrete] = np.floor((self.high - self.low)[self.discrete] / steps + 1e-9) + 1
        self.origin, self.span = self.low - self.step / 2, self.high - self.low
        self.span[self.discrete] = self.levels[self.discrete] * steps
        self.origin[self.logs] = np.log(self.origin[self.logs])
        self.span[self.logs] = np.log((self.high + self.step / 2)[self.logs]) - self.origin[self.logs]
        self._log_integers = np.intersect1d(self.logs, self.discrete)
        self.size = math.prod(map(int, self.levels)) if len(self.discrete) == self.n else math.inf

        self.scope = Scope(variables, outputs)
        self.is_conditional = bool(self.scope.conditions)
        self.rules = rules_of(self.scope, rules, [item for item in outputs if not isinstance(item, Output)])
        self._linear = linear_rules(variables, self.rules) if self.rules else []
        for linear in self._linear:
            if linear.is_equality:
                sides = linear.comparison.left, linear.comparison.right
                linear.rule.expression.tolerances[sides] = TOLERANCE * linear.magnitude
        self.is_accepted = False  # whether a search has been started on it, so that its rules need no checking
        # While designs are proposed for a deck that rounds: the values that it can write, by column.
        self.grids: Mapping[int, np.ndarray] = {}

    def to_unit(self, X: np.ndarray) -> np.ndarray:
        if len(self.logs):
            X = X.copy()
            X[:, self.logs] = np.log(X[:, self.logs].clip(1e-300))
        return (X - self.origin) / self.span

    def from_unit(self, U: np.ndarray) -> np.ndarray:
        """The nearest design inside the bounds and any `subspaces`, with discrete variables rounded."""
        X = self.in_box(U)
        if self.subspaces:
            X = self.mended(X, self._unrounded(U), held=np.zeros(self.n, dtype=bool))
        for column, grid in self.grids.items():
            if not self.is_linked[column]:
                X[:, column] = grid[((grid[1:] + grid[:-1]) / 2).searchsorted(X[:, column])]
        return self._blanked(X)

    def mended(self, X: np.ndarray, unrounded: np.ndarray, held: np.ndarray) -> np.ndarray:
        """Designs moved into the `subspaces` by the variables that are not `held`, as far as that can be done."""
        X = X.copy()
        for subspace, columns in self._changing(X):
            subspace.mend(X, unrounded, columns, held)
        self._set_levels(X, np.rint((X - self.low)[:, self.discrete] / self.step[self.discrete]))
        return self._pinned(np.minimum(X, self.high), held)

    def coarsened(self, X: np.ndarray) -> np.ndarray:
        """Rows that are equal where designs differ only by the rounding errors that `subspaces` bring with them."""
        X = X.copy() if self.subspaces else X
        for subspace in self.subspaces:
            subspace.coarsen(X)
        return X

    def balanced(self, X: np.ndarray, held: np.ndarray) -> np.ndarray:
        """Designs in which the other variables of any equality make up for a change of those that are `held`."""
        X = X.copy()
        for subspace, columns in self._changing(X):
            subspace.balance(X, columns, held)
        return X

    def equality_misses(self, X: np.ndarray) -> np.ndarray:
        """For each design, the most by which it misses a linear equality, as a share of that one's magnitude."""
        return np.max([np.zeros(len(X)), *(each.misses(columns) for each, columns in self._changing(X))], axis=0)

    def spread(self, U: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """An even sample of the cube as one of the `subspaces`. Merely moved there, it would crowd their edges."""
        if not self.subspaces:
            return U
        X, is_drawn = self.in_box(U), np.zeros(self.n, dtype=bool)
        for subspace, columns in self._changing(X, lambda: self.in_box(self.to_unit(X))):
            subspace.spread(X, columns, rng)
            is_drawn[subspace.columns] = True
        return np.where(is_drawn, self.to_unit(X), U)

    def in_box(self, U: np.ndarray) -> np.ndarray:
        """The nearest design inside the bounds, whatever the rules and conditions say."""
        X = self._unrounded(U)
        if len(self.discrete):
            index = np.floor(U * self.levels)
            index[:, self._log_integers] = np.rint(X[:, self._log_integers]) - self.low[self._log_integers]
            self._set_levels(X, np.clip(index[:, self.discrete], 0, self.levels[self.discrete] - 1))
        return np.ascontiguousarray(np.minimum(np.maximum(X, self.low), self.high))

    def level_steps(self, count: float, U: np.ndarray) -> np.ndarray:
        """Like U: how far so many levels reach from there along each axis, and 0 along a continuous one."""
        steps = np.broadcast_to(np.where(self.levels > 0, count / np.maximum(self.levels, 1), 0), U.shape)
        if len(columns := self._log_integers):
            steps = steps.copy()
            steps[:, columns] = count * np.log1p(1 / self.in_box(U)[:, columns]) / self.span[columns]
        return steps

    def snap(self, U: np.ndarray) -> np.ndarray:
        return self.to_unit(self.from_unit(U))

    def filled_in(self, X: ArrayLike) -> np.ndarray:
        """A user's designs as finite rows. An absent variable may have any value, NaN included."""
        if not self.is_conditional:
            return finite_rows("X", X, self.n)
        rows = as_rows("X", X, self.n)
        is_empty = np.isnan(rows) & [variable.when is not None for variable in self.variables]
        rows = finite_rows("X", np.where(is_empty, self._middle, rows))
        # A choice that is out of range is refused later, and must not break a condition until then.
        is_choice = [isinstance(variable, Choice) for variable in self.variables]
        absent = self.scope.absent(np.where(is_choice, rows.clip(self.low, self.high), rows))
        is_lacking = (is_empty & ~absent).any(axis=0)
        for column in self.scope.conditions:
            if is_lacking[column]:
                variable = self.variables[column]
                message = f"a design has no value for variable {variable.name!r}, although {variable.when} holds"
                raise Contradiction(message, [("variables", variable.name)])
        return np.where(absent, self._middle, rows)

    def checked(self, X: ArrayLike) -> np.ndarray:
        """A user's designs, validated, with float noise removed from discrete values."""
        rows = self.filled_in(X)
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
        proposable = self.in_box(self.to_unit(X))
        for column, (low, high, step) in enumerate(zip(self.low, self.high, self.step, strict=True)):
            values = X[:, column]
            self._require(X, column, (values >= low) & (values <= high), f"from {low:g} to {high:g}")
            if step:
                self._require(X, column, values == proposable[:, column], f"{low:g} plus steps of {step:g}")
        for rule, shortfall in zip(self.rules, self._shortfalls(X), strict=True):
            if shortfall.any():
                row = np.flatnonzero(shortfall)[0]
                amount = f", by {shortfall[row]:.3g}" if _LEAST_SHOWN < shortfall[row] < _MOST_SHOWN else ""
                raise Contradiction(
                    f"row {row} breaks {rule.words}{amount if shortfall[row] != 1 else ''}", [rule.part]
                )

    def under(self, rules: Sequence[Rule]) -> "Space":
        """The space with only some of its rules."""
        other = copy.copy(self)
        kept = set(rules)
        other.rules, other._linear = list(rules), [linear for linear in self._linear if linear.rule in kept]  # noqa: SLF001
        for name in ("subspaces", "listed", "anchors", "is_linked", "_is_deciding"):
            vars(other).pop(name, None)
        return other

    def obeys_rules(self, X: np.ndarray) -> np.ndarray:
        return self._shortfalls(X).sum(axis=0) == 0 if self.rules else np.ones(len(X), dtype=bool)

    def allows(self, X: np.ndarray) -> np.ndarray:
        """Whether each design keeps to the bounds and rules, or misses them only as rounding to six digits can."""
        slack = np.where(self.step > 0, 0, SIX_DIGITS * np.abs(X))
        allowed = ((X + slack >= self.low) & (X - slack <= self.high)).all(axis=1)
        rows = np.flatnonzero(allowed & ~self.obeys_rules(X))
        if len(rows):
            allowed[rows] = is_within_leeway(self.scope, self.rules, self._linear, X[rows], slack[rows])
        return allowed

    def rule_margins(self, U: np.ndarray) -> np.ndarray:
        """(inequalities, rows): the smooth part of the rules, which a gradient search can follow."""
        if not self.rules:
            return np.empty((0, len(U)))
        columns = self.scope.columns(self.in_box(U))
        margins = [margin for rule in self.rules for margin in rule.expression.margins(rule.seen(columns))]
        return np.array([np.broadcast_to(margin, len(U)) for margin in margins]).reshape(-1, len(U))

    def equality_gaps(self, U: np.ndarray) -> np.ndarray:
        """(equalities, rows): likewise, for the equalities that apply to the first row."""
        gaps = [subspace.gaps(columns) for subspace, columns in self._changing(self.in_box(U))]
        return np.vstack([np.empty((0, len(U))), *gaps])

    def trespass(self, X: np.ndarray) -> np.ndarray:
        """Positive for designs outside the bounds or rules, such as old results after bounds were narrowed."""
        U = self.to_unit(X)
        return (np.maximum(np.abs(U - 0.5) - 0.5001, 0)).sum(axis=1) + ~self.obeys_rules(X)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """n random designs that obey the rules: uniform if those are common, otherwise by a random walk."""
        X = np.empty((0, self.n))
        # Designs in a subspace are dear to draw, and seldom rejected.
        for factor in (1, 4, 15) if self.subspaces else (20,) if self.rules else (1,):
            drawn = self.from_unit(self.spread(rng.random((n * factor, self.n)), rng))
            X = np.vstack([X, drawn[self.obeys_rules(drawn)]])[:n]
            if len(X) == n:
                return X
        if not len(self.anchors):
            return X
        walkers = self.anchors[rng.integers(len(self.anchors), size=n - len(X))]
        for _ in range(60):
            moved = self.from_unit(self.jitter(self.to_unit(walkers), rng))
            walkers = np.where(self.obeys_rules(moved)[:, None], moved, walkers)
        return np.vstack([X, walkers])

    def jitter(self, U: np.ndarray, rng: np.random.Generator, smallest: float = 1e-3) -> np.ndarray:
        """Move about two variables of each row by a step of random size; discrete ones by about a level."""
        size = 0.5 * (2 * smallest) ** rng.random((len(U), 1))
        size = np.maximum(size, self.level_steps(0.8, U))
        moves = rng.random(U.shape) < 1 / self.n
        moves[np.arange(len(U)), rng.integers(self.n, size=len(U))] = True
        return U + moves * size * rng.standard_normal(U.shape)

    @functools.cached_property
    def listed(self) -> np.ndarray | None:
        """Every design that obeys the rules, or None if there are too many to list."""
        levels, continuous = self.levels[self.discrete], np.flatnonzero(self.step == 0)
        with np.errstate(over="ignore"):
            count = levels.prod()
        if count > LISTED_AT_MOST or count * self.n > 32 * LISTED_AT_MOST or not self._may_determine(continuous):
            return None
        X = np.tile(self._middle, (int(count), 1))
        self._set_levels(X, np.arange(len(X))[:, None] // (np.cumprod(levels) / levels) % levels)
        X = np.minimum(X, self.high)
        X = X[(self._blanked(X) == X).all(axis=1)]
        if len(continuous):
            if not all(subspace.complete(X, columns) for subspace, columns in self._changing(X)):
                return None
            X = self._pinned(X, held=np.zeros(self.n, dtype=bool))
        return X[self.obeys_rules(X)]

    def _may_determine(self, continuous: np.ndarray) -> bool:
        """Whether these variables are all in equalities, and none of them decides which of those apply."""
        if not len(continuous) or len(continuous) > sum(linear.is_equality for linear in self._linear):
            return not len(continuous)
        tied = {column for subspace in self.subspaces for column in subspace.tied_columns.tolist()}
        return tied.issuperset(continuous.tolist()) and not self._is_deciding[continuous].any()

    @property
    def has_design(self) -> bool:
        """Whether one is found that obeys the rules. Most often the first few proposals show it."""
        U = np.random.default_rng(0).random((_FIRST_TRIES, self.n))
        return bool(self.obeys_rules(self.from_unit(U)).any() or len(self.anchors))

    @functools.cached_property
    def anchors(self) -> np.ndarray:
        """Some designs that obey the rules, found by descent on their shortfall. There may be none."""
        X = self.listed
        if X is None:
            rng = np.random.default_rng(0)
            X = self.from_unit(rng.random((256 if self.subspaces else 4096, self.n)))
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
        return X

    @functools.cached_property
    def subspaces(self) -> list[Subspace]:
        """Where linear rules leave so little of the box that proposals are moved there."""
        return subspaces(self.variables, self._linear)

    @functools.cached_property
    def _middle(self) -> np.ndarray:
        return self.in_box(np.full((1, self.n), 0.5))[0]

    @functools.cached_property
    def is_linked(self) -> np.ndarray:
        """A mask of the variables that belong to one of the `subspaces`."""
        return np.isin(np.arange(self.n), [column for subspace in self.subspaces for column in subspace.columns])

    @functools.cached_property
    def _is_deciding(self) -> np.ndarray:
        """A mask of the variables that decide which others are present, or which rules of the `subspaces` apply."""
        names = self.scope.deciding_names.union(*(subspace.guard_names for subspace in self.subspaces))
        return np.array([name in names for name in self.scope.column_of])

    def _changing(
        self, X: np.ndarray, designs: Callable[[], np.ndarray] | None = None
    ) -> Iterator[tuple[Subspace, Columns]]:
        """Each subspace with the view of X, or of `designs`, for formulas. It is renewed only if cases may change."""
        columns = None
        for subspace in self.subspaces:
            if columns is None:
                columns = self.scope.columns(designs() if designs else X)
            yield subspace, columns
            if self._is_deciding[subspace.columns].any():
                columns = None

    def _pinned(self, X: np.ndarray, held: np.ndarray) -> np.ndarray:
        """As in `Subspace.pin`: on the inequalities where floats allow that, and otherwise just inside them."""
        rows = np.arange(len(X))
        for with_margins in (False, True):
            pinned = X[rows]
            for subspace, columns in self._changing(pinned):
                subspace.pin(pinned, columns, held, with_margins)
            is_changed = (pinned != X[rows]).any(axis=1)
            if not is_changed.any():
                break
            rows, pinned = rows[is_changed], pinned[is_changed]
            is_allowed = self.obeys_rules(pinned)
            X[rows[is_allowed]] = pinned[is_allowed]
            if not len(rows := rows[~is_allowed]):
                break
        return X

    def _unrounded(self, U: np.ndarray) -> np.ndarray:
        """In the user's units. Only a variable on a log scale is kept to its bounds."""
        X = self.origin + U * self.span
        if len(self.logs):
            part, low, high = U[:, self.logs], self.low[self.logs], self.high[self.logs]
            inside = np.exp(np.minimum(X[:, self.logs], np.log(high)))
            X[:, self.logs] = np.where(part <= 0, low, np.where(part >= 1, high, inside))
        return X

    def _blanked(self, X: np.ndarray) -> np.ndarray:
        return np.where(self.scope.absent(X), self._middle, X) if self.is_conditional else X

    def _set_levels(self, X: np.ndarray, index: np.ndarray) -> None:
        X[:, self.discrete] = self.low[self.discrete] + index * self.step[self.discrete]
        for column, places in self._stepped:
            X[:, column] = np.round(X[:, column], min(places, 300)) + 0.0

    def _require(self, X: np.ndarray, column: int, valid: np.ndarray, expected: str) -> None:
        if not valid.all():
            row, name = np.flatnonzero(~valid)[0], self.variables[column].name
            message = f"row {row}: variable {name!r} must be {expected}, got {X[row, column]:.10g}"
            raise Contradiction(message, [("variables", name)])

    def _shortfalls(self, X: np.ndarray) -> np.ndarray:
        """(rules, rows)"""
        return shortfalls(self.rules, self.scope.columns(X), len(X))


def _axis(variable: Variable) -> tuple[float, float, float]:
    """Low, high and step; the step of a continuous variable is 0."""
    if isinstance(variable, Choice):
        return 0.0, len(variable.choices) - 1.0, 1.0
    step = 1.0 if isinstance(variable, Integer) else variable.step or 0.0
    return float(variable.low), float(variable.high), step
