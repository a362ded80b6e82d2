import numpy as np
import pytest

from asktell import AsktellError
from asktell.models import GaussianProcess, OutputWarp
from asktell.models.kernel import Features
from asktell.models.likelihood import Likelihood
from asktell.models.posterior import Posterior
from asktell.models.warps import expected_improvement, log_jacobian

RNG = np.random.default_rng(0)
Z, NEW = RNG.random((30, 3)), RNG.random((10, 3))


def truth(Z):
    return np.sin(4 * Z[:, 0]) + Z[:, 1] * Z[:, 2]


Y = truth(Z)


def posterior(parameters, inputs=Z, y=Y):
    return Posterior.of(Likelihood(Features.of(inputs)), y.reshape(len(y), -1), parameters)


def predict(process, inputs):
    return process.predict(process.pairs(inputs))


def test_the_gradient_matches_finite_differences():
    from scipy.optimize import approx_fprime

    likelihood, parameters = Likelihood(Features.of(Z)), np.log([0.4, 0.9, 1.7, 1.3, 0.5, 0.2, 0.05, 0.1, 1e-2])
    numeric = approx_fprime(parameters, lambda p: likelihood.loss(p, Y[:, None])[0], 1e-6)
    assert likelihood.loss(parameters, Y[:, None])[1] == pytest.approx(numeric, abs=1e-3)


def test_a_pending_design_acts_like_a_measurement_of_the_mean():
    parameters = np.log([0.4, 0.9, 1.7, 1.3, 0.5, 0.2, 0.05, 0.1, 1e-4])
    updated = posterior(parameters)
    mean = predict(updated, NEW[:3])[0]
    updated = updated.condition(updated.pairs(NEW[:3]))
    refitted = posterior(parameters, np.vstack([Z, NEW[:3]]), np.append(Y, mean))
    expected = np.column_stack(predict(refitted, NEW))
    assert np.column_stack(predict(updated, NEW)) == pytest.approx(expected, abs=1e-6)


