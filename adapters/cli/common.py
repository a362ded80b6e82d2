"""What the commands share: their arguments, finding the study, and printing."""

import contextlib
import enum
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from asktell import AsktellError, Evaluations, Problem, Study
from asktell.analysis.baseline import baseline_in_words
from asktell.analysis.omissions import omissions
from asktell.definition.vectors import vectors_among
from asktell.masking import printable
from asktell.study.driving import Driver
from asktell.study.folder import is_started
from asktell.study.preview import Preview

from ..numerals import number
from ..study_file import StudyFile
from ..tables.writer import Rows, formatted

RELIABILITY = "reliability"  # the column of chances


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
TolerancesOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=DEVIATION,...", help="How variables scatter: standard deviations, such as 0.1 or 2%."),
]


def say(message: str) -> None:
    """Control characters from a solver's output are not passed on to the terminal."""
    with contextlib.suppress(OSError):  # a log on a full disk
        print(printable(message), file=sys.stderr, flush=True)


def show(columns: Sequence[str], rows: Rows, format: Format | None, problem: Problem | None = None) -> None:
    """CSV and JSON have bare names, so the `problem`'s units are said beside them."""
    style = format or ("table" if sys.stdout.isatty() else "csv")
    units = {name: unit for name, unit in (problem.units if problem else {}).items() if name in columns}
    text = formatted(columns, rows, style, units)
    sys.stdout.write(printable(text) if sys.stdout.isatty() else text)
    sys.stdout.flush()
    if units and style != "table":
        groups = {unit: [name for name in units if units[name] == unit] for unit in units.values()}
        say(f"Units: {'; '.join(f'{_listed(names)} in {unit}' for unit, names in groups.items())}.")


def _listed(names: list[str]) -> str:
    """With each vector's name in place of its elements."""
    stems = {
        element: stem for stem, elements in vectors_among(names).items() for element in elements[len(elements) < 2 :]
    }
    return ", ".join(dict.fromkeys(stems.get(name, name) for name in names))


def show_front(
    study: Study, front: Evaluations, format: Format | None, further: Mapping[str, Any] | None = None
) -> None:
    """`further` has more columns, each with one value for all rows."""
    if not front.problem.objectives:
        return say("There is no objective, and so no front; 'asktell export' prints the results.")
    columns, problem = [name for name in (*front.columns, *(further or ())) if name != "status"], front.problem
    rows = [row | dict(further or {}) for row in front.to_dicts()]
    if format is None and sys.stdout.isatty() and problem.constraints:
        width = formatted(columns, rows, "table", problem.units).index("\n")
        if width > shutil.get_terminal_size().columns:
            others = problem.result_names[len(problem.objectives) :]
            columns = [name for name in columns if name not in others]
            say("The constraints are left out to fit the window; --format table shows them.")
    show(columns, rows, format, problem)
    if front.baseline is not None:
        say(baseline_in_words(front.baseline))
    if left_out := omissions(study):
        say(left_out)
    if not len(front) and len(nearest := study.least_violating()):
        say(f"No design is feasible yet. The nearest is:\n{repr(nearest).partition(chr(10))[2]}")


@contextlib.contextmanager
def reading(path: Path, folder: Path | None) -> Iterator[Study]:
    """The study as the file now has it, with nothing written. One that has not been started reads as empty."""
    with _as_it_stands(path, folder) as study:
        Driver.of(study).mention_left_out()
        yield study


@contextlib.contextmanager
def _as_it_stands(path: Path, folder: Path | None) -> Iterator[Study]:
    if path.is_dir():
        study: Study = Preview(folder or path)
        follow_if_possible(StudyFile.beside(study), study)
        yield study
        return
    file = StudyFile.read(path)
    folder = file.data_folder(folder)
    if is_started(folder):
        try:
            study = preview = file.previewed(folder)
            if preview.consequences:
                say(f"{path} has changed since the last run, ask or tell; this follows the file as it stands.")
        except AsktellError as error:
            study = Preview(folder)
            say(f"{path} has changed, but this shows the stored study, since {error}.")
        follow_if_possible(file, study)
        yield study
    elif folder.is_dir() and any(folder.glob("checkpoint.*")):
        raise AsktellError(f"the journal in {folder} is gone; 'asktell salvage' rebuilds it")
    else:
        say(f"The study has not been started: there is no data in {folder}.")
        with tempfile.TemporaryDirectory() as scratch:
            yield file.open(Path(scratch))


def follow_if_possible(file: StudyFile | None, study: Study) -> None:
    """For a command that does not need the simulator."""
    try:
        if file:
            file.follow(study)
    except AsktellError as error:
        say(f"warning: it is not known whether the results hold for the simulator as it is now, since {error}.")


def tolerances_in(given: list[str] | None) -> dict[str, float | str] | None:
    """From "width=0.1,height=2%"."""
    if not given:
        return None
    tolerances: dict[str, float | str] = {}
    for item in ",".join(given).split(","):
        name, _, value = (part.strip() for part in item.rpartition("="))
        if not name or not value:
            raise AsktellError(f"expected NAME=DEVIATION,... such as width=0.1,height=2%; got {','.join(given)!r}")
        if name in tolerances:
            raise AsktellError(f"--tolerances gives two values for {name!r}")
        tolerances[name] = value if value.endswith("%") else number(value)
    return tolerances


def title_of(path: Path) -> str:
    return path.resolve().parent.name if path.stem == "study" else path.stem


def data_folder(path: Path, folder: Path | None) -> Path:
    return folder or (path if path.is_dir() else StudyFile.read(path).data_folder(None))


def stored(path: Path, folder: Path | None) -> Study:
    """A study that exists, as it is stored."""
    return Study.open(data_folder(path, folder))


def indented(lines: list[str], most: int | None = None) -> str:
    shown = lines[:most]
    if len(shown) < len(lines):
        shown.append(f"... and {len(lines) - len(shown)} more lines")
    return printable("\n".join(f"  {line}" for line in shown))
