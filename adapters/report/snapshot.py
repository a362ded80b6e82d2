"""A study or optimizer as it stood at one moment, with the figures that several parts of the report need."""

import contextlib
import functools
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import asktell as at
from asktell.analysis.advice import fixable, limit_tolerances
from asktell.analysis.convergence import Convergence
from asktell.analysis.decision import knee_of
from asktell.analysis.gain import MOST_EXACT, REFERENCE, unit_hypervolume
from asktell.analysis.omissions import omissions
from asktell.analysis.output_models import OutputModels, TooFewResults
from asktell.analysis.pareto_set import ParetoSetModel, fit_pareto_set
from asktell.core.display import titled, with_unit
from asktell.core.evaluations import as_estimated, at_truth
from asktell.core.fidelities import pairs_in
from asktell.definition.variables import Value
from asktell.errors import whole_number
from asktell.operators.distance import normalised
from asktell.operators.ranking import nondominated
from asktell.operators.thinning import spread_out

from .theme import text

_LONGEST_UNIT = 16
CELLS = 60_000  # values drawn in one group of points; beyond that a sample stands in, to keep the page small
_MOST_POINTS = 2000
_MOST_MODELLED = 10  # outputs; each takes most of a second, and more would not fit a figure


class Limit(NamedTuple):
    name: str  # of its output
    words: str
    binding: float  # the share of the front that presses on it
    broken: float  # the share of the results that break it
    room: float  # that the nearest result leaves, over the distance that counts as at the limit


