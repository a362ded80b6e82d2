"""Archives that keep up to a fixed number of points and differ in which they give up."""

from collections.abc import Sequence

import numpy as np

from ..errors import whole_number
from ..operators.crowding import prune_one_by_one
from ..operators.distance import normalised, pairwise_distances
from ..operators.subspaces import groups
from .base import Archive
from .store import Content


class BoundedArchive(Archive):
    def __init__(self, capacity: int = 100, *, maximize: bool | Sequence[bool] = False) -> None:
        self._capacity = whole_number("capacity", capacity, 1)
        super().__init__(maximize, capacity=self._capacity)

    def _keep(self, F: np.ndarray) -> np.ndarray:
        """The rows to keep, of more than `capacity`."""
        raise NotImplementedError

    def _thin(self, content: Content) -> Content:
        return content[np.sort(self._keep(content.F))] if len(content.F) > self._capacity else content


class CrowdingArchive(BoundedArchive):
    """
    Drops the point with the smallest crowding distance (Deb et al. 2002), measuring again each time.

    Args:
        capacity: The most points to keep.
        maximize: Whether objectives are maximised: one flag for all, or a flag for each.

    Examples:
        >>> import asktell as at
        >>> archive = at.archives.CrowdingArchive(capacity=20)
        >>> archive.add(at.problems.get("zdt1").front(2000))
        >>> len(archive)
        20
    """

    kind = "crowding"

    def _keep(self, F: np.ndarray) -> np.ndarray:
        return prune_one_by_one(F, self._capacity)


class AdaptiveGridArchive(BoundedArchive):
    """
    PAES's archive (Knowles and Corne 2000): drops from the fullest of 32 cells along each objective.

    Args:
        capacity: The most points to keep.
        maximize: Whether objectives are maximised: one flag for all, or a flag for each.

    Examples:
        >>> import asktell as at
        >>> archive = at.archives.AdaptiveGridArchive(capacity=20)
        >>> archive.add(at.problems.get("zdt1").front(2000))
        >>> len(archive)
        20
    """

    kind = "adaptive-grid"

    def _keep(self, F: np.ndarray) -> np.ndarray:
        cells = np.unique(np.minimum(normalised(F) * 32, 31).astype(int), axis=0, return_inverse=True)[1].ravel()
        # Dropping from the fullest cell until the rest fit keeps the first few of every cell. A fixed shuffle
        # stands in for PAES's random victim, and the extremes go first so that they are never one.
        shuffle = np.random.default_rng(0).random(len(F))
        shuffle[F.argmin(axis=0)] = -1
        order = np.lexsort((shuffle, cells))
        place = np.arange(len(F)) - cells[order].searchsorted(cells[order])
        return order[np.lexsort((shuffle[order], np.where(shuffle[order] < 0, -1, place)))[: self._capacity]]


class ClusteringArchive(BoundedArchive):
    """
    SPEA's pruning (Zitzler and Thiele 1999): the most central point of each average-linkage cluster.

    Args:
        capacity: The most points to keep.
        maximize: Whether objectives are maximised: one flag for all, or a flag for each.

    Examples:
        >>> import asktell as at
        >>> archive = at.archives.ClusteringArchive(capacity=20)
        >>> archive.add(at.problems.get("zdt1").front(2000))
        >>> len(archive)
        20
    """

    kind = "clustering"

    def _keep(self, F: np.ndarray) -> np.ndarray:
        # Linkage needs memory quadratic in the points, so a large batch joins a part at a time.
        kept, step = np.empty(0, dtype=int), self._capacity + 2000
        Z = normalised(F)
        for start in range(0, len(F), step):
            rows = np.concatenate([kept, np.arange(start, min(start + step, len(F)))])
            kept = rows[self._representatives(Z[rows])]
        return kept

    def _representatives(self, Z: np.ndarray) -> list[int]:
        from scipy.cluster.hierarchy import linkage

        labels = np.arange(len(Z))
        for step, (a, b) in enumerate(linkage(Z, "average")[: len(Z) - self._capacity, :2]):
            labels[(labels == a) | (labels == b)] = len(Z) + step
        return [rows[pairwise_distances(Z[rows]).sum(axis=1).argmin()] for rows in groups(labels)]
