"""Which of a table's titles stands for which name."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence

from asktell.units import before_brackets, without_unit

from ..text import folded, same_name, unpadded
from .choices import Ambiguous, Option

Title = list[str]  # its lines, from the top

_FRAMEWORK_PREFIX = re.compile("^(?:params|values|user_attrs)_")  # of Optuna's data frames
_SUMMARY = re.compile(r"(?:grand |sub)?(?:totals?|sum|mean|average|avg)\W*", re.IGNORECASE)
_EXTREME = re.compile(r"(?:min|max)(?:imum)?\W*", re.IGNORECASE)


def _spellings(title: Title) -> Iterator[str]:
    """Any run of its lines, also without a unit, brackets around it or a framework's prefix."""
    for first, last in itertools.combinations(range(len(title) + 1), 2):
        text = " ".join(title[first:last])
        yield re.sub(r"(?<=\w[/-]) ", "", text)
        yield from (text, without_unit(text)[0], _FRAMEWORK_PREFIX.sub("", text), re.sub(r"[()|\[\]]", "", text))


def count_named(titles: Sequence[Title], names: Collection[str]) -> int:
    """How many of the names have a title, or several, in whatever case."""
    forms = {folded(spelling) for title in titles for spelling in _spellings(title)}
    return sum(folded(name) in forms for name in names)


def positions(titles: Sequence[Title], names: Collection[str], ignores_case: bool, header: str = "") -> dict[str, int]:
    """
    The position of each name that has a title. A title that is just the name as it is spelt belongs to that name.

    Of the other titles, two that fit alike are an error.
    """
    whole, spelt = [unpadded(" ".join(title)) for title in titles], set(map(unpadded, names))
    fitting, bracketed, n_alike = defaultdict(list), defaultdict(set), Counter(map(folded, spelt))
    for position, title in enumerate(titles):
        bracketed[before_brackets(whole[position])].add(position)  # they could hold a unit, if not a known one
        for spelling in set(_spellings(title)):
            fitting[folded(spelling)].append((position, spelling))
    found = {}
    for name in names:
        options = fitting[folded(name)]
        exact = {position for position, _ in options if whole[position] == unpadded(name)}
        free = [(position, spelling) for position, spelling in options if whole[position] not in spelt]
        same = {position for position, spelling in free if same_name(spelling, name)}
        if not same and ignores_case and n_alike[folded(name)] == 1:
            same = {position for position, _ in free}
        same |= bracketed[name] if same else set()
        if len(rivals := sorted(exact or same)) > 1:
            message = f"two columns could be {name!r}: {whole[rivals[0]]!r} and {whole[rivals[1]]!r}"
            by_title = [{"rename": (name, whole[place])} for place in rivals]
            by_number = [{"rename": (name, place + 1), "after": " ".join(header.split())} for place in rivals]
            raise Ambiguous(message, list(map(Option, zip(by_title, by_number, strict=True))))
        if rivals:
            found[name] = rivals[0]
    return found


def is_summary(label: str, or_extreme: bool = True) -> bool:
    """Whether a row's first cell says that it sums up the others."""
    return bool(_SUMMARY.fullmatch(label) or (or_extreme and _EXTREME.fullmatch(label)))
