"""A study's folder: the names of its files, creating it, and the lock that lets one process drive it."""

import contextlib
import os
import socket
from collections.abc import Iterator
from pathlib import Path

from ..core.optimizer import Optimizer
from ..errors import AsktellError
from ..observations.records import FORMAT, VERSION, Created, encoded
from ..storage.files import when_free, write_atomically
from ..storage.journal import framed
from ..storage.locks import Busy, is_held, locked
from .feeding import definition_of

JOURNAL = "journal.msgpack"
CHECKPOINT = "checkpoint.msgpack"
JOURNAL_LOCK = "journal.lock"  # held while a step is checked and written
ASK_LOCK = "ask.lock"  # held while designs are proposed, which can be slow
_DRIVER_LOCK = "run.lock"
_DRIVER_NAME = "run.holder"
_STOP = "run.stop"


def is_started(folder: Path) -> bool:
    return (folder / JOURNAL).exists()


def start(folder: Path, optimizer: Optimizer) -> None:
    """Write the journal's first record, unless another process has just done so."""
    if folder.exists() and not folder.is_dir():
        raise AsktellError(f"{folder} is a file; a study is a folder")
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder / JOURNAL_LOCK):
        if is_started(folder):
            return
        if (folder / CHECKPOINT).exists():
            raise AsktellError(f"{folder} has a checkpoint but its journal is gone; 'asktell salvage' rebuilds it")
        first = Created(FORMAT, VERSION, definition_of(optimizer), optimizer.budget)
        write_atomically(folder / JOURNAL, framed(encoded(first)))


@contextlib.contextmanager
def sole_driver(folder: Path) -> Iterator[None]:
    """
    Be the one process that evaluates the study's pending trials, or raise an error that names the one that is.

    A driver takes every pending trial for one that an earlier driver left behind, so two would pay for it twice.
    """
    name = folder / _DRIVER_NAME
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(locked(folder / _DRIVER_LOCK, wait=False))
        except Busy:
            raise AsktellError(f"{folder} is already being run by {_name_in(name)}") from None
        when_free(lambda: (folder / _STOP).unlink(missing_ok=True))
        stack.callback(_remove_if_free, name, folder / _STOP)
        with contextlib.suppress(OSError):  # on a full disk, the run will say so
            name.write_text(f"process {os.getpid()} on {socket.gethostname()}")
        yield


def _remove_if_free(*paths: Path) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            path.unlink()


def driver_of(folder: Path) -> str | None:
    """The process that is driving the study, if one is alive."""
    name = folder / _DRIVER_NAME
    return _name_in(name) if name.exists() and is_held(folder / _DRIVER_LOCK) else None


def driven_since(folder: Path) -> float:
    """When the latest driver began, in seconds since 1970, or 0."""
    with contextlib.suppress(OSError):
        return (folder / _DRIVER_NAME).stat().st_mtime
    return 0.0


def _name_in(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text() or "another process"
    return "another process"


def check_not_running(folder: Path) -> None:
    """For a caller that is about to change the study and then drive it."""
    if (folder / _DRIVER_NAME).exists():
        with sole_driver(folder):
            pass


def ask_to_stop(folder: Path) -> None:
    (folder / _STOP).touch()


def is_asked_to_stop(folder: Path) -> bool:
    return (folder / _STOP).exists()
