"""What a finished attempt came to: a result, or which kind of failure."""

import contextlib
import os
import re
from pathlib import Path, PurePath

from asktell import AsktellError, Problem, Trial
from asktell.study.trials import UNREADABLE

from ..simulator import run_files
from ..simulator.columns import NoSuchRow
from ..simulator.command import Command
from ..simulator.labels import Labels
from ..simulator.outputs import BadDesign, read_outputs
from ..simulator.patterns import line_of, matches, pattern
from ..simulator.settings import CommandSettings, Symptoms
from ..text import decoded, encoding_of, pieces
from . import licences, system
from .attempts import Report
from .complaints import complaint, without_frames
from .licences import Ending
from .protocol import Outcome

BAD_DESIGN, FAULT, NO_LICENCE, TIMEOUT = "bad design", "fault", "no licence", "timeout"
DISK_FULL, SETUP_FAULT = "full disk", "set-up"  # these say nothing of the design, and are never recorded
_STREAMS = ("stderr.txt", "stdout.txt")
_END_BYTES = 2**18  # of a stream, in which its error is sought: room for the backtraces of many processes
# What is kept with a failure in the journal.
_LONGEST_REASON, _LONGEST_TAIL, _TAIL_LINES = 500, 2000, 15
_BUSY_SHARE = 0.25  # of its time on the processor, from which a solver was at work and not queueing
_LONGEST_START = 60.0  # seconds on the processor, which no solver needs to find that it has no licence
_NO_SPACE = re.compile(r"No space left on device|Disk quota exceeded|not enough space on the disk", re.IGNORECASE)
_NOT_STARTED = re.compile(r"not found|No such file|Permission denied|error while loading shared libraries")
_SHELL_COULD_NOT_START = (126, 127)


def judge(command: Command, problem: Problem, trial: Trial, folder: Path, labels: Labels, report: Report) -> Outcome:
    settings, code = command.settings, report["code"]
    # The variables may have been renamed, freed or fixed since it started.
    params = {name: (report["params"] or {}).get(name, value) for name, value in trial.params.items()}
    outcome = Outcome(params=params, info={"started": report["started"], "finished": report["finished"]})
    errors, output = (_end_of(folder / name) for name in _STREAMS)

    def failed(kind: str, reason: str) -> Outcome:
        ending = errors if without_frames(errors) else output
        lines = ending.splitlines() if "Traceback" in ending else without_frames(ending)
        outcome.outputs, outcome.failure = {}, reason[:_LONGEST_REASON]
        outcome.info |= {"kind": kind, "errors": "\n".join(lines[-_TAIL_LINES:])[-_LONGEST_TAIL:]}
        return outcome

    if report.get("is_spoilt"):
        return failed(DISK_FULL, "the disk was full while it wrote")
    if "error" in report:
        return failed(SETUP_FAULT, report["error"])
    kind, reason = FAULT, ""
    if report["end"] == "timeout":
        unit = "" if isinstance(settings.timeout, str) else "s"
        kind, reason = TIMEOUT, f"timeout after {settings.timeout}{unit}"
    elif (
        report["end"] != "exit"
        or code not in settings.ok_codes
        or not report.get("is_complete", code in _final_codes(settings))
    ):
        said = complaint(errors, output, has_crashed=True)
        reason = system.describe_exit(code) + _which_step(settings.steps, report) + (f": {said}" if said else "")
        outcome.info["code"] = code
        if code in _SHELL_COULD_NOT_START and _NOT_STARTED.search(errors):
            kind = SETUP_FAULT
    else:
        try:
            outcome.outputs = read_outputs(settings, problem, params, folder, labels, report.get("codes", ()))
        except AsktellError as error:
            said = complaint(errors, output, has_crashed=False)
            reason = str(error) + (f". The program said: {said}" if said else "")
            if isinstance(error, NoSuchRow):
                outcome.info["lacks_row"] = True
            # A program that has written nothing at all has not done its work, and there is nothing to keep.
            kind = BAD_DESIGN if isinstance(error, BadDesign) else UNREADABLE if run_files.made(folder) else FAULT

    if full := _NO_SPACE.search(errors) or (reason and _NO_SPACE.search(output)):
        return failed(DISK_FULL, f"the program said: {line_of(full)}")
    # A solver that waited for its licence and then succeeded has printed the message too.
    line, ending = _licence(settings, folder, report, kind) if reason else ("", Ending.OTHER)
    if ending is Ending.LICENCE:
        return failed(NO_LICENCE, line)
    if kind != TIMEOUT and (symptom := _shown(settings.bad_design, code, folder)):
        kind, reason = BAD_DESIGN, f"bad design: {symptom}"
    if ending is Ending.UNCLEAR and kind != TIMEOUT:
        outcome.info["licence"] = line
        reason += f" (after {line!r})"
    return failed(kind, reason) if reason else outcome


