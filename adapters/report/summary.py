"""The report's findings in plain words."""

import numpy as np

import asktell as at
from asktell.core.evaluations import brief
from asktell.definition.values import decode_column

from .snapshot import Snapshot

RISING = 0.005  # the gain over the last fifth of the evaluations that counts as progress


def findings(data: Snapshot) -> list[str]:
    return [*_on_results(data), *([data.omissions] if data.omissions else [])]


def _on_results(data: Snapshot) -> list[str]:
    history, front = data.history, data.front
    if not len(history):
        return [f"No evaluation has finished yet; {data.pending} are pending, of a budget of {data.budget:,}."]
    if (history.status == "failed").all():
        return [
            f"All {len(history):,} evaluations failed. Mend the cause below, then run them again with “asktell retry”."
        ]
    if not len(data.nearest):
        return ["No result lies within the bounds and rules. Raise the budget, or widen them."]
    if not len(front):
        excess = data.problem.excess(data.nearest.G)[0]
        broken = ", ".join(words for (words, _, _), value in zip(data.limits, excess, strict=True) if value > 0)
        return [
            f"No design is feasible yet. The nearest is trial {data.nearest.ids[0]}, which misses {broken}.",
            "Raise the budget, or check that the limits can be met within the bounds.",
        ]
    names = [item.name for item in data.problem.objectives]
    if len(front) == 1 or len(names) == 1:
        lines = [f"The best design is trial {front.ids[0]}, with {_values(names, front)}."]
    else:
        spans = "; ".join(
            f"{name} from {column.min():.4g} to {column.max():.4g}"
            for name, column in zip(names, front.F.T, strict=True)
        )
        knee = at.pick(front)
        lines = [
            f"{len(front):,} designs are on the front, where none beats another in every objective: {spans}.",
            f"A balanced choice is the knee, trial {knee.ids[0]}, with {_values(names, knee)}.",
        ]
    if binding := [words for words, share, _ in data.limits if share >= 0.25]:
        lines.append(f"Much of the front presses on {' and '.join(binding)}; relaxing that would move it.")
    return [_advice(data), *lines]


def variable_roles(data: Snapshot) -> list[tuple[str, str, str]]:
    """For each variable: its name, its role along the front, and its values there."""
    front, problem, rows = data.shown_front, data.problem, []
    for variable, column in zip(problem.variables, front.X.T, strict=True) if len(front) else ():
        values = decode_column(variable, np.unique(column))
        if variable.name in data.model.fixed:
            role, value = "fixed", data.model.fixed[variable.name]
            extent = (
                brief(value)
                if len(values) == 1
                else f"mostly {value:.4g}"
                if isinstance(value, float)
                else f"mostly {value}"
            )
        elif isinstance(variable, at.Choice):
            role, extent = "switches", ", ".join(map(brief, values))
        else:
            role, extent = _trend(column, front), f"{column.min():.4g} to {column.max():.4g}"
        rows.append((variable.name, role, extent))
    return rows


def _trend(column: np.ndarray, front: at.Evaluations) -> str:
    ranks = np.column_stack([column, front.F]).argsort(axis=0, kind="stable").argsort(axis=0)
    tied = np.unique(column, return_inverse=True)[1]
    links = np.nan_to_num(np.corrcoef(tied, ranks[:, 1:].T)[0, 1:]).round(6) * (np.ptp(front.F, axis=0) > 0)
    k = int(np.abs(links).argmax())
    if abs(links[k]) < 0.5:
        return "varies, with no clear trend"
    return f"trades off: {'rises' if links[k] > 0 else 'falls'} as {front.problem.objectives[k].name} rises"


def _advice(data: Snapshot) -> str:
    if data.exhausted:
        return "Every design in the space has been asked, so a larger budget would add nothing."
    counts, shares = data.progress
    if counts[-1] < 10:
        return "It is too early to tell whether the front has settled."
    start = counts.searchsorted(0.8 * counts[-1], side="right") - 1
    gain, recent = 1 - shares[start], f"the last {counts[-1] - counts[start]:,} evaluations"
    if gain > RISING:
        return f"The hypervolume is still rising: {recent} added {gain:.1%} of it. A larger budget should pay."
    return f"The hypervolume has levelled off: {recent} added {gain:.2%} of it. A larger budget would add little."


def _values(names: list[str], design: at.Evaluations) -> str:
    return ", ".join(f"{name} {value:.4g}" for name, value in zip(names, design.F[0], strict=True))
