"""Which design a told row belongs to, and what the row means: new, repeated, or in conflict."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..definition.space import SIX_DIGITS
from ..errors import AsktellError, Conflict, whole_number
from ..points import OUTSIDE
from .changes import Rows
from .ledger import CANCELLED, DONE, FAILED, OUTDATED, PENDING, QUESTIONED, SHELVED, WITHDRAWN, Ledger
from .repeats import among_repeats

NEW = -1


def as_ids(ids: Iterable[int]) -> np.ndarray:
    return np.array([whole_number("id", id) for id in ids], dtype=np.int64)


def known_ids(ledger: Ledger, ids: Iterable[int]) -> np.ndarray:
    """A user's ids as an array, or an error if the ledger lacks one."""
    array = as_ids(ids)
    lacking = array[ledger.rows(array) < 0]
    if len(lacking) and ledger.absent and 0 <= lacking[0] < ledger.next_id:
        raise AsktellError(f"trial {lacking[0]} is shelved: its design does not fit the variables as they are now")
    if len(lacking):
        raise AsktellError(f"there is no trial with id {lacking[0]}")
    return array


def identify(
    ledger: Ledger,
    X: np.ndarray,
    levels: np.ndarray,
    ids: Sequence[int | None] | None,
    outputs: np.ndarray | None = None,
    has_ids: bool = False,
) -> np.ndarray:
    """The id of each row: the one given for it or, where that is None, what `locate` finds."""
    if ids is None:
        return locate(ledger, X, levels, outputs)
    if np.ndim(np.array(ids, dtype=object)) != 1 or len(ids) != len(X):
        raise AsktellError(f"ids must be a list with an entry for each of the {len(X)} rows, got {repr(ids)[:80]}")
    given = np.array([id is not None for id in ids], dtype=bool)
    found = np.full(len(X), NEW, dtype=np.int64)
    found[given] = known_ids(ledger, (id for id in ids if id is not None))
    if not given.all():
        found[~given] = locate(ledger, X[~given], levels[~given], None if outputs is None else outputs[~given], has_ids)
    return found


def locate(
    ledger: Ledger, X: np.ndarray, levels: np.ndarray, outputs: np.ndarray | None = None, has_ids: bool = False
) -> np.ndarray:
    """
    The id of the asked design that each row is, perhaps after rounding; NEW if it is none of them.

    `outputs` are F and G side by side. They and `has_ids` tell the runs of a design apart, as in `among_repeats`.
    """
    ids = _by_design(ledger, X, levels)
    return among_repeats(ledger, ids, X, levels, outputs, has_ids) if ledger.errors.shape[1] else ids


def _by_design(ledger: Ledger, X: np.ndarray, levels: np.ndarray) -> np.ndarray:
    ids = np.array([ledger.seen.get(key, NEW) for key in ledger.keys(X, levels)], dtype=np.int64)
    rows = ledger.rows(ids)
    known = rows >= 0
    if known.all() and not ledger.status[rows].any():
        return ids
    outside = known.copy()
    outside[known] = ledger.tags[rows[known]] == OUTSIDE
    unmatched = ids == NEW
    ids[outside] = NEW

    # Two pending designs can round to the same row, so one that names a finished design gets a second look.
    finished = known & ~outside
    finished[finished] = ledger.status[rows[finished]] != PENDING
    finished[finished] = np.array([_is_short(x).all() for x in X[finished]], dtype=bool)
    for level in np.unique(levels):
        asked, is_own = ~ledger.outside & (ledger.levels == level), levels == level
        free = asked & (ledger.status == PENDING) & ~np.isin(ledger.ids, ids)
        _match_rounded(ledger, X, ids, np.flatnonzero(is_own & (unmatched | finished)), free, once=True)
        _match_rounded(ledger, X, ids, np.flatnonzero(is_own & unmatched & (ids == NEW)), asked, once=False)
    return ids


