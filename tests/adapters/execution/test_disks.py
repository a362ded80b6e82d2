"""A file system that is really full, folders that move, and locks without the system's help."""

import errno
import fcntl
import os
import shutil
import subprocess
import sys
import time

import pytest
from support import PLANE, ROOT, cli, events, fill, plane, start, until, write_study

import asktell as at
from asktell.adapters import RunError, run, situation
from asktell.storage import locks


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    as_root = [] if os.geteuid() == 0 else ["sudo", "-n"]
    command = [*as_root, "mount", "-t", "tmpfs", "-o", "size=2m,mode=777", "tmpfs", disk]
    if not shutil.which(command[0]) or subprocess.run(command, check=False).returncode:
        pytest.skip("a small file system cannot be mounted")
    yield disk
    subprocess.run([*as_root, "umount", "--lazy", disk], check=True)


CARELESS = """
def report(value):
    try:
        with open("history.txt", "a") as file:
            file.write(" " * 5000 + f"\\na = {value}\\nb = 0\\n")
    except OSError:
        pass
report(-99)
if id == 0:
    report(params["x"])
log("ready")
await_file("freed" if id == 2 else "full")
if id != 0:
    report(params["x"])
log("end")
sys.exit()
"""


def test_a_full_disk_pauses_the_run_and_only_what_it_spoilt_runs_again(tmp_path, small_disk):
    """Job 0 has written its result when the disk fills, job 1 loses its last write, and job 2 sleeps through it."""
    file, folder = write_study(tmp_path, CARELESS, "results = 'history.txt'\nworkers = 3", budget=5), small_disk / "s"
    driver = start("run", file, "--dir", folder)
    until(lambda: len(events(tmp_path, "ready")) == 3)
    time.sleep(1)
    ballast = fill(small_disk)
    (tmp_path / "full").touch()
    until(lambda: situation(at.Study.open(folder)).state == "paused" and len(events(tmp_path, "end")) == 2)
    assert "the disk is full" in cli("status", folder).stdout
    ballast.unlink()
    time.sleep(1)
    (tmp_path / "freed").touch()
    said = driver.communicate(timeout=90)[1]
    assert driver.returncode == 0 and "The run pauses" in said and "Trial 1 will run again" in said
    history = at.Study.open(folder).history
    assert (history.F[:, 0].tolist(), events(tmp_path, "start")) == (history.X[:, 0].tolist(), [0, 1, 1, 2, 3, 4])


def test_what_a_function_returned_waits_for_room(small_disk, caplog):
    from concurrent.futures import ThreadPoolExecutor

    study, calls = at.Study.open(small_disk / "s", PLANE, "sobol", budget=3, seed=1), []

    def evaluate(params):
        calls.append(fill(small_disk) if not calls else None)
        return plane(params) | {"curve": list(range(9000))}

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run, study, evaluate)
        until(lambda: "The run pauses" in caplog.text)
        calls[0].unlink()
        running.result(60)
    assert (len(calls), study.progress.done) == (3, 3)


@pytest.mark.parametrize("is_driven", [True, False])
def test_jobs_survive_a_move_of_the_whole_project(tmp_path, is_driven):
    old, new = tmp_path / "old", tmp_path / "new"
    old.mkdir()
    (old / "solve.sh").write_text(f"echo >> {tmp_path}/calls; until test -e {tmp_path}/go; do sleep 0.05; done")
    (old / "post.sh").write_text("echo a = $1; echo b = 1")
    simulator = (
        "[simulator]\ncommand = [['sh', 'solve.sh'], ['sh', 'post.sh', '{x}']]\nresults = 'stdout.txt'\nworkers = 2"
    )
    file = write_study(old, None)
    file.write_text(file.read_text() + simulator)
    driver = start("run", file)
    until(lambda: (tmp_path / "calls").exists() and (tmp_path / "calls").read_text() == "\n\n")
    if not is_driven:
        driver.kill()
    old.rename(new)
    assert not is_driven or f"was moved to {new / 'study.study'}" in driver.stderr.read()
    driver.communicate(timeout=60)
    (tmp_path / "go").touch()
    cli("run", new / "study.toml")
    assert (tmp_path / "calls").read_text() == "\n" * 4 and not old.exists()
    assert at.Study.open(new / "study.study").history.status.tolist() == ["done"] * 4


