"""The handle of a process that knows the study's simulator, with the calls that only it needs."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from ..core.display import counted, listed
from ..core.writing import Writing
from ..observations.comparing import compared
from ..observations.completing import worth_completing
from ..observations.estimating import Verdict
from ..observations.records import Observed, Reopened, Run
from ..observations.simulations import HANDED_OUT, Entry, Kind, Observation, Params, Setup, Simulation, without_level
from ..observations.table import Table
from .reopening import usable_cases
from .study import Study
from .telling import assumed_units, doubts
from .trials import Trial

Digest = Callable[[Setup, int, Params, str], str]  # of the inputs that a trial's design would get for a case
OnlyFrees = Callable[[Sequence[str], Entry, Simulation], bool]  # from the changed parts, and one simulation
_OF_THE_DESIGN = (Kind.BAD_DESIGN, Kind.REJECTED)
_Found = TypeVar("_Found")
_EXCUSED = "The results are taken to hold. If more has changed than that value, use 'asktell outdate FILE --all'"


class Outcome(NamedTuple):
    simulation: Simulation
    params: Params  # as they were written, with any level


class Task(Struct, frozen=True):
    """A simulation that the statement needs, and that has no observation."""

    id: int
    params: Params  # with any level, as a deck sees them
    case: str = ""
    job: str = "1"
    level: str = ""
    before: Simulation | None = None  # the last of its trial and case
    is_first: bool = False  # whether its trial has had no simulation at all

    @classmethod
    def of(cls, entry: Entry, case: str) -> "Task":
        before = next((each for each in reversed(entry.simulations) if each.job and each.case == case), None)
        job = entry.next_job(case)
        return cls(entry.id, entry.params_with_level, case, job, entry.level, before, not entry.simulations)

    @property
    def key(self) -> tuple[int, str, str]:
        return self.id, self.case, self.job

    def outcome(self, observation: Observation, setup: str, inputs: str, folder: str = "") -> Outcome:
        simulation = Simulation(self.id, observation, self.case, self.level, 1, self.job, folder, setup, inputs)
        return Outcome(simulation, self.params)


class Driver(Study):
    @classmethod
    def of(cls, study: Study) -> "Driver":
        """It shares the study's copy of the journal, and so costs nothing to open."""
        self = cls.__new__(cls)
        vars(self).update(vars(study))
        return self

    def look(self, at: Callable[[Table], _Found]) -> _Found:
        """At the table as it stands, which must not be changed."""
        with self._reading():
            return at(self._replica.table)

    @property
    def setup(self) -> Setup:
        """The last that was noted."""
        return self.look(lambda table: table.contents.setup)

    @property
    def enqueued(self) -> int:
        return self.look(lambda table: len(table.contents.queue))

    def verdict(self, id: int) -> Verdict:
        return self.look(lambda table: table.verdicts([id])[0])

    def awaits(self, task: Task) -> bool:
        """A load case is still of use after another has failed, for a retry, unless the design itself is bad."""
        entry = self.look(lambda table: table.entries[task.id])
        is_given_up = entry.status in ("cancelled", "withdrawn") or entry.told or entry.misfit
        failures = (each.observation.failure for each in entry.standing if each.applies)
        is_bad = entry.status == "failed" and any(each and each.kind in _OF_THE_DESIGN for each in failures)
        return not (is_given_up or is_bad) and entry.next_job(task.case) == task.job

    def tasks(self, ids: Iterable[int] | None = None) -> list[Task]:
        """What the pending trials lack, or those among `ids`."""
        with self._reading():
            table = self._replica.table
            ids = self._replica.optimizer.pending.ids.tolist() if ids is None else ids
            verdicts = table.verdicts(id for id in ids if table.entries[id].status == "pending")
            return [Task.of(verdict.entry, case) for verdict in verdicts for case in table.estimator.lacking(verdict)]

    def lacking_outputs(self, ids: Iterable[Any]) -> set[int]:
        """Those of the trials that have no value for an output."""
        verdicts, needed = self.look(lambda table: table.verdicts(ids)), set(self.problem.output_names)
        return {verdict.entry.id for verdict in verdicts if not needed <= verdict.outputs.keys()}

    def ask_as_written(self, n: int, writing: Writing | None) -> list[Trial]:
        """Trials that are written just as they are, and whose inputs no other has had."""
        return self._ask(n, writing, holder="")

    def hand_out(self, n: int | None) -> list[Trial]:
        """Trials that no driver takes up, however long their results take."""
        return self._ask(n, None, HANDED_OUT)

    def holders(self) -> dict[int, str]:
        """Of the pending trials that have one."""
        with self._reading():
            entries = (self._replica.table.entries[id] for id in self.pending.ids.tolist())
            return {entry.id: entry.holder for entry in entries if entry.holder}

    def note_setup(self, setup: Setup, digest: Digest, only_frees: OnlyFrees) -> None:
        """A change that comes with an earlier value asks nothing, if it may do no more than free that variable."""
        with self._writing():
            table, contents = self._replica.table, self._replica.table.contents
            if setup == contents.setup and not contents.is_excused:
                return
            changes = setup.differences(contents.setup)
            if changes and contents.is_excused:
                simulated = (each for each in table.standing() if each.job and each.applies)
                sample = max(simulated, key=lambda each: each.trial, default=None)
                if sample is None or only_frees(changes, table.entries[sample.trial], sample):
                    self._warn_once([f"Changed along with an earlier value: {listed(changes)}. {_EXCUSED}"])
                    changes = []
            self._commit_outdating(
                compared(table, setup, changes, lambda each, case: digest(setup, each.id, each.params_with_level, case))
            )

    def observe(self, found: Sequence[Outcome], digest: Digest | None = None, overrules: bool = False) -> list[int]:
        """
        Record simulations, each with its design as it was written. Returns the ids of those that were wanted.

        One that ran under another set-up than the noted one is questioned, unless its `digest` is still the same.
        """
        with self._writing():
            table, runs = self._replica.table, []
            for simulation, params in found:
                entry = table.entries[simulation.trial]
                if _is_wanted(entry, simulation, overrules):
                    placed = _placed(table, entry, simulation, params, digest)
                    runs.append(Run(placed, without_level(table.problem, params)[0], entry.tag))
            if runs:
                self._replica.commit(Observed(runs, overrules))
            for run in runs:
                (verdict,) = table.verdicts([run.simulation.trial])
                self._warn_once(doubts(table.problem, run.simulation.observation.values, verdict))
                self._warn_once(assumed_units(table, run.simulation.observation.units))
            return [run.simulation.trial for run in runs]

    def complete_cases(self) -> bool:
        """
        Make pending the next designs that lack a case and could be on the front. Those that were made so before must
        finish first. Returns whether any are pending.
        """
        with self._writing() as engine:
            table, optimizer = self._replica.table, self._replica.optimizer
            pending = (table.entries[id] for id in optimizer.pending.ids.tolist())
            if any(each.setup != table.contents.setup.version for entry in pending for each in entry.standing):
                return True
            designs, baseline = optimizer.estimates, [] if engine.baseline_id is None else [engine.baseline_id]
            if ids := worth_completing(table, designs.F[designs.feasible], baseline):
                self._replica.commit(Reopened(ids, usable_cases(table, ids)))
                self._announce([f"Simulating the missing load cases of {counted(len(ids), 'design')}."])
            return bool(ids)

    def mention_left_out(self) -> None:
        self._warn_once(self.left_out)


