"""
Numbers that stand for a crash, such as 1e30 from a wrapper or the last value of a solver that has diverged.

No size marks them, since a density of atoms is truly 1e29. What does is the gap to the output's other values. They are
judged on all results together, so one that proves to be real counts again.
"""

import numpy as np

from ..definition.outputs import Maximize
from ..definition.problem import Problem

# A code is round, as 1e30, 5e8 and -99999 are, and is at least this large. Any number from the second on may be one.
_LEAST_ROUND, _LEAST_DIVERGED = 9999.0, 1e12
_LEAST_HUGE = 1e20  # a round number from here on is a code unless other values come near it
_MOST_CAP = 1e9  # up to here, a round number in a design's favour is a cap, such as the cycles of a run-out
# In decades above the largest ordinary value: for a row of nines, for another round number, and for any other.
_NINES_GAP, _ROUND_GAP, _DIVERGED_GAP = 1, 4, 10
_LEAST_ORDINARY = 3  # distinct values, which it takes to know an output's size
# The largest 32-bit integer, the largest floats, and netCDF's fill value.
_LIMITS_OF_TYPES = np.array([2147483647, 3.4028e38, 1.7976e308, 9.9692e36])
_ROUND_MANTISSAS = np.array([*range(1, 11), 9.9, 9.99, 9.999, 9.9999, 9.99999, 9.999999])
_FOUR_DIGITS, _SINGLE_PRECISION = 1e-4, 1e-7  # in decades


def may_be_codes(values: np.ndarray) -> np.ndarray:
    """A mask. Where it is empty, no other values need to be looked at."""
    sizes = np.abs(values)
    is_large = (sizes >= _LEAST_ROUND) & (sizes < np.inf)
    if is_large.any():
        is_large[is_large] = _is_round(sizes[is_large]) | (sizes[is_large] >= _LEAST_DIVERGED)
    return is_large


def crash_codes(values: np.ndarray, is_wanted_large: bool = False) -> np.ndarray:
    """The sizes, without their signs, of those among all values of one output that are no results."""
    values = values[np.isfinite(values)]
    sizes = np.unique(np.abs(values[values != 0]))
    is_round = (sizes >= _LEAST_ROUND) & _is_round(sizes)
    if is_wanted_large:
        is_round &= (sizes > _MOST_CAP) | _is_nines(sizes) | np.isin(-sizes, values)
    if len(sizes) > 1 and is_round.all():
        is_round[0] = False

    ordinary, diverged = _without_diverged(sizes[~is_round])
    rounds = sizes[is_round]
    if len(ordinary) < _LEAST_ORDINARY:
        rounds = rounds[(rounds >= _LEAST_HUGE) & (len(values) > 1)]
    if len(ordinary):
        top, middle = np.log10([ordinary[-1], ordinary[len(ordinary) // 2]])
        for size in rounds.copy():
            # An output that spans many decades may well span as many more.
            gap = (_NINES_GAP if _is_nines(size) else _ROUND_GAP) + max(top - max(middle, 0), 0)
            if np.log10(size) >= top + gap:
                break
            top, rounds = max(top, np.log10(size)), rounds[1:]
    return np.union1d(rounds, diverged)


def wanted_large(problem: Problem) -> set[str]:
    """The outputs that cannot be too large."""
    maximised = {item.name for item in problem.objectives if isinstance(item, Maximize)}
    return maximised | {item.name for item in problem.constraints if item.max is None}


def reason_for(name: str, value: float) -> str:
    return f"output {name!r} is {value:g}, which is so far beyond its other values that it is taken for a crash"


def _is_round(sizes: np.ndarray) -> np.ndarray:
    decades = np.log10(sizes)[:, None]
    is_limit = np.abs(decades - np.log10(_LIMITS_OF_TYPES)) < _FOUR_DIGITS
    has_round_digits = np.abs(decades - np.floor(decades) - np.log10(_ROUND_MANTISSAS)) < _SINGLE_PRECISION
    return is_limit.any(axis=1) | has_round_digits.any(axis=1)


def _is_nines(sizes: np.ndarray) -> np.ndarray:
    return np.isin(sizes, 10.0 ** np.arange(4, 16) - 1)


def _without_diverged(sizes: np.ndarray) -> list[np.ndarray]:
    """Ascending sizes, parted at the first wide gap that leaves most of them below it."""
    counts = np.arange(1, len(sizes))  # below each gap
    is_gap = (np.diff(np.log10(sizes)) >= _DIVERGED_GAP) & (sizes[1:] >= _LEAST_DIVERGED)
    gaps = counts[is_gap & (counts >= _LEAST_ORDINARY) & (2 * counts > len(sizes))]
    return np.split(sizes, [gaps[0] if len(gaps) else len(sizes)])
