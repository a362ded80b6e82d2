import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import MIXED, PLANE, driven, mixed, plane, told

import asktell as at
from asktell.analysis import explanation
from asktell.analysis.advice import fixable, pressed_bounds
from asktell.analysis.output_models import OutputModels


def box_model(X, *outputs, low=0, high=1):
    problem = at.Problem.box([low] * X.shape[1], [high] * X.shape[1], len(outputs))
    return told(problem, X, np.column_stack(outputs)).model()


def uniform(rows, columns, seed=0):
    return np.random.default_rng(seed).random((rows, columns))


def covered(prediction, truth):
    return ((prediction.low <= truth) & (truth <= prediction.high)).mean()


def ishigami(X):
    return np.sin(X[:, :1]) * (1 + 0.1 * X[:, 2:] ** 4) + 7 * np.sin(X[:, 1:2]) ** 2


# Predictions


def test_a_result_beyond_the_pole_of_one_folds_logarithm_does_not_blow_up_every_interval():
    x = [286, 750, 962, 4, 170, 867, 363, 92, 551, 677, 222, 16, 884, 1000, 448, 150]
    y = [163, 810, 273, 637, 489, 609, 407, 489, 291, 378, 418, 492, 402, 417, 313, 437]
    z = [588, 383, 762, 209, 351, 682, 551, 656, 607, 663, 695, 654, 663, 668, 612, 641]
    output = [607, 953, 176, 2145, 1071, 343, 553, 841, 387, 274, 639, 1033, 141, 74, 465, 735]
    prediction = box_model(np.column_stack([x, y, z]) / 1000, output).predict([[0.12, 0.2, 0.3]])
    assert (prediction.high - prediction.low).item() < np.ptp(output)


def test_every_output_is_predicted_in_the_users_units_and_signs():
    model = driven("sobol", MIXED, 80, mixed).model()
    X = MIXED.space.sample(100, np.random.default_rng(1))
    before, truth = X.copy(), np.hstack(mixed(X))
    prediction = model.predict(X)
    assert np.array_equal(X, before)
    assert prediction.mean.shape == (100, 4)
    assert np.median(np.abs(prediction.mean / truth - 1), axis=0).max() < 0.02
    assert np.array_equal(prediction.mean[:, 1], prediction.mean[:, 3])  # life is an objective and a constraint
    assert covered(prediction, truth) > 0.85
    assert list(model.quality) == ["mass", "life", "stress"]


def test_designs_may_be_rows_maps_or_evaluations():
    optimizer = told(PLANE, X := uniform(20, 2), np.column_stack([X[:, 0], 2 * X[:, 1]]))
    model, design = optimizer.model(), {"y": 0.25, "x": 0.5}
    for given_as in ([0.5, 0.25], [[0.5, 0.25]], design, [design], iter([design])):
        assert model.predict(given_as).mean == pytest.approx(np.array([[0.5, 0.5]]), abs=1e-6)
    assert model.predict(optimizer.history).mean == pytest.approx(optimizer.history.F, abs=1e-6)
    assert model.predict([]).mean.shape == (0, 2)
    for wrong, words in (([[1, 2, 3]], "shape"), ({"x": 1}, "'y'"), ([[np.nan, 0]], "finite"), ("xy", "real numbers")):
        with pytest.raises(at.AsktellError, match=words):
            model.predict(wrong)


def test_a_pandas_table_is_read_by_its_titles():
    pandas = pytest.importorskip("pandas")
    model = told(PLANE, X := uniform(20, 2), X).model()
    table = pandas.DataFrame({"note": ["first"], "y": [0.2], "x": [0.7]})
    assert model.predict(table).mean == pytest.approx(np.array([[0.7, 0.2]]), abs=1e-6)
    assert model.predict(table.iloc[0]).mean == pytest.approx(np.array([[0.7, 0.2]]), abs=1e-6)


@pytest.mark.parametrize("algorithm", ["auto", "veda"])
def test_a_model_changes_nothing_in_the_search(tmp_path, algorithm):
    study = at.Study.open(tmp_path, PLANE, algorithm, 30, 1)
    for trial in study.ask(12):
        study.tell(trial.id, plane(trial.params))
    optimizer, files = study.snapshot(), {path: path.read_bytes() for path in tmp_path.iterdir()}
    before = optimizer.dumps()
    assert study.model().importance == optimizer.model().importance
    assert optimizer.dumps() == study.snapshot().dumps() == before
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == files


