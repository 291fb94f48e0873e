"""What common random numbers save on real models, beside four rivals.

    python benchmarks/model_tables.py FOLDER --public PUBLIC
    python benchmarks/pairing.py [PART ...] --tables FOLDER [--only NAME ...] [--seconds S]
    python benchmarks/pairing.py

Without a PART it only prints benchmarks/summaries/pairing.jsonl, which the parts write:

    good        the replications from which 90% of runs stay good
    rivals      the same for equal allocation, irace, KN and Optuna's WilcoxonPruner
    agreement   whether the real irace (apt install r-cran-irace) and pruner do as races.py does
    certify     the replications to a certificate
    traps       how often a certificate is wrong, with nine rivals just past the tolerance
    instances   the share of a finite test set that a certificate takes
"""

from functools import partial
from pathlib import Path

import numpy as np
import pieces
import runs
from pieces import RIVAL, TODAY, Summary, cell, markdown, piece, ratio, seeds

TARGET = 0.9
MOST = 200_000
# Of a certificate, in the best system's standard deviations.
TOLERANCE = 0.1
SIMOPT = ["sscont", "dualsourcing", "mm1", "tables", "ironore"]
PUBLIC = ["asp", "sat20", "swebench"]
FURTHER = ["newsvendor", "revenue", "ambulance", "project", "routing", "likelihood"]
LIMITED = ["sscont-service", "staffing", "staffing-in-step"]
TABLES = SIMOPT + PUBLIC + FURTHER + LIMITED
UNTUNED = ["dualsourcing", "swebench", "ambulance", "project", "routing", "likelihood"]
TUNED_ON = [name for name in TABLES if name not in UNTUNED]
RIVALS = ["equal", "irace", "KN", "Wilcoxon"]
RUNS, RIVAL_RUNS, TUNING_RUNS, CHECKED_RUNS = 300, 1000, 600, 5
LONGEST_CHECK = 2000  # The real pruner takes milliseconds for each replication.
# Smoothing has a benchmark of its own, and no rival here knows the parameters.
OPTIONS = {"paired": True, "smooth": False}


def budgets_for(folder, name):
    return pieces.ladder(len(runs.load(folder, name).values), MOST)


def good(summary, arguments):
    for name in arguments.only or TABLES:
        budgets = budgets_for(arguments.tables, name)
        run = partial(runs.answers, partial(runs.tabled, arguments.tables, name), OPTIONS)
        task = partial(pieces.climb, run, seeds(RUNS), budgets, TARGET)
        found = piece(("good", name, RUNS), TODAY, task)
        summary.keep("good", name, TODAY, pieces.curve(budgets, found, TARGET))


def rivals(summary, arguments):
    import races

    for name in arguments.only or TABLES:
        table, budgets = runs.load(arguments.tables, name), budgets_for(arguments.tables, name)
        budgets = budgets[budgets <= MOST / 3]
        for rival in RIVALS[:1] if len(table.limits) else RIVALS:
            setting = {}
            if rival != "equal":
                tuning = seeds(TUNING_RUNS, 0)
                task = partial(races.best_setting, table, rival, tuning, budgets, TARGET)
                setting = piece(("setting", name, rival, TUNING_RUNS), RIVAL, task)
            task = partial(races.good_runs, table, rival, setting, seeds(RIVAL_RUNS), budgets)
            found = piece(("good", name, rival, *setting.values(), RIVAL_RUNS), RIVAL, task)
            rungs = pieces.enough(found.mean(axis=0), TARGET)
            figure = pieces.curve(budgets, found[:, :rungs], TARGET)
            summary.keep("good", name, rival, figure | {"setting": setting})


def agreement(summary, arguments):
    import races

    for name in arguments.only or TABLES:
        table = runs.load(arguments.tables, name)
        for rival in () if len(table.limits) else ("irace", "Wilcoxon"):
            figure = summary["good"][name][rival]
            setting = figure["setting"]
            # irace refuses a budget that does not pass its first test.
            least = len(table.values) * (setting.get("first", 2) + 2)
            budget = max(min(round(figure["value"]), LONGEST_CHECK), least)
            task = partial(races.agreement, table, rival, setting, seeds(CHECKED_RUNS), budget)
            same = piece(("agreement", name, rival, *setting.values(), budget), RIVAL, task)
            summary.keep("agreement", name, rival, {"runs": len(same), "same": int(sum(same))})


def stops(records):
    """The summary of runs to a stop, from each one's total, whether it stopped, and if rightly."""
    totals, done, right = records.T
    return pieces.mean(totals) | {"certified": int(done.sum()), "wrong": int((done > right).sum())}


