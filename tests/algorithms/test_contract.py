"""What every registered algorithm owes its users."""

import functools
import os
import random
import subprocess

import numpy as np
import pytest
import warm
from distinct import DISTINCT_IN_SHORT_RUNS
from support import MIXED, PLANE, ROOT, brute_front, drive, mixed

import asktell as at
from asktell.algorithms.surrogate.tuning import ALLOCATION
from asktell.indicators import igd

SCH = at.problems.get("sch1", n_variables=3)
MODELS = ("auto", "surrogate")


def pytest_generate_tests(metafunc):
    """A test gets every algorithm if it is about what their checkpoints hold, or gives the models many results."""
    for_all = (test_resumes_bit_for_bit_after_every_call, test_without_history_only_the_population_and_archive_remain)
    if "name" in metafunc.fixturenames:
        metafunc.parametrize("name", at.ALGORITHMS if metafunc.function in for_all else DISTINCT_IN_SHORT_RUNS)


def test_makes_real_progress(name):
    budget = 50 if name in MODELS else 1200
    rng = np.random.default_rng(0)
    chance = np.median([igd(SCH.evaluate(rng.uniform(-4, 4, (budget, 3)))[0], SCH.front()) for _ in range(21)])

    def is_ahead(seed):
        optimizer = at.create(
            name, SCH.problem, budget, seed, **({} if name in (*MODELS, "sobol") else {"population_size": 32})
        )
        drive(optimizer, SCH.evaluate, 8)
        return igd(optimizer.front().F, SCH.front()) < (1.3 if name == "sobol" else 0.5) * chance

    first, second = is_ahead(0), is_ahead(1)
    assert first if first == second else is_ahead(2)  # the median of three


def stumbling_run(name, between):
    """Asks and partial tells with failures, passing the optimizer through `between` after every call."""
    optimizer, rng, asked = between(at.create(name, MIXED, 48, seed=3)), np.random.default_rng(0), []
    while not optimizer.done:
        asked.append(optimizer.ask(int(rng.integers(3, 9))))
        optimizer = between(optimizer)
        X = rng.permutation(optimizer.pending.X)[:-2]
        F, G = mixed(X)
        F[rng.random(len(X)) < 0.1] = np.nan
        optimizer.tell(X, F, G)
        optimizer = between(optimizer)
    return np.vstack(asked), optimizer


@functools.cache
def undisturbed_run(name):
    return stumbling_run(name, lambda o: o)


def test_resumes_bit_for_bit_after_every_call(name):
    straight, resumed = undisturbed_run(name), stumbling_run(name, lambda o: at.loads(o.dumps()))
    assert straight[0].tobytes() == resumed[0].tobytes()
    assert straight[1].dumps() == resumed[1].dumps()


def test_surrogate_is_the_same_search_as_auto_until_that_breeds():
    assert min(ALLOCATION.global_taper_from, ALLOCATION.shared_plans_from) >= 100
    assert undisturbed_run("surrogate")[0].tobytes() == undisturbed_run("auto")[0].tobytes()


def test_looking_changes_nothing(name):
    def look(optimizer):
        before = optimizer.dumps()
        for member in dir(type(optimizer)):
            if isinstance(getattr(type(optimizer), member), property) and not member.startswith("_"):
                repr(getattr(optimizer, member))
        if len(optimizer.front(3)):
            at.pick(optimizer), optimizer.pareto_set_model().sample(2), optimizer.least_violating(2)
        assert optimizer.dumps() == before
        return optimizer

    # A look that changed something which checkpoints leave out would show in the later proposals.
    assert stumbling_run(name, look)[1].dumps() == undisturbed_run(name)[1].dumps()


