"""
The arithmetic language of rules, conditions and formulas, run on arrays.

A variable whose `when` does not hold is *absent*. It counts as 0, and `min` and `max` leave it out. In a rule or a
condition, a comparison with an absent side does not apply: it then breaks no rule, and makes no variable present.
"""

import ast
import functools
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import AsktellError
from . import syntax
from .syntax import ARITHMETIC, CONSTANTS, ORDER, REDUCING, UNARY, Vectors, function_of, links, names_in

Values = Mapping[str, Any]

_LONGEST_LABEL = 120
_LEFT_OUT = {"min": np.inf, "max": -np.inf}  # what stands in for an absent value, so that it never wins


class Columns(dict[str, Any]):
    """Values by name. `absent` has a mask for each variable that may be. With `always`, every comparison applies."""

    def __init__(self, values: Values, absent: Mapping[str, Any], always: bool = False) -> None:
        super().__init__(values)
        self.absent, self.always = absent, always


class Guard(NamedTuple):
    condition: ast.expr
    must_be: bool
    if_absent: bool  # what the condition counts as where it does not apply


class Comparison(NamedTuple):
    """One that a rule demands, wherever all of its `guards` let it."""

    left: ast.expr
    op: ast.cmpop
    right: ast.expr
    guards: tuple[Guard, ...]


