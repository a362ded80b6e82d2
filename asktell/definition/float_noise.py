"""Values that linear rules have moved carry rounding errors, which must not make one design count as several."""

import numpy as np

# As shares of the value at which a variable would make up the whole magnitude of a rule: the rounding errors, and the
# least difference that makes another design. The second is far above the room that is left under an inequality.
_NOISE, _RESOLUTION = 1e-14, 1e-10
_COARSEST = 1e-7  # of a variable's range, for one that hardly counts in its rule
_NOISE_PER_STEP = 1e-3  # of the resolution at most, so that few values are taken for short decimals by chance
_TIE = 0.4812118250596  # rounding turns here and not at a half, where short decimals lie
_MOST_PLACES = 300
_DEPENDENT, _DETERMINED = 1e-9, 1e-12  # a singular value that counts as 0, and the gap to a leverage that counts as 1


class Resolution:
    """Of some variables, from their ranges and the `scales` of their rounding errors."""

    def __init__(self, scales: np.ndarray, ranges: np.ndarray) -> None:
        coarsest = np.minimum(_RESOLUTION * scales, _COARSEST * ranges)
        places = np.ceil(-np.log10(coarsest.clip(10.0**-_MOST_PLACES)))
        self._above, self._below = 10 ** places.clip(min=0), 10 ** (-places).clip(min=0)
        self.noise = np.minimum(_NOISE * scales, _NOISE_PER_STEP * coarsest)

    def rounded(self, V: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.floor(V * self._above / self._below + _TIE) * self._below / self._above

    def shortened(self, V: np.ndarray, is_solved: np.ndarray) -> np.ndarray:
        """A value that is a short decimal but for noise becomes that. One that `is_solved` has a whole rule's noise."""
        rounded = self.rounded(V)
        noise = np.where(is_solved, self.noise, np.minimum(self.noise, _NOISE * np.abs(V)))
        return np.where(np.abs(rounded - V) <= noise, rounded, V)


def determined(A: np.ndarray, B: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """
    The unknowns that `A @ v == b` determines, and their values for each row b of B.

    A row's values are the same floats whatever the other rows are.
    """
    row_scales = np.abs(A).max(axis=1, keepdims=True)
    column_scales = np.abs(A / row_scales).max(axis=0)
    scaled = A / row_scales / column_scales
    inverse = np.linalg.pinv(scaled, rcond=_DEPENDENT)
    found = np.flatnonzero((inverse * scaled.T).sum(axis=1) > 1 - _DETERMINED)
    values = np.zeros((len(B), len(found)))
    for b, shares in zip(B.T / row_scales, inverse[found].T, strict=True):
        values += b[:, None] * shares
    return found, values / column_scales[found]