def _is_wanted(entry: Entry, new: Simulation, overrules: bool) -> bool:
    """A result that has been paid for is kept even if the trial was given up. A failure then is not."""
    if entry.misfit or (entry.status == "withdrawn" and not overrules):
        return False
    if known := [old for old in entry.simulations if old.key == new.key]:
        return not known[0].is_void or known[0].is_retried
    is_given_up = entry.status == "cancelled" or entry.told is not None
    return new.job == entry.next_job(new.case) and not (is_given_up and new.observation.failure)


def _placed(table: Table, entry: Entry, new: Simulation, params: Params, digest: Digest | None) -> Simulation:
    """With its attempt, and how it stands under the noted set-up."""
    own = [old for old in entry.simulations if old.job and old.case == new.case]
    if known := [old for old in own if old.job == new.job]:
        if not known[0].is_void:
            return replace(known[0], observation=new.observation)
        own.remove(known[0])
    placed, setup = replace(new, level=entry.level, attempt=len(own) + 1, accepted=[]), table.contents.setup
    if new.setup != setup.version:
        inputs = digest(setup, entry.id, params, new.case) if digest else setup.version
        placed.changed_to = None if inputs == new.inputs else inputs
        answer = table.contents.answers.get(new.setup)
        if answer:
            placed.accept()
        placed.is_outdated = answer is False and not placed.applies
    return placed
