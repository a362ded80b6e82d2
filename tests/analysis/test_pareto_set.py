import numpy as np
import pytest
from support import MIXED, PLANE, drive, mixed

import asktell as at


def test_recovers_the_diagonal_of_sch1():
    sch1 = at.problems.get("sch1")
    optimizer = at.VEDA(sch1.problem, 2000, seed=1)
    drive(optimizer, sch1.evaluate)
    model = optimizer.pareto_set_model()
    (piece,) = model.pieces
    assert piece.directions == pytest.approx(np.full((1, 2), 0.5**0.5), abs=0.01)
    assert piece.centre + piece.ranges.T * piece.directions == pytest.approx(np.array([[0, 0], [2, 2]]), abs=0.08)
    assert np.ptp(model.sample(200, seed=1), axis=1).max() < 0.03
    assert "in 1 piece" in repr(model)


def test_finds_separate_pieces_and_fixed_variables():
    t = np.linspace(0, 1, 60)
    optimizer = at.create("sobol", at.Problem.box([0] * 3, [1, 1, 10], 2), 1)
    optimizer.tell(np.column_stack([t, np.where(t < 0.5, 0.9, 0.1), 0 * t + 7]), np.column_stack([t, 1 - t]))
    model = optimizer.pareto_set_model()
    assert [(piece.dimension, round(piece.centre[1], 6)) for piece in model.pieces] == [(1, 0.9), (1, 0.1)]
    assert model.fixed == {"x3": 7}


def test_samples_are_valid_designs():
    optimizer = at.create("nsga2", MIXED, 400, seed=1)
    drive(optimizer, mixed)
    X = optimizer.pareto_set_model(pieces=3).sample(50, seed=1)
    MIXED.space.check_allowed(X)
    assert X.shape == (50, 5)


def test_no_design_and_one():
    optimizer = at.create("sobol", PLANE, 1)
    with pytest.raises(at.AsktellError, match="no evaluation is feasible"):
        optimizer.pareto_set_model()
    optimizer.tell([0.25, 0.5], [1, 1])
    assert optimizer.pareto_set_model().sample(2).tolist() == [[0.25, 0.5]] * 2


def test_on_a_log_scale_the_direction_is_the_tangent_in_the_users_units():
    t = np.linspace(0, 1, 21)
    problem = at.Problem([at.Real("x", 0, 1), at.Real("rate", 1, 100, log=True)], PLANE.objectives)
    optimizer = at.create("sobol", problem, 1)
    optimizer.tell(np.column_stack([t, 100**t]), np.column_stack([t, 1 - t]))
    (piece,) = optimizer.pareto_set_model(pieces=1).pieces
    assert piece.centre == pytest.approx([0.5, 10])
    assert piece.directions[0, 1] / piece.directions[0, 0] == pytest.approx(10 * np.log(100))
