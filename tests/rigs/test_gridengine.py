"""One batch job for each simulation, on real Grid Engine. They share its cap of four jobs, so they run one by one."""

import os
import re
import shutil
import signal
import subprocess
import time

import psutil
import pytest
from rigs.batch import GRACEFUL, assert_all_true, batch_study, finished
from support import cli, events, interrupt, interruptible, kill, stand_ins, start, trials_of, until

from asktell.adapters.execution.batch.listings import Stage
from asktell.adapters.execution.batch.queue import queue_of


def sge(*command):
    assert os.environ.get("SGE_QMASTER_PORT"), "these tests upset their cluster: run them with make test-gridengine"
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def live_jobs():
    """The id of each, by the id of its trial."""
    found = re.findall(r"<JB_job_number>(\d+).*?<JB_name>asktell-(\d+)", sge("qstat", "-xml"), re.DOTALL)
    return {int(trial): id for id, trial in found}


@pytest.fixture(autouse=True)
def no_job_is_left():
    assert not live_jobs()
    yield
    try:
        until(lambda: not live_jobs(), 20)
    finally:
        for id in live_jobs().values():
            sge("qdel", id)


def test_a_kill_before_the_id_is_known_and_a_cap_on_jobs(tmp_path):
    file = batch_study(tmp_path / "a b", "await_file('go')", "workers = 6", submit="sge", budget=6)
    qsub = f'{shutil.which("qsub")} "$@" >/dev/null; touch {tmp_path}/called; sleep 1'
    driver = start("run", file, env=stand_ins(tmp_path, qsub=qsub))
    until((tmp_path / "called").exists)
    kill(driver)
    until(lambda: events(file.parent, "start"))  # so the next driver has no need to ask whether it was accepted
    driver = start("run", file)
    until(lambda: cli("status", file).stdout.count("only 4 jobs are allowed per user") == 2)
    (file.parent / "go").touch()
    finished(driver)
    assert_all_true(file.parent, 6)
    ids = sorted(int(trial.info["job"]) for trial in trials_of(file.parent))
    assert (len(set(ids)), events(file.parent, "start")) == (6, list(range(6)))


def test_each_ending_is_named_and_a_rescheduled_job_runs_again(tmp_path):
    hog = "import time; x = b'x' * 2**27; time.sleep(60)"
    body = GRACEFUL.replace("id == 0", "id < 3")
    body += f"if id == 3: [subprocess.Popen([sys.executable, '-c', {hog!r}]) for _ in range(8)], await_file('never')"
    arguments = ["-l", "h_rt=15,h_vmem=800M", "-r", "y"]
    driver = start("run", batch_study(tmp_path, body, "workers = 4", arguments, submit="sge"))
    until(lambda: len(events(tmp_path, "waiting")) == 3)
    sge("qdel", live_jobs()[0])
    sge("qmod", "-rj", live_jobs()[1])
    finished(driver)
    assert [trial.info.get("kind") for trial in trials_of(tmp_path)] == [
        "cancelled job",
        None,
        "timeout",
        "out of memory",
    ]
    assert trials_of(tmp_path)[1].outputs["a"] == trials_of(tmp_path)[1].params["x"]
    assert events(tmp_path, "start") == [0, 1, 1, 2, 3]


def test_the_notice_of_a_suspension_kills_no_solver_and_blames_no_design(tmp_path):
    """The second solver takes the notice for an order to write what it has, and to stop."""
    body = """
        os.setegid(65534)  # Grid Engine spares a process of root's outside the job's first process group
        Path("results.json").write_text('{"a": -9, "b": -9}')
        if id == 1:
            signal.signal(signal.SIGUSR1, lambda *_: os._exit(0))
        log("waiting")
        await_file("go")
    """
    driver = start("run", batch_study(tmp_path, body, "workers = 2", submit="sge", budget=2))
    until(lambda: len(events(tmp_path, "waiting")) == 2)
    ids = live_jobs()
    sge("qmod", "-sj", *ids.values())
    until(lambda: events(tmp_path, "start") == [0, 1, 1] or driver.poll() is not None, 30)
    assert queue_of("sge").look(0).by_id[ids[0]].stage is Stage.SUSPENDED
    sge("qmod", "-usj", ids[0])
    time.sleep(1)
    (tmp_path / "go").touch()
    assert "about to suspend it" in finished(driver)
    assert_all_true(tmp_path, 2)
    assert events(tmp_path, "start") == [0, 1, 1]


def test_a_refusal_costs_nothing_and_ctrl_c_empties_the_queue(tmp_path):
    file = batch_study(tmp_path, arguments=["-q", "nowhere"], submit="sge")
    assert 'requests unknown queue "nowhere"' in cli("run", file, code=1).stderr
    driver = start("run", batch_study(tmp_path, arguments=["-h"], submit="sge"), preexec_fn=interruptible)
    until(lambda: "state hqw" in cli("status", file).stdout)
    interrupt(driver)
    driver.send_signal(signal.SIGINT)
    finished(driver, 130)
    assert ([trial.status for trial in trials_of(tmp_path)], live_jobs()) == (["pending"], {})


def test_a_master_that_is_down_is_waited_out(tmp_path):
    driver = start("run", batch_study(tmp_path, "await_file('go')", submit="sge", budget=2))
    until(lambda: events(tmp_path, "start"))
    [master] = [each for each in psutil.process_iter() if each.name() == "sge_qmaster"]
    master.kill()
    try:
        assert "The queue does not answer" in driver.stderr.readline()
    finally:
        sge("sge_qmaster")
    (tmp_path / "go").touch()
    finished(driver)
    assert_all_true(tmp_path, 2)
    assert events(tmp_path, "start") == [0, 1]
