"""Following the files that a solver is writing."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

_PIECE_BYTES = 2**20
_KNOWN_BYTES = 256  # at the end of what was read, by which a file that has grown is told from one written anew

Stamp = tuple[int, int]  # a file's size and time


def stamps_of(names: Iterable[str]) -> dict[Path, Stamp]:
    """Of the files in the working folder that fit the names, in which only * and ? are wildcards."""
    found = {}
    for path in (path for name in names for path in Path().glob(name.replace("[", "[[]"))):
        with contextlib.suppress(OSError):
            if path.is_file() and not path.parts[0].startswith(".asktell"):
                status = path.stat()
                found[path] = status.st_size, status.st_mtime_ns
    return found


class Changes:
    """The files that fit some names. Those that are there from the start are inputs, until they change."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = list(names)
        self._stamps = stamps_of(self._names)

    def since_last_look(self) -> list[Path]:
        before, self._stamps = self._stamps, stamps_of(self._names)
        return [path for path, stamp in self._stamps.items() if stamp[0] and stamp != before.get(path)]


class Tail:
    """Gives each line of a file once, when it is complete. Zero bytes are dropped, which makes UTF-16 legible."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._offset, self._last_bytes, self._unfinished = 0, b"", b""
        self._has_ended_on_return = False

    @property
    def is_rewritten(self) -> bool:
        """For a file that has changed. It then needs a new `Tail`."""
        with self.path.open("rb") as file:
            file.seek(self._offset - len(self._last_bytes))
            has_grown = os.fstat(file.fileno()).st_size > self._offset
            return not has_grown or file.read(len(self._last_bytes)) != self._last_bytes

    def new_lines(self) -> Iterator[bytes]:
        """Many at a time, and no more than the file has now, however fast it grows."""
        with self.path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            file.seek(self._offset)
            while self._offset < size and (data := file.read(_PIECE_BYTES)):
                self._offset += len(data)
                self._last_bytes = (self._last_bytes + data[-_KNOWN_BYTES:])[-_KNOWN_BYTES:]
                text = self._unfinished + data.replace(b"\0", b"")
                text = text.removeprefix(b"\n") if self._has_ended_on_return else text  # the rest of a line end
                self._has_ended_on_return = text.endswith(b"\r")
                end = max(text.rfind(b"\n"), text.rfind(b"\r")) + 1
                self._unfinished = text[end:][-_PIECE_BYTES:]
                yield text[:end]

    def last_lines(self, n_bytes: int) -> bytes:
        """The whole lines among the file's last bytes. They stay to be given."""
        with self.path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - n_bytes, 0))
            text = file.read(n_bytes).replace(b"\0", b"")
        return text[text.find(b"\n") + 1 : text.rfind(b"\n") + 1]

    def skip_all_but(self, n_bytes: int) -> None:
        """Go on with the first whole line among the file's last bytes."""
        with self.path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - n_bytes, 0))
            self._last_bytes = file.readline(n_bytes)[-_KNOWN_BYTES:]
            self._offset, self._unfinished = file.tell(), b""

    @property
    def unfinished_line(self) -> bytes:
        return self._unfinished
