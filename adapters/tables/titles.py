"""Which of a table's titles stands for which name."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence

from asktell import AsktellError
from asktell.units import before_brackets, without_unit

from ..text import folded

# Optuna's data frames put these before the names.
_FRAMEWORK_PREFIXES = ("params_", "values_", "user_attrs_")


def _bare(title: str) -> str:
    return without_unit(title)[0]


def _unprefixed(title: str) -> str:
    return next((title.removeprefix(prefix) for prefix in _FRAMEWORK_PREFIXES if title.startswith(prefix)), title)


_SUMMARY = re.compile(r"(?:grand |sub)?(?:totals?|sum|mean|average|avg)\W*", re.IGNORECASE)
_EXTREME = re.compile(r"(?:min|max)(?:imum)?\W*", re.IGNORECASE)

# What may be left out of a title, in order of preference. Case counts for as long as it can: CL and Cl differ.
_SHORTENINGS: tuple[Callable[[str], str], ...] = (str, _bare, _unprefixed)


def positions(titles: Sequence[str], names: Collection[str]) -> dict[str, int]:
    """The position of each name that has a title. A title serves one name, and two that fit alike are an error."""
    found: dict[str, int] = {}
    for compared in (str, folded):
        for shortened in _SHORTENINGS:
            if len(found) == len(names):
                return found
            free: dict[str, list[int]] = {}
            for position in sorted(set(range(len(titles))) - set(found.values())):
                free.setdefault(compared(shortened(titles[position])), []).append(position)
            lacking = [name for name in names if name not in found]
            forms = [compared(name) for name in lacking]
            counts, bracketed = Counter(forms), {before_brackets(text): places for text, places in free.items()}
            for name, form in zip(lacking, forms, strict=True):
                fitting = free.get(form, [])
                if fitting and shortened is _bare:
                    fitting = fitting + bracketed.get(form, [])
                if len(fitting) > 1:
                    rivals = " and ".join(repr(titles[position]) for position in fitting[:2])
                    raise AsktellError(f"two columns could be {name!r}: {rivals}")
                if form in free and counts[form] == 1:
                    found[name] = free[form][0]
    return found


def is_summary(label: str, or_extreme: bool = True) -> bool:
    """Whether a row's first cell says that it sums up the others."""
    return bool(_SUMMARY.fullmatch(label) or (or_extreme and _EXTREME.fullmatch(label)))


def count_named(titles: Collection[str], names: Collection[str]) -> int:
    """How many of the names have a title, or several."""
    forms = {folded(shortened(title)) for title in titles for shortened in _SHORTENINGS}
    return sum(folded(name) in forms for name in names)
