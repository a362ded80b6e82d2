"""Linear rules on many variables, and the limit on their number."""

import numpy as np
import pytest
from scipy import sparse, stats

import asktell as at
from asktell.definition.chains import Chain
from asktell.definition.polytope import Polytope, System
from asktell.definition.sections import Section

AIM = [at.Minimize("f")]


def space_of(size, rules):
    return at.Problem([at.Real("x", 0, 1, size=size)], AIM, rules=rules).space


def is_like(values, distribution):
    return stats.kstest(values, distribution.cdf).pvalue > 1e-3


def test_a_blend_of_a_thousand_is_sampled_evenly_and_known_when_rounded():
    space = space_of(1000, ["sum(x) == 1"])
    X = space.sample(40, np.random.default_rng(1))
    assert np.abs(X.sum(axis=1) - 1).max() < 1e-9
    assert is_like(X[:, ::20].ravel(), stats.beta(1, 999))
    assert space.allows(X[:2] * [[1 + 4e-6], [1 + 6e-6]]).tolist() == [True, False]


def test_rules_on_few_of_many_variables_are_sampled_evenly():
    X = space_of(20, ["sum(x) == 1", "x_1 == 2 * x_2", "x_3 >= 0.3"]).sample(1500, np.random.default_rng(1))
    assert all(is_like(part / 0.7, stats.beta(1, 18)) for part in (3 * X[:, 1], X[:, 2] - 0.3, X[:, 9]))


def test_a_long_chain_with_gaps_is_sampled_evenly():
    X = space_of(201, [f"x_{i} + 0.001 <= x_{i + 1}" for i in range(1, 201)]).sample(300, np.random.default_rng(1))
    assert is_like((X[:, 100] - 0.1) / 0.8, stats.beta(101, 101))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", [Section, Chain])
def test_the_quick_projections_agree_with_the_general_one(kind, seed):
    rng, n = np.random.default_rng(seed), 20
    if kind is Chain:
        A, is_equality = (np.eye(n - 1, n) - np.eye(n - 1, n, 1))[:, rng.permutation(n)], np.zeros(n - 1, bool)
        b = -0.01 * rng.random(n - 1)
    else:
        A, is_equality = rng.normal(size=(4, n)) * (rng.random((4, n)) < 0.6), np.arange(4) < 2
        b = A @ rng.random(n) ** 4
    lengths = np.linalg.norm(A, axis=1)
    system = System(sparse.csr_array(A / lengths[:, None]), b / lengths, is_equality)
    region, free = kind.of(system), np.arange(n) != 3
    Z = np.where(free, rng.uniform(-0.5, 1.5, (10, n)), region.sample(10, rng))
    assert region.nearest(Z, free) == pytest.approx(Polytope(system).nearest(Z, free), abs=1e-9)


def test_too_many_variables_are_refused_before_any_vector_is_written_out():
    vectors = [at.Real(f"v{i}", 0, 1, size=10_000) for i in range(300)]
    with pytest.raises(at.AsktellError, match=r"3,000,000 elements.*limit of 20,000"):
        at.Problem(vectors, AIM)
