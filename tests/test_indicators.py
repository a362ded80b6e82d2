import math

import numpy as np
import pytest

from asktell import AsktellError, indicators

FRONT = [[0, 2], [1, 1], [2, 0]]
FOUND = [[0, 3], [2, 0]]


def test_values_worked_by_hand():
    assert indicators.hypervolume(FRONT, [3, 3]) == 6
    assert indicators.hypervolume([[1], [5]], [3]) == 2
    assert indicators.hypervolume_ratio(FOUND, FRONT, [3, 3]) == 0.5
    assert indicators.hypervolume_difference(FOUND, FRONT, [3, 3]) == 3
    assert indicators.igd(FOUND, FRONT) == indicators.igdx(FOUND, FRONT) == pytest.approx((1 + math.sqrt(2)) / 3)
    assert indicators.igd_plus(FOUND, FRONT) == pytest.approx(2 / 3)
    assert indicators.convergence(FOUND, FRONT) == 0.5
    assert indicators.spread(FRONT, FRONT) == pytest.approx(0)
    assert indicators.spread(FOUND, FRONT) == pytest.approx(1 / (1 + 2 * math.sqrt(13)))
    assert indicators.spacing([[0, 4], [1, 3], [4, 0]]) == pytest.approx(np.std([2, 2, 6], ddof=1))
    assert indicators.crowding_deviation([[0, 4], [1, 3], [2, 2], [4, 0]]) == pytest.approx(0.25)
    assert indicators.average_distance([[0, 0], [3, 4], [0, 0]]) == pytest.approx(10 / 3)


def test_empty_and_wrong_input():
    assert (indicators.hypervolume([], [1, 1]), indicators.igd([], FRONT)) == (0, math.inf)
    with pytest.raises(AsktellError, match="shape"):
        indicators.igd([[1, 2, 3]], FRONT)
    with pytest.raises(AsktellError, match="two points"):
        indicators.spacing([[1, 2]])
