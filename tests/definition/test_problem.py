import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import MIXED

import asktell as at
from asktell.definition.expressions import Expression

F = [at.Minimize("f")]


def ruled(*rules, variables=MIXED.variables):
    return at.Problem(variables, F, rules=rules)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: at.Real("x", 2, 1), r"'x': low \(2\) must be below high \(1\)"),
        (lambda: at.Real("x", 0, np.inf), "finite"),
        (lambda: at.Real("x", 0, 1, log=True), "above zero"),
        (lambda: at.Real("x", 0, 1, step=2), "step"),
        (lambda: at.Integer("x", 0.5, 3), "whole number"),
        (lambda: at.Choice("x", "abc"), "must be a list"),
        (lambda: at.Choice("x", [1, 1]), "distinct"),
        (lambda: at.Real("id", 0, 1), "another name"),
        (lambda: at.Constraint("g"), "min, max or both"),
        (lambda: at.Constraint("g", min=2, max=1), "above max"),
        (lambda: at.Problem([at.Real("f", 0, 1)], F), "duplicate name 'f'"),
        (lambda: at.Problem([], F), "at least one"),
        (lambda: at.Problem(MIXED.variables, ["mass"]), "Minimize or Maximize"),
        (lambda: at.Problem.box([0, 0], [1], 2), r"upper must have"),
        (lambda: at.Problem.box([0], [1], 2, integers=[1]), "column 1"),
        (lambda: ruled("widht < 3"), "Did you mean 'width'"),
        (lambda: ruled("steel == 'S356'"), "Did you mean 'S355'"),
        (lambda: ruled("steel * 2 < 3"), "is text"),
        (lambda: ruled("width + 1"), "not a condition"),
        (lambda: ruled("width ^ 2 < 9"), r"write \*\*"),
        (lambda: ruled("__import__('os').getcwd() < 1"), "unknown function"),
        (lambda: ruled("width.real < 1"), "only arithmetic"),
        (lambda: ruled("-" * 101 + "width < 1"), "limit of 100"),
        (lambda: ruled("(" * 4000 + "width" + ")" * 4000 + " < 1"), "limit of 100"),
        (lambda: ruled("width + " * 10**6 + "1 < 1"), "limit of 10,000"),
        (lambda: MIXED.encode({"width": 3}), "no value for"),
        (lambda: at.create("nsga2", ruled("width > 3", "width < 2.9"), 10), "satisfies the rules"),
        (lambda: at.create("nsga2", ruled("9 ** 9 ** 9 ** 9 < width"), 10), "satisfies the rules"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(at.AsktellError, match=message):
        make()


@given(st.lists(st.floats(-0.5, 1.5), min_size=5, max_size=5))
def test_designs_round_trip(unit):
    X = MIXED.space.from_unit(np.array([unit]))
    assert MIXED.encode(MIXED.decode(X)).tolist() == X.tolist()
    assert MIXED.space.from_unit(MIXED.space.to_unit(X)) == pytest.approx(X, rel=1e-12)
    assert ((MIXED.space.low <= X) & (MIXED.space.high >= X)).all()


@given(st.floats(0.1, 9), st.floats(0.1, 9))
def test_expressions_agree_with_python(a, b):
    for text in (
        "a ** 2 / b - a % b + a // b",
        "1 < a <= b",
        "max(a, b, 3) if not a > 2 or b > 5 else -abs(a)",
        "(a in [1, b]) + 2 * (a not in [1, b]) + 4 * (a != b) + 8 * (a == a) + min(a, b)",
    ):
        assert Expression(text, "ab")({"a": a, "b": b}) == pytest.approx(float(eval(text)))


def test_rules_see_the_values_of_choices_and_any_spelling():
    variables = [at.Choice("ohms", [470, 10, 33]), at.Choice("kind", ["a", "b"]), at.Integer("\u00b5", 0, 1)]
    problem = ruled("ohms < 100 or kind in ['b']", "\u00b5 == 1", variables=variables)
    designs = problem.decode(at.create("sobol", problem, 20).ask(20))
    assert sorted((d["ohms"], d["kind"]) for d in designs) == [(10, "a"), (10, "b"), (33, "a"), (33, "b"), (470, "b")]


@pytest.mark.parametrize("name", ["auto", "nsga2"])
def test_a_rule_that_leaves_a_millionth_of_the_space(name):
    problem = ruled(
        " + ".join(f"x{i}" for i in range(10)) + " <= 1", variables=[at.Real(f"x{i}", 0, 1) for i in range(10)]
    )
    X = at.create(name, problem, 50, seed=1).ask(50)
    assert len(np.unique(X, axis=0)) == 50
    assert X.sum(axis=1).max() <= 1 + 1e-12
    assert X.std(axis=0).min() > 0.03


@pytest.mark.parametrize("text", ["max(a, 1)", "min(1, a)", "hypot(a, 1)", "0 * a"])
def test_arithmetic_makes_no_number_of_a_missing_value(text):
    assert np.isnan(Expression(text, "a")({"a": np.nan}))


def test_a_margin_is_positive_where_its_inequality_holds():
    rule = Expression("1 <= a < 7 and b >= 2 * a and b != 3", "ab")
    assert rule.margins({"a": 3.0, "b": 5.0}) == [2, 4, -1]


@pytest.mark.parametrize(
    ("low", "high", "values"), [(0.1, 0.3, [0.1, 0.2, 0.3]), (0.05, 0.4, [0.05, 0.15, 0.25, 0.35])]
)
def test_a_stepped_variable_takes_low_plus_every_whole_step(low, high, values):
    problem = ruled(variables=[at.Real("x", low, high, step=0.1)])
    assert sorted(at.create("sobol", problem, 9, seed=1).ask(9)[:, 0]) == values


def test_only_float_noise_is_removed_from_a_told_value():
    space = ruled(variables=[at.Real("x", 0, 1, step=0.1)]).space
    assert space.checked([[0.1 * 3], [0.3001]]).tolist() == [[0.3], [0.3001]]


def test_a_design_trespasses_by_its_bounds_or_its_rules():
    space = ruled("x != 0.5", variables=[at.Real("x", 0, 1)]).space
    assert (space.trespass(np.array([[-0.01], [0], [0.5], [1], [1.01]])) > 0).tolist() == [1, 0, 1, 0, 1]
