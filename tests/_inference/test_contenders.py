import itertools
import json

import numpy as np
import pytest

import rsbandit
from rsbandit import Constraint


def told(means, n=200, sd=1.0, **arguments):
    """A sampler that has had n replications of each system, with exactly these means."""
    sampler = rsbandit.make_sampler(systems=list(means), **{"confidence": 0.95, **arguments})
    rng = np.random.default_rng(0)
    for system, mean in means.items():
        if mean is not None:
            noise = rng.normal(0, sd, (n, np.size(mean)))
            rows = mean + noise - noise.mean(axis=0)
            sampler.tell_many(system, rows[:, 0], rows[:, 1:])
    return sampler


def test_the_close_and_the_unseen_remain_and_the_rest_are_out():
    result = told({"far": 3.0, "close": 0.05, "unseen": None, "best": 0.0}).result()
    assert result.contenders == ["best", "close", "unseen"]
    assert "Contenders (3 of 4): best, close, unseen" in str(result)
    assert json.loads(json.dumps(result.to_dict()))["contenders"] == result.contenders
    frame = result.to_frame()
    assert list(frame.system[frame.contender]) == result.contenders


def test_there_are_none_to_list_without_confidence():
    result = told({"a": 0.0, "b": 3.0}, confidence=None).result()
    assert result.contenders is None
    assert "ontenders" not in str(result)


def test_a_leader_that_may_break_its_limit_rules_nobody_out_but_a_safe_system_does():
    means = {"risky": (0, -0.01), "safe": (2, -2), "worse": (4, -2), "over": (-3, 2)}
    assert told(means, constraints=[0]).result().contenders == ["risky", "safe"]


def test_a_near_tie_stays_when_a_tolerance_has_certified_the_answer():
    result = told({"a": 0.0, "b": 0.05, "c": 3.0}, tolerance=1.0).result()
    assert result.certified
    assert result.contenders == ["a", "b"]


def test_an_exact_tie_rules_out_neither():
    means = {"a": (1, -2), "b": (1, -2), "c": (2, -2), "d": (0, -1e-3)}
    sampler = rsbandit.make_sampler(
        systems=list(means), constraints=[0], objective_family="deterministic", confidence=0.95
    )
    noise = np.random.default_rng(0).normal(size=100)
    for system, (h, g) in means.items():
        sampler.tell_many(system, np.full(100, h), g + noise - noise.mean())
    assert sampler.result().contenders == ["d", "a", "b"]


def test_a_deterministic_limit_is_believed_at_once():
    limit = Constraint(at_most=5, family="deterministic")
    sampler = rsbandit.make_sampler(systems=3, constraints=[limit], confidence=0.9)
    for system, size in enumerate([6, 5, 4]):
        sampler.tell(system, float(system), size)
    assert sampler.result().contenders == [1, 2]


def test_a_dropped_system_is_no_contender_and_no_witness():
    sampler = told({"a": 0.0, "b": 3.0, "c": 3.01})
    sampler.drop("a")
    assert sampler.result().contenders == ["b", "c"]


def test_replayed_numbers_rule_out_nothing():
    sampler = rsbandit.make_sampler(systems=2, confidence=0.95)
    values = np.tile(np.random.default_rng(0).normal(size=5), 40)
    sampler.tell_many(0, values)
    sampler.tell_many(1, values + 9)
    result = sampler.result()
    assert result.contenders == [0, 1]
    assert "ontenders" not in str(result)


def test_pairs_rule_out_what_the_means_alone_cannot():
    rng = np.random.default_rng(0)
    values = np.array([[0], [1e-3], [1.5]]) + rng.normal(0, 5, 100) + rng.normal(0, 0.1, (3, 100))
    for instances, left in ((range(100), 2), (None, 3)):
        sampler = rsbandit.make_sampler(systems=3, confidence=0.95)
        for system, row in enumerate(values):
            sampler.tell_many(system, row, instances=instances)
        assert sorted(sampler.result().contenders) == list(range(left))


@pytest.mark.parametrize("paired", [False, True])
def test_the_true_best_is_a_contender_at_every_look(paired):
    # It is on its limit and barely ahead. At this confidence it may be lost in 4 runs of 20.
    means = np.array([[0, 0], [1e-3, -2], [1e-3, -2], [-1, 1e-3]])
    rng, lost = np.random.default_rng(0), 0
    for _ in range(20):
        sampler, held = rsbandit.make_sampler(systems=4, constraints=[0], confidence=0.8), True
        for first, last in itertools.pairwise([0, 6, 12, 25, 50]):
            noise = rng.normal(size=(5, last - first, 2))
            for system, rows in enumerate(means[:, None] + noise[:4] + 2 * paired * noise[4]):
                sampler.tell_many(system, *rows.T, instances=range(first, last) if paired else None)
            held &= 0 in sampler.result().contenders
        lost += not held
    assert lost <= 4


def test_auto_rules_out_the_plain_cases_long_before_its_certificate():
    means, rng = [0, 0.001, 0.002, *np.linspace(0.5, 3, 20)], np.random.default_rng(0)
    sampler = rsbandit.make_sampler(systems=len(means), confidence=0.95, seed=0)
    for _ in range(3000):
        system = sampler.ask()
        sampler.tell(system, rng.normal(means[system]))
    result = sampler.result()
    assert not result.certified
    assert set(result.contenders) == {0, 1, 2}
