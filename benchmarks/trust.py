"""Whether a stop can be trusted on skewed and rare outputs, and what the stop by `likely` costs.

    python benchmarks/trust.py [PART ...] [--tables FOLDER] [--only NAME ...] [--seconds S]

Without a PART it only prints benchmarks/summaries/trust.jsonl, which the parts write:

    skew     wrong certificates, where the cheapest system's skewed mean is a little over its limit
    arms     the replications to a 90% certificate on five Bernoulli arms
    likely   the replications to `likely=0.95` on the tables, and how often its answer is not good
"""

from functools import cache, partial
from pathlib import Path

import numpy as np
import pairing
import pieces
import runs
from pieces import TODAY, Summary, cell, markdown, piece, ratio, seeds

import rsbandit


def lognormal(sigma, rng):
    return rng.lognormal(-(sigma**2) / 2, sigma)


def bad_days(share, rng):
    """The bad days hold 70% of the total."""
    return rng.exponential(0.7 / share if rng.random() < share else 0.3 / (1 - share))


def queue(rng):
    """The mean wait of 50 customers at a busy server that starts idle, by Lindley's recursion."""
    walk = np.append(0, (rng.exponential(0.9, 49) - rng.exponential(1, 49)).cumsum())
    return (walk - np.minimum.accumulate(walk)).mean() / mean_wait()


@cache
def mean_wait():
    """Exact, from the distribution of the number in the system that each customer finds."""
    served, found, total = 1 / 1.9, np.array([1.0]), 0.0
    for _ in range(50):
        total += 0.9 * found @ np.arange(len(found))
        ahead = np.zeros(len(found) + 1)
        for n, chance in enumerate(found.tolist(), 1):
            ahead[1 : n + 1] += chance * (1 - served) * served ** np.arange(n)[::-1]
            ahead[0] += chance * served**n
        found = ahead
    return total / 50


# Each has the mean 1.
DAYS = {
    "exponential": lambda rng: rng.exponential(),
    "lognormal, sigma 1": partial(lognormal, 1.0),
    "lognormal, sigma 1.5": partial(lognormal, 1.5),
    "a day's waits in a queue": queue,
    "5% bad days": partial(bad_days, 0.05),
    "3% bad days": partial(bad_days, 0.03),
    "mostly zero": lambda rng: rng.exponential(5) * (rng.random() < 0.2),
}
OVER, ASKS = (1.1, 1.3), (1, 32)
ARMS = (0.3, 0.21, 0.2, 0.19, 0.18)
SKEW_RUNS, COST_RUNS, ARM_RUNS, LIKELY_RUNS = 100, 10, 60, 100
# A wrong certificate comes before the tail has shown itself, and a right one can take far longer.
EARLY = 2000


def over_the_limit(day, over, _seed):
    """Three plans at known costs. The cheapest is `over` the limit, and the next is the answer."""
    means = (over, 0.6, 0.3)
    question = {"systems": 3, "constraints": [1.0], "objective_family": "deterministic"}
    return (
        question,
        lambda job: (job.system, means[job.system] * DAYS[day](job.rng())),
        lambda best: best == 1,
    )


def skew(summary, arguments):
    for day in arguments.only or DAYS:
        for over in OVER:
            case = partial(over_the_limit, day, over)
            for asks in ASKS:
                task = partial(runs.certificates, case, {}, seeds(SKEW_RUNS), EARLY, asks)
                records = piece(("skew", day, over, asks, SKEW_RUNS), TODAY, task)
                summary.keep("skew", day, f"{over} {asks}", pairing.stops(records))
            figure = pairing.certified(("skew cost", day, over), case, {}, COST_RUNS)
            summary.keep("skew", day, str(over), figure)


def arms(summary, _arguments):
    def total(paired, seed):
        means = np.random.default_rng(seed).permutation(ARMS)
        sampler = rsbandit.make_sampler(
            systems=len(means),
            direction="maximize",
            objective_family="bernoulli",
            confidence=0.9,
            paired=paired,
            seed=seed,
        )
        result = rsbandit.run(sampler, lambda k, rng: rng.random(5)[k] < means[k], pairing.MOST)
        return result.total, result.certified, means[result.best] == max(ARMS)

    for paired in (False, True):
        task = partial(lambda paired: [total(paired, seed) for seed in seeds(ARM_RUNS)], paired)
        records = np.array(piece(("arms", paired, ARM_RUNS), TODAY, task))
        summary.keep("arms", "paired" if paired else "unpaired", TODAY, pairing.stops(records))


def likely(summary, arguments):
    if not arguments.tables:
        raise SystemExit("--tables must name the folder that model_tables.py has filled")
    for name in arguments.only or pairing.TABLES:
        case = partial(runs.tabled, arguments.tables, name, tolerance=pairing.TOLERANCE)
        options = pairing.OPTIONS | {"likely": runs.CONFIDENCE}
        figure = pairing.certified(("likely", name), case, options, LIKELY_RUNS)
        summary.keep("likely", name, TODAY, figure)


def wrong(figure):
    return f"{figure['wrong']} of {figure['certified']:,}"


def skew_table():
    def cost(figure):
        right = figure["certified"] - figure["wrong"]
        return cell(figure) + f" ({right} right)" * (right < figure["runs"])

    columns = [f"{over} {asks}" for over in OVER for asks in ASKS]
    header = [f"{over - 1:.0%} over, {asks} open" for over in OVER for asks in ASKS]
    header += [f"replications, {over - 1:.0%} over" for over in OVER]
    rows = [
        [day, *(str(row[c]["wrong"]) for c in columns), *(cost(row[str(over)]) for over in OVER)]
        for day, row in Summary("trust").get("skew", {}).items()
    ]
    return markdown(["one replication", *header], rows)


def arms_table():
    rows = Summary("trust").get("arms", {}).items()
    lines = [[name, cell(row[TODAY]), wrong(row[TODAY])] for name, row in rows]
    return markdown(["five Bernoulli arms", "replications", "wrong"], lines)


def likely_table():
    found = {name: row[TODAY] for name, row in Summary("trust").get("likely", {}).items()}
    certificates = {name: row[TODAY] for name, row in pairing.measured("certify").items()}
    both = [name for name in found if name in certificates]

    def share(*names):
        return ratio([(found[name], certificates[name]) for name in names]) if names else "-"

    rows = [
        [pairing.label(name), cell(figure), share(*{name} & {*both}), wrong(figure)]
        for name, figure in found.items()
    ]
    every = {key: sum(figure[key] for figure in found.values()) for key in ("wrong", "certified")}
    rows.append(["all", "", share(*both), wrong(every)])
    return markdown(["table", "replications", "to a certificate's", "wrong"], rows)


def main():
    parts = {part.__name__: part for part in (skew, arms, likely)}
    parser = pieces.parser_for(__doc__)
    parser.add_argument("--tables", type=lambda text: Path(text).resolve(), metavar="FOLDER")
    parser.add_argument("--only", nargs="+", choices=[*DAYS, *pairing.TABLES], metavar="NAME")
    arguments = pieces.parse(parser, parts)
    for part in arguments.parts:
        parts[part](Summary("trust"), arguments)
    for table in (skew_table, arms_table, likely_table):
        print(table())


if __name__ == "__main__":
    main()
