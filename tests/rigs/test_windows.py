"""What is special on Windows. These run under Wine, from `make test-windows`, and on Windows itself."""

import contextlib
import ctypes
import json
import msvcrt
import os
import stat
import subprocess
import sys
import threading
import time
import winreg

import psutil
import pytest
from support import ASKTELL, PLANE, cli, events, kill, one_trial, python, start, trials_of, until, write_study

import asktell as at
from asktell.adapters import Command, RunError, run
from asktell.adapters.execution.system import processes as system
from asktell.adapters.execution.system import windows

DESIGN = {"x": 0.5, "y": 0.25}
RESULT = "Path('results.json').write_text('{\"a\": 1, \"b\": 2}')"
kernel = ctypes.WinDLL("kernel32", use_last_error=True)
kernel.CreateFileW.restype = ctypes.c_ssize_t


@contextlib.contextmanager
def held(path, sharing=0):
    """As a virus scanner holds a file or, with `sharing` of 1, as Excel does."""

    def opened():
        return kernel.CreateFileW(str(path), ctypes.c_ulong(0x80000000), sharing, None, 3, 0, None) + 1

    handle = until(opened) - 1
    try:
        yield
    finally:
        kernel.CloseHandle(ctypes.c_ssize_t(handle))


def batch_file(path):
    """As Abaqus's does, it hands its arguments to a program. That notes them."""
    path.parent.mkdir(exist_ok=True)
    program = path.with_name("solver_itself.py")
    program.write_text(
        f"import json, sys; from pathlib import Path; {RESULT}; json.dump(sys.argv[1:], open('got', 'w'))"
    )
    path.write_text(f'@echo off\n"{sys.executable}" "%~dp0{program.name}" %*\n')


def test_the_starter_study_runs(tmp_path):
    cli("init", "--dir", tmp_path / "a folder")
    file = tmp_path / "a folder" / "study.toml"
    cli("check", file)
    assert "8 evaluations, 0 failed" in cli("run", file, "--budget", 8).stderr
    cli("report", file, "-o", tmp_path / "report.html")
    with held(tmp_path / "report.html", sharing=1):
        assert "another program has it open" in cli("report", file, "-o", tmp_path / "report.html", code=1).stderr


def test_simulations_outlive_a_killed_driver_and_are_adopted(tmp_path):
    file = write_study(tmp_path, "await_file('first' if id < 1 else 'second')", "workers = 2", budget=5)
    driver = start("run", file)
    until(lambda: len(events(tmp_path, "start")) == 2)
    assert "already being run" in cli("run", file, code=1).stderr
    kill(driver)
    (tmp_path / "first").touch()
    until(lambda: events(tmp_path, "end"))
    assert json.loads(cli("status", file, "--format", "json").stdout)["running"] == 1
    driver = start("run", file)
    until(lambda: len(events(tmp_path, "start")) == 3)
    (tmp_path / "second").touch()
    assert "5 evaluations, 0 failed" in driver.communicate(timeout=90)[1]
    assert events(tmp_path, "start") == list(range(5))


@pytest.mark.parametrize(
    ("place", "program", "settings"),
    [
        ("solver.bat", "solver", {}),
        ("solver.cmd", "solver.cmd", {}),
        ("tools & more/solver.bat", "{here}/tools & more/solver", {}),
        ("tools/solver.bat", "solver", {"environment": {"PATH": "{here}\\tools"}}),
        ("tools/solver.CMD", "solver", {"environment": {"Path": 'C:\\none;"{here}\\tools"'}}),
        ("tools/solver.bat", "solver", {"copy": ["tools"]}),
    ],
)
def test_a_batch_file_is_found_as_the_shell_finds_it(tmp_path, place, program, settings):
    batch_file(tmp_path / place)
    trial, folder = one_trial(tmp_path, PLANE, DESIGN, [program, "job=a", "{x}"], **settings)
    assert (trial.outputs, json.loads((folder / "got").read_text())) == ({"a": 1, "b": 2}, ["job=a", "0.5"])


def test_a_program_is_found_on_the_commands_own_path_before_the_drivers(tmp_path):
    batch_file(tmp_path / "tools" / "hostname.bat")  # Windows has a hostname.exe
    trial, _ = one_trial(tmp_path, PLANE, DESIGN, ["hostname"], environment={"PATH": "{here}/tools"})
    assert trial.status == "done"


