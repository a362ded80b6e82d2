"""
An output's value in a text that keeps growing, at a cost in proportion to what is new.

What a line means depends on the headings and titles above it. So each look reads an excerpt: the text before the
first value, then the lines of the latest few values, and then what is new. All that lay between has been counted.
"""

import bisect

from msgspec.structs import replace

from ..text import decoded, encoding_of
from .meanings import Tallies
from .settings import Output
from .sources import values_in
from .tally import Reading

_OVERLAP = 4  # values that are read again, which show a table's pace
_KEPT_LINES = 200  # at each end of a stretch without values


class GrowingText:
    def __init__(self, output: Output) -> None:
        self._output, self._encoding = output, output.encoding
        self._tallies = Tallies(output)
        self._head: list[str] | None = None  # the lines before the first value, once there is one
        self._recent: list[str] = []
        self._n_counted = 0  # of the recent lines

    def add(self, data: bytes) -> None:
        """Whole lines, without the zero bytes of UTF-16."""
        if not data.isascii() and not self._encoding:
            self._encoding = encoding_of(data)
        is_narrow = self._encoding and len(" ".encode(self._encoding).lstrip(b"\xef\xbb\xbf")) == 1
        new = decoded(data, self._encoding if is_narrow else "utf-8").split("\n")[:-1]
        head = self._head or []
        lines = head + self._recent + new
        found = self._count(lines, after=len(head) + self._n_counted)

        if not found:
            self._recent, self._n_counted = _shortened(lines[len(head) :]), 0
            return
        if self._head is None:
            self._head = _shortened(lines[: found[0] - 1])
        start = max(found[-_OVERLAP:][0] - 1, len(head))
        counted = lines[start : found[-1]]
        self._recent, self._n_counted = counted + _shortened(lines[found[-1] :]), len(counted)

    def _count(self, lines: list[str], after: int) -> list[int]:
        """Tally the values beyond a line. Returns the numbers of the first and the last lines that have any."""
        found: list[int] = []
        for values in values_in(self._output, ["\n".join([*lines, ""])]):
            found += [
                line for line in dict.fromkeys([*values.lines[:1], *values.lines[-_OVERLAP:]]) if line not in found[-1:]
            ]
            first_new = bisect.bisect_right(values.lines, after)
            if first_new < len(values.texts) or not values.texts:
                self._tallies.add(replace(values, lines=values.lines[first_new:], texts=values.texts[first_new:]), "")
        return found

    def reading(self) -> Reading | None:
        return self._tallies.only_meaning()


def _shortened(lines: list[str]) -> list[str]:
    return lines if len(lines) <= 2 * _KEPT_LINES else lines[:_KEPT_LINES] + lines[-_KEPT_LINES:]
