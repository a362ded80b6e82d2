"""Rebuilding a damaged journal from the checkpoint and the records that are intact."""

import logging
import shutil
from pathlib import Path
from typing import Any

import msgspec

from ..algorithms.registry import restore
from ..core.optimizer import Optimizer
from ..errors import DamagedFileError
from ..migration import results_only_in, upgraded_journal
from ..observations import records
from ..observations.records import FORMAT, VERSION, Contents, Created, Restored
from ..observations.table import Table
from ..storage import checkpoint
from ..storage.files import read_limited, write_atomically
from ..storage.journal import Journal, framed
from .folder import CHECKPOINT, JOURNAL

_log = logging.getLogger("asktell")


def salvage(folder: Path) -> None:
    """Rewrite the journal if anything is lost from it, keeping the damaged one beside it."""
    journal = Journal(folder / JOURNAL)
    bodies, n_lost_bytes = journal.intact() if journal.path.exists() else ([], 0)
    found = list(map(records.decoded, bodies))
    saved, optimizer = _saved(folder / CHECKPOINT)
    table = _start(found, saved, folder)

    later = [record for record in found if not isinstance(record, dict | Created | Restored)]
    counts = [record.contents.count for record in found if isinstance(record, Restored)]
    is_short = not bodies or table.contents.count > max([0, *counts, *(record.number for record in later)])
    n_left_out = 0
    for record in (record for record in later if record.number > table.contents.count):
        if record.edition == table.contents.edition:
            table.apply(record)
        else:
            n_left_out += 1
    if n_left_out:
        _log.warning("the problem that %d records belong to is lost, so they are left out", n_left_out)
    recovered = results_only_in(optimizer, table) if optimizer and saved and "table" not in saved else []
    if not (n_lost_bytes or is_short or recovered):
        return
    contents = table.contents
    table.apply(records.Observed(recovered, number=contents.count))

    if journal.path.exists():
        copies = len(list(folder.glob("journal.damaged-*")))
        shutil.copyfile(journal.path, folder / f"journal.damaged-{copies + 1}.msgpack")
    rebuilt = (Created(FORMAT, VERSION, contents.definition, contents.budget), Restored(contents))
    write_atomically(journal.path, b"".join(framed(records.encoded(record)) for record in rebuilt))


def _saved(path: Path) -> tuple[dict[str, Any] | None, Optimizer | None]:
    """A sound checkpoint that cannot be read must not be passed over."""
    try:
        plain = checkpoint.unseal(read_limited(path, checkpoint.MAX_BYTES), str(path))
        return plain, restore(plain, str(path))
    except (OSError, DamagedFileError):
        return None, None


def _start(found: list[Any], saved: dict[str, Any] | None, folder: Path) -> Table:
    """The latest table that is whole."""
    if saved and "table" in saved:
        return Table(msgspec.msgpack.decode(saved["table"], type=Contents))
    if starts := [record for record in found if isinstance(record, Created | Restored)]:
        return Table.of(starts[-1])
    others = [record for record in found if isinstance(record, dict)]
    if saved is None and not (others and others[0]["kind"] == "create"):
        raise DamagedFileError(f"the problem is lost: the start of {folder / JOURNAL} and the checkpoint are damaged")
    return Table(upgraded_journal(others, folder, saved))
