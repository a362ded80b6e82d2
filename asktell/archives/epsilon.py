"""Epsilon-dominance archives: plain (Laumanns et al. 2002), Pareto-adaptive, and with the implicit objective."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..errors import AsktellError, finite_rows, positive_number, whole_number
from ..operators.distance import spans
from ..operators.ranking import nondominated
from ..operators.thinning import extremes, spread_out
from .base import Archive
from .grids import divisions_for, front_shape, grid_position
from .store import Content

START = 150  # non-dominated points that the first grid is built from
DRIFT = 0.1  # the grid is rebuilt when an end of the front has moved by this share of its range

_divisions_for = functools.cache(divisions_for)


class EpsilonArchive(Archive):
    """
    Keeps one point in each box of a grid that no other occupied box dominates (Laumanns et al. 2002).

    Args:
        divisions: The number of boxes along each objective.
        ideal: The best value of each objective. Without `ideal` and `nadir`, the grid follows the front.
        nadir: The worst value of each objective on the front.
        adaptive: Whether the widths of the boxes are fitted to the front's curvature.
        capacity: The most points to keep. It replaces `divisions` by the number that gives about that many.
        maximize: Whether objectives are maximised: one flag for all, or a flag for each.

    Examples:
        >>> import asktell as at
        >>> archive = at.archives.EpsilonArchive(divisions=20)
        >>> archive.add(at.problems.get("zdt1").front(2000))
        >>> len(archive)
        15
    """

    kind = "epsilon"
    _implicit: ClassVar[bool] = False

    def __init__(
        self,
        divisions: float = 100,
        ideal: ArrayLike | None = None,
        nadir: ArrayLike | None = None,
        *,
        adaptive: bool = False,
        capacity: int | None = None,
        maximize: bool | Sequence[bool] = False,
    ) -> None:
        self._divisions, self._adaptive = positive_number("divisions", divisions), bool(adaptive)
        self._capacity = None if capacity is None else whole_number("capacity", capacity, 1)
        if (ideal is None) != (nadir is None):
            raise AsktellError("give both ideal and nadir, or neither")
        self._corners = None
        if ideal is not None:
            ideal = finite_rows("ideal", ideal, None if np.ndim(maximize) == 0 else np.size(maximize), 1)[0].tolist()
            nadir = finite_rows("nadir", nadir, np.size(ideal), 1)[0].tolist()
            maximize = np.broadcast_to(maximize, np.size(ideal)).tolist()
            self._corners = np.array([ideal, nadir]) * np.where(maximize, -1.0, 1.0)
            if (self._corners[0] > self._corners[1]).any():
                raise AsktellError(f"ideal {ideal} must be no worse than nadir {nadir} in every objective")
        settings = {"divisions": self._divisions, "adaptive": self._adaptive, "capacity": self._capacity}
        super().__init__(maximize, ideal=ideal, nadir=nadir, **settings)

    def _thin(self, content: Content) -> Content:
        content = self._with_grid(content)
        if not content.grid.size:
            return content
        m = content.F.shape[1]
        divisions = self._divisions if self._capacity is None else _divisions_for(self._capacity, m)
        with np.errstate(over="ignore"):
            Z = ((content.F - content.grid[0]) / spans(content.grid)).clip(-1e9, 1e9)
        keep = self._survivors(Z, grid_position(Z, divisions, content.shape) + 1e-9)
        if self._implicit:
            keep = np.union1d(keep, extremes(content.F))
        if self._capacity is not None:
            keep = keep[spread_out(content.F[keep], self._capacity)]
        return content[keep]

    def _survivors(self, Z: np.ndarray, position: np.ndarray) -> np.ndarray:
        boxes = np.floor(position)
        # Rounding the sum lets points of a linear front tie, as they would in exact arithmetic.
        total = np.round(Z.sum(axis=1), 9)
        order = np.lexsort((-total if self._implicit else ((position - boxes) ** 2).sum(axis=1), *boxes.T))
        ordered = boxes[order]
        best = order[np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])]
        labels = np.column_stack([boxes[best], 1 - total[best]]) if self._implicit else boxes[best]
        return np.sort(best[nondominated(labels)])

    def _with_grid(self, content: Content) -> Content:
        F, grid = content.F, content.grid
        enough = len(F) > min(START, self._capacity or START)
        if self._corners is not None:
            if not grid.size and (enough or not self._adaptive):
                content = replace(content, grid=self._corners)
        elif grid.size or enough:
            corners = np.array([F.min(axis=0), F.max(axis=0)])
            # A plain grid loses the ends of the front, so a narrower range is less of a reason to rebuild it.
            moved = (corners - grid) * [[-1], [1]] / np.maximum(grid[1] - grid[0], 1e-300) if grid.size else np.ones(1)
            if moved.max() > DRIFT or moved.min() < (-DRIFT if self._implicit else -0.5):
                content = replace(content, grid=corners, shaped_at=0)
        if self._adaptive and content.grid.size and self.store.added >= 2 * content.shaped_at and len(F) > 2:
            shape = front_shape((F - content.grid[0]) / spans(content.grid))
            content = replace(content, shape=shape, shaped_at=self.store.added)
        return content


class ImplicitEpsilonArchive(EpsilonArchive):
    """
    An epsilon archive that also keeps the flat and steep parts of a front (Hernández-Díaz et al. 2011).

    It does so by minimising one more objective, 1 - sum(f). That sign is intended: the extra objective acts only
    among non-dominated points, and the opposite sign would give a plain archive. Unlike in the paper, each
    objective's best point is always kept.

    Args:
        divisions: The number of boxes along each objective.
        ideal: The best value of each objective. Without `ideal` and `nadir`, the grid follows the front.
        nadir: The worst value of each objective on the front.
        adaptive: Whether the widths of the boxes are fitted to the front's curvature.
        capacity: The most points to keep. It replaces `divisions` by the number that gives about that many.
        maximize: Whether objectives are maximised: one flag for all, or a flag for each.

    Examples:
        >>> import asktell as at
        >>> archive = at.archives.ImplicitEpsilonArchive(divisions=20)
        >>> archive.add(at.problems.get("zdt1").front(2000))
        >>> len(archive)
        27
    """

    kind = "implicit-epsilon"
    _implicit = True
