"""What each tuned device of the core is worth, found by turning it off.

    python benchmarks/ablation.py [PART ...] --tables FOLDER [--only WORD ...] [--seconds S]

Without a PART it only prints benchmarks/summaries/ablation.jsonl, which the parts write:

    savers   the replications, money or contenders that an answer takes without each device
    guards   how often a stop is wrong without each device, on the case that it is there for

A device that saves under 3% overall, and under 25% on every problem, is to be deleted.
"""

import contextlib
import math
from functools import partial
from pathlib import Path
from unittest import mock

import awkward
import numpy as np
import pairing
import pieces
import questions
import replications
import runs
import trust
from pieces import TODAY, Summary, markdown, piece, seeds

GOOD_RUNS, PRICED_RUNS, CERTIFIED_RUNS, GUARDED_RUNS = 150, 400, 20, 200
FAMILIES = ["five", "chance", "frontier", "hundred", "thousand"]
EVERY = [*pairing.TABLES, *FAMILIES, *awkward.CASES]
PAIRED = [*pairing.TABLES, "two paired systems"]
DISCRETE = [
    "swebench",
    "sat20",
    "staffing",
    "staffing-in-step",
    "chance",
    "rare gains",
    "rare events",
]
# A curve that is flatter than this is on a plateau, which would magnify any difference.
LEAST_POWER = 0.5


def good(folder, name):
    """(runs, budgets) whether the answer is good, about the budget from which 90% of them are."""
    if name in awkward.CASES:
        case, need = awkward.CASES[name]
        run = partial(runs.answers, case, {})
    elif name in FAMILIES:
        need = Summary("replications")["right"][name][replications.AUTO]["value"]
        run = partial(runs.answers, partial(runs.family, name), {})
    else:
        need = Summary("pairing")["good"][name][TODAY]["value"]
        run = partial(runs.answers, partial(runs.tabled, folder, name), pairing.OPTIONS)
    return _around(need, run, GOOD_RUNS)


def priced(_folder, name):
    need = Summary("questions")["prices"][name]["heeded"]["value"]
    family, pricing = name.split("; ")
    run = partial(questions.right_by, family, pricing=pricing, heeded=True)
    return _around(need, run, PRICED_RUNS)


def _around(need, run, count):
    budgets = np.round(need * 1.25 ** np.arange(-3, 3)).astype(int)
    return np.array([list(run(seed, budgets)) for seed in seeds(count)])


def certified(folder, name):
    """(runs,) the replications to a certificate."""
    if name in FAMILIES:
        case, options = partial(runs.family, name), {}
    else:
        case = partial(runs.tabled, folder, name, tolerance=pairing.TOLERANCE)
        options = pairing.OPTIONS
    return runs.certificates(case, options, seeds(CERTIFIED_RUNS), pairing.MOST)[:, 0]


def contenders(_folder, name):
    """(runs,) the systems that are not ruled out at a quarter of a certificate's replications."""
    return np.array([questions.narrowed(name, seed)[1] for seed in seeds(CERTIFIED_RUNS)])


# What is measured, on which problems, and the names in rsbandit to replace.
SAVERS = {
    "the discount for a crowd": (good, EVERY, {"_rules.auto.planner._CROWD": math.inf}),
    "shrinkage of the objectives": (good, EVERY, {"_rules.auto.shrunk": lambda same: same}),
    "the cap on that shrinkage": (good, EVERY, {"_inference.shrinkage._MOST_WEIGHT": math.inf}),
    "a prior of three replications on a variance, not one": (
        good,
        EVERY,
        {f"_inference.{name}.PRIOR_FREEDOM": 1.0 for name in ("independent", "control_variates")},
    ),
    "the cap on one system in the typical variance": (good, EVERY, {"_data.sample._OUTLIER": 1e9}),
    "the typical variance for a system that has not varied": (
        good,
        DISCRETE,
        {"_inference.independent._unmoved": lambda squares: squares < 0},
    ),
    "the binomial variance for events": (
        good,
        DISCRETE,
        {"_inference.independent.event_range": lambda sample, j: None},
    ),
    "fitted slopes on the anchor": (
        good,
        PAIRED,
        {"_inference.control_variates._SLOPE_SPREAD": 1e-4},
    ),
    "the errors of those slopes": (
        good,
        PAIRED,
        {"_inference.control_variates._slope_variances": lambda *_: 0.0},
    ),
    "the charge for few streams": (good, PAIRED, {"_inference.control_variates._CHARGE": 0.0}),
    "the doubt that pairing helps": (good, PAIRED, {"_inference.control_variates._DOUBT": 1e-9}),
    "half the price between claims": (
        priced,
        questions.PRICED,
        {"_rules.auto.planner._THRIFT": 1.0},
    ),
    "a start on every open claim": (
        contenders,
        ["frontier"],
        {"_rules.auto.planner._RACING": 0.0},
    ),
    "a small share of the risk for bounds": (
        certified,
        [*pairing.SIMOPT, *pairing.FURTHER, "five", "hundred"],
        {"_inference.proof._SHARE_OF_BOUNDS": 0.5},
    ),
}


def rare_gain(_seed):
    """On common streams the best is a little dearer on most days, and far cheaper on 4% of them."""

    def simulate(job):
        rng = job.rng()
        day, lucky, own = rng.normal(100, 2), rng.random() < 0.04, rng.normal(0, 0.1, 2)
        return day + own[job.system] + job.system * (2 - 100 * lucky), ()

    return {"systems": 2, "paired": True}, simulate, lambda best: best == 1


