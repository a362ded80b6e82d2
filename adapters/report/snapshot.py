"""A study or optimizer as it stood at one moment, with the figures that several parts of the report need."""

import functools
import re
from collections import Counter

import numpy as np

import asktell as at
from asktell.analysis.omissions import omissions
from asktell.analysis.pareto_set import ParetoSetModel, fit_pareto_set
from asktell.indicators import hypervolume
from asktell.operators.distance import normalised
from asktell.operators.ranking import nondominated
from asktell.operators.thinning import spread_out

CELLS = 60_000  # values drawn in one group of points; beyond that a sample stands in, to keep the page small
BINDING = 0.01


class Snapshot:
    def __init__(self, source: at.Study | at.Optimizer) -> None:
        self.trials: dict[int, at.Trial] = {}
        if isinstance(source, at.Study):
            self._take(source.snapshot())
            self.trials = {trial.id: trial for trial in source.trials}
        elif isinstance(source, at.Optimizer):
            self._take(source)
        else:
            raise at.AsktellError(f"expected a Study or an Optimizer, got {type(source).__name__}")

    def _take(self, optimizer: at.Optimizer) -> None:
        self.problem, self.history, self.front = optimizer.problem, optimizer.history, optimizer.front()
        self.omissions = omissions(optimizer)
        self.algorithm, self.budget, self.done = optimizer.name, optimizer.budget, optimizer.done
        self.pending, self.exhausted, self.nearest = (
            len(optimizer.pending),
            optimizer.exhausted,
            optimizer.least_violating(),
        )
        self.most = min(CELLS // len(self.history.columns), 2000)

    def sample(self, rows: at.Evaluations, most: int | None = None) -> at.Evaluations:
        """Evenly through the run, keeping the latest."""
        return rows[np.unique(np.linspace(len(rows) - 1, 0, min(len(rows), most or self.most)).astype(int))]

    @functools.cached_property
    def shown_front(self) -> at.Evaluations:
        F = self.front.F * self.problem.signs
        if len(F) <= self.most:
            return self.front
        rows = np.union1d(np.linspace(0, len(F) - 1, min(len(F), 5 * self.most)).astype(int), F.argmin(axis=0))
        return self.front[rows[spread_out(F[rows], self.most)]]

    @functools.cached_property
    def model(self) -> ParetoSetModel:
        return fit_pareto_set(self.shown_front)

    @functools.cached_property
    def failures(self) -> list[tuple[str, int]]:
        """By reason, most common first. Reasons that differ only in decimals or long numbers count as the first."""
        reasons = self.history.reasons[self.history.status == "failed"]
        first: dict[str, str] = {}
        kinds = (re.sub(r"\d*\.\d+(e[-+]?\d+)?|\d{4,}", "", reason) for reason in reasons)
        return Counter(map(first.setdefault, kinds, reasons)).most_common()

    @functools.cached_property
    def progress(self) -> tuple[np.ndarray, np.ndarray]:
        """Counts of evaluations, and the hypervolume after each as a share of the present one."""
        history, signs = self.history, self.problem.signs
        counts = np.unique(np.linspace(0, len(history), 101).round().astype(int))
        rows = np.flatnonzero(history.feasible)
        many = len(signs) > 3
        if many and len(rows) > 3000:
            rows = rows[np.linspace(0, len(rows) - 1, 3000).astype(int)]
        Z = normalised(history.F[rows] * signs, by=self.front.F * signs)
        corner, best, volumes = np.full(len(signs), 1.1), Z[:0], [0.0]
        for part in np.split(Z, rows.searchsorted(counts[1:-1])):
            best = np.vstack([best, part[(part < corner).all(axis=1)]])
            best = best[nondominated(best, duplicates=False)]
            volumes.append(_estimated(best, corner) if many and len(best) else hypervolume(best, corner))
        return counts, np.maximum.accumulate(volumes) / (max(volumes) or 1)

    @functools.cached_property
    def limits(self) -> list[tuple[str, float, float]]:
        """Each limit in words, the share of the front that presses on it, and the share of results that break it."""
        problem = self.problem
        excess = problem.excess(self.history.G[self.history.status == "done"])
        at_front, rows = problem.excess(self.front.G), []
        for i, (column, limit, side) in enumerate(zip(*problem.limits, strict=True) if len(excess) else ()):
            scale = abs(limit) or np.ptp(np.quantile(excess[:, i], [0.05, 0.95]))
            binding = (at_front[:, i] >= -BINDING * scale).mean() if len(at_front) else 0.0
            words = f"{problem.constraints[column].name} {'≤' if side > 0 else '≥'} {limit:.6g}"
            rows.append((words, float(binding), float((excess[:, i] > 0).mean())))
        return rows


Source = at.Study | at.Optimizer | Snapshot


def snapshot(source: Source) -> Snapshot:
    return source if isinstance(source, Snapshot) else Snapshot(source)


def _estimated(Z: np.ndarray, corner: np.ndarray) -> float:
    import moocore

    return float(moocore.hv_approx(Z, ref=corner, nsamples=2048))
