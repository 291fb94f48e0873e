"""The factor model, against the same normal law written out as one covariance matrix."""

import numpy as np
import pytest
from scipy import stats

from rsbandit._inference.goals import ABOVE, Claim, Inequalities
from rsbandit._inference.posterior import CERTAIN, Posterior, log_tails

LEADS = Inequalities.of([Claim(np.array([1, 2, 3]), (ABOVE,), 0)], np.zeros(0), np.zeros(1))
CONTRASTS = np.column_stack([-np.ones(3), np.eye(3)])


def some_posterior():
    """Rows 0 and 1 measure the three shared errors, and rows 2 and 3 their own."""
    rng = np.random.default_rng(0)
    loadings, probes = rng.normal(size=(1, 4, 3)), np.array([0, 1])
    errors, noises = np.array([[0, 0, 0.5, 2]]), np.array([[1.0, 2, 3, 4]])
    freedom, means = np.full((1, 4), CERTAIN), rng.normal(size=(1, 4))
    return Posterior(means, errors, freedom, noises, loadings, probes, loadings[:, probes])


def variances_after(posterior, counts):
    """Of the leads. The unknowns are the shared errors, and then each row's own."""
    prior = np.diag([1, 1, 1, *posterior.errors[0]])
    means = np.column_stack([posterior.loadings[0], np.eye(4)])
    seen = np.vstack([means[:2], np.eye(7)[5:]])[counts > 0]
    noise = np.diag(posterior.noises[0, counts > 0] / counts[counts > 0])
    after = prior - prior @ seen.T @ np.linalg.solve(seen @ prior @ seen.T + noise, seen @ prior)
    return np.diag(CONTRASTS @ means @ after @ means.T @ CONTRASTS.T)


@pytest.mark.parametrize("counts", [[0, 0, 0, 0], [3, 0, 0, 0], [2, 5, 1, 7]])
def test_expecting_more_replications_is_the_normal_update(counts):
    posterior, counts = some_posterior(), np.array(counts)
    after, exact = posterior.expecting(counts), variances_after(posterior, counts)
    assert after.gaps(LEADS).variances[0] == pytest.approx(exact)
    assert after.differences(0)[1][1:] ** 2 == pytest.approx(exact)


def test_a_reduction_is_the_share_of_variance_that_one_replication_removes():
    posterior = some_posterior()
    own, _, probes = posterior.reductions(LEADS, gaps := posterior.gaps(LEADS))
    exact = [1 - variances_after(posterior, one) / gaps.variances[0] for one in np.eye(4)]
    assert pytest.approx(np.array(exact[:2])) == probes[0].T
    assert own[0, 1:] == pytest.approx([exact[2][1], exact[3][2]])


@pytest.mark.parametrize("freedom", [3, 10, 1000])
def test_the_tails_are_nearly_students(freedom):
    scores = np.array([-2, 0, 1, 3, 6.0])
    assert log_tails(scores, freedom) == pytest.approx(stats.t.logsf(scores, freedom), rel=0.07)
