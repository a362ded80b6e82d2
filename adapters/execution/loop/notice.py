"""What a driver posts about itself, for `status`."""

import contextlib
import json
from pathlib import Path

FILE = "run.json"
_RESERVED = 4096  # bytes that the file keeps, so that it can say that the disk is full


class Notice:
    """Where a driver posts what its jobs' folders do not show. A run never fails for want of it."""

    def __init__(self, study_folder: Path) -> None:
        self._path, self._posted = study_folder / FILE, ""

    def post(self, state: str, calls: list[tuple[int, str, float]]) -> None:
        """`calls` has the trial, the load case and the start of each call of a function."""
        text = json.dumps({"state": state, "calls": calls})
        if text != self._posted:
            with contextlib.suppress(OSError), self._path.open("r+" if self._posted else "w") as file:
                file.write(text.ljust(max(_RESERVED, len(self._posted))))
                self._posted = text

    def remove(self) -> None:
        with contextlib.suppress(OSError):
            self._path.unlink()
