"""Contenders, the best few, limits on a quantile, and prices.

    python benchmarks/questions.py [PART ...] [--tables FOLDER] [--only WORD] [--seconds S]

Without a PART it only prints benchmarks/summaries/questions.jsonl, which the parts write:

    holding     how often the true best is ever missing from the contenders, in close cases
    narrowing   the contenders on `frontier` at a quarter of the certificate's cost
    top         the replications from which 90% of runs have the right best few
    ocba        the same for sim-tools' OCBA-m (pip install sim-tools), at its best settings
    traps       how often the best few are certified wrongly, with rivals just past the tolerance
    quantiles   the same for a limit on a quantile
    prices      the money from which 90% of runs are right, with prices heeded and ignored

With `--tables`, the folder that model_tables.py has filled, holding and traps use real noise too.
"""

import itertools
from functools import partial
from pathlib import Path

import numpy as np
import pieces
import question_cases as cases
import runs
from pieces import RIVAL, TODAY, Summary, cell, markdown, piece, ratio, seeds

import rsbandit

TARGET = 0.9
MOST = 200_000
TUNED_ON = ["3 of 20, normal means", "4 of 40, uniform means"]
TOP = [*TUNED_ON, "3 of 10, evenly spaced", "5 of 50, evenly spaced", "10 of 100, normal means"]
PRICED = [
    "1 of 10, evenly spaced; random",
    "1 of 10, one ahead; cheap or dear",
    "1 of 10, one ahead; dear best",
]
CLOSE = ["10 systems", "30 systems", "on a limit", "10 systems, paired", "on a limit, paired"]
REAL = ["dualsourcing", "sat20"]
QUANTILES = ["lognormal", "Poisson", "lognormal, at least, paired", "Poisson, at least, paired"]
PILOTS, STEPS = (2, 3, 5, 10, 20, 40), (1, 10, 50)
RUNS, RIVAL_RUNS, TUNING_RUNS, PRICED_RUNS, FRONTIER_RUNS = 400, 1000, 300, 1000, 20
LAST_LOOK = 400


def wanted(arguments, names):
    return [name for name in names if arguments.only in name]


def close_cases(arguments, gap, top):
    """By name, with `gap` in standard deviations."""
    for name in wanted(arguments, CLOSE + REAL * bool(arguments.tables)):
        case = partial(cases.real_case, arguments.tables) if name in REAL else cases.close_case
        yield name, partial(case, name, gap=gap, top=top)


def in_pieces(key, run, count, size=20):
    """`run(seed)` for `count` seeds."""

    def some(start):
        return [run(seed) for seed in seeds(size, start)]

    parts = (piece((*key, s), TODAY, partial(some, s)) for s in seeds(count)[::size])
    return np.concatenate(list(parts))


def looks(question, simulate, seed, last):
    """Yield the sampler after every 10% more replications, and when it is done."""
    sampler, due = rsbandit.make_sampler(**question, confidence=runs.CONFIDENCE, seed=seed), 10
    while sampler.total < last and not sampler.done:
        job = sampler.ask_job()
        sampler.tell(job, *simulate(job))
        if sampler.total >= due:
            due = 1.1 * sampler.total
            yield sampler
    yield sampler


def holding(summary, arguments):
    def lost(case, seed):
        question, simulate, holds = case(seed)
        results = (sampler.result() for sampler in looks(question, simulate, seed, LAST_LOOK))
        return not all(holds(result.contenders) for result in results)

    for top in (1, 3):
        for name, case in close_cases(arguments, 1e-3, top):
            found = in_pieces(("holding", name, top), partial(lost, case), arguments.runs)
            summary.keep("holding", name, str(top), {"runs": len(found), "wrong": int(found.sum())})


def narrowed(name, seed):
    """A certificate's replications, and the contenders that were left at a quarter of them."""
    question, simulate, _ = runs.family(name, seed)
    history = [
        (sampler.total, len(sampler.result().contenders))
        for sampler in looks(question, simulate, seed, MOST)
    ]
    cost = history[-1][0]
    return cost, [left for total, left in history if total <= cost / 4][-1]


def narrowing(summary, arguments):
    run = partial(narrowed, "frontier")
    costs, left = in_pieces(("narrowing",), run, FRONTIER_RUNS, 10).T
    figure = pieces.mean(left) | {"median": np.median(left), "halved": int((left <= 15).sum())}
    summary.keep("narrowing", "frontier", "left", figure)
    summary.keep("narrowing", "frontier", TODAY, pieces.mean(costs))


