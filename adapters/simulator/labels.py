"""
What an output was called in its file, and its unit, when a study first read it.

Every later run is held to that. A solver that prints 950 kcycles and then 1.1 without a unit, or that leaves out CL and
still prints Cl, would otherwise give numbers that cannot be compared.
"""

import contextlib
import functools
import json
import logging
from pathlib import Path
from typing import NamedTuple

from asktell import AsktellError
from asktell.units import may_differ_in_size, ratio, scaled

from ..text import same_name

FILE = "labels.jsonl"

_log = logging.getLogger("asktell")


class Label(NamedTuple):
    output: str
    source: str  # where the output is read from; when the user changes that, the name starts afresh
    name: str
    unit: str


class Labels:
    """Kept in a study's `folder` or, without one, in memory. Jobs append to the file, and the first line counts."""

    def __init__(self, folder: Path | None = None) -> None:
        self._path = folder and folder / FILE
        self.known: list[Label] = []
        self.warnings: list[str] = []
        self.units: dict[str, str] = {}  # in which the outputs have been read
        self.mixed: dict[str, str] = {}  # another unit that the same run has given an output in
        self.origins: dict[str, str] = {}  # the file, the line and the heading of each

    @classmethod
    def copied_from(cls, folder: Path) -> "Labels":
        """A study's, in memory."""
        self = cls()
        self._load(folder / FILE)
        return self

    def settled(self, label: Label) -> Label:
        """With the unit of the first of its kind, unless its own can be converted to that."""
        first = self.first_like(label)
        settled = first._replace(unit=label.unit) if ratio(label.unit, first.unit) else first
        self.units[label.output] = settled.unit
        return settled

    def first_like(self, label: Label) -> Label:
        """That of the first run, whose name it must have."""
        if self._path and not self._first(label):
            self._load(self._path)
        if not (first := self._first(label)):
            first = label
            self.known.append(first)
            if self._path:
                with self._path.open("a", encoding="utf-8") as file:
                    file.write(f"\n{json.dumps(first._asdict())}\n")  # the first break ends a line that a kill has cut
                self._load(self._path)
                first = self._first(label) or first
        if not same_name(first.name, label.name):
            raise AsktellError(f"earlier runs gave {first.name!r}, but this one gives {label.name!r}")
        return first

    def first_units(self) -> dict[str, str]:
        """In which each output was first read from its latest source."""
        if self._path:
            self._load(self._path)
        return {label.output: (self._first(label) or label).unit for label in self.known}

    def warn(self, message: str) -> None:
        """A study logs each message once. Without one, they are only collected."""
        self.warnings.append(message)
        if self._path:
            _warn_once(self._path, message)

    def _first(self, label: Label) -> Label | None:
        return next((old for old in self.known if (old.output, old.source) == (label.output, label.source)), None)

    def _load(self, path: Path) -> None:
        self.known = []
        for line in path.read_bytes().splitlines() if path.exists() else ():
            with contextlib.suppress(ValueError, TypeError):
                self.known.append(Label(**json.loads(line)))


@functools.cache
def _warn_once(_: Path, message: str) -> None:
    _log.warning("%s", message)


def converted(value: float, unit: str, target: str, is_declared: bool) -> float:
    """In the unit `target`, which the user has declared or an earlier value had."""
    if unit == target or (is_declared and not unit):
        return value
    if (size := ratio(unit, target)) is not None:
        return scaled(value, size)
    if may_differ_in_size(unit, target) or (is_declared and target):
        origin = "the output's unit is" if is_declared else "earlier values were in"
        raise AsktellError(
            f"{value:g} is in {repr(unit) if unit else 'no unit'}, but {origin} {repr(target) if target else 'none'}, "
            "and asktell cannot convert between those"
        )
    return value
