"""Rows that are not independent replications are never counted, or certified, as such."""

import numpy as np
import pandas as pd
import pytest
from table_files import expected, found

import rsbandit

# The results are normal, and a wait for rare ones would hide whether a table is trusted.
ASKED = {"system": "policy", "minimize": "queue", "confidence": 0.95, "rare": None}
MEANS = {"fifo": 20.0, "priority": 60.0}


def independent(count=30, seed=0, means=MEANS):
    rng = np.random.default_rng(seed)
    rows = [(name, run, rng.normal(mean)) for name, mean in means.items() for run in range(count)]
    return pd.DataFrame(rows, columns=["policy", "run", "queue"])


def with_steps(count=12, length=30):
    """Each run wanders from a level of its own."""
    rng, runs = np.random.default_rng(1), independent(count)
    rows = [
        (name, run, step, value)
        for name, run, level in runs.itertuples(index=False)
        for step, value in enumerate(level + rng.normal(0, 0.1, length).cumsum())
    ]
    return pd.DataFrame(rows, columns=["policy", "run", "step", "queue"])


def reduced(steps, how):
    values = steps.groupby(["policy", "run"]).queue.agg(how)
    return expected({name: list(values[name]) for name in MEANS})


STEPS = with_steps()
LAYOUTS = {
    "bracketed names": STEPS.rename(columns={"run": "[run number]", "step": "[step]"}),
    "runs in parallel": STEPS.sort_values(["step", "run"]),
    "shuffled": STEPS.sample(frac=1, random_state=0),
    "a seed for a number": STEPS.rename(columns={"run": "seed", "step": "epoch"}),
    "iterations of a run": STEPS.rename(columns={"run": "RunId", "step": "iteration"}),
    "steps of an iteration": STEPS.rename(columns={"run": "iteration", "step": "Step"}),
    "a row for each agent": pd.concat([STEPS.assign(agent=1), STEPS.assign(agent=2)]),
    "no column for the run": STEPS.drop(columns="run"),
    "a tuner's iterations": STEPS.drop(columns="run").rename(
        columns={"step": "training_iteration"}
    ),
    "a trainer's steps": STEPS.drop(columns="run").rename(columns={"step": "train/env_step"}),
    "no column for the step": STEPS.drop(columns="step"),
    "unknown names": STEPS.rename(columns={"run": "lauf", "step": "schritt"}),
    "unknown names, runs in parallel": STEPS.sort_values(["step", "run"]).rename(
        columns={"run": "lauf", "step": "schritt"}
    ),
}


@pytest.mark.parametrize("frame", LAYOUTS.values(), ids=LAYOUTS)
def test_the_steps_of_a_run_count_once_and_are_not_certified_on_a_guess(frame):
    advice = rsbandit.advise(frame, **ASKED)
    assert found(advice) == reduced(STEPS, "mean")
    assert not advice.result.certified
    assert "--run" in str(advice) or "--per-run" in str(advice)


@pytest.mark.parametrize(
    ("layout", "said", "how"),
    [
        ("shuffled", {"per_run": "last"}, "last"),
        ("a row for each agent", {"per_run": "last"}, "last"),
        ("no column for the run", {"per_run": "mean"}, "mean"),
        ("bracketed names", {"run": "[run number]"}, "mean"),
        ("unknown names", {"run": "lauf", "per_run": "last"}, "last"),
    ],
)
def test_once_the_user_says_how_runs_count_they_may_be_certified(layout, said, how):
    advice = rsbandit.advise(LAYOUTS[layout], **ASKED, **said)
    assert (found(advice), advice.result.certified) == (reduced(STEPS, how), True)


@pytest.mark.parametrize("trend", [False, True])
def test_a_series_that_no_column_explains_gets_no_certificate_and_no_probability(trend):
    frame = with_steps(1, 200)
    if trend:
        frame = frame.assign(day=frame.step, queue=frame.queue + frame.step)
    result = rsbandit.advise(frame.drop(columns=["run", "step"]), **ASKED).result
    assert (result.certified, result.probability) == (False, None)
    assert "each is like the one before" in str(result)


def test_shuffled_readings_of_named_animals_are_not_certified():
    frame = STEPS.sample(frac=0.8, random_state=0)
    frame = frame.assign(animal=frame.policy + frame.run.astype(str)).drop(columns=["run", "step"])
    advice = rsbandit.advise(frame, **ASKED)
    assert (advice.result.certified, "--run 'animal'" in advice.notes[0]) == (False, True)


def test_the_step_at_which_a_run_ends_may_be_the_objective():
    ends = {"fifo": [5, 9, 7], "priority": [4, 6, 11]}
    rows = [
        {"policy": name, "run": run, "step": step}
        for name, own in ends.items()
        for run, end in enumerate(own)
        for step in range(end + 1)
    ]
    advice = rsbandit.advise(rows, system="policy", minimize="step", per_run="last")
    assert found(advice) == expected(ends)