def right_by(name, seed, budgets, pricing=None, heeded=False):
    """Yield whether `auto` is right at each budget, which is of money with a `pricing`."""
    one = cases.world(name, seed)
    simulate, answer, spent = one.simulator(), one.answer, 0.0
    prices = cases.prices_for(pricing, one, seed).tolist() if pricing else [1.0] * len(one.means)
    sampler = rsbandit.make_sampler(**one.question, price="money" if heeded else None, seed=seed)
    job = sampler.ask_job()
    for budget in budgets:
        while spent + prices[job.system] <= budget:
            h, g = simulate(job)
            sampler.tell(job, h, [*g, prices[job.system]] if heeded else g)
            spent, job = spent + prices[job.system], sampler.ask_job()
        yield set(sampler.result().top) == answer


def budgets_for(name, price=1):
    return pieces.ladder(2 * price * len(cases.world(name, 0).means), MOST * price)


def climbed(key, run, budgets, count=RUNS):
    task = partial(pieces.climb, run, seeds(count), budgets, TARGET)
    return pieces.curve(budgets, piece((*key, count), TODAY, task), TARGET)


def top(summary, arguments):
    for name in wanted(arguments, TOP):
        figure = climbed(("top", name), partial(right_by, name), budgets_for(name))
        summary.keep("top", name, TODAY, figure)


def rival_curve(name, chosen_seeds, setting, most=MOST):
    worlds, budgets = [cases.world(name, seed) for seed in chosen_seeds], budgets_for(name)
    budgets, rungs = budgets[budgets <= most], []
    for answers, _ in cases.ocba_m(worlds, budgets, **setting):
        rungs.append([answer == one.answer for answer, one in zip(answers, worlds, strict=True)])
        if pieces.enough(np.mean(rungs, axis=1), TARGET) == len(rungs):
            break
    return pieces.curve(budgets, np.array(rungs).T, TARGET)


def best_setting(name, mended):
    """Out of all pilots at a middling step, and then all steps."""
    needs, most = {}, MOST / 10

    def need(pilot, step):
        nonlocal most
        if (pilot, step) not in needs:
            setting = {"pilot": pilot, "step": step, "mended": mended}
            figure = rival_curve(name, seeds(TUNING_RUNS, 0), setting, most)
            needs[pilot, step] = (
                figure["over"],
                -figure["shares"][-1] * figure["over"],
                figure["value"],
            )
            most = min(most, 1.6 * figure["value"])
        return needs[pilot, step]

    pilot = min(PILOTS[::-1], key=partial(need, step=STEPS[1]))
    return {"pilot": pilot, "step": min(STEPS, key=partial(need, pilot)), "mended": mended}


def check_against_sim_tools(name, setting):
    """The two systems beside its dividing line tie whenever their counts do, and rounding decides.

    So a step may differ by one replication, and the next long step by many. A first step is
    checked at its own length, and a run of a thousand replications in steps of one.
    """
    worlds = [cases.world(name, seed) for seed in seeds(3)]
    for step, steps, most in ((setting["step"], 1, 1), (1, 1000, 20)):
        budget = len(worlds[0].means) * setting["pilot"] + step * steps
        ((_, counts),) = cases.ocba_m(worlds, [budget], **setting | {"step": step})
        real = [cases.real_ocba_m(one, budget, **setting | {"step": step}) for one in worlds]
        moved = np.abs(counts - real).sum(axis=1) / 2
        assert moved.max() <= most, f"sim-tools puts {moved} replications elsewhere"


def ocba(summary, arguments):
    for name, mended in itertools.product(wanted(arguments, TOP), (True, False)):
        setting = piece(("ocba setting", name, mended), RIVAL, partial(best_setting, name, mended))
        task = partial(rival_curve, name, seeds(RIVAL_RUNS), setting, MOST / 5)
        figure = piece(("ocba", name, *setting.values()), RIVAL, task)
        check_against_sim_tools(name, setting)
        summary.keep("top", name, "mended" if mended else "OCBA-m", figure | {"setting": setting})


def wrong_certificates(key, case, chosen, count):
    def run(seed):
        question, simulate, good = case(seed)
        *_, sampler = looks(question, simulate, seed, MOST)
        result = sampler.result()
        return result.total, result.certified, result.certified and not good(chosen(result))

    totals, certified, wrong = in_pieces(key, run, count).T
    return pieces.mean(totals) | {"certified": int(certified.sum()), "wrong": int(wrong.sum())}


