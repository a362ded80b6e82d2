"""What the commands share: their arguments, finding the study, and printing."""

import contextlib
import enum
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

import typer

from asktell import AsktellError, Evaluations, Study
from asktell.analysis.omissions import omissions
from asktell.study.folder import is_started

from ..study_file import StudyFile
from ..tables.writer import Rows, formatted


class Format(enum.StrEnum):
    csv = "csv"
    json = "json"
    table = "table"


File = Annotated[Path, typer.Argument(metavar="FILE", help="The study file.")]
FileOrFolder = Annotated[Path, typer.Argument(metavar="FILE", help="The study file, or a study's folder.")]
Folder = Annotated[
    Path | None, typer.Option("--dir", help="The study's data; by default beside the file, as NAME.study.")
]
Style = Annotated[Format | None, typer.Option("--format", help="By default a table on a terminal, otherwise CSV.")]
CsvStyle = Annotated[Format, typer.Option("--format")]
Budget = Annotated[int | None, typer.Option(min=1, help="The total number of evaluations, in place of the file's.")]


def say(message: str) -> None:
    """Control characters from a solver's output are not passed on to the terminal."""
    with contextlib.suppress(OSError):  # a log on a full disk
        print("".join(c if c.isprintable() or c in "\n\t" else "?" for c in message), file=sys.stderr, flush=True)


def show(columns: Sequence[str], rows: Rows, format: Format | None) -> None:
    sys.stdout.write(formatted(columns, rows, format or ("table" if sys.stdout.isatty() else "csv")))
    sys.stdout.flush()


def show_front(study: Study, front: Evaluations, format: Format | None) -> None:
    columns, rows, problem = [name for name in front.columns if name != "status"], front.to_dicts(), front.problem
    if format is None and sys.stdout.isatty() and problem.constraints:
        width = formatted(columns, rows, "table").index("\n")
        if width > shutil.get_terminal_size().columns:
            columns = columns[: 1 + len(problem.variables) + len(problem.objectives)]
            say("The constraints are left out to fit the window; --format table shows them.")
    show(columns, rows, format)
    if left_out := omissions(study.snapshot()):
        say(left_out)
    if not len(front) and len(nearest := study.least_violating()):
        say(f"No design is feasible yet. The nearest is:\n{repr(nearest).partition(chr(10))[2]}")


@contextlib.contextmanager
def reading(path: Path, folder: Path | None) -> Iterator[Study]:
    """The study as the file now has it, with nothing written. One that has not been started reads as empty."""
    if path.is_dir():
        yield Study.open(folder or path)
        return
    file = StudyFile.read(path)
    folder = file.data_folder(folder)
    if is_started(folder):
        study = Study.open(folder)
        with contextlib.ExitStack() as stack:
            try:
                preview = stack.enter_context(file.previewed(folder)) if file.differs_from(study) else None
            except AsktellError as error:
                preview = None
                say(f"{path} has changed, but this shows the stored study, since {error}.")
            if preview and preview.consequences:
                say(f"{path} has changed since the last run, ask or tell; this follows the file as it stands.")
            yield preview or study
    elif folder.is_dir() and any(folder.glob("checkpoint.*")):
        raise AsktellError(f"the journal in {folder} is gone; 'asktell salvage' rebuilds it")
    else:
        say(f"The study has not been started: there is no data in {folder}.")
        with tempfile.TemporaryDirectory() as scratch:
            yield file.open(Path(scratch))


def data_folder(path: Path, folder: Path | None) -> Path:
    return folder or (path if path.is_dir() else StudyFile.read(path).data_folder(None))


def stored(path: Path, folder: Path | None) -> Study:
    """A study that exists, as it is stored."""
    return Study.open(data_folder(path, folder))
