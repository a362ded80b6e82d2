import re

import numpy as np
import pytest
from support import cli, driven, told

import asktell as at
from asktell.analysis.optimum import optimum

BOX = at.Problem.box([-2] * 3, [2] * 3, 1)
AXES = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0] * [1, 10, 100]


def valley(X):
    return (((X - 0.5) @ AXES) ** 2).sum(axis=1, keepdims=True)


@pytest.mark.parametrize("least", [0, 7])
def test_a_run_is_said_to_have_converged_once_it_has(least):
    history = driven("auto", BOX, 100, lambda X: least + valley(X), 2).history
    claims = {n: found for n in range(20, 101, 10) if (found := optimum(history[:n])) and found.is_converged}
    assert {80, 90, 100} <= claims.keys() and history.F.min() - least < 1e-5
    assert not optimum(history[:12]).is_converged
    for n, found in claims.items():
        values = history.F[:n, 0]
        assert found.expected_gain < 1e-2 and values.min() - least < 1e-4
        assert found.n_later == n - 1 - np.argmax(values <= values.min() * (1 + 1e-6))


def test_designs_that_crowd_on_the_floor_of_a_valley_have_not_converged():
    """Every one of them is worse than the first, and they span a thousandth of the range."""
    floor = 0.5 + np.linalg.inv(AXES)[0]
    X = floor + np.append([[0, 0, 0]], np.random.default_rng(1).normal(0, 2e-3, (30, 3)), axis=0)
    X = X[valley(X)[:, 0] >= valley(X[:1]).item()]
    found = optimum(told(BOX, X, valley(X)).history)
    assert not found.is_converged and found.expected_gain > 1e-3


def test_a_search_that_has_stalled_on_a_sharp_ridge_has_not_converged():
    """The results close in on one place of the ridge, at every scale down to 1e-7."""
    rng = np.random.default_rng(0)
    on_ridge = 0.5 + np.linalg.inv(AXES)[0]
    X = on_ridge + np.append([[0, 0, 0]], rng.normal(size=(90, 3)) * np.logspace(-1, -7, 90)[:, None], axis=0)
    F = 10 + np.abs((X - 0.5) @ AXES).sum(axis=1, keepdims=True)
    is_worse = F[:, 0] >= F[0, 0]
    assert not optimum(told(BOX, X[is_worse], F[is_worse]).history).is_converged


def test_the_slope_at_an_active_limit_is_no_gain_and_one_towards_it_is():
    problem, rng = at.Problem.box([-1] * 2, [1] * 2, 1, 2), np.random.default_rng(0)
    others = 0.201 + rng.random((20, 2)) / 100
    for best, is_converged in (([0.2, 0.2], True), ([0.2, 0.2005], False)):
        X = np.vstack([best, others, 0.4 - others, [-1, 1], [1, 1]])
        history = told(problem, X, X.sum(axis=1, keepdims=True), 0.2 - X).history
        assert optimum(history).is_converged == is_converged


def test_a_model_that_is_too_unsure_of_the_limits_to_move_has_not_converged():
    """The feasible designs form a thin crescent between two circles, with the optimum at its tip."""

    def crescent(X):
        x, y = np.hsplit(X, 2)
        G = np.hstack([100 - (x - 5) ** 2 - (y - 5) ** 2, (x - 6) ** 2 + (y - 5) ** 2 - 82.81])
        return (x - 10) ** 3 + (y - 20) ** 3, G

    history, least = driven("auto", at.Problem.box([13, 0], [100, 100], 1, 2), 60, crescent, 2).history, -6961.814
    claims = [history[:n] for n in range(16, 61, 4) if optimum(history[:n]) and optimum(history[:n]).is_converged]
    assert claims and all(claim.F[claim.feasible].min() - least < 7 for claim in claims)


@pytest.mark.parametrize("least", [0, 100])
def test_the_gain_that_is_left_is_no_finer_than_the_digits_that_the_solver_prints(least):
    history = driven("auto", BOX, 70, lambda X: (least + ((X - 0.5) ** 2) @ [[1], [3], [9]]).round(3), 2).history
    found = optimum(history)
    assert history.F.min() == least and found.is_converged and found.expected_gain == pytest.approx(1e-3)


def test_nothing_is_said_of_several_objectives_noise_a_flat_output_or_few_results():
    X = np.random.default_rng(0).random((30, 3))
    noisy = at.Problem(BOX.variables, [at.Minimize("f", noisy=True)])
    assert optimum(told(at.Problem.box([-2] * 3, [2] * 3, 2), X, X[:, :2]).history) is None
    assert optimum(told(noisy, X, valley(X)).history) is None
    assert optimum(told(BOX, X, np.ones((30, 1))).history) is None
    assert optimum(told(BOX, X[:9], valley(X[:9])).history) is None


def test_explain_gives_the_evidence_in_the_units_of_the_objective(tmp_path):
    problem = at.Problem([at.Real("x", 0, 1), at.Real("y", 0, 1)], [at.Maximize("lift", unit="N")])
    study = at.Study.open(tmp_path, problem, budget=30, seed=1)
    for trial in study.remaining(2):
        study.tell(trial.id, {"lift": 5 - (trial.params["x"] - 0.3) ** 2 - (trial.params["y"] - 0.6) ** 2})
    said = " ".join(cli("explain", tmp_path).stdout.split())
    assert re.search(
        r"converged to a local optimum: a model of 20 .* of at most \S+ N\. The \d+ evaluations since", said
    )
