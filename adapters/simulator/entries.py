"""What one entry among the outputs gives for a run, held to the name and the unit of the study's earlier runs."""

import json
import math
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

from asktell import AsktellError
from asktell.schema import is_curve

from ..reading.choices import Ambiguous
from ..reading.places import Place, Values
from ..reading.quantities import Sighting
from .calling import ReaderFailed, called
from .labels import Label, Labels, converted
from .settings import Output
from .sources import curve_of, files_for, reading_of
from .suggestions import entries_for
from .tally import MOST_VALUES, Reading, Tally


class Run(NamedTuple):
    folder: Path
    labels: Labels
    here: Path = Path()  # the folder of the user's scripts
    timeout: float | None = None  # seconds for each of those
    look: Callable[[], None] = lambda: None  # it raises if one that is running is to be ended


def read_output(name: str, output: Output, file: str, run: Run, others: Collection[str] = ()) -> float | list:
    """A number, an array, or a curve as the lists of its x and its y. NaN stands for an error mark."""
    labels, x = run.labels, None
    try:
        if output.python:
            reading = _from_function(output, file, run)
        elif output.over is not None:
            x, reading = curve_of(output, file, run.folder)
        else:
            reading = reading_of(output, file, run.folder, others)
    except Ambiguous as error:
        if entries := entries_for(name, output, file, run.folder, error.options):
            choice = "Write the entry that you mean" if len(entries) > 1 else "If this is what you mean, write"
            error.args = ("\n".join([f"{error}. {choice} under [simulator.outputs]:", *entries]),)
        raise

    labels.origins[name] = reading.origin
    if reading.other_unit:
        labels.mixed[name] = reading.other_unit
    if reading.unit or (reading.value and not reading.is_nan):  # 0 and NaN often come without a unit
        source = json.dumps([output.key, output.column, output.regex, output.json, output.unit, *output.sections])
        first = labels.settled(Label(name, source, reading.name, reading.unit))
        converted(reading.value if isinstance(reading.value, float) else 1, reading.unit, first.unit, is_declared=False)
    if x is None or not isinstance(x.value, list):
        return reading.value
    target = labels.first_like(Label(name, json.dumps([output.over]), x.name, x.unit)).unit
    return [[converted(value, x.unit, target, is_declared=False) for value in x.value], reading.value]


def _from_function(output: Output, file: str, run: Run) -> Reading:
    """Without `take`, what it returns for the last file counts as it is."""
    paths = files_for(file, run.folder, in_order=output.taken in ("first", "last", "all"))
    script = run.here / Path(output.script.removeprefix("{here}/")).expanduser()
    tally = Tally(output, Place())
    for path in {"first": paths[:1], "last": paths[-1:]}.get(output.taken, paths):
        relative = path.relative_to(run.folder).as_posix()
        name = f"{relative}, by {output.python}"
        try:
            value = _checked(called(script, output.function, path, run.folder, run.timeout, run.look))
        except ReaderFailed as error:
            raise AsktellError(f"{output.python} {error} (on {relative})") from None
        if output.take is None or (is_curve(value) and output.take == "all"):
            return Reading(value, output.unit or "", "", name)
        texts = [
            repr(each) for each in (value[1] if is_curve(value) else value if isinstance(value, list) else [value])
        ]
        tally.add(Values(Sighting(texts[-1]), Place(), [0] * len(texts), texts), name)
    return tally.reading()


def _checked(value: Any) -> Any:
    """A number, a list of them, or two such lists of one length."""
    if isinstance(value, int | float):
        return float(value)
    arrays = value if is_curve(value) else [value]
    are_lists = all(isinstance(each, list) and 0 < len(each) == len(arrays[0]) for each in arrays)
    if not are_lists or not all(isinstance(item, int | float | None) for each in arrays for item in each):
        raise ReaderFailed(f"returned {repr(value)[:60]}, which is no number, flat array or pair of arrays")
    if len(arrays[0]) > MOST_VALUES:
        raise ReaderFailed(f"returned more than the limit of {MOST_VALUES:,} values")
    arrays = [[math.nan if item is None else float(item) for item in each] for each in arrays]
    return arrays if is_curve(value) else arrays[0]