class Expression:
    """
    A formula over named columns. Numbers are floats, so no formula can run long or use much memory.

    Attributes:
        names: The columns that it uses.
        tolerances: For the two sides of an equality, by how much they may differ.
    """

    def __init__(
        self,
        text: str,
        names: Collection[str] | None,
        what: str = "expression",
        vectors: Vectors | None = None,
        formulas: Mapping[str, "Expression"] | None = None,
    ) -> None:
        if not isinstance(text, str):
            raise AsktellError(f"{what} must be text, such as 'a + b <= 3', got {text!r}")
        self.text = text
        self.tree: ast.expr
        self.label = f"{what} {text if len(text) < _LONGEST_LABEL else text[: _LONGEST_LABEL - 3] + '...'!r}"
        try:
            self.tree = syntax.parsed(text, vectors or {}, formulas or {})
            used = names_in(self.tree)
            if names is not None:
                syntax.check_names(used, names, formulas or {}, vectors or {})
        except AsktellError as error:
            raise self._error(error) from None
        self.names = {name for name in used if name not in CONSTANTS or name in (names or ())}
        self.tolerances: dict[tuple[ast.expr, ast.expr], float] = {}

    @property
    def is_condition(self) -> bool:
        tree = self.tree
        negation = isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.Not)
        return negation or isinstance(tree, ast.Compare | ast.BoolOp | ast.IfExp)

    @property
    def texts(self) -> set[str]:
        """The quoted strings in the formula."""
        constants = (node.value for node in ast.walk(self.tree) if isinstance(node, ast.Constant))
        return {value for value in constants if isinstance(value, str)}

    def __call__(self, columns: Values, part: ast.expr | None = None) -> np.ndarray:
        """Its value, or that of a part of its tree."""
        with np.errstate(all="ignore"):
            return self._number(part or self.tree, columns)

    def holds(self, columns: Values) -> np.ndarray:
        """As a variable's condition."""
        with np.errstate(all="ignore"):
            return self._holds(self.tree, columns, if_absent=False)

    def shortfall(self, columns: Values) -> np.ndarray:
        """Zero where the rule holds; elsewhere a positive number that shrinks as it comes nearer."""
        with np.errstate(all="ignore"):
            return self._shortfall(self.tree, columns)

    @functools.cached_property
    def comparisons(self) -> list[Comparison]:
        return list(_demanded(self.tree, ()))

    def applies(self, comparison: Comparison, columns: Values) -> np.ndarray:
        mask = ~self._is_idle(comparison.left, comparison.right, columns)
        with np.errstate(all="ignore"):
            for guard in comparison.guards:
                mask = mask & (self._holds(guard.condition, columns, guard.if_absent) == guard.must_be)
        return mask

    def margins(self, columns: Values) -> list[np.ndarray]:
        """The room left under each inequality that must hold whatever else does; negative where it is broken."""
        margins = []
        for left, op, right, guards in self.comparisons:
            if type(op) in ORDER and not guards:
                with np.errstate(all="ignore"):
                    gap = self._number(right, columns) - self._number(left, columns)
                room = gap if isinstance(op, ast.Lt | ast.LtE) else -gap
                margins.append(np.where(self._is_idle(left, right, columns), 1.0, room))
        return margins

    def _error(self, cause: object) -> AsktellError:
        return AsktellError(f"{self.label}: {cause}")

    def _number(self, node: ast.expr, columns: Values) -> np.ndarray:
        value = self._value(node, columns)
        if value.dtype.kind in "OU":
            raise self._error(f"{ast.unparse(node)} is text, which only ==, != and 'in' can compare")
        return value.astype(float, copy=False)

    def _value(self, node: ast.expr, columns: Values) -> np.ndarray:
        match node:
            case ast.Constant(value):
                return np.asarray(value, dtype=object if isinstance(value, str) else float)
            case ast.Name(name):
                return np.asarray(columns[name] if name in columns else CONSTANTS[name])
            case ast.BinOp(left, op, right):
                return ARITHMETIC[type(op)](self._number(left, columns), self._number(right, columns))
            case ast.UnaryOp(op, operand):
                number = self._number(operand, columns)
                return number == 0 if isinstance(op, ast.Not) else -number if isinstance(op, ast.USub) else number
            case ast.BoolOp(op, values):
                join = np.logical_and if isinstance(op, ast.And) else np.logical_or
                return functools.reduce(join, (self._number(value, columns) for value in values))
            case ast.IfExp(test, body, orelse):
                return np.where(self._number(test, columns), *(self._value(x, columns) for x in (body, orelse)))
            case ast.Call(ast.Name(name), args) if name in _LEFT_OUT and _masks(columns):
                each = (np.where(self._is_absent(x, columns), _LEFT_OUT[name], self._number(x, columns)) for x in args)
                extreme = functools.reduce(REDUCING[name], each)
                return np.where(extreme == _LEFT_OUT[name], 0.0, extreme)
            case ast.Call(ast.Name(name), args):
                numbers = [self._number(arg, columns) for arg in args]
                return UNARY[name](*numbers) if name in UNARY else functools.reduce(REDUCING[name], numbers)
            case ast.Compare():
                return functools.reduce(np.logical_and, (self._compare(*link, columns) for link in links(node)))
        raise self._error("a list may only follow 'in'")

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr, columns: Values) -> np.ndarray:
        if (left, right) in self.tolerances:
            return np.abs(self._number(left, columns) - self._number(right, columns)) <= self.tolerances[left, right]
        if type(op) in ORDER:
            return ORDER[type(op)](self._number(left, columns), self._number(right, columns))
        options = [right]
        if isinstance(op, ast.In | ast.NotIn):
            if not isinstance(right, ast.List | ast.Tuple):
                raise self._error("'in' must be followed by a list, such as ['a', 'b']")
            options = right.elts
        value = self._value(left, columns)
        equal = np.zeros(value.shape, dtype=bool)
        for option in options:
            equal = equal | (value == self._value(option, columns))
        return np.asarray(equal if isinstance(op, ast.Eq | ast.In) else ~equal)

    def _is_idle(self, left: ast.expr, right: ast.expr, columns: Values) -> Any:
        """Where a comparison does not apply."""
        if isinstance(columns, Columns) and not columns.always:
            return self._is_absent(left, columns) | self._is_absent(right, columns)
        return np.False_

    def _is_absent(self, node: ast.expr, columns: Values) -> Any:
        """A sum, `min` or `max` is absent if all its terms with variables are, and anything else if any part is."""
        masks = _masks(columns)
        if not masks:
            return np.False_
        if isinstance(node, ast.Name):
            return masks.get(node.id, np.False_)
        if isinstance(node, ast.IfExp):
            branches = (self._is_absent(branch, columns) for branch in (node.body, node.orelse))
            return np.where(self._number(node.test, columns), *branches)
        children = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
        parts = [self._is_absent(c, columns) for c in children if isinstance(c, ast.expr) and _has_names(c)]
        is_sum = function_of(node) in REDUCING or isinstance(getattr(node, "op", None), ast.Add | ast.Sub)
        return functools.reduce(np.logical_and if is_sum else np.logical_or, parts) if parts else np.False_

    def _holds(self, node: ast.expr, columns: Values, if_absent: bool) -> np.ndarray:
        match node:
            case ast.UnaryOp(ast.Not(), operand):
                return ~self._holds(operand, columns, not if_absent)
            case ast.BoolOp(op, values):
                join = np.logical_and if isinstance(op, ast.And) else np.logical_or
                return functools.reduce(join, (self._holds(value, columns, if_absent) for value in values))
            case ast.IfExp(test, body, orelse):
                branches = (self._holds(branch, columns, if_absent) for branch in (body, orelse))
                return np.where(self._holds(test, columns, if_absent=False), *branches)
            case ast.Compare():
                return functools.reduce(np.logical_and, (self._link_holds(*x, columns, if_absent) for x in links(node)))
        return np.where(self._is_absent(node, columns), if_absent, self._number(node, columns) != 0)

    def _link_holds(self, left: ast.expr, op: ast.cmpop, right: ast.expr, columns: Values, if_absent: bool) -> Any:
        holds = self._compare(left, op, right, columns)
        if not _masks(columns):
            return holds
        return np.where(self._is_idle(left, right, columns), if_absent, holds)

    def _shortfall(self, node: ast.expr, columns: Values) -> np.ndarray:
        if isinstance(node, ast.BoolOp):
            join = np.add if isinstance(node.op, ast.And) else np.minimum
            return functools.reduce(join, (self._shortfall(value, columns) for value in node.values))
        if not isinstance(node, ast.Compare):
            holds = self._holds(node, columns, True) if _masks(columns) else np.abs(self._number(node, columns)) > 0
            return np.where(holds, 0.0, 1.0)
        total = np.zeros(())
        for left, op, right in links(node):
            gap: Any = 1.0
            if not isinstance(op, ast.In | ast.NotIn):
                a, b = self._value(left, columns), self._value(right, columns)
                if a.dtype.kind == b.dtype.kind == "f":
                    gap = np.nan_to_num(np.abs(a - b), nan=1e100, posinf=1e100) + 1e-300
            total = total + np.where(self._link_holds(left, op, right, columns, if_absent=True), 0.0, gap)
        return total


def _masks(columns: Values) -> Mapping[str, Any]:
    return columns.absent if isinstance(columns, Columns) else {}


@functools.lru_cache(maxsize=2**16)
def _has_names(node: ast.expr) -> bool:
    return bool(names_in(node) - CONSTANTS.keys())


def _demanded(node: ast.expr, guards: tuple[Guard, ...]) -> Iterator[Comparison]:
    """Each alternative of an `or` is demanded where all the others fail."""
    match node:
        case ast.Compare():
            yield from (Comparison(*link, guards) for link in links(node))
        case ast.BoolOp(ast.And(), values):
            for value in values:
                yield from _demanded(value, guards)
        case ast.BoolOp(ast.Or(), values):
            for value in values:
                others = (Guard(other, must_be=False, if_absent=True) for other in values if other is not value)
                yield from _demanded(value, (*guards, *others))
        case ast.IfExp(test, body, orelse):
            yield from _demanded(body, (*guards, Guard(test, must_be=True, if_absent=False)))
            yield from _demanded(orelse, (*guards, Guard(test, must_be=False, if_absent=False)))
