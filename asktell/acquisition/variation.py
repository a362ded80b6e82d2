"""Random variations of good designs. They are the maximizer's moves, and breeding's proposals."""

import numpy as np

from ..models.families import trends
from ..points import Points
from .region import Region
from .tuning import VARIATION


def offspring(region: Region, parents: Points, weights: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """n children of parents that are drawn by weight. Their mates are mostly their neighbours on the front."""
    from scipy.spatial import KDTree

    chosen = rng.choice(len(parents), n, p=weights / weights.sum())
    k = min(len(parents), VARIATION.neighbours)
    neighbours = KDTree(parents.F, balanced_tree=False).query(parents.F[chosen], k)[1].reshape(n, k)
    places = np.minimum(1 + ranked_places(k - 1, 2, n, rng), k - 1)  # place 0 is the parent

    is_distant = rng.random((2, n)) < VARIATION.distant_mate_chance
    mates = np.where(is_distant, rng.integers(len(parents), size=(2, n)), neighbours[np.arange(n), places])
    return vary(region, parents.U[chosen], parents.U[mates[0]], parents.U[mates[1]], rng)


def ranked_places(length: int, rows: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """(rows, n) places in a ranked list. Those of the first row lean towards its head, and the rest are uniform."""
    lots = rng.random((rows, n))
    lots[0] **= 2
    return (length * lots).astype(int)


def vary(region: Region, A: np.ndarray, B: np.ndarray, C: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """
    A child in the region for each row of A, with B and C as its mates, by one of several moves.

    Every move is computed for every row, which is faster than sorting the rows by move. They share these random
    numbers, since only one of them is kept.
    """
    space, (n, d) = region.space, A.shape
    size, density, factor = rng.random((3, n, 1))
    uniform = rng.random((n, d))
    one_variable = np.arange(d) == rng.integers(d, size=(n, 1))
    some_variables = one_variable | (rng.random((n, d)) < density**3)  # mostly few, and sometimes all
    length = VARIATION.shortest_step**size

    # An unordered choice has no direction: a sparse step draws it anew, and the other steps leave it alone.
    direction = rng.standard_normal((n, len(region.axes))) @ region.axes
    sparse = _of_length(region, some_variables * direction, length)
    sparse += np.sign(sparse) * space.level_steps(0.5, A)  # or rounding would undo it
    children = [
        np.where(some_variables & space.unordered, uniform, A + sparse),
        A + _of_length(region, direction, length),
        A + factor * (B - C) * ~space.unordered,  # as in differential evolution
        A + (2 * factor - 1) * (B - A) * ~space.unordered,  # towards a mate, or away from it
        np.where(some_variables, C, A),  # a crossover with a mate
        np.where(some_variables, A[rng.permutation(n)], A),  # and one with any other parent
        np.where(one_variable, np.where(factor < VARIATION.bound_share, np.rint(uniform), uniform), A),  # a reset
    ]
    shapes, half_waves = trends(space)
    if len(shapes):  # whole families move, along about half of their trends
        amounts = rng.standard_normal((n, len(shapes))) / (1 + half_waves) * rng.integers(2, size=(n, len(shapes)))
        children.append(A + _of_length(region, amounts @ shapes, length))
    return region.pulled_in(np.array(children)[rng.integers(len(children), size=n), np.arange(n)], rng)


def _of_length(region: Region, steps: np.ndarray, length: np.ndarray) -> np.ndarray:
    lengths = region.lengths(steps)[:, None]
    return steps * length / np.where(lengths > 0, lengths, 1)
