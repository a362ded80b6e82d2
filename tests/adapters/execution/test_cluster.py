import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from support import cli, events, processes_of, start, until, write_study

import asktell as at
from asktell.adapters.execution.batch import dask_pool
from asktell.adapters.execution.batch.settings import ClusterSettings

DASK = Path(sys.executable).with_name("dask")


@pytest.fixture
def dask(tmp_path_factory):
    """Starts `dask scheduler` and `dask worker` processes, on loopback only."""
    started, folder = [], tmp_path_factory.mktemp("dask")

    def launch(*arguments):
        local = [
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            folder / "s.json",
        ]
        started.append(subprocess.Popen([DASK, *arguments, *local], cwd=folder, stderr=subprocess.DEVNULL))
        return started[-1]

    launch("scheduler", "--port", "0")
    until(lambda: (folder / "s.json").exists() and (folder / "s.json").read_text().rstrip().endswith("}"))
    yield json.loads((folder / "s.json").read_text())["address"], launch
    for process in started:
        process.kill(), process.wait()


def test_killing_a_worker_and_then_the_driver_repeats_nothing(tmp_path, dask):
    address, launch = dask
    file = write_study(
        tmp_path,
        "await_file('first' if id < 2 else 'second')",
        f'workers = 2\n[cluster]\naddress = "{address}"',
        budget=6,
    )
    worker = launch("worker", "--nthreads", "2", "--no-nanny")
    driver = start("run", file)
    until(lambda: len(events(tmp_path, "start")) == 2)
    worker.kill()
    launch("worker", "--nthreads", "4", "--no-nanny")
    (tmp_path / "first").touch()
    until(lambda: len(events(tmp_path, "start")) == 4)
    driver.kill(), driver.communicate()

    driver = start("run", file)
    (tmp_path / "second").touch()
    assert "6 evaluations, 0 failed" in driver.communicate(timeout=120)[1]
    assert events(tmp_path, "start") == events(tmp_path, "end") == list(range(6))
    assert [trial.status for trial in at.Study.open(tmp_path / "study.study").trials] == ["done"] * 6
    assert not processes_of(tmp_path)


QUEUE = (
    '[cluster]\nqueue = "{}"\n[cluster.options]\ncores = 16\nmemory = "32GiB"\nwalltime = "04:00:00"\nqueue = "long"\n'
)


@pytest.mark.parametrize(
    ("queue", "lines"),
    [
        ("slurm", ["#SBATCH -p long", "#SBATCH --cpus-per-task=16", "#SBATCH --mem=32G", "#SBATCH -t 04:00:00"]),
        ("pbs", ["#PBS -q long", "ncpus=16"]),
        ("sge", ["#$ -q long"]),
        ("lsf", ["#BSUB -q long", "#BSUB -n 16"]),
    ],
)
def test_the_job_script_gives_one_simulation_a_whole_job(tmp_path, queue, lines):
    script = cli("check", write_study(tmp_path, "", QUEUE.format(queue))).stdout
    assert all(line in script for line in lines)
    assert script.rpartition("--nthreads ")[2].split()[0] == "1"


@pytest.mark.parametrize(("options", "threads"), [({}, None), ({"processes": 4}, 4)])
def test_the_nanny_does_not_hold_a_solver_to_one_thread(options, threads):
    from dask.config import collect_env

    settings = ClusterSettings(queue="slurm", options={"cores": 16, "memory": "1GiB", **options})
    [line] = [line for line in dask_pool.job_script(settings).splitlines() if "NANNY" in line]
    name, value = shlex.split(line)[1].split("=", 1)
    variables = collect_env({name: value})["distributed"]["nanny"]["pre_spawn_environ"]
    assert {variables[f"{library}_NUM_THREADS"] for library in ("OMP", "MKL", "OPENBLAS")} == {threads}


def test_the_users_own_configuration_of_dask_holds():
    from dask.config import set as configured

    own = {"processes": 2, "worker-extra-args": ["--lifetime", "1h"], "job-script-prologue": ["module load solver"]}
    with configured({f"jobqueue.slurm.{name}": value for name, value in own.items()}):
        script = dask_pool.job_script(ClusterSettings(queue="slurm", options={"cores": 16, "memory": "1GiB"}))
    assert all(text in script for text in ("--nworkers 2", "--lifetime 1h --nthreads 1", "\nmodule load solver\n"))


def test_mistakes(tmp_path):
    assert (
        "sbatch is not on the PATH"
        in cli("run", write_study(tmp_path, "", QUEUE.format("slurm")), code=1, env={"PATH": ""}).stderr
    )
    assert "corse" in cli("check", write_study(tmp_path, "", QUEUE.format("slurm") + "corse = 2"), code=1).stderr
    assert (
        "security must be"
        in cli("check", write_study(tmp_path, "", QUEUE.format("slurm") + "security = 2"), code=1).stderr
    )


@pytest.mark.parametrize(("timeout", "is_warned"), [("", True), ("timeout = '5h'", True), ("timeout = '3h'", False)])
def test_check_warns_of_a_simulation_that_may_outlast_the_wall_time(tmp_path, timeout, is_warned):
    said = cli("check", write_study(tmp_path, "", f"{timeout}\n{QUEUE.format('slurm')}security = true")).stderr
    assert ("each worker ends at its wall time of 14400 s" in said) == is_warned
