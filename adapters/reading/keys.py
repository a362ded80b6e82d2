"""Values that follow their names, as in `mass = 12.5`, `mass: 12.5 kg` or `mass ....... 12.5`."""

import functools
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from asktell.units import is_unit, without_unit

from ..text import same_name
from .choices import Ambiguous, Changes, Option
from .lines import quoted, words_of
from .places import TIME_STAMP, Place, Values, as_regex, shown, under
from .quantities import NUMERAL, Sighting, sighted
from .scan import Scan
from .sections import NO_HEADING, Heading, Outline, Sections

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
_OPENS_A_VECTOR = re.compile(r"^\s*[\[(] *(?=[^\s,]+,?\s|[^\s,]*\.)")  # [1,5] could also be one number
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


class _Pair(NamedTuple):
    sighting: Sighting
    spelling: str  # of the name
    kind: tuple[str, ...]  # of its line
    above: str  # the lines before that
    before_name: str  # on the line
    before_value: str  # from the start of the line
    rest: str  # from the value to the end of its line


def values_of(key: str, sections: Sections, others: Collection[str], take: str) -> Iterator[Values]:
    """From every place in which the name has a value. `others` are other outputs' names."""
    name = f"{_SPACE}+".join(map(_in_any_form, key.split()))
    pattern = re.compile(rf"(?P<name>{name}){_BRACKET}(?:{_SEPARATOR}|$)", re.IGNORECASE | re.MULTILINE)
    scan, outline, symbols, is_found = sections.scan, Outline(sections), dict[str, None](), False
    for _ in sections.windows():
        for match in scan.matches(pattern):
            if not (pair := _pair(match, scan)) or not sections.hold(match.start()):
                continue
            if not same_name(pair.spelling, key) or (pair.spelling != key and pair.spelling in others):
                symbols[pair.spelling] = None
                continue
            is_found = True
            sections.note_value()
            plain, set_off = outline.at(match.start()) if take != "first" else (NO_HEADING,) * 2
            outer = (*sections.headings, set_off)
            kind, ways = (pair.kind, *(each.words for each in outer)), functools.partial(_ways, pair, plain, *outer)
            place = Place(kind, shown(*outer, plain), sections.rank, ways, plain.words)
            line = scan.line_at(match.start()) + pair.before_value.count("\n")
            yield from (Values(each, place, [line], [each.text]) for each in _each_number(pair, take == "all"))
    if symbols and not is_found:
        message = f"there is no {key!r}, only {' and '.join(map(repr, symbols))}, which may be another quantity"
        raise Ambiguous(message, [Option([{"key": symbol}]) for symbol in symbols])


def _in_any_form(word: str) -> str:
    """An accent may be one character with its letter, or two."""
    forms = dict.fromkeys(re.escape(unicodedata.normalize(form, word)) for form in ("NFC", "NFD"))
    return f"(?:{'|'.join(forms)})" if len(forms) > 1 else next(iter(forms))


def _pair(match: re.Match[str], scan: Scan) -> _Pair | None:
    """None if the name has no value here, or is only a part of another."""
    text, line_start = scan.text, max(scan.line_start(match.start()), match.start() - _LONGEST_LINE)
    before, spelling = text[line_start : match.start()], " ".join(match["name"].split())
    bare, unit = without_unit(spelling + match["bracket"]) if match["bracket"] else (spelling, "")
    has_separator, starts_a_pair = bool(match["sign"] or match["leader"]), _starts_a_pair(before)
    if bare != spelling or not (starts_a_pair or (has_separator and _AFTER_BREAK.search(before))):
        return None

    following = text[match.end() : match.end() + _LONGEST_LINE]
    if rest := following.partition("\n")[0].strip():
        by_commas = re.sub(r"(?<=\d),(?=\d)", ";", rest) if match[0].endswith(",") else rest  # so none is a decimal one
        sighting = _value(match, following.partition("\n")[0]) if has_separator else _lone_value(by_commas)
    else:
        sighting = _value_below(spelling, following, has_separator) if has_separator or not before.strip() else None
    if not sighting or sighting.text.startswith(("$", "%", "{")):  # a log may echo the script that prints it
        return None
    is_plain = (starts_a_pair and has_separator and (not unit or is_unit(unit))) or not before.strip()
    sighting.name, sighting.unit = spelling if is_plain else f"... {spelling}", unit
    kind = sighting.name, "=" * has_separator, "" if is_unit(unit) else unit, *_lead(before)
    start = match.end() + max(following.find(sighting.text), 0)
    above, end = text[max(line_start - _LONGEST_LINE, 0) : line_start], text.find("\n", start) % (len(text) + 1)
    return _Pair(sighting, spelling, kind, above, before, text[line_start:start], text[start:end])


def _lead(before: str) -> tuple[str, ...]:
    """The words that open the line, up to its first value. Lines of one kind have the same."""
    if not re.search(r"\w", before):
        return ("#",) if before.lstrip().startswith(("#", "//", "%")) else ()
    return "...", *words_of(re.split(r"[=:]\s*[-+]?\.?\d", TIME_STAMP.sub("", before), maxsplit=1)[0])


def _ways(pair: _Pair, *headings: Heading) -> list[Changes]:
    """How an entry could name just this place: by a heading, by more of the name, or by the form of its line."""
    lead = re.split(r"[-+.\d]*\d[,;]?\s", TIME_STAMP.sub("", pair.before_name))[-1]
    longer = lead + pair.before_value[len(pair.before_name) :]
    lines_above = (line for line in reversed(pair.above.splitlines()) if words_of(line) and pair.spelling not in line)
    by_heading, by_line_above = under(*headings), under(Heading(next(lines_above, "").strip(), ""))
    by_name, by_form = {"key": " ".join(longer.split()).strip(" =:.")}, {"regex": as_regex(pair.before_value)}
    return [*by_heading, by_name, by_form, *by_line_above, *(by_form | each for each in by_heading)]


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
    sighting = sighted(_OPENS_A_VECTOR.sub("", rest))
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
    sighting.hints = [rest]
    return sighting if not rest or is_unit(rest) or _FURTHER_NUMBER.match(sighting.after) else None


def _each_number(pair: _Pair, wants_all: bool) -> list[Sighting]:
    """The one number that follows a name. Of several, either all are wanted or it is not known which."""
    sighting, rest = pair.sighting, pair.rest
    spans = [(0, len(sighting.text))]
    end = spans[0][1] + len(" AT") * sighting.after.startswith(" AT ")  # LTspice gives a level and its time
    while further := _FURTHER_NUMBER.match(rest, end):
        spans.append(further.span(1))
        end = further.end()
    if len(spans) > 1 and sighting.text in ("-", "+"):
        sighting.doubt = f"a sign or a dash stands apart from its number in {quoted(rest)}"
    if len(spans) == 1 or sighting.doubt:
        return [sighting]
    if wants_all:
        return [
            Sighting(rest[first:last], rest[end:].lstrip("])"), sighting.name, sighting.unit) for first, last in spans
        ]
    sighting.doubt = f"several numbers follow {pair.spelling!r}: {quoted(rest[:end])}"
    patterns = [as_regex(pair.before_value + rest[:first]) for first, _ in spans[:_OFFERED_NUMBERS]]
    if re.match(r"\d{1,3} \d{3}\b", rest):  # {number} takes "104 187.5 MPa" for one number, as it may be
        patterns = [*(each.replace("{number}", r"(\S+)") for each in patterns), patterns[0]]
    sighting.others = [{"regex": each} for each in patterns]
    return [sighting]
