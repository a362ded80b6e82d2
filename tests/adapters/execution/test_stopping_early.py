"""`bad_design` messages, `stop_if` and `screen`: what is known to be bad costs no more."""

import contextlib
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import PLANE, cli, edit, events, kill, plane, processes_of, start, trials_of, until, write_study

import asktell as at
from asktell.adapters import Cases, Command, RunError, run
from asktell.adapters.execution.supervising.conditions import ConditionWatch
from asktell.adapters.execution.supervising.tail import Tail
from asktell.adapters.simulator.stop_conditions import StopConditions
from asktell.schema import to_plain

SOLVE = ["sh", "-c", "touch solved; echo a = {x}; echo b = {y}"]


def sh(script):
    return ["sh", "-c", script]


def tried(folder, command, problem=PLANE, **settings):
    """The one trial, and its folder."""
    study = at.Study.open(folder / "s", problem, "sobol", budget=1)
    with contextlib.suppress(RunError):
        run(study, Command(command, here=folder, results="stdout.txt", timeout=60, **settings))
    return study.trials[0], study.path / "runs" / "0"


# Messages


@pytest.mark.parametrize(
    "mesher",
    [
        "echo 'cell 7: negative jacobian'",
        "printf 'cell 7: negative jacobian' >&2",
        "echo 'cell 7: negative jacobian' > mesh.log; sleep 600",
        "printf 'cell 7: nega'; sleep 0.3; printf 'tive jacobian\\r\\n'; sleep 600",
        "echo 'cell 7: negative jacobian' | iconv -t UTF-16LE > mesh.log; sleep 600",
        "echo 'cell 1: all is well here, so far' > mesh.log; sleep 0.3; echo 'cell 7: negative jacobian' > mesh.log",
    ],
)
def test_a_message_ends_its_step_and_no_later_one_starts(tmp_path, mesher):
    bad = {"messages": ["negative jacobian$"], "files": ["*.log"]}
    trial, folder = tried(tmp_path, [sh(mesher), SOLVE], bad_design=bad, retries=2)
    assert trial.reason == "bad design in step 1 (sh): cell 7: negative jacobian"
    assert (trial.info["stopped_early"], trial.info["attempts"], (folder / "solved").exists()) == (True, 1, False)


def test_half_a_line_and_a_copied_log_are_no_message(tmp_path):
    (tmp_path / "old.log").write_text("errors: 1\n")
    mesher = sh("printf 'errors: 1'; sleep 0.7; echo '0 were mended'")
    bad = {"messages": ["errors: 1$"], "files": ["*.log"]}
    assert tried(tmp_path, [mesher, SOLVE], bad_design=bad, copy=["old.log"])[0].status == "done"


def test_a_message_about_a_licence_is_no_bad_design(tmp_path):
    script = f"test -e ../had || ! touch ../had || ! echo 'ERROR: no seats' || ! sleep 0.8 || exit 1; {SOLVE[2]}"
    symptoms = {"bad_design": {"messages": ["ERROR"]}, "no_licence": {"messages": ["no seats"], "wait": 0}}
    trial, _ = tried(tmp_path, sh(script), **symptoms)
    assert (trial.status, trial.info["attempts"]) == ("done", 2)


def test_a_timeout_and_a_last_message_name_their_step(tmp_path):
    command = [["true"], sh("echo folded")]
    assert tried(tmp_path, command, bad_design={"messages": ["folded"]})[0].reason.startswith("bad design in step 2")
    study = at.Study.open(tmp_path / "t", PLANE, "sobol", budget=1)
    with pytest.raises(RunError, match=r"timeout after 0.3s in step 2 \(sleep\)"):
        run(study, Command([["true"], ["sleep", "60"]], timeout=0.3))


