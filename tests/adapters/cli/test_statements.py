"""A full statement of the problem in a study file, through decks, tables and the report."""

import json

import pytest
from statements import BLEND, BLEND_FILE, assert_is_a_blend, blend, cost
from support import cli, edit, rows, trials_of, write_study

import asktell as at
from asktell.adapters.report import front_figure
from asktell.adapters.study_file import StudyFile

SOLVER = """\
import sys
*shares, rib = map(float, open("deck").read().split())
print("life =", 2 * shares[0] ** 0.5 + shares[1] + 0.3 * rib ** 0.5, sys.argv[1])
print("tone =", 2 * shares[1] + shares[2])
"""
SIMULATOR = """
[simulator]
command = ["{python}", "{here}/solver.py", "h", "{cap}", "{capped}", "{ribs}"]
templates = { deck = "deck.j2" }
outputs = { life = { key = "life" }, tone = { key = "tone" } }
"""
OUTSIDE_DATA = "share_1,share_2,share_3,ribs,cost,life,tone\n0.5,0.5,0,false,4,1,1\n"
DECK = "{% for s in share %}{{ '%.3f' % s }} {% endfor %}{{ rib if rib is defined else 0 }}"


@pytest.fixture
def file(tmp_path):
    (tmp_path / "solver.py").write_text(SOLVER)
    (tmp_path / "deck.j2").write_text(DECK)
    (tmp_path / "study.toml").write_text(BLEND_FILE + SIMULATOR)
    return tmp_path / "study.toml"


def test_the_file_says_the_same_as_python(file):
    assert StudyFile.read(file).problem == BLEND


@pytest.mark.slow
def test_a_run_with_a_deck_that_rounds(file, tmp_path):
    assert "(by its formula)" in cli("check", file).stdout
    done = cli("run", file)
    assert "The baseline is trial 0, with cost 2.15 EUR" in done.stderr
    for trial in trials_of(tmp_path):
        assert_is_a_blend(trial.params)
        deck = (tmp_path / "study.study" / "runs" / str(trial.id) / "deck").read_text().split()
        assert [float(word) for word in deck[:3]] == [trial.params[f"share_{i}"] for i in (1, 2, 3)]
        assert trial.outputs["cost"] == pytest.approx(cost(trial.params))
    for row in rows(done.stdout):
        assert float(row["cost_gain_%"]) == pytest.approx(100 * (1 - float(row["cost"]) / 2.15))
    assert "rib [mm]" in cli("pick", file, "--format", "table").stdout

    exported = cli("export", file).stdout
    assert {(row["ribs"], row["rib"] == "") for row in rows(exported)} == {("true", False), ("false", True)}
    cli("tell", file, "-", "--dir", tmp_path / "copy", input=exported)
    copy = at.Study.open(tmp_path / "copy")
    assert [trial.params for trial in copy.trials] == [trial.params for trial in trials_of(tmp_path)]
    assert copy.baseline.ids.tolist() == [0]

    cli("report", file, "-o", tmp_path / "report.html")
    assert "than the baseline" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "baseline" in [trace.name for trace in front_figure(copy).data]


def test_asking_and_telling_needs_no_formula(file):
    asked = json.loads(cli("ask", file, "-n", 4, "--format", "json").stdout)
    results = [{"id": row["id"]} | blend({k: v for k, v in row.items() if v is not None}) for row in asked]
    cli("tell", file, "-", input=json.dumps(results))
    assert rows(cli("export", file).stdout)[0]["cost"] == "2.15"


