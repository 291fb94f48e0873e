"""What learning from neighbours saves, beside the same rule with smooth=False.

    python benchmarks/model_tables.py FOLDER
    python benchmarks/smoothing.py [PART ...] --tables FOLDER [--only NAME ...] [--seconds S]

Without a PART it only prints benchmarks/summaries/smoothing.jsonl, which the parts write:

    inventory   how often the 2,860 policies are solved in 2,500 replications, and how quickly
    good        on real models, the replications from which 90% of runs stay good
    certify     the cost and the errors of a certificate where smoothing misleads
    chance      `probability` against the share of right answers, with most systems unsimulated
    errors      the share of true means that lie beyond two printed errors
    likely      the cost and the errors of a stop by `likely=0.95`
    ablation    how many more replications a good answer takes without each tuned device
    plan        the time of one plan, with 500 of 100,000 systems simulated
"""

import contextlib
import io
import math
import time
from functools import cache, partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pairing
import pieces
import runs
from ablation import replaced
from pieces import TODAY, Summary, cell, piece, print_table, ratio, seeds

import rsbandit
from rsbandit._sampler.result import findings_of

TARGET, MOST, BUDGET = 0.9, 100_000, 2500
LISTED = ["sscont", "dualsourcing", "mm1", "tables", "ironore", "sscont-service", "staffing"]
FURTHER = ["newsvendor", "revenue", "ambulance"]
HELD_OUT = ["dualsourcing", "ambulance"]
# The others are too coarse to be smoothed.
SMOOTHED = [name for name in LISTED + FURTHER if name not in ("staffing", "ambulance")]
STREAMS = {"independent": False, "common": True}
SIDES = {"smooth": None, "plain": False}
# Of the made-up surfaces, in standard deviations of one replication.
TOLERANCE = 0.25
BINS = [0, 0.2, 0.4, 0.6, 0.8, 1.001]


def with_parameters(folder, name, seed, tolerance=None):
    """A table as a case, whose systems are points."""
    question, simulate, good = runs.tabled(folder, name, seed, tolerance)
    table = runs.load(folder, name)
    rows = map(tuple, table.parameters[runs.draws(seed, table.values, 0)[0]].tolist())
    places = {row: k for k, row in enumerate(rows)}
    return (
        question | {"systems": [{f"x{k}": x for k, x in enumerate(row)} for row in places]},
        lambda job: simulate(rsbandit.Job(places[tuple(job.system.values())], job.stream)),
        lambda best: best is not None and good(places[tuple(best.values())]),
    )


def surface(name, side, seed):
    """A bowl on a square, with noise of variance 1. Only its best system is good.

    "shuffled" deals its means out at random, and "needle" puts the best on the rim. In both, the
    runner-up is just past the tolerance.
    """
    rng = np.random.default_rng([seed, 2])
    points = np.indices((side, side)).reshape(2, -1).T / (side - 1)
    means = 8 * ((points - rng.uniform(0.2, 0.8, 2)) ** 2).sum(axis=1)
    if name != "bowl":
        best = means.argmin() if name == "shuffled" else rng.choice(np.argsort(-means)[: 3 * side])
        means[best] = np.delete(means, best).min() - runs.PAST * TOLERANCE
    means = (rng.permutation(means) if name == "shuffled" else means).reshape(side, side)
    question = {"systems": rsbandit.Lattice((0, 0), (side - 1, side - 1))}
    return (
        question if name == "bowl" else question | {"tolerance": TOLERANCE},
        lambda job: (means[job.system] + rng.standard_normal(), ()),
        lambda best: means[best] == means.min(),
    )


def finished(case, options, budget, seed):
    question, simulate, good = case(seed)
    sampler = rsbandit.make_sampler(**question, **options, seed=seed)
    for _ in range(budget):
        job = sampler.ask_job()
        sampler.tell(job, *simulate(job))
    result = sampler.result()
    return result, good(result.best)


def solved(options, some_seeds):
    """For each seed: whether the answer is good, the systems simulated, and the CPU seconds."""
    records = []
    for seed in some_seeds:
        start = time.process_time()
        result, good = finished(runs.inventory, options, BUDGET, seed)
        simulated = np.count_nonzero(list(result.counts.values()))
        records.append((good, simulated, time.process_time() - start))
    return records


def in_tens(key, task, count):
    tens = [seeds(10, start) for start in seeds(count)[::10]]
    return np.concatenate([piece((*key, ten[0]), TODAY, partial(task, ten)) for ten in tens])


def settings(arguments):
    for streams in arguments.streams:
        for side in arguments.sides:
            yield streams, side, {"paired": STREAMS[streams], "smooth": SIDES[side]}


