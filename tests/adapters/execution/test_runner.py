import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest
from support import PLANE, plane, until

import asktell as at
from asktell.adapters import RunError, run


def study_of(path, budget=30, algorithm="nsga2"):
    return at.Study.open(path, PLANE, algorithm, budget=budget, seed=1)


def test_one_worker_gives_the_run_of_a_plain_loop(tmp_path):
    looped = study_of(tmp_path / "looped")
    while not looped.done:
        (trial,) = looped.ask(1)
        looped.tell(trial.id, plane(trial.params))
    assert run(study_of(tmp_path / "run"), plane).X.tolist() == looped.front().X.tolist()


def test_seven_workers_stay_busy_while_one_job_drags(tmp_path):
    study, first, barrier = study_of(tmp_path, 71), threading.Lock(), threading.Barrier(7, timeout=60)

    def evaluate(params):
        if first.acquire(blocking=False):
            until(lambda: len(study.history) == 70)
        else:
            barrier.wait()
        return plane(params)

    run(study, evaluate, workers=8)
    assert study.history.status.tolist() == ["done"] * 71


def test_proposing_does_not_delay_recording(tmp_path, monkeypatch):
    study, proposing, propose = study_of(tmp_path, 3), threading.Event(), at.NSGA2._propose

    def slow(self, n):
        if self._ledger.used == 2:
            proposing.set()
            until(lambda: len(at.Study.open(tmp_path).history) == 2, 30)
        return propose(self, n)

    first = threading.Lock()
    monkeypatch.setattr(at.NSGA2, "_propose", slow)
    run(study, lambda params: (first.acquire(blocking=False) or proposing.wait(30)) and plane(params), workers=2)
    assert study.history.status.tolist() == ["done"] * 3


def test_failures_of_every_kind_are_recorded_and_the_run_finishes(tmp_path):
    answers = iter(["good", None, {"a": 1}, {"a": 1, "b": None}, {"a": 1, "b": "x"}, 0])

    def evaluate(params):
        answer = next(answers, "good")
        return plane(params) if answer == "good" else 1 / answer if answer == 0 else answer

    study = study_of(tmp_path, 15)
    run(study, evaluate)
    for trial, word in zip(
        study.trials[1:], ["must return a map", "no 'b'", "null", "must be a number", "ZeroDivisionError"], strict=False
    ):
        assert (trial.status, word in trial.reason) == ("failed", True)
    assert study.history.status.tolist() == ["done"] + ["failed"] * 5 + ["done"] * 9


def test_a_function_that_always_fails_stops_early(tmp_path):
    study = study_of(tmp_path, 500)
    with pytest.raises(RunError, match=r"10 evaluations in a row failed(.|\n)*KeyError"):
        run(study, lambda params: params["z"])
    assert study.retry() == list(range(10))


def test_ctrl_c_keeps_the_design_for_the_next_run_on_another_engine(tmp_path):
    study, calls = study_of(tmp_path), iter(range(99))

    def interrupted(params):
        if next(calls) == 12:
            raise KeyboardInterrupt
        time.sleep(0.01)
        return plane(params)

    with pytest.raises(KeyboardInterrupt):
        run(study, interrupted, workers=8)
    assert len(study.history) == next(calls) - 1
    with ProcessPoolExecutor(2, mp_context=get_context("fork")) as pool:
        run(at.Study.open(tmp_path), plane, workers=2, executor=pool)
    assert study.history.ids.tolist() == list(range(30))


def test_a_broken_executor_blames_no_design(tmp_path):
    study = study_of(tmp_path)
    with (
        ProcessPoolExecutor(1, get_context("fork"), os._exit, (1,)) as pool,
        pytest.raises(RunError, match="stays pending"),
    ):
        run(study, plane, executor=pool)
    assert (len(study.history), len(study.pending)) == (0, 1)


def test_only_failures_in_a_row_stop_a_run(tmp_path):
    study, works = study_of(tmp_path, 12), iter([True, False, False] * 4)
    run(study, lambda params: plane(params) if next(works) else {}, max_failures=1)
    assert study.history.status.tolist() == ["done", "failed", "failed"] * 4


def test_an_error_in_the_driver_still_records_what_is_under_way(tmp_path):
    study, first, crashed = study_of(tmp_path, 2), threading.Lock(), threading.Event()

    def evaluate(params):
        if not first.acquire(blocking=False):
            crashed.wait(30)
        return plane(params)

    def crash(trial):
        crashed.set()
        raise LookupError

    with pytest.raises(LookupError):
        run(study, evaluate, workers=2, on_result=crash)
    assert [trial.outputs for trial in study.trials] == [plane(trial.params) for trial in study.trials]
