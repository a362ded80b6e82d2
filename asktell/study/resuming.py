"""What may differ between a stored study and the call that opens it again."""

from typing import Any

from ..algorithms.registry import create
from ..core.optimizer import Optimizer
from ..definition.problem import Problem
from ..definition.variables import Choice
from ..errors import AsktellError
from ..schema import to_plain

_WAY_OUT = "Undo the change, or start a new study and import this one's results"


def reconciled(old: Problem, new: Problem) -> Problem:
    """`new` in the column order of `old`, if it changes only what stored results can survive."""
    if not isinstance(new, Problem):
        raise AsktellError(f"problem must be an asktell.Problem, got {type(new).__name__}")
    groups: dict[str, list] = {}
    for group in ("variables", "objectives", "constraints"):
        before = {item.name: item for item in getattr(old, group)}
        after = {item.name: item for item in getattr(new, group)}
        if changes := _refused_changes(before, after):
            raise AsktellError(f"the {group} differ from the stored study's: {'; '.join(changes)}. {_WAY_OUT}")
        groups[group] = [after[name] for name in before]
    return Problem(**groups, rules=new.rules)


def _refused_changes(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    changes = [f"{name!r} is missing" for name in before if name not in after]
    changes += [f"{name!r} is new" for name in after if name not in before]
    for name, was in before.items():
        now = after.get(name, was)
        if type(was) is not type(now):
            changes.append(f"{name!r} changed from {type(was).__name__.lower()} to {type(now).__name__.lower()}")
        elif isinstance(was, Choice) and now.choices[: len(was.choices)] != was.choices:
            changes.append(f"choices may only be added to the end of {name!r} (a rule can exclude one)")
    return changes


def check_same_search(
    stored: Optimizer, problem: Problem, budget: int, algorithm: str | None, seed: int | None, options: dict[str, Any]
) -> None:
    """Refuse another algorithm, seed or option than the stored one. What the call leaves out is not compared."""
    wanted = create(algorithm or stored.name, problem, budget, stored.seed if seed is None else seed, **options)
    before, after = _setup(stored), _setup(wanted)
    for key in ("algorithm", "seed", *options):
        if before[key] != after[key]:
            raise AsktellError(
                f"{key} is {before[key]!r} in the stored study and cannot become {after[key]!r}. {_WAY_OUT}"
            )


def _setup(optimizer: Optimizer) -> dict[str, Any]:
    archive = optimizer.archive.store
    return {
        "algorithm": optimizer.name,
        "seed": optimizer.seed,
        **to_plain(optimizer.settings),
        "archive": f"{archive.kind} (adaptive)" if archive.settings.get("adaptive") else archive.kind,
        "archive_capacity": archive.settings["capacity"],
    }
