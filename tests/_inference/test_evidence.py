import math

import numpy as np
import pytest

from rsbandit import make_sampler
from rsbandit._data.cells import Cells
from rsbandit._data.moments import Moments
from rsbandit._inference.evidence import Evidence
from rsbandit._inference.goals import ABOVE, BELOW
from rsbandit._inference.statistics import Statistics
from rsbandit._sampler.result import findings_of

DRAWS = {
    "normal": lambda rng, size: rng.normal(0.3, 2, size),
    "bernoulli": lambda rng, size: 1.0 * (rng.random(size) < 0.3),
    "poisson": lambda rng, size: 1.0 * rng.poisson(0.3, size),
    "exponential": lambda rng, size: rng.exponential(0.3, size),
}
FIRST = np.array([0])


def evidence_of(values, paired=False, width=None, **question):
    """`values` has a row for each system. With `paired`, its columns are the first instances."""
    values = np.atleast_2d(values)
    (r, n), moments = values.shape, Moments(len(values), 1)
    rows, columns = np.divmod(np.arange(r * n), n)
    moments.add(rows, values.reshape(-1, 1))
    cells = Cells(
        rows, 2 * columns, values.reshape(-1, 1), np.full(r, 2 * n), np.zeros(r, int), width
    )
    question = findings_of(make_sampler(systems=2, **question).result()).question
    return Evidence(Statistics(question, moments, np.arange(r), None, cells if paired else None), 0)


def ever_ruled_out(values, risk, support, first=2, **arguments):
    """The share of rows whose `support(evidence, rows)` is enough at some look."""
    ever, rows = np.zeros(len(values), dtype=bool), np.arange(len(values))
    for n in np.unique(np.geomspace(first, values.shape[1], 25).astype(int)):
        ever |= support(evidence_of(values[:, :n], **arguments), rows).evidence >= -math.log(risk)
    return ever[1:].mean()


def at_most(risk, paths):
    return risk + 3 * math.sqrt(risk * (1 - risk) / paths)


@pytest.mark.parametrize("family", DRAWS)
@pytest.mark.parametrize("side", [ABOVE, BELOW])
def test_the_true_mean_is_seldom_ruled_out_at_any_of_many_looks(family, side):
    values = DRAWS[family](np.random.default_rng(0), (2000, 150))
    share = ever_ruled_out(
        values, 0.1, lambda found, rows: found.that(side, 0.3, rows), objective_family=family
    )
    assert 0 < share <= at_most(0.1, 2000)


# Each has the mean 1.
SKEWED = {
    "lognormal": lambda rng, size: rng.lognormal(-(1.5**2) / 2, 1.5, size),
    "bad days": lambda rng, size: rng.exponential(np.where(rng.random(size) < 0.05, 14.3, 0.3)),
    "mostly zero": lambda rng, size: rng.exponential(5, size) * (rng.random(size) < 0.2),
}


@pytest.mark.parametrize("kind", SKEWED)
@pytest.mark.parametrize("side", [ABOVE, BELOW])
def test_after_the_wait_a_skewed_mean_is_seldom_ruled_out(kind, side):
    values = -side * SKEWED[kind](np.random.default_rng(0), (2000, 1000))
    # The level and the wait of a limit in a 95% certificate about two systems.
    share = ever_ruled_out(values, 0.0125, lambda found, rows: found.that(side, -side, rows), 288)
    assert share <= at_most(0.0125, 2000)


def test_with_bounds_a_rare_disaster_needs_no_wait():
    rng = np.random.default_rng(0)
    values = rng.uniform(0, 2, (2000, 300)) + 98 * (rng.random((2000, 300)) < 0.01)

    def below(found, rows):
        return found.that(BELOW, 1.98, rows)

    assert ever_ruled_out(values, 0.05, below, objective_bounds=(0, 100)) <= at_most(0.05, 2000)
    assert ever_ruled_out(values, 0.05, below) > 0.5


@pytest.mark.parametrize("family", DRAWS)
def test_the_upper_bound_is_where_the_evidence_reaches_its_level(family):
    sample = DRAWS[family](np.random.default_rng(0), 60)
    found = evidence_of(sample, objective_family=family)
    (bound,) = found.upper_bounds(0, np.array([4.0]))
    nearer = sample.mean() + 0.99 * (bound - sample.mean())
    assert found.that(BELOW, nearer, FIRST).evidence < 4 <= found.that(BELOW, bound, FIRST).evidence


@pytest.mark.parametrize("family", ["poisson", "exponential"])
def test_a_family_that_the_spread_contradicts_is_not_believed(family):
    def believed(sample, value):
        declared, plain = (
            evidence_of(sample, objective_family=name).that(BELOW, value, FIRST).evidence
            for name in (family, "normal")
        )
        return declared != plain

    rng = np.random.default_rng(0)
    assert not believed(1.0 + rng.negative_binomial(0.1, 0.01, 200), 14.0)
    assert believed(DRAWS[family](rng, 200), 0.5)


def test_a_gap_far_below_the_common_noise_is_proved_in_few_pairs():
    rng = np.random.default_rng(0)
    values = rng.normal(size=60) + [[0], [0.2]] + 0.02 * rng.normal(size=(2, 60))
    # Unpaired, 60 replications of each would put this gap at 1.1 standard errors.
    assert evidence_of(values, True).that_worse_than(0, 0, FIRST + 1).evidence > math.log(1000)


@pytest.mark.parametrize("family", ["normal", "bernoulli"])
def test_a_finite_sets_true_difference_is_seldom_ruled_out(family):
    rng, paths, n = np.random.default_rng(0), 1000, 120
    population = rng.normal(size=n) if family == "normal" else 1.0 * (np.arange(n) < 30)
    values = np.vstack([np.zeros(n), rng.permuted(np.tile(population, (paths, 1)), axis=1)])

    def worse(found, rows):
        return found.that_worse_than(0, -population.mean(), rows)

    share = ever_ruled_out(
        values[:, :-1], 0.1, worse, paired=True, width=n, objective_family=family
    )
    assert 0 < share <= at_most(0.1, paths)


@pytest.mark.parametrize("family", ["normal", "bernoulli"])
def test_the_same_pairs_prove_more_the_less_of_their_set_is_left(family):
    values = 1.0 * (np.random.default_rng(0).random((2, 100)) < [[0.3], [0.5]])
    values += 0.01 * np.arange(100) * (family == "normal")
    evidence = [
        evidence_of(values, True, width, objective_family=family)
        .that_worse_than(0, 0, FIRST + 1)
        .evidence[0]
        for width in (None, 300, 110, 100)
    ]
    assert evidence == sorted(set(evidence))
    assert evidence[-1] == math.inf
