"""A stored search is reopened by running it again, so its asks must not change by accident.

The digests are of the jobs that the first release gave, streams included.
"""

import hashlib
import pickle

import numpy as np
import pytest

import rsbandit

OPTIONS = {
    "defaults": {},
    "paper": {"paper": True},
    "heuristics": {"paper": True, "restart_budget": 60, "feasibility": 0.95, "early_stop": 0.9},
    "confidence": {"confidence": 0.9, "restart_budget": 10},
    "unit moves": {"along_limit": False, "restart_budget": 50},
    "no selection": {"selection": 0, "restart_budget": 40},
}
DIGESTS = {
    "defaults": ("4766adfc07", "61a6f4f988"),
    "paper": ("beb903e6dd", "a51a0718b0"),
    "heuristics": ("7fd4d7c32c", "8648f84e69"),
    "confidence": ("57140e0285", "098bedd14e"),
    "unit moves": ("ffe07b2df8", "0b6847e401"),
    "no selection": ("b7690e970b", "66ae9b663b"),
}


def simulate(x, rng):
    """Neither measure is a quadratic, and the noise differs between points, to try every step."""
    cost = x[0] + 3 * x[1] + abs(x[0] - 25) ** 1.5 / 9 + rng.normal(size=7)[sum(x) % 7] * 3
    return cost, 60 / (1 + x[0]) + 40 / (1 + x[1]) - 6 + rng.normal(size=5)[x[0] % 5] / 2


def digest(options, rough):
    """With `rough`, asks stay open, fail, get lost and are dropped, and tells come unasked."""
    lattice = rsbandit.Lattice([0, 0], [40, 40], where=lambda x: x[0] != 30)
    sampler = rsbandit.CgRSpline(lattice, constraints=[0], seed=7, **options)
    rng, jobs, waiting = np.random.default_rng(0), [], []
    for step in range(1, 1201):
        waiting.append(sampler.ask_job())
        jobs.append((waiting[-1].system, waiting[-1].stream))
        if step % 170 == 0:
            sampler = pickle.loads(pickle.dumps(sampler))
        if rough and len(waiting) < 5:
            continue
        job = waiting.pop(int(rng.random() * len(waiting)))
        if rough and step % 23 == 0:
            sampler.cancel(job)
        elif not rough or step % 149:
            sampler.tell(job, *simulate(job.system, np.random.default_rng(job.stream)))
        if rough and step % 200 == 0:
            point = (step // 100, 14)
            sampler.tell_many(point, *np.transpose([simulate(point, rng) for _ in range(9)]))
        if rough and step % 500 == 0:
            sampler.drop(job.system)
    return hashlib.sha256(repr(jobs).encode()).hexdigest()[:10]


@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize("name", OPTIONS)
def test_the_asks_are_those_of_the_first_release(name, rough):
    assert digest(OPTIONS[name], rough) == DIGESTS[name][rough]


def test_a_search_stops_once_its_answer_is_likely_but_not_before_three_restarts():
    sampler = rsbandit.make_sampler(
        "cgr-spline", systems=rsbandit.Lattice([0], [9]), likely=0.95, seed=0
    )
    result = rsbandit.run(sampler, lambda point, rng: rng.normal(abs(point[0] - 4)), 20_000)
    assert (sampler.done, result.certified, result.best) == (True, False, (4,))
    assert result.probability >= 0.95
    assert len(result.restarts) >= 3
