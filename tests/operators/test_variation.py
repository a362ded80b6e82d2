import numpy as np
import pytest
from scipy import stats

from asktell.operators import variation
from asktell.operators.distance import nearest
from asktell.operators.subspaces import Subspace, local_pca
from asktell.operators.weights import even_weights, simplex_lattice

N = 4000


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_sbx_follows_debs_bounded_form(rng):
    def slow(low, high, u, eta=2):
        children = []
        for room, sign in ((low, -1), (1 - high, 1)):
            alpha = 2 - (1 + 2 * room / (high - low)) ** -(eta + 1)
            beta = (u * alpha if u <= 1 / alpha else 1 / (2 - u * alpha)) ** (1 / (eta + 1))
            children.append(0.5 * (low + high + sign * beta * (high - low)))
        return children

    pairs = variation.sbx(np.full((N, 1), 0.1), np.full((N, 1), 0.6), 0.8, 2, rng).reshape(N, 2)
    crossed = pairs[pairs[:, 0] != 0.1]
    assert len(crossed) / N == pytest.approx(0.4, abs=0.03)
    assert (crossed[:, 0] > crossed[:, 1]).mean() == pytest.approx(0.5, abs=0.04)
    expected = np.array([slow(0.1, 0.6, u) for u in rng.random(N)])
    assert min(stats.ks_2samp(np.sort(crossed)[:, side], expected[:, side]).pvalue for side in (0, 1)) > 0.01


def test_polynomial_mutation_follows_debs_bounded_form(rng):
    def slow(x, u, eta=5):
        if u < 0.5:
            return x + (2 * u + (1 - 2 * u) * (1 - x) ** (eta + 1)) ** (1 / (eta + 1)) - 1
        return x + 1 - (2 * (1 - u) + 2 * (u - 0.5) * x ** (eta + 1)) ** (1 / (eta + 1))

    mutated = variation.polynomial_mutation(np.full((N, 4), 0.2), 5, rng)
    assert (mutated != 0.2).mean() == pytest.approx(0.25, abs=0.02)
    assert stats.ks_2samp(mutated[mutated != 0.2], [slow(0.2, u) for u in rng.random(N)]).pvalue > 0.01


def test_mutation_reaches_a_bound_from_below_its_resolution(rng):
    assert 0 in variation.polynomial_mutation(np.full((50, 1), 3e-17), 50, rng)


def test_differential_uses_three_other_distinct_members(rng):
    trials = variation.differential(np.eye(6), 0.5, 1.0, rng)
    assert np.sort(trials).tolist() == [[-0.5, 0, 0, 0, 0.5, 1]] * 6
    assert not trials.diagonal().any()


def test_dynamic_mutation_moves_both_ways_and_shrinks(rng):
    moves = (variation.dynamic_mutation(np.full((N, 3), 0.2), 0.5, 2, rng) - 0.2).sum(axis=1)
    assert (moves.min(), moves.max(), (moves > 0).mean()) == pytest.approx((-0.05, 0.2, 0.5), abs=0.02)


def test_undx_deviations(rng):
    children = variation.undx(*(np.tile(point, (N, 1)) for point in ([0.0, 0], [1.0, 0], [0.3, 2])), rng)
    assert children.mean(axis=0) == pytest.approx([0.5, 0])
    assert children.std(axis=0) == pytest.approx([0.5, 0.7 / np.sqrt(2)], rel=0.05)


def test_repair(rng):
    assert variation.repair(np.array([[-1, 0.3, 2]]), np.full((1, 3), 0.4), rng).tolist() == [[0.2, 0.3, 0.7]]


def test_a_subspace_samples_its_extended_box_with_noise(rng):
    box = Subspace.fit(np.column_stack([np.linspace(0, 1, N), rng.normal(0, 0.01, N)]))
    drawn = box.sample(N, box.dimension(0.8), 0.5, rng)
    assert (drawn[:, 0].min(), drawn[:, 0].max()) == pytest.approx((-0.5, 1.5), abs=0.04)
    assert drawn[:, 1].std() == pytest.approx(0.01, rel=0.1)


def test_local_pca_separates_two_lines(rng):
    t = np.linspace(0, 1, 50)
    U = np.vstack([np.column_stack([t, 0 * t, 0 * t]), np.column_stack([0 * t + 3, t, t + 3])])
    assert sorted(rows.tolist() for rows in local_pca(U, 2, 1, rng)) == [list(range(50)), list(range(50, 100))]


@pytest.mark.parametrize("n", [3, 30])
def test_nearest(rng, n):
    A, B = rng.random((300, n)), rng.random((200, n))
    assert nearest(A, B).tolist() == np.linalg.norm(A[:, None] - B, axis=2).argmin(axis=1).tolist()


def test_weights():
    assert sorted((2 * simplex_lattice(9, 3)).tolist()) == [[a, b, 2 - a - b] for a in range(3) for b in range(3 - a)]
    assert (len(simplex_lattice(501, 2)), len(simplex_lattice(501, 3))) == (501, 496)
    assert even_weights(100, 3).sum(axis=1) == pytest.approx(np.ones(100))
    assert len(np.unique(even_weights(100, 3), axis=0)) == 100


def test_a_tournament_goes_to_the_better_rival(rng):
    wins = np.bincount(variation.tournament(np.array([1, 0, 2]), N, rng))
    assert wins / N == pytest.approx([3 / 9, 5 / 9, 1 / 9], abs=0.02)


def test_differential_always_changes_one_variable(rng):
    U = rng.random((20, 5))
    assert (variation.differential(U, 0.5, 0.0, rng) != U).sum(axis=1).tolist() == [1] * 20
