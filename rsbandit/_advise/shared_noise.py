"""Whether an answer may rest on noise that many rows share: a slow drift, or clusters.

The checks of the whole table speak up only where dependence is beyond doubt. Far less can fake a
narrow lead. So these tests ask for less evidence, and look only at an answer that is about to be
accepted, and only where its margin is narrow enough for such noise to explain it.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rsbandit._advise.checks import is_by_design, order_of_running
from rsbandit._advise.dependence import means
from rsbandit._advise.runs import Runs
from rsbandit._data.arrays import Floats, Indices
from rsbandit._data.constraint import Constraint
from rsbandit._tables.frame import Column, groups
from rsbandit._tables.labels import quoted

# The chances of a false alarm, which together stay under 1 narrow answer in 20.
_DRIFT_CHANCE, _CLUSTER_CHANCE, _LIMIT_CHANCE = 0.02, 0.02, 0.004
# The level of the t test that an answer must pass when each cluster counts once.
_BY_CLUSTER = 0.005
# A random walk sets two blocks' means this many of their standard deviations apart about 1 time
# in 100.
_FARTHEST_DRIFT = 8.0
# The test is sharpest where the drift outweighs the noise in this many half waves of a block.
_WAVES = 3.0
# A slow drift shows as well in this many means of neighbouring rows as in the rows.
_BATCHES = 60
_PERMUTATIONS = 999


class _Claim(NamedTuple):
    """That one mean, or the difference of two, is `margin` on the right side of some value.

    `rows`, `values` and `sides` have an entry for each replication, or each pair, that bears on
    it. The side is 0 for the first mean and 1 for the second.
    """

    rows: Indices
    values: Floats
    sides: Indices
    margin: float

    @property
    def deviations(self) -> Floats:
        return self.values - means(self.sides, self.values[:, None])[self.sides, 0]


def look_for_shared_noise(
    runs: Runs,
    top: Sequence[int],
    direction: str,
    tolerance: float,
    constraints: Mapping[str, Constraint],
) -> None:
    """Record a doubt if the lead of the systems `top`, or a limit of theirs, may be such noise."""
    gains = runs.values[:, 0] * (1 if direction == "maximize" else -1)
    levels = means(runs.systems, gains[:, None])[:, 0]
    last = min(top, key=lambda system: levels[system])
    behind = np.setdiff1d(np.flatnonzero(levels <= levels[last]), top)
    if len(behind):
        rival = int(behind[levels[behind].argmax()])
        lead, partners = _lead(runs, gains, last, rival, tolerance)
        if len(lead.rows) > 2:
            columns = _cluster_columns(runs, lead, partners)
            _look_for_clusters(runs, lead, columns, _CLUSTER_CHANCE)
            if not runs.table.log.doubts:
                _look_for_drift(runs, lead)
    limits = list(_limits(runs, top, constraints))
    for claim in limits:
        if not runs.table.log.doubts:
            columns = _cluster_columns(runs, claim, None)
            _look_for_clusters(runs, claim, columns, _LIMIT_CHANCE / len(limits))


def _lead(
    runs: Runs, gains: Floats, leader: int, rival: int, tolerance: float
) -> tuple[_Claim, Indices | None]:
    """Where the two systems are paired, also return the rival's replication in each pair."""
    instances = runs.instances[0]
    own, other = (np.flatnonzero(runs.systems == each) for each in (leader, rival))
    shared, here, there = np.intersect1d(instances[own], instances[other], return_indices=True)
    here, there = here[shared >= 0], there[shared >= 0]
    if len(here) > 2:
        rows, partners = own[here], other[there]
        differences = gains[rows] - gains[partners]
        return _Claim(rows, differences, 0 * rows, differences.mean() + tolerance), partners
    rows = np.union1d(own, other)
    margin = gains[own].mean() - gains[other].mean() + tolerance
    return _Claim(rows, gains[rows], (runs.systems[rows] == rival).astype(np.intp), margin), None


def _limits(
    runs: Runs, top: Sequence[int], constraints: Mapping[str, Constraint]
) -> Iterator[_Claim]:
    for place, limit in enumerate(constraints.values(), 1):
        bound = limit.at_least if limit.at_most is None else limit.at_most
        assert bound is not None
        for system in top:
            rows = np.flatnonzero(runs.systems == system)
            values, level, slack = runs.values[rows, place], bound, limit.tolerance
            if limit.quantile is not None:
                values, level = (values <= bound).astype(float), limit.quantile
            yield _Claim(rows, values, 0 * rows, abs(values.mean() - level) + slack)


