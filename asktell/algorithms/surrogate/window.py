"""The part of the objective space in which an improvement counts."""

import numpy as np

from ...acquisition.hypervolume import EXACT_OBJECTIVES, Window
from .results import ScaledResults
from .tuning import RESULTS


def stretch_around(results: ScaledResults, centre: int, rows: np.ndarray, size: int) -> np.ndarray:
    """So many of some `rows` that are nearest to the centre in their objectives."""
    F = results.points.F
    return rows[np.argsort(((F[rows] - F[centre]) ** 2).sum(axis=1), kind="stable")[:size]]


def window_on(results: ScaledResults, stretch: np.ndarray, thresholds: np.ndarray, rng: np.random.Generator) -> Window:
    """
    Around the rows of a `stretch` of the front, or all of it.

    A near reference point fills the front in, and a far one rewards extending it, as far as any `thresholds`. Nothing
    counts below a floor, although a model may well predict values there, nor does a gain that would not be printed.
    """
    F = results.points.F
    front, n_objectives = F[results.front] - results.last_digit, F.shape[1]
    low = F[results.done].min(axis=0) - RESULTS.far_reference * ~results.at_floor
    is_far = len(front) <= n_objectives or rng.random() < RESULTS.far_share
    reference = np.minimum(_far_reference(results) if is_far else RESULTS.near_reference, thresholds)
    if len(stretch) >= len(front) or n_objectives > EXACT_OBJECTIVES:
        return Window(front, low, reference)

    # Only the box around the stretch counts, except where the stretch is at an end of the front.
    first, last = F[stretch].min(axis=0), F[stretch].max(axis=0)
    low = np.where(first > RESULTS.least_trade_off, first, low)
    reference = np.where(last < 1 - RESULTS.least_trade_off, last, reference)
    return Window(front, low, reference)


def _far_reference(results: ScaledResults) -> np.ndarray:
    """The front may be a speck of the final one, so its range must not keep the search from ordinary values."""
    typical = np.quantile(results.points.F[results.done], RESULTS.typical_quantile, axis=0)
    return np.maximum(typical, RESULTS.far_reference)
