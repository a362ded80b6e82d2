"""Values that follow their names, as in `mass = 12.5`, `mass: 12.5 kg` or `mass ....... 12.5`."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence

from asktell.units import is_unit, without_unit

from ..text import same_name
from .choices import Ambiguous, Changes, Option
from .lines import words_of
from .places import TIME_STAMP, Place, Values, as_regex, shown, under
from .quantities import NUMERAL, Sighting, sighted
from .scan import Scan
from .sections import NO_HEADING, Heading, Sections, headings_between

# The most names that are kept from a results file beside those that the study needs. It may be a whole log.
MOST_FURTHER_NAMES = 1000
_LONGEST_LINE = 2000  # as much of it as is looked at on either side of a name

_SPACE = r"[ \t\xa0]"
_LEADER = rf"{_SPACE}*(?:(?:\. ?){{2,}}|-{{2,}} )"
_BRACKET = rf"(?P<bracket>{_SPACE}*(?:\([^()\n]*\)|\[[^\[\]\n]*\]))?"
_SEPARATOR = rf"[\"']?(?:(?:{_LEADER})?{_SPACE}*(?P<sign>:?=>?|:|->)|(?P<leader>{_LEADER})|{_SPACE}*[,;|]|{_SPACE})"
_ASSIGNMENT = re.compile(rf"^[ \t]*([^=:\s][^=:\n]{{0,200}}?){_SPACE}*[=:]{_SPACE}*(.*)$", re.MULTILINE)
_AFTER_PAIR = re.compile(
    rf"[=:]\s*(?:(?:{NUMERAL.pattern})(?: ?(?P<unit>[^\s=:,;]+))?|[^\s=:]+(?=\s\s|[,;\t]))(?P<gap>\W+)$"
)
_AFTER_BREAK = re.compile(r"(?:[,;|(\[{\t\"']|[:\])>.]\s|\s-\s|\s\s|\d\s)\s*$")
_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9]\d{0,15})(?:\.\d*)?(?:[eE][-+]?\d+)?", re.ASCII)
_REMARK = re.compile(r"\s(?:#|\+/-|\xb1).*|\|\s*$")
_FURTHER_NUMBER = re.compile(
    rf"(?:\s*[;|]\s*|,\s*(?![-+.\d]+ [^\W\d])|\s+)({NUMERAL.pattern})(?<![*#a-zA-Z])(?![\w/:(]|\s*=)"
)
_OFFERED_NUMBERS = 6
_MEASUREMENT = re.compile(r"[^\s=]*[()/*+-][^\s=]*=(.*)")  # LTspice repeats the formula: ripple: PP(v(out))=0.04


def assignments(pieces: Iterable[str]) -> dict[str, str | float]:
    """For each name that starts a line, the plain number that is all the rest of it, or else the first word."""
    found: dict[str, str | float] = {}
    for piece in pieces:
        for name, value in dict(_ASSIGNMENT.findall(piece)).items():
            if name in found or len(found) < MOST_FURTHER_NAMES:
                word = (value.split() or [""])[0].rstrip(",;").strip("\"'")
                is_plain = _PLAIN_NUMBER.fullmatch(value.strip())
                found[name] = (int(word) if word.lstrip("-").isdecimal() else float(word)) if is_plain else word
    return found


def values_of(key: str, sections: Sections, others: Collection[str], take: str) -> Iterator[Values]:
    """From every place in which the name has a value. `others` are other outputs' names."""
    name = f"{_SPACE}+".join(map(_in_any_form, key.split()))
    pair = re.compile(rf"(?P<name>{name}){_BRACKET}(?:{_SEPARATOR}|$)", re.IGNORECASE | re.MULTILINE)
    scan, outline, symbols, is_found = sections.scan, _Outline(), dict[str, None](), False
    for _ in sections.windows():
        for match in scan.matches(pair):
            if not (found := _pair(match, scan)) or not sections.hold(match.start()):
                continue
            (sighting, lead, start), spelling = found, " ".join(match["name"].split())
            if not same_name(spelling, key) or (spelling != key and spelling in others):
                symbols[spelling] = None
                continue
            is_found = True
            sections.note_value()
            plain, set_off = outline.at(scan, match.start(), sections) if take != "first" else (NO_HEADING,) * 2
            headings = (plain, set_off, *sections.headings)
            kind = sighting.name, lead, *(heading.words for heading in headings[1:])
            ways = functools.partial(_ways, key, scan.text, scan.line_start(match.start()), match, start, headings)
            place = Place(kind, shown(*sections.headings, set_off, plain), sections.rank, ways, plain.words)
            for each in _each_number(sighting, scan.text, scan.line_start(match.start()), start, take == "all"):
                yield Values(each, place, [scan.line_at(start)], [each.text])
    if symbols and not is_found:
        options = [Option([{"key": symbol}]) for symbol in symbols]
        raise Ambiguous(
            f"there is no {key!r}, only {' and '.join(map(repr, symbols))}, which may be another quantity", options
        )


