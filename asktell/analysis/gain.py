"""
How much some results gain over others.

F has the objectives, all minimised. C has the excess over each limit and threshold, which is feasible up to 0.
"""

import numpy as np

from ..core.evaluations import Evaluations
from ..operators.distance import normalised
from ..operators.ranking import nondominated, total_violation

REFERENCE = 1.1  # of the hypervolume, in each objective, where the front spans 0 to 1
MOST_EXACT = 3  # objectives; beyond that the hypervolume takes too long, and is estimated from so many directions
_DIRECTIONS = 2048


def minimised(*parts: Evaluations) -> tuple[np.ndarray, np.ndarray]:
    """F and C of their rows, one part after another."""
    problem = parts[0].problem
    F, G = np.vstack([part.F for part in parts]) * problem.signs, np.vstack([part.G for part in parts])
    past_thresholds = (F - problem.thresholds)[:, np.isfinite(problem.thresholds)]
    return F, np.hstack([problem.excess(G), past_thresholds])


def is_any_feasible(results: Evaluations) -> bool:
    """Whether one of them meets every limit and threshold."""
    return bool((minimised(results)[1] <= 0).all(axis=1).any())


def gain(F: np.ndarray, C: np.ndarray, is_new: np.ndarray) -> float:
    """
    What the new rows add to the others, as a share.

    It is a share of the hypervolume of all rows. Where one row is best in everything, it is a share of the earlier best
    value or of the range of all values, whichever is less. Without a feasible row, it is one of the least violation.
    """
    feasible = np.asarray((C <= 0).all(axis=1))
    if not is_new.any():
        return 0.0
    if is_new.all():
        return 1.0
    if not feasible[~is_new].any():
        violation = total_violation(C)
        return float(1 - violation.min() / violation[~is_new].min())
    if not F.shape[1]:  # without an objective, a feasible row is all there is to gain
        return 0.0

    F, is_new = F[feasible], is_new[feasible]
    front, earlier = _front(F), _front(F[~is_new])
    if len(front) == 1:
        sizes = np.where(earlier == 0, np.inf, np.abs(earlier))
        scales = np.minimum(sizes, np.ptp(F, axis=0))
        shares = (earlier - front) / np.where(scales > 0, scales, 1)
        return float(shares.max(axis=1).min())
    if np.array_equal(front, earlier):
        return 0.0
    Z = normalised(np.vstack([front, earlier]), by=front)
    return max(1 - unit_hypervolume(Z[len(front) :]) / unit_hypervolume(Z[: len(front)]), 0.0)


def unit_hypervolume(Z: np.ndarray) -> float:
    """Of objectives that are normalised by a front."""
    import moocore

    corner = np.full(Z.shape[1], REFERENCE)
    Z = Z[(corner > Z).all(axis=1)]
    if not len(Z):
        return 0.0
    if len(corner) == 1:
        return float(REFERENCE - Z.min())
    if len(corner) <= MOST_EXACT:
        return float(moocore.hypervolume(Z, ref=corner))
    return float(moocore.hv_approx(Z, ref=corner, nsamples=_DIRECTIONS))


def _front(F: np.ndarray) -> np.ndarray:
    return F[nondominated(F, duplicates=False)]
