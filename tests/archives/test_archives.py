import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import MIXED, drive, mixed

import asktell as at
from asktell import archives
from asktell.archives import EpsilonArchive, ImplicitEpsilonArchive
from asktell.archives.grids import divisions_for, front_shape, grid_position
from asktell.archives.kinds import KINDS
from asktell.operators.ranking import nondominated


@pytest.mark.parametrize(
    ("name", "implicit", "plain", "adaptive"), [("zdt1", 126, 75, 107), ("zdt2", 126, 77, 105), ("deb24", 148, 52, 108)]
)
@pytest.mark.parametrize("corners", [{}, {"ideal": [0, 0], "nadir": [1, 1]}])
def test_the_published_counts(name, implicit, plain, adaptive, corners):
    kept = (
        ImplicitEpsilonArchive(**corners),
        EpsilonArchive(**corners),
        ImplicitEpsilonArchive(adaptive=True, **corners),
    )
    for archive in kept:
        archive.add(at.problems.get(name).front(20_000))
    assert list(map(len, kept)) == pytest.approx([implicit, plain, adaptive], abs=3)


def test_grid_formulas():
    assert [divisions_for(c, 2) for c in (10, 50, 100)] == pytest.approx([6, 32.67, 66], abs=0.01)
    assert [divisions_for(c, 3) for c in (25, 100, 200)] == pytest.approx([3.4951, 7.31, 10.45], abs=0.01)
    assert grid_position(np.array([0.195083, 0.5**0.5, 1]), 10, 2) == pytest.approx([1, 5, 10], abs=1e-4)
    assert grid_position(np.array([0.030716, 0.25]), 10, 0.5) == pytest.approx([1, 5], abs=1e-4)
    assert front_shape(at.problems.get("zdt1").front()) == pytest.approx(0.721, abs=0.002)
    assert front_shape(at.problems.get("dtlz2").front()) == pytest.approx(2)


@settings(max_examples=60)
@given(
    kind=st.sampled_from(sorted(KINDS)),
    m=st.integers(1, 4),
    seed=st.integers(0, 999),
    order=st.sampled_from(["random", "sorted"]),
)
def test_properties_of_any_stream(kind, m, seed, order):
    rng = np.random.default_rng(seed)
    F = rng.dirichlet(np.ones(m), 2400) ** rng.choice([0.5, 1, 3]) + rng.choice([0, 0.01]) * rng.random((2400, 1))
    F = (F.round(rng.choice([2, 9])) - rng.choice([0, 5], m)) * rng.choice([0, 1e-6, 1, 1e6], m, p=[0.1, 0.3, 0.3, 0.3])
    F = F[F[:, 0].argsort()] if order == "sorted" else F
    straight, interrupted = KINDS[kind](capacity=40), KINDS[kind](capacity=40)
    for rows in np.split(np.arange(len(F)), np.sort(rng.integers(0, len(F), 5))):
        for archive in (straight, interrupted):
            archive.add(F[rows], rows[:, None])
        assert len(interrupted) <= 40
        interrupted = archives.loads(interrupted.dumps())
    assert straight.F.tolist() == interrupted.F.tolist() == F[straight.X[:, 0].astype(int)].tolist()
    assert nondominated(straight.F, duplicates=False).all()
    if kind.startswith("implicit") or kind in ("crowding", "adaptive-grid"):
        assert straight.F.min(axis=0).tolist() == F.min(axis=0).tolist()


def test_the_grid_follows_a_front_that_grows_one_point_at_a_time():
    archive, front = ImplicitEpsilonArchive(), at.problems.get("zdt1").front(6000) * [1e-6, 1e6]
    for point in front:
        archive.add(point)
    assert 110 <= len(archive) <= 150
    assert np.diff(np.sort(archive.F[:, 0])).max() < 0.03e-6


def test_clustering_keeps_the_middle_of_each_cluster():
    x = np.array([0, 1, 2, 50, 51, 52, 98, 99, 100])
    archive = archives.ClusteringArchive(3)
    archive.add(np.column_stack([x, -x]))
    assert archive.F[:, 0].tolist() == [1, 51, 99]


def test_bad_input_is_refused():
    archive = ImplicitEpsilonArchive()
    archive.add([1, 2])
    for arguments, message in [
        (([1, 2, 3],), "shape"),
        (([np.nan, 0],), "finite"),
        (([0, 0], [1]), "every add or with none"),
    ]:
        with pytest.raises(at.AsktellError, match=message):
            archive.add(*arguments)
    assert archive.F.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    "options", [{"archive": "crowding", "archive_capacity": 5}, {"archive": ImplicitEpsilonArchive(capacity=5)}]
)
def test_an_optimizer_keeps_its_archive_in_the_users_signs(options):
    optimizer = at.create("nsga2", MIXED, 300, seed=1, **options)
    drive(optimizer, mixed)
    archive = at.loads(optimizer.dumps()).archive
    assert len(archive) == 5
    assert archive.F.tolist() == mixed(archive.X)[0].tolist()
    assert archive.F[:, 1].max() == optimizer.front().F[:, 1].max()


@pytest.mark.parametrize("kind", [EpsilonArchive, ImplicitEpsilonArchive])
def test_maximising_an_objective_is_minimising_its_negative(kind):
    F = at.problems.get("zdt1").front(300) - [0, 3]
    minimising = kind(10, ideal=[0, -3], nadir=[1, -2], adaptive=True)
    maximising = kind(10, ideal=[0, 3], nadir=[1, 2], adaptive=True, maximize=[False, True])
    shifted = kind(10, ideal=[0, 1], nadir=[1, 2], adaptive=True)
    for archive, points in ((minimising, F), (maximising, F * [1, -1]), (shifted, np.add(F, [0, 4]))):
        archive.add(points)
    assert maximising.F.tolist() == (minimising.F * [1, -1]).tolist()
    assert maximising.F[:, 0].tolist() == shifted.F[:, 0].tolist()


def test_the_adaptive_grid_drops_from_its_fullest_cell():
    x = np.concatenate([np.linspace(0.505, 0.52, 50), [0, 0.2, 0.8, 1]])
    archive = archives.AdaptiveGridArchive(5)
    archive.add(np.column_stack([x, -x]))
    assert sorted(archive.F[:, 0].round(1)) == [0, 0.2, 0.5, 0.8, 1]
