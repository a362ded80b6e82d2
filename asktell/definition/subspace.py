"""
Linear rules that chance alone would seldom or never meet, such as equalities, ordered chains and tight sums.

Proposals that break them are moved to the nearest design that does not, so every algorithm searches inside them.
"""

import functools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from .chains import Chain
from .expressions import Columns
from .float_noise import Resolution, determined
from .linear_forms import LinearRule, is_continuous, value_range
from .polytope import Polytope, Region, System
from .rule_matrix import RuleMatrix
from .sections import Section
from .syntax import names_in
from .variables import Choice, Integer, Variable, is_logarithmic

# Where more of the box than this obeys some inequalities, it is quick enough to reject the proposals that do not.
LOOSE_SHARE = 0.2
_PROBES, _PROBE_BATCHES = 1024, 8
# As shares of a rule's magnitude: the room that is left under an inequality, so that rounding errors cannot break it,
# and the error with which an equality is left alone.
_MARGIN, _EXACT = 1e-13, 1e-14
_TOUCHING = 4 * _MARGIN  # a design with less room than this lies on an inequality
_MOST_TOUCHED = 64  # inequalities that are solved together; a design on more keeps the values of its projection
_AT_BOUND = 5e-15  # of a variable's range
_LOG_RANGE_SHARE = 1e-4  # values on a log scale are told apart as if their lower bound were this share of their range
_MOST_CACHED = 512
_GOLDEN = 0.6180339887498949
_TIE_BREAK = 1e-3  # of a step


def subspaces(variables: Sequence[Variable], rules: Sequence[LinearRule]) -> list["Subspace"]:
    """One for each group of rules that share variables and need it."""
    leaders = list(range(len(variables)))

    def leader(column: int) -> int:
        while leaders[column] != column:
            leaders[column] = leaders[leaders[column]]
            column = leaders[column]
        return column

    for rule in rules:
        for column in rule.columns[1:].tolist():
            leaders[leader(column)] = leader(rule.columns[0])
    groups = defaultdict(list)
    for rule in rules:
        groups[leader(rule.columns[0])].append(rule)
    found = (Subspace(variables, members) for members in groups.values())
    return [subspace for subspace in found if subspace.is_needed]


