"""Whether a program takes the design from params.json, as far as its command and its scripts show."""

import contextlib
from collections.abc import Iterable, Sequence
from pathlib import Path

from .dependencies import LONGEST_SCRIPT, Dependencies, words_in

PARAMETERS_FILE = "params.json"


def reads_parameters(steps: Sequence[Sequence[str]], given: Iterable[Path], here: Path) -> bool:
    """`given` are the files and folders that each run gets."""
    words = [word.replace("{here}", ".") for step in steps for each in step for word in (each, *words_in(each))]
    given = list(given)
    files = {*given, *(folder / Path(word).name for folder in given if folder.is_dir() for word in words)}
    with contextlib.suppress(OSError):  # a file that cannot be read is reported with the set-up
        dependencies = Dependencies(here, given, {})
        dependencies.follow(words)
        files.update(filter(None, dependencies.files.values()))
    return any(PARAMETERS_FILE in word for word in words) or any(map(_names_the_file, files))


def _names_the_file(path: Path) -> bool:
    """A file that is too long for a script is a mesh or the like."""
    try:
        return (
            path.is_file() and path.stat().st_size <= LONGEST_SCRIPT and PARAMETERS_FILE.encode() in path.read_bytes()
        )
    except OSError:
        return False
