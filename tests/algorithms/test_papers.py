"""What is particular to each paper's algorithm."""

import numpy as np
import pytest
from support import MIXED, PLANE, ROOT, drive, mixed, plane

import asktell as at
from asktell.algorithms.mmea import utopian_simplex
from asktell.algorithms.rivals.omni import omni_crowding
from asktell.algorithms.rivals.r2_emoa import r2_survivors
from asktell.indicators import average_distance, igd, igdx
from asktell.operators.ranking import pareto_ranks


def population(algorithm, benchmark, budget, seed=1, batch=None, **options):
    optimizer = at.create(algorithm, benchmark.problem, budget, seed, **options)
    drive(optimizer, benchmark.evaluate, batch)
    return optimizer.population[optimizer.population.feasible]


@pytest.mark.parametrize(
    ("name", "sizes", "ratio"),
    [
        ("sch1", {}, 1),
        ("fon2", {}, 1),
        ("oka4", {}, 1),
        ("sch1", {"n_variables": 5}, 0.5),
        ("fon2", {"n_variables": 5}, 0.5),
    ],
)
@pytest.mark.slow
def test_veda_beats_nsga2_at_a_thousand_evaluations(name, sizes, ratio):
    benchmark = at.problems.get(name, **sizes)
    veda, nsga2 = (
        np.median([igd(population(a, benchmark, 1000, seed).F, benchmark.front()) for seed in range(11)])
        for a in ("veda", "nsga2")
    )
    assert veda < ratio * nsga2


def is_true_to_the_simulator(results):
    return np.hstack([results.F, results.G]) == pytest.approx(np.hstack(mixed(results.X)))


def test_veda_keeps_every_selected_result_in_one_of_its_databases():
    optimizer = at.VEDA(MIXED, budget=107, seed=1, population_size=20)
    assert len(optimizer.good) == len(optimizer.bad) == 0
    optimizer.fail(optimizer.ask(1))
    drive(optimizer, mixed, 9)
    for each in (optimizer, at.loads(optimizer.dumps())):
        assert (len(each.good), len(each.bad)) == (20, 79)
        assert sorted([*each.good.ids, *each.bad.ids]) == list(range(1, 100))  # seven wait for their generation
        assert is_true_to_the_simulator(each.good) and is_true_to_the_simulator(each.bad)
        assert sorted(map(tuple, MIXED.space.to_unit(each.bad.X).clip(0, 1))) == sorted(map(tuple, each._state.bad))


def test_vedas_databases_without_history(monkeypatch):
    monkeypatch.setattr("asktell.algorithms.veda.FORGET_BEYOND", 2500)
    optimizer = at.VEDA(MIXED, budget=3000, seed=1, keep_history=False, probes=4)
    drive(optimizer, mixed)
    bad = at.loads(optimizer.dumps()).bad
    assert len(set(bad.ids) - set(optimizer.good.ids)) == 2500 > len(optimizer.lookup(bad.ids))
    assert is_true_to_the_simulator(bad) and bad.ids.tolist() == sorted(bad.ids)


def test_vedas_databases_from_a_version_1_checkpoint():
    optimizer = at.load(ROOT / "tests/formats/v1/veda.ckpt")
    assert (len(optimizer.good), len(optimizer.bad)) == (8, 8)
    assert is_true_to_the_simulator(optimizer.good) and is_true_to_the_simulator(optimizer.bad)
    stored = np.array(sorted(map(tuple, optimizer._state.bad)))
    assert np.array(sorted(map(tuple, MIXED.space.to_unit(optimizer.bad.X)))) == pytest.approx(stored)


def test_vedas_databases_in_a_study(tmp_path):
    study = at.Study.open(tmp_path, PLANE, "veda", budget=24, seed=1, population_size=8)
    for trial in study.remaining():
        study.tell(trial.id, plane(trial.params))
    (tmp_path / "checkpoint.msgpack").unlink()
    veda = at.Study.open(tmp_path).snapshot()
    assert veda.good.ids.tolist() == study.population.ids.tolist()
    assert sorted([*veda.good.ids, *veda.bad.ids]) == list(range(24))


@pytest.mark.parametrize("name", ["veda", "nsga2", "vsd-moea", "mmea", "de"])
def test_a_generation_does_not_depend_on_how_it_is_told(name):
    benchmark = at.problems.get("zdt1", n_variables=4)
    whole, piecemeal = (at.create(name, benchmark.problem, 80, 1, population_size=20) for _ in range(2))
    while not whole.done:
        X = whole.ask()
        assert piecemeal.ask().tobytes() == X.tobytes()
        whole.tell(X, *benchmark.evaluate(X))
        for x in X[::-1]:
            piecemeal.tell(x, *benchmark.evaluate(x))


