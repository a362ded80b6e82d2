"""Text from a solver, made fit to be stored and passed on: without secrets, and without codes for a terminal."""

import functools
import os
import re
from collections.abc import Mapping
from typing import Any

MASK = "[hidden]"

_SECRET_WORD = r"(?:secret|token|passw(?:or)?d|passphrase|credential|api_?key|private_?key|access_?key)s?"
_SECRET_NAME = re.compile(rf"{_SECRET_WORD}|(?:^|_)(?:key|pass|pwd?(?<!^pwd)|pat|auth|cookie)(?:_|$)", re.IGNORECASE)
_SHORTEST = 6  # characters. Hiding a value such as 1 or "true" would garble every message
_RECOGNISED = 12  # so many of a secret's first characters give it away, where a message has cut it short
# Letters and digits, as a generator of keys mixes them.
_LOOKS_RANDOM = re.compile(r"(?=.*[a-zA-Z\d]{16})(?=.*\d[a-zA-Z]+\d)[\w+=-]{20,}")
# What gives a secret away that this process does not have, such as one that was set on a node. It follows a group.
_ANNOUNCED = re.compile(
    rf"(--{_SECRET_WORD} +)(?!-)\S{{6,}}|"
    r"(://[^\s/:@]+:)[^\s/@]+(?=@)"
    rf"|({_SECRET_WORD}(?:_\w{{1,30}})?(?:=[\"']?|[\"']: ?[\"']))"
    rf"(?!{re.escape(MASK)})(?=[^\s\"']*[a-z])[^\s\"'&]{{6,}}"
    rf"|((?:{_SECRET_WORD}|bearer|key)\b[\s:=\"']{{1,4}})(?=[\w.+/=-]*\d)(?=[\w.+/=-]*[a-df-z])[\w+=-][\w.+/=-]{{15,}}",
    re.IGNORECASE,
)
_TERMINAL_CODE = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\))")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Without what could recolour, retitle or rewrite a terminal. Line breaks and tabs stay."""
    return _CONTROL.sub("?", _TERMINAL_CODE.sub("", text.replace("\r\n", "\n")))


def masked(text: str, further: Mapping[str, Any] | None = None) -> str:
    """Without the secrets in this process's environment, in the `further` variables, or that the text announces."""
    if len(text) < _SHORTEST:
        return text
    for secret in _secrets_among((*os.environ.items(), *(further or {}).items())):
        text = _without(secret, text)
    return _ANNOUNCED.sub(lambda match: match[match.lastindex or 0] + MASK, text)


def masked_values(value: Any, further: Mapping[str, Any] | None = None) -> Any:
    """Plain data with every text in it masked."""
    if isinstance(value, dict):
        return {key: masked_values(item, further) for key, item in value.items()}
    if isinstance(value, list):
        return [masked_values(item, further) for item in value]
    return masked(value, further) if isinstance(value, str) else value


@functools.lru_cache(4)
def _secrets_among(variables: tuple[tuple[str, Any], ...]) -> list[str]:
    """Line by line, and the longest first."""
    lines = {line for name, value in variables if _is_secret(name, str(value)) for line in str(value).splitlines()}
    return sorted((line for line in lines if len(line) >= _SHORTEST), key=len, reverse=True)


def _is_secret(name: str, value: str) -> bool:
    """The name of a file that holds one is none."""
    if _SECRET_NAME.search(name):
        return value.lower() not in ("enabled", "disabled", "default") and not os.path.lexists(value)
    return bool(_LOOKS_RANDOM.fullmatch(value))


def _without(secret: str, text: str) -> str:
    start, rest = secret[:_RECOGNISED], secret[_RECOGNISED:]
    if start not in text:
        return text
    any_part_of_rest = "".join(f"{re.escape(letter)}?" for letter in rest)
    return re.sub(re.escape(start) + any_part_of_rest, MASK, text)
