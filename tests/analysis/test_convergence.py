from dataclasses import replace

import numpy as np
import pytest
from support import drive, driven, told

import asktell as at
from asktell.analysis import convergence
from asktell.analysis.advice import pressed_bounds
from asktell.analysis.convergence import Convergence, Outlook
from asktell.analysis.optimum import optimum
from asktell.core.evaluations import as_estimated

LINE = at.Problem.box([0], [1], 1)


def history_of(x, y, problem=LINE, *G):
    """As a search's own results."""
    history = told(problem, x[:, None], y[:, None], *G).history
    return replace(history, outside=np.zeros(len(x), dtype=bool))


def outlook(history):
    return Convergence().verdict(history, history, optimum(history)).outlook


def test_a_pause_far_from_the_front_is_not_convergence():
    kursawe = at.problems.get("kursawe")
    history = driven("sobol", kursawe.problem, 30, kursawe.evaluate).history
    best_first = history[np.argsort(history.F.sum(axis=1))]
    assert outlook(best_first) in (Outlook.UNKNOWN, Outlook.PROMISING)


def test_a_front_that_has_been_filled_in_has_converged():
    def evaluate(X):
        return np.hstack([X**2, (1 - X) ** 2])

    history = driven("sobol", at.Problem.box([0], [1], 2), 40, evaluate).history
    assert (outlook(history[:10]), outlook(history)) == (Outlook.GAINING, Outlook.CONVERGED)


def test_a_pause_part_of_the_way_along_a_curved_valley_is_seldom_taken_for_convergence():
    def rosenbrock(X):
        return 1 + (100 * (X[:, 1:] - X[:, :-1] ** 2) ** 2 + (1 - X[:, :-1]) ** 2).sum(axis=1, keepdims=True)

    outlooks = []
    for seed in range(6):
        optimizer = at.create("auto", at.Problem.box([-2] * 3, [2] * 3, 1), 50, seed)
        drive(optimizer, rosenbrock, 5)
        for so_far in (optimizer.history[:count] for count in (40, 45, 50)):
            if so_far.F.min() > 1.1:
                outlooks.append(outlook(so_far[np.argsort(so_far.F[:, 0])]))
    assert len(outlooks) >= 10
    assert outlooks.count(Outlook.CONVERGED) <= 2


@pytest.mark.parametrize("sign", [1, -1])
def test_a_gain_counts_beside_the_best_value_however_wide_the_range(sign):
    problem = at.Problem(LINE.variables, [(at.Minimize if sign > 0 else at.Maximize)("f")])
    history = history_of(np.linspace(0, 1, 20), sign * np.array([1000, *[1.0] * 18, 0.42]), problem)
    verdict = Convergence().verdict(history, history, optimum(history))
    assert (verdict.outlook, verdict.window, verdict.gain) == (Outlook.GAINING, 4, pytest.approx(0.58))


def test_an_offset_hides_no_gain():
    x = np.linspace(1, 0, 20)
    assert outlook(history_of(x, 1e6 + x)) == Outlook.GAINING


def test_later_outside_data_hides_no_gain():
    x = np.concatenate([np.linspace(0.5, 0, 20), np.linspace(0.6, 1, 20)])
    assert outlook(replace(history_of(x, 1 + x), outside=x > 0.5)) == Outlook.GAINING


def test_the_models_expect_a_gain_only_where_designs_are_feasible_and_do_not_fail():
    x = np.append(np.linspace(0.5, 1, 20), np.linspace(0.3, 0.499, 10))
    assert outlook(history_of(x[:20], 1 + x[:20])) == Outlook.PROMISING
    assert outlook(history_of(x, np.where(x < 0.5, np.nan, 1 + x))) == Outlook.UNKNOWN
    limited = at.Problem(LINE.variables, LINE.objectives, [at.Constraint("g", min=0.5)])
    assert outlook(history_of(x, 1 + x, limited, x)) == Outlook.CONVERGED


def test_the_models_follow_active_limits_beyond_a_bound_that_has_been_widened():
    """The cheapest can of a given volume and stress is far higher than the old bound allows."""

    def can(X):
        radius, height, wall = np.hsplit(X, 3)
        cost = 2 * np.pi * radius * (radius + height) * (wall + 0.5)
        return cost, np.hstack([1000 - np.pi * radius**2 * height, 20 * radius / wall - 200])

    def problem(highest):
        return at.Problem.box([2, 2, 0.1], [10, highest, 2], 1, 2)

    before = driven("auto", problem(9), 50, can, 2).history
    history = told(problem(30), before.X, before.F, before.G).history
    assert outlook(before) == Outlook.CONVERGED and outlook(history) == Outlook.PROMISING


def test_a_search_that_misses_its_threshold_has_not_converged():
    x, problem = np.linspace(0, 1, 20), at.Problem(LINE.variables, [at.Minimize("f", threshold=0.5)])
    assert outlook(history_of(x, 1 + x, problem)) == Outlook.UNKNOWN


@pytest.mark.parametrize(("scatter", "noisy"), [(0, False), (1, False), (1, True)])
def test_a_flat_output_or_pure_noise_stalls_and_cannot_be_judged(scatter, noisy):
    rng, problem = np.random.default_rng(1), at.Problem(LINE.variables, [at.Minimize("f", noisy=noisy)])
    x, y = np.tile(rng.random(20), 2), 5 + scatter * rng.standard_normal(40)
    optimizer = told(problem, x[:, None], np.append(y[y.argmin()], y[1:])[:, None])
    measured = replace(optimizer.history, outside=np.zeros(40, dtype=bool))
    history = as_estimated(measured, optimizer.estimates)
    assert Convergence().verdict(history, measured, optimum(history)).outlook == Outlook.UNKNOWN
    assert Convergence().stalling(history, measured, 10) == Outlook.UNKNOWN


def test_models_are_fitted_only_after_a_pause_and_again_only_after_growth_or_a_correction(monkeypatch):
    sizes, forecast = [], convergence.Forecast
    monkeypatch.setattr(
        convergence, "Forecast", lambda *parts, failed: sizes.append(len(parts[0])) or forecast(*parts, failed)
    )
    x = np.append(np.linspace(0.7, 0.5, 30), np.linspace(0.71, 1, 15))
    history, judge = history_of(x, 1 + x), Convergence()
    for count in range(1, 43):
        judge.stalling(history[:count], history[:count], 5)
    assert sizes == [35, 39]
    withdrawn = history[x > 0.51]
    judge.stalling(withdrawn[:42], withdrawn[:42], 5)
    assert sizes == [35, 39, 42]


@pytest.mark.parametrize(
    ("low", "values", "is_pressed"),
    [
        (0.1, [0.208], False),
        (0.1, np.geomspace(0.208, 50, 12), False),
        (0.1, [0.1, 0.102, 30, 60], True),
        (0, [0.208], False),
        (0, np.linspace(0.2, 0.5, 12), False),
        (0, [0], True),
        (0, [0.001, 0.004, 0.02, 0.3], True),
    ],
)
def test_a_wide_range_does_not_bring_designs_to_a_bound(low, values, is_pressed):
    X = np.array(values, dtype=float)[:, None]
    front = told(at.Problem.box([low], [100], 2), X, np.hstack([X, -X])).front()
    assert [bound.side for bound in pressed_bounds(front, set())] == ["lower"] * is_pressed
