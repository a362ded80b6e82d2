import json
import re

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from support import PLANE, ROOT, cli, drive, driven, mixed, plane

import asktell as at
from asktell.algorithms.surrogate.allocation import Allocation, Source
from asktell.algorithms.surrogate.failures import safety
from asktell.algorithms.surrogate.results import ScaledResults
from asktell.algorithms.surrogate.window import window_on
from asktell.indicators import hypervolume, igd
from asktell.models.likelihood import Likelihood
from asktell.models.model import Query
from asktell.models.selection import Fit, Targets, TrainingSet
from asktell.models.warps import candidate_warps
from asktell.points import Points


@pytest.mark.slow
def test_ten_objectives():
    """Each is the distance to a point of its own, and the Pareto set is the small hull of those."""
    targets = np.random.default_rng(0).uniform(0.6, 0.8, (10, 8))

    def gap_to_the_hull(name):
        optimizer = at.create(name, at.Problem.box([0] * 8, [1] * 8, 10), 50, seed=1)
        asked = drive(optimizer, lambda X: ((X[:, None] - targets) ** 2).sum(axis=2), 10)
        return np.median(np.linalg.norm(asked[-10:] - 0.7, axis=1))

    assert gap_to_the_hull("auto") < 0.3 * gap_to_the_hull("sobol")


def test_noise_does_not_mislead():
    benchmark, rng = at.problems.get("sch1", n_variables=3), np.random.default_rng(0)
    optimizer = at.create("surrogate", benchmark.problem, 70, seed=1)
    asked = drive(optimizer, lambda X: benchmark.evaluate(X)[0] + rng.normal(0, 0.2, (len(X), 2)), 5)
    assert igd(benchmark.evaluate(asked)[0], benchmark.front()) < 0.2


@pytest.mark.parametrize("error", [np.linalg.LinAlgError, FloatingPointError, ValueError])
@pytest.mark.fits_may_fail
def test_a_fit_that_fails_falls_back_to_breeding_and_warns_once(monkeypatch, caplog, error):
    def broken(*_):
        raise error

    monkeypatch.setattr(Likelihood, "_factorise", broken)
    benchmark = at.problems.get("sch1")
    optimizer = at.create("surrogate", benchmark.problem, 150, seed=1)
    drive(optimizer, benchmark.evaluate, 5)
    blind = driven("sobol", benchmark.problem, 150, benchmark.evaluate)
    assert igd(optimizer.front().F, benchmark.front()) < 0.8 * igd(blind.front().F, benchmark.front())
    (warning,) = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert f"could not be fitted ({error.__name__}" in warning
    assert at.loads(optimizer.dumps()).progress.failed_fits == 29  # all asks but the first


@pytest.mark.fits_may_fail
def test_status_tells_of_failed_fits_even_without_a_checkpoint(monkeypatch, tmp_path):
    def broken(*_):
        raise np.linalg.LinAlgError("singular")

    study = at.Study.open(tmp_path, PLANE, budget=20, seed=1)
    study.add({"x": 0, "y": 0}, {"a": 0, "b": 1})
    assert "fitted" not in cli("status", tmp_path).stdout
    monkeypatch.setattr(Likelihood, "_factorise", broken)
    for trial in study.remaining(5):
        study.tell(trial.id, plane(trial.params))
    (tmp_path / "checkpoint.msgpack").unlink()
    status = cli("status", tmp_path)
    assert re.search("could not be fitted at 3 asks.*LinAlgError: singular", status.stdout)
    assert not status.stderr
    assert json.loads(cli("status", tmp_path, "--format", "json").stdout)["failed_fits"] == 3


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_extreme_values(scale):
    benchmark = at.problems.get("sch1")
    optimizer = at.create("auto", benchmark.problem, 30, seed=1)
    asked = drive(optimizer, lambda X: benchmark.evaluate(X)[0] * scale, 5)
    assert igd(benchmark.evaluate(asked)[0], benchmark.front()) < 0.3


@pytest.mark.slow
def test_auto_goes_on_and_resumes_when_the_budget_is_raised_a_hundredfold():
    benchmark = at.problems.get("zdt1", n_variables=4)
    optimizer = at.create("auto", benchmark.problem, 20, seed=1)
    drive(optimizer, benchmark.evaluate, 5)
    optimizer.budget = 1800
    drive(optimizer, benchmark.evaluate, 90)
    optimizer.budget = 2000
    twin = at.loads(optimizer.dumps())
    assert drive(optimizer, benchmark.evaluate, 7).tobytes() == drive(twin, benchmark.evaluate, 7).tobytes()
    assert igd(optimizer.front().F, benchmark.front()) < 0.001


