"""Bounds, `rare` and `likely`: their checks, and how a stored study keeps them."""

import math

import pytest

from rsbandit import Constraint, load, make_sampler
from rsbandit._data.question import Question
from rsbandit._sampler.sampler import study_of

WAIT = {"wait": Constraint(at_most=5, bounds=(0, 10), tolerance=0.5)}


@pytest.mark.parametrize("name", ["rare", "likely"])
@pytest.mark.parametrize("value", [0, 1, -0.1, 95])
def test_a_share_lies_strictly_between_0_and_1(name, value):
    with pytest.raises(ValueError, match=f"{name} must be between 0 and 1"):
        make_sampler(systems=2, **{name: value})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": 5}, r"must be \(low, high\)"),
        ({"bounds": "01"}, r"must be \(low, high\)"),
        ({"bounds": (1, 0)}, "low below high"),
        ({"bounds": (0, math.inf)}, "must be finite"),
        ({"bounds": (0, 2), "family": "bernoulli"}, "bernoulli family, must be at most 1"),
        ({"bounds": (-1, 2), "family": "poisson"}, "poisson family, must be at least 0"),
        ({"bounds": (1, 2)}, "at_most=0.5 is outside the bounds"),
    ],
)
def test_bad_bounds_are_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Constraint(at_most=0.5, **arguments)


def test_a_value_outside_its_bounds_is_refused_by_every_way_of_telling():
    sampler = make_sampler(systems=2, constraints=WAIT, objective_bounds=(-1, 1))
    for call, message in [
        (lambda: sampler.tell(0, 2.0, 3.0), "h is 2.0, but its bounds"),
        (lambda: sampler.tell_many(0, [0, 0], [3, 11]), "is 11.0, but its bounds"),
        (lambda: sampler.tell_summary(0, 9, (0, 12), sd=(0, 1)), "is 12.0, but its bounds"),
        (lambda: sampler.tell_summary(0, 9, (0, 5), sd=(0, 7)), "standard deviation of 7"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    sampler.tell(0, 1, 10)
    assert sampler.total == 1


def test_bounds_are_signed_so_that_less_is_better():
    limits = [
        Constraint(at_least=0.9, family="bernoulli"),
        Constraint(at_least=3, quantile=0.1, bounds=(0, 50)),
        Constraint(at_most=3, family="poisson"),
        Constraint(at_most=3, bounds=[2, 4]),
    ]
    question = Question(limits, "maximize", objective_bounds=(1, 5))
    assert question.bounds == ((-5, -1), (-1, 0), (0, 1), None, (2, 4))
    assert repr(limits[3]).endswith("bounds=(2.0, 4.0))")
    assert "bounds" not in repr(limits[2])


def test_on_a_test_set_a_deterministic_output_varies_between_instances(tmp_path):
    path = tmp_path / "study.db"
    with make_sampler(systems=2, instances=3, objective_family="deterministic", storage=path) as s:
        s.tell_many(0, [1, 2, 6], instances=range(3))
    sampler = load(path)
    question = study_of(sampler).question
    assert (question.declared, question.families) == (("deterministic",), ("normal",))
    assert sampler.total == 3


def settings(sampler):
    q = study_of(sampler).question
    return q.confidence, q.rare, q.likely, q.top, q.tolerances.tolist(), q.bounds


def test_a_stored_study_keeps_its_settings_unless_others_are_passed(tmp_path):
    common = {"systems": 3, "storage": tmp_path / "study.db"}
    with make_sampler(
        **common, constraints=WAIT, confidence=0.9, rare=0.1, likely=0.8, top=2, tolerance=0.2,
        objective_bounds=(0, 4),
    ) as sampler:  # fmt: skip
        sampler.tell(0, 3, 7)
    first = (0.9, 0.1, 0.8, 2, [0.2, 0.5], ((0, 4), (0, 10)))
    with make_sampler(**common, constraints={"wait": 5}) as sampler:
        assert settings(sampler) == first
        assert not any("changed" in note for note in sampler.result().notes)
    assert settings(load(common["storage"])) == first
    for change in ({"rare": None}, {"objective_bounds": (0, 5)}):
        assert any("changed" in x for x in load(common["storage"], **change).result().notes)
    with pytest.raises(ValueError, match=r"study\.db: h is 3.0, but its bounds"):
        load(common["storage"], objective_bounds=(0, 2))
    plain = {"wait": Constraint(at_most=5, bounds=None, tolerance=0)}
    make_sampler(**common, constraints=plain, confidence=None, rare=None, top=None).close()
    assert settings(load(common["storage"])) == (None, None, 0.8, 1, [0.2, 0], ((0, 4), None))
    with make_sampler(**common, constraints=plain) as sampler:
        assert settings(sampler)[1] is None
    assert settings(make_sampler(systems=2))[1] == 0.03