RUNS = independent()
HONEST = {
    "numbered": RUNS,
    "numbered by day": RUNS.rename(columns={"run": "day"}),
    "sorted by result": RUNS.sort_values("queue"),
    "sorted by result, without numbers": RUNS.sort_values("queue").drop(columns="run"),
    "with the step at which each ended": RUNS.assign(step=500),
    "with a step that is a result": RUNS.drop(columns="run").assign(
        steps=(RUNS.queue * 99).round()
    ),
    "with a like result": RUNS.assign(served=RUNS.queue.round()),
    "with one seed for the session": RUNS.assign(seed=42),
    "with a seed for each of two sessions": RUNS.assign(seed=RUNS.run // 15),
    "numbered from 0 again in a second session": RUNS.assign(run=RUNS.run % 15),
}


@pytest.mark.parametrize("frame", HONEST.values(), ids=HONEST)
def test_independent_rows_all_count_and_are_certified(frame):
    advice = rsbandit.advise(frame, **ASKED)
    assert found(advice) == expected(
        {name: list(RUNS.queue[RUNS.policy == name]) for name in MEANS}
    )
    assert advice.result.certified


@pytest.mark.parametrize("noise", ["normal", "skewed", "counts", "rare events"])
def test_independent_rows_are_hardly_ever_doubted(noise):
    # Each test is to err in under 1 table of 10,000. Two in 60 would have a chance below 0.001.
    rng, doubted = np.random.default_rng(2), 0
    draw = {
        "normal": lambda n: rng.normal(size=n),
        "skewed": lambda n: rng.lognormal(0, 2, n),
        "counts": lambda n: rng.poisson(3, n),
        "rare events": lambda n: rng.binomial(1, 0.03, n),
    }[noise]
    for count in np.repeat([4, 12, 120], 20):
        rows = np.arange(3 * count)
        columns = {
            "policy": rows // count,
            "queue": draw(len(rows)),
            "desk": rows % 2,
            "shift": rows // 2,
        }
        doubted += "cannot be trusted" in str(rsbandit.advise(columns, **ASKED, next=0).result)
    assert doubted < 2


def test_a_number_that_never_changes_is_pointed_out():
    frame = RUNS.assign(run=1)
    assert "add --run 'run'" in rsbandit.advise(frame, **ASKED).notes[0]
    result = rsbandit.advise(frame, **ASKED, run="run").result
    assert (result.total, "has only one replication" in str(result)) == (2, True)


def test_steps_are_runs_of_their_own_if_the_user_says_so():
    advice = rsbandit.advise(RUNS.rename(columns={"run": "step"}), **ASKED, run="step")
    assert (advice.result.total, advice.result.certified) == (len(RUNS), True)


def test_reruns_of_one_seed_count_once():
    rows = [
        {
            "RunId": 2 * again + index,
            "iteration": again,
            "seed": 42,
            "policy": name,
            "queue": mean + 0.1,
        }
        for again in range(40)
        for index, (name, mean) in enumerate(MEANS.items())
    ]
    advice = rsbandit.advise(rows, **ASKED)
    assert (advice.result.counts, advice.result.probability) == (dict.fromkeys(MEANS, 1), None)
    assert "record 3 repeats record 1, with the same 'seed'" in advice.notes[0]


@pytest.mark.parametrize("column", ["run", "seed"])
def test_rows_pasted_twice_count_once_and_are_not_certified(column):
    frame = pd.concat([RUNS, RUNS[5:9]]).rename(columns={"run": column})
    result = rsbandit.advise(frame, **ASKED).result
    assert (result.total, result.certified) == (len(RUNS), False)


def test_unnumbered_rows_pasted_twice_are_not_certified():
    frame = pd.concat([RUNS, RUNS]).drop(columns="run")
    whole = frame.assign(queue=(3 * frame.queue).round())
    assert not rsbandit.advise(whole, **ASKED).result.certified
    assert rsbandit.advise(whole[: len(RUNS)], **ASKED).result.certified


def test_results_without_noise_may_repeat():
    rows = [{"policy": name, "seed": 42, "queue": mean} for name, mean in MEANS.items()]
    for given in (rows, rows * 3):
        assert rsbandit.advise(given, **ASKED, families={"queue": "deterministic"}).result.certified


def test_a_setting_that_was_not_named_is_pointed_out():
    frame = RUNS.assign(staff=RUNS.run // 10, queue=RUNS.queue + 5 * (RUNS.run // 10))
    even = rsbandit.advise(frame, **ASKED)
    assert (even.result.certified, "--system 'staff'" in even.notes[0]) == (True, True)
    # Without most of its worst setting, one system would look better than it is.
    uneven = rsbandit.advise(frame[:-7], **ASKED)
    assert (uneven.result.certified, "--system 'staff'" in uneven.notes[0]) == (False, True)


@pytest.mark.parametrize(
    ("slip", "note"), [("fifo.", "--merge-labels"), ("fiof", "mistyped 'fifo'")]
)
def test_a_mistyped_label_does_not_win_on_its_one_row(slip, note):
    frame = RUNS.copy()
    frame.loc[3, ["policy", "queue"]] = slip, 1.0
    advice = rsbandit.advise(frame, system="policy", minimize="queue")
    assert advice.result.probability is None
    assert "leads on one replication" in str(advice.result)
    assert note in advice.notes[0]


def test_merging_labels_forgives_a_stray_full_stop():
    frame = RUNS.copy()
    frame.loc[3, "policy"] = "fifo."
    assert rsbandit.advise(frame, **ASKED, merge_labels=True).result.counts == dict.fromkeys(
        MEANS, 30
    )


def test_a_certificate_says_what_was_left_out():
    frame = RUNS.assign(queue=RUNS.queue.where(RUNS.run > 0))
    line = str(rsbandit.advise(frame, **ASKED, skip_missing=True)).splitlines()[1]
    assert line.startswith("Certified")
    assert "leaving out 2" in line
