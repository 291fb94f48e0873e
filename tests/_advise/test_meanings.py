"""Grades, totals, placeholders and failed runs do not pass for plain results."""

import json

import numpy as np
import pandas as pd
import pytest
from table_files import expected, found, write

import rsbandit

FASTEST = {"system": "command", "minimize": "time"}
BEST = {"system": "model", "maximize": "score"}
TIMES = {"old": [2.0, 1.97, 2.05, 1.95, 2.02, 2.01], "new": [2.25, 2.3, 2.27, 2.32]}
CRASHES = [0.011, 0.01, 0.012]


def scores(**models):
    rows = [(model, score) for model, own in models.items() for score in own]
    return pd.DataFrame(rows, columns=["model", "score"])


def with_crashes(column, good, bad, crashes=CRASHES):
    rows = [(name, time, good) for name, times in TIMES.items() for time in times]
    rows += [("new", time, bad) for time in crashes]
    return pd.DataFrame(rows, columns=["command", "time", column], dtype=object)


@pytest.mark.parametrize(
    ("cells", "values"),
    [("CICC", [1, 0, 1, 1]), ("CPIN", [1, 0.5, 0, 0]), ("PFPP", [1, 0, 1, 1]), ("YNN", [1, 0, 0])],
)
def test_the_letters_of_a_known_scale_are_grades(cells, values):
    advice = rsbandit.advise(scores(x=cells), **BEST)
    assert advice.result.means["x"] == pytest.approx((np.mean(values),))
    assert f"{cells[0]} as 1" in advice.notes[0]


@pytest.mark.parametrize("cells", ["ABCA", "CCDF"])
def test_other_letters_are_refused_with_what_to_do(cells):
    with pytest.raises(ValueError, match="replace each grade with the number"):
        rsbandit.advise(scores(x=cells), **BEST)


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [("exit_code", 0, 139), ("returncode", 0, -9), ("Exitval", 0, 1), ("ExitCode", "0:0", "0:9")],
)
def test_a_run_with_an_exit_code_has_failed(column, good, bad):
    frame = with_crashes(column, good, bad)
    with pytest.raises(ValueError, match=rf"exit code '{bad}'.*3 such rows with --skip-missing"):
        rsbandit.advise(frame, **FASTEST)
    assert found(rsbandit.advise(frame, **FASTEST, skip_missing=True)) == expected(TIMES)
    both = rsbandit.advise(frame, **FASTEST, where={column: [good, bad]})
    assert both.result.counts == {"old": 6, "new": 7}


def test_a_list_of_exit_codes_goes_with_its_list_of_times(tmp_path):
    results = [
        {"command": "old", "time": TIMES["old"], "exit_codes": [0] * 6},
        {"command": "new", "time": CRASHES + TIMES["new"], "exit_codes": [1, None, 139] + [0] * 4},
    ]
    path = write(tmp_path / "times.json", json.dumps({"results": results}))
    assert found(rsbandit.advise(path, **FASTEST, skip_missing=True)) == expected(TIMES)


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [
        ("status", "ok", "timeout"),
        ("success", True, False),
        ("error", "", "out of memory"),
        ("responseCode", 200, 503),
        ("exit", 0, 137),
    ],
)
def test_runs_that_are_marked_as_failed_must_not_win(column, good, bad):
    advice = rsbandit.advise(with_crashes(column, good, bad), **FASTEST)
    assert "seem to have failed have better results" in str(advice.result)
    assert f"--where '{column}={good}'" in advice.notes[0]
    kept = rsbandit.advise(with_crashes(column, good, bad), **FASTEST, where={column: good})
    assert found(kept) == expected(TIMES)
    slow = rsbandit.advise(with_crashes(column, good, bad, [2.9, 3.0]), **FASTEST)
    assert "seems to mark a failed run" in slow.notes[0]
    assert "cannot be trusted" not in str(slow.result)


def test_a_command_that_always_crashed_does_not_win_from_a_file_of_its_own():
    frames = [
        pd.DataFrame({"command": "old", "time": TIMES["old"], "exit_code": 0}),
        pd.DataFrame({"command": "new", "time": CRASHES, "exit_code": 139}),
    ]
    assert "seem to have failed" in str(rsbandit.advise(frames, **FASTEST).result)


def totals(counts):
    rng = np.random.default_rng(0)
    each = {"arena": rng.normal(130, 2, 12), "boxed": rng.normal(210, 2, 12)}
    frames = [
        pd.DataFrame({"command": name, "time": own * counts[name], "iterations": counts[name]})
        for name, own in each.items()
    ]
    return pd.concat(frames), {name: own.tolist() for name, own in each.items()}


def test_totals_over_planned_numbers_of_iterations_are_divided_by_them():
    frame, each = totals({"arena": 40 * np.arange(1, 13), "boxed": 10 * np.arange(1, 13)})
    advice = rsbandit.advise(frame, **FASTEST)
    assert found(advice) == expected(each)
    assert "was divided" in advice.notes[0]


def test_a_solvers_time_stays_whole_and_a_note_says_who_leads_by_the_iteration():
    rng = np.random.default_rng(1)
    frame, _ = totals({"arena": rng.integers(300, 900, 12), "boxed": rng.integers(50, 200, 12)})
    advice = rsbandit.advise(frame, **FASTEST)
    assert found(advice) == expected(
        {name: list(own.time) for name, own in frame.groupby("command")}
    )
    assert "Divided by it, 'arena' leads" in advice.notes[0]


@pytest.mark.parametrize("mark", [-1, -99, -9999])
def test_a_placeholder_is_pointed_out_with_the_leader_that_it_hides(mark):
    frame = scores(long=[7, 8, mark, 9, 8, mark], short=[7, 6, 7, 8, 7, 7])
    advice = rsbandit.advise(frame, **BEST)
    assert advice.result.best == "short"
    assert f"{mark} stands apart from the other values, in 2 rows" in advice.notes[0]
    assert advice.notes[0].endswith("Without them, 'long' has the best mean, 8")


@pytest.mark.parametrize(
    "values", [[-1, 0, 1, 1, 0, -1], [-1, 0, 2, 1, 3, 0], [99, 97, 92, 95, 98], [-1, -3, -2, -5]]
)
def test_an_ordinary_end_of_a_range_is_no_placeholder(values):
    assert not rsbandit.advise(scores(x=values), **BEST).notes
