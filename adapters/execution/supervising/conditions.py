"""Judging `stop_if` while the solver writes. Unlike its neighbours, this is loaded with the whole of asktell."""

import contextlib
from pathlib import Path
from typing import Any

import msgspec

from asktell import AsktellError

from ...simulator.following import GrowingText
from ...simulator.settings import Output
from ...simulator.sources import files_for, reading_of
from ...simulator.stop_conditions import StopConditions
from ...simulator.tally import Reading
from .records import Symptom
from .tail import Changes, Tail

_SMALL_BYTES = 2**14  # a file up to this size is read whole whenever it changes


class _Followed:
    """One output. Its latest value comes cheaply from what is new in its file, and `read_whole` makes sure of it."""

    def __init__(self, output: Output) -> None:
        self._output, self._file = output, str(output.file)
        self._changes = Changes([self._file])
        self._tail, self._text = Tail(Path()), GrowingText(output)
        self.reading: Reading | None = None

    def follow(self, is_first: bool) -> None:
        if not self._changes.since_last_look() and not is_first:
            return
        with contextlib.suppress(AsktellError, OSError):
            path = files_for(self._file, Path(), in_order=False)[-1]
            if self._output.json is not None or path.stat().st_size <= _SMALL_BYTES:
                return self.read_whole()
            if path != self._tail.path or self._tail.is_rewritten:
                self._tail, self._text = Tail(path), GrowingText(self._output)
            try:
                for lines in self._tail.new_lines():
                    self._text.add(lines)
                self.reading = self._text.reading()
            except AsktellError:  # a part of a text can be unclear where the whole is not
                self._tail = Tail(Path())
                self.read_whole()

    def read_whole(self) -> None:
        self.reading = None
        with contextlib.suppress(AsktellError):
            self.reading = reading_of(self._output, self._file, Path(), is_growing=True)


class ConditionWatch:
    def __init__(self, plain: dict[str, Any]) -> None:
        self._conditions = msgspec.convert(plain, StopConditions)
        self._outputs = {name: _Followed(output) for name, output in self._conditions.outputs.items()}
        self._is_first, self._has_held = True, False

    def look(self) -> Symptom | None:
        """The condition that has held at this look and the last, if any. So none is judged on half a table."""
        for output in self._outputs.values():
            output.follow(self._is_first)
        self._is_first = False
        has_held, self._has_held = self._has_held, self._symptom() is not None
        return self.look_closely() if has_held and self._has_held else None

    def look_closely(self) -> Symptom | None:
        """At the files as they are now, read just as they would be at the end."""
        for output in self._outputs.values():
            output.read_whole()
        self._has_held = False
        return self._symptom()

    def _symptom(self) -> Symptom | None:
        readings = {name: each.reading for name, each in self._outputs.items() if each.reading}
        found = self._conditions.first_to_hold({name: (each.value, each.unit) for name, each in readings.items()})
        return Symptom(*found) if found else None
