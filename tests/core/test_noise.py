import numpy as np
import pytest
from statements import curve, noisy_plane, scattered

import asktell as at
from asktell.analysis.omissions import omissions
from asktell.errors import Conflict

ONE_DESIGN = (at.Choice("x", [0]), at.Choice("y", [0]))


def told(problem, n, size=0.1, **errors):
    optimizer = at.create("sobol", problem, n, seed=1)
    X = optimizer.ask(n)
    optimizer.tell(X, scattered(X, size), errors=errors or None)
    return optimizer


@pytest.mark.parametrize("n, keywords", [(80, {"noisy": True}), (80, {"error": 0.1}), (700, {"noisy": True})])
def test_estimates_beat_measurements_and_their_intervals_hold(n, keywords):
    designs = told(noisy_plane(**keywords), n).estimates
    true = curve(designs.X)
    assert np.abs(designs.F - true).mean() < 0.03
    assert ((designs.low <= true) & (true <= designs.high)).mean() > 0.85
    assert (designs.high - designs.low).mean() < 0.15
    assert designs.measured == pytest.approx(scattered(designs.X))


def test_a_lucky_result_is_not_picked():
    optimizer = told(noisy_plane(error=0.3), 60, size=0.3)
    optimizer.tell([[0.9, 0.9]], [[-0.2, 0.1]])
    assert 60 not in optimizer.front().ids
    assert at.pick(optimizer).columns[-7:] == [*(f"{n}_{p}" for n in "ab" for p in ("low", "high", "measured")), "runs"]


def test_each_result_counts_by_its_own_error():
    errors = np.where(np.arange(40) % 2, 1.0, 0.001)
    optimizer = at.create("sobol", noisy_plane(), 40, seed=1)
    X = optimizer.ask(40)
    optimizer.tell(X, curve(X) + errors[:, None] * np.random.default_rng(0).normal(size=(40, 2)), errors={"a": errors})
    misses = np.abs(at.loads(optimizer.dumps()).estimates.F - curve(X)).mean(axis=0)
    assert misses[0] < 0.005 < 0.03 < misses[1]


def test_a_limit_and_a_maximum_go_by_their_estimates():
    problem = at.Problem(
        noisy_plane().variables, [at.Maximize("a", noisy=True)], [at.Constraint("g", min=-0.5, noisy=True)]
    )
    optimizer, rng = at.create("auto", problem, 40, seed=1), np.random.default_rng(0)
    while not optimizer.done:
        X = optimizer.ask(4)
        optimizer.tell(X, 5 + X[:, :1] + rng.normal(0, 0.05, (4, 1)), -X[:, :1] + rng.normal(0, 0.05, (4, 1)))
    assert optimizer.front().X[0, 0] == pytest.approx(0.5, abs=0.04)
    assert optimizer.progress.failed_fits == 0


def test_a_blow_up_stands_as_measured_and_spoils_no_other():
    optimizer = told(noisy_plane(), 60, size=0.02)
    optimizer.tell([[0.5, 0.99]], [[3.7e9, 1.2]])
    designs = optimizer.estimates
    assert designs.F[-1, 0] == 3.7e9
    assert np.abs(designs.F - curve(designs.X))[:-1].max() < 0.1


@pytest.mark.parametrize("wild", [-1.5, -40.0])
@pytest.mark.parametrize("is_real", [False, True])
def test_a_wild_value_is_repeated_before_it_is_believed(wild, is_real):
    optimizer = told(noisy_plane(), 40, size=0.05)
    before, x = set(optimizer.front().ids), np.array([[0.9, 0.3]])
    optimizer.tell(x, [[wild, curve(x)[0, 1]]])
    assert len(before - set(optimizer.front().ids)) <= 1 < len(before) - 3
    assert optimizer.unconfirmed.ids.tolist() == [40] and "wild value of trial 40" in omissions(optimizer)

    optimizer.budget += 2
    assert optimizer.ask(1).tolist() == x.tolist()
    optimizer.tell(x, [[wild + 0.03, 0.45]] if is_real else scattered(x, 0.05))
    design = optimizer.estimates[optimizer.estimates.ids == 40]
    assert design.F[0, 0] == pytest.approx(wild if is_real else curve(x)[0, 0], abs=0.1)
    assert not len(optimizer.unconfirmed) and optimizer.ask(1).tolist() != x.tolist()