def test_failed_and_withdrawn_results_are_left_out(tmp_path):
    study = at.Study.open(tmp_path, PLANE, "sobol", 30, 1)
    for trial in study.ask(9):
        study.tell(trial.id, {"a": None if trial.id == 0 else 1e6 if trial.id == 1 else trial.params["x"], "b": 0})
    study.withdraw(1)
    with pytest.raises(at.AsktellError, match="at least 8 designs.* got 7"):
        study.model()
    study.add({"x": 0.5, "y": 0.5}, {"a": 0.5, "b": 0})
    assert study.model().predict([0.3, 0.3]).mean == pytest.approx(np.array([[0.3, 0]]), abs=1e-3)


def test_formulas_and_constants_are_exact():
    problem = at.Problem(PLANE.variables, [at.Minimize("a", formula="3 * x + y"), at.Minimize("b")])
    model = told(problem, uniform(10, 2), np.full((10, 1), 7.0)).model()
    prediction = model.predict([2, 1])
    assert prediction.low.tolist() == prediction.high.tolist() == [[7, 7]]
    assert model.kind == {"a": "formula", "b": "constant"}
    assert model.importance == {"a": pytest.approx({"x": 0.9, "y": 0.1}, abs=0.002), "b": {"x": 0, "y": 0}}


def test_the_kind_of_model_suits_the_output():
    X = uniform(400, 5)
    jump, wave = 3.0 * (X[:, 0] > 0.5) * (X[:, 1] > 0.3), np.sin(9 * X[:, 0] * X[:, 1])
    model = box_model(X, jump, wave, X[:, 0] * X[:, 1] * X[:, 2] - X[:, 3])
    assert list(model.kind.values()) == ["boosted trees", "Gaussian process", "polynomial"]
    assert min(model.quality.values()) > 0.85
    assert box_model(X[:120], jump[:120]).kind == {"f1": "random forest"}


def test_an_output_that_blows_up_is_still_predicted_where_it_does_not():
    X, fresh = uniform(150, 3), uniform(50, 3, seed=1) * [0.6, 1, 1]
    model = box_model(X, 1 + X[:, 1] + np.expm1(600 * np.maximum(X[:, 0] - 0.8, 0)))
    assert np.median(np.abs(model.predict(fresh).mean[:, 0] - 1 - fresh[:, 1])) < 0.05
    assert model.predictable["f1"]


@settings(max_examples=8)
@given(
    rows=st.integers(8, 14),
    scale=st.sampled_from([1e-40, 1, 1.234e90]),
    shape=st.sampled_from(["smooth", "one apart", "two values", "long tail"]),
    seed=st.integers(0, 99),
)
def test_odd_outputs_give_finite_ordered_intervals_without_a_warning(rows, scale, shape, seed):
    X = uniform(rows, 2, seed)
    y = {"smooth": X[:, 0] - 0.5, "one apart": np.arange(rows) == 0, "two values": X[:, 0] > np.median(X[:, 0])}
    y = scale * y.get(shape, X[:, 0] ** 40)
    with warnings.catch_warnings(action="error"):
        model = box_model(X, y)
        prediction = model.predict([[0.5, 0.5], [9, -9]])
    assert np.isfinite([prediction.low, prediction.high]).all()
    assert (prediction.low <= prediction.mean).all() and (prediction.mean <= prediction.high).all()
    assert 0 <= model.quality["f1"] <= 1
    if shape == "smooth":
        assert model.predict(X).mean[:, 0] / scale == pytest.approx(y / scale, abs=1e-3)


# Honesty


@pytest.mark.parametrize(("rows", "columns"), [(30, 15), (150, 3)])
def test_noise_cannot_be_predicted(rows, columns):
    rng = np.random.default_rng(rows)
    model = box_model(rng.random((rows, columns)), *rng.standard_normal((3, rows)), np.exp(rng.normal(0, 2, rows)))
    assert max(model.quality.values()) < 0.15
    assert list(model.importance.values()) == [{}] * 4
    assert repr(model).count("cannot be predicted") == model._repr_html_().count("cannot be predicted") == 4


def test_repeats_of_a_design_do_not_vouch_for_each_other():
    rng = np.random.default_rng(0)
    X, y = np.repeat(rng.random((30, 3)), 3, axis=0), np.repeat(rng.standard_normal(30), 3)
    optimizer = told(at.Problem.box([0] * 3, [1] * 3, 1), X, y + rng.normal(0, 0.01, 90))
    assert len(optimizer.history) == 90
    assert optimizer.model().quality["f1"] < 0.2


def test_quality_is_the_share_of_variance_that_is_no_noise():
    rng = np.random.default_rng(0)
    X, fresh = rng.random((300, 3)), rng.random((1000, 3))
    model = box_model(X, np.sqrt(12) * X[:, 0] + rng.standard_normal(300))
    assert model.quality["f1"] == pytest.approx(0.5, abs=0.1)
    assert 0.9 < covered(model.predict(fresh), np.sqrt(12) * fresh[:, :1] + rng.standard_normal((1000, 1))) < 0.99


