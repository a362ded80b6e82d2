"""Putting a run's folder back as it was before the solver started, for a job that the queue starts a second time."""

import os
import shutil
from collections.abc import Mapping
from pathlib import Path

Contents = dict[str, list[int] | None]


def contents_of(folder: Path, control: str) -> Contents:
    """The size and time of each file, and None for each folder or link. The folder `control` is left out."""
    found: Contents = {}
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if Path(parent, name) != folder / control]
        for path in (Path(parent, name) for name in (*folders, *files)):
            status = path.lstat()
            is_plain = path.is_file() and not path.is_symlink()
            found[path.relative_to(folder).as_posix()] = [status.st_size, status.st_mtime_ns] if is_plain else None
    return found


def restored(folder: Path, control: str, inputs: Mapping[str, list[int] | None]) -> bool:
    """Remove all that is not among the `inputs`. False if that is not enough, since one of those has been changed."""
    try:
        for name in sorted(contents_of(folder, control).keys() - inputs.keys()):
            if (folder / name).is_dir() and not (folder / name).is_symlink():
                shutil.rmtree(folder / name)
            else:
                (folder / name).unlink(missing_ok=True)
        return contents_of(folder, control) == inputs
    except OSError:
        return False
