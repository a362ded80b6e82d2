import numpy as np
import pytest

import asktell as at
from asktell.acquisition.hypervolume import Window, ehvi
from asktell.acquisition.improvement import ExpectedImprovement, NoisyImprovement
from asktell.acquisition.scores import Limits
from asktell.indicators import hypervolume
from asktell.models.model import Query
from asktell.models.noisy import Measured, NoisyFit
from asktell.models.warps import OutputWarp, joined


@pytest.mark.parametrize("m", [1, 2, 3, 4, 5])
def test_expected_improvement_matches_monte_carlo(m):
    rng = np.random.default_rng(m)
    front = rng.dirichlet(np.ones(m), 12) * 0.5 + 0.3
    warps = [OutputWarp(0, 0, 0.35, 0.2), OutputWarp(1, -0.2, -0.6, 0.3), OutputWarp(-1, 1.5, -0.1, 0.2)] * 2
    warp, low, reference = joined(warps[:m]), np.full(m, -1.0), np.full(m, 1.1)
    means, deviations = rng.normal(-0.3, 0.2, (1, m)), rng.uniform(0.3, 0.8, (1, m))
    draws = warp.inverse(rng.normal(means, deviations, (3000, m))).clip(low)

    def sampled(known):
        return np.mean([hypervolume(np.vstack([known, y]), reference) for y in draws]) - hypervolume(known, reference)

    gains = [ehvi(Window(front, low, reference), warp, rng) for _ in range(1 if m <= 3 else 20)]
    assert np.mean([gain(means, deviations) for gain in gains]) == pytest.approx(sampled(front), rel=0.1)
    pending = warp.inverse(means)
    for gain in gains:
        gain.discount(pending, np.ones(1))
    expected = sampled(np.vstack([front, pending]))
    assert np.mean([gain(means, deviations) for gain in gains]) == pytest.approx(expected, rel=0.15)


@pytest.fixture(scope="module")
def noisy():
    """A bowl that is measured with noise on the left only, as a model with its designs and its window."""
    rng, space = np.random.default_rng(0), at.Problem.box([0], [1], 1).space
    U = np.linspace(0, 0.5, 12)[:, None]
    y = 4 * (U[:, 0] - 0.45) ** 2 + rng.normal(0, 0.1, 12)
    data = Measured(U, y, np.full(12, 0.1), np.zeros(12, dtype=bool))
    model = NoisyFit.of(space, data, side=0).model(data)
    best = model.warp.inverse(model.predict(Query(U)).means).min(axis=0, keepdims=True)
    return model, U, Window(best, np.array([-9.0]), np.array([9.0]))


def worth(acquisition, *places):
    return np.exp(acquisition(Query(np.array(places)[:, None])).total)


def test_noisy_improvement_is_what_joint_draws_of_the_front_and_the_candidate_give(noisy, monkeypatch):
    from msgspec.structs import replace

    from asktell.acquisition import improvement

    plain = replace(improvement.IMPROVEMENT, fronts=600, noisy_optimism=1, worth_of_knowing=0)
    monkeypatch.setattr(improvement, "IMPROVEMENT", plain)
    model, U, window = noisy
    rng, limits = np.random.default_rng(1), Limits(model, np.array([np.inf]))
    values, _ = model.sample(Query(np.vstack([U, [[0.56]]])), rng.standard_normal((40_000, 13, 1)))
    F = model.warp.inverse(values)[..., 0]
    expected = np.maximum(F[:, :-1].min(axis=1) - F[:, -1], 0).mean()

    assert worth(NoisyImprovement(model, limits, window, rng, U), 0.56) == pytest.approx(expected, rel=0.15)
    # To take the best estimate for the truth would overrate a design that lies beside it.
    assert worth(ExpectedImprovement(model, limits, window, rng), 0.56) > 1.3 * expected


def test_a_repeat_is_worth_most_at_the_best_design_and_a_pending_one_lowers_the_worth_of_its_place(noisy):
    model, U, window = noisy
    acquisition = NoisyImprovement(model, Limits(model, np.array([np.inf])), window, np.random.default_rng(1), U)
    best = U[model.predict(Query(U)).means.argmin(), 0]
    at_best, at_worst, before = worth(acquisition, best, 0, 0.7)
    assert at_best > 1000 * at_worst and at_best > 1e-5
    acquisition.condition(Query(np.array([[0.7]])))
    assert worth(acquisition, 0.7) < 0.1 * before
