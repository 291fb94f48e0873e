"""Cases, as in runs.py, with kinds of noise that the tables and the random families lack."""

import numpy as np


def _case(means, draw, seed, **question):
    """The first of `means` is the answer."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(means)).tolist()
    streams = [np.random.default_rng([seed, k]) for k in order]

    def simulate(job):
        return draw(means[order[job.system]], streams[job.system])

    question |= {"systems": len(means)}
    return question, simulate, lambda best: best is not None and order[best] == 0


def unstable(seed):
    """Waits whose spread grows with their mean. Two queues are overloaded, as a pilot shows."""
    means = [*np.linspace(1, 3, 18), 300, 3000]
    return _case(means, lambda mean, rng: (rng.gamma(6, mean / 6), ()), seed, pilot=3)


def scales(seed):
    """Steady running times, of five close methods and fifteen that are far slower."""
    means = [*np.linspace(1, 1.12, 5), *np.geomspace(3, 300, 15)]
    return _case(means, lambda mean, rng: (rng.normal(mean, mean / 10), ()), seed, pilot=3)


def rare_gains(seed):
    """Most visitors buy nothing, and the rest spend different amounts."""

    def draw(share, rng):
        return rng.uniform(1, 3) * (rng.random() < share), ()

    return _case(np.linspace(0.08, 0.01, 5), draw, seed, direction="maximize")


def rare_events(seed):
    """The cheapest plan that fails at most 2% of the time."""
    means = [(3, 0.01), (0, 0.1), (1, 0.06), (2, 0.035), (4, 0.005), (5, 0.001)]

    def draw(mean, rng):
        return rng.normal(mean[0]), [rng.random() < mean[1]]

    return _case(means, draw, seed, constraints=[0.02])


def two_paired(seed):
    """Two systems on common streams, which share a fifth of their variance."""
    order = np.random.default_rng(seed).permutation(2).tolist()

    def simulate(job):
        shared, *own = job.rng().normal(size=3).tolist()
        return 0.4 * order[job.system] + shared / 2 + own[job.system], ()

    return {"systems": 2, "paired": True}, simulate, lambda best: order[best] == 0


# By name: the case, and about the replications from which 90% of its runs are right.
CASES = {
    "unstable queues": (unstable, 190),
    "mixed scales": (scales, 165),
    "rare gains": (rare_gains, 1500),
    "rare events": (rare_events, 520),
    "two paired systems": (two_paired, 45),
}