def inventory(summary, arguments):
    for streams, side, options in settings(arguments):
        good, simulated, seconds = in_tens(
            ("solved", streams, side), partial(solved, options), 100
        ).T
        figure = {"runs": len(good), "good": int(good.sum()), "simulated": np.median(simulated)}
        summary.keep("inventory", streams, side, figure | {"seconds": round(np.median(seconds), 2)})


def good(summary, arguments):
    for name in arguments.only or LISTED + FURTHER:
        case = partial(with_parameters, arguments.tables, name)
        budgets = pieces.ladder(len(runs.load(arguments.tables, name).values) // 2, MOST)
        for streams, side, options in settings(arguments):
            run = partial(runs.answers, case, options)
            task = partial(pieces.climb, run, seeds(arguments.runs), budgets, TARGET)
            found = piece(("smoothing", name, streams, side, arguments.runs), TODAY, task)
            summary.keep(streams, name, side, pieces.curve(budgets, found, TARGET))


def certify(summary, arguments):
    for name in ("shuffled", "needle"):
        for side in arguments.sides:
            case, options = partial(surface, name, 10), {"smooth": SIDES[side]}
            task = partial(runs.certificates, case, options, backstop=MOST)
            records = in_tens(("misled", name, side), task, 100)
            summary.keep("certify", name, side, pairing.stops(records))


def chances(some_seeds):
    """For each seed: `probability`, whether the answer is right, and the share never simulated."""
    records = []
    for seed in some_seeds:
        side, budget = (6, 12, 24)[seed % 3], (30, 60, 150, 300)[seed % 4]
        result, right = finished(partial(surface, "bowl", side), {}, budget, seed)
        unseen = np.mean([count == 0 for count in result.counts.values()])
        records.append(
            (np.nan if result.probability is None else result.probability, right, unseen)
        )
    return records


def chance(summary, _arguments):
    said, right, unseen = in_tens(("chances",), chances, 300).T
    for low, high in pairwise(BINS):
        if (rows := (low <= said) & (said < high)).any():
            means = (round(column[rows].mean(), 3) for column in (said, right, unseen))
            figure = dict(zip(("said", "right", "unseen"), means, strict=True))
            summary.keep(
                "chance", f"{low:.0%} to {high:.0%}", "smooth", figure | {"runs": int(rows.sum())}
            )


def beyond(folder, name, paired, some_seeds):
    """For each look that smooths, the share of true means beyond two printed errors: among all the
    simulated systems, and among the first five."""
    if name == "inventory":
        case, budgets = runs.inventory, (250, 1000)
        truth = rsbandit.problems.get(name).true_means
    else:
        case, budgets = partial(with_parameters, folder, name), (50, 150, 450)
        table = runs.load(folder, name)
        means = dict(zip(map(tuple, table.parameters.tolist()), table.means, strict=True))

        def truth(point):
            return means[tuple(point.values())]

    records = []
    for seed in some_seeds:
        question, simulate, _ = case(seed)
        sampler = rsbandit.make_sampler(**question, paired=paired, seed=seed)
        for budget in budgets:
            while sampler.total < budget:
                job = sampler.ask_job()
                sampler.tell(job, *simulate(job))
            if (found := findings_of(sampler.result())).smoothed:
                shown, sizes = (part[found.ranking] for part in found.shown)
                true = np.array([np.hstack(truth(found.labels[k])) for k in found.ranking])
                outside = np.abs(shown - true) > 2 * sizes
                records.append((outside.mean(), outside[:5].mean()))
    return np.reshape(records, (-1, 2))


def errors(summary, arguments):
    for name in arguments.only or [*SMOOTHED, "inventory"]:
        for streams in arguments.streams:
            task = partial(beyond, arguments.tables, name, STREAMS[streams])
            shares = in_tens(("beyond", name, streams), task, 20).mean(axis=0).round(3).tolist()
            summary.keep("errors", name, streams, dict(zip(("all", "five"), shares, strict=True)))


def likely(summary, arguments):
    for name in arguments.only or SMOOTHED:
        case = partial(with_parameters, arguments.tables, name, tolerance=0.1)
        for streams in arguments.streams:
            options = {"paired": STREAMS[streams], "likely": 0.95}
            task = partial(runs.certificates, case, options, backstop=MOST)
            totals, done, right = in_tens(("likely", name, streams), task, arguments.runs).T
            counts = {"stopped": int(done.sum()), "wrong": int((done > right).sum())}
            summary.keep("likely", name, streams, pieces.mean(totals) | counts)


def everywhere(squares, values, counts):
    return np.full(len(squares), np.average(values, weights=np.minimum(counts, 8)))


# The problems of the ablation, and about the budget from which 80% of their answers are good.
NEEDS = {
    ("sscont", "independent"): 300,
    ("mm1", "independent"): 140,
    ("ironore", "independent"): 1000,
    ("sscont-service", "independent"): 160,
    ("sscont", "common"): 150,
    ("mm1", "common"): 30,
    ("ironore", "common"): 300,
    ("sscont-service", "common"): 190,
    ("inventory", "independent"): 800,
}
STEPS = 1.25 ** np.arange(-4, 2)
# A word that the problems on which a device can act have in their names, and what turns it off.
DEVICES = {
    "the warp": ([""], {"surface._STRAIGHT": 3e3, "surface._PENALTY": 1.5e-4}),
    "the nugget that grows far from the best": ([""], {"surface._DISCREPANCY": 0.0}),
    "the penalty for a doubtful limit": (["service", "inventory"], {"surface._PENALTY": 0.0}),
    "the shear": (["sscont", "ironore"], {"gaussian_process._MOST_SHEARED": 0}),
    "correlated noise": (["common"], {"noise.Design.correlation": lambda design, j: None}),
    "the neighbours' variance, not everyone's": ([""], {"noise._local_means": everywhere}),
}


def around(folder, name, streams, count):
    """(runs, budgets) whether the answer is good, on the seeds that are for tuning."""
    case = runs.inventory if name == "inventory" else partial(with_parameters, folder, name)
    budgets = np.round(NEEDS[name, streams] * STEPS).astype(int)
    run = partial(runs.answers, case, {"paired": STREAMS[streams]})
    return np.array([list(run(seed, budgets)) for seed in seeds(count, 0)])


def ablation(summary, arguments):
    """The share of bad answers falls as a power of the budget, which turns a ratio of shares into
    one of budgets. One problem's runs are too few to fit it, so each kind of streams has one."""
    count = arguments.runs
    resampled = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), 400)
    weights = np.vstack([np.ones(count), resampled])
    tasks = {key: partial(around, arguments.tables, *key, count) for key in NEEDS}
    on = {key: piece(("smoothed with", *key, count), TODAY, tasks[key]) for key in NEEDS}
    for device, (words, names) in DEVICES.items():
        patched = replaced({f"_inference.{name}": value for name, value in names.items()})
        for key in (key for key in NEEDS if any(word in " ".join(key) for word in words)):
            off = piece(("smoothed without", device, *key, count), TODAY, patched(tasks[key]))
            bad = sum((~on[other]).sum(axis=0) for other in NEEDS if other[1] == key[1])
            power = -np.polyfit(np.log(STEPS), np.log(bad + 0.5), 1)[0]
            without, with_it = (weights @ (~good).sum(axis=1) + 0.5 for good in (off, on[key]))
            logs = np.log(without / with_it) / power
            figure = {"log": round(logs[0], 4), "error": round(logs[1:].std(), 4)}
            summary.keep("ablation", device, ", ".join(key), figure)


