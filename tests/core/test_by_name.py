"""Arrays that carry a mask or names."""

import numpy as np
import pandas as pd
import pytest
from support import MIXED, PLANE, mixed, told

import asktell as at

X, F = np.array([[0.1, 0.2], [0.3, 0.4]]), np.array([[1.0, 2.0], [3.0, -999.0]])


@pytest.mark.parametrize("wrap", [lambda rows: rows, list, lambda rows: [list(row) for row in rows]])
def test_a_masked_value_is_no_result(wrap):
    assert told(PLANE, X, wrap(np.ma.masked_equal(F, -999))).history.status.tolist() == ["done", "failed"]
    with pytest.raises(at.AsktellError, match="finite"):
        told(PLANE, wrap(np.ma.masked_equal(X, 0.4)), F)


@pytest.mark.parametrize(
    "form",
    [lambda t: t, lambda t: t.to_records(index=False), lambda t: t.to_dict("list"), lambda t: t.to_dict("records")],
)
def test_columns_go_by_their_names(form):
    designs, results = pd.DataFrame(X[:, ::-1], columns=["y", "x"]), pd.DataFrame(F[:, ::-1], columns=["B", "a"])
    history = told(PLANE, form(designs), form(results.assign(note=7))).history
    assert (history.X.tolist(), history.F.tolist()) == (X.tolist(), F.tolist())


def test_a_row_does_too_and_other_titles_go_by_position():
    assert told(PLANE, pd.Series({"y": 0.2, "x": 0.1}), pd.Series({"b": 2, "a": 1})).history.F.tolist() == [[1, 2]]
    for columns in (None, ["first", "second"]):
        assert told(PLANE, X, pd.DataFrame(F, columns=columns)).history.F.tolist() == F.tolist()
    assert at.pick(told(PLANE, X, F), weights=pd.Series({"b": 1, "a": 0})).ids.tolist() == [1]


def test_titles_may_have_units():
    rows = [pd.Series({"b (kg)": 2, "a [mm]": 1})]
    assert told(PLANE, X[:1], rows).history.F.tolist() == [[1, 2]]
    with pytest.raises(at.AsktellError, match="is in kg, but the problem has g"):
        told(at.Problem(PLANE.variables, [at.Minimize("a"), at.Minimize("b", unit="g")]), X[:1], rows)


def test_a_history_is_told_as_pandas_has_it():
    designs = at.create("sobol", MIXED, 6, seed=1).ask(6)
    history = told(MIXED, designs, *mixed(designs)).history
    frame = history.to_pandas().iloc[:, ::-1]
    assert told(MIXED, frame, frame).history.to_dicts() == history.to_dicts()


def test_what_is_ambiguous_is_refused():
    with pytest.raises(at.AsktellError, match="none is 'a'"):
        told(PLANE, X, pd.DataFrame(F, columns=["b", "aa"]))
    with pytest.raises(at.AsktellError, match="different orders"):
        told(PLANE, pd.DataFrame(X), pd.DataFrame(F).iloc[::-1])
    sizes = at.Problem([at.Choice("size", [1, 2, 4])], [at.Minimize("a")])
    with pytest.raises(at.AsktellError, match="choices or their indices"):
        told(sizes, pd.DataFrame({"size": [1, 2]}), [1, 2])
    assert told(sizes, pd.DataFrame({"size": [1, 4]}), [1, 2]).history.X.tolist() == [[0], [2]]
