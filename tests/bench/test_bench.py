import csv
import json
import math
import random
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from rsbandit import Constraint, Equal, Job, make_sampler, problems
from rsbandit.bench import compare
from rsbandit.bench._instance import Instance
from rsbandit.bench._summary import needed, resampled_needs, spread
from rsbandit.problems import Problem

PAIR = Problem(2, lambda system, rng: rng.normal(0.5 * system), true_means=lambda s: 0.5 * s)


def bench(*words, cwd=None):
    command = [sys.executable, "-m", "rsbandit", "bench", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd)


def test_equal_allocation_on_two_systems_matches_the_closed_form():
    (row,) = compare("equal", PAIR, budget=80, runs=500, workers=1).to_dict()["results"]
    for point in row["curve"][::4]:
        exact = stats.norm.cdf(0.5 * math.sqrt(point["budget"] / 4))
        assert point["correct"] == pytest.approx(
            exact, abs=4 * math.sqrt(exact * (1 - exact) / 500)
        )
        assert point["loss"] == pytest.approx(0.5 * (1 - point["correct"]))
    exact = 4 * (stats.norm.ppf(0.95) / 0.5) ** 2
    assert row["needed"] == pytest.approx(exact, abs=4 * row["needed_se"])


def shares_right(rules, problem, **options):
    comparison = compare(rules, problem, budget=20, workers=1, **options)
    return [row["curve"][-1]["correct"] for row in comparison.to_dict()["results"]]


def test_paired_rules_lose_the_noise_that_systems_share():
    def simulate(system, rng):
        common, *own = rng.normal(size=3)
        return 0.5 * system + 10 * common + own[system]

    rules = {"paired": "equal", "opted out": lambda **kw: Equal(paired=False, **kw)}
    problem = Problem(2, simulate, true_means=lambda system: 0.5 * system)
    found = shares_right(rules, problem, runs=300, paired=True)
    for share, variance in zip(found, (1, 101), strict=True):
        exact = stats.norm.cdf(0.5 / math.sqrt(2 * variance / 10))
        assert share == pytest.approx(exact, abs=4 * math.sqrt(exact * (1 - exact) / 300))


def test_a_rule_that_cannot_pair_is_left_as_it_was():
    paired, plain = (
        compare("score", PAIR, budget=20, runs=10, paired=paired, workers=1).to_dict()
        for paired in (True, False)
    )
    assert paired == plain


@pytest.mark.parametrize("resample", [None, 200])
@pytest.mark.parametrize("normal", [lambda rng: rng.normal(), lambda rng: random.gauss(0, 1)])
def test_pairing_reaches_a_resampled_model_and_the_global_generators(normal, resample):
    problem = Problem(2, lambda system, rng: system + 100 * normal(rng), true_means=float)
    rules = {"paired": lambda **kw: Equal(paired=True, **kw), "plain": "equal"}
    state = random.getstate()
    paired, plain = shares_right(rules, problem, runs=40, resample=resample)
    # A coin toss, with a standard error of 0.08.
    assert (paired, plain) == (1, pytest.approx(0.5, abs=0.32))
    assert random.getstate() == state


def test_the_standard_error_of_the_need_matches_its_spread_over_experiments():
    budgets, rng = np.geomspace(10, 1000, 28), np.random.default_rng(0)
    experiments = [rng.exponential(30, (1000, 1)) < budgets for _ in range(200)]
    actual = np.std([needed(budgets, right.mean(axis=0)) for right in experiments])
    reported = np.mean([spread(resampled_needs(budgets, right)) for right in experiments[:10]])
    # The two have relative standard errors of 5% and about 8%.
    assert reported == pytest.approx(actual, rel=0.3)


def test_an_infeasible_choice_is_counted_apart_from_the_loss():
    # The simulator hides that the best-looking system is infeasible.
    problem = Problem(
        ["liar", "honest"],
        lambda system, rng: (rng.normal(9 if system == "liar" else 0), rng.normal(9)),
        constraints=[Constraint(at_least=0)],
        direction="maximize",
        true_means={"liar": (9, -1), "honest": (0, 9)}.get,
    )
    (row,) = compare("equal", problem, budget=20, runs=3, workers=1).to_dict()["results"]
    point = row["curve"][-1]
    assert (point["correct"], point["infeasible"], point["loss"], row["needed"]) == (
        0,
        1,
        None,
        None,
    )