@cache
def large_grid():
    return list(rsbandit.Grid(x=range(100), y=range(100), z=range(10)))


def plan_seconds(paired):
    """The CPU seconds of each of 30 plans, with an objective and a limit. The first fits too."""
    rng, grid = np.random.default_rng(0), large_grid()
    sampler = rsbandit.make_sampler(systems=grid, constraints=[0.5], paired=paired, seed=0)

    def tell(point, instance=None):
        x, y, z = point.x / 99, point.y / 99, point.z / 9
        noise = 0.1 * rng.standard_normal(2) + (0.2 * np.sin(instance) if paired else 0)
        h, g = (x - 0.7) ** 2 + (y - 0.4) ** 2 + z + noise[0], x + noise[1]
        sampler.tell(point, h, g, instance=instance if paired else None)

    sampler.cancel(sampler.ask())  # It reads the parameters, once for a study.
    visited, seconds = [grid[k] for k in rng.choice(len(grid), 500, replace=False)], []
    for instance in range(4):
        for point in visited:
            tell(point, instance)
    for point in visited[:30]:
        tell(point, 4)  # A result that was not asked for ends the plan.
        start = time.process_time()
        asked = sampler.ask()
        seconds.append(time.process_time() - start)
        sampler.cancel(asked)
    return seconds


def plan(summary, arguments):
    chances([0])  # The first fit imports its libraries.
    for streams in arguments.streams:
        seconds = plan_seconds(STREAMS[streams])
        figure = {"median": round(np.median(seconds), 3), "fit": round(seconds[0], 3)}
        summary.keep("plan", streams, "smooth", figure)


