"""What `ask` plus `tell` costs per replication, beside the OCBA of sim-tools (delta 20).

    python benchmarks/overhead.py auto auto,batch=20 auto,paired=True
    python benchmarks/overhead.py hunter-pasupathy --family bernoulli --systems 100
    python benchmarks/overhead.py auto score --beside COMMIT
    python benchmarks/overhead.py auto,paired=True --scaling
    python benchmarks/overhead.py all [--scaling]

`all` measures every rule, and writes benchmarks/summaries/overhead.jsonl. Without a RULE it only
prints that file.

Both read the same cheap simulator, whose own cost is measured and taken off. Our rules also track
one constraint, which OCBA cannot. OCBA plans every 20 replications, as ours do with `batch=20`.
Times are CPU time. The contenders take turns of 2,000 replications, so that a busy machine slows
all alike.
"""

import ast
import gc
import itertools
import os
import time
import tracemalloc
from collections import Counter
from functools import partial

import numpy as np
import pieces

import rsbandit
from rsbandit._rules import rule_class

FAMILIES = ("normal", "bernoulli", "exponential", "poisson", "empirical")
DRAWS = 1021
TURN = 2000
# What `all` stands for, in each table.
ALL = {
    "ocba": [*rsbandit.rule_names(), "auto,batch=20", "auto,paired=True", "ocba-co,batch=20"],
    "scaling": ["auto,paired=True"],
}


class Simulator:
    """Replays draws made in advance, so that the time left is the rule's."""

    def __init__(self, systems, family):
        rng = np.random.default_rng(1_000_000)
        # Positive, since sim-tools' running variance is wrong for a negative mean.
        means = np.stack([rng.permutation(np.linspace(0.1, 0.9, systems)) for _ in "hg"], axis=1)
        scale = 1.0 if family == "bernoulli" else 5.0
        means = np.broadcast_to(scale * means[:, None], (systems, DRAWS, 2))
        draw = {
            "bernoulli": lambda mean: 1.0 * (rng.random(mean.shape) < mean),
            "exponential": rng.exponential,
            "poisson": lambda mean: 1.0 * rng.poisson(mean),
        }.get(family, rng.normal)
        self.limit = 0.5 * scale
        self.draws = draw(means).tolist()
        self.calls = 0

    def __call__(self, system):
        self.calls += 1
        return self.draws[system][self.calls % DRAWS]


class Common:
    """A simulator of normal outputs, with nine tenths of each variance common to a stream."""

    limit = 2.5

    def __init__(self, systems):
        rng = np.random.default_rng(1_000_000)
        self.means = rng.permuted(
            np.tile(np.linspace(0.5, 4.5, systems), (2, 1)), axis=1
        ).T.tolist()
        self.common = rng.normal(0, 0.9**0.5, (10_007, 2)).tolist()
        self.own = rng.normal(0, 0.1**0.5, (10_009, 2)).tolist()
        self.calls = 0

    def __call__(self, job):
        self.calls += 1
        mean, common = self.means[job.system], self.common[job.stream % 10_007]
        own = self.own[self.calls % 10_009]
        return mean[0] + common[0] + own[0], (mean[1] + common[1] + own[1],)


class Race:
    """The model that OCBA drives. OCBA cannot pause, so the others take their turns from here."""

    def __init__(self, simulator, others):
        self.simulator, self.others, self.left = simulator, others, TURN
        self.seconds = dict.fromkeys(["OCBA", *others], 0.0)
        self.clock = time.process_time()

    def register_observer(self, observer):
        self.feedback = observer.feedback

    def simulate(self, system):
        self.feedback(self, system, self.simulator(system)[0])
        self.left -= 1
        if not self.left:
            self.left = TURN
            self.charge("OCBA")
            for name, advance in self.others.items():
                advance(TURN)
                self.charge(name)

    def charge(self, name):
        now = time.process_time()
        self.seconds[name] += now - self.clock
        self.clock = now


def parsed(text):
    """A rule's name and options, from such as `score,batch=20`."""
    rule, *pairs = text.split(",")
    return rule, {name: ast.literal_eval(value) for name, value in (p.split("=") for p in pairs)}


def simulator_for(text, systems, family):
    return Common(systems) if parsed(text)[1].get("paired") else Simulator(systems, family)


def make(text, systems, family, simulator):
    rule, options = parsed(text)
    constraint = rsbandit.Constraint(at_most=simulator.limit, family=family)
    constraints = [constraint] if rule_class(rule).takes_constraints else None
    searches = rule == "cgr-spline"
    sampler = rsbandit.make_sampler(
        rule,
        systems=rsbandit.Lattice((0,), (systems - 1,)) if searches else systems,
        constraints=constraints,
        objective_family=family,
        seed=0,
        **options,
    )
    ask = sampler.ask_job if options.get("paired") else sampler.ask

    def advance(replications):
        for _ in range(replications):
            system = ask()
            h, g = simulator(system[0] if searches else system)
            sampler.tell(system, h, g if constraints else ())

    return advance