def test_arguments_reach_a_batch_file_as_text(tmp_path):
    words = ["a&echo>pwned", "a|b", "a^b", "!PATH!", "a b", "", "(a)", "C:\\a b\\", "é;,="]
    words += ['x"&echo>pwned&"', '5" bolt']
    batch_file(tmp_path / "solver.bat")
    trial, folder = one_trial(tmp_path, PLANE, DESIGN, ["solver", *words])
    assert (trial.reason, json.loads((folder / "got").read_text()), list(tmp_path.rglob("pwned"))) == ("", words, [])


def test_a_percent_sign_is_not_expanded(tmp_path):
    """It stands in the file's path, since Wine's cmd.exe, unlike that of Windows, expands again what `%*` has given."""
    (folder := tmp_path / "50% of %PATH% %%").mkdir()
    (folder / "solver.bat").write_text("@echo a = 1\n@echo b = 2\n")
    trial, _ = one_trial(tmp_path, PLANE, DESIGN, [str(folder / "solver.bat")], results="stdout.txt")
    assert trial.outputs == {"a": 1, "b": 2}


def test_a_line_break_for_a_batch_file_is_refused(tmp_path):
    batch_file(tmp_path / "solver.bat")
    with pytest.raises(RunError, match="line break"):
        run(at.Study.open(tmp_path / "s", PLANE, budget=1), Command(["solver", "a\necho>pwned"], here=tmp_path))


# Its grandchild has lost its parent, has an environment of its own, and writes its id.
ORPHAN = """
grandchild = "import os, sys, time; open(sys.argv[1], 'w').write(str(os.getpid())); time.sleep(300)"
child = "import subprocess, sys; subprocess.Popen(sys.argv[1:], creationflags=subprocess.DETACHED_PROCESS)"
env = {name: value for name, value in os.environ.items() if name != "ASKTELL_JOB"}
subprocess.run([sys.executable, "-c", child, sys.executable, "-c", grandchild, str(here / "orphan")], env=env)
await_file("never")
"""


def orphan_of(folder):
    return psutil.Process(int(until(lambda: (folder / "orphan").exists() and (folder / "orphan").read_text())))


def test_a_timeout_ends_the_whole_tree(tmp_path):
    driver = start("run", write_study(tmp_path, ORPHAN, "timeout = 10", budget=1))
    orphan = orphan_of(tmp_path)
    assert "timeout after 10s" in driver.communicate(timeout=60)[1]
    assert not orphan.is_running()


def test_the_tree_ends_with_its_supervisor(tmp_path):
    cli("run", write_study(tmp_path, ORPHAN, budget=1), "--once")
    orphan, [claim] = orphan_of(tmp_path), tmp_path.rglob("1.claim")
    psutil.Process(json.loads(claim.read_text())["pid"]).kill()
    until(lambda: not orphan.is_running(), 20)


# It starts the command in a console of its own, and presses Ctrl-C there once a file has appeared.
TERMINAL = """
import ctypes, os, signal, subprocess, sys, time
ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
command = subprocess.Popen(sys.argv[2:])
while not os.path.exists(sys.argv[1]):
    time.sleep(0.1)
time.sleep(1)
signal.signal(signal.SIGINT, signal.SIG_IGN)
for _ in range(2 if "run" in sys.argv else 1):
    ctypes.windll.kernel32.GenerateConsoleCtrlEvent(signal.CTRL_C_EVENT, 0)
    time.sleep(2)
try:
    sys.exit(command.wait(30))
finally:
    command.kill()
"""


@pytest.mark.parametrize("command", ["check", "run"])
def test_ctrl_c_ends_the_whole_tree(tmp_path, command):
    file = write_study(tmp_path, ORPHAN, budget=1)
    arguments = [sys.executable, "-c", TERMINAL, tmp_path / "orphan", *ASKTELL, command, file]
    terminal = subprocess.Popen(arguments, creationflags=subprocess.CREATE_NO_WINDOW)
    orphan = orphan_of(tmp_path)
    assert (terminal.wait(60), orphan.is_running()) == (130, False)


