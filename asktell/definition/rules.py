"""What no proposal may break: the user's rules, and the limits on outputs that are known by formula."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import AsktellError
from .expressions import Columns, Expression
from .outputs import Constraint, Criterion
from .scope import Scope


class Rule(NamedTuple):
    expression: Expression
    words: str  # by which an error names it
    part: str | tuple[str, str]  # as for a `Contradiction`
    always: bool = False  # whether it applies even where all of its variables are absent

    def shortfall(self, columns: Columns) -> np.ndarray:
        return self.expression.shortfall(self.seen(columns))

    def seen(self, columns: Columns) -> Columns:
        if not self.always:
            return columns
        return Columns({name: columns[name] for name in self.expression.names if name in columns}, columns.absent, True)


def shortfalls(rules: Sequence[Rule], columns: Columns, rows: int) -> np.ndarray:
    """(rules, rows)"""
    found = np.empty((len(rules), rows))
    for index, rule in enumerate(rules):
        found[index] = rule.shortfall(columns)
    return found


def rules_of(scope: Scope, texts: Sequence[str], outputs: Sequence[Criterion]) -> list[Rule]:
    rules = []
    for text in dict.fromkeys(texts):
        expression = scope.parse(text, "rule")
        if not expression.is_condition:
            raise AsktellError(f"rule {text!r} is not a condition; compare it with something, as in 'a <= 3'")
        rules.append(Rule(expression, f"the rule {text!r}", text))
    for output in outputs:
        if output.name not in scope.formulas:
            continue
        part = ("constraints" if isinstance(output, Constraint) else "objectives", output.name)
        formula = {"value": scope.formulas[output.name]}
        if isinstance(output, Constraint):
            for op, limit in _limits(output):
                words = f"the limit {output.name} {op} {limit:g}"
                rules.append(Rule(Expression(f"value {op} {limit!r}", None, formulas=formula), words, part, True))
        is_finite = Expression("0 * value in [0]", None, formulas=formula)
        rules.append(Rule(is_finite, f"the need for {output.name} to be a finite number", part, True))
    return rules


def _limits(constraint: Constraint) -> list[tuple[str, float]]:
    if constraint.min is not None and constraint.min == constraint.max:
        return [("==", constraint.min)]
    return [(op, limit) for op, limit in ((">=", constraint.min), ("<=", constraint.max)) if limit is not None]
