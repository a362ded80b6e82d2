"""A problem to and from the maps and lists that checkpoints and journals store."""

from collections.abc import Mapping
from typing import Any

from .outputs import Constraint, Maximize, Minimize, Output
from .problem import Problem
from .variables import Choice, Integer, Real, stated

_KINDS: dict[str, type] = {"real": Real, "integer": Integer, "choice": Choice}


def problem_to_plain(problem: Problem) -> dict[str, Any]:
    return {
        "variables": [{"type": _kind(item), **stated(item)} for item in problem.variables],
        "objectives": [{**stated(item), "direction": _kind(item)} for item in problem.objectives],
        "constraints": [stated(item) for item in problem.constraints],
        "rules": list(problem.rules),
        **({"outputs": [stated(item) for item in problem.outputs]} if problem.outputs else {}),
        **({} if problem.baseline is None else {"baseline": dict(problem.baseline)}),
        **({} if problem.fidelities is None else {"fidelities": dict(problem.fidelities)}),
    }


def problem_from_plain(plain: Mapping[str, Any]) -> Problem:
    problem = Problem(
        [_KINDS[item["type"]](**{k: v for k, v in item.items() if k != "type"}) for item in plain["variables"]],
        [objective(**item) for item in plain["objectives"]],
        [Constraint(**item) for item in plain["constraints"]],
        plain["rules"],
        outputs=[Output(**item) for item in plain.get("outputs", ())],
        baseline=plain.get("baseline"),
        fidelities=plain.get("fidelities"),
    )
    problem.space.is_accepted = True
    return problem


def objective(name: str, direction: str, **details: Any) -> Minimize | Maximize:
    return (Maximize if direction == "maximize" else Minimize)(name, **details)


def _kind(item: object) -> str:
    return type(item).__name__.lower()
