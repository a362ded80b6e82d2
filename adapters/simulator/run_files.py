"""The files that a run has written, found by a name that may have wildcards."""

import json
import os
import re
from collections.abc import Collection
from pathlib import Path

from asktell import AsktellError
from asktell.storage.files import is_held_error
from asktell.study.folder import is_started

from ..text import decoded, encoding_of

CONTROL = ".asktell"
STREAMS = ("stdout.txt", "stderr.txt")
_END_BYTES = 2**18  # of a log, in which its error is sought: room for the backtraces of many processes
_INPUTS = f"{CONTROL}/inputs.json"
_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e[-+]?\d+)?)")


def has_wildcards(name: str) -> bool:
    return "*" in name or "?" in name


def note_inputs(folder: Path, filled: Collection[str]) -> None:
    """Remember the files that are there before the run, and which of them were `filled` in for this design."""
    stamps = {name: [*stamp(folder / name), name in filled] for name in _names_in(folder)}
    (folder / CONTROL).mkdir(exist_ok=True)
    (folder / _INPUTS).write_text(json.dumps(stamps))


def run_folder(study_folder: Path, id: int, case: str = "") -> Path:
    return study_folder / "runs" / str(id) / case


def checked_folder(study_folder: Path) -> Path:
    """Where a simulation of the baseline by `check` waits for the run."""
    return study_folder / "checked"


def is_study(folder: Path) -> bool:
    """Whether it is a study's data, perhaps from before that was started."""
    return is_started(folder) or (folder.suffix == ".study" and checked_folder(folder).is_dir())


def previous_folder(folder: Path, case: str = "") -> Path:
    """Where a run's folder waits while it is simulated again."""
    return (folder.parent if case else folder).with_suffix(".previous") / case


def written(folder: Path, name: str) -> list[Path]:
    """
    In the order of the numbers in their paths, so that the time folder 1000 follows 200.

    A file that the run has not changed counts only if it was filled in for this design, and is named outright.
    """
    paths = fitting(folder, name)
    inputs = _inputs(folder) if paths else {}
    stamps = ((path, inputs.get(_relative(path, folder), [])) for path in paths)
    own = [path for path, was in stamps if was[:2] != stamp(path) or (was[2:] == [True] and not has_wildcards(name))]
    return sorted(own, key=lambda path: _parts(_relative(path, folder)))


def made(folder: Path) -> list[Path]:
    """All that the run has written to, except empty streams."""
    inputs = _inputs(folder)
    paths = [folder / name for name in _names_in(folder) if inputs.get(name, [])[:2] != stamp(folder / name)]
    return [path for path in paths if path.stat().st_size or _relative(path, folder) not in STREAMS]


def of_this_design(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """The files that the run has written to, or that were filled in for it. The `suffixes` are in lower case."""
    inputs = _inputs(folder)
    stamps = ((folder / name, inputs.get(name, [])) for name in _names_in(folder, suffixes))
    return [path for path, was in stamps if was[:2] != stamp(path) or was[2:] == [True]]


def end_of(path: Path) -> str:
    """The end of a text file, or nothing if it is not there."""
    try:
        with path.open("rb") as file:
            encoding = encoding_of(file.read(_END_BYTES))
            start = max(os.fstat(file.fileno()).st_size - _END_BYTES, 0)
            file.seek(start // 4 * 4)  # where a character of any width starts
            return decoded(file.read(_END_BYTES + 4), encoding=encoding)
    except OSError as error:
        if is_held_error(error):
            raise
        return ""


def is_inside(path: Path, folder: Path) -> bool:
    """Wherever any links on the way lead."""
    return Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder))


def last_of_each_series(paths: list[Path]) -> list[Path]:
    """Of those whose names differ in nothing but numbers."""
    ordered = sorted(paths, key=lambda path: _parts(path.name))
    return sorted({(path.parent, _NUMBER.sub("0", path.name)): path for path in ordered}.values())


def _names_in(folder: Path, suffixes: tuple[str, ...] = ("",)) -> list[str]:
    found: list[str] = []
    for parent, folders, names in os.walk(folder):
        place = Path(parent)
        folders[:] = [name for name in folders if name != CONTROL or place != folder]
        paths = (place / name for name in names if name.lower().endswith(suffixes))
        found += (_relative(path, folder) for path in paths if path.is_file())
    return found


def _inputs(folder: Path) -> dict[str, list]:
    try:
        return json.loads((folder / _INPUTS).read_text())
    except (FileNotFoundError, ValueError):
        return {}


def check_are_a_series(paths: list[Path], folder: Path) -> None:
    """Only files whose paths differ in nothing but numbers have an order."""
    names = [_relative(path, folder) for path in paths]
    for name in names:
        if _NUMBER.sub("0", name) != _NUMBER.sub("0", names[0]):
            raise AsktellError(f"both {names[0]} and {name} fit, and neither is known to come later")


def fitting(folder: Path, name: str) -> list[Path]:
    if not has_wildcards(name):
        return [folder / name] if (folder / name).is_file() else []
    found = (path for path in folder.glob(name.replace("[", "[[]")) if path.is_file())
    return [path for path in found if path.relative_to(folder).parts[0] not in (CONTROL, *STREAMS)]


def _parts(name: str) -> list[str | float]:
    return [float(part) if index % 2 else part for index, part in enumerate(_NUMBER.split(name))]


def _relative(path: Path, folder: Path) -> str:
    return path.relative_to(folder).as_posix()


def stamp(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_mtime_ns, status.st_size]
