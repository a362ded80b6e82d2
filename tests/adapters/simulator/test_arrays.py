"""Arrays and curves, and outputs that a function of the user's reads."""

import json
import signal
import textwrap

import pytest
from reading import ONE
from support import (
    cli,
    edit,
    events,
    interrupt,
    interruptible,
    posix,
    processes_of,
    rows,
    start,
    trials_of,
    until,
    write_study,
)

import asktell as at
from asktell.adapters import Command
from asktell.adapters.simulator.labels import Labels
from asktell.adapters.simulator.outputs import read_outputs

HISTORY = "U [mm],RF [kN],note\n0,0,\n0.5,1.5,\n1,,skipped\n1.5,2.5,\n"


def whole(folder, content, labels=None, **output):
    """As an output beside the objective, so a refusal is a warning."""
    (folder / "out").write_text(content)
    (folder / "results.json").write_text('{"a": 1}')
    labels = labels or Labels()
    settings = Command(["true"], outputs={"f": {"file": "out", **output}}).settings
    return read_outputs(settings, ONE, {}, folder, labels, here=folder).get("f") or labels.warnings[-1]


@pytest.mark.parametrize(
    ("content", "output", "wanted"),
    [
        (HISTORY, {"column": "U", "take": "all"}, [0, 0.5, 1, 1.5]),
        (HISTORY, {"column": 1, "take": "all", "last": 2}, [1, 1.5]),
        (HISTORY, {"column": "RF", "over": "U"}, [[0, 0.5, 1.5], [0, 1.5, 2.5]]),
        (HISTORY, {"column": 2, "over": 1, "take": "all"}, [[0, 0.5, 1.5], [0, 1.5, 2.5]]),
        (HISTORY, {"column": "RF", "over": "U", "last": 2}, [[0.5, 1.5], [1.5, 2.5]]),
        (HISTORY, {"column": "RF", "over": "U", "where": {"U": {"min": 0.1}}, "unit": "N"}, [[0.5, 1.5], [1500, 2500]]),
        ("u f\n0 0\n2 4\n1 1\nPeak 4\n", {"column": "f", "over": "u"}, [[0, 2, 1], [0, 4, 1]]),
        ("u f\n" + "".join(f"{i} {-i}\n" for i in range(3000)), {"column": "f", "take": "all"}, [*range(0, -3000, -1)]),
        ("r = 3\nr = 2\n", {"key": "r", "take": "all"}, [3, 2]),
        ("F = 1.5 2.5 kN\n", {"key": "F", "take": "all", "unit": "N"}, [1500, 2500]),
        ("1/2 3/4", {"regex": r"{number}/", "take": "all"}, [1, 3]),
        ('{"t": [0, 1], "v": [5, 6]}', {"json": "v", "over": "t"}, [[0, 1], [5, 6]]),
    ],
    ids=range(12),
)
def test_a_whole_column_or_one_against_another(tmp_path, content, output, wanted):
    assert whole(tmp_path, content, **output) == wanted


@pytest.mark.parametrize(
    ("content", "output", "message"),
    [
        ("u f\n0 1\n1 2\nu f\n0 3\n", {"column": "f", "over": "u"}, "starts again in line 5"),
        ("u,f\n0,1\n,2\n2,3\n", {"column": "f", "over": "u"}, "3 values for the curve, and 2 of 'u'"),
        ("u,f\n0,1\n1,\n", {"column": "f", "take": "all"}, "ends in a blank"),
        ('{"t": [0], "v": [5, 6]}', {"json": "v", "over": "t"}, "2 values for the curve, and 1 of 't'"),
    ],
)
def test_a_curve_that_is_not_whole_is_refused(tmp_path, content, output, message):
    assert message in whole(tmp_path, content, **output)


def test_a_study_keeps_its_curves_in_one_unit_and_exports_them(tmp_path):
    body = """
        units, size = ("mm", "kN") if id else ("m", "N"), 1 if id else 1000
        rows = "".join(f"{i / size},{i * size}\\n" for i in range(30000))
        Path("h.csv").write_text(f"U [{units[0]}],RF [{units[1]}]\\n{rows}")
    """
    entries = 'force = { file = "h.csv", column = "RF", over = "U", last = 30000 }'
    file = write_study(tmp_path, body, f"[simulator.outputs]\n{entries}\n", budget=2)
    said = cli("check", file).stdout
    assert "(30,000 values) N  (from 'RF' in h.csv, lines 2 to 30001)" in said
    cli("run", file)
    first, second = (trial.outputs["force"] for trial in trials_of(tmp_path))
    assert first == second and (first[0][2], first[1][2]) == (0.002, 2000)
    exported = cli("export", file).stdout
    assert json.loads(rows(exported)[1]["force"]) == first
    assert "2 known already" in cli("tell", file, "-", input=exported).stderr
    assert trials_of(tmp_path)[0].outputs["force"] == first


def test_an_array_is_refused_as_an_objective_before_anything_runs(tmp_path):
    file = write_study(tmp_path, "", '[simulator.outputs]\na = { column = 1, take = "all" }\n')
    assert "'a' is an array" in cli("run", file, code=1).stderr and not events(tmp_path, "start")