def test_the_vsd_clock_follows_the_budget():
    optimizer = at.VSDMOEA(PLANE, budget=200, seed=1, population_size=10)
    seen = []
    while not optimizer.done:
        seen.append(optimizer.threshold)
        X = optimizer.ask()
        optimizer.tell(X, X)
    assert seen == pytest.approx([max(0.4 - 0.04 * generation, 0) for generation in range(20)])
    optimizer.budget = 800
    assert at.loads(optimizer.dumps()).threshold == pytest.approx(0.2)


def test_the_vsd_threshold_keeps_designs_apart():
    benchmark, spreads = at.problems.get("zdt1", n_variables=10), []
    for threshold in (0.4, 0.0):
        optimizer = at.VSDMOEA(benchmark.problem, 100_000, 1, initial_threshold=threshold, population_size=30)
        for _ in range(100):
            X = optimizer.ask()
            optimizer.tell(X, *benchmark.evaluate(X))
        spreads.append(average_distance(optimizer.population.X))
    assert spreads[0] > 2.5 * spreads[1]


@pytest.mark.slow
def test_mmea_covers_a_pareto_set_that_rm_meda_only_crosses():
    benchmark = at.problems.get("mmea_f3", n_variables=8)
    mmea, rm_meda = (
        igdx(population(a, benchmark, 30_000, population_size=200).X, benchmark.pareto_set(900))
        for a in ("mmea", "rm-meda")
    )
    assert mmea < 0.7 * rm_meda


def test_the_utopian_simplex():
    front = np.array([[0, 1], [0.2, 0.2], [1, 0]])
    assert utopian_simplex(front, 0) == pytest.approx(np.array([[0.7, -0.3], [-0.3, 0.7]]))
    assert utopian_simplex(front, 1) == pytest.approx(np.array([[1.2, -0.8], [-0.8, 1.2]]))
    assert utopian_simplex(np.ones((1, 3)), 1) == pytest.approx(np.ones((3, 3)))


@pytest.mark.parametrize("name", ["mmea", "rm-meda", "veda"])
def test_fewer_points_than_variables_on_a_one_point_front(name):
    optimizer = at.create(name, at.Problem.box([0] * 12, [1] * 12, 3), 200, 1, population_size=5)
    drive(optimizer, lambda X: np.repeat(X.sum(axis=1, keepdims=True), 3, axis=1))
    assert optimizer.front().F[0, 0] < optimizer.history.F[:5, 0].min()


def test_de_presets():
    def settings(**options):
        found = at.DE(PLANE, 1000, **options).settings
        return found.ranking, found.pruning, found.dynamic_mutation

    assert settings(preset="PR") == ("goldberg", "front", False)
    assert settings(preset="SP") == settings(preset="DPA") == ("fonseca-fleming", "front", False)
    assert settings(preset="DPB", ranking="goldberg") == ("goldberg", "previous", False)
    optimizer = at.DE(PLANE, 1000, preset="H-DPC")
    optimizer.tell(X := optimizer.ask(), X)
    assert len(optimizer.ask()) == 200


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("nsga2", {"crossover": "undx"}),
        ("moead", {"crossover": "de"}),
        ("omni", {"restricted_mating": False}),
        ("de", {"remeasure": False}),
    ]
    + [("vsd-moea", {"estimator": estimator}) for estimator in ("euclidean", "crowding")]
    + [("epsilon-moea", {"archive": kind}) for kind in ("epsilon", "adaptive-epsilon", "crowding", "adaptive-grid")],
)
def test_options_still_converge(name, options):
    benchmark = at.problems.get("sch1", n_variables=3)
    batch = 8 if name == "epsilon-moea" else None  # its own is one design
    reached = population(name, benchmark, 1000, batch=batch, population_size=40, **options)
    assert igd(reached.F, benchmark.front()) < 0.15


def test_a_wild_child_changes_nothing_that_moead_does_with_the_others():
    def members(last):
        optimizer = at.MOEAD(PLANE, 1000, 1, population_size=40)
        for _ in range(2):
            X = optimizer.ask()
            F = np.column_stack([X[:, 0], 1 - X[:, 0]]) + X[:, 1:2] ** 2
            if len(optimizer.population):
                F[-1] = last
            optimizer.tell(X, F)
        return optimizer.population.X.tolist()

    assert members([50, 50]) == members([1e4, 50])


