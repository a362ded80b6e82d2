"""Which of the designs that lack a load case are worth it."""

import numpy as np

from ..operators.ranking import dominates, nondominated
from ..points import OUTSIDE
from .table import Table


def worth_completing(table: Table, front: np.ndarray, baseline: list[int]) -> list[int]:
    """
    The ids to complete next, beside the objectives of the `front` of complete designs. After those, ask again.

    A design cannot be on the front if it breaks a limit or is beaten even at its best. One that another incomplete
    design beats at their best waits for that one. Where an objective could be anything, it waits for none.
    """
    problem, estimator = table.problem, table.estimator
    left_out = (entry.id for entry in table.entries.values() if entry.status in ("shelved", "outdated"))
    entries = []
    for verdict in table.verdicts(left_out):
        entry, usable = verdict.entry, estimator.usable(verdict)
        is_own = entry.tag != OUTSIDE and not entry.misfit and not verdict.told and entry.level == (problem.truth or "")
        is_misread = any(each.applies and case not in usable for case, each in verdict.simulations.items())
        if is_own and usable and not is_misread and estimator.lacking(verdict):
            entries.append(entry)
    if not entries:
        return []

    at_best = estimator.at_best(entries)
    F, G = (
        np.array([[outputs.get(item.name, np.nan) for item in items] for outputs in at_best], dtype=float)
        for items in (problem.objectives, problem.constraints)
    )
    X, _ = problem.split(problem.encode(entry.params_with_level for entry in entries))
    is_wanted = problem.space.allows(X) & ~(problem.excess(G) > 0).any(axis=1)
    if problem.objectives:
        hopes = np.where(np.isnan(F), -np.inf, F * problem.signs)
        is_wanted &= [not dominates(front * problem.signs, hope).any() for hope in hopes]
        bounded = np.flatnonzero(is_wanted & np.isfinite(hopes).all(axis=1))
        is_wanted[bounded] = nondominated(hopes[bounded])
    return [entry.id for entry, wanted in zip(entries, is_wanted, strict=True) if wanted or entry.id in baseline]
