"""Long comparisons in pieces, each of which is computed once and kept in benchmarks/results.

A piece that runs today's code is kept under a digest of the source, so a change runs it again.
The summaries, from which the tables and plots are drawn, go to benchmarks/summaries.
"""

import argparse
import contextlib
import hashlib
import json
import math
import os
import pickle
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
from model_tables import ROOT

FIRST_SEED = 1_000_000  # Rules and rivals are tuned on lower seeds only.
RESULTS = Path(__file__).parent / "results"
SUMMARIES = Path(__file__).parent / "summaries"
# Whose code a piece runs. A rival's records are kept until they are removed.
TODAY, RIVAL = "today", "rival"
RESAMPLES = 400
deadline = math.inf


def parse(parser, parts=()):
    """Add the parts to run, and `--seconds`, after which no new piece is begun."""
    global deadline
    if parts:
        parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--seconds", type=float, default=math.inf, help="stop after about this")
    arguments = parser.parse_args()
    if parts and set(arguments.parts) - set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    deadline = time.monotonic() + arguments.seconds
    return arguments


def parser_for(doc):
    return argparse.ArgumentParser(description=doc, formatter_class=argparse.RawTextHelpFormatter)


@cache
def digest():
    sources = sorted((ROOT / "rsbandit").rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


@cache
def source_at(commit):
    """The folder of the source as it was at `commit`."""
    folder = (RESULTS / commit).resolve()
    if not (folder / "rsbandit").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", commit, "rsbandit"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def serve():
    while task := pickle.load(sys.stdin.buffer):
        pickle.dump(task(), sys.stdout.buffer)
        sys.stdout.flush()


@contextlib.contextmanager
def process(source):
    """A function that calls a task in a process whose rsbandit is in the folder `source`."""
    paths = os.pathsep.join(map(str, (source, Path(__file__).parent.resolve())))
    with subprocess.Popen(
        [sys.executable, "-c", "import pieces; pieces.serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        cwd=source,
        env=os.environ | {"PYTHONPATH": paths},
    ) as child:

        def send(task):
            pickle.dump(task, child.stdin)
            child.stdin.flush()

        def call(task):
            send(task)
            return pickle.load(child.stdout)

        yield call
        send(None)


def piece(key, code, task):
    """What `task()` returns. `key` is a tuple of all that it depends on, apart from the code."""
    name = "_".join(map(str, key)).replace(" ", "")
    path = RESULTS / (digest() if code == TODAY else code) / f"{name}.pickle"
    if not path.exists():
        if time.monotonic() > deadline:
            sys.exit("Out of time. Run it again to go on.")
        start = time.monotonic()
        found = task()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".new").write_bytes(pickle.dumps(found))
        path.with_suffix(".new").replace(path)
        print(f"{code} {name}: {time.monotonic() - start:.0f} s", file=sys.stderr)
    return pickle.loads(path.read_bytes())


def seeds(runs, first=FIRST_SEED):
    return range(first, first + runs)


def ladder(first, last):
    """Budgets in steps of 25%."""
    return np.unique(np.round(first * 1.25 ** np.arange(math.log(last / first, 1.25) + 1))).astype(
        int
    )


def enough(shares, target):
    """How many rungs to read: up to the fourth in a row at `target`, which is twice the budget."""
    ends = (end for end in range(4, len(shares) + 1) if min(shares[end - 4 : end]) >= target)
    return next(ends, len(shares) + 1)


def climb(run, seeds, budgets, target):
    """Whether each run is good at each budget, for as many rungs as are `enough`.

    `run(seed, budgets)` yields one truth value a budget. The result has shape (runs, rungs).
    """
    rungs, shares = [], []
    for rung in zip(*(run(seed, budgets) for seed in seeds), strict=True):
        rungs.append(rung)
        shares.append(np.mean(rung))
        if enough(shares, target) == len(shares):
            break
    return np.array(rungs, dtype=bool).T


def needed(budgets, shares, target):
    """The budget from which `shares` stay at `target`, interpolated; inf if they end below it."""
    below = np.flatnonzero(shares < target - 1e-12)
    if not len(below):
        return float(budgets[0])
    if (k := below[-1]) == len(shares) - 1:
        return math.inf
    return math.exp(np.interp(target, shares[k : k + 2], np.log(budgets[k : k + 2])))


def curve(budgets, good, target):
    """The summary of `good`, of shape (runs, rungs), with a bootstrap of the need over the runs."""
    runs, rungs = good.shape
    budgets, shares = budgets[:rungs], good.mean(axis=0)
    weights = np.random.default_rng(0).multinomial(runs, np.full(runs, 1 / runs), RESAMPLES)
    resampled = [needed(budgets, row, target) for row in weights @ good / runs]
    low, high = np.quantile(np.minimum(resampled, budgets[-1]), [0.1587, 0.8413])
    need = needed(budgets, shares, target)
    return {
        "runs": runs,
        "value": round(min(need, float(budgets[-1])), 1),
        "error": round((high - low) / 2, 1),
        "over": need == math.inf,
        "budgets": budgets.tolist(),
        "shares": shares.round(3).tolist(),
    }


def mean(values):
    error = np.std(values, ddof=1) / math.sqrt(len(values))
    return {"runs": len(values), "value": round(np.mean(values), 4), "error": round(error, 4)}


def ratio(pairs):
    """The geometric mean of the ratios of pairs of figures, whose errors count as independent."""
    logs = [math.log(one["value"] / other["value"]) for one, other in pairs]
    errors = [figure["error"] / figure["value"] for pair in pairs for figure in pair]
    value = math.exp(np.mean(logs))
    under, over = (any(pair[side].get("over") for pair in pairs) for side in (1, 0))
    bound = "about " if under and over else "under " if under else "over " if over else ""
    digits = 3 if value < 0.095 else 2
    return f"{bound}{value:.{digits}f} ± {value * math.hypot(*errors) / len(pairs):.{digits}f}"


def cell(figure):
    """A count of replications, to the digits that its error warrants."""
    if figure is None:
        return "-"
    value, error = figure["value"], figure["error"]
    unit = 10 ** max(math.floor(math.log10(error or 1)) - 1, math.floor(math.log10(value)) - 2, 0)
    value, error = (f"{round(number / unit) * unit:,}" for number in (value, error))
    return f"over {value}" if figure.get("over") else f"{value} ± {error}"


class Summary(dict):
    """Figures by table, row and column, in a file with one line for each."""

    def __init__(self, name):
        self.path = SUMMARIES / f"{name}.jsonl"
        for line in self.path.read_text().splitlines() if self.path.exists() else ():
            self._put(*json.loads(line))

    def _put(self, table, row, column, figure):
        self.setdefault(table, {}).setdefault(row, {})[column] = figure

    def keep(self, table, row, column, figure):
        self._put(table, row, column, figure)
        lines = [
            json.dumps([table, row, *item], separators=(",", ":")) + "\n"
            for table, rows in self.items()
            for row, columns in rows.items()
            for item in columns.items()
        ]
        SUMMARIES.mkdir(exist_ok=True)
        self.path.write_text("".join(lines))


def markdown(header, rows):
    lines = [header, ["---"] + ["---:"] * (len(header) - 1), *rows]
    return "".join("| " + " | ".join(line) + " |\n" for line in lines)


def print_table(header, rows):
    print(markdown(header, rows))


def run_parts(doc, name, parts):
    """The whole command line of a script whose `parts` each take the summary of this `name`."""
    parts = {part.__name__: part for part in parts}
    for part in parse(parser_for(doc), parts).parts or parts:
        parts[part](Summary(name))


def plot(panels, target, meaning, path):
    """`panels` has, by title, a list of (label, curve), with ours first and the plainest last."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.6 * len(panels), 3.4), layout="constrained")
    (row,) = figure.subplots(1, len(panels), sharey=True, squeeze=False)
    for axes, (title, curves) in zip(row, panels.items(), strict=True):
        colours = [*["#d55e00", "#0072b2", "#009e73"][: len(curves) - 1], "#8c8c8c"]
        for (label, found), colour in zip(curves, colours, strict=True):
            budgets, shares = found["budgets"], np.array(found["shares"])
            errors = np.sqrt(shares * (1 - shares) / found["runs"])
            axes.plot(budgets, shares, color=colour, label=label)
            axes.fill_between(budgets, shares - errors, shares + errors, color=colour, alpha=0.2)
        axes.axhline(target, color="black", linestyle=":", linewidth=0.8)
        axes.set(xscale="log", ylim=(0.5, 1), xlabel="replications", title=title)
        axes.spines[["top", "right"]].set_visible(False)
    row[0].set_ylabel(meaning)
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=100)