class Snapshot:
    """The `wanted` designs must exist. They and any `held` ones are drawn even where a sample stands in for others."""

    def __init__(self, source: at.Study | at.Optimizer, wanted: Iterable[int] = (), held: Iterable[int] = ()) -> None:
        self.trials: dict[int, at.Trial] = {}
        self.folder: Path | None = None
        self.left_out: list[str] = []
        self.convergence = Convergence()
        if isinstance(source, at.Study):
            self._take(source.snapshot())
            self.trials = {trial.id: trial for trial in source.trials}
            self.folder = source.path
            self.left_out = [f"{words}." for words in source.left_out]
        elif isinstance(source, at.Optimizer):
            self._take(source)
        else:
            raise at.AsktellError(f"expected a Study or an Optimizer, got {type(source).__name__}")
        self.wanted = [whole_number("a design's id", id) for id in wanted]
        if lacking := set(self.wanted).difference(self._estimates.ids.tolist()):
            raise at.AsktellError(f"the report cannot show design {min(lacking)}, since there is no such result")
        self.wanted += held

    def _take(self, optimizer: at.Optimizer) -> None:
        """All but `runs` and `levels` is of the truth alone, and of the problem without its levels."""
        if not optimizer.problem.objectives:
            raise at.AsktellError("the problem has no objective to report on; 'asktell export' prints its results")
        self.runs, self.levels = optimizer.history, optimizer.levels
        self.pairs = [optimizer.engine.ledger.view(rows) for rows in pairs_in(optimizer.engine.ledger)]  # cheap, true
        self.problem, self.measured = optimizer.problem.without_levels, at_truth(self.runs)
        self.front, self._estimates = at_truth(optimizer.front()), at_truth(optimizer.estimates)
        self.history = as_estimated(self.measured, self._estimates)
        self.baseline = at_truth(optimizer.baseline[optimizer.baseline.status == "done"])
        self.omissions, self.progress = omissions(optimizer), optimizer.progress
        self.algorithm, self.budget, self.done = optimizer.name, optimizer.budget, optimizer.done
        self.pending, self.exhausted, self.nearest = (
            len(optimizer.pending),
            optimizer.exhausted,
            at_truth(optimizer.least_violating()),
        )
        self.most = max(min(CELLS // len(self.front.columns), _MOST_POINTS), 1)

    def title(self, name: str, longest: int) -> str:
        """For a figure. The name is shortened, and not its unit."""
        return text(name, longest) + text(titled(name, self.problem.units).removeprefix(name), _LONGEST_UNIT)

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
    def knee(self) -> at.Evaluations:
        return knee_of(self.front, self._estimates)

    @functools.cached_property
    def designs(self) -> at.Evaluations:
        """All that are drawn, in id order. Every view has the same ones, so that a selection shows in each."""
        every = self._estimates
        others = every[~np.isin(every.ids, self.front.ids)]
        samples = [self.sample(others[mask]) for mask in (others.feasible, ~others.feasible)]
        ids = [rows.ids for rows in (*samples, self.shown_front, self.knee, self.baseline)]
        return replace(every[np.isin(every.ids, np.concatenate([*ids, self.wanted]))], baseline=self.front.baseline)

    @property
    def is_sampled(self) -> bool:
        return len(self.designs) < len(self._estimates)

    @functools.cached_property
    def models(self) -> OutputModels | None:
        """None while the results are too few."""
        with contextlib.suppress(TooFewResults):
            return OutputModels(self.measured)
        return None

    def take_over_models(self, earlier: "Snapshot", most_growth: float) -> None:
        """If they know no result that has been corrected or withdrawn, and the results have grown by less than that."""
        self.convergence = earlier.convergence  # it checks its own models
        models = earlier.models
        if not models or models.problem != self.measured.problem:
            return
        done, known = self.measured[self.measured.status == "done"], models.results
        same = done[np.isin(done.ids, known.ids)]
        is_unchanged = all(np.array_equal(getattr(same, part), getattr(known, part)) for part in "XFG")
        if is_unchanged and len(done) < most_growth * len(known):
            self.models = models

    @functools.cached_property
    def leading_outputs(self) -> list[str]:
        """The objectives, then the constrained outputs whose limits matter most."""
        names = [item.name for item in self.problem.objectives] + [limit.name for limit in self.pressing_limits]
        return list(dict.fromkeys([*names, *self.problem.result_names]))

    @functools.cached_property
    def modelled(self) -> list[str]:
        """The outputs that the page explains, in the problem's order. Their models are ready."""
        if not self.models:
            return []
        names = [name for name in self.problem.result_names if name in self.leading_outputs[:_MOST_MODELLED]]
        self.models.prepare(names, with_importance=True)
        return names

    @functools.cached_property
    def idle(self) -> dict[str, Value]:
        """The variables that could be fixed, if every output is modelled."""
        is_whole = len(self.modelled) == len(self.problem.result_names)
        return fixable(self.models, self.front) if self.models and is_whole else {}

    def leading_variables(self, most: int) -> list[int]:
        """The columns of those that matter most, in the problem's order. An objective counts double."""
        weights, names = np.zeros(self.problem.space.n), self.problem.variable_names
        objectives = [item.name for item in self.problem.objectives]
        for name in self.modelled if len(names) > most else ():
            if self.models and (indices := self.models.importance(name)):
                weights += np.array(list(indices.values())) * (2 if name in objectives else 1)
        return sorted(np.argsort(-weights, kind="stable")[:most].tolist())

    @functools.cached_property
    def pareto_set(self) -> ParetoSetModel:
        return fit_pareto_set(self.shown_front)

    @functools.cached_property
    def failures(self) -> list[tuple[str, int]]:
        return by_reason(self.runs.reasons[self.runs.status == "failed"].tolist())

    def hypervolumes(self, counts: np.ndarray) -> np.ndarray:
        """After each of some counts of evaluations, from none to all, as shares of the present one."""
        history, signs = self.history, self.problem.signs
        rows = np.flatnonzero(history.feasible)
        if len(signs) > MOST_EXACT and len(rows) > 3000:
            rows = rows[np.linspace(0, len(rows) - 1, 3000).astype(int)]
        Z = normalised(history.F[rows] * signs, by=self.front.F * signs)
        best, volumes = Z[:0], [0.0]
        for part in np.split(Z, rows.searchsorted(counts[1:-1])):
            best = np.vstack([best, part[(part < REFERENCE).all(axis=1)]])
            best = best[nondominated(best, duplicates=False)]
            volumes.append(unit_hypervolume(best))
        return np.maximum.accumulate(volumes) / (max(volumes) or 1)

    @functools.cached_property
    def limits(self) -> list[Limit]:
        """In the order of `Problem.limits`."""
        problem, results = self.problem, self.history[self.history.status == "done"]
        if not len(results):
            return []
        excess, at_front, rows = problem.excess(results.G), problem.excess(self.front.G), []
        for i, (column, limit, side, near) in enumerate(zip(*problem.limits, limit_tolerances(results), strict=True)):
            binding = (at_front[:, i] >= -near).mean() if len(at_front) else 0.0
            name = problem.constraints[column].name
            words = f"{name} {'≤' if side > 0 else '≥'} {with_unit(name, f'{limit:.6g}', problem.units)}"
            room = -excess[:, i].max() / (near or 1)
            rows.append(Limit(name, words, float(binding), float((excess[:, i] > 0).mean()), float(room)))
        return rows

    @property
    def pressing_limits(self) -> list[Limit]:
        """Those that hold the front back most come first."""
        return sorted(self.limits, key=lambda limit: (-limit.binding, -limit.broken, limit.room))


Source = at.Study | at.Optimizer | Snapshot


def snapshot(source: Source) -> Snapshot:
    return source if isinstance(source, Snapshot) else Snapshot(source)


def by_reason(reasons: list[str]) -> list[tuple[str, int]]:
    """The count of each, most common first. Reasons that differ only in decimals or long numbers count as the first."""
    first: dict[str, str] = {}
    kinds = (re.sub(r"\d*\.\d+(e[-+]?\d+)?|\d{4,}", "", reason) for reason in reasons)
    return Counter(map(first.setdefault, kinds, reasons)).most_common()