@pytest.mark.parametrize("seed", range(10))
def test_r2_selection_against_the_definition(seed):
    rng = np.random.default_rng(seed)
    F, weights = rng.dirichlet([1, 1], 14) + rng.random((14, 1)) * 0.1, rng.dirichlet([1, 1], 200)
    utilities = (weights[:, None] * F).max(axis=2)
    members = list(range(8))
    for child in range(8, 14):
        members.append(child)
        ranks = pareto_ranks(F[members])
        worst = [row for row, rank in zip(members, ranks, strict=True) if rank == ranks.max()]
        members.remove(
            min(worst, key=lambda gone: utilities[:, [r for r in worst if r != gone]].min(axis=1, initial=9).sum())
        )
    assert r2_survivors(F, utilities, 8).tolist() == members


def test_omni_values_a_lonely_design_with_crowded_objectives():
    F = np.column_stack([first := np.array([0, 0.49, 0.5, 0.51, 1]), 1 - first])
    crowding = omni_crowding(np.array([[0], [0.01], [1], [0.02], [0.03]]), F)
    assert crowding[2] == pytest.approx(2 * 0.97)
    assert crowding[1] == pytest.approx(0.5)


@pytest.mark.parametrize(("ranking", "last"), [("goldberg", 4), ("fonseca-fleming", 6)])
def test_de_ranks_by_front_or_by_dominators(ranking, last):
    # Row 4 is in the second front, behind three rows. Row 6 is in the third, behind only rows 3 and 5.
    F = [[0, 22], [1, 21], [2, 20], [20, 0], [3, 23], [21, 1], [22, 2], *[[50, 50]] * 5]
    optimizer = at.DE(at.Problem.box([0], [20], 2), 100, seed=1, population_size=6, ranking=ranking)
    optimizer.tell(range(12), F)
    assert sorted(optimizer.population.ids) == sorted([0, 1, 2, 3, 5, last])


def test_des_dynamic_mutation_shrinks_as_the_budget_is_used():
    optimizer = at.DE(PLANE, 200, seed=1, population_size=100, preset="H-DPC", mutation_power=10, scale=0)
    optimizer.tell(X := optimizer.ask(), X)
    # With no difference added, a trial only mixes its parents' values. So every new value is a mutation's.
    steps = np.abs(optimizer.ask()[:, None] - X).min(axis=1).max(axis=1)
    assert 0.25 * 0.5**10 < steps.max() <= 0.5**10


def test_outside_data_does_not_move_the_vsd_clock():
    optimizer = at.VSDMOEA(PLANE, budget=100, seed=1, population_size=10)
    optimizer.tell(X := np.random.default_rng(0).random((30, 2)), X)
    assert optimizer.threshold == 0.4


def test_offspring_come_from_the_latest_population():
    optimizer, rng = at.MMEA(PLANE, 100, seed=1, population_size=10), np.random.default_rng(0)
    optimizer.tell(X := rng.uniform(0.8, 0.9, (10, 2)), X)
    assert optimizer.ask(1).min() > 0.6
    optimizer.tell(X := rng.uniform(0.1, 0.2, (10, 2)), X)
    assert optimizer.ask(9).max() < 0.4


def on_a_line(algorithm, **options):
    """An optimizer whose population lies evenly from (0.4, 0.5) to (0.6, 0.5), all of it on the front."""
    optimizer, x = algorithm(PLANE, 5000, seed=1, population_size=20, **options), np.linspace(0.4, 0.6, 20)
    optimizer.tell(np.column_stack([x, np.full(20, 0.5)]), np.column_stack([x, -x]))
    return optimizer


@pytest.mark.parametrize(
    ("algorithm", "options", "reach"),
    [(at.VEDA, {"max_clusters": 1}, 0.125), (at.MMEA, {"max_subpopulations": 1}, 0.2)],
)
def test_a_model_reaches_as_far_beyond_its_members_as_the_paper_says(algorithm, options, reach):
    x = on_a_line(algorithm, **options).ask(1000)[:, 0]
    assert (x.min(), x.max()) == pytest.approx((0.5 - reach, 0.5 + reach), abs=0.003)


def test_veda_avoids_the_cells_of_designs_that_lost():
    optimizer = on_a_line(at.VEDA, max_clusters=1, selection_probability=1)
    x = np.linspace(0.385, 0.39, 20)
    optimizer.tell(np.column_stack([x, np.full(20, 0.5)]), np.full((20, 2), 9))
    assert optimizer.ask(100)[:, 0].min() >= (0.39 + 0.4) / 2
