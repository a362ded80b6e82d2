import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import MIXED

import asktell as at
from asktell.acquisition.maximizer import maximize
from asktell.acquisition.region import Region
from asktell.acquisition.scores import Score
from asktell.acquisition.variation import vary
from asktell.models.encoding import Inputs, encoders


class Known:
    """An acquisition with no model: any function of the designs, under any margins."""

    def __init__(self, gain, margins=lambda U: np.empty((len(U), 0))):
        self._gain, self._margins = gain, margins

    def __call__(self, query):
        margins = self._margins(query.U)
        return Score(self._gain(query.U), np.where((margins > -1e-6).all(axis=1), 0, -1e3), margins)


def best_of(acquisition, region, starts):
    space = region.space

    def usable(U):
        X = space.from_unit(U)
        return space.to_unit(X[space.obeys_rules(X)])

    return maximize(acquisition, region, starts, usable, np.random.default_rng(0))[0]


def test_it_finds_the_corner_where_a_limit_a_rule_and_a_bound_meet():
    problem = at.Problem([at.Real(name, 0, 1) for name in "xyz"], [at.Minimize("f")], rules=["x + 2 * y <= 1.2"])
    acquisition = Known(lambda U: 50 * U @ [1, 1, 1], lambda U: 0.6 - U[:, :1])
    starts = np.random.default_rng(0).random((50, 3))
    assert best_of(acquisition, Region.whole(problem.space), starts) == pytest.approx([0.6, 0.3, 1], abs=1e-5)


def test_many_integers_move_at_once_to_where_a_limit_stops_them():
    space = at.Problem([at.Integer(f"n{i}", 0, 40) for i in range(20)], [at.Minimize("f")]).space
    acquisition = Known(lambda U: -50 * ((U - 1) ** 2).sum(axis=1), lambda U: 0.75 - U.mean(axis=1, keepdims=True))
    starts = np.random.default_rng(0).random((50, 20))
    best = space.from_unit(best_of(acquisition, Region.whole(space), starts)[None])
    assert ((best - 30) ** 2).mean() < 2 and best.mean() <= 30.25


def test_a_tiny_and_narrow_trust_region_is_searched_to_its_edge():
    space, centre = at.Problem.box([-1] * 4, [1] * 4, 1).space, np.full(4, 0.3)
    stretch = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0] * [1, 10, 100, 1000]
    region = Region.around(space, centre, Inputs(encoders(space)[0], centre, stretch), 1e-4)
    slopes = np.array([3.0, -4, 0, 12])
    best = best_of(Known(lambda U: (U - centre) @ stretch / 1e-4 @ slopes), region, centre[None])
    assert (best - centre) @ stretch / 1e-4 @ slopes == pytest.approx(13, abs=0.05)


@settings(max_examples=25)
@given(seed=st.integers(0, 999), radius=st.floats(1e-6, 1), logarithmic=st.booleans())
def test_children_keep_to_the_region_and_still_reach_other_levels(seed, radius, logarithmic):
    space, rng = MIXED.space, np.random.default_rng(seed)
    centre, *mates = space.to_unit(space.sample(3, rng))
    encoder = encoders(space)[logarithmic]
    origin = encoder(centre[None])[0]
    region = Region.around(space, centre, Inputs(encoder, origin, np.eye(len(origin))), radius)
    children = vary(region, *(np.tile(u, (400, 1)) for u in (centre, *mates)), rng)
    assert region.lengths(children.clip(0, 1) - centre).max() < 1 + 1e-6
    assert (space.snap(children) != centre).any(axis=0).all()
