"""Ordinary mishaps, with the solver's calls counted."""

import collections
import re
import sys

import numpy as np
import pytest
from support import PLANE, cli, edit, events, plane, rows, start, until, write_study

import asktell as at
from asktell.adapters import Command, RunError, reread, run, situation

PRINTS = 'print("mass =", params["x"]); print("sag =", 2 * params["x"]); print("life = 7 h")'
MISSPELT = 'outputs = { a = { key = "mas" } }\n'


def study_in(folder):
    return at.Study.open(folder / "study.study")


@pytest.mark.parametrize("way_on", ["run", "retry", "reread"])
def test_a_misspelt_output_costs_one_call_which_is_then_read(tmp_path, way_on):
    file = write_study(tmp_path, PRINTS, f"{MISSPELT}retries = 2\nkeep = 'never'", budget=3)
    message = cli("run", file, code=1).stderr
    assert "no result has been read yet" in message and events(tmp_path, "start") == [0]
    edit(file, '"mas"', '"mass"')
    cli(way_on, file)
    first = study_in(tmp_path).trials[0]
    assert (first.status, first.outputs["a"]) == ("done", first.params["x"])
    assert events(tmp_path, "start") == ([0] if way_on == "reread" else [0, 1, 2])


def test_a_retry_that_is_still_misspelt_clears_only_one_folder(tmp_path):
    file = write_study(tmp_path, PRINTS, f"{MISSPELT}workers = 3", budget=3)
    cli("run", file, code=1)
    cli("retry", file, code=1)
    edit(file, '"mas"', '"mass"')
    cli("run", file)
    assert events(tmp_path, "start") == [0, 0, 1, 2]
    assert study_in(tmp_path).history.status.tolist() == ["done"] * 3


def test_once_something_was_read_an_unreadable_run_only_fails_and_keeps_its_folder(tmp_path):
    cli("run", write_study(tmp_path, "if id == 1: print('no result'); sys.exit()", "retries = 2\nkeep = 'never'"))
    assert events(tmp_path, "start") == [0, 1, 2, 3]
    assert [path.name for path in (tmp_path / "study.study" / "runs").iterdir()] == ["1"]


def test_outputs_that_are_added_or_mended_come_from_the_folders(tmp_path):
    file = write_study(tmp_path, PRINTS, "[simulator.outputs]\na = { key = 'mass' }\n", budget=3)
    cli("run", file)
    cli("tell", file, "-", "--replace", input="id,a,b\n1,50,60\n")
    edit(file, "'mass' }", "'sag' }\nlife = { key = 'life', unit = 'min' }")
    edit(file, "[simulator]", "[constraints]\nlife = { min = 1 }\n[simulator]")
    said = cli("run", file).stderr
    assert "Read 3 results from the folders" in said
    history = study_in(tmp_path).history
    assert history.G.tolist() == [[420]] * 3
    assert history.F[:, 0].tolist() == [2 * history.X[0, 0], 50, 2 * history.X[2, 0]]
    assert "0 changed" in cli("reread", file).stderr and events(tmp_path, "start") == [0, 1, 2]


@pytest.mark.parametrize("keep", ["always", "never"])
def test_a_further_value_serves_as_a_new_output_unless_that_is_read_elsewhere(tmp_path, keep):
    def with_limit_on(name, **outputs):
        problem = at.Problem(PLANE.variables, PLANE.objectives, [at.Constraint(name, max=250)] if name else [])
        study = at.Study.open(tmp_path / "s", problem, "sobol", budget=1)
        step = ["sh", "-c", "echo a = 1; echo b = 2; echo stress = 100.5; echo load = 5; echo peak = 400"]
        run(study, Command(step, results="stdout.txt", outputs=outputs, keep=keep))
        return study.history.G.tolist()

    with_limit_on(None)
    assert with_limit_on("stress") == [[100.5]]
    assert with_limit_on("load", load={"key": "peak"}) == ([[400]] if keep == "always" else [])
    study = at.Study.open(tmp_path / "s")
    assert study.accept(everything=True) == (keep == "never")
    assert study.history.G.tolist() == [[400 if keep == "always" else 5]]