@pytest.mark.parametrize(
    "old, new, lines",
    [
        ("[0.5, 0.25, 0.25]", "[0.5, 0.25, 0.5]", ["sum(share) == 1", "[baseline]"]),
        ("rib = 2", "rib = 9", ["rib = 9", "rib = { low = 1"]),
        ("true] }", 'true], when = "cap > 1" }', ["ribs = {", "capped = {", "cap = {"]),
        ("rib = { low = 1", "rib = { low = 1000", ["rib = { low"]),
    ],
)
def test_a_contradiction_names_its_lines(file, old, new, lines):
    edit(file, old, new)
    said = cli("run", file, code=1).stderr
    for words in lines:
        number = next(i for i, line in enumerate(file.read_text().splitlines(), 1) if words in line)
        assert f"line {number}:" in said
    assert not file.with_suffix(".study").exists()


def test_another_unit_is_converted_or_refused(file):
    said = cli("tell", file, "-", input=OUTSIDE_DATA.replace("life", "life [km]"), code=1).stderr
    assert "life comes in km, but the study has it in h" in said
    cli("tell", file, "-", input=OUTSIDE_DATA.replace("life", "life [day]"))
    assert trials_of(file.parent)[0].outputs["life"] == 24
    edit(file, '"h", "{cap}"', '"kg", "{cap}"')
    assert "comes in kg, but the study has it in h" in cli("check", file, code=1).stderr


def test_a_unit_cannot_change_under_old_results(file):
    assert "another cost than its formula" in cli("tell", file, "-", input=OUTSIDE_DATA).stderr
    edit(file, 'unit = "h"', 'unit = "min"')
    assert "life is in h in the stored study" in cli("ask", file, code=1).stderr
    assert "life [h]" in cli("front", file, "--format", "table").stdout


def test_an_absent_variable_in_a_template_is_explained(file, tmp_path):
    (tmp_path / "deck.j2").write_text(DECK.replace(" if rib is defined else 0", ""))
    assert "{% if rib is defined %}" in cli("run", file, code=1).stderr


def test_a_changed_formula_costs_no_simulation(file, tmp_path):
    cli("run", file, "--budget", 3)
    edit(file, '"3 * share_1', '"2 * share_1')
    cli("run", file, "--budget", 3)
    assert trials_of(tmp_path)[0].outputs["cost"] == pytest.approx(1.65)
    assert [trial.info["attempts"] for trial in trials_of(tmp_path)] == [1, 1, 1]


@pytest.mark.slow
def test_a_noisy_command(tmp_path):
    body = """
        import random
        a = params["x"] + random.Random(id).gauss(0, 0.05)
        Path("out.txt").write_text(f"a = {a}\\nb = {1 - params['x']}\\nse = 0.05")
    """
    file = write_study(tmp_path, body, 'results = "out.txt"\ntemplates = { deck = "deck.j2" }\nworkers = 2', budget=12)
    (tmp_path / "deck.j2").write_text("{{ '%.1f' % x }} {{ y }}")
    edit(
        file,
        "x = { low = 0, high = 1 }\ny = { low = 0, high = 1 }",
        "x = { low = 0, high = 1, step = 0.2 }\ny = { value = 0 }",
    )
    edit(file, 'a = "minimize"', 'a = { direction = "minimize", error = "se" }')
    done = cli("run", file)
    front = rows(done.stdout)
    assert (len(front), sum(int(row["runs"]) for row in front)) == (6, 12)
    assert all(float(row["a_low"]) < float(row["a"]) < float(row["a_high"]) < float(row["a"]) + 0.1 for row in front)
    assert "are estimates" in done.stderr
    assert "standard error" not in done.stderr
    assert "is a front" in cli("tell", file, "-", input=done.stdout, code=1).stderr
    cli("tell", file, "-", input=cli("export", file).stdout)
    assert len(trials_of(tmp_path)) == 12
    assert len(front_figure(at.Study.open(tmp_path / "study.study")).data[-2].error_x.array) == 6

    edit(file, '"se"', '"sd"')
    assert "no number of 0 or more called 'sd'" in cli("check", file).stderr
    assert cli("tell", file, "-", input="x,y,a,b\n2,0,0,1\n3,0,1,0\n").stderr.count("called 'sd'") == 1
