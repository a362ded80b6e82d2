import numpy as np
import platypus
import pytest
from pymoo.problems import get_problem

import asktell as at
from asktell.indicators import convergence, hypervolume


def designs(benchmark):
    return benchmark.problem.space.sample(20, np.random.default_rng(0))


@pytest.mark.parametrize("name", [name for name in at.problems.NAMES if name[:3] in ("zdt", "dtl", "wfg")])
def test_values_match_pymoo(name):
    for m in [2] if name.startswith("zdt") else [2, 3, 5]:
        ours = at.problems.get(name, **({} if name.startswith("zdt") else {"n_objectives": m}))
        options = {"zdt": {}, "dtl": {"n_obj": m}, "wfg": {"n_obj": m, "k": max(4, 2 * m - 2)}}[name[:3]]
        X = designs(ours)
        assert ours.evaluate(X)[0] == pytest.approx(
            get_problem(name, n_var=X.shape[1], **options).evaluate(X), abs=1e-9
        )


@pytest.mark.parametrize("name", ["kursawe", "welded_beam"])
def test_objectives_match_pymoo(name):
    ours = at.problems.get(name)
    assert ours.evaluate(designs(ours))[0] == pytest.approx(
        get_problem(name).evaluate(designs(ours), return_values_of=["F"])
    )


@pytest.mark.parametrize("number", range(1, 11))
def test_uf_matches_platypus(number):
    ours, theirs = at.problems.get(f"uf{number}"), getattr(platypus, f"UF{number}")()
    assert ours.problem.space.low.tolist() == [kind.min_value for kind in theirs.types]
    for x in designs(ours):
        solution = platypus.Solution(theirs)
        solution.variables[:] = x.tolist()
        solution.evaluate()
        assert ours.evaluate(x)[0][0] == pytest.approx(solution.objectives[:])


@pytest.mark.parametrize(
    "name", [name for name in at.problems.NAMES if name not in ("kursawe", "welded_beam", "speed_reducer")]
)
def test_the_pareto_set_lies_on_a_front_that_nothing_beats(name):
    benchmark = at.problems.get(name)
    front, X = benchmark.front(3000), benchmark.pareto_set(100)
    assert convergence(benchmark.evaluate(X)[0], front) < (0.1 if name == "wfg1" else 0.02)
    space = benchmark.problem.space
    F, G = benchmark.evaluate(space.from_unit(space.jitter(space.to_unit(X), np.random.default_rng(0))))
    assert not (F[(G <= 0).all(axis=1), None] < front - 2e-3).all(axis=2).any()


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("welded_beam", [(2.3810, 0.015759), (4.7695, 0.004), (16.7192, 0.001), (36.4209, 0.00043904)]),
        ("speed_reducer", [(2771.92, 1300), (2844.16, 1000), (2924.53, 800), (5777.92, 694.706)]),
    ],
)
def test_engineering_fronts_pass_through_known_points(name, points):
    front = at.problems.get(name).front(80)
    first, second = front[front[:, 1].argsort()].T
    assert np.interp([p[1] for p in points], second, first) == pytest.approx([p[0] for p in points], rel=3e-3)


@pytest.mark.parametrize(
    ("name", "reference", "volume"),
    [("uf1", [1.1] * 2, 0.8762), ("uf6", [1.1] * 2, 0.6473), ("wfg2", [2.2, 4.4], 6.1506)],
)
def test_front_volumes_match_the_vsd_moea_authors(name, reference, volume):
    assert hypervolume(at.problems.get(name).front(5000), reference) == pytest.approx(volume, rel=2e-3)


def test_unknown_names():
    with pytest.raises(at.AsktellError, match="Did you mean 'welded_beam'"):
        at.problems.get("weldedbeam")
    with pytest.raises(at.AsktellError, match="n_variables"):
        at.problems.get("zdt1", n_var=3)
