"""What becomes of the results when a deck, the solver, the cases or the way of reading changes."""

import contextlib
import json
import shutil

import pytest
from support import ROOT, cli, edit, processes_of, rows, stand_ins, start, trials_of, until

import asktell as at
from asktell.adapters import Cases, Command, RunError, reread, run, situation

STUDY = """\
algorithm = "sobol"
budget = 4
seed = 1

[variables]
area = { low = 1, high = 9 }

[objectives]
mass = { direction = "minimize", formula = "area" }

[constraints]
stress = { max = 50 }

[simulator]
command = ["sh", "{here}/solver.sh", "{here}", "{id}"]
templates = { deck = "deck.j2" }
outputs = { stress = { key = "mid" } }
"""
SOLVER = 'echo $2 >> "$1/calls"\nwhile [ -e "$1/hold-$2" ]; do sleep 0.02; done\n[ ! -e "$1/fail" ] && cat deck\n'
DECK = "mid = {{ 100 / area }}\ntip = {{ 300 / area }}\n"
CASES = "[simulator.cases]\ncold = { load = 55 }\nhot = { load = 70 }\n"
ONE = at.Problem([at.Choice("x", [2])], [at.Minimize("a")])


def written(folder, more="", deck=DECK, budget=4):
    (folder / "solver.sh").write_text(SOLVER)
    (folder / "deck.j2").write_text(deck)
    (folder / "study.toml").write_text(STUDY.replace("budget = 4", f"budget = {budget}") + more)
    return folder / "study.toml"


def calls(folder):
    return [int(word) for word in (folder / "calls").read_text().split()] if (folder / "calls").exists() else []


def column(command, file, name):
    return [row[name] for row in rows(cli(command, file).stdout)]


def loads(file):
    """That each result stands for."""
    return [round(float(row["stress"]) * float(row["area"])) for row in rows(cli("export", file).stdout)]


def finished_jobs(folder):
    return {job.state for job in situation(at.Study.open(folder / "study.study")).jobs} == {"finished"}


@pytest.fixture
def changed(tmp_path):
    """A finished study whose load has risen since."""
    cli("run", written(tmp_path))
    edit(tmp_path / "deck.j2", "100", "120")
    return tmp_path / "study.toml"


def test_until_the_user_answers_nothing_is_paid_for_or_shown(changed, tmp_path):
    journal = (tmp_path / "study.study" / "journal.msgpack").read_bytes()
    for command, code in {"front": 0, "pick": 1, "explain": 1, "status": 0}.items():
        done = cli(command, changed, code=code)
        assert "Changed: deck.j2. So 4 results" in done.stderr and len(done.stdout.split("mass")[-1].split(".")) < 3
    assert "Changed: deck.j2" in cli("pick", tmp_path / "study.study", code=1).stderr
    cli("report", changed, "-o", tmp_path / "report.html")
    assert "Changed: deck.j2" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Changed: deck.j2" in cli("check", changed).stdout
    assert (tmp_path / "study.study" / "journal.msgpack").read_bytes() == journal
    (tmp_path / "calls").unlink()
    for arguments in (["run", "--budget", 6], ["run", "--once"], ["ask"]):
        said = cli(arguments[0], changed, *arguments[1:], code=1).stderr
        assert "asktell accept" in said and "asktell outdate" in said
    assert calls(tmp_path) == [] and column("export", changed, "status") == ["questioned"] * 4


@pytest.mark.parametrize("answer", ["accept", "undo"])
def test_results_that_still_hold_come_back(changed, tmp_path, answer):
    cli("run", changed, code=1)
    if answer == "accept":
        assert "Accepted 4 results" in cli("accept", changed).stderr
    else:
        edit(tmp_path / "deck.j2", "120", "100")
    cli("run", changed, "--budget", 5)
    assert column("export", changed, "status") == ["done"] * 5 and calls(tmp_path) == [0, 1, 2, 3, 4]


