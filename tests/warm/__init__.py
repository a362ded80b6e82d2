"""
New processes without the seconds that Python takes to import asktell and its libraries.

Each is a fork of a server, with the client's folder, environment and streams. It does not inherit the client's limits,
session or handling of signals, so tests of those, or of what is imported, start a real Python. With ASKTELL_TESTS_COLD
set, all do.
"""

import atexit
import contextlib
import functools
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
ENVIRONMENT = dict(os.environ)  # before any test changes it
SHARED = "ASKTELL_TESTS_SERVER"
# Windows cannot fork, and the libraries of macOS do not survive it.
IS_AVAILABLE = sys.platform == "linux" and not os.environ.get("ASKTELL_TESTS_COLD")


def new_folder():
    folder = Path(tempfile.mkdtemp(prefix="asktell-warm-"))
    atexit.register(shutil.rmtree, folder)
    return folder


@functools.cache
def python(**variables):
    """
    What takes the place of `sys.executable` before `-m` or `-c`. The first call starts the server.

    Variables that are read only at start-up, such as PYTHONHASHSEED, must be given here as well as in the environment.
    """
    if not IS_AVAILABLE:
        return (sys.executable,)
    address = None if variables else os.environ.get(SHARED)
    return (sys.executable, "-I", "-S", str(HERE / "client.py"), address or new_server(variables))


def share():
    """With the processes that are started from now on."""
    if IS_AVAILABLE:
        os.environ[SHARED] = python()[-1]


def new_server(variables):
    """One with variables of its own serves a few tests, so it loads only asktell."""
    address = str(new_folder() / "socket")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen()
        server = subprocess.Popen(
            [sys.executable, "-P", HERE / "server.py", str(listener.fileno()), *variables],
            env=ENVIRONMENT | variables,
            pass_fds=[listener.fileno()],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
        )
    atexit.register(server.terminate)
    return address


def asktell():
    return [*python(), "-m", "asktell"]


@functools.cache
def folder_for_path():
    """It holds a program called `asktell`, for shell scripts."""
    script = new_folder() / "asktell"
    script.write_text(f'#!/bin/sh\nexec {shlex.join(asktell())} "$@"\n')
    script.chmod(0o755)
    return script.parent


class Process:
    """Like the client's `Popen`, but `pid` is that of the program, which also gets the signals."""

    def __init__(self, command, env=None, **options):
        reading, writing = os.pipe()
        environment = {**(os.environ if env is None else env), "WARM_PID_PIPE": str(writing)}
        self._client = subprocess.Popen(command, env=environment, pass_fds=[writing], **options)
        os.close(writing)
        with os.fdopen(reading) as pipe:
            self.pid = int(pipe.readline())

    def __getattr__(self, name):
        return getattr(self._client, name)

    def send_signal(self, number):
        if self._client.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)
