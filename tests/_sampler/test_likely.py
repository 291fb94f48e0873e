import numpy as np
import pytest
from scipy.stats import binom

import rsbandit
from rsbandit import make_sampler

MOST = 50_000


def ladder(system, rng):
    return 0.15 * system + rng.normal(size=8)[system]


def test_it_stops_far_sooner_than_a_certificate_and_never_claims_one():
    def study(seed, **stop):
        sampler = make_sampler(systems=8, tolerance=0.1, seed=seed, batch=20, **stop)
        return rsbandit.run(sampler, ladder, MOST)

    likely = [study(seed, likely=0.95) for seed in range(5)]
    certified = [study(seed, confidence=0.95) for seed in range(5)]
    assert sum(each.total for each in likely) < 0.6 * sum(each.total for each in certified)
    for result in likely:
        assert result.probability >= 0.95
        assert (result.certified, result.guarantee) == (False, None)
        assert "Not certified." in str(result) and "as likely as you asked" in str(result)


@pytest.mark.parametrize("paired", [False, True])
def test_on_skewed_costs_the_answer_is_wrong_no_more_often_than_it_says(paired):
    def cost(system, rng):
        return 0.2 * system + rng.normal(0, 0.5) + rng.lognormal(-0.5, 1, 5)[system]

    runs, wrong = 40, 0
    for seed in range(runs):
        sampler = make_sampler(
            systems=5, tolerance=0.1, likely=0.9, paired=paired, seed=seed, batch=20
        )
        wrong += rsbandit.run(sampler, cost, MOST).best != 0
    assert wrong <= binom.ppf(0.99, runs, 0.1)


def test_a_sure_answer_waits_for_rare_values_unless_that_is_waived():
    def study(**options):
        sampler = make_sampler(systems=2, likely=0.95, seed=0, **options)
        return rsbandit.run(sampler, lambda k, rng: 50 * k + rng.normal(size=2)[k], MOST)

    assert study().counts[0] == 99
    assert study(rare=None).total < 20


def test_the_answer_must_be_likely_without_the_results_that_overtook_a_job():
    sampler, rng = make_sampler("equal", systems=2, likely=0.95), np.random.default_rng(0)
    for system, noise in enumerate(rng.normal(size=(2, 200))):
        sampler.tell_many(system, noise - noise.mean())
    slow = [sampler.ask_job() for _ in range(2)]
    for _ in range(400):
        job = sampler.ask_job()
        sampler.tell(job, rng.normal(job.system))
    assert sampler.result().probability > 0.99
    assert not sampler.done
    for job in slow:
        sampler.tell(job, rng.normal(job.system))
    assert rsbandit.run(sampler, lambda system, rng: rng.normal(system), 900).total < 900


def test_a_rival_with_one_bad_value_is_not_written_off_where_values_reach_that_far():
    sampler, rng = make_sampler(systems=2, likely=0.95), np.random.default_rng(0)
    sampler.tell_many(0, np.append(rng.normal(size=999), -60))
    sampler.tell_many(1, rng.normal(6, 1, 5))
    assert sampler.result().probability > 0.95
    assert not sampler.done
    assert "in case of rare values" in str(sampler.result())
    assert sampler.ask() == 1
