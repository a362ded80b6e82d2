import json
from dataclasses import replace

import pytest
from support import PLANE, cli, edit, events, kill, plane, rows, stand_ins, start, trials_of, until, write_study

import asktell as at
from asktell.adapters import RunError, report, run

LEVELS = "\n[fidelities]\ncoarse = 0.25\nfine = 1\n"
PROBLEM = replace(PLANE, fidelities={"coarse": 0.25, "fine": 1})


def with_levels(file):
    file.write_text(file.read_text() + LEVELS)
    return file


@pytest.mark.slow
def test_a_run_with_kills_pays_for_nothing_twice(tmp_path):
    file = with_levels(write_study(tmp_path, "time.sleep(0.05)", "workers = 2", budget=15, algorithm="auto"))
    for count in (3, 9):
        driver = start("run", file)
        until(lambda: len(events(tmp_path, "start")) >= count)  # noqa: B023
        kill(driver)
    done = cli("run", file)
    trials = trials_of(tmp_path)
    assert events(tmp_path, "start") == [trial.id for trial in trials]
    assert len({tuple(trial.params.values()) for trial in trials}) == len(trials) > 15
    assert {row["fidelity"] for row in rows(done.stdout)} == {"fine"}
    assert "15/15 budget spent" in done.stderr or "14/15 budget spent" in done.stderr
    coarse, fine = json.loads(cli("status", file, "--format", "json").stdout)["levels"]
    assert 14 < coarse["spent"] + fine["spent"] <= 15
    assert coarse["correlation"] == pytest.approx({"a": 1, "b": 1})
    assert "The fidelity coarse costs 0.25 a run" in cli("status", file).stdout

    study = at.Study.open(tmp_path / "study.study")
    points = report.agreement_figure(study).data[1]
    assert len(points.x) == coarse["pairs"] and points.x == pytest.approx(points.y)
    assert sum(len(trace.x) for trace in report.front_figure(study).data if trace.name != "knee") == fine["done"]
    report.write_report(study, tmp_path / "page.html")
    assert "The fidelity fine is the truth" in (tmp_path / "page.html").read_text()


def test_the_report_shows_failures_of_a_cheap_level_apart(tmp_path):
    study = at.Study.open(tmp_path / "s", PROBLEM, "sobol", budget=4, seed=1)
    for x, level in ((0.2, "coarse"), (0.4, "fine"), (0.6, "fine")):
        study.enqueue({"x": x, "y": 0.5, "fidelity": level})
    cheap, true, good = study.ask(3)
    study.fail(cheap.id, "no mesh")
    study.fail(true.id, "diverged")
    study.tell(good.id, plane(good.params))
    shown = {trace.name: trace.hovertext[0] for trace in report.failures_figure(study).data}
    assert shown == {"failed at a cheap level": "0.2", "failed": "0.4", "succeeded": "0.6"}


def test_each_level_has_its_timeout(tmp_path):
    timeouts = "workers = 2\ntimeout = { coarse = '0.5s', fine = '2m' }"
    file = with_levels(write_study(tmp_path, "time.sleep(1.5)", timeouts, budget=2, algorithm="sobol"))
    cli("enqueue", file, "-", input="x,y,fidelity\n0.5,0.5,coarse\n")
    cli("enqueue", file, "-", input="x,y\n0.5,0.5\n")
    assert "Every design runs at the fidelity fine" in cli("run", file).stderr
    assert [(t.params["fidelity"], t.reason) for t in trials_of(tmp_path)] == [
        ("coarse", "timeout after 0.5s"),
        ("fine", ""),
    ]
    edit(file, "coarse = '0.5s', ", "")
    assert "timeout has no entry for the fidelity 'coarse'" in cli("run", file, code=1).stderr


def test_each_level_has_its_arguments_for_the_queue(tmp_path):
    cluster = "\n[cluster]\nsubmit = 'slurm'\narguments = { coarse = ['--ntasks=1'], fine = ['--ntasks=16'] }\n"
    file = with_levels(write_study(tmp_path, "", "workers = 2" + cluster, budget=3, algorithm="sobol"))
    sbatch = f'[ "${{!#}}" = --test-only ] || echo "$1" >>{tmp_path}/asked; echo $$'
    env = stand_ins(tmp_path, sbatch=sbatch, squeue="", scancel="") | {"TMPDIR": str(tmp_path)}
    shown = cli("check", file, env=env).stdout
    assert "sbatch --ntasks=1 " in shown and "sbatch --ntasks=16 " in shown and "at the fidelity coarse in" in shown
    cli("enqueue", file, "-", input="x,y,fidelity\n0.5,0.5,coarse\n")
    cli("run", file, "--once", env=env)
    assert sorted((tmp_path / "asked").read_text().split()) == ["--ntasks=1", "--ntasks=16"]


