"""Algorithms of a user's own."""

import os
import runpy
import subprocess
import sys
import warnings

import numpy as np
import pytest
from support import PLANE, cli, drive, plane, write_study

import asktell as at

MODULE = """\
from dataclasses import dataclass

import asktell as at
from asktell.schema import Options, Share


class Settings(Options, frozen=True):
    reach: Share = 1.0


@dataclass
class State:
    told: int = 0


class Shrinker(at.Optimizer):
    name = "shrinker"
    settings: Settings
    _state: State

    def _propose(self, n):
        return self._rng.random((n, self._space.n)) * self.settings.reach / (1 + self._state.told)

    def _absorb(self, points):
        self._state.told += len(points)
"""


@pytest.fixture(autouse=True)
def registry():
    built_in = dict(at.ALGORITHMS)
    yield
    at.ALGORITHMS.clear()
    at.ALGORITHMS.update(built_in)


@pytest.fixture
def module(tmp_path):
    (tmp_path / "mine.py").write_text(MODULE)
    return tmp_path / "mine.py"


def test_created_by_name_and_loaded_from_a_checkpoint(module):
    shrinker = at.register(runpy.run_path(module)["Shrinker"])
    optimizer = at.create("shrinker", PLANE, 12, seed=1, reach=0.5)
    optimizer.tell(X := optimizer.ask(4), X)
    twin = at.loads(optimizer.dumps())
    assert type(twin) is shrinker
    asked = drive(twin, lambda X: X, 4)
    assert asked.tolist() == drive(optimizer, lambda X: X, 4).tolist()
    assert asked.max() < 0.1


def test_run_in_a_study_that_says_what_it_lacks_elsewhere(module, tmp_path):
    at.register(runpy.run_path(module)["Shrinker"])
    study = at.Study.open(tmp_path / "a.study", PLANE, "shrinker", 8, seed=1)
    for trial in study.remaining():
        study.tell(trial.id, plane(trial.params))
    assert at.Study.open(study.path).history.X[-1].max() < 1 / 8

    del at.ALGORITHMS["shrinker"]
    journal = (study.path / "journal.msgpack").read_bytes()
    for reopen in (at.Study.open, at.Study.salvage, lambda path: at.load(path / "checkpoint.msgpack")):
        with pytest.raises(at.AsktellError, match="unknown algorithm 'shrinker'.*asktell.register"):
            reopen(study.path)
    assert (study.path / "journal.msgpack").read_bytes() == journal


def test_an_installed_package_offers_it_to_the_command_line(module, tmp_path):
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info" / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (tmp_path / "mine-1.dist-info" / "entry_points.txt").write_text(
        "[asktell.algorithms]\nshrinker = mine:Shrinker\nbroken = mine:Missing\n"
    )
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    file = write_study(tmp_path / "work", algorithm="shrinker")
    assert "4 evaluations, 0 failed" in cli("run", file, env=environment).stderr
    broken = write_study(tmp_path / "other", algorithm="broken")
    assert "cannot be loaded from mine:Missing" in cli("run", broken, env=environment, code=1).stderr


def test_one_without_settings_or_state():
    @at.register
    class Blind(at.Optimizer):
        name = "blind"

        def _propose(self, n):
            return self._rng.random((n, self._space.n))

        def _absorb(self, points): ...

    assert at.loads(at.create("blind", PLANE, 5, 1).dumps()).ask(3).tolist() == Blind(PLANE, 5, 1).ask(3).tolist()
    with pytest.raises(at.AsktellError, match="unknown key 'step'"):
        Blind(PLANE, 5, step=1)


def test_saving_warns_of_a_checkpoint_that_would_not_resume(module):
    shrinker = runpy.run_path(module)["Shrinker"](PLANE, 5)
    with warnings.catch_warnings(action="error"):
        shrinker.dumps()
    shrinker._state.told = 0.5
    with pytest.warns(UserWarning, match="_state of Shrinker.*Expected `int`, got `float`"):
        shrinker.dumps()
    with pytest.warns(UserWarning, match="Heir has no name of its own, so it would load as 'nsga2'"):
        type("Heir", (at.NSGA2,), {})(PLANE, 5).dumps()


@pytest.mark.parametrize(
    ("proposal", "got"), [(None, "NoneType"), (np.zeros(2), r"shape \(2,\)"), (np.zeros((1, 3)), "shape")]
)
def test_a_proposal_of_the_wrong_shape_is_named(proposal, got):
    clumsy = type("Clumsy", (at.Optimizer,), {"name": "clumsy", "_propose": lambda self, n: proposal})
    with pytest.raises(at.AsktellError, match=rf"must propose an array of shape \(rows, 2\), got {got}"):
        clumsy(PLANE, 5).ask(1)


def test_a_class_in_place_of_a_name():
    with pytest.raises(at.AsktellError, match="must be a name, such as 'veda'"):
        at.create(at.VEDA, PLANE, 5)


def test_a_class_that_is_defined_anew_replaces_its_old_self(module):
    at.register(runpy.run_path(module)["Shrinker"])
    new = at.register(runpy.run_path(module)["Shrinker"])
    assert at.ALGORITHMS["shrinker"] is new


@pytest.mark.parametrize(
    ("algorithm", "message"),
    [
        (dict, "takes a subclass"),
        (at.Sobol(PLANE, 1), "takes a subclass"),
        (type("Nameless", (at.Optimizer,), {}), "Nameless needs a name"),
        (type("Heir", (at.NSGA2,), {}), "'nsga2' belongs to .*NSGA2: give Heir a name of its own"),
    ],
)
def test_what_cannot_be_registered(algorithm, message):
    before = dict(at.ALGORITHMS)
    with pytest.raises(at.AsktellError, match=message):
        at.register(algorithm)
    assert before == at.ALGORITHMS


def test_a_program_written_against_the_first_release():
    """Its imports and hooks are a promise, wherever the code behind them moves."""
    program = """
from asktell.adapters import Command, RunError, report, run
from asktell.adapters.gest import AsktellGenerator
from asktell.adapters.optuna import AsktellSampler
from asktell.adapters.pymoo import from_pymoo
from asktell.algorithms import ALGORITHMS
from asktell.algorithms.generational import Generational, PopulationSettings
from asktell.operators.crowding import crowded_order
from asktell.points import Points
from asktell.schema import Amount
from asktell.threads import single_thread
import asktell as at

class Settings(PopulationSettings, frozen=True):
    step: Amount = 0.05

class Wanderer(Generational):
    name = "wanderer"
    settings: Settings

    def _breed(self, n):
        parents = self._rng.choice(self._state.population.U, n)
        return parents + self._rng.normal(0, self.settings.step, parents.shape)

    def _select(self, merged):
        return merged[crowded_order(merged.costs)[0][: self._size]]

sch1 = at.problems.get("sch1")
opt = Wanderer(sch1.problem, budget=400, seed=1)
while not opt.done:
    X = opt.ask()
    opt.tell(X, *sch1.evaluate(X))
print(at.indicators.igd(opt.front().F, sch1.front()))
"""
    assert float(subprocess.check_output([sys.executable, "-c", program])) < 0.1
