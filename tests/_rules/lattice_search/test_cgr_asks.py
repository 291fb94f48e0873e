"""A stored search is reopened by running it again, so its asks must follow from its past."""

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


def simulate(x, rng):
    """Neither measure is a quadratic, and the noise differs between points, to try every step."""
    cost = x[0] + 3 * x[1] + abs(x[0] - 25) ** 1.5 / 9 + rng.normal(size=7)[sum(x) % 7] * 3
    return cost, 60 / (1 + x[0]) + 40 / (1 + x[1]) - 6 + rng.normal(size=5)[x[0] % 5] / 2


def asks(options, copied):
    """Asks stay open, fail, get lost and are dropped, and tells come unasked."""
    lattice = rsbandit.Lattice([0, 0], [40, 40], where=lambda x: x[0] != 30)
    sampler = rsbandit.CgRSpline(lattice, constraints=[0], seed=7, **options)
    rng, jobs, waiting = np.random.default_rng(0), [], []
    for step in range(1, 1201):
        waiting.append(sampler.ask_job())
        jobs.append((waiting[-1].system, waiting[-1].stream))
        if copied and step % 170 == 0:
            sampler = pickle.loads(pickle.dumps(sampler))
        if len(waiting) < 5:
            continue
        job = waiting.pop(int(rng.random() * len(waiting)))
        if step % 23 == 0:
            sampler.cancel(job)
        elif step % 149:
            sampler.tell(job, *simulate(job.system, np.random.default_rng(job.stream)))
        if step % 200 == 0:
            point = (step // 100, 14)
            sampler.tell_many(point, *np.transpose([simulate(point, rng) for _ in range(9)]))
        if step % 500 == 0:
            sampler.drop(job.system)
    return jobs


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_one_seed_and_one_past_give_the_same_asks_in_a_copy(options):
    assert asks(options, copied=True) == asks(options, copied=False)


@pytest.mark.parametrize("total", [300, 2500])
def test_a_stored_search_opens_whole_and_goes_on_under_another_planner(
    total, tmp_path, monkeypatch
):
    def dish(x, rng):
        return rng.normal((x[0] - 9) ** 2 + (x[1] - 14) ** 2)

    def in_turn(statistics, size):
        return np.arange(size) % len(statistics.counts)

    path, lattice = tmp_path / "study.db", rsbandit.Lattice([0, 0], [40, 40])
    with monkeypatch.context() as patch:
        patch.setattr("rsbandit._rules.lattice_search.selection.choose", in_turn)
        with rsbandit.CgRSpline(lattice, confidence=0.9, seed=0, storage=path) as sampler:
            before = rsbandit.run(sampler, dish, total)
    with rsbandit.load(path) as sampler:
        after = sampler.result()
        assert (after.counts, after.restarts) == (before.counts, before.restarts)
        result = rsbandit.run(sampler, dish, 30_000)
    assert (result.best, result.certified) == ((9, 14), True)


@pytest.mark.parametrize(("rare", "fewest"), [(None, 1), (0.002, 1497)])
def test_a_search_stops_once_its_answer_is_likely_but_not_before_three_restarts(rare, fewest):
    # 0.998 ** 1497 is the first power below 0.05.
    sampler = rsbandit.make_sampler(
        "cgr-spline", systems=rsbandit.Lattice([0], [9]), likely=0.95, rare=rare, seed=0
    )
    result = rsbandit.run(sampler, lambda point, rng: rng.normal(abs(point[0] - 4)), 20_000)
    assert (sampler.done, result.certified, result.best) == (True, False, (4,))
    assert result.probability >= 0.95
    assert len(result.restarts) >= 3 and result.counts[4,] >= fewest
