"""Rebuilding a damaged journal from the records that are intact."""

import shutil
from pathlib import Path
from typing import Any

from ..algorithms.registry import load
from ..core.ledger import DONE, FAILED
from ..core.optimizer import Optimizer
from ..errors import DamagedFileError
from ..storage.files import write_atomically
from ..storage.journal import Journal, framed
from .folder import CHECKPOINT, JOURNAL
from .records import first_record


def salvage(folder: Path) -> int:
    """Rewrite the journal, keeping the damaged one beside it. Returns the number of unreadable bytes."""
    journal = Journal(folder / JOURNAL)
    records, lost = journal.intact() if journal.path.exists() else ([], 0)
    try:
        saved = load(folder / CHECKPOINT)
    except (OSError, DamagedFileError):  # a sound checkpoint that cannot be read here must not be passed over
        saved = None
    recovered = [] if saved is None else _results_only_in(saved, records)
    if not records or records[0]["kind"] != "create":
        if saved is None:
            raise DamagedFileError(f"the problem is lost: the start of {journal.path} and the checkpoint are damaged")
        records.insert(0, first_record(saved))
    elif not lost and not recovered:
        return 0
    records += recovered

    # Every design is declared up front, since the record that asked it may be among the lost.
    designs: dict[int, tuple[list[float], int]] = {}
    for record in records:
        if record["kind"] in ("ask", "tell"):
            for id, x, tag in zip(record["ids"], record["X"], record["tags"], strict=True):
                designs.setdefault(id, (x, tag))
    rebuilt = [records[0], *(record for record in records if record["kind"] == "problem")]
    for id, (x, tag) in sorted(designs.items()):
        rebuilt.append({"kind": "ask", "ids": [id], "X": [x], "tags": [tag], "wanted": 0, "dry": False})
    for record in records[1:]:
        if record["kind"] in ("cancel", "retry"):
            record["ids"] = [id for id in record["ids"] if id in designs]
        if record["kind"] not in ("ask", "problem"):
            rebuilt.append(record)

    if journal.path.exists():
        copies = len(list(folder.glob("journal.damaged-*")))
        shutil.copyfile(journal.path, folder / f"journal.damaged-{copies + 1}.msgpack")
    write_atomically(journal.path, b"".join(map(framed, rebuilt)))
    return lost


def _results_only_in(saved: Optimizer, records: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Tell records for the results that the checkpoint still has and the journal has lost."""
    ledger = saved.engine.ledger
    names = [item.name for item in (*saved.problem.objectives, *saved.problem.constraints)]
    told: set[int] = set()
    succeeded: set[int] = set()
    for record in records:
        if record["kind"] == "tell":
            told.update(record["ids"])
            succeeded.update(id for id, reason in zip(record["ids"], record["reasons"], strict=True) if reason is None)
    recovered = []
    for row, id in enumerate(ledger.ids.tolist()):
        # A failure in the journal does not stand for the result that replaced it.
        if (ledger.status[row] == DONE and id not in succeeded) or (ledger.status[row] == FAILED and id not in told):
            X, F, G = (column[row : row + 1].tolist() for column in (ledger.X, ledger.F, ledger.G))
            outputs = dict(zip(names, F[0] + G[0], strict=True))
            details = {"outputs": [outputs], "reasons": [ledger.reasons.get(id)], "info": [{}]}
            recovered.append(
                {"kind": "tell", "ids": [id], "X": X, "F": F, "G": G, "tags": [int(ledger.tags[row])], **details}
            )
    return recovered
