import numpy as np
import pytest

from rsbandit._data.cells import Cells
from rsbandit._data.coordinates import Coordinates
from rsbandit._data.moments import Moments
from rsbandit._data.question import Question
from rsbandit._data.sample import Sample
from rsbandit._inference.noise import Correlation, Design, Noise

WHERE = Coordinates(np.random.default_rng(0).random((8, 2)), np.zeros(2, dtype=bool))
APART = WHERE.differences(WHERE)
COUNTS = np.array([240, 200, 160, 160, 100, 60, 40, 20])


def drawn(correlation, seed=0):
    """A design in which each system has its first streams, and the covariances of all its cells."""
    rows = np.arange(8).repeat(COUNTS)
    columns = np.concatenate([np.arange(n) for n in COUNTS])
    correlations = correlation.at(APART)
    np.fill_diagonal(correlations, 1)
    table = np.random.default_rng(seed).multivariate_normal(np.arange(8), correlations, 240)
    values, moments = table[columns, rows][:, None], Moments(8, 1)
    moments.add(rows, values)
    cells = Cells(rows, 2 * columns, values, np.full(8, 999), np.zeros(8, dtype=int))
    sample = Sample(Question(), moments, np.arange(8), cells=cells)
    return Design(sample, np.arange(8), WHERE), correlations[rows][:, rows] * (
        columns[:, None] == columns
    )


def test_the_estimates_are_those_of_generalised_least_squares_on_every_replication():
    correlation = Correlation(0.95, np.eye(2))
    design, covariances = drawn(correlation)
    cells = design.sample.cells
    indicators = np.eye(8)[cells.rows]
    weighted = np.linalg.solve(covariances, indicators).T
    errors = np.linalg.inv(weighted @ indicators)
    noise = Noise(design, 0, correlation)
    assert noise.means == pytest.approx(errors @ weighted @ cells.values[:, 0])
    # Three standard errors of a variance from the fewest, 20 replications.
    assert noise.covariances == pytest.approx(errors, rel=3 * np.sqrt(2 / 20))


@pytest.mark.parametrize(
    "correlation", [Correlation(0.95, np.eye(2)), Correlation(0.99, np.array([[1, 0], [-1, 0]]))]
)
def test_the_correlation_is_found_in_any_direction(correlation):
    found = drawn(correlation)[0].correlation(0)
    # Two standard errors of the log of a variance from 30 replications.
    ratios = (1 - found.at(APART)) / (1 - correlation.at(APART))
    assert np.abs(np.log(ratios[np.triu_indices(8, 1)])).mean() < 2 * np.sqrt(2 / 30)


def test_independent_streams_are_not_taken_for_common_ones():
    assert drawn(Correlation(0, np.eye(2)))[0].correlation(0) is None
