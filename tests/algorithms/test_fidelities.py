import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import drive, driven

import asktell as at
from asktell.algorithms.surrogate.agreement import Agreement
from asktell.algorithms.surrogate.confirming import Confirming
from asktell.indicators import hypervolume
from asktell.models.correction import Correction

LEVELS = {"fine": 10, "coarse": 1}
PLAIN = at.Problem.box([0] * 8, [1] * 8, 2, 1)
PROBLEM = replace(PLAIN, fidelities=LEVELS)


def truth(X):
    """A front at x2 = ... = 0.7, with ripples that few runs cannot learn, and a limit that cuts it at x1 = 0.2."""
    away = ((X[:, 1:8] - 0.7) ** 2).sum(axis=1) + 0.02 * np.sin(9 * (X[:, 1:8] - 0.7)).sum(axis=1) ** 2
    return np.column_stack([X[:, 0] + away, 1 - np.sqrt(X[:, 0]) + away, 0.2 - X[:, 0] + 0.2 * away])


def biased(X):
    return truth(X) * [0.8, 0.9, 1] + 0.05 * X[:, :1] - [0, 0, 0.1]


def useless(X):
    return np.array([np.random.default_rng(zlib.crc32(x.tobytes())).random(3) for x in X]).reshape(-1, 3)


def both(cheap):
    def evaluate(X):
        return tuple(np.hsplit(np.where(X[:, -1:] == 1, truth(X), cheap(X)), [2]))

    return evaluate


def volume(optimizer):
    return hypervolume(optimizer.front().F, [1.1, 1.1])


@pytest.fixture(scope="module")
def guided():
    return driven("auto", PROBLEM, 30, both(biased), 5)


# The problem


def test_the_level_is_the_last_variable_and_the_dearest_is_the_truth():
    assert (PROBLEM.variable_names[-1], PROBLEM.truth, list(PROBLEM.fidelities)) == (
        "fidelity",
        "fine",
        ["coarse", "fine"],
    )
    assert PROBLEM.decode([[0.5] * 8 + [0]])[0]["fidelity"] == "coarse"
    assert replace(PROBLEM) == PROBLEM != PLAIN == replace(PROBLEM, fidelities=None)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fidelities": ["coarse"]}, "map of name to cost"),
        ({"fidelities": {"a": 1, "b": 1}}, "cost the same"),
        ({"fidelities": {"a": 0, "b": 1}}, "above zero"),
        ({"fidelities": {"a": 1e-9, "b": 1}}, "at least that"),
        ({"variables": [at.Real("fidelity", 0, 1)]}, "another name"),
        ({"rules": ["fidelity == 'fine'"]}, "the same at every level"),
    ],
)
def test_mistakes(changes, words):
    with pytest.raises(at.AsktellError, match=words):
        replace(PROBLEM, **changes)


def test_a_result_must_say_its_level():
    optimizer = at.create("auto", PROBLEM, 20)
    with pytest.raises(at.AsktellError, match="shape"):
        optimizer.tell([[0.5] * 8], [[1, 1]], [[0]])


# Every algorithm


@pytest.mark.parametrize("name", sorted(set(at.ALGORITHMS) - {"auto", "surrogate"}))
def test_other_algorithms_run_at_the_truth_and_say_so(name, caplog):
    optimizer = at.create(name, PROBLEM, 24, 1)
    optimizer.tell([[0.5] * 8 + [0]], [[-9, -9]], [[-1]])
    asked = drive(optimizer, both(biased), 8)
    assert asked[:, -1].tolist() == [1] * 24
    assert caplog.text.count("Every design runs at the fidelity fine") == 1
    assert 0 not in [*optimizer.front().ids, *optimizer.population.ids, *optimizer.archive.store.held_ids()]


def test_with_a_noisy_output_the_default_runs_at_the_truth(caplog):
    problem = replace(PROBLEM, objectives=[at.Minimize("f1", noisy=True), at.Minimize("f2")])
    optimizer = at.create("auto", problem, 12, 1)
    optimizer.tell([[0.5] * 8 + [0]], [[-9, -9]], [[-1]])
    assert drive(optimizer, both(biased), 6)[:, -1].all()
    assert "since an output is noisy" in caplog.text
    assert 0 not in optimizer.estimates.ids