def certified(key, case, options, count, open_asks=1):
    """The summary of `count` runs to a certificate, in pieces of ten."""
    parts = []
    for start in seeds(count)[::10]:
        task = partial(runs.certificates, case, options, seeds(10, start), MOST, open_asks)
        parts.append(piece((*key, open_asks, start), TODAY, task))
    return stops(np.concatenate(parts))


def certify(summary, arguments):
    for name in arguments.only or SIMOPT + FURTHER:
        case = partial(runs.tabled, arguments.tables, name, tolerance=TOLERANCE)
        summary.keep("certify", name, TODAY, certified(("certify", name), case, OPTIONS, 30))


def traps(summary, arguments):
    for name in arguments.only or TABLES:
        case = partial(runs.tabled, arguments.tables, name, tolerance=TOLERANCE, trap=True)
        for asks in (1, 16):
            figure = certified(("trap", name), case, OPTIONS, arguments.runs, asks)
            summary.keep("traps", name, str(asks), figure)


def instances(summary, arguments):
    for family in ("normal", "bernoulli"):
        case = partial(runs.test_set, arguments.tables, "swebench", 0.05)
        figure = certified(("instances", family), case, {"objective_family": family}, 50)
        summary.keep("instances", "swebench", family, figure)


def best_rival(row):
    return min((row[rival] for rival in RIVALS if rival in row), key=lambda f: f["value"])


def label(name):
    return f"{name} *" if name in TUNED_ON else name


def measured(table):
    return {name: row for name, row in Summary("pairing").get(table, {}).items() if TODAY in row}


def to_rival(*rows):
    return ratio([(row[TODAY], best_rival(row)) for row in rows])


def good_table():
    needs = measured("good")
    rows = [
        [label(name), *(cell(row.get(column)) for column in (TODAY, *RIVALS)), to_rival(row)]
        for name in TABLES
        if (row := needs.get(name))
    ]
    free = [*SIMOPT, *PUBLIC[:2], *FURTHER]
    untuned = [name for name in free if name in UNTUNED]
    return markdown(["table", "`auto`", *RIVALS, "to best rival"], rows) + (
        "\nAs a geometric mean, the ratio to the best rival is "
        f"{to_rival(*map(needs.get, free))} over the thirteen tables without limits, and "
        f"{to_rival(*map(needs.get, untuned))} over those of them that no tuning used.\n"
    )


def certificate_table():
    costs, rows = measured("certify"), []
    for name, wrong in Summary("pairing").get("traps", {}).items():
        traps = (wrong.get(asks) for asks in ("1", "16"))
        counts = [f"{f['wrong']} of {f['certified']}" if f else "-" for f in traps]
        rows += [[label(name), cell(costs.get(name, {}).get(TODAY)), *counts]]
    return markdown(["table", "replications", "wrong, 1 ask open", "wrong, 16 open"], rows)


def instances_table():
    rows = [
        [f"`{family}`", cell(f), f"{f['value'] / 12_000:.0%}", f"{f['wrong']} of {f['certified']}"]
        for family, f in Summary("pairing").get("instances", {}).get("swebench", {}).items()
    ]
    return markdown(["declared family", "cells", "share of all 12,000", "wrong"], rows)


def agreement_lines():
    rows, lines = Summary("pairing").get("agreement", {}).values(), []
    for rival in ("irace", "Wilcoxon"):
        same, count = (
            sum(row[rival][key] for row in rows if rival in row) for key in ("same", "runs")
        )
        lines += [f"The real {rival} spent and answered the same in {same} of {count} runs."]
    return "\n".join(lines)


def plot(path):
    labels = {TODAY: "auto", "irace": "irace", "equal": "equal allocation"}
    needs = measured("good")
    panels = {
        name: [(text, needs[name][column]) for column, text in labels.items()]
        for name in ("dualsourcing", "sscont", "sat20")
    }
    pieces.plot(panels, TARGET, "share of runs with a good answer", path)


def main():
    parts = {part.__name__: part for part in (good, rivals, agreement, certify, traps, instances)}
    parser = pieces.parser_for(__doc__)
    parser.add_argument("--tables", type=lambda text: Path(text).resolve(), metavar="FOLDER")
    parser.add_argument("--only", nargs="+", choices=TABLES, metavar="NAME")
    parser.add_argument("--runs", type=int, default=40, help="of each trap, in tens")
    arguments = pieces.parse(parser, parts)
    if arguments.parts and not arguments.tables:
        parser.error("--tables must name the folder that model_tables.py has filled")
    summary = Summary("pairing")
    for part in arguments.parts:
        parts[part](summary, arguments)
    for table in (good_table, certificate_table, instances_table, agreement_lines):
        print(table())


if __name__ == "__main__":
    main()
