"""Which of a table's titles stands for which name."""

from collections.abc import Callable, Collection, Sequence

from asktell import AsktellError

from ..text import folded
from ..units import without_unit

# Optuna's data frames put these before the names.
_FRAMEWORK_PREFIXES = ("params_", "values_", "user_attrs_")


def _bare(title: str) -> str:
    return without_unit(title)[0]


def _unprefixed(title: str) -> str:
    return next((title.removeprefix(prefix) for prefix in _FRAMEWORK_PREFIXES if title.startswith(prefix)), title)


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
            for name, form in zip(lacking, forms, strict=True):
                if len(free.get(form, ())) > 1:
                    rivals = " and ".join(repr(titles[position]) for position in free[form][:2])
                    raise AsktellError(f"two columns could be {name!r}: {rivals}")
                if form in free and forms.count(form) == 1:
                    found[name] = free[form][0]
    return found


def count_named(titles: Sequence[str], names: Collection[str]) -> int:
    """How many of the names have a title, or several."""
    forms = {folded(shortened(title)) for title in titles for shortened in _SHORTENINGS}
    return sum(folded(name) in forms for name in names)
