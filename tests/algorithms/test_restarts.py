import numpy as np
import pytest
from support import drive

import asktell as at
from asktell.algorithms.surrogate.planning import Search
from asktell.algorithms.surrogate.restarts import Restarts
from asktell.points import OUTSIDE, Points

BOX = at.Problem.box([0] * 3, [1] * 3, 2)


def two_basins(X):
    """Two straight fronts, with ripples that no model follows. That at y = z = 0.85 is 0.3 ahead of that at 0.15."""
    poor, good = (np.linalg.norm(X[:, 1:] - centre, axis=1) for centre in (0.15, 0.85))
    ripples = 0.15 * np.sin(900 * X[:, 0]) ** 2
    return np.column_stack([X[:, 0], 1 - X[:, 0]]) + (ripples + np.minimum(0.3 + 3 * poor, 3 * good))[:, None]


def trapped():
    """Its results all lie in the poor basin, and claim that the rest of the space is bad."""
    rng = np.random.default_rng(0)
    optimizer = at.create("auto", BOX, 400, seed=1)
    decoys = rng.random((100, 3))
    optimizer.tell(decoys, 5 + rng.random((100, 2)))
    line = np.column_stack([rng.random(300), np.full((300, 2), 0.15)])
    optimizer.tell(line, two_basins(line))
    return optimizer


def restarted(optimizer):
    return optimizer.engine.ledger.tags < OUTSIDE


@pytest.mark.slow
def test_a_stalled_search_starts_again_and_finds_the_better_basin():
    optimizer = trapped()
    drive(optimizer, two_basins, 10)
    excess = optimizer.history.F.sum(axis=1) - 1
    assert restarted(optimizer)[np.argmax(excess < 0.5)]  # the first design to beat the poor front was a restart's
    assert np.median(optimizer.front().F.sum(axis=1)) < 1.3


def test_a_run_resumes_exactly_in_the_middle_of_a_restart():
    optimizer = trapped()
    optimizer.budget = 60
    drive(optimizer, two_basins, 7)
    assert optimizer._state.restarts.search.count > 10
    optimizer.budget = 120
    twin = at.loads(optimizer.dumps())
    assert drive(optimizer, two_basins, 3).tobytes() == drive(twin, two_basins, 3).tobytes()


@pytest.mark.slow
def test_a_problem_that_one_model_predicts_well_gets_no_restart():
    benchmark = at.problems.get("sch1", n_variables=3)
    optimizer = at.create("auto", benchmark.problem, 500, seed=1)
    drive(optimizer, benchmark.evaluate, 20)
    assert optimizer._state.pace < 0.005
    assert not restarted(optimizer).any()


def points(ids, tag, level):
    x = np.linspace(0, 1, len(ids))
    F = np.column_stack([x, 1 - x]) + level
    return Points(np.array(ids), np.column_stack([x, 0 * x + level]), F, np.zeros((len(x), 1)), np.full(len(x), tag))


def test_each_restart_that_wins_nothing_makes_the_next_wait_longer():
    main, restarts, waits = Search(points(range(300), 0, 0), count=300, pace=0, roughness=1), Restarts(), []
    for _ in range(3):
        restarts.begin_if_stalled(main, next_id=300)
        restarts.search.results, restarts.search.count, restarts.search.pace = points(range(300, 360), 0, 0.9), 60, 0
        restarts.end_if_spent(main)
        restarts.begin_if_stalled(main, next_id=360)
        assert restarts.search is None
        waits.append(restarts.not_before - main.count)
        main.count = restarts.not_before
    assert waits == [120, 480, 1560]


def test_a_restart_sees_only_its_own_results():
    restarts = Restarts(Search(), first_id=20)
    restarts.absorb(
        points([10, 11], -8, 0) + points([20, 21], 5, 0) + points([22, 23], OUTSIDE, 0) + points([24, 25], -8, 0)
    )
    assert restarts.search.fresh.ids.tolist() == [24, 25]
    assert restarts.search.fresh.tags.tolist() == [6, 6]