def test_reread_trusts_neither_a_copied_file_nor_steps_that_never_ran(tmp_path):
    (tmp_path / "old.txt").write_text("b = 1\n")
    study = at.Study.open(tmp_path / "s", PLANE, "sobol", budget=2, seed=1)
    steps = [["sh", "-c", "echo a = 1; echo b = 2; exit {id}"], ["echo", "b = 3"]]
    settings = {"here": tmp_path, "copy": ["old.txt"], "results": "stdout.txt"}
    run(study, Command(steps, **settings))
    assert reread(study, Command(steps, **settings, ok_exit_codes=[1])).changed == []
    found = reread(study, Command(steps, **settings, outputs={"b": {"file": "old.txt", "key": "b"}}))
    assert "were copied in" in found.unread[0] and study.trials[0].status == "shelved"
    reread(study, Command(steps, **settings))
    assert study.history.F[0].tolist() == [1, 3]


def deck_study(folder, body=""):
    (folder / "deck.j2").write_text("{{ x }} {{ y }}\n")
    body = f"if id == 1: await_file('go')\n{body}"
    return write_study(folder, body, "templates = { deck = 'deck.j2' }", budget=9)


@pytest.mark.parametrize("typo", ["{{ xx }}", "{{ x }", "{{ x|fixd(8) }}", None])
def test_a_template_broken_during_a_run_stops_it_at_no_cost(tmp_path, typo):
    file = deck_study(tmp_path)
    driver = start("run", file)
    until(lambda: 1 in events(tmp_path, "start"))
    (tmp_path / "deck.j2").write_text(typo) if typo else (tmp_path / "deck.j2").unlink()
    (tmp_path / "go").touch()
    assert "The set-up is at fault" in driver.communicate(timeout=60)[1] and driver.returncode == 1
    assert study_in(tmp_path).history.status.tolist() == ["done"] * 2
    (tmp_path / "deck.j2").write_text("{{ x }} {{ y }}\n")
    cli("run", file)
    assert events(tmp_path, "start") == list(range(9))


def test_a_change_that_only_the_solver_rejects_costs_no_budget_and_shows_in_the_export(tmp_path):
    file = deck_study(tmp_path, "if 'typo' in Path('deck').read_text(): sys.exit('unknown keyword')")
    driver = start("run", file)
    until(lambda: 1 in events(tmp_path, "start"))
    (tmp_path / "deck.j2").write_text("typo {{ x }} {{ y }}\n")
    (tmp_path / "go").touch()
    assert "Changed: deck.j2" in driver.communicate(timeout=60)[1] and driver.returncode == 1
    cli("accept", file)
    assert "since the change has failed" in cli("run", file, code=1).stderr
    assert study_in(tmp_path).progress.failed == 0
    (tmp_path / "deck.j2").write_text("finer {{ x }} {{ y }}\n")
    cli("accept", file)
    cli("run", file)
    exported = rows(cli("export", file).stdout)
    assert [row["status"] for row in exported] == ["done"] * 9 and events(tmp_path, "end") == list(range(9))
    assert list(collections.Counter(row["setup"] for row in exported).values()) == [2, 7]


def test_a_program_that_is_not_there_blames_no_design(tmp_path):
    study = at.Study.open(tmp_path / "s", PLANE, "sobol", budget=2, seed=1)
    with pytest.raises(RunError, match="no-such-solver.*\n.*set-up is at fault"):
        run(study, Command(["sh", "-c", "no-such-solver"]))
    assert len(study.history) == 0


Pair = collections.namedtuple("Pair", "b a")


