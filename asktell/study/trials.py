"""A study's designs by name, and the conversion of named outputs to arrays."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..definition.problem import Problem
from ..definition.variables import Value
from ..errors import AsktellError


@dataclass(frozen=True)
class Trial:
    """
    One design of a study, by name.

    Attributes:
        id: The number by which it is told.
        params: The value of each variable.
        outputs: All that was told for it, further outputs included.
        status: `"pending"`, `"done"`, `"failed"` or `"cancelled"`.
        reason: Why it failed, if it did.
        info: What `run` noted: `started` and `finished`, and for a command `attempts`, `host` and `folder`.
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


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf


def output_row(problem: Problem, outputs: Mapping[str, Any]) -> tuple[list[float], str | None]:
    """The objectives, then the constraints; and the reason, if they mean that the evaluation failed."""
    failure = None
    for name in problem.output_names:
        if name not in outputs:
            raise AsktellError(f"the outputs have no {name!r}; they have {', '.join(map(repr, outputs)) or 'nothing'}")
        value = outputs[name]
        if value is not None and not isinstance(value, int | float):
            raise AsktellError(f"output {name!r} must be a number, got {repr(value)[:80]}")
        if value is None or not math.isfinite(value):
            failure = failure or f"output {name!r} is {'null' if value is None else value}"
    items = (*problem.objectives, *problem.constraints)
    return [math.nan if failure else float(outputs[item.name]) for item in items], failure


class TrialIndex:
    """Trials, folded from journal records."""

    def __init__(self) -> None:
        self.trials: dict[int, Trial] = {}

    def apply(self, record: dict[str, Any], problem: Problem) -> None:
        kind, trials = record["kind"], self.trials
        if kind == "ask":
            trials |= {
                id: Trial(id, params) for id, params in zip(record["ids"], problem.decode(record["X"]), strict=True)
            }
        elif kind == "tell":
            columns = (record["ids"], problem.decode(record["X"]), record["outputs"], record["reasons"], record["info"])
            for id, params, outputs, reason, info in zip(*columns, strict=True):
                trials[id] = Trial(id, params, outputs, "done" if reason is None else "failed", reason or "", info)
        elif kind == "cancel":
            trials |= {id: replace(trials[id], status="cancelled") for id in record["ids"]}
        elif kind == "retry":
            for id in record["ids"]:
                trials[id] = Trial(id, trials[id].params, info={"retries": trials[id].info.get("retries", 0) + 1})
