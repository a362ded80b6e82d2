"""What a simulation's `stop_if` needs to be judged while its solver runs."""

import functools
from collections.abc import Mapping
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from asktell import AsktellError, Problem
from asktell.definition.expressions import Expression
from asktell.definition.formulas import derive
from asktell.definition.stop_conditions import StopCondition
from asktell.definition.syntax import CONSTANTS
from asktell.errors import unknown
from asktell.observations.survey import with_sources
from asktell.units import ratio, scaled

from .settings import CommandSettings, Output
from .tally import Reading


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
        used = with_sources(names_in_conditions(settings, problem), formulas)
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
    def _parsed(self) -> tuple[dict[str, Expression], list[StopCondition]]:
        formulas = {name: Expression(text, None, name, self.vectors) for name, text in self.formulas.items()}
        return formulas, [StopCondition(text, self.vectors) for text in self.conditions]

    def first_to_hold(self, readings: Mapping[str, Reading]) -> tuple[str, str, dict[str, Any]] | None:
        """The condition, the same in words with its values, and all values."""
        seen = {}
        for name, reading in readings.items():
            size = ratio(reading.unit, self.units[name])
            seen[name] = scaled(reading.value, size) if size and isinstance(reading.value, float) else reading.value
        (formulas, conditions), row = self._parsed, self.given | seen
        derive(formulas, [row], self.optional)
        for condition in conditions:
            if condition.holds([row], self.optional)[0]:
                return condition.text, condition.in_words({name: row[name] for name in row.keys() - self.given}), seen
        return None


def names_in_conditions(settings: CommandSettings, problem: Problem) -> set[str]:
    conditions = (StopCondition(text, problem.space.scope.vectors) for text in settings.stop_conditions)
    return {name for condition in conditions for name in condition.expression.names}


def check_conditions(settings: CommandSettings, problem: Problem, case: Mapping[str, Any]) -> None:
    if not settings.stop_conditions:
        return
    choices = [choice for column in problem.columns for choice in getattr(column, "choices", ())]
    choices += [value for values in settings.cases.values() for value in values.values() if isinstance(value, str)]
    for text in settings.stop_conditions:
        expression = StopCondition(text, problem.space.scope.vectors).expression
        if foreign := expression.texts - {*choices, *settings.cases}:
            raise AsktellError(f"stop_if {text!r} can compare only numbers; seek {min(foreign)!r} with bad_design")
        if not expression.is_condition:
            raise AsktellError(f"stop_if {text!r} must be a condition, such as 'residual > 1e6'")
    given = dict.fromkeys([*(column.name for column in problem.columns), *case])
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
