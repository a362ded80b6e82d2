"""The hooks that an algorithm writes, and what it may read while they run."""

import functools
import typing
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..archives import Archive
from ..definition.problem import Problem
from ..definition.space import Space
from ..points import Points
from ..schema import Options, from_plain
from .engine import Engine, Hooks
from .ledger import Ledger
from .screening import Batch, Proposal


class Algorithm:
    """
    The side of an optimizer that an algorithm's author sees. `Optimizer` adds the calls that its users make.

    An algorithm gives its `name`, annotates `settings` and `_state` with its two records, and writes `_propose`
    and `_absorb`. The other hooks have defaults. They start with an underscore because only the engine calls them.
    """

    name: ClassVar[str]
    """The name that `create`, study files and checkpoints know the algorithm by."""

    settings: Any
    """The algorithm's options, with the defaults filled in."""

    seed: int
    """The seed that was given, or the one drawn in its place."""

    engine: Engine
    _state: Any
    _rng: np.random.Generator

    # What an algorithm writes

    def _propose(self, n: int) -> Proposal:
        """n rows in the unit cube, perhaps with a tag for each. They are rounded and screened afterwards."""
        raise NotImplementedError(f"{type(self).__name__} must define _propose")

    def _absorb(self, points: Points) -> None:
        """Take in results, failures included, in id order."""
        raise NotImplementedError(f"{type(self).__name__} must define _absorb")

    def _fill(self, batch: Batch) -> None:
        """Replaces `_propose` in an algorithm that needs to see the batch and screens its own proposals."""
        batch.fill(self._propose, self._rng)

    def _resolved(self, settings: Any) -> Any:
        """The settings with any defaults that depend on the problem or budget filled in."""
        return settings

    def _natural_batch(self) -> int:
        """How many designs an ask gives when it names no number."""
        return 1

    def _members(self) -> np.ndarray:
        """The ids in the population."""
        return np.empty(0, dtype=np.int64)

    def _held(self) -> np.ndarray:
        """The ids of results that must stay in the ledger when no history is kept."""
        return self._members()

    def _why_only_the_truth(self) -> str:
        """Nothing if `_fill` may offer designs at a cheap level of fidelity."""
        return "only auto and surrogate use a cheaper one"

    def _why_not_in_use(self, level: int) -> str:
        """For a cheap level other than `_level_in_use`."""
        return self._why_only_the_truth()

    def _level_in_use(self) -> int | None:
        """The index of the cheap level at which it explores now."""
        return None

    # What an algorithm reads

    @property
    def problem(self) -> Problem:
        """The problem that is being solved."""
        return self.engine.problem

    @property
    def _space(self) -> Space:
        return self.engine.problem.space

    @property
    def _ledger(self) -> Ledger:
        return self.engine.ledger

    @property
    def _archive(self) -> Archive:
        return self.engine.archive

    # How the engine reaches it

    def _hooks(self) -> Hooks:
        return Hooks(
            fill=self._fill,
            absorb=self._absorb,
            natural_batch=self._natural_batch,
            members=self._members,
            held=self._held,
            get_state=self._get_state,
            set_state=self._set_state,
            why_only_the_truth=self._why_only_the_truth,
            level_in_use=self._level_in_use,
            why_not_in_use=self._why_not_in_use,
        )

    def _get_state(self) -> Any:
        return self._state

    def _set_state(self, plain: Any | None) -> None:
        record = state_record(type(self))
        self._state = record() if plain is None else from_plain(record, plain)


@dataclass
class _NoState:
    """The state of an algorithm that declares none."""


def settings_record(algorithm: type[Algorithm]) -> Any:
    """The class of an algorithm's `settings`."""
    return _annotation(algorithm, "settings") or Options


def state_record(algorithm: type[Algorithm]) -> Any:
    """The class of an algorithm's `_state`."""
    return _annotation(algorithm, "_state") or _NoState


_type_hints: Callable[[type], dict[str, Any]] = functools.cache(typing.get_type_hints)


def _annotation(algorithm: type, attribute: str) -> Any:
    """The type that a class gives an attribute, or None if it leaves that open."""
    record = _type_hints(algorithm)[attribute]
    return None if record is Any else record
