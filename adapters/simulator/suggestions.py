"""For an output that was not found: the lines that come nearest, and an entry that reads a number from one."""

import difflib
import itertools
import json
import re
from collections import deque
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from asktell import AsktellError
from asktell.units import without_unit

from ..tables.layout import ways_to_cut
from ..text import folded, pieces
from . import run_files
from .labels import Labels
from .numerals import NUMERAL
from .settings import Output
from .sources import read_output

# What is searched, so that the advice comes within seconds: so many files, and lines of so many shapes from each.
MOST_FILES, MOST_SHAPES, LONGEST_LINE = 30, 3000, 400
SHOWN_LINES = 3
LEAST_LIKENESS = 0.6  # difflib's usual bound for a close match

_WORDS = re.compile(r"[^\W\d]\w*")
_VALUE_AFTER = re.compile(rf"\S*(?:\s+[^\s\d]+){{0,3}}?[\s=:]+(?P<value>{NUMERAL.pattern})(?![.:/]\d)")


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
        for way in _entries(each):
            entry = way | _kept_settings(output, is_column="column" in way)
            try:
                value = read_output(name, Output(**entry), place, folder, Labels())
            except (AsktellError, ValueError):
                continue
            fields = entry if place == "stdout.txt" else {"file": place, **entry}
            text = ", ".join(f"{key} = {_as_toml(item)}" for key, item in fields.items())
            key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _as_toml(name)
            return [*lines, f"This entry under [simulator.outputs] would read {value:.10g}:", f"  {key} = {{ {text} }}"]
    return lines


def _kept_settings(output: Output, is_column: bool) -> dict[str, Any]:
    """What the user has said beside the name, without which the suggestion would give another number."""
    names = ("where", "after", "take", "last", "unit") if is_column or output.where else ("take", "last", "unit")
    plain = Output(key="-")
    return {name: getattr(output, name) for name in names if getattr(output, name) != getattr(plain, name)}


def _written(folder: Path, first: str, inputs: Collection[str]) -> list[Path]:
    names = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    own = [name for name in names if name not in inputs and not name.startswith(run_files.CONTROL)]
    own.sort(key=lambda name: -difflib.SequenceMatcher(None, name, first).ratio())
    return [folder / name for name in own[:MOST_FILES]]


def _near_lines(path: Path, folder: Path, sought: list[str]) -> Iterator[Near]:
    """From the file's first and last piece. Of lines that differ only in their numbers, the last stands for all."""
    text = pieces(path, sought)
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


def _entries(near: Near) -> Iterator[dict[str, Any]]:
    """Ways in which the line may give a value, the plainest first."""
    line, words = near.line, re.escape(near.words)
    if near.file.endswith(".json"):
        yield {"json": near.words}
    if pair := re.search(rf"(?:^|[,;|]|\s\s|\d\s)\s*((?:[^\W\d][^\s=:]* )*?\S*?{words}[^=:]*?)\s*(?:[=:]|\.\.)", line):
        yield {"key": pair[1].strip("\"'{")}
    for titles in ways_to_cut(line):
        for title in titles:
            if near.words in title and not NUMERAL.fullmatch(title.split()[-1]):
                yield {"column": without_unit(title)[0]}
    # A number that stands in a word, or far along a sentence, is not this name's value.
    if value := _VALUE_AFTER.match(line, line.index(near.words) + len(near.words)):
        lead = re.split(rf"(?<!\S)(?:{NUMERAL.pattern})\s", line[: value.start("value")])[-1]
        escaped = (re.sub(r"[][\\.^$*+?{}()|]", r"\\\g<0>", word) for word in lead.split())
        yield {"regex": r"\s+".join(escaped) + r"\s*{number}"}


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_as_toml(key)} = {_as_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, str) and "\\" in value and "'" not in value:
        return f"'{value}'"
    return json.dumps(value, ensure_ascii=False)
