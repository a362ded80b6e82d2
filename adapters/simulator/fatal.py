"""Whether a solver that ended well has said that it gave up, so that its numbers are those of half a run."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ..reading.patterns import pattern
from ..text import folded, pieces
from . import known_messages, run_files
from .settings import CommandSettings

_FATAL = re.compile("|".join(f"(?:{message})" for message in known_messages.FATAL))
_NOT_CONVERGED = re.compile(known_messages.NOT_CONVERGED, re.IGNORECASE)
_RECOVERY = re.compile(known_messages.RECOVERY, re.IGNORECASE)
_COUNTS_NONE = re.compile(known_messages.COUNTS_NONE, re.IGNORECASE)
_LOG_NAME = re.compile(known_messages.LOG_NAME, re.IGNORECASE)
_TRACED_COMMAND = re.compile(r"\++ [a-z\[]")  # of a shell under set -x, which may well be searching for a message
_IGNORED_TRACEBACK = re.compile(r"Exception ignored .*\nTraceback .*")  # as Python tidies up
_MOST_LOGS = 50
_LONGEST_LINE = 400  # characters that are looked at; a longer line is data
_LAST_WORDS = 10  # lines at the end of a file, which leaves room for a solver's closing remarks
_END = 2**13  # characters that hold those
_WITHOUT_DIGITS = str.maketrans("123456789", "111111111")  # a 0 stays, since it may count the errors


def fatal_message(settings: CommandSettings, folder: Path) -> str:
    """The first one in the streams, the files that are read or a log, with the name of its file; or nothing."""
    harmless = [_comparable(text) for text in (*settings.harmless, *known_messages.HARMLESS)]
    # A solver that had to wait for its licence has reported an error too.
    on_licences = [pattern(message) for message in settings.no_licence.all_messages]
    for path, text in _texts(settings, folder):
        for line in _alarming_lines(text):
            has_waited = any(message.search(line) for message in on_licences) and not has_lost_licence(line)
            if not has_waited and not any(text in _comparable(line) for text in harmless):
                return f"{path.relative_to(folder).as_posix()} says: {' '.join(line.split())}"
    return ""


def has_lost_licence(message: str) -> bool:
    return bool(re.search(known_messages.LICENCE_LOST, message))


def _texts(settings: CommandSettings, folder: Path) -> Iterator[tuple[Path, Iterable[str]]]:
    """The whole of each stream and of each file that is read, and the ends of the latest other logs."""
    names = dict.fromkeys([*run_files.STREAMS, *settings.result_files])
    read = dict.fromkeys(path for name in names for path in run_files.written(folder, name))
    yield from ((path, pieces(path)) for path in read)
    logs = [path for path in run_files.made(folder) if path not in read and _LOG_NAME.search(path.name)]
    for path in sorted(logs, key=lambda path: (path.stat().st_mtime_ns, path))[-_MOST_LOGS:]:
        yield path, [run_files.end_of(path)]


def _alarming_lines(text: Iterable[str]) -> Iterator[str]:
    end = ""
    for piece in text:
        yield from _fatal_lines(_IGNORED_TRACEBACK.sub("", piece) if "Exception ignored" in piece else piece)
        end = (end + piece[-_END:])[-_END:]
    yield from _unrecovered([line for line in end.splitlines() if line.strip()][-_LAST_WORDS:])


def _fatal_lines(text: str) -> Iterator[str]:
    """A log repeats its lines with other numbers, and each such kind of line is judged once."""
    lowered = text.replace("\u0130", "I").lower()  # that letter alone would become two
    starts = set()
    for word in known_messages.FATAL_WORDS:
        place = lowered.find(word)
        while place >= 0:
            starts.add(lowered.rfind("\n", 0, place) + 1)
            end = lowered.find("\n", place)
            place = -1 if end < 0 else lowered.find(word, end)

    is_fatal: dict[str, bool] = {}
    for start in sorted(starts):
        line = text[start : start + _LONGEST_LINE].partition("\n")[0]
        kind = line.translate(_WITHOUT_DIGITS)
        if kind not in is_fatal:
            is_fatal[kind] = bool(_FATAL.search(line.rstrip())) and not _TRACED_COMMAND.match(line)
        if is_fatal[kind]:
            yield line


def _unrecovered(last_lines: Sequence[str]) -> Iterator[str]:
    """The reports of non-convergence after which the solver neither tried again nor converged."""
    for line in reversed(last_lines):
        if _RECOVERY.search(_NOT_CONVERGED.sub("", line)):
            return
        if _NOT_CONVERGED.search(line) and not _COUNTS_NONE.search(line):
            yield line[:_LONGEST_LINE]


def _comparable(text: str) -> str:
    """A user may have escaped the marks in it, as those of `bad_design` need."""
    return folded(text.replace("\\", ""))