# The default optimizer


def test_a_good_level_pays(guided):
    alone = driven("auto", PLAIN, 30, lambda X: tuple(np.hsplit(truth(X), [2])), 5)
    assert volume(guided) > volume(alone) + 0.03
    coarse, fine = guided.levels
    assert (coarse.cost, coarse.in_use, coarse.spent) == (0.1, True, pytest.approx(0.1 * coarse.done))
    assert coarse.done > 50 and 29 < coarse.spent + fine.spent <= 30
    assert min(coarse.correlation.values()) > 0.9 and coarse.difference["f1"] < 0


def test_only_the_truth_is_on_the_front_and_the_best_designs_are_confirmed(guided):
    history, front = guided.history, guided.front()
    for rows in (front, at.pick(guided), guided.estimates, history[history.feasible], guided.least_violating(99)):
        assert np.array_equal(rows.F, truth(rows.X)[:, :2])
    assert guided.archive.store.members().X[:, -1].all()
    assert len(np.unique(history.X, axis=0)) == len(history)
    every = truth(history.X)
    assert volume(guided) > 0.9 * hypervolume(every[every[:, 2] <= 0, :2], [1.1, 1.1])


def test_the_model_learns_and_predicts_the_truth(guided):
    model, design = guided.model(), guided.front()[0]
    named = {name: value for name, value in PROBLEM.decode(design.X)[0].items() if name != "fidelity"}
    for given_as in (design, design.X, design.X[:, :8], named, named | {"fidelity": "coarse"}):
        assert np.array_equal(model.predict(given_as).mean, model.predict(design).mean)
    X = guided.front().X
    to_truth, to_cheap = (np.abs(model.predict(X).mean - level(X))[:, 2].mean() for level in (truth, biased))
    assert to_truth < 0.3 * to_cheap
    assert model.levels == guided.levels and "coarse costs 0.1" in repr(model) and "coarse costs" in model._repr_html_()
    assert at.pick(guided, reliability=0.6, tolerances={"x1": 0.01}).X[0, -1] == 1


@pytest.mark.parametrize(
    "cheap", [useless, lambda X: -truth(X), lambda X: truth(X) * np.nan], ids=["useless", "contrary", "failing"]
)
def test_a_bad_level_is_dropped(cheap):
    optimizer = driven("auto", PROBLEM, 40, both(cheap), 5)
    coarse, fine = optimizer.levels
    assert (coarse.in_use, coarse.spent < 3, fine.done >= 37) == (False, True, True)
    assert coarse.reason.startswith("it adds too little") and not fine.reason


def test_of_several_levels_the_cheapest_that_helps_is_used():
    problem = replace(PLAIN, fidelities={"guess": 0.05, "coarse": 0.2, "nearly": 0.9, "fine": 1})

    def evaluate(X):
        values = np.select([X[:, -1:] == 0, X[:, -1:] == 1], [useless(X), biased(X)], truth(X))
        return tuple(np.hsplit(values, [2]))

    guess, coarse, nearly, _ = driven("auto", problem, 30, evaluate, 5).levels
    assert (guess.spent < 1.5, coarse.done > 20, nearly.done) == (True, True, 0)
    assert nearly.reason == "it costs more than 50% of the truth"


def test_a_design_that_fails_at_the_truth_is_replaced_among_the_first_pairs():
    optimizer, X = at.create("auto", PROBLEM, 30, 1), np.random.default_rng(0).random((8, 9))
    X[:, -1] = 1
    F, G = both(biased)(X)
    F[:2] = np.nan
    optimizer.tell(X, F, G)
    assert np.array_equal(optimizer.ask(6), X[2:] - np.eye(9)[8])


