"""The report's findings in plain words."""

import numpy as np

import asktell as at
from asktell.analysis.advice import PRESSING_SHARE
from asktell.analysis.baseline import baseline_in_words, objectives_in_words
from asktell.analysis.convergence import LEAST_RESULTS, Outlook
from asktell.analysis.gain import is_any_feasible
from asktell.analysis.optimum import optimum, optimum_in_words
from asktell.core.display import brief, counted, listed, titled, with_unit
from asktell.definition.values import decode_column
from asktell.operators.ranking import dominates

from .snapshot import Snapshot

_ADVICE = {
    Outlook.CONVERGED: "The models expect little more. A larger budget would add little.",
    Outlook.PROMISING: "The models expect better designs, but whether the search would find them cannot be told.",
    Outlook.UNKNOWN: "Whether a larger budget would pay cannot be told: these results do not rule out better designs.",
}


def findings(data: Snapshot) -> list[str]:
    baseline = [] if data.front.baseline is None else [baseline_in_words(data.front.baseline)]
    return [*data.left_out, *_on_results(data), *baseline, *([data.omissions] if data.omissions else [])]


def _on_results(data: Snapshot) -> list[str]:
    history, front = data.history, data.front
    where = " at the truth" if data.levels else ""
    if not len(history) and (data.left_out or data.progress.outdated):
        return ["No result counts at present."]
    if not len(history):
        return [f"No evaluation has finished{where} yet; {data.pending} are pending, of a budget of {data.budget:,}."]
    if (history.status == "failed").all():
        remedy = "Mend the cause below, then run them again with “asktell retry”."
        return [f"All {len(history):,} evaluations{where} failed. {remedy}"]
    if not len(data.nearest):
        return ["No result lies within the bounds and rules. Raise the budget, or widen them."]
    if not len(front):
        excess = data.problem.excess(data.nearest.G)[0]
        broken = listed([limit.words for limit, value in zip(data.limits, excess, strict=True) if value > 0])
        return [
            f"No design is feasible yet. The nearest is trial {data.nearest.ids[0]}, which misses {broken}.",
            "Raise the budget, or check that the limits can be met within the bounds.",
        ]
    names = [item.name for item in data.problem.objectives]
    if len(front) == 1 or len(names) == 1:
        lines = [f"The best design is trial {data.knee.ids[0]}, with {objectives_in_words(data.knee)}."]
    else:
        spans = "; ".join(
            f"{name} from {column.min():.4g} to {with_unit(name, f'{column.max():.4g}', data.problem.units)}"
            for name, column in zip(names, front.F.T, strict=True)
        )
        knee = data.knee
        lines = [
            f"{len(front):,} designs are on the front, where none beats another in every objective: {spans}.",
            f"A balanced choice is the knee, trial {knee.ids[0]}, with {objectives_in_words(knee)}.",
        ]
    if len(data.baseline) and len(names) > 1 and not np.isin(data.baseline.ids, front.ids).any():
        better = np.count_nonzero(dominates(front.F * front.problem.signs, data.baseline.F * front.problem.signs))
        lines.append(f"The front has {counted(int(better), 'design')} with a gain over the baseline and no loss.")
    if binding := [limit.words for limit in data.pressing_limits if limit.binding >= PRESSING_SHARE]:
        lines.append(f"Much of the front presses on {listed(binding)}; relaxing that would move it.")
    return [on_running_longer(data), *lines]


def variable_roles(data: Snapshot) -> list[tuple[str, str, str]]:
    """For each variable: its name, its role along the front, and its values there."""
    front, problem, rows = data.shown_front, data.problem, []
    presence = ~problem.space.scope.absent(front.X)
    for i, variable in enumerate(problem.variables if len(front) else ()):
        having = front[presence[:, i]]
        column = having.X[:, i]
        values = decode_column(variable, np.unique(column))
        if not len(having):
            role, extent = "absent", ""
        elif variable.name in data.idle:
            role, extent = "has next to no effect", ""
        elif variable.name in data.pareto_set.fixed:
            role, value = "fixed", data.pareto_set.fixed[variable.name]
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
            role, extent = _trend(column, having), f"{column.min():.4g} to {column.max():.4g}"
        if 0 < len(having) < len(front):
            extent += f", in {len(having)} of {len(front)} designs"
        rows.append((titled(variable.name, problem.units), role, extent))
    return rows


def _trend(column: np.ndarray, front: at.Evaluations) -> str:
    ranks = np.column_stack([column, front.F]).argsort(axis=0, kind="stable").argsort(axis=0)
    tied = np.unique(column, return_inverse=True)[1]
    links = np.nan_to_num(np.corrcoef(tied, ranks[:, 1:].T)[0, 1:]).round(6) * (np.ptp(front.F, axis=0) > 0)
    k = int(np.abs(links).argmax())
    if abs(links[k]) < 0.5:
        return "varies, with no clear trend"
    return f"trades off: {'rises' if links[k] > 0 else 'falls'} as {front.problem.objectives[k].name} rises"


def on_running_longer(data: Snapshot) -> str:
    if data.exhausted:
        return "Every design in the space has been asked, so a larger budget would add nothing."
    if not len(data.front):
        return "No design is feasible yet. Raise the budget, or check that the limits can be met within the bounds."
    if len(data.history) < LEAST_RESULTS:
        return "It is too early to tell whether the front has settled."
    local = optimum(data.history)
    if converged := optimum_in_words(local, data.history.problem):
        return f"{converged} A larger budget could only pay by finding a better basin."
    verdict = data.convergence.verdict(data.history, data.measured, local)
    has_several = len(data.problem.objectives) > 1
    recent = f"the last {verdict.window:,} evaluations"
    if not is_any_feasible(data.front):
        measure, trend = "distance to the thresholds", "falling"
    else:
        measure, trend = ("hypervolume", "rising") if has_several else ("best value", "improving")
    if verdict.outlook == Outlook.GAINING:
        advice = " A larger budget should pay." if data.done else ""
        return f"The {measure} is still {trend}: {recent} gained {verdict.gain:.1%}.{advice}"
    return f"The {measure} has levelled off: {recent} gained {verdict.gain:.2%}. {_ADVICE[verdict.outlook]}"
