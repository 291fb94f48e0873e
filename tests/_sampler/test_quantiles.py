import math

import numpy as np
import pytest

import rsbandit
from rsbandit import Constraint

WAIT = Constraint(at_most=10, quantile=0.9)


def sampler_with(limit=WAIT, systems=2, **arguments):
    return rsbandit.make_sampler(systems=systems, constraints={"wait": limit}, **arguments)


def test_the_result_has_the_share_past_the_limit_and_a_value_on_it_is_within():
    sampler = sampler_with()
    sampler.tell_many(0, np.zeros(10), [10] * 9 + [1e6])
    for wait in [0] * 8 + [10.5, math.inf]:
        sampler.tell(1, -1.0, wait)
    result = sampler.result()
    assert [result.means[i][1] for i in (0, 1)] == pytest.approx([0.1, 0.2])
    assert (result.best, result.feasible) == (0, [0])
    assert "share(wait > 10) <= 0.1" in str(result)
    assert list(result.to_frame()["wait_share"]) == pytest.approx([0.1, 0.2])


def test_a_lower_limit_on_a_quantile_bounds_the_share_under_it():
    sampler = sampler_with(Constraint(at_least=3, quantile=0.2), direction="maximize")
    sampler.tell_many(0, [1.0] * 5, [-math.inf, 3, 3, 3, 3])
    sampler.tell_many(1, [2.0] * 5, [2.9, 2.9, 99, 99, 99])
    result = sampler.result()
    assert result.means == {0: pytest.approx((1, 0.2)), 1: pytest.approx((2, 0.4))}
    assert result.best == 0
    assert "0 may be under its limit on wait" in result.doubts


def test_the_certificate_needs_more_clean_runs_than_a_fixed_test_but_not_twice_as_many():
    # With a tenth over the limit, n clean runs have the chance 0.9^n, and it may be 5% / 2.
    fewest = math.ceil(math.log(0.05 / 2) / math.log(0.9))
    for n, guarantee in [(fewest - 1, None), (2 * fewest, "exact")]:
        sampler = sampler_with(systems=1, confidence=0.95)
        sampler.tell_many(0, *np.random.default_rng(0).random((2, n)))
        assert sampler.result().guarantee == guarantee


@pytest.mark.parametrize("paired", [False, True])
def test_auto_prefers_the_system_whose_tail_is_short_to_one_whose_mean_is(paired):
    def simulate(system, rng):
        wait = 40 * (rng.random() < 0.2) if system == "bursty" else rng.uniform(8, 10.1)
        return {"cost": rng.normal(system == "steady"), "wait": wait}

    limit = Constraint(at_most=10, quantile=0.9, tolerance=0.02)
    sampler = sampler_with(limit, ["bursty", "steady"], confidence=0.95, seed=0, paired=paired)
    result = rsbandit.run(sampler, simulate, 5000)
    assert (result.best, result.certified) == ("steady", True)
    assert "to within 0.02 on share(wait > 10)" in str(result)


def test_replayed_raw_values_withhold_the_certificate():
    sampler = sampler_with(systems=1, confidence=0.95, objective_family="deterministic")
    sampler.tell_many(0, np.ones(200), np.tile(np.random.default_rng(0).random(5), 40))
    result = sampler.result()
    assert not result.certified
    assert "wait keep repeating" in result.doubts[0]


def test_a_stored_study_keeps_its_quantile(tmp_path):
    path = tmp_path / "study.db"
    with sampler_with(storage=path) as sampler:
        sampler.tell_many(0, np.zeros(4), [1, 2, 30, math.inf])
    assert rsbandit.load(path).result().means[0] == (0, 0.5)
    with pytest.raises(ValueError, match=r"at the quantile 0\.9"):
        sampler_with(Constraint(at_most=10), storage=path)


def test_a_lattice_is_searched_under_a_quantile():
    def simulate(point, rng):
        return rng.normal(point[0], 0.1), rng.uniform(0, 100 / point[0])

    sampler = rsbandit.make_sampler(
        "cgr-spline", systems=rsbandit.Lattice([1], [40]), constraints=[WAIT], seed=0
    )
    # At 9 exactly a tenth are over, and at 10 none.
    assert rsbandit.run(sampler, simulate, 1500).best in [(9,), (10,)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"quantile": 95}, "between 0 and 1, such as 0.95, not 95"),
        ({"quantile": 1}, "between 0 and 1"),
        ({"quantile": 0.95, "tolerance": 0.5}, "share of the replications.*at most 0.05"),
    ],
)
def test_a_percent_or_a_tolerance_in_minutes_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Constraint(at_most=10, **arguments)


def test_what_cannot_give_a_share_is_refused():
    sampler = sampler_with()
    with pytest.raises(ValueError, match="on a quantile"):
        sampler.tell_summary(0, 30, (1, 4), sd=(1, 1))
    with pytest.raises(ValueError, match="finite"):
        sampler.tell(0, 1.0, math.nan)
    assert sampler.total == 0
