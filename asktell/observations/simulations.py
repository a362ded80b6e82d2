"""The rows of a study's table: trials, their simulations, and what each simulation gave."""

import enum
import hashlib
from typing import Any

import msgspec
from msgspec import Struct, field

from ..definition.problem import Problem
from ..definition.variables import FIDELITY

Params = dict[str, Any]
Key = tuple[int, str, str]  # of a simulation: its trial, its case and its job

OTHER_OUTPUTS = ""  # among the sources, it stands for every output that has no entry of its own
HANDED_OUT = "whoever tells it"  # the holder of a design that was asked for a toolchain of the user's own
UNKNOWN_SOURCE = "?"  # counts as whichever source the next set-up has


class Kind(enum.StrEnum):
    """Of a failure."""

    TOLD = "told"
    BAD_DESIGN = "bad design"
    REJECTED = "rejected"  # by the screen, which costs no budget
    FAULT = "fault"
    UNREADABLE = "unreadable"  # the simulation ended well, and gave no usable outputs
    UNFINISHED = "unfinished"  # it ended well and gave outputs, but there are signs that those are not final
    TIMEOUT = "timeout"
    NO_LICENCE = "no licence"
    OUT_OF_MEMORY = "out of memory"
    CALLED_OFF = "cancelled job"  # through a batch queue
    DISK_FULL = "full disk"  # this and the next say nothing of the design, and are never recorded
    SETUP_FAULT = "set-up"


class Failure(Struct, frozen=True, omit_defaults=True):
    kind: Kind
    reason: str  # for people
    ending: str = ""  # the last lines that the solver printed
    code: int | None = None  # its exit code, if that was the cause
    lacks_row: bool = False  # whether a table was read, and only lacked the row that was sought
    licence: str = ""  # a message about one, which may or may not be the cause
    rule: str = ""  # the condition, or the pattern of a message, under which it was stopped early
    seen: dict[str, Any] = field(default_factory=dict)  # the values for which that condition held


class Observation(Struct, omit_defaults=True, gc=False):
    values: dict[str, Any] = field(default_factory=dict)  # numbers, arrays as lists, and any further text
    failure: Failure | None = None
    units: dict[str, str] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)  # as in the set-up that read them; none if they were told
    reading: str = ""  # as in the set-up that last tried to read them
    notes: dict[str, Any] = field(default_factory=dict)  # for people, such as times and the host

    def source_of(self, name: str) -> str | None:
        return self.sources.get(name, self.sources.get(OTHER_OUTPUTS))


class Simulation(Struct, omit_defaults=True, gc=False):
    """A result that was told counts as one too. It has no `job`, and stands for all cases."""

    trial: int
    observation: Observation
    case: str = ""
    level: str = ""
    attempt: int = 1  # among those of its trial and case
    job: str = ""  # the name under which it was started
    folder: str = ""  # from the study's
    setup: str = ""  # the version that it ran under
    inputs: str = ""  # a digest of the program and of all that it was given
    accepted: list[str] = field(default_factory=list)  # other inputs for which its observation holds
    changed_to: str | None = None  # the inputs that it would get now, unless it holds for those
    is_outdated: bool = False  # whether the user has said that it does not hold for them
    is_superseded: bool = False  # whether its case is simulated again for that reason. It may yet come to apply
    is_void: bool = False  # whether it was taken back
    is_retried: bool = False  # whether that was for a retry, which first reads its folder again

    @property
    def key(self) -> Key:
        return self.trial, self.case, self.job

    @property
    def applies(self) -> bool:
        return self.changed_to is None

    @property
    def is_rejected(self) -> bool:
        return self.observation.failure is not None and self.observation.failure.kind == Kind.REJECTED

    def holds_for(self, inputs: str) -> bool:
        return inputs == self.inputs or inputs in self.accepted

    def accept(self) -> None:
        if self.changed_to is not None:
            self.accepted.append(self.changed_to)
        self.changed_to, self.is_outdated, self.is_superseded = None, False, False