def report(summary):
    print_table(
        [
            "`inventory` at 2,500, streams",
            "good",
            "with `smooth=False`",
            "simulated",
            "CPU seconds",
        ],
        [
            [streams, *(f"{row[side]['good']} of {row[side]['runs']}" for side in SIDES)]
            + [f"{row['smooth'][key]:g}" for key in ("simulated", "seconds")]
            for streams, row in both_sides(summary, "inventory").items()
        ],
    )
    for streams in STREAMS:
        needs = both_sides(summary, streams)
        pairs = {name: (row["smooth"], row["plain"]) for name, row in needs.items()}
        rows = [
            [name + " *" * (name not in HELD_OUT), *map(cell, pair), ratio([pair])]
            for name in LISTED + FURTHER
            if (pair := pairs.get(name))
        ]
        for group, names in (("the first seven", LISTED), ("all", LISTED + FURTHER)):
            if all(name in pairs for name in names):
                rows.append(
                    [f"geometric mean of {group}", "", "", ratio([pairs[n] for n in names])]
                )
        print_table([f"on {streams} streams", "`auto`", "`smooth=False`", "ratio"], rows)
    print_table(
        ["a certificate on", "`auto`", "`smooth=False`", "ratio", "wrong", "and without"],
        [
            [name, *(cell(row[side]) for side in SIDES), ratio([[row[side] for side in SIDES]])]
            + [f"{row[side]['wrong']} of {row[side]['certified']}" for side in SIDES]
            for name, row in both_sides(summary, "certify").items()
        ],
    )
    print_table(
        ["`probability`", "runs", "its mean", "right", "never simulated"],
        [
            [name, str(row["smooth"]["runs"])]
            + [f"{row['smooth'][key]:.0%}" for key in ("said", "right", "unseen")]
            for name, row in summary.get("chance", {}).items()
        ],
    )
    print_table(
        [
            "beyond two errors",
            *(f"{each}, {of}" for each in STREAMS for of in ("all", "first five")),
        ],
        [
            [name, *(f"{row[each][of]:.0%}" for each in STREAMS for of in ("all", "five"))]
            for name, row in summary.get("errors", {}).items()
            if row.keys() >= STREAMS.keys()
        ],
    )
    print_table(
        ["`likely=0.95`", *(title for each in STREAMS for title in (f"{each} streams", "wrong"))],
        [
            [name] + [text for each in STREAMS for text in stops(row.get(each))]
            for name, row in summary.get("likely", {}).items()
        ],
    )
    print_table(
        ["smoothing without", "problems", "overall", "at most"],
        [[device, *savings(found)] for device, found in summary.get("ablation", {}).items()],
    )
    print_table(
        ["a plan on 100,000 systems, streams", "CPU seconds", "with a new fit"],
        [
            [streams, *(f"{row['smooth'][key]:.3f}" for key in ("median", "fit"))]
            for streams, row in summary.get("plan", {}).items()
        ],
    )


def stops(figure):
    return cell(figure), f"{figure['wrong']} of {figure['stopped']}" if figure else "-"


def savings(found):
    def percent(log, error):
        return f"{math.expm1(log):+.0%} ± {math.exp(log) * error:.0%}"

    logs, sizes = np.array([[each["log"], each["error"]] for each in found.values()]).T
    worst = f"{percent(logs.max(), sizes[logs.argmax()])} on {list(found)[logs.argmax()]}"
    return str(len(logs)), percent(logs.mean(), math.hypot(*sizes) / len(logs)), worst


def both_sides(summary, table):
    return {name: row for name, row in summary.get(table, {}).items() if row.keys() >= SIDES.keys()}


def tables():
    """The report as Markdown, from the summary alone."""
    with contextlib.redirect_stdout(io.StringIO()) as text:
        report(Summary("smoothing"))
    return text.getvalue()


def main():
    on_tables = {part.__name__: part for part in (good, errors, likely, ablation)}
    parts = on_tables | {part.__name__: part for part in (inventory, certify, chance, plan)}
    parser = pieces.parser_for(__doc__)
    parser.add_argument("--tables", type=lambda text: Path(text).resolve(), metavar="FOLDER")
    parser.add_argument("--only", nargs="+", choices=LISTED + FURTHER, metavar="NAME")
    parser.add_argument("--streams", nargs="+", choices=STREAMS, default=list(STREAMS))
    parser.add_argument("--sides", nargs="+", choices=SIDES, default=list(SIDES))
    parser.add_argument("--runs", type=int, default=100, help="on each real model")
    arguments = pieces.parse(parser, parts)
    if on_tables.keys() & arguments.parts and not arguments.tables:
        parser.error("--tables must name the folder that model_tables.py has filled")
    summary = Summary("smoothing")
    for part in arguments.parts:
        parts[part](summary, arguments)
    print(tables(), end="")


if __name__ == "__main__":
    main()
