"""The code for macOS, run on Linux with the parts that differ replaced. Nothing here has run on macOS itself."""

import ctypes
import errno
import fcntl
import os
import subprocess
import sys
import types

import psutil
import pytest
from support import until

from asktell.adapters.execution.system import processes as system
from asktell.storage import files


@pytest.fixture
def kernel(monkeypatch):
    """Its values are what sysctl gives."""
    values = {b"kern.bootsessionuuid": b"first"}

    def sysctlbyname(name, text, *_):
        text.value = values.get(name, b"")
        return 0 if name in values else -1

    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(ctypes, "CDLL", lambda _: types.SimpleNamespace(sysctlbyname=sysctlbyname))
    return values


def test_a_step_of_the_clock_leaves_a_process_alive(kernel, monkeypatch):
    known, dated, boot_time = system.identity(os.getpid()), psutil.Process().create_time(), psutil.boot_time()
    monkeypatch.setattr(psutil._psplatform, "boot_time", lambda: boot_time + 3600)
    assert psutil.Process().create_time() == pytest.approx(dated + 3600, abs=2)
    assert system.is_alive(known)
    assert not system.is_alive(known | {"pid": os.getppid()})


def test_a_reboot_is_noticed(kernel):
    known = system.identity(os.getpid())
    kernel[b"kern.bootsessionuuid"] = b"second"
    assert system.has_rebooted(known) and not system.is_alive(known)
    kernel.clear()
    assert system.is_alive(known)


# The orphan has no parent, no environment and a process group other than the solver's. Only its session is left.
SUPERVISOR = """
import subprocess, sys, psutil
from asktell.adapters.execution.system.process_tree import ProcessTree
sys.platform = "darwin"
tree = ProcessTree("marker")
tree.start(["bash", "-c", "set -m; env -i sleep 100 >/dev/null & echo $!"], {}).wait()
input()
tree.end()
"""


def test_an_orphan_whose_environment_is_hidden_is_ended():
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", SUPERVISOR], start_new_session=True, **streams) as supervisor:
        orphan = psutil.Process(int(supervisor.stdout.readline()))
        until(lambda: orphan.name() == "sleep" and supervisor.pid not in [each.pid for each in orphan.parents()])
        supervisor.communicate(b"\n")
    assert supervisor.returncode == 0
    assert not orphan.is_running() or orphan.status() == psutil.STATUS_ZOMBIE


@pytest.mark.parametrize("is_supported", [True, False])
def test_a_file_is_brought_to_the_medium(kernel, monkeypatch, tmp_path, is_supported):
    calls = []

    def control(descriptor, command):
        if not is_supported:
            raise OSError(errno.ENOTSUP, "as on a network share")
        calls.append(command)

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", "full", raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("plain"))
    files.write_atomically(tmp_path / "file", b"data")
    assert calls[0] == ("full" if is_supported else "plain")
