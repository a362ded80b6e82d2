"""
Handing an attempt to the queue, so that it is submitted once wherever the driver is killed.

The submitting process is started first, and waits. The claim then records it and the job's unique name, and only then
is it told to go on. It outlives the driver, and writes the queue's answer beside the claim by itself.
"""

import contextlib
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec

from asktell import AsktellError

from ...simulator.settings import seconds
from ..batch.queue import check_installed, own_user, queue_of
from ..batch.settings import ClusterSettings
from ..batch.systems import JOB_PREFIX, SYSTEMS
from ..supervising import licences
from ..supervising.records import Orders
from ..supervising.restoring import contents_of
from ..system import processes
from .attempts import Attempt, Submission
from .local import SUPERVISOR
from .state import SILENCE
from .waiting import Left, Waiting

_TURN_LOOK = 0.2  # seconds
_LAUNCHERS = re.compile(r"(?<![\w.-])(srun|salloc|qrsh|blaunch|jsrun|aprun|ibrun)(?![\w./-])")
_LONGEST_SCRIPT = 2**18  # bytes
# Its arguments are the script, the files for the answer and the errors, and the command.
_SUBMITTER = 'script=$1 answer=$2 errors=$3; shift 3; read -r _ && "$@" <"$script" >"$answer" 2>"$errors"; exit'


def job_name(trial_id: int) -> str:
    return f"{JOB_PREFIX}{trial_id}-{uuid.uuid4().hex[:10]}"


def submit_command(settings: ClusterSettings, claim: Path, name: str) -> list[str]:
    """The user's arguments are passed as they are, with no shell between."""
    return SYSTEMS[settings.submit or ""].submit_command(list(settings.arguments), name, str(claim.with_suffix(".log")))


def job_script(settings: ClusterSettings, claim: Path, name: str) -> str:
    """Nothing of the design is in it. The supervisor reads the solver's command from a file."""
    batch, log = SYSTEMS[settings.submit or ""], str(claim.with_suffix(".log"))
    lines = ["#!/bin/bash"]
    if batch.announces_suspension:
        lines.append("trap '' USR1")
    if batch.log_path(log) == os.devnull:
        lines.append(f"exec >{shlex.quote(log)} 2>&1")
    lines.append(f"cd {shlex.quote(str(claim.parents[2]))} || exit")
    lines += [f"{{ {line}\n}} || exit" for line in settings.prologue]
    lines.append(f"exec {shlex.join([sys.executable, str(SUPERVISOR), str(claim), name])}")
    return "\n".join(lines) + "\n"


def check_can_submit(settings: ClusterSettings) -> None:
    batch = SYSTEMS[settings.submit or ""]
    check_installed(command[0] for command in (batch.submit, batch.listing, batch.cancel))


def argument_warnings(settings: ClusterSettings, timeout: float | str | None) -> list[str]:
    batch, warnings = SYSTEMS[settings.submit or ""], []
    for argument in settings.arguments:
        if re.match(batch.overridden, argument):
            warnings.append(f"the argument {argument!r} has no effect, since asktell names each job and its log")
    wall_time = batch.wall_seconds(list(settings.arguments))
    if wall_time and timeout and seconds(timeout) > wall_time:
        warnings.append(f"the timeout of {timeout} is never reached, since the wall time is {wall_time:g} s")
    return warnings


def objections(settings: ClusterSettings) -> list[str]:
    """What would keep a job from being submitted, as far as that can be found out without submitting one."""
    try:
        check_can_submit(settings)
    except AsktellError as error:
        return [str(error)]
    queue = queue_of(settings.submit or "")
    if not queue.system.dry_run:
        return []
    code, _, errors = queue.call([queue.system.submit[0], *settings.arguments, queue.system.dry_run], "#!/bin/sh\n")
    said = "; ".join(line.strip() for line in errors.splitlines() if line.strip())
    return [f"the queue refuses this request, so a run could submit nothing: {said}"] if code else []


