"""
Noticing a full disk.

A solver may ignore a write that fails, and leave an early iterate where its result should be. So whatever it wrote
while the disk may have been full is not to be trusted.
"""

import contextlib
import errno
import os
import shutil
import time
from pathlib import Path

# The disk is full when the first cannot be written, and work goes on when the second can.
LEAST_BYTES, ROOM_BYTES = 2**14, 2**16
_PLENTY = 2**30  # free bytes that no solver fills between two slow looks
_SLOW_LOOK = 1.0  # seconds
_PROBE_EVERY = 30.0  # seconds; only a write shows that a quota is used up
_FILE_CLOCK = 0.02  # seconds by which the time of a file may lag


def is_full_error(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


def has_room(folder: Path) -> bool:
    return _probed(folder, ROOM_BYTES)[0]


def check_room(folder: Path) -> None:
    if shutil.disk_usage(folder).free < _PLENTY and not has_room(folder):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder))


def _probed(folder: Path, size: int) -> tuple[bool, bool]:
    """Whether so much can be written and, if not, whether a write that fails sets the time of its file."""
    path = folder / f".probe-{os.urandom(4).hex()}"
    try:
        with path.open("wb", buffering=0) as file:
            try:
                while file.tell() < size:
                    file.write(os.urandom(size - file.tell()))  # which no file system can compress
                os.fsync(file.fileno())
                return True, False
            except OSError as error:
                if not is_full_error(error):
                    return True, False
            os.utime(path, (0, 0))
            try:
                file.write(os.urandom(size))
            except OSError:
                return False, abs(path.stat().st_mtime - time.time()) < _FILE_CLOCK
            return False, False
    except OSError as error:
        return not is_full_error(error), False
    finally:
        with contextlib.suppress(OSError):
            path.unlink()


class DiskWatch:
    """Finds out whether a run may have lost any of its writes. `control` is the folder in it that is not its own."""

    def __init__(self, folder: Path, control: Path) -> None:
        self.is_spoilt = False
        self._folder, self._control = folder, control
        self._free_at = self._probed_at = time.time()  # when the disk last had room, by its count and by a write
        self._full_since: float | None = None
        self._next_look = 0.0

    def look(self, is_last: bool = False) -> None:
        now = time.time()
        if self.is_spoilt or (now < self._next_look and not is_last):
            return
        free = shutil.disk_usage(self._folder).free
        self._next_look = now + _SLOW_LOOK if free > _PLENTY else now
        seems_full = free < LEAST_BYTES
        if seems_full or is_last or self._full_since or now > self._probed_at + _PROBE_EVERY:
            can_write, shows_failed_writes = _probed(self._control, LEAST_BYTES)
            if not can_write:
                self._full_since = self._full_since or (self._free_at if seems_full else self._probed_at)
                self.is_spoilt = not shows_failed_writes
            if self._full_since:
                self.is_spoilt |= self._was_written(self._full_since - _FILE_CLOCK)
            if not can_write:
                return
            self._full_since, self._probed_at = None, now
        self._free_at = now

    def _was_written(self, since: float) -> bool:
        for parent, folders, files in os.walk(self._folder):
            folders[:] = [name for name in folders if Path(parent, name) != self._control]
            for name in (".", *files):
                with contextlib.suppress(OSError):
                    if Path(parent, name).lstat().st_mtime >= since:
                        return True
        return False
