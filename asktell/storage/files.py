"""Writes that survive a crash, reads with a size limit, and patience with files that others hold open."""

import contextlib
import logging
import os
import stat
import sys
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from ..errors import AsktellError

# A virus scanner or an indexer lets go of a file within this many seconds. Excel does not.
HELD_BRIEFLY = 5.0
_HELD_LOOK = 0.05  # seconds
# From the interface of Windows
_READ, _WRITE, _SHARE_ALL, _OPEN_EXISTING, _SHARING_VIOLATION = 0x80000000, 0x40000000, 7, 3, 32

_Result = TypeVar("_Result")
_log = logging.getLogger("asktell")


def is_held_error(error: BaseException) -> bool:
    """Whether another program has the file open, which on Windows may keep others from reading or replacing it."""
    if sys.platform != "win32" or not isinstance(error, PermissionError):
        return False
    name = error.filename2 or error.filename
    if getattr(error, "winerror", None) == _SHARING_VIOLATION or name is None:  # the second is a locked range
        return True
    # `open` reports it as it reports a lack of rights, so Windows is asked again. By now the file may be free.
    return _refusal(name, _READ) == _SHARING_VIOLATION or _refusal(name, _READ | _WRITE) in (0, _SHARING_VIOLATION)


def _refusal(name: str, access: int) -> int:
    """The code of the error with which Windows refuses to open the file, or 0."""
    if sys.platform == "win32":
        import ctypes

        kernel = ctypes.WinDLL("kernel32", use_last_error=True)
        kernel.CreateFileW.restype = ctypes.c_ssize_t
        handle = kernel.CreateFileW(str(name), ctypes.c_ulong(access), _SHARE_ALL, None, _OPEN_EXISTING, 0, None)
        if handle == -1:
            return ctypes.get_last_error()
        kernel.CloseHandle(ctypes.c_ssize_t(handle))
    return 0


def waiting_for(error: OSError) -> str:
    return f"waiting for another program to close {error.filename2 or error.filename or 'a file'}"


def when_free(action: Callable[[], _Result], patience: float = HELD_BRIEFLY) -> _Result:
    """Do it again for as long as a file is held open, but for no more than `patience` seconds."""
    start, is_mentioned = time.monotonic(), False
    while True:
        try:
            return action()
        except PermissionError as error:
            waited = time.monotonic() - start
            if not is_held_error(error) or waited > patience:
                raise
            if waited > HELD_BRIEFLY and not is_mentioned:
                is_mentioned = True
                _log.warning("%s", waiting_for(error))
        time.sleep(_HELD_LOOK)


def sync(descriptor: int) -> None:
    """Bring a file's data to the medium. On macOS, `fsync` takes it only as far as the drive's cache."""
    if sys.platform == "darwin":
        import fcntl

        with contextlib.suppress(OSError):  # not every file system has this
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def write_atomically(path: Path, data: bytes) -> None:
    """After a crash at any point, `path` holds either its old content or all of the new."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with temporary.open("wb") as file:
            file.write(data)
            file.flush()
            sync(file.fileno())
        when_free(lambda: temporary.replace(path))
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
    with contextlib.suppress(OSError):  # Windows and some network file systems cannot sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            sync(folder)
        finally:
            os.close(folder)


def keep_as_private(folder: Path, file: Path) -> None:
    """Take the rights on a folder from those who cannot read the file, or reach it. Windows has no such rights."""
    status, file = folder.stat(), file.resolve()
    barriers = [(parent.stat(), stat.S_IXOTH) for parent in file.parents if parent not in folder.resolve().parents]
    mode = stat.S_IMODE(status.st_mode)
    for barrier, right in [*barriers, (file.stat(), stat.S_IROTH)]:
        if not barrier.st_mode & right:
            mode &= ~stat.S_IRWXO
        right_of_group = right << 3 if barrier.st_gid == status.st_gid else right
        if not barrier.st_mode & right_of_group:
            mode &= ~stat.S_IRWXG
    if mode != stat.S_IMODE(status.st_mode) and sys.platform != "win32":
        folder.chmod(mode)


def check_size(what: object, size: int, limit: int) -> None:
    if size > limit:
        raise AsktellError(f"{what} is larger than the limit of {limit // 2**20:,} MiB")


def read_limited(path: Path, limit: int) -> bytes:
    with when_free(lambda: path.open("rb")) as file:
        size = os.fstat(file.fileno()).st_size
        check_size(path, size, limit)
        data = file.read(size or limit + 1)  # a pipe or device has no size
    check_size(path, len(data), limit)
    return data
