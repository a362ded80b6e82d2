"""The one record type in which designs and results come back to the user."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..definition.problem import ESTIMATE_PARTS, IS_BASELINE, RUNS, Problem
from ..errors import AsktellError
from .display import aligned, counted, html_table, titled

if TYPE_CHECKING:
    import pandas


_ARRAYS = ("ids", "X", "F", "G", "status", "reasons", "outside")
_OF_ESTIMATES = (*ESTIMATE_PARTS, RUNS)
_ROWS_AS_TEXT, _ROWS_IN_NOTEBOOK = 12, 60  # a small terminal, and what pandas shows


@dataclass(frozen=True, eq=False, repr=False)
class Evaluations:
    """
    Designs with their results, a row each, in your units and signs. It is a copy, so changing it changes no search.

    `len` counts the rows. Index it with a number, a slice, a list or a mask to get another `Evaluations`.

    Attributes:
        problem: The problem that the designs belong to.
        ids: Each design's id.
        X: The variables. A choice is its index, and an absent variable has a stand-in at the middle of its range.
            Any level is in a last column. `problem.decode(X)` gives names and values.
        F: The objectives, which are NaN where there is no result.
        G: The constrained outputs, likewise.
        status: `"pending"`, `"done"`, `"failed"` or `"cancelled"`, and in a study any other status of a `Trial`.
        reasons: Why each failed design failed, and empty text for the others.
        outside: True for outside data, which was told without having been asked.
        baseline: On the front of a problem that has one, the baseline, against which `gains` are measured.
        low: Where `F` and `G` are estimates, as on the front of a noisy problem, the lower ends of their 95%
            intervals, for the columns of `F` and then of `G`. Otherwise it is None, as are the next three.
        high: The upper ends.
        measured: The mean of each design's measurements, in the same columns.
        runs: The number of each design's measurements.

    Examples:
        >>> import asktell as at
        >>> opt = at.create("sobol", at.Problem.box([0], [9], n_objectives=1), budget=1)
        >>> opt.tell([[2], [3]], [[4], [9]])
        >>> opt.history[opt.history.F[:, 0] < 5].to_dicts()
        [{'id': 0, 'status': 'done', 'x1': 2.0, 'f1': 4.0}]
    """

    problem: Problem
    ids: np.ndarray
    X: np.ndarray
    F: np.ndarray
    G: np.ndarray
    status: np.ndarray
    reasons: np.ndarray
    outside: np.ndarray
    baseline: "Evaluations | None" = None
    low: np.ndarray | None = None
    high: np.ndarray | None = None
    measured: np.ndarray | None = None
    runs: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Any) -> "Evaluations":
        """The rows picked by an index, a slice, a list or a mask."""
        rows = np.atleast_1d(np.arange(len(self))[rows])
        names = _ARRAYS if self.runs is None else _ARRAYS + _OF_ESTIMATES
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def __iter__(self) -> Iterator["Evaluations"]:
        return (self[row] for row in range(len(self)))

    @property
    def feasible(self) -> np.ndarray:
        """True for results that meet every constraint and keep to the bounds and rules, at the truth."""
        X, levels = self.problem.split(self.X)
        meets_limits = (self.problem.excess(self.G) <= 0).all(axis=1)
        return (
            (self.status == "done")
            & meets_limits
            & self.problem.space.allows(X)
            & (levels == self.problem.highest_level)
        )

    @property
    def gains(self) -> np.ndarray:
        """Like `F`: how much better each is than the `baseline`, in percent of that. NaN if that is 0 or unknown."""
        today = self.baseline.F if self.baseline else np.full((1, self.F.shape[1]), np.nan)
        return 100 * (today - self.F) * self.problem.signs / np.where(today == 0, np.nan, np.abs(today)) + 0.0

    def to_dicts(self) -> list[dict[str, Any]]:
        """
        Give the rows by name.

        Returns:
            A map for each row, with the keys in `columns`. A missing output or an absent variable is None.
        """
        problem, empty = self.problem, dict.fromkeys(self.columns)
        numbers = {item.name: column for item, column in zip(problem.objectives, self.F.T, strict=True)}
        numbers |= {item.name: column for item, column in zip(problem.constraints, self.G.T, strict=True)}
        others = {"id": self.ids.tolist(), "status": self.status.tolist()}
        if self.runs is not None:
            others[RUNS] = self.runs.tolist()
            for name in problem.noisy_names:
                column = problem.columns_of(name)[0]
                numbers |= {f"{name}_{part}": getattr(self, part)[:, column] for part in ESTIMATE_PARTS}
        if self.baseline is not None:
            numbers |= zip(problem.gain_names, self.gains.T, strict=True)
            others[IS_BASELINE] = np.isin(self.ids, self.baseline.ids).tolist()
        others |= {name: np.where(np.isnan(x), np.array(None), x).tolist() for name, x in numbers.items()}
        rows = zip(problem.decode(self.X), zip(*others.values(), strict=True), strict=True)
        return [empty | design | dict(zip(others, row, strict=True)) for design, row in rows]

    def to_pandas(self) -> "pandas.DataFrame":
        """
        Give the rows as a table. It needs pandas.

        Returns:
            A DataFrame indexed by id, with the rest of `columns`.
        """
        try:
            import pandas
        except ImportError:
            raise AsktellError("to_pandas needs pandas: pip install pandas") from None
        frame = pandas.DataFrame(self.to_dicts(), columns=self.columns).set_index("id")
        return frame.astype(dict.fromkeys(self.problem.result_names, float))

    @property
    def columns(self) -> list[str]:
        """The names `id` and `status`, the variables and the outputs, and then any intervals and gains."""
        estimated = [] if self.runs is None else self.problem.estimate_names
        compared = [] if self.baseline is None else [*self.problem.gain_names, IS_BASELINE]
        return ["id", "status", *self.problem.variable_names, *self.problem.result_names, *estimated, *compared]

    def _table(self, most: int) -> tuple[str, list[Sequence[Any]]]:
        """A caption, and the titles with the rows. Beyond the `most` rows, only the first and the last are shown."""
        ends = most // 2 - 1
        shown = self if len(self) <= most else self[[*range(ends), *range(-ends, 0)]]
        rows: list[Sequence[Any]] = [list(row.values()) for row in shown.to_dicts()]
        if len(shown) < len(self):
            rows.insert(ends, ["..."] * len(self.columns))
        titles = [titled(name, self.problem.units) for name in self.columns]
        return f"Evaluations: {counted(len(self), 'row')}", [titles, *rows]

    def __repr__(self) -> str:
        caption, rows = self._table(_ROWS_AS_TEXT)
        return f"{caption}\n{aligned(rows)}"

    def _repr_html_(self) -> str:
        return html_table(*self._table(_ROWS_IN_NOTEBOOK))


def search_as_html(title: str, counts: Mapping[str, int], front: Evaluations) -> str:
    """For a notebook: how far a search has come, and its front."""
    _, rows = front._table(_ROWS_AS_TEXT)  # noqa: SLF001
    progress = html_table(title, [list(counts), list(counts.values())])
    return progress + html_table(f"Front: {counted(len(front), 'design')}", rows)


def joined(*parts: Evaluations) -> Evaluations:
    """The rows of several sets of evaluations of one problem, in id order."""
    arrays: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS}
    whole = Evaluations(parts[0].problem, **arrays)
    return whole[whole.ids.argsort()]


def at_truth(evaluations: Evaluations) -> Evaluations:
    """Those that are runs of the truth, as evaluations of the problem without its levels."""
    problem = evaluations.problem
    if not problem.fidelities:
        return evaluations
    return without_levels(evaluations[problem.split(evaluations.X)[1] == problem.highest_level])


def without_levels(evaluations: Evaluations) -> Evaluations:
    """The same runs, whatever their level, as evaluations of the problem without its levels."""
    problem = evaluations.problem
    if not problem.fidelities:
        return evaluations
    baseline = None if evaluations.baseline is None else at_truth(evaluations.baseline)
    return replace(evaluations, problem=problem.without_levels, X=evaluations.X[:, :-1], baseline=baseline)


def of_interest(evaluations: Evaluations) -> np.ndarray:
    """A mask of those that meet every threshold or, going by their intervals, may."""
    problem, m = evaluations.problem, evaluations.F.shape[1]
    ends = [values[:, :m] for values in (evaluations.F, evaluations.low, evaluations.high) if values is not None]
    return (np.fmin.reduce(np.array(ends) * problem.signs) <= problem.thresholds).all(axis=1)


def as_estimated(history: Evaluations, estimates: Evaluations) -> Evaluations:
    """With each design's estimates in place of the measurements of all its runs."""
    if estimates.runs is None:
        return history
    row_of = {(x + 0.0).tobytes(): row for row, x in enumerate(estimates.X)}
    rows = np.array([row_of.get((x + 0.0).tobytes(), -1) for x in history.X], dtype=int)
    is_known, F, G = (history.status == "done") & (rows >= 0), history.F.copy(), history.G.copy()
    F[is_known], G[is_known] = estimates.F[rows[is_known]], estimates.G[rows[is_known]]
    return replace(history, F=F, G=G)
