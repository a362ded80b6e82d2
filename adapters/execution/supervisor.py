"""
The program that runs one attempt at one evaluation, detached from the driver.

It is started with the path of the attempt's claim, and reads its orders from standard input. It enforces the
timeout, ends whatever the solver leaves behind, and writes how the attempt ended beside the claim. It works from inside
the run's folder, so the study may be moved meanwhile.
"""

import contextlib
import errno
import json
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING or __package__:
    from . import disk, licences, system
else:  # run as a script, which spares it the import of NumPy
    sys.path.insert(0, str(Path(__file__).parent))
    import disk
    import licences
    import system

HEARTBEAT = 5.0
_TICK = 0.05  # seconds between looks at the clock and the disk
_LICENCE_LOOK = 0.2  # seconds between looks at what the solver has printed
_SHUTDOWN_LAG = 0.3  # seconds by which a shutdown's signal may reach the solver before it reaches the supervisor
_REPORT_BYTES = 4096  # set aside at the start, so that the report can be written to a full disk
_LONGEST_FIRST_LINE = 256  # as much as Linux reads of a script's


class Supervisor:
    def __init__(self, claim: Path) -> None:
        self._marker, self._folder = str(claim), claim.parents[2]
        self._claim = claim.relative_to(self._folder)
        self._deadline = float("inf")
        self._interrupted: str | None = None
        self._starting, self._looking = threading.Lock(), threading.Lock()
        self._disk = disk.DiskWatch(Path(), self._claim.parents[1])
        self._queue: licences.QueueWatch | None = None

    def run(self) -> None:
        os.chdir(self._folder)
        system.adopt_orphans()
        system.on_termination(self._stop)
        threading.Thread(target=self._watch, daemon=True).start()
        try:
            orders = json.load(sys.stdin)
        except ValueError:  # the driver died, or another had claimed the attempt
            return
        self._claim.with_suffix(".writing").write_bytes(b" " * _REPORT_BYTES)
        report: dict[str, Any] = {"started": time.time()}
        self._deadline = time.monotonic() + (orders["timeout"] or float("inf"))
        note = self._claim.with_name("waiting")
        self._queue = licences.QueueWatch(orders["licence_messages"], orders["licence_files"], note)
        report |= self._steps(orders)
        if report.get("code", 0) < 0 and not self._interrupted:
            time.sleep(_SHUTDOWN_LAG)  # a shutdown signals every process; that is no failure of the design
        report |= {"end": self._interrupted or "exit", "finished": time.time()}
        if system.has_descendants():
            system.end_job(self._marker, descendants=True)
        with self._looking:
            self._queue = None
            self._disk.look(is_last=True)
        report |= {"is_spoilt": self._disk.is_spoilt, "was_moved": self._was_moved}
        self._leave(report | {"cpu": os.times().children_user + os.times().children_system})

    def _leave(self, report: dict[str, Any]) -> None:
        """If even the room that was set aside does not serve, it waits for more."""
        temporary = self._claim.with_suffix(".writing")
        while True:
            try:
                with temporary.open("r+") as file:
                    json.dump(report, file)
                    file.flush()
                    os.fsync(file.fileno())
                temporary.replace(self._claim.with_suffix(".outcome"))
                return
            except OSError as error:
                if not disk.is_full_error(error):
                    raise
                time.sleep(HEARTBEAT)

    def _steps(self, orders: dict[str, Any]) -> dict[str, Any]:
        codes = []
        with contextlib.ExitStack() as files:
            output, errors = (files.enter_context(Path(name).open("wb")) for name in ("stdout.txt", "stderr.txt"))
            for written, own in zip(orders["steps"], orders["environments"], strict=True):
                step = [self._relocated(word) for word in written]
                own = {name: self._relocated(value) for name, value in {"PWD": str(self._folder), **own}.items()}
                environment = {**os.environ, **own, system.MARKER: self._marker}
                stdin = Path(self._relocated(orders["stdin"] or os.devnull))
                # Before the last step, the file may be one that is still to be made.
                if orders["stdin"] and not stdin.exists():
                    if written is orders["steps"][-1]:
                        return {"code": 127, "error": f"there is no file {stdin.name} to be stdin"}
                    stdin = Path(os.devnull)
                with self._starting:
                    if self._interrupted:
                        break
                    try:
                        given = files.enter_context(stdin.open("rb"))
                        process = _started(step, env=environment, stdin=given, stdout=output, stderr=errors)
                    except (OSError, ValueError) as error:
                        return {"code": 127, "error": f"cannot start {step[0]}: {error}"}
                codes.append(process.wait())
                if codes[-1] not in orders["ok_codes"]:
                    break
        return {"code": codes[-1] if codes else 0, "codes": codes, "is_complete": len(codes) == len(orders["steps"])}

    @property
    def _was_moved(self) -> bool:
        return not (self._folder.exists() and self._folder.samefile("."))

    def _relocated(self, text: str) -> str:
        """With the new path of whichever folder above the run's has been moved."""
        if not self._was_moved:
            return text
        old, new = self._folder, Path.cwd()
        while old.name == new.name and not old.parent.exists():
            old, new = old.parent, new.parent
        return re.sub(rf"{re.escape(str(old))}(?![\w.-])", lambda _: str(new), text)

    def _stop(self) -> None:
        self._interrupted = self._interrupted or "stopped"

    def _watch(self) -> None:
        successor = self._claim.with_stem(str(int(self._claim.stem) + 1))
        beat = looked = time.monotonic()
        while not self._interrupted:
            time.sleep(_TICK)
            with contextlib.suppress(OSError), self._looking:
                self._disk.look()
                if self._queue and time.monotonic() > min(looked + _LICENCE_LOOK, self._deadline):
                    looked = time.monotonic()
                    self._queue.look()
            with contextlib.suppress(OSError):
                queue = self._queue
                if time.monotonic() > self._deadline + (queue.queued_seconds if queue else 0):
                    self._interrupted = "timeout"
                elif (self._claim.parent / "stop").exists():
                    self._stop()
                elif time.monotonic() > beat + HEARTBEAT:
                    beat = time.monotonic()
                    os.utime(self._claim)
                    if successor.exists():  # this attempt was given up for dead
                        self._stop()
        with self._starting:
            system.end_job(self._marker, descendants=True)


def _started(step: list[str], **options: Any) -> subprocess.Popen:
    """As a shell does, it takes a text file without a first line `#!` for a script of sh."""
    try:
        return subprocess.Popen(step, **options, **system.own_group())
    except OSError as error:
        program = shutil.which(step[0], path=options["env"].get("PATH")) or str(Path.cwd() / step[0])
        if os.name != "posix" or not Path(program).is_file() or not os.access(program, os.R_OK):
            raise
        with Path(program).open("rb") as file:
            first_line = file.readline(_LONGEST_FIRST_LINE)
        if error.errno == errno.ENOENT and first_line.startswith(b"#!"):
            cause = "has Windows line ends" if b"\r" in first_line else "names an interpreter that is not there"
            raise ValueError(f"its first line {cause}") from None
        if error.errno != errno.ENOEXEC or b"\0" in first_line:
            raise
        return subprocess.Popen(["/bin/sh", program, *step[1:]], **options, **system.own_group())


if __name__ == "__main__":
    Supervisor(Path(sys.argv[1])).run()
