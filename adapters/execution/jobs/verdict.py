"""What a finished attempt came to: a result, or which kind of failure."""

import contextlib
import re
from collections.abc import Callable
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from msgspec.structs import replace

from asktell import AsktellError, Problem
from asktell.definition.variables import FIDELITY
from asktell.masking import masked, masked_values, printable
from asktell.observations.simulations import Failure, Kind, Observation, Params
from asktell.study.trials import plain_outputs

from ...reading.columns import NoSuchRow
from ...reading.patterns import line_of, matches, pattern
from ...simulator import run_files
from ...simulator.command import Command
from ...simulator.dependencies import SCRIPTS
from ...simulator.fatal import fatal_message, has_lost_licence
from ...simulator.labels import Labels
from ...simulator.outputs import BadDesign, read_outputs
from ...simulator.run_files import end_of
from ...simulator.settings import CommandSettings, Symptoms
from ...simulator.sources import reading_of
from ...text import pieces
from ..supervising import licences
from ..supervising.licences import Ending
from ..supervising.records import Report
from ..system import processes
from .complaints import complaint, without_frames
from .observing import late_file
from .ordering import stop_conditions

_STREAMS = ("stderr.txt", "stdout.txt")
# What is kept with a failure in the journal.
_LONGEST_REASON, _LONGEST_TAIL, _TAIL_LINES = 2000, 2000, 15
_BUSY_SHARE = 0.25  # of its time on the processor, from which a solver was at work and not queueing
_LONGEST_START = 60.0  # seconds on the processor, which no solver needs to find that it has no licence
_NO_SPACE = re.compile(r"No space left on device|Disk quota exceeded|not enough space on the disk", re.IGNORECASE)
_NOT_STARTED = re.compile(r"not found|No such file|Permission denied|error while loading shared libraries")
_SHELL_COULD_NOT_START = (126, 127)
_KILLED_FROM_OUTSIDE = [code for number in (1, 2, 9, 15) for code in (-number, 128 + number)]


class Finished(NamedTuple):
    """An attempt that is to be judged."""

    command: Command
    problem: Problem
    params: Params
    case: str
    folder: Path
    labels: Labels
    report: Report
    look: Callable[[], None]  # it raises if a function of the user's that reads is to be ended


def judge(run: Finished) -> Observation:
    settings, report, labels = run.command.settings, run.report, run.labels
    errors, output = (end_of(run.folder / name) for name in _STREAMS)
    if report.warning:
        labels.warn(report.warning)
    values: dict[str, Any] = {}
    if not (failure := _whatever_it_wrote(run)):
        values, failure = _as_it_ended(run, errors, output)
        failure = _as_it_said(run, failure, errors, output)

    if failure:
        ending = errors if without_frames(errors) else output
        lines = ending.splitlines() if "Traceback" in ending else without_frames(ending)
        texts = (failure.reason, "\n".join(lines[-_TAIL_LINES:]), failure.licence)
        reason, tail, licence = (masked(printable(text), settings.environment) for text in texts)
        shown = {"reason": reason[:_LONGEST_REASON], "ending": tail[-_LONGEST_TAIL:], "licence": licence}
        return Observation(failure=replace(failure, **shown))
    for name in (name for name in report.idle if name not in settings.harmless):
        labels.warn(f"the command left {name} running idle, so it was ended. If that is the solver, wait for it")
    conditions = stop_conditions(settings, run.problem, run.params, run.case, labels)
    for name in conditions.outputs.keys() - values.keys() - settings.outputs.keys() if conditions else ():
        labels.warn(f"stop_if cannot be judged, since a finished simulation gave no {name!r}")
    read = {name: value for name, value in values.items() if name not in settings.expressions}
    units = {name: unit for name, unit in labels.units.items() if unit and name in read}
    return Observation(masked_values(read, settings.environment), units=units)


def _whatever_it_wrote(run: Finished) -> Failure | None:
    """A failure that nothing in the solver's files can change."""
    report = run.report
    if report.is_spoilt:
        return Failure(Kind.DISK_FULL, "the disk was full while it wrote")
    if report.kind in (Kind.OUT_OF_MEMORY, Kind.CALLED_OFF):
        return Failure(Kind(report.kind), report.reason + _which_step(run))
    if late := late_file(run.folder, report):
        return Failure(Kind.UNREADABLE, late)
    return Failure(Kind.SETUP_FAULT, report.error) if report.error else None


