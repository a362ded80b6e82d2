"""Entries to offer where one is refused. Each is tried first, and is shown with its value and its line."""

import difflib
import itertools
import json
import math
import re
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from asktell import AsktellError
from asktell.core.display import brief
from asktell.schema import to_plain
from asktell.units import without_unit

from ..reading.choices import Ambiguous, Changes, Option
from ..reading.layout import ways_to_cut
from ..reading.places import as_regex
from ..reading.quantities import NUMERAL
from ..text import folded, pieces
from . import run_files
from .settings import SOURCES, Output
from .sources import reading_of
from .tally import Reading

# What is searched, so that the advice comes within seconds: so many files, and lines of so many shapes from each.
MOST_FILES, MOST_SHAPES, LONGEST_LINE = 30, 3000, 400
SHOWN_LINES, SHOWN_ENTRIES = 3, 8
LEAST_LIKENESS = 0.6  # difflib's usual bound for a close match

_WORDS = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(rf"(?<![\w.])(?<!\d[:/])(?<![-+] )(?:{NUMERAL.pattern})(?<![a-zA-Z*#])(?![.:/]\d|[a-z]+\d)")
# A whole number after any other word counts something, as in "at node 1042".
_LEADS_TO_VALUE = re.compile(r"(?:^\S*\s|[=:]|\b(?:is|was|of))\s*$")


def entries_for(
    name: str, output: Output, file: str, folder: Path, options: Sequence[Option], depth: int = 2
) -> list[str]:
    """A line for each of the options that some entry can choose, perhaps by so many further choices."""
    found = itertools.islice(_tried(output, file, folder, options, depth), SHOWN_ENTRIES)
    lines: dict[str, str] = {}
    for entry, reading in found:
        meaning = repr((reading.value, reading.file, reading.lines, entry.unit, entry.regex is None))
        lines.setdefault(meaning, _line(name, entry, file, reading))
    return list(lines.values())


def _tried(
    output: Output, file: str, folder: Path, options: Sequence[Option], depth: int
) -> Iterator[tuple[Output, Reading]]:
    for option in options:
        unsettled: list[tuple[Output, Sequence[Option]]] = []
        for changes in option.ways:
            try:
                entry = _changed(output, changes)
                reading = reading_of(entry, file, folder)
            except Ambiguous as error:
                unsettled += [(entry, error.options)] if depth and entry != output else []
            except (AsktellError, ValueError):
                continue
            else:
                if option.line in reading.lines[-1:] or not (option.line or reading.is_nan):
                    yield entry, reading
                    break
        else:
            for entry, further in sorted(unsettled, key=lambda each: len(each[1]))[:1]:
                narrowed = [each for each in further if option.line in (0, each.line) or not each.line]
                yield from _tried(entry, file, folder, narrowed, depth - 1)


def _changed(output: Output, changes: Changes) -> Output:
    fields = {name: getattr(output, name) for name in output.__struct_fields__}
    if changes.keys() & set(SOURCES):
        fields |= dict.fromkeys(SOURCES) | {name: changes.get(name) for name in SOURCES}
    fields["unit"] = changes.get("unit", output.unit)
    if text := changes.get("instead") or changes.get("after"):
        kept = output.sections if "after" in changes else output.sections[:-1]
        fields["after"] = (*kept, text) if kept else text
    if "rename" in changes:
        old, new = changes["rename"]
        fields |= {name: new for name in ("column", "over") if fields[name] == old}
        fields["where"] = {str(new) if name == old else name: value for name, value in output.where.items()}
    return Output(**fields)


def _line(name: str, entry: Output, file: str, reading: Reading) -> str:
    fields = {key: value for key, value in to_plain(entry).items() if value not in (None, (), [], {})}
    fields = ({} if file == "stdout.txt" else {"file": file}) | {key: fields[key] for key in fields if key != "file"}
    return f"  {_as_key(name)} = {_as_toml(fields)}  # {brief(reading.value)} from {reading.origin}"


def _as_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _as_toml(name)


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        items = (
            f"{_as_key(key)} = {_as_toml(item)}" for key, item in value.items() if item not in (math.inf, -math.inf)
        )
        return "{ " + ", ".join(items) + " }"
    if isinstance(value, str) and "\\" in value and "'" not in value:
        return f"'{value}'"
    return repr(value).removesuffix(".0") if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


# For an output that was not found


class Near(NamedTuple):
    likeness: float
    file: str
    line: str
    words: str  # those of the line that are most like the name


