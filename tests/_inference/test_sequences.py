import math
from itertools import permutations, product

import numpy as np
import pytest
from scipy import integrate, stats

from rsbandit._data.cells import Cells
from rsbandit._inference import sequences
from rsbandit._inference.sequences import Series


def cells_of(values, width=None):
    """`values` has a row for each system, and a column for each of the first instances."""
    r, n = values.shape
    rows, columns = np.divmod(np.arange(r * n), n)
    frontier = np.full(r, 2 * n)
    return Cells(rows, 2 * columns, values.reshape(-1, 1), frontier, np.zeros(r, int), width)


def series_of(values):
    return Series.of_cells(cells_of(values), values.ravel())


def test_students_evidence_is_just_under_the_one_sided_mixture_of_t_likelihood_ratios():
    sample = np.random.default_rng(0).normal(1, 1, (1, 12))
    n, t = 12, stats.ttest_1samp(sample[0], 0).statistic

    def ratio(effect):
        likelihood = stats.nct.pdf(t, n - 1, effect * math.sqrt(n)) / stats.t.pdf(t, n - 1)
        return likelihood * stats.halfnorm.pdf(effect)

    exact = integrate.quad(ratio, 0, 6)[0]
    assert exact - 1 <= math.exp(sequences.student(*series_of(sample)[:3])[0]) <= exact


def test_the_gamma_mixture_is_a_mixture_of_poisson_likelihood_ratios():
    sample = np.random.default_rng(0).poisson(0.3, 25)

    def ratio(multiple):
        return np.prod(stats.poisson.pmf(sample, 0.6 * multiple) / stats.poisson.pmf(sample, 0.6))

    found = sequences.gamma_mixture(sample.sum(), 25 * 0.6)
    assert found == pytest.approx(math.log(stats.expon.expect(ratio)))


def expected_wealth(points, chances, n):
    """Over every sample of n, of a bettor against the true mean."""
    picks = np.array(list(product(range(len(points)), repeat=n)))
    series = series_of(np.array(points, dtype=float)[picks])
    wealth = np.exp(sequences.betting(series, np.dot(points, chances), 0.0))
    return np.array(chances)[picks].prod(axis=1) @ wealth


def test_a_bettor_on_events_expects_to_break_even():
    assert expected_wealth([0, 1], [0.7, 0.3], 6) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("chances", [[0.02, 0.9, 0.08], [0.3, 0.4, 0.3], [0.6, 0.38, 0.02]])
def test_a_bettor_on_other_values_never_expects_to_gain(chances):
    assert 0.8 < expected_wealth([0, 1, 5], chances, 6) <= 1


@pytest.mark.parametrize("seen", [1, 3, 5])
def test_a_bettor_on_a_finite_set_expects_to_break_even_over_all_its_orders(seen):
    population = np.array([0.1, 0.2, 0.5, 1.0, 1.0, 0.3])
    values = np.array(list(permutations(population)))[:, :seen]
    evidence = sequences.betting_without_replacement(
        cells_of(values, 6), values.ravel(), population.mean(), 0, np.full(len(values), 6.0 - seen)
    )
    assert np.exp(evidence).mean() == pytest.approx(1)
    assert evidence.max() > 0


def test_the_skew_correction_gives_events_their_variance_halfway_to_the_value():
    events = series_of(1.0 * (np.arange(1000) >= 10)[None])
    variance = sequences.skew_corrected(events, np.array([0.02])) / 1000
    assert variance == pytest.approx(0.98 * 0.02, rel=0.01)
    # A tail on the side that has been seen makes the test no bolder.
    assert sequences.skew_corrected(events.negated(), np.array([0.005])) == events.squares
