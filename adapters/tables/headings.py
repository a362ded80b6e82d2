"""The text after which a wanted table stands."""

import re
from collections.abc import Callable, Iterable

from asktell import AsktellError

from ..text import folded

_LONE_NUMBER = re.compile(r"(?<![\w.])[-+]?\.?\d[\d.]*(?:[eEdD][-+]?\d+)?(?!\w)")
_SHOWN_CHARACTERS = 100


class Heading:
    """
    It is matched in whole words, and in another case only if the text that `read` gives never has it as it is spelt.

    The lines that it matches may differ in numbers, such as the time, but not in words.
    """

    def __init__(self, text: str, read: Callable[[], Iterable[str]]) -> None:
        self._text = text
        self._pattern = _whole_words(text)
        self._is_exact = any(map(self._pattern.search, read()))
        if not self._is_exact:
            self._pattern = _whole_words(folded(text))
        self._first = self._latest = self._confirmed = ""

    def is_in(self, line: str) -> bool:
        is_found = bool(self._pattern.search(line if self._is_exact else folded(line)))
        if is_found:
            self._latest = line
        return is_found

    def confirm(self) -> None:
        """Note that a table follows the line that was matched last."""
        if self._latest is self._confirmed:
            return
        self._first, self._confirmed = self._first or self._latest, self._latest
        if _words(self._first) != _words(self._latest):
            first, latest = (" ".join(line.split())[:_SHOWN_CHARACTERS] for line in (self._first, self._latest))
            raise AsktellError(f"after = {self._text!r} could mean {first!r} or {latest!r}; give more of the heading")


def _whole_words(text: str) -> re.Pattern[str]:
    first, *others = words = text.split()
    start = re.escape(first)
    if first[0].isalnum():  # looking back only after the word has matched is far quicker
        start += rf"(?<!\w{start})"
    end = r"(?!\w|\.\d)" if words[-1][-1].isalnum() else ""
    return re.compile(r"[^\S\n]+".join([start, *map(re.escape, others)]) + end)


def _words(line: str) -> list[str]:
    return re.findall(r"\w+", _LONE_NUMBER.sub(" ", line))