def test_cheap_successes_do_not_hide_a_truth_that_always_fails(tmp_path):
    def evaluate(params):
        if params["fidelity"] == "fine":
            raise MemoryError("the mesh is too large")
        return plane(params)

    study = at.Study.open(tmp_path, PROBLEM, budget=100, seed=1)
    with pytest.raises(RunError, match="too large"):
        run(study, evaluate, max_failures=8)
    assert study.levels[1].failed == 8 and study.levels[0].done >= 6


def test_a_table_must_say_its_level(tmp_path):
    file, table = with_levels(write_study(tmp_path, None)), "x,y,a,b\n0.5,0.5,-1,-1\n"
    assert "give --fidelity" in cli("tell", file, "-", input=table, code=1).stderr
    assert "Did you mean 'coarse'" in cli("tell", file, "-", "--fidelity", "corase", input=table, code=1).stderr
    assert "Recorded 1 result (1 outside data)." in cli("tell", file, "-", "--fidelity", "coarse", input=table).stderr
    assert rows(cli("front", file).stdout) == []
    cli("tell", file, "-", input="x,y,fidelity,a,b\n0.5,0.5,fine,1,2\n")
    assert [row["b"] for row in rows(cli("front", file).stdout)] == ["2.0"]

    (asked,) = rows(cli("ask", file, "-n", 1).stdout)
    assert "was asked as" in cli("tell", file, "-", input=f"id,fidelity,a,b\n{asked['id']},coarse,0,0\n", code=1).stderr


def test_check_names_the_truth_and_a_cost_that_is_no_number(tmp_path):
    file = with_levels(write_study(tmp_path, None))
    shown = cli("check", file).stdout
    assert "2 variables" in shown and "The truth is the dearest fidelity, fine. A run at coarse costs 0.25" in shown
    edit(file, "coarse = 0.25", "coarse = '2m'")
    assert "fidelities: coarse must be a number, got '2m'" in cli("check", file, code=1).stderr


def test_levels_can_be_added_changed_and_removed(tmp_path):
    study = at.Study.open(tmp_path, PLANE, "sobol", 8, 1)
    for trial in study.ask(4):
        study.tell(trial.id, plane(trial.params))
    with pytest.raises(at.AsktellError, match="'fidelity' is new"):
        at.Study.open(tmp_path, PROBLEM)

    study = at.Study.open(tmp_path, PROBLEM, earlier={"fidelity": "coarse"})
    assert (len(study.front()), study.progress.spent, study.progress.left_to_ask) == (0, 1, 7)
    study.enqueue({"x": 1, "y": 1})
    study.tell(study.ask(1)[0].id, {"a": 5, "b": 5})
    study = at.Study.open(tmp_path, replace(PROBLEM, fidelities={"coarse": 0.5, "fine": 1}))
    assert study.progress.spent == 3
    with pytest.raises(at.AsktellError, match="3 designs were asked"):
        study.budget = 2

    study = at.Study.open(tmp_path, replace(PROBLEM, fidelities={"medium": 0.7, "fine": 1}))
    shown = cli("status", tmp_path).stdout
    assert "Shelved runs have taken another 2 of the budget" in shown and "since only auto and surrogate" in shown

    study = at.Study.open(tmp_path, PLANE)
    assert (study.front().F.tolist(), study.progress.shelved) == ([[5, 5]], 4)
    assert study.progress.spent == study.snapshot().progress.spent == 3
    assert [level.done for level in at.Study.open(tmp_path, PROBLEM).levels] == [4, 1]


def test_an_export_that_lacks_a_variable_is_refused_for_that_and_starts_no_study(tmp_path):
    file = with_levels(write_study(tmp_path, "", "", budget=15))
    (table := tmp_path / "export.csv").write_text("id,status,x,y,a,b\n0,done,0.5,0.5,1,2\n")
    assert "no value for 'fidelity'" in cli("tell", file, table, code=1).stderr
    assert not (tmp_path / "study.study").exists()


def test_a_level_that_has_had_no_chance_is_not_blamed(tmp_path):
    study = at.Study.open(tmp_path, PROBLEM, budget=15, seed=1)
    assert study.levels[0].reason == "the search has not begun"
    for trial in study.remaining(5):
        study.tell(trial.id, plane(trial.params))
    other = at.Study.open(tmp_path, replace(PLANE, fidelities={"rough": 0.25, "fine": 1}))
    assert other.levels[0].reason == "it has not been tried"
