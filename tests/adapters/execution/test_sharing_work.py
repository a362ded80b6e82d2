"""Simulations that `check` or somebody else pays for, and that a run must not pay for again."""

import re
import subprocess
import sys

import pytest
from support import PLANE, cli, edit, events, plane, rows, start, trials_of, until, write_study

import asktell as at
from asktell.adapters import RunError, run
from asktell.adapters.execution.supervising import licences
from asktell.adapters.simulator.known_messages import NO_LICENCE

BASELINE = "[baseline]\nx = 0.25\ny = 0.5\n\n[objectives]"


def with_baseline(tmp_path, body="", simulator=""):
    file = write_study(tmp_path, body, simulator, budget=2)
    edit(file, "[objectives]", BASELINE)
    return file


@pytest.mark.parametrize(("simulator", "n_cases"), [("", 1), ("cases = { up = { g = 1 }, down = { g = -1 } }", 2)])
def test_the_run_takes_the_baseline_from_check(tmp_path, simulator, n_cases):
    file = with_baseline(tmp_path, simulator=simulator)
    cli("check", file)
    edit(file, "seed = 1", "seed = 2")
    assert "b = 1.25" in cli("check", file).stdout
    assert "Trial 0 takes the result that 'asktell check' got" in cli("run", file).stderr
    assert "is only read" in cli("check", file).stdout
    assert len(events(tmp_path, "start")) == 2 * n_cases
    assert (trials_of(tmp_path)[0].outputs["b"], len(list(tmp_path.glob("*/runs/0/**/stdout.txt")))) == (1.25, n_cases)
    cli("check", file, "--again")
    assert len(events(tmp_path, "start")) == 3 * n_cases


@pytest.mark.parametrize("change", ["script", "baseline", "failure"])
def test_but_not_one_that_no_longer_holds(tmp_path, change):
    file = with_baseline(tmp_path, "assert not (here / 'broken').exists()")
    if change == "failure":
        (tmp_path / "broken").touch()
    cli("check", file, code=int(change == "failure"))
    (tmp_path / "broken").unlink(missing_ok=True)
    if change != "failure":
        edit(*((tmp_path / "sim.py", '"b": 1', '"b": 1.25') if change == "script" else (file, "y = 0.5", "y = 0.75")))
    cli("run", file)
    assert trials_of(tmp_path)[0].outputs["b"] == (1.25 if change == "failure" else 1.5)


def test_a_run_leaves_what_ask_has_handed_out(tmp_path):
    file = write_study(tmp_path, "await_file('go')", budget=4)
    cli("ask", file, "-n", 2)
    driver = start("run", file)
    until(lambda: events(tmp_path, "start"))
    assert [row["id"] for row in rows(cli("ask", file, "--pending").stdout)] == ["0", "1"]
    (tmp_path / "go").touch()
    assert "whoever asked for them: trial 0 and trial 1" in driver.communicate(timeout=60)[1]
    assert (events(tmp_path, "start"), list(at.Study(tmp_path / "study.study").remaining())) == ([2, 3], [])

    cli("tell", file, "-", input="id,a,b\n0,5,5\n")
    cli("retry", file, 1)
    assert (events(tmp_path, "start"), {trial.status for trial in trials_of(tmp_path)}) == ([1, 2, 3], {"done"})


def test_and_what_another_process_has_asked_for_while_that_lives(tmp_path):
    study = at.Study.open(tmp_path / "s", PLANE, "sobol", budget=3)
    code = "import asktell, sys; print(asktell.Study(sys.argv[1]).ask(1), flush=True); sys.stdin.read()"
    with subprocess.Popen(
        [sys.executable, "-c", code, study.path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        other.stdout.readline()
        study.ask(1)
        run(study, plane)
        assert [trial.status for trial in study.trials] == ["pending", "done", "done"]
    run(study, plane)
    assert study.progress.done == 3


FLEXNET = """License checkout failed: Cannot connect to license server system.
 The license server manager (lmgrd) has not been started yet,
 the wrong port@host or license file is being used, or the
 port or hostname in the license file has been changed.
Feature:       solver
Server name:   keys
License path:  27000@keys:
FlexNet Licensing error:-15,570.  System Error: 115 "Operation now in progress"
For further information, refer to the FlexNet Licensing documentation,
available at "www.flexerasoftware.com".
"""
WRAPPED = """Licensed number of users already reached.
Abaqus/Analysis exited with errors
Traceback (most recent call last):
  File "driver.py", line 3, in <module>
    subprocess.run(["abaqus"], check=True)
subprocess.CalledProcessError: Command '['abaqus']' returned non-zero exit status 1.
"""


@pytest.mark.parametrize(
    ("said", "wanted"),
    [
        (
            "Error checking out Abaqus license.\nAbaqus Error: Analysis exited with an error - see the\nmessage file",
            True,
        ),
        ("Communications error with license server (-17)\nConnection refused at server (-111)", True),
        ("Program license error: no available licenses\n E r r o r   t e r m i n a t i o n", True),
        ("FlexNet Licensing error:-4,132\ngrep: job.dat: No such file or directory", True),
        ("Waiting for a license\nERROR: the mesh is inverted; exited", False),
        ("Waiting for a license\nLicense acquired\nexited with errors", False),
    ],
)
def test_what_may_follow_a_message_about_a_licence(said, wanted):
    _, following = licences.last_message(said, [re.compile(message) for message in NO_LICENCE])
    assert (licences.ending(following) is licences.Ending.LICENCE) == wanted


@pytest.mark.parametrize(
    ("message", "code"), [(FLEXNET, 1), (WRAPPED, 1), ("ERROR: All licenses in use (-22)", 0)], ids=range(3)
)
def test_an_outage_of_licences_is_waited_for(tmp_path, message, code):
    body = f"if attempt <= 4: print({message!r}, file=sys.stderr), sys.exit({code})"
    cli("run", write_study(tmp_path, body, "no_licence = { wait = 0.01 }", budget=1))
    assert (trials_of(tmp_path)[0].status, len(events(tmp_path, "start"))) == ("done", 5)


def test_a_function_without_a_licence_blames_no_design(tmp_path):
    def evaluate(params):
        raise RuntimeError(FLEXNET)

    study = at.Study.open(tmp_path / "s", PLANE, "sobol", budget=5)
    with pytest.raises(RunError, match="no licence"):
        run(study, evaluate)
    assert [trial.status for trial in study.trials] == ["pending"]