def _match_rounded(
    ledger: Ledger, X: np.ndarray, ids: np.ndarray, told: np.ndarray, among: np.ndarray, once: bool
) -> None:
    """Give each `told` row the id of the nearest design `among` the ledger's that it could be a rounding of."""
    rows, space = np.flatnonzero(among), ledger.problem.space
    if not len(told) or not len(rows):
        return
    width = np.where(space.step > 0, 0.0, space.high - space.low)
    floor = 1e-6 * width
    floor[space.logs] = 0
    column = int(np.argmax(np.where(space.step > 0, space.levels, np.inf)))
    rows = rows[np.argsort(ledger.X[rows, column], kind="stable")]
    values = ledger.X[rows, column]
    tolerance = np.maximum(SIX_DIGITS * np.abs(X[told]), floor)
    starts = values.searchsorted(X[told, column] - tolerance[:, column], "left")
    ends = values.searchsorted(X[told, column] + tolerance[:, column], "right")
    taken = np.zeros(len(rows), dtype=bool)
    for i in np.flatnonzero(ends > starts):
        x, near = X[told[i]], np.arange(starts[i], ends[i])
        # Where six digits cannot tell designs apart, only a value that was really rounded may differ.
        allowed = np.where(_is_short(x), tolerance[i], np.minimum(tolerance[i], 1e-4 * width))
        gap = np.abs(ledger.X[rows[near]] - x)
        distance = np.where((gap <= allowed).all(axis=1) & ~taken[near], (gap / (allowed + 1e-300)).sum(1), np.inf)
        if np.isfinite(distance).any():
            best = near[distance.argmin()]
            ids[told[i]], taken[best] = ledger.ids[rows[best]], once


def _is_short(x: np.ndarray) -> np.ndarray:
    return np.array([float(f"{value:.{6 if value.is_integer() else 10}g}") == value for value in x.tolist()])


def cancellable(ledger: Ledger, ids: np.ndarray) -> np.ndarray:
    """Their rows. Designs that were cancelled before are left out."""
    rows = np.unique(ledger.rows(ids))
    status = ledger.status[rows[rows >= 0]]
    if (rows < 0).any() or not np.isin(status, (PENDING, CANCELLED)).all():
        raise AsktellError("only pending designs can be cancelled, but one of these has finished")
    return rows[status != CANCELLED]


def plan(ledger: Ledger, told: Rows, replace: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The ids and the places of the rows that change something. Raises on a conflict, unless to `replace`."""
    ids, outputs, failed = told.ids, np.concatenate([told.F, told.G], axis=1), told.status == FAILED
    rows = ledger.rows(ids)
    if (rows >= 0).all() and not ledger.status[rows].any() and len(set(ids.tolist())) == len(ids):
        return ids, np.arange(len(ids))

    keys = ledger.keys(told.X, told.levels)
    measured = _outside_ids(ledger, keys) if (ids == NEW).any() else {}
    accepted: dict[int, int] = {}

    def state(id: int) -> tuple[int, np.ndarray]:
        if id in accepted:
            return FAILED if failed[accepted[id]] else DONE, outputs[accepted[id]]
        row = ledger.ids.searchsorted(id)
        return ledger.status[row], np.concatenate([ledger.F[row], ledger.G[row]])

    def is_same(status: int, values: np.ndarray, i: int) -> bool:
        """A formula's value may differ merely because the design was rounded."""
        simulated = ledger.problem.simulated
        has_same_values = np.array_equal(values[simulated], outputs[i, simulated], equal_nan=True)
        return has_same_values and status != (DONE if failed[i] else FAILED)

    next_id = ledger.next_id
    for i, id in enumerate(ids.tolist()):
        if id == NEW:
            earlier = {other: state(other) for other in measured.setdefault(keys[i], [])}
            same = [other for other, before in earlier.items() if is_same(*before, i)]
            replaceable = [other for other in same or earlier if replace and other not in accepted]
            if not replaceable and (same or (failed[i] and earlier)):
                continue
            unfinished = (other for other, (status, _) in earlier.items() if status in (FAILED, SHELVED))
            id = replaceable[-1] if replaceable else next(unfinished, next_id)
            if id == next_id:
                measured[keys[i]].append(id)
                next_id += 1
            accepted[id] = i
        elif rows[i] >= 0:
            status, values = state(id)
            differs = not is_same(status, values, i)
            is_set_aside = status in (FAILED, WITHDRAWN, QUESTIONED, OUTDATED)
            is_open = status in (PENDING, CANCELLED, SHELVED) or (is_set_aside and differs)
            if is_open or (replace and id not in accepted):
                accepted[id] = i
            elif status == DONE and differs:
                new = "a failure" if failed[i] else outputs[i].tolist()
                raise Conflict(f"design {id} already has the result {values.tolist()}, which conflicts with {new}", i)
    return np.array(list(accepted), dtype=np.int64), np.array(list(accepted.values()), dtype=np.int64)


def _outside_ids(ledger: Ledger, keys: list[int]) -> dict[int, list[int]]:
    """The ids of the outside data at each design, if any of `keys` may be among it."""
    measured: dict[int, list[int]] = {}
    if any(key in ledger.seen for key in keys) or not ledger.taken.all():
        outside = ledger.outside
        for key, id in zip(ledger.keys_of(outside), ledger.ids[outside].tolist(), strict=True):
            measured.setdefault(key, []).append(id)
    return measured