def test_a_bad_case_ends_the_others(tmp_path):
    study = at.Study.open(tmp_path / "s", PLANE, "sobol", budget=1)
    script, cases = "test {case} = cold && exit 4; sleep 600", {"hot": {}, "cold": {}}
    with pytest.raises(RunError, match="bad design"):
        run(study, Command(sh(script), cases=cases, bad_design={"exit_codes": [4]}), workers=2)
    assert not processes_of(tmp_path)


@given(st.lists(st.tuples(st.text("ab", max_size=3), st.sampled_from(["\n", "\r\n", "\r"])), min_size=1), st.data())
def test_a_tail_gives_each_line_once_wherever_the_writes_end(tmp_path_factory, lines, data):
    path, text = tmp_path_factory.getbasetemp() / "log", "".join(map("".join, lines)).encode()
    tail, given_lines, end = Tail(path), [], 0
    while end < len(text):
        end += data.draw(st.integers(1, 5))
        path.write_bytes(text[:end])
        given_lines += b"".join(tail.new_lines()).splitlines()
    assert given_lines == text.splitlines()


# Conditions


def test_a_condition_is_judged_with_no_driver_and_status_shows_the_saving(tmp_path):
    body = """
    if id == 1:
        await_file("go")
        for step in range(3000):
            print(f"step = {step}\\nresidual = {1e9 if step in (0, 2999) else 1}")
        await_file("never")
    print("step = 9\\nresidual = 0")
    """
    settings = "stop_if = ['step > 5 and residual > 1e6']\noutputs.residual.key = 'residual'\noutputs.step.key = 'step'"
    file = write_study(tmp_path, body, settings, budget=2)
    driver = start("run", file)
    until(lambda: 1 in events(tmp_path, "start"))
    kill(driver)
    (tmp_path / "go").touch()
    until(lambda: not processes_of(tmp_path))
    [report] = tmp_path.glob("study.study/runs/1/.asktell/*/1.outcome")
    report.write_text(json.dumps(json.loads(report.read_text()) | {"started": 0, "finished": 0}))
    cli("run", file)

    good, bad = trials_of(tmp_path)
    assert bad.reason == "bad design: stop_if step > 5 and residual > 1e6, with residual = 1e+09, step = 2999"
    assert (good.status, bad.info["kind"], events(tmp_path, "start")) == ("done", "bad design", [0, 1])
    facts = json.loads(cli("status", file, "--format", "json").stdout)
    usual = good.info["finished"] - good.info["started"]
    assert (facts["stopped_early"], facts["seconds_saved"]) == (1, round(usual, 1))
    assert "1 stopped early. Time saved: about 0:00:0" in cli("status", file).stdout


def test_half_a_number_does_not_stop_a_solver_but_nan_does(tmp_path):
    script = "printf 'residual = 1234567'; sleep 2; echo e-9; touch whole; sleep 0.3; echo 'residual = NaN'; sleep 600"
    trial, folder = tried(tmp_path, sh(script), stop_if=["residual > 1e6"])
    assert trial.reason.endswith("with residual = no number") and (folder / "whole").exists()


@pytest.mark.parametrize("ending", ["true", "exit 1"])
def test_a_solver_that_ends_first_is_judged_alike_in_the_studys_unit(tmp_path, ending):
    problem = at.Problem(PLANE.variables, PLANE.objectives, [at.Constraint("stress", max=900, unit="MPa")])
    script = f"{SOLVE[2]}; echo 'stress = 0.5 GPa'; {ending}"
    trial, _ = tried(tmp_path, sh(script), problem, stop_if=["stress > 400 + x"], retries=1)
    assert (trial.reason, trial.info["attempts"]) == ("bad design: stop_if stress > 400 + x, with stress = 500", 1)


def test_a_changed_condition_applies_to_finished_results_without_their_folders(tmp_path):
    statuses = [tried(tmp_path, SOLVE, stop_if=rule, keep="never")[0].status for rule in ([], ["a >= 0"], ["a > 5"])]
    assert statuses == ["done", "failed", "done"]


