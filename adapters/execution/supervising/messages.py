"""Looking for the messages of `bad_design` in what a solver has written since the last look."""

import contextlib
import re
from collections.abc import Sequence
from pathlib import Path

from .records import Symptom
from .tail import Changes, Tail

_OVERLAP = 2**12  # characters that are searched again, for a message of several lines
_LONGEST_LINE = 300
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


class MessageWatch:
    def __init__(self, messages: Sequence[str], files: Sequence[str]) -> None:
        self._messages = [re.compile(message, re.MULTILINE) for message in messages]
        self._changes = Changes(files if messages else ())
        self._tails: dict[Path, Tail] = {}
        self._earlier: dict[Path, str] = {}
        self._found: Symptom | None = None

    def look(self, is_step_over: bool = False) -> Symptom | None:
        """The first message so far. A line that lacks its end counts only when the step is over."""
        for path in [] if self._found else self._changes.since_last_look():
            with contextlib.suppress(OSError):
                if path not in self._tails or self._tails[path].is_rewritten:
                    self._tails[path], self._earlier[path] = Tail(path), ""
                for lines in self._tails[path].new_lines():
                    text = self._search(path, lines)[-_OVERLAP:]
                    self._earlier[path] = text.partition("\n")[2] if len(text) == _OVERLAP else text
        for path, tail in self._tails.items() if is_step_over else ():
            self._search(path, tail.unfinished_line)
        return self._found

    def _search(self, path: Path, lines: bytes) -> str:
        """Returns the text that was searched."""
        new = lines.decode("utf-8-sig", errors="replace").replace("\r\n", "\n").replace("\r", "\n")
        text = self._earlier[path] + _COLOUR.sub("", new)
        for match in filter(None, (message.search(text) for message in self._messages)):
            line = text[text.rfind("\n", 0, match.start()) + 1 :].partition("\n")[0]
            self._found = self._found or Symptom(match.re.pattern, line.strip()[:_LONGEST_LINE] or "a message")
        return text
