"""What a finished attempt came to: a result, or which kind of failure."""

import contextlib
import os
from pathlib import Path, PurePath
from typing import Any

from asktell import AsktellError, Problem, Trial

from ..simulator import run_files
from ..simulator.command import Command
from ..simulator.labels import Labels
from ..simulator.outputs import BadDesign, read_outputs
from ..simulator.patterns import line_of, matches, pattern
from ..simulator.settings import Symptoms
from ..text import decoded, encoding_of, pieces
from . import system
from .complaints import complaint, without_frames
from .protocol import Outcome

BAD_DESIGN, FAULT, NO_LICENCE, TIMEOUT = "bad design", "fault", "no licence", "timeout"
_STREAMS = ("stderr.txt", "stdout.txt")
_END_BYTES = 2**18  # of a stream, in which its error is sought: room for the backtraces of many processes
# What is kept with a failure in the journal.
_LONGEST_REASON, _LONGEST_TAIL, _TAIL_LINES = 500, 2000, 15


def judge(
    command: Command, problem: Problem, trial: Trial, folder: Path, labels: Labels, report: dict[str, Any]
) -> Outcome:
    settings, code = command.settings, report["code"]
    params = report["params"] or trial.params
    outcome = Outcome(params=params, info={"started": report["started"], "finished": report["finished"]})
    errors, output = (_end_of(folder / name) for name in _STREAMS)

    def failed(kind: str, reason: str) -> Outcome:
        ending = errors if without_frames(errors) else output
        lines = ending.splitlines() if "Traceback" in ending else without_frames(ending)
        outcome.failure = reason[:_LONGEST_REASON]
        outcome.info |= {"kind": kind, "errors": "\n".join(lines[-_TAIL_LINES:])[-_LONGEST_TAIL:]}
        return outcome

    if report["end"] == "timeout":
        unit = "" if isinstance(settings.timeout, str) else "s"
        return failed(TIMEOUT, f"timeout after {settings.timeout}{unit}")
    kind, reason = FAULT, report.get("error")
    if not reason and code not in settings.ok_codes:
        said = complaint(errors, output, has_crashed=True)
        reason = system.describe_exit(code) + _which_step(settings.steps, report) + (f": {said}" if said else "")
        outcome.info["code"] = code
    elif not reason:
        try:
            outcome.outputs = read_outputs(settings, problem, params, folder, labels, report.get("codes", ()))
        except AsktellError as error:
            said = error_message(folder)
            kind = BAD_DESIGN if isinstance(error, BadDesign) else FAULT
            reason = str(error) + (f". The program said: {said}" if said else "")
    # A solver that waited for its licence and then succeeded has printed the message too.
    if reason and (symptom := _shown(settings.no_licence, code, folder)):
        return failed(NO_LICENCE, symptom)
    if symptom := _shown(settings.bad_design, code, folder):
        return failed(BAD_DESIGN, f"bad design: {symptom}")
    return failed(kind, reason) if reason else outcome


def error_message(folder: Path) -> str:
    """The line in which the program plainly reported an error, if there is one."""
    errors, output = (_end_of(folder / name) for name in _STREAMS)
    return complaint(errors, output, has_crashed=False)


def _which_step(steps: list[list[str]], report: dict[str, Any]) -> str:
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
        file.seek(
            max(os.fstat(file.fileno()).st_size - _END_BYTES, 0) // 4 * 4
        )  # where a character of any width starts
        return decoded(file.read(_END_BYTES + 4), encoding=encoding)
    return ""
