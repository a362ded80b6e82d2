import math
import subprocess

import optuna
import pytest
import warm
from optuna.testing import pytest_samplers
from scipy.spatial.distance import pdist

from asktell.adapters.optuna import AsktellSampler
from asktell.indicators import hypervolume

optuna.logging.set_verbosity(optuna.logging.ERROR)


class TestOptunasOwnSuite(
    pytest_samplers.BasicSamplerTestCase,
    pytest_samplers.MultiObjectiveSamplerTestCase,
    pytest_samplers.RelativeSamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return lambda: AsktellSampler("nsga2", seed=1)


def objective(trial):
    x, rate = trial.suggest_float("x", 0, 1), trial.suggest_float("rate", 1e-4, 1, log=True)
    count, kind = trial.suggest_int("count", 0, 12, step=3), trial.suggest_categorical("kind", ["a", None, 2])
    layers = trial.suggest_int("layers", 1, 8, log=True)
    if x > 0.9:
        raise ArithmeticError
    trial.set_constraint("least", 0.3 - x)
    return x, x - rate - count / 12 - (kind is not None) - (layers - 1) / 7


def volume(study):
    return hypervolume([[t.values[0], -t.values[1]] for t in study.best_trials], [1, 0])


def study_with(sampler, **options):
    return optuna.create_study(directions=["minimize", "maximize"], sampler=sampler, **options)


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_constraints_failures_and_threads(n_jobs):
    study = study_with(AsktellSampler(budget=50, seed=1))
    study.enqueue_trial({"x": 0.95})
    study.optimize(objective, 50, n_jobs=n_jobs, catch=ArithmeticError)
    # Of at most 0.42, and random search gets next to none. With threads, no seed fixes the order of the results.
    assert volume(study) > (0.3 if n_jobs == 1 else 0.1)
    assert sum(trial.params["x"] < 0.29 for trial in study.trials[25:]) <= 4


@pytest.mark.slow
def test_a_reloaded_study_carries_on(tmp_path):
    for _ in range(3):
        study = study_with(
            AsktellSampler(budget=45, seed=1), storage=f"sqlite:///{tmp_path}/db", study_name="s", load_if_exists=True
        )
        study.optimize(objective, 15, catch=ArithmeticError)
    assert len({tuple(trial.params.values()) for trial in study.trials}) == 45
    assert volume(study) > 0.3


def test_whole_numbers_on_a_log_scale_are_not_tried_twice():
    study = optuna.create_study(sampler=AsktellSampler("sobol", seed=1))
    study.optimize(lambda trial: trial.suggest_int("layers", 1, 30, log=True), 12)
    assert len({trial.params["layers"] for trial in study.trials}) == 12


def test_more_trials_than_the_budget_or_the_space():
    study = optuna.create_study(sampler=AsktellSampler("de", budget=2, seed=1))
    study.optimize(lambda trial: trial.suggest_int("n", 0, 5), 12)
    assert sorted(trial.params["n"] for trial in study.trials[:6]) == list(range(6))


def test_a_fixed_trial_is_learnt_as_run_and_a_pruned_one_as_failed():
    def evaluate(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        if trial.number == 2:
            trial.report(-9, step=0)
            raise optuna.TrialPruned
        return x + y

    sampler = AsktellSampler("sobol", seed=1)
    study = optuna.create_study(sampler=sampler)
    study.optimize(evaluate, 1)
    study.enqueue_trial({"x": 0.25})
    study.optimize(evaluate, 3)
    history = sampler._mirror.optimizer.history
    assert history.X.tolist() == [list(trial.params.values()) for trial in study.trials[:3]]
    assert history.status.tolist() == ["done", "done", "failed"]


def distinct(study):
    return len({tuple(trial.params.items()) for trial in study.trials})


def test_the_search_for_a_whole_number_on_a_log_scale_never_repeats():
    study = optuna.create_study(sampler=AsktellSampler(budget=40, seed=1))
    study.optimize(lambda trial: abs(math.log(trial.suggest_int("n", 1, 1000, log=True) / 7)), 40)
    assert (distinct(study), study.best_params) == (40, {"n": 7})


def test_a_rule_holds_on_a_whole_number_on_a_log_scale():
    space = {"n": optuna.distributions.IntDistribution(1, 40, log=True)}
    study = optuna.create_study(sampler=AsktellSampler("sobol", seed=1, search_space=space, rules=["n % 10 == 0"]))
    study.optimize(lambda trial: trial.suggest_int("n", 1, 40, log=True), 4)
    assert sorted(trial.params["n"] for trial in study.trials) == [10, 20, 30, 40]


def test_a_conditional_space_is_searched():
    def evaluate(trial):
        kind = trial.suggest_categorical("kind", ["plain", "ribbed", "foam"])
        if kind == "ribbed":
            return (trial.suggest_float("height", 0, 1) - 0.3) ** 2
        return 2 if kind == "plain" else 1 + trial.suggest_float("density", 0, 1)

    study = optuna.create_study(sampler=AsktellSampler(budget=45, seed=1))
    study.optimize(evaluate, 45)
    assert sum(trial.params["kind"] == "ribbed" for trial in study.trials[8:20]) >= 9  # later, it looks elsewhere
    assert study.best_value < 1e-5
    assert distinct(study) >= 43  # a trial is random until its parameters have been seen


@pytest.mark.parametrize(("before", "after"), [((0, 1), (0, 10)), ((0, 100), (5, 10))])
def test_a_range_may_change(before, after):
    study = optuna.create_study(sampler=AsktellSampler(seed=1))
    for limits, n in ((before, 8), (after, 25)):
        study.optimize(lambda trial, limits=limits: (trial.suggest_float("x", *limits) - 7) ** 2, n)
    assert study.best_params["x"] == pytest.approx(7, abs=1e-4)


WORKER = """
import sys, time, optuna
from pathlib import Path
from asktell.adapters.optuna import AsktellSampler
study = optuna.load_study(study_name="s", storage="sqlite:///db", sampler=AsktellSampler(seed=1))
trial = study.ask()
Path(f"ready{trial.number}").touch()
while len(list(Path().glob("ready*"))) < 4:
    time.sleep(0.005)
trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
"""


def test_four_processes_that_ask_at_once_get_four_designs(tmp_path):
    def evaluate(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        return x, x - y - 1

    study = study_with(AsktellSampler(seed=1), storage=f"sqlite:///{tmp_path}/db", study_name="s")
    study.optimize(evaluate, 10)
    workers = [subprocess.Popen([*warm.python(), "-c", WORKER], cwd=tmp_path) for _ in range(4)]
    assert [worker.wait(200) for worker in workers] == [0] * 4
    assert pdist([list(trial.params.values()) for trial in study.trials[10:]]).min() > 0.005


def test_a_sampler_forgets_a_study_for_another_of_its_name():
    sampler = AsktellSampler(seed=1)
    for best in (0.1, 0.9):
        study = optuna.create_study(sampler=sampler, study_name="s")
        study.optimize(lambda trial, best=best: (trial.suggest_float("x", 0, 1) - best) ** 2, 15)
        assert study.best_params["x"] == pytest.approx(best, abs=0.005)
    assert sampler._mirror.optimizer.history.F[:, 0].tolist() == [trial.value for trial in study.trials[:-1]]


def test_a_huge_range_and_a_constraint_of_minus_infinity():
    def evaluate(trial):
        n = trial.suggest_int("n", 0, 2**63 - 1)
        trial.set_constraint("safe", -math.inf)
        return abs(n / 2**63 - 0.25)

    sampler = AsktellSampler(seed=1)
    study = optuna.create_study(sampler=sampler)
    study.optimize(evaluate, 20)
    assert study.best_value < 0.01
    assert sampler._mirror.optimizer.history.feasible.tolist() == [True] * 19


def test_rules_formulas_and_noise():
    space = {name: optuna.distributions.FloatDistribution(0, 1) for name in "abc"}
    objectives = [{"formula": "a"}, {"noisy": True, "threshold": 0.6}]
    sampler = AsktellSampler(seed=1, search_space=space, rules=["a + b + c == 1"], objectives=objectives)
    study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)

    def objective(trial):
        a, b, c = (trial.suggest_float(name, 0, 1) for name in "abc")
        return a, 1 - a + b * c + 0.01 * (trial.number % 3)

    study.optimize(objective, n_trials=16)
    assert [sum(trial.params.values()) for trial in study.trials] == pytest.approx([1] * 16, abs=1e-9)
    assert all(trial.params["a"] > 0.35 for trial in study.trials[10:])
    with pytest.raises(ValueError, match="need a search_space"):
        AsktellSampler(rules=["a < 1"])
