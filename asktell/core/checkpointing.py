"""An optimizer's whole state to and from plain data. The manual's page on file formats lists the keys."""

from collections.abc import Mapping
from typing import Any

import msgpack
import msgspec
import numpy as np

from ..archives.kinds import archive_from_plain
from ..definition.plain import problem_to_plain
from ..schema import from_plain, to_plain
from .algorithm import Algorithm, state_record
from .ledger import StoredLedger


def state_of(optimizer: Algorithm) -> dict[str, Any]:
    engine = optimizer.engine
    return to_plain(
        {
            "algorithm": optimizer.name,
            "problem": problem_to_plain(engine.problem),
            "budget": engine.budget,
            "seed": optimizer.seed,
            "settings": optimizer.settings,
            "keep_history": engine.keep_history,
            "designs": engine.ledger.stored(),
            "queue": engine.queue,
            "dry": engine.dry,
            "drop_at": engine.drop_at,
            "failed_fits": engine.failed_fits,
            "fit_error": engine.fit_error,
            "changes": engine.changes,
            "baseline": engine.asked_baseline,
            "waiting": engine.waiting,
            "absent_saving": engine.absent_saving,
            "suspects": list(engine.suspects.items()),
            "random": _generator_to_plain(engine.rng),
            "state": engine.hooks.get_state(),
            "archive": engine.archive.store.to_plain(),
        }
    )


def why_not_resumable(optimizer: Algorithm, plain: Mapping[str, Any]) -> str | None:
    """What would go wrong in loading the checkpoint of a user's own class, which is better known before a crash."""
    kind = type(optimizer)
    if kind.__module__.startswith("asktell."):
        return None
    if "name" not in vars(kind):
        return f"{kind.__name__} has no name of its own, so it would load as {optimizer.name!r}. Name and register it"
    try:
        from_plain(state_record(kind), msgpack.unpackb(msgpack.packb(plain["state"])))
    except (ValueError, msgspec.ValidationError) as error:  # in msgspec 0.19 the second is no ValueError
        return f"the _state of {kind.__name__} does not keep to its annotations, or to the types allowed: {error}"
    return None


def restore_state(optimizer: Algorithm, plain: Mapping[str, Any]) -> None:
    """Bring a new optimizer, made with the stored problem, budget, seed and settings, to the stored state."""
    engine = optimizer.engine
    engine.ledger.restore(from_plain(StoredLedger, plain["designs"]))
    engine.queue = from_plain(np.ndarray, plain["queue"])
    engine.dry, engine.drop_at = plain["dry"], plain["drop_at"]
    engine.failed_fits, engine.fit_error = plain["failed_fits"], plain["fit_error"]
    engine.changes, engine.asked_baseline = plain["changes"], plain["baseline"]
    engine.waiting, engine.absent_saving = plain["waiting"], plain["absent_saving"]
    engine.suspects = dict(plain.get("suspects", ()))
    words = {key: int(value, 16) for key, value in plain["random"]["state"].items()}
    engine.rng.bit_generator.state = {**plain["random"], "state": words}
    engine.hooks.set_state(plain["state"])
    engine.archive = archive_from_plain(plain["archive"])
    if plain["state"] is None:
        engine.start_over()


def _generator_to_plain(rng: np.random.Generator) -> dict[str, Any]:
    """PCG64's words have 128 bits, too many for a msgpack integer, so they are stored as text."""
    state: Mapping[str, Any] = rng.bit_generator.state
    return {**state, "state": {key: hex(value) for key, value in state["state"].items()}}
