"""What a finished attempt came to: a result, or which kind of failure."""

import os
from pathlib import Path
from typing import Any

from asktell import AsktellError, Problem, Trial

from ..simulator.command import Command
from ..simulator.outputs import BadDesign, read_outputs
from ..simulator.settings import Symptoms, pattern
from ..text import decoded
from . import system
from .protocol import Outcome

BAD_DESIGN, FAULT, NO_LICENCE, TIMEOUT = "bad design", "fault", "no licence", "timeout"
_SEARCHED = 4 * 2**20  # at each end of a stream


def judge(command: Command, problem: Problem, trial: Trial, folder: Path, report: dict[str, Any]) -> Outcome:
    settings, code = command.settings, report["code"]
    params = report["params"] or trial.params
    outcome = Outcome(params=params, info={"started": report["started"], "finished": report["finished"]})
    streams = [_ends(folder / name) for name in ("stderr.txt", "stdout.txt")]

    def failed(kind: str, reason: str) -> Outcome:
        tail = next((text for text in streams if text.strip()), "")
        outcome.failure = reason[:500]
        outcome.info |= {"kind": kind, "errors": "\n".join(tail[-2000:].splitlines()[-15:])}
        return outcome

    def shown(symptoms: Symptoms) -> str | None:
        if code in symptoms.exit_codes:
            return system.describe_exit(code)
        found = (pattern(message).search(text) for message in symptoms.messages for text in streams)
        return next((_line_of(match) for match in found if match), None)

    if report["end"] == "timeout":
        unit = "" if isinstance(settings.timeout, str) else "s"
        return failed(TIMEOUT, f"timeout after {settings.timeout}{unit}")
    kind, reason = FAULT, None
    if code < 0 or code == 255 or "error" in report or (code and not settings.dakota):
        last = streams[0].strip().rpartition("\n")[2].strip()
        reason = report.get("error") or system.describe_exit(code) + (f": {last}" if last else "")
    else:
        try:
            outcome.outputs = read_outputs(settings, problem, params, folder)
        except BadDesign as error:
            kind, reason = BAD_DESIGN, str(error)
        except AsktellError as error:
            reason = str(error)
    # A solver that waited for its licence and then succeeded has printed the message too.
    if reason and (symptom := shown(settings.no_licence)):
        return failed(NO_LICENCE, symptom)
    if symptom := shown(settings.bad_design):
        return failed(BAD_DESIGN, f"bad design: {symptom}")
    return failed(kind, reason) if reason else outcome


def _line_of(match: Any) -> str:
    text = match.string
    return text[text.rfind("\n", 0, match.start()) + 1 :].partition("\n")[0].strip() or "a message"


def _ends(path: Path) -> str:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size <= 2 * _SEARCHED:
                return decoded(file.read())
            head = file.read(_SEARCHED)
            file.seek((size - _SEARCHED) // 4 * 4)
            return decoded(head + file.read(_SEARCHED + 4))
    except OSError:
        return ""
