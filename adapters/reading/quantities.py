"""A number in running text. What touches it decides whether it is the whole value, and what its unit is."""

import re
from collections.abc import Sequence
from decimal import Decimal

from msgspec import Struct

from asktell import AsktellError
from asktell.units import is_unit, ratio, scaled, suffix_size, unprefixed

from ..numerals import NO_VALUE, number
from .choices import Ambiguous, Changes, Option

CONTEXT = 80  # the characters after a number that are kept with it: enough for any unit

_GROUPED = r"\d{1,3}(?:['\u2019\xa0\u2009\u202f]\d{3})+(?:[.,]\d+)?(?!\d)"
_WITH_COMMAS = r"(?:\d{1,3}(?:,\d{3})+(?:\.\d*)?|\d{1,3}(?:\.\d{3})+,\d+|\d+,\d+)(?![.,]?\d)"
_PLAIN = r"\d+\.?\d*|\.\d+"
# Windows writes -1.#IND for NaN. Fortran and Nastran drop the letter of an exponent, but a sign may also start the next
# column. Further points are taken in, so that the number is refused and not cut short.
_ENDING = r"(?:,?#[A-Z]\w*(?:[-+]\d+)?|[eEdDqQ][-+]?\d+|[-+]\d{1,3}(?![\d.]))?(?:\.\d+|[eEdD][-+]?\d+)*"
_IS_WHOLE = r"(?!\.?\d|[eEdD][-+]?\d|\.?#[A-Z])"
# Not after a number's digits, point, comma or exponent, nor after a minus sign that is its own.
_STARTS_HERE = (
    r"(?<![\d\u2212])(?<!\d[.,])(?<![^.a-zA-Z]\.)(?<![\d.][eEdD])(?<![\d.][eEdD][-+])(?<![^-a-zA-Z]-)(?<!\A[-.])"
)


def numeral(commas: bool = True, guarded: bool = False) -> str:
    """A pattern for a number or an error mark. If `guarded`, it cannot start in the middle of one."""
    digits = "|".join([_GROUPED, *([_WITH_COMMAS] if commas else []), _PLAIN])
    sign = rf"(?:[-+\u2212](?<![\d.][eEdD].)|{_STARTS_HERE})" if guarded else r"[-+\u2212]?"
    return rf"{sign}(?:{digits}){_ENDING}{_IS_WHOLE}|(?!(?<=[a-zA-Z])[a-zA-Z])(?:{NO_VALUE})"


NUMERAL = re.compile(numeral())
_SHORT_EXPONENT = re.compile(r"([-+]?\d*\.\d*)([-+]\d{1,3})")
_SPACED_GROUPS = re.compile(r"(?: \d{3})+(?:[.,]\d+)?(?!\S)")
# In "a = 1.5 E1 = 200", the E starts the next name.
_POWER_OF_TEN = re.compile(
    r" ?[x\xd7*\xb7] ?10(?:\^|\*\*)[({]?([-+]?\d+)[)}]?"
    r"| [eE](?!\d+\s+[-+.]?\d) ?([-+]?\d+)\b(?!\s*[=:])|[ED] (\d\d)\b"
)
_PART_OF_DURATION = re.compile(r",?\s+(?:and\s+)?(\d+\.?\d*) ?([a-z]+)\b(?!\s*[=:/])")
_WORD = re.compile(r"([ \t\xa0]*)(\[[^\]]+\]|\([^\s)]+\)|(?:[^\W\d]|[%\xb0])[^\s,;=:\"'|]*)(\s*[=:])?")
# What makes the number only a part of something else.
_CONTINUATIONS = {
    "a time or a fraction": re.compile(r"[:/]\d"),
    "a duration": re.compile(r" days?,? \d+:\d"),
    "a complex number": re.compile(r"(?:\s*[-+]\s*[\d.]+(?:[eE][-+]?\d+)?)?[ij]\b|\s*[-+]\s*[ij]\s*\*?\s*\d"),
    "a number that is cut short": re.compile(r"[eE][-+]?(?!\S)"),
    "a code": re.compile(r"[xX][\da-fA-F]|_\d|[a-zA-Z]{1,2}\d+[a-zA-Z]|[pnukKMR]\d"),
}
_PUNCTUATION = re.compile(r"$|\s|[,;\"')\]}|.!](?![-+]?\d)|\xb1|\+/?-|\(\d+\)")
_UNCERTAINTY = re.compile(r"\s*(?:\xb1|\+/?-)\s*[\d.,]+(?:[eE][-+]?\d+)?(?![\d.,]|\s*%)\)?|\(\d+\)(?=\s)")
_PREPOSITION = re.compile(r"\s+in \w")  # as in "3.5 in cell 12", which has no inches
_ALSO_UNITS = ("m", "M", "G")  # metre, molar and gauss
_ELECTRICAL = ("s", "V", "A", "W", "F", "H", "S", "C", "J", "Hz", "Ohm", "ohm", "\u03a9")  # what SPICE counts in
_NEVER_SUFFIXES = ("T",)  # tesla is far more common than tera


class Sighting(Struct, gc=False):
    """A value as it stands in a file. It is only made sense of if it is used."""

    text: str
    after: str = ""  # the rest of its line, or the start of that
    name: str = ""  # what the file calls it
    unit: str = ""  # from a title or a name
    hints: Sequence[str] = ()  # words near it, which count as its unit if they fit the one that is declared
    is_alone: bool = True  # nothing but a unit or punctuation may touch it
    is_cut_out: bool = False  # the user's pattern has dealt with what touches it
    is_card: bool = False  # it may have Nastran's short exponent
    doubt: str = ""  # why it must not be used
    others: Sequence[Changes] = ()  # entries that choose each of the numbers, if that is because it has several


