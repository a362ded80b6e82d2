"""`stop_if`: conditions on the outputs which show that a design is bad, whether or not its solver has finished."""

import functools
import math
from collections.abc import Collection, Mapping
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from asktell import AsktellError, Problem
from asktell.definition.expressions import Expression
from asktell.definition.formulas import derive
from asktell.definition.syntax import CONSTANTS
from asktell.errors import unknown
from asktell.observations.survey import with_sources
from asktell.units import ratio, scaled

from .settings import CommandSettings, Output


class StopConditions(Struct, dict=True):
    """For one simulation. It is plain data, so that a supervisor can judge it on any node."""

    conditions: list[str]
    formulas: dict[str, str]  # that they use, in order
    vectors: dict[str, list[str]]
    outputs: dict[str, Output]  # that have to be read, each with its file
    units: dict[str, str]  # in which the conditions mean them
    given: dict[str, Any]  # the variables and the values of the load case
    optional: list[str]  # the variables that may be absent

    @classmethod
    def of(
        cls, settings: CommandSettings, problem: Problem, given: Mapping[str, Any], units: Mapping[str, str]
    ) -> "StopConditions":
        """`units` are those of the study's first run, which hold where none is declared."""
        scope = problem.space.scope
        formulas = scope.formulas | scope.expressions(settings.expressions) | scope.derived
        names = [name for text in settings.stop_conditions for name in _parsed(text, scope.vectors).names]
        used = with_sources(names, formulas)
        entries = {
            name: settings.entry_for(name)
            for name in sorted(used - {*formulas, *given, *problem.variable_names, *CONSTANTS})
        }
        return cls(
            settings.stop_conditions,
            {name: formula.text for name, formula in formulas.items() if name in used},
            {name: list(elements) for name, elements in scope.vectors.items()},
            {name: replace(entry, file=settings.file_of(entry)) for name, entry in entries.items()},
            {name: problem.units.get(name) or entry.unit or units.get(name, "") for name, entry in entries.items()},
            dict(given),
            list(scope.conditional_names),
        )

    @functools.cached_property
    def _expressions(self) -> dict[str, Expression]:
        """Each condition goes by its own text."""
        texts = self.formulas | {text: text for text in self.conditions}
        return {name: _parsed(text, self.vectors) for name, text in texts.items()}

    def first_to_hold(self, read: Mapping[str, tuple[Any, str]]) -> tuple[str, str] | None:
        """
        For these values, each with its unit: the condition, and the same with its values for people.

        A solver that diverges soon prints NaN, so a condition holds too if it hangs on such a value.
        """
        row = dict(self.given)
        for name, (value, unit) in read.items():
            size = ratio(unit, self.units.get(name, ""))
            row[name] = scaled(float(value), size) if size and isinstance(value, int | float) else value
        derive(self._expressions, [row], self.optional)
        for text in self.conditions:
            if row.get(text, 0) != 0:
                names = sorted(self._expressions[text].names & row.keys() - self.given.keys())
                values = ", ".join(f"{name} = {_shown(row[name])}" for name in names)
                return text, f"stop_if {text}, with {values}" if values else f"stop_if {text}"
        return None


def check_conditions(settings: CommandSettings, problem: Problem, case_names: Collection[str]) -> None:
    if not settings.stop_conditions:
        return
    for text in settings.stop_conditions:
        if not _parsed(text, problem.space.scope.vectors).is_condition:
            raise AsktellError(f"stop_if {text!r} must be a condition, such as 'residual > 1e6'")
    given = dict.fromkeys([*(column.name for column in problem.columns), *case_names])
    outputs = StopConditions.of(settings, problem, given, {}).outputs
    has_results_file = settings.results or settings.dakota or set(problem.output_names) - settings.outputs.keys()
    for name, output in outputs.items():
        if name not in settings.outputs and not has_results_file:
            raise AsktellError(f"stop_if: {unknown('name', name, [*settings.outputs, *given])}")
        if output.python or output.taken == "all":
            what = "is read by a function" if output.python else "is an array"
            raise AsktellError(
                f"stop_if needs numbers that a key, a column, a regex or json gives, but {name!r} {what}"
            )


def _parsed(text: str, vectors: Any) -> Expression:
    return Expression(text, None, "stop_if", vectors)


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}" if math.isfinite(value) else "no number"
    return "no number" if value is None else str(value)
