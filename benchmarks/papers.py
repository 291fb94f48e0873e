"""The papers' rules on their own examples, and the optimal allocation for known parameters.

python benchmarks/papers.py [PART ...] [--seconds S]

figures    Hunter and Pasupathy's Figures 1 to 6
example    their Example 4: how soon a run's shares beat equal allocation
defaults   false selections with our defaults, and with their settings
rates      how near each rule's shares come to the optimal decay rate
coverage   how often Futschik and Pflug's confidence sets hold the best
solver     the time of `optimal_allocation`, beside cvxpy
"""

import time
from functools import partial

import numpy as np
import pieces
import runs
from pieces import TODAY, Summary, markdown, piece, seeds

import rsbandit
from rsbandit import decay_rate, optimal_allocation, problems
from rsbandit._data.moments import Moments

PUBLISHED = {"published": True, "batch": 20, "floor": 0, "min_share": 1e-6}
PLANS = {
    "score": ("score", {}),
    "score, correlated=False": ("score", {"correlated": False}),
    "hunter-pasupathy": ("hunter-pasupathy", {}),
    "ocba-co": ("ocba-co", {}),
}
METHODS = ("bonferroni", "gupta-huang", "gupta")
TOTALS = (200, 300, 500)


def settled_shares(rule, means, covariances, **options):
    """The shares that a rule aims at once its estimates are the true parameters. Limits are 0."""
    r, m = means.shape
    count = 10**12
    moments = Moments(r, m, correlated=True)
    moments.counts[:] = count
    moments.means[:] = means
    moments.products[:] = count * covariances
    moments.squares[:] = count * np.einsum("rii->ri", covariances)
    sampler = rsbandit.make_sampler(rule, systems=r, constraints=[0.0] * (m - 1), **options)
    return sampler._shares(sampler._ledger.to_judge(moments))


def random_covariances(rng, sds):
    """Return (r, m, m) covariances for `sds` (r, m), with random correlations."""
    r, m = sds.shape
    # With m + 1 degrees of freedom, every correlation matrix is equally likely.
    factors = rng.standard_normal((r, m, m + 1))
    factors *= (sds / np.linalg.norm(factors, axis=2))[:, :, None]
    return factors @ factors.transpose(0, 2, 1)


def example_1(g1):
    return np.array([(0, g1), (2, -1), (2, -2)]), np.ones((3, 2)), [0]


def example_2(g2, variance=2.0):
    return np.array([(0, -10), (2, g2)]), np.array([(variance, 1), (1, 1)]), [0]


def example_3(variance):
    return example_2(1.6, variance)


EXAMPLES = {
    "$g_1$, the best system's constraint": (example_1, -1.5, -0.005),
    "$g_2$, the rival's constraint": (example_2, 0.01, 1.9),
    "variance of the best system's objective": (example_3, 0.2, 4),
}


def figures(summary):
    for label, (case, first, last) in EXAMPLES.items():
        curves = {"optimal": [], "OCBA-CO": []}
        for value in np.linspace(first, last, 60):
            means, variances, _ = problem = case(value)
            closed_form = settled_shares("ocba-co", means, variances[:, :, None] * np.eye(2))
            both = optimal_allocation(*problem).alpha, closed_form
            for curve, alpha in zip(curves.values(), both, strict=True):
                curve.append([value, alpha[0], decay_rate(alpha, *problem)])
        for name, curve in curves.items():
            summary.keep("figures", label, name, np.round(curve, 3).tolist())


def beats_equal(options):
    problem, wins = problems.get("hunter-pasupathy-4"), []
    truth = [problem.true_means(system) for system in range(5)], np.ones((5, 3)), [0, 0]
    equal = decay_rate(np.ones(5), *truth)
    for seed in seeds(500):
        sampler = rsbandit.HunterPasupathy(5, constraints=problem.constraints, seed=seed, **options)
        rng, counts = np.random.default_rng(seed), np.zeros(5)
        for total in range(1, TOTALS[-1] + 1):
            system = sampler.ask()
            sampler.tell(system, *problem.simulate(system, rng))
            counts[system] += 1
            if total in TOTALS:
                wins.append(decay_rate(counts, *truth) > equal)
    return [pieces.mean(column) for column in np.reshape(wins, (-1, len(TOTALS))).T]


