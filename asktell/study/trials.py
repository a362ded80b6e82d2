"""A study's trials and results as users see them."""

import copy
import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..definition.variables import Value
from ..errors import AsktellError
from ..observations.estimating import Verdict
from ..observations.simulations import Simulation


@dataclass(frozen=True)
class Trial:
    """
    One design of a study, by name.

    Attributes:
        id: The number by which it is told.
        params: The value of each variable, except those whose `when` does not hold.
        outputs: All that it gave, further outputs included, and the values of the formulas.
        status: `"pending"`, `"done"`, `"failed"`, `"cancelled"` or `"withdrawn"`. It is `"shelved"` while it lacks an
            output or a case, or does not fit the variables. After a change of the set-up it is `"questioned"`, and
            `"outdated"` once you have said that it no longer holds.
        reason: Why it failed, or why its result does not count.
        info: What `run` noted: `started` and `finished`, and for a command `attempts`, `host`, `folder`, and
            `setup`, which is a digest of the decks and the program. A batch job's id is `job`, and a failure's kind
            is `kind`. `stopped_early` marks a bad design whose simulation was ended. With load cases, `cases` has these
            notes for each.
    """

    id: int
    params: dict[str, Any]  # a type checker cannot know which name is a number, and would refuse all arithmetic
    outputs: dict[str, Any] = field(default_factory=dict)
    status: str = "pending"
    reason: str = ""
    info: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Result:
    """
    One entry for `Study.record`: a trial's result or failure, or a row of outside data.

    Args:
        id: The trial's id. If it is None, `params` find the trial, or else make the result outside data.
        outputs: The outputs by name, as for `Study.tell`.
        params: The design, if there is no id, or if other values were simulated than were asked.
        failure: Why the evaluation failed, if it did.
        info: Notes to keep in the trial's `info`.
        units: The unit of any of the outputs. Those are converted to the study's, or else refused.

    Examples:
        >>> import asktell as at
        >>> study = at.Study.open("batch.study", at.Problem.box([0], [1], n_objectives=1), budget=2)
        >>> first, second = study.ask(2)
        >>> study.record([at.Result(first.id, {"f1": 3.5}), at.Result(second.id, {}, failure="no mesh")])
        Recorded(positions=[0, 1], added_ids=[])
    """

    id: int | None
    outputs: Mapping[str, Any]
    params: Mapping[str, Value] | None = None
    failure: str | None = None
    info: Mapping[str, Any] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Recorded:
    """
    What a call to `Study.record` changed.

    Attributes:
        positions: The position in the call of each result that was stored. The others were known already.
        added_ids: The ids that were given to new rows of outside data.
    """

    positions: list[int]
    added_ids: list[int]


def trial_of(verdict: Verdict) -> Trial:
    entry, outputs = verdict.entry, verdict.outputs
    notes = {case: _notes(simulation) for case, simulation in verdict.simulations.items()}
    info = notes.pop("", {})
    if timed := [each for each in notes.values() if "finished" in each]:
        last = max(timed, key=lambda each: each["finished"])
        info = {"started": min(each["started"] for each in timed), "finished": last["finished"], "setup": last["setup"]}
        info |= {"folder": f"runs/{entry.id}"} if "folder" in last else {}
    if notes:
        info["cases"] = notes
    if verdict.failure and verdict.simulations and not verdict.told:
        info |= {"kind": verdict.failure.kind.value, "errors": verdict.failure.ending}
    if verdict.told:
        info |= copy.deepcopy(verdict.told.observation.notes)
    for old in (old for old in entry.standing if old.is_superseded and old.is_outdated):
        outputs = outputs | {f"{name}_{old.case} (outdated)": value for name, value in old.observation.values.items()}
    return Trial(
        entry.id,
        entry.params_with_level,
        copy.deepcopy(outputs) if _has_lists(outputs) else outputs,
        verdict.status,
        verdict.reason,
        info,
    )


def _has_lists(outputs: Mapping[str, Any]) -> bool:
    """Those are the table's own, which a user must not be able to change."""
    return any(isinstance(value, list | dict) for value in outputs.values())


def _notes(simulation: Simulation) -> dict[str, Any]:
    place = {"folder": simulation.folder} if simulation.folder else {}
    return simulation.observation.notes | place | {"setup": simulation.setup}


def plain_outputs(value: Any, depth: int = 0) -> Any:
    """Outputs as the journal stores them: maps with text keys, lists, numbers, text and None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, bool | str | float):
        return value
    if isinstance(value, numbers.Integral):
        return int(value) if abs(int(value)) < 2**63 else _as_float(value)
    if isinstance(value, numbers.Real) or type(value).__name__ == "Decimal":
        return _as_float(value)
    if depth > 32:
        raise AsktellError("an output is nested deeper than the limit of 32")
    if isinstance(value, Mapping):
        return {str(key): plain_outputs(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_outputs(item, depth + 1) for item in value]
    return str(value)


def with_single_values(needed: Iterable[str], outputs: Mapping[str, Any]) -> dict[str, Any]:
    """Plain outputs, in which an array of one element stands for that element where a number is needed."""
    plain = plain_outputs(outputs)
    for name in needed:
        while isinstance(plain.get(name), list) and len(plain[name]) == 1:
            plain[name] = plain[name][0]
    return plain


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf


def check_outputs(needed: Iterable[str], outputs: Mapping[str, Any]) -> None:
    for name in needed:
        if name not in outputs:
            raise AsktellError(f"the outputs have no {name!r}; they have {', '.join(map(repr, outputs)) or 'nothing'}")
        if not isinstance(outputs[name], int | float | None):
            raise AsktellError(f"output {name!r} must be a number, got {repr(outputs[name])[:80]}")
