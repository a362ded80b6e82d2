"""The records of a study's journal. The manual's page on file formats describes them."""

from typing import Any

import msgspec
from msgspec import Struct, field

from ..storage.journal import packed
from .simulations import Entry, Key, Params, Setup, Simulation
from .survey import Survey

FORMAT = "asktell-study"
VERSION = 3


class Definition(Struct):
    """What it takes to make the study's optimizer."""

    algorithm: str
    problem: dict[str, Any]
    seed: int
    settings: dict[str, Any]
    archive: dict[str, Any]
    constants: Params = field(default_factory=dict)  # the value of each variable that has been removed
    renamed_so_far: dict[str, str] = field(default_factory=dict)
    earlier_so_far: Params = field(default_factory=dict)  # as the user gave them
    level_costs: dict[str, float] = field(default_factory=dict)  # the last that each level has had


class Contents(Struct):
    """All that a study's records come to."""

    definition: Definition
    budget: int
    entries: dict[int, Entry] = field(default_factory=dict)
    queue: list[Params] = field(default_factory=list)  # the user's designs, with their levels
    baseline: int | None = None  # the id under which it was asked
    setup: Setup = field(default_factory=Setup)
    changes: list[str] = field(default_factory=list)  # the parts of the set-up that the user has not answered for
    answers: dict[str, bool | None] = field(default_factory=dict)  # whether each earlier version's results hold
    is_excused: bool = False  # whether the next set-up comes with an earlier value, and so may ask nothing
    survey: Survey = field(default_factory=Survey)
    edition: int = 0  # how often the definition has changed
    count: int = 0  # of the records


class _Record(Struct, tag_field="kind", kw_only=True, omit_defaults=True):
    """By its `number` and `edition`, a salvage knows where it belongs."""

    number: int = 0
    edition: int = 0


class Created(_Record, tag="create"):
    format: str
    version: int
    definition: Definition
    budget: int


class Restored(_Record, tag="restored"):
    """It takes the place of all earlier records, after a salvage or a migration."""

    contents: Contents


class Redefined(_Record, tag="redefined"):
    definition: Definition
    renamed: dict[str, str]
    earlier: Params  # the value that each new variable has had, or a corrected one


class Asked(_Record, tag="asked"):
    entries: list[Entry]
    wanted: int  # how many the algorithm was asked for, which replaying its proposal needs
    dry: bool = False  # whether the space ran out of new designs
    fit_error: str | None = None  # why the algorithm had to do without its model
    dequeued: int = 0  # how many of the queue's first designs are dealt with
    baseline: bool = False  # whether the first is the baseline


class Run(Struct):
    """A simulation with its design as written, so that it means something without the record that asked it."""

    simulation: Simulation
    params: Params
    tag: int


class Observed(_Record, tag="observed"):
    """One whose job is known already has been read again."""

    runs: list[Run]
    overrules: bool = False  # whether they take the place of a correction or a withdrawal


class Cancelled(_Record, tag="cancelled"):
    ids: list[int]


class Withdrawn(_Record, tag="withdrawn"):
    ids: list[int]
    reason: str


class Reopened(_Record, tag="reopened"):
    """Trials become pending again. Their simulations are void, except those that are `kept`."""

    ids: list[int]
    kept: list[Key]
    is_rerun: bool = False  # whether jobs that have not been collected are void too


class Finding(Struct):
    """How a simulation stands under a new set-up."""

    key: Key
    inputs: str  # that it would get now
    holds: bool
    case: str  # that it stands for now


class SetupNoted(_Record, tag="setup noted"):
    """A simulation that has no finding applies as it is."""

    setup: Setup
    findings: list[Finding]
    changes: list[str]  # the parts that differ, unless the user need not be asked


class Answered(_Record, tag="answered"):
    """The user says whether the results from before a change still hold."""

    hold: bool
    everything: bool = False  # whether that goes for all results, and not only for the questioned ones


class Enqueued(_Record, tag="enqueued"):
    designs: list[Params]


class BudgetChanged(_Record, tag="budget changed"):
    budget: int


Record = (
    Created
    | Restored
    | Redefined
    | Asked
    | Observed
    | Cancelled
    | Withdrawn
    | Reopened
    | SetupNoted
    | Answered
    | Enqueued
    | BudgetChanged
)


_DECODER = msgspec.msgpack.Decoder(Record)


def encoded(record: Record) -> bytes:
    return packed(msgspec.to_builtins(record))


def decoded(body: bytes) -> Record | dict[str, Any]:
    """A record of another format version stays a plain map."""
    try:
        return _DECODER.decode(body)
    except msgspec.ValidationError:
        return msgspec.msgpack.decode(body)
