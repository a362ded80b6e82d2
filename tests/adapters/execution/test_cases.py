"""Load cases, for commands and for functions."""

import json
import subprocess
import sys
import textwrap
from collections import Counter

import pytest
from support import PLANE_FILE, cli, edit, kill, rows, start, trials_of, until

import asktell as at
from asktell.adapters import Cases, Command, RunError, run, situation

SOLVER = """\
import json, sys, time
from pathlib import Path
here, p = Path(__file__).parent, json.loads(Path("params.json").read_text())
with (here / "starts.log").open("a") as log:
    log.write(f"{Path.cwd().parent.name} {p['case']}\\n")
while (here / f"hold-{p['case']}").exists():
    time.sleep(0.02)
if (here / f"fail-{p['case']}").exists():
    sys.exit("diverged")
load = float(Path("deck").read_text().split()[0])
Path("results.json").write_text(json.dumps({"a": load * p["x"], "b": load + p["y"]}))
"""
SIMULATOR = """
[simulator]
command = ["{python}", "{here}/solver.py"]
templates = { deck = "deck.j2" }
workers = %d

[simulator.cases]
low = { load = 1 }
mid = { load = 2 }
high = { load = 6 }

[simulator.combine]
b = "mean"
"""
ONE = at.Problem([at.Choice("x", [2])], [at.Minimize("a")])
LOADS = {"up": {"load": 3}, "down": {"load": -5}}


def written(folder, workers=3, budget=1):
    (folder / "solver.py").write_text(SOLVER)
    (folder / "deck.j2").write_text("{{ load }} {{ x }} {{ y }}")
    (folder / "study.toml").write_text(PLANE_FILE.format(algorithm="sobol", budget=budget) + SIMULATOR % workers)
    return folder / "study.toml"


def starts(folder):
    log = folder / "starts.log"
    return Counter(line.split()[1] for line in log.read_text().splitlines()) if log.exists() else Counter()


def assert_is_combined(trial, high=6):
    x, y = trial.params.values()
    assert (trial.outputs["a"], trial.outputs["b"]) == pytest.approx((high * x, (3 + high) / 3 + y))
    assert trial.outputs["a_low"] == x


def test_cases_run_side_by_side_and_a_kill_repeats_none(tmp_path):
    file = written(tmp_path, budget=3)
    holds = [tmp_path / "hold-mid", tmp_path / "hold-high"]
    for hold in holds:
        hold.touch()
    driver = start("run", file)
    until(lambda: starts(tmp_path)["low"] == 2)
    kill(driver)
    jobs = situation(at.Study.open(tmp_path / "study.study")).jobs
    assert [(job.case, job.state) for job in jobs if job.id == 0] == [("mid", "running"), ("high", "running")]
    assert "a_low" in trials_of(tmp_path)[0].outputs
    assert "Trial 0, case mid, has been running" in cli("status", file).stdout
    for hold in holds:
        hold.unlink()
    cli("run", file)
    assert starts(tmp_path) == {"low": 3, "mid": 3, "high": 3}
    for trial in trials_of(tmp_path):
        assert_is_combined(trial)


@pytest.mark.parametrize("keep", ["always", "never"])
def test_a_retry_runs_only_what_has_not_finished(tmp_path, keep):
    file = written(tmp_path, workers=1)
    edit(file, "workers", f'keep = "{keep}"\nworkers')
    (tmp_path / "fail-mid").touch()
    assert "case mid: exit code 1" in cli("run", file, code=1).stderr
    assert starts(tmp_path) == {"low": 1, "mid": 1}
    (tmp_path / "fail-mid").unlink()
    cli("retry", file)
    assert starts(tmp_path) == {"low": 1, "mid": 2, "high": 1}
    assert_is_combined(trials_of(tmp_path)[0])
    assert (tmp_path / "study.study" / "runs" / "0").exists() == (keep == "always")


def test_cases_that_were_skipped_for_a_misread_output_run_once_it_is_mended(tmp_path):
    file = written(tmp_path, workers=1)
    edit(file, "workers", 'outputs = { a = { key = "typo" } }\nworkers')
    assert "Mend the outputs" in cli("run", file, code=1).stderr
    edit(file, 'outputs = { a = { key = "typo" } }\n', "")
    assert "1 changed" in cli("reread", file).stderr and trials_of(tmp_path)[0].status == "pending"
    assert starts(tmp_path) == {"low": 1}
    cli("run", file)
    assert starts(tmp_path) == {"low": 1, "mid": 1, "high": 1}
    assert_is_combined(trials_of(tmp_path)[0])


def test_nothing_from_before_a_rerun_is_used(tmp_path):
    file = written(tmp_path, workers=1)
    cli("run", file)
    (tmp_path / "fail-mid").touch()
    cli("rerun", file, 0, code=1)
    (tmp_path / "fail-mid").unlink()
    cli("retry", file)
    assert starts(tmp_path) == {"low": 2, "mid": 3, "high": 2}