def test_a_design_that_was_stopped_stays_bad_only_if_the_new_rule_would_have_stopped_it(tmp_path):
    command = sh(f"test -e ../../had || ! touch ../../had || ! echo 'r = 100' || sleep 600; {SOLVE[2]}")
    rules = ("r > 50 or never > 1", "r > 10", "r > 500")
    statuses = [tried(tmp_path, command, stop_if=[rule], keep="never")[0].status for rule in rules]
    assert statuses == ["failed", "failed", "shelved"]
    assert at.Study.open(tmp_path / "s").retry() == [0]
    assert tried(tmp_path, command, stop_if=["r > 500"])[0].status == "done"


def test_a_message_that_was_dropped_blames_no_design_in_silence(tmp_path):
    body = "if attempt == 1: print('folded'), await_file('never')"
    file = write_study(tmp_path, body, "bad_design.messages = ['fold']", 1)
    cli("run", file, code=1)
    edit(file, "['fold']", "['^folded']")
    assert "1 stopped early" in cli("status", file).stdout
    edit(file, "['^folded']", "['melt']")
    assert "the rule that stopped the simulation has changed" in cli("run", file).stderr
    cli("retry", file)
    assert (trials_of(tmp_path)[0].status, "stopped early" in cli("status", file).stdout) == ("done", False)


def test_a_long_log_is_followed_through_its_table_and_its_keys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    entries = {"r": {"file": "log", "column": "Residual"}, "c": {"file": "log", "key": "courant"}}
    settings = Command(SOLVE, outputs=entries, stop_if=["r > 1e3 and c > 5"]).settings
    watch = ConditionWatch(to_plain(StopConditions.of(settings, PLANE, {}, {})))

    def looks_after(text):
        with (tmp_path / "log").open("a") as log:
            log.write(text)
        return [watch.look(is_step_over=False) for _ in range(2)]

    def rows(first, count, residual):
        return "".join(f"{step:6}  {residual:.4e}    0.2500    1.5000\n" for step in range(first, first + count))

    assert looks_after("courant = N/A\n\n  Iter    Residual      Drag      Lift\n" + rows(0, 999, 1e9)) == [None, None]
    assert looks_after(rows(999, 2, 1) + "courant = 9\n" + rows(1001, 2, 1)) == [None, None]
    first, second = looks_after(rows(1003, 999, 1) + rows(2002, 1, 1e9) + "  2003  1.0")
    assert (first, second.seen) == (None, {"r": 1e9, "c": 9})


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("residual", "must be a condition"),
        ("resdual > 1", "did you mean 'residual'"),
        ("residual >", "stop_if 'residual >'"),
        ("residual == 'diverged'", "can compare only numbers"),
        ("history > 1", "'history' is an array"),
    ],
)
def test_a_wrong_condition_is_refused_before_anything_runs(tmp_path, condition, message):
    outputs = {name: {"key": name} for name in ("a", "b", "residual")} | {"history": {"key": "r", "take": "all"}}
    study = at.Study.open(tmp_path / "s", PLANE, budget=1)
    with pytest.raises(at.AsktellError, match=f"(?i){message}"):
        run(study, Command(SOLVE, outputs=outputs, stop_if=[condition]))
    assert not study.trials


def test_a_name_that_the_solver_never_gives_is_mentioned(tmp_path, caplog):
    assert tried(tmp_path, SOLVE, stop_if=["resdual > 1"])[0].status == "done"
    assert "a finished simulation gave no 'resdual'" in caplog.text


# Screens


