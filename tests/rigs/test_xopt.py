"""The generator under real Xopt. That needs PyTorch, so `make test-xopt` runs these in an environment of their own."""

import re
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support import ROOT
from xopt import VOCS, AsynchronousXopt, Evaluator, Xopt

import asktell as at
from asktell.adapters.gest import AsktellGenerator

VOCS_ = VOCS(variables={"x": [-4, 4], "y": [-4, 4]}, objectives={"f": "MINIMIZE", "g": "MINIMIZE"}, constants={"c": 2})


def bowls(point):
    return {"f": point["x"] ** 2 + point["y"] ** 2, "g": (point["x"] - point["c"]) ** 2 + point["y"] ** 2}


def driver(function=bowls, **options):
    return Xopt(generator=AsktellGenerator(VOCS_, seed=1), evaluator=Evaluator(function=function), **options)


def stepped(xopt, n):
    for _ in range(n):
        xopt.step()
    return xopt


def test_a_run_resumes_from_its_data_file(tmp_path):
    first = driver(data_dump_file=str(tmp_path / "data.csv"))
    first.random_evaluate(3, seed=1)  # these rows have no _id
    stepped(first, 9)
    second = stepped(driver(data=pd.read_csv(tmp_path / "data.csv", index_col=0)), 10)
    assert pytest.approx(second.data[["f", "g"]].to_numpy()) == second.generator.optimizer.history.F
    assert len(second.data.round(6).drop_duplicates(["x", "y"])) == 22
    assert second.data["y"][12:].abs().median() < 0.1


def test_rows_with_and_without_an_id_in_one_frame():
    xopt = driver()
    xopt.evaluate_data([*xopt.generator.suggest(1), {"x": 1.0, "y": 0.0}])
    assert xopt.generator.optimizer.progress.done == 2


def test_asynchronous_xopt():
    def slow(point):
        time.sleep(0.01 * (point["x"] + 4))
        return bowls(point)

    with ThreadPoolExecutor(3) as pool:
        evaluator = Evaluator(function=slow, executor=pool, max_workers=3)
        xopt = stepped(AsynchronousXopt(generator=AsktellGenerator(VOCS_, seed=1), evaluator=evaluator), 20)
    assert xopt.generator.optimizer.progress.done == len(xopt.data) >= 20


def test_a_noisy_point_may_be_repeated(caplog):
    rng = np.random.default_rng(0)
    xopt = stepped(driver(lambda point: {name: value + rng.normal() for name, value in bowls(point).items()}), 3)
    xopt.evaluate_data(pd.concat([xopt.data[["x", "y"]][:1], pd.DataFrame([{"x": 0.0, "y": 0.0}])], ignore_index=True))
    assert xopt.generator.optimizer.history.F[:, 0].tolist() == xopt.data["f"].iloc[[0, 1, 2, 4]].tolist()
    assert "the earlier result stands" in caplog.text


def test_an_exception_is_a_failure():
    xopt = stepped(driver(lambda point: 1 / 0, strict=False), 2)
    assert xopt.generator.optimizer.history.status.tolist() == ["failed"] * 2


def test_the_manuals_example(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "frameworks.md").read_text()
    (code,) = re.findall(r"```python manual\n(.*?)```", page, re.DOTALL)
    monkeypatch.chdir(tmp_path)
    for runs in (1, 2):
        exec(code, {})
        assert at.load("generator.ckpt").progress.done == 10 * runs
