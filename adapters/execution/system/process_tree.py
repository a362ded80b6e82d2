"""Starting a solver's steps, and ending every process that has come of them."""

import contextlib
import errno
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

if sys.platform == "win32":
    from . import windows

MARKER = "ASKTELL_JOB"  # in the environment of every process of a job, wherever it moves
_GRACE = 2.0  # seconds between asking a process to end and forcing it
_LONGEST_FIRST_LINE = 256  # as much as Linux reads of a script's
_PR_SET_CHILD_SUBREAPER = 36


class ProcessTree:
    """
    The processes of the one job that this process supervises.

    On Linux, those whose parents die become this one's children. Windows holds them in a job object. macOS has
    neither, and hides the environment of its own programs such as /bin/sh, so there the session ties them together.
    """

    def __init__(self, marker: str) -> None:
        self._marker, self._cpu_before = marker, _cpu_of_children()
        if sys.platform == "win32":
            self._job = windows.JobObject()
        elif sys.platform == "linux":
            import ctypes

            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)

    def start(self, step: list[str], environment: Mapping[str, str], **streams: Any) -> subprocess.Popen:
        environment = {**environment, MARKER: self._marker}
        if sys.platform == "win32":
            return self._job.start(step, environment, **streams)
        # In a group of its own, so that its signals to its own group miss the supervisor.
        return _started(step, env=environment, process_group=0, **streams)

    def members(self) -> list[Any]:
        if sys.platform == "win32":  # the children of this process must be spared, since one is its own console
            return _marked(self._marker)
        import psutil

        children = psutil.Process().children(recursive=True)
        session = _in_session(os.getpid()) if os.getsid(0) == os.getpid() else []
        return [*_marked(self._marker), *children, *session]

    def end(self) -> None:
        if sys.platform == "win32":
            self._job.end()
            if self._job.holds_all:
                return
        _end(self.members)

    def reap(self) -> list[int]:
        """The exit codes of the orphans that have ended since the last call. Only Linux knows."""
        codes: list[int] = []
        if sys.platform == "linux":
            with contextlib.suppress(ChildProcessError):
                while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                    codes.append(os.waitstatus_to_exitcode(ended[1]))
        return codes

    @property
    def may_have_members(self) -> bool:
        self.reap()
        if sys.platform != "linux":
            return True
        try:
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        except ChildProcessError:
            return False
        return True

    @property
    def cpu_seconds(self) -> float:
        if sys.platform == "win32":
            return self._job.cpu_seconds
        return _cpu_of_children() - self._cpu_before


def _cpu_of_children() -> float:
    return os.times().children_user + os.times().children_system


def end_leftovers(marker: str, supervisor_pid: int | None, folder: Path) -> None:
    """End what a dead supervisor has left. Its id may have been used again, so a process must also be in `folder`."""
    import psutil

    def members() -> list[Any]:
        found = _marked(marker)
        for process in _in_session(supervisor_pid) if supervisor_pid else ():
            with contextlib.suppress(psutil.Error):
                if Path(process.cwd()).is_relative_to(folder.resolve()):
                    found.append(process)
        return found

    _end(members)


def _marked(marker: str) -> list[Any]:
    import psutil

    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):
            if process.environ().get(MARKER) == marker:
                found.append(process)
    return found


def _in_session(leader: int) -> list[Any]:
    """Without the leader itself."""
    import psutil

    found: list[Any] = []
    if sys.platform != "win32":
        for process in psutil.process_iter():
            with contextlib.suppress(OSError):
                if process.pid not in (0, leader) and os.getsid(process.pid) == leader:
                    found.append(process)
    return found


def _end(members: Callable[[], list[Any]]) -> None:
    """Ask, then force. A process that has been found once stays on the list, even if it then loses its parent."""
    import psutil

    start, asked = time.monotonic(), set[Any]()
    while time.monotonic() < start + 10 * _GRACE:
        is_any_alive = False
        for process in sorted(asked.union(members()), key=_age_order):
            with contextlib.suppress(psutil.Error, OSError):
                if not process.is_running() or process.status() == psutil.STATUS_ZOMBIE:
                    continue
                if time.monotonic() > start + _GRACE:
                    process.kill()
                elif process not in asked:
                    process.terminate()
                asked.add(process)
                is_any_alive = True
        if not is_any_alive:
            return
        time.sleep(0.02)


def _age_order(process: Any) -> tuple[float, int]:
    """A script has to go before its child, or it would go on to its next command."""
    import psutil

    with contextlib.suppress(psutil.Error, OSError):
        return process.create_time(), process.pid
    return 0.0, process.pid


def _started(step: list[str], **options: Any) -> subprocess.Popen:
    """As a shell does, it takes a text file without a first line `#!` for a script of sh."""
    try:
        return subprocess.Popen(step, **options)
    except OSError as error:
        program = shutil.which(step[0], path=options["env"].get("PATH")) or str(Path.cwd() / step[0])
        if not Path(program).is_file() or not os.access(program, os.R_OK):
            raise
        with Path(program).open("rb") as file:
            first_line = file.readline(_LONGEST_FIRST_LINE)
        if error.errno == errno.ENOENT and first_line.startswith(b"#!"):
            cause = "has Windows line ends" if b"\r" in first_line else "names an interpreter that is not there"
            raise ValueError(f"its first line {cause}") from None
        if error.errno != errno.ENOEXEC or b"\0" in first_line:
            raise
        return subprocess.Popen(["/bin/sh", program, *step[1:]], **options)
