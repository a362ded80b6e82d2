"""Detaching processes and knowing them again, on each operating system."""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

# The exit codes of a program that Windows ends as it logs off or shuts down, or that it then refuses to start.
SHUTDOWN_CODES = (0x40010004, 0xC000013A, 0xC000026B)
_LARGEST_PLAIN_CODE = 2**30  # beyond it lie the status codes of Windows, which are known in hexadecimal


def spawn_detached(arguments: list[str]) -> subprocess.Popen:
    """
    A process which neither this one's death nor its terminal's can reach.

    It has a pipe to its input, and one from its output.
    """
    streams: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
        with contextlib.suppress(PermissionError):  # this process is in a job object that lets none go
            return subprocess.Popen(arguments, **streams, creationflags=flags | subprocess.CREATE_BREAKAWAY_FROM_JOB)
        return subprocess.Popen(arguments, **streams, creationflags=flags)
    return subprocess.Popen(arguments, **streams, start_new_session=True)


def host() -> str:
    import socket

    return socket.gethostname()


def boot() -> str:
    """It differs after a reboot, and after nothing else. It is empty where the system does not say."""
    if sys.platform == "win32":
        from . import windows

        return windows.boot_count()
    if sys.platform == "darwin":
        return _sysctl(b"kern.bootsessionuuid")
    path = Path("/proc/sys/kernel/random/boot_id")
    return path.read_text().strip() if path.exists() else ""


def _sysctl(name: bytes) -> str:
    import ctypes

    text = ctypes.create_string_buffer(128)
    size = ctypes.c_size_t(len(text))
    has_failed = ctypes.CDLL(None).sysctlbyname(name, text, ctypes.byref(size), None, ctypes.c_size_t(0))
    return "" if has_failed else text.value.decode()


def has_rebooted(since: Mapping[str, Any]) -> bool:
    """`since` is the identity of a process on this host."""
    now = boot()
    return bool(now and since["boot"]) and now != since["boot"]


def identity(pid: int) -> dict[str, Any] | None:
    """What tells a live process from any other that has had or will have its id; None if it has ended."""
    started = _start_of(pid)
    return None if started is None else {"host": host(), "boot": boot(), "pid": pid, "started": started}


def is_alive(known: Mapping[str, Any]) -> bool:
    """`known` is the identity of a process on this host."""
    return _start_of(known["pid"]) == known["started"] and not has_rebooted(known)


def _start_of(pid: int) -> str | None:
    """In a form that setting the clock does not change."""
    import psutil

    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        if sys.platform == "linux":  # ticks since boot
            return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[19].decode()
        # On macOS, psutil shifts `create_time` by any step of the clock. The hash has the time as the kernel keeps it.
        return str(hash(process))
    except (psutil.Error, OSError):
        return None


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


def on_termination(handler: Callable[[int], object]) -> None:
    """LSF and Grid Engine announce a job's end with SIGUSR2. SIGUSR1 is only a warning, and must do no harm."""
    for name in ("SIGTERM", "SIGHUP", "SIGINT", "SIGBREAK", "SIGUSR2", "SIGXCPU"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda number, _: handler(number))
    if sys.platform != "win32":
        signal.signal(signal.SIGUSR1, lambda *_: None)


class SuspensionNotice:
    """Grid Engine sends SIGUSR1 to every process of a job some time before it suspends them, and SIGCONT after."""

    def __init__(self) -> None:
        self.is_pending = self._is_listening = False

    def listen(self) -> None:
        if sys.platform != "win32":
            self._is_listening = True
            signal.signal(signal.SIGUSR1, lambda *_: setattr(self, "is_pending", True))
            signal.signal(signal.SIGCONT, lambda *_: setattr(self, "is_pending", False))

    @contextlib.contextmanager
    def ignored(self) -> Iterator[None]:
        """A process that is started meanwhile ignores the notice, which would otherwise kill it."""
        if sys.platform != "win32" and self._is_listening:
            signal.signal(signal.SIGUSR1, signal.SIG_IGN)
        try:
            yield
        finally:
            if self._is_listening:
                self.listen()


def describe_exit(code: int) -> str:
    if code < 0 and -code in set(signal.Signals):
        return f"killed by {signal.Signals(-code).name}"
    return f"exit code {code:#X}".replace("0X", "0x") if code >= _LARGEST_PLAIN_CODE else f"exit code {code}"
