"""The kinds of place in which an entry finds values. Each is a meaning, and there must be only one."""

from collections.abc import Hashable

from asktell import AsktellError

from ..reading.choices import Ambiguous, Option
from ..reading.places import Values
from .settings import Output
from .tally import Reading, Tally

MOST_PLACES = 12  # that are told apart; any further ones would only lengthen the refusal


class Tallies:
    def __init__(self, output: Output) -> None:
        self._output = output
        self._wants_the_first = output.taken == "first" and output.key is None  # wherever it stands
        self._rank = 0
        self._by_kind: dict[Hashable, Tally] = {}
        self._by_paragraph: dict[Hashable, Tally] | None = {}  # None once a value has stood in none

    def add(self, values: Values, file: str) -> None:
        place = values.place
        if place.rank > self._rank:
            self._rank, self._by_kind, self._by_paragraph = place.rank, {}, {}
        if place.rank < self._rank or not (values.texts or place.kind):
            return
        self._add(self._by_kind, place.kind, values, file)
        if place.paragraph and self._by_paragraph is not None:
            self._add(self._by_paragraph, (place.kind, place.paragraph), values, file)
        else:
            self._by_paragraph = None

    def _add(self, tallies: dict[Hashable, Tally], kind: Hashable, values: Values, file: str) -> None:
        if kind not in tallies and len(tallies) < MOST_PLACES:
            tallies[kind] = Tally(self._output, values.place)
        if kind in tallies:
            tallies[kind].add(values, file)

    @property
    def have_the_first(self) -> bool:
        """Whether that is all that is wanted. Only a heading that fits `after` better could still change it."""
        return self._wants_the_first and not all(tally.is_empty for tally in self._by_kind.values())

    def only_meaning(self) -> Reading | None:
        """None if there are no values. Where all places give the same result, it does not matter which was meant."""
        # In a log, the lines that start paragraphs are mostly messages. In a report, each is a title like the others.
        paragraphs = list((self._by_paragraph or {}).values())
        is_report = len({tally.n_values for tally in paragraphs}) == 1
        tallies = paragraphs if is_report else list(self._by_kind.values())
        filled = [tally for tally in tallies if not tally.is_empty]
        if len(tallies) == 1 or self._wants_the_first or not filled:
            return filled[0].reading() if filled else None

        readings = list(map(_reading_if_any, filled))
        results = {reading and (repr(reading.value), reading.unit) for reading in readings}
        could_agree = self._output.taken != "sum" and len(filled) == len(tallies) < MOST_PLACES
        if could_agree and len(results) == 1 and readings[-1]:
            return readings[-1]
        lines = (reading.lines[-1] if reading else 0 for reading in readings)
        raise self._refusal(filled, [Option(tally.place.ways(), next(lines)) for tally in filled])

    def _refusal(self, tallies: list[Tally], options: list[Option]) -> Ambiguous:
        output = self._output
        if output.column is not None:
            return Ambiguous(f"several different tables have the column {output.column!r}", options)
        if len({tally.place.heading for tally in tallies}) == 1:
            return Ambiguous(f"{output.key or output.regex!r} stands in several kinds of line", options)
        if output.taken not in ("first", "last"):  # they may all be meant
            options.append(Option([way for way in options[-1].ways if way.keys() == {"regex"}]))
        return Ambiguous(f"{output.key or output.regex!r} stands under several headings", options)


def _reading_if_any(tally: Tally) -> Reading | None:
    try:
        return tally.reading()
    except AsktellError:
        return None
