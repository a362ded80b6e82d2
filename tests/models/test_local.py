import numpy as np
import pytest

import asktell as at
from asktell.models.families import families, trends
from asktell.models.local import Coordinates, LocalModel


def test_a_local_model_is_accurate_and_keeps_its_scale_and_slopes_beside_a_blow_up():
    def truth(offsets):
        return np.where(offsets[:, :1] > 0.25, 1e80, 1 + offsets @ [[1.0], [-2.0], [0.0]])

    offsets = np.vstack([np.zeros(3), np.random.default_rng(0).uniform(-0.3, 0.3, (60, 3))])
    offsets = offsets[np.linalg.norm(offsets, axis=1).argsort()]
    calm = offsets[offsets[:, 0] < 0.25]
    model = LocalModel(calm, np.ones(3), truth(calm), np.ones(1))
    t, _ = model.predict(np.array([[0.02, 0.03, 0]]))
    assert 1 + model.scales * np.sinh(t[0]) == pytest.approx(0.96, abs=0.005)

    wild = LocalModel(offsets, np.ones(3), truth(offsets), np.ones(1))
    assert wild.scales == pytest.approx(model.scales, rel=0.3)
    numeric = (wild.predict(1e-5 * np.eye(3))[0] - wild.predict(-1e-5 * np.eye(3))[0]) / 2e-5
    assert wild.slopes(np.array([0]))[0] == pytest.approx(numeric, rel=1e-3, abs=1e-3)


def test_families_are_found_by_their_bounds_even_when_interleaved():
    space = at.Problem.box([0, 1] * 7 + [5], [1, 9] * 7 + [6], 1).space
    assert [columns.tolist() for columns in families(space)] == [list(range(0, 14, 2)), list(range(1, 14, 2))]
    shapes, half_waves = trends(space)
    assert half_waves.tolist() == [0, 1, 2, 0, 1, 2]
    assert shapes[3].tolist() == [0, 1] * 7 + [0]


def test_logarithmic_coordinates_are_undone_and_halve_a_ratio_in_the_middle():
    space = at.Problem.box([1, -1], [9, 1], 1).space
    coordinates, U = Coordinates(space, logarithmic=True), np.random.default_rng(0).random((9, 2))
    assert coordinates.to_unit(coordinates.of(U)) == pytest.approx(U)
    assert space.from_unit(coordinates.to_unit(np.full((1, 2), 0.5)))[0] == pytest.approx([3, 0])
