"""Putting files into a run's folder. Whatever their sources allow, the copies can be written and removed."""

import contextlib
import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import NamedTuple

from ..text import pieces
from .decks import MAX_BYTES
from .run_files import CONTROL, is_study, stamp
from .templates import DEFAULT_DELIMITERS

_JUNCTION = 0xA0000003  # IO_REPARSE_TAG_MOUNT_POINT
_SUFFIX = ".j2"
_SNIFFED_BYTES = 8000  # a file with two zero bytes in a row among these is no text


class Placed(NamedTuple):
    source: Path
    delimiters: tuple[str, str] | None  # None for a file that is only copied


def files_of(name: str, source: Path, delimiters: tuple[str, str]) -> dict[str, Placed]:
    """What one template gives, by name. Of a folder, the text files that have placeholders are filled in."""
    if not source.is_dir():
        return {name: Placed(source, delimiters)}
    marks = ("{{", "{%") if delimiters == DEFAULT_DELIMITERS else delimiters[:1]
    files = {}
    for path in contents(source):
        is_filled = path.is_file() and _has_marks(path, marks)
        target = PurePath(name, path.relative_to(source)).as_posix()
        files[target.removesuffix(_SUFFIX)] = Placed(path, delimiters if is_filled else None)
    return files


def contents(folder: Path) -> Iterator[Path]:
    """Its files and empty folders, without any study that lies inside it."""
    items = [item for item in sorted(folder.iterdir()) if item.name not in (CONTROL, ".git") and not is_study(item)]
    for item in items:
        if item.is_dir() and any(item.iterdir()):
            yield from contents(item)
        else:
            yield item


def _has_marks(path: Path, marks: tuple[str, ...]) -> bool:
    with path.open("rb") as file:
        if path.stat().st_size > MAX_BYTES or b"\0\0" in file.read(_SNIFFED_BYTES):
            return False
    return any(mark in piece for piece in pieces(path) for mark in marks)


def copy(source: Path, target: Path, run_folder: Path) -> None:
    """A file, or a folder's contents."""
    for original, own in _pairs(source, target, run_folder):
        if original.is_dir():
            own.mkdir(parents=True, exist_ok=True)
        else:
            _make_room(own)
            shutil.copy2(original, own)
            own.chmod(own.stat().st_mode | stat.S_IWUSR)


def lend(source: Path, target: Path, run_folder: Path) -> None:
    """A solver could write through a link. So it gets a copy of each file that the system would let it write to."""
    for original, own in _pairs(source, target, run_folder):
        if original.is_dir():
            own.mkdir(parents=True, exist_ok=True)
        elif original.is_file() and (os.access(original, os.W_OK) or not _linked(original, own)):
            copy(original, own, run_folder)


def take_back(source: Path, target: Path, run_folder: Path) -> None:
    """After a run, put links in the place of the copies that it has left as they were, which frees their room."""
    for original, own in _pairs(source, target, run_folder):
        if original.is_file() and own.is_file() and not own.is_symlink() and stamp(original) == stamp(own):
            _linked(original, own)


def _linked(original: Path, target: Path) -> bool:
    """False where the user may not make links, as on Windows by default. The target then stays as it is."""
    draft = target.with_name(f".{target.name}.link")
    with contextlib.suppress(OSError):
        draft.symlink_to(original)
        draft.replace(target)
    return target.is_symlink()


def _pairs(source: Path, target: Path, run_folder: Path, above: tuple[Path, ...] = ()) -> Iterator[tuple[Path, Path]]:
    """Each folder and file with its new place. The study's own data may lie inside, and is left out."""
    yield source, target
    if source.is_dir():
        above = (*above, source.resolve())
        for item in source.iterdir():
            is_endless = item.is_dir() and (
                item.resolve() in above or run_folder.resolve().is_relative_to(item.resolve())
            )
            if item.name != CONTROL and not is_endless:
                yield from _pairs(item, target / item.name, run_folder, above)


def write(target: Path, data: bytes, executable: bool) -> None:
    _make_room(target)
    target.write_bytes(data)
    if executable:
        target.chmod(0o755)


def remove(path: Path) -> None:
    """Also what a solver has left read-only."""
    if path.is_dir() and not _is_link(path):
        path.chmod(stat.S_IRWXU)
        for item in path.iterdir():
            remove(item)
        path.rmdir()
    elif os.path.lexists(path):
        try:
            path.unlink()
        except PermissionError:  # on Windows
            path.chmod(stat.S_IWUSR)
            path.unlink()


def _is_link(path: Path) -> bool:
    """A junction of Windows is one too."""
    return path.is_symlink() or getattr(path.lstat(), "st_reparse_tag", 0) == _JUNCTION


def _make_room(target: Path) -> None:
    remove(target)
    target.parent.mkdir(parents=True, exist_ok=True)
