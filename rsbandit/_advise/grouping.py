"""From a table's rows to independent replications, by what its columns are called.

Rows of one run become one replication, and so do a system's runs of one seed. Where that rests on a
guess, the answer is certified only once the user has confirmed it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rsbandit._advise import checks, steps
from rsbandit._advise.dependence import SUSPECTED, are_stretches, clustering, residuals
from rsbandit._advise.runs import Runs, remedies, repeats
from rsbandit._data.arguments import plural
from rsbandit._data.arrays import Indices
from rsbandit._tables.frame import Column, first_rows, groups, listed
from rsbandit._tables.labels import quoted
from rsbandit._tables.names import Names, Role
from rsbandit._tables.table import Table

PER_RUN = ("mean", "last")

_SEVERAL_ROWS = "the table has several rows for one run"


@dataclass(frozen=True)
class Grouping:
    """What the user said of how rows belong together."""

    run: Sequence[str] = ()
    per_run: str | None = None
    pair_by: Sequence[str] = ()
    pair: bool = True


def replications(table: Table, grouping: Grouping) -> Runs:
    runs = Runs(table, _named(table, grouping.run), _named(table, grouping.pair_by))
    _join_rows_of_a_run(runs, grouping)
    # Of questions and seeds, say, the more numerous pair the systems. The others are averaged over.
    seeds = (
        runs.seeds
        if grouping.pair_by
        else sorted(runs.seeds, key=lambda each: -each.codes.max())[:1]
    )
    if not seeds:
        _drop_reruns(runs)
    else:
        if not _join_runs_of_a_seed(runs, seeds, grouping):
            # As in repeated cross-validation, where a fold is one of a numbered repeat.
            seeds = [*seeds, *runs.numbers]
        if grouping.pair and not repeats(runs.cells(seeds)):
            _pair(runs, seeds, grouping)
    for check in (checks.look_for_repeats, checks.look_for_dependence):
        if not table.log.doubts:
            check(runs)
    if not (table.log.doubts or runs.paired_by):
        checks.suggest_pairing(runs, refused=not grouping.pair)
    return runs


def _join_rows_of_a_run(runs: Runs, grouping: Grouping) -> None:
    log = runs.table.log
    columns = runs.numbers + runs.seeds * bool(grouping.pair_by or not grouping.run)
    codes = runs.cells(columns)
    step = steps.step_column(runs, codes, bool(columns))
    if not columns and step is None:
        if grouping.per_run:
            raise ValueError("--per-run needs --run, the column that tells the runs apart")
        _note_single_runs(runs)
        return
    if not columns and step is not None:
        codes = steps.restarts(runs.systems, step)
    # Each file may number its runs from 1. Or one run's steps may be spread over several.
    if step is None or repeats(groups(codes, step.codes)):
        codes = groups(codes, runs.table.at.pages)
    if not repeats(codes):
        return
    apart = step or _telling_apart(runs, codes, columns)
    # A model's result may stand beside each of its agents, and that is no rerun.
    if not (step or grouping.run or (apart and runs.numbers)) and runs.are_copies(codes):
        _drop_copies(runs, codes, columns)
        return
    confirmed = grouping.run or grouping.per_run or (grouping.pair_by and step is None)
    if not (confirmed or step or _belong_together(runs, codes, apart)):
        log.notes.append(
            f"{_names(columns)} repeats within a system, with other results. Each row was read as "
            "a replication of its own. If rows with equal values are one run, say so with --run"
        )
        return
    last = grouping.per_run == "last"
    runs.seeds = [each for each in runs.seeds if groups(codes, each.codes).max() == codes.max()]
    runs.join(codes, steps.last_rows(codes, step) if last else None)
    note = (
        f"{len(codes):,} rows are {plural(len(runs.rows), 'run')}"
        + f" by {_names(columns)}" * bool(columns)
        + (f", with a row for each {quoted(apart.name)}" if apart else "")
        + f". Each run counts once, by its {'last row' if last else 'mean'}"
    )
    if step is not None and not grouping.per_run:
        note += " (--per-run last takes its last row)"
    if confirmed:
        log.notes.append(note)
    elif step is None and apart is not None:
        log.guess(_SEVERAL_ROWS, "--per-run mean", f"{note}. {remedies(apart)}")
    else:
        log.guess(_SEVERAL_ROWS, "--per-run mean or --per-run last", note)


def _note_single_runs(runs: Runs) -> None:
    """A run's number that never changes may be a session's, or the rows may be one run's parts."""
    numbers = [each for each in runs.columns(Role.RUN) if not each.blank.any()]
    if numbers and not runs.seeds and repeats(runs.systems):
        name = _names(numbers[:1])
        runs.table.log.notes.append(
            f"all the rows of a system have the same {name}, but each was read as a replication. "
            f"If they are the parts of one run, add --run {name}"
        )


