"""What the values of an output show of the digits that a solver prints."""

import numpy as np

_LEAST_TIES = 3
_COARSEST = 1e-3  # of the values' size. Larger steps are the output's own, as those of a count are


def last_digit(values: np.ndarray) -> float:
    """The least step among them, if several tie for the best, as they do at the last digit. Otherwise 0."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 2 or counts[0] < _LEAST_TIES:
        return 0.0
    step = np.diff(distinct).min()
    size = max(abs(distinct[0]), np.quantile(distinct, 0.9) - distinct[0])
    return float(step) if step <= _COARSEST * size else 0.0
