"""The user's regular expressions, and their matches in a text of any length."""

import functools
import itertools
import re
from collections.abc import Iterable, Iterator

from .places import Place, Values, shown, under
from .quantities import CONTEXT, Sighting, numeral
from .scan import Scan
from .sections import Outline, Sections

_GROUP = "asktell_number_"
_COMMA_FOLLOWS = re.compile(r"(?:\\s\*| [*?])?(?:\\?,|\[[^\]^]*,)")
_SKIPS_ANYTHING = re.compile(r"(?:(?<!\\)\.|\\D)[*+]\??$")
_IN_BRACKETS = re.compile(r"[\[(]([^\s\])]+)[\])]")
_CARD = re.compile(r"[A-Z][A-Z0-9]{1,7}\*?[ ,]|[+*][A-Z0-9 ]{7}")
_CARD_FIELD = 8  # columns; a large field has two of them


def pattern(text: str) -> re.Pattern[str]:
    """`{number}` captures a whole number, or the stars or NaN that a solver prints in its place."""
    parts = text.split("{number}")
    expanded = parts[0]
    for index, (before, after) in enumerate(itertools.pairwise(parts)):
        # A comma that the pattern names parts two numbers. A repeat such as .* could eat the start of this one.
        commas = not before.endswith(",") and not _COMMA_FOLLOWS.match(after)
        guarded = before.endswith(("*", "+", "?")) or not (index or before)
        if _SKIPS_ANYTHING.search(before):  # nor is it the 64 of float64, or a word of the sentence
            expanded += r"(?!(?<=[^\W\d])\d|(?i:fail|no|nu|na\b))"
        expanded += f"(?P<{_GROUP}{index}>{numeral(commas, guarded)}){after}"
    try:
        return re.compile(expanded, re.MULTILINE)
    except (re.error, RecursionError, OverflowError) as error:
        raise ValueError(f"{text!r} is not a regular expression: {getattr(error, 'msg', error)}") from None


def matches(compiled: re.Pattern[str], pieces: Iterable[str]) -> Iterator[re.Match[str]]:
    scan = Scan(pieces)
    for _ in scan.windows():
        yield from scan.matches(compiled)


def line_of(match: re.Match[str]) -> str:
    text = match.string
    end = text.find("\n", match.start())
    return text[text.rfind("\n", 0, match.start()) + 1 : None if end < 0 else end].strip()


def captured(text: str, sections: Sections) -> Iterator[Values]:
    """Every group of every match."""
    compiled, scan = pattern(text), sections.scan
    numbers = {index for name, index in compiled.groupindex.items() if name.startswith(_GROUP)}
    outline, place, known = Outline(sections), Place(), None
    for _ in sections.windows():
        for match in scan.matches(compiled):
            for index, group in enumerate(match.groups(), 1):
                if group is None or not sections.hold(match.start(index)):
                    continue
                sections.note_value()
                named, (plain, set_off) = sections.headings, outline.at(match.start(index))
                if known != (named, plain, set_off):
                    known, kind = (named, plain, set_off), tuple(each.words for each in named)
                    place = Place(kind, shown(*named, set_off, plain), sections.rank, functools.partial(under, *named))
                line = scan.line_at(match.start(index))
                yield Values(_sighting(match, index, index in numbers), place, [line], [group])


def _sighting(match: re.Match[str], index: int, is_number: bool) -> Sighting:
    text, (start, end) = match.string, match.span(index)
    after = text[end : end + CONTEXT].partition("\n")[0]
    is_cut_out = match.end() > end and not after[:1].isspace()
    sighting = Sighting(match[index], after, is_alone=False, is_cut_out=is_cut_out)
    sighting.hints = _IN_BRACKETS.findall(text, match.start(), start)[-1:]
    if is_number:
        sighting.is_card = match[index][-4:].strip("0123456789") != "." and _is_in_card(text, start, end)
        return sighting

    # A group of the user's own says where the number ends, unless that leaves out its sign or its exponent.
    sighting.is_card = sighting.is_cut_out = True
    before = text[max(start - 2, 0) : start]
    lacks_sign = match[index][:1].isdigit() and before[-1:] == "-" and before[:-1] in " \t\n=:("
    lacks_sign = lacks_sign and "-" not in re.sub(r"\[[^\]]*\]", "", match.re.pattern)
    if lacks_sign or (not is_cut_out and re.match(r"[eEdD][-+]?\d", after)):
        whole = f"{'-' * lacks_sign}{match[index]}{after}".split()[0]
        sighting.doubt = f"the regex captures only {match[index]!r} of {whole!r}; write {{number}} for the group"
    return sighting


def _is_in_card(text: str, start: int, end: int) -> bool:
    """Whether the span lies in one field of a line of Nastran's bulk data."""
    line_start = text.rfind("\n", max(start - CONTEXT, 0), start) + 1
    card = _CARD.match(text, line_start)
    if not card or start - line_start > CONTEXT:
        return False
    width = 2 * _CARD_FIELD if "*" in card[0] else _CARD_FIELD
    first, last = ((place - line_start - _CARD_FIELD) // width for place in (start, end - 1))
    return card[0].endswith(",") or first == last >= 0
