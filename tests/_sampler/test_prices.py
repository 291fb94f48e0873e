import math
import pickle

import numpy as np
import pytest

import rsbandit
from rsbandit._sampler.sampler import study_of


def priced(**arguments):
    named = {"objective": "error", "price": "dollars", "seed": 0}
    return rsbandit.make_sampler(**{"systems": 2, **named, **arguments})


def test_spent_adds_up_every_way_of_telling():
    sampler = priced(constraints={"late": 1})
    sampler.tell(0, {"error": 1.0, "late": 0, "Dollars": 1, "other": "x"})
    sampler.tell(0, 3.0, {"dollars": 2, "late": 0})
    sampler.tell(0, 2.0, (0.0, 4.0))
    sampler.tell_many(1, {"error": [5, 7], "late": [0, 0], "dollars": [8, 0]})
    sampler.tell_summary(1, 4, {"error": 6, "late": 0, "dollars": 4}, sd={"error": 1, "late": 0})
    result = pickle.loads(pickle.dumps(sampler)).result()
    assert result.spent == result.to_dict()["spent"] == 31
    assert result.means == {0: (2, 0), 1: (6, 0)}
    assert "after 9 replications; total dollars 31" in str(result)


@pytest.mark.parametrize(
    "arguments",
    [
        {"objective": "dollars"},
        {"constraints": {"dollars": rsbandit.Constraint(at_most=2, quantile=0.5)}},
        {"objective": None},
    ],
)
def test_the_price_may_be_a_measure_and_is_never_taken_for_an_unnamed_objective(arguments):
    sampler = priced(**arguments)
    sampler.tell(0, {"error": 1.0, "dollars": 3.0})
    result = sampler.result()
    assert result.spent == 3
    assert result.means[0][0] == (3 if arguments.get("objective") else 1)


def test_nothing_is_spent_without_a_price():
    assert rsbandit.make_sampler(systems=2).result().spent is None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.tell(0, {"error": 1.0, "dollars": -0.5}), "price 'dollars' is -0.5"),
        (lambda s: s.tell(0, 1.0, -0.5), "price 'dollars' is -0.5"),
        (lambda s: s.tell(0, {"error": 1.0}), "'dollars' is missing"),
        (lambda s: s.tell(0, 1.0), "price 'dollars' is missing"),
        (lambda s: s.tell(0, {"error": 1.0, "dollars": None}), "price 'dollars' must be a number"),
        (lambda s: s.tell(0, {"error": 1.0, "dollars": math.nan}), "price 'dollars' must be fin"),
        (lambda s: s.tell_many(0, {"error": [1, 2], "dollars": [1, -2]}), "'dollars' is -2"),
        (lambda s: s.tell_many(0, [1, 2]), "price 'dollars'"),
        (lambda s: s.tell_summary(0, 3, (1, -1), sd=1), "'dollars' is -1"),
    ],
)
def test_a_bad_price_is_refused_and_its_ask_stays_open(call, message):
    sampler = priced()
    assert sampler.ask() == 0
    with pytest.raises((ValueError, TypeError), match=message):
        call(sampler)
    assert (sampler.total, sampler.result().spent) == (0, 0)
    sampler.cancel(0)


def test_a_stored_study_keeps_what_it_spent(tmp_path):
    path = tmp_path / "study.db"
    with priced(storage=path) as sampler:
        sampler.tell(0, {"error": 1.0, "dollars": 0.25})
        sampler.tell_many(1, [2.0, 3.0], [1.0, 2.0])
    assert rsbandit.load(path).result().spent == 3.25
    with pytest.raises(ValueError, match="it has price 'dollars', and not None"):
        priced(price=None, storage=path)


@pytest.mark.parametrize("confidence", [None, 0.95])
@pytest.mark.parametrize("by_time", [False, True])
def test_of_two_systems_the_one_that_costs_a_sixteenth_gets_about_four_times_the_runs(
    confidence, by_time
):
    # For a given variance of the difference, counts in proportion to 1 / sqrt(price) cost least.
    sampler = priced(confidence=confidence, price=None if by_time else "dollars")
    rng = np.random.default_rng(0)
    for _ in range(1500):
        system = sampler.ask()
        sampler.tell(system, {"error": rng.normal(0.3 * system), "dollars": 16.0**system})
        study_of(sampler).took(system, 16.0**system if by_time else 1.0)
        if sampler.done:
            break
    counts = sampler.result().counts
    assert 2.5 < counts[0] / counts[1] < 8


def test_a_free_system_does_not_take_every_replication():
    sampler, rng = priced(), np.random.default_rng(0)
    for _ in range(1000):
        system = sampler.ask()
        sampler.tell(system, {"error": rng.normal(), "dollars": system})
    assert sampler.result().spent > 50
