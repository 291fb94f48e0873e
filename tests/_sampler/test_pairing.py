import copy
import math
import pickle
from collections import Counter, defaultdict

import numpy as np
import pytest
from scipy import stats

from rsbandit import Constraint, Job, make_sampler
from rsbandit._data import observations
from rsbandit._sampler.sampler import study_of

RULES = ["auto", "equal"]


def close(job):
    """Gaps of 0.1 under common noise of 10, and a system's own noise of 0.1."""
    own = np.random.default_rng([job.stream, job.system])
    return 0.1 * job.system + 10 * job.rng().normal() + 0.1 * own.normal()


def drive(sampler, simulate, budget, open_asks=1):
    rng, jobs, told = np.random.default_rng(0), [], []
    while sampler.total < budget and not sampler.done:
        while len(jobs) < open_asks and study_of(sampler).asks_left():
            jobs.append(sampler.ask_job())
        told.append(jobs.pop(rng.integers(len(jobs))))
        sampler.tell(told[-1], simulate(told[-1]))
    return told


@pytest.mark.parametrize("rule", RULES)
def test_every_systems_kth_job_has_the_same_stream(rule):
    streams = defaultdict(list)
    for job in drive(make_sampler(rule, systems=4, paired=True, seed=0), close, 200):
        streams[job.system].append(job.stream)
    longest = max(streams.values(), key=len)
    assert len(set(longest)) == len(longest)
    assert all(own == longest[: len(own)] for own in streams.values())


@pytest.mark.parametrize("paired", [None, False])
def test_a_loop_of_ones_own_gets_independent_streams_unless_it_asks(paired):
    jobs = drive(make_sampler(systems=4, paired=paired), close, 50)
    assert len({job.stream for job in jobs}) == 50


def test_pairing_by_default_leaves_alone_a_study_that_has_begun_or_a_papers_rule():
    fresh, begun, unpaired = (make_sampler(systems=2, paired=x) for x in (None, None, False))
    begun.ask_job()
    samplers = [fresh, begun, unpaired, make_sampler("score", systems=2)]
    for sampler in samplers:
        study_of(sampler).pair_by_default()
    assert [study_of(sampler).paired for sampler in samplers] == [True, False, False, False]


@pytest.mark.parametrize("open_asks", [1, 16])
def test_gaps_far_below_the_common_noise_are_found_in_any_order_of_results(open_asks):
    # Unpaired, 300 replications leave a standard error of about 2, twenty times the gap.
    for seed in range(10):
        sampler = make_sampler(systems=8, paired=True, seed=seed)
        drive(sampler, close, 300, open_asks)
        assert sampler.result().best == 0


def test_differences_are_those_of_the_paired_t_test_in_the_users_sign():
    rng = np.random.default_rng(0)
    a = rng.normal(0, 10, 12)
    b = a + rng.normal(2, 0.5, 12)
    sampler = make_sampler(systems=["a", "b"], direction="maximize")
    sampler.tell_many("a", a, instances=range(12))
    sampler.tell_many("b", b[::-1], instances=np.arange(12)[::-1])
    result = sampler.result()
    gap, error = result.differences["a"]
    assert (result.best, result.differences["b"]) == ("b", (0, 0))
    assert (gap, gap / error) == pytest.approx(((a - b).mean(), stats.ttest_rel(a, b).statistic))
    assert f"{gap:.2f} ± {error:.2f}" in str(result)
    assert result.to_dict()["differences"][0] == {
        "system": "a",
        "mean": gap,
        "standard_error": error,
    }
    points = [
        line.get_xdata()[0] for line in result.plot().axes[0].lines if line.get_marker() == "o"
    ]
    assert points == [gap]


def test_unpaired_differences_are_those_of_welchs_test():
    a, b = np.random.default_rng(0).normal([[0], [3]], 1, (2, 9))
    sampler = make_sampler(systems=["a", "b", "unseen"])
    sampler.tell_many("a", a)
    sampler.tell_many("b", b)
    differences = sampler.result().differences
    gap, error = differences["b"]
    assert gap / error == pytest.approx(stats.ttest_ind(b, a, equal_var=False).statistic)
    assert np.isnan(differences["unseen"]).all()


def test_a_system_that_had_the_hard_instances_still_wins_on_those_it_shares():
    hardness = [0, 9, 3, 7, 5, 40, 50]
    sampler = make_sampler(systems=["good", "lucky"])
    sampler.tell_many("good", hardness, instances=range(7))
    sampler.tell_many("lucky", np.add(hardness[:5], [3, 3.2, 2.8, 3.1, 2.9]), instances=range(5))
    result = sampler.result()
    assert result.means["lucky"] < result.means["good"]
    assert (result.best, result.differences["lucky"][0]) == ("good", pytest.approx(3))
    assert "not directly comparable" in str(result)


