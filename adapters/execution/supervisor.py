"""
The program that runs one attempt at one evaluation, detached from the driver.

It is started with the path of the attempt's claim, and reads its orders from standard input. In a batch job it is also
given the job's name, and finds its orders beside the claim. It enforces the timeout, waits for a solver in the
background, ends whatever else is left behind, and writes how the attempt ended beside the claim. It works from inside
the run's folder, so the study may be moved meanwhile.
"""

import contextlib
import json
import os
import re
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING or __package__:
    from . import background, disk, licences, process_tree, restoring, system
else:  # run as a script, which spares it the import of NumPy
    sys.path.insert(0, str(Path(__file__).parent))
    import background
    import disk
    import licences
    import process_tree
    import restoring
    import system

HEARTBEAT = 5.0
_TICK = 0.05  # seconds between looks at the clock and the disk
_LICENCE_LOOK = 0.2  # seconds between looks at what the solver has printed
_SHUTDOWN_LAG = 0.3  # seconds by which a shutdown's or a queue's signal may reach the solver before the supervisor
_SUSPENDED = 3.0  # seconds; a tick that lasts longer means that the job or the machine was suspended
_ORDERS_LATE = 90.0  # seconds for which a node waits to see what the driver has written
# The exit codes of a helper that its script has ended: after SIGHUP, SIGINT, SIGPIPE and SIGTERM.
_DISMISSED = [code for number in (1, 2, 13, 15) for code in (-number, 128 + number)]
_JOB_IDS = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "JOB_ID")
_QUEUE_ANSWERS = 10.0  # seconds for which a job waits to be told about itself
_REPORT_BYTES = 4096  # set aside at the start, so that the report can be written to a full disk


def command(claim: Path, python: str, job_name: str | None = None) -> list[str]:
    return [python, __file__, str(claim), *([job_name] if job_name else [])]


