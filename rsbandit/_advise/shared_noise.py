"""Whether an answer may rest on noise that many rows share: a slow drift, or clusters.

The checks of the whole table speak up only where dependence is beyond doubt. Far less can fake a
narrow lead. So these tests ask for less evidence, and look only at an answer that is about to be
accepted, and only where its margin is narrow enough for such noise to explain it.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rsbandit._advise.checks import is_by_design, order_of_running
from rsbandit._advise.dependence import design_effect, drift_chance, means
from rsbandit._advise.runs import Runs
from rsbandit._data.arrays import Floats, Indices
from rsbandit._data.constraint import Constraint
from rsbandit._tables.frame import Column, groups
from rsbandit._tables.labels import quoted
from rsbandit._tables.names import words

# The chances of a false alarm, which together stay under 1 narrow answer in 20.
_DRIFT_CHANCE, _CLUSTER_CHANCE, _LIMIT_CHANCE = 0.025, 0.02, 0.004
# The level of the t test that an answer must pass when each cluster counts once.
_BY_CLUSTER = 0.005
# Where most clusters are single rows, the rest change little.
_MOST_CLUSTERS = 0.75
# Cut two blocks of a random walk into this many stretches each. Under 1 time in 100, the blocks'
# means are this many standard deviations of the stretches' means apart.
_STRETCHES, _FARTHEST_DRIFT = 8, 8.0
# Systems that change places after more than this share of the rows take turns.
_TURNS = 0.25


class _Claim(NamedTuple):
    """That one mean, or the difference of two, is `margin` on the right side of some value.

    The arrays have an entry for each replication, or each pair, that bears on it. The side is 0 for
    the first mean and 1 for the second. `partners` are the other replications of the pairs.
    """

    rows: Indices
    values: Floats
    sides: Indices
    margin: float
    partners: Indices | None = None


class _Clusters(NamedTuple):
    """A claim's entries in groups, what they have in common, and how to count each group once."""

    codes: Indices
    name: str
    remedy: str


def look_for_shared_noise(
    runs: Runs,
    top: Sequence[int],
    direction: str,
    tolerance: float,
    constraints: Mapping[str, Constraint],
) -> None:
    """Record a doubt if the lead of the systems `top`, or a limit of theirs, may be such noise."""
    gains = runs.values[:, 0] * (1 if direction == "maximize" else -1)
    design = [
        column
        for column in runs.table.context
        if _labels_instances(runs, column)
        or is_by_design(runs, column)
        or _is_laid_out(runs, column)
    ]
    if lead := _narrowest_lead(runs, gains, top, tolerance):
        clustered = _look_for_clusters(runs, lead, design, _CLUSTER_CHANCE)
        # A test set that is sorted by subject seems to drift, but its subjects were just judged.
        if not runs.table.log.doubts and not (clustered and runs.paired_by):
            _look_for_drift(runs, lead, gains)
    limits = list(_limits(runs, top, constraints))
    for claim in limits:
        if not runs.table.log.doubts:
            _look_for_clusters(runs, claim, design, _LIMIT_CHANCE / len(limits))


def _narrowest_lead(
    runs: Runs, gains: Floats, top: Sequence[int], tolerance: float
) -> _Claim | None:
    levels = means(runs.systems, gains[:, None])[:, 0]
    leader = min(top, key=lambda system: levels[system])
    behind = np.setdiff1d(np.flatnonzero(levels <= levels[leader]), top)
    if not len(behind):
        return None
    rival, instances = behind[levels[behind].argmax()], runs.instances[0]
    own, other = (np.flatnonzero(runs.systems == each) for each in (leader, rival))
    shared, here, there = np.intersect1d(instances[own], instances[other], return_indices=True)
    rows, partners = own[here[shared >= 0]], other[there[shared >= 0]]
    if 2 * len(rows) > min(len(own), len(other)):
        differences = gains[rows] - gains[partners]
        return _Claim(rows, differences, 0 * rows, differences.mean() + tolerance, partners)
    rows = np.union1d(own, other)
    sides = (runs.systems[rows] == rival).astype(np.intp)
    return _Claim(rows, gains[rows], sides, levels[leader] - levels[rival] + tolerance)


def _limits(
    runs: Runs, top: Sequence[int], constraints: Mapping[str, Constraint]
) -> Iterator[_Claim]:
    for place, each in enumerate(constraints.values(), 1):
        for system in top:
            rows = np.flatnonzero(runs.systems == system)
            values, level = runs.values[rows, place], each.limit
            if each.quantile is not None:
                below = values < level if each.at_most is None else values <= level
                values, level = below.astype(float), each.quantile
            room = values.mean() - level
            # An upper limit on a quantile is a lower limit on the share below it.
            room *= 1 if (each.at_most is None) == (each.quantile is None) else -1
            yield _Claim(rows, values, 0 * rows, room + each.tolerance)