def _final_codes(settings: CommandSettings) -> list[int]:
    """The exit codes which show that all steps ran, in a report that does not say."""
    return settings.ok_codes if settings.dakota or len(settings.steps) == 1 else [0]


def _licence(settings: CommandSettings, folder: Path, report: Report, kind: str) -> tuple[str, Ending]:
    """For an attempt that failed: what it said of its licence, and whether that was why."""
    symptoms, code = settings.no_licence, report["code"]
    messages = [pattern(message) for message in symptoms.messages]
    paths = [path for name in (*_STREAMS, *symptoms.files) for path in run_files.written(folder, name)]
    found = {path: said for path in paths if (said := licences.last_message(_end_of(path), messages))}
    line = next((said[0] for said in found.values()), "")
    if code in symptoms.exit_codes and kind != TIMEOUT:
        return line or error_message(folder) or system.describe_exit(code), Ending.LICENCE
    was_busy = report.get("cpu", 0) > max(_BUSY_SHARE * (report["finished"] - report["started"]), 1)
    if not found or (was_busy if kind == TIMEOUT else code < 0):
        return "", Ending.OTHER

    errors, output = ("" if folder / name in found else _end_of(folder / name) for name in _STREAMS)
    elsewhere = complaint(errors, output, has_crashed=kind == FAULT)
    ending = max((licences.ending(following, elsewhere) for _, following in found.values()), key=lambda e: e.value)
    has_worked = kind in (UNREADABLE, BAD_DESIGN) and set(run_files.made(folder)) - set(paths)
    if ending is Ending.LICENCE and (has_worked or (kind != TIMEOUT and report.get("cpu", 0) > _LONGEST_START)):
        return line, Ending.UNCLEAR
    return line, Ending.OTHER if ending is Ending.UNCLEAR and (symptoms.exit_codes or has_worked) else ending


def error_message(folder: Path) -> str:
    """The line in which the program plainly reported an error, if there is one."""
    errors, output = (_end_of(folder / name) for name in _STREAMS)
    return complaint(errors, output, has_crashed=False)


def _which_step(steps: list[list[str]], report: Report) -> str:
    number = len(report.get("codes", ()))
    return f" in step {number} ({PurePath(steps[number - 1][0]).name})" if 0 < number <= len(steps) > 1 else ""


def _shown(symptoms: Symptoms, code: int, folder: Path) -> str | None:
    if code in symptoms.exit_codes:
        return system.describe_exit(code)
    paths = [path for name in (*_STREAMS, *symptoms.files) for path in run_files.written(folder, name)]
    for message in symptoms.messages:
        for path in paths:
            if match := next(matches(pattern(message), pieces(path, message.split())), None):
                return line_of(match) or "a message"
    return None


def _end_of(path: Path) -> str:
    with contextlib.suppress(OSError), path.open("rb") as file:
        encoding = encoding_of(file.read(_END_BYTES))
        start = max(os.fstat(file.fileno()).st_size - _END_BYTES, 0)
        file.seek(start // 4 * 4)  # where a character of any width starts
        return decoded(file.read(_END_BYTES + 4), encoding=encoding)
    return ""