def _telling_apart(runs: Runs, codes: Indices, used: list[Column]) -> Column | None:
    """Find a column that has the same few values in every run."""
    most = min(2 * np.bincount(codes).max(), len(codes) // 2)
    few = (each for each in runs.table.context if each not in used and 0 < each.codes.max() < most)
    return next((each for each in few if not repeats(groups(codes, each.codes))), None)


def _belong_together(runs: Runs, codes: Indices, apart: Column | None) -> bool:
    """Tell the rows of one run from a second session that numbered its runs from 1 again."""
    if are_stretches(runs.systems, codes) or _are_alike(runs, codes):
        return True
    return apart is not None and _are_alike(runs, runs.cells([apart]))


def _are_alike(runs: Runs, codes: Indices) -> bool:
    return clustering(runs.systems, codes, residuals(runs.systems, runs.values), SUSPECTED) > 0


def _join_runs_of_a_seed(runs: Runs, seeds: list[Column], grouping: Grouping) -> bool:
    """Return whether each system then has each seed at most once."""
    codes, log = runs.cells(seeds), runs.table.log
    if runs.are_copies(codes):
        _drop_copies(runs, codes, seeds)
    elif repeats(codes):
        # A session's seed, say, leaves its replications independent.
        if not (grouping.pair_by or _are_alike(runs, codes)):
            return False
        runs.join(codes)
        what = f"a system has several results for one {_names(seeds)}"
        note = f"{what}. They count once, by their mean"
        if grouping.pair_by:
            log.notes.append(note)
        else:
            log.guess(what, f"--pair-by {_names(seeds)}", note)
    return True


def _drop_reruns(runs: Runs) -> None:
    """Where the seed never changes, or two files have the same runs, the results show it."""
    for columns in (runs.columns(Role.INSTANCE)[:1], runs.numbers):
        if columns and runs.are_copies(codes := runs.cells(columns)):
            _drop_copies(runs, codes, columns)


def _drop_copies(runs: Runs, codes: Indices, columns: list[Column]) -> None:
    originals = first_rows(codes)[codes]
    again = np.flatnonzero(originals < np.arange(len(codes)))
    later, first = map(runs.table.at, runs.rows[[again[0], originals[again[0]]]])
    runs.join(codes)
    runs.table.log.doubt(
        "the table has the same run more than once",
        f"{later} repeats {first}, with the same {_names(columns)} and the same results. Such "
        f"copies, {len(again):,} in all, were left out. Delete them, and give each new replication "
        "a new seed",
    )


def _pair(runs: Runs, seeds: list[Column], grouping: Grouping) -> None:
    shared, notes = np.count_nonzero(np.bincount(runs.ids(seeds)) > 1), runs.table.log.notes
    if grouping.pair_by:
        runs.paired_by = seeds
        if not shared:
            notes.append(f"no two systems share a {_names(seeds)} yet")
    elif shared > 1:
        runs.paired_by = seeds
        notes.append(
            f"results with the same {_names(seeds)} were compared as pairs. If they have nothing "
            "in common, add --no-pair"
        )


def _names(columns: list[Column]) -> str:
    return listed([column.name for column in columns])


def _named(table: Table, names: Sequence[str]) -> list[Column]:
    columns = []
    for name in names:
        place = Names([column.name for column in table.context]).place(name)
        if place is None:
            raise ValueError(
                f"{quoted(name)} names a system or a measure, so it cannot also tell runs or pairs "
                "apart"
            )
        columns.append(table.context[place])
    return columns
