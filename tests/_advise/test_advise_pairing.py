"""`advise` compares systems on the seeds, folds or questions that they share."""

import csv
import json
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from table_files import write

import rsbandit
from rsbandit._advise.plan import in_short, next_instances
from rsbandit._cli import main

ASKED = {"system": "layout", "minimize": "cost"}
GAPS = {"A": 0.0, "B": 2.0, "C": 3.0}


def cost(layout, seed):
    """A seed's luck is far larger than the gaps between the layouts."""
    luck = np.random.default_rng(int(seed)).normal(100, 20)
    return luck + np.random.default_rng([int(seed), ord(layout)]).normal(GAPS[layout], 0.5)


def table(seeds, column="seed"):
    rows = [(layout, seed, cost(layout, seed)) for layout, own in seeds.items() for seed in own]
    return pd.DataFrame(rows, columns=["layout", column, "cost"])


def difference(seeds):
    gaps = [cost("B", seed) - cost("A", seed) for seed in seeds]
    return pytest.approx((np.mean(gaps), stats.sem(gaps)))


TWELVE = range(1, 13)
BOTH = dict.fromkeys("AB", TWELVE)


@pytest.mark.parametrize(
    "column", ["seed", "Random Seed", "params_seed", "fold", "Block", "question_id", "random_state"]
)
def test_a_column_of_seeds_pairs_the_systems_with_a_note(column):
    advice = rsbandit.advise(table(BOTH, column).sample(frac=1, random_state=0), **ASKED)
    assert advice.result.differences["B"] == difference(TWELVE)
    assert advice.result.probability > 0.95
    assert f"the same '{column}' were compared as pairs" in advice.notes[0]


@pytest.mark.parametrize("column", ["run", "day", "n_seed", "scenario"])
def test_another_column_pairs_them_only_on_request(column):
    frame = table(dict.fromkeys("ABC", range(30)), column)
    advice = rsbandit.advise(frame, **ASKED)
    assert (advice.instances, advice.result.probability < 0.8) == ({}, True)
    assert f"--pair-by '{column}'" in advice.notes[0]
    advice = rsbandit.advise(frame, **ASKED, pair_by=column)
    assert (advice.result.differences["B"], advice.notes) == (difference(range(30)), ())


def test_no_pair_gives_the_answer_of_a_table_without_seeds(tmp_path, capsys):
    path = write(tmp_path / "runs.csv", table(BOTH).to_csv(index=False))
    main(["advise", str(path), *shlex.split("--system layout --minimize cost --no-pair --json")])
    plain = rsbandit.advise(table(BOTH).drop(columns="seed"), **ASKED)
    assert json.loads(capsys.readouterr().out) == plain.to_dict()


def test_no_pair_gets_a_note_only_where_the_seeds_are_really_shared():
    (note,) = rsbandit.advise(table(BOTH), **ASKED, pair_by=False).notes
    assert "together by 'seed'" in note and "leave out --no-pair" in note
    apart = table({"A": TWELVE, "B": range(101, 113)})
    assert rsbandit.advise(apart.assign(seed=apart.seed % 100), **ASKED, pair_by=False).notes == ()


def test_seeds_that_no_two_systems_share_pair_nothing():
    advice = rsbandit.advise(table({"A": range(5), "B": range(5, 10)}), **ASKED)
    assert (advice.instances, advice.notes) == ({}, ())


def test_a_system_does_not_win_by_having_had_the_easier_blocks():
    easiest = sorted(range(100), key=lambda seed: cost("A", seed))[:4]
    frame = table({"A": range(100, 106), "B": [*range(100, 106), *easiest]}, "block")
    assert rsbandit.advise(frame, **ASKED, pair_by=False).result.best == "B"
    result = rsbandit.advise(frame, **ASKED).result
    assert (result.best, result.differences["B"]) == ("A", difference(range(100, 106)))


def test_systems_that_stopped_early_on_a_sorted_test_set_are_not_doubted():
    by_difficulty = sorted(range(150), key=lambda seed: cost("A", seed))
    frame = table({"A": by_difficulty, "B": by_difficulty[:90], "C": by_difficulty[:40]}, "block")
    frame["block"] = frame.block.map(by_difficulty.index)
    result = rsbandit.advise(frame, **ASKED).result
    assert (result.best, result.probability is None) == ("A", False)


def test_the_rows_of_a_wide_table_are_pairs_unless_each_column_was_sorted():
    wide = table(BOTH).pivot(index="seed", columns="layout", values="cost").reset_index(drop=True)
    asked = {"system": ["A", "B"], "minimize": "cost"}
    assert rsbandit.advise(wide, **asked).result.differences["B"] == difference(TWELVE)
    assert rsbandit.advise(wide.apply(np.sort), **asked).instances == {}


def test_the_folds_of_a_wide_table_are_pairs():
    wide = table(BOTH).pivot(index="layout", columns="seed", values="cost").add_prefix("fold")
    assert rsbandit.advise(wide, **ASKED).result.differences["B"] == difference(TWELVE)


