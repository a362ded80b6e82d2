"""Crowding distance (Deb et al. 2002) and the survivor selections built on it."""

import heapq
import math
from typing import Literal

import numpy as np

from .ranking import pareto_ranks

Pruning = Literal["front", "previous", "survivors"]


def crowding_distances(F: np.ndarray) -> np.ndarray:
    """The gap between each row's neighbours over the range, summed over objectives. Ends are infinite."""
    total = np.zeros(len(F))
    for column in F.T:
        order = column.argsort(kind="stable")
        values = column[order]
        if values[-1] > values[0]:
            total[order[1:-1]] += (values[2:] - values[:-2]) / (values[-1] - values[0])
            total[order[0]] = total[order[-1]] = np.inf
    return total


def crowding_by_front(F: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Each row's crowding distance within its own front, for all fronts at once."""
    sizes = np.bincount(ranks)
    sizes = sizes[sizes > 0]
    last = np.cumsum(sizes) - 1
    first = last - sizes + 1
    total = np.zeros(len(F))
    for column in F.T:
        order = np.lexsort((column, ranks))
        values = column[order]
        span = values[last] - values[first]
        gaps = np.zeros(len(F))
        gaps[1:-1] = values[2:] - values[:-2]
        gaps /= np.repeat(np.where(span > 0, span, np.inf), sizes)
        gaps[first] = gaps[last] = np.where(span > 0, np.inf, 0)
        total[order] += gaps
    return total


def crowded_order(F: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """
    Sort points as NSGA-II does: by the front that they lie on, and within a front the least crowded first.

    Args:
        F: Minimised objectives, a row for each point.

    Returns:
        The rows in that order, then the rank of each row's front and each row's crowding distance.
    """
    ranks = pareto_ranks(F)
    crowding = crowding_by_front(F, ranks)
    return np.lexsort((-crowding, ranks)), ranks, crowding


def split_at_front(ranks: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the fronts that fit whole into `size` places, and those of the front that fills them."""
    last = np.partition(ranks, min(size, len(ranks)) - 1)[min(size, len(ranks)) - 1]
    return np.flatnonzero(ranks < last), np.flatnonzero(ranks == last)


def prune(F: np.ndarray, ranks: np.ndarray, size: int, pruning: Pruning, remeasure: bool) -> np.ndarray:
    """
    Ao's (2012) three prunings. The last front is cut by crowding, measured within that front, together
    with the previous front, or together with all survivors: once, or again after each removal.
    """
    kept, last = split_at_front(ranks, size)
    others = kept[:0] if pruning == "front" else kept
    if pruning == "previous" and len(kept):
        others = kept[ranks[kept] == ranks[kept].max()]
    measured, room = F[np.concatenate([last, others])], size - len(kept)
    if remeasure:
        return np.concatenate([kept, last[prune_one_by_one(measured, room, fixed=len(others))]])
    crowding = crowding_distances(measured)[: len(last)]
    return np.concatenate([kept, last[np.argsort(-crowding, kind="stable")[:room]]])


def prune_one_by_one(F: np.ndarray, size: int, fixed: int = 0) -> np.ndarray:
    """
    The rows left after removing the most crowded, first of equals first, and measuring again each time.
    The last `fixed` rows count as neighbours, but are neither removed nor returned.

    A removal changes only its neighbours' distances, so linked lists and a heap replace the re-sorting.
    """
    alive, others = np.split(np.arange(len(F)), [len(F) - fixed])
    while len(alive) > size:
        alive = alive[_prune_until_an_end(F[np.concatenate([alive, others])], len(alive), size)]
    return alive


def _prune_until_an_end(F: np.ndarray, removable: int, size: int) -> list[int]:
    """Stops early after removing an end point, because that changes a range and so every distance."""
    axes = []
    for column in F.T[np.ptp(F, axis=0) > 0]:
        order = column.argsort(kind="stable")
        below, above = np.full((2, len(F)), -1)
        below[order[1:]], above[order[:-1]] = order[:-1], order[1:]
        axes.append((column.tolist(), float(np.ptp(column)), below.tolist(), above.tolist()))

    def distance(i: int) -> float:
        total = 0.0
        for values, span, lower, upper in axes:
            if lower[i] < 0 or upper[i] < 0:
                return math.inf
            total += (values[upper[i]] - values[lower[i]]) / span
        return total

    current = dict(enumerate(crowding_distances(F)[:removable].tolist()))
    heap = [(value, i) for i, value in current.items()]
    heapq.heapify(heap)
    while len(current) > size:
        value, i = heapq.heappop(heap)
        if current.get(i) != value:
            continue
        del current[i]
        if value == math.inf:
            break
        neighbours = set()
        for _, _, lower, upper in axes:
            upper[lower[i]], lower[upper[i]] = upper[i], lower[i]
            neighbours |= {lower[i], upper[i]}
        for j in neighbours & current.keys():
            current[j] = distance(j)
            heapq.heappush(heap, (current[j], j))
    return list(current)


def select_one_by_one(F: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """The NDS selection of Zhang, Zhou and Jin (2008): whole fronts, then `prune_one_by_one`, ties at random."""
    kept, last = split_at_front(pareto_ranks(F), size)
    last = rng.permutation(last)
    return np.concatenate([kept, last[prune_one_by_one(F[last], size - len(kept))]])
