import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from rsbandit import Constraint, make_sampler
from rsbandit._inference import chance
from rsbandit._inference.goals import Inequalities
from rsbandit._sampler.result import findings_of


def told(values, rule="equal", **options):
    """`values` has shape (systems, replications, measures)."""
    sampler = make_sampler(rule, systems=len(values), **options)
    for system, rows in enumerate(values):
        objective = None if rule == "szechtman-yucesan" else rows[:, 0]
        sampler.tell_many(system, objective, rows[:, 1:])
    return sampler.result()


def around(means, error, n=2000):
    """Replications with exactly these sample means, and this standard error."""
    noise = stats.zscore(np.random.default_rng(0).normal(size=(n, 1))) * error * math.sqrt(n - 1)
    return np.reshape(means, (len(means), 1, -1)) + noise


@pytest.mark.parametrize(("systems", "constraints", "runs"), [(5, 1, 600), (50, 0, 300)])
def test_the_probability_is_the_share_of_right_answers(systems, constraints, runs):
    rng, chances, right = np.random.default_rng(0), np.zeros(runs), np.zeros(runs)
    for run in range(runs):
        means = rng.normal(0, 0.1 * 25 ** rng.random(), (systems, 1, 1 + constraints))
        result = told(
            means + rng.normal(size=(systems, 5, 1 + constraints)), constraints=[0] * constraints
        )
        feasible = np.flatnonzero((means[:, 0, 1:] <= 0).all(axis=1))
        best = min(feasible, key=lambda system: means[system, 0, 0], default=None)
        chances[run], right[run] = result.probability, result.best == best
    assert chances.min() < 0.2 and chances.max() > 0.95
    for part in np.array_split(chances.argsort(), 3):
        error = math.sqrt(chances[part] @ (1 - chances[part])) / len(part)
        assert chances[part].mean() == pytest.approx(right[part].mean(), abs=0.02 + 3 * error)


@pytest.mark.parametrize(("systems", "runs"), [(50, 40), (1000, 4)])
def test_among_equal_systems_the_leader_is_little_better_than_a_blind_guess(systems, runs):
    rng = np.random.default_rng(0)
    chances = [told(rng.normal(size=(systems, 3, 1))).probability for _ in range(runs)]
    assert min(chances) >= 1 / systems
    assert np.median(chances) < 5 / systems


def test_a_thousand_rivals_with_one_look_each_are_as_sure_as_their_peers_variances():
    sampler, rng = make_sampler(systems=1000), np.random.default_rng(0)
    sampler.tell_many(0, rng.normal(0, 1, 100))
    for system in range(1, 1000):
        sampler.tell_many(system, rng.normal(rng.uniform(6, 30), 1, 8 if system < 100 else 1))
    # The nearest rival is about five standard deviations behind.
    assert sampler.result().probability > 0.98


def on_common_streams(values, **options):
    sampler = make_sampler("equal", systems=len(values), paired=True, **options)
    for system, rows in enumerate(values):
        sampler.tell_many(system, rows[:, 0], rows[:, 1:], instances=range(len(rows)))
    return sampler.result()


def test_on_common_streams_the_leader_of_equal_systems_is_still_just_lucky():
    rng = np.random.default_rng(0)
    tables = rng.normal(size=(20, 50, 10, 1)) + 3 * rng.normal(size=(20, 1, 10, 1))
    assert np.median([on_common_streams(table).probability for table in tables]) < 5 / 50


def test_a_limits_shared_error_is_as_uncertain_as_few_streams_leave_it():
    common = np.array([-1.0, 0, 1]) - 2
    values = np.stack([np.column_stack([common + 100 * k, common]) for k in range(2)])
    # The limit is 3.46 standard errors off, which a normal law would call 0.9997.
    exact = stats.t.cdf(2 * math.sqrt(3), 2)
    assert on_common_streams(values, constraints=[0]).probability == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("worst", [0, 1e9])
def test_a_clear_winner_is_not_taken_for_one_of_a_close_crowd(worst):
    means = np.append([-7, worst], np.random.default_rng(0).normal(size=500))
    assert told(around(means, 1, n=20)).probability > 0.99


def test_rivals_share_the_leaders_error():
    # Systems far behind, of every size, leave the prior flat where the race is.
    means = np.append([0, 1, 1, 1], np.linspace(-1, 1, 60) * 1000)
    limits = np.append([-50] * 4, np.where(means[4:] < 0, 50, -50))
    result = told(around(np.column_stack([means, limits]), 1), constraints=[0])
    exact = stats.norm.expect(lambda error: stats.norm.sf(error - 1) ** 3)
    assert result.probability == pytest.approx(exact, abs=0.02)


def test_a_feasible_set_is_right_if_each_system_is_on_its_side():
    result = told(around([[0, -1], [0, 2]], 1), "szechtman-yucesan", constraints=[0])
    assert result.probability == pytest.approx(stats.norm.cdf([1, 2]).prod(), abs=2e-3)


def test_an_error_that_systems_share_cancels_between_them_but_not_against_a_limit():
    statistics = findings_of(
        told(around([[0, -5], [math.sqrt(2), -500]], 1), constraints=[0])
    ).statistics
    loadings = np.array([[[30.0]] * 2, [[math.sqrt(24)]] * 2])
    posterior = replace(statistics.posterior, loadings=loadings)
    table = Inequalities.of(statistics.claims.each, statistics.thresholds, statistics.tolerances)
    probability, _ = chance.estimate(posterior, table, statistics.systems)
    # The margin is the standard error of 256 plain draws.
    assert probability == pytest.approx(stats.norm.cdf(1) ** 2, abs=math.sqrt(0.7 * 0.3 / 256))


def test_without_noise_a_tie_is_right_and_a_mean_on_its_limit_meets_it():
    limit = Constraint(at_most=0.3, family="deterministic")
    values = np.array([[[1, 0.1 + 0.2]], [[1, 0.3]], [[0, 0.4]], [[2, 0]]])
    result = told(values, constraints=[limit], objective_family="deterministic")
    assert (result.probability, result.doubts) == (pytest.approx(1), [])


@pytest.mark.parametrize(("scale", "shift"), [(1e-60, 0), (1e60, 0), (1, 1e9)])
def test_the_probability_does_not_depend_on_the_units(scale, shift):
    values = np.random.default_rng(0).normal(np.arange(8)[:, None, None] / 4, 1, (8, 4, 1))
    expected = told(values).probability
    assert told(values * scale + shift).probability == pytest.approx(expected, abs=0.005)
