"""An entry that has several meanings, and the changes to it that would choose each."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from asktell import AsktellError

Changes = dict[str, Any]  # to an entry. "after" adds a section, "instead" replaces the last, and "rename" a column


class Option(NamedTuple):
    """One of the meanings of an entry."""

    ways: Sequence[Changes]  # that might choose it, the plainest first
    line: int = 0  # from which its value must then come, if that is known


class Ambiguous(AsktellError):
    def __init__(self, message: str, options: Sequence[Option] = ()) -> None:
        super().__init__(message)
        self.options = options
