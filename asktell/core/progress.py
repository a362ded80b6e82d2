"""How far a search has come."""

from dataclasses import dataclass, field

import numpy as np

from .engine import Engine
from .ledger import CANCELLED, DONE, FAILED, OUTDATED, PENDING, QUESTIONED, SHELVED, STATUSES, WITHDRAWN


@dataclass(frozen=True)
class Progress:
    """
    Counts of designs at one moment. With `keep_history=False`, those by status cover only the designs still held.

    Attributes:
        budget: The total number of designs to ask.
        asked: The designs that have used budget, whether or not they have finished.
        left_to_ask: The rest of the budget in whole runs of the truth, or 0 once a finite space has run out.
        pending: The designs that wait for a result.
        done: The designs that have a result, outside data included.
        failed: The designs that gave no result, outside data included.
        cancelled: The designs that were called off before they had a result.
        outside: The rows of outside data, which were told without having been asked.
        failed_fits: The asks at which the algorithm could not fit its model, and bred designs in its place.
        fit_error: Why the last of those fits failed, or None.
        withdrawn: The results that were taken back.
        shelved: The results that do not apply since the problem, the cases or the outputs were changed.
        changes: How often the problem or the algorithm was changed.
        spent: The budget that is used. It differs from `asked` only where a cheap level of fidelity counts for less.
        questioned: The results from before a change of the set-up, which wait for `accept` or `outdate`.
        outdated: The results from before such a change that do not hold any more.
        rejected: The designs that a screen has turned down. They count as failed, but have used no budget.
    """

    budget: int
    asked: int
    left_to_ask: int
    pending: int
    done: int
    failed: int
    cancelled: int
    outside: int
    failed_fits: int
    fit_error: str | None
    withdrawn: int = 0
    shelved: int = 0
    changes: int = 0
    spent: float = field(default=0, compare=False)  # so that one which is made without it can be equal
    questioned: int = 0
    outdated: int = 0
    rejected: int = 0


def progress_of(engine: Engine) -> Progress:
    ledger = engine.ledger
    counts = np.bincount(ledger.status, minlength=len(STATUSES)).tolist()
    return Progress(
        budget=engine.budget,
        asked=ledger.used,
        spent=engine.spent,
        left_to_ask=engine.left_to_ask,
        pending=counts[PENDING],
        done=counts[DONE],
        failed=counts[FAILED],
        cancelled=counts[CANCELLED],
        outside=int(np.count_nonzero(ledger.outside)),
        failed_fits=engine.failed_fits,
        fit_error=engine.fit_error,
        withdrawn=counts[WITHDRAWN],
        shelved=counts[SHELVED] + ledger.absent,
        changes=engine.changes,
        questioned=counts[QUESTIONED],
        outdated=counts[OUTDATED],
        rejected=int(np.count_nonzero(ledger.status[ledger.rows(np.array([*ledger.rejected], int))] == FAILED)),
    )


def main_counts(progress: Progress) -> dict[str, int]:
    return {
        name.replace("_", " "): getattr(progress, name)
        for name in ("budget", "left_to_ask", "pending", "done", "failed", "outside")
    }
