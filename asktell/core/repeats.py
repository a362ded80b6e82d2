"""Designs that are simulated more than once, which only a problem with a noisy output allows."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ..definition.problem import Problem
from ..operators.distance import spans
from ..operators.ranking import dominates, feasibility_first, nondominated, pareto_ranks
from .estimates import Estimates
from .evaluations import Evaluations
from .ledger import DONE, PENDING, Ledger

_MOST_RIVALS = 200  # of the front, against which a design's hopes are held


def rows_by_design(ledger: Ledger, among: np.ndarray) -> dict[int, list[int]]:
    """The rows of a mask under their designs' keys, each in id order."""
    rows = defaultdict(list)
    for key, row in zip(ledger.keys_of(among), np.flatnonzero(among).tolist(), strict=True):
        rows[key].append(row)
    return rows


def is_worth_repeating(problem: Problem, ledger: Ledger) -> bool:
    """Noise may also come from a mesh or a tolerance, and be the same each time. The first repeat shows that."""
    if not problem.noisy_names:
        return False
    values = np.hstack([ledger.F, ledger.G])[:, problem.is_noisy]
    repeated = [rows for rows in rows_by_design(ledger, (ledger.status == DONE) & ~ledger.outside).values() if rows[1:]]
    return not repeated or any(np.ptp(values[rows], axis=0).any() for rows in repeated)


def repeatable_rows(problem: Problem, ledger: Ledger) -> np.ndarray:
    """The first row of each design that may be asked again: none of its runs is out, failed or was taken back."""
    if not is_worth_repeating(problem, ledger):
        return np.empty(0, dtype=int)
    designs = rows_by_design(ledger, ledger.taken & ledger.is_truth).values()
    rows = np.array([rows[0] for rows in designs if (ledger.status[rows] == DONE).all()], dtype=int)
    space, X = problem.space, ledger.X[rows]
    U = space.to_unit(X)
    is_proposable = np.isclose(space.to_unit(space.in_box(U)), U).all(axis=1)  # outside data may not be
    return rows[is_proposable & space.obeys_rules(X)]


def estimated_designs(problem: Problem, ledger: Ledger, estimates: Estimates) -> Evaluations:
    """A row for each design that has a result, under the id of its first."""
    designs = list(rows_by_design(ledger, (ledger.status == DONE) & ledger.is_truth).values())
    first = ledger.view(np.array([rows[0] for rows in designs], dtype=int))
    values, found = np.hstack([ledger.F, ledger.G]), estimates.at(first.ids)
    means = np.array([values[rows].mean(axis=0) for rows in designs]).reshape(found.values.shape)
    measured = np.where(problem.is_noisy, means, found.values)
    F, G = np.hsplit(np.where(np.isnan(found.low), measured, found.values), [len(problem.objectives)])
    runs = np.array([len(rows) for rows in designs], dtype=int)
    return replace(first, F=F, G=G, low=found.low, high=found.high, measured=measured, runs=runs)


def most_in_doubt(problem: Problem, ledger: Ledger, estimates: Estimates, rows: np.ndarray) -> np.ndarray:
    """Some rows by their need for another run: those that may be on the front, the vague and near first."""
    found, m = estimates.at(ledger.ids[rows]), len(problem.objectives)
    low, high = (np.where(np.isnan(end), found.values, end) for end in (found.low, found.high))
    F = found.values[:, :m] * problem.signs
    hopes = np.minimum(low[:, :m] * problem.signs, high[:, :m] * problem.signs)
    may_be_feasible = (np.minimum(problem.excess(low[:, m:]), problem.excess(high[:, m:])) <= 0).all(axis=1)

    excess = np.column_stack([problem.excess(found.values[:, m:]), np.zeros(len(F))])
    front = F[(excess <= 0).all(axis=1)]
    front = front[nondominated(front)]
    is_beaten = dominates(front[:: 1 + len(front) // _MOST_RIVALS], hopes[:, None]).any(axis=1)
    widths = ((high - low) / spans(found.values)).sum(axis=1)
    need = widths / (1 + pareto_ranks(feasibility_first(F, excess))) ** 2
    return rows[np.lexsort((-need, is_beaten | ~may_be_feasible))]


def among_repeats(
    ledger: Ledger, ids: np.ndarray, X: np.ndarray, levels: np.ndarray, outputs: np.ndarray | None, has_ids: bool
) -> np.ndarray:
    """
    The ids that were found for rows by their designs, mended where a design has several runs.

    A row with the very `outputs` of a finished run is that run, told again. Any other goes to the run that is pending.
    Arrays are told without ids, though, and a repeat may give the same values. So unless the caller `has_ids` to use, a
    call that has only pending designs is taken for their results.
    """
    rows = ledger.rows(ids)
    designs = np.where(rows[:, None] >= 0, ledger.X[rows], X) if len(ledger) else X
    runs = rows_by_design(ledger, ledger.paid & ledger.taken)
    keys, values, ids = ledger.keys(designs, levels), np.hstack([ledger.F, ledger.G]), ids.copy()
    pending = {key: [row for row in runs.get(key, ()) if ledger.status[row] == PENDING] for key in keys}
    is_told_again = has_ids or len(set(keys)) < len(keys) or any(key in runs and not pending[key] for key in keys)
    taken: set[int] = set()
    for i, key in enumerate(keys):
        same = [
            row
            for row in runs.get(key, ())
            if outputs is not None and (values[row] == outputs[i])[ledger.problem.simulated].all()
        ]
        unfinished = [row for row in runs.get(key, ()) if ledger.status[row] != DONE]
        choices = same + pending[key] if is_told_again else pending[key] + same
        if choices := [row for row in choices if row not in taken] or same or unfinished:
            ids[i] = ledger.ids[choices[0]]
            taken.add(choices[0])
    return ids
