import math
import sqlite3
import tracemalloc

import numpy as np
import pytest

import rsbandit
from rsbandit import Lattice, make_sampler
from rsbandit._sampler.result import findings_of
from rsbandit._sampler.sampler import study_of


def play(sampler, means, count):
    for _ in range(count):
        job = sampler.ask_job()
        own = np.random.default_rng([job.stream, sampler.systems.index(job.system)])
        sampler.tell(job, means[job.system] + job.rng().normal() + 0.3 * own.normal())
        if sampler.done:
            break


@pytest.mark.parametrize(
    ("rule", "paired"), [("auto", False), ("auto", True), ("equal", True), ("thompson", False)]
)
def test_a_better_newcomer_undoes_the_certificate_and_earns_its_own(rule, paired):
    sampler = make_sampler(rule, systems=["a", "b"], confidence=0.95, paired=paired, seed=0)
    means = {"a": 0, "b": 2, "c": -2}
    play(sampler, means, 500)
    earlier = sampler.result()
    sampler.add("c")
    assert not sampler.done
    assert "c has not been simulated" in sampler.result().doubts
    play(sampler, means, 1000)
    assert (sampler.result().best, sampler.result().certified) == ("c", True)
    assert (earlier.best, earlier.certified, list(earlier.counts)) == ("a", True, ["a", "b"])


def test_each_list_of_systems_gets_its_share_of_the_risk():
    """After s lists, the evidence needed is that of a study whose risk is s (s + 1) times less."""

    def pairs_to_certify(sampler):
        for count in range(1, 500):
            sampler.tell_many(0, [-1.0, 1.0])
            sampler.tell_many(1, [-0.4, 1.6])
            if sampler.done:
                return count

    def study(confidence, listed):
        sampler = make_sampler(systems=listed, confidence=confidence)
        for system in range(2, 8):
            sampler.add(system)
            sampler.tell_many(system, 100 + np.resize([-1.0, 1.0], 40))
        return pairs_to_certify(sampler)

    # The first newcomer joins before any result, so five lists follow the first.
    assert study(0.95, 2) == study(1 - 0.05 / 30, 8) > study(0.95, 8)


def test_a_newcomer_that_was_tuned_on_the_streams_so_far_is_not_certified():
    sampler = make_sampler("equal", systems=["a", "b"], confidence=0.95, paired=True, seed=0)
    jobs = [sampler.ask_job() for _ in range(200)]
    for job in jobs:
        sampler.tell(job, job.rng().normal() + (job.system == "b"))
    seen = {job.stream for job in jobs}
    sampler.add("tuned")
    while not sampler.done:
        job = sampler.ask_job()
        means = {"a": 0, "b": 1, "tuned": -3 if job.stream in seen else 1}
        sampler.tell(job, job.rng().normal() + means[job.system])
    assert sampler.result().best == "a"


def test_a_newcomer_faces_a_whole_finite_set_and_the_result_says_what_is_assumed():
    sampler = make_sampler(systems=["a", "b"], instances=6, confidence=0.95, seed=0)
    play(sampler, {"a": 0, "b": 0}, 4)
    sampler.add("c")
    play(sampler, dict.fromkeys("abc", 0), 100)
    assert sampler.result().counts["c"] == 6
    assert "not tuned on those instances" in str(sampler.result())


def test_open_asks_outlast_a_join_and_a_dictionary_joins_as_a_point():
    sampler = make_sampler(systems=rsbandit.Grid(x=[1, 2]), seed=0)
    asked = sampler.ask()
    sampler.add({"x": 7})
    sampler.add({"x": 7})
    sampler.cancel(asked)
    assert [point.x for point in sampler.systems] == [1, 2, 7]


