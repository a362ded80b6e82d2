"""Each fast selection against a slow, literal reading of its paper."""

import math

import numpy as np
import pytest
from support import brute_front, dominates, tied_points

from asktell.operators import crowding, ranking
from asktell.operators.replacement import diverse_survivors
from asktell.operators.thinning import spread_out

pytestmark = pytest.mark.parametrize("seed", range(30))


def fronts(F, rows):
    rows = list(rows)
    while rows:
        front = [rows[i] for i in brute_front(F[rows])]
        yield front
        rows = [row for row in rows if row not in front]


def slow_crowding(F):
    distance = [0.0] * len(F)
    for k in range(F.shape[1]):
        order = sorted(range(len(F)), key=lambda i: F[i, k])
        span = F[order[-1], k] - F[order[0], k]
        for place, i in enumerate(order if span else []):
            inner = 0 < place < len(F) - 1
            distance[i] += (F[order[place + 1], k] - F[order[place - 1], k]) / span if inner else math.inf
    return distance


def test_ranks(seed):
    F = tied_points(seed)
    expected = np.empty(len(F), dtype=int)
    for rank, front in enumerate(fronts(F, range(len(F)))):
        expected[front] = rank
    assert ranking.pareto_ranks(F).tolist() == ranking.ranks_from(ranking.dominance(F)).tolist() == expected.tolist()
    assert ranking.dominator_counts(F).tolist() == [sum(dominates(g, f) for g in F) for f in F]
    assert np.flatnonzero(ranking.nondominated(F)).tolist() == brute_front(F)


def test_constrained_dominance(seed):
    F, C = tied_points(seed), tied_points(seed + 100, m=2) - 2
    violation = (C.clip(0) / C.max(axis=0)).sum(axis=1)
    expected = [
        [v < w or (v == w == 0 and dominates(f, g)) for g, w in zip(F, violation, strict=True)]
        for f, v in zip(F, violation, strict=True)
    ]
    assert ranking.dominance(ranking.feasibility_first(F, C)).tolist() == expected


def test_crowding(seed):
    F = tied_points(seed)
    assert crowding.crowding_distances(F).tolist() == slow_crowding(F)
    by_front = crowding.crowding_by_front(F, ranking.pareto_ranks(F))
    for front in fronts(F, range(len(F))):
        assert by_front[front].tolist() == slow_crowding(F[front])


@pytest.mark.parametrize("remeasure", [False, True])
@pytest.mark.parametrize("pruning", ["front", "previous", "survivors"])
def test_pruning(seed, pruning, remeasure):
    F, size = tied_points(seed, 40), 3 + seed
    ranks, kept, previous = ranking.dominator_counts(F), [], []
    for rank in sorted(set(ranks)):
        last = np.flatnonzero(ranks == rank).tolist()
        if len(kept) + len(last) >= size:
            break
        kept, previous = sorted(kept + last), last
    others = {"front": [], "previous": previous, "survivors": kept}[pruning]
    if remeasure:
        while len(kept) + len(last) > size:
            last.pop(int(np.argmin(slow_crowding(F[last + others])[: len(last)])))
    else:
        distance = dict(zip(last, slow_crowding(F[last + others]), strict=False))
        last = sorted(last, key=lambda row: -distance[row])[: size - len(kept)]
    assert sorted(crowding.prune(F, ranks, size, pruning, remeasure)) == sorted(kept + last)


@pytest.mark.parametrize("estimator", ["improvement", "euclidean", "crowding"])
@pytest.mark.parametrize("threshold", [0, 0.15, 0.45])
def test_every_vsd_pick_is_one_that_algorithms_2_and_3_allow(seed, threshold, estimator):
    F, rng = tied_points(seed), np.random.default_rng(seed)
    U = rng.integers(0, 5, (len(F), 3)) / 4
    picks = diverse_survivors(U, F, 12, threshold, rng, estimator, scale=False).tolist()

    def closest(y):
        return min((math.sqrt(np.mean((U[y] - U[s]) ** 2)) for s in survivors), default=math.inf)

    def contribution(y, chosen):
        if estimator == "crowding":
            above = [min((F[s, k] for s in chosen if F[s, k] > F[y, k]), default=math.inf) for k in range(F.shape[1])]
            below = [max((F[s, k] for s in chosen if F[s, k] <= F[y, k]), default=-math.inf) for k in range(F.shape[1])]
            return sum(above) - sum(below)
        gaps = [np.maximum(F[s] - F[y], 0) if estimator == "improvement" else F[s] - F[y] for s in chosen]
        return min((gap @ gap for gap in gaps), default=math.inf)

    survivors, candidates, penalised = [], list(range(len(F))), []
    for pick in picks:
        penalised += [y for y in candidates if closest(y) < threshold]
        candidates = [y for y in candidates if y not in penalised]
        if not candidates:
            assert closest(pick) == pytest.approx(max(map(closest, penalised)))
            penalised.remove(pick)
        else:
            front = next(f for f in fronts(F, sorted(candidates + survivors)) if set(f) & set(candidates))
            best = [min(front, key=lambda y, k=k: F[y, k] + 1e-4 * F[y].sum()) for k in range(F.shape[1])]
            scores = {y: contribution(y, [s for s in survivors if s in front]) for y in front if y in candidates}
            assert pick in (
                [y for y in best if y in candidates] or [y for y in scores if scores[y] == max(scores.values())]
            )
            candidates.remove(pick)
        survivors.append(pick)
    assert len(set(picks)) == 12


def test_spread_out_is_exact_and_keeps_the_extremes(seed):
    F = tied_points(seed, 200)
    F[:, -1] = -F[:, :-1].sum(axis=1)
    for size in (1, 2, F.shape[1], 7, 30, 199, 500):
        rows = spread_out(F, size)
        assert len(set(rows)) == len(rows) == min(size, len(F))
        assert size < F.shape[1] or (F[rows].min(axis=0) == F.min(axis=0)).all()
