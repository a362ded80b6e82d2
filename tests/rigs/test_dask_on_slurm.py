"""Dask's workers in batch jobs, on real Slurm."""

import asyncio
import json
import re
import signal
import time

import distributed
import psutil
import pytest
from rigs.slurm import jobs, live_jobs, slurm
from support import cli, events, interruptible, kill, most_at_once, start, trials_of, until, write_study


@pytest.fixture(autouse=True)
def in_own_folder_and_no_job_is_left(tmp_path, monkeypatch):
    slurm("sinfo")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    yield
    until(lambda: not live_jobs(tmp_path), 30)


def dask_study(folder, body="", simulator="", options="", budget=2):
    cluster = f"""
[cluster]
queue = "slurm"
poll = 1
[cluster.options]
cores = 1
memory = "1GiB"
scheduler_options = {{ host = "127.0.0.1" }}
{options}
"""
    return write_study(folder, body, simulator + cluster, budget=budget)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ('queue = "nowhere"', "invalid partition specified: nowhere"),
        ('python = "/no/python"', "/no/python: No such file or directory"),
    ],
)
def test_workers_that_cannot_come_stop_the_run(tmp_path, options, message):
    assert message in cli("run", dask_study(tmp_path, options=options), code=1).stderr
    assert {trial.status for trial in trials_of(tmp_path)} == {"pending"}
    assert len(jobs(tmp_path)) <= 3


def test_a_simulation_that_outlasts_the_wall_time_is_paid_for_only_twice(tmp_path):
    file = dask_study(tmp_path, "await_file('never')", options='walltime = "00:01:00"', budget=1)
    said = cli("run", file, code=1, timeout=400).stderr
    assert "was cut off with its worker" in said and "raise walltime" in said
    assert (events(tmp_path, "start"), trials_of(tmp_path)[0].status) == ([0, 0], "pending")


def test_ctrl_c_ends_a_run_whose_jobs_are_queued(tmp_path):
    file = dask_study(tmp_path, "", "workers = 2", 'queue = "closed"')
    driver = start("run", file, preexec_fn=interruptible)
    until(lambda: len(live_jobs(tmp_path)) == 2)
    driver.send_signal(signal.SIGINT)
    said = driver.communicate(timeout=60)[1]
    assert (driver.returncode, "Traceback" in said, live_jobs(tmp_path)) == (130, False, [])


@pytest.mark.parametrize("options", ["", "security = true"])
def test_the_scheduler_serves_only_those_with_its_keys_and_no_more_nodes_than_licences(tmp_path, options):
    folder = tmp_path / "with space"
    body = "assert 'OMP_NUM_THREADS' not in os.environ; await_file('go')"
    file = dask_study(folder, body, "workers = 20\nlicences = 2", options, budget=6)
    driver = start("run", file)
    until(lambda: len(events(folder, "start")) == 2)
    time.sleep(2)
    script = slurm("scontrol", "write", "batch_script", jobs(tmp_path)[0], "-")
    [address] = re.findall(r"tls://(127\.0\.0\.1:\d+)", script)
    with pytest.raises((OSError, asyncio.CancelledError)):
        distributed.Client(f"tcp://{address}", timeout=2, set_as_default=False)
    listening = [each.laddr.ip for each in psutil.Process(driver.pid).net_connections() if each.status == "LISTEN"]
    assert set(listening) == {"127.0.0.1"}
    assert [keys.stat().st_mode & 0o777 for keys in folder.glob("study.study/.keys-*")] == [0o700]

    (folder / "go").touch()
    said = driver.communicate(timeout=100)[1]
    assert "6 evaluations, 0 failed" in said and "Traceback" not in said
    assert (len(jobs(tmp_path)), most_at_once(folder), list(folder.glob("study.study/.keys-*"))) == (2, 2, [])


def test_the_next_run_cancels_the_queued_jobs_of_a_killed_driver(tmp_path):
    driver = start("run", dask_study(tmp_path, "", "workers = 2", 'queue = "closed"'))
    notes = tmp_path / "study.study" / "dask-jobs.json"
    until(lambda: notes.exists() and len(json.loads(notes.read_text())["clusters"][""]) == 2)
    kill(driver)
    assert len(live_jobs(tmp_path)) == 2
    cli("run", dask_study(tmp_path))
