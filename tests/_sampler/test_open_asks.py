"""Evidence takes each system's results in the order asked, up to its first open job."""

import heapq
import itertools
import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from rsbandit import Constraint, Lattice, load, make_sampler, run
from rsbandit._sampler.result import findings_of
from rsbandit._sampler.sampler import study_of

KINDS = [{"paired": False}, {"paired": True}, {"instances": 500}, {"instances": 7, "repeat": True}]


def sample_of(sampler):
    return findings_of(sampler.result()).statistics


def settled_counts(sampler):
    return sample_of(sampler).settled.counts.tolist()


def begun(systems=2, rule="equal", **arguments):
    """A study with `confidence` in which each system has had one job."""
    sampler = make_sampler(rule, systems=systems, confidence=0.95, seed=0, **arguments)
    for _ in range(systems):
        sampler.tell(sampler.ask_job(), 0.0)
    return sampler


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_the_settled_moments_are_those_of_the_results_before_the_first_open_job(
    kind, seed, tmp_path
):
    rng, path = np.random.default_rng(seed), tmp_path / "study.db"
    sampler, running, held = begun(3, storage=path, **kind), [], 0
    # By system and stream, in the order asked: the value, or None while it is awaited.
    asked = defaultdict(lambda: {"first": 0.0})
    for step in range(300):
        while len(running) < 9:
            running.append(job := sampler.ask_job())
            assert asked[job.system].setdefault(job.stream, None) is None
        job, fate = running.pop(rng.integers(9)), rng.random()
        if fate < 0.8:
            sampler.tell(job, value := rng.normal())
            asked[job.system][job.stream] = value
        elif fate < 0.9:
            study_of(sampler).give_back(job)
        else:
            if fate < 0.95:
                study_of(sampler).count_failure(job.system, job.stream, "timed out", True)
            sampler.cancel(job)
            del asked[job.system][job.stream]
        if step % 70 == 69:
            sampler.close()
            sampler, running = load(path), []
        if step % 10 == 9:
            sample = sample_of(sampler)
            for system, results in asked.items():
                values = list(itertools.takewhile(lambda x: x is not None, results.values()))
                assert sample.settled.counts[system] == len(values)
                assert sample.settled.means[system, 0] == pytest.approx(np.mean(values))
                squares = np.var(values) * len(values)
                assert sample.settled.squares[system, 0] == pytest.approx(squares)
                assert sample.settled.high[system, 0] == max(values)
            if sample.cells is not None:
                assert sample.cells.in_order().counts.tolist() == sample.settled.counts.tolist()
            held += sample.settled is not sample.moments
    sampler.close()
    assert held > 20


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_with_nothing_held_back_the_settled_moments_are_the_moments(kind):
    sampler = begun(1, **kind)
    slow, quick = sampler.ask_job(), sampler.ask_job()
    sampler.tell(quick, 1.0)
    assert settled_counts(sampler) == [1]
    sampler.tell(slow, 2.0)
    sample = sample_of(sampler)
    assert sample.settled is sample.moments


def test_a_copy_of_a_running_studys_file_still_awaits_an_overtaken_job(tmp_path):
    with begun(1, storage=tmp_path / "study.db") as sampler:
        slow, quick = sampler.ask_job(), sampler.ask_job()
        sampler.tell(quick, 1.0)
        reader = load(tmp_path / "study.db")
        assert (reader.total, settled_counts(reader)) == (2, [1])
    with load(tmp_path / "study.db") as sampler:
        assert sampler.ask_job() == slow
        sampler.tell(slow, 5.0)
        with pytest.raises(ValueError, match="counted twice"):
            sampler.tell(slow, 5.0)


def test_a_reopened_study_takes_a_system_in_place_of_the_job_that_it_awaits(tmp_path):
    with begun(1, storage=tmp_path / "study.db") as sampler:
        sent = sampler.ask_job()
    with load(tmp_path / "study.db") as sampler:
        sampler.tell(sent.system, 1.0)
    with load(tmp_path / "study.db") as sampler:
        assert sampler.ask_job().stream > sent.stream


