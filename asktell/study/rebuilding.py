"""The optimizer of a study whose problem or algorithm has changed, made from its trials."""

import contextlib

import numpy as np

from ..core.ledger import STATUSES
from ..core.optimizer import Optimizer
from ..errors import AsktellError
from ..points import OUTSIDE
from .index import TrialIndex
from .records import optimizer_from
from .redefinition import Redefinition
from .trials import Trial, output_row


def rebuilt(old: Optimizer, index: TrialIndex) -> Optimizer:
    """`index` has just taken in the change, which `old` knows nothing of."""
    new = optimizer_from(index.definition)
    engine, problem, ledger = new.engine, new.problem, new.engine.ledger
    trials = [index.trials[id] for id in sorted(index.trials.keys() - index.misfits)]
    ids = np.array([trial.id for trial in trials], dtype=np.int64)
    status = np.array([STATUSES.tolist().index(trial.status) for trial in trials], dtype=np.uint8)
    values = np.full((len(trials), len(problem.objectives) + len(problem.constraints)), np.nan)
    for row, trial in enumerate(trials):
        if trial.status in ("done", "withdrawn"):
            with contextlib.suppress(AsktellError):  # a withdrawn one may lack an output
                values[row] = output_row(problem, trial.outputs)[0]

    # Tags are an algorithm's own notes on its proposals, and mean nothing to another.
    tags = np.where(np.isin(ids, list(index.outside)), OUTSIDE, 0)
    if (new.name, new.settings) == (old.name, old.settings):
        rows = old.engine.ledger.rows(ids)
        tags[rows >= 0] = old.engine.ledger.tags[rows[rows >= 0]]
    ledger.append(ids, problem.encode(trial.params for trial in trials), tags)
    ledger.set_results(status, *np.hsplit(values, [len(problem.objectives)]))
    ledger.reasons = {trial.id: trial.reason for trial in trials if trial.status == "failed"}
    ledger.next_id = max(index.trials, default=-1) + 1
    ledger.used = sum(trial.status != "cancelled" and id not in index.outside for id, trial in index.trials.items())
    ledger.absent = len(index.misfits & index.shelved.keys())

    change = Redefinition(old.problem, index.definition)
    queued = (change.carried(Trial(0, params)).trial for params in old.problem.decode(old.engine.queue))
    engine.queue = problem.encode(trial.params for trial in queued if trial.status == "pending")
    engine.rng.bit_generator.state = np.random.PCG64([new.seed, ledger.next_id, index.definition["edition"]]).state
    engine.budget, engine.changes = old.budget, old.engine.changes + 1
    engine.start_over()
    return new