def traps(summary, arguments):
    gap = 0.5

    def tolerant(case, seed):
        question, *rest = case(seed)
        limits = [rsbandit.Constraint(at_most=0, tolerance=gap) for _ in question["constraints"]]
        return {"tolerance": gap} | question | {"constraints": limits}, *rest

    for name, case in close_cases(arguments, runs.PAST * gap, 3):
        trap = partial(tolerant, case)
        figure = wrong_certificates(("trap", name), trap, lambda r: r.top, arguments.runs)
        summary.keep("traps", name, "3", figure)


def quantiles(summary, arguments):
    for name in wanted(arguments, QUANTILES):
        case = partial(cases.quantile_case, name)
        figure = wrong_certificates((name,), case, lambda r: r.best, arguments.runs)
        summary.keep("quantiles", name, TODAY, figure)


def prices(summary, arguments):
    for name in wanted(arguments, PRICED):
        family, pricing = name.split("; ")
        for column in ("heeded", "ignored"):
            run = partial(right_by, family, pricing=pricing, heeded=column == "heeded")
            figure = climbed(("prices", name, column), run, budgets_for(family, 5), PRICED_RUNS)
            summary.keep("prices", name, column, figure)
        worlds = {seed: cases.world(family, seed) for seed in seeds(PRICED_RUNS)}
        savings = [cases.best_saving(w, cases.prices_for(pricing, w, s)) for s, w in worlds.items()]
        summary.keep("prices", name, "bound", pieces.mean(savings))
        summary.keep("prices", name, "whole", {"value": 1, "error": 0})


def compared(rows, columns, ratios):
    """Lines of a table. The last has the geometric means of the families that no tuning used."""

    def ratios_of(*chosen):
        return [ratio([(row[one], row[other]) for row in chosen]) for one, other in ratios]

    rows = {name: row for name, row in rows.items() if row.keys() >= set(columns)}
    fresh = [row for name, row in rows.items() if name not in TUNED_ON]
    lines = [
        [name + " *" * (name in TUNED_ON), *(cell(row[c]) for c in columns), *ratios_of(row)]
        for name, row in rows.items()
    ]
    if fresh:
        lines.append(["those without *", *[""] * len(columns), *ratios_of(*fresh)])
    return lines


def tables():
    """The summary as Markdown tables."""
    summary, found = Summary("questions"), {}

    def wrong(figure):
        return f"{figure['wrong']} of {figure.get('certified', figure['runs'])}" if figure else "-"

    held, trapped = summary.get("holding", {}), summary.get("traps", {})
    found["holding"] = markdown(
        ["close case", "lost the best", "lost one of the best 3", "best 3 certified wrongly"],
        [
            [name, wrong(row.get("1")), wrong(row.get("3")), wrong(trapped.get(name, {}).get("3"))]
            for name, row in ({name: {} for name in trapped} | held).items()
        ],
    )
    found["narrowing"] = markdown(
        ["family", "contenders of 30", "runs with 15 or fewer", "certificate"],
        [
            [
                name,
                f"{row['left']['value']:.1f} ± {row['left']['error']:.1f}",
                f"{row['left']['halved']} of {row['left']['runs']}",
                cell(row[TODAY]),
            ]
            for name, row in summary.get("narrowing", {}).items()
        ],
    )
    found["top"] = markdown(
        ["family", "`auto`", "OCBA-m", "OCBA-m, mended", "to OCBA-m", "to mended"],
        compared(
            summary.get("top", {}),
            [TODAY, "OCBA-m", "mended"],
            [(TODAY, "OCBA-m"), (TODAY, "mended")],
        ),
    )
    found["quantiles"] = markdown(
        ["output", "certified wrongly", "replications"],
        [
            [n, wrong(row[TODAY]), cell(row[TODAY])]
            for n, row in summary.get("quantiles", {}).items()
        ],
    )
    found["prices"] = markdown(
        ["family; prices", "heeded", "ignored", "ratio", "ratio of optimal shares"],
        compared(
            summary.get("prices", {}),
            ["heeded", "ignored"],
            [("heeded", "ignored"), ("bound", "whole")],
        ),
    )
    return "\n".join(found.values())


def main():
    listed = (holding, narrowing, top, ocba, traps, quantiles, prices)
    parts = {part.__name__: part for part in listed}
    parser = pieces.parser_for(__doc__)
    parser.add_argument("--tables", type=lambda text: Path(text).resolve(), metavar="FOLDER")
    parser.add_argument("--only", default="", metavar="WORD", help="the cases with it in the name")
    parser.add_argument("--runs", type=int, default=20, help="for a count of errors, in twenties")
    arguments = pieces.parse(parser, parts)
    for part in arguments.parts:
        parts[part](Summary("questions"), arguments)
    print(tables())


if __name__ == "__main__":
    main()