def _in_any_form(word: str) -> str:
    """An accent may be one character with its letter, or two."""
    forms = dict.fromkeys(re.escape(unicodedata.normalize(form, word)) for form in ("NFC", "NFD"))
    return f"(?:{'|'.join(forms)})" if len(forms) > 1 else next(iter(forms))


class _Outline:
    """The line that starts each value's paragraph, and the last heading above it that is set off."""

    def __init__(self) -> None:
        self._since, self._set_off, self._plain = 0, NO_HEADING, NO_HEADING

    def at(self, scan: Scan, position: int, sections: Sections) -> tuple[Heading, Heading]:
        opening = max(sections.ends_of_headings, default=-1)
        if opening > self._since:
            self._since, self._set_off, self._plain = opening, NO_HEADING, NO_HEADING
        nearest = next(headings := headings_between(scan, self._since, position), NO_HEADING)
        if nearest.text:
            self._plain = NO_HEADING if nearest.style else nearest
            self._set_off = next((each for each in itertools.chain([nearest], headings) if each.style), self._set_off)
        self._since = scan.offset + position
        return self._plain, self._set_off


def _pair(match: re.Match[str], scan: Scan) -> tuple[Sighting, tuple[str, ...], int] | None:
    """The value, what comes before its name on the line, and where the value starts. None if it is no such pair."""
    text = scan.text
    before = text[max(scan.line_start(match.start()), match.start() - _LONGEST_LINE) : match.start()]
    spelling = " ".join(match["name"].split())
    bare, unit = without_unit(spelling + (match["bracket"] or ""))
    has_separator, starts_a_pair = bool(match["sign"] or match["leader"]), _starts_a_pair(before)
    if (match["bracket"] and bare != spelling) or not (
        starts_a_pair or (has_separator and _AFTER_BREAK.search(before))
    ):
        return None

    rest, start = text[match.end() : match.end() + _LONGEST_LINE], match.end()
    if not rest.partition("\n")[0].strip() and (has_separator or not before.strip()):
        sighting = _value_below(spelling, rest, has_separator)
    else:
        sighting = _value(match, rest.partition("\n")[0]) if has_separator else _lone_value(rest)
    if (
        not sighting or sighting.text[:1] in ("$", "%", "{") and sighting.text
    ):  # a log may echo the script that prints it
        return None
    is_plain = (starts_a_pair and has_separator and (not unit or is_unit(unit))) or not before.strip()
    sighting.name, sighting.unit = spelling if is_plain else f"... {spelling}", unit
    lead = (*_lead(before), *([] if has_separator else [" "]), *([] if is_unit(unit) else [unit]))
    return sighting, lead, start + max(rest.find(sighting.text), 0)


def _lead(before: str) -> tuple[str, ...]:
    """The words that open the line, up to its first value. Lines of one kind have the same."""
    if not re.search(r"\w", before):
        return ()
    return "...", *words_of(re.split(r"[=:]\s*[-+]?\.?\d", TIME_STAMP.sub("", before), maxsplit=1)[0])