def test_a_huge_penalty_counts_as_a_crash():
    benchmark = at.problems.get("sch1")
    optimizer = at.create("auto", benchmark.problem, 50, seed=1)
    drive(optimizer, lambda X: np.where(X[:, :1] < -1, 1e30, benchmark.evaluate(X)[0]), 5)
    assert igd(optimizer.front().F, benchmark.front()) < 0.08


def test_failures_at_random_do_not_scare_the_search_away():
    benchmark, rng = at.problems.get("sch1", n_variables=4), np.random.default_rng(0)
    optimizer = at.create("auto", benchmark.problem, 70, seed=1)
    drive(optimizer, lambda X: np.where(rng.random((len(X), 1)) < 0.25, np.nan, benchmark.evaluate(X)[0]), 5)
    assert igd(optimizer.front().F, benchmark.front()) < 0.1


def test_a_constraint_with_poles_does_not_swallow_the_budget():
    def evaluate(X):
        gap = X[:, 1:] - 0.5 + 0.3 * X[:, :1]
        return np.column_stack([X[:, 0], X[:, 1] - X[:, 0]]), np.where(gap > 0, -gap, 1 / np.sin(90 * X[:, :1]) ** 2)

    optimizer = at.create("auto", at.Problem.box([0, 0], [1, 1], 2, 1), 70, seed=1)
    drive(optimizer, evaluate, 5)
    assert optimizer.history.feasible.mean() > 0.3


def sources(optimizer):
    return optimizer.engine.ledger.tags


@pytest.mark.slow
def test_a_sizing_problem_with_as_many_variables_as_evaluations():
    """Mass against compliance. Their product is least where each size follows the root of its load."""
    loads = np.linspace(1, 0.02, 90) ** 2
    optimizer = at.create("auto", at.Problem.box([0.1] * 90, [10] * 90, 2), 90, seed=1)
    drive(optimizer, lambda X: np.column_stack([X.sum(axis=1), (loads / X).sum(axis=1)]), 10)
    assert np.count_nonzero(sources(optimizer) == Source.SAMPLE) == 20
    # Equal sizes give 1.3 times the least product, and at the ends of the front the bounds force them.
    assert optimizer.front().F.prod(axis=1).min() < 1.2 * np.sqrt(loads).sum() ** 2


def test_many_limits_share_a_kernel_and_are_met():
    rng = np.random.default_rng(0)
    normals = rng.standard_normal((40, 12))
    optimizer = at.create("auto", at.Problem.box([-1] * 12, [1] * 12, 2, 40), 50, seed=1)
    drive(optimizer, lambda X: (X[:, :2] * [1, -1], (X - 0.4) @ normals.T - 0.5), 5)  # one in a million is feasible
    assert optimizer.history.feasible[20:].mean() > 0.5
    assert "shared" in optimizer._state.global_search.fits


def test_a_larger_budget_only_goes_on_for_longer():
    benchmark = at.problems.get("zdt1", n_variables=25)
    short, long = (at.create("auto", benchmark.problem, budget, seed=1) for budget in (40, 4000))
    asked = drive(short, benchmark.evaluate, 10)
    for expected in np.split(asked, 4):
        assert long.ask(10).tolist() == expected.tolist()
        long.tell(expected, *benchmark.evaluate(expected))


def test_a_model_that_expects_no_gain_does_not_repeat_its_best_design():
    optimizer = at.create("auto", at.Problem.box([0, 0], [1, 1], 1), 40, seed=1)
    asked = drive(optimizer, lambda X: X.sum(axis=1, keepdims=True), 5)
    assert pdist(asked[sources(optimizer) == Source.GLOBAL]).min() > 1e-3


@pytest.mark.slow
def test_a_run_from_a_version_1_checkpoint_goes_on_with_local_steps():
    optimizer = at.load(ROOT / "tests/formats/v1/auto.ckpt")
    before = optimizer.front().F * [1, -1]
    optimizer.budget = 130
    drive(optimizer, mixed, 10)
    assert {Source.GLOBAL, Source.LOCAL} <= set(sources(optimizer)[21:])
    assert hypervolume(optimizer.front().F * [1, -1], [300, 0]) > hypervolume(before, [300, 0])


def test_short_waves_are_not_taken_for_noise_for_good():
    space, rng = at.Problem.box([0] * 3, [1] * 3, 1).space, np.random.default_rng(0)
    U = rng.random((70, 3)) * [1, 0.02, 0.02]
    y = np.sin(45 * U[:, 0]) - U[:, 0]
    stuck = np.array([2, 2, 2, -10, 3, -10, -10, -10, 0.0])  # a straight line, and all the rest as noise
    fit = Fit(stuck.copy())
    Y, zeros = y[:, None], np.zeros(1)
    targets = Targets(Y, candidate_warps(Y, zeros - 9, Y.min(axis=0), zeros > 0))
    model = TrainingSet(space, U, len(U)).model(targets, fit)
    assert np.abs(model.posterior.errors()).mean() < 0.1


