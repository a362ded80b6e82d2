"""What a finished attempt came to: a result, or which kind of failure."""

import os
import re
from collections.abc import Callable
from pathlib import Path, PurePath

from asktell import AsktellError, Problem
from asktell.definition.variables import FIDELITY
from asktell.masking import masked, masked_values, printable
from asktell.observations.simulations import Failure, Kind, Observation, Params
from asktell.study.trials import plain_outputs

from ..reading.columns import NoSuchRow
from ..reading.patterns import line_of, matches, pattern
from ..simulator import run_files
from ..simulator.command import Command
from ..simulator.fatal import fatal_message, has_lost_licence
from ..simulator.labels import Labels
from ..simulator.outputs import BadDesign, read_outputs
from ..simulator.run_files import end_of
from ..simulator.settings import CommandSettings, Symptoms
from ..text import pieces
from . import licences, system
from .attempts import Report
from .complaints import complaint, without_frames
from .licences import Ending

_STREAMS = ("stderr.txt", "stdout.txt")
# What is kept with a failure in the journal.
_LONGEST_REASON, _LONGEST_TAIL, _TAIL_LINES = 2000, 2000, 15
_BUSY_SHARE = 0.25  # of its time on the processor, from which a solver was at work and not queueing
_LONGEST_START = 60.0  # seconds on the processor, which no solver needs to find that it has no licence
_NO_SPACE = re.compile(r"No space left on device|Disk quota exceeded|not enough space on the disk", re.IGNORECASE)
_NOT_STARTED = re.compile(r"not found|No such file|Permission denied|error while loading shared libraries")
_SHELL_COULD_NOT_START = (126, 127)


def judge(
    command: Command,
    problem: Problem,
    params: Params,
    case: str,
    folder: Path,
    labels: Labels,
    report: Report,
    look: Callable[[], None],
) -> Observation:
    settings = command.settings
    code, values, lacks_row, bad_code, licence = report["code"], {}, False, None, ""
    errors, output = (end_of(folder / name) for name in _STREAMS)

    def failed(kind: Kind, reason: str) -> Observation:
        ending = errors if without_frames(errors) else output
        lines = ending.splitlines() if "Traceback" in ending else without_frames(ending)
        texts = (reason, "\n".join(lines[-_TAIL_LINES:]), licence)
        reason, tail, line = (masked(printable(text), settings.environment) for text in texts)
        failure = Failure(kind, reason[:_LONGEST_REASON], tail[-_LONGEST_TAIL:], bad_code, lacks_row, line)
        return Observation(failure=failure)

    if report.get("is_spoilt"):
        return failed(Kind.DISK_FULL, "the disk was full while it wrote")
    if report.get("kind") in (Kind.OUT_OF_MEMORY, Kind.CALLED_OFF):
        return failed(Kind(report["kind"]), report["reason"])
    if late := late_file(folder, report):
        return failed(Kind.UNREADABLE, late)
    if "error" in report:
        return failed(Kind.SETUP_FAULT, report["error"])
    kind, reason = Kind.FAULT, ""
    if report["end"] == "queue":
        kind, reason = Kind(report["kind"]), report["reason"]
    elif report["end"] == "timeout":
        timeout = settings.timeout_at(params.get(FIDELITY))
        limit = timeout if isinstance(timeout, str) else f"{timeout or 0:g}s"
        kind, reason = Kind.TIMEOUT, f"timeout after {limit}"
    elif report["end"] != "exit" or code not in settings.ok_codes or not report["is_complete"]:
        said = complaint(errors, output, has_crashed=True)
        reason = system.describe_exit(code) + _which_step(settings.steps, report) + (f": {said}" if said else "")
        bad_code = code
        if code in _SHELL_COULD_NOT_START and _NOT_STARTED.search(errors):
            kind = Kind.SETUP_FAULT
    else:
        try:
            values = plain_outputs(
                read_outputs(settings, problem, params, folder, labels, report["codes"], case, command.here, look)
            )
        except AsktellError as error:
            said = complaint(errors, output, has_crashed=False)
            joint = "\n" if "\n" in str(error) else ". "  # entries to copy stay alone on their lines
            reason = str(error) + (f"{joint}The program said: {said}" if said else "")
            lacks_row = isinstance(error, NoSuchRow)
            # A program that has written nothing at all has not done its work, and there is nothing to keep.
            kind = (
                Kind.BAD_DESIGN
                if isinstance(error, BadDesign)
                else Kind.UNREADABLE
                if run_files.made(folder)
                else Kind.FAULT
            )
        else:
            kind, reason = Kind.UNFINISHED, _sign_of_giving_up(settings, folder, report)

    if full := _NO_SPACE.search(errors) or (reason and _NO_SPACE.search(output)):
        return failed(Kind.DISK_FULL, f"the program said: {line_of(full)}")
    # A solver that waited for its licence and then succeeded has printed the message too.
    may_lack_licence = has_lost_licence(reason) if kind == Kind.UNFINISHED else bool(reason)
    line, ending = _licence(settings, folder, report, kind) if may_lack_licence else ("", Ending.OTHER)
    if ending is Ending.LICENCE:
        return failed(Kind.NO_LICENCE, line)
    if kind != Kind.TIMEOUT and (symptom := _shown(settings.bad_design, code, folder)):
        kind, reason = Kind.BAD_DESIGN, f"bad design: {symptom}"
    if ending is Ending.UNCLEAR and kind != Kind.TIMEOUT:
        licence = line
        reason += f" (after {line!r})"
    for name in (name for name in report.get("idle", ()) if name not in settings.harmless and not reason):
        labels.warn(f"the command left {name} running idle, so it was ended. If that is the solver, wait for it")
    read = {name: value for name, value in values.items() if name not in settings.expressions}
    units = {name: unit for name, unit in labels.units.items() if unit and name in read}
    return failed(kind, reason) if reason else Observation(masked_values(read, settings.environment), units=units)