def advice(name: str, output: Output, file: str, folder: Path, inputs: Collection[str]) -> list[str]:
    """Lines to show. `file` is where the output was sought, and `inputs` are files that the run did not write."""
    pattern = re.sub(r"\{number\}|\\.|\[[^\]]*\]", " ", output.regex or "")
    sought = [str(output.key or output.json or pattern or output.column or ""), name]
    written = _written(folder, file, inputs)
    near = sorted(
        (each for path in written for each in _near_lines(path, folder, sought)), key=lambda each: -each.likeness
    )
    if not near:
        names = ", ".join(path.relative_to(folder).as_posix() for path in written if path.stat().st_size)
        return [f"No line of what the run wrote is like {name!r}. It wrote {names or 'nothing'}."]

    lines = [f"The lines most like {name!r}:", *(f"  {each.file}: {each.line}" for each in near[:SHOWN_LINES])]
    for each in near[:SHOWN_LINES]:
        place = file if folder / each.file in run_files.written(folder, file) else each.file  # wildcards stay
        for options, depth in _options(each, wants_column=output.column is not None):
            if entries := entries_for(name, output, place, folder, options, depth):
                return [*lines, "If that is the quantity, write under [simulator.outputs]:", *entries]
    return lines


def _written(folder: Path, first: str, inputs: Collection[str]) -> list[Path]:
    names = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    own = [name for name in names if name not in inputs and not name.startswith(run_files.CONTROL)]
    own.sort(key=lambda name: -difflib.SequenceMatcher(None, name, first).ratio())
    return [folder / name for name in own[:MOST_FILES]]


def _near_lines(path: Path, folder: Path, sought: list[str]) -> Iterator[Near]:
    """From the file's first and last piece. Of lines that differ only in their numbers, the last stands for all."""
    text = pieces(path)
    ends = [*itertools.islice(text, 1), *deque(text, maxlen=1)]
    if any(piece.count("\x01") + piece.count("\x02") > 1 for piece in ends):  # a binary file
        return
    shapes = {
        re.sub(r"[-+.\d\s]+", " ", line): line
        for piece in ends
        for line in piece.splitlines()
        if len(line) < LONGEST_LINE
    }
    targets = [_WORDS.findall(folded(text).replace("_", " ")) for text in sought]
    for line in list(shapes.values())[-MOST_SHAPES:]:
        words = list(_WORDS.finditer(line))
        best = (0.0, "")
        for target in filter(None, targets):
            for first, last in zip(words, [*words[len(target) - 1 :], *words[-1:]], strict=False):
                phrase = line[first.start() : last.end()]
                best = max(best, (_likeness(" ".join(target), folded(phrase).replace("_", " ")), phrase))
        if best[0] >= LEAST_LIKENESS and line.isprintable() | ("\t" in line):
            yield Near(best[0], path.relative_to(folder).as_posix(), line.strip(), best[1])


def _likeness(target: str, phrase: str) -> float:
    ratio = difflib.SequenceMatcher(None, target, phrase).ratio()
    return max(ratio, LEAST_LIKENESS) if len(target) > 1 and target in phrase else ratio


def _options(near: Near, wants_column: bool) -> Iterator[tuple[list[Option], int]]:
    """Ways in which the line may give a value, the plainest first, each with the further choices that it may need."""
    line, words = near.line, re.escape(near.words)
    ways: list[Changes] = [{"json": near.words}] if near.file.endswith(".json") else []
    if pair := re.search(rf"(?:^|[,;|]|\s\s|\d\s)\s*((?:[^\W\d][^\s=:]* )*?\S*?{words}[^=:]*?)\s*(?:[=:]|\.\.)", line):
        ways.append({"key": pair[1].strip("\"'{")})
    yield [Option(ways)], 1

    end = line.index(near.words) + len(near.words)
    numbers = [match for match in _NUMBER.finditer(line, end) if "." in match[0] or _is_lone_value(line, end, match)]
    patterns = [as_regex(line[: match.start()]) for match in numbers]
    if (first := _NUMBER.match(line)) and len(_NUMBER.findall(line)) == 1:  # the name comes after its value
        name = as_regex(line[first.end() :]).removeprefix("^").removesuffix("{number}")
        patterns.append(rf"^\s*{{number}}{name}\s*$")
    if not wants_column:  # the numbers in a table's heading are not those of its column
        yield [Option([{"regex": pattern}]) for pattern in patterns], 0
    titles = (title for titles in ways_to_cut(line) for title in titles if near.words in title)
    yield (
        [Option([{"column": without_unit(title)[0]} for title in titles if not NUMERAL.fullmatch(title.split()[-1])])],
        0,
    )


def _is_lone_value(line: str, name_end: int, number: re.Match[str]) -> bool:
    is_last = not _NUMBER.search(line, number.end())
    return is_last and bool(_LEADS_TO_VALUE.search(line[name_end : number.start()]))
