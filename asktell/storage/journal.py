"""An append-only file of checksummed msgpack records."""

import math
import os
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import msgpack

from ..errors import AsktellError, DamagedFileError
from .files import sync, when_free

# A frame is itself msgpack: an array of three 32-bit numbers and a binary that holds the record.
_FRAME = struct.Struct(">BBIBIBIBI")
_MAGIC = 0x41534B54
_START = struct.pack(">BBI", 0x94, 0xCE, _MAGIC)


@dataclass(frozen=True)
class Position:
    """A place between records, with the checksum of everything before it."""

    offset: int = 0
    checksum: int = 0

    def after(self, data: bytes | memoryview) -> "Position":
        return Position(self.offset + len(data), zlib.crc32(data, self.checksum))


def packed(record: dict[str, Any]) -> bytes:
    """The kind goes last, so that a whole record never ends in a zero byte as a torn one may."""
    return msgpack.packb(dict(sorted(record.items(), key=lambda item: item[0] == "kind")), unicode_errors="replace")


def framed(body: bytes) -> bytes:
    return _FRAME.pack(0x94, 0xCE, _MAGIC, 0xCE, _size_check(len(body)), 0xCE, zlib.crc32(body), 0xC6, len(body)) + body


class Journal:
    def __init__(self, path: Path) -> None:
        self.path = path

    def _opened(self, mode: str, buffering: int = -1) -> IO[bytes]:
        """A result is in the caller's hands alone, so no wait is too long."""
        return when_free(lambda: self.path.open(mode, buffering), patience=math.inf)

    def read(self, start: Position) -> tuple[list[bytes], Position]:
        """The records from `start` on, and their end. A torn last record is left out; other damage is an error."""
        with self._opened("rb") as file:
            if os.fstat(file.fileno()).st_size < start.offset:
                raise DamagedFileError(f"{self.path} has become shorter while it was in use")
            file.seek(start.offset)
            data = file.read()
        records, end = _parse(data, 0)
        if end < len(data) and not _is_torn(data, end):
            raise DamagedFileError(
                f"{self.path} is damaged at byte {start.offset + end:,}. "
                "'asktell salvage', or Study.salvage(), keeps every record that is intact"
            )
        return records, start.after(memoryview(data)[:end])

    def holds(self, position: Position) -> bool:
        """Whether the journal still starts with the bytes that `position` was taken after."""
        found = Position()
        with self._opened("rb") as file:
            while chunk := file.read(min(position.offset - found.offset, 2**22)):
                found = found.after(chunk)
        return found == position

    def append(self, body: bytes, end: Position) -> Position:
        """Write and sync a record at `end`, in place of any torn one. The caller holds the study's lock."""
        data = framed(body)
        with self._opened("r+b", buffering=0) as file:
            try:
                if file.seek(0, os.SEEK_END) > end.offset:
                    if self.read(end)[0]:  # the lock was a lease, and ran out while this process was suspended
                        raise AsktellError(f"another process has written to {self.path} meanwhile; try again")
                    file.truncate(end.offset)
                    file.seek(end.offset)
                written = 0
                while written < len(data):
                    written += file.write(data[written:])
                sync(file.fileno())
            except OSError as error:
                file.truncate(end.offset)
                raise OSError(error.errno, f"{error.strerror}; nothing was recorded", str(self.path)) from None
        return end.after(data)

    def intact(self) -> tuple[list[bytes], int]:
        """Every record that can be read, and the number of bytes that cannot."""
        data, records, lost, at = self.path.read_bytes(), [], 0, 0
        while at < len(data):
            found, end = _parse(data, at)
            records += found
            at = data.find(_START, end + 1) % (len(data) + 1)
            lost += at - end
        return records, lost


def _size_check(size: int) -> int:
    """The length has a checksum of its own, so that a damaged one cannot pass for a torn record."""
    return zlib.crc32(size.to_bytes(4, "big"))


def _header(data: bytes, at: int) -> tuple[int, int] | None:
    """The checksum and size of the record at `at`, if its header is whole and sound."""
    if len(data) - at < _FRAME.size or not data.startswith(_START, at):
        return None
    _, _, _, first, size_check, second, checksum, third, size = _FRAME.unpack_from(data, at)
    return (checksum, size) if (first, second, third, size_check) == (0xCE, 0xCE, 0xC6, _size_check(size)) else None


def _parse(data: bytes, at: int) -> tuple[list[bytes], int]:
    records = []
    while header := _header(data, at):
        body = data[at + _FRAME.size : at + _FRAME.size + header[1]]
        if len(body) < header[1] or zlib.crc32(body) != header[0]:
            break
        records.append(body)
        at += _FRAME.size + len(body)
    return records, at


def _is_torn(data: bytes, at: int) -> bool:
    """A crash leaves the start of a record, perhaps with zeros where the rest never reached the disk."""
    header, written = _header(data, at), len(data.rstrip(b"\0")) - at
    if header is None:
        return written < _FRAME.size
    return written < _FRAME.size + header[1]