def compare(rules, systems, family, replications, rounds):
    """Return each contender's overhead per replication, in microseconds."""
    from sim_tools.ovs.fixed_budget import OCBA

    normal = Simulator(systems, "normal")
    shared = normal if family == "normal" else Simulator(systems, family)
    simulators = {
        rule: Common(systems) if parsed(rule)[1].get("paired") else shared for rule in rules
    }
    # The collector would otherwise walk the stored draws, and charge it to the contenders.
    gc.freeze()

    def bare(count):
        for k in range(count):
            normal(k % 10)

    seconds = Counter()
    for _ in range(rounds):
        samplers = {rule: make(rule, systems, family, simulators[rule]) for rule in rules}
        race = Race(normal, {"bare": bare, **samplers})
        OCBA(race, systems, replications, delta=20, n_0=10).solve()
        seconds.update(race.seconds)
    return {
        name: 1e6 * (seconds[name] - seconds["bare"]) / rounds / replications for name in seconds
    }


def memory(rule, systems, family, replications):
    """Return the peak KiB over the first and second halves of a run."""
    simulator = simulator_for(rule, systems, family)
    make(rule, systems, family, simulator)(1000)
    tracemalloc.start()
    advance, peaks = make(rule, systems, family, simulator), []
    for _ in range(2):
        tracemalloc.reset_peak()
        advance(replications // 2)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1024)
    tracemalloc.stop()
    return peaks


def scaling(args):
    """Ten times the systems and ten times the replications, twice over."""
    for rule, systems in itertools.product(args.rules, (100, 1000, 10_000)):
        replications = 30 * systems
        simulator = simulator_for(rule, systems, args.family)
        make(rule, systems, args.family, simulator)(1000)
        gc.freeze()
        start = time.process_time()
        make(rule, systems, args.family, simulator)(replications)
        seconds = time.process_time() - start
        peak = max(memory(rule, systems, args.family, replications))
        yield rule, systems, {"seconds": round(seconds, 3), "KiB": round(peak)}


class Timer:
    """In a process of its own, so that two versions of rsbandit can take turns."""

    @classmethod
    def begin(cls, rule, systems, family):
        simulator = simulator_for(rule, systems, family)
        make(rule, systems, family, simulator)(TURN)
        cls.advance = make(rule, systems, family, simulator)
        gc.collect()
        gc.freeze()

    @classmethod
    def turn(cls):
        start = time.process_time()
        cls.advance(TURN)
        return time.process_time() - start


def beside_commit(args):
    """Times include the simulator's, which is about a twentieth."""
    import overhead  # So that the processes find `Timer` by name.

    if hasattr(os, "sched_setaffinity"):
        # Two virtual cores can differ in speed by a third, so both versions get the same one.
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    earlier = pieces.source_at(args.beside)
    with pieces.process(pieces.ROOT) as today, pieces.process(earlier) as released:
        for rule, systems in itertools.product(args.rules, args.systems):
            seconds = np.zeros(2)
            for _ in range(args.rounds):
                for call in (today, released):
                    call(partial(overhead.Timer.begin, rule, systems, args.family))
                for _ in range(args.replications // TURN):
                    seconds += [call(overhead.Timer.turn) for call in (today, released)]
            now, then = 1e6 * seconds / args.rounds / args.replications
            yield rule, systems, {"µs": round(now, 2), "peer": round(then, 2)}


def beside_ocba(args):
    for systems in args.systems:
        costs = compare(args.rules, systems, args.family, args.replications, args.rounds)
        for rule in args.rules:
            yield rule, systems, {"µs": round(costs[rule], 2), "peer": round(costs["OCBA"], 2)}


def cell(figure):
    if "peer" in figure:
        return f"{figure['µs']:.1f} µs ({figure['µs'] / figure['peer']:.2f})"
    return f"{figure['seconds']:.2f} s, {figure['KiB']:,} KiB"


def tables():
    """Markdown, from the summary alone."""
    titles = {
        "ocba": "a replication (times OCBA's)",
        "scaling": "30 replications a system",
    }
    return "\n".join(
        pieces.markdown(
            [titles[name], *(f"{systems} systems" for systems in next(iter(table.values())))],
            [[f"`{rule}`", *map(cell, row.values())] for rule, row in table.items()],
        )
        for name, table in pieces.Summary("overhead").items()
    )


def main():
    parser = pieces.parser_for(__doc__)
    parser.add_argument("rules", nargs="*", metavar="RULE", help="options follow after commas")
    parser.add_argument("--systems", nargs="+", type=int, default=[10, 100, 1000])
    parser.add_argument("--family", choices=FAMILIES, default="normal", help="of both measures")
    parser.add_argument("--replications", type=int, default=40_000, help="a multiple of 2,000")
    parser.add_argument("--rounds", type=int, default=1, help="runs to average")
    parser.add_argument("--beside", metavar="COMMIT", help="beside our own code there instead")
    parser.add_argument("--scaling", action="store_true", help="up to 10,000 systems instead")
    args = parser.parse_args()
    if args.replications % TURN or args.replications < 10 * max(args.systems):
        parser.error("--replications must be a multiple of 2,000, and at least 10 a system")
    name = "scaling" if args.scaling else "commit" if args.beside else "ocba"
    measure = {"ocba": beside_ocba, "commit": beside_commit, "scaling": scaling}[name]
    summary, kept = pieces.Summary("overhead"), args.rules == ["all"]
    if kept and (args.family != "normal" or args.beside):
        parser.error("the summary is of normal outputs, beside OCBA; name the rules for the rest")
    args.rules = ALL[name] if kept else args.rules
    for rule, systems, figure in measure(args) if args.rules else ():
        print(f"{rule:28}{systems:8,}  {cell(figure)}", flush=True)
        if kept:
            summary.keep(name, rule, f"{systems:,}", figure)
    if kept or not args.rules:
        print(tables())


if __name__ == "__main__":
    main()
