import math

import numpy as np
import pytest

from rsbandit import Constraint, make_sampler


def finish(sampler, simulate, most=20_000):
    while not sampler.done and sampler.total < most:
        system = sampler.ask()
        sampler.tell(system, *simulate(system))
    return sampler.result()


def test_an_event_that_was_never_seen_certifies_nothing_and_the_result_says_why():
    sampler = make_sampler(systems=["A"], constraints={"late": 0.05}, confidence=0.95)
    sampler.tell_many("A", np.arange(1000), np.zeros(1000))
    assert not sampler.done
    assert "late has never varied on A" in str(sampler.result())


@pytest.mark.parametrize("values", [(0, 1), (3, 250)])
def test_two_valued_data_are_judged_as_an_event(values):
    low, high = values

    def done(zeros):
        limit = low + 0.05 * (high - low)
        sampler = make_sampler(systems=2, constraints=[limit], confidence=0.95)
        sampler.tell_many(0, np.linspace(0, 1, zeros), [low] * zeros)
        sampler.tell_many(1, np.linspace(9, 10, 20), [low, high] * 10)
        return sampler.done

    # No valid test can accept 0.95 ** 58 > 0.05, while 0.95 ** 200 is 0.00004.
    assert not done(58)
    assert done(200)


def test_a_constant_is_trusted_only_if_it_is_declared():
    def simulate(system):
        return 10.0 + system, ()

    assert not finish(make_sampler(systems=3, confidence=0.95), simulate, 300).certified
    declared = make_sampler(systems=3, confidence=0.95, objective_family="deterministic")
    result = finish(declared, simulate)
    assert (result.best, result.certified, result.total) == (0, True, 3)


def test_a_deterministic_mean_on_its_limit_is_feasible():
    limit = Constraint(at_most=2, family="deterministic")
    sampler = make_sampler(systems=4, constraints=[limit], confidence=0.95, seed=0)
    rng = np.random.default_rng(0)
    result = finish(sampler, lambda system: (rng.normal(-system), system))
    assert (result.best, result.certified) == (2, True)


@pytest.mark.parametrize("rule", ["auto", "equal", "hunter-pasupathy", "score", "ocba-co"])
def test_exact_ties_on_a_limit_finish_when_tolerances_are_positive(rule):
    limit, rng = Constraint(at_most=0, tolerance=0.5), np.random.default_rng(0)
    sampler = make_sampler(
        rule, systems=3, constraints=[limit], confidence=0.95, tolerance=0.5, seed=0
    )
    assert finish(sampler, lambda system: rng.normal(size=2)).certified


def test_no_feasible_system_can_be_certified():
    rng = np.random.default_rng(0)
    sampler = make_sampler(systems=4, constraints=[0], confidence=0.999, seed=0)
    result = finish(sampler, lambda system: (rng.normal(), rng.normal(0.5 + system)))
    assert (result.best, result.certified) == (None, True)


def test_an_uncertified_answer_says_what_is_in_doubt():
    noise = np.linspace(-1, 1, 50)
    sampler = make_sampler(systems=["A", "B", "C"], constraints={"late": 0}, confidence=0.95)
    sampler.tell_many("A", noise, noise - 0.01)
    sampler.tell_many("B", noise + 0.01, noise - 5)
    assert sampler.result().doubts == ["C has not been simulated"]
    sampler.tell_many("C", noise + 5, noise)
    assert set(sampler.result().doubts) == {"A may be over its limit on late", "B may be better"}


def test_done_and_certified_agree_at_every_step_and_looking_changes_no_ask():
    def asks(look):
        sampler, rng = make_sampler(systems=4, confidence=0.95, seed=0), np.random.default_rng(0)
        asked = []
        for _ in range(400):
            asked.append(sampler.ask())
            sampler.tell(asked[-1], rng.normal(asked[-1]))
            assert not look or sampler.done == sampler.result().certified
        assert sampler.done
        return asked

    assert asks(look=True) == asks(look=False)


def test_a_certificate_outlives_late_results_but_not_contradicting_ones():
    noise = np.linspace(-1, 1, 400)
    sampler = make_sampler(systems=["A", "B"], confidence=0.95, tolerance=0.5)
    sampler.tell_many("A", noise)
    sampler.tell_many("B", noise + 0.01)
    assert sampler.done
    sampler.tell("B", -10.0)
    assert (sampler.done, sampler.result().best) == (True, "A")
    sampler.tell("B", -1000.0)
    assert (sampler.done, sampler.result().best) == (False, "B")


# The true means, with limits of 0 and tolerances of 0.8, and the one right answer. Means just past
# a tolerance are the hardest to get right.
TRAPS = {
    "rivals just past the tolerance": ([[0.801]] * 2 + [[0]] + [[0.801]] * 3, 2),
    "better systems just past a limit": ([[0, 0.801]] * 4 + [[3, -0.801]], 4),
    "no system within its limit": ([[0, 0.801]] * 4, None),
}


@pytest.mark.parametrize("trap", TRAPS)
def test_a_certified_answer_is_wrong_no_more_often_than_its_confidence_allows(trap):
    (means, right), runs, risk, wrong = TRAPS[trap], 60, 0.05, 0
    limits = [Constraint(at_most=0, tolerance=0.8)] * (len(means[0]) - 1)
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        sampler = make_sampler(
            systems=len(means),
            constraints=limits,
            confidence=1 - risk,
            tolerance=0.8,
            seed=seed,
            rare=None,
            batch=24,
        )
        while not sampler.done and sampler.total < 5000:
            for system in sampler.ask_many(24):
                h, *g = rng.normal(means[system])
                sampler.tell(system, h, g)
        result = sampler.result()
        assert result.certified
        wrong += result.best != right
    assert wrong / runs <= risk + 2 * math.sqrt(risk * (1 - risk) / runs)
