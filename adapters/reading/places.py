"""Where a value stands, and how an entry could name that place."""

import re
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from msgspec import Struct

from .choices import Changes
from .lines import LONE_NUMBER
from .quantities import Sighting
from .sections import Heading

TIME_STAMP = re.compile(r".*\d:\d\d:\d\d\S*")  # with all that comes before it


class Place(NamedTuple):
    kind: Hashable = None  # values whose places are of one kind are those of one quantity
    heading: str = ""
    rank: int = 0  # a heading that is just what `after` says is meant rather than a longer one, or a mention of it
    ways: Callable[[], list[Changes]] = list
    paragraph: Hashable = None  # it tells quantities apart only if all paragraphs have equally many values


class Values(Struct, gc=False):
    """One value, or many plain numbers from one column, for which the `sighting` then gives the name and the unit."""

    sighting: Sighting
    place: Place
    lines: Sequence[int]
    texts: list[str]
    restarts: Callable[[], list[int]] = list  # the lines at which their table's first column starts again


def shown(*headings: Heading) -> str:
    """From the outermost to the innermost."""
    return " / ".join(dict.fromkeys(re.sub(r"\s{4,}|\t+", "   ", each.text)[:100] for each in headings if each.words))


def under(*headings: Heading) -> list[Changes]:
    return [{how: text} for how in ("instead", "after") for heading in headings for text in heading.as_after()]


def as_regex(lead: str) -> str:
    """For the number that comes after this start of a line, whatever the numbers and the padding in that."""
    stamp = TIME_STAMP.match(lead)
    rest = lead[stamp.end() :] if stamp else lead.lstrip()
    literal = (re.sub(r"[][\\.^$*+?{}()|]", r"\\\g<0>", part) for part in LONE_NUMBER.split(rest))
    pattern = re.sub(r"\s+", r"\\s+", (r"[^\s,]+" if "," in rest else r"\S+").join(literal))
    pattern = re.sub(r"(?:\\s\+)?([=:])(?:\\s\+)?", r"\\s*\1\\s*", pattern)
    pattern = re.sub(r"(?:\\\.(?:\\s\+)?){3,}", r"[ .]+", pattern)
    return (r":\d\d\S*" + pattern if stamp else r"^\s*" + pattern.removeprefix(r"\s*")) + "{number}"
