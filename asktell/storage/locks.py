"""
A study's locks. A dead holder never blocks for long.

The system frees a lock when its holder dies. Where the file system has no such locks, a lease stands in: a marker
file that its holder keeps touching, and that others take over once it has been still for a while.

The same folder may have system locks on one machine and none on another, as on a Cray's login and compute nodes. So the
first process that needs a lease leaves a flag, and from then on every process takes the lease as well.
"""

import contextlib
import errno
import logging
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import AsktellError

# Ten missed beats, in seconds. Every release must use the same length, or their leases refuse one another.
LEASE, HEARTBEAT = 20.0, 2.0
_GLANCE = 0.5  # seconds; longer than `is_held` holds a lock, so that a mere look never turns anyone away
_POLL = 0.005
_SILENT_WAIT = 5.0  # seconds after which a wait is mentioned
_LEASES_FLAG = "uses-leases"
_ENOTSUPP = 524  # the Linux kernel's own code, which Cray's DVS passes on to programs
_NO_LOCKS = (errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, _ENOTSUPP)

_log = logging.getLogger("asktell")


class Busy(AsktellError):
    """Another process holds the lock."""


@contextlib.contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[None]:
    """Unless it is to `wait`, it raises `Busy` as soon as the holder is known to be alive."""
    if not path.parent.is_dir():  # filelock would make it again
        raise FileNotFoundError(errno.ENOENT, "the folder was moved or removed", str(path.parent))
    with contextlib.ExitStack() as held:
        try:
            _acquire(path, wait, held)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise AsktellError(
                f"cannot lock {path}: {error}. The folder must be writable, on a file system with locks "
                "(Lustre: mount with flock; NFS: without nolock)"
            ) from None
        yield


def _acquire(path: Path, wait: bool, held: contextlib.ExitStack) -> None:
    flag = path.with_name(_LEASES_FLAG)
    try:
        held.callback(_system_lock(path, wait).release)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        if not flag.exists():
            flag.touch()
            time.sleep(_GLANCE)  # for a write that has begun under a system lock alone
    else:
        if not flag.exists():
            return
    held.callback(_lease(path, wait).release)


def is_held(path: Path) -> bool:
    """A quick look. A lease counts as held until it has run out by this machine's clock."""
    import filelock

    if (touched := _touched(_marker(path))) is not None:
        return time.time() < touched / 1e9 + LEASE
    with contextlib.suppress(OSError):
        lock = filelock.FileLock(path, fallback_to_soft=False)
        if not _acquired(lock, 0):
            return True
        lock.release()
    return False


def _system_lock(path: Path, wait: bool) -> Any:
    import filelock

    lock = filelock.FileLock(path, fallback_to_soft=False)
    if not _acquired(lock, _SILENT_WAIT if wait else _GLANCE):
        if not wait:
            raise Busy(f"{path} is locked")
        _log.warning("waiting for another process to release %s", path)
        _acquired(lock, -1)
    return lock


def _lease(path: Path, wait: bool) -> Any:
    import filelock

    marker = _marker(path)
    lock = filelock.SoftFileLease(marker, lease_duration=LEASE, heartbeat_interval=HEARTBEAT)
    touched, still_since = _touched(marker), time.monotonic()
    mention_at = still_since + _SILENT_WAIT
    while not _acquired(lock, _GLANCE):
        if (now := _touched(marker)) != touched:
            if not wait:
                raise Busy(f"{path} is locked")
            touched, still_since = now, time.monotonic()
        elif time.monotonic() > still_since + LEASE + 2 * _GLANCE:
            marker.unlink(missing_ok=True)  # it names no holder, so filelock has not taken it over
            touched, still_since = None, time.monotonic()
        if time.monotonic() > mention_at:
            mention_at = float("inf")
            _log.warning("waiting for %s; if its holder is dead, it is taken over within %.0f s", marker, LEASE)
    return lock


def _acquired(lock: Any, timeout: float) -> bool:
    import filelock

    try:
        lock.acquire(timeout=timeout, poll_interval=_POLL)
    except filelock.Timeout:
        return False
    return True


def _marker(path: Path) -> Path:
    return path.with_suffix(".lease")


def _touched(marker: Path) -> int | None:
    try:
        return marker.stat().st_mtime_ns
    except OSError:
        return None
