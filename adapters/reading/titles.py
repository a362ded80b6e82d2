"""Which of a table's titles stands for which name."""

import itertools
import math
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence

from asktell.units import before_brackets, without_unit

from ..text import folded, same_name, unpadded
from .choices import Ambiguous, Option

Title = list[str]  # its lines, from the top

_FRAMEWORK_PREFIX = re.compile("^(?:params|values|user_attrs)_")  # of Optuna's data frames
_TOTAL = r"(?:grand |sub-?)?totals?|sums?|summe|gesamt|somme"
_MEAN = r"mean|average|avg|mittelwert|moyenne"
_STATISTICS: dict[str, Callable[[list[float]], float]] = {
    _TOTAL: math.fsum,
    _MEAN: statistics.fmean,
    "min(?:imum)?": min,
    "max(?:imum)?": max,
}
ANY_STATISTIC = "|".join(_STATISTICS)
_PRINTED = 5e-3  # the relative error of a sum of rounded values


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


def is_total(label: str) -> bool:
    return bool(re.fullmatch(rf"(?:{_TOTAL})\W*", label, re.IGNORECASE))


def is_summary(label: str, or_extreme: bool = True) -> bool:
    """Whether a row's first cell is just the word for a statistic."""
    words = ANY_STATISTIC if or_extreme else f"{_TOTAL}|{_MEAN}"
    return bool(re.fullmatch(rf"(?:{words})\W*", label, re.IGNORECASE))


def sums_up(label: str, value: float, earlier: list[float]) -> bool:
    """Whether a named row has the statistic of those above that it says. "max" may also be a case like any other."""
    named = (way for word, way in _STATISTICS.items() if re.search(rf"\b(?:{word})\b", label or "sum", re.IGNORECASE))
    return len(earlier) > 1 and any(math.isclose(way(earlier), value, rel_tol=_PRINTED) for way in named)
