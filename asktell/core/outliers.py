"""Which measurements of a noisy output are wild, so that a model must not go by them."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from ..models.noisy import Measured

# A value has blown up if its distance from the median is so many times one of these quantiles of all such distances.
_BLOWN_UP = {0.5: 1000, 0.9: 20}
# In standard deviations. An outlier inflates the noise that is fitted, which hides it. So one that misses its
# prediction by the first is tried against a fit without it, and is wild if it misses that by the second.
_SUSPICIOUS, _WILD = 3.3, 6.0
_LEAST_RESULTS = 10  # with fewer, the noise is not known well enough
_MOST_OUTLIERS = 3  # each costs a fit. More are a feature of the output
_MEDIAN_SIZE = 0.6745  # of a standard normal value

# Gives each measurement's error when it is predicted from all the others, in standard deviations. The first argument
# is what the model learns from, and the second has the values as they were measured.
Scores = Callable[["Measured", np.ndarray], np.ndarray]


def measurements(U: np.ndarray, y: np.ndarray, errors: np.ndarray, scores_of: Scores) -> "Measured":
    """With the wild ones marked, and brought into the range of the others."""
    from ..models.noisy import Measured

    def marked(is_wild: np.ndarray) -> Measured:
        return Measured(U, y.clip(y[~is_wild].min(), y[~is_wild].max()), errors, is_wild)

    data = marked(_has_blown_up(y))
    scores = scores_of(data, y) if len(y) >= _LEAST_RESULTS else np.zeros(len(y))
    for _ in range(_MOST_OUTLIERS):
        row = np.where(data.is_wild, 0, scores).argmax()
        if not scores[row] > _SUSPICIOUS * min(_spread(scores), 1) or data.is_wild[row]:
            break
        without = marked(data.is_wild | (np.arange(len(y)) == row))
        scores = scores_of(without, y)
        if scores[row] < _WILD * max(_spread(scores), 1):
            break
        data = without
    return data


def _spread(scores: np.ndarray) -> float:
    return float(np.median(scores)) / _MEDIAN_SIZE


def _has_blown_up(y: np.ndarray) -> np.ndarray:
    distances = np.abs(y - np.median(y))
    usual = np.quantile(distances[distances > 0], list(_BLOWN_UP), method="lower") if distances.any() else 0
    return distances > (usual * np.array(list(_BLOWN_UP.values()))).min()
