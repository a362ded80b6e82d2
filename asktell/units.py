"""The units that stand after a number or in a column's title, and conversion between metric ones."""

import functools
import re
from collections import Counter
from decimal import Decimal

_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "\xb5": -6, "\u03bc": -6, "m": -3, "c": -2, "": 0}
_PREFIXES |= {"k": 3, "M": 6, "G": 9, "T": 12}
_TAKE_PREFIXES = "m g s A K mol N Nm Pa bar J W Wh eV V VA C F H S T Hz Ohm ohm \u03a9 L l rad"
_PREFIX_NAMES = {"pico": "p", "nano": "n", "micro": "u", "milli": "m", "": "", "kilo": "k", "mega": "M"}
_NAMES = {"second": "s", "meter": "m", "metre": "m", "gram": "g", "watt": "W", "volt": "V", "joule": "J"}
_SECONDS = {1: "sec secs second seconds", 60: "min mins minute minutes", 3600: "h hr hrs hour hours", 86400: "day days"}
# These are recognised, so that a change is noticed, but not converted. A kilobyte, for one, has two sizes.
_OTHERS = (
    "in ft mil psi ksi atm t lb lbs lbf kip hp cal kcal Btu Eh Ry rpm deg degC degF \xb0 \xb0C \xb0F % ppm dB dBm "
    "B bytes kB KB MB GB TB KiB MiB GiB thousand million billion ton tons tonne tonnes lbm inch inches mph"
)
# A symbol's size, and the symbol of its kind that has size 1.
_SYMBOLS = {
    prefix + base: (Decimal(10) ** power, base)
    for prefix, power in _PREFIXES.items()
    for base in _TAKE_PREFIXES.split()
}
_SYMBOLS |= {word: (Decimal(size), "s") for size, words in _SECONDS.items() for word in words.split()}
_SYMBOLS |= {
    spelt: _SYMBOLS[prefix + base]
    for prefix_name, prefix in _PREFIX_NAMES.items()
    for name, base in _NAMES.items()
    for spelt in (prefix_name + name, f"{prefix_name}{name}s", f"{prefix_name}{name}s".title(), prefix_name + base)
}
_SYMBOLS |= {"msec": _SYMBOLS["ms"], "usec": _SYMBOLS["us"]}
_SYMBOLS |= {symbol.upper(): _SYMBOLS[symbol] for symbol in ("kg", "mm", "kN", "kPa", "MPa", "GPa", "kW", "Hz")}
_SYMBOLS |= {word: (Decimal(1), word) for word in _OTHERS.split()}
# Each as a multiple of others.
_DERIVED = {
    **{"N": ("1", "kg*m/s2"), "Nm": ("1", "N*m"), "Pa": ("1", "N/m2"), "bar": ("1e5", "Pa")},
    **{"J": ("1", "N*m"), "W": ("1", "J/s"), "Wh": ("3600", "J"), "L": ("1e-3", "m3"), "l": ("1", "L")},
    **{"ohm": ("1", "Ohm"), "\u03a9": ("1", "Ohm"), "lbs": ("1", "lb"), "\xb0": ("1", "deg")},
    **{"\xb0C": ("1", "degC"), "\xb0F": ("1", "degF"), "tonne": ("1", "t"), "tonnes": ("1", "t")},
    **{"lbm": ("1", "lb"), "inch": ("1", "in"), "inches": ("1", "in"), "tons": ("1", "ton"), "bytes": ("1", "B")},
}
_COMPOUND = re.compile(r"([^\W\d\xb2\xb3]+|\xb0[CF]?|%)(?:(?:\^|\*\*)?(-?[1-4\xb2\xb3]))?([/*.\xb7-]\S+)?")

# Circuit simulators write a prefix alone, as in 4.7k.
_SUFFIXES = {suffix: power for suffix, power in _PREFIXES.items() if suffix and suffix != "c"}
_SUFFIXES |= {"meg": 6, "Meg": 6, "MEG": 6}
_IN_BRACKETS = re.compile(r"(.*?\S)(\s*)(?:\(([^()]*)\)|\[([^\[\]]*)\]|\{([^{}]*)\})\s*")
_INTERVAL = re.compile(r"(?<=\])\(\w+\)$")  # EnergyPlus writes "Heating [J](Daily)"
# In brackets after a name, these make it another quantity.
_STATISTICS = re.compile(r"std\w*|sd|sem|var\w*|err\w*|min\w+|max\w*|mean|avg|rms|initial|target|limit", re.I)


