"""Results from the folders of simulations that have run already."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from msgspec.structs import replace

from asktell import AsktellError, Study
from asktell.errors import whole_number
from asktell.observations.cases import with_case
from asktell.observations.simulations import Entry, Kind, Observation, Setup, Simulation
from asktell.observations.table import Table
from asktell.study.driving import Driver, Outcome

from ...simulator.command import Command
from ..backends.command import CommandBackend
from ..protocol import Backend

_AT_A_TIME = 2000  # simulations in one record of the journal
NOTHING_TO_READ = "no finished simulation is in its folder"


@dataclass
class Reread:
    """
    What `reread` found.

    Attributes:
        changed: The ids of the trials that now have another result, or further outputs.
        unchanged: The ids of those that read as they were recorded.
        unread: For each trial that could not be read, why not. It stays as it was.
    """

    changed: list[int] = field(default_factory=list)
    unchanged: list[int] = field(default_factory=list)
    unread: dict[int, str] = field(default_factory=dict)


def reread(study: Study, command: Command, ids: Iterable[int] | None = None) -> Reread:
    """
    Read finished simulations again from their folders, as the command now says. Nothing is simulated.

    New values replace the recorded ones, which the journal keeps.

    Args:
        study: The study whose folders to read.
        command: The simulator, with its `outputs` as they should be.
        ids: The trials to read. By default these are all that were simulated, except any whose results you have
            withdrawn or replaced.

    Returns:
        Which trials changed, and which could not be read.
    """
    if not isinstance(study, Study) or not isinstance(command, Command):
        raise AsktellError("reread needs a Study and a Command: only a command leaves folders to read")
    driver, backend = Driver.of(study), CommandBackend(command, study.path)
    named = None if ids is None else list(dict.fromkeys(whole_number("id", id) for id in ids))
    if unknown := driver.look(lambda table: [id for id in named or () if id not in table.entries]):
        raise AsktellError(f"there is no trial with id {unknown[0]}")
    setup = backend.setup(driver.problem, driver.setup)
    driver.note_setup(setup, backend.digest, backend.only_frees)
    return read_again(driver, backend, setup, named)


def read_again(
    study: Driver, backend: Backend, setup: Setup, ids: list[int] | None = None, only_stale: bool = False
) -> Reread:
    """With `ids`, what is read takes the place of a correction or a withdrawal."""
    with_folders = backend.with_folders()

    def due(table: Table) -> list[tuple[Entry, list[Simulation]]]:
        entries = [table.entries[id] for id in (table.entries if ids is None else ids)]
        if only_stale:
            entries = [entry for entry in entries if entry.id in with_folders and _is_stale(entry, setup)]
        if ids is None:
            entries = [entry for entry in entries if entry.status != "withdrawn" and not entry.misfit]
        return [(entry, _in_folders(entry)) for entry in entries]

    found, outcomes = Reread(), []
    for entry, simulations in study.look(due):
        is_changed = ids is not None and (entry.told is not None or entry.status == "withdrawn")
        causes = [] if simulations or ids is None else [NOTHING_TO_READ]
        for old in simulations:
            read = backend.reread(old, entry.params_with_level)
            observation, cause = _merged(old.observation, read and read.simulation.observation)
            causes += [with_case(old.case, cause)] if cause else []
            is_changed |= _content(observation) != _content(old.observation)
            if (ids is not None and not cause) or repr(observation) != repr(old.observation):
                outcomes.append(Outcome(replace(old, observation=observation), entry.params_with_level))
        if causes:
            found.unread[entry.id] = causes[0]
        elif simulations:
            (found.changed if is_changed else found.unchanged).append(entry.id)
    for is_read in (False, True):
        part = [each for each in outcomes if (each.simulation.trial not in found.unread) == is_read]
        for start in range(0, len(part), _AT_A_TIME):
            study.observe(part[start : start + _AT_A_TIME], overrules=is_read and ids is not None)
    return found


def _content(observation: Observation) -> str:
    """As text, in which NaN equals itself."""
    return repr((observation.values, observation.failure))


def _in_folders(entry: Entry) -> list[Simulation]:
    """Each folder has the files of the latest."""
    return list({each.folder: each for each in entry.standing if each.folder}.values())


def _is_stale(entry: Entry, setup: Setup) -> bool:
    return any(each.observation.reading != setup.reading for each in _in_folders(entry))


def _merged(old: Observation, new: Observation | None) -> tuple[Observation, str]:
    """What is known after reading again, and why the old values had to stay, if they did."""
    if new is None:
        return old, NOTHING_TO_READ
    is_on_messages = Kind.UNFINISHED in (each.failure.kind for each in (old, new) if each.failure)
    if new.failure and not is_on_messages and (old.failure or new.failure.kind != Kind.BAD_DESIGN):
        is_unread = new.failure.kind == Kind.UNREADABLE or not old.failure
        return replace(old, reading=new.reading), new.failure.reason if is_unread else ""
    further = {} if new.failure else {name: value for name, value in old.values.items() if name not in new.values}
    sources = new.sources | {name: old.source_of(name) or "" for name in further}
    units = new.units | {name: unit for name, unit in old.units.items() if name in further}
    return replace(new, values=new.values | further, units=units, sources=sources), ""