def test_plain_arrays_in_any_units():
    scale, shift = np.array([1e3, 1e-4, 7]), 500
    mean, deviation = GaussianProcess(Z * scale - 2, 40 * Y + shift).predict(NEW * scale - 2)
    errors = np.abs(mean - (40 * truth(NEW) + shift))
    assert errors.max() < 1
    assert (errors < 4 * deviation).all() and deviation.max() < 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GaussianProcess(Z, Y[:5]), r"X must have shape \(5, "),
        (lambda: GaussianProcess(Z, Y * np.nan), "y must be finite"),
        (lambda: GaussianProcess(np.zeros((5001, 1)), np.zeros(5001)), "2 to 5,000 results"),
        (lambda: GaussianProcess(Z, Y).predict(NEW[:, :2]), r"X must have shape \(rows, 3\)"),
        (lambda: OutputWarp.fitted([0, 2], side=1), "must be below y, which reaches 0"),
        (lambda: OutputWarp.fitted([-1, 2], side=1), "must be below y"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(AsktellError, match=message):
        call()


@pytest.mark.parametrize(("side", "pole"), [(0, 0), (1, -2), (-1, 3)])
def test_a_warps_formulas_match_numerical_ones(side, pole):
    warp = OutputWarp.fitted(Y, side, pole)
    assert warp.inverse(warp(Y.tolist()).tolist()) == pytest.approx(Y)
    assert log_jacobian(warp, Y).sum() == pytest.approx(np.log((warp(Y + 1e-7) - warp(Y)) / 1e-7).sum(), abs=1e-4)
    draws = warp.inverse(np.random.default_rng(0).normal(0.2, 0.7, 400_000))
    exact = expected_improvement(warp, np.array([0.9]), np.array([0.2]), np.array([0.7]))
    assert exact[0, 0] == pytest.approx(np.maximum(0.9 - draws, 0).mean(), rel=0.01)


@pytest.mark.parametrize("y", [Y, np.column_stack([Y, Z[:, 0] ** 2])])
def test_predictions_nearby_match_exact_ones_to_first_order(y):
    process = posterior(np.log([0.4, 0.9, 1.7, 1.3, 0.5, 0.2, 0.05, 0.1, 1e-3]), y=y)
    process = process.condition(process.pairs(NEW[1:2]))
    offsets = np.vstack([np.zeros(3), 2e-4 * np.eye(3)])
    for nearby, exact in zip(
        process.predict_nearby(process.pairs(NEW[:1]), offsets),
        predict(process, NEW[0] + offsets),
        strict=True,
    ):
        assert np.diff(nearby, axis=0) == pytest.approx(np.diff(exact, axis=0), rel=0.02, abs=2e-7)


def test_outputs_that_share_a_kernel_have_their_mean_loss():
    likelihood, parameters = Likelihood(Features.of(Z)), np.log([0.4, 0.9, 1.7, 1.3, 0.5, 0.2, 0.05, 0.1, 1e-2])
    both = np.column_stack([Y, Z[:, 0] ** 2])
    alone = [np.hstack(likelihood.loss(parameters, y[:, None])) for y in both.T]
    assert np.hstack(likelihood.loss(parameters, both)) == pytest.approx(np.mean(alone, axis=0))


def test_errors_are_those_of_leaving_each_result_out():
    parameters = np.log([0.4, 0.9, 1.7, 1.3, 0.5, 0.2, 0.05, 0.1, 1e-3])
    left_out = predict(posterior(parameters, Z[1:], Y[1:]), Z[:1])[0][0]
    assert posterior(parameters).errors()[0] == pytest.approx(Y[0] - left_out)


def test_predictions_match_scikit_learn():
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    lengths, dot = [0.4, 0.9, 1.7], kernels.DotProduct(0)
    kernel = 1.3 * kernels.Matern(lengths, nu=2.5) + 0.5 * 4 * dot + 0.2 * 16 * dot**2 + 1 + kernels.WhiteKernel(1e-3)
    with np.errstate(divide="ignore"):
        fitted = GaussianProcessRegressor(kernel, alpha=0, optimizer=None).fit(Z, Y)
        theirs = fitted.predict(NEW, return_std=True)
    means, deviations = predict(posterior(np.log([*lengths, 1.3, 0.5, 0.2, 1e-30, 1e-30, 1e-3])), NEW)
    assert np.array([means[:, 0], deviations]) == pytest.approx(np.array(theirs), abs=1e-8)


def test_samples_scatter_as_predicted_and_the_process_then_knows_them():
    process = posterior(np.log([0.4, 0.9, 1.7, 1.3, 0.5, 0.2, 0.05, 0.1, 1e-9]))
    values, sampled = process.sample(process.pairs(NEW), np.random.default_rng(0).standard_normal((4000, 10, 1)))
    means, deviations = predict(process, NEW)
    assert values.mean(axis=0) == pytest.approx(means, abs=0.1 * deviations.max())
    assert values.std(axis=0)[:, 0] == pytest.approx(deviations, rel=0.05)
    assert predict(sampled, NEW)[0] == pytest.approx(values, abs=1e-4)


def test_winsorizing_keeps_the_order_and_the_good_values_and_can_be_undone():
    y = np.concatenate([-np.geomspace(1e30, 2, 5), np.linspace(-1, 1, 20), np.geomspace(2, 1e80, 10)])
    warp = OutputWarp(side=0, pole=0, reach=1)
    assert warp(y)[5:25].tolist() == y[5:25].tolist() and (np.diff(warp(y)) > 0).all() and warp(y).max() < 14
    assert warp.inverse(warp(y)) == pytest.approx(y)
    slopes = (warp(y * (1 + 1e-7)) - warp(y)) / (1e-7 * y)
    assert log_jacobian(warp, y) == pytest.approx(np.log(slopes), abs=1e-3)
