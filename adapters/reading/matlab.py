"""MATLAB and Octave print an array under a common factor, such as `1.0e+03 *`. This multiplies it in."""

import re
from collections.abc import Iterable, Iterator

_FACTOR = re.compile(r"^[ \t]*1\.0+(e[-+]\d+)[ \t]*\*[ \t]*$", re.MULTILINE)
_ROW = r"(?:[ \t]*(?:Columns? \d+(?: (?:through|and) \d+)?:?|(?:[-+\d. \ti]|Inf|NaN)*+))"
_ARRAY = re.compile(rf"(?:{_ROW}(?:\n|\Z))*+")
_ENTRY = re.compile(r"\d\.\d+")


def unfactored(pieces: Iterable[str]) -> Iterator[str]:
    exponent = ""  # of an array that the last piece ended in
    for piece in pieces:
        if not exponent and "*" not in piece:
            yield piece
            continue
        lead, *rest = _FACTOR.split(piece)
        parts = []
        for exponent, text in zip([exponent, *rest[::2]], [lead, *rest[1::2]], strict=True):  # noqa: B020
            array = _ARRAY.match(text) if exponent else None
            end = array.end() if array else 0
            parts.append(_ENTRY.sub(rf"\g<0>{exponent}", text[:end]) + text[end:])
        exponent = exponent if end == len(text) else ""
        yield "".join(parts)