@pytest.mark.parametrize(
    "returned",
    [[1, 2], (1.0, np.float32(2)), np.array([1, 2]), {"a": np.array([1.0]), "b": [[2]]}, [np.ones(1), 2], Pair(2, 1)],
)
def test_what_a_function_may_return(tmp_path, returned):
    assert run(at.Study.open(tmp_path, PLANE, budget=1), lambda _: returned).F.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("returned", "kept"),
    [
        ([1, 2, 3], {"returned": [1, 2, 3]}),
        (np.ones((2, 2)), {"a": [1, 1], "b": [1, 1]}),
        (None, {"returned": None}),
        (4.5, {"returned": 4.5}),
        ({"a": 1, "B": 2}, {"a": 1, "B": 2}),
    ],
)
def test_any_other_return_stops_at_the_first_call_and_is_kept(tmp_path, returned, kept):
    study, calls = at.Study.open(tmp_path, PLANE, budget=20), []
    with pytest.raises(RunError, match="What it returned is kept"):
        run(study, lambda params: calls.append(params) or returned)
    assert (len(calls), study.trials[0].outputs) == (1, kept)
    if "B" in kept:
        assert at.Study.open(tmp_path, renamed={"B": "b"}).front().F.tolist() == [[1, 2]]


def test_sys_exit_in_a_function_is_a_failed_evaluation(tmp_path):
    study, exits = at.Study.open(tmp_path, PLANE, budget=3), iter([False, True, False])
    run(study, lambda params: sys.exit() if next(exits) else plane(params))
    assert [trial.reason.strip() for trial in study.trials] == ["", "SystemExit:", ""]


LICENCE = "no_licence = { messages = ['no seats'], wait = 0.05 }\n"


@pytest.mark.parametrize(
    ("then", "calls"),
    [
        ("print('ERROR: the mesh is inverted')", 1),
        ("print('the solver diverged', file=sys.stderr)", 1),
        ("print('licence granted')", 1),
        ("print('step\\n' * 30)", 1),
        ("os.abort()", 1),
        ("print('step 1')", 3),
    ],
)
def test_a_failure_after_the_licence_message_is_not_repeated_without_end(tmp_path, then, calls):
    file = write_study(tmp_path, f"print('no seats', flush=True); {then}; sys.exit(1)", LICENCE, budget=1)
    cli("run", file, code=1)
    assert len(events(tmp_path, "start")) == calls


def test_a_licence_that_does_not_come_is_mentioned_and_waited_for(tmp_path):
    body = "if not (here / 'free').exists(): sys.exit('FLEX: no seats left\\nSee the licence manual.\\nAborting.')"
    file = write_study(tmp_path, body, LICENCE, budget=1)
    driver = start("run", file)
    until(lambda: len(events(tmp_path, "start")) > 6)
    until(lambda: re.search("waiting for a licence since .*: FLEX: no seats left", cli("status", file).stdout))
    (tmp_path / "free").touch()
    assert "Trial 0 is waiting for a licence: FLEX: no seats left" in driver.communicate(timeout=60)[1]
    assert study_in(tmp_path).history.status.tolist() == ["done"]


@pytest.mark.slow
def test_time_in_the_queue_for_a_licence_does_not_count(tmp_path):
    body = """
    print('no seats, queueing', flush=True)
    time.sleep(99 if attempt == 1 else 2)
    print('solving', flush=True)
    time.sleep(2)
    """
    file = write_study(tmp_path, body, LICENCE + "timeout = 3.9", budget=1)
    driver = start("run", file)
    until(lambda: events(tmp_path, "start"))
    until(lambda: [job.state for job in situation(study_in(tmp_path)).jobs] == ["waiting"])
    driver.communicate(timeout=60)
    assert (driver.returncode, events(tmp_path, "start")) == (0, [0, 0])


def test_a_first_design_that_only_lacks_a_row_does_not_stop_the_run(tmp_path):
    study = at.Study.open(tmp_path, PLANE, "sobol", budget=3, seed=1)
    outputs = {"a": {"column": "CL", "where": {"alpha": 1}}, "b": {"expression": "x"}}
    run(study, Command(["printf", r"alpha CL\n{id} 0.5\n"], outputs=outputs))
    assert study.history.status.tolist() == ["failed", "done", "failed"]