def _sign_of_giving_up(settings: CommandSettings, folder: Path, report: Report) -> str:
    if message := fatal_message(settings, folder):
        return f"the solver gave up, unless you list this under harmless; {message}"
    if stalled := [name for name in report.get("stalled", ()) if name not in settings.harmless]:
        return (
            f"the command left {stalled[0]} running, which stalled and was ended. Have the command wait for it, "
            "or list its name under harmless"
        )
    return ""


def late_file(folder: Path, report: Report) -> str:
    """Says which file a batch job has written that this machine does not see whole, if there is one."""
    for name, size in report.get("sizes", {}).items():
        try:
            with (folder / name).open("rb") as file:  # opening a file, unlike looking it up, makes NFS ask the server
                seen = file.seek(0, os.SEEK_END)
        except FileNotFoundError:
            seen = -1
        if seen < size:
            return f"{name} had {size} bytes on the node, but {seen if seen >= 0 else 'none'} can be seen here"
    return ""


def _licence(settings: CommandSettings, folder: Path, report: Report, kind: Kind) -> tuple[str, Ending]:
    """For an attempt that failed: what it said of its licence, and whether that was why."""
    symptoms, code = settings.no_licence, report["code"]
    messages = [pattern(message) for message in symptoms.all_messages]
    paths = [path for name in (*_STREAMS, *symptoms.files) for path in run_files.written(folder, name)]
    found = {path: said for path in paths if (said := licences.last_message(end_of(path), messages))}
    line = next((said[0] for said in found.values()), "")
    if code in symptoms.exit_codes and kind != Kind.TIMEOUT:
        return line or error_message(folder) or system.describe_exit(code), Ending.LICENCE
    was_busy = report.get("cpu", 0) > max(_BUSY_SHARE * (report["finished"] - report["started"]), 1)
    if not found or (was_busy if kind == Kind.TIMEOUT else code < 0):
        return "", Ending.OTHER

    errors, output = ("" if folder / name in found else end_of(folder / name) for name in _STREAMS)
    elsewhere = complaint(errors, output, has_crashed=kind == Kind.FAULT)
    ending = max((licences.ending(following, elsewhere) for _, following in found.values()), key=lambda e: e.value)
    has_ended_well = kind in (Kind.UNREADABLE, Kind.UNFINISHED, Kind.BAD_DESIGN)
    has_worked = has_ended_well and set(run_files.made(folder)) - set(paths)
    if ending is Ending.LICENCE and (has_worked or (kind != Kind.TIMEOUT and report.get("cpu", 0) > _LONGEST_START)):
        return line, Ending.UNCLEAR
    return line, Ending.OTHER if ending is Ending.UNCLEAR and (symptoms.exit_codes or has_worked) else ending


def error_message(folder: Path) -> str:
    """The line in which the program plainly reported an error, if there is one."""
    errors, output = (end_of(folder / name) for name in _STREAMS)
    return complaint(errors, output, has_crashed=False)


def _which_step(steps: list[list[str]], report: Report) -> str:
    number = len(report["codes"])
    return f" in step {number} ({PurePath(steps[number - 1][0]).name})" if 0 < number <= len(steps) > 1 else ""


def _shown(symptoms: Symptoms, code: int, folder: Path) -> str | None:
    if code in symptoms.exit_codes:
        return system.describe_exit(code)
    paths = [path for name in (*_STREAMS, *symptoms.files) for path in run_files.written(folder, name)]
    for message in symptoms.messages:
        for path in paths:
            if match := next(matches(pattern(message), pieces(path)), None):
                return line_of(match) or "a message"
    return None
