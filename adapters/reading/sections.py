"""Headings, and the sections that an entry's `after` names."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from ..text import same_name
from .lines import LONE_NUMBER, could_be_row, is_warning, words_of
from .scan import BEHIND, Scan

_LONGEST_HEADING = 200  # characters
_WORDY = rf"(?=[^\n]{{0,{_LONGEST_HEADING}}}?(?:[^\W\d_]{{2}}|[A-Z] [A-Z] |[^\W\d_] ?=\s*$))"
_ASSIGNS = r"=[ \t]*[-+]?\.?\d|:[ \t]+[-+]?\.?\d|\.\.[ \t]*[-+]?\d"
_LINE_OF_WORDS = re.compile(rf"^{_WORDY}.*\n?", re.MULTILINE)
_LINE_OF_NO_VALUE = re.compile(rf"^(?![^a-zA-Z\n]*+$|.*?(?:{_ASSIGNS})).*\n?", re.MULTILINE)

_SPACED_OUT = re.compile(r"(?<!\S)(?:[A-Z] {1,3}){3,}[A-Z](?!\S)")
_FRAMED = re.compile(r"\s*(?:\[[^\W\d][\w. -]*\]|([-=*#<~+])\1+\s*\w.*[\w\s)][-=*#>~+]{2,}|(#{2,}) \w.*)\s*")
_UNDERLINE = re.compile(r"\s*[+|#]?(([-=*#~_\u2500\u2550])\2{3,})[+|]?(\s+\S.*)?\s*")
_TITLE = re.compile(r"\s*(?![A-Z][a-z]{3,}ing [a-z])[A-Z][^\s=]*(?: [^\s=]+){0,5}(?<![.!,;])\s*")
_LABEL = re.compile(r"\s*[^\W\d][\w -]{0,40}:(?: [^\W\d][\w-]*)?\s*")  # as in "wing:" or "Part: wing"
_WIDE_GAP = re.compile(r"(?<![\d.])\s\s+|\t")  # but for that after a heading's number
_BOX_MARGIN = 6  # characters by which the lines around a heading may be longer
_FRAME = " \t\n-=*#<>~+|"


class Heading(NamedTuple):
    text: str
    style: str  # how it is set off; empty for a short line that merely starts a paragraph

    @property
    def words(self) -> tuple[str, ...]:
        return words_of(self.text)

    def is_like(self, other: "Heading") -> bool:
        """Whether they differ in numbers at most."""
        return self.words == other.words

    def as_after(self) -> list[str]:
        """Its numbers may change from run to run, so it is offered without them first."""
        parts = [part.strip(" ,.:=") for part in LONE_NUMBER.split(self.text)]
        worded = [part for part in parts if re.search(r"[^\W\d_]", part)]
        has_results = len(re.findall(r"\d\.\d", self.text)) > 1
        return [worded[0], *([] if has_results else [self.text])] if worded else []


NO_HEADING = Heading("", "")


class _Line(NamedTuple):
    """With its neighbours, which show how it is set off."""

    above: str
    text: str
    below: str
    further: str

    @classmethod
    def at(cls, scan: Scan, start: int) -> "_Line":
        lines = scan.lines_from(start)
        return cls(next(scan.lines_above(start), ""), next(lines, ""), next(lines, ""), next(lines, ""))

    @property
    def heading(self) -> Heading | None:
        text = self.text.strip(_FRAME)
        if len(text) > _LONGEST_HEADING or is_warning(text) or re.search(_ASSIGNS, text):
            return None
        if (spaced_out := _SPACED_OUT.search(text)) and "  " not in spaced_out[0][:4]:
            return Heading(text, "spaced out")
        if framed := _FRAMED.fullmatch(self.text):
            return Heading(text, f"framed by {framed[1] or framed[2] or 'brackets'}")
        if underlined := self._underlined(text):
            return underlined
        if _LABEL.fullmatch(self.text) or (self.below.strip() == "{" and text.isidentifier()):
            return Heading(text, "")
        if _WIDE_GAP.search(text) or self.above.strip():
            return None
        if text.isupper() and "=" not in self.text and not self.below.strip() and not could_be_row(self.further):
            return Heading(text, "in capitals")
        return Heading(text, "") if _TITLE.fullmatch(self.text) and not could_be_row(self.below) else None

    def _underlined(self, text: str) -> Heading | None:
        """The titles of a table are underlined too. They may even stand beside a heading that is boxed in."""
        under, over = _UNDERLINE.fullmatch(self.below), _UNDERLINE.fullmatch(self.above)
        if not under or could_be_row(re.sub(r"^\d+\.\s+", "", text)):  # a heading may be numbered
            return None
        over = over if over and over[2] == under[2] else None
        first, *titles = _WIDE_GAP.split(text)
        if titles:
            is_heading = over is not None and len(under[1]) == len(over[1]) <= len(first) + _BOX_MARGIN
        else:
            has_rows = could_be_row(self.further) and len(self.further.split()) == len(text.split()) > 1
            is_heading = not under[3] and not has_rows
        return Heading(first, f"{'between' if over else 'above'} lines of {under[2]}") if is_heading else None

    @property
    def form(self) -> tuple:
        indent = len(self.text) - len(self.text.lstrip())
        return indent, bool(re.search(_ASSIGNS, self.text)), "   " in self.text.strip()

    @property
    def setting(self) -> tuple:
        text = self.text.strip()
        ending = text[-1] if text[-1] in ".:=!" else ""
        return text[0].isupper() or ending == "=", ending, not self.below.strip(), could_be_row(self.below)

    def is_peer_of(self, other: "_Line", follows_values: bool) -> bool:
        """For lines that are not set off: whether this one starts a section of the same rank as the `other`."""
        if self.form != other.form or is_warning(self.text):
            return False
        words, theirs = words_of(self.text), words_of(other.text)
        if re.search(_ASSIGNS, self.text):
            return words[:1] == theirs[:1] and len(words) == len(theirs)
        stands_alone = not any(line.strip() for line in (self.above, self.below, other.above))
        are_titles = self.heading is not None and other.heading is not None
        is_announcing = stands_alone or are_titles or self.text.rstrip().endswith((":", "="))
        return words[:1] == theirs[:1] or (self.setting == other.setting and (follows_values or is_announcing))


def headings_between(scan: Scan, since: int, position: int) -> Iterator[Heading]:
    """The nearest first. `since` counts from the start of the file."""
    start = scan.line_start(max(since - scan.offset, position - BEHIND, 0))
    starts = [match.start() for match in _LINE_OF_NO_VALUE.finditer(scan.text, start, scan.line_start(position))]
    return filter(None, (_Line.at(scan, start).heading for start in reversed(starts)))


class Section:
    """
    The text from each line that has `after` in it, up to the next heading.

    Headings of another style that come before its first value are those of its parts, and do not end it.
    """

    def __init__(self, after: str, scan: Scan) -> None:
        self._after, self._scan, self._pattern = after, scan, _in_whole_words(after)
        self.seen = 0  # the characters of the file that have been looked at
        self._opening: _Line | None = None
        self._styles_within: set[str] = set()
        self.has_values, self.best_rank = False, 0
        self.heading = NO_HEADING
        self.start = self.end = -1  # of its line, in the file

    @property
    def rank(self) -> int:
        """Higher if `after` has all the words of its line, and then if that is set off."""
        is_named_whole = "".join(self.heading.words) == "".join(words_of(self._after))
        return is_named_whole * (1 + bool(self.heading.style))

    def holds(self, position: int) -> bool:
        """For positions that never go back. The line that starts a section belongs to it."""
        scan = self._scan
        end = scan.text.find("\n", position) + 1 or len(scan.text)
        while (start := self.seen - scan.offset) < end:
            match = (_LINE_OF_WORDS if self._opening else self._pattern).search(scan.text, max(start, 0), end)
            if not match:
                self.seen = scan.offset + end
                break
            line_start = scan.line_start(match.start())
            line = _Line.at(scan, line_start)
            self.seen = scan.offset + line_start + len(line.text)
            self._take_in(line, scan.offset + line_start)
        return self._opening is not None

    def _take_in(self, line: _Line, start: int) -> None:
        if any(self._is_named(match[0]) for match in self._pattern.finditer(line.text)):
            self._opening, self._styles_within, self.has_values, self.start = line, set(), False, start
            self.end = start + len(line.text)
            self.heading = Heading(line.text.strip(_FRAME), (line.heading or NO_HEADING).style)
            self.best_rank = max(self.best_rank, self.rank)
        elif self._opening and self._is_ended_by(line, self._opening):
            self._opening = None

    def _is_named(self, text: str) -> bool:
        return same_name(text, self._after) or "".join(text.split()) == "".join(self._after.upper().split()) != text

    def _is_ended_by(self, line: _Line, opening: _Line) -> bool:
        style = (line.heading or NO_HEADING).style
        if not style:
            return not self.heading.style and line.is_peer_of(opening, self.has_values)
        if style == self.heading.style:
            return line.above != opening.text  # that would be its second line
        if not self.has_values:
            self._styles_within.add(style)
        return style not in self._styles_within


def _in_whole_words(text: str) -> re.Pattern[str]:
    """Also with spaces between the letters, as Nastran writes, and after Fortran's carriage control."""
    words = text.split()
    start = r"(?:(?<!\w)|(?<=^[01]))" if words[0][0].isalnum() else ""
    end = r"(?!\w|\.\d)" if words[-1][-1].isalnum() else ""
    spellings = (f"(?:{re.escape(word)}|{' '.join(map(re.escape, word))})" for word in words)
    return re.compile(start + r"[^\S\n]+".join(spellings) + end, re.IGNORECASE | re.MULTILINE)


