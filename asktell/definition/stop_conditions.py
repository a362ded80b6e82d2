"""`stop_if`: conditions on a simulation's outputs which show that its design is bad, even before it has finished."""

import ast
import functools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .expressions import Expression
from .formulas import derive
from .syntax import Vectors

Row = Mapping[str, Any]


class StopCondition:
    """
    Each comparison is judged by itself, so one that lacks a value does not keep the other side of an `or` from holding.

    A solver that diverges soon prints NaN, so a comparison with that holds.
    """

    def __init__(self, text: str, vectors: Vectors) -> None:
        self.text, self.expression = text, Expression(text, None, "stop_if", vectors)
        self._comparisons: dict[ast.expr, Expression] = {}

    def holds(self, rows: Sequence[Row], optional: Collection[str] = ()) -> np.ndarray:
        """A mask of the rows. An `optional` name is a variable that may be absent."""
        return self._holds(self.expression.tree, rows, optional)

    def _holds(self, node: ast.expr, rows: Sequence[Row], optional: Collection[str]) -> np.ndarray:
        if isinstance(node, ast.BoolOp):
            join = np.logical_and if isinstance(node.op, ast.And) else np.logical_or
            return functools.reduce(join, (self._holds(part, rows, optional) for part in node.values))
        if node not in self._comparisons:
            self._comparisons[node] = Expression(ast.unparse(node), None, "stop_if")
        comparison = self._comparisons[node]
        known = [{name: row[name] for name in comparison.names if row.get(name) is not None} for row in rows]
        derive({"": comparison}, known, optional)
        return np.array([row.get("", 0) != 0 for row in known], dtype=bool)

    def in_words(self, outputs: Row) -> str:
        """With the values that it has met."""
        used = sorted(name for name in self.expression.names if outputs.get(name) is not None)
        values = ", ".join(f"{name} = {_shown(outputs[name])}" for name in used)
        return f"stop_if {self.text}, with {values}" if values else f"stop_if {self.text}"


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}" if math.isfinite(value) else "no number"
    return str(value)
