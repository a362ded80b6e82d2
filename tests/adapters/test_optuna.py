import optuna
import pytest
from optuna.testing import pytest_samplers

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
    assert volume(study) > 0.3  # of at most 0.42; random search gets next to none
    assert sum(trial.params["x"] < 0.29 for trial in study.trials[25:]) <= 4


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
    history = sampler._optimizer.history
    assert history.X.tolist() == [list(trial.params.values()) for trial in study.trials[:3]]
    assert history.status.tolist() == ["done", "done", "failed"]
