"""Rebuilding a damaged journal from the records that are intact."""

import logging
import shutil
from pathlib import Path
from typing import Any

from ..algorithms.registry import restore
from ..core.ledger import DONE, FAILED, WITHDRAWN
from ..core.optimizer import Optimizer
from ..errors import DamagedFileError
from ..storage import checkpoint
from ..storage.files import read_limited, write_atomically
from ..storage.journal import Journal, framed
from .folder import CHECKPOINT, JOURNAL
from .records import Record, first_record

_log = logging.getLogger("asktell")


def salvage(folder: Path) -> int:
    """Rewrite the journal, keeping the damaged one beside it. Returns the number of unreadable bytes."""
    journal = Journal(folder / JOURNAL)
    records, lost = journal.intact() if journal.path.exists() else ([], 0)
    saved, definitions = _saved(folder / CHECKPOINT)
    heads = {record.get("edition", 0): record for record in definitions}
    latest = max(heads, default=0)
    if not records or records[0]["kind"] != "create":
        if saved is None:
            raise DamagedFileError(f"the problem is lost: the start of {journal.path} and the checkpoint are damaged")
        lost = lost or 1
    edition = {"edition": latest} if latest else {}
    recovered = [] if saved is None else _results_only_in(saved, latest, records)
    if not lost and not recovered:
        return 0

    # A record's columns are those of its edition, which is the number of changes to the problem before it.
    editions: dict[int, list[Record]] = {number: [] for number in heads}
    for record in [*records, *(record | edition for record in recovered)]:
        editions.setdefault(record.get("edition", 0), []).append(record)
    rebuilt: list[Record] = []
    known: set[int] = set()
    for number, part in sorted(editions.items()):
        if not part or part[0]["kind"] not in ("create", "redefine"):
            if number not in heads:
                _log.warning("the problem that %d records belong to is lost, so they are left out", len(part))
                continue
            part.insert(0, heads[number])
        rebuilt += _with_designs_declared(part, known)

    if journal.path.exists():
        copies = len(list(folder.glob("journal.damaged-*")))
        shutil.copyfile(journal.path, folder / f"journal.damaged-{copies + 1}.msgpack")
    write_atomically(journal.path, b"".join(map(framed, rebuilt)))
    return lost


def _saved(path: Path) -> tuple[Optimizer | None, list[Record]]:
    """The checkpoint's optimizer and definitions. A sound one that cannot be read must not be passed over."""
    try:
        plain = checkpoint.unseal(read_limited(path, checkpoint.MAX_BYTES), str(path))
        saved = restore(plain, str(path))
        return saved, plain.get("definitions") or [first_record(saved)]
    except (OSError, DamagedFileError):
        return None, []


def _with_designs_declared(records: list[Record], known: set[int]) -> list[Record]:
    """
    One edition, with its designs declared up front, since the records that asked them may be among the lost.

    `known` has the ids of earlier editions, and is added to.
    """
    designs: dict[int, tuple[list[float], int]] = {}
    for record in records:
        if record["kind"] in ("ask", "tell"):
            for id, x, tag in zip(record["ids"], record["X"], record["tags"], strict=True):
                designs.setdefault(id, (x, tag))
    head = records[0]
    edition = {"edition": head["edition"]} if "edition" in head else {}
    rebuilt = [head, *(record for record in records if record["kind"] == "problem")]
    new = sorted(designs.keys() - known)
    for id in new:
        x, tag = designs[id]
        rebuilt.append({"kind": "ask", "ids": [id], "X": [x], "tags": [tag], "wanted": 0, "dry": False, **edition})
    if new and new[0] < max(known, default=0):
        rebuilt.append(head)  # which puts the designs in order again
    known.update(new)
    for record in records[1:]:
        if record["kind"] in ("cancel", "retry", "rerun", "withdraw"):
            record["ids"] = [id for id in record["ids"] if id in known]
        if record["kind"] not in ("ask", "problem", "redefine"):
            rebuilt.append(record)
    return rebuilt


def _results_only_in(saved: Optimizer, edition: int, records: list[Record]) -> list[Record]:
    """Tell records for the results that the checkpoint still has and the journal has lost."""
    ledger = saved.engine.ledger
    names = [item.name for item in (*saved.problem.objectives, *saved.problem.constraints)]
    latest: dict[int, Any] = {}  # for each design, the edition of its latest result in the journal, or "failed"
    seen_before: set[tuple] = set()
    withdrawn = {id for record in records if record["kind"] == "withdraw" for id in record["ids"]}
    for record in records:
        if record["kind"] == "tell":
            for id, F, G, reason in zip(record["ids"], record["F"], record["G"], record["reasons"], strict=True):
                latest[id] = "failed" if reason is not None else record.get("edition", 0)
                seen_before.add((id, *F, *G))
    recovered = []
    for row, id in enumerate(ledger.ids.tolist()):
        # Neither a failure nor an earlier result in the journal stands for the result that replaced it.
        is_corrected = latest.get(id) == edition and (id, *ledger.F[row], *ledger.G[row]) not in seen_before
        is_lost = latest.get(id, "failed") == "failed" or is_corrected
        if (ledger.status[row] == DONE and is_lost) or (ledger.status[row] == FAILED and id not in latest):
            X, F, G = (column[row : row + 1].tolist() for column in (ledger.X, ledger.F, ledger.G))
            outputs = dict(zip(names, F[0] + G[0], strict=True))
            details = {"outputs": [outputs], "reasons": [ledger.reasons.get(id)], "info": [{}]}
            recovered.append(
                {"kind": "tell", "ids": [id], "X": X, "F": F, "G": G, "tags": [int(ledger.tags[row])], **details}
            )
        elif ledger.status[row] == WITHDRAWN and id not in withdrawn:
            recovered.append({"kind": "withdraw", "ids": [id], "reason": "withdrawn"})
    return recovered
