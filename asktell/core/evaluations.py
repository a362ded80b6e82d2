"""The one record type in which designs and results come back to the user."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..definition.problem import Problem
from ..errors import AsktellError

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, repr=False)
class Evaluations:
    """Rows of designs `X`, objectives `F` and constraint outputs `G`, in the user's units and signs."""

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
        columns = (self.ids, self.X, self.F, self.G, self.status, self.reasons, self.outside)
        return Evaluations(self.problem, *(column[rows] for column in columns))

    def __iter__(self) -> Iterator["Evaluations"]:
        return (self[row] for row in range(len(self)))

    @property
    def feasible(self) -> np.ndarray:
        """True for finished evaluations that meet every constraint."""
        return (self.status == "done") & (self.problem.excess(self.G) <= 0).all(axis=1)

    def to_dicts(self) -> list[dict[str, Any]]:
        """One map a row: id, status, variables, outputs. A missing output is None."""
        names = [item.name for item in (*self.problem.objectives, *self.problem.constraints)]
        outputs = np.hstack([self.F, self.G])
        values = np.where(np.isnan(outputs), np.array(None), outputs).tolist()
        rows = zip(self.ids.tolist(), self.status.tolist(), self.problem.decode(self.X), values, strict=True)
        return [
            {"id": id, "status": status, **design, **dict(zip(names, row, strict=True))}
            for id, status, design, row in rows
        ]

    def to_pandas(self) -> "pandas.DataFrame":
        """The same as a DataFrame indexed by id."""
        try:
            import pandas
        except ImportError:
            raise AsktellError("to_pandas needs pandas: pip install pandas") from None
        frame = pandas.DataFrame(self.to_dicts(), columns=self.columns).set_index("id")
        return frame.astype(dict.fromkeys(self.problem.output_names, float))

    @property
    def columns(self) -> list[str]:
        return ["id", "status", *self.problem.variable_names, *self.problem.output_names]

    def __repr__(self) -> str:
        shown = self if len(self) <= 12 else self[[*range(5), *range(-5, 0)]]
        rows: list[Sequence[Any]] = [list(row.values()) for row in shown.to_dicts()]
        if len(shown) < len(self):
            rows.insert(5, ["..."] * len(self.columns))
        return f"Evaluations: {counted(len(self), 'row')}\n{aligned([self.columns, *rows])}"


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
