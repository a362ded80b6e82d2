"""The checkpoint's envelope: a msgpack map that starts with its format and ends with its checksum."""

import hashlib
from collections.abc import Mapping
from typing import Any

import msgpack

from ..errors import AsktellError, DamagedFileError
from .files import check_size

FORMAT = "asktell-checkpoint"
VERSION = 3
MAX_BYTES = 2**31
_DIGEST = 32
_HEADER = b"".join(map(msgpack.packb, ("format", FORMAT, "version")))


def storable(text: str) -> str:
    """Text that msgpack can write and a terminal can print: file names and program output may hold any bytes."""
    return text.encode(errors="replace").decode()


def seal(content: Mapping[str, Any]) -> bytes:
    packed = msgpack.packb({"format": FORMAT, "version": VERSION, **content, "checksum": bytes(_DIGEST)})
    check_size("this checkpoint (keep_history=False would make it small)", len(packed), MAX_BYTES)
    body = packed[:-_DIGEST]
    return body + hashlib.sha256(body).digest()


def unseal(data: bytes, source: str) -> dict[str, Any]:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise AsktellError(f"a checkpoint is bytes, got {type(data).__name__}; use load() for a path")
    check_size(source, len(data), MAX_BYTES)
    start = bytes(data[:64]).find(_HEADER)
    if start < 0:
        cause = "is empty or truncated" if len(data) < 40 else "is not an asktell checkpoint, or its start is damaged"
        raise DamagedFileError(f"{source} {cause}")
    intact = hashlib.sha256(memoryview(data)[:-_DIGEST]).digest() == data[-_DIGEST:]
    version = data[start + len(_HEADER)] if len(data) > start + len(_HEADER) else 0
    if version > VERSION:
        error = AsktellError if intact else DamagedFileError
        raise error(
            f"{source} has a newer format version than this asktell reads ({VERSION})"
            f"{'' if intact else ', or is damaged'}: upgrade asktell"
        )
    if not intact:
        cause = "its checksum does not match" if b"checksum" in bytes(data[-48:]) else "it is truncated"
        raise DamagedFileError(f"{source} is damaged: {cause}")
    try:
        return msgpack.unpackb(data)
    except ValueError as error:
        raise DamagedFileError(f"{source} is damaged: {error}") from None