def sighted(value: str, name: str = "", unit: str = "") -> Sighting:
    """The value at the start of a cell, or of what follows a name."""
    value = value.strip().lstrip("\"'")
    match = NUMERAL.match(value)
    if match and (match[0][-1].isdigit() or match[0][-1] == "."):
        return Sighting(match[0], value[match.end() : match.end() + CONTEXT], name, unit)
    word, *rest = value.split(maxsplit=1) or [""]
    is_sentence = bool(rest) and word.lower() in ("true", "false") and rest[0][0].isalpha() and "=" not in rest[0]
    return Sighting(value[:CONTEXT] if is_sentence else word.rstrip(",;\"'"), "", name, unit)


def quantity(sighting: Sighting, decimal: str | None, declared: str | None) -> tuple[float, str]:
    """The number, and the unit or other word that goes with it. `declared` is the unit that the user has asked for."""
    text, after = sighting.text, sighting.after
    if sighting.doubt:
        raise AsktellError(sighting.doubt)
    if sighting.is_card and (short := _SHORT_EXPONENT.fullmatch(text)):
        text = f"{short[1]}e{short[2]}"
    if not sighting.is_cut_out:
        text, after = _completed(text, after, sighting.is_alone)
    value = _number(text, decimal)
    if uncertainty := _UNCERTAINTY.match(after):  # the unit stands behind that
        after = " " + after[uncertainty.end() :].lstrip()

    match = _WORD.match(after)
    is_next_name = match and match[3] and (not is_unit(match[2]) or "=" in match[3])
    if not match or is_next_name or _PREPOSITION.match(after):
        word, touches = "", False
    else:
        word, touches = match[2].rstrip(".").strip("[]()"), not match[1]
    if match and ratio(word, "s") and _PART_OF_DURATION.match(after, match.end(2)):
        return _duration(value, word, after[match.end(2) :])
    if touches and not sighting.is_cut_out and _is_multiplier(text, word, declared):
        return scaled(value, suffix_size(word) or Decimal(1)), sighting.unit or unprefixed(declared or "")
    if sighting.is_alone and not _PUNCTUATION.match(after) and not (touches and is_unit(word)):
        raise AsktellError(f"{(text + after).split()[0][:60]!r} is not a number")
    hinted = next((hint for hint in sighting.hints if declared and ratio(hint, declared)), "")
    return value, word if is_unit(word) else sighting.unit or hinted or word


def _is_multiplier(text: str, word: str, declared: str | None) -> bool:
    """Whether the word that touches a number is a prefix without its unit, as in 4.7k."""
    if suffix_size(word) is None or word in _NEVER_SUFFIXES or word == declared:
        return False
    if word in _ALSO_UNITS and declared is None:
        message = f"{text + word!r} is ambiguous: its {word} could be a unit, or a multiplier as in SPICE"
        raise Ambiguous(message, [Option([{"unit": ""}]), Option([{"unit": word}])])
    if word in _ALSO_UNITS and declared and (word != "m" or unprefixed(declared) not in _ELECTRICAL):
        return False
    if word == "M":
        raise AsktellError(f"{text + word!r} is ambiguous: M is a thousandth in SPICE, and a million elsewhere")
    if declared and declared != unprefixed(declared) and unprefixed(declared) not in _ELECTRICAL:
        raise AsktellError(f"{text + word!r} is ambiguous: it could count {declared} or {unprefixed(declared)}")
    return True


def _duration(value: float, unit: str, rest: str) -> tuple[float, str]:
    """Of several parts, as in 2 min 30 s, in seconds. Each part has a smaller unit than the one before."""
    size = ratio(unit, "s") or Decimal(1)
    total, whole = Decimal(repr(value)) * size, (value, unit)
    while part := _PART_OF_DURATION.match(rest):
        smaller = ratio("min" if part[2] == "m" and size == ratio("h", "s") else part[2], "s")
        if not smaller or smaller >= size:
            break
        total, size, rest = total + Decimal(part[1]) * smaller, smaller, rest[part.end() :]
        whole = float(total), "s"
    return whole


def _completed(text: str, after: str, is_alone: bool) -> tuple[str, str]:
    """The number with the digit groups or the power of ten that stand apart from it, and what follows those."""
    if (groups := _SPACED_GROUPS.match(after)) and re.fullmatch(r"[-+]?[1-9]\d{0,2}", text):
        word = _WORD.match(after, groups.end())
        if word and is_unit(word[2].strip("[]()")):
            return text + groups[0], after[groups.end() :]
        if is_alone:
            raise AsktellError(f"{text + groups[0]!r} is ambiguous: it could be one number or several")
    if power := _POWER_OF_TEN.match(after):
        return f"{text}e{power[1] or power[2] or power[3]}", after[power.end() :]
    for what, continuation in _CONTINUATIONS.items():
        if continuation.match(after):
            raise AsktellError(f"{text!r} is only a part of {what}: {(text + after)[:40].strip()!r}")
    return text, after


def _number(text: str, decimal: str | None) -> float:
    try:
        return number(text, decimal)
    except AsktellError:
        if _SHORT_EXPONENT.fullmatch(text):
            raise AsktellError(
                f"{text!r} is ambiguous: it could be two numbers, or one with a short exponent. "
                r"To read it as one, capture it in a regex with (\S+)"
            ) from None
        raise