@functools.lru_cache(maxsize=4096)  # any word in a solver's file may be tried
def _parsed(unit: str) -> tuple[Decimal, dict[str, int]] | None:
    """Its size, and the power of each base unit in it. An unknown rest, as in kN/cell, counts as one of those."""
    match = _COMPOUND.fullmatch(unit)
    if not match or match[1] not in _SYMBOLS:
        return None
    size, base = _SYMBOLS[match[1]]
    powers = {base: 1}
    if base in _DERIVED and (inner := _parsed(_DERIVED[base][1])):
        size, powers = size * Decimal(_DERIVED[base][0]) * inner[0], inner[1]
    power, rest = int((match[2] or "1").replace("\xb2", "2").replace("\xb3", "3")), match[3] or ""
    size, powers = size**power, Counter({name: power * own for name, own in powers.items()})
    if rest:
        # All that follows a slash is below it. There, mK is mostly a metre times a kelvin.
        others = rest[1:].strip("()").replace("/", "*") if rest[0] == "/" else rest[1:]
        other_size, other_powers = (others != "mK" and _known(others)) or (Decimal(1), {rest: 1})
        sign = -1 if rest[0] == "/" else 1
        size *= other_size**sign
        powers.update({name: sign * own for name, own in other_powers.items()})
    return size, {name: own for name, own in powers.items() if own}


def _known(unit: str) -> tuple[Decimal, dict[str, int]] | None:
    """`_parsed`, if every part of it is known."""
    parsed = _parsed(unit)
    return parsed if parsed and all(name in _SYMBOLS for name in parsed[1]) else None


def is_unit(word: str) -> bool:
    return _parsed(word) is not None


def unprefixed(unit: str) -> str:
    """A simple unit without its metric prefix, and any other as it is."""
    base = _SYMBOLS.get(unit, (1, unit))[1]
    return base if unit.removesuffix(base) in _PREFIXES else unit


def suffix_size(word: str) -> Decimal | None:
    """The factor that a prefix stands for when it is written alone."""
    return Decimal(10) ** _SUFFIXES[word] if word in _SUFFIXES else None


def ratio(unit: str, target: str) -> Decimal | None:
    """How many of `target` make one `unit`, or None if they are not multiples of one another."""
    if unit == target:
        return Decimal(1)
    given, wanted = _parsed(unit), _parsed(target)
    return given[0] / wanted[0] if given and wanted and given[1] == wanted[1] else None


def scaled(value: float, size: Decimal) -> float:
    """Without binary rounding, so that 1.1 ns is 1100 ps."""
    return float(Decimal(repr(value)) * size)


def are_the_same(unit: str, other: str) -> bool:
    """Whether they differ in their spelling at most."""
    size = ratio(unit, other)
    spellings = {text.replace("\xb0", "deg").lower().removeprefix("deg").removesuffix("s") for text in (unit, other)}
    return len(spellings) == 1 if size is None else size == 1


def are_at_odds(unit: str, other: str) -> bool:
    """Whether both are known, and are not the same."""
    is_known = ratio(unit, other) or (_known(unit) and _known(other))
    return bool(is_known) and not are_the_same(unit, other)


def may_differ_in_size(word: str, other: str) -> bool:
    """For two words that followed numbers. Remarks such as "ok" and "high" do not; "kcycles" and "cycles" may."""

    def stems(text: str) -> set[str]:
        return {text.removeprefix(prefix) for prefix in _PREFIXES}

    return word != other and (is_unit(word) or is_unit(other) or bool(stems(word) & stems(other)))


def before_brackets(title: str) -> str | None:
    """The name in a title whose brackets could hold a unit, if not a known one."""
    match = _IN_BRACKETS.fullmatch(title)
    return match[1] if match and not _STATISTICS.fullmatch(match[3] or match[4] or match[5] or "") else None


def without_unit(title: str) -> tuple[str, str]:
    """A title such as "Tmax (K)" as its name and its unit. In "v(out)" the brackets are part of the name."""
    match = _IN_BRACKETS.fullmatch(_INTERVAL.sub("", title))
    if not match:
        return title, ""
    name, gap, in_parentheses = match[1], match[2], match[3] is not None
    unit = (match[3] or match[4] or match[5] or "").strip()
    if _STATISTICS.fullmatch(unit) or not (gap or is_unit(unit) or not (in_parentheses or unit.isdigit())):
        return title, ""
    return name, unit
