"""Which of the results that an optimizer is told count as failures, since they hold a code for a crash."""

import numpy as np

from .changes import Rows
from .crash_codes import crash_codes, may_be_codes, reason_for, wanted_large
from .engine import Engine
from .ledger import DONE, FAILED


def with_crashes_failed(engine: Engine, told: Rows) -> Rows:
    """The rows to take in. They include any earlier ones that the `told` put in another light."""
    is_suspect = may_be_codes(np.hstack([told.F, told.G])).any(axis=1)
    if not engine.suspects and not is_suspect.any():
        return told

    ledger, problem = engine.ledger, engine.problem
    earlier = ledger.rows(np.setdiff1d(np.intersect1d(list(engine.suspects), ledger.ids), told.ids).astype(np.int64))
    ids, X = np.r_[ledger.ids[earlier], told.ids], np.vstack([ledger.X[earlier], told.X])
    levels, before = np.r_[ledger.levels[earlier], told.levels], np.r_[ledger.status[earlier], told.status]
    values = np.vstack([*(engine.suspects[id] for id in ledger.ids[earlier].tolist()), np.hstack([told.F, told.G])])
    errors = np.vstack([ledger.errors[earlier], _errors_of(told, ledger.errors.shape[1])])
    reasons = [""] * len(earlier) + told.reasons

    is_suspect = np.r_[np.ones(len(earlier), dtype=bool), is_suspect]
    engine.suspects = dict(zip(ids[is_suspect].tolist(), values[is_suspect].tolist(), strict=True))
    status = np.where(is_suspect, DONE, before)
    others = np.hstack([ledger.F, ledger.G])[(ledger.status == DONE) & ~np.isin(ledger.ids, ids)]
    names = [item.name for item in (*problem.objectives, *problem.constraints)]
    for column in np.flatnonzero(may_be_codes(values).any(axis=0) & problem.simulated):
        codes = crash_codes(np.r_[others[:, column], values[:, column]], names[column] in wanted_large(problem))
        for row in np.flatnonzero(np.isin(np.abs(values[:, column]), codes)):
            status[row], reasons[row] = FAILED, reason_for(names[column], values[row, column])

    values[status == FAILED] = np.nan
    rows = np.flatnonzero((status != before) | (np.arange(len(ids)) >= len(earlier)))
    F, G = np.hsplit(values[rows], [len(problem.objectives)])
    return Rows(ids[rows], X[rows], levels[rows], status[rows], F, G, [reasons[row] for row in rows], errors[rows])


def fail_crashes(engine: Engine) -> None:
    """Among results that were taken in without this look."""
    ledger = engine.ledger
    rows = np.flatnonzero((ledger.status == DONE) & may_be_codes(np.hstack([ledger.F, ledger.G])).any(axis=1))
    columns = (column[rows] for column in (ledger.ids, ledger.X, ledger.levels, ledger.status, ledger.F, ledger.G))
    ids, X, levels, status, F, G = columns
    engine.update(
        with_crashes_failed(engine, Rows(ids, X, levels, status, F, G, [""] * len(rows), ledger.errors[rows]))
    )


def _errors_of(told: Rows, width: int) -> np.ndarray:
    return np.full((len(told.ids), width), np.nan) if told.errors is None else told.errors
