"""The same design at several levels of fidelity: which rows of the ledger are pairs, and how well those agree."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..definition.problem import Problem
from .display import counted, listed
from .ledger import DONE, FAILED, Ledger, design_keys

SPENT_DECIMALS = 8  # so that ten runs of a tenth are one
_LEAST_PAIRS = 3


def truth_rows(ledger: Ledger) -> np.ndarray:
    """For each row, the row of the same design at the truth, or -1. Of several, one that has finished counts."""
    among, keys = np.flatnonzero(ledger.taken & ledger.is_truth), design_keys(ledger.designs)
    row_of = {keys[row]: row for row in among[np.argsort(ledger.finished[among], kind="stable")].tolist()}
    return np.array([row_of.get(key, -1) for key in keys], dtype=int)


def pairs_in(ledger: Ledger) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the cheap results whose designs have a true one too, and the rows of those."""
    true = truth_rows(ledger) if ledger.problem.fidelities else np.full(len(ledger), -1)
    cheap = np.flatnonzero((ledger.status == DONE) & ~ledger.is_truth & (true >= 0) & (ledger.status[true] == DONE))
    return cheap, true[cheap]


@dataclass(frozen=True)
class Level:
    """
    One level of fidelity, as a search has used it so far.

    Attributes:
        name: The level's name.
        cost: That of one run, in runs of the truth.
        done: The designs that have a result at it, outside data included.
        failed: Those that gave none.
        spent: The budget that it has used, pending designs included.
        in_use: Whether the search ran its latest new designs at it. That is always so for the truth.
        reason: Why it is not in use, in words. Otherwise it is empty.
        pairs: The designs that have a result both at it and at the truth. For the truth itself it is 0.
        correlation: For each simulated output, the rank correlation with the truth over those pairs. At 1 the level
            puts them in the same order. It is empty with fewer than three pairs, and lacks an output that is constant.
        difference: For the same outputs, the level's bias: the median of its signed error over the true value.
    """

    name: str
    cost: float
    done: int
    failed: int
    spent: float
    in_use: bool
    reason: str
    pairs: int
    correlation: dict[str, float]
    difference: dict[str, float]


def levels_in(problem: Problem, ledger: Ledger, in_use: int | None, why_not: Callable[[int], str]) -> list[Level]:
    """Cheapest first. `in_use` is the index of a cheap one, and `why_not` gives the reason for any other."""
    if not problem.fidelities:
        return []
    (cheap, true), indices = pairs_in(ledger), ledger.levels
    values, levels = np.hstack([ledger.F, ledger.G]), []
    for index, (name, cost) in enumerate(zip(problem.fidelities, problem.level_costs.tolist(), strict=True)):
        status, rows = ledger.status[indices == index], np.flatnonzero(indices[cheap] == index)
        correlation, difference = _agreement(problem, values[cheap[rows]], values[true[rows]])
        n_paid = np.count_nonzero(ledger.paid[indices == index])
        is_in_use = index in (in_use, len(problem.fidelities) - 1)
        levels.append(
            Level(
                name=name,
                cost=cost,
                done=int(np.count_nonzero(status == DONE)),
                failed=int(np.count_nonzero(status == FAILED)),
                spent=round(int(n_paid) * cost, SPENT_DECIMALS),
                in_use=is_in_use,
                reason="" if is_in_use else why_not(index),
                pairs=len(rows),
                correlation=correlation,
                difference=difference,
            )
        )
    return levels


def _agreement(problem: Problem, cheap: np.ndarray, truth: np.ndarray) -> tuple[dict[str, float], dict[str, float]]:
    correlation, difference = {}, {}
    simulated = [name for name in problem.result_names if name not in problem.space.scope.formulas]
    for name in simulated if len(truth) >= _LEAST_PAIRS else ():
        a, b = (values[:, problem.columns_of(name)[0]] for values in (cheap, truth))
        if a.min() < a.max() and b.min() < b.max():
            correlation[name] = float(np.corrcoef(_ranks(a), _ranks(b))[0, 1])
            difference[name] = float(np.median((a - b)[b != 0] / np.abs(b[b != 0])))
    return correlation, difference


def _ranks(values: np.ndarray) -> np.ndarray:
    """Ties share the mean of theirs."""
    ordered = np.sort(values)
    return (ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")) / 2


def levels_in_words(levels: Sequence[Level]) -> list[str]:
    """A sentence on the use of each, and one on how each cheap level agrees with the truth."""
    lines = []
    for level in levels:
        failed = f" and {counted(level.failed, 'failure')}" if level.failed else ""
        use = f"{counted(level.done, 'result')}{failed}, and has taken {level.spent:g} of the budget"
        if level is levels[-1]:
            lines.append(f"The fidelity {level.name} is the truth. It has {use}.")
            continue
        state = "is in use" if level.in_use else f"is not in use, since {level.reason}"
        lines.append(f"The fidelity {level.name} costs {level.cost:.3g} a run, and {state}. It has {use}.")
        worst_first = sorted(level.correlation, key=level.correlation.__getitem__)
        parts = [
            f"{level.correlation[name]:.2f} for {name} (bias {level.difference[name]:+.0%})" for name in worst_first
        ]
        if parts:
            lines.append(f"On {level.pairs} designs, its rank correlation with the truth is {listed(parts)}.")
    return lines