def _as_it_ended(run: Finished, errors: str, output: str) -> tuple[dict[str, Any], Failure | None]:
    """Its values, or the failure that its ending or its outputs show."""
    settings, report, code = run.command.settings, run.report, run.report.code
    if report.end == "queue":
        return {}, Failure(Kind(report.kind), report.reason + _which_step(run))
    if report.end == "timeout":
        timeout = settings.timeout_at(run.params.get(FIDELITY))
        limit = timeout if isinstance(timeout, str) else f"{timeout or 0:g}s"
        return {}, Failure(Kind.TIMEOUT, f"timeout after {limit}{_which_step(run)}")
    if report.end == "early":
        failure = _bad_design(run, report.reason, knows_the_step=True)
        return {}, replace(failure, rule=report.rule, seen=dict(report.seen))
    if report.end != "exit" or code not in settings.ok_codes or not report.is_complete:
        said = complaint(errors, output, has_crashed=True)
        said = f": {said}" if said else ""
        if code in _SHELL_COULD_NOT_START and _NOT_STARTED.search(errors):
            return {}, Failure(Kind.SETUP_FAULT, processes.describe_exit(code) + _which_step(run) + said, code=code)
        if report.has_ended_in_the_screen and code not in _KILLED_FROM_OUTSIDE:
            return {}, _bad_design(run, processes.describe_exit(code) + said, knows_the_step=True)
        return {}, Failure(Kind.FAULT, processes.describe_exit(code) + _which_step(run) + said, code=code)
    return _read(run, errors, output)


def _read(run: Finished, errors: str, output: str) -> tuple[dict[str, Any], Failure | None]:
    settings, folder, codes = run.command.settings, run.folder, run.report.codes[run.report.n_screens :]
    try:
        values = read_outputs(
            settings, run.problem, run.params, folder, run.labels, codes, run.case, run.command.here, run.look
        )
    except AsktellError as error:
        said = complaint(errors, output, has_crashed=False)
        joint = "\n" if "\n" in str(error) else ". "  # entries to copy stay alone on their lines
        reason = str(error) + (f"{joint}The program said: {said}" if said else "")
        if isinstance(error, BadDesign):
            return {}, Failure(Kind.BAD_DESIGN, reason)
        # A program that has written nothing at all has not done its work, and there is nothing to keep.
        kind = Kind.UNREADABLE if run_files.made(folder) else Kind.FAULT
        return {}, Failure(kind, reason, lacks_row=isinstance(error, NoSuchRow))
    sign = _sign_of_giving_up(settings, folder, run.report)
    return plain_outputs(values), Failure(Kind.UNFINISHED, sign) if sign else None


def _as_it_said(run: Finished, failure: Failure | None, errors: str, output: str) -> Failure | None:
    """The failure, once the solver's messages and the user's symptoms have been taken into account."""
    settings, report, kind = run.command.settings, run.report, failure and failure.kind
    if full := _NO_SPACE.search(errors) or (failure and _NO_SPACE.search(output)):
        return Failure(Kind.DISK_FULL, f"the program said: {line_of(full)}")
    line, ending = "", Ending.OTHER
    # A solver that waited for its licence and then succeeded has printed the message too.
    if failure and (kind != Kind.UNFINISHED or has_lost_licence(failure.reason)):
        line, ending = _licence(settings, run.folder, report, failure.kind)
    if ending is Ending.LICENCE:
        return Failure(Kind.NO_LICENCE, line)
    if kind == Kind.TIMEOUT:
        return failure

    if report.end != "early" and (symptom := _shown(settings.bad_design, report.code, run.folder)):
        knows_the_step = bool(report.reason) or report.code in settings.bad_design.exit_codes
        failure = _bad_design(run, symptom, knows_the_step)
    elif report.end == "exit" and kind == Kind.FAULT:
        failure = _by_a_condition(run) or failure
    if failure and ending is Ending.UNCLEAR:
        return replace(failure, reason=f"{failure.reason} (after {line!r})", licence=line)
    return failure


def _bad_design(run: Finished, symptom: str, knows_the_step: bool) -> Failure:
    if run.report.has_ended_in_the_screen:
        return Failure(Kind.REJECTED, f"rejected by the screen ({_program(run)}): {symptom}")
    return Failure(Kind.BAD_DESIGN, f"bad design{_which_step(run) if knows_the_step else ''}: {symptom}")


