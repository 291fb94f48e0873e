"""One run of a rule, through the public interface alone, so that any release can run it too.

A *case* is a function from a seed to the question (`make_sampler`'s arguments), a function from a
job to `(h, g)`, and a function that says whether an answer is good.
"""

import math
from collections import defaultdict, deque
from functools import cache

import model_tables
import numpy as np

import rsbandit
from rsbandit import problems

CONFIDENCE = 0.95
# Means this far past a tolerance are as hard to get right as any can be.
PAST = 1.001
load = cache(model_tables.load)


def draws(seed, population, size):
    """The order of the systems and the columns of the first streams: the same for every rule."""
    systems, columns = population.shape[:2]
    rng = np.random.default_rng(seed)
    return rng.permutation(systems), (columns * rng.random(size)).astype(int), rng


def question_of(table):
    constraints = [
        rsbandit.Constraint(at_most=high) if high < math.inf else rsbandit.Constraint(at_least=low)
        for low, high in table.limits.tolist()
    ]
    return {"systems": len(table.values), "constraints": constraints, "direction": table.direction}


@cache
def cells(folder, name, tolerance=None):
    """A table, and for each cell its values and their wobbles.

    With `tolerance`, the table is a trap: the objective alone of the best system, and of the nine
    nearest, which keep their noise and move to just past the tolerance.

    Two streams may draw one column, and a continuous output that repeats exactly looks like a model
    that replays its random numbers. So such values wobble with the stream, in the seventh digit.
    """
    table = load(folder, name)
    values = table.values
    wobbles = 1e-7 * values * (values != values.round())
    for series, wobble in zip(values.swapaxes(1, 2), wobbles.swapaxes(1, 2), strict=True):
        for numbers, sizes in zip(series, wobble, strict=True):
            _, places, counts = np.unique(numbers, return_inverse=True, return_counts=True)
            sizes[counts[places] > len(numbers) / 50] = 0
    if tolerance:
        others = [k for k in np.abs(table.gaps).argsort(kind="stable") if k != table.best]
        kept = [table.best, *others[:9]]
        shifts = table.sign * (PAST * tolerance * table.sd - table.gaps[kept])
        shifts[0] = 0
        values, wobbles = values[kept, :, :1] + shifts[:, None, None], wobbles[kept, :, :1]
        table = model_tables.table(values, table.direction, table.parameters[kept])
    return table, np.stack([values, wobbles], axis=-1).tolist()


def tabled(folder, name, seed, tolerance=None, trap=False):
    """A table as a case. `tolerance` is in the best system's standard deviations."""
    table, rows = cells(folder, name, tolerance if trap else None)
    order, _, rng = draws(seed, table.values, 0)
    order, size = order.tolist(), len(rows[0])

    def endless():
        while True:
            yield from (size * rng.random(256)).tolist()

    # Each new stream takes the next draw: as random as its own generator, at a tenth of the cost.
    drawn = defaultdict(endless().__next__)

    def simulate(job):
        column, fraction = divmod(drawn[job.stream], 1)
        h, *g = [x + wobble * fraction for x, wobble in rows[order[job.system]][int(column)]]
        return h, g

    question, good = question_of(table), table.good
    if tolerance:
        question["tolerance"] = tolerance * table.sd
        good = table.feasible & (table.gaps <= question["tolerance"])
    return question, simulate, lambda best: best is not None and good[order[best]]


def test_set(folder, name, tolerance, seed):
    """A table's columns as a finite set of instances. `tolerance` is in the objective's units."""
    table = load(folder, name)
    order, _, _ = draws(seed, table.values, 0)
    values, good = table.values[order], (table.feasible & (table.gaps <= tolerance))[order]

    def simulate(job):
        h, *g = values[job.system, job.instance].tolist()
        return h, g

    question = question_of(table) | {"instances": range(values.shape[1]), "tolerance": tolerance}
    return question, simulate, lambda best: best is not None and good[best]


def posed(problem):
    names = ("systems", "constraints", "direction", "objective_family")
    return {name: getattr(problem, name) for name in names}


def family(name, seed):
    """A random family, whose noise is independent across systems whatever the streams are."""
    problem = problems.get(name, seed)
    places = {system: k for k, system in enumerate(problem.systems)}

    def endless(system):
        rng, size = np.random.default_rng([seed, places[system]]), 8
        while True:
            for row in problem.simulate_many([system], size, rng)[0]:
                h, *g = row.tolist()
                yield h, g
            size = min(4 * size, 512)

    readers = {system: endless(system) for system in places}
    return posed(problem), lambda job: next(readers[job.system]), lambda best: best == problem.best


@cache
def _inventory():
    return problems.get("inventory")


def inventory(_seed):
    """The built-in problem itself. An answer is good if it is feasible and within 0.5%."""
    problem = _inventory()
    bar = 1.005 * problem.true_means(problem.best)[0]

    def good(best):
        return best is not None and problem.is_feasible(best) and problem.true_means(best)[0] <= bar

    return posed(problem), lambda job: problem.simulate(job.system, job.rng()), good


def answers(case, options, seed, budgets, open_asks=1):
    """Yield whether the answer is good, at each budget."""
    question, simulate, good = case(seed)
    sampler = rsbandit.make_sampler(**question, **options, seed=seed)
    jobs = deque(sampler.ask_job() for _ in range(open_asks - 1))
    for budget in budgets:
        for _ in range(budget - sampler.total):
            jobs.append(sampler.ask_job())
            job = jobs.popleft()
            sampler.tell(job, *simulate(job))
        yield good(sampler.result().best)


def certificates(case, options, seeds, backstop, open_asks=1):
    """For each seed: the replications, whether the run ends certified, and whether it is good.

    Open asks come back in a random order, as from workers. With `likely` among the options, that
    stop takes the certificate's place.
    """
    records, stop = [], {} if "likely" in options else {"confidence": CONFIDENCE}
    for seed in seeds:
        question, simulate, good = case(seed)
        sampler = rsbandit.make_sampler(**question, **options, **stop, seed=seed)
        jobs = [sampler.ask_job() for _ in range(open_asks - 1)]
        for turn in np.random.default_rng([seed, 1]).integers(open_asks, size=backstop):
            jobs.append(sampler.ask_job())
            job = jobs.pop(turn)
            sampler.tell(job, *simulate(job))
            if sampler.done:
                break
        result = sampler.result()
        records.append(
            (result.total, result.certified if stop else sampler.done, good(result.best))
        )
    return np.array(records, dtype=int)