def _ways(
    key: str, text: str, line_start: int, match: re.Match[str], start: int, headings: Sequence[Heading]
) -> list[Changes]:
    """How an entry could name just this place: by a heading, by more of the name, or by the form of its line."""
    before = TIME_STAMP.sub("", text[line_start : match.start()])
    longer = " ".join((re.split(r"[-+.\d]*\d[,;]?\s", before)[-1] + match["name"] + (match["bracket"] or "")).split())
    lines_above = text[max(line_start - _LONGEST_LINE, 0) : line_start].splitlines()
    nearby = [Heading(line.strip(), "") for line in reversed(lines_above) if words_of(line) and key not in line]
    regex = {"regex": as_regex(text[line_start:start])}
    sections = under(*headings)
    return [*sections, {"key": longer}, regex, *under(*nearby[:1]), *(regex | each for each in sections)]


def _starts_a_pair(before: str) -> bool:
    if not re.search(r"\w", before):
        return not before.endswith("/") or before.endswith("//")
    previous = _AFTER_PAIR.search(before) if not before[-1].isalnum() else None
    if not previous or not re.search(r"[\s,;|]", previous["gap"]):
        return False
    # In "a = 1 max stress = 5", the word between the pairs belongs to the second name.
    word = previous["unit"]
    return not word or previous["gap"] != " " or (is_unit(word.strip("[]()")) and word not in ("min", "in"))


def _value(match: re.Match[str], rest: str) -> Sighting:
    if match["sign"] == ":" and (measurement := _MEASUREMENT.match(rest.strip())):
        return sighted(measurement[1])
    sighting = sighted(rest)
    if match["leader"] and match["leader"].endswith(".") and rest[0].isdigit() and "." not in sighting.text:
        sighting.doubt = f"the dots touch {sighting.text!r}, so it could also be .{sighting.text}; use a regex"
    return sighting


def _value_below(name: str, rest: str, has_separator: bool) -> Sighting | None:
    first, second, *_ = [*filter(str.strip, rest.split("\n")), "", ""]
    sighting = _lone_value(first)
    if sighting and _lone_value(second):
        sighting.doubt = f"several numbers follow {name!r} in the lines below it; read them as a column"
        return sighting if has_separator else None
    if not sighting and has_separator:
        return Sighting("", doubt=f"nothing follows {name!r} on its line, and no number is below")
    return sighting if has_separator or not _FURTHER_NUMBER.match(sighting.after if sighting else "") else None


def _lone_value(text: str) -> Sighting | None:
    """A number with nothing else on its line but a unit, a tolerance, a comment or further numbers."""
    line = text.partition("\n")[0].strip().rstrip(";")
    if not NUMERAL.match(line) and line.lower() not in ("true", "false"):
        return None
    sighting = sighted(line)
    rest = _REMARK.sub("", line[len(sighting.text) :]).strip(" \t,;").strip("[]()")
    return sighting if not rest or is_unit(rest) or _FURTHER_NUMBER.match(sighting.after) else None


def _each_number(sighting: Sighting, text: str, line_start: int, start: int, wants_all: bool) -> list[Sighting]:
    """The one number that follows a name. Of several, either all are wanted or it is not known which."""
    starts, end = [start], start + len(sighting.text)
    line_end = text.find("\n", end) % (len(text) + 1)
    if sighting.after.startswith(" AT "):  # LTspice gives a level and the time at which it was reached
        end += len(" AT")
    while further := _FURTHER_NUMBER.match(text, end, line_end):
        starts, end = [*starts, further.start(1)], further.end()
    if len(starts) > 1 and wants_all:
        texts = (NUMERAL.match(text, each) for each in starts)
        return [Sighting(match[0], text[end:line_end], sighting.name, sighting.unit) for match in texts if match]
    if len(starts) > 1 and not sighting.doubt:
        sighting.doubt = f"several numbers follow {sighting.name!r}: {' '.join(text[start:end].split())[:80]!r}"
        leads = [as_regex(text[line_start:each]) for each in starts[:_OFFERED_NUMBERS]]
        # {number} alone would take "104 187.5 MPa" for one number in groups.
        is_groupable = re.match(r"\d{1,3} \d{3}\b", text[start:end])
        sighting.others = [{"regex": lead.replace("{number}", r"(\S+)") if is_groupable else lead} for lead in leads]
        sighting.others += [{"regex": leads[0]}] if is_groupable else []
    return [sighting]
