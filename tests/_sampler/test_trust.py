"""Whole studies on skewed, rare and late results, which fool a plain t test."""

import heapq

import numpy as np
import pytest
from scipy.stats import binom

import rsbandit
from rsbandit import Constraint, make_sampler

RUNS = 20
# More wrong certificates than this would happen once in a hundred times at a rate of 5%.
MOST_WRONG = binom.ppf(0.99, RUNS, 0.05)
# Each has the mean 1.
DAYS = {
    "lognormal": lambda rng: rng.lognormal(-(1.5**2) / 2, 1.5),
    "one day in 20 is bad": lambda rng: rng.exponential(14.3 if rng.random() < 0.05 else 0.3),
    "mostly no wait": lambda rng: rng.exponential(5) * (rng.random() < 0.2),
}


def answers(simulate, budget, **question):
    """What each of RUNS studies certified, or else None."""
    results = (
        rsbandit.run(make_sampler(confidence=0.95, seed=seed, **question), simulate, budget)
        for seed in range(RUNS)
    )
    return [result.best if result.certified else None for result in results]


@pytest.mark.parametrize(
    ("day", "sign"), [*((day, 1) for day in DAYS), ("one day in 20 is bad", -1)]
)
def test_a_plan_whose_skewed_mean_breaks_its_limit_is_not_certified(day, sign):
    means = {4: 13, 5: 4}
    found = answers(
        lambda n, rng: (n, sign * means[n] * DAYS[day](rng)),
        400,
        systems=list(means),
        objective_family="deterministic",
        constraints=[Constraint(at_most=10) if sign > 0 else Constraint(at_least=-10)],
        batch=20,
    )
    assert found.count(4) <= MOST_WRONG


def outage(plan, rng):
    """On common streams "lean" is a little cheaper on 96% of days, and dearer by 2 on average."""
    day, down, own = rng.normal(100, 2), rng.random() < 0.04, rng.normal(0, 0.1, 2)
    return day + own[0] if plan == "safe" else day + own[1] - 2 + 100 * down


def test_a_rare_loss_in_paired_differences_is_waited_for_unless_that_is_waived():
    question = {"systems": ["safe", "lean"], "batch": 10}
    assert answers(outage, 400, **question).count("lean") <= MOST_WRONG
    assert answers(outage, 100, rare=None, **question).count("lean") > MOST_WRONG


def test_a_rare_gain_of_a_rival_is_waited_for_too():
    found = answers(outage, 400, systems=["safe", "lean"], direction="maximize", batch=10)
    assert found.count("safe") <= MOST_WRONG


def test_a_few_hard_instances_are_met_before_a_solver_is_certified():
    rng = np.random.default_rng(0)
    steady = rng.uniform(8, 12, 300)
    times = [steady, np.where(np.arange(300) < 12, 600, steady * rng.uniform(0.4, 0.6, 300))]
    found = answers(lambda k, i, rng: times[k][i], None, systems=2, instances=300, batch=20)
    assert found.count(0) >= RUNS - MOST_WRONG


def test_exact_scores_still_differ_from_instance_to_instance():
    scores = np.random.default_rng(0).normal([[0.0], [0.2]], 1, (2, 200))
    question = {"systems": 2, "instances": 200, "objective_family": "deterministic", "batch": 20}
    found = answers(lambda k, i, rng: scores[k, i], None, **question)
    assert found.count(scores.mean(axis=1).argmin()) >= RUNS - MOST_WRONG


def test_a_grader_that_varies_needs_repeat_and_the_line_says_so_without_it():
    def grade(prompt, question, rng):
        return rng.random(2)[prompt] < (0.30, 0.31)[prompt]

    question = {"systems": 2, "instances": 50, "objective_family": "bernoulli", "batch": 20}
    assert answers(grade, 300, repeat=True, **question).count(1) <= MOST_WRONG
    once = rsbandit.run(make_sampler(confidence=0.95, seed=0, **question), grade)
    assert "these 50 instances and no others, with one fixed result on each" in str(once)


