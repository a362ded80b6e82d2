"""Bytes as text, and names as people retype them."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

from asktell import AsktellError

# Among all that the library knows, a lone degree sign would often be taken for a letter of some rare one.
_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp850", "cp866", "koi8-r", "cp932", "gb18030")
# A file is read this many bytes at a time: enough to tell its encoding, and little beside the interpreter's own size.
PIECE_BYTES = 4 * 2**20

_WORD = re.compile(r"[^\W\d_]{4}|\b[^\W\d_][aeiou][^\W\d_]\b", re.IGNORECASE)


def encoding_of(data: bytes) -> str:
    import chardet

    found = chardet.detect(data, include_encodings=_UNICODE + _CODE_PAGES, max_bytes=PIECE_BYTES, compat_names=False)
    return (found["encoding"] or "utf-8").replace("ascii", "utf-8")  # the rest of a file may need more than its start


def check_encoding(encoding: str) -> None:
    try:
        b" ".decode(encoding, errors="replace")
    except (LookupError, ValueError):
        raise AsktellError(f"unknown encoding {encoding!r}; try utf-8, cp1252 or utf-16") from None


def decoded(data: bytes, encoding: str | None = None) -> str:
    """The text, with plain line ends and without byte-order marks, colour codes or a DOS end-of-file mark."""
    encoding = encoding or encoding_of(data)
    check_encoding(encoding)
    return _tidied(data.decode(encoding, errors="replace").rstrip("\0"))


def pieces(path: Path, encoding: str | None = None) -> Iterator[str]:
    """The text of a file of any size, as `decoded` gives it, in pieces that end where lines do."""
    with path.open("rb") as file:
        data, left_over = file.read(PIECE_BYTES), ""
        decoder = codecs.getincrementaldecoder(encoding or encoding_of(data))(errors="replace")
        while data:
            following = file.read(PIECE_BYTES)
            text = left_over + decoder.decode(data, final=not following)
            if following:
                end = text.rfind("\n") + 1 or text.rfind("\r", 0, -2) + 1 or text.rfind(" ") + 1 or len(text)
                text, left_over = text[:end], text[end:]
            yield _tidied(text)
            data = following


def _tidied(text: str) -> str:
    if "\0" in text:  # a hole in the file
        text = re.sub(r"\0{2,}", "\n", text).replace("\0", "")
    if "\x1b" in text:
        text = re.sub(r"\x1b\[[\d;]*m", "", text)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a")


def unpadded(name: str) -> str:
    """With single spaces, and with accents in one form."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").split())


def folded(name: str) -> str:
    """A name without the differences that retyping it makes: case, padding, and the form of accents."""
    return unpadded(name).casefold()


def same_name(name: str, other: str) -> bool:
    """In a word, case is mere style. It tells symbols apart, such as CL and Cl, or CLtot and Cltot."""
    if name == other:
        return True
    name, other = unpadded(name), unpadded(other)
    if name == other or name.casefold() != other.casefold():
        return name == other
    if any(text.isupper() or text.islower() for text in (name, other)):
        return bool(_WORD.search(name))
    parts = zip(re.findall(r"[^\W\d_]+", name), re.findall(r"[^\W\d_]+", other), strict=False)
    differing = [part for pair in parts if pair[0] != pair[1] for part in pair]
    return all(_WORD.search(part) and part in (part.lower(), part.upper(), part.title()) for part in differing)


def is_other_symbol(name: str, other: str) -> bool:
    """Whether they differ only in case, and that matters."""
    return folded(name) == folded(other) and not same_name(name, other)


def find_name(name: str, among: Iterable[str]) -> str | None:
    """The exact name if it is there; else the only one that is the same but for its style."""
    options = list(among)
    close = [name] if name in options else [option for option in options if same_name(option, name)]
    return close[0] if len(close) == 1 else None
