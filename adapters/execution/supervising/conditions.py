"""Judging `stop_if` while the solver writes. Unlike its neighbours, this is loaded with the whole of asktell."""

import contextlib
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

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
    """One output. Its latest value comes cheaply from what is new in its file, and `confirm` makes sure of it."""

    def __init__(self, output: Output) -> None:
        self._output, self._file = output, str(output.file)
        self._changes, self._is_new = Changes([self._file]), True
        self._tail, self._text = Tail(Path()), GrowingText(output)
        self._latest: Reading | None = None
        self._is_sure = False
        self._has_had_number: bool | None = None

    @property
    def reading(self) -> Reading | None:
        """A mark such as null or NaN before the first number says only that there is none yet."""
        if self._latest and not self._latest.is_nan:
            self._has_had_number = True
        elif self._latest and self._has_had_number is None:
            first = self._whole(replace(self._output, take="first", last=None))
            self._has_had_number = first is not None and not first.is_nan
        return self._latest if self._has_had_number else None

    def follow(self) -> None:
        has_changed, self._is_new = self._changes.since_last_look() or self._is_new, False
        if not has_changed:
            return
        self._is_sure = False
        try:
            self._follow(files_for(self._file, Path(), in_order=False)[-1])
        except (AsktellError, OSError):  # a part of a text can be unclear where the whole is not
            self._tail = Tail(Path())
            self.confirm()

    def _follow(self, path: Path) -> None:
        output = self._output
        if output.json is not None or path.stat().st_size <= _SMALL_BYTES:
            return self.confirm()
        if path != self._tail.path or self._tail.is_rewritten:
            self._tail, self._text = Tail(path), GrowingText(output)
        if output.taken == "last" and output.column is None and not output.sections:  # it needs nothing above it
            (end := GrowingText(output)).add(self._tail.last_lines(_SMALL_BYTES))
            if reading := end.reading():
                self._tail.skip_all_but(_SMALL_BYTES)
                self._text, self._latest, self._is_sure = GrowingText(output), reading, True
                return
        for lines in self._tail.new_lines():
            self._text.add(lines)
        self._latest = self._text.reading() or self._latest

    def confirm(self) -> None:
        if not self._is_sure:
            self._latest, self._is_sure = self._whole(self._output), True

    def _whole(self, output: Output) -> Reading | None:
        with contextlib.suppress(AsktellError):
            return reading_of(output, self._file, Path(), is_growing=True)
        return None


class ConditionWatch:
    def __init__(self, plain: dict[str, Any]) -> None:
        self._conditions = msgspec.convert(plain, StopConditions)
        self._outputs = {name: _Followed(output) for name, output in self._conditions.outputs.items()}
        self._has_held = False

    def look(self, is_step_over: bool) -> Symptom | None:
        """While a step runs, a condition must have held at the last look too. So none is judged on half a table."""
        for output in self._outputs.values():
            output.follow()
        has_held, self._has_held = self._has_held, self._symptom() is not None
        if not (self._has_held and (has_held or is_step_over)):
            return None
        for output in self._outputs.values():
            output.confirm()
        self._has_held = False
        return self._symptom()

    def _symptom(self) -> Symptom | None:
        readings = {name: reading for name, output in self._outputs.items() if (reading := output.reading)}
        found = self._conditions.first_to_hold(readings)
        return Symptom(*found) if found else None
