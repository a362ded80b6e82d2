"""The commands that simulate: `run`, `retry` and `rerun`."""

import contextlib
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

import typer

from asktell import Study, Trial
from asktell.core.display import counted
from asktell.core.fidelities import SPENT_DECIMALS, levels_in_words
from asktell.observations.simulations import Kind
from asktell.schema import to_plain
from asktell.study.folder import check_not_running, driver_of

from ..simulator.command import Command
from ..study_file import StudyFile
from .common import Budget, File, Folder, Format, Style, say, show_front

Workers = Annotated[int | None, typer.Option(min=1, help="Simulations at a time, in place of the file's.")]
Once = Annotated[
    bool, typer.Option("--once", help="Record what has finished, start what is next, and exit without waiting.")
]


def run(
    path: File,
    folder: Folder = None,
    budget: Budget = None,
    workers: Workers = None,
    format: Style = None,
    once: Once = False,
) -> None:
    """Start or resume the study, and print its front."""
    file = StudyFile.read(path)
    command_of(file)
    folder = file.data_folder(folder)
    check_not_running(folder)
    study = file.open(folder, budget)
    if budget is None and study.budget > file.settings.budget:
        say(f"The stored budget of {study.budget} stands; --budget {file.settings.budget} would lower it.")
    _drive(file, study, workers, format, once)


def retry(
    path: File,
    ids: Annotated[list[int] | None, typer.Argument(help="The failed trials to run again; by default, all.")] = None,
    folder: Folder = None,
    workers: Workers = None,
    format: Style = None,
    once: Once = False,
) -> None:
    """Run failed designs again, under their ids and at no cost in budget, then carry on with the study."""
    _again(
        path,
        folder,
        workers,
        format,
        once,
        lambda study: counted(len(study.retry(ids or None)), "design" if ids else "failed design"),
    )


def rerun(
    path: File,
    ids: Annotated[list[int], typer.Argument(help="The finished trials to simulate again.")],
    folder: Folder = None,
    workers: Workers = None,
    format: Style = None,
    once: Once = False,
    keep_cases: Annotated[bool, typer.Option("--keep-cases", help="Simulate only new and changed load cases.")] = False,
) -> None:
    """Simulate finished designs again. Their old results are withdrawn, and it costs no budget."""

    def reopen(study: Study) -> str:
        study.rerun(ids, keep_cases=keep_cases)
        return counted(len(set(ids)), "design")

    _again(path, folder, workers, format, once, reopen)


def _again(
    path: Path,
    folder: Path | None,
    workers: int | None,
    format: Format | None,
    once: bool,
    reopen: Callable[[Study], str],
) -> None:
    file = StudyFile.read(path)
    if file.settings.simulator:
        command_of(file)
    folder = file.data_folder(folder)
    study = Study.open(folder)
    if driver := driver_of(folder):
        return say(f"{reopen(study)} pending again, for {driver}, which is running the study.")
    file.follow(study := file.open(folder))
    say(f"{reopen(study)} pending again.")
    if file.settings.simulator:
        _drive(file, study, workers, format, once)


def command_of(file: StudyFile) -> Command:
    """The file's simulator, checked."""
    from ..simulator.inputs import Inputs

    Inputs(command := file.command, file.problem).check(local=file.settings.cluster is None)
    return command


def _drive(file: StudyFile, study: Study, workers: int | None, format: Format | None, once: bool) -> None:
    from asktell.analysis.optimum import optimum, optimum_in_words

    from ..execution import running

    settings, cluster = file.settings.simulator, file.settings.cluster
    assert settings is not None
    try:
        with _progress(study) as advance:
            running.run(
                study,
                file.command,
                workers or settings.workers,
                max_failures=settings.max_failures,
                on_result=advance,
                stop=to_plain(file.settings.stop),
                cluster=to_plain(cluster),
                once=once,
            )
    except KeyboardInterrupt:
        say(f"\nStopped with {counted(len(study.history), 'evaluation')} recorded. To resume:")
        where = "" if study.path == file.folder.absolute() else f' --dir "{study.path}"'
        lowered = f" --budget {study.budget}" if study.budget < file.settings.budget else ""
        say(f'  asktell run "{file.path}"{where}{lowered}')
        raise typer.Exit(130) from None
    history, front = study.history, study.front()
    rejected = study.progress.rejected
    failed = (history.status == "failed").sum() - rejected
    counts = f"{counted(len(history) - rejected, 'evaluation')}, {failed} failed"
    counts += f", and {counted(rejected, 'design')} rejected by the screen" if rejected else ""
    if once and (pending := study.progress.pending):
        return say(f"{counts}; {pending} pending. Run again to go on.")
    if study.exhausted:
        say("The space is exhausted: every design that can be written has been evaluated.")
    say(f"{counts}; {len(front)} on the front.")
    if converged := optimum_in_words(optimum(history), history.problem):
        say(converged)
    for line in levels_in_words(study.levels):
        say(line)
    show_front(study, front, format)


@contextlib.contextmanager
def _progress(study: Study) -> Iterator[Callable[[Trial], None]]:
    """A bar on a terminal; in a log, a line for each twentieth of the budget."""
    from rich import console, progress

    def finished() -> int:
        """In runs of the truth."""
        counts, problem = study.progress, study.problem
        out = problem.level_costs[problem.split(study.pending.X)[1]].sum()
        return math.floor(round(counts.spent - out, SPENT_DECIMALS))

    terminal = console.Console(stderr=True)
    label = "budget spent" if study.problem.fidelities else "evaluations"
    columns = (
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    bar = progress.Progress(
        label,
        *columns,
        "{task.description}",
        console=terminal,
        disable=not terminal.is_terminal,
        speed_estimate_period=86400,
    )
    task, failures, logged = bar.add_task("", total=study.budget, completed=finished()), 0, 0

    def advance(trial: Trial) -> None:
        nonlocal failures, logged
        if trial.info.get("kind") == Kind.REJECTED:
            say(f"Trial {trial.id}: {trial.reason}")
        elif trial.status == "failed":
            failures += 1
            say(f"Trial {trial.id} failed: {trial.reason}")
        count, total = finished(), study.budget
        bar.update(task, completed=count, total=total, description=f"{failures} failed" if failures else "")
        if not terminal.is_terminal and count != logged and count % max(total // 20, 1) == 0:
            logged = count
            say(f"{count}/{total} {label}")

    with bar if terminal.is_terminal else contextlib.nullcontext():
        yield advance
