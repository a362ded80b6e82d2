"""A study as it would be after a change, to be read without changing it."""

import os
from collections.abc import Sequence

from .driving import Driver


class Preview(Driver):
    """It reads the files once. What is done to it then stays in memory."""

    consequences: Sequence[str] = ()  # what the study would say of a change of the problem

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__(path)
        self._replica.is_detached = True

    def _announce(self, lines: list[str]) -> None:
        self.consequences = lines
