"""
The program that runs one attempt at one evaluation, detached from the driver.

It is started with the path of the attempt's claim, and reads its orders from standard input. It enforces the
timeout, ends whatever the solver leaves behind, and writes how the attempt ended beside the claim.
"""

import contextlib
import errno
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING or __package__:
    from . import system
else:  # run as a script, which spares it the import of NumPy
    sys.path.insert(0, str(Path(__file__).parent))
    import system

HEARTBEAT = 5.0
_LONGEST_FIRST_LINE = 256  # as much as Linux reads of a script's


class Supervisor:
    def __init__(self, claim: Path) -> None:
        self._claim, self._marker = claim, str(claim)
        self._deadline = float("inf")
        self._interrupted: str | None = None
        self._starting = threading.Lock()

    def run(self) -> None:
        system.adopt_orphans()
        system.on_termination(self._stop)
        threading.Thread(target=self._watch, daemon=True).start()
        try:
            orders = json.load(sys.stdin)
        except ValueError:  # the driver died, or another had claimed the attempt
            return
        report: dict[str, Any] = {"started": time.time()}
        self._deadline = time.monotonic() + (orders["timeout"] or float("inf"))
        report |= self._steps(orders)
        if report.get("code", 0) < 0 and not self._interrupted:
            time.sleep(0.3)  # a shutdown signals every process; that is no failure of the design
        report |= {"end": self._interrupted or "exit", "finished": time.time()}
        if system.has_descendants():
            system.end_job(self._marker, descendants=True)
        temporary = self._claim.with_suffix(".writing")
        with temporary.open("w") as file:
            json.dump(report, file)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(self._claim.with_suffix(".outcome"))

    def _steps(self, orders: dict[str, Any]) -> dict[str, Any]:
        folder, codes = Path(orders["folder"]), []
        with contextlib.ExitStack() as files:
            output, errors = (files.enter_context((folder / name).open("wb")) for name in ("stdout.txt", "stderr.txt"))
            for step, own in zip(orders["steps"], orders["environments"], strict=True):
                environment = {**os.environ, "PWD": str(folder), **own, system.MARKER: self._marker}
                # Before the last step, the file may be one that is still to be made.
                is_fed = orders["stdin"] and (step is orders["steps"][-1] or Path(orders["stdin"]).exists())
                with self._starting:
                    if self._interrupted:
                        break
                    if is_fed and not Path(orders["stdin"]).exists():
                        return {"code": 127, "error": f"there is no file {Path(orders['stdin']).name} to be stdin"}
                    try:
                        given = files.enter_context(Path(orders["stdin"] if is_fed else os.devnull).open("rb"))
                        process = _started(step, cwd=folder, env=environment, stdin=given, stdout=output, stderr=errors)
                    except (OSError, ValueError) as error:
                        return {"code": 127, "error": f"cannot start {step[0]}: {error}"}
                codes.append(process.wait())
                if codes[-1] not in orders["ok_codes"]:
                    break
        return {"code": codes[-1] if codes else 0, "codes": codes}

    def _stop(self) -> None:
        self._interrupted = self._interrupted or "stopped"

    def _watch(self) -> None:
        successor = self._claim.with_stem(str(int(self._claim.stem) + 1))
        beat = time.monotonic()
        while not self._interrupted:
            time.sleep(0.05)
            with contextlib.suppress(OSError):
                if time.monotonic() > self._deadline:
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
        program = shutil.which(step[0], path=options["env"].get("PATH")) or str(options["cwd"] / step[0])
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
