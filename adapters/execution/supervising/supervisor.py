"""
One attempt, from its orders to its report.

The supervisor enforces the timeout, ends a simulation whose design is known to be bad, gives a heartbeat, and ends
whatever is left behind. It works from inside the run's folder, so the study may be moved meanwhile.
"""

import contextlib
import json
import math
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..system import disk, processes
from ..system.process_tree import ProcessTree
from . import restoring
from .licences import LicenceWatch
from .lookout import Lookout
from .records import HEARTBEAT, End, Orders, Report, known_fields, parsed
from .steps import Steps
from .tail import stamps_of

_TICK = 0.05  # seconds between looks at the clock and the disk
_LICENCE_LOOK = 0.2  # seconds between looks at what the solver has printed
_SHUTDOWN_LAG = 0.3  # seconds by which a shutdown's or a queue's signal may reach the solver before the supervisor
_SUSPENDED = 3.0  # seconds; a tick that lasts longer means that the job or the machine was suspended
_ORDERS_LATE = 90.0  # seconds for which a node waits to see what the driver has written
_QUEUE_ANSWERS = 10.0  # seconds for which a job waits to be told about itself
_THREADS_END = 0.05  # seconds
_JOB_IDS = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "JOB_ID")
_REPORT_BYTES = 4096  # set aside at the start, so that the report can be written to a full disk


def main(path: str, job_name: str | None = None) -> int:
    """The exit code names any signal as a shell would. Grid Engine's accounts keep no other trace of a deletion."""
    if job_name:
        supervisor = Supervisor(Path(path), job_name)
        if plain := supervisor.orders_of_job():
            supervisor.run(Orders(**known_fields(Orders, plain)))
        return supervisor.exit_code

    while given := parsed(sys.stdin.readline()):  # until the driver has died, or has no more
        supervisor = Supervisor(Path(given["claim"]), None)
        supervisor.run(Orders(**known_fields(Orders, given)))
        processes.on_termination(lambda number: os._exit(128 + number))
        if not supervisor.can_go_on():
            return supervisor.exit_code
        os.chdir(Path(path).anchor or os.sep)  # on Windows, it would keep the run's folder from being removed
        with contextlib.suppress(OSError):
            os.write(sys.stdout.fileno(), b"\n")
    return 0