def test_one_missing_result_leaves_the_difference_as_precise_as_the_other_pairs_make_it():
    rng, sampler = np.random.default_rng(0), make_sampler(systems=["a", "b"])
    a, b = rng.normal(0, 1, 8) + rng.normal([[0], [10]], 0.05, (2, 8))
    sampler.tell_many("a", a[1:], instances=range(1, 8))
    sampler.tell_many("b", b[:7], instances=range(7))
    both = (b - a)[1:7]
    assert sampler.result().differences["b"] == pytest.approx((both.mean(), stats.sem(both)))


def test_many_unpaired_results_outweigh_a_few_noisy_pairs():
    rng, sampler = np.random.default_rng(0), make_sampler(systems=2)
    sampler.tell_many(0, [1.0, 2.5, 0.2], instances=["a", "b", "c"])
    sampler.tell_many(1, [0.5, -1.0, 0.1], instances=["a", "b", "c"])
    for system in range(2):
        sampler.tell_many(system, rng.normal(system, 1, 2000))
    gap, error = sampler.result().differences[1]
    assert error == pytest.approx(math.sqrt(2 / 2003), rel=0.1)
    assert abs(gap - 1) < 4 * error


def test_a_cancelled_stream_leaves_a_gap_that_does_not_hold_up_the_certificate():
    sampler = make_sampler(systems=3, paired=True, confidence=0.95, tolerance=1, seed=0)
    lost = sampler.ask_job()
    sampler.cancel(lost)
    assert lost not in drive(sampler, close, 3000)
    assert sampler.done


def test_pairs_behind_an_open_job_do_not_count_until_it_is_back():
    sampler = make_sampler("equal", systems=2, paired=True, confidence=0.95, tolerance=1, seed=0)
    drive(sampler, close, 2)
    slow = sampler.ask_job()
    drive(sampler, close, 1000)
    assert not sampler.done
    sampler.tell(slow, close(slow))
    drive(sampler, close, 1040)
    assert sampler.done


def test_a_job_that_never_ran_is_handed_out_again():
    sampler = make_sampler(systems=1, paired=True)
    first, _ = sampler.ask_job(), sampler.ask_job()
    study_of(sampler).give_back(first)
    assert sampler.ask_job() == first


def test_telling_the_system_in_place_of_its_job_closes_the_ask():
    sampler = make_sampler(systems=1, paired=True)
    job = sampler.ask_job()
    sampler.tell(job.system, 1.0)
    with pytest.raises(ValueError, match="no open ask"):
        sampler.cancel(0)
    assert sampler.ask_job().stream == job.stream + 1


@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("arguments", [{"paired": True}, {"instances": 100}])
def test_a_copy_goes_on_as_the_original_does(twin_of, arguments):
    sampler = make_sampler(systems=5, seed=0, **arguments)
    drive(sampler, close, 40)
    twin = twin_of(sampler)
    sampler.result()
    assert drive(twin, close, 150) == drive(sampler, close, 150)


def test_the_asks_do_not_depend_on_units():
    scaled = [
        drive(make_sampler(systems=5, paired=True, seed=0), lambda j, k=k: k * close(j), 200)
        for k in (1, 2.0**-60, 2.0**60)
    ]
    assert scaled[0] == scaled[1] == scaled[2]


def test_a_long_run_stops_keeping_single_values(monkeypatch):
    monkeypatch.setattr(observations, "MOST_PAIRED", 1500)
    sampler, sizes = make_sampler(systems=3, paired=True, seed=0, batch=500), []
    for total in (2000, 6000):
        drive(sampler, close, total)
        sizes.append(len(pickle.dumps(sampler)))
    assert sizes[1] - sizes[0] < 4000
    assert sampler.result().best == 0


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("open_asks", [1, 7])
@pytest.mark.parametrize("family", ["normal", "bernoulli"])
def test_a_tie_on_a_finite_set_ends_certified_with_nothing_asked_twice(rule, open_asks, family):
    rng = np.random.default_rng(0)
    scores = rng.random(40)
    table = [scores, rng.permutation(scores), scores / 2 + 0.5]
    labels = [f"q{k}" for k in range(40)]
    sampler = make_sampler(
        rule, systems=3, instances=labels, objective_family=family, confidence=0.95, seed=0
    )
    jobs = drive(sampler, lambda j: table[j.system][labels.index(j.instance)], 999, open_asks)
    result = sampler.result()
    assert len({(job.system, job.instance) for job in jobs}) == len(jobs)
    assert (result.certified, result.counts[0], result.counts[1]) == (True, 40, 40)
    assert result.differences[1 - result.best] == pytest.approx((0, 0))


