"""What only all results together say of an output: its unit, and which of its values are codes for a crash."""

from collections.abc import Iterable, Mapping

from msgspec import Struct, field

from ..core.display import listed
from ..definition.expressions import Expression
from ..definition.problem import Problem


class Survey(Struct, omit_defaults=True):
    units: dict[str, list[str]] = field(default_factory=dict)  # in which values have come, the first first
    codes: dict[str, list[float]] = field(default_factory=dict)  # their sizes, for each output that may have any


def with_sources(names: Iterable[str], formulas: Mapping[str, Expression]) -> set[str]:
    """With all that their formulas use. A formula comes after those that it uses."""
    found = set(names)
    for name, formula in reversed(list(formulas.items())):
        found |= formula.names if name in found else set()
    return found


def limited_outputs(problem: Problem, expressions: Mapping[str, Expression]) -> set[str]:
    """Those that a limit or a threshold depends on."""
    limited = [*problem.constraints, *(item for item in problem.objectives if item.threshold is not None)]
    return with_sources((item.name for item in limited), {**expressions, **problem.space.scope.derived})


def question_on_units(name: str, units: list[str]) -> str:
    return (
        f"{name} comes in {listed(units)}, and it is not known which of those its limit is in. Say so with "
        f'unit = "{units[0]}" or unit = "{units[-1]}" beside the limit, or else in its entry among the outputs. '
        "Every result is then converted to that"
    )
