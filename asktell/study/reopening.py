"""Which finished trials may be taken back or simulated again, and what they keep."""

from collections.abc import Iterable

import numpy as np

from ..core.ledger import Ledger
from ..errors import AsktellError
from ..observations.records import Reopened
from ..observations.simulations import Entry, Key
from ..observations.stops import RULE_CHANGED
from ..observations.table import Table
from ..operators.ranking import nondominated, total_violation
from ..operators.thinning import spread_out
from ..points import OUTSIDE

_MOST_BEST = 20  # designs of an outdated front to try again. The search may do better with the rest of the budget


def finished(table: Table, ids: Iterable[int], verb: str) -> list[Entry]:
    entries = [table.entries[id] for id in sorted(set(ids))]
    for entry in entries:
        if entry.status in ("pending", "cancelled"):
            raise AsktellError(f"trial {entry.id} has no result, so it cannot be {verb}")
    return entries


def retry_of(table: Table, ids: Iterable[int] | None) -> Reopened:
    """Without `ids`, of every asked design that failed. A rejected one has had no share of the budget."""
    if ids is None:
        shelved = table.verdicts(id for id, entry in table.entries.items() if entry.status == "shelved")
        ids = [each.entry.id for each in shelved if each.reason == RULE_CHANGED]
        failed = (entry for entry in table.entries.values() if entry.status == "failed")
        ids += [entry.id for entry in failed if entry.tag != OUTSIDE and not entry.is_rejected]
    ids = sorted(set(ids))
    for id in ids:
        entry = table.entries[id]
        is_held = entry.status == "pending" and entry.holder
        if not (entry.status in ("failed", "shelved") or is_held or entry.is_rejected) or entry.tag == OUTSIDE:
            raise AsktellError(
                f"trial {id} is not a failed trial of this study, so it cannot be retried; "
                "rerun simulates a finished one again"
            )
    return Reopened(ids, usable_cases(table, ids))


def rerun_of(table: Table, ids: Iterable[int], keep_cases: bool) -> Reopened:
    entries = finished(table, ids, "run again")
    for entry in entries:
        if entry.tag == OUTSIDE:
            raise AsktellError(f"trial {entry.id} is outside data, so it cannot be run again")
    standing = [entry.id for entry in entries if entry.status != "withdrawn"]
    return Reopened([entry.id for entry in entries], usable_cases(table, standing) if keep_cases else [], is_rerun=True)


def usable_cases(table: Table, ids: Iterable[int]) -> list[Key]:
    """Those that need not run again, or may serve under another set-up. A failure of the whole leaves none."""
    kept: list[Key] = []
    for verdict in table.verdicts(ids):
        if verdict.status != "failed" or table.estimator.lacking(verdict):
            kept += [simulation.key for case, simulation in table.estimator.usable(verdict).items() if case]
            others = (each for each in verdict.entry.standing if each.case and not each.observation.failure)
            kept += [each.key for each in others if not each.applies or each.case not in table.estimator.cases]
    return kept


def best_rows(ledger: Ledger, F: np.ndarray, G: np.ndarray, ids: list[int]) -> np.ndarray:
    """Among some ids: their front by the ledger's earlier F and G, or else the one that is nearest to feasible."""
    problem = ledger.problem
    rows = np.flatnonzero(np.isin(ledger.ids, ids) & ledger.is_truth & problem.space.allows(ledger.X))
    if not len(rows) or not problem.objectives:
        return rows[:0]
    violation = total_violation(problem.excess(G[rows]))
    rows = rows[violation == violation.min()]
    rows = rows[nondominated(F[rows] * problem.signs)]
    costs = F[rows] * problem.signs
    # Widely spread ones come first, since the budget may end among them.
    order = [row for size in range(1, _MOST_BEST + 1) for row in spread_out(costs, size).tolist()]
    return rows[list(dict.fromkeys(order))[:_MOST_BEST]]