@pytest.mark.parametrize("is_recorded", [False, True])
def test_a_case_whose_values_have_changed_is_run_again(tmp_path, is_recorded):
    file = written(tmp_path)
    if is_recorded:
        (tmp_path / "fail-mid").touch()
        cli("run", file, code=1)
        (tmp_path / "fail-mid").unlink()
    else:

        def states():
            return [job.state for job in situation(at.Study.open(tmp_path / "study.study")).jobs]

        (tmp_path / "hold-high").touch()
        until(lambda: cli("run", file, "--once") and len(states()) == 1)  # so that this case is the last to be recorded
        (tmp_path / "hold-high").unlink()
        until(lambda: states() == ["finished"])
    edit(file, "load = 6", "load = 9")
    if not is_recorded:
        assert "Changed: the cases" in cli("run", file, code=1).stderr
        cli("outdate", file)
    cli("retry" if is_recorded else "run", file)
    assert (starts(tmp_path)["low"], starts(tmp_path)["high"]) == (1, 2)
    assert_is_combined(trials_of(tmp_path)[0], high=9)


@pytest.mark.parametrize("is_limited", [False, True])
def test_a_case_that_is_added_costs_only_itself(tmp_path, is_limited):
    file = written(tmp_path)
    cli("run", file)
    edit(file, "low = { load = 1 }", "low = { load = 1 }\ncrash = { load = 11 }")
    if is_limited:
        edit(file, "[simulator]", "[constraints]\na_crash = { max = 99 }\n[simulator]")
        cli("retry", file, 0)
    else:
        assert "Simulating the missing load cases of 1 design" in cli("run", file).stderr
    assert starts(tmp_path) == {"low": 1, "mid": 1, "high": 1, "crash": 1}
    (row,) = rows(cli("export", file).stdout)
    assert (float(row["a"]), row["setup"].count("+")) == (11 * float(row["x"]), 1)
    assert "missing" not in cli("run", file).stderr


def test_once_gets_through_the_cases_with_one_worker(tmp_path):
    file = written(tmp_path, workers=1)
    until(lambda: cli("run", file, "--once") and trials_of(tmp_path)[0].status == "done")
    assert starts(tmp_path) == {"low": 1, "mid": 1, "high": 1}


def test_cancelling_ends_every_case(tmp_path):
    file = written(tmp_path)
    for case in ("low", "mid", "high"):
        (tmp_path / f"hold-{case}").touch()
    cli("run", file, "--once")
    until(lambda: starts(tmp_path).total() == 3)
    cli("cancel", file, 0)
    outcomes = until(
        lambda: len(found := list(tmp_path.glob("study.study/runs/0/*/.asktell/*/1.outcome"))) == 3 and found
    )
    assert {json.loads(path.read_text())["end"] for path in outcomes} == {"stopped"}


def test_another_way_to_combine_needs_no_simulation(tmp_path):
    file = written(tmp_path, budget=2)
    cli("run", file)
    edit(file, 'b = "mean"', 'b = "max(b) - b_low + x"')
    assert [float(row["b"]) - float(row["x"]) for row in rows(cli("export", file).stdout)] == pytest.approx([5, 5])
    assert starts(tmp_path).total() == 6


def test_check_tries_every_case(tmp_path):
    shown = cli("check", written(tmp_path)).stdout
    assert shown.count("Read, after") == 3
    assert shown.endswith("The cases combine to:\n  a = 3\n  b = 3.5\n")


@pytest.mark.parametrize("argument, is_doubted", [("{id}", False), ("{x}", True)])
def test_unused_cases_are_doubted_unless_the_program_must_be_reading_its_params(tmp_path, caplog, argument, is_doubted):
    steps = ["{python}", "-c", "print('a = 1')", argument]
    run(at.Study.open(tmp_path, ONE, budget=1), Command(steps, results="stdout.txt", cases=LOADS))
    assert ("every case is the same simulation" in caplog.text) == is_doubted


def test_cases_may_give_different_outputs(tmp_path, caplog):
    problem = at.Problem([at.Choice("x", [2])], [at.Minimize("a")], [at.Constraint("f_modal", min=1)])
    outputs = {"a": {"key": "a"}, "w": {"key": "w"}, "f": {"expression": "w / factor"}}
    cases = {"static": {"line": "a = 4", "factor": 1}, "modal": {"line": "w = 12", "factor": 2}}
    steps = ["{python}", "-c", "import sys; print(sys.argv[1])", "{line}", "{x}"]
    command = Command(steps, outputs=outputs, cases=cases, combine={"a": "a_static"})
    front = run(at.Study.open(tmp_path, problem, budget=1), command)
    assert (front.F.tolist(), front.G.tolist(), caplog.text) == ([[4]], [[6]], "")