class Supervisor:
    def __init__(self, claim: Path, job_name: str | None) -> None:
        self.exit_code = 0
        self._tree, self._job_name, self._folder = ProcessTree(str(claim)), job_name, claim.parents[2]
        self._claim = claim.relative_to(self._folder)
        self._successor = self._claim.with_stem(str(int(self._claim.stem) + 1))
        self._end: End | None = None  # unless the steps are left to end by themselves
        self._over, self._threads = threading.Event(), list[threading.Thread]()
        self._start: dict[str, Any] | None = None  # what it wrote as it began a batch job
        self._looking = threading.Lock()
        os.chdir(self._folder)
        self._disk = disk.DiskWatch(Path(), self._claim.parents[1])
        processes.on_termination(self._note_signal)

    def orders_of_job(self) -> dict[str, Any] | None:
        """None if the attempt is not, or no longer, this job's."""
        deadline = time.monotonic() + _ORDERS_LATE
        while not self._successor.exists() and not self._read(".ended") and not self._end:
            holder, orders = self._read(".claim"), self._read(".orders")
            if holder and holder.get("name") != self._job_name:
                break
            if holder and orders:
                return orders
            if time.monotonic() > deadline:
                sys.exit(f"asktell: this node does not see {self._folder / self._claim}")
            time.sleep(10 * _TICK)
        return None

    def run(self, orders: Orders) -> None:
        self._claim.with_suffix(".writing").write_bytes(b" " * _REPORT_BYTES)
        started = time.time()
        if self._job_name and not self._has_begun_job(orders):
            reason = "was requeued after it had changed its input files"
            return self._leave(Report("preempted", started, time.time(), reason))

        licences = LicenceWatch(orders.licence_messages, orders.licence_files, self._claim.with_name("waiting"))
        lookout = Lookout(orders, lambda: licences.is_waiting)
        steps = Steps(orders, self._folder, self._tree, lookout)
        if self._end or self._is_asked_to_stop:
            self._end = "stopped"
            steps.abort()
        self._beside(self._watch, steps, licences, orders.timeout or math.inf)
        if lookout.has_work:
            self._beside(self._look_out, lookout)

        findings = steps.run()
        self._over.set()
        report = Report(started=started, finished=time.time(), n_screens=orders.n_screens, **findings)
        if symptom := lookout.symptom:
            report = report._replace(**symptom._asdict())
        report = self._with_its_end(report, steps)
        if self._tree.may_have_members:
            self._tree.end()
        with self._looking:
            self._disk.look(is_last=True)
        if orders.own_record and report.end in ("exit", "early"):
            report = report._replace(own_record=_own_record(orders.own_record))
        # The driver waits until it sees as much of each file.
        stamps = stamps_of(orders.result_files if self._job_name else ())
        sizes = {path.as_posix(): size for path, (size, _) in stamps.items()}
        report = report._replace(is_spoilt=self._disk.is_spoilt, was_moved=steps.was_moved, warning=lookout.warning)
        self._leave(report._replace(cpu=self._tree.cpu_seconds, sizes=sizes))

    def _beside(self, work: Callable[..., None], *arguments: Any) -> None:
        self._threads.append(threading.Thread(target=work, args=arguments, daemon=True))
        self._threads[-1].start()

    def can_go_on(self) -> bool:
        """Whether this process may take another attempt, since nothing of this one is left in it."""
        for thread in self._threads:
            thread.join(_THREADS_END)
        return not self.exit_code and not any(thread.is_alive() for thread in self._threads)

    def _with_its_end(self, report: Report, steps: Steps) -> Report:
        is_in_job = self._job_name or any(name in os.environ for name in _JOB_IDS)  # such as that of a Dask worker
        may_be_signalled = is_in_job or report.code < 0 or report.code in processes.SHUTDOWN_CODES
        if may_be_signalled and self._end in (None, "early"):
            time.sleep(_SHUTDOWN_LAG)  # every process is signalled; that is no failure of the design, and no result
        if steps.suspension.is_pending and self._end in (None, "early"):
            # A solver may answer the notice by dying, or by writing its present iterate and ending well.
            return report._replace(end="preempted", reason="ended as the queue was about to suspend it")
        return report._replace(end=self._end or report.end)

    # The files of the attempt

    def _has_begun_job(self, orders: Orders) -> bool:
        """A job that the queue starts again must not find the files of its first start. False if it would."""
        is_again = self._read(".started") is not None
        self._start = {"host": processes.host(), "at": time.time()}
        self._claim.with_suffix(".started").write_text(json.dumps(self._start))
        if not is_again:
            return True
        self._claim.with_suffix(".outcome").unlink(missing_ok=True)
        return restoring.restored(Path(), self._claim.parts[0], orders.inputs)

    def _read(self, suffix: str) -> dict[str, Any] | None:
        with contextlib.suppress(FileNotFoundError):
            return parsed(self._claim.with_suffix(suffix).read_text())
        return None

    @property
    def _is_asked_to_stop(self) -> bool:
        return self._claim.with_name("stop").exists()

    @property
    def _is_replaced(self) -> bool:
        """Whether the queue has given this node up for dead, and started the job on another."""
        return self._start is not None and self._read(".started") not in (self._start, None)

    def _leave(self, report: Report) -> None:
        """If even the room that was set aside does not serve, or a virus scanner holds the file, it waits."""
        temporary = self._claim.with_suffix(".writing")
        while not self._is_replaced:
            try:
                with temporary.open("r+") as file:
                    file.write(json.dumps(report._asdict()).ljust(_REPORT_BYTES))
                    file.flush()
                    os.fsync(file.fileno())
                temporary.replace(self._claim.with_suffix(".outcome"))
                return
            except OSError as error:
                if not disk.is_full_error(error) and not (os.name == "nt" and isinstance(error, PermissionError)):
                    raise
                time.sleep(HEARTBEAT if disk.is_full_error(error) else _LICENCE_LOOK)

    # What ends the steps

    def _note_signal(self, number: int) -> None:
        self.exit_code = 128 + number
        self._end = "timeout" if self._end == "timeout" else "stopped"

    def _look_out(self, lookout: Lookout) -> None:
        lookout.watch(until=self._over)
        if not self._over.is_set():
            self._end = self._end or "early"

    def _watch(self, steps: Steps, licences: LicenceWatch, timeout: float) -> None:
        beat = looked = time.monotonic()
        deadline = beat + timeout
        while not self._end:
            asleep_at = time.monotonic()
            # A cluster's file server is spared: there a job is stopped by the queue, and the file is only a fallback.
            self._over.wait(_LICENCE_LOOK if self._job_name else _TICK)
            now = time.monotonic()
            if now - asleep_at > _SUSPENDED:
                deadline += now - asleep_at
            with contextlib.suppress(OSError), self._looking:
                if self._over.is_set():
                    return
                self._disk.look()
                if now > min(looked + _LICENCE_LOOK, deadline):
                    looked = now
                    licences.look()

            is_beat = now > beat + HEARTBEAT
            beat = now if is_beat else beat
            with contextlib.suppress(OSError):
                if now > deadline + licences.queued_seconds and not self._over.is_set():
                    self._end = self._end or "timeout"
                elif ((is_beat or not self._job_name) and self._is_asked_to_stop) or (is_beat and not self._beats()):
                    self._end = self._end or "stopped"
        steps.abort()

    def _beats(self) -> bool:
        """False if this attempt was given up for dead."""
        if not self._claim.exists() or self._successor.exists() or self._is_replaced:
            return False
        os.utime(self._claim)
        return True


def _own_record(template: Sequence[str]) -> str:
    """What the queue says of this job. It may have forgotten that by the time a driver asks."""
    command = [word.format(id=os.environ.get("SLURM_JOB_ID", "")) for word in template]
    environment = {name: value for name, value in os.environ.items() if name != "SLURM_CLUSTERS"}
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
        done = subprocess.run(command, capture_output=True, errors="replace", env=environment, timeout=_QUEUE_ANSWERS)
        return done.stdout
    return ""
