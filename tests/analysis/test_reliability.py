import numpy as np
import pytest
from scipy.stats import norm
from support import drive, driven, told

import asktell as at
from asktell.indicators import hypervolume_ratio

BEAM = at.problems.get("welded_beam")
TOLERANCES = {"weld": 0.01, "length": 0.1, "height": 0.1, "width": 0.01}


def true_chances(X):
    offsets = np.random.default_rng(0).standard_normal((20_000, 4)) * list(TOLERANCES.values())
    return np.array([(BEAM.problem.excess(BEAM.evaluate(x + offsets)[1]) <= 0).all(axis=1).mean() for x in X])


@pytest.fixture(scope="module")
def beam():
    return driven("auto", BEAM.problem, 80, BEAM.evaluate, 5)


def test_a_hundred_evaluations_nearly_solve_the_welded_beam(beam):
    """It tests the search, and stands here to share the first eighty."""
    optimizer = at.loads(beam.dumps())
    optimizer.budget = 100
    drive(optimizer, BEAM.evaluate, 5)
    assert hypervolume_ratio(optimizer.front().F, BEAM.front(60), [40, 0.017]) > 0.97


def test_the_chances_agree_with_monte_carlo_on_the_true_beam(beam):
    X = beam.history[beam.history.feasible].X
    truth = true_chances(X)
    assert truth.min() < 0.6 < 0.99 < truth.max()
    errors = np.abs(beam.model().reliability(X, TOLERANCES) - truth)
    assert errors.mean() < 0.02 and errors.max() < 0.15


def test_the_pick_is_the_cheapest_that_reaches_the_chance(beam):
    chosen = at.pick(beam, best="cost", reliability=0.95, tolerances=TOLERANCES)
    assert true_chances(at.pick(beam, best="cost").X) < 0.9 < 0.93 < true_chances(chosen.X)
    feasible = beam.history[beam.history.feasible]
    assert true_chances(feasible.X[feasible.F[:, 0] < chosen.F[0, 0]]).max() < 0.97


def line(*constraints, **more):
    """The objective and the output g are x itself, from 0 to 10."""
    variables = [at.Real("x", 0, 10), at.Choice("c", [1, 2]), at.Real("t", 0, 1, size=2, when="c == 2")]
    X = np.column_stack([np.linspace(0, 10, 21), np.arange(21) % 2, np.random.default_rng(0).random((21, 2))])
    problem = at.Problem(variables, [at.Maximize("f")], constraints, **more)
    return told(problem, X, X[:, 0], np.tile(X[:, :1], len(constraints)))


def test_exact_chances():
    model = line(at.Constraint("g", min=4, max=6), at.Constraint("sum", max=1.5, formula="sum(t)")).model()
    plain, fitted = {"x": 5.5, "c": 1}, {"x": 5, "c": 2, "t": [0.7, 0.7]}
    within = norm.cdf(1) - norm.cdf(-3)
    assert model.reliability(plain, {"x": 0.5}) == pytest.approx(within, abs=0.003)
    assert model.reliability(plain, {"x": "10%"}) == pytest.approx(
        norm.cdf(0.5 / 0.55) - norm.cdf(-1.5 / 0.55), abs=0.003
    )
    assert model.reliability([plain, fitted], {"t": 0.1}) == pytest.approx([1, norm.cdf(0.5**0.5)], abs=0.005)
    assert model.reliability([plain, plain | {"x": 7}], {}).tolist() == [1, 0]
    assert line().model().reliability(plain, {"x": 9}).tolist() == [1]


def test_a_blend_still_sums_to_one_when_it_scatters():
    X = np.random.default_rng(0).dirichlet([1, 1, 1], 30)
    problem = at.Problem(
        [at.Real("a", 0, 1, size=3)], [at.Minimize("f")], [at.Constraint("g", max=3.2)], ["sum(a) == 1"]
    )
    model = told(problem, X, X[:, 1], 10 * X[:, 0]).model()
    assert model.reliability([0.3, 0.3, 0.4], {"a_1": 0.01}) == pytest.approx(norm.cdf(2), abs=0.002)
    assert model.reliability([0.3, 0.3, 0.4], {"a": 0.01}) == pytest.approx(norm.cdf(2 / (2 / 3) ** 0.5), abs=0.002)


def test_the_limits_of_a_pick_count_towards_its_reliability():
    optimizer, options = line(at.Constraint("g", max=8)), {"reliability": 0.9, "tolerances": {"x": 0.5}}
    assert at.pick(optimizer, limits={"f": 6}, **options).F.tolist() == [[7]]
    with pytest.raises(at.AsktellError, match="no simulated design meets every limit"):
        at.pick(optimizer, limits={"f": 7}, **options)


def test_the_pick_may_lie_behind_the_front():
    optimizer = line(at.Constraint("g", max=8), baseline={"x": 0, "c": 1})
    chosen = at.pick(optimizer, reliability=0.97, tolerances={"x": 0.5})
    assert (optimizer.front().F.tolist(), chosen.F.tolist()) == ([[8]], [[7]])
    assert "f_gain_%" in chosen.columns
    with pytest.raises(at.AsktellError, match="most reliable is trial 0, with 78.8%"):
        at.pick(optimizer, reliability=0.97, tolerances={"x": 10})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"reliability": 0.9}, "together"),
        ({"tolerances": {"x": 1}}, "together"),
        ({"reliability": 95, "tolerances": {"x": 1}}, "such as 0.95"),
        ({"reliability": 0.9, "tolerances": {"y": 1}}, "unknown variable 'y'"),
        ({"reliability": 0.9, "tolerances": {"x": -1}}, "negative"),
        ({"reliability": 0.9, "tolerances": {"x": "much%"}}, "finite number"),
        ({"reliability": 0.9, "tolerances": {"c": 1}}, "is a choice"),
        ({"reliability": 0.9, "tolerances": [1]}, "must be a map"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(at.AsktellError, match=words):
        at.pick(line(at.Constraint("g", max=8)), **arguments)


def test_a_front_alone_is_not_enough():
    with pytest.raises(at.AsktellError, match="needs all results"):
        at.pick(line().front(), reliability=0.9, tolerances={})


def test_a_limit_that_cannot_be_predicted_is_mentioned(caplog):
    rng = np.random.default_rng(0)
    X = rng.random((60, 2))
    model = told(at.Problem.box([0, 0], [1, 1], 1, 1), X, X[:, 0], rng.standard_normal(60)).model()
    assert model.reliability([0.5, 0.5], {"x1": 0.01}) == pytest.approx(0.5, abs=0.25)
    assert "g1 cannot be predicted" in caplog.text
