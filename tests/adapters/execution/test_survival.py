"""Failures, timeouts, and the death of the driver, with real processes."""

import contextlib
import json
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from support import (
    PLANE,
    cli,
    edit,
    events,
    given_by,
    interrupt,
    interruptible,
    kill,
    most_at_once,
    opened_job,
    plane,
    processes_of,
    rows,
    start,
    trials_of,
    until,
    write_study,
)

import asktell as at
from asktell.adapters import run
from asktell.adapters.execution.jobs import deciding
from asktell.adapters.execution.system import processes as system

STUBBORN = """
child = "import os, signal, sys, time; signal.signal(signal.SIGTERM, signal.SIG_IGN); {}; "
child += "open(sys.argv[1], 'w'); time.sleep(300)"
moves = {"plain": "pass", "group": "os.setpgid(0, 0)", "daemon": "os.fork() and os._exit(0); os.setsid()"}
for name, move in moves.items():
    subprocess.Popen([sys.executable, "-c", child.format(move), str(here / name)], env={})
await_file("release")
"""


@pytest.fixture(autouse=True)
def nothing_is_left_running(tmp_path):
    yield
    left = processes_of(tmp_path)
    for process in left:
        process.kill()
    assert not left


def test_a_timeout_ends_the_whole_tree(tmp_path):
    cli("run", write_study(tmp_path, STUBBORN, 'timeout = "3s"', budget=1), code=1)
    assert all((tmp_path / name).exists() for name in ("plain", "group", "daemon"))
    assert trials_of(tmp_path)[0].reason == "timeout after 3s"


def test_one_ctrl_c_lets_the_simulations_finish(tmp_path):
    file = write_study(tmp_path, "await_file('go')", "workers = 2", budget=6)
    driver = start("run", file, preexec_fn=interruptible)
    until(lambda: len(events(tmp_path, "start")) == 2)
    interrupt(driver)
    (tmp_path / "go").touch()
    assert "2 evaluations recorded" in driver.communicate(timeout=60)[1]
    assert (driver.returncode, events(tmp_path, "start"), events(tmp_path, "end")) == (130, [0, 1], [0, 1])


@pytest.mark.parametrize("has_program", [False, True])
def test_ctrl_c_in_a_function_keeps_its_result_unless_a_program_was_hit(tmp_path, has_program):
    def evaluate(params):
        with subprocess.Popen(["true"]) if has_program else contextlib.nullcontext():
            signal.raise_signal(signal.SIGINT)
        return plane(params)

    study, before = at.Study.open(tmp_path / "s", PLANE, "sobol", budget=3), signal.getsignal(signal.SIGINT)
    interruptible()
    try:
        with pytest.raises(KeyboardInterrupt):
            run(study, evaluate)
    finally:
        signal.signal(signal.SIGINT, before)
    assert [trial.status for trial in study.trials] == ["pending" if has_program else "done"]


def test_a_second_ctrl_c_ends_the_whole_tree_and_says_how_to_resume(tmp_path):
    file = write_study(tmp_path, STUBBORN, budget=1)
    driver = start("run", file, preexec_fn=interruptible)
    until(lambda: all((tmp_path / name).exists() for name in ("plain", "group", "daemon")))
    interrupt(driver)
    driver.send_signal(signal.SIGINT)
    assert f'asktell run "{file}"' in driver.communicate(timeout=60)[1]
    assert (driver.returncode, processes_of(tmp_path), trials_of(tmp_path)[0].status) == (130, [], "pending")
    edit(file, "[simulator]", f"[simulator]\nharmless = ['{Path(sys.executable).name}']")
    (tmp_path / "release").touch()
    cli("run", file)
    assert events(tmp_path, "end") == [0]


def test_a_passing_fault_is_retried_and_its_files_are_not_read(tmp_path):
    body = """
    if attempt == 1:
        Path("results.json").write_text('{"a": -9, "b": -9}')
    if attempt <= 2:
        sys.exit(attempt % 2)
    """
    cli("run", write_study(tmp_path, body, "retries = 2\nretry_wait = 0.2\nworkers = 2", budget=2))
    assert events(tmp_path, "start") == [0, 0, 0, 1, 1, 1]
    assert [(t.outputs["a"], t.info["attempts"]) for t in trials_of(tmp_path)] == [
        (t.params["x"], 3) for t in trials_of(tmp_path)
    ]
    starts = [
        float(line.split()[2])
        for line in (tmp_path / "events.log").read_text().splitlines()
        if line.startswith("start 0")
    ]
    assert starts[2] - starts[1] >= 0.4


@pytest.mark.parametrize(("keep", "folders"), [("always", "0123"), ("failed", "012"), ("never", "")])
def test_a_bad_design_is_not_retried_and_folders_are_kept_as_told(tmp_path, keep, folders):
    body = """
    print("*ERROR negative jacobian" if id == 1 else "")
    if id == 2:
        params["y"] = float("nan")
    if id == 0:
        sys.exit(4)
    """
    settings = f"retries = 3\nkeep = '{keep}'\nbad_design = {{ exit_codes = [4], messages = ['\\*ERROR'] }}"
    cli("run", write_study(tmp_path, body, settings))
    assert events(tmp_path, "start") == [0, 1, 2, 3]
    assert [trial.info.get("kind") for trial in trials_of(tmp_path)] == ["bad design"] * 3 + [None]
    assert "".join(sorted(path.name for path in (tmp_path / "study.study" / "runs").iterdir())) == folders


