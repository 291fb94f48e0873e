"""The Gaussian process, against scikit-learn's and against surfaces drawn from a known kernel."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from rsbandit._inference.gaussian_process import Kernel, Process, _misfit

NUMBERS = np.zeros(2, dtype=bool)
KERNEL = Kernel(NUMBERS, np.array([0.3, 1.5]), signal=4.0, nugget=0.01)


def drawn(n, seed=0, kernel=KERNEL):
    """Points, their true means, noisy means and the noise's variances."""
    rng = np.random.default_rng(seed)
    points = rng.random((n, 2))
    points[:, kernel.categorical] = rng.integers(3, size=(n, kernel.categorical.sum()))
    matrix = kernel.signal * kernel.correlations(points, points) + kernel.nugget * np.eye(n)
    truth = 50 + np.linalg.cholesky(matrix) @ rng.normal(size=n)
    variances = 0.25 / rng.integers(1, 5, n)
    return points, truth, rng.normal(truth, np.sqrt(variances)), variances


def test_predictions_are_those_of_scikit_learn():
    gp = pytest.importorskip("sklearn.gaussian_process")
    points, _, means, variances = drawn(40)
    surface = 4.0 * gp.kernels.Matern([0.3, 1.5], nu=2.5) + 4.0 + gp.kernels.WhiteKernel(0.01)
    peer = gp.GaussianProcessRegressor(surface, alpha=variances, optimizer=None)
    others = np.random.default_rng(1).random((9, 2))
    expected, deviations = peer.fit(points, means - means.mean()).predict(others, return_std=True)
    predicted, spreads = Process(KERNEL, points, means, variances).predict(others)
    assert predicted == pytest.approx(expected + means.mean())
    assert spreads == pytest.approx(deviations**2)


def test_leaving_one_out_is_predicting_it_from_the_others():
    points, _, means, variances = drawn(20)
    # On the others' average, so that the prior's centre is the same with it and without.
    means[0] = means[1:].mean()
    expected = Process(KERNEL, points[1:], means[1:], variances[1:]).predict(points[:1])
    found = Process(KERNEL, points, means, variances).left_out
    assert np.array(found)[:, 0] == pytest.approx(np.ravel(expected))


def test_an_error_that_all_share_stays_in_the_level_of_a_flat_surface():
    points, _, means, _ = drawn(50)
    flat = Kernel(NUMBERS, np.ones(2), signal=1e-6, nugget=1e-6)
    _, covariances = Process(flat, points, means, np.ones((50, 50)) + np.eye(50)).together(
        points[:0]
    )
    # With no prior on the level, its variance is that of the average error.
    assert covariances == pytest.approx(np.full((50, 50), 1 + 1 / 50), rel=0.03)


def test_the_fit_follows_the_true_slopes():
    points, _, means, variances = drawn(15)
    points, categorical = np.column_stack([points, np.arange(15) % 3]), np.arange(3) == 2
    start = np.append(np.log([0.4, 0.9, 1.5, 2.0, 0.05, 1.3]), [0.3, -0.6])

    def misfit(x):
        shear = np.array([[0, x[6], 0], [x[7], 0, 0], [0, 0, 0]])
        kernel = Kernel(categorical, np.exp(x[:3]), *np.exp(x[3:6]), shear)
        return _misfit(kernel, points, means - 50, np.diag(variances))

    _, slopes, by_shear = misfit(start)
    expected = approx_fprime(start, lambda x: misfit(x)[0], 1e-6)
    assert [*slopes, by_shear[0, 1], by_shear[1, 0]] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("most", [600, 100])
@pytest.mark.parametrize("categorical", [NUMBERS, np.array([False, True])])
def test_a_fitted_process_is_nearer_the_truth_and_knows_its_errors(most, categorical):
    points, truth, means, variances = drawn(600, 0, Kernel(categorical, KERNEL.lengths, 4.0, 0.01))
    kernel = Kernel.fitted(points, means, variances, categorical)
    process = Process(kernel, points, means, variances, most)
    foretold, doubts = process.left_out
    combined = (foretold * variances + means * doubts) / (variances + doubts)
    assert np.mean((combined - truth) ** 2) < np.mean((means - truth) ** 2) / 2
    surprises = (means - foretold) ** 2 / (doubts + variances)
    # Four standard errors of the mean of 600 squared normals.
    assert surprises.mean() == pytest.approx(1, abs=4 * np.sqrt(2 / 600))


def test_the_noise_is_learned_with_no_repeats_and_with_them():
    points, _, means, variances = drawn(150)
    alone = Kernel.fitted(points, means, variances / 0.25, NUMBERS, repeats=(0, 0))
    assert alone.noise == pytest.approx(0.25, rel=4 * np.sqrt(2 / 150))
    told = Kernel.fitted(points, means, variances / 0.25, NUMBERS, repeats=(2500, 10_000))
    assert told.noise == pytest.approx(0.25, rel=0.01)


def test_shuffled_means_are_left_nearly_alone():
    points, _, means, variances = drawn(150)
    means = np.random.default_rng(1).permutation(means)
    process = Process(Kernel.fitted(points, means, variances, NUMBERS), points, means, variances)
    doubts = process.left_out[1]
    assert np.median(doubts / (doubts + variances)) > 0.8


@pytest.mark.parametrize("n", [1, 2, 30])
def test_constant_means_without_noise_are_predicted(n):
    points, means, variances = np.zeros((n, 2)), np.full(n, 1e9), np.zeros(n)
    process = Process(Kernel.fitted(points, means, variances, NUMBERS), points, means, variances)
    assert process.predict(np.ones((1, 2)))[0] == 1e9
    assert (process.left_out[0] == 1e9).all()
