"""A test set that is run in passes, and one whose provider is down."""

import sqlite3
from collections import Counter
from contextlib import closing

import pytest

from rsbandit import load, make_sampler, run
from rsbandit._sampler.result import findings_of


def grade(system, question, rng):
    return rng.normal(size=2)[system]


def test_a_repeated_set_is_run_in_whole_passes_on_new_streams():
    sampler = make_sampler("equal", systems=2, instances=list("abcde"), repeat=True, seed=0)
    jobs = [sampler.ask_job() for _ in range(30)]
    first, second = ([(j.instance, j.stream) for j in jobs if j.system == i] for i in range(2))
    assert first == second
    assert len({stream for _, stream in first}) == 15
    for start in (0, 5, 10):
        assert sorted(label for label, _ in first[start : start + 5]) == list("abcde")


def test_a_repeated_set_is_not_known_exactly_when_a_pass_ends():
    sampler = make_sampler("equal", systems=2, instances=20, repeat=True, confidence=0.95, seed=0)
    result = run(sampler, grade, 40)
    assert findings_of(result).statistics.cells.width is None
    assert not sampler.done
    assert all(errors[0] > 0 for errors in result.standard_errors.values())


def test_a_run_of_a_repeated_set_must_have_an_end():
    with pytest.raises(TypeError, match="must know when to stop"):
        run(make_sampler(systems=2, instances=5, repeat=True), grade)
    sampler = make_sampler(systems=2, instances=5, repeat=True, confidence=0.9, seed=0)
    assert run(sampler, lambda system, question, rng: rng.normal(9 * system)).certified


def test_labels_without_jobs_fill_the_passes_in_turn(tmp_path):
    arguments = {"instances": ["a", "b"], "repeat": True, "storage": tmp_path / "study.db"}
    with make_sampler(systems=2, **arguments) as sampler:
        sampler.tell_many(0, [1.0, 10.0, 2.0, 30.0], instances=list("abab"))
        job = sampler.ask_job()
        sampler.tell(1, {"a": 2.0, "b": 11.0}[job.instance], instance=job.instance)
        with pytest.raises(ValueError, match="no open ask"):
            sampler.cancel(1)
        other = "b" if job.instance == "a" else "a"
        sampler.tell(1, {"a": 2.0, "b": 11.0}[other], instance=other)
        sampler.tell_many(1, [31.0, 3.0], instances=list("ba"))
    for study in (sampler, load(tmp_path / "study.db")):
        assert study.result().differences[1] == pytest.approx((1, 0), abs=1e-6)


def test_a_stored_set_can_begin_to_repeat_but_cannot_stop(tmp_path):
    path = tmp_path / "study.db"

    def stored_format():
        with closing(sqlite3.connect(path)) as connection:
            return connection.execute("PRAGMA user_version").fetchone()[0]

    with make_sampler("equal", systems=2, instances=4, storage=path) as sampler:
        assert (run(sampler, grade).total, stored_format()) == (8, 2)
    with load(path, repeat=True) as sampler:
        assert (run(sampler, grade, 20).total, stored_format()) == (20, 3)
    with make_sampler("equal", systems=2, instances=4, storage=path) as sampler:
        assert run(sampler, grade, 24).counts == {0: 12, 1: 12}
    with pytest.raises(ValueError, match="repeat must stay True"):
        load(path, repeat=False)


def throttled(down, size=50):
    """The asks of each system, and the result, if "hosted" is cancelled at the steps in `down`."""
    sampler = make_sampler("equal", systems=["local", "hosted"], instances=size, seed=0)
    asks = Counter()
    while not sampler.done:
        job = sampler.ask_job()
        asks[job.system] += 1
        if job.system == "hosted" and asks.total() in down:
            sampler.cancel(job)
        else:
            sampler.tell(job, job.rng().normal())
    return asks, sampler.result()


@pytest.mark.parametrize("down", [range(200), range(40, 250)])
def test_an_outage_does_not_use_up_a_systems_instances(down):
    _, result = throttled(down)
    assert (result.counts, result.failures) == ({"local": 50, "hosted": 50}, {})


def test_a_study_ends_although_a_system_never_comes_back():
    asks, result = throttled(range(10**6))
    assert (result.counts["hosted"], result.failures) == (0, {"hosted": 50})
    assert asks["hosted"] <= 2 * 50 + 200
