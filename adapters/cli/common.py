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
    if not len(front) and len(nearest := study.least_violating()):
        say(f"No design is feasible yet. The nearest is:\n{repr(nearest).partition(chr(10))[2]}")


@contextlib.contextmanager
def reading(path: Path, folder: Path | None) -> Iterator[Study]:
    """The stored study, with nothing written. One that has not been started reads as empty."""
    if path.is_dir():
        yield Study.open(folder or path)
        return
    file = StudyFile.read(path)
    folder = folder or file.folder
    if is_started(folder):
        study = Study.open(folder)
        parts = ("variables", "objectives", "constraints", "rules")
        if any(set(getattr(study.problem, part)) != set(getattr(file.problem, part)) for part in parts):
            say(f"{path} has changed since the last run, ask or tell; this shows the stored study.")
        yield study
    elif folder.is_dir() and any(folder.glob("checkpoint.*")):
        raise AsktellError(f"the journal in {folder} is gone; 'asktell salvage' rebuilds it")
    else:
        say(f"The study has not been started: there is no data in {folder}.")
        with tempfile.TemporaryDirectory() as scratch:
            yield file.open(Path(scratch))