READER = """
import numpy as np
def number(path): print("noise"); return np.float32(path.read_text())
def array(path): return np.arange(3) * 2.0
def curve(path): return np.arange(2), [5, 6]
def text(path): return "5"
def leaves(path): import os; os._exit(3)
"""


@pytest.mark.parametrize(
    ("output", "wanted"),
    [
        ({"python": "read.py:number"}, 2.5),
        ({"python": "read.py:array"}, [0, 2, 4]),
        ({"python": "read.py:array", "take": "mean"}, 2),
        ({"python": "read.py:curve"}, [[0, 1], [5, 6]]),
        ({"python": "read.py:text"}, "returned '5', which is no number"),
        ({"python": "read.py:leaves"}, "ended with exit code 3"),
    ],
    ids=str,
)
def test_what_a_function_may_return(tmp_path, output, wanted):
    (tmp_path / "read.py").write_text(READER)
    found = whole(tmp_path, "2.5", **output)
    assert wanted in found if isinstance(wanted, str) else found == wanted


def with_reader(folder, code, settings=""):
    entry = '[simulator.outputs]\na = { file = "job.bin", python = "read.py:sag" }\n'
    file = write_study(folder, 'Path("job.bin").write_bytes(bytes([0, 1, 2, id]))', f"{settings}\n{entry}", budget=3)
    (folder / "read.py").write_text(textwrap.dedent(code))
    return file


def test_an_exception_in_the_function_costs_no_simulation(tmp_path):
    file = with_reader(
        tmp_path, "import own\ndef sag(path):\n    return path.read_bytes()[own.PLACE]\n", 'keep = "never"'
    )
    (tmp_path / "own.py").write_text("PLACE = 9")
    assert "read.py:sag raised IndexError in line 3" in cli("run", file, code=1).stderr
    assert (tmp_path / "study.study" / "runs" / "0" / "job.bin").exists()
    edit(tmp_path / "own.py", "9", "-1")
    cli("run", file)
    assert [trial.outputs["a"] for trial in trials_of(tmp_path)] == events(tmp_path, "start") == [0, 1, 2]


def test_a_folder_is_kept_for_a_function_that_the_search_does_not_need(tmp_path):
    file = with_reader(tmp_path, "def sag(path): return 1 / 0", 'keep = "never"')
    edit(file, "a = { file", "further = { file")
    assert "ZeroDivisionError" in cli("run", file).stderr
    edit(tmp_path / "read.py", "/ 0", "/ 2")
    cli("run", file)
    assert [trial.outputs["further"] for trial in trials_of(tmp_path)] == [0.5] * 3
    assert events(tmp_path, "start") == [0, 1, 2]


def test_a_function_that_hangs_is_ended_by_the_timeout(tmp_path):
    code = """
        import subprocess, sys
        def sag(path):
            subprocess.run([sys.executable, "-c", "import time; time.sleep(99)", path])
    """
    file = with_reader(tmp_path, code, 'timeout = "2s"')
    assert "took longer than the timeout of 2 s" in cli("run", file, code=1).stderr
    until(lambda: not processes_of(tmp_path), 20)
    assert events(tmp_path, "start") == [0]


@posix
def test_a_second_ctrl_c_ends_a_function_and_keeps_its_simulation(tmp_path):
    code = """
        import pathlib, time
        def sag(path):
            here = pathlib.Path(__file__).parent
            (here / "reading").touch()
            while not (here / "go").exists():
                time.sleep(0.02)
            return path.read_bytes()[-1]
    """
    file = with_reader(tmp_path, code)
    driver = start("run", file, preexec_fn=interruptible)
    until((tmp_path / "reading").exists)
    interrupt(driver)
    driver.send_signal(signal.SIGINT)
    assert "Traceback" not in driver.communicate(timeout=60)[1]
    (tmp_path / "go").touch()
    cli("run", file)
    assert [trial.outputs["a"] for trial in trials_of(tmp_path)] == events(tmp_path, "start") == [0, 1, 2]
    edit(tmp_path / "read.py", "[-1]", "[9]")
    assert "3 trials could not be read again: output 'a': read.py:sag raised" in cli("run", file).stderr


@pytest.mark.parametrize(
    ("code", "message"), [("def other(path): pass", "no function 'sag'"), ("def sag(", "not Python")]
)
def test_a_function_that_cannot_be_called_is_found_before_anything_runs(tmp_path, code, message):
    assert message in cli("run", with_reader(tmp_path, code), code=1).stderr and not events(tmp_path, "start")


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ({"python": "read.py"}, "a file and a function"),
        ({"key": "a", "over": "t"}, "over makes a curve"),
        ({"column": "a", "over": "t", "take": "max"}, "over makes a curve"),
        ({"column": "a", "where": {"t": [2, 1]}}, "lower end"),
        ({"json": "a", "after": "Wing"}, "needs a key, a column or a regex"),
        ({"key": "a", "encoding": "klingon"}, "unknown encoding"),
    ],
)
def test_an_entry_that_makes_no_sense_is_refused(output, message):
    with pytest.raises(at.AsktellError, match=message):
        Command(["true"], outputs={"a": output})
