"""Variations of good designs. They are the inner search's moves, and proposals in their own right."""

import enum

import numpy as np

from ...core.screening import Batch
from ...definition.space import Space
from ...models.families import trends
from ...points import Points
from .results import ScaledResults
from .tuning import BREEDING


class Move(enum.IntEnum):
    """A bred design's tag."""

    STEP = 0  # a normal step in some variables
    DIFFERENCE = 1  # a share of the difference between two mates, as in differential evolution
    CROSSOVER = 2  # some variables from a mate
    LINE = 3  # along the line through the parent and a mate
    RESET = 4  # one variable drawn anew


def usable_offspring(
    space: Space, results: ScaledResults, n: int, move_shares: np.ndarray, batch: Batch, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Up to n distinct children that the batch would take and that keep clear of failures, and their moves."""
    U, moves = np.empty((0, space.n)), np.empty(0, dtype=np.int64)
    parents = results.points[results.parents]
    for attempt in range(BREEDING.attempts):
        if len(U) >= n:
            break
        drawn = rng.choice(len(Move), (n + BREEDING.spare) * 2 ** (attempt + 1), p=move_shares)
        children = offspring(space, parents, results.weights, drawn, rng)
        if attempt >= BREEDING.jitter_from_attempt:
            children = space.jitter(children, rng)
        keep = batch.usable(space.from_unit(children)) & batch.clear_of_failures(children.clip(0, 1), rng)
        U, moves = np.vstack([U, space.snap(children[keep])]), np.concatenate([moves, drawn[keep]])
        distinct = np.sort(np.unique(U, axis=0, return_index=True)[1])
        U, moves = U[distinct], moves[distinct]
    return U[:n], moves[:n]


def offspring(
    space: Space, parents: Points, weights: np.ndarray, moves: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A child for each move, of a parent drawn by weight. Its two mates are mostly its neighbours on the front."""
    from scipy.spatial import KDTree

    n = len(moves)
    chosen = rng.choice(len(parents), n, p=weights / weights.sum())

    k = min(len(parents), BREEDING.neighbours)
    neighbours = KDTree(parents.F, balanced_tree=False).query(parents.F[chosen], k)[1].reshape(n, k)
    places = np.minimum(1 + (k - 1) * favouring_the_first(2, n, rng), k - 1).astype(int)  # place 0 is the parent
    near_mates = neighbours[np.arange(n), places]

    distant_chance = BREEDING.distant_mate_chance + BREEDING.crossover_distant_mate_bonus * (moves == Move.CROSSOVER)
    is_distant = rng.random((2, n)) < distant_chance
    mates = np.where(is_distant, rng.integers(len(parents), size=(2, n)), near_mates)
    return vary(space, parents.U[chosen], parents.U[mates[0]], parents.U[mates[1]], moves, rng)


def favouring_the_first(rows: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """(rows, n) positions from 0 to 1 in a ranked list. Those of row 0 lean towards its head; the rest are uniform."""
    powers = [[2]] + [[1]] * (rows - 1)
    return rng.random((rows, n)) ** powers


def vary(
    space: Space, A: np.ndarray, B: np.ndarray, C: np.ndarray, moves: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """
    A child for each row of A, by that row's move, with B and C as its mates. Children may leave the cube.

    Every move is computed for every row, which is faster than sorting the rows by move. They share these random
    numbers, since only one of them is kept.
    """
    n, d = A.shape
    step_size, density, factor, variant = rng.random((4, n, 1))
    one_variable = np.arange(d) == rng.integers(d, size=(n, 1))
    lots = rng.random((n, d))
    uniform = rng.random((n, d))
    some_variables = one_variable | (lots < density**BREEDING.sparsity_power)

    # An unordered choice has no direction: a step draws it anew, and a difference or line leaves it alone.
    normal_step = _step_deviations(space, A, B, step_size, variant) * rng.standard_normal((n, d))
    step = A + some_variables * np.where(space.unordered, uniform - A, normal_step)

    shapes, half_waves = trends(space)
    if len(shapes):  # some steps move whole families, along about half of their trends
        amounts = rng.standard_normal((n, len(shapes))) / (1 + half_waves) * rng.integers(2, size=(n, len(shapes)))
        deviation = BREEDING.largest_trend_step * BREEDING.trend_step_range**step_size
        step = np.where(factor < BREEDING.trend_step_share, A + deviation * (amounts @ shapes), step)

    moved = np.where(variant < BREEDING.dense_difference_share, True, some_variables) * ~space.unordered
    scale = BREEDING.least_difference + (1 - BREEDING.least_difference) * factor
    difference = A + moved * scale * (B - C)

    crossover = np.where(one_variable | (lots < BREEDING.largest_crossover_share * density), C, A)

    way = np.where(variant < BREEDING.between_share, BREEDING.between_from + BREEDING.between_width * factor, -factor)
    line = np.where(space.unordered, A, A + way * (B - A))

    reset = np.where(one_variable, np.where(variant < BREEDING.bound_share, np.rint(uniform), uniform), A)
    return np.array([step, difference, crossover, line, reset])[moves, np.arange(n)]


def _step_deviations(space: Space, A: np.ndarray, B: np.ndarray, size: np.ndarray, variant: np.ndarray) -> np.ndarray:
    """(rows, variables), log-uniform through the uniform numbers `size`."""
    to_mate = np.sqrt(((A - B) ** 2).mean(axis=1, keepdims=True))
    relative = to_mate * BREEDING.relative_range**size
    absolute = BREEDING.largest_step * BREEDING.absolute_range**size
    deviations = np.where((variant < BREEDING.relative_step_share) & (relative > 0), relative, absolute)
    return np.maximum(deviations, space.level_steps(BREEDING.least_levels, A))