def test_what_a_function_returns_follows_a_moved_study(tmp_path):
    study = at.Study.open(tmp_path / "old", PLANE, budget=3)
    with pytest.raises(RunError, match="was moved"):
        run(study, lambda params: study.path.rename(tmp_path / "new") and plane(params))
    assert len(at.Study.open(tmp_path / "new").history) == 1 and not study.path.exists()


def test_a_renamed_file_starts_no_second_study_but_a_copy_does(tmp_path):
    cli("run", file := write_study(tmp_path, budget=1))
    shutil.copy(file, tmp_path / "copy.toml")
    cli("run", tmp_path / "copy.toml")
    renamed = file.rename(tmp_path / "wing.toml")
    assert "rename the folder to wing.study" in cli("run", renamed, code=1).stderr
    (tmp_path / "study.study").rename(tmp_path / "wing.study")
    cli("run", renamed)
    assert events(tmp_path, "start") == [0, 0]
    (tmp_path / "wing.study").rename(tmp_path / "old.study")
    assert "To go on with the earlier study" in cli("run", renamed).stderr


def test_a_study_from_python_is_taken_for_a_files_own_only_if_all_variables_agree(tmp_path):
    file, goals = write_study(tmp_path, None), PLANE.objectives
    at.Study.open(tmp_path / "other.study", at.Problem(PLANE.variables[:1], goals), budget=1)
    assert "rename" not in cli("check", file).stderr
    at.Study.open(tmp_path / "same.study", PLANE, budget=1)
    assert "same.study holds a study with these variables" in cli("check", file).stderr


def test_jobs_of_format_version_1_are_collected(tmp_path):
    shutil.copytree(ROOT / "tests" / "formats" / "v1" / "jobs", tmp_path / "jobs")
    cli("run", tmp_path / "jobs" / "study.toml")
    history = at.Study.open(tmp_path / "jobs" / "study.study").history
    assert history.F[:, 0].tolist() == history.X[:, 0].tolist() and len(history) == 4
    assert (tmp_path / "jobs" / "calls").read_text().split() == ["3"]


@pytest.fixture
def without_flock(monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    for name, value in {"LEASE": 1.5, "HEARTBEAT": 0.1, "_SILENT_WAIT": 0.1}.items():
        monkeypatch.setattr(locks, name, value)


HOLDER = """
import filelock, os, socket, sys, time
socket.gethostname = lambda: "another-host"
locks = [filelock.SoftFileLease(path, lease_duration=1.5, heartbeat_interval=0.1) for path in sys.argv[1:]]
print(len([lock.acquire() for lock in locks]), flush=True)
time.sleep(300)
"""


def test_without_flock_a_holder_on_another_host_blocks_only_while_it_lives(tmp_path, without_flock, caplog):
    study = at.Study.open(tmp_path, PLANE, budget=2)
    markers = [tmp_path / "run.lease", tmp_path / "journal.lease"]
    with subprocess.Popen([sys.executable, "-c", HOLDER, *markers], stdout=subprocess.PIPE) as holder:
        try:
            holder.stdout.readline()
            assert "another-host" in markers[0].read_text()
            with pytest.raises(at.AsktellError, match="already being run"):
                run(study, plane)
        finally:
            holder.kill()
    run(study, plane)
    assert len(study.history) == 2 and "it is taken over" in caplog.text


def test_a_machine_with_flock_and_one_without_exclude_each_other(tmp_path, monkeypatch):
    def as_on_a_cray(*_):
        raise OSError(524, "Unknown error 524")

    def take_without_flock():
        with monkeypatch.context() as patches:
            patches.setattr(fcntl, "flock", as_on_a_cray)
            with locks.locked(tmp_path / "run.lock", wait=False):
                pass

    monkeypatch.setattr(locks, "HEARTBEAT", 0.02)
    monkeypatch.setattr(locks, "_GLANCE", 0.05)
    take_without_flock()
    with locks.locked(tmp_path / "run.lock"), pytest.raises(locks.Busy):
        take_without_flock()
    take_without_flock()


def test_without_flock_empty_lock_files_do_not_block(tmp_path, without_flock, monkeypatch):
    monkeypatch.setattr(locks, "LEASE", 0.5)  # no holder lives, so none can miss a beat
    monkeypatch.setattr(locks, "_GLANCE", 0.05)
    study = at.Study.open(tmp_path, PLANE, budget=2)
    for name in ("run.lock", "ask.lock", "journal.lock", "run.lease", "journal.lease"):
        (tmp_path / name).touch()
    run(study, plane)
    assert len(study.history) == 2
