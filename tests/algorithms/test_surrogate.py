import json
import re

import numpy as np
import pytest
from support import PLANE, cli, drive, plane

import asktell as at
from asktell.algorithms.surrogate.acquisition import ExactEHVI, SampledEHVI
from asktell.algorithms.surrogate.focus import Region
from asktell.indicators import hypervolume, hypervolume_ratio, igd
from asktell.models.likelihood import Likelihood
from asktell.models.warps import OutputWarp


@pytest.mark.parametrize("m", [1, 2, 3, 4, 5])
def test_expected_improvement_matches_monte_carlo(m):
    rng = np.random.default_rng(m)
    front = rng.dirichlet(np.ones(m), 12) * 0.5 + 0.3
    warps = [OutputWarp(0, 0, 0.35, 0.2), OutputWarp(1, -0.2, -0.6, 0.3), OutputWarp(-1, 1.5, -0.1, 0.2)] * 2
    warps, low, reference = warps[:m], np.full(m, -1.0), np.full(m, 1.1)
    means, deviations = rng.normal(-0.3, 0.2, (m, 1)), rng.uniform(0.3, 0.8, (m, 1))
    draws = np.column_stack(
        [w.inverse(rng.normal(a, b, 3000)) for w, a, b in zip(warps, means, deviations, strict=True)]
    )

    def sampled(known):
        return np.mean([hypervolume(np.vstack([known, y]), reference) for y in draws.clip(low)]) - hypervolume(
            known, reference
        )

    gains = (
        [ExactEHVI(Region(front, low, reference), warps)]
        if m <= 3
        else [SampledEHVI(Region(front, low, reference), warps, rng) for _ in range(20)]
    )
    assert np.mean([gain(means, deviations) for gain in gains]) == pytest.approx(sampled(front), rel=0.1)
    for gain in gains:
        gain.condition_on_pending(means[:, 0], 1.0)
    pending = [warp.inverse(t) for warp, t in zip(warps, means[:, 0], strict=True)]
    assert np.mean([gain(means, deviations) for gain in gains]) == pytest.approx(
        sampled(np.vstack([front, pending])), rel=0.15
    )


def test_a_hundred_evaluations_nearly_solve_the_welded_beam():
    beam = at.problems.get("welded_beam")
    optimizer = at.create("auto", beam.problem, 100, seed=1)
    drive(optimizer, beam.evaluate, 5)
    assert hypervolume_ratio(optimizer.front().F, beam.front(60), [40, 0.017]) > 0.97


def test_noise_does_not_mislead():
    benchmark, rng = at.problems.get("sch1", n_variables=3), np.random.default_rng(0)
    optimizer = at.create("surrogate", benchmark.problem, 70, seed=1)
    asked = drive(optimizer, lambda X: benchmark.evaluate(X)[0] + rng.normal(0, 0.2, (len(X), 2)), 5)
    assert igd(benchmark.evaluate(asked)[0], benchmark.front()) < 0.2


def test_ten_objectives():
    benchmark = at.problems.get("dtlz2", n_objectives=10, n_variables=12)
    optimizer = at.create("auto", benchmark.problem, 60, seed=1)
    asked = drive(optimizer, benchmark.evaluate, 30)
    assert len(np.unique(asked, axis=0)) == 60
    assert hypervolume(optimizer.front().F, [1.5] * 10) > hypervolume(optimizer.history.F[:14], [1.5] * 10)


@pytest.mark.parametrize("error", [np.linalg.LinAlgError, FloatingPointError, ValueError])
@pytest.mark.fits_may_fail
def test_a_fit_that_fails_falls_back_to_breeding_and_warns_once(monkeypatch, caplog, error):
    def broken(*_):
        raise error

    monkeypatch.setattr(Likelihood, "_factorise", broken)
    benchmark = at.problems.get("sch1")
    optimizer = at.create("surrogate", benchmark.problem, 150, seed=1)
    drive(optimizer, benchmark.evaluate, 5)
    assert igd(optimizer.front().F, benchmark.front()) < 0.15
    (warning,) = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert f"could not be fitted ({error.__name__}" in warning
    assert at.loads(optimizer.dumps()).progress.failed_fits == 29  # every ask but the first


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
    assert igd(optimizer.front().F, benchmark.front()) < 0.08


def test_a_constraint_with_poles_does_not_swallow_the_budget():
    def evaluate(X):
        gap = X[:, 1:] - 0.5 + 0.3 * X[:, :1]
        return np.column_stack([X[:, 0], X[:, 1] - X[:, 0]]), np.where(gap > 0, -gap, 1 / np.sin(90 * X[:, :1]) ** 2)

    optimizer = at.create("auto", at.Problem.box([0, 0], [1, 1], 2, 1), 70, seed=1)
    drive(optimizer, evaluate, 5)
    assert optimizer.history.feasible.mean() > 0.3