@pytest.mark.parametrize("blow_up", [lambda X: 10 ** (9 + 71 * X[:, :1]), lambda X: 1.234e9 + X[:, :1]])
def test_outputs_that_blow_up_cost_little_accuracy_at_the_front(blow_up):
    def evaluate(X):
        F = np.column_stack([X[:, 0], 1 - X[:, 0]]) + ((X[:, 1:] - 0.3) ** 2).sum(axis=1, keepdims=True)
        return np.where(X[:, 1:2] > 0.65, blow_up(X), F)

    optimizer = at.create("auto", at.Problem.box([0] * 4, [1] * 4, 2), 80, seed=1)
    drive(optimizer, evaluate, 5)
    assert igd(optimizer.front().F, np.linspace([0, 1], [1, 0])) < 0.015


def test_a_logarithm_lets_a_model_see_the_good_results_beside_a_blow_up():
    def truth(U):
        return 1 + U[:, 1:] + 10 ** (60 * (U[:, :1] - 0.8))

    space, rng = at.Problem.box([-1] * 2, [1] * 2, 1).space, np.random.default_rng(0)
    U, new = rng.random((80, 2)), rng.random((50, 2)) * [0.6, 1]
    Y = truth(U)

    def error(warps):
        model = TrainingSet(space, U, len(U)).model(Targets(Y, warps), Fit())
        return np.median(np.abs(model.warp.inverse(model.predict(Query(new)).means) - truth(new)))

    warps = Targets.of(Y, is_limit=np.array([False])).warps
    assert error(warps) < 0.1 < 1e3 < error(warps[:1])


def test_the_strategy_that_gains_gets_most_and_none_is_starved():
    def counts(gaining):
        allocation, tags = Allocation(), np.repeat([Source.GLOBAL, Source.LOCAL], 20)
        allocation.record(tags, 1.0 * (tags == gaining), count=50)
        quotas = allocation.quotas(100, count=50, breeds=True, noise=0, usual_gain=1, rng=np.random.default_rng(0))
        return np.diff(quotas[: Source.RESTART]).tolist()

    for gaining, order in ((Source.GLOBAL, 1), (Source.LOCAL, -1)):
        most, least = counts(gaining)[::order]
        assert most + least == 100 and most > 3 * least > 0


@pytest.mark.parametrize(("usual_gain", "is_stalled"), [(1e-2, False), (1e-6, True)])
def test_a_front_that_only_fills_in_gives_most_local_steps_to_other_basins(usual_gain, is_stalled):
    allocation = Allocation()
    allocation.record(np.full(20, Source.LOCAL), np.ones(20), count=300)
    quotas = allocation.quotas(100, 300, breeds=True, noise=0, usual_gain=usual_gain, rng=np.random.default_rng(0))
    steps, restarts = np.diff(quotas)[1:3]
    assert restarts > steps > 0 if is_stalled else restarts == 0 < steps


def test_ordinary_results_are_no_penalties_beside_many_that_are_zero_but_for_rounding():
    sampled, found = [0.4, 0.7, 1.1, 1e9], np.arange(20) * 1e-17
    tags = np.repeat([Source.SAMPLE, Source.GLOBAL], [4, 20])
    points = Points(np.arange(24), np.zeros((24, 1)), np.append(sampled, found)[:, None], np.zeros((24, 1)), tags)
    assert np.flatnonzero(ScaledResults(points).points.failed).tolist() == [3]


def test_a_front_that_is_a_speck_may_grow_as_far_as_ordinary_results():
    F = np.array([[0, 1], [5e-4, 0.99], [1e-3, 0.98], *np.linspace([0.1, 2], [1, 4], 9)])
    results = ScaledResults(Points(np.arange(12), np.zeros((12, 1)), F, np.zeros((12, 1)), np.zeros(12, int)))
    rng = np.random.default_rng(0)
    references = [window_on(results, results.front, np.full(2, np.inf), rng).reference[0] for _ in range(20)]
    assert min(references) * results.spans[0] < 0.002 and max(references) * results.spans[0] > 0.5


def test_a_region_of_failures_is_shunned_however_far_from_them_in_the_other_variables():
    space = at.Problem.box([0] * 5, [1] * 5, 1).space
    U = np.random.default_rng(0).random((90, 5))
    F = np.where((U[:, :1] > 0.6) & (U[:, 1:2] > 0.6), np.nan, 0)
    acquisition = safety(space, Points(np.arange(90), U, F, np.zeros((90, 1)), np.zeros(90, int)), Fit(), 90)
    others = np.random.default_rng(1).integers(2, size=(20, 3))
    inside, outside = (acquisition(Query(np.column_stack([np.full((20, 2), x), others]))).total for x in (0.8, 0.25))
    assert inside.max() < outside.min() - 40