def test_several_answers_to_one_question_count_once():
    frame = table(BOTH, "question")
    samples = [frame.assign(seed=seed, cost=frame.cost + seed) for seed in (-1, 0, 1)]
    asked = {**ASKED, "confidence": 0.5, "tolerance": 100, "rare": None}
    guessed = rsbandit.advise(samples, **asked).result
    assert (guessed.total, guessed.differences["B"]) == (24, difference(TWELVE))
    assert (guessed.certified, "--pair-by 'question'" in str(guessed)) == (False, True)
    told = rsbandit.advise(samples, **asked, pair_by="question")
    assert (told.result.total, told.result.certified) == (24, True)


def test_a_row_without_a_seed_counts_but_has_no_partner():
    frame = table(BOTH).astype({"seed": float})
    frame.loc[frame.seed > 10, "seed"] = np.nan
    sampler = rsbandit.make_sampler("auto", systems=["A", "B"])
    for layout, seed, value in frame.itertuples(index=False):
        sampler.tell(layout, value, instance=None if np.isnan(seed) else seed)
    result = rsbandit.advise(frame, **ASKED).result
    assert result.total == 24
    assert result.differences["B"] == pytest.approx(sampler.result().differences["B"])


def test_two_columns_may_name_an_instance():
    frame = table(BOTH).assign(
        site=lambda each: each.seed % 2, week=lambda each: (each.seed + 1) // 2
    )
    advice = rsbandit.advise(frame.drop(columns="seed"), **ASKED, pair_by=["site", "week"])
    assert advice.result.differences["B"] == difference(TWELVE)
    assert advice.to_dict()["next"][0]["instances"][:3] == [["1", "7"], ["0", "7"], ["1", "8"]]


def test_the_folds_of_numbered_repeats_are_pairs():
    frame = table(BOTH).assign(repeat=lambda each: each.seed // 4, fold=lambda each: each.seed % 4)
    frame["cost"] -= frame.groupby("fold").cost.transform("mean")
    advice = rsbandit.advise(frame.drop(columns="seed"), **ASKED)
    assert advice.result.differences["B"] == difference(TWELVE)


def test_the_order_of_the_rows_changes_neither_the_differences_nor_the_certificate():
    seeds = {"A": range(200), "B": [seed for seed in range(220) if seed % 40]}
    frame = table(seeds)
    first = pytest.approx(rsbandit.advise(frame, **ASKED).result.differences["B"])
    for rows in frame.sort_values("cost"), frame[::-1]:
        result = rsbandit.advise(rows, **ASKED, confidence=0.95).result
        assert (result.differences["B"], result.certified) == (first, True)


def test_the_report_the_json_and_the_file_name_the_same_seeds(tmp_path, capsys):
    path = write(
        tmp_path / "runs.csv", table({"A": [1, 2, 3, 5], "B": [1, 2, 4]}).to_csv(index=False)
    )
    words = [
        "advise",
        str(path),
        *shlex.split("--system layout --minimize cost --rule equal --next 7"),
    ]
    main([*words, "--write-next", str(tmp_path / "next.csv")])
    assert "  B  4  with seed 3, 5 to 7\n  A  3  with seed 4, 6, 7" in capsys.readouterr().out
    main([*words, "--json"])
    plan = json.loads(capsys.readouterr().out)["next"]
    assert plan[0] == {"system": "B", "replications": 4, "instances": ["3", "5", "6", "7"]}
    header, *rows = csv.reader((tmp_path / "next.csv").read_text("utf-8-sig").splitlines())
    assert header == ["layout", "seed", "replications"]
    assert rows == [[each["system"], seed, "1"] for each in plan for seed in each["instances"]]


def test_following_the_plan_certifies_on_a_fraction_of_the_unpaired_replications():
    seeds = {layout: list(range(5)) for layout in GAPS}
    for _ in range(40):
        advice = rsbandit.advise(table(seeds), **ASKED, confidence=0.95)
        if not advice.next:
            break
        for layout, labels in advice.instances.items():
            assert len(labels) == advice.next[layout]
            seeds[layout] += map(int, labels)
    # Unpaired, even one look needs 2 (1.645 * 20 / 2)^2 = 541 replications of each of A and B.
    assert (advice.result.best, advice.result.certified) == ("A", True)
    assert advice.result.total < 541


@pytest.mark.parametrize(
    ("labels", "new"),
    [
        (["8", "10"], ["11", "12"]),
        (["day08", "day09"], ["day10", "day11"]),
        (["-5", "0"], ["1", "2"]),
        (["north", "south"], ["new 1", "new 2"]),
        (["north", "new 1"], ["new 2", "new 3"]),
        (["2024-01-30", "2024-01-31"], ["new 1", "new 2"]),
        (["a1", "b2"], ["new 1", "new 2"]),
    ],
)
def test_new_labels_count_on_from_those_in_the_table(labels, new):
    assert next_instances({0: 2}, np.array([0, 0]), np.array([0, 1]), labels) == {0: new}


def test_runs_of_numbers_are_shortened():
    assert in_short(["2", "4", "5", "6", "9", "10", "north"]) == "2, 4 to 6, 9, 10, north"
