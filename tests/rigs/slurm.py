"""What the tests on real Slurm share. They run under .ci/with-slurm, many at a time."""

import os
import subprocess
from pathlib import Path

import psutil
from support import until


def slurm(*command):
    assert "SLURM_FOLDER" in os.environ, "these tests upset their cluster: run them with make test-slurm"
    return subprocess.run([*map(str, command)], capture_output=True, text=True, check=True).stdout.strip()


def jobs(folder, states="all"):
    """The ids of the jobs that were submitted from inside the folder, in order."""
    lines = slurm("squeue", "--noheader", f"--states={states}", "--format=%A %Z").splitlines()
    pairs = [line.split(" ", 1) for line in lines]
    return sorted(int(id) for id, place in pairs if Path(place).is_relative_to(folder))


def live_jobs(folder):
    return jobs(folder, "pending,running,suspended,completing")


def kill_daemon(name):
    daemon = psutil.Process(int((Path(os.environ["SLURM_FOLDER"]) / f"{name}.pid").read_text()))
    daemon.terminate()
    until(lambda: not daemon.is_running() or daemon.status() == psutil.STATUS_ZOMBIE)