class Sections:
    """The text that lies in all of the sections that an entry names, which may be none."""

    def __init__(self, after: list[str], scan: Scan) -> None:
        self.scan, self.each = scan, [Section(text, scan) for text in after]
        self.go_by_numbers = any(map(str.isdigit, "".join(after)))

    def windows(self) -> Iterator[str]:
        for text in self.scan.windows():
            yield text
            self.hold(max(self.scan.end - 1, 0))

    def hold(self, position: int) -> bool:
        return all([section.holds(position) for section in self.each])  # noqa: C419  # each has to keep up

    def pass_over(self, position: int) -> None:
        """Text that is known to change nothing."""
        for section in self.each:
            section.seen = max(section.seen, self.scan.offset + position)

    def note_value(self) -> None:
        for section in self.each:
            section.has_values = True

    @property
    def headings(self) -> tuple[Heading, ...]:
        return tuple(section.heading for section in self.each)

    @property
    def starts(self) -> list[int]:
        return [section.start for section in self.each]

    @property
    def ends_of_headings(self) -> list[int]:
        return [section.end for section in self.each]

    @property
    def want_one_table(self) -> bool:
        """A line that is not set off as a heading names only the table that follows it."""
        return bool(self.each) and not self.each[-1].heading.style

    @property
    def rank(self) -> int:
        return sum(section.rank for section in self.each)

    @property
    def best_rank(self) -> int:
        return sum(section.best_rank for section in self.each)


class Outline:
    """The line that starts each value's paragraph, and the last heading above it that is set off."""

    def __init__(self, sections: Sections) -> None:
        self._sections = sections
        self._since, self._set_off, self._plain = 0, NO_HEADING, NO_HEADING
        self._without_heading = b""  # a log has the same text between all values, but for its numbers

    def at(self, position: int) -> tuple[Heading, Heading]:
        scan, opening = self._sections.scan, max(self._sections.ends_of_headings, default=-1)
        if opening > self._since:
            self._since, self._set_off, self._plain = opening, NO_HEADING, NO_HEADING
        between = scan.text[max(self._since - scan.offset, position - BEHIND, 0) : position]
        form = between.encode().translate(None, b"0123456789.-+ ")
        headings = headings_between(scan, self._since, position) if form != self._without_heading else iter(())
        if not (nearest := next(headings, None)):
            self._without_heading = form
        else:
            self._plain = NO_HEADING if nearest.style else nearest
            self._set_off = next((each for each in itertools.chain([nearest], headings) if each.style), self._set_off)
        self._since = scan.offset + position
        return self._plain, self._set_off