def test_waiting_for_a_licence_costs_nothing(tmp_path):
    body = "if attempt < 4: sys.exit(9 if attempt == 1 else 'FLEXlm: no seats')"
    settings = "no_licence = { exit_codes = [9], messages = ['no seats'], wait = 0.05 }"
    cli("run", write_study(tmp_path, body, settings, budget=2))
    assert [(trial.status, trial.info["attempts"]) for trial in trials_of(tmp_path)] == [("done", 4)] * 2


def test_always_failing_stops_early_and_can_be_retried_once_mended(tmp_path):
    file = write_study(
        tmp_path, "if not (here / 'mended').exists(): sys.exit('no mesh found')", "max_failures = 3", budget=6
    )
    message = cli("run", file, code=1).stderr
    assert f"output:\nno mesh found\nIts folder: {tmp_path}/study.study/runs/2\n" in message
    (tmp_path / "mended").touch()
    cli("retry", file)
    assert events(tmp_path, "end") == list(range(6))
    assert [trial.status for trial in trials_of(tmp_path)] == ["done"] * 6


def test_three_failures_in_ten_do_not_stop_a_run(tmp_path):
    cli("run", write_study(tmp_path, "if id % 10 < 3: os.abort()", "workers = 4", budget=30))
    assert [trial.reason for trial in trials_of(tmp_path)].count("killed by SIGABRT") == 9


@pytest.mark.parametrize("death", [signal.SIGKILL, signal.SIGHUP])
def test_jobs_outlive_the_driver_and_count_against_the_licences(tmp_path, death):
    file = write_study(tmp_path, "await_file('first' if id < 2 else 'second')", "workers = 8\nlicences = 5", budget=9)
    driver = start("run", file, start_new_session=True, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL))
    until(lambda: len(events(tmp_path, "start")) == 5)
    assert f"process {driver.pid} on" in cli("run", file, "--budget", 50, code=1).stderr
    os.killpg(driver.pid, death), driver.communicate()
    (tmp_path / "first").touch()
    until(lambda: len(events(tmp_path, "end")) == 2)

    driver = start("run", file)
    until(lambda: len(events(tmp_path, "start")) >= 7)
    time.sleep(0.5)
    (tmp_path / "second").touch()
    driver.communicate(timeout=90)
    assert (driver.returncode, events(tmp_path, "start"), most_at_once(tmp_path)) == (0, list(range(9)), 5)
    assert [trial.status for trial in trials_of(tmp_path)] == ["done"] * 9


def test_a_timeout_is_enforced_with_no_driver(tmp_path):
    file = write_study(tmp_path, "await_file('never')", "timeout = 2", budget=1)
    driver = start("run", file)
    until(lambda: events(tmp_path, "start"))
    kill(driver)
    until(lambda: not processes_of(tmp_path))
    assert "timeout after 2" in cli("run", file, code=1).stderr
    assert events(tmp_path, "start") == [0]


@pytest.mark.parametrize("ending", ["power cut", "shutdown", "supervisor only"])
def test_lost_jobs_run_again_under_their_ids_though_their_pids_are_reused(tmp_path, ending):
    file = write_study(tmp_path, "if attempt == 1: await_file('never')", "workers = 2", budget=2)
    driver = start("run", file)
    until(lambda: len(events(tmp_path, "start")) == 2)
    kill(driver)
    victims = [p for p in processes_of(tmp_path) if ending != "supervisor only" or "supervisor.py" in p.cmdline()[1]]
    for process in victims:
        process.terminate() if ending == "shutdown" else process.kill()
    until(lambda: not set(victims) & set(processes_of(tmp_path)))

    with subprocess.Popen(["sleep", "300"]) as bystander:
        for claim in tmp_path.glob("study.study/runs/*/.asktell/*/1.claim"):
            claim.write_text(json.dumps(json.loads(claim.read_text()) | {"pid": bystander.pid}))
        cli("run", file)
        assert bystander.poll() is None
        bystander.kill()
    assert (events(tmp_path, "start"), events(tmp_path, "end")) == ([0, 0, 1, 1], [0, 1])
    assert [trial.status for trial in trials_of(tmp_path)] == ["done"] * 2


def test_a_job_on_another_host_is_lost_only_when_its_heartbeat_stops(tmp_path, monkeypatch):

    from asktell.adapters import Command

    write_study(tmp_path)
    monkeypatch.setattr(deciding, "SILENCE", 0.5)
    lost = opened_job(Command(["{python}", "sim.py"], here=tmp_path), {"x": 0.5, "y": 0}, tmp_path / "0")
    (lost.attempts.control / "1.claim").write_text(
        json.dumps(system.identity(psutil.Process().pid) | {"host": "elsewhere"})
    )
    assert lost.under_way
    assert given_by(lost) == (None, {"a": 0.5, "b": 0.5})


@pytest.mark.slow
def test_kills_at_random_moments_lose_nothing_and_repeat_nothing(tmp_path):
    file, rng, recorded = (write_study(tmp_path, "time.sleep(0.1)", "workers = 4", budget=60), random.Random(1), [])
    for _ in range(8):
        driver, before = start("run", file), len(events(tmp_path, "start"))
        until(lambda: len(events(tmp_path, "start")) > before or driver.poll() is not None)  # noqa: B023
        time.sleep(rng.uniform(0, 0.3))
        kill(driver)
        now = [trial for trial in trials_of(tmp_path) if trial.status == "done"]
        assert all(trial in now for trial in recorded)
        recorded = now
    cli("run", file)
    assert events(tmp_path, "start") == events(tmp_path, "end") == list(range(60))
    assert [row["status"] for row in rows(cli("export", file).stdout)] == ["done"] * 60
