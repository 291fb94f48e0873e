import heapq
import pickle

import numpy as np
import pytest

from rsbandit import Rule, make_sampler
from rsbandit._data.moments import Moments
from rsbandit._sampler.schedule import fill


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("centre", [0, 1e9])
def test_moments_in_any_batches_are_those_of_the_whole_sample(seed, centre):
    rng = np.random.default_rng(seed)
    systems, noise = rng.integers(4, size=300), rng.normal(size=(300, 3))
    moments = Moments(4, 3, correlated=True)
    cuts = np.unique([0, 1, 2, 300, *rng.integers(300, size=40)])
    for batch in np.split(np.arange(300), cuts[1:-1]):
        moments.add(systems[batch], noise[batch] + centre)
    for i in range(4):
        own = noise[systems == i]
        products = np.cov(own.T) * (len(own) - 1)
        assert moments.means[i] - centre == pytest.approx(own.mean(axis=0), abs=1e-5)
        assert moments.products[i] == pytest.approx(products, abs=1e-3)
        assert moments.squares[i] == pytest.approx(np.diag(products), abs=1e-3)
        assert moments.high[i] - centre == pytest.approx(own.max(axis=0), abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_fill_picks_what_a_heap_would(seed):
    rng = np.random.default_rng(seed)
    r, size = rng.choice([2, 30, 2000]), rng.choice([1, 7, 300])
    levels, steps = rng.normal(size=r), 10 ** rng.uniform(-4, 1, r)
    levels[1:][rng.random(r - 1) < 0.2] = np.inf
    heap, expected = sorted(zip(levels, range(r), strict=True)), []
    for _ in range(size):
        level, i = heap[0]
        heapq.heapreplace(heap, (level + steps[i], i))
        expected.append(i)
    assert fill(levels, steps, size).tolist() == expected


@pytest.mark.parametrize("rule", ["auto", "equal", "hunter-pasupathy"])
def test_the_state_does_not_grow_with_the_replications(rule):
    sampler, rng = make_sampler(rule, systems=5, seed=0), np.random.default_rng(0)
    for value in rng.normal(size=20_000).tolist():
        system = sampler.ask()
        sampler.tell(system, system + value)
    # The replications alone would take 180,000 bytes.
    assert len(pickle.dumps(sampler)) < 40_000


def test_one_wild_system_does_not_make_the_others_look_noisy():
    seen = []

    class Spy(Rule):
        def plan(self, statistics, size):
            seen.append(statistics.variances[:, 0])
            return [0]

    sampler = Spy(systems=5, pilot=2)
    for system, scale in enumerate([1, 1, 1, 1, 1e6]):
        sampler.tell_many(system, [-scale, scale])
    sampler.ask()
    assert (seen[0][:4] < 10).all()


def test_a_reserved_replication_counts_as_an_open_ask():
    sampler = make_sampler("equal", systems=3)
    sampler.reserve(0)
    assert sampler.ask_many(2) == [1, 2]