def test_earlier_cheap_results_are_used_and_not_paid_for_again():
    optimizer, X = at.create("auto", PROBLEM, 15, 1), 0.7 + 0.1 * np.random.default_rng(0).standard_normal((60, 9))
    X[:, 0], X[:, -1] = np.linspace(0, 1, 60), 0
    optimizer.tell(X := X.clip(0, 1), *both(biased)(X))
    asked = drive(optimizer, both(biased), 4)
    assert np.isin(asked[:6, 1], X[:, 1]).all() and asked[:6, -1].all()
    assert len(np.unique(optimizer.history.X, axis=0)) == len(optimizer.history)
    assert volume(optimizer) > 0.6


@settings(max_examples=3)
@given(seed=st.integers(0, 99), workers=st.integers(1, 9))
@pytest.mark.slow
def test_results_out_of_order_and_resuming_bit_for_bit(seed, workers):
    """A true run takes ten times as long, and one design in eight fails at either level."""

    def run(reloads):
        optimizer, out, clock, evaluate = at.create("auto", PROBLEM, 16, seed), [], 0, both(biased)
        while out or not optimizer.done:
            out += [(clock + 1 + 9 * x[-1] + x[1], x) for x in optimizer.ask(workers - len(out))]
            out.sort(key=lambda job: job[0])
            clock, x = out.pop(0)
            optimizer.fail([x]) if zlib.crc32(x.tobytes()) % 8 == 0 else optimizer.tell([x], *evaluate(x[None]))
            optimizer = at.loads(optimizer.dumps()) if reloads else optimizer
        return optimizer

    straight, resumed = run(False), run(True)
    assert straight.dumps() == resumed.dumps()
    assert 15 < straight.progress.spent <= 16
    assert len(np.unique(straight.history.X, axis=0)) == len(straight.history)


@pytest.mark.parametrize("m", [1, 4])
def test_a_full_statement_and_any_number_of_objectives(m):
    variables = [at.Real("a", 0, 1, size=3), at.Choice("k", ["p", "q"]), at.Integer("n", 1, 5, when="k == 'q'")]
    objectives = [
        at.Maximize("f0", threshold=-9),
        at.Minimize("f1", formula="a_1"),
        at.Minimize("f2"),
        at.Minimize("f3"),
    ]
    baseline = {"a": [0.2, 0.3, 0.5], "k": "p"}
    problem = at.Problem(variables, objectives[:m], rules=["sum(a) == 1"], baseline=baseline, fidelities=LEVELS)

    def evaluate(X):
        return (np.sin(7 * X[:, :4] + X[:, [1, 2, 0, 0]] * X[:, 4:5]) + 0.1 * X[:, -1:])[:, :m]

    optimizer = driven("auto", problem, 16, evaluate, 4)
    assert optimizer.baseline.to_dicts()[0]["fidelity"] == "fine"
    assert optimizer.history.X[:, :3].sum(axis=1) == pytest.approx(1, abs=1e-9)
    assert optimizer.levels[0].done > 6


def test_a_small_finite_space_runs_out():
    problem = at.Problem([at.Integer("n", 1, 9)], [at.Minimize("a"), at.Maximize("b")], fidelities=LEVELS)
    optimizer = driven("auto", problem, 50, lambda X: np.hstack([X[:, :1], np.sin(X[:, :1])]), 3)
    assert optimizer.exhausted and optimizer.levels[1].done == 9


def test_the_correction_learns_each_output_for_itself():
    U = np.random.default_rng(0).random((60, 8))
    true, cheap = truth(U), np.column_stack([biased(U)[:, 0], useless(U)[:, 1], biased(U)[:, 2]])
    correction = Correction(PLAIN.space, U[:20], cheap[:20], true[:20], (cheap > 0).all(axis=0))
    assert correction.slopes == pytest.approx([1, 0, 1], abs=0.3)
    assert ((correction.errors / correction.errors_without) < 0.3).tolist() == [True, False, True]
    means, deviations = correction.predict(U[20:], cheap[20:])
    assert (np.abs(means - true[20:]) < 2 * deviations).mean() > 0.8