def _look_for_clusters(runs: Runs, claim: _Claim, design: list[Column], chance: float) -> bool:
    """Say whether the entries go together in some clusters, be the claim safe from that or not."""
    from scipy.special import chdtrc, stdtrit

    suspects = [
        each
        for each in _possible_clusters(runs, claim, design)
        if claim.sides.max()
        < groups(claim.sides, each.codes).max()
        < _MOST_CLUSTERS * len(claim.rows)
    ]
    clustered = False
    for codes, name, remedy in suspects:
        effect, freedom, error = design_effect(claim.values, claim.sides, codes)
        if chdtrc(freedom, freedom * effect) > chance / len(suspects):
            continue
        clustered = True
        if claim.margin <= stdtrit(freedom, 1 - _BY_CLUSTER) * error:
            runs.table.log.doubt(
                f"rows with the same {name} are not independent",
                f"the results go together by {name}, and its {codes.max() + 1:,} values are too "
                f"few to bear the answer out. Add more of them, and count each once {remedy}",
            )
            break
    return clustered


def _possible_clusters(runs: Runs, claim: _Claim, design: list[Column]) -> Iterator[_Clusters]:
    """By each column of the design, and by what the instances' names start with."""
    partners = claim.rows if claim.partners is None else claim.partners
    flag = "--pair-by" if runs.paired_by else "--run"
    for column in design:
        codes, name = column.codes[runs.rows], quoted(column.name)
        remedy = f"with {flag} {name}. If only these matter, delete that column"
        yield _Clusters(groups(codes[claim.rows], codes[partners]), name, remedy)
    for column in runs.paired_by:
        cells = column.cells[runs.rows[claim.rows]]
        stems = Column.of(column.name, (cell.rstrip("0123456789") for cell in cells))
        remedy = "by naming a column of them with --pair-by. If only these matter, rename them"
        yield _Clusters(stems.spellings, f"start of {quoted(column.name)}", remedy)


def _labels_instances(runs: Runs, column: Column) -> bool:
    """A label of a question is the same whichever system answers it."""
    if not runs.paired_by:
        return False
    instances = runs.ids(runs.paired_by)
    return bool(groups(instances, column.codes[runs.rows]).max() == instances.max())


def _is_laid_out(runs: Runs, column: Column) -> bool:
    """Say whether all systems have each value equally often, or else no two share any."""
    kinds = groups(column.codes[runs.rows])
    cells, systems = groups(runs.systems, kinds), runs.systems.max() + 1
    if cells.max() == kinds.max():
        # Results seldom count from one system's values on to the next one's without a gap.
        steps = () if column.numbers is None else np.diff(np.unique(column.numbers[runs.rows]))
        return bool(systems > 1 and set(steps) == {1})
    complete = cells.max() + 1 == systems * (kinds.max() + 1)
    return bool(complete and groups(kinds, np.bincount(cells)[cells]).max() == kinds.max())


def _look_for_drift(runs: Runs, lead: _Claim, gains: Floats) -> None:
    order = order_of_running(runs, 0 * runs.systems)
    if not len(order):
        return
    times = np.argsort(order)
    entries = np.argsort(times[lead.rows])
    rows, values, sides = lead.rows[entries], lead.values[entries], lead.sides[entries]
    views = [(times[rows], values, sides, False)]
    remedy = ""
    # A steady drift leaves all the differences alike. Questions may be sorted, but seeds are not.
    if lead.partners is not None and runs.pairing_is_inferred and _are_seeds(runs.paired_by):
        both = np.concatenate([rows, lead.partners[entries]])
        views.append((times[both], gains[both], np.repeat([0, 1], len(rows)), True))
        remedy = f". If they did take turns, add --pair-by {quoted(runs.paired_by[0].name)}"
    views = [view for view in views if _may_be_drift(lead.margin, *view[:3])]
    if any(drift_chance(*view) <= _DRIFT_CHANCE / len(views) for view in views):
        runs.table.log.doubt(
            "the results drift from row to row, which may explain the lead",
            "neighbouring rows are alike, as when a machine warms up or questions come in groups. "
            "Run the systems in turns, number the rounds or the groups in a column, and name it "
            f"with --pair-by{remedy}",
        )


def _are_seeds(columns: list[Column]) -> bool:
    return any({"seed", "seeds", "random"} & set(words(each.name)) for each in columns)


def _may_be_drift(margin: float, times: Indices, values: Floats, sides: Indices) -> bool:
    """Systems that take turns meet the same drift, and a slight one cannot fake a wide lead."""
    if np.count_nonzero(np.diff(sides[np.argsort(times)])) > _TURNS * len(sides):
        return False
    blocks = [values[sides == side] for side in range(sides.max() + 1)]
    stretches = [np.array_split(block, min(_STRETCHES, len(block))) for block in blocks]
    variance = np.mean([np.var([each.mean() for each in block]) for block in stretches])
    return bool(margin < _FARTHEST_DRIFT * np.sqrt(variance))
