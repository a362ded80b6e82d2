"""A text of any length, seen through a window that moves along it."""

import itertools
import re
from collections.abc import Iterable, Iterator

from asktell import AsktellError

# The characters that a window shows after and before the part that is being worked on.
AHEAD, BEHIND = 2 * 2**20, 2**16

_END = 2**13  # characters at the end of a file, which show how its numbers are written
_NUMBER = re.compile(r"[-+]?\d*\.?\d+\.?(?:[eEdD][-+]?\d*)?")
_DIGITS = re.compile(r"[-+]?(\d*)\.?(\d*)([eEdD][-+]?\d*)?")


class Scan:
    """All positions count from the start of `text`. What starts before `end` can be dealt with in this window."""

    def __init__(self, pieces: Iterable[str]) -> None:
        self._pieces = pieces
        self.text, self.position, self.end = "", 0, 0
        self.offset = 0  # the characters before the window
        self._counted, self._line = 0, 1

    def windows(self) -> Iterator[str]:
        for piece, following in itertools.pairwise(itertools.chain(self._pieces, [None])):
            self.text += piece or ""
            self.end = len(self.text) if following is None else self.line_start(max(len(self.text) - AHEAD, 0))
            yield self.text
            dropped = self.line_start(max(self.end - BEHIND, 0))
            self.line_at(dropped)
            self.text, self._counted = self.text[dropped:], 0
            self.position, self.offset = max(self.position, self.end) - dropped, self.offset + dropped

    def matches(self, pattern: re.Pattern[str]) -> Iterator[re.Match[str]]:
        """Those that start in this window's part."""
        for match in pattern.finditer(self.text, self.position):
            if match.start() >= self.end:
                return
            self.position = match.end()
            yield match

    def line_at(self, position: int) -> int:
        """The number of its line, which is quick to find near the last that was asked for."""
        self._line += self.text.count("\n", self._counted, position) - self.text.count("\n", position, self._counted)
        self._counted = position
        return self._line

    def line_start(self, position: int) -> int:
        """In an endless line, the position itself."""
        start = self.text.rfind("\n", max(position - BEHIND, 0), position) + 1
        return start if start or position <= BEHIND else position

    def lines_from(self, start: int) -> Iterator[str]:
        """With their ends."""
        while start < len(self.text):
            end = self.text.find("\n", start) + 1 or len(self.text)
            yield self.text[start:end]
            start = end

    def lines_above(self, start: int) -> Iterator[str]:
        """The nearest first."""
        while start:
            start, end = self.line_start(start - 1), start
            yield self.text[start:end]


def uncut(pieces: Iterable[str]) -> Iterator[str]:
    """Refuses a text that ends inside a number, as far as the lines of the same form before it show that."""
    end = ""
    for piece in pieces:
        end = (end + piece[-_END:])[-_END:]
        yield piece
    *lines, last = end.split("\n")
    numbers = _NUMBER.findall(last)
    if numbers and last.endswith(numbers[-1]):
        form = _NUMBER.sub(" ", last).split()
        alike = [_NUMBER.findall(line) for line in lines if _NUMBER.sub(" ", line).split() == form]
        earlier = [found[-1] for found in alike if len(found) == len(numbers)]
        if earlier and _is_cut_short(numbers[-1], earlier):
            raise AsktellError(
                f"it is cut off inside a number: it ends with {numbers[-1]!r}, but the value above that is "
                f"{earlier[-1]!r}. If it is whole, end its last line"
            )


def _is_cut_short(number: str, earlier: list[str]) -> bool:
    """Numbers that are written as briefly as possible differ in length by nature, and show nothing."""
    (whole, decimals, exponent), *others = (_DIGITS.findall(text)[0] for text in (number, *earlier))
    forms = {(len(their_decimals), len(their_exponent)) for _, their_decimals, their_exponent in others}
    (n_decimals, n_exponent), *other_forms = forms
    if other_forms or (len(decimals), len(exponent)) >= (n_decimals, n_exponent):
        return False
    if n_exponent:
        starts_alike = len(whole) <= 1 and (whole != "0" or others[-1][0] == "0")
        return starts_alike and n_decimals > 1 and (len(decimals) == n_decimals or not exponent)
    is_padded = n_decimals > 2 and any(their_decimals.endswith("0") for _, their_decimals, _ in others)
    is_far_shorter = 3 < n_decimals < 15 and len(decimals) < n_decimals - 1
    return len(others) > 1 and not exponent and (is_padded or is_far_shorter)
