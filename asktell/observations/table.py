"""A study's trials, simulations and observations, folded from the records of its journal."""

from collections.abc import Iterable, Iterator

from ..definition.plain import problem_from_plain
from ..points import OUTSIDE
from .estimating import Estimator, Verdict
from .records import (
    Answered,
    Asked,
    BudgetChanged,
    Cancelled,
    Contents,
    Created,
    Enqueued,
    Observed,
    Record,
    Redefined,
    Reopened,
    Restored,
    Run,
    SetupNoted,
    Withdrawn,
)
from .redefinition import Redefinition
from .simulations import UNKNOWN_SOURCE, Entry, Simulation, first_job
from .surveying import Surveyor


class Table:
    """It takes over its `contents`, and the parts of every record that it is given."""

    def __init__(self, contents: Contents) -> None:
        self.contents, self.entries = contents, contents.entries
        self.problem = problem_from_plain(contents.definition.problem)
        self._set_up()

    def _set_up(self) -> None:
        """For the problem and the set-up as they are now."""
        self.estimator = Estimator(self.problem, self.contents.setup, self.contents.survey)
        self._surveyor = Surveyor(self.problem, self.contents.survey, self.estimator)

    @classmethod
    def of(cls, first: Created | Restored) -> "Table":
        return cls(first.contents if isinstance(first, Restored) else Contents(first.definition, first.budget))

    def apply(self, record: Record) -> list[Verdict]:
        """Returns the verdicts that may have changed, in id order."""
        self.contents.count = record.number
        is_addition = isinstance(record, Asked | Cancelled | Enqueued | BudgetChanged) or self._only_adds(record)
        return self.settle(self._fold(record), is_addition)

    def _only_adds(self, record: Record) -> bool:
        """Whether it has results that take the place of no others."""
        if not isinstance(record, Observed):
            return False
        entries = self._known(run.simulation.trial for run in record.runs)
        return all(entry.status == "pending" for entry in entries)

    def settle(self, ids: Iterable[int], is_addition: bool = False) -> list[Verdict]:
        """Judge these trials anew, and all others too if that changes what the results say together."""
        ids, surveyor = sorted(set(ids)), self._surveyor
        entries = self._known(ids) if is_addition else self.entries.values()
        simulations = (each for entry in entries if entry.status != "withdrawn" for each in entry.standing)
        if surveyor.note_units(simulations, are_all=not is_addition):
            ids = sorted(self.entries)

        verdicts = self.verdicts(ids)
        are_all = len(verdicts) == len(self.entries)
        if verdicts and surveyor.note_codes(verdicts, lambda: verdicts if are_all else self.verdicts(self.entries)):
            verdicts = self.verdicts(sorted(self.entries))

        for verdict in verdicts:
            verdict.entry.status = verdict.status
        return verdicts

    def verdicts(self, ids: Iterable[int]) -> list[Verdict]:
        return self.estimator.verdicts(list(self._known(ids)))

    def standing(self) -> Iterator[Simulation]:
        return (simulation for entry in self.entries.values() for simulation in entry.standing)

    def _known(self, ids: Iterable[int]) -> Iterator[Entry]:
        """After damage, a record may name a trial that is lost."""
        return (self.entries[id] for id in ids if id in self.entries)

    def _fold(self, record: Record) -> Iterable[int]:
        """Returns the trials to judge anew."""
        contents = self.contents
        match record:
            case Asked():
                self._add_pending(record)
            case Observed():
                for run in record.runs:
                    self._add_run(run, record.overrules)
                return [run.simulation.trial for run in record.runs]
            case Cancelled():
                for entry in self._known(record.ids):
                    entry.status = "cancelled"
                return record.ids
            case Withdrawn():
                for entry in self._known(record.ids):
                    entry.status, entry.withdrawal = "withdrawn", record.reason
                return record.ids
            case Reopened():
                self._reopen(record)
                return record.ids
            case Enqueued():
                contents.queue += record.designs
            case BudgetChanged():
                contents.budget = record.budget
            case Redefined():
                self._redefine(record)
                return self.entries
            case SetupNoted():
                self._note_setup(record)
                return self.entries
            case Answered():
                self._answer(record)
                return self.entries
        return ()

    def _add_pending(self, record: Asked) -> None:
        contents = self.contents
        for entry in record.entries:
            entry.job = entry.job or first_job(entry.params, entry.level)
            self.entries[entry.id] = entry
        del contents.queue[: record.dequeued]
        if record.baseline:
            contents.baseline = record.entries[0].id

    def _add_run(self, run: Run, overrules: bool) -> None:
        new = run.simulation
        if new.trial not in self.entries:
            job = "" if run.tag == OUTSIDE else first_job(run.params, new.level)
            self.entries[new.trial] = Entry(new.trial, run.params, new.level, run.tag, job=job)
        entry = self.entries[new.trial]
        known = [place for place, old in enumerate(entry.simulations) if new.job and old.key == new.key]
        for old in entry.standing:
            old.is_void = self._is_replaced(entry, old, run, bool(known), overrules)
        if known:
            entry.simulations[known[0]] = new
        else:
            entry.simulations.append(new)
        if new.job and not known:
            entry.assumed = []
        if entry.level and entry.design is None and run.params != entry.params:
            entry.design = entry.params
        entry.params, entry.level = run.params, new.level
        if entry.status == "withdrawn" and (overrules or not new.job):
            entry.status, entry.withdrawal = "shelved", ""

    def _is_replaced(self, entry: Entry, old: Simulation, run: Run, is_reread: bool, overrules: bool) -> bool:
        """What is told lies over what was simulated, and takes the place of what was told before."""
        if not run.simulation.job:
            return not old.job or entry.status == "withdrawn" or run.params != entry.params
        if old.job:  # a further case may round the design more coarsely, and that is another design
            return run.params != entry.params
        was_given_up = old.observation.failure is not None and not is_reread and not run.simulation.case
        return overrules or was_given_up

    def _reopen(self, record: Reopened) -> None:
        kept = set(record.kept)
        for entry in self._known(record.ids):
            for simulation in entry.standing:
                simulation.is_void, simulation.is_superseded = simulation.key not in kept, not simulation.applies
            for simulation in entry.simulations:
                simulation.is_retried = simulation.observation.failure is not None and not record.is_rerun
            entry.status, entry.withdrawal, entry.holder = "pending", "", ""
            if record.is_rerun:
                entry.job = first_job(entry.job)

    def _redefine(self, record: Redefined) -> None:
        contents, change = self.contents, Redefinition(self.problem, record)
        before, after = contents.definition, record.definition
        # Tags are an algorithm's own notes on its proposals, and mean nothing to another.
        keeps_tags = (before.algorithm, before.settings) == (after.algorithm, after.settings)
        for entry in self.entries.values():
            change.carry(entry)
            entry.tag = entry.tag if keeps_tags or entry.tag == OUTSIDE else 0
        contents.queue = change.carried_queue(contents.queue)
        if not change.keeps_baseline:
            contents.baseline = None
        contents.setup = change.carried_setup(contents.setup)
        contents.definition, contents.edition = record.definition, contents.edition + 1
        contents.is_excused |= bool(record.earlier)
        contents.survey.units, self.problem = change.with_new_names(contents.survey.units), change.problem
        self._set_up()

    def _note_setup(self, record: SetupNoted) -> None:
        contents, findings = self.contents, {finding.key: finding for finding in record.findings}
        for simulation in self.standing():
            simulation.changed_to = None
            if finding := findings.get(simulation.key):
                simulation.changed_to, simulation.case = finding.inputs, finding.case
            if finding is None or finding.holds:
                simulation.accept()
            elif self.entries[simulation.trial].status == "pending":  # it is no result yet, so nothing is asked
                simulation.is_superseded = True
            elif simulation.is_rejected:  # it is cheaper to find that out again than to ask
                simulation.is_outdated = True
            self._adopt_sources(simulation, record.setup.sources)
        contents.answers[contents.setup.version] = True
        if record.changes:
            contents.answers = {version: answer and None for version, answer in contents.answers.items()}
            was_open = any(entry.status == "questioned" for entry in self.entries.values())
            contents.changes = list(dict.fromkeys([*(contents.changes if was_open else ()), *record.changes]))
        contents.setup, contents.is_excused = record.setup, False
        self._set_up()

    @staticmethod
    def _adopt_sources(simulation: Simulation, sources: dict[str, str]) -> None:
        observation = simulation.observation
        if UNKNOWN_SOURCE in observation.sources.values():
            unknown = {name: now for name, now in sources.items() if observation.source_of(name) == UNKNOWN_SOURCE}
            observation.sources = observation.sources | unknown

    def _answer(self, record: Answered) -> None:
        contents = self.contents
        for simulation in self.standing():
            if record.everything and not record.hold and simulation.applies:
                simulation.changed_to, simulation.inputs, simulation.accepted = "", "", []
            if not record.hold:
                simulation.is_outdated = not simulation.applies
            elif not simulation.is_outdated or record.everything:
                simulation.accept()
                if record.everything and simulation.observation.sources:
                    simulation.observation.sources = contents.setup.sources
        for version, answer in contents.answers.items():
            if answer is None or record.everything:
                contents.answers[version] = record.hold
