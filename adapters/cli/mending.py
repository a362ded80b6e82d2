"""The commands that correct a study or steer its run, and simulate nothing."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from asktell import AsktellError, Study
from asktell.core.display import counted
from asktell.study.driving import Driver

from ..study_file import StudyFile
from .common import File, FileOrFolder, Folder, say, stored
from .running import command_of

_SHOWN_REASONS = 5


def accept(
    path: FileOrFolder,
    everything: Annotated[
        bool, typer.Option("--all", help="Also outdated results, and values read in another way.")
    ] = False,
    folder: Folder = None,
) -> None:
    """Say that the results from before a change of the decks or the solver still hold."""
    count = _in_step(path, folder).accept(everything=everything)
    say(f"Accepted {counted(count, 'result')}." if count else "No result was waiting to be accepted.")


def outdate(
    path: FileOrFolder,
    everything: Annotated[
        bool, typer.Option("--all", help="All results, for a change that asktell cannot see.")
    ] = False,
    folder: Folder = None,
) -> None:
    """Say that they no longer hold. They stay in the export, and their best designs are simulated first."""
    study = _in_step(path, folder)
    if not (count := study.outdate(everything=everything)):
        return say("No result was waiting for an answer. After a change that asktell cannot see, add --all.")
    say(f"Outdated {counted(count, 'trial')}. The next run simulates the best of their designs first.")
    if (left := study.progress.left_to_ask) < max(Driver.of(study).enqueued, 1):
        say(f"The budget has room for {counted(left, 'more evaluation')}: raise it for the search to go on.")


def _in_step(path: Path, folder: Path | None) -> Study:
    """A study that exists, after it has taken note of the file and the decks as they are now."""
    study = stored(path, folder)
    if file := StudyFile.beside(study) if path.is_dir() else StudyFile.read(path):
        file.follow(study := file.open(study.path))
    return study


def reread(
    path: File,
    ids: Annotated[list[int] | None, typer.Argument(help="The trials to read; by default, all.")] = None,
    folder: Folder = None,
) -> None:
    """Read finished simulations again from their folders. It follows the file as it stands, and simulates nothing."""
    from ..execution.loop import rereading

    file = StudyFile.read(path)
    command, folder = command_of(file), file.data_folder(folder)
    Study.open(folder)
    found = rereading.reread(file.open(folder), command, ids or None)
    say(f"Read {counted(len(found.changed) + len(found.unchanged), 'folder')}: {len(found.changed)} changed.")
    for reason, count in Counter(found.unread.values()).most_common(_SHOWN_REASONS):
        first = next(id for id, cause in found.unread.items() if cause == reason)
        say(f"{counted(count, 'trial')} could not be read, such as {first}, and stayed as before: {reason}")
    if found.unread and not found.changed and not found.unchanged:
        raise typer.Exit(1)


def withdraw(
    path: FileOrFolder,
    ids: Annotated[list[int], typer.Argument(help="The trials whose results are wrong.")],
    reason: Annotated[str, typer.Option(help="Why, for the export.")] = "withdrawn",
    folder: Folder = None,
) -> None:
    """Take results out of the front and the search. The journal keeps them."""
    stored(path, folder).withdraw(ids, reason)
    say(f"Withdrew {counted(len(set(ids)), 'result')}.")


def cancel(
    path: FileOrFolder,
    ids: Annotated[list[int], typer.Argument(help="The pending trials to call off.")],
    folder: Folder = None,
) -> None:
    """Call off pending designs. Their simulations are ended, and their budget is returned."""
    from ..execution.jobs.attempts import Attempts
    from ..execution.jobs.cancelling import call_off

    study = Driver.of(stored(path, folder))
    entries, tasks = study.look(lambda table: table.entries), study.tasks()
    for id in ids:
        if id not in entries or entries[id].status not in ("pending", "cancelled"):
            cause = f"it is {entries[id].status}" if id in entries else "there is none"
            raise AsktellError(f"trial {id} cannot be cancelled, since {cause}")
    for id in ids:
        study.cancel(id)
    for task in (task for task in tasks if task.id in ids):
        call_off(Attempts.of(task, study.path))  # there may be no driver to do so
    say(f"Cancelled {counted(len(set(ids)), 'design')}.")


def stop(path: FileOrFolder, folder: Folder = None) -> None:
    """Have the run start nothing new. It ends once its simulations have finished."""
    if stored(path, folder).stop():
        say("The run will start nothing new, and end once its simulations have finished.")
    else:
        say("No run is working on this study.")