def test_a_mean_exactly_on_its_limit_over_a_finite_set_meets_it():
    limit = {"wrong": Constraint(at_most=0.1)}
    sampler = make_sampler(systems=2, instances=30, constraints=limit, confidence=0.95, seed=0)
    while not sampler.done:
        job = sampler.ask_job()
        sampler.tell(job, job.system + job.instance / 7, job.instance < 3 - job.system)
    assert (sampler.result().best, sampler.result().certified) == (0, True)


def test_the_last_cell_of_a_finite_set_brings_the_certificate_however_soon_after_a_look():
    sampler = make_sampler("equal", systems=2, instances=300, confidence=0.95, seed=0)
    for _ in range(600):
        sampler.result()
        job = sampler.ask_job()
        sampler.tell(job, (-1) ** (job.system + job.instance) * (1 + job.instance // 2 / 7))
    assert sampler.result().certified


def test_instances_come_in_one_seeded_random_order_and_then_run_out():
    orders = []
    for seed in (0, 0, 1):
        sampler = make_sampler(systems=2, instances=20, seed=seed)
        jobs = drive(sampler, close, 999)
        first, second = ([job.instance for job in jobs if job.system == i] for i in range(2))
        assert first == second != sorted(first) == list(range(20))
        orders.append(first)
        with pytest.raises(ValueError, match="every instance"):
            sampler.ask_job()
    assert orders[0] == orders[1] != orders[2]


def test_a_cancelled_instance_gets_one_last_try_and_is_then_left_out_in_the_open():
    sampler = make_sampler(systems=2, instances=6, confidence=0.9, seed=0)
    asked = Counter()
    while not sampler.done:
        job = sampler.ask_job()
        asked[job.system, job.instance] += 1
        if (job.system, job.instance) == (1, 4):
            sampler.cancel(job)
        else:
            sampler.tell(job, close(job) + job.system)
    assert [cell for cell, count in asked.items() if count != 1] == [(1, 4)]
    assert "leaving out 1 failed replication" in str(sampler.result()).splitlines()[1]


def test_instances_that_the_user_picked_are_not_asked_again_and_prove_nothing_of_the_rest():
    sampler = make_sampler(systems=2, instances=200, confidence=0.95, seed=0)
    table = np.array([np.arange(200) >= 90, np.arange(200) < 90]) + np.linspace(0, 0.1, 200)
    for system in range(2):
        sampler.tell_many(system, table[system, :90], instances=range(90))
    assert not sampler.done
    jobs = drive(sampler, lambda job: table[job.system, job.instance], 999)
    assert min(job.instance for job in jobs) >= 90
    assert (sampler.result().best, sampler.result().certified) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"instances": ["a", "b", "a"]}, ValueError, "'a' is repeated"),
        ({"instances": []}, ValueError, "from 1 to"),
        ({"instances": "abc"}, TypeError, "list of labels"),
        ({"instances": [{"q": 1}]}, TypeError, "not hashable"),
        ({"instances": range(10**12)}, ValueError, "1,000,000"),
        ({"instances": 3, "paired": False}, ValueError, "cannot be False"),
        ({"paired": "yes"}, TypeError, "True or False"),
        ({"paired": True, "rule": "score"}, ValueError, "'auto' and 'equal'"),
    ],
)
def test_a_bad_argument_is_named(arguments, error, cause):
    with pytest.raises(error, match=cause):
        make_sampler(systems=2, **arguments)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda s, job: s.tell(job, 1.0), "second result for the instance"),
        (lambda s, job: s.tell(0, 1.0, instance=job.instance), "second result"),
        (lambda s, job: s.tell_many(1, [1.0, 2.0], instances=[3, 3]), "second result"),
        (lambda s, job: s.tell_many(1, [1.0, 2.0], instances=[3]), "1 label, but"),
        (lambda s, job: s.tell(1, 1.0, instance=99), "not one of"),
        (lambda s, job: s.tell(1, 1.0), "which one"),
        (lambda s, job: s.tell(Job(1, 5), 1.0), "which one"),
    ],
)
def test_a_bad_result_is_refused_and_changes_nothing(call, cause):
    sampler = make_sampler(systems=2, instances=5, seed=0)
    (job,) = drive(sampler, close, 1)
    twin = copy.deepcopy(sampler)
    with pytest.raises(ValueError, match=cause):
        call(sampler, job)
    assert drive(sampler, close, 99) == drive(twin, close, 99)
