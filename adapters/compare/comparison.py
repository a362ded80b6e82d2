"""Algorithms against each other on built-in problems: the indicator table and the convergence plot."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from asktell import AsktellError, indicators

from .experiments import Answer, Run, answer, perform
from .significance import contest

Specs = dict[str, tuple[str, dict[str, Any]]]  # a label: the name and its options
_TITLES = {"hv": "hypervolume ratio", "igd": "IGD", "igd+": "IGD+", "igdx": "IGDX"}


class Comparison:
    def __init__(
        self, algorithms: Specs, problems: Specs, budget: int, seeds: int, batch: int | None, folder: Path
    ) -> None:
        self.folder, self._algorithms, self._problems = folder, list(algorithms), list(problems)
        self._cells = {
            (where, who): [Run(algorithm, problem, budget, seed, options, sizes, batch) for seed in range(1, seeds + 1)]
            for where, (problem, sizes) in problems.items()
            for who, (algorithm, options) in algorithms.items()
        }
        self.runs = [run for runs in self._cells.values() for run in runs]
        self._reference = functools.cache(self._find_reference)

    def check(self, indicator: str) -> None:
        """Refuse a wrong name or option before anything runs."""
        for (where, _), runs in self._cells.items():
            runs[0].optimizer()
            if indicator == "igdx":
                self._reference(where, indicator)

    def perform(self, workers: int, finished: Callable[[Run], object]) -> None:
        perform(self.runs, self.folder, workers, finished)

    def table(self, indicator: str) -> list[dict[str, Any]]:
        """A row for each problem and algorithm, then one for each algorithm over all problems."""
        rows: list[dict[str, Any]] = []
        for where in self._problems:
            values = {
                who: [
                    self._measure(where, indicator, a.X if indicator == "igdx" else a.F)
                    for a in self._answers(where, who)
                ]
                for who in self._algorithms
            }
            p, tally = contest(
                {who: [v if indicator == "hv" else -v for v in scores] for who, scores in values.items()}
            )
            with np.errstate(invalid="ignore"):
                for who, scores in values.items():
                    deviation = float(np.std(scores, ddof=1)) if len(scores) > 1 else None
                    figures = {"mean": float(np.mean(scores)), "median": float(np.median(scores)), "std": deviation}
                    rows.append({"problem": where, "algorithm": who, **figures, "kruskal_p": p, **tally[who]})
        for who in self._algorithms:
            own = [row for row in rows if row["algorithm"] == who]
            totals = {key: sum(row[key] for row in own) for key in ("wins", "losses", "ties")}
            rows.append(
                {"problem": "all", "algorithm": who, "mean": float(np.mean([row["mean"] for row in own])), **totals}
            )
        return rows

    def figure(self, indicator: str) -> Any:
        """The median over seeds against evaluations, a panel for each problem."""
        from plotly.subplots import make_subplots

        from ..report.theme import PALETTE, styled

        columns = min(len(self._problems), 3)
        rows = -(-len(self._problems) // columns)
        figure = make_subplots(rows, columns, subplot_titles=self._problems)
        for panel, where in enumerate(self._problems):
            for index, who in enumerate(self._algorithms):
                answers = self._answers(where, who)
                counts = sorted(set.intersection(*(set(a.snapshots) for a in answers)))
                medians = [
                    np.median([self._measure(where, indicator, a.snapshots[n]) for a in answers]) for n in counts
                ]
                line = {"color": PALETTE[index % len(PALETTE)], "dash": "solid" if index < len(PALETTE) else "dash"}
                place = {"row": panel // columns + 1, "col": panel % columns + 1}
                figure.add_scatter(
                    x=counts,
                    y=medians,
                    name=who,
                    legendgroup=who,
                    showlegend=not panel,
                    mode="lines",
                    line=line,
                    **place,
                )
        figure.update_xaxes(title="evaluations")
        figure.update_yaxes(title=_TITLES[indicator], type="linear" if indicator == "hv" else "log")
        return styled(figure, 120 + 340 * rows).update_layout(legend={"y": 1 + 0.1 / rows}, margin={"t": 80})

    def _answers(self, where: str, who: str) -> list[Answer]:
        return [answer(run, self.folder) for run in self._cells[where, who]]

    def _measure(self, where: str, indicator: str, points: np.ndarray) -> float:
        reference = self._reference(where, indicator)
        if indicator == "hv":
            return indicators.hypervolume(points, reference[0]) / reference[1]
        return {"igd": indicators.igd, "igd+": indicators.igd_plus, "igdx": indicators.igdx}[indicator](
            points, reference
        )

    def _find_reference(self, where: str, indicator: str) -> Any:
        """The true front or Pareto set. Where the front is not known, the best that any run found."""
        from asktell.operators.ranking import nondominated

        benchmark = self._cells[where, self._algorithms[0]][0].benchmark()
        if indicator == "igdx":
            return benchmark.pareto_set(2500)
        try:
            front = benchmark.front(1000 if len(benchmark.problem.objectives) == 2 else 5000)
        except AsktellError:
            front = np.vstack([a.F for who in self._algorithms for a in self._answers(where, who)])
            front = front[nondominated(front)]
        if indicator != "hv":
            return front
        corner = front.max(axis=0) + 0.1 * np.ptp(front, axis=0)
        return corner, indicators.hypervolume(front, corner)