def test_intervals_hold_far_from_a_bunch():
    """The bunch lies where the output is smooth, and so says nothing of the errors elsewhere."""

    def output(X):
        return X[:, 0] + np.sin(25 * X[:, 1] * X[:, 2]) * (np.linalg.norm(X - 0.1, axis=1) > 0.3)

    X, fresh = np.vstack([uniform(30, 4), 0.05 + 0.1 * uniform(170, 4, seed=1)]), uniform(500, 4, seed=2)
    model = box_model(X, output(X))
    far, near = model.predict(fresh), model.predict(0.05 + 0.1 * fresh)
    assert covered(far, output(fresh)[:, None]) > 0.85
    assert np.median(near.high - near.low) < 0.05 * np.median(far.high - far.low)
    assert far.far.mean() > 0.5 > 0.02 > near.far.mean()


def test_intervals_hold_nearer_to_sobol_points_than_those_lie_to_each_other():
    problem = at.Problem.box([-np.pi] * 3, [np.pi] * 3, 1)
    X, fresh = at.create("sobol", problem, 256, 2).ask(256), np.pi * (2 * uniform(2000, 3) - 1)
    prediction = told(problem, X, ishigami(X)).model().predict(fresh)
    assert 0.92 < covered(prediction, ishigami(fresh)) < 0.99


def test_intervals_hold_where_the_final_model_is_surer_of_itself_than_those_of_the_folds():
    X, fresh = np.pi * (2 * uniform(256, 3, seed=2) - 1), np.pi * (2 * uniform(2000, 3) - 1)
    prediction = box_model(X, ishigami(X), low=-np.pi, high=np.pi).predict(fresh)
    assert 0.92 < covered(prediction, ishigami(fresh)) < 0.99


def test_what_counts_as_far():
    variables = [at.Real("t", 0, 1, size=20), at.Choice("c", ["a", "b", "c"])]
    X = np.column_stack([uniform(100, 20) * [0.5, *[1] * 19], np.arange(100) % 2])
    model = told(at.Problem(variables, [at.Minimize("f")]), X, X[:, 0]).model()
    usual = {"t": [0.4] * 20, "c": "a"}
    designs = [usual, usual | {"c": "c"}, usual | {"t": [0.9] + [0.4] * 19}, usual | {"t": [0.4] * 19 + [1.5]}]
    assert model.predict(designs).far.tolist() == [False, True, True, True]


@pytest.mark.parametrize("rules", [["sum(a) == 1"], []])
def test_a_design_off_the_results_blend_is_marked(rules):
    X = np.random.default_rng(0).dirichlet([1, 1, 1], 30)
    model = told(at.Problem([at.Real("a", 0, 1, size=3)], [at.Minimize("f")], rules=rules), X, 10 * X[:, 0]).model()
    prediction = model.predict([[0.333, 0.333, 0.333], [0.4, 0.35, 0.35]])
    assert prediction.far.tolist() == [False, True]
    assert np.isfinite(prediction.high[:, 0]).tolist() == [True, not rules]


# Importance


@pytest.mark.parametrize("seed", [0, 1])
def test_ishigami(seed):
    X = np.pi * (2 * uniform(256, 3, seed) - 1)
    found = box_model(X, ishigami(X), low=-np.pi, high=np.pi).importance["f1"]
    assert found == pytest.approx({"x1": 0.5576, "x2": 0.4424, "x3": 0.2437}, abs=0.05)


def importance_of(variables, formula, rules=()):
    problem = at.Problem(variables, [at.Minimize("f", formula=formula), at.Minimize("g")], rules=rules)
    return driven("sobol", problem, 8, lambda X: np.zeros((len(X), 1))).model().importance["f"]


def test_importance_under_rules_and_conditions():
    a, b, c, d = (at.Real(name, 0, 1) for name in "abcd")
    # In the triangle a <= b, a has the variance 1/18, and b^2 / 12 for a given b, whose mean is 1/24.
    assert importance_of([a, b], "a", ["a <= b"]) == pytest.approx({"a": 0.75, "b": 0}, abs=0.06)
    blend = importance_of([a, b, c, d], "a", ["a + b + c == 1"])
    assert blend["a"] > 0.8 > blend["b"] > 0.1 > blend["d"] == 0
    # Of the variance 5/48, a switch leaves 1/12, and the part that it switches 1/24.
    optional = importance_of([at.Choice("on", [False, True]), replace(a, when="on")], "a")
    assert optional == pytest.approx({"on": 0.8, "a": 0.4}, abs=0.04)


