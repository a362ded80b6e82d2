"""Whole numbers on a logarithmic scale."""

import numpy as np
import pytest

import asktell as at
from asktell.adapters.study_file import StudyFile
from asktell.definition.plain import problem_to_plain

AIMS = [at.Minimize("f"), at.Minimize("g")]


def cells(low, high, log=True, rules=()):
    return at.Problem([at.Integer("n", low, high, log=log)], AIMS, rules=rules)


def test_each_decade_gets_its_share(tmp_path):
    variable = "variables.n = { low = 100, high = 1000000, integer = true, log = true }"
    (tmp_path / "s.toml").write_text(f"budget = 16\nobjectives.f = 'minimize'\n{variable}")
    X = at.create("sobol", StudyFile.read(tmp_path / "s.toml").problem, 16, seed=1).ask(16)
    assert np.histogram(np.log10(X), range(2, 7))[0].tolist() == [4] * 4
    assert (X % 1 == 0).all()


@pytest.mark.parametrize(("low", "high"), [(1, 5000), (7, 7), (1, 2**40), (2**40 - 99, 2**40)])
def test_each_value_comes_back_from_the_cube(low, high):
    space = cells(low, high).space
    X = np.r_[low : low + 99, high - 99 : high + 1.0].clip(low, high)[:, None]
    assert (space.from_unit(space.to_unit(X)) == X).all()


@pytest.mark.parametrize("algorithm", ["auto", "nsga2"])
def test_all_that_a_rule_leaves_are_asked_through_a_checkpoint(algorithm):
    optimizer = at.create(algorithm, cells(1, 500, rules=["n % 50 == 0"]), 99, seed=1)
    while not optimizer.done:
        X = optimizer.ask(5)
        optimizer.tell(X, X * [1, -1])
        optimizer = at.loads(optimizer.dumps())
    assert optimizer.problem.variables[0].log
    assert sorted(optimizer.history.X[:, 0]) == list(range(50, 501, 50))


def test_a_small_step_can_change_a_small_value():
    space = cells(1, 10**6).space
    moved = space.from_unit(space.jitter(space.to_unit(np.full((200, 1), 2.0)), np.random.default_rng(1)))
    assert (moved != 2).mean() > 0.5


def test_a_stored_study_takes_the_scale_and_shelves_what_it_cannot_hold(tmp_path):
    study = at.Study.open(tmp_path, cells(0, 9, log=False), "sobol", budget=20, seed=1)
    assert "log" not in problem_to_plain(study.problem)["variables"][0]
    for n in (0, 3):
        study.add({"n": n}, {"f": n, "g": -n})
    study = at.Study.open(tmp_path, cells(1, 9))
    assert [trial.status for trial in study.trials] == ["shelved", "done"]
    assert sorted(trial.params["n"] for trial in study.ask(20)) == [1, 2, 4, 5, 6, 7, 8, 9]


@pytest.mark.parametrize(("low", "high"), [(0, 9), (1, 2**41)])
def test_bounds_that_the_scale_cannot_hold_are_refused(low, high):
    with pytest.raises(at.AsktellError, match="log scale needs bounds from 1"):
        cells(low, high)
