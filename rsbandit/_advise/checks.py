"""Look in the data for copies, runs and settings that the columns' names do not reveal."""

import numpy as np

from rsbandit._advise import dependence
from rsbandit._advise.dependence import SEARCHED, SUSPECTED, clustering, residuals, steps_within
from rsbandit._advise.runs import Runs, remedies, repeats
from rsbandit._data.arguments import plural
from rsbandit._data.arrays import Floats, Indices
from rsbandit._tables.frame import Column, groups
from rsbandit._tables.labels import quoted
from rsbandit._tables.names import Role, words

# Where a new run starts, a series jumps at least this many times as far as it does in one step.
_JUMP = 3
# A column that has more distinct values than this share of the rows pairs few of them.
_SHARED = 0.75


def look_for_repeats(runs: Runs) -> None:
    order = np.argsort(runs.systems, kind="stable")
    for own in np.split(order, np.cumsum(np.bincount(runs.systems))[:-1]):
        if again := dependence.first_repeat(runs.values[own]):
            name = " / ".join(runs.table.systems[runs.systems[own[0]]])
            later, first = map(runs.table.at, runs.rows[own[[again, 0]]])
            runs.table.log.doubt(
                "a system's results repeat, as if pasted twice or run with the same seeds",
                f"from {later} on, {quoted(name)} repeats its results from {first} on. Delete the "
                "copies, and give each new replication a new seed",
            )
            return


def look_for_dependence(runs: Runs) -> None:
    log, values = runs.table.log, runs.values
    if runs.paired_by:
        # A test set that is sorted by subject or difficulty does the differences no harm.
        values = dependence.interactions(runs.systems, runs.ids(runs.paired_by), values)
    found = None if runs.paired_by else _find_clusters(runs)
    codes = runs.systems if found is None else found[1]
    order = order_of_running(runs, codes)
    serial = _smoothness(codes[order], values[order]) if len(order) else 0.0
    if found is None:
        if serial:
            log.doubt(
                "a system's rows are not independent: each is like the one before",
                f"neighbouring rows have a correlation of {serial:.2f}, as the steps of one run "
                "do. Name the column that tells runs apart with --run, or export one row a run. "
                "If the conditions drift, run the systems in turns, number the rounds in a "
                "column, and name it with --pair-by",
            )
        return
    column, name = found[0], quoted(found[0].name)
    if serial:
        runs.join(codes)
        log.doubt(
            "the table seems to have several rows for one run",
            f"{len(codes):,} rows look like the steps of {plural(len(runs.rows), 'run')} by "
            f"{name}. Each run counts once, by its mean. If that is right, add --run {name}",
        )
        return
    note = f"a system's results depend on {name}, over which they were pooled. {remedies(column)}"
    # Where each row is a run of its own, the same mix of settings in every system only adds noise.
    complete = codes.max() + 1 == (runs.ids([column]).max() + 1) * (runs.systems.max() + 1)
    if (runs.numbers or runs.seeds) and complete and dependence.are_even(runs.systems, codes):
        log.notes.append(note)
    else:
        log.doubt(
            f"rows with the same {name} are not independent",
            f"{note}. If it tells runs apart, add --run {name}",
        )


def suggest_pairing(runs: Runs, refused: bool) -> None:
    """Look for a run's number, a day or a data set that every system meets once.

    If pairing was `refused`, only a seed is worth a note.
    """
    noise, systems = residuals(runs.systems, runs.values[:, :1]), runs.systems.max() + 1
    chance = SUSPECTED if refused else SEARCHED
    for column in runs.seeds if refused else runs.numbers + runs.table.context:
        if systems < 2 or column.codes.max() + 1 > len(column.codes) * _SHARED:
            continue
        ids, name = runs.ids([column]), quoted(column.name)
        if clustering(0 * ids, ids, noise, chance) and not repeats(groups(runs.systems, ids)):
            advice = (
                "Unpaired systems are taken to be independent, so leave out --no-pair"
                if refused
                else "If equal values mean the same random numbers or conditions, "
                f"--pair-by {name} compares them far more sharply"
            )
            runs.table.log.notes.append(f"the systems rise and fall together by {name}. {advice}")
            return


def is_by_design(runs: Runs, column: Column) -> bool:
    """Another result goes with the measures too, but its values are not laid out by design."""
    systems = runs.systems
    codes = groups(systems, column.codes[runs.rows])
    # Names that no two systems share, as of animals or machines, are no result either.
    nested = column.numbers is None and column.codes.max() == codes.max() > 2 * systems.max() + 1
    return (
        nested
        or words(column.name)[-1:] == ["id"]
        or dependence.are_even(systems, codes)
        or (dependence.are_stretches(systems, codes) and not _is_sorted_by_value(runs))
    )


def _find_clusters(runs: Runs) -> tuple[Column, Indices] | None:
    """Find a column of the experiment's design whose equal cells go with like results."""
    systems, noise = runs.systems, residuals(runs.systems, runs.values)
    by_value = _is_sorted_by_value(runs)
    found, strongest = None, (0.0, 0.0)
    for column in runs.table.context:
        if column in runs.numbers + runs.seeds:
            continue
        codes = groups(systems, column.codes[runs.rows])
        if not systems.max() < codes.max() < len(codes) // 2:
            continue
        if is_by_design(runs, column):
            stretches = not by_value and dependence.are_stretches(systems, codes)
            ratio = clustering(systems, codes, noise, SEARCHED)
            ratio = ratio or float(stretches and _series_restarts(systems, codes, noise))
            # Of a run's number and its steps, the former leaves the smoother series.
            if ratio and (rank := (_smoothness(codes, runs.values), ratio)) > strongest:
                found, strongest = (column, codes), rank
    return found


def _smoothness(codes: Indices, values: Floats) -> float:
    return dependence.serial_correlation(codes, residuals(codes, values))


def _series_restarts(systems: Indices, codes: Indices, noise: Floats) -> bool:
    """Say whether rows follow each other within clusters, but not from one to the next."""
    jumps, seams = (
        np.abs(steps_within(systems, noise)).sum(axis=1),
        steps_within(systems, codes) != 0,
    )
    return jumps[seams].mean() > _JUMP * jumps[~seams].mean() and bool(
        dependence.serial_correlation(codes, noise)
    )


def order_of_running(runs: Runs, codes: Indices) -> Indices:
    """Return the replications in the order in which they ran, or none if that is lost."""
    for column in runs.numbers + runs.seeds + runs.columns(Role.CLOCK):
        if column.numbers is not None and not repeats(groups(codes, runs.ids([column]))):
            order = np.argsort(column.numbers[runs.rows], kind="stable")
            # A "time" may be a result, and then it does not advance evenly.
            if dependence.counts_up(codes[order], column.numbers[runs.rows[order]]):
                return order
    return np.arange(0 if _is_sorted_by_value(runs) else len(codes))


def _is_sorted_by_value(runs: Runs) -> bool:
    """A measure that rises from row to row is a trend if a step or a time rises with it."""
    return dependence.is_sorted(runs.systems, runs.values) and not any(
        column.numbers is not None and dependence.counts_up(runs.systems, column.numbers[runs.rows])
        for column in runs.columns(Role.STEP) + runs.columns(Role.CLOCK)
    )