def example(summary):
    for name, options in {"the paper's": PUBLISHED | {"pilot": 20}, "our defaults": {}}.items():
        shares = piece(("example", name), TODAY, partial(beats_equal, options))
        summary.keep("example", name, "", shares)


def false_selections(options):
    run = partial(runs.answers, partial(runs.family, "frontier"), options)
    return pieces.mean([not next(run(seed, [4000])) for seed in seeds(300)])


def defaults(summary):
    settings = {f"the paper's, with a pilot of {n}": PUBLISHED | {"pilot": n} for n in (10, 20, 40)}
    for name, options in ({"our defaults": {}} | settings).items():
        task = partial(false_selections, {"rule": "hunter-pasupathy"} | options)
        summary.keep("defaults", name, "", piece(("defaults", name), TODAY, task))


def efficiencies(means, covariances):
    """Return each plan's rate over the optimum's."""
    shares = {
        name: settled_shares(rule, means, covariances, **options)
        for name, (rule, options) in PLANS.items()
    }
    shares["equal"] = np.ones(len(means))
    problem = means, covariances, [0, 0]
    optimum = optimal_allocation(*problem).rate
    return {name: decay_rate(alpha, *problem) / optimum for name, alpha in shares.items()}


def rates(summary):
    found = {"independent": [], "correlated": []}
    for seed in seeds(100):
        noise = problems.get("thousand", seed)._noise
        independent = noise.sds[:, :, None] ** 2 * np.eye(3)
        correlated = random_covariances(np.random.default_rng(seed), noise.sds)
        found["independent"].append(efficiencies(noise.means, independent))
        found["correlated"].append(efficiencies(noise.means, correlated))
    for outputs, rows in found.items():
        for name in rows[0]:
            spread = np.percentile([row[name] for row in rows], [10, 50, 90])
            summary.keep("rates", name, outputs, spread.round(4).tolist())


def least_coverage(sds, pilot, trials=1000):
    """Five equal means. Any system may be called the best, so the least covered one counts."""
    covered = np.zeros((len(METHODS), len(sds)))
    for seed in seeds(trials):
        sampler = rsbandit.FutschikPflug(len(sds), pilot=pilot, batch=10, seed=seed)
        rng = np.random.default_rng(seed)
        for _ in range(200):
            system = sampler.ask()
            sampler.tell(system, rng.normal(0, sds[system]))
        for row, method in zip(covered, METHODS, strict=True):
            row[sampler.confidence_set(0.95, method)] += 1 / trials
    return covered.min(axis=1).round(3).tolist()


def coverage(summary):
    mixed, one_noisy = (0.5, 1, 1, 1.5, 2), (0.2, 0.2, 0.2, 0.2, 3)
    for counts, sds, pilot in (
        ("equal", mixed, 40),
        ("its own", mixed, 5),
        ("its own", one_noisy, 5),
    ):
        found = piece(("coverage", *sds, pilot), TODAY, partial(least_coverage, sds, pilot))
        summary.keep("coverage", counts, ", ".join(map(str, sds)), found)