@pytest.mark.parametrize("paired", [False, True])
def test_a_run_counts_nothing_behind_a_slow_replication(paired):
    sampler, calls, seen = begun(1, paired=paired), itertools.count(), []
    overtaken = threading.Event()

    def simulate(system, rng):
        value = rng.normal()
        if value == slow_value:
            assert overtaken.wait(60)
        elif not overtaken.is_set() and sampler.result().counts[0] > 3:
            seen.append(settled_counts(sampler))
            overtaken.set()
        return value + next(calls)

    slow = sampler.ask_job()
    slow_value = slow.rng().normal()
    study_of(sampler).give_back(slow)
    sampler.add(1)  # Or the study would be done at once.
    with ThreadPoolExecutor(2) as pool:
        run(sampler, lambda s, rng: simulate(s, rng) if s == 0 else 0.0, 300, executor=pool)
    assert seen[0][0] == 1


def test_a_search_counts_nothing_behind_a_points_open_job():
    sampler = make_sampler("cgr-spline", systems=Lattice([0], [5]), confidence=0.95, seed=0)
    selection, slow = sampler._search.selection, None

    def play():
        job = sampler.ask_job()
        if slow is None and job.system == (0,) and job.stream in selection.asks.jobs((0,)):
            return job
        sampler.tell(job, 5 * job.system[0] + job.rng().normal())
        return slow

    for _ in range(3000):
        slow = play()
    fresh = selection.fresh.of([(0,)])
    assert (fresh.settled.counts[0], fresh.counts[0] > 20) == (0, True)
    study_of(sampler).give_back(slow)
    assert slow in [sampler.ask_job() for _ in range(3000)]
    sampler.tell(slow, 0.0)
    assert selection.fresh.of([(0,)]).settled.counts[0] == fresh.counts[0] + 1


def test_bare_results_count_once_their_system_has_no_ask_open():
    sampler = begun(1)
    sampler.ask_many(4)
    sampler.tell(0, 1.0)
    sampler.tell_many(0, [2.0, 3.0])
    assert settled_counts(sampler) == [1]
    sampler.cancel(0)
    assert settled_counts(sampler) == [4]


def slow_days(sampler, ask, seed):
    """32 workers, on which a late day takes 200 times as long. It yields after each result."""
    rng, running, now = np.random.default_rng(seed), [], 0.0
    for serial in itertools.count():
        asked = ask()
        system = getattr(asked, "system", asked)
        late = rng.random() < (0.15 if system == 1 else 0.02)
        heapq.heappush(running, (now + (200 if late else 1), serial, asked, system, late))
        if len(running) == 32:
            now, _, asked, system, late = heapq.heappop(running)
            sampler.tell(asked, system, late)
            yield serial


def with_late_days(rule="auto", **arguments):
    late = Constraint(at_most=0.1, family="bernoulli")
    return make_sampler(
        rule, systems=[1, 2], objective_family="deterministic", constraints={"late": late},
        confidence=0.95, **arguments,
    )  # fmt: skip


@pytest.mark.parametrize("rule", ["auto", "equal", "thompson"])
def test_systems_rest_in_turn_so_that_bare_results_settle_with_many_asks_open(rule):
    sampler = with_late_days(rule, seed=0)
    for _ in itertools.islice(slow_days(sampler, sampler.ask, 0), 3000):
        pass
    sample = sample_of(sampler)
    assert (sample.settled.counts > 0.25 * sample.counts).all()


def test_a_bare_ask_that_is_never_answered_is_taken_for_lost():
    sampler, rng = begun(), np.random.default_rng(0)
    sampler.ask()
    for _ in range(400):
        sampler.tell(sampler.ask(), rng.normal())
    sample = sample_of(sampler)
    assert sample.settled is sample.moments
    assert sample.counts.min() > 190


def test_the_result_says_that_cancelled_jobs_are_left_out(tmp_path):
    with begun(storage=tmp_path / "study.db") as sampler:
        sampler.cancel(sampler.ask_job())
    for study in (sampler, load(tmp_path / "study.db")):
        assert "leave out 1 cancelled job." in str(study.result())
