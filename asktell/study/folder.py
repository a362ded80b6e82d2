"""A study's folder: the names of its files, creating it, and the lock that lets one process drive it."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from ..core.optimizer import Optimizer
from ..errors import AsktellError
from ..storage.files import write_atomically
from ..storage.journal import framed
from ..storage.locks import Busy, locked
from .records import first_record

JOURNAL = "journal.msgpack"
CHECKPOINT = "checkpoint.msgpack"
JOURNAL_LOCK = "journal.lock"  # held while a step is checked and written
ASK_LOCK = "ask.lock"  # held while designs are proposed, which can be slow
_DRIVER_LOCK = "run.lock"
_DRIVER_NAME = "run.holder"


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
        write_atomically(folder / JOURNAL, framed(first_record(optimizer)))


@contextlib.contextmanager
def sole_driver(folder: Path) -> Iterator[None]:
    """
    Be the one process that evaluates the study's pending trials, or raise an error that names the one that is.

    A driver takes every pending trial for one that an earlier driver left behind, so two would pay for it twice.
    """
    import socket

    name = folder / _DRIVER_NAME
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(locked(folder / _DRIVER_LOCK, wait=False))
        except Busy:
            who = "another process"
            with contextlib.suppress(OSError):
                who = name.read_text() or who
            raise AsktellError(f"{folder} is already being run by {who}") from None
        name.write_text(f"process {os.getpid()} on {socket.gethostname()}")
        stack.callback(name.unlink, missing_ok=True)
        yield


def check_not_running(folder: Path) -> None:
    """For a caller that is about to change the study and then drive it."""
    if (folder / _DRIVER_NAME).exists():
        with sole_driver(folder):
            pass
