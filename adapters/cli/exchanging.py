"""`ask`, `tell` and `enqueue`, for toolchains in any language."""

import enum
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from asktell import AsktellError, Evaluations, Problem, Study
from asktell.core.display import counted
from asktell.storage.files import read_limited
from asktell.study.driving import Driver
from asktell.study.folder import is_started

from ..study_file import StudyFile
from ..tables.importing import check_unasked, read_designs, read_entries, tell_entries
from ..tables.reader import MAX_BYTES
from .common import Budget, CsvStyle, FileOrFolder, Folder, Format, follow_if_possible, reading, say, show


class Mark(enum.StrEnum):
    point = "."
    comma = ","


TableFile = Annotated[
    str, typer.Argument(metavar="TABLE", help="CSV, TSV, columns, JSON, JSON Lines or xlsx; - is standard input.")
]
Encoding = Annotated[str | None, typer.Option(help="The text's encoding, if it is not detected.")]
DecimalMark = Annotated[Mark | None, typer.Option(help="The decimal mark, if the numbers leave it in doubt.")]
Mapped = Annotated[
    list[str] | None, typer.Option("--map", metavar="NAME=COLUMN", help="The column for a name; may be repeated.")
]


def ask(
    path: FileOrFolder,
    n: Annotated[
        int | None, typer.Option("-n", min=0, help="How many; by default the algorithm's natural batch.")
    ] = None,
    pending: Annotated[
        bool, typer.Option("--pending", help="Print the designs that are still out; ask for none.")
    ] = False,
    folder: Folder = None,
    budget: Budget = None,
    format: CsvStyle = Format.csv,
) -> None:
    """Print new designs, each with its id. With no rows left to ask, only the header is printed."""
    if pending:
        with reading(path, folder) as study:
            return show(["id", *study.problem.variable_names], _out(study).to_dicts(), format, study.problem)
    study = _opened(path, None if path.is_dir() else StudyFile.read(path), folder, budget)
    trials = Driver.of(study).hand_out(n)
    show(
        ["id", *study.problem.variable_names],
        [{"id": trial.id, **trial.params} for trial in trials],
        format,
        study.problem,
    )
    if study.done and len(trials) < (n or 1):
        cause = "The space is exhausted" if study.exhausted else f"The budget of {study.budget} is used"
        say(f"{cause}; {counted(len(study.pending), 'design')} pending.")


def _out(study: Study) -> Evaluations:
    """The pending designs, without those that a run is simulating or is about to."""
    from ..execution.monitoring import situation

    pending, now, held = study.pending, situation(study), Driver.of(study).holders()
    started = {job.id for job in now.jobs}
    return pending[[row for row, id in enumerate(pending.ids) if id not in started and (id in held or not now.driver)]]


def tell(
    path: FileOrFolder,
    table: TableFile,
    folder: Folder = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    mapped: Mapped = None,
    replace: Annotated[bool, typer.Option("--replace", help="Correct results that were recorded before.")] = False,
    fidelity: Annotated[str | None, typer.Option(metavar="NAME", help="The level at which all rows were run.")] = None,
) -> None:
    """Record results: by id, or as outside data where a row has none. All rows are taken, or none."""
    file, problem = _file_and_problem(path, folder)
    read, entries = read_entries(problem, *content_of(table), encoding, decimal, titles_in(mapped or []), fidelity)
    folder = file.data_folder(folder) if file else folder or path
    if not is_started(folder):  # a table that is refused leaves no study behind
        for entry in entries:
            check_unasked(problem, read, entry)
    study = _opened(path, file, folder)
    summary = tell_entries(study, read, entries, replace)
    notes = {
        "failed": summary.failed,
        "outside data": summary.outside,
        "beyond the bounds or rules": summary.out_of_bounds,
    }
    others = {"known already": summary.known, "not finished": summary.unfinished, "cancelled": summary.cancelled}
    inside, after = (", ".join(f"{count} {what}" for what, count in part.items() if count) for part in (notes, others))
    message = f"Recorded {counted(summary.recorded, 'result')}"
    if inside:
        message += f" ({inside})"
    if after:
        message += f"; {after}"
    say(f"{message}.")


def enqueue(
    path: FileOrFolder,
    table: TableFile,
    folder: Folder = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    mapped: Mapped = None,
) -> None:
    """Have designs of your own simulated next. It also works while a run is going."""
    file, problem = _file_and_problem(path, folder)
    designs = read_designs(problem, *content_of(table), encoding, decimal, titles_in(mapped or []))
    study = _opened(path, file, folder)
    known = {_values(trial.params) for trial in study.trials if trial.status not in ("cancelled", "outdated")}
    new = {_values(design) for design in designs} - known
    study.enqueue(designs)
    repeats = f"; {len(designs) - len(new)} known already" if len(new) < len(designs) else ""
    say(f"Enqueued {counted(len(new), 'design')}{repeats}.")
    if len(new) > (left := study.progress.left_to_ask):
        say(f"The budget leaves room for {left}; raise it to have the others simulated.")


def _values(design: Mapping[str, object]) -> frozenset:
    return frozenset(design.items())


def content_of(table: str) -> tuple[bytes, str]:
    """The bytes, and their source as an error should name it."""
    if table == "-":
        return sys.stdin.buffer.read(MAX_BYTES + 1), "standard input"
    return read_limited(Path(table), MAX_BYTES), table


def titles_in(pairs: list[str]) -> dict[str, str]:
    titles: dict[str, str] = {}
    for pair in pairs:
        name, _, title = (part.strip() for part in pair.partition("="))
        if not name or not title:
            raise AsktellError(f"--map takes NAME=COLUMN, such as width=P1; got {pair!r}")
        if titles.setdefault(name, title) != title:
            raise AsktellError(f"--map gives two columns for {name!r}")
    return titles


def _file_and_problem(path: Path, folder: Path | None) -> tuple[StudyFile | None, Problem]:
    """It changes nothing, so that a table can be refused before the study is created or changed."""
    file = None if path.is_dir() else StudyFile.read(path)
    return file, file.problem if file else Study.open(folder or path).problem


def _opened(path: Path, file: StudyFile | None, folder: Path | None, budget: int | None = None) -> Study:
    study = file.open(file.data_folder(folder), budget) if file else Study.open(folder or path, budget=budget)
    follow_if_possible(file or StudyFile.beside(study), study)
    return study
