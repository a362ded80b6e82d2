"""Numbers as people and solvers write them, and the marks that stand where there is none."""

import contextlib
import json
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from asktell import AsktellError

# Fortran's stars, a spreadsheet's errors, C's and Windows' NaN, and the words of scripts. A cell may also be blank.
NO_VALUE = (
    r"\*+|#{3,}|#(?:N/A|[A-Z/\d]+[!?])|[-+]?1[.,]#[A-Z]\w*(?:[-+]\d+)?"
    r"|(?i:[-+]?(?:nan[qs]?(?:\(\w*\))?|inf(?:inity)?|n/?a|null|none|fail(?:ed|ure)?)(?![a-z]))"
)
_BLANK_OR_NO_VALUE = re.compile(rf"-*|#+|{NO_VALUE}")
_TRUTH = {"true": 1.0, "false": 0.0, ".true.": 1.0, ".false.": 0.0}

# Fortran writes D or Q for E, and drops the letter when the exponent has three digits.
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdDqQ][-+]?\d+|[-+]\d{3})?"
_PLAIN = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([-+]?\d+))?|([-+]?\d?\.\d*)([-+][1-9]\d\d)", re.ASCII)
_COMMON = re.compile(r"-?\d+\.\d{4,}(?:e[-+]?\d+)?", re.ASCII)  # as programs write; a shortcut
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[, ']\d{3})+(?:\.\d*)?", re.ASCII),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[. ']\d{3})+(?:,\d*)?", re.ASCII),
}
_JSON_TOKEN = re.compile(rf'"(?:[^"\\]|\\.)*+"?|,(?=\s*[}}\]])|(?<!\w)(?!null)(?:{NO_VALUE})|{_NUMBER}')
_VALUE = re.compile(
    rf"[-+\u2212]?[.,]?\d[\d.,'\u2019\xa0\u2009\u202f]*(?:[eEdDqQ]?[-+]?\d+|[fpnumkMG]|(?i:meg))?"
    rf"|-+|#+|{NO_VALUE}|(?i:\.?(?:true|false)\.?)"
)


def readings(text: str) -> dict[str, float]:
    """The value of the text if the decimal mark is a point, and if it is a comma, for each that makes sense."""
    if _COMMON.fullmatch(text):
        return {".": float(text)}
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'").replace("\u200b", "")
    text = text.strip().removeprefix("'")
    found = {}
    for mark, other in (".,", ",."):
        digits = re.sub(f"[{other} ']", "", text) if _GROUPED[mark].fullmatch(text) else text
        if other not in digits and (match := _PLAIN.fullmatch(digits.replace(",", "."))) and match[3] != ".":
            found[mark] = float(f"{match[1] or match[3]}e{match[2] or match[4] or 0}")
    return found


def numbers_in(cells: Sequence[str]) -> list[float]:
    """Of those cells that are numbers, by whichever decimal mark fits."""
    return [value for cell in cells for value in list(readings(cell).values())[:1]]


def decimal_mark(texts: Iterable[str], has_semicolons: bool = False) -> str | None:
    """For `number`, from the marks that some of the texts can only be read with."""
    marked = {text for text in texts if "." in text or "," in text}
    if not any("," in text for text in marked):
        return None
    marks = {mark for found in map(readings, marked) if len(found) == 1 for mark in found}
    if marks == {"."}:
        return "."
    if marks == {","} and any("." in text and "," in text for text in marked):  # its points part groups of digits
        return ","
    if "," in marks or has_semicolons:
        return "?" if "." in marks else ",?"
    return None


def is_value(text: str) -> bool:
    """A quick test of whether it is a number, perhaps with a multiplier, a truth value or an error mark."""
    return bool(_VALUE.fullmatch(text))


def number(text: str, decimal: str | None = None) -> float:
    """
    The number that the text spells, 1 or 0 for true or false, or NaN for a blank or an error mark such as `***`.

    `decimal` settles "1,234" and "1.234": "." or "," if the mark is known, None if a point is taken for
    granted, ",?" if a comma is likely, and "?" if neither is. What it does not settle is an error.
    """
    found = readings(text)
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if decimal in found:
        return found[decimal]
    if found and (likely := (decimal or ".")[0]) in text:
        return found[likely]
    if found:
        raise AsktellError(f"{text.strip()!r} is ambiguous: it could be {found['.']:g} or {found[',']:g}")
    if _BLANK_OR_NO_VALUE.fullmatch(text.strip()):
        return float("nan")
    if text.strip().lower() in _TRUTH:
        return _TRUTH[text.strip().lower()]
    raise AsktellError(f"{text.strip()[:60]!r} is not a number")


def numbers_of(texts: Sequence[str], decimal: str | None) -> np.ndarray:
    """As `number` gives them, and much faster if all are written as Python would."""
    with contextlib.suppress(ValueError):
        if decimal in (None, "."):
            return np.array(texts, float)
    return np.array([number(text, decimal) for text in texts])


def parsed_json(text: str) -> Any:
    """JSON, allowing for what solvers print into it by hand: Fortran numbers, nan, and a trailing comma."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        merged = dict(pairs)
        for key, value in pairs if len(merged) < len(pairs) else ():
            if merged[key] != value:
                raise AsktellError(f"the key {key!r} appears twice, with different values")
        return merged

    def repaired(match: re.Match[str]) -> str:
        token = match[0]
        if token[0] == '"' or re.fullmatch(r"-?(0|[1-9]\d*)", token):
            return token
        return "" if token == "," else json.dumps(number(token))

    try:
        try:
            return json.loads(text, object_pairs_hook=unique)
        except json.JSONDecodeError:
            return json.loads(_JSON_TOKEN.sub(repaired, text), object_pairs_hook=unique)
    except AsktellError:
        raise
    except RecursionError:
        raise AsktellError("the JSON is nested too deeply") from None
    except ValueError as error:
        raise AsktellError(f"not valid JSON: {error}") from None