class Subspace:
    """
    V holds the values of its variables, a row for each design. Z is the same, scaled linearly from 0 to 1.

    A *case* says which of its variables are present in a design, and which of its rules apply.
    """

    def __init__(self, variables: Sequence[Variable], rules: Sequence[LinearRule]) -> None:
        self.columns = columns = np.unique(np.concatenate([rule.columns for rule in rules]))
        self.rules = rules
        self._variables = own = [variables[column] for column in columns]
        self._low, self._high = np.array([value_range(variable) for variable in own], dtype=float).T
        self._steps = np.array([1.0 if isinstance(v, Integer) else getattr(v, "step", None) or 0.0 for v in own])
        self._stepped = self._steps > 0
        self._high[self._stepped] = self._rounded(self._high + self._steps * (1e-9 - 0.5))[self._stepped]
        self._continuous = np.array([is_continuous(variable) for variable in own])

        self._matrix = matrix = RuleMatrix(rules, columns)
        self._is_equality = np.array([rule.is_equality for rule in rules])
        self._magnitudes = np.array([rule.magnitude for rule in rules])
        self._is_strict = np.array([rule.is_strict for rule in rules])
        self._is_discrete = matrix.counts(self._continuous[None])[0] == 0
        self._margins = np.where(self._is_equality | self._is_discrete, 0, _MARGIN * self._magnitudes)
        # Among variables that move in steps, a strict inequality needs a step of room.
        room = self._is_strict * matrix.reduced(np.minimum, np.abs(matrix.weights) * self._steps[matrix.variables])
        self._limits = np.array([rule.limit for rule in rules]) - room
        self._regions: dict[tuple[bytes, bool], Region] = {}

    @property
    def is_needed(self) -> bool:
        if not (self._continuous | self._stepped).any():
            return False
        if self._is_equality.any():
            return True
        rng, shape = np.random.default_rng(0), (_PROBES // _PROBE_BATCHES, len(self.columns))
        batches = (rng.uniform(self._low, self._high, shape) for _ in range(_PROBE_BATCHES))
        return bool(np.mean([(self._excess(V) <= 0).all(axis=1) for V in batches]) < LOOSE_SHARE)

    @property
    def tied_columns(self) -> np.ndarray:
        """Those of the variables in an equality, which cannot change alone."""
        return self.columns[np.unique(self._matrix.variables[self._is_equality[self._matrix.rules]])]

    @functools.cached_property
    def guard_names(self) -> set[str]:
        """The variables that decide, in an `or` or an `if`, which of its rules apply."""
        return {name for rule in self.rules for guard in rule.comparison.guards for name in names_in(guard.condition)}

    def mend(self, X: np.ndarray, unrounded: np.ndarray, columns: Columns, held: np.ndarray) -> None:
        """Move the designs that break a rule, in place. `columns` is their view for formulas; `held` ones stay."""
        V, cases = self._values(columns), self._cases(columns)
        excess = self._excess(V)
        is_broken = np.where(self._is_equality, np.abs(excess), excess) > self._allowance
        rows = np.flatnonzero((is_broken & cases[:, len(self.columns) :]).any(axis=1))
        for case, group in _grouped(cases[rows], rows):
            free = case[: len(self.columns)] & ~held[self.columns]
            stepped, continuous = free & self._stepped, free & self._continuous
            W = V[group]
            if stepped.any():
                W = self._projected(
                    np.where(stepped, unrounded[np.ix_(group, self.columns)], W), case, stepped | continuous
                )
                W = self._balanced(W, case, stepped)
            if continuous.any():
                W = self._projected(W, case, continuous)
            X[np.ix_(group, self.columns[stepped | continuous])] = W[:, stepped | continuous]

    def pin(self, X: np.ndarray, columns: Columns, held: np.ndarray, with_margins: bool) -> None:
        """
        Take the rounding errors of a projection out of designs, in place, so that none shows where it came from.

        A variable that the equalities, and the bounds and inequalities that a design touches, leave no choice is worked
        out from those alone. Without margins, rounding may then break an inequality.
        """
        V, noise = self._values(columns), self._resolution.noise
        present, applies = np.hsplit(self._cases(columns), [len(self.columns)])
        free = present & self._continuous & ~held[self.columns]
        touches = applies & ~self._is_equality & (np.abs(self._excess(V)) <= _TOUCHING * self._magnitudes)
        touches &= touches.sum(axis=1, keepdims=True) <= _MOST_TOUCHED

        is_low, is_high = free & (V - self._low <= noise), free & (self._high - V <= noise)
        V = np.where(is_low, self._low, np.where(is_high, self._high, V))
        unknown = free & ~is_low & ~is_high
        limits = self._limits - self._margins * (self._is_strict | with_margins)
        is_solved = self._solve(V, unknown, touches | (applies & self._is_equality), limits)
        self._write(X, np.where(unknown, self._resolution.shortened(V, is_solved), V), free)

    def complete(self, X: np.ndarray, columns: Columns) -> bool:
        """Work out the continuous variables from the equalities, in place. False if they leave some a choice."""
        V = self._values(columns)
        present, applies = np.hsplit(self._cases(columns), [len(self.columns)])
        unknown = present & self._continuous
        is_solved = self._solve(V, unknown, applies & self._is_equality, self._limits)
        self._write(X, V, unknown)
        return bool((is_solved == unknown).all())

    def coarsen(self, X: np.ndarray) -> None:
        """Round its continuous variables in place, just enough to hide rounding errors."""
        X[:, self.columns] = np.where(
            self._continuous, self._resolution.rounded(X[:, self.columns]), X[:, self.columns]
        )

    def spread(self, X: np.ndarray, columns: Columns, rng: np.random.Generator) -> None:
        """Draw its variables anew and uniformly, in place. Those with steps are left to be rounded."""
        for case, group in _grouped(self._cases(columns), np.arange(len(X))):
            region = self._region(case, is_padded=True)
            if region.is_empty:
                continue
            low, width = self._box(is_padded=True)
            present = np.flatnonzero(case[: len(self.columns)])
            for i, values in zip(present, region.sample(len(group), rng).T, strict=True):
                variable, values = self._variables[i], low[i] + values * width[i]
                if isinstance(variable, Choice):
                    values = np.abs(values[:, None] - np.array(variable.choices, dtype=float)).argmin(axis=1)
                X[group, self.columns[i]] = values

    def gaps(self, columns: Columns) -> np.ndarray:
        """(equalities, rows): by how much each that applies to the first row is missed, as a share of its magnitude."""
        applies = self._cases(columns)[0, len(self.columns) :] & self._is_equality & ~self._is_discrete
        return (self._excess(self._values(columns)) / self._magnitudes).T[applies]

    def misses(self, columns: Columns) -> np.ndarray:
        """For each row, the most by which it misses an equality, as a share of that one's magnitude."""
        applies = self._cases(columns)[:, len(self.columns) :] & self._is_equality
        return (np.abs(self._excess(self._values(columns))) / self._magnitudes * applies).max(axis=1)

    def balance(self, X: np.ndarray, columns: Columns, held: np.ndarray) -> None:
        """Restore the equalities in place, whatever the bounds. Those that are `held` move only if no others can."""
        V, width = self._values(columns), self._high - self._low
        for case, group in _grouped(self._cases(columns), np.arange(len(X))):
            applies = case[len(self.columns) :] & self._is_equality
            movable = case[: len(self.columns)] & (self._continuous | self._stepped)
            for free in (movable & ~held[self.columns], movable) if applies.any() else ():
                inverse = np.linalg.pinv(self._matrix.dense(applies) * width * free)
                V[group] -= self._excess(V[group])[:, applies] @ inverse.T * width * free
            X[np.ix_(group, self.columns[movable])] = V[np.ix_(group, movable)]

    def conflicting(self) -> list[LinearRule]:
        """Rules that no values within the bounds satisfy together, of which none can be spared; or nothing."""
        conditional = np.array([variable.when is not None for variable in self._variables])
        applies = np.array([not rule.comparison.guards for rule in self.rules])
        applies &= self._matrix.counts(conditional[None])[0] == 0

        def is_empty() -> bool:
            return self._region(np.r_[np.ones(len(conditional), bool), applies], is_padded=False).is_empty

        if not is_empty():
            return []
        for rule in dict.fromkeys(each.rule for each in self.rules):
            before = applies
            applies = applies & [each.rule is not rule for each in self.rules]
            if not is_empty():
                applies = before
        return [rule for rule, is_needed in zip(self.rules, applies, strict=True) if is_needed]

    @property
    def _allowance(self) -> np.ndarray:
        return self._magnitudes * np.where(self._is_equality | self._is_discrete, _EXACT, -_EXACT)

    @functools.cached_property
    def _resolution(self) -> Resolution:
        matrix, scales = self._matrix, np.zeros(len(self.columns))
        np.maximum.at(scales, matrix.variables, self._magnitudes[matrix.rules] / np.abs(matrix.weights))
        ranges = np.where([is_logarithmic(each) for each in self._variables], self._low / _LOG_RANGE_SHARE, np.inf)
        return Resolution(scales, np.minimum(ranges, self._high - self._low))

    def _excess(self, V: np.ndarray) -> np.ndarray:
        """(rows, rules)"""
        return self._matrix.sums(V) - self._limits

    def _solve(self, V: np.ndarray, unknown: np.ndarray, binding: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """Work out, in place, the `unknown` values that the `binding` rules determine. Returns a mask of those."""
        counts = self._matrix.counts(unknown) * binding
        rows = np.flatnonzero((counts == 1).any(axis=1) | (np.count_nonzero(counts, axis=1) > 1))
        remainders = limits - self._matrix.sums(np.where(unknown, 0, V))
        is_solved = np.zeros(V.shape, dtype=bool)
        for pattern, group in _grouped(np.hstack([unknown, counts > 0])[rows], rows):
            is_unknown, rules = np.split(pattern, [len(self.columns)])
            weights = self._matrix.dense(rules)
            variables = np.flatnonzero(is_unknown & weights.any(axis=0))
            found, values = determined(weights[:, variables], remainders[np.ix_(group, rules)])
            places = np.ix_(group, variables[found])
            V[places], is_solved[places] = values, True
        return is_solved

    def _write(self, X: np.ndarray, V: np.ndarray, mask: np.ndarray) -> None:
        X[:, self.columns] = np.where(mask, V.clip(self._low, self._high) + 0.0, X[:, self.columns])

    def _values(self, columns: Columns) -> np.ndarray:
        return np.column_stack([columns[variable.name] for variable in self._variables]).astype(float)

    def _cases(self, columns: Columns) -> np.ndarray:
        """(rows, variables + rules)"""
        n = len(columns[self._variables[0].name])
        cases = np.ones((n, len(self._variables) + len(self.rules)), dtype=bool)
        for i, variable in enumerate(self._variables):
            if variable.name in columns.absent:
                cases[:, i] = ~columns.absent[variable.name]
        for i, linear in enumerate(self.rules, len(self._variables)):
            if columns.absent or linear.comparison.guards:
                cases[:, i] = linear.rule.expression.applies(linear.comparison, linear.rule.seen(columns))
        return cases

    def _box(self, is_padded: bool) -> tuple[np.ndarray, np.ndarray]:
        """With padding, the first and the last step of a variable are as wide as the others."""
        padding = self._steps if is_padded else 0
        return self._low - padding / 2, self._high - self._low + padding

    def _region(self, case: np.ndarray, is_padded: bool) -> Region:
        """In the variables that are present."""
        key = case.tobytes(), is_padded and bool(self._stepped.any())
        if key not in self._regions:
            if len(self._regions) > _MOST_CACHED:
                self._regions.clear()
            matrix, (present, applies) = self._matrix, np.split(case, [len(self.columns)])
            low, width = self._box(is_padded)
            entries = matrix.weights * (width * present)[matrix.variables]
            lengths = np.sqrt(matrix.reduced(np.add, entries**2))
            rows, lengths = applies & (lengths > 0), np.where(lengths > 0, lengths, 1)
            A = matrix.sparse(entries / lengths[matrix.rules])[rows][:, present]
            b = (self._limits - self._margins - matrix.sums((low * present)[None])[0]) / lengths
            system = System(A, b[rows], self._is_equality[rows])
            self._regions[key] = Chain.of(system) or Section.of(system) or Polytope(system)
        return self._regions[key]

    def _projected(self, V: np.ndarray, case: np.ndarray, free: np.ndarray) -> np.ndarray:
        present = case[: len(self.columns)]
        low, width = self._box(is_padded=False)
        Z = (V - low) / np.where(width > 0, width, 1)
        Z[:, present] = self._region(case, is_padded=False).nearest(Z[:, present], free[present])
        moved = np.where(Z < _AT_BOUND, low, np.where(Z > 1 - _AT_BOUND, self._high, low + Z * width))
        return np.where(free, moved, V)

    def _rounded(self, V: np.ndarray) -> np.ndarray:
        return self._low + np.rint((V - self._low) / np.where(self._stepped, self._steps, 1)) * self._steps

    def _balanced(self, wanted: np.ndarray, case: np.ndarray, stepped: np.ndarray) -> np.ndarray:
        """Rounded to steps. Where that breaks a rule, single steps mend it, first those that were rounded furthest."""
        V = np.where(stepped, self._rounded(wanted), wanted)
        rules = case[len(self.columns) :] & self._is_discrete
        is_equality, magnitudes = self._is_equality[rules], self._magnitudes[rules]

        def violation(excess: np.ndarray) -> np.ndarray:
            return np.where(is_equality, np.abs(excess), excess).clip(0).sum(axis=-1).round(12)

        rows = np.flatnonzero(violation(self._excess(V)[:, rules] / magnitudes))
        if not len(rows):
            return V
        moved = np.tile(np.flatnonzero(stepped), 2)
        moves = np.r_[self._steps[stepped], -self._steps[stepped]]
        ends = np.r_[self._high[stepped], self._low[stepped]]
        effects = (self._matrix.dense(rules)[:, moved] * moves).T / magnitudes
        # Ties are broken by the design, so that no variable is favoured and the same design always has the same fate.
        lots = (wanted @ np.sqrt(np.arange(2, len(stepped) + 2)))[:, None] * np.arange(1, len(moves) + 1) / _GOLDEN % 1
        for _ in range(len(moves)):
            excess, values = self._excess(V[rows])[:, rules] / magnitudes, V[np.ix_(rows, moved)]
            after = np.where((ends - values) / moves < 1 / 2, np.inf, violation(excess[:, None] + effects))
            least = after.min(axis=1, keepdims=True)
            pull = (wanted[np.ix_(rows, moved)] - values) / moves + _TIE_BREAK * lots[rows]
            is_better = least[:, 0] < violation(excess)
            rows, best = rows[is_better], np.where(after == least, pull, -np.inf).argmax(axis=1)[is_better]
            if not len(rows):
                break
            V[rows, moved[best]] += moves[best]
        return V


def _grouped(cases: np.ndarray, rows: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    if not len(rows) or (cases == cases[0]).all():
        return [(cases[0], rows)] if len(rows) else []
    places = defaultdict(list)
    for place, case in enumerate(cases):
        places[case.tobytes()].append(place)
    return [(cases[group[0]], rows[group]) for _, group in sorted(places.items())]
