"""Equalities, chains, conditions, vectors, formulas, targets and baselines, as far as the problem alone has them."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statements import BLEND

import asktell as at
from asktell.definition.plain import problem_from_plain, problem_to_plain

AIM = [at.Minimize("f")]


def sampled(variables, rules, n=1500):
    return at.create("sobol", at.Problem(variables, AIM, rules=rules), n, seed=1).ask(n)


def is_like(values, distribution):
    return stats.kstest(values, distribution.cdf).pvalue > 1e-3


@pytest.mark.parametrize("size", [3, 12])
def test_a_blend_is_sampled_evenly(size):
    X = sampled([at.Real("a", 0, 1, size=size)], ["sum(a) == 1"])
    assert np.abs(X.sum(axis=1) - 1).max() < 1e-9
    assert is_like(X[:, 0], stats.beta(1, size - 1))
    assert is_like(X[:, -1], stats.beta(1, size - 1))


def test_a_chain_is_sampled_evenly():
    X = sampled([at.Real("r", 0, 1, size=12)], [" <= ".join(f"r_{i}" for i in range(1, 13))])
    assert (np.diff(X) >= 0).all()
    assert all(is_like(X[:, k - 1], stats.beta(k, 13 - k)) for k in (1, 6, 12))


def test_a_tight_sum_is_sampled_evenly():
    X = sampled([at.Real("t", 1, 6, size=12)], ["sum(t) <= 15"])
    assert X.sum(axis=1).max() <= 15
    assert is_like((X.sum(axis=1) - 12) / 3, stats.beta(12, 1))


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_linear_equalities_hold_with_bounds_and_other_rules(seed):
    rng = np.random.default_rng(seed)
    A, inside = rng.integers(-3, 4, (2, 5)), rng.uniform(0.3, 0.7, 5)
    A[:, :2] = np.eye(2)
    sums = (" + ".join(f"{a} * x_{i}" for i, a in enumerate(row, 1)) for row in A)
    rules = [f"{text} == {value!r}" for text, value in zip(sums, (A @ inside).tolist(), strict=True)]
    X = sampled([at.Real("x", 0, 1, size=5)], [*rules, "x_3 * x_4 <= 0.6"], n=40)
    assert len(np.unique(X, axis=0)) == 40
    assert np.abs((X - inside) @ A.T).max() < 1e-9
    assert ((X >= 0) & (X <= 1)).all()
    assert (X[:, 2] * X[:, 3] <= 0.6).all()


def test_an_equality_of_whole_numbers_and_steps():
    X = sampled([at.Integer("n", 0, 40, size=6), at.Real("s", 0, 5, step=0.5)], ["sum(n) + 2 * s == 50"], n=60)
    assert len(X) == 60
    assert (X[:, :6].sum(axis=1) + 2 * X[:, 6] == 50).all()
    assert (X[:, :6] % 1 == 0).all()


def test_an_absent_share_counts_as_nothing():
    variables = [at.Real("a", 0, 1), at.Real("b", 0, 1), at.Choice("third", [False, True])]
    problem = at.Problem([*variables, at.Real("c", 0.1, 1, when="third")], AIM, rules=["a + b + c == 1"])
    designs = problem.decode(at.create("sobol", problem, 60, seed=1).ask(60))
    assert {"c" in design for design in designs} == {False, True}
    assert [design["a"] + design["b"] + design.get("c", 0) for design in designs] == pytest.approx([1] * 60, abs=1e-9)


@pytest.mark.parametrize(
    "rules, message",
    [
        (["a * b == 0.2"], "not linear"),
        (["a + b == 1", "a - b == 0", "a >= 0.7", "b <= 2"], "a >= 0.7"),
        (["a + b == 3"], r"a \+ b == 3"),
    ],
)
def test_rules_that_cannot_be_met_are_refused(rules, message):
    with pytest.raises(at.AsktellError, match=message) as caught:
        sampled([at.Real("a", 0, 1), at.Real("b", 0, 1)], rules)
    assert "b <= 2" not in str(caught.value)


def test_designs_that_differ_only_in_absent_values_are_the_same():
    variables = [at.Choice("ribs", [False, True]), at.Integer("rib", 1, 3, when="ribs")]
    problem = at.Problem([*variables, at.Integer("cap", 1, 2, when="rib > 1")], AIM)
    optimizer = at.create("sobol", problem, 100, seed=1)
    designs = problem.decode(optimizer.ask(100))
    assert sorted(tuple(design.values()) for design in designs) == [
        *((False,), (True, 1)),
        *((True, rib, cap) for rib in (2, 3) for cap in (1, 2)),
    ]
    assert optimizer.exhausted
    optimizer.tell([[0, 3, np.nan]], [[7]])
    assert (optimizer.progress.outside, optimizer.history.to_dicts()[0]["rib"]) == (0, None)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: at.Problem([at.Real("a", 0, 1, when="b > 0"), at.Real("b", 0, 1, when="a > 0")], AIM), "cycle"),
        (lambda: at.Problem([at.Real("a", 0, 1, when="rbs")], AIM), "rbs"),
        (lambda: at.Problem([at.Real("t", 0, 1, size=2)], AIM, rules=["t <= 1"]), "is a vector"),
        (lambda: at.Problem([at.Real("t", 0, 1, size=2), at.Real("t_1", 0, 1)], AIM), "duplicate"),
        (lambda: at.Problem([at.Real("a", 0, 1)], [at.Minimize("f", formula="f + a")]), "cycle"),
        (lambda: at.Problem([at.Real("a", 0, 1)], AIM, baseline={"a": 2}), "baseline.*from 0 to 1"),
        (lambda: at.Problem([at.Real("a", 0, 1)], AIM, rules=["a < 0.5"], baseline={"a": 1}), "baseline breaks"),
        (lambda: at.Problem([at.Real("a", 0, 1, size=2)], AIM, baseline={"a_1": 1}), "baseline.*a_2"),
        (
            lambda: at.Problem([at.Real("a", 0, 1)], [at.Minimize("f", threshold=1)], [at.Constraint("f", min=2)]),
            "both",
        ),
        (lambda: at.Constraint("g", target=1), "tolerance"),
        (lambda: at.Problem([at.Real("x", 0, 1)], [at.Minimize("f", formula="1", noisy=True)]), "cannot be noisy"),
        (lambda: at.Minimize("f", noisy=0.1), "as error"),
        (lambda: at.Minimize("f", error=-1), "error"),
        (lambda: at.Problem([at.Real("runs", 0, 1)], [at.Minimize("f", noisy=True)]), "column of the front"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(at.AsktellError, match=message):
        make()


def test_min_and_max_of_a_vector():
    X = sampled([at.Real("t", 0, 1, size=3)], ["max(t) - min(t) <= 0.2", "min(t) >= 0.1"], n=50)
    assert np.ptp(X, axis=1).max() <= 0.2
    assert X.min() >= 0.1


def test_a_target_holds_to_the_edge_of_its_tolerance():
    problem = at.Problem([at.Real("a", 0, 1)], AIM, [at.Constraint("g", target=0.7, tolerance=0.1)])
    assert (problem.excess(np.array([[0.59], [0.6], [0.8], [0.81]])) <= 0).all(axis=1).tolist() == [0, 1, 1, 0]


def test_a_statement_survives_storing():
    assert problem_from_plain(problem_to_plain(BLEND)) == BLEND == pickle.loads(pickle.dumps(BLEND))
    assert (BLEND.output_names, BLEND.units) == (["life", "tone"], {"rib": "mm", "cost": "EUR", "life": "h"})


def test_a_threshold_that_a_formula_cannot_meet_is_refused():
    def started(threshold):
        aims = [at.Maximize("f", formula="a + b", threshold=threshold), at.Minimize("g")]
        return at.create("sobol", at.Problem([at.Real("a", 0, 1), at.Real("b", 0, 1)], aims, rules=["a <= 0.5"]), 1)

    assert len(started(1.49).ask(1)) == 1
    with pytest.raises(at.AsktellError, match="meets the threshold on f"):
        started(1.51)