@pytest.mark.parametrize("paired", [False, True])
def test_quick_good_days_do_not_certify_a_plan_whose_bad_days_are_still_running(paired):
    for seed in range(3):
        late = Constraint(at_most=0.1, family="bernoulli")
        sampler = make_sampler(
            systems=[1, 2], objective_family="deterministic", constraints=[late],
            confidence=0.999, paired=paired, seed=seed, batch=16,
        )  # fmt: skip
        running, now = [], 0.0
        while not sampler.done:
            while len(running) < 32:
                job = sampler.ask_job()
                bad = job.rng().random() < (0.2 if job.system == 1 else 0.01)
                heapq.heappush(running, (now + (200 if bad else 1), job.stream, id(job), job, bad))
            now, *_, job, bad = heapq.heappop(running)
            sampler.tell(job, job.system, bad)
        assert sampler.result().best == 2


def far_apart(system, rng):
    return 10 * system + rng.random(2)[system]


def test_the_wait_is_named_with_its_waiver_and_ends_when_it_says():
    sampler, rng = make_sampler(systems=["A", "B"], confidence=0.95), np.random.default_rng(0)
    sampler.tell_many("A", rng.normal(0, 1, 30))
    sampler.tell_many("B", rng.normal(9, 1, 200))
    result = sampler.result()
    # 0.97 ** 99 < 0.05 < 0.97 ** 98
    assert (result.doubts, result.guarantee) == (["A needs 69 more replications"], None)
    assert "rare=None" in str(result)
    sampler.tell_many("A", rng.normal(0, 1, 68))
    assert not sampler.result().certified
    sampler.tell("A", 0.0)
    assert sampler.result().guarantee == "approximate"
    assert "no kind of replication rarer than 3% matters" in str(sampler.result())


@pytest.mark.parametrize(
    ("question", "least", "most", "words"),
    [
        ({"rare": 0.01}, 299, 330, "rarer than 1%"),
        ({"rare": None}, 3, 20, "near-normal"),
        ({"rare": None, "pilot": 40}, 40, 45, "near-normal"),
        ({"objective_bounds": (0, 11)}, 3, 20, "It is exact"),
    ],
)
def test_what_is_declared_sets_the_answers_wait_and_the_line(question, least, most, words):
    sampler = make_sampler(systems=2, confidence=0.95, seed=0, **question)
    result = rsbandit.run(sampler, far_apart, 1000)
    assert least <= result.counts[0] <= most
    assert result.guarantee == ("exact" if "objective_bounds" in question else "approximate")
    assert words in str(result)


def test_a_better_newcomer_costs_at_most_twice_a_fresh_study():
    def simulate(mean, rng):
        return mean + rng.normal(0, 5) + rng.normal(0, 0.5, 40)[int(10 * mean)]

    sampler = make_sampler(systems=[1.5, 3.0], confidence=0.95, seed=0)
    before = rsbandit.run(sampler, simulate, 3000).total
    sampler.add(0.5)
    fresh = make_sampler(systems=[1.5, 3.0, 0.5], confidence=0.95, seed=0)
    late = rsbandit.run(sampler, simulate, before + 2 * rsbandit.run(fresh, simulate, 3000).total)
    assert (late.best, late.certified) == (0.5, True)


def test_after_unpaired_data_the_rivals_still_get_their_pairs():
    def simulate(system, rng):
        return 0.5 * system + rng.normal(0, 20) + rng.normal(0, 0.5, 3)[system]

    sampler = make_sampler(systems=3, confidence=0.95, paired=True, seed=0)
    sampler.tell_many(0, np.random.default_rng(0).normal(0, 20, 2000))
    assert rsbandit.run(sampler, simulate, 3000).certified


def test_a_system_that_was_never_run_is_named_in_the_headline():
    sampler = make_sampler(systems=["local", "hosted"], confidence=0.95)
    sampler.tell_many("local", [1.0, 2.0])
    assert "hosted was never run" in str(sampler.result()).splitlines()[0]
