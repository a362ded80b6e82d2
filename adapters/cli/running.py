"""The commands that simulate: `run`, `retry` and `rerun`."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from asktell import AsktellError, Study, Trial
from asktell.core.evaluations import counted
from asktell.schema import to_plain
from asktell.study.folder import check_not_running, driver_of

from ..study_file import SimulatorSettings, StudyFile
from .common import Budget, File, Folder, Format, Style, say, show_front

if TYPE_CHECKING:
    from ..simulator.command import Command

Workers = Annotated[int | None, typer.Option(min=1, help="Simulations at a time, in place of the file's.")]


def run(
    path: File, folder: Folder = None, budget: Budget = None, workers: Workers = None, format: Style = None
) -> None:
    """Start or resume the study, and print its front."""
    file = StudyFile.read(path)
    command_of(file)
    folder = file.data_folder(folder)
    check_not_running(folder)
    study = file.open(folder, budget)
    if budget is None and study.budget > file.settings.budget:
        say(f"The stored budget of {study.budget} stands; --budget {file.settings.budget} would lower it.")
    _drive(file, study, workers, format)


def retry(
    path: File,
    ids: Annotated[list[int] | None, typer.Argument(help="The failed trials to run again; by default, all.")] = None,
    folder: Folder = None,
    workers: Workers = None,
    format: Style = None,
) -> None:
    """Run failed designs again, under their ids and at no cost in budget, then carry on with the study."""
    _again(
        path,
        folder,
        workers,
        format,
        lambda study: counted(len(study.retry(ids or None)), "design" if ids else "failed design"),
    )


def rerun(
    path: File,
    ids: Annotated[list[int], typer.Argument(help="The finished trials to simulate again.")],
    folder: Folder = None,
    workers: Workers = None,
    format: Style = None,
) -> None:
    """Simulate finished designs again. Their old results are withdrawn, and it costs no budget."""

    def reopen(study: Study) -> str:
        study.rerun(ids)
        return counted(len(set(ids)), "design")

    _again(path, folder, workers, format, reopen)


def _again(
    path: Path, folder: Path | None, workers: int | None, format: Format | None, reopen: Callable[[Study], str]
) -> None:
    file = StudyFile.read(path)
    if file.settings.simulator:
        command_of(file)
    folder = file.data_folder(folder)
    study = Study.open(folder)
    if driver := driver_of(folder):
        return say(f"{reopen(study)} pending again, for {driver}, which is running the study.")
    study = file.open(folder)
    say(f"{reopen(study)} pending again.")
    if file.settings.simulator:
        _drive(file, study, workers, format)


def command_of(file: StudyFile) -> "Command":
    """The file's simulator, checked."""
    from ..simulator.command import Command
    from ..simulator.inputs import Inputs

    settings = to_plain(_simulator(file))
    del settings["workers"], settings["max_failures"]
    command = Command(**settings, here=file.path.parent)
    Inputs(command, file.problem).check(local=file.settings.cluster is None)
    return command


def _simulator(file: StudyFile) -> SimulatorSettings:
    if file.settings.simulator is None:
        raise AsktellError(f"{file.path} has no [simulator] table. Add one, or use 'asktell ask' and 'asktell tell'")
    return file.settings.simulator


def _drive(file: StudyFile, study: Study, workers: int | None, format: Format | None) -> None:
    from ..execution import runner
    from ..execution.cluster import dask_executor

    settings, cluster = _simulator(file), file.settings.cluster
    workers = workers or settings.workers
    try:
        with contextlib.ExitStack() as stack:
            needed = cluster and (len(study.pending) or not study.done or study.progress.shelved)
            executor = stack.enter_context(dask_executor(cluster, workers)) if cluster and needed else None
            advance = stack.enter_context(_progress(study))
            if needed or not cluster:
                runner.run(
                    study,
                    command_of(file),
                    workers,
                    executor,
                    max_failures=settings.max_failures,
                    on_result=advance,
                    stop=to_plain(file.settings.stop),
                )
    except KeyboardInterrupt:
        say(f"\nStopped with {counted(len(study.history), 'evaluation')} recorded. To resume:")
        where = "" if study.path == file.folder.absolute() else f' --dir "{study.path}"'
        lowered = f" --budget {study.budget}" if study.budget < file.settings.budget else ""
        say(f'  asktell run "{file.path}"{where}{lowered}')
        raise typer.Exit(130) from None
    history, front = study.history, study.front()
    failed = (history.status == "failed").sum()
    if study.exhausted:
        say("The space is exhausted: every design that can be written has been evaluated.")
    say(f"{counted(len(history), 'evaluation')}, {failed} failed; {len(front)} on the front.")
    show_front(study, front, format)


@contextlib.contextmanager
def _progress(study: Study) -> Iterator[Callable[[Trial], None]]:
    """A bar on a terminal; in a log, a line for each twentieth of the budget."""
    from rich import console, progress

    def finished() -> int:
        counts = study.progress
        return counts.asked - counts.pending

    terminal = console.Console(stderr=True)
    columns = (
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    bar = progress.Progress(
        "evaluations",
        *columns,
        "{task.description}",
        console=terminal,
        disable=not terminal.is_terminal,
        speed_estimate_period=86400,
    )
    task, failures = bar.add_task("", total=study.budget, completed=finished()), 0

    def advance(trial: Trial) -> None:
        nonlocal failures
        if trial.status == "failed":
            failures += 1
            say(f"Trial {trial.id} failed: {trial.reason}")
        count, total = finished(), study.budget
        bar.update(task, completed=count, total=total, description=f"{failures} failed" if failures else "")
        if not terminal.is_terminal and count % max(total // 20, 1) == 0:
            say(f"{count}/{total} evaluations")

    with bar if terminal.is_terminal else contextlib.nullcontext():
        yield advance
