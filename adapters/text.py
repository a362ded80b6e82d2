"""Text as people and solvers really save it: its encoding, and its ways of writing numbers."""

import codecs
import json
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from asktell import AsktellError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp850", "cp437", "mac_roman", "cp932", "gbk", "cp949")

# Fortran writes D or Q for E, and drops the letter when the exponent has three digits.
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdDqQ][-+]?\d+|[-+]\d{3})?"
_PLAIN = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([-+]?\d+))?|([-+]?\d?\.\d*)([-+][1-9]\d\d)", re.ASCII)
_COMMON = re.compile(r"-?\d+\.\d{4,}(?:e[-+]?\d+)?", re.ASCII)  # as programs write; a shortcut
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[, ']\d{3})+(?:\.\d*)?", re.ASCII),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[. ']\d{3})+(?:,\d*)?", re.ASCII),
}
_JSON_TOKEN = re.compile(rf'"(?:[^"\\]|\\.)*+"?|,(?=\s*[}}\]])|{NUMBER}|\*+|(?i:[-+]?\b(?:nan|inf(?:inity)?)\b)')
_NO_VALUE = re.compile(
    r"|-+|\*+|#+|[-+]?(?:nan[qs]?(?:\(\w*\))?|inf(?:inity)?|1[.,]#\w+(?:[-+]\d+)?)|null|none|n/?a|#[\w/]+[!?]?|fail\w*",
    re.IGNORECASE,
)
_TRUTH = {"true": 1.0, "false": 0.0, ".true.": 1.0, ".false.": 0.0}
_NUMERAL = re.compile(r"[-+\u2212]?[.,]?\d[\d.,'\xa0\u202f]*(?:[eEdDqQ]?[-+]?\d+|[fpnumkMG]|(?i:meg))?")
# A file is read this many bytes at a time: enough to tell its encoding, and little beside the interpreter's own size.
PIECE_BYTES = 4 * 2**20


def encoding_of(data: bytes, expected: Iterable[str] = ()) -> str:
    """What a byte-order mark says; else UTF-8 if it fits; else the code page that spells most `expected` words."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4 and head[1 - offset :: 2].count(0) < len(head) / 16:
            return encoding
    # A stray byte in text that is otherwise UTF-8 must not garble the rest.
    kept = data.decode(errors="ignore")
    if len(data) - len(kept.encode()) <= len(kept) - len(kept.encode("ascii", errors="ignore")):
        return "utf-8"
    words = [word for word in expected if not word.isascii()]
    return max(_CODE_PAGES, key=lambda page: sum(word.encode(page, "xmlcharrefreplace") in data for word in words))


def decoded(data: bytes, expected: Iterable[str] = (), encoding: str | None = None) -> str:
    """The text, with plain line ends and without byte-order marks, colour codes or a DOS end-of-file mark."""
    try:
        text = data.decode(encoding or encoding_of(data, expected), errors="replace")
    except LookupError:
        raise AsktellError(f"unknown encoding {encoding!r}; try utf-8, cp1252 or utf-16") from None
    return _tidied(text).rstrip("\x1a\0")


def pieces(path: Path, expected: Iterable[str] = ()) -> Iterator[str]:
    """The text of a file of any size, as `decoded` gives it, in pieces that end where lines do."""
    with path.open("rb") as file:
        data, left_over = file.read(PIECE_BYTES), ""
        decoder = codecs.getincrementaldecoder(encoding_of(data, expected))(errors="replace")
        while data:
            following = file.read(PIECE_BYTES)
            text = left_over + decoder.decode(data, final=not following)
            if "\0" in text:  # a hole, or UTF-16 that a Windows shell has appended to other text
                text = re.sub(r"\0{2,}", "\n", text).replace("\0", "")
            if following:
                end = text.rfind("\n") + 1 or text.rfind("\r", 0, -2) + 1 or text.rfind(" ") + 1 or len(text)
                text, left_over = text[:end], text[end:]
            yield _tidied(text).rstrip("\x1a")
            data = following


def _tidied(text: str) -> str:
    text = re.sub(r"\x1b\[[\d;]*m", "", text.replace("\ufeff", ""))
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def folded(name: str) -> str:
    """A name without the differences that retyping it makes: case, padding, and the form of accents."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").casefold().split())


def is_symbol(name: str) -> bool:
    """Whether it has no word in it. Case tells symbols such as CL and Cl apart, where in a word it is mere style."""
    return not re.search(r"[^\W\d_]{4}", name)


def find_name(name: str, among: Iterable[str]) -> str | None:
    """The exact name if it is there; else the only one that folds to the same."""
    options = list(among)
    close = [name] if name in options else [option for option in options if folded(option) == folded(name)]
    return close[0] if len(close) == 1 else None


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


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that some of the texts can only be read with."""
    distinct = (readings(text) for text in set(texts) if "." in text or "," in text)
    return {mark for found in distinct if len(found) == 1 for mark in found}


def likely_decimal(texts: Sequence[str]) -> str | None:
    """For `number`, from the other values that a solver wrote."""
    return ",?" if any("," in text for text in texts) and decimal_marks(texts) == {","} else None


def is_value(text: str) -> bool:
    """A quick test of whether it is a number, perhaps with a multiplier, a truth value or an error mark."""
    return bool(_NUMERAL.fullmatch(text) or (text and _NO_VALUE.fullmatch(text)) or text.lower() in _TRUTH)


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
    if _NO_VALUE.fullmatch(text.strip()):
        return float("nan")
    if text.strip().lower() in _TRUTH:
        return _TRUTH[text.strip().lower()]
    raise AsktellError(f"{text.strip()[:60]!r} is not a number")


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