def _cluster_columns(runs: Runs, claim: _Claim, partners: Indices | None) -> list[Column]:
    """The columns that sort a claim's rows into a few groups, and that are no results."""
    found = []
    for column in runs.table.context:
        codes = column.codes[runs.rows]
        clusters = groups(claim.sides, codes[claim.rows]).max() + 1
        if not claim.sides.max() + 1 < clusters <= 0.75 * len(claim.rows):
            continue
        if partners is not None:
            # A label of the question is the same whichever system answers it.
            if (codes[claim.rows] == codes[partners]).all():
                found.append(column)
        elif is_by_design(runs, column) or _is_alike_in_all_systems(runs.systems, codes):
            found.append(column)
    return found


def _is_alike_in_all_systems(systems: Indices, codes: Indices) -> bool:
    """Say whether several systems have each code, and equally often."""
    cells, kinds = groups(systems, codes), groups(codes)
    sizes = np.bincount(cells)[cells]
    complete = cells.max() + 1 == (systems.max() + 1) * (kinds.max() + 1)
    return bool(systems.max() and complete and groups(kinds, sizes).max() == kinds.max())


def _look_for_clusters(runs: Runs, claim: _Claim, columns: list[Column], chance: float) -> None:
    """Compare the cluster-robust variance (Liang and Zeger, 1986) with that of independent rows."""
    from scipy.special import chdtrc, stdtrit

    sides, sizes = claim.sides, np.bincount(claim.sides)
    terms = claim.deviations * (1 - 2 * sides) / sizes[sides]
    variances = np.bincount(sides, terms**2)
    for column in columns if variances.any() else ():
        clusters = groups(column.codes[runs.rows[claim.rows]])
        count = clusters.max() + 1
        shares = np.array([np.bincount(clusters, sides == side) for side in range(len(sizes))])
        shares = shares / sizes[:, None]
        # The mean and the variance of the statistic for independent rows give Satterthwaite's
        # degrees of freedom. The clusters' sums have the covariance diag(d) - shares' V shares.
        diagonal, overlap = variances @ shares, shares @ shares.T
        expected = diagonal.sum() - variances @ overlap.diagonal()
        square = diagonal @ (diagonal - 2 * variances @ shares**2)
        square += variances @ overlap**2 @ variances
        if expected <= 0 or square <= 0:
            continue
        freedom = expected**2 / square
        effect = (np.bincount(clusters, terms) ** 2).sum() / expected
        if chdtrc(freedom, freedom * effect) > chance / len(columns):
            continue
        if claim.margin > stdtrit(freedom, 1 - _BY_CLUSTER) * np.sqrt(effect * variances.sum()):
            continue
        name = quoted(column.name)
        runs.table.log.doubt(
            f"rows with the same {name} are not independent",
            f"the results go together by {name}, and its {count:,} values are too few to bear the "
            f"answer out. Count each once with {'--pair-by' if runs.paired_by else '--run'} "
            f"{name}, and add more of them. If only these {count:,} matter, delete that column",
        )
        return


def _look_for_drift(runs: Runs, lead: _Claim) -> None:
    """A permutation test against a random walk in noise, the local level model.

    Rows are permuted within their system. So the lead stays in the series, and a drift that runs
    on across the seam between two blocks, towards the lead, weighs most.
    """
    from scipy.fft import dct

    order = order_of_running(runs, 0 * runs.systems)
    if not len(order) or lead.margin >= _FARTHEST_DRIFT * lead.deviations.std():
        return
    in_time = np.argsort(np.argsort(order)[lead.rows])
    values, sides = lead.values[in_time], lead.sides[in_time]
    # Systems that take turns meet the same drift.
    if np.count_nonzero(np.diff(sides)) > len(sides) / 4:
        return
    size = -(-np.bincount(sides).min() // _BATCHES)
    size = max(size, len(sides) // (10 * _BATCHES))
    own = [np.flatnonzero(sides == side) for side in range(sides.max() + 1)]
    batches = [rows[: len(rows) // size * size].reshape(-1, size) for rows in own]
    rng = np.random.default_rng(0)
    blocks = [np.tile(values[rows].mean(axis=1), (_PERMUTATIONS + 1, 1)) for rows in batches]
    for block in blocks:
        block[1:] = rng.permuted(block[1:], axis=1)
    series = np.hstack(blocks)[:, np.argsort(np.concatenate([rows[:, 0] for rows in batches]))]
    waves = np.arange(1, series.shape[1]) / len(own)
    slowness = dct(series, norm="ortho")[:, 1:] ** 2 @ (1 / (1 + (waves / _WAVES) ** 2))
    if np.mean(slowness >= slowness[0] * (1 - 1e-9)) <= _DRIFT_CHANCE:
        runs.table.log.doubt(
            "the results drift from row to row, which may explain the lead",
            "neighbouring rows are alike, as when a machine warms up or questions come in groups. "
            "Run the systems in turns, number the rounds or the groups in a column, and name it "
            "with --pair-by",
        )
