"""A study's locks. The system frees them when their holder dies, so a dead holder never blocks."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from ..errors import AsktellError


class Busy(AsktellError):
    """Another process holds the lock."""


@contextlib.contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[None]:
    """Where the file system has no `flock`, filelock falls back to a marker file that names its holder."""
    import filelock

    lock = filelock.FileLock(path)
    try:
        lock.acquire(blocking=wait, poll_interval=0.005)
    except filelock.Timeout:
        raise Busy(f"{path} is locked") from None
    except (OSError, NotImplementedError) as error:
        raise AsktellError(
            f"cannot lock {path}: {error}. The folder must be writable, on a file system with locks "
            "(Lustre: mount with flock; NFS: without nolock)"
        ) from None
    try:
        yield
    finally:
        lock.release()
