"""The evidence that each kind of claim needs, from data that are built to have just so much.

A union bound over k accidents at the risk α needs a likelihood ratio of k / α. Each test refuses a
certificate just below that, and expects one a little above it.
"""

import math
from functools import cache

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from rsbandit import make_sampler

N, RISK = 200, 0.05


@cache
def gap_for(ratio):
    """In standard deviations, where the one-sided mixture of t likelihood ratios is `ratio`."""

    def mixture(t):
        effects = np.linspace(0, 1, 201)
        ratios = stats.nct.pdf(t, N - 1, effects * math.sqrt(N)) / stats.t.pdf(t, N - 1)
        return integrate.simpson(ratios * stats.halfnorm.pdf(effects), x=effects)

    return optimize.brentq(lambda t: math.log(mixture(t) / ratio), 1, 8) / math.sqrt(N)


def noise(seed):
    """N values with the mean 0, the variance 1 and no skew."""
    half = np.random.default_rng(seed).normal(size=N // 2)
    values = np.random.default_rng(seed).permutation(np.append(half, -half))
    return values / values.std(ddof=1)


def certified(tell, ratio, **question):
    sampler = make_sampler(confidence=1 - RISK, **question)
    tell(sampler, gap_for(ratio))
    return sampler.result().certified


@pytest.mark.parametrize(("systems", "top"), [(2, 1), (20, 1), (20, 4)])
def test_a_paired_lead_allows_for_every_rival_of_each_of_the_best(systems, top):
    def tell(sampler, gap):
        for k in range(systems):
            # The last of the chosen is the common noise alone, and the next is `gap` behind it.
            mean = gap if k == top else 1000 * (k - top + 1)
            own = noise(k + 1) * (k != top - 1)
            sampler.tell_many(k, 20 * noise(0) + mean + own, instances=range(N))

    needed, question = top * (systems - 1) / RISK, {"systems": systems, "top": top, "rare": None}
    assert not certified(tell, needed, **question)
    assert certified(tell, 1.2 * needed, **question)


@pytest.mark.parametrize(("systems", "top"), [(2, 1), (20, 1), (20, 4)])
def test_an_unpaired_lead_multiplies_both_systems_ratios_and_has_half_the_risk(systems, top):
    def tell(sampler, gap):
        for k in range(systems):
            sampler.tell_many(k, noise(k) + (2 * gap if k == top else 1000 * (k - top + 1)))

    needed, question = 2 * top * (systems - 1) / RISK, {"systems": systems, "top": top}
    assert not certified(tell, math.sqrt(needed), **question)
    assert certified(tell, math.sqrt(2.5 * needed), **question)


@pytest.mark.parametrize("systems", [2, 30])
def test_the_answers_limit_allows_for_every_system_that_could_have_been_lucky(systems):
    def tell(sampler, gap):
        for k in range(systems):
            sampler.tell_many(k, np.full(N, k), noise(k) - gap)

    question = {"systems": systems, "constraints": [0], "objective_family": "deterministic"}
    assert not certified(tell, 0.98 * 2 * systems / RISK, **question)
    assert certified(tell, 1.05 * 2 * systems / RISK, **question)


@pytest.mark.parametrize(("top", "limits"), [(1, 1), (3, 1), (1, 3)])
def test_a_rival_is_over_a_limit_allowing_for_each_of_the_true_best_on_each_measure(top, limits):
    def tell(sampler, gap):
        for k in range(20):
            values = np.column_stack([noise(20 * j + k) - 5 for j in range(limits)])
            values[:, 0] += (5 + gap) * (k == 0)
            sampler.tell_many(k, np.full(N, k), values)

    question = {"constraints": [0] * limits, "objective_family": "deterministic", "top": top}
    assert not certified(tell, 0.98 * 2 * top * limits / RISK, systems=20, **question)
    assert certified(tell, 1.05 * 2 * top * limits / RISK, systems=20, **question)
