"""Writes that survive a crash, and reads with a size limit."""

import contextlib
import os
import uuid
from pathlib import Path

from ..errors import AsktellError


def write_atomically(path: Path, data: bytes) -> None:
    """After a crash at any point, `path` holds either its old content or all of the new."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with temporary.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
    with contextlib.suppress(OSError):  # Windows and some network file systems cannot sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def check_size(what: object, size: int, limit: int) -> None:
    if size > limit:
        raise AsktellError(f"{what} is larger than the limit of {limit // 2**20:,} MiB")


def read_limited(path: Path, limit: int) -> bytes:
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        check_size(path, size, limit)
        data = file.read(size or limit + 1)  # a pipe or device has no size
    check_size(path, len(data), limit)
    return data