def test_outdated_results_stay_in_the_export_and_the_best_runs_first(changed, tmp_path):
    best = at.Study.open(tmp_path / "study.study").front().X[0, 0]
    assert "raise it" in cli("outdate", changed).stderr
    assert "no room for 1 enqueued design" in cli("run", changed).stderr
    cli("run", changed, "--budget", 6)
    assert column("export", changed, "status") == ["outdated"] * 4 + ["done"] * 2
    assert loads(changed) == [100] * 4 + [120] * 2 and float(column("export", changed, "area")[4]) == best
    assert set(column("front", changed, "id")) <= {"4", "5"} and len(set(column("export", changed, "setup"))) == 2
    assert "Recorded 0" in cli("tell", changed, "-", input=cli("export", changed).stdout).stderr


@pytest.mark.parametrize(
    "file, old, new",
    [
        ("deck.j2", "mid", "{# the stress in the middle #}mid"),
        ("deck.j2", "100 / area", "(50 + 50) / area"),
        ("study.toml", "max = 50", "max = 40"),
        ("study.toml", "templates", "timeout = 99\nworkers = 2\ntemplates"),
    ],
)
def test_an_edit_that_leaves_the_written_decks_alone_asks_nothing(tmp_path, file, old, new):
    study = written(tmp_path, budget=2)
    cli("run", study)
    edit(tmp_path / file, old, new)
    moved = shutil.copytree(tmp_path, tmp_path / "elsewhere") / "study.toml"
    cli("run", moved, "--budget", 3)
    assert column("export", moved, "status") == ["done"] * 3


def test_only_the_designs_whose_decks_differ_are_questioned(tmp_path):
    file = written(tmp_path)
    cli("run", file)
    edit(tmp_path / "deck.j2", "100", "(120 if area > 5 else 100)")
    found = {(float(row["area"]) > 5, row["status"]) for row in rows(cli("export", file).stdout)}
    assert found == {(True, "questioned"), (False, "done")}


def test_nothing_is_asked_without_a_result_or_with_an_earlier_value(tmp_path):
    file = written(tmp_path, deck="mid = nothing {{ area }}", budget=2)
    cli("run", file, code=1)
    (tmp_path / "deck.j2").write_text(DECK)
    cli("retry", file)
    edit(file, "[objectives]", "load = { low = 50, high = 150 }\n[earlier]\nload = 100\n[objectives]")
    (tmp_path / "deck.j2").write_text("load {{ load }}\n" + DECK.replace("100", "load"))
    assert column("export", file, "status") == ["done"] * 2
    assert "along with an earlier value: deck.j2" in cli("run", file, "--budget", 3).stderr
    edit(tmp_path / "deck.j2", "load / area", "2 * load / area")
    cli("run", file, code=1)


def test_a_live_run_finishes_what_it_has_started_and_stops(tmp_path):
    file = written(tmp_path)
    (tmp_path / "hold-1").touch()
    driver = start("run", file)
    until(lambda: 1 in calls(tmp_path))
    edit(tmp_path / "deck.j2", "100", "120")
    (tmp_path / "hold-1").unlink()
    assert "So 2 results" in driver.communicate(timeout=60)[1] and driver.returncode == 1
    cli("accept", file)
    cli("run", file)
    assert calls(tmp_path) == [0, 1, 2, 3] and loads(file) == [100, 100, 120, 120]


@pytest.mark.parametrize("answer, status", [("accept", "done"), ("outdate", "outdated")])
def test_the_answer_goes_for_a_job_that_is_collected_later(tmp_path, answer, status):
    file = written(tmp_path, budget=1)
    cli("run", file)
    cli("run", file, "--budget", 2, "--once")
    edit(tmp_path / "deck.j2", "100", "120")
    cli(answer, file)
    cli("run", file)
    assert column("export", file, "status") == [status] * 2 and calls(tmp_path) == [0, 1]


