"""
Everything that differs between operating systems: detaching, identifying and ending processes.

The supervisor loads this without the rest of the package, so it imports only the standard library up front.
"""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

MARKER = "ASKTELL_JOB"  # in the environment of every process of a job, wherever it moves
_GRACE = 2.0


def spawn_detached(arguments: list[str]) -> subprocess.Popen:
    """
    A process which neither this one's death nor its terminal's can reach.

    It has a pipe to its input, and one from its output, whose closing shows at once that it has ended.
    """
    streams: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
        return subprocess.Popen(arguments, **streams, creationflags=flags)
    return subprocess.Popen(arguments, **streams, start_new_session=True)


def own_group() -> dict[str, Any]:
    """Popen's arguments for a solver, so that its signals to its own process group miss the supervisor."""
    return {} if sys.platform == "win32" else {"process_group": 0}


def machine() -> dict[str, str]:
    import socket

    boot = Path("/proc/sys/kernel/random/boot_id")
    return {"host": socket.gethostname(), "boot": boot.read_text().strip() if boot.exists() else ""}


def identity(pid: int) -> dict[str, Any] | None:
    """What tells a live process from any other that has had or will have its id; None if it has ended."""
    import psutil

    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        if sys.platform == "linux":  # ticks since boot, which setting the clock does not change
            started: Any = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[19].decode()
        else:
            started = round(process.create_time(), 1)
    except (psutil.Error, OSError):
        return None
    return {**machine(), "pid": pid, "started": started}


@contextlib.contextmanager
def whereabouts(folder: Path) -> Iterator[Callable[[], Path | None]]:
    """A function that tells where the folder is now, even after it was moved. Only Linux knows."""
    if sys.platform != "linux":
        yield lambda: None
        return
    handle = os.open(folder, os.O_RDONLY)
    try:
        yield Path(f"/proc/self/fd/{handle}").readlink
    finally:
        os.close(handle)


def adopt_orphans() -> None:
    """On Linux, descendants whose parents die become this process's children, and cannot slip away."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(36, 1, 0, 0, 0)  # PR_SET_CHILD_SUBREAPER


def on_termination(handler: Callable[[], object]) -> None:
    for name in ("SIGTERM", "SIGHUP", "SIGINT"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: handler())


def has_descendants() -> bool:
    """False only if there certainly are none. It relies on `adopt_orphans`."""
    try:
        while sys.platform == "linux" and os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True


def end_job(marker: str, descendants: bool) -> None:
    """Ask, then force, every process that carries the marker, and all `descendants` of this one, to end."""
    import psutil

    def alive() -> set[Any]:
        marked = {p for p in psutil.process_iter(["environ"]) if (p.info["environ"] or {}).get(MARKER) == marker}
        found = set()
        for process in marked.union(psutil.Process().children(recursive=True) if descendants else ()):
            with contextlib.suppress(psutil.Error):
                if process.status() != psutil.STATUS_ZOMBIE:
                    found.add(process)
        return found

    start, asked = time.monotonic(), set[Any]()
    while (processes := alive()) and time.monotonic() < start + 10 * _GRACE:
        for process in processes:
            with contextlib.suppress(psutil.Error):
                if time.monotonic() > start + _GRACE:
                    process.kill()
                elif process not in asked:
                    process.terminate()
        asked |= processes
        time.sleep(0.02)


def describe_exit(code: int) -> str:
    if code < 0 and -code in set(signal.Signals):
        return f"killed by {signal.Signals(-code).name}"
    return f"exit code {code}"
