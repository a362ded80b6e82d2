"""How the simulations stand under the rules for stopping that hold now."""

import re
from collections.abc import Sequence
from typing import Any

from ..definition.formulas import derive
from ..definition.problem import Problem
from ..definition.stop_conditions import StopCondition
from .simulations import Failure, Kind, Setup

Values = dict[str, Any]

RULE_CHANGED = "the rule that stopped the simulation has changed; 'asktell retry' simulates such designs again"


class Stops:
    def __init__(self, problem: Problem, setup: Setup) -> None:
        scope, self._setup = problem.space.scope, setup
        self._formulas = scope.formulas | scope.expressions(setup.expressions) | scope.derived
        self._optional = scope.conditional_names
        self._conditions = [StopCondition(text, scope.vectors) for text in setup.stop_if]

    def failures(self, given: Sequence[Values], outputs: Sequence[Values]) -> list[Failure | None]:
        """For each simulation, by the first condition that holds. `given` has its variables and its case's values."""
        rows = [known | values for known, values in zip(given, outputs, strict=True)]
        derive(self._formulas, rows, self._optional)
        found: list[Failure | None] = [None] * len(rows)
        for condition in reversed(self._conditions):
            for index in condition.holds(rows, self._optional).nonzero()[0].tolist():
                own = {name: value for name, value in rows[index].items() if name not in given[index]}
                found[index] = Failure(Kind.BAD_DESIGN, f"bad design: {condition.in_words(own)}")
        return found

    def is_obsolete(self, failure: Failure, given: Values) -> bool:
        """Whether it was stopped early, and what was seen then would not stop it now."""
        if not failure.rule or failure.rule in (*self._setup.stop_if, *self._setup.bad_messages):
            return False
        if failure.seen:
            return self.failures([given], [failure.seen])[0] is None
        line = failure.reason.partition("): " if "): " in failure.reason else ": ")[2]
        return not any(re.search(message, line, re.MULTILINE) for message in self._setup.bad_messages)
