"""A variable that linear rules determine has one value, so its design is simulated once."""

import numpy as np
import pytest
from support import python

import asktell as at
from asktell.adapters import Command, run
from asktell.core.ledger import design_keys

AIMS = [at.Minimize("f"), at.Minimize("g")]
A, B = at.Real("a", 0, 1, step=0.25), at.Real("b", 0, 1)
QUARTERS = at.Problem([A, B], AIMS, rules=["a + b == 1"])
FIVE = [[0, 1], [0.25, 0.75], [0.5, 0.5], [0.75, 0.25], [1, 0]]


def projected(problem, low=-0.5, high=1.5):
    space = problem.space
    X = space.from_unit(np.random.default_rng(0).uniform(low, high, (200, space.n)))
    X = X[space.obeys_rules(X)]
    return np.vstack([X, *(space.from_unit(space.to_unit(x[None])) for x in X[:5])])


@pytest.mark.parametrize("algorithm", at.ALGORITHMS)
def test_five_designs_are_asked_once_each(algorithm):
    optimizer = at.create(algorithm, QUARTERS, 16, seed=1)
    for n in (3, 2):
        X = optimizer.ask(n)
        optimizer.tell(X, X)
    assert sorted(optimizer.history.X.tolist()) == FIVE
    assert optimizer.exhausted


@pytest.mark.parametrize(
    ("variables", "rules", "values"),
    [
        ([at.Integer("a", 6, 9), B], ["a / 10 + b == 1"], [0.1, 0.2, 0.3, 0.4]),
        ([at.Integer("a", 1, 4, log=True), B], ["a + 3 * b == 4"], [0, 1 / 3, 2 / 3, 1]),
        ([at.Choice("a", [0.1, 0.35, 0.7]), B], ["a + b == 1"], [0.3, 0.65, 0.9]),
        ([A, B, at.Real("c", 0, 1)], ["a + b + c == 1.1", "b - c == 0.1"], [0, 0.125, 0.25, 0.375, 0.5]),
        ([at.Real("a", 0, 0.7, step=0.35), at.Real("b", 0, 2, when="a > 0")], ["a + b == 1"], [0.3, 0.65]),
        ([at.Real("a", 0.1, 0.3, step=0.1), B], ["a + b <= 0.8", "a + b >= 0.8"], [0.5, 0.6, 0.7]),
    ],
)
def test_a_determined_variable_has_one_value_and_its_designs_are_listed(variables, rules, values):
    problem = at.Problem(variables, AIMS, rules=rules)
    X = np.unique(projected(problem), axis=0)
    assert sorted(X[:, -1].tolist()) == values
    assert sorted(problem.space.listed.tolist()) == X.tolist()


@pytest.mark.parametrize("rule", ["a + b + c == 1", "a + b == 1 if c > 0.5 else b == c"])
def test_a_space_with_freedom_left_is_not_exhausted(rule):
    problem = at.Problem([A, B, at.Real("c", 0, 1)], AIMS, rules=[rule, "2 * a + 2 * b + 2 * c == 2 or a >= 0"])
    assert len(at.create("sobol", problem, 12, seed=1).ask(12)) == 12


def test_a_corner_is_one_design():
    problem = at.Problem([at.Real("x", 0, 1, size=2)], AIMS, rules=["x_1 + 2 * x_2 <= 0.5", "2 * x_1 + x_2 <= 0.4"])
    assert np.unique(projected(problem, 2, 3), axis=0).tolist() == [[0.1, 0.2]]


def test_designs_of_the_user_are_known_despite_noise():
    problem = at.Problem([A, B], AIMS, rules=QUARTERS.rules, baseline={"a": 0.25, "b": 0.7499999999999999})
    optimizer = at.create("sobol", problem, 16, seed=1)
    optimizer.tell([[0.75, 0.25000000000000006], [1, 1e-17]], [[1, 2], [2, 1]])
    optimizer.enqueue([[0.5, 0.5000000000000001], [0.5, 0.5], [0.25, 0.75]])
    assert optimizer.ask(16)[:, 0].tolist() == [0.25, 0.5, 0]


def test_a_stored_key_may_hold_noise():
    optimizer, X = at.create("sobol", QUARTERS, 16, seed=1), np.array([[0.25, 0.7499999999999999]])
    optimizer.tell(X, X)
    optimizer.engine.ledger.seen = {design_keys(X)[0]: 0}
    assert sorted(at.loads(optimizer.dumps()).ask(16)[:, 0]) == [0, 0.5, 0.75, 1]


def test_a_deck_that_rounds_one_of_two(tmp_path):
    (tmp_path / "t").write_text("{{ (a * 4)|round }} {{ b }}\n")
    outputs = {"f": {"expression": "a"}, "g": {"expression": "b"}}
    problem = at.Problem([at.Real("a", 0, 1), B], AIMS, rules=QUARTERS.rules)
    study = at.Study.open(tmp_path / "s", problem, "sobol", budget=5, seed=1)
    run(study, Command(python("pass"), here=tmp_path, templates={"deck": "t"}, outputs=outputs))
    assert sorted(study.history.X.tolist()) == FIVE
