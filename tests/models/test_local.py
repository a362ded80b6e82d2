import numpy as np
import pytest

import asktell as at
from asktell.models.encoding import encoders
from asktell.models.families import families, trends
from asktell.models.local import LocalModel, Metric
from asktell.models.model import Query
from asktell.models.selection import Targets
from asktell.models.warps import candidate_warps

SPACE, CENTRE = at.Problem.box([-1] * 4, [1] * 4, 1).space, np.full(4, 0.4)
ROTATION = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]


def local_model(metric, U, function):
    Y = function(U)
    zeros = np.zeros(Y.shape[1])
    return LocalModel(metric.inputs(SPACE, CENTRE), U, Targets(Y, candidate_warps(Y, zeros, Y[0], zeros > 0)))


@pytest.mark.parametrize("size", [0.1, 1e-6])
def test_each_output_gets_the_kernel_that_suits_it_at_any_scale(size):
    def outputs(U):
        Z = (U - CENTRE) / size @ ROTATION
        return np.column_stack([np.sin(2 * Z).sum(axis=1), (Z - 0.2) ** 2 @ [1, 3, 10, 30]])

    rng = np.random.default_rng(1)
    U, new = CENTRE + size * rng.uniform(-1, 1, (40, 4)), CENTRE + size * rng.uniform(-0.5, 0.5, (30, 4))
    model = local_model(Metric(), U, outputs).model
    means, deviations = model.predict(Query(new))
    errors = np.abs(means - model.warp(outputs(new)))
    assert errors[:, 1].max() < 1e-4 and errors[:, 0].mean() < 0.15
    assert (errors < 3 * deviations).mean() > 0.9


def test_the_metric_turns_a_narrow_rotated_valley_into_a_round_bowl():
    steepness = ROTATION * [1, 10, 100, 1000]
    metric, rng = Metric(np.eye(4)), np.random.default_rng(1)
    for _ in range(80):
        U = CENTRE + 1e-3 * rng.standard_normal((30, 4)) @ np.linalg.inv(metric.matrix)
        metric.learn(local_model(metric, U, lambda U: (((U - CENTRE) @ steepness) ** 2).sum(1)[:, None]), np.ones(1))
    assert np.linalg.cond(np.linalg.solve(metric.matrix, steepness)) < 5
    assert np.linalg.det(metric.matrix) == pytest.approx(1)


def test_families_are_found_by_their_bounds_even_when_interleaved():
    space = at.Problem.box([0, 1] * 7 + [5], [1, 9] * 7 + [6], 1).space
    assert [columns.tolist() for columns in families(space)] == [list(range(0, 14, 2)), list(range(1, 14, 2))]
    shapes, half_waves = trends(space)
    assert half_waves.tolist() == [0, 1, 2, 0, 1, 2]
    assert shapes[3].tolist() == [0, 1] * 7 + [0]


def test_the_logarithmic_encoder_halves_a_ratio_in_the_middle_and_spares_what_may_be_negative():
    space = at.Problem.box([1, -1], [9, 1], 1).space
    U = space.to_unit(np.array([[1, -1], [3, 0.5], [9, 1.0]]))
    assert encoders(space)[True](U) == pytest.approx(np.array([[0, 0], [0.5, 0.75], [1, 1]]))
