import numpy as np
import pytest
from support import PLANE

import asktell as at


def front(power):
    """f1^p + f2^p = 1, with the second objective maximised and in other units."""
    optimizer = at.create("sobol", at.Problem(PLANE.variables, [at.Minimize("mass"), at.Maximize("life")]), 1)
    t = np.linspace(0, 1, 101)
    optimizer.tell(np.column_stack([t, t]), np.column_stack([t ** (1 / power), -1e6 * (1 - t) ** (1 / power)]))
    return optimizer


@pytest.mark.parametrize("power", [0.5, 1, 2])
def test_the_knee_and_equal_weights_pick_the_middle_of_a_symmetric_front(power):
    for options in ({}, {"weights": [1, 1]}, {"weights": {"life": 3, "mass": 3}}):
        assert at.pick(front(power), **options).ids.tolist() == [50]


def test_weights_targets_and_limits():
    line = front(1)
    assert at.pick(line, weights={"mass": 3, "life": 1}).ids == [25]
    assert at.pick(line.history, target={"life": -2e5}).ids == [80]
    assert at.pick(line, target=[0.1, -7e5]).ids == [20]
    assert at.pick(line, best="mass", limits={"life": -3.05e5}).ids == [70]
    assert at.pick(line, best="life").ids == [100]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"best": "mas"}, "Did you mean 'mass'"),
        ({"limits": {"mass": -1}}, "spans mass 0 to 1"),
        ({"weights": [0, 0]}, "not all zero"),
        ({"weights": [1], "best": "mass"}, "only one"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(at.AsktellError, match=message):
        at.pick(front(1), **options)


def test_a_corner_of_a_rough_concave_front_is_no_knee():
    F = np.array([[1.4, 0.1, 0.1], [0.1, 1.4, 0.1], [0, 0, 1], [0.6, 0.6, 0.6], [0.01, -0.01, 1.4]])
    optimizer = at.create("sobol", at.Problem.box([0], [9], 3), 1)
    optimizer.tell(range(5), F)
    assert at.pick(optimizer).ids == [3]


def test_the_knee_is_where_the_front_bulges_though_that_is_off_its_middle():
    optimizer = at.create("sobol", at.Problem.box([0], [9], 2), 1)
    optimizer.tell(range(4), [[0, 1], [0.05, 0.45], [0.4, 0.4], [1, 0]])
    assert at.pick(optimizer).ids == [1]


def test_a_pick_from_the_history_is_feasible():
    optimizer = at.create("sobol", at.Problem.box([0], [9], 2, 1), 1)
    optimizer.tell(range(4), [[0, 0], [np.nan, 0], [1, 2], [2, 1]], [[1], [0], [0], [0]])
    assert at.pick(optimizer.history, best="f1").ids == [2]
