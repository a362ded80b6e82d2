"""Whether a larger budget would pay, going by the latest results and by what models expect."""

import enum

import numpy as np
from msgspec import Struct

from ..core.evaluations import Evaluations
from .forecast import Forecast
from .gain import gain, is_any_feasible, minimised
from .optimum import Optimum

LEAST_GAIN = 0.005  # less would not be seen in a plot of the front
_RECENT_SHARE = 0.2  # of the results
LEAST_RESULTS = 10  # for a trend, and for a model
# A run has converged only if each of these last shares of its results gained at most so much. The second catches a
# pause after a leap. These and the next four were set on the tuning runs of benchmarks/convergence.py.
_SLOW_GAINS = {_RECENT_SHARE: 0.02, 1 / 3: 0.1}
# Models expect a clear gain if their means give more than this. They expect little if they give no more even with
# every output so many standard deviations better than predicted.
_CLEAR_GAIN, _DEVIATIONS = 0.05, 1.0
# Rough models are reason enough to go on, but only good ones can rule out a gain.
_ROUGH_QUALITY, _GOOD_QUALITY = 0.25, 0.9
_REFIT_GROWTH = 1.1  # of the results, up to which a forecast serves while the front stays as it was


class Outlook(enum.Enum):
    GAINING = "the latest results have gained"
    PROMISING = "they have not, but the models expect a clear gain"
    CONVERGED = "they have gained little, and the models expect little"
    UNKNOWN = "they have not gained, but a later gain cannot be ruled out"


class Verdict(Struct, frozen=True):
    outlook: Outlook
    window: int  # the number of the latest results
    gain: float  # theirs


class Convergence:
    """
    It judges one search as that grows, and fits models as seldom as will do.

    `measured` has the finished runs of the truth. `history` is the same, with estimates in place of noisy values.
    """

    def __init__(self) -> None:
        self._forecast: Forecast | None = None

    def verdict(self, history: Evaluations, measured: Evaluations, local: Optimum | None) -> Verdict:
        """By the last fifth of the search's own results, or of all if it has hardly any. `local` is their `optimum`."""
        rows = np.flatnonzero(~history.outside)
        if len(rows) < LEAST_RESULTS:
            rows = np.arange(len(history))
        latest = {share: rows[int((1 - share) * len(rows)) :] for share in _SLOW_GAINS}
        gains = {share: _gain_of(latest[share], history) for share in _SLOW_GAINS}
        window, recent = len(latest[_RECENT_SHARE]), gains[_RECENT_SHARE]
        is_slow = all(gains[share] <= most for share, most in _SLOW_GAINS.items())
        if is_slow and self._expects_little(history, measured, local):
            return Verdict(Outlook.CONVERGED, window, recent)
        return Verdict(self._outlook(history, measured, recent), window, recent)

    def stalling(self, history: Evaluations, measured: Evaluations, window: int) -> Outlook:
        """By the search's own last `window` results. It has stalled unless it is gaining or promising."""
        latest = np.flatnonzero(~history.outside)[-window:]
        if len(latest) < window or len(history) == window:
            return Outlook.GAINING
        return self._outlook(history, measured, _gain_of(latest, history))

    def _outlook(self, history: Evaluations, measured: Evaluations, recent: float) -> Outlook:
        if recent > LEAST_GAIN:
            return Outlook.GAINING
        forecast = self._present_forecast(history, measured)
        if forecast and forecast.quality >= _ROUGH_QUALITY and forecast.gain() > _CLEAR_GAIN:
            return Outlook.PROMISING
        return Outlook.UNKNOWN

    def _expects_little(self, history: Evaluations, measured: Evaluations, local: Optimum | None) -> bool:
        forecast = self._present_forecast(history, measured)
        if not forecast or forecast.quality < _GOOD_QUALITY:
            return False
        if not is_any_feasible(forecast.results) or forecast.gain(_DEVIATIONS) > _CLEAR_GAIN:
            return False
        # A model of the whole space can overlook the way along a valley, which is made of many small gains.
        return not local or local.is_converged or local.gain_share <= LEAST_GAIN

    def _present_forecast(self, history: Evaluations, measured: Evaluations) -> Forecast | None:
        is_result = _is_result(history)
        results = history[is_result]
        if len(results) < LEAST_RESULTS or not results.problem.objectives:
            return None
        if not self._forecast or not _are_alike(self._forecast.results, results):
            self._forecast = Forecast(results, measured[is_result], failed=history.X[history.status == "failed"])
        return self._forecast


def _is_result(history: Evaluations) -> np.ndarray:
    return (history.status == "done") & history.problem.space.allows(history.X)


def _gain_of(rows: np.ndarray, history: Evaluations) -> float:
    is_result = _is_result(history)
    return gain(*minimised(history[is_result]), is_new=np.isin(np.flatnonzero(is_result), rows))


def _are_alike(earlier: Evaluations, later: Evaluations) -> bool:
    """Either may be ahead of the other, since results can be corrected or withdrawn."""
    if earlier.problem != later.problem or not len(earlier) <= len(later) < _REFIT_GROWTH * len(earlier):
        return False
    F, C = minimised(earlier, later)
    is_later = np.arange(len(F)) >= len(earlier)
    return max(gain(F, C, is_later), gain(F, C, ~is_later)) <= LEAST_GAIN