def test_resumes_in_another_process_with_other_threads(name, tmp_path):
    optimizer = at.create(name, MIXED, 48, seed=1)
    optimizer.tell(X := optimizer.ask(4), *mixed(X))
    optimizer.ask(3)
    optimizer.save(tmp_path / "run.ckpt")
    code = "import sys, asktell as at, support as s; print(s.drive(at.load(sys.argv[1]), s.mixed, 7).tobytes().hex())"
    others = {"OPENBLAS_NUM_THREADS": "4", "PYTHONHASHSEED": "7"}
    environment = {**os.environ, "PYTHONPATH": str(ROOT / "tests"), **others}
    command = [*warm.python(**others), "-c", code, tmp_path / "run.ckpt"]
    printed = subprocess.check_output(command, env=environment, text=True)
    assert printed.strip() == drive(optimizer, mixed, 7).tobytes().hex()


def test_budget_extends_again_and_again(name):
    optimizer = at.create(name, SCH.problem, 40, seed=1)
    for budget in (40, 60, 80):
        optimizer.budget = budget
        drive(optimizer, SCH.evaluate, 9)
        assert len(optimizer.history) == budget
    assert len(np.unique(optimizer.history.X, axis=0)) == 80
    assert optimizer.ask(5).shape == (0, 3)


def test_seed_alone_decides_a_run_full_of_ties(name):
    def run(seed, global_seed):
        np.random.seed(global_seed), random.seed(global_seed)
        before = np.random.get_state()[1].tobytes(), np.random.get_state()[2], random.getstate()
        asked = drive(at.create(name, PLANE, 40, seed), lambda X: np.round(X * 2), 8)
        assert before == (np.random.get_state()[1].tobytes(), np.random.get_state()[2], random.getstate())
        return asked.tobytes()

    assert run(1, 1) == run(1, 2) != run(2, 1)


def test_partial_shuffled_tells(name):
    optimizer, rng = at.create(name, SCH.problem, 80, seed=1), np.random.default_rng(0)
    first = np.vstack([optimizer.ask(7), optimizer.ask(3)])
    told = rng.permutation(first)[:4]
    optimizer.tell(told, *SCH.evaluate(told))
    assert len(np.unique(np.vstack([first, optimizer.ask(5)]), axis=0)) == 15
    assert len(optimizer.pending) == 11
    drive(optimizer, SCH.evaluate, 11)
    if name not in (*MODELS, "sobol", "cpdea", "epsilon-moea"):
        assert len(optimizer.population) == optimizer.settings.population_size


def test_one_slow_design_holds_nothing_up(name):
    optimizer = at.create(name, SCH.problem, 45, seed=1)
    slow = optimizer.ask(1)
    drive(optimizer, SCH.evaluate, 7)
    assert len(optimizer.history) == 44
    optimizer.tell(slow, *SCH.evaluate(slow))
    assert optimizer.history.ids.tolist() == list(range(45))


@pytest.mark.parametrize(("high", "rules", "size"), [(1, [], 4), (5, ["a + b != 5"], 30)])
def test_a_finite_space_is_exhausted_exactly(name, high, rules, size):
    problem = at.Problem(
        [at.Integer("a", 0, high), at.Integer("b", 0, high)], [at.Minimize("f"), at.Maximize("g")], rules=rules
    )
    optimizer = at.create(name, problem, 40, seed=1)
    asked = drive(optimizer, lambda X: X * 1.0, 3)
    assert len(asked) == len(np.unique(asked, axis=0)) == size
    assert optimizer.exhausted


def test_every_variable_type_from_an_infeasible_start(name):
    def evaluate(X):
        F, G = mixed(X)
        G[:, 0] *= 2.9  # only the thickest gauges with many teeth are feasible
        return F, G

    optimizer = at.create(name, MIXED, 50 if name in MODELS else 600, seed=1)
    bad = MIXED.encode(
        [{"width": 2.6 + i / 100, "rate": 1e-4, "gauge": 0.5, "teeth": 17, "steel": "S235"} for i in range(3)]
    )
    optimizer.tell(bad, *evaluate(bad))
    assert len(optimizer.front()) == 0
    for design in MIXED.decode(drive(optimizer, evaluate, 6)):
        assert type(design["teeth"]) is int
        assert len(repr(design["gauge"])) == 3
        assert 1e-6 <= design["rate"] <= 1e-2
        assert design["width"] * design["teeth"] <= 90
    history = optimizer.history
    feasible = history[(history.G[:, 0] <= 40) & (history.G[:, 1] >= 1)]
    assert len(feasible)
    assert sorted(optimizer.front().ids) == sorted(feasible.ids[brute_front(feasible.F * [1, -1])])
    assert set(map(tuple, optimizer.archive.F)) <= set(map(tuple, feasible.F))