@pytest.mark.parametrize("cheapened", [lambda y: 0.8 * y - 0.05, lambda y: 3 * y**0.8], ids=["offset", "power"])
def test_six_pairs_settle_an_exact_relation_between_positive_outputs(cheapened):
    U = np.random.default_rng(0).random((30, 8))
    true = 0.065 + U[:, :1] ** 3
    correction = Correction(PLAIN.space, U[:6], cheapened(true[:6]), true[:6], np.array([True]))
    assert correction.predict(U[6:], cheapened(true[6:]))[0] == pytest.approx(true[6:], rel=0.01)


def test_the_correction_learns_what_roughness_costs_where_the_cheap_level_averages():
    space, rng = at.Problem.box([0] * 40, [1] * 40, 2).space, np.random.default_rng(0)
    U = rng.uniform(0.3, 0.7, (60, 1)) + rng.uniform(0, 0.3, (60, 1)) * rng.uniform(-1, 1, (60, 40))
    cheap = 1 / U.mean(axis=1, keepdims=True)
    true = cheap * (1 + np.abs(np.diff(U)).mean(axis=1, keepdims=True))
    means, _ = Correction(space, U[:15], cheap[:15], true[:15], np.array([True])).predict(U[15:], cheap[15:])
    assert np.abs(means / true[15:] - 1).mean() < 0.01


@pytest.mark.parametrize("n_sound", [0, 1, 3, 8])
def test_pairs_that_blow_up_do_not_spoil_the_correction_of_sound_designs(n_sound):
    rng, optimizer = np.random.default_rng(0), at.create("auto", PROBLEM, 50, 1)
    X = np.column_stack([rng.uniform(0.4, 1, (40, 8)), np.zeros(40)])
    true = truth(X)
    cheap = true * [0.95, 0.95, 1]
    true[:6] = 10 ** rng.uniform(10, 30, (6, 1))
    cheap[:6] = true[:6] * 10 ** rng.uniform(-3, 3, (6, 1))
    optimizer.tell(X, cheap[:, :2], cheap[:, 2:])
    paired = slice(6 + n_sound)
    optimizer.tell(X[paired] + np.eye(9)[8], true[paired, :2], true[paired, 2:])
    estimates, _ = Agreement(optimizer.engine, 0).estimates(np.arange(20, 40))
    assert estimates == pytest.approx(true[20:], rel=0.01 if n_sound else 0.06, abs=0.002)


def confirming(cheap_F, out=()):
    """Six exact pairs at (1, 1) or worse, then cheap results. Those numbered in `out` are being confirmed."""
    optimizer, rng = at.create("auto", replace(PROBLEM, constraints=[]), 50, 1), np.random.default_rng(0)
    F = np.vstack([1 + np.append([[0, 0]], rng.random((5, 2)), axis=0), cheap_F])
    X = np.column_stack([rng.random((len(F), 8)), np.zeros(len(F))])
    optimizer.tell(X, F)
    optimizer.tell(X[:6] + np.eye(9)[8], F[:6])
    rows, agreement = np.arange(len(F)), Agreement(optimizer.engine, 0)
    points = agreement.revised(optimizer.engine.points(rows, F, F[:, :0]))
    is_out = np.isin(rows - 6, out)
    return Confirming(optimizer.engine, agreement, points, (rows >= 6) & ~is_out, is_out)


CANDIDATES = np.array([[0.1, 0.9], [0.4, 0.4], [0.41, 0.395], [0.9, 0.1], [0.6, 0.6]])


def test_designs_are_confirmed_in_the_order_of_what_they_add_to_the_true_front():
    choice, order = confirming(CANDIDATES), []
    while best := choice.best():
        order.append(best[0] - 6)
        choice.take_best()
    assert order[0] == 1 and set(order[1:3]) == {0, 3} and order[3:] == [2, 4]


def test_a_design_that_is_being_confirmed_makes_its_neighbour_wait():
    assert confirming(CANDIDATES, out=[1]).best()[0] - 6 in (0, 3)


def test_exploring_is_worth_what_the_latest_cheap_results_have_added():
    stale = np.full((30, 2), 1.5)
    assert confirming(np.vstack([CANDIDATES, stale])).gain_of_exploring() == 0
    assert confirming(np.vstack([stale, CANDIDATES])).gain_of_exploring() > 0.01
