"""Whether a solver's message about its licence was its last word, or whether it went on."""

import contextlib
import enum
import re
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

from .tail import Changes

_TAIL_BYTES = 8192
_LONGEST_LINE = 300
_MOST_CLOSING_LINES = 20  # more than this after the message is the work of a solver that had its licence
_SETTLED = 5.0  # seconds without the message, after which a new attempt no longer counts as waiting

_ON_LICENCES = re.compile(
    r"licen[cs]|flex(?:lm|net|era)|revenera|macrovision|lmgrd"
    r"|\b(?:seats?|tokens?|check ?out|feature|retry\w*|queue\w*)\b"
    r"|^\s*(?:server|host) ?name:|System Error: ?\d|\d@\w",  # the rest of FlexNet's message
    re.IGNORECASE,
)
_GRANTED = re.compile(r"granted|obtained|acquired|checked out|\bgot\b|received|succe(?:ss|ed)|\bok\b", re.I)
_NEGATION = re.compile(r"\b(?:no|not|cannot|unable|fail\w*|all|already|until|wait\w*)\b|n't", re.I)
_CLOSING = re.compile(r"\b(?:exit|abort|terminat|stop|quit)\w*", re.I)
_FILLER = re.compile(r"\b(?:fatal|errors?|program|job|run|now|with|an?|the|code|status)\b|[\W\d_]", re.I)
# What a solver, a launcher or a wrapper goes on to say of a run that has not started, unless it names a cause too.
_AFTERMATH = re.compile(
    r"\b(?:exit(?:ed)?|ended|terminated|aborted|return code|errorcode)\b|t e r m i n a t|non-?zero|MPI_ABORT"
    r"|Process name|could not be started|message file|connection (?:refused|timed out)|try again|^FileNotFoundError"
    r"|^(?:grep|cp|mv|cat|awk|sed|head|tail|rm): ",
    re.IGNORECASE,
)
_CAUSE = re.compile(r"diverg|converg|singular|negative|\bnan\b|mesh|jacobian|segmentation|signal|memory", re.IGNORECASE)
_TROUBLE = re.compile(r"error|fail|fatal|fault|exception|diverg|converg|singular|negative|\bnan\b", re.I)


class Ending(enum.Enum):
    LICENCE = enum.auto()  # nothing of substance follows the message
    UNCLEAR = enum.auto()
    OTHER = enum.auto()


def ending(following: Iterable[str], elsewhere: str = "") -> Ending:
    """From the lines after the last such message, and any error that the solver reported in another file."""
    own: list[str] = []  # since the last line about licences
    is_in_traceback = False
    for line in (*following, elsewhere):
        is_in_traceback = line.startswith("Traceback ") or (is_in_traceback and line.startswith(" "))
        if is_in_traceback or (_AFTERMATH.search(line) and not _CAUSE.search(line)):
            continue
        if _ON_LICENCES.search(line):
            if _GRANTED.search(line) and not _NEGATION.search(line):
                return Ending.OTHER
            own = own if line is elsewhere else []
        elif _FILLER.sub("", _CLOSING.sub("", line)):
            own.append(line)
    if len(own) > _MOST_CLOSING_LINES or any(_TROUBLE.search(line) and not _CLOSING.search(line) for line in own):
        return Ending.OTHER
    return Ending.UNCLEAR if own else Ending.LICENCE


def last_message(text: str, messages: Sequence[re.Pattern[str]]) -> tuple[str, list[str]] | None:
    """Its line, fit to be shown, and the lines that follow."""
    match = max((match for each in messages for match in each.finditer(text)), key=re.Match.end, default=None)
    if match is None:
        return None
    line = text[text.rfind("\n", 0, match.start()) + 1 :].partition("\n")[0]
    shown = "".join(filter(str.isprintable, " ".join(line.split())))[:_LONGEST_LINE]
    return shown or "a message", text[max(match.end() - 1, 0) :].split("\n")[1:]


def post(note: Path, line: str) -> None:
    """Write the note in one step, since `status` may read it at any moment."""
    draft = note.with_suffix(".new")
    draft.write_text(line, encoding="utf-8")
    draft.replace(note)


class LicenceWatch:
    """Follows a solver that queues for its licence. While it does, the file `note` holds its message."""

    def __init__(self, messages: Sequence[str], files: Sequence[str], note: Path) -> None:
        self.queued_seconds = 0.0  # in waits that are over
        self._messages = messages
        self._changes, self._note = Changes(files), note
        self._since: float | None = None
        self._stale_at = time.monotonic() + _SETTLED  # a note of the attempt before

    @property
    def is_waiting(self) -> bool:
        return self._since is not None

    def look(self) -> None:
        tails = list(self._new_tails()) if self._messages else []
        messages = [re.compile(message, re.MULTILINE) for message in self._messages] if tails else []
        found = (last_message(text, messages) for text in tails)
        line = next((each[0] for each in found if each and ending(each[1]) is Ending.LICENCE), None)
        now = time.monotonic()
        if line:
            self._since = self._since or now
            post(self._note, line)
        elif (self._since and tails) or (not self._since and now > self._stale_at):
            self.queued_seconds += now - (self._since or now)
            self._since, self._stale_at = None, float("inf")
            self._note.unlink(missing_ok=True)

    def _new_tails(self) -> Iterable[str]:
        for path in self._changes.since_last_look():
            with contextlib.suppress(OSError), path.open("rb") as file:
                file.seek(max(file.seek(0, 2) - _TAIL_BYTES, 0))
                yield file.read(_TAIL_BYTES).replace(b"\0", b"").decode(errors="replace")