def advice_on(outputs, X):
    problem = at.Problem.box([0] * X.shape[1], [1] * X.shape[1], 2)
    optimizer = told(problem, X, np.column_stack(outputs))
    return OutputModels(optimizer.history), optimizer.front()


def test_idle_variables_and_pressed_bounds():
    X = uniform(80, 4)
    X[:30, 1], X[:30, 3] = 1, 0
    models, front = advice_on([X[:, 0], 2 - X[:, 0] - X[:, 1]], X)
    idle = fixable(models, front)
    assert list(idle) == ["x3", "x4"]
    assert [(bound.variable, bound.side, bound.value) for bound in pressed_bounds(front, set(idle))] == [
        ("x2", "upper", 1)
    ]
    words = " ".join(explanation.sentences(models, front, ["f1", "f2"], idle))
    assert "x4 at 0 with next to no effect on any output" in words
    assert "presses against the upper bound of x2 (1, in" in words


def test_many_variables_of_small_weight_are_not_all_idle():
    X = uniform(200, 120)
    assert len(fixable(*advice_on([X.sum(axis=1), -X.sum(axis=1) + X[:, 0]], X))) <= 4


def test_a_variable_that_sets_the_place_on_the_front_is_not_idle():
    X = uniform(80, 2)
    X[:60, 1] = 0
    models, front = advice_on([0.02 * X[:, 0] + X[:, 1], -0.02 * X[:, 0] + X[:, 1]], X)
    assert models.importance("f1")["x1"] < 0.001
    assert fixable(models, front) == {}


def test_a_code_for_a_crash_is_pointed_out():
    X = uniform(40, 2)
    models, front = advice_on([X[:, 0], np.where(np.arange(40) == 3, 9876, X[:, 1])], X)
    assert "Trial 3 has f2 = 9876" in " ".join(explanation.sentences(models, front, ["f1", "f2"], {}))


def test_one_surprise_in_a_corner_lowers_the_quality_but_hides_no_findings():
    X = np.vstack([uniform(59, 2) * 0.5, [1, 1]])
    models, front = advice_on([X[:, 0], np.append(X[:-1, 1], -2)], X)
    assert models.quality("f2") < 0.25 and models.is_predictable("f2")
    assert "because trial 59 could not be foreseen" in " ".join(explanation.sentences(models, front, ["f2"], {}))


# Other tools


def test_the_regressor_passes_the_checks_of_scikit_learn(monkeypatch):
    from msgspec.structs import replace
    from sklearn.utils.estimator_checks import check_estimator

    from asktell.models.regression import contest, validation

    monkeypatch.setattr(validation, "_FOLDS", {np.inf: 2})  # the checks fit it about a hundred times
    monkeypatch.setattr(contest, "CONTEST", replace(contest.CONTEST, evaluations=(2, 2), smooth_error=9))
    results = check_estimator(at.models.Regressor(), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40


def test_a_models_regressor_is_the_same_model():
    from sklearn.base import clone
    from sklearn.inspection import permutation_importance

    optimizer = driven("sobol", MIXED, 40, mixed)
    model, X, y = optimizer.model(), optimizer.history.X, optimizer.history.G[:, 0]
    regressor = pickle.loads(pickle.dumps(model.regressor("stress")))
    assert np.array_equal(regressor.predict(X), model.predict(X).mean[:, 2])
    assert regressor.quality_ == model.quality["stress"]
    assert permutation_importance(regressor, X, y, random_state=0).importances_mean.argmax() == 2
    assert clone(regressor).fit(X[:30], y[:30]).score(X[30:], y[30:]) > 0.9
    with pytest.raises(at.AsktellError, match="Did you mean 'stress'"):
        model.regressor("stres")


def test_tables_for_a_notebook_keep_text_as_text(tmp_path):
    problem = at.Problem([at.Real("<x>", 0, 1, unit="mm")], [at.Minimize("<a>"), at.Maximize("b")])
    study = at.Study.open(tmp_path / "a&b", problem, "sobol", 70, 1)
    assert "Front: 0 designs" in study._repr_html_()
    study.record([at.Result(t.id, {"<a>": t.params["<x>"], "b": t.params["<x>"]}) for t in study.ask(70)])
    model = study.model()
    shown = [study, study.snapshot(), study.front(), model, model.predict([[0.5]])]
    for html in (each._repr_html_() for each in shown):
        assert "<table>" in html and "&lt;a&gt;" in html and "<a>" not in html and "<x>" not in html
    assert "a&amp;b" in study._repr_html_() and "<td>70</td>" in study._repr_html_()
    assert study.front()._repr_html_().count("<tr>") == 60  # the titles, 58 designs and a row of dots
    assert "<th>&lt;x&gt; [mm]</th>" in study.front(5)._repr_html_()