class Supervisor:
    def __init__(self, claim: Path, job_name: str | None = None) -> None:
        self._job_name, self._folder = job_name, claim.parents[2]
        self._claim = claim.relative_to(self._folder)
        self._successor = self._claim.with_stem(str(int(self._claim.stem) + 1))
        self._processes = process_tree.ProcessTree(str(claim))
        self._deadline = float("inf")
        self._interrupted: str | None = None
        self.exit_code = 0
        self._starting, self._looking = threading.Lock(), threading.Lock()
        self._disk = disk.DiskWatch(Path(), self._claim.parents[1])
        self._queue: licences.QueueWatch | None = None
        self._start: dict[str, Any] | None = None  # what it wrote as it began a batch job
        self._notice = system.SuspensionNotice()

    def run(self) -> None:
        os.chdir(self._folder)
        system.on_termination(self._note_signal)
        if not (orders := self._orders_of_job() if self._job_name else _parsed(sys.stdin.read())):
            return  # the driver died, or the attempt is not, or no longer, this process's
        if orders.get("announces_suspension"):
            self._notice.listen()
        self._claim.with_suffix(".writing").write_bytes(b" " * _REPORT_BYTES)
        report: dict[str, Any] = {"started": time.time()}
        if self._job_name and not self._has_begun_job(orders):
            return self._leave(report | {"end": "stopped", "finished": time.time(), "is_requeued": True})
        if (self._claim.parent / "stop").exists():
            self._stop()
        self._deadline = time.monotonic() + (orders["timeout"] or float("inf"))
        note = self._claim.with_name("waiting")
        self._queue = licences.QueueWatch(orders["licence_messages"], orders["licence_files"], note)
        threading.Thread(target=self._watch, daemon=True).start()
        report |= self._steps(orders)
        report["finished"], self._deadline = time.time(), float("inf")
        is_in_job = self._job_name or any(name in os.environ for name in _JOB_IDS)  # such as that of a Dask worker
        may_be_signalled = is_in_job or report["code"] < 0 or report["code"] in system.SHUTDOWN_CODES
        if may_be_signalled and not self._interrupted:
            time.sleep(_SHUTDOWN_LAG)  # every process is signalled; that is no failure of the design, and no result
        if self._notice.is_pending and not self._interrupted:  # the solver may have taken it for an order to stop
            self._interrupted, report["met_suspension"] = "stopped", True
        report["end"] = self._interrupted or "exit"
        if self._processes.may_have_members:
            self._processes.end()
        with self._looking:
            self._queue = None
            self._disk.look(is_last=True)
        if self._job_name:
            report["sizes"] = _sizes(orders["result_files"])
        if report["end"] == "exit" and orders.get("own_record"):
            report["own_record"] = _own_record(orders["own_record"])
        report |= {"is_spoilt": self._disk.is_spoilt, "was_moved": self._was_moved}
        self._leave(report | {"cpu": self._processes.cpu_seconds})

    def _orders_of_job(self) -> dict[str, Any] | None:
        deadline = time.monotonic() + _ORDERS_LATE
        while not self._successor.exists() and not self._read(".ended") and not self._interrupted:
            holder, orders = self._read(".claim"), self._read(".orders")
            if holder and holder.get("name") != self._job_name:
                break
            if holder and orders:
                return orders
            if time.monotonic() > deadline:
                sys.exit(f"asktell: this node does not see {self._folder / self._claim}")
            time.sleep(10 * _TICK)
        return None

    def _has_begun_job(self, orders: dict[str, Any]) -> bool:
        """A job that the queue starts again must not find the files of its first start. False if it would."""
        is_again = self._read(".started") is not None
        self._start = {"host": system.host(), "at": time.time()}
        self._claim.with_suffix(".started").write_text(json.dumps(self._start))
        if not is_again:
            return True
        self._claim.with_suffix(".outcome").unlink(missing_ok=True)
        return restoring.restored(Path(), self._claim.parts[0], orders["inputs"])

    def _read(self, suffix: str) -> dict[str, Any] | None:
        with contextlib.suppress(FileNotFoundError):
            return _parsed(self._claim.with_suffix(suffix).read_text())
        return None

    @property
    def _is_replaced(self) -> bool:
        """Whether the queue has given this node up for dead, and started the job on another."""
        return self._start is not None and self._read(".started") not in (self._start, None)

    def _leave(self, report: dict[str, Any]) -> None:
        """If even the room that was set aside does not serve, or a virus scanner holds the file, it waits."""
        temporary = self._claim.with_suffix(".writing")
        while not self._is_replaced:
            try:
                with temporary.open("r+") as file:
                    file.write(json.dumps(report).ljust(_REPORT_BYTES))
                    file.flush()
                    os.fsync(file.fileno())
                temporary.replace(self._claim.with_suffix(".outcome"))
                return
            except OSError as error:
                if not disk.is_full_error(error) and not (os.name == "nt" and isinstance(error, PermissionError)):
                    raise
                time.sleep(HEARTBEAT if disk.is_full_error(error) else _LICENCE_LOOK)

    def _steps(self, orders: dict[str, Any]) -> dict[str, Any]:
        codes: list[int] = []
        left: dict[str, list[str]] = {}
        with contextlib.ExitStack() as files:
            output, errors = (files.enter_context(Path(name).open("wb")) for name in ("stdout.txt", "stderr.txt"))
            for written, own in zip(orders["steps"], orders["environments"], strict=True):
                step = [self._relocated(word) for word in written]
                own = {name: self._relocated(value) for name, value in {"PWD": str(self._folder), **own}.items()}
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
                        streams = {"stdin": files.enter_context(stdin.open("rb")), "stdout": output, "stderr": errors}
                        with self._notice.ignored():
                            process = self._processes.start(step, {**os.environ, **own}, **streams)
                    except (OSError, ValueError) as error:
                        return {"code": 127, "error": f"cannot start {step[0]}: {error}"}
                codes.append(process.wait())
                if codes[-1] in orders["ok_codes"] and self._processes.may_have_members:
                    codes[-1], left = self._after_background(codes[-1], orders, written is orders["steps"][-1])
                if codes[-1] not in orders["ok_codes"] or self._notice.is_pending:
                    break
        is_complete = len(codes) == len(orders["steps"])
        return {"code": codes[-1] if codes else 0, "codes": codes, "is_complete": is_complete} | left

    def _after_background(self, code: int, orders: dict[str, Any], is_last_step: bool) -> tuple[int, dict]:
        """A step's exit code, which is that of its solver if that crashed in the background; and what is left."""
        # A batch job that an earlier release has queued has neither key.
        left = background.Background(
            self._processes.members, orders.get("output_files", []), orders.get("harmless", [])
        )
        left.wait(is_last_step, lambda: self._interrupted)
        crashes = [each for each in self._processes.reap() if each not in (*orders["ok_codes"], *_DISMISSED)]
        return crashes[0] if crashes and left.has_worked else code, {"stalled": left.stalled, "idle": left.idle}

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

    def _note_signal(self, number: int) -> None:
        """The exit code names it as a shell would. Grid Engine's accounts keep no other trace of a deletion."""
        self.exit_code = 128 + number
        self._stop()

    def _stop(self) -> None:
        self._interrupted = self._interrupted or "stopped"

    def _watch(self) -> None:
        beat = looked = time.monotonic()
        suspended = 0.0
        while not self._interrupted:
            asleep_at = time.monotonic()
            # A cluster's file server is spared: there a job is stopped by the queue, and the file is only a fallback.
            time.sleep(_LICENCE_LOOK if self._job_name else _TICK)
            if (slept := time.monotonic() - asleep_at) > _SUSPENDED:
                suspended += slept
            with contextlib.suppress(OSError), self._looking:
                self._disk.look()
                if self._queue and time.monotonic() > min(looked + _LICENCE_LOOK, self._deadline):
                    looked = time.monotonic()
                    self._queue.look()
            with contextlib.suppress(OSError):
                queue, is_beat = self._queue, time.monotonic() > beat + HEARTBEAT
                if time.monotonic() > self._deadline + suspended + (queue.queued_seconds if queue else 0):
                    self._interrupted = "timeout"
                elif (is_beat or not self._job_name) and (self._claim.parent / "stop").exists():
                    self._stop()
                elif is_beat:
                    beat = time.monotonic()
                    os.utime(self._claim)
                    if self._successor.exists() or self._is_replaced:  # this attempt was given up for dead
                        self._stop()
        with self._starting:
            self._processes.end()


def _parsed(text: str) -> dict[str, Any] | None:
    with contextlib.suppress(ValueError):
        return json.loads(text)
    return None


def _own_record(template: list[str]) -> str:
    """What the queue says of this job. It may have forgotten that by the time a driver asks."""
    command = [word.format(id=os.environ.get("SLURM_JOB_ID", "")) for word in template]
    environment = {name: value for name, value in os.environ.items() if name != "SLURM_CLUSTERS"}
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
        done = subprocess.run(command, capture_output=True, errors="replace", env=environment, timeout=_QUEUE_ANSWERS)
        return done.stdout
    return ""


def _sizes(names: list[str]) -> dict[str, int]:
    """Of the files that will be read. The driver waits until it sees as much."""
    paths = (path for name in names for path in Path().glob(name.replace("[", "[[]")) if path.is_file())
    return {path.as_posix(): path.stat().st_size for path in paths if not path.parts[0].startswith(".asktell")}


if __name__ == "__main__":
    supervisor = Supervisor(Path(sys.argv[1]), *sys.argv[2:])
    supervisor.run()
    sys.exit(supervisor.exit_code)
