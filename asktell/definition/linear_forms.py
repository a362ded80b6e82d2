"""The comparisons in a problem's rules that are linear in its variables."""

import ast
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .expressions import Comparison, Expression
from .rules import Rule
from .syntax import ORDER, function_of, names_in
from .values import is_numeric
from .variables import Choice, Real, Variable

# By this share of the largest that its terms can be, an equality may be missed. Rounding errors are far smaller.
TOLERANCE = 1e-12


class LinearRule(NamedTuple):
    """`weights @ values[columns] <= limit`, or `==`. The values are those that formulas see."""

    columns: np.ndarray  # ascending
    weights: np.ndarray  # none is zero
    limit: float
    is_equality: bool
    is_strict: bool
    magnitude: float  # the largest that its terms can add up to
    rule: Rule
    comparison: Comparison

    @property
    def is_whole_rule(self) -> bool:
        """Whether the rule says no more than this."""
        tree = self.rule.expression.tree
        return isinstance(tree, ast.Compare) and len(tree.ops) == 1 and _is_single(self.comparison)


Form = dict[int, float]  # weights by column, and a constant
_CONSTANT = -1


class _NotLinear(Exception):
    pass


def value_range(variable: Variable) -> tuple[float, float]:
    if not isinstance(variable, Choice):
        return variable.low, variable.high
    values = [float(choice) for choice in variable.choices] if is_numeric(variable) else [0.0]
    return min(values), max(values)


def is_continuous(variable: Variable) -> bool:
    return isinstance(variable, Real) and variable.step is None


def linear_rules(variables: Sequence[Variable], rules: Sequence[Rule]) -> list[LinearRule]:
    """Of the alternatives in an `or` or an `if`, only those count that chance alone would never meet."""
    forms, found = _Forms(variables), []
    largest = np.abs([value_range(variable) for variable in variables]).max(axis=1)
    continuous = np.array([is_continuous(variable) for variable in variables])
    for rule in rules:
        for comparison in rule.expression.comparisons:
            is_equality, is_strict = isinstance(comparison.op, ast.Eq), isinstance(comparison.op, ast.Lt | ast.Gt)
            for form in forms.of_comparison(rule.expression, comparison):
                limit = -float(form.pop(_CONSTANT, 0))
                columns = np.array(sorted(column for column, weight in form.items() if weight), dtype=int)
                weights = np.array([form[column] for column in columns.tolist()])
                if len(columns) and (not comparison.guards or (is_equality and continuous[columns].any())):
                    magnitude = float(np.abs(weights) @ largest[columns] + abs(limit))
                    details = (limit, is_equality, is_strict, magnitude, rule, comparison)
                    found.append(LinearRule(columns, weights, *details))
    return _with_pairs_as_equalities(found, np.array([variable.when is not None for variable in variables]))


def _with_pairs_as_equalities(rules: list[LinearRule], conditional: np.ndarray) -> list[LinearRule]:
    """Such as `a + b <= 1` and `a + b >= 1`. Floats can meet both only within an equality's tolerance."""

    def plane(rule: LinearRule, side: int) -> tuple:
        numbers = side * np.r_[rule.weights, rule.limit] / abs(rule.weights[0]) + 0.0
        return rule.columns.tobytes(), numbers.tobytes()

    def may_pair(rule: LinearRule) -> bool:
        always_applies = not conditional[rule.columns].any()
        return always_applies and not rule.is_equality and not rule.is_strict and _is_single(rule.comparison)

    opposites = {plane(rule, -1) for rule in rules if may_pair(rule)}
    return [
        rule._replace(is_equality=True) if may_pair(rule) and plane(rule, 1) in opposites else rule for rule in rules
    ]


def _is_single(comparison: Comparison) -> bool:
    """Whether it gives one form at most."""
    return {function_of(comparison.left), function_of(comparison.right)}.isdisjoint(("min", "max"))


class _Forms:
    def __init__(self, variables: Sequence[Variable]) -> None:
        numbers = [v for v in variables if not isinstance(v, Choice) or is_numeric(v)]
        ranges = {v.name: value_range(v) for v in numbers if v.when is None}
        self._fixed = {name: low for name, (low, high) in ranges.items() if low == high}
        self._varying = {variable.name for variable in variables} - self._fixed.keys()
        self._columns = {variable.name: column for column, variable in enumerate(variables)}
        self._numbers = {variable.name for variable in numbers}

    def of_comparison(self, expression: Expression, comparison: Comparison) -> Iterator[Form]:
        """Forms that must be at most zero or, for an equality, zero."""
        lower, op, upper, _ = comparison
        if type(op) not in ORDER and not isinstance(op, ast.Eq):
            return
        if isinstance(op, ast.Gt | ast.GtE):
            lower, upper = upper, lower
        for low in _terms(lower, "max", op):
            for high in _terms(upper, "min", op):
                try:
                    with np.errstate(all="ignore"):
                        form = _sum([self._of(expression, low), _scaled(self._of(expression, high), -1)])
                except _NotLinear:
                    continue
                if all(map(math.isfinite, form.values())):
                    yield form

    def _of(self, expression: Expression, node: ast.expr) -> Form:
        if self._is_constant(node):
            return {_CONSTANT: self._constant(expression, node)}
        match node:
            case ast.Name(name) if name in self._numbers:
                return {self._columns[name]: 1.0}
            case ast.UnaryOp(ast.USub() | ast.UAdd() as op, operand):
                return _scaled(self._of(expression, operand), -1 if isinstance(op, ast.USub) else 1)
            case ast.BinOp(left, ast.Add() | ast.Sub() as op, right):
                second = _scaled(self._of(expression, right), -1 if isinstance(op, ast.Sub) else 1)
                return _sum([self._of(expression, left), second])
            case ast.BinOp(left, ast.Mult(), right) if self._is_constant(left):
                return _scaled(self._of(expression, right), self._constant(expression, left))
            case ast.BinOp(left, ast.Mult(), right) if self._is_constant(right):
                return _scaled(self._of(expression, left), self._constant(expression, right))
            case ast.BinOp(left, ast.Div(), right) if self._is_constant(right):
                divisor = self._constant(expression, right)
                return {column: weight / divisor for column, weight in self._of(expression, left).items()}
            case ast.Call(ast.Name("sum"), terms):
                return _sum(self._of(expression, term) for term in terms)
        raise _NotLinear

    def _constant(self, expression: Expression, node: ast.expr) -> np.float64:
        if any(isinstance(getattr(part, "value", None), str) for part in ast.walk(node)):
            raise _NotLinear
        return np.float64(expression(self._fixed, node))

    def _is_constant(self, node: ast.expr) -> bool:
        return self._varying.isdisjoint(names_in(node))


def _scaled(form: Form, factor: float) -> Form:
    return {column: weight * factor for column, weight in form.items()}


def _sum(forms: Iterable[Form]) -> Form:
    total: Form = {}
    for form in forms:
        for column, weight in form.items():
            total[column] = total.get(column, 0.0) + weight
    return total


def _terms(node: ast.expr, function: str, op: ast.cmpop) -> list[ast.expr]:
    """The largest of several values is under a limit if each of them is."""
    return node.args if isinstance(node, ast.Call) and function_of(node) == function and type(op) in ORDER else [node]