def cvxpy_rate(means, variances):
    """Solve Problem Q as one vectorised second-order cone program, for the least total effort."""
    import cvxpy as cp

    best = np.where((means[:, 1:] <= 0).all(axis=1), means[:, 0], np.inf).argmin()
    others = np.arange(len(means)) != best
    limits = means[:, 1:] ** 2 / (2 * variances[:, 1:])
    violation = (limits * (means[:, 1:] > 0)).sum(axis=1)[others]
    half_square = np.maximum(means[others, 0] - means[best, 0], 0) ** 2 / 2
    effort, precision = cp.Variable(len(means), nonneg=True), cp.Variable(len(means) - 1)
    x, y = effort[best] / variances[best, 0], effort[others] / variances[others, 0]
    constraints = [
        # precision ≤ xy / (x + y), the inverse of the variance of the gap.
        cp.SOC(x + y - 2 * precision, cp.vstack([2 * precision, x - y]), axis=0),
        cp.multiply(half_square, precision) + cp.multiply(violation, effort[others]) >= 1,
        effort[best] * limits[best].min() >= 1,
    ]
    return 1 / cp.Problem(cp.Minimize(cp.sum(effort)), constraints).solve(solver=cp.CLARABEL)


def milliseconds(action):
    times = []
    for _ in range(5):
        start = time.process_time()
        action()
        times.append(time.process_time() - start)
    return round(1e3 * min(times), 2)


def solver(summary):
    for systems in (1_000, 10_000, 100_000):
        rng = np.random.default_rng(pieces.FIRST_SEED)
        means = np.column_stack([rng.normal(size=systems), rng.uniform(-3, 3, (systems, 2))])
        variances = rng.uniform(0.5, 2, means.shape) ** 2
        ours = partial(optimal_allocation, means, variances, [0, 0])
        summary.keep("solver", f"{systems:,}", "ours", milliseconds(ours))
        if systems == 1_000:
            peer = partial(cvxpy_rate, means, variances)
            np.testing.assert_allclose(peer(), ours().rate, rtol=1e-4)
            summary.keep("solver", f"{systems:,}", "cvxpy", milliseconds(peer))


def percent(figure):
    return f"{figure['value']:.1%} ± {100 * figure['error']:.1f}"


def example_table():
    rows = [[name, *map(percent, row[""])] for name, row in Summary("papers")["example"].items()]
    return markdown(["settings", *(f"at {total}" for total in TOTALS)], rows)


def defaults_table():
    rows = [[name, percent(row[""])] for name, row in Summary("papers")["defaults"].items()]
    return markdown(["settings", "false selections"], rows)


def rates_table():
    rows = [
        [f"`{name}`", *(f"{mid:.0%} ({low:.0%} to {high:.0%})" for low, mid, high in row.values())]
        for name, row in Summary("papers")["rates"].items()
    ]
    return markdown(["shares of", "independent outputs", "correlated outputs"], rows)


def coverage_table():
    rows = [
        [counts, sds, *(f"{share:.3f}" for share in shares)]
        for counts, row in Summary("papers")["coverage"].items()
        for sds, shares in row.items()
    ]
    return markdown(["counts", "standard deviations", *(f"`{m}`" for m in METHODS)], rows)


def solver_table():
    rows = [
        [systems, *(f"{row[who]:.1f} ms" if who in row else "-" for who in ("ours", "cvxpy"))]
        for systems, row in Summary("papers")["solver"].items()
    ]
    return markdown(["systems", "`optimal_allocation`", "cvxpy with Clarabel"], rows)


def plot(path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 5), layout="constrained")
    columns = zip(
        figure.subplots(2, 3, sharex="col").T, Summary("papers")["figures"].items(), strict=True
    )
    for number, ((above, below), (label, curves)) in enumerate(columns, start=1):
        for (name, curve), style in zip(curves.items(), ("-", "--"), strict=True):
            values, shares, decays = np.transpose(curve)
            above.plot(values, shares, style, label=name)
            below.plot(values, decays, style)
        above.set(title=f"Example {number}", ylabel="the best system's share", ylim=(0, 1))
        below.set(xlabel=label, ylabel="decay rate", ylim=(0, None))
    figure.legend(*above.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    pieces.run_parts(__doc__, "papers", [figures, example, defaults, rates, coverage, solver])
