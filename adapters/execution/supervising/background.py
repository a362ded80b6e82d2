"""Waiting for a solver that a command has put in the background, but not for ever for a helper that it left there."""

import contextlib
import sys
import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from .tail import Stamp, stamps_of

# A process that has shown no sign of work for so many seconds after its command ended is a helper, such as a server.
IDLE = 5.0
# One that has worked, or whose results are still to come, may be silent for so long before it counts as stalled.
STALLED = 300.0
_BUSY_SHARE = 0.1  # of the time on the processor. A monitor or a server that waits takes less
_LEAST_CPU = 0.1  # seconds, which the system's coarse clock cannot give by chance
_LOOK = 0.1  # seconds
_HELPERS = (
    *("sleep", "tail", "Xvfb", "Xvnc", "Xorg", "wineserver", "ssh-agent", "gpg-agent", "dbus-daemon", "dbus-launch"),
    *("lmgrd", "ansyscl", "ansysli_client", "MathWorksServiceHost", "conhost.exe"),
)


class Background:
    """
    Args:
        members: Gives the processes of the job that are alive.
        output_files: Those from which values are read, perhaps with wildcards.
        harmless: The names of further helpers.
    """

    def __init__(
        self, members: Callable[[], list[Any]], output_files: Collection[str], harmless: Collection[str]
    ) -> None:
        self._members, self._output_files, self._helpers = members, output_files, {*_HELPERS, *harmless}
        self._cpu: dict[int, float] = {}  # by process id, also of those that have ended
        self._written = 0  # bytes, by those that are alive
        self.has_worked = False  # whether anything did so in the background
        self.stalled: list[str] = []  # the names of the programs that fell silent at their work
        self.idle: list[str] = []  # and of those that were taken for helpers

    def wait(self, is_last_step: bool, is_interrupted: Callable[[], object]) -> None:
        files, roots = self._files(), self._roots()
        written = self._written
        cpu, quiet_since, is_at_work = sum(self._cpu.values()), time.monotonic(), False
        while roots and not is_interrupted():
            time.sleep(_LOOK)
            before, roots = roots, self._roots()
            now, now_files, now_cpu = time.monotonic(), self._files(), sum(self._cpu.values())
            if now_files != files or now_cpu - cpu > max(_BUSY_SHARE * (now - quiet_since), _LEAST_CPU):
                files, cpu, quiet_since = now_files, now_cpu, now
                self.has_worked = is_at_work = True
            if before.keys() - roots.keys():  # the one that was at work may have finished
                is_at_work = False
            if now > quiet_since + IDLE:
                # A monitor goes on writing. One that has stopped may have written a first iterate.
                may_have_begun = is_last_step and (not files or 0 < written == self._written)
                if not (is_at_work or may_have_begun or self._holds_an_output()):
                    self.idle = sorted(set(roots.values()))
                    return
                if now > quiet_since + STALLED:
                    self.stalled = sorted(set(roots.values()))
                    return

    def _roots(self) -> dict[int, str]:
        """The name of each process that is no helper, and is no child of another. It notes what they have done."""
        import psutil

        names, parents, self._written = {}, {}, 0
        for process in self._members():
            with contextlib.suppress(psutil.Error, OSError):
                if process.status() != psutil.STATUS_ZOMBIE and process.name() not in self._helpers:
                    self._cpu[process.pid] = sum(process.cpu_times()[:2])
                    names[process.pid], parents[process.pid] = process.name(), process.ppid()
                    if sys.platform == "linux":
                        self._written += process.io_counters().write_chars
        return {pid: name for pid, name in names.items() if parents.get(pid) not in names}

    def _files(self) -> dict[Path, Stamp]:
        """Those that have something in them."""
        return {path: stamp for path, stamp in stamps_of(self._output_files).items() if stamp[0]}

    def _holds_an_output(self) -> bool:
        """As a client of a remote solver does. Every process inherits the streams, so those say nothing."""
        import psutil

        paths = {path.resolve() for path in self._files() if path.name not in ("stdout.txt", "stderr.txt")}
        for process in self._members():
            with contextlib.suppress(psutil.Error, OSError):
                if process.name() not in self._helpers and any(Path(f.path) in paths for f in process.open_files()):
                    return True
        return False
