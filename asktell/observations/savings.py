"""What the screen and early stops have saved."""

import statistics
from collections import defaultdict
from typing import NamedTuple

from .simulations import Simulation
from .table import Table


class Savings(NamedTuple):
    n_stopped: int  # simulations that were ended early, beside those that the screen rejected
    seconds: float | None  # None while none of their kind has run to its end


def savings_in(table: Table) -> Savings:
    """Each would have taken as long as the median of those that succeeded, in its load case and at its level."""
    whole, cut_short = defaultdict(list), []
    for simulation in (each for entry in table.entries.values() for each in entry.standing if each.job):
        notes = simulation.observation.notes
        has_failed = table.entries[simulation.trial].status == "failed"
        if has_failed and (simulation.is_rejected or notes.get("stopped_early")):
            cut_short.append(simulation)
        elif not simulation.observation.failure and "finished" in notes:
            whole[simulation.case, simulation.level].append(_duration(simulation))

    usual = {kind: statistics.median(durations) for kind, durations in whole.items()}
    known = [each for each in cut_short if (each.case, each.level) in usual]
    seconds = sum(max(usual[each.case, each.level] - _duration(each), 0) for each in known)
    return Savings(sum(not each.is_rejected for each in cut_short), seconds if known or not cut_short else None)


def _duration(simulation: Simulation) -> float:
    notes = simulation.observation.notes
    return notes["finished"] - notes["started"]
