"""What every algorithm inherits from the statement of the problem, and what the default makes of it."""

from dataclasses import replace

import numpy as np
import pytest
from distinct import DISTINCT_IN_SHORT_RUNS
from statements import BLEND, assert_is_a_blend, blended, cost, curve, noisy_plane, scattered
from support import PLANE, drive

import asktell as at

every_algorithm = pytest.mark.parametrize("name", DISTINCT_IN_SHORT_RUNS)


def resuming(optimizer, evaluate):
    """Through a checkpoint after each call."""
    while not optimizer.done:
        X = optimizer.ask(6)
        optimizer = at.loads(optimizer.dumps())
        optimizer.tell(X, *evaluate(X))
        optimizer = at.loads(optimizer.dumps())
    return optimizer


@every_algorithm
def test_the_whole_statement_holds(name):
    optimizer = at.create(name, BLEND, 30, seed=2)
    designs = BLEND.decode(drive(optimizer, blended, 6))
    assert designs[0] == BLEND.baseline
    assert len({repr(design) for design in designs}) == 30
    for design in designs:
        assert_is_a_blend(design)
    assert optimizer.history.F[:, 0] == pytest.approx([cost(design) for design in designs])

    front, today = optimizer.front(), optimizer.baseline.F[0]
    assert (front.F[:, 1] >= 0.5).all()
    assert front.gains == pytest.approx(
        100 * np.column_stack([1 - front.F[:, 0] / today[0], front.F[:, 1] / today[1] - 1])
    )
    assert at.pick(optimizer).to_dicts()[0]["life_gain_%"] is not None
    assert optimizer.progress.failed_fits == 0
    assert resuming(at.create(name, BLEND, 30, seed=2), blended).dumps() == optimizer.dumps()


@every_algorithm
def test_noise_resumes_exactly_and_gives_estimates(name):
    optimizer = at.create(name, noisy_plane(), 30, seed=2)
    while not optimizer.done:
        X = optimizer.ask(6)
        optimizer.tell(X, scattered(X))
        optimizer.front()  # which must not change the search
    assert resuming(at.create(name, noisy_plane(), 30, seed=2), lambda X: [scattered(X)]).dumps() == optimizer.dumps()
    designs = optimizer.estimates
    assert np.abs(designs.F - curve(designs.X)).mean() < np.abs(designs.measured - curve(designs.X)).mean()
    assert np.isin(optimizer.archive.F, optimizer.front().F).all()
    assert optimizer.progress.failed_fits == 0


@every_algorithm
def test_a_small_noisy_space_spends_the_rest_on_repeats_near_the_front(name):
    optimizer = at.create(name, noisy_plane(at.Real("x", 0, 1, step=0.5), at.Integer("y", 0, 2)), 24, seed=1)
    for draw in range(99):
        if len(X := optimizer.ask(3)):
            optimizer.tell(X, scattered(X, draw=draw))
    designs = optimizer.estimates
    assert (designs.runs.sum(), optimizer.progress.outside, len(optimizer.pending)) == (24, 0, 0)
    assert designs.runs[designs.X[:, 1] == 0].sum() > 12


def test_noise_that_is_the_same_each_time_is_repeated_only_once():
    optimizer = at.create("auto", noisy_plane(at.Real("x", 0, 1, step=0.5), at.Integer("y", 0, 2)), 30, seed=1)
    drive(optimizer, scattered, 1)
    assert (len(optimizer.history), optimizer.exhausted) == (10, True)


def test_the_default_repeats_a_design_before_the_space_runs_out():
    optimizer = at.create("auto", noisy_plane(at.Real("x", 0, 1, step=0.25), at.Real("y", 0, 9, step=1)), 36, seed=1)
    for draw in range(12):
        X = optimizer.ask(3)
        optimizer.tell(X, scattered(X, draw=draw))
    assert len(optimizer.estimates) < 30


def test_the_default_keeps_within_a_threshold():
    problem = replace(PLANE, objectives=[at.Minimize("a", threshold=0.25), at.Minimize("b")])
    X = drive(at.create("auto", problem, 36, seed=1), curve, 4)
    assert (X[12:, 0] <= 0.2501).mean() > 0.9


def test_the_default_uses_the_exact_value_of_a_formula():
    """No model could find so narrow a dip from a dozen results."""
    dip = "x - 2 * exp(-((x - 0.7) / 0.004) ** 2)"
    optimizer = at.create("auto", replace(PLANE, objectives=[at.Minimize("a", formula=dip), at.Minimize("b")]), 16, 1)
    drive(optimizer, lambda X: X[:, 1:], 2)
    assert optimizer.front().F[0, 0] < -1.2


def test_a_limit_on_a_formula_with_only_formulas_to_aim_at():
    problem = at.Problem(PLANE.variables, [at.Minimize("a", formula="x + y")], [at.Constraint("g", min=0.25)])
    optimizer = at.create("auto", problem, 24, seed=1)
    drive(optimizer, lambda X: (np.empty((len(X), 0)), X.prod(axis=1, keepdims=True)), 2)
    assert optimizer.front().F[0, 0] == pytest.approx(1, abs=0.02)
    assert optimizer.progress.failed_fits == 0
