"""What a study's optimizer is given of its table: the verdicts as rows, and after a change all of them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..algorithms.registry import create
from ..archives.kinds import KINDS
from ..core.changes import Proposed, Rows
from ..core.fidelities import SPENT_DECIMALS
from ..core.ledger import STATUSES
from ..core.optimizer import Optimizer
from ..definition.plain import problem_to_plain
from ..definition.problem import Problem
from ..observations.estimating import Verdict
from ..observations.records import Asked, Definition
from ..observations.simulations import Entry, Params, without_level
from ..observations.table import Table
from ..points import OUTSIDE
from ..schema import to_plain

_CODES = {status: code for code, status in enumerate(STATUSES.tolist())}
_WITHOUT_VALUES = ("pending", "failed", "cancelled", "shelved")


def definition_of(optimizer: Optimizer) -> Definition:
    problem, store = optimizer.problem, optimizer.engine.archive.store
    archive = to_plain({"kind": store.kind, "settings": store.settings})
    costs = dict(zip(problem.fidelities or (), problem.level_costs.tolist(), strict=False))
    plain = to_plain(problem_to_plain(problem))
    return Definition(optimizer.name, plain, optimizer.seed, to_plain(optimizer.settings), archive, level_costs=costs)


def optimizer_for(table: Table, verdicts: Sequence[Verdict]) -> Optimizer:
    """A new one, which has taken in the `verdicts` on all trials."""
    contents, definition, problem = table.contents, table.contents.definition, table.problem
    archive = KINDS[definition.archive["kind"]](**definition.archive["settings"])
    options = {"archive": archive, **definition.settings}
    optimizer = create(definition.algorithm, problem, contents.budget, definition.seed, **options)
    engine, ledger = optimizer.engine, optimizer.engine.ledger
    engine.queue, engine.changes = problem.encode(contents.queue), contents.edition

    entries = [verdict.entry for verdict in verdicts if not verdict.entry.misfit]
    engine.add_pending(proposed_in(problem, Asked(entries, 0)))
    ledger.put(np.arange(len(entries)), rows_of(problem, verdicts))
    if contents.baseline in ledger.ids.tolist():
        engine.asked_baseline = contents.baseline

    # A design that has no row still counts, a cheap one at the last cost that its level had.
    misfits = [verdict.entry for verdict in verdicts if verdict.entry.misfit]
    paid = [
        entry for entry in misfits if entry.status != "cancelled" and entry.tag != OUTSIDE and not entry.is_rejected
    ]
    ledger.next_id, ledger.used = max(table.entries, default=-1) + 1, ledger.used + len(paid)
    ledger.absent = sum(entry.status == "shelved" for entry in misfits)
    engine.absent_saving = round(sum(1.0 - definition.level_costs.get(e.level, 1.0) for e in paid), SPENT_DECIMALS)

    if table.entries or contents.edition:
        engine.rng.bit_generator.state = np.random.PCG64([definition.seed, ledger.next_id, contents.edition]).state
        engine.start_over()
    return optimizer


def rows_of(problem: Problem, verdicts: Sequence[Verdict]) -> Rows:
    """Of the trials that the variables can express."""
    verdicts = [verdict for verdict in verdicts if not verdict.entry.misfit]
    X, levels = problem.split(problem.encode(verdict.entry.params_with_level for verdict in verdicts))
    names = [item.name for item in (*problem.objectives, *problem.constraints)]
    values = np.full((len(verdicts), len(names)), np.nan)
    for row, verdict in enumerate(verdicts):
        if verdict.status not in _WITHOUT_VALUES:
            numbers = [_number(verdict.outputs.get(name)) for name in names]
            values[row] = numbers if all(map(math.isfinite, numbers)) else np.nan
    errors = None
    if problem.error_names:
        errors = np.array([error_row(problem, verdict.outputs) for verdict in verdicts])
        errors = errors.reshape(len(verdicts), len(problem.noisy_names))
    ids = np.array([verdict.entry.id for verdict in verdicts], dtype=np.int64)
    status = np.array([_CODES[verdict.status] for verdict in verdicts], dtype=np.uint8)
    m, reasons = len(problem.objectives), [verdict.reason for verdict in verdicts]
    rejected = [verdict.entry.id for verdict in verdicts if verdict.entry.is_rejected]
    return Rows(ids, X, levels, status, values[:, :m], values[:, m:], reasons, errors, rejected)


def error_row(problem: Problem, outputs: Params) -> list[float]:
    """The standard error that came with each noisy output. It is NaN if there is none, or none that could be one."""
    sources = problem.error_names
    values = [_number(outputs.get(sources[name])) if name in sources else math.nan for name in problem.noisy_names]
    return [value if 0 <= value < math.inf else math.nan for value in values]


def _number(value: Any) -> float:
    return float(value) if isinstance(value, int | float) else math.nan


def record_of(problem: Problem, proposed: Proposed, holder: str) -> Asked:
    written, designs = (by_name(problem, X, proposed.levels) for X in (proposed.X, proposed.designs))
    entries = []
    for id, tag, (params, level), (design, _) in zip(
        proposed.ids.tolist(), proposed.tags.tolist(), written, designs, strict=True
    ):
        entries.append(Entry(id, params, level, tag, None if design == params else design, holder=holder))
    return Asked(entries, proposed.wanted, proposed.dry, proposed.fit_error, proposed.dequeued, proposed.baseline)


def proposed_in(problem: Problem, record: Asked) -> Proposed:
    entries = record.entries
    X, levels = problem.split(problem.encode(entry.params_with_level for entry in entries))
    designs = X.copy()
    for row, entry in enumerate(entries):
        if entry.design is not None:
            designs[row] = problem.without_levels.encode(entry.design)[0]
    ids, tags = np.array([(entry.id, entry.tag) for entry in entries], dtype=np.int64).reshape(-1, 2).T
    details = (record.wanted, record.dry, record.fit_error, record.dequeued, record.baseline)
    return Proposed(ids, X, levels, designs, tags, *details)


def by_name(problem: Problem, X: np.ndarray, levels: np.ndarray) -> list[tuple[Params, str]]:
    """Each row's variables, and the name of its level."""
    return [without_level(problem, params) for params in problem.decode(problem.joined(X, levels))]