def test_what_a_screen_rejects_costs_no_budget(tmp_path):
    (tmp_path / "mesh.sh").write_text(
        'case $1 in 1) echo "Error: thin wall" >&2; exit 3;; 2) echo folded; sleep 600;; 4) kill -SEGV $$;; esac'
    )
    settings = "screen = ['sh', 'mesh.sh', '{id}']\nbad_design.messages = ['folded']\nretries = 1\nok_exit_codes = [3]"
    file = write_study(tmp_path, "", settings, budget=3)
    assert "3 evaluations, 0 failed, and 3 designs rejected by the screen" in cli("run", file).stderr
    assert [trial.reason.removeprefix("rejected by the screen (mesh.sh): ") for trial in trials_of(tmp_path)] == [
        *("", "exit code 3: Error: thin wall", "folded"),
        *("", "killed by SIGSEGV", ""),
    ]
    cli("retry", file)
    (tmp_path / "study.study" / "checkpoint.msgpack").unlink()
    progress = at.Study.open(tmp_path / "study.study").progress
    assert (progress.asked, progress.rejected, events(tmp_path, "start")) == (3, 3, [0, 3, 5])

    edit(tmp_path / "mesh.sh", 'echo "Error: thin wall" >&2; exit 3', "")
    cli("accept", file)
    progress = at.Study.open(tmp_path / "study.study").progress
    assert (progress.asked, progress.done, progress.failed, progress.outdated) == (3, 3, 0, 3)
    cli("retry", file, 1)
    assert trials_of(tmp_path)[1].status == "done"


def test_a_screens_output_is_not_the_solvers_and_a_kill_is_no_rejection(tmp_path):
    screen = sh("test -e ../had || ! touch ../had || kill -9 $$; echo a = 1; echo b = 2")
    trial, folder = tried(tmp_path, sh("echo started"), screen=screen, retries=1, retry_wait=0)
    assert (trial.info["kind"], trial.info["attempts"]) == ("unreadable", 2)
    assert [(folder / name).read_text() for name in ("screen.txt", "stdout.txt")] == ["a = 1\nb = 2\n", "started\n"]


def test_a_screen_that_rejects_everything_or_cannot_start_stops_the_run(tmp_path):
    file = write_study(tmp_path, "", "screen = ['false']\nmax_failures = 1")
    assert "the screen has rejected every one of 5 designs" in cli("run", file, code=1).stderr
    edit(file, "['false']", "['sh', '-c', 'no-such-mesher']")
    assert "The set-up is at fault" in cli("run", file, code=1).stderr
    edit(file, "['sh', '-c', 'no-such-mesher']", "['true']")
    assert "4 evaluations, 0 failed" in cli("run", file).stderr


def test_the_search_learns_from_a_functions_screen(tmp_path):
    def has_room(params):
        return np.float64(params["x"] + params["y"]) > 0.8

    calls = []
    problem = at.Problem(PLANE.variables, [at.Minimize("a")])
    study = at.Study.open(tmp_path / "s", problem, budget=15, seed=1)
    run(study, lambda p: calls.append(p) or {"a": p["x"] ** 2 + p["y"] ** 2}, screen=has_room)
    assert len(calls) == study.progress.asked == 15 and all(map(has_room, calls))
    assert 0 < study.progress.rejected == study.progress.failed
    assert study.front().F[0, 0] < 0.4  # the optimum is 0.32
    assert at.Study.open(study.path).progress == study.progress


def test_a_faulty_function_as_the_screen_leaves_no_false_rejections(tmp_path):
    study = at.Study.open(tmp_path / "s", PLANE, "sobol", budget=3)
    with pytest.raises(RunError, match="every one of 5 designs.*ValueError: math domain"):
        run(study, plane, screen=lambda params: math.sqrt(-params["x"]) > 0, max_failures=1)
    with pytest.raises(RunError, match="the screen has raised KeyError: 'z'"):
        run(study, plane, screen=lambda params: params["z"] > 0)
    with pytest.raises(RunError, match="must return True or False"):
        run(study, plane, screen=lambda params: "too thin")
    run(study, Cases(plane, {"hot": {"t": 1}}), screen=lambda params: params["t"] == 1)
    assert (study.progress.done, study.progress.failed, study.progress.asked) == (3, 0, 3)
