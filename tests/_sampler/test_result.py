import json
import math

import numpy as np
import pytest
from results import served, told

from rsbandit import load, make_sampler
from rsbandit._sampler.sampler import study_of


@pytest.fixture
def result():
    return served()


def test_the_answer_is_in_the_users_signs(result):
    assert result.best == ("fair", 2)
    assert result.feasible == [("fair", 2), "poor"]
    assert result.means["rich"] == pytest.approx((10, 0.6))
    assert result.standard_errors["fair", 2] == pytest.approx((2, 0.05))


def test_the_json_is_strict_and_has_the_documented_keys(result):
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (data["best"], data["total"], data["certified"]) == (["fair", 2], 6, False)
    assert data["systems"][2] == {
        "system": "poor",
        "count": 2,
        "feasible": True,
        "means": [1, 1],
        "standard_errors": [1, 0],
    }


def test_one_event_in_twenty_meets_a_limit_of_five_percent():
    for place in range(20):
        sampler = make_sampler(systems=1, constraints=[0.05], batch=1)
        for k in range(20):
            sampler.tell(sampler.ask(), 0.0, k == place)
        assert sampler.result().best == 0


def test_the_estimated_chance_is_the_normal_one_for_two_well_sampled_systems():
    noise = np.tile([-1.0, 1.0], 5000)
    # The gap is one standard error of the difference.
    result = told({"a": (noise,), "b": (noise + math.sqrt(2 / 10_000),)})
    assert result.probability == pytest.approx(0.8413, abs=1e-3)
    assert result.doubts == ["b may be better"]


def test_a_result_does_not_change_with_later_tells():
    sampler = make_sampler(systems=2)
    sampler.tell(0, 1.0)
    result = sampler.result()
    sampler.tell_many(0, np.zeros(5000))
    assert (result.total, result.means[0]) == (1, (1.0,))


def test_relabelling_keeps_the_answer(result):
    assert result.relabel(str).best == "('fair', 2)"
    with pytest.raises(ValueError, match="same label"):
        result.relabel(lambda system: 0)


def test_thousands_of_long_shots_do_not_swamp_the_estimated_chance():
    # Each has one replication, four deviations or more behind. Normal tails would sum to 0.005.
    data = {k: ([4 + k / 1500],) for k in range(3000)}
    assert told({"leader": (np.tile([-1.0, 1.0], 500),), **data}).probability > 0.5


def decided(**arguments):
    sampler = make_sampler(systems=list("abc"), confidence=0.95, tolerance=0.05, **arguments)
    for mean, system in enumerate("abc"):
        sampler.tell_many(system, np.random.default_rng(mean).normal(10 * mean, 1, 100))
    return sampler


def test_the_certificates_own_line_says_what_it_leaves_out():
    sampler = decided()
    sampler.drop("c")
    study_of(sampler).count_failure("a", None, "raised", True)
    assert str(sampler.result()).splitlines()[1] == (
        "Certified with 95% confidence, to within 0.05 on the objective, "
        "leaving out 1 failed replication and what was given up (c). It is approximate: "
        "it assumes that no kind of replication rarer than 3% matters to the objective."
    )


def test_an_objection_withholds_the_certificate_and_the_chance_and_is_stored(tmp_path):
    with decided(storage=tmp_path / "study.db") as sampler:
        assert sampler.done
        study_of(sampler).withhold("Unlucky runs were removed.")
    for each in (sampler, load(tmp_path / "study.db")):
        result = each.result()
        assert (each.done, result.certified, result.probability) == (False, False, None)
        assert str(result).splitlines()[1:3] == [
            "Not certified, and the answer cannot be trusted:",
            "  - Unlucky runs were removed.",
        ]


def test_a_system_that_is_known_to_lose_is_covered_by_the_certificate(tmp_path):
    with decided(storage=tmp_path / "study.db") as sampler:
        study_of(sampler).rule_out("a", "a diverges.")
    for result in (sampler.result(), load(tmp_path / "study.db").result()):
        assert (result.best, result.certified) == ("b", True)
        assert (result.dropped, result.notes) == ((), ("a diverges.",))
