"""A drift or clusters must not pass for a lead, and clean tables keep their certificates."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rsbandit
from rsbandit._advise.dependence import design_effect, drift_chance

ASKED = {"system": "system", "maximize": "score", "confidence": 0.95, "rare": None}
DRIFT, CLUSTERS = "drift from row to row", "are not independent"


def in_blocks(first, second, **columns):
    both = {name: np.tile(cells, 2) for name, cells in columns.items()}
    systems = np.repeat(["a", "b"], len(first))
    return pd.DataFrame({"system": systems, "score": np.concatenate([first, second]), **both})


def in_turns(frame):
    return frame.iloc[np.arange(len(frame)).reshape(2, -1).T.ravel()]


def verdict(frame, **asked):
    return str(rsbandit.advise(frame, **ASKED | asked, next=0).result)


def certified(frame, **asked):
    return rsbandit.advise(frame, **ASKED | asked, next=0).result.certified


def zigzag(count):
    """Noise in which no row is like the one before, so that only the slow part can be seen."""
    return np.resize([1.0, -1.0], count)


def warming_up(**columns):
    return in_blocks(*np.split(np.linspace(0, 4.5, 60) + zigzag(60), 2), **columns)


def passages(lead=0.0):
    """Over these six passages, b is better by 0.5 ± 0.29. Its 300 questions say 0.5 ± 0.07."""
    passage = np.repeat(np.arange(6), 50)
    fit = np.array([1.3, -0.3, 0.9, 0.1, 1.1, -0.1])[passage] + lead
    rng = np.random.default_rng(0)
    first = rng.normal(size=300)
    frame = in_blocks(first, first + fit + zigzag(300), passage=passage, question=np.arange(300))
    return frame.sample(frac=1, random_state=0)


@pytest.mark.parametrize("columns", [{}, {"run": range(30)}, {"seed": range(30)}], ids=str)
def test_a_lead_that_a_drift_explains_is_not_certified(columns):
    frame = warming_up(**columns)
    advice = rsbandit.advise(frame, **ASKED)
    assert DRIFT in str(advice.result) and not advice.result.certified
    assert advice.next and "in turns" in advice.notes[-1]


def test_a_drift_does_not_touch_a_wide_lead_or_systems_that_take_turns():
    series = np.linspace(0, 3.5, 30) + zigzag(30)
    assert certified(in_blocks(series, series + 12))
    assert certified(in_turns(in_blocks(series, series + 2.5)))
    assert certified(warming_up(seed=range(30)), pair_by="seed")


def test_questions_may_be_sorted_by_difficulty():
    assert certified(warming_up(question=range(30)))


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.assign(passage=frame.passage + 6 * (frame.system == "b")),
        lambda frame: frame.assign(
            question=frame.passage.astype(str) + "-" + frame.question.astype(str)
        ).drop(columns="passage"),
    ],
    ids=["shared", "a system's own", "in the questions' names"],
)
def test_a_lead_on_few_clusters_is_certified_only_if_they_bear_it_out(change):
    assert CLUSTERS in verdict(change(passages()))
    assert certified(change(passages(lead=3)))


def test_a_test_set_that_is_sorted_by_subject_is_judged_by_its_subjects():
    frame = passages().sort_index()
    # With a lead of 1 to 2 in each subject, the differences step up along the table.
    gap = 1 + frame.passage / 5 + zigzag(600)
    frame["score"] = np.where(frame.system == "b", gap, 0)
    assert certified(frame)


def test_the_note_says_how_to_count_by_cluster():
    advice = rsbandit.advise(passages(), **ASKED)
    assert "--pair-by 'passage'" in advice.notes[-1]
    by_passage = rsbandit.advise(passages(), **ASKED, pair_by="passage").result
    assert by_passage.counts == {"a": 6, "b": 6} and "cannot be trusted" not in str(by_passage)


@pytest.mark.parametrize(
    ("side", "narrow", "wide", "quantile"),
    [("at_most", 0.4, 3, None), ("at_least", -0.4, -3, None), ("at_most", 0.7, 3, {"late": 0.5})],
)
def test_a_limit_that_is_met_on_few_clusters_is_not_certified(side, narrow, wide, quantile):
    frame = passages().query("system == 'b'")
    noise = np.random.default_rng(1).normal(0, 0.6, 300)
    frame = frame.assign(late=np.where(frame.passage % 2, 0.6, -0.6) + noise)
    frame = pd.concat([frame, frame.assign(system="a", score=frame.score - 50)])
    assert CLUSTERS in verdict(frame, **{side: {"late": narrow}}, quantile=quantile)
    assert certified(frame, **{side: {"late": wide}}, quantile=quantile)


def test_ties_on_a_wandering_machine_are_seldom_certified():
    # Without the check about 3 in 10 are. At 3 in 100, more than 5 of 40 has a chance of 0.001.
    rng = np.random.default_rng(2)
    walks = rng.normal(size=(40, 30)).cumsum(axis=1) + rng.normal(size=(40, 30))
    assert sum(certified(in_blocks(*np.split(each, 2))) for each in walks) <= 5


def test_clean_tables_seldom_lose_their_certificate():
    # At 1 in 20, more than 11 of 96 has a chance of 0.003.
    rng, lost = np.random.default_rng(3), 0
    draws = [rng.standard_normal, rng.standard_exponential, lambda n: rng.normal(size=n)]
    for k in range(96):
        first, second = draws[k % 3](60), draws[k % 3](60) + 1.2
        if k % 3 == 2:
            first, second = 1.0 * (first > 0.6), 1.0 * (second > 0.6)
        pairing = [{}, {}, {"seed": range(60)}, {"question": range(60)}][k // 3 % 4]
        frame = in_blocks(first, second, topic=np.arange(60) % 5, **pairing)
        lost += "cannot be trusted" in verdict(in_turns(frame) if k // 12 % 2 else frame)
    assert lost <= 11


def test_the_error_by_equal_clusters_is_that_of_their_means():
    values = np.random.default_rng(4).normal(size=(7, 10))
    clusters = np.repeat(np.arange(7), 10)
    effect, freedom, error = design_effect(values.ravel(), 0 * clusters, clusters)
    assert (freedom, error) == pytest.approx((6, stats.sem(values.mean(axis=1))))
    assert effect == pytest.approx(error**2 / (values.var() / 70))


@pytest.mark.parametrize("paired", [False, True])
def test_without_drift_its_p_value_is_uniform_whatever_the_lead(paired):
    rng, sides = np.random.default_rng(5), np.repeat([0, 1], 12)
    chances = []
    for _ in range(150):
        shared = np.tile(rng.normal(0, 3, 12), 2) * paired
        values = shared + rng.exponential(size=24) + 2 * sides
        chances.append(drift_chance(np.arange(24), values, sides, paired))
    assert stats.kstest(chances, "uniform").pvalue > 0.001