def test_a_wild_value_does_not_make_a_design_feasible():
    problem = at.Problem(noisy_plane().variables, [at.Maximize("a")], [at.Constraint("g", max=0.5, noisy=True)])
    optimizer = at.create("sobol", problem, 30, seed=1)
    X = optimizer.ask(30)
    G = X[:, :1] + np.random.default_rng(0).normal(0, 0.02, (30, 1))
    G[X[:, 0].argmax()] = -0.3
    optimizer.tell(X, X[:, :1], G)
    assert optimizer.front().X[0, 0] < 0.52
    assert optimizer.unconfirmed.ids.tolist() == [X[:, 0].argmax()]


def test_the_pick_surely_meets_a_noisy_limit(caplog):
    problem = at.Problem([at.Real("x", 0, 1)], [at.Maximize("a")], [at.Constraint("g", max=0.5, error=0.1)])
    for seed in range(6):
        optimizer = at.create("sobol", problem, 48, seed=seed)
        X = optimizer.ask(48)
        optimizer.tell(X, X, X + np.random.default_rng(seed).normal(0, 0.1, X.shape))
        chosen = at.pick(optimizer)
        assert optimizer.front().high[0, 1] > 0.5 >= chosen.high[0, 1]
        assert 0.35 < chosen.X[0, 0] < 0.5
    assert not caplog.text
    assert at.pick(optimizer.front()).ids == optimizer.front().ids and "may break them" in caplog.text


def test_too_few_results_stand_as_measured():
    designs = told(noisy_plane(), 2).estimates
    assert (designs.measured == designs.F).all()
    assert designs.to_dicts()[0]["a_low"] is None


def test_rows_find_the_right_run_of_a_repeated_design():
    optimizer, x = at.create("sobol", noisy_plane(*ONE_DESIGN), 9), [0, 0]
    optimizer.tell(optimizer.ask(5), [[1, 1]])
    assert len(optimizer.ask(5)) == 1
    optimizer.tell([x, x], [[1, 1], [2, 2]])  # a table that has grown
    optimizer.tell([x, x], [[2, 2], [1, 1]])
    optimizer.cancel(optimizer.ask(1))
    with pytest.raises(Conflict):
        optimizer.tell([x], [[1, 1]], ids=[1])
    optimizer.fail(optimizer.ask(1))
    assert optimizer.history.status.tolist() == ["done", "done", "failed"]
    assert (optimizer.estimates.measured.tolist(), optimizer.estimates.runs.tolist()) == ([[1.5, 1.5]], [2])
    assert len(optimizer.ask(1)) == 0


@pytest.mark.parametrize(
    "errors, message",
    [({"c": 1}, "noisy output"), ({"a": [-1, 1]}, "not negative"), ([1], "map"), ({"a": [1] * 3}, "a")],
)
def test_bad_errors_change_nothing(errors, message):
    optimizer = at.create("sobol", noisy_plane(), 2)
    with pytest.raises(at.AsktellError, match=message):
        optimizer.tell(optimizer.ask(2), [[1, 1], [2, 2]], errors=errors)
    assert len(optimizer.pending) == 2


def test_a_study_never_takes_an_old_row_for_a_repeat(tmp_path):
    study, design = at.Study.open(tmp_path, noisy_plane(*ONE_DESIGN), budget=9), {"x": 0, "y": 0}
    for _ in range(2):
        study.ask(1)
        study.add(design, {"a": 1, "b": 1})
    assert study.pending.ids.tolist() == [1]
    study.add(design, {"a": 2, "b": 1})
    assert study.history.ids.tolist() == [0, 1]


def test_noise_needs_the_history():
    with pytest.raises(at.AsktellError, match="keep_history"):
        at.create("nsga2", noisy_plane(), 9, keep_history=False)


def test_a_study_keeps_the_errors_and_can_become_noisy(tmp_path):
    plain = noisy_plane(noisy=False)
    study = at.Study.open(tmp_path, plain, "sobol", budget=30, seed=1)
    for trial in study.ask(30):
        (a, b), is_rough = curve(plain.encode(trial.params))[0], trial.id % 3 == 0
        study.tell(trial.id, {"a": a + is_rough * (-1) ** trial.id, "b": b, "se": 1 if is_rough else 1e-3})
        if trial.id == 14:
            stated = at.Problem(plain.variables, [at.Minimize("a", error="se"), at.Minimize("b")])
            study = at.Study.open(tmp_path, stated)
    (tmp_path / "checkpoint.msgpack").unlink()
    designs = at.Study.open(tmp_path).estimates
    assert pytest.approx(curve(designs.X), abs=0.01) == designs.F
    assert study.front().to_dicts() == at.Study.open(tmp_path).front().to_dicts()
