"""A study has one unit for each output, however a value comes in."""

import shutil
from decimal import Decimal

import pytest
from support import ROOT, cli, edit, python, rows

import asktell as at
from asktell.adapters import Command, RunError, run
from asktell.adapters.tables.importing import read_entries, tell_entries
from asktell.units import are_at_odds, ratio

X = [at.Real("x", 0, 1)]


def printing(tmp_path, *lines, **entry):
    """A solver that prints the line of its trial."""
    step = python(
        f"print({lines!r}[int(sys.argv[1])]); open(sys.argv[2], 'a').write('.')", "{id}", tmp_path / "paid.log"
    )
    return Command(step, outputs={"t": {"key": "t", **entry}}, keep="never")


def add(study, x, value, unit):
    study.record([at.Result(None, {"t": value}, {"x": x}, units={"t": unit})])


@pytest.mark.parametrize(
    ("unit", "other", "size"),
    [("N/mm2", "MPa", "1"), ("km/h", "m/h", "1000"), ("bar", "kPa", "100"), ("kWh", "MJ", "3.6"), ("KG", "g", "1000")],
)
def test_metric_units_are_converted(unit, other, size):
    assert ratio(unit, other) == Decimal(size)


def test_others_are_not():
    assert ratio("t", "kg") is ratio("W/mK", "W/K") is ratio("degC", "K") is None
    assert are_at_odds("kg/m3", "lb/ft3") and not are_at_odds("W/mK", "W/m/K") and not are_at_odds("\xb0C", "C")


def test_a_table_is_held_to_what_the_solver_gave(tmp_path):
    study = at.Study.open(tmp_path / "s", at.Problem(X, [at.Minimize("t")]), "sobol", budget=2)
    run(study, printing(tmp_path, "t = 950 kg", "t = 1.1 Mg"))
    for title in ("t (t)\n", "t [tonnes]\n", "t (stone)\n", "t\nmm,lb\n"):
        said = cli("tell", study.path, "-", input=f"x,{title}0.5,0.9\n", code=1).stderr
        assert "but the study has it in kg" in said
    cli("tell", study.path, "-", input="x,t (g)\n0.5,900500\n")
    assert study.history.F.ravel().tolist() == [950, 1100, 900.5]


@pytest.mark.parametrize("head", ["x t\n[mm] [GPa]\n0.5 0.3", "x    t\nmm   GPa\n0.5  0.3", "mm,GPa\nx,t\n0.5,0.3"])
def test_a_row_of_units_counts_in_any_layout(tmp_path, head):
    study = at.Study.open(tmp_path / "s", at.Problem(X, [at.Minimize("t", unit="MPa")]), "sobol", budget=2)
    tell_entries(study, *read_entries(study.problem, head.encode(), "table", None, None))
    assert study.history.F.tolist() == [[300]]


def test_the_solver_is_held_to_what_was_told(tmp_path):
    study = at.Study.open(tmp_path / "s", at.Problem(X, [at.Minimize("t")]), "sobol", budget=9)
    add(study, 0.5, 900, "kg")
    with pytest.raises(RunError, match="comes in t, but the study has it in kg"):
        run(study, printing(tmp_path, *["t = 0.9 t"] * 10))
    assert (study.front().ids.tolist(), (tmp_path / "paid.log").read_text()) == ([0], ".")


def test_a_unit_follows_a_new_name_and_goes_with_its_results(tmp_path):
    study = at.Study.open(tmp_path / "s", at.Problem(X, [at.Minimize("old")]), "sobol", budget=9)
    study.record([at.Result(None, {"old": 2}, {"x": 0.1}, units={"old": "lb"})])
    study = at.Study.open(study.path, at.Problem(X, [at.Minimize("t")]), renamed={"old": "t"})
    with pytest.raises(at.AsktellError, match="has it in lb"):
        add(study, 0.2, 1, "kg")
    study.withdraw(0)
    add(study, 0.2, 1, "kg"), study.add({"x": 0.3}, {"t": 3})
    with pytest.raises(at.AsktellError, match="cannot be converted to lb"):
        at.Study.open(study.path, at.Problem(X, [at.Minimize("t", unit="lb")]))
    study = at.Study.open(study.path, at.Problem(X, [at.Minimize("t", unit="g")]))
    assert study.history.F.ravel().tolist() == [1000, 3000]


def test_a_limit_whose_output_changes_its_unit_has_to_say_which(tmp_path, caplog):
    def problem(**unit):
        return at.Problem(X, [at.Minimize("f", formula="x")], [at.Constraint("t", max=1000, **unit)])

    study = at.Study.open(tmp_path / "s", problem(), "sobol", budget=4)
    command = printing(tmp_path, "t = 2.17 ns", "t = 950 ps", "t = 1.2 ns", "t = 0.8 ns")
    for _ in range(2):
        with pytest.raises(RunError, match='t comes in ns and ps.*unit = "ps"'):
            run(study, command)
    assert (len(study.front()), study.accept(), (tmp_path / "paid.log").read_text()) == (0, 0, "..")
    assert "its limit is taken to be in ns" in caplog.text

    study = at.Study.open(study.path, problem(unit="ps"))
    run(study, command)
    assert study.history.G.ravel().tolist() == [2170, 950, 1200, 800]
    assert (study.history.feasible.tolist(), (tmp_path / "paid.log").read_text()) == (
        [False, True, False, True],
        "....",
    )


def test_so_does_one_that_is_told_or_that_changes_within_a_file(tmp_path):
    problem = at.Problem(X, [at.Minimize("f", formula="2 * t", threshold=9)], outputs=[at.Output("t")])
    study = at.Study.open(tmp_path / "s", problem, "sobol", budget=1)
    add(study, 0.1, 1, "ns")
    with pytest.raises(at.AsktellError, match="t comes in ns and ps"):
        add(study, 0.2, 900, "ps")
    with pytest.raises(RunError, match="t comes in ns and ps"):
        run(study, printing(tmp_path, "", "t = 1 ns\nt = 900 ps", take="max"))


def test_a_unit_that_the_file_gains_converts_the_results(tmp_path):
    (tmp_path / "solver.py").write_text("import sys; print('t =', ['2 kg', '500 g'][int(sys.argv[1])])")
    file = tmp_path / "study.toml"
    file.write_text(
        "budget = 2\nvariables.x = { low = 0, high = 1 }\nobjectives.t = 'minimize'\n"
        "simulator = { command = ['{python}', 'solver.py', '{id}'], results = 'stdout.txt' }\n"
    )
    assert float(rows(cli("run", file).stdout)[0]["t"]) == 0.5
    edit(file, "'minimize'", "{ direction = 'minimize', unit = 'g' }")
    assert float(rows(cli("front", file).stdout)[0]["t"]) == 500


def test_a_study_of_version_2_keeps_its_unit_and_loses_its_code(tmp_path):
    samples = shutil.copytree(ROOT / "tests/formats/v2/codes", tmp_path / "copy")
    assert at.load(samples / "sobol.checkpoint").front().F.tolist() == [[1]]
    study = at.Study.open(samples / "units.study")
    add(study, 0.5, 0.9, "ns")
    assert [trial.status for trial in study.trials] == ["done", "done", "done", "failed", "done"]
    assert [trial.outputs["t"] for trial in study.trials] == [950, 1100, 800, -1e30, 900]
