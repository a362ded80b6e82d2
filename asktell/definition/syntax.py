"""From the text of a formula to a tree that holds only what the language allows."""

import ast
import operator
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from ..errors import AsktellError, unknown

MAX_LENGTH = 10_000
MAX_DEPTH = 100
MAX_NODES = 200_000  # once vectors and other formulas are written out

CONSTANTS = {"pi": np.pi}
UNARY: dict[str, Callable] = {
    name: getattr(np, name)
    for name in ("abs", "sqrt", "exp", "log", "log2", "log10", "sin", "cos", "tan", "tanh", "floor", "ceil")
} | {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "round": np.rint}
REDUCING: dict[str, Callable] = {"min": np.minimum, "max": np.maximum, "hypot": np.hypot, "sum": np.add}
ARITHMETIC: dict[type, Callable] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
ORDER: dict[type, Callable] = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
_ALLOWED = (
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Call, ast.Name, ast.Constant),
    *(ast.List, ast.Tuple, ast.Load, ast.And, ast.Or, ast.Not, ast.USub, ast.UAdd),
    *(ast.Eq, ast.NotEq, ast.In, ast.NotIn),
    *ARITHMETIC,
    *ORDER,
)
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH}"

Vectors = Mapping[str, Sequence[str]]


class Parsed(Protocol):
    tree: ast.expr


def parsed(text: str, vectors: Vectors, formulas: Mapping[str, Parsed]) -> ast.expr:
    """In the tree, `sum(t)` has become `sum(t_1, t_2, ...)`, and the names of `formulas` have become their trees."""
    if len(text) > MAX_LENGTH:
        raise AsktellError(f"longer than the limit of {MAX_LENGTH:,} characters")
    source = " ".join(text.splitlines()).strip()
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise AsktellError(_TOO_DEEP) from None
    except (SyntaxError, ValueError) as error:
        raise AsktellError(_TOO_DEEP if "nested" in error.args[0] else error.args[0]) from None
    _check(tree, source.encode(), 0)
    tree = _Expansion(vectors, formulas).visit(tree)
    if _depth(tree) > MAX_DEPTH:
        raise AsktellError(_TOO_DEEP)
    return tree


def names_in(node: ast.AST) -> set[str]:
    """Those of functions are left out."""
    if isinstance(node, ast.Name):
        return {node.id}
    children = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    return set().union(*map(names_in, children))


def check_names(used: Collection[str], known: Collection[str], formulas: Collection[str], vectors: Vectors) -> None:
    for name in sorted(name for name in used if name not in known and name not in CONSTANTS):
        if name in vectors:
            raise AsktellError(f"{name} is a vector: write sum({name}), min({name}), max({name}), or {name}_1 for one")
        raise unknown("name", name, [*known, *formulas])


def links(chain: ast.Compare) -> list[tuple[ast.expr, ast.cmpop, ast.expr]]:
    """`a < b <= c` as `a < b` and `b <= c`."""
    return list(zip([chain.left, *chain.comparators], chain.ops, chain.comparators, strict=False))


def function_of(node: ast.AST) -> str:
    """The name of the function that the node calls, or nothing."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else ""


def _check(node: ast.AST, source: bytes, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise AsktellError(_TOO_DEEP)
    if isinstance(node, ast.BitXor):
        raise AsktellError("write ** for a power, not ^")
    if isinstance(node, ast.Subscript):
        raise AsktellError("the elements of a vector t are t_1, t_2 and so on, with no brackets")
    if not isinstance(node, _ALLOWED):
        raise AsktellError("only arithmetic, comparisons, and, or, not, if-else and functions are allowed")
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Constant):
        if not isinstance(node.value, int | float | str):
            raise AsktellError(f"{node.value!r} is not a real number or text")
        if isinstance(node.value, int) and node.value > 1e308:
            raise AsktellError("a number is too large")
    elif isinstance(node, ast.Name):
        # Python folds look-alike letters, such as the micro sign into mu; names keep their spelling.
        node.id = source[node.col_offset : node.end_col_offset].decode()
    elif isinstance(node, ast.Call):
        name = function_of(node) or "(not a name)"
        if name not in UNARY and name not in REDUCING:
            raise unknown("function", name, [*UNARY, *REDUCING])
        if name in UNARY and len(node.args) != 1:
            raise AsktellError(f"{name} takes one value")
        children = [*node.args, *node.keywords]
    for child in children:
        _check(child, source, depth + 1)


def _depth(node: ast.AST) -> int:
    return max((1 + _depth(child) for child in ast.iter_child_nodes(node)), default=0)


class _Expansion(ast.NodeTransformer):
    def __init__(self, vectors: Vectors, formulas: Mapping[str, Parsed]) -> None:
        self._vectors, self._formulas = vectors, formulas
        self._nodes = 0

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._copied(self._formulas[node.id].tree, {}) if node.id in self._formulas else node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        node.args = [self.visit(argument) for argument in node.args]
        if function_of(node) in UNARY or len(node.args) > 1:
            return node
        stems = sorted(name for name in names_in(node) if name in self._vectors)
        if not stems:
            raise AsktellError(f"{function_of(node)} takes two or more values, or a vector")
        if len({len(self._vectors[stem]) for stem in stems}) > 1:
            raise AsktellError(f"the vectors {' and '.join(stems)} differ in size")
        by_element = zip(*(self._vectors[stem] for stem in stems), strict=True)
        node.args = [self._copied(node.args[0], dict(zip(stems, names, strict=True))) for names in by_element]
        return node

    def _copied(self, part: Any, new_names: Mapping[str, str]) -> Any:
        """A node or one of its fields. No function is renamed."""
        if isinstance(part, list):
            return [self._copied(each, new_names) for each in part]
        if not isinstance(part, ast.AST):
            return part
        self._nodes += 1
        if self._nodes > MAX_NODES:
            raise AsktellError(f"written out, it has more than the limit of {MAX_NODES:,} parts")
        fields = {key: self._copied(value, {} if key == "func" else new_names) for key, value in ast.iter_fields(part)}
        if isinstance(part, ast.Name):
            fields["id"] = new_names.get(part.id, part.id)
        return type(part)(**fields)
