"""
Intervals from the errors at results that were left out: normalised conformal prediction (Lei and others 2018).

A search bunches its results, and a model that is sure of itself inside the bunch is often wrong outside. So the errors
that set a design's interval are those of the results which lay about as far from all others as that design does.

Sobol points keep apart, so a third of all fresh designs can lie nearer to a result than the first window of errors did.
That one window would then decide, by its luck, for them all. So their intervals are at least as wide as all the errors
together ask for. The far end has no such floor: it would be set by the bunch, and undoing a warp would magnify it.
"""

import numpy as np

COVERAGE = 0.95
# An interval rests on so many errors, or on this share of all. Fewer make it erratic. With more, the bunch would drown
# the twenty or so designs that a search spreads over the bounds at its start. Found by trial on benchmarks/model.py.
_LEAST_ERRORS, _LEAST_SHARE = 30, 0.02
_LEAST_HALF_WIDTH = 1e-9  # of a standardised output; it covers rounding where a model is exact


class Calibration:
    """
    Args:
        scores: The size of each error, over the deviation that its model expected.
        gaps: The distance from each to the nearest design that its model knew.
    """

    def __init__(self, scores: np.ndarray, gaps: np.ndarray) -> None:
        order = np.argsort(gaps, kind="stable")
        size = min(max(_LEAST_ERRORS, int(_LEAST_SHARE * len(order))), len(order))
        windows = np.lib.stride_tricks.sliding_window_view(order, size)
        self._gaps = np.median(gaps[windows], axis=1)
        self._factors = _bounds(scores[windows])
        self._nearest_factor = float(max(self._factors[0], _bounds(scores)))

    def half_widths(self, deviations: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        factors = np.interp(gaps, self._gaps, self._factors, left=self._nearest_factor)
        return np.maximum(deviations * factors, _LEAST_HALF_WIDTH)


def _bounds(scores: np.ndarray) -> np.ndarray:
    """For the scores along the last axis: what one more stays below, with the chance `COVERAGE`."""
    from scipy.special import stdtrit

    count = scores.shape[-1]
    # Weibull's rule is the one under which a further error is below the quantile with just that chance.
    quantiles = np.quantile(scores, COVERAGE, axis=-1, method="weibull")
    if count / (count + 1) >= COVERAGE:
        return quantiles
    # Even the largest of so few errors is too small, so take them to be normal.
    normal = stdtrit(count, (1 + COVERAGE) / 2) * np.sqrt(np.mean(scores**2, axis=-1))
    return np.maximum(quantiles, normal)
