"""Which line of what a solver printed says why it failed."""

import re

_FRAME = re.compile(
    r"\s*(?:#\d+\s|at \S*(?:\(.*\)|:\d+)\s*$|File \".*\", line|\[\S+\] \[ ?\d+\]"
    r"|0x[\da-f]+|\S+\s+[\dA-F]{16}\s|[-=*#~^\s]*$)"
)
# These announce a failure and name no cause.
_FORMULA = re.compile(
    r"backtrace|traceback|stack trace|^\W*(?:error termination|error stop|FOAM (?:exiting|aborting))|\bwarning\b"
    r"|MPI_ABORT|with errorcode|non-zero (?:exit code|status)|^Image\s+PC"
    r"|\b(?:0|no) (?:fatal )?errors?\b|errors?\W+0\b",
    re.IGNORECASE,
)
_ERROR = re.compile(
    r"(?i:\bfatal\b|^\W*error\b(?!\s*[=:]?\s*[-+.\d]+(?:e[-+]?\d+)?\s*$)|\berror ?:(?!\s*[-+.\d])|segmentation fault"
    r"|received signal|\bforrtl:|\bwhat\(\):|\baborting\b|\bnot converged?\b|convergence failed|^Exception)"
    r"|\bERROR\b(?!\s*=)|\w(?:Error|Exception)\b"
)
_TROUBLE = re.compile(r"error|fail|cannot|could not|unable|not found|no such|denied|abort|invalid", re.IGNORECASE)
_PYTHON = "Traceback (most recent call last):"
_LOOKED_AT = 200  # the last lines of a stream that are not frames of a backtrace


def without_frames(text: str) -> list[str]:
    return [line for line in text.splitlines() if not _FRAME.match(line)][-_LOOKED_AT:]


def complaint(errors: str, output: str, has_crashed: bool) -> str:
    """From the ends of standard error and output. Unless it `has_crashed`, only a plain error message counts."""
    if _PYTHON in errors:
        ending = errors.rpartition(_PYTHON)[2].splitlines()
        if exception := next((line for line in ending if line[:1].strip()), ""):
            return exception
    streams = [without_frames(errors), without_frames(output)]
    searches = [(_ERROR, streams[0]), *([(_TROUBLE, streams[0])] if has_crashed else []), (_ERROR, streams[1])]
    for kind, lines in searches:
        # The first error is the cause, and later ones follow from it.
        for line, following in zip(lines, [*lines[1:], ""], strict=False):
            if kind.search(line) and not _FORMULA.search(line):
                is_heading = re.search(r"(?::|\bERROR\W*|: \(\S+\))\s*$", line)
                return " ".join(f"{line} {following if is_heading else ''}".split())
    return streams[0][-1].strip() if has_crashed and streams[0] else ""