@pytest.mark.parametrize(
    ("system", "error", "words"),
    [([1], TypeError, "not hashable"), (math.nan, ValueError, "NaN"), (1, ValueError, "dropped")],
)
def test_a_bad_newcomer_changes_nothing(system, error, words):
    sampler = make_sampler(systems=3)
    sampler.drop(1)
    with pytest.raises(error, match=words):
        sampler.add(system)
    assert sampler.systems == (0, 1, 2)


@pytest.mark.parametrize("rule", ["ocba-co", "cgr-spline"])
def test_a_rule_that_needs_a_fixed_list_says_so(rule):
    with pytest.raises(ValueError, match="needs all its systems from the start"):
        make_sampler(rule, systems=Lattice([0], [3])).add((4,))


@pytest.mark.parametrize("systems", [[(0,), (1,)], Lattice([0], [1]), [(5,), (0,), (1,)]])
def test_a_stored_study_keeps_its_newcomers_their_streams_and_its_certificate(systems, tmp_path):
    path, means = tmp_path / "study.db", {(0,): 0, (1,): 1, (5,): -1}
    settings = {"confidence": 0.95, "paired": True, "seed": 0, "storage": path}
    first = systems if isinstance(systems, Lattice) else systems[-2:]
    with make_sampler(systems=first, **settings) as sampler:
        play(sampler, means, 10)
        sampler.add((5,))
        play(sampler, means, 1000)
        again = rsbandit.load(path)
        assert again.result().certified
        assert again.result().counts == sampler.result().counts
    with make_sampler(systems=systems, **settings) as again:
        again.add((5,))
        assert again.result().best == (5,)
        jobs = [again.ask_job() for _ in range(200)]
        for job in jobs:
            again.tell(job, means[job.system] + job.rng().normal())
        assert again.total == sampler.total + 200


def test_a_join_needs_format_2_and_a_label_that_can_be_stored(tmp_path):
    def version():
        connection = sqlite3.connect(tmp_path / "study.db")
        (number,) = connection.execute("PRAGMA user_version").fetchone()
        connection.close()
        return number

    with make_sampler(systems=2, storage=tmp_path / "study.db") as sampler:
        with pytest.raises(TypeError, match="cannot be stored"):
            sampler.add(object())
        assert (version(), sampler.systems) == (1, (0, 1))
        sampler.add("new")
        assert version() == 2
    with pytest.raises(ValueError, match="cannot follow"):
        rsbandit.load(tmp_path / "study.db", rule="ocba-co")


@pytest.mark.parametrize("reopened", [False, True])
def test_after_a_join_every_system_goes_on_from_one_new_stream(reopened, tmp_path):
    path = tmp_path / "study.db"
    sampler = make_sampler("equal", systems=2, paired=True, seed=0, storage=path)
    study = study_of(sampler)
    for system, count in enumerate([30, 3]):
        for _ in range(count):
            sampler.tell(study.reserve_job(system), 0.0)
    cut_off = study.reserve_job(1)
    sampler.add(2)
    sampler.tell(study.reserve_job(1), 0.0)
    study.give_back(cut_off)
    if reopened:
        sampler.close()
        study = study_of(sampler := rsbandit.load(path))
    streams = [study.reserve_job(system).stream - study.first_stream for system in (0, 1, 1, 2)]
    assert streams == [30, 3, 31, 30]
    sampler.close()


def test_a_join_copies_nothing_that_grows_with_the_list():
    sampler = make_sampler(systems=50_000, paired=True)
    sampler.add(-1)  # The lists that it appends to make room for many more.
    tracemalloc.start()
    sampler.add(-2)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10_000


def test_a_join_does_not_excuse_a_stream_that_the_caller_chose_and_has_not_told():
    sampler = make_sampler(systems=2, paired=True, confidence=0.95)
    first = study_of(sampler).first_stream
    sampler.tell(rsbandit.Job(0, first), 0.0)
    sampler.add(2)
    sampler.tell(rsbandit.Job(1, first + 1), 0.0)
    assert findings_of(sampler.result()).statistics.settled.counts.tolist() == [1, 0]
