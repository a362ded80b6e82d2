"""The arithmetic language of rules and derived outputs: parsed against a whitelist, run on arrays."""

import ast
import functools
import operator
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ..errors import AsktellError, unknown

MAX_LENGTH = 10_000
MAX_DEPTH = 100

_CONSTANTS = {"pi": np.pi}
_UNARY: dict[str, Callable] = {
    name: getattr(np, name)
    for name in ("abs", "sqrt", "exp", "log", "log2", "log10", "sin", "cos", "tan", "tanh", "floor", "ceil")
} | {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "round": np.rint}
_REDUCING: dict[str, Callable] = {"min": np.minimum, "max": np.maximum, "hypot": np.hypot}
_ARITHMETIC: dict[type, Callable] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_ORDER: dict[type, Callable] = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
_EQUALITY = (ast.Eq, ast.NotEq, ast.In, ast.NotIn)
_SYNTAX = (
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Call, ast.Name, ast.Constant),
    *(ast.List, ast.Tuple, ast.Load, ast.And, ast.Or, ast.Not, ast.USub, ast.UAdd),
    *_ARITHMETIC,
    *_ORDER,
    *_EQUALITY,
)


class Expression:
    """A formula over named columns. Numbers are floats, so no formula can run long or use much memory."""

    def __init__(self, text: str, names: Collection[str] | None, what: str = "expression") -> None:
        if not isinstance(text, str):
            raise AsktellError(f"{what} must be text, such as 'a + b <= 3', got {text!r}")
        self._label = f"{what} {text if len(text) < 120 else text[:117] + '...'!r}"
        if len(text) > MAX_LENGTH:
            raise self._error(f"longer than the limit of {MAX_LENGTH:,} characters")
        self._source = " ".join(text.splitlines()).strip()
        self.names: set[str] = set()
        try:
            with warnings.catch_warnings(action="ignore"):
                self._tree = ast.parse(self._source, mode="eval").body
        except (RecursionError, MemoryError):
            raise self._error(f"nested deeper than the limit of {MAX_DEPTH}") from None
        except (SyntaxError, ValueError) as error:
            cause = error.args[0]
            if "nested" in cause:
                cause = f"nested deeper than the limit of {MAX_DEPTH}"
            raise self._error(cause) from None
        self._check(self._tree, names, 0)

    @property
    def is_condition(self) -> bool:
        tree = self._tree
        negation = isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.Not)
        return negation or isinstance(tree, ast.Compare | ast.BoolOp | ast.IfExp)

    @property
    def texts(self) -> set[str]:
        """The quoted strings in the formula."""
        constants = (node.value for node in ast.walk(self._tree) if isinstance(node, ast.Constant))
        return {value for value in constants if isinstance(value, str)}

    def __call__(self, columns: Mapping[str, Any]) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._number(self._tree, columns)

    def shortfall(self, columns: Mapping[str, Any]) -> np.ndarray:
        """Zero where the condition holds; elsewhere a positive number that shrinks as it comes nearer."""
        with np.errstate(all="ignore"):
            return self._shortfall(self._tree, columns)

    def margins(self, columns: Mapping[str, Any]) -> list[np.ndarray]:
        """The room left under each inequality that must hold whatever else does; negative where it is broken."""
        tree, margins = self._tree, []
        for part in tree.values if isinstance(tree, ast.BoolOp) and isinstance(tree.op, ast.And) else [tree]:
            for left, op, right in _links(part) if isinstance(part, ast.Compare) else ():
                if type(op) in _ORDER:
                    with np.errstate(all="ignore"):
                        gap = self._number(right, columns) - self._number(left, columns)
                    margins.append(gap if isinstance(op, ast.Lt | ast.LtE) else -gap)
        return margins

    def _error(self, cause: object) -> AsktellError:
        return AsktellError(f"{self._label}: {cause}")

    def _check(self, node: ast.AST, names: Collection[str] | None, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self._error(f"nested deeper than the limit of {MAX_DEPTH}")
        if isinstance(node, ast.BitXor):
            raise self._error("write ** for a power, not ^")
        if not isinstance(node, _SYNTAX):
            raise self._error("only arithmetic, comparisons, and, or, not, if-else and functions are allowed")
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Constant):
            if not isinstance(node.value, int | float | str):
                raise self._error(f"{node.value!r} is not a real number or text")
            if isinstance(node.value, int) and node.value > 1e308:
                raise self._error("a number is too large")
        elif isinstance(node, ast.Name):
            # Python folds look-alike letters, such as the micro sign into mu; names keep their spelling.
            node.id = self._source.encode()[node.col_offset : node.end_col_offset].decode()
            if names is not None and node.id not in names and node.id not in _CONSTANTS:
                raise self._error(unknown("name", node.id, names))
            if node.id not in _CONSTANTS or node.id in (names or ()):
                self.names.add(node.id)
        elif isinstance(node, ast.Call):
            name = node.func.id if isinstance(node.func, ast.Name) else "(not a name)"
            if name not in _UNARY and name not in _REDUCING:
                raise self._error(unknown("function", name, [*_UNARY, *_REDUCING]))
            if not node.args or (name in _UNARY) != (len(node.args) == 1):
                raise self._error(f"{name} takes {'one value' if name in _UNARY else 'two or more values'}")
            children = [*node.args, *node.keywords]
        for child in children:
            self._check(child, names, depth + 1)

    def _number(self, node: ast.expr, columns: Mapping[str, Any]) -> np.ndarray:
        value = self._value(node, columns)
        if value.dtype.kind in "OU":
            raise self._error(f"{ast.unparse(node)} is text, which only ==, != and 'in' can compare")
        return value.astype(float, copy=False)

    def _value(self, node: ast.expr, columns: Mapping[str, Any]) -> np.ndarray:
        match node:
            case ast.Constant(value):
                return np.asarray(value, dtype=object if isinstance(value, str) else float)
            case ast.Name(name):
                return np.asarray(columns[name] if name in columns else _CONSTANTS[name])
            case ast.BinOp(left, op, right):
                return _ARITHMETIC[type(op)](self._number(left, columns), self._number(right, columns))
            case ast.UnaryOp(op, operand):
                number = self._number(operand, columns)
                return number == 0 if isinstance(op, ast.Not) else -number if isinstance(op, ast.USub) else number
            case ast.BoolOp(op, values):
                join = np.logical_and if isinstance(op, ast.And) else np.logical_or
                return functools.reduce(join, (self._number(value, columns) for value in values))
            case ast.IfExp(test, body, orelse):
                return np.where(self._number(test, columns), *(self._value(x, columns) for x in (body, orelse)))
            case ast.Call(ast.Name(name), args):
                numbers = [self._number(arg, columns) for arg in args]
                return _UNARY[name](*numbers) if name in _UNARY else functools.reduce(_REDUCING[name], numbers)
            case ast.Compare():
                return functools.reduce(np.logical_and, (self._compare(*link, columns) for link in _links(node)))
        raise self._error("a list may only follow 'in'")

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr, columns: Mapping[str, Any]) -> np.ndarray:
        if type(op) in _ORDER:
            return _ORDER[type(op)](self._number(left, columns), self._number(right, columns))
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

    def _shortfall(self, node: ast.expr, columns: Mapping[str, Any]) -> np.ndarray:
        if isinstance(node, ast.BoolOp):
            join = np.add if isinstance(node.op, ast.And) else np.minimum
            return functools.reduce(join, (self._shortfall(value, columns) for value in node.values))
        if not isinstance(node, ast.Compare):
            return np.where(np.abs(self._number(node, columns)) > 0, 0.0, 1.0)
        total = np.zeros(())
        for left, op, right in _links(node):
            gap: Any = 1.0
            if not isinstance(op, ast.In | ast.NotIn):
                a, b = self._value(left, columns), self._value(right, columns)
                if a.dtype.kind == b.dtype.kind == "f":
                    gap = np.nan_to_num(np.abs(a - b), nan=1e100, posinf=1e100) + 1e-300
            total = total + np.where(self._compare(left, op, right, columns), 0.0, gap)
        return total


def _links(chain: ast.Compare) -> list[tuple[ast.expr, ast.cmpop, ast.expr]]:
    return list(zip([chain.left, *chain.comparators], chain.ops, chain.comparators, strict=False))
