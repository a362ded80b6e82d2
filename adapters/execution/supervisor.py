"""
The program that runs one attempt at one evaluation, detached from the driver.

It is started with the path of the attempt's claim, and reads its orders from standard input. It enforces the
timeout, ends whatever the solver leaves behind, and writes how the attempt ended beside the claim.
"""

import contextlib
import json
import os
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
        folder, code = Path(orders["folder"]), 0
        environment = {**os.environ, **orders["environment"], system.MARKER: self._marker}
        with (folder / "stdout.txt").open("wb") as output, (folder / "stderr.txt").open("wb") as errors:
            streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": errors}
            for step in orders["steps"]:
                with self._starting:
                    if self._interrupted:
                        break
                    try:
                        process = subprocess.Popen(step, cwd=folder, env=environment, **streams, **system.own_group())
                    except (OSError, ValueError) as error:
                        return {"code": 127, "error": f"cannot start {step[0]}: {error}"}
                code = process.wait()
                if code < 0 or code == 255 or (code and orders["strict"]):
                    break
        return {"code": code}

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


if __name__ == "__main__":
    Supervisor(Path(sys.argv[1])).run()
