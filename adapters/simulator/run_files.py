"""The files that a run has written, found by a name that may have wildcards."""

import json
import re
from collections.abc import Iterable
from pathlib import Path

from asktell import AsktellError

CONTROL = ".asktell"
STREAMS = ("stdout.txt", "stderr.txt")
_INPUTS = f"{CONTROL}/inputs.json"
_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e[-+]?\d+)?)")


def has_wildcards(name: str) -> bool:
    return "*" in name or "?" in name


def note_inputs(folder: Path, names: Iterable[str]) -> None:
    """Remember which files fit the names before the run. They may be inputs, so they are not removed."""
    stamps = {
        _relative(path, folder): _stamp(path) for name in names if has_wildcards(name) for path in fitting(folder, name)
    }
    if stamps:
        (folder / CONTROL).mkdir(exist_ok=True)
        (folder / _INPUTS).write_text(json.dumps(stamps))


def written(folder: Path, name: str) -> list[Path]:
    """In the order of the numbers in their paths, so that the time folder 1000 follows 200."""
    if not has_wildcards(name):
        return [folder / name] if (folder / name).is_file() else []
    inputs = json.loads((folder / _INPUTS).read_text()) if (folder / _INPUTS).exists() else {}
    paths = [path for path in fitting(folder, name) if inputs.get(_relative(path, folder)) != _stamp(path)]
    return sorted(paths, key=lambda path: _parts(_relative(path, folder)))


def check_are_a_series(paths: list[Path], folder: Path) -> None:
    """Only files whose paths differ in nothing but numbers have an order."""
    names = [_relative(path, folder) for path in paths]
    for name in names:
        if _NUMBER.sub("0", name) != _NUMBER.sub("0", names[0]):
            raise AsktellError(f"both {names[0]} and {name} fit, and neither is known to come later")


def fitting(folder: Path, name: str) -> list[Path]:
    found = (path for path in folder.glob(name.replace("[", "[[]")) if path.is_file())
    return [path for path in found if path.relative_to(folder).parts[0] not in (CONTROL, *STREAMS)]


def _parts(name: str) -> list[str | float]:
    return [float(part) if index % 2 else part for index, part in enumerate(_NUMBER.split(name))]


def _relative(path: Path, folder: Path) -> str:
    return path.relative_to(folder).as_posix()


def _stamp(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_mtime_ns, status.st_size]