@pytest.mark.parametrize(
    "objective, limit, combine, expected",
    [
        (at.Minimize("a"), None, {}, 6),
        (at.Maximize("a"), None, {}, -10),
        (at.Minimize("c", formula="x"), at.Constraint("a", min=-99), {}, -10),
        (at.Minimize("c", formula="x"), at.Constraint("a", target=-5, tolerance=1), {}, 6),
        (at.Minimize("c", formula="x"), at.Constraint("a", target=0, tolerance=1), {}, -10),
        (at.Minimize("a"), None, {"a": "sum"}, -4),
        (at.Minimize("a"), None, {"a": "0.75 * a_up + 0.25 * abs(a_down)"}, 7),
    ],
)
def test_ways_to_combine(tmp_path, objective, limit, combine, expected):
    study = at.Study.open(tmp_path, at.Problem(ONE.variables, [objective], [limit] if limit else []), budget=1)
    run(study, Cases(lambda p: {"a": p["x"] * p["load"]}, LOADS, combine), workers=2)
    assert study.trials[0].outputs["a"] == expected


@pytest.mark.parametrize(
    "cases, combine, message",
    [
        ({"../up": {}}, {}, "names a folder"),
        ({"up": {}, "Up": {}}, {}, "capitals"),
        ({"up": {"x": 1}}, {}, "in use"),
        ({"up": {"load": 1}, "down": {"laod": 1}}, {}, "no value for"),
        (LOADS, {"a": "average"}, "unknown way 'average'.*worst"),
        (LOADS, {"a": "a_up + a_dwon"}, "Did you mean 'down'"),
        (LOADS, {"a": "a_up + a_z"}, "unknown case 'z'"),
        (LOADS, {"a": "a / 2"}, "has a value in each case"),
        (LOADS, {"a": "a_up"}, "'down', so it would be simulated for nothing"),
        (LOADS, {"z": "worst"}, "unknown output 'z'"),
        (LOADS, {"x": "mean"}, "cannot be combined"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(tmp_path, cases, combine, message):
    study = at.Study.open(tmp_path, ONE, budget=1)
    for evaluate in (Cases(print, cases, combine), Command([sys.executable], cases=cases, combine=combine)):
        with pytest.raises(at.AsktellError, match=message):
            run(study, evaluate)
    assert not study.trials


def test_a_standard_error_needs_its_way_to_combine(tmp_path):
    study = at.Study.open(tmp_path, at.Problem(ONE.variables, [at.Minimize("a", error="se")]), budget=1)
    with pytest.raises(at.AsktellError, match="'se' is the standard error of a, so say under combine"):
        run(study, Cases(print, LOADS))


@pytest.mark.parametrize("trouble", [float("nan"), "none"])
def test_a_functions_finished_case_outlives_a_failure(tmp_path, trouble):
    calls, study = [], at.Study.open(tmp_path, ONE, budget=1)

    def solve(params):
        calls.append(params["case"])
        return {"a": trouble if calls == ["up", "down"] else params["load"]}

    with pytest.raises(RunError, match="case down"):
        run(study, Cases(solve, LOADS))
    study.retry()
    assert run(study, Cases(solve, LOADS)).F.tolist() == [[3]]
    study.rerun([0])
    run(study, Cases(solve, LOADS))
    assert calls == ["up", "down", "down", "up", "down"]


def test_a_functions_new_case_is_announced_and_made_up(tmp_path, caplog):
    calls, study = [], at.Study.open(tmp_path, ONE, budget=1)

    def solve(params):
        calls.append(params["case"])
        return params["load"]

    run(study, Cases(solve, LOADS))
    more = Cases(solve, LOADS | {"crash": {"load": 9}})
    assert (run(study, more).F.tolist(), calls) == ([[9]], ["up", "down", "crash"])
    assert "Simulating the missing load cases of 1 design" in caplog.text


def test_a_functions_finished_case_outlives_the_process(tmp_path):
    program = """
        import os, sys, asktell as at
        from asktell.adapters import Cases, run
        def solve(params):
            print(params["case"], flush=True)
            if params["case"] in sys.argv:
                os._exit(9)
            return params["load"]
        study = at.Study.open("s", at.Problem([at.Choice("x", [2])], [at.Minimize("a")]), budget=1)
        print(run(study, Cases(solve, {"up": {"load": 3}, "down": {"load": 1}})).F[0, 0])
    """
    command = [sys.executable, "-c", textwrap.dedent(program)]
    said = [
        subprocess.run(each, cwd=tmp_path, capture_output=True, text=True) for each in ([*command, "down"], command)
    ]
    assert [each.stdout.split() for each in said] == [["up", "down"], ["down", "3.0"]]