def request_of(settings: ClusterSettings) -> list[list[str]]:
    """What a job keeps of the settings with which it was submitted."""
    return [list(settings.arguments), list(settings.prologue)]


def launcher_in(steps: list[list[str]]) -> str | None:
    """A program in a command, or in a script that it names, that would ask the queue for nodes if run outside a job."""
    for word in (word for step in steps for word in step):
        text = word
        with contextlib.suppress(OSError, ValueError):
            if Path(word).is_absolute() and Path(word).stat().st_size < _LONGEST_SCRIPT:
                text += "\n" + re.sub(r"(?m)^\s*#.*", "", Path(word).read_text(encoding="utf-8"))
        if found := _LAUNCHERS.search(text):
            return found[1]
    return None


@contextlib.contextmanager
def turn(settings: ClusterSettings, waiting: Waiting) -> Iterator[None]:
    """Wait until no other thread is submitting, and the queue may be tried."""
    queue, note = queue_of(settings.submit or ""), waiting.attempts.refusal_note
    noted = ""
    while True:
        with queue.submitting:
            if waiting.is_stopped:
                note.unlink(missing_ok=True)
                raise Left
            if queue.takes_jobs:
                note.unlink(missing_ok=True)
                yield
                return
        if noted != queue.refusal:
            licences.post(note, noted := queue.refusal)
        waiting.sleep(_TURN_LOOK)


def submit(
    settings: ClusterSettings, attempt: Attempt, trial_id: int, prepare: Callable[[], Orders], waiting: Waiting
) -> None:
    """`prepare` fills the run's folder, and returns the supervisor's orders. A transient refusal holds others back."""
    queue, process = queue_of(settings.submit or ""), _submitter(settings, attempt, trial_id, prepare)
    deadline = time.monotonic() + SILENCE
    while process.poll() is None:
        if waiting.is_stopped:
            with contextlib.suppress(ProcessLookupError):
                os.kill(-process.pid, signal.SIGTERM)  # its whole group
        if time.monotonic() > deadline:
            queue.hold_back(attempt.refusal() or "it has not answered the last submission", seconds(settings.poll))
            waiting.sleep(_TURN_LOOK)
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(_TURN_LOOK)
    if queue.system.id_in(attempt.answer()):
        queue.note_room()
    elif queue.is_transient(refusal := attempt.refusal(), is_certain=True):
        queue.hold_back(refusal, seconds(settings.poll))


def _submitter(
    settings: ClusterSettings, attempt: Attempt, trial_id: int, prepare: Callable[[], Orders]
) -> subprocess.Popen:
    name, claim, system = job_name(trial_id), attempt.claim, settings.submit or ""
    batch = SYSTEMS[system]
    files = [str(attempt.file(suffix)) for suffix in ("sh", "answer", "errors")]
    process = subprocess.Popen(
        ["/bin/sh", "-c", _SUBMITTER, "sh", *files, *submit_command(settings, claim, name)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd=claim.parents[2],
        env=queue_of(settings.submit or "").environment,
        start_new_session=True,
    )
    word = b""  # without which it ends at once
    try:
        submitter = processes.identity(process.pid)
        cluster = batch.cluster_for(list(settings.arguments), os.environ)
        submission = Submission(system, own_user(), name, str(claim), request_of(settings), submitter, cluster)
        with claim.open("x") as file:
            json.dump(msgspec.structs.asdict(submission), file)
        orders = prepare()._replace(own_record=batch.own_record, announces_suspension=batch.announces_suspension)
        orders = orders._replace(inputs=contents_of(attempt.folder, claim.parents[1].name))
        attempt.file("orders").write_text(json.dumps(orders._asdict()))
        attempt.file("sh").write_text(job_script(settings, claim, name), "utf-8", "surrogateescape")
        word = b"\n"
    finally:
        if process.stdin:
            with contextlib.suppress(BrokenPipeError), process.stdin:
                process.stdin.write(word)
    return process