def wrong_certificates(_folder, name):
    """The wrong ones come early, so a run is cut off before most of the right ones."""
    case = rare_gain if name == "a rival's rare gain" else partial(trust.over_the_limit, name, 1.1)
    return runs.certificates(case, {}, seeds(GUARDED_RUNS), trust.EARLY)


def wrong_stops(folder, name):
    case = partial(runs.tabled, folder, name, tolerance=pairing.TOLERANCE)
    options = pairing.OPTIONS | {"likely": runs.CONFIDENCE}
    return runs.certificates(case, options, seeds(GUARDED_RUNS), pairing.MOST)


GUARDS = {
    "the wait for rare values": (
        wrong_certificates,
        "5% bad days",
        {"_inference.proof.replications_to_meet": lambda question, risk: 0},
    ),
    "a longer wait where a tail shows": (
        wrong_certificates,
        "3% bad days",
        {"_inference.evidence._SKEWED": math.inf},
    ),
    "the skew correction": (
        wrong_certificates,
        "3% bad days",
        {"_inference.sequences.skew_corrected": lambda series, gaps: series.squares},
    ),
    "a longer wait for the nearest rivals": (
        wrong_certificates,
        "a rival's rare gain",
        {"_inference.waiting._BEYOND": 1.0},
    ),
    "the rivals' wait before `likely`": (
        wrong_stops,
        "revenue",
        {"_inference.likely.reaches": lambda sample, j, side: 0.0 * sample.counts},
    ),
}


@contextlib.contextmanager
def replaced(names):
    with contextlib.ExitStack() as stack:
        for name, value in names.items():
            stack.enter_context(mock.patch(f"rsbandit.{name}", value))
        yield


def log_ratio(on, off, weights):
    """The log of what a device saves, with each row of `weights` on the runs.

    Where the records are of good answers, the share of bad ones falls as a power of the budget.
    That power is fitted to both, and turns the ratio of their shares into one of budgets.
    """
    if on.ndim == 1:
        return np.log((weights @ off) / (weights @ on))
    bad = np.array([weights @ ~records + 0.5 for records in (on, off)])
    budgets = math.log(1.25) * np.arange(on.shape[1])
    power = max(-np.polyfit(budgets, np.log(bad[:, 0].sum(axis=0)), 1)[0], LEAST_POWER)
    return np.log(bad[1].sum(axis=1) / bad[0].sum(axis=1)) / power


def savers(summary, arguments):
    for device in wanted(arguments, SAVERS):
        measure, names, off = SAVERS[device]
        for name in names:
            task, key = partial(measure, arguments.tables, name), (measure.__name__, name)
            with_it = piece(("with", *key), TODAY, task)
            without = piece(("without", device, *key), TODAY, replaced(off)(task))
            count = len(with_it)
            resampled = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), 400)
            logs = log_ratio(with_it, without, np.vstack([np.ones(count), resampled]))
            figure = {"log": round(logs[0], 4), "error": round(logs[1:].std(), 4)}
            summary.keep("savers", device, name, figure)


def guards(summary, arguments):
    for device in wanted(arguments, GUARDS):
        measure, name, off = GUARDS[device]
        task = partial(measure, arguments.tables, name)
        with_it = piece(("with", measure.__name__, name), TODAY, task)
        without = piece(("without", device), TODAY, replaced(off)(task))
        wrong = [pairing.stops(records)["wrong"] for records in (with_it, without)]
        summary.keep("guards", device, name, {"runs": len(with_it), "wrong": wrong})


def wanted(arguments, devices):
    return [name for name in devices if any(word in name for word in arguments.only)]


def savers_table():
    def percent(log, error):
        return f"{math.expm1(log):+.0%} ± {math.exp(log) * error:.0%}"

    rows = []
    for device, found in Summary("ablation").get("savers", {}).items():
        logs, errors = np.array([[each["log"], each["error"]] for each in found.values()]).T
        overall = percent(logs.mean(), math.hypot(*errors) / len(logs))
        most = logs.argmax()
        worst = f"{percent(logs[most], errors[most])} on {list(found)[most].split('; ')[-1]}"
        rows.append([device, str(len(logs)), overall, worst])
    return markdown(["without", "problems", "overall", "at most"], rows)


def guards_table():
    rows = [
        [device, name, *(f"{wrong} of {figure['runs']}" for wrong in figure["wrong"])]
        for device, found in Summary("ablation").get("guards", {}).items()
        for name, figure in found.items()
    ]
    return markdown(["guard", "case", "wrong with it", "wrong without"], rows)


def main():
    parts = {part.__name__: part for part in (savers, guards)}
    parser = pieces.parser_for(__doc__)
    parser.add_argument("--tables", type=lambda text: Path(text).resolve(), metavar="FOLDER")
    parser.add_argument("--only", nargs="+", default=[""], metavar="WORD", help="of a device")
    arguments = pieces.parse(parser, parts)
    if arguments.parts and not arguments.tables:
        parser.error("--tables must name the folder that model_tables.py has filled")
    for part in arguments.parts:
        parts[part](Summary("ablation"), arguments)
    print(savers_table(), guards_table(), sep="\n")


if __name__ == "__main__":
    main()