def test_units_and_signs_do_not_matter(name):
    def asked(scale, direction):
        problem = at.Problem(
            MIXED.variables, [direction("mass"), at.Maximize("life")], [at.Constraint("stress", max=40)]
        )
        return drive(
            at.create(name, problem, 40 if name in MODELS else 120, 1),
            lambda X: (mixed(X)[0] * [scale, 1], mixed(X)[1][:, :1]),
            8,
        )

    assert asked(1, at.Minimize).tobytes() == asked(-(2.0**20), at.Maximize).tobytes()


@pytest.mark.parametrize("m", [1, 2, 4])
def test_one_objective_constant_objectives_and_one_variable(name, m):
    optimizer = at.create(name, at.Problem.box([0], [1], m), 24 if name in MODELS else 80, seed=1)
    drive(optimizer, lambda X: np.hstack([(X - 0.3) ** 2, np.full((len(X), m - 1), 7.0)]), 8)
    assert abs(optimizer.front().X[0, 0] - 0.3) < 0.06


def test_steers_away_from_a_region_that_crashes(name):
    def evaluate(X):
        return np.where(X[:, :1] + X[:, 1:] < 0.9, np.nan, X)  # two fifths of the square, and the tempting part

    optimizer = at.create(name, PLANE, 60 if name in MODELS else 400, seed=1)
    drive(optimizer, evaluate, 5)
    failed = optimizer.history.status == "failed"
    assert failed[len(failed) // 2 :].mean() < 0.3
    assert np.isfinite(optimizer.front().F).all()


def test_survives_nothing_but_failures(name):
    optimizer = at.create(name, PLANE, 30, seed=1)
    drive(optimizer, lambda X: X + np.inf, 4)
    assert optimizer.history.status.tolist() == ["failed"] * 30
    assert len(optimizer.front()) == len(optimizer.archive) == len(optimizer.population) == 0


def test_good_outside_data_skips_the_random_start(name):
    optimizer = at.create(name, SCH.problem, 80, seed=1)
    known = SCH.pareto_set(60) + np.random.default_rng(0).normal(0, 0.05, (60, 3))
    optimizer.tell(known, *SCH.evaluate(known))
    spread = np.median(np.ptp(optimizer.ask(12), axis=1))
    assert spread > 2 if name == "sobol" else spread < 1.5
    assert len(optimizer.pending) == 12


def test_without_history_only_the_population_and_archive_remain(name):
    optimizer = at.create(name, SCH.problem, 100, seed=1, keep_history=False)
    known = np.random.default_rng(0).uniform(-4, 4, (2500, 3))
    optimizer.tell(known, *SCH.evaluate(known))
    optimizer.budget = 30
    drive(optimizer, SCH.evaluate, 15)
    assert len(optimizer.history) <= len(optimizer.population) + len(optimizer.archive) < 200
    assert igd(at.loads(optimizer.dumps()).front().F, SCH.front()) < 0.3


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.fits_may_fail
def test_the_largest_floats_break_nothing(name):
    rng, values = np.random.default_rng(0), [-1.7e308, -1, 0, 5e-324, 1, 1.7e308]
    optimizer = at.create(name, at.Problem.box([0, 0], [1, 1], 2, 1), 40, seed=1, archive_capacity=2)
    asked = drive(optimizer, lambda X: (rng.choice(values, (len(X), 2)), rng.choice(values, (len(X), 1))), 8)
    assert np.isfinite(asked).all()
    assert set(map(tuple, optimizer.archive.F)) <= set(map(tuple, optimizer.front().F))