def test_rules_meet_the_same_replications_whatever_the_number_of_workers():
    rules = {"name": "equal", "class": Equal, "function": lambda **kw: make_sampler("equal", **kw)}
    serial = compare(rules, [PAIR, "five"], budget=40, runs=12, workers=1).to_dict()
    assert compare(rules, [PAIR, "five"], budget=40, runs=12, workers=2).to_dict() == serial
    assert len({json.dumps(row["curve"]) for row in serial["results"]}) == 2


def test_a_rule_is_told_the_question_and_nothing_else():
    def spy(**arguments):
        assert set(arguments) == {"systems", "constraints", "direction", "objective_family", "seed"}
        return Equal(**arguments)

    assert "spy" in str(compare(spy, "five", budget=10, runs=1, workers=1))


def test_open_asks_are_kept_open():
    opened = []

    class Spy(Equal):
        def plan(self, statistics, size):
            opened.append(int((statistics.effort - statistics.counts).sum()))
            return super().plan(statistics, size)

    compare(Spy, PAIR, budget=50, runs=1, open_asks=16, workers=1)
    assert set(opened) == {15}


def test_feasibility_rules_and_searches_are_judged_too():
    comparison = compare("szechtman-yucesan", "hunter-pasupathy-1", budget=300, runs=2, workers=1)
    assert comparison.to_dict()["results"][0]["curve"][-1]["correct"] == 1
    comparison = compare("cgr-spline", "inventory", budget=300, runs=1, workers=1)
    assert comparison.to_dict()["results"][0]["curve"][-1]["budget"] == 300


def test_a_workers_error_comes_back_with_its_cause():
    broken = Problem(2, lambda system, rng: 1 / 0, true_means=float)
    with pytest.raises(ValueError, match="ZeroDivisionError"):
        compare("equal", broken, budget=10, runs=4, workers=2)


def test_the_command_takes_a_users_rule_and_model_and_writes_every_format(tmp_path):
    (tmp_path / "=mine.py").write_text(
        "import rsbandit\n"
        "systems = 3\n"
        "def simulate(system, rng): return rng.normal(5 * system)\n"
        "def rule(**question): return rsbandit.make_sampler('score', **question)\n"
    )
    done = bench(
        *("=mine.py", "--rules", "=mine.py:rule,pilot=2,rare=none", "auto,rare=none", "auto"),
        *("--resample", 50, "--runs", 4, "--budget", 90, "--pair", "--confidence", "95%"),
        *("--workers", 1, "--json", "--csv", "a.csv", "--plot", "a.png"),
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stderr
    # By default the answer alone needs 99 replications.
    assert [row["certified"] for row in json.loads(done.stdout)["results"]] == [1, 1, 0]
    with open(tmp_path / "a.csv", newline="") as file:
        assert next(csv.DictReader(file))["problem"] == "'=mine.py"
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_pairs_when_asked(tmp_path):
    (tmp_path / "model.py").write_text(
        "systems = 2\n"
        "def simulate(system, rng): return rng.normal(system, 1000)\n"
        "def true_means(system): return system\n"
    )
    words = ("--rules", "equal", "--budget", 10, "--runs", 20, "--workers", 1, "--json", "--pair")
    (row,) = json.loads(bench("model.py", *words, cwd=tmp_path).stdout)["results"]
    assert row["curve"][-1]["correct"] == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["fvie"], "Did you mean 'five'"),
        (["--rules", "auto,equal"], "put spaces between rules"),
        (["--rules", "auto,pilots=2"], "no option 'pilots'"),
        (["--rules", "futschik-pflug"], "constraints"),
        (["--rules", "missing.py:rule"], "does not exist"),
        (["--runs", "0"], "runs must be at least 1"),
        (["--csv", "nowhere/a.csv"], "cannot write"),
        (["model.py"], "--resample"),
    ],
)
def test_bad_input_exits_2_with_one_line(words, cause, tmp_path):
    (tmp_path / "model.py").write_text("systems = 2\ndef simulate(system, rng): return 0.0\n")
    done = bench(*words, cwd=tmp_path)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert cause in done.stderr


def test_a_common_stream_does_not_tie_together_the_systems_of_a_random_family():
    instance, streams = Instance(problems.get("five"), 0), 100
    h = [[instance.outcome(Job(system, k))[0] for k in range(streams)] for system in (0, 1)]
    assert abs(np.corrcoef(h)[0, 1]) < 4 / math.sqrt(streams)