class Entry(Struct, omit_defaults=True, gc=False):
    """One trial: a design at a level."""

    id: int
    params: Params
    level: str = ""
    tag: int = 0  # the algorithm's own, or OUTSIDE
    design: Params | None = None  # under which it pairs with other levels, if rounding has made that differ
    job: str = ""  # what the names of its jobs start with. A rerun changes it
    simulations: list[Simulation] = field(default_factory=list)  # oldest first
    assumed: list[str] = field(default_factory=list)  # the variables that came later, and got their earlier value
    misfit: str = ""  # why the present variables cannot express it
    withdrawal: str = ""  # the reason for that
    holder: str = ""  # who is to evaluate it, unless that is the driver: HANDED_OUT, or a host and a process id
    status: str = "pending"  # as last derived. Only a design that was pending before is awaited, and not shelved

    @property
    def params_with_level(self) -> Params:
        """As users and decks see it."""
        return self.params | {FIDELITY: self.level} if self.level else dict(self.params)

    @property
    def standing(self) -> list[Simulation]:
        return [simulation for simulation in self.simulations if not simulation.is_void]

    @property
    def told(self) -> Simulation | None:
        return next((simulation for simulation in self.standing if not simulation.job), None)

    @property
    def is_rejected(self) -> bool:
        """Whether nothing but the screen has ever run for it, so that it has used no budget."""
        is_finished = self.status not in ("pending", "cancelled")
        return is_finished and bool(self.simulations) and all(each.is_rejected for each in self.simulations)

    def next_job(self, case: str) -> str:
        """It stays the same until it has been recorded, so that any later run finds the job under this name."""
        taken = {simulation.job for simulation in self.simulations if simulation.case == case}
        name, count = self.job, 0
        while name in taken:
            count += 1
            name = f"{self.job}-{count}"
        return name


class Setup(Struct, omit_defaults=True):
    """A way of simulating, as far as it decides which observations apply and what follows from them."""

    version: str = ""  # a digest of the next two
    parts: dict[str, str] = field(default_factory=dict)  # a digest of the command, the cases and each file it names
    found: dict[str, str] = field(default_factory=dict)  # likewise for what those call or import, where it is found
    program: str = ""  # a digest of the parts that are the same for every design
    cases: dict[str, dict[str, Any]] = field(default_factory=dict)
    expressions: dict[str, str] = field(default_factory=dict)  # formulas within one simulation, in order
    combine: dict[str, str] = field(default_factory=dict)  # formulas over the cases
    sources: dict[str, str] = field(default_factory=dict)  # a digest of where each output is read
    reading: str = ""  # a digest of all that decides what is read from a folder
    units: dict[str, str] = field(default_factory=dict)  # that the entries among the outputs ask for
    stop_if: list[str] = field(default_factory=list)
    bad_messages: list[str] = field(default_factory=list)  # the patterns that end a simulation

    @property
    def inputs_of_told(self) -> str:
        """What stands for the inputs of a result that is told. Its cases were combined before it came."""
        return " ".join([self.version, *(f"{name} = {way}" for name, way in sorted(self.combine.items()))])

    def differences(self, earlier: "Setup") -> list[str]:
        """The parts that have changed. One that cannot be found on either side is no sign of a change."""
        names = [*(earlier.parts | self.parts)] if earlier.parts else []
        names += [name for name in self.found if name in earlier.found]
        before, after = earlier.found | earlier.parts, self.found | self.parts
        return [name for name in names if before.get(name) != after.get(name)]


def without_level(problem: Problem, params: Params) -> tuple[Params, str]:
    """The inverse of `Entry.params_with_level`."""
    variables = dict(params)
    return variables, variables.pop(FIDELITY) if problem.fidelities else ""


def first_job(*identity: Any) -> str:
    """A name that the files of no other design or rerun have."""
    return hashlib.sha256(msgspec.msgpack.encode(identity)).hexdigest()[:12]
