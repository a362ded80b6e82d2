"""Variations of good designs. They are the inner search's moves, and proposals in their own right."""

import numpy as np

from ...definition.space import Space

STEP, DIFFERENCE, CROSSOVER, BETWEEN, RESET = MOVES = range(5)


def vary(
    space: Space, A: np.ndarray, B: np.ndarray, C: np.ndarray, moves: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A child for each row of A, by that row's move, with B and C as its mates. Children may leave the cube."""
    n, d = A.shape
    size, density, factor, kind = rng.random((4, n, 1))
    one = np.arange(d) == rng.integers(d, size=(n, 1))
    draws = rng.random((n, d))
    some = one | (draws < density**3)
    level = np.where(space.levels > 0, 0.7 / np.maximum(space.levels, 1), 0)
    # Half the steps are sized by the distance to a mate, which shrinks as the search closes in.
    near = np.sqrt(((A - B) ** 2).mean(axis=1, keepdims=True)) * 0.03**size
    deviation = np.where((kind < 0.5) & (near > 0), near, 0.4 * 0.003**size)
    fresh = rng.random((n, d))
    step = np.where(space.unordered, fresh - A, np.maximum(deviation, level) * rng.standard_normal((n, d)))
    to_bound = np.where(kind < 0.25, np.rint(fresh), fresh)
    children = [
        A + some * step,
        A + np.where(kind < 0.7, True, some) * ~space.unordered * (0.1 + 0.9 * factor) * (B - C),
        np.where(one | (draws < 0.5 * density), C, A),
        np.where(space.unordered, A, A + np.where(kind < 0.7, 0.25 + 0.5 * factor, -factor) * (B - A)),
        np.where(one, to_bound, A),
    ]
    return np.array(children)[moves, np.arange(n)]


def offspring(
    space: Space, U: np.ndarray, Z: np.ndarray, weights: np.ndarray, moves: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Children of parents U, drawn by weight, with mates mostly among their neighbours in objectives Z."""
    from scipy.spatial import KDTree

    n = len(moves)
    parents = rng.choice(len(U), n, p=weights / weights.sum())
    k = min(len(U), 13)
    neighbours = KDTree(Z, balanced_tree=False).query(Z[parents], k)[1].reshape(n, k)
    place = np.minimum(1 + (k - 1) * rng.random((2, n)) ** [[2], [1]], k - 1).astype(int)
    mates = neighbours[np.arange(n), place]
    anywhere = rng.random((2, n)) < [[0.1], [0.1]] + 0.4 * (moves == CROSSOVER)
    B, C = U[np.where(anywhere, rng.integers(len(U), size=(2, n)), mates)]
    return vary(space, U[parents], B, C, moves, rng)