@pytest.mark.parametrize(
    ("name", "sharing"),
    [
        ("runs/0/results.json", 0),
        ("runs/0/params.json", 1),
        ("journal.msgpack", 0),
        ("journal.msgpack", 1),
        ("checkpoint.msgpack", 1),
    ],
)
def test_a_file_that_is_held_open_loses_no_result_and_stops_no_run(tmp_path, name, sharing):
    """The first attempt at trial 0 fails where its folder then has to be cleared."""
    is_cleared = "params" in name
    body = f"""
    Path("results.json").write_text(json.dumps(dict(a=params["x"], b=0)))
    log("written")
    await_file("go")
    sys.exit({is_cleared} and (id, attempt) == (0, 1))
    """
    driver = start("run", write_study(tmp_path, body, "retries = 1\nretry_wait = 0\nkeep = 'never'", budget=2))
    until(lambda: events(tmp_path, "written"))
    with held(tmp_path / "study.study" / name, sharing):
        (tmp_path / "go").touch()
        time.sleep(7)
    said = driver.communicate(timeout=60)[1]
    assert driver.returncode == 0 and ("waiting for another program to close" in said or "checkpoint" in name), said
    assert [(t.outputs["a"], t.info["attempts"]) for t in trials_of(tmp_path)] == [
        (t.params["x"], 1 + (is_cleared and t.id == 0)) for t in trials_of(tmp_path)
    ]


def test_a_result_file_with_a_locked_range_is_awaited(tmp_path):
    file = write_study(tmp_path, budget=1)
    cli("run", file, "--once")
    until(lambda: list(tmp_path.rglob("1.outcome")))
    with (tmp_path / "study.study/runs/0/results.json").open("r+b") as results:
        msvcrt.locking(results.fileno(), msvcrt.LK_NBLCK, 10)
        driver = start("run", file)
        time.sleep(4)
    assert "1 evaluation, 0 failed" in driver.communicate(timeout=60)[1]


def test_a_tell_waits_for_the_journal(tmp_path):
    study = at.Study.open(tmp_path, PLANE, budget=1)
    study.ask(1)
    with contextlib.ExitStack() as stack:
        stack.enter_context(held(tmp_path / "journal.msgpack"))
        threading.Timer(1, stack.close).start()
        study.tell(0, {"a": 1, "b": 2})
    assert at.Study.open(tmp_path).history.F.tolist() == [[1, 2]]


def test_read_only_files_hold_up_neither_a_retry_nor_the_tidying(tmp_path):
    (tmp_path / "mesh").write_text("nodes")
    (tmp_path / "mesh").chmod(stat.S_IREAD)
    code = "open('mesh', 'a').write('!'); Path('lock').touch(); os.chmod('lock', 0o444); "
    code += f"first = not Path('../tried').exists(); Path('../tried').touch(); {RESULT}; sys.exit(first)"
    settings = {"copy": ["mesh"], "retries": 1, "retry_wait": 0, "keep": "never"}
    trial, folder = one_trial(tmp_path, PLANE, DESIGN, python(code), **settings)
    assert (trial.status, trial.info["attempts"], folder.exists()) == ("done", 2, False)


@pytest.mark.skipif("WINEPREFIX" not in os.environ, reason="it changes the registry")
@pytest.mark.parametrize("damage", ["emptied", "shut down"])
def test_a_reboot_is_noticed(tmp_path, damage):
    def boot(number):
        with winreg.CreateKey(winreg.HKEY_LOCAL_MACHINE, windows._BOOT_COUNTER) as key:
            winreg.SetValueEx(key, "BootId", 0, winreg.REG_DWORD, number)

    boot(7)
    assert system.boot() == "7"
    file = write_study(tmp_path, "if attempt == 1: os._exit(0x40010004)" if damage == "shut down" else "", budget=1)
    cli("run", file, "--once")
    [claim] = tmp_path.rglob("1.claim")
    until(claim.with_suffix(".outcome").exists)
    claim.write_text(json.dumps(json.loads(claim.read_text()) | {"boot": "6"}))
    (tmp_path / "study.study/runs/0/results.json").write_text("")
    cli("run", file)
    assert (events(tmp_path, "start"), trials_of(tmp_path)[0].status) == ([0, 0], "done")
