"""The one record type in which designs and results come back to the user."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..definition.problem import Problem
from ..errors import AsktellError

if TYPE_CHECKING:
    import pandas


_ARRAYS = ("ids", "X", "F", "G", "status", "reasons", "outside")


@dataclass(frozen=True, eq=False, repr=False)
class Evaluations:
    """
    Designs with their results, a row each, in your units and signs. It is a copy, so changing it changes no search.

    `len` counts the rows. Index it with a number, a slice, a list or a mask to get another `Evaluations`.

    Attributes:
        problem: The problem that the designs belong to.
        ids: Each design's id.
        X: The variables. A choice is its index; `problem.decode(X)` gives names and values.
        F: The objectives, which are NaN where there is no result.
        G: The constrained outputs, likewise.
        status: `"pending"`, `"done"`, `"failed"` or `"cancelled"`, and in a study also `"withdrawn"` or `"shelved"`.
        reasons: Why each failed design failed, and empty text for the others.
        outside: True for outside data, which was told without having been asked.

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

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Any) -> "Evaluations":
        """The rows picked by an index, a slice, a list or a mask."""
        rows = np.atleast_1d(np.arange(len(self))[rows])
        return Evaluations(self.problem, *(getattr(self, name)[rows] for name in _ARRAYS))

    def __iter__(self) -> Iterator["Evaluations"]:
        return (self[row] for row in range(len(self)))

    @property
    def feasible(self) -> np.ndarray:
        """True for finished evaluations that meet every constraint, and keep to the bounds and rules."""
        meets_limits = (self.problem.excess(self.G) <= 0).all(axis=1)
        return (self.status == "done") & meets_limits & self.problem.space.allows(self.X)

    def to_dicts(self) -> list[dict[str, Any]]:
        """
        Give the rows by name.

        Returns:
            A map for each row, with the keys in `columns`. A missing output is None.
        """
        names = [item.name for item in (*self.problem.objectives, *self.problem.constraints)]
        outputs = np.hstack([self.F, self.G])
        values = np.where(np.isnan(outputs), np.array(None), outputs).tolist()
        rows = zip(self.ids.tolist(), self.status.tolist(), self.problem.decode(self.X), values, strict=True)
        return [
            {"id": id, "status": status, **design, **dict(zip(names, row, strict=True))}
            for id, status, design, row in rows
        ]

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
        return frame.astype(dict.fromkeys(self.problem.output_names, float))

    @property
    def columns(self) -> list[str]:
        """The names `id` and `status`, then the variables, then the outputs."""
        return ["id", "status", *self.problem.variable_names, *self.problem.output_names]

    def __repr__(self) -> str:
        shown = self if len(self) <= 12 else self[[*range(5), *range(-5, 0)]]
        rows: list[Sequence[Any]] = [list(row.values()) for row in shown.to_dicts()]
        if len(shown) < len(self):
            rows.insert(5, ["..."] * len(self.columns))
        return f"Evaluations: {counted(len(self), 'row')}\n{aligned([self.columns, *rows])}"


def joined(*parts: Evaluations) -> Evaluations:
    """The rows of several sets of evaluations of one problem, in id order."""
    arrays = [np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS]
    whole = Evaluations(parts[0].problem, *arrays)
    return whole[whole.ids.argsort()]


def counted(n: int, noun: str) -> str:
    return f"1 {noun}" if n == 1 else f"{n:,} {noun}s"


def brief(value: Any) -> str:
    """A value as people read it: six significant digits, and nothing for None."""
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def aligned(rows: Sequence[Sequence[Any]]) -> str:
    """Rows as right-aligned columns of text."""
    cells = [[brief(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in cells)