@pytest.mark.parametrize(
    "command, files, changed",
    [
        (["beam"], {}, "bin/beam"),
        (["sh", "-c", "env beam | cat"], {}, "bin/beam"),
        (["sh", "run.sh"], {"run.sh": "# calls beam\nbeam\n"}, "bin/beam"),
        (["sh", "run.sh"], {"run.sh": '. "$(dirname $0)/more.sh"\n', "more.sh": "beam\n"}, "more.sh"),
        (["{python}", "run.py"], {"run.py": "import subprocess\nsubprocess.run(['beam'])\n"}, "bin/beam"),
        (["{python}", "run.py"], {"run.py": "import model\n", "model.py": "print('a = 1')\n"}, "model.py"),
        (
            ["{python}", "run.py"],
            {
                "run.py": "from lib import model\n",
                "lib/model.py": "from . import law\n",
                "lib/law.py": "print('a = 1')",
            },
            "lib/law.py",
        ),
        (["cat", "{here}/mesh.inp"], {"mesh.inp": "a = 1\n"}, "mesh.inp"),
        (["cat", "{here}/top.cir"], {"top.cir": ".include lib/r.lib\na = 1\n", "lib/r.lib": ""}, "lib/r.lib"),
    ],
)
def test_a_solver_or_a_module_is_noticed_like_a_deck(tmp_path, monkeypatch, command, files, changed):
    monkeypatch.setenv("PATH", stand_ins(tmp_path, beam="echo a = 1")["PATH"])
    for name, text in (files | {"plot.py": "", "calls.log": ""}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    study, simulator = (
        at.Study.open(tmp_path / "s", ONE, budget=1),
        Command(command, here=tmp_path, results="stdout.txt"),
    )
    run(study, simulator)
    (tmp_path / "plot.py").write_text("# no part of the simulation")
    assert run(study, simulator).F.tolist() == [[1]]
    with (tmp_path / changed).open("a") as file:
        file.write("\n# another version\n")
    with pytest.raises(RunError, match=f"Changed: {changed.removeprefix('bin/')}"):
        run(study, simulator)
    assert (len(study.front()), study.accept(), len(study.front())) == (0, 1, 1)


@pytest.mark.parametrize("is_absolute", [False, True])
def test_a_file_that_a_template_includes_counts(tmp_path, is_absolute):
    (tmp_path / "load.lib").write_text("1")
    file = written(tmp_path, deck=f".include {tmp_path if is_absolute else '{{ here }}'}/load.lib\n{DECK}", budget=1)
    cli("run", file)
    (tmp_path / "load.lib").write_text("2")
    assert "Changed: load.lib" in cli("pick", file, code=1).stderr


def test_a_linked_folder_counts_but_not_what_python_caches_in_it(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "law.py").write_text("print('a = 1')")
    command = Command(["{python}", "-c", "import lib.law"], here=tmp_path, link=["lib"], results="stdout.txt")
    study = at.Study.open(tmp_path / "s", ONE, budget=1)
    run(study, command)
    (tmp_path / "lib" / "__pycache__").mkdir()
    (tmp_path / "lib" / "__pycache__" / "law.pyc").write_text("1")
    run(study, command)
    (tmp_path / "lib" / "table.csv").write_text("1")
    with pytest.raises(RunError, match="Changed: lib"):
        run(study, command)


@pytest.mark.parametrize(("load", "mesh", "is_asked"), [(5, "m", False), (6, "m", True), (5, "finer", True)])
def test_an_earlier_value_excuses_no_other_change(tmp_path, load, mesh, is_asked):
    def write(deck, mesh):
        (tmp_path / "deck.j2").write_text(deck), (tmp_path / "mesh").write_text(mesh)

    files = {"templates": {"deck": "deck.j2"}, "copy": ["mesh"], "results": "stdout.txt"}
    command, study = Command(["cat", "deck"], here=tmp_path, **files), at.Study.open(tmp_path / "s", ONE, budget=1)
    used = " ".join(f"{{{{ {name} }}}}" for name in ONE.variable_names)
    write(f"a = 1\nheight: 20\nload: 5\nat: {used}\n", "m")
    run(study, command)
    write(f"a = 1\nheight:  {{{{ h }}}}\nload: {load}\nat: {used}\n", mesh)
    freed = at.Problem([*ONE.variables, at.Real("h", 10, 30)], ONE.objectives)
    study = at.Study.open(study.path, freed, earlier={"h": 20})
    with contextlib.suppress(RunError):
        run(study, command)
    assert study.trials[0].status == ("questioned" if is_asked else "done")


def test_a_file_that_a_long_deck_includes_at_its_end_counts(tmp_path):
    (tmp_path / "job.inp").write_text("1, 0.0, 0.0, 0.0\n" * 70_000 + "*INCLUDE, INPUT=loads.inp\n")
    (tmp_path / "loads.inp").write_text("5")
    command = Command(["{python}", "-c", "print('a = 1')", "{here}/job.inp"], here=tmp_path, results="stdout.txt")
    run(study := at.Study.open(tmp_path / "s", ONE, budget=1), command)
    (tmp_path / "loads.inp").write_text("6")
    with pytest.raises(RunError, match="Changed: loads.inp"):
        run(study, command)


def test_a_study_is_read_where_its_solver_and_decks_are_not(tmp_path):
    file, environment = written(tmp_path), stand_ins(tmp_path, beam="cat deck")
    edit(tmp_path / "solver.sh", "cat deck", "beam")
    front = cli("run", file, env=environment).stdout
    assert cli("front", file).stdout == front
    (tmp_path / "deck.j2").unlink(), (tmp_path / "solver.sh").unlink()
    assert cli("front", file).stdout == front


def test_a_new_case_runs_only_for_the_designs_that_could_be_on_the_front(tmp_path):
    file = written(tmp_path, CASES, "mid = {{ load / area }}\n", budget=8)
    cli("run", file)
    areas = sorted((float(row["area"]), int(row["id"])) for row in rows(cli("export", file).stdout))
    edit(file, "cold =", "crash = { load = 180 }\ncold =")
    assert "the case crash has not run" in cli("pick", file, code=1).stderr
    (tmp_path / "calls").unlink()
    (best,) = rows(cli("run", file).stdout)
    expected = [id for area, id in areas if 70 / 50 <= area <= float(best["area"])]
    assert calls(tmp_path) == expected and 1 < len(expected) < 6
    assert float(best["area"]) == min(area for area, _ in areas if 180 / area <= 50)


@pytest.mark.parametrize("keep", ["always", "never"])
def test_another_key_is_read_from_the_folders_or_left_out(tmp_path, keep):
    file = written(tmp_path, f'keep = "{keep}"')
    cli("run", file)
    edit(file, '"mid"', '"tip"')
    for _ in range(2):
        if keep == "always":
            assert loads(file) == [300] * 4
        else:
            assert "its stress was read in another way" in cli("pick", file, code=1).stderr
        cli("run", file)
    edit(file, '"tip"', '"mid"')
    assert loads(file) == [100] * 4 and len(calls(tmp_path)) == 4


@pytest.mark.parametrize("key, status", [("mid", "done"), ("tip", "shelved")])
def test_a_new_name_does_not_hide_a_new_key(tmp_path, key, status):
    file = written(tmp_path, 'keep = "never"\n', budget=1)
    cli("run", file)
    file.write_text(file.read_text().replace("stress", "sigma").replace("mid", key) + '[renamed]\nstress = "sigma"')
    assert column("export", file, "status") == [status]


def test_a_told_result_is_questioned_when_the_cases_are_combined_in_another_way(tmp_path):
    file = written(tmp_path, CASES, budget=1)
    cli("tell", file, "-", input="area,stress\n2,35\n")
    edit(file, "[simulator.cases]", '[simulator.combine]\nstress = "sum"\n[simulator.cases]')
    assert "Changed: combine" in cli("pick", file, code=1).stderr


def test_a_formula_does_not_guess_which_case_counts(tmp_path):
    file = written(tmp_path, CASES)
    edit(file, "[simulator]", 'margin = { formula = "200 / stress", max = 9 }\n[simulator]')
    assert "Say under combine which one counts" in cli("run", file, code=1).stderr


def test_a_case_that_was_outdated_and_replaced_comes_back_when_the_change_is_undone(tmp_path):
    study, made = at.Study.open(tmp_path, ONE, budget=1), []

    def with_load(load):
        return Cases(lambda p: made.append(p["load"]) or p["load"], {"up": {"load": 1}, "down": {"load": load}})

    run(study, with_load(2))
    with pytest.raises(RunError):
        run(study, with_load(3))
    study.outdate()
    assert [run(study, with_load(load)).F[0, 0] for load in (3, 2, 3)] == [3, 2, 3] and made == [1, 2, 3]


def test_another_way_to_combine_or_another_limit_follows_at_once(tmp_path):
    more = f'keep = "never"\n{CASES}[simulator.combine]\nstress = "mean"\n'
    file = written(tmp_path, more, "mid = {{ load }} for {{ area }}\n", budget=1)
    edit(file, "max = 50", "min = 50, max = 72")
    cli("run", file)
    assert column("pick", file, "stress") == ["62.5"]
    edit(file, '"mean"', '"worst"')
    assert column("pick", file, "stress") == ["70.0"]
    edit(file, "min = 50", "min = 65")
    cli("pick", file, code=1)
    assert column("export", file, "stress") == ["55.0"] and len(calls(tmp_path)) == 2


def test_reread_does_not_finish_a_rerun_with_an_old_case(tmp_path):
    file = written(tmp_path, CASES, "mid = {{ load / area }}\n", budget=1)
    cli("run", file)
    cli("rerun", file, 0, "--once")
    until(lambda: finished_jobs(tmp_path))
    cli("reread", file)
    assert trials_of(tmp_path)[0].status == "pending"
    cli("run", file)
    assert (trials_of(tmp_path)[0].status, len(calls(tmp_path))) == ("done", 4)


def test_a_rerun_after_a_withdrawal_and_a_correction_simulates(tmp_path):
    file = written(tmp_path, budget=1)
    cli("run", file)
    cli("rerun", file, 0)
    cli("withdraw", file, 0)
    cli("tell", file, "-", input="id,stress\n0,7\n")
    cli("rerun", file, 0)
    assert calls(tmp_path) == [0, 0, 0] and loads(file) == [100]


def test_a_withdrawn_case_is_never_used_again(tmp_path):
    file = written(tmp_path, CASES, "mid = {{ load / area }}\n", budget=1)
    cli("run", file)
    cli("withdraw", file, 0)
    edit(file, "hot = { load = 70 }", "# hot")
    cli("rerun", file, 0)
    edit(file, "# hot", "hot = { load = 70 }")
    cli("rerun", file, 0, "--keep-cases")
    assert len(calls(tmp_path)) == 4 and loads(file) == [70]


def test_the_old_folder_stays_until_a_rerun_has_a_result(tmp_path):
    file, runs = written(tmp_path, budget=1), tmp_path / "study.study" / "runs"
    cli("run", file)
    printed = (runs / "0" / "stdout.txt").read_text()
    (tmp_path / "fail").touch()
    cli("rerun", file, 0, code=1)
    cli("retry", file, code=1)
    assert (runs / "0.previous" / "stdout.txt").read_text() == printed
    (tmp_path / "fail").unlink()
    cli("retry", file)
    assert [path.name for path in runs.iterdir()] == ["0"]


def test_names_of_cases_and_outputs_do_not_collide(tmp_path):
    problem = at.Problem(ONE.variables, [at.Minimize("stress"), at.Minimize("stress_max")])
    given = {"load": {"stress": 1, "stress_max": 100}, "max_load": {"stress": 900, "stress_max": 2}}
    cases = Cases(lambda params: given[params["case"]], {case: {} for case in given})
    assert run(at.Study.open(tmp_path, problem, budget=1), cases).F.tolist() == [[900, 100]]


def test_an_output_that_ends_in_the_name_of_a_case_is_not_guessed(tmp_path):
    study = at.Study.open(
        tmp_path, at.Problem(ONE.variables, [at.Minimize("stress"), at.Minimize("stress_max")]), budget=1
    )
    given = {"min": {"stress": 1, "stress_max": 900}, "max": {"stress": 100, "stress_max": 2}}
    arguments = (lambda params: given.pop(params["case"]), {case: {} for case in given})
    with pytest.raises(RunError, match="'stress_max' may mean"):
        run(study, Cases(*arguments))
    assert run(study, Cases(*arguments, {"stress_max": "worst"})).F.tolist() == [[100, 900]]


def test_a_dakota_value_is_not_read_again_under_another_name(tmp_path):
    command = Command(["sh", "-c", "echo 5 > results.out"], dakota="standard")
    run(at.Study.open(tmp_path, ONE, budget=1), command)
    study = at.Study.open(tmp_path, at.Problem(ONE.variables, [at.Minimize("b")]))
    assert not len(run(study, command)) and study.trials[0].status == "shelved"


def test_a_rerun_ends_the_case_that_was_still_running(tmp_path):
    file = written(tmp_path, f"workers = 2\n{CASES}", "mid = {{ load / area }}\n", budget=1)
    hot_once = 'case $PWD in *hot) mkdir "$1/once" && sleep 99;; *) [ -e "$1/mended" ] || exit 1;; esac\n'
    (tmp_path / "solver.sh").write_text(f"{hot_once}cat deck")
    cli("run", file, "--once")
    until(lambda: (tmp_path / "once").exists() and list(tmp_path.glob("study.study/runs/0/cold/.asktell/*/1.outcome")))
    cli("run", file, "--once")
    (tmp_path / "mended").touch()
    cli("rerun", file, 0)
    assert loads(file) == [70] and not processes_of(tmp_path)


def test_a_case_value_of_nan_is_refused(tmp_path):
    said = cli("run", written(tmp_path, CASES.replace("70", "nan")), code=1).stderr
    assert "case 'hot': load is nan" in said and not calls(tmp_path)


@pytest.mark.parametrize("change", ["renamed", "earlier"])
def test_a_functions_finished_case_is_kept_through_a_change(tmp_path, change):
    made = []

    def solve(params):
        made.append(params["case"])
        if made == ["up", "down"]:
            raise KeyboardInterrupt
        return params["load"]

    cases = Cases(solve, {"up": {"load": 3}, "down": {"load": 1}})
    with pytest.raises(KeyboardInterrupt):
        run(at.Study.open(tmp_path, ONE, budget=1), cases)
    if change == "renamed":
        study = at.Study.open(
            tmp_path, at.Problem([at.Choice("y", [2])], [at.Minimize("b")]), renamed={"x": "y", "a": "b"}
        )
    else:
        study = at.Study.open(
            tmp_path, at.Problem([*ONE.variables, at.Real("z", 0, 1)], ONE.objectives), earlier={"z": 1}
        )
    assert (run(study, cases).F.tolist(), made) == ([[3]], ["up", "down", "down"])


def test_a_change_that_cannot_be_seen_is_outdated_by_hand(tmp_path):
    study = at.Study.open(tmp_path, ONE, budget=1)
    run(study, lambda _: 1)
    assert (study.outdate(), study.outdate(everything=True)) == (0, 1)
    study.budget = 2
    assert run(study, lambda _: 5).F.tolist() == [[5]]


def test_a_formula_of_simulated_outputs_changes_at_no_cost(tmp_path):
    file = written(tmp_path, 'keep = "never"', budget=2)
    edit(file, 'key = "mid" }', 'key = "mid" }, tip = { key = "tip" }')
    cli("run", file)
    edit(file, "[simulator]", 'ratio = { formula = "tip / stress", max = 9 }\n[simulator]')
    assert list(map(float, column("export", file, "ratio"))) == pytest.approx([3, 3])
    edit(file, "tip / stress", "tip * area / 10")
    cli("run", file)
    assert not column("front", file, "id") and len(calls(tmp_path)) == 2


def test_an_array_is_kept_and_no_objective_is_needed(tmp_path):
    problem = at.Problem([at.Real("x", 0, 1)], outputs=[at.Output("peak")])
    command = Command(["echo", json.dumps({"peak": 3, "curve": [1, 2, 3]})], results="stdout.txt")
    run(at.Study.open(tmp_path, problem, "sobol", budget=2), command)
    study = at.Study.open(tmp_path)
    assert [trial.outputs for trial in study.trials] == [{"peak": 3, "curve": [1, 2, 3]}] * 2
    assert reread(study, command).unchanged == [0, 1]
    for name, code in {"front": 0, "pick": 1, "explain": 1, "report": 1}.items():
        assert "no objective" in cli(name, tmp_path, code=code, cwd=tmp_path).stderr


@pytest.mark.slow
def test_a_cheap_level_pairs_with_the_truth_although_its_deck_rounds_more(tmp_path):
    digits = '{{ "%.2f" | format(NAME) if fidelity == "coarse" else "%.5f" | format(NAME) }}'
    x, y = digits.replace("NAME", "x"), digits.replace("NAME", "y")
    (tmp_path / "deck.j2").write_text(f'BEGIN {{ print "a =", sin(9 * {x}) + ({y} - 0.3)^2 * cos(7 * {x} * {y}) }}\n')
    problem = at.Problem(
        [at.Real("x", 0, 1), at.Real("y", 0, 1)], ONE.objectives, fidelities={"coarse": 0.1, "fine": 1}
    )
    study = at.Study.open(tmp_path / "s", problem, budget=15, seed=1)
    run(study, Command(["awk", "-f", "deck"], here=tmp_path, templates={"deck": "deck.j2"}, results="stdout.txt"))
    coarse = study.levels[0]
    assert coarse.pairs >= 5 and coarse.correlation["a"] > 0.9


@pytest.mark.parametrize("answer, first", [("accept", "done"), ("outdate", "outdated")])
def test_version_2_is_asked_once_about_its_earlier_setups_and_its_jobs_are_collected(tmp_path, answer, first):
    file = shutil.copytree(ROOT / "tests/formats/v2/cases", tmp_path / "copy") / "study.toml"
    assert "Changed: deck.j2. So 2 results" in cli("run", file, code=1).stderr
    cli(answer, file)
    cli("run", file)
    exported = rows(cli("export", file).stdout)
    assert [row["status"] for row in exported] == [first, first, "done", "done", "done"]
    assert [round(float(row["a"]) / float(row["x"])) for row in exported] == [3, 3, 6, 6, 6]
    assert calls(file.parent) == [4, 4]


def test_a_key_that_was_changed_since_version_2_is_noticed_without_the_folders(tmp_path):
    file = shutil.copytree(ROOT / "tests/formats/v2/unkept", tmp_path / "copy") / "study.toml"
    assert loads(file) == [100, 100]
    edit(file, '"mid"', '"tip"')
    assert column("export", file, "status") == ["shelved"] * 2


def test_the_finished_cases_of_a_function_in_version_2_are_kept(tmp_path):
    study = at.Study.open(shutil.copytree(ROOT / "tests/formats/v2/function/study.study", tmp_path / "copy"))
    made = []
    run(study, Cases(lambda p: made.append(p["case"]) or p["x"] * p["load"], {"low": {"load": 1}, "high": {"load": 3}}))
    assert made == ["high"] and study.history.F[:, 0] == pytest.approx(3 * study.history.X[:, 0])
