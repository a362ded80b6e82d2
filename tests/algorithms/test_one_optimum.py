"""The default optimizer with one objective: it finishes precisely, and then goes on elsewhere."""

import numpy as np
import pytest
from support import drive

import asktell as at
from asktell.algorithms.surrogate.allocation import Source
from asktell.algorithms.surrogate.trust_region import TrustRegion


def sources(optimizer):
    return optimizer.engine.ledger.tags


@pytest.mark.parametrize(("n", "budget"), [(2, 90), (4, 140)])
def test_it_finishes_in_a_narrow_rotated_valley(n, budget):
    """The walls are a hundred times as steep as the floor, and no quadratic fits them."""
    axes = np.linalg.qr(np.random.default_rng(n).standard_normal((n, n)))[0] * np.geomspace(1, 100, n)

    def evaluate(X):
        Z = (X - 0.6) @ axes
        return (Z**2 * (2 + np.tanh(Z))).sum(axis=1, keepdims=True)

    def finishes(seed):
        optimizer = at.create("auto", at.Problem.box([-2] * n, [2] * n, 1), budget, seed)
        drive(optimizer, evaluate, 2)
        return np.abs(optimizer.front().X - 0.6).max() < 1e-3

    first, second = finishes(0), finishes(1)
    assert first if first == second else finishes(2)  # the median of three


def test_it_lands_on_active_limits_from_the_feasible_side():
    """The least x + y + z in a unit ball and above a plane."""

    def evaluate(X):
        return X.sum(axis=1, keepdims=True), np.column_stack([np.linalg.norm(X, axis=1) - 1, -0.3 - X[:, 0]])

    optimizer = at.create("auto", at.Problem.box([-2] * 3, [2] * 3, 1, 2), 60, seed=1)
    drive(optimizer, evaluate, 2)
    assert 0 <= optimizer.front().F.item() + 0.3 + np.sqrt(2 * 0.91) < 1e-5
    is_near = np.linalg.norm(optimizer.history.X - optimizer.front().X, axis=1) < 0.05
    assert optimizer.history.feasible[is_near].mean() > 0.4


def two_basins(X):
    """A wide one that reaches 0, and a narrow one that reaches -1."""
    wide, narrow = (((X - centre) ** 2).sum(axis=1) for centre in (0.2, 0.85))
    return np.minimum(10 * wide, 60 * narrow - 1)[:, None]


def trapped(budget):
    """It knows the bottom of the poor basin, one design on the rim of the other, and decoys that hide that one."""
    rng, optimizer = np.random.default_rng(0), at.create("auto", at.Problem.box([0] * 3, [1] * 3, 1), budget, seed=1)
    X = np.vstack([[0.2] * 3, 0.2 + rng.normal(0, 0.02, (30, 3)), [0.75, 0.78, 0.95], rng.random((30, 3)) * 0.6])
    optimizer.tell(X, two_basins(X))
    return optimizer


def test_once_it_has_converged_it_restarts_in_another_basin_and_finishes_there(monkeypatch):
    monkeypatch.setattr("asktell.algorithms.surrogate.global_search.GlobalSearch.propose", lambda *_: None)
    optimizer = trapped(50)
    drive(optimizer, two_basins, 2)
    assert sources(optimizer)[np.argmax(optimizer.history.F[:, 0] < -0.01)] == Source.RESTART
    assert np.abs(optimizer.front().X - 0.85).max() < 1e-4


def test_a_run_resumes_exactly_in_the_middle_of_a_restart():
    optimizer = trapped(16)
    drive(optimizer, two_basins, 2)
    assert Source.RESTART in sources(optimizer)
    optimizer.budget = 28
    twin = at.loads(optimizer.dumps())
    assert drive(optimizer, two_basins, 3).tobytes() == drive(twin, two_basins, 3).tobytes()


def test_few_evaluations_go_to_an_optimum_that_is_known():
    optimizer = at.create("auto", at.Problem.box([0] * 3, [1] * 3, 1), 80, seed=1)
    asked = drive(optimizer, lambda X: 2 + ((X - 0.3) ** 2).sum(axis=1, keepdims=True), 2)
    assert np.abs(optimizer.front().X - 0.3).max() < 1e-4
    assert np.count_nonzero(np.abs(asked - 0.3).max(axis=1) < 1e-4) < 22


def test_the_search_moves_on_once_results_tie_at_the_last_digit_that_is_printed():
    def printed(X):
        return (100 + np.cosh(X - 0.3) @ [[1], [3], [9]]).round(2)

    def n_ties(seed):
        optimizer = at.create("auto", at.Problem.box([-2] * 3, [2] * 3, 1), 80, seed)
        drive(optimizer, printed, 2)
        return (optimizer.history.F == 113).sum()

    ties = [n_ties(seed) for seed in (1, 2, 3)]
    assert min(ties) >= 1 and np.mean(ties) < 28


def test_the_look_for_other_basins_keeps_out_of_a_region_of_failures():
    def bowl(X):
        return np.where(X[:, :1] > 0.6, np.nan, 2 + ((X - 0.3) ** 2).sum(axis=1, keepdims=True))

    optimizer = at.create("auto", at.Problem.box([0] * 2, [1] * 2, 1), 120, seed=0)
    drive(optimizer, bowl, 4)
    has_failed = optimizer.history.status[sources(optimizer) == Source.RESTART] == "failed"
    assert len(has_failed) > 30 and has_failed.mean() < 0.1


def test_the_trust_radius_grows_with_successes_and_shrinks_with_failures():
    def adapted(succeeded):
        region = TrustRegion(radius=0.1)
        region.adapt(succeeded)
        return region.radius

    assert [adapted(np.arange(n) == 0) for n in (2, 4, 8)] == pytest.approx(0.1 * np.exp([0.09, -0.12, -0.54]))
    assert adapted(np.zeros(500, dtype=bool)) == pytest.approx(0.05)
