"""From results by name to the step that records them."""

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import Struct

from ..core import matching
from ..core.engine import Engine
from ..core.steps import Told
from ..definition.problem import Problem
from ..errors import AsktellError
from ..points import OUTSIDE
from ..storage.checkpoint import storable
from .records import Record
from .trials import Recorded, Result, output_row, plain_outputs


class Telling(Struct, frozen=True):
    """A checked call that has not changed anything yet."""

    step: Told
    details: Record  # what the journal keeps of each result beyond the step
    recorded: Recorded


def check_results(engine: Engine, results: Sequence[Result]) -> Telling:
    """Raises if any one of the results cannot be recorded."""
    problem, ledger = engine.problem, engine.ledger
    X = _designs(engine, results)
    ids = matching.identify(ledger, problem.space, X, [result.id for result in results])
    outputs = [_plain(result) for result in results]
    F, G, reasons = _values(problem, results, outputs)
    info = [plain_outputs(result.info) for result in results]

    plan = matching.plan(ledger, ids, X, F, G)
    positions, rows = plan.source.tolist(), ledger.rows(plan.ids)
    details = {
        "outputs": [outputs[position] for position in positions],
        "info": [info[position] for position in positions],
        "tags": [int(ledger.tags[row]) if row >= 0 else OUTSIDE for row in rows],
    }
    return Telling(Told.of(plan, reasons), details, Recorded(positions, plan.ids[rows < 0].tolist()))


def _designs(engine: Engine, results: Sequence[Result]) -> np.ndarray:
    """Each result's params or, where it has none, the design that was asked under its id."""
    problem, ledger = engine.problem, engine.ledger
    X = np.empty((len(results), len(problem.variables)))
    by_id = {i: result.id for i, result in enumerate(results) if result.id is not None}
    by_params = {i: result.params for i, result in enumerate(results) if result.params is not None}
    if len(by_id.keys() | by_params.keys()) < len(results):
        raise AsktellError("a result needs the id of its trial, or the params of its design")
    X[list(by_id)] = ledger.X[ledger.rows(matching.known_ids(ledger, by_id.values()))]
    X[list(by_params)] = problem.space.checked(problem.encode(by_params.values()))
    return X


def _plain(result: Result) -> Record:
    if not isinstance(result.outputs, Mapping):
        raise AsktellError(f"outputs must be a map of name to value, got {repr(result.outputs)[:80]}")
    return plain_outputs(result.outputs)


def _values(
    problem: Problem, results: Sequence[Result], outputs: list[Record]
) -> tuple[np.ndarray, np.ndarray, list[str | None]]:
    """F and G, with NaN for a failure, and the reason for each failure."""
    n_objectives = len(problem.objectives)
    values = np.full((len(results), n_objectives + len(problem.constraints)), np.nan)
    reasons = []
    for row, result in enumerate(results):
        reason = result.failure
        if reason is None:
            values[row], reason = output_row(problem, outputs[row])
        reasons.append(None if reason is None else storable(str(reason)))
    return values[:, :n_objectives], values[:, n_objectives:], reasons