def _by_a_condition(run: Finished) -> Failure | None:
    """A solver that has crashed before the supervisor's next look is not tried again."""
    conditions, readings = stop_conditions(run.command.settings, run.problem, run.params, run.case, run.labels), {}
    for name, output in conditions.outputs.items() if conditions else ():
        with contextlib.suppress(AsktellError):
            readings[name] = reading_of(output, str(output.file), run.folder, is_growing=True)
    if not conditions or not (found := conditions.first_to_hold(readings)):
        return None
    rule, reason, seen = found
    return replace(_bad_design(run, reason, knows_the_step=True), rule=rule, seen=seen)


def _sign_of_giving_up(settings: CommandSettings, folder: Path, report: Report) -> str:
    if message := fatal_message(settings, folder):
        return f"the solver gave up, unless you list this under harmless; {message}"
    if stalled := [name for name in report.stalled if name not in settings.harmless]:
        return (
            f"the command left {stalled[0]} running, which stalled and was ended. Have the command wait for it, "
            "or list its name under harmless"
        )
    return ""


def _licence(settings: CommandSettings, folder: Path, report: Report, kind: Kind) -> tuple[str, Ending]:
    """For an attempt that failed: what it said of its licence, and whether that was why."""
    symptoms, code = settings.no_licence, report.code
    messages = [pattern(message) for message in symptoms.all_messages]
    paths = [path for name in (*_STREAMS, *symptoms.files) for path in run_files.written(folder, name)]
    found = {path: said for path in paths if (said := licences.last_message(end_of(path), messages))}
    line = next((said[0] for said in found.values()), "")
    if code in symptoms.exit_codes and kind != Kind.TIMEOUT:
        return line or error_message(folder) or processes.describe_exit(code), Ending.LICENCE
    was_busy = report.cpu > max(_BUSY_SHARE * (report.finished - report.started), 1)
    if not found or (was_busy if kind == Kind.TIMEOUT else code < 0):
        return "", Ending.OTHER

    errors, output = ("" if folder / name in found else end_of(folder / name) for name in _STREAMS)
    elsewhere = complaint(errors, output, has_crashed=kind in (Kind.FAULT, Kind.REJECTED))
    ending = max((licences.ending(following, elsewhere) for _, following in found.values()), key=lambda e: e.value)
    has_ended_well = kind in (Kind.UNREADABLE, Kind.UNFINISHED, Kind.BAD_DESIGN) and report.is_complete
    has_worked = has_ended_well and set(run_files.made(folder)) - set(paths)
    if ending is Ending.LICENCE and (has_worked or (kind != Kind.TIMEOUT and report.cpu > _LONGEST_START)):
        return line, Ending.UNCLEAR
    return line, Ending.OTHER if ending is Ending.UNCLEAR and (symptoms.exit_codes or has_worked) else ending


def error_message(folder: Path) -> str:
    """The line in which the program plainly reported an error, if there is one."""
    errors, output = (end_of(folder / name) for name in _STREAMS)
    return complaint(errors, output, has_crashed=False)


def _which_step(run: Finished) -> str:
    """The last that ran, if there are several."""
    report = run.report
    number = len(report.codes) - report.n_screens
    if not _program(run) or len(run.command.settings.all_steps) < 2:
        return ""
    return f" in {f'step {number}' if number > 0 else 'the screen'} ({_program(run)})"


def _program(run: Finished) -> str:
    """That of the last step that ran. An interpreter goes by its script."""
    steps, count = run.command.settings.all_steps, len(run.report.codes)
    if not 0 < count <= len(steps):
        return ""
    program, *arguments = steps[count - 1]
    has_script = arguments and PurePath(arguments[0]).suffix.lower() in SCRIPTS
    return PurePath(arguments[0] if has_script else program).name


def _shown(symptoms: Symptoms, code: int, folder: Path) -> str | None:
    if code in symptoms.exit_codes:
        return processes.describe_exit(code)
    paths = [path for name in (*_STREAMS, *symptoms.files) for path in run_files.written(folder, name)]
    for message in symptoms.messages:
        for path in paths:
            if match := next(matches(pattern(message), pieces(path)), None):
                return line_of(match) or "a message"
    return None
