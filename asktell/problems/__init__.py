"""Test problems and engineering designs, vectorised, with their true fronts and Pareto sets where known."""

import inspect
from collections.abc import Callable
from functools import partial

from ..errors import unknown, whole_number
from . import classic, engineering
from .benchmark import Benchmark
from .dtlz import dtlz as _dtlz
from .uf import uf as _uf
from .wfg import wfg as _wfg
from .wide_sets import dt05 as _dt05
from .wide_sets import mmea as _mmea
from .zdt import zdt as _zdt
from .zdt import zzj08 as _zzj08

__all__ = ["NAMES", "Benchmark", "get"]

_MAKERS: dict[str, Callable[..., Benchmark]] = {
    "welded_beam": engineering.welded_beam,
    "speed_reducer": engineering.speed_reducer,
    "sch1": classic.sch1,
    "fon2": classic.fon2,
    "oka4": classic.oka4,
    "kursawe": classic.kursawe,
    "deb4": classic.deb4,
    "deb24": classic.deb24,
    "deb52": classic.deb52,
    "convex50": partial(classic.convex, 0.5),
    "convex60": partial(classic.convex, 0.6),
    "dt05_f4.4": _dt05,
    **{f"zdt{i}": partial(_zdt, i) for i in (1, 2, 3, 4, 6)},
    **{f"dtlz{i}": partial(_dtlz, i) for i in range(1, 8)},
    **{f"wfg{i}": partial(_wfg, i) for i in range(1, 10)},
    **{f"uf{i}": partial(_uf, i) for i in range(1, 11)},
    **{f"mmea_f{i}": partial(_mmea, i) for i in range(1, 8)},
    **{f"zzj08_f{i}": partial(_zzj08, i) for i in range(1, 9)},
}
NAMES = tuple(_MAKERS)
"""The names of the built-in problems."""


def get(name: str, **sizes: int) -> Benchmark:
    """
    Get a built-in problem.

    Args:
        name: One of `NAMES`.
        **sizes: For a scalable problem: `n_variables`, `n_objectives` or, for WFG, `n_position`.

    Returns:
        The problem, with its formulas.
    """
    key = str(name).lower().replace("-", "_")
    if key not in _MAKERS:
        raise unknown("problem", name, NAMES)
    valid = inspect.signature(_MAKERS[key]).parameters
    if foreign := sizes.keys() - valid.keys():
        raise unknown(f"size for {key}:", min(foreign), valid)
    return _MAKERS[key](**{size: whole_number(size, value, 1) for size, value in sizes.items()})
