"""Values that follow their names, as in `mass = 12.5`, `mass: 12.5 kg` or `mass ....... 12.5`."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator

from asktell import AsktellError
from asktell.units import is_unit, without_unit

from ..text import is_symbol
from .numerals import NUMERAL, Sighting, sighted
from .patterns import matches

# The most names that are kept from a results file beside those that the study needs. It may be a whole log.
MOST_FURTHER_NAMES = 1000
_LONGEST_LINE = 2000  # as much of it as is looked at on either side of a name

_SPACE = r"[ \t\xa0]"
_LEADER = rf"{_SPACE}*(?:\. ?){{2,}}"
_BRACKET = rf"(?P<bracket>{_SPACE}*(?:\([^()\n]*\)|\[[^\[\]\n]*\]))?"
_SEPARATOR = rf"[\"']?(?:(?:{_LEADER})?{_SPACE}*(?P<sign>:?=>?|:|->)|(?P<leader>{_LEADER})|{_SPACE}*[,;|]|{_SPACE})"
_ASSIGNMENT = re.compile(rf"^[ \t]*([^=:\s][^=:\n]{{0,200}}?){_SPACE}*[=:]{_SPACE}*(.*)$", re.MULTILINE)
_AFTER_PAIR = re.compile(
    rf"[=:]\s*(?:(?:{NUMERAL.pattern})(?: ?(?P<unit>[^\s=:,;]+))?|[^\s=:]+(?=\s\s|[,;\t]))(?P<gap>\W+)$"
)
_AFTER_BREAK = re.compile(r"(?:[,;|(\[{\t\"']|[:\])>.]\s|\s-\s|\s\s|\d\s)\s*$")
_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9]\d{0,15})(?:\.\d*)?(?:[eE][-+]?\d+)?", re.ASCII)
_REMARK = re.compile(r"\s(?:#|\+/-|\xb1).*|\|\s*$")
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


def values_of(key: str, read: Callable[[], Iterable[str]], others: Collection[str] = ()) -> Iterator[Sighting]:
    """
    From the best kind of place that the text has. `read` gives its pieces, and `others` are other outputs' names.

    A name is surest where it starts a line or follows another pair. Elsewhere it may end a longer name.
    """
    exact = re.compile(f"{_SPACE}+".join(map(re.escape, key.split())))
    retyped = re.compile(f"{_SPACE}+".join(map(re.escape, _normal(key).split())), re.IGNORECASE)
    for name in (exact, retyped):
        # CL never means Cl in a file that has CL too.
        if name is retyped and is_symbol(key) and _is_mentioned(exact, read()):
            return
        for is_sure in (True, False):
            first = None
            for sighting, context in _pairs(name, read() if name is exact else map(_normal, read()), is_sure):
                if name is retyped and sighting.name in others:
                    continue
                first = first or context
                if context != first:
                    raise AsktellError(
                        f"{key!r} could mean {first!r} or {context!r}; give more of the name, or a regex"
                    )
                yield sighting
            if first:
                return


def _normal(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\u200b", "")


def _is_mentioned(name: re.Pattern[str], pieces: Iterable[str]) -> bool:
    word = re.compile(rf"{name.pattern}(?!\w)")
    return any(not match.string[match.start() - 1 : match.start()].isalnum() for match in matches(word, pieces))


def _pairs(name: re.Pattern[str], pieces: Iterable[str], is_sure: bool) -> Iterator[tuple[Sighting, str]]:
    """Each with the words around its name, which differ for different quantities."""
    pair = re.compile(rf"(?P<name>{name.pattern}){_BRACKET}{_SEPARATOR}", name.flags)
    for match in matches(pair, pieces):
        text, start = match.string, match.start()
        earliest = max(start - _LONGEST_LINE, 0)
        before = text[max(text.rfind("\n", earliest, start) + 1, earliest) : start]
        spelling = " ".join(match["name"].split())
        bare, unit = without_unit(spelling + (match["bracket"] or ""))
        if match["bracket"] and bare != spelling:
            continue
        has_separator = bool(match["sign"] or match["leader"])
        is_firm = _starts_a_pair(before) and has_separator and (not unit or is_unit(unit))
        if is_firm != is_sure or not (_starts_a_pair(before) or (has_separator and _AFTER_BREAK.search(before))):
            continue

        sighting = _value(match) if has_separator else _lone_value(text[match.end() : match.end() + _LONGEST_LINE])
        if sighting and is_sure:
            sighting.name, sighting.unit = spelling, unit
            yield sighting, spelling
        elif sighting:
            sighting.name, sighting.unit = f"... {spelling}" if before.strip() else spelling, unit
            lead = " ".join(re.findall(r"[^\W\d]+", before)[-1:])
            yield sighting, f"{lead} {spelling}{match['bracket'] or ''}".strip()


def _starts_a_pair(before: str) -> bool:
    if not re.search(r"\w", before):
        return not before.endswith("/") or before.endswith("//")
    previous = _AFTER_PAIR.search(before) if not before[-1].isalnum() else None
    if not previous or not re.search(r"[\s,;|]", previous["gap"]):
        return False
    # In "a = 1 max stress = 5", the word between the pairs belongs to the second name.
    word = previous["unit"]
    return not word or previous["gap"] != " " or (is_unit(word.strip("[]()")) and word not in ("min", "in"))


def _value(match: re.Match[str]) -> Sighting:
    rest, *lines = match.string[match.end() : match.end() + _LONGEST_LINE].split("\n")
    if not rest.strip():
        return _value_below(match["name"], lines)
    if match["sign"] == ":" and (measurement := _MEASUREMENT.match(rest.strip())):
        sighting = sighted(measurement[1])
        if sighting.after.startswith(" AT "):
            sighting.doubt = f"{rest.strip()!r} has a level and a time; choose one with a regex"
        return sighting
    sighting = sighted(rest)
    if match["leader"] and match["leader"].endswith(".") and rest[0].isdigit() and "." not in sighting.text:
        sighting.doubt = f"the dots touch {sighting.text!r}, so it could also be .{sighting.text}; use a regex"
    return sighting


def _value_below(name: str, lines: list[str]) -> Sighting:
    first, second, *_ = [*filter(str.strip, lines), "", ""]
    sighting = _lone_value(first)
    if sighting and not _lone_value(second):
        return sighting
    cause = (
        "several numbers follow it; choose one with a regex" if NUMERAL.match(first.strip()) else "no number is below"
    )
    return Sighting("", doubt=f"nothing follows {name!r} on its line, and {cause}")


def _lone_value(text: str) -> Sighting | None:
    """A number with nothing else on its line but a unit, a tolerance or a comment."""
    line = text.partition("\n")[0].strip().rstrip(";")
    if not NUMERAL.match(line) and line.lower() not in ("true", "false"):
        return None
    sighting = sighted(line)
    rest = _REMARK.sub("", sighting.after).strip().strip("[]()")
    return sighting if not rest or is_unit(rest) else None
