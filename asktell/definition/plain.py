"""A problem to and from the maps and lists that checkpoints and journals store."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from .problem import Constraint, Maximize, Minimize, Problem
from .variables import Choice, Integer, Real

_KINDS: dict[str, type] = {"real": Real, "integer": Integer, "choice": Choice}


def problem_to_plain(problem: Problem) -> dict[str, Any]:
    return {
        "variables": [{"type": _kind(item), **dataclasses.asdict(item)} for item in problem.variables],
        "objectives": [{"name": item.name, "direction": _kind(item)} for item in problem.objectives],
        "constraints": [dataclasses.asdict(item) for item in problem.constraints],
        "rules": list(problem.rules),
    }


def problem_from_plain(plain: Mapping[str, Any]) -> Problem:
    return Problem(
        [_KINDS[item["type"]](**{k: v for k, v in item.items() if k != "type"}) for item in plain["variables"]],
        [objective(item["name"], item["direction"]) for item in plain["objectives"]],
        [Constraint(**item) for item in plain["constraints"]],
        plain["rules"],
    )


def objective(name: str, direction: str) -> Minimize | Maximize:
    return Maximize(name) if direction == "maximize" else Minimize(name)


def _kind(item: object) -> str:
    return type(item).__name__.lower()
