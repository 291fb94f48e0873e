"""From a table of replications to the best system, and what to run next."""

import csv
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rsbandit._advise import meanings, summaries
from rsbandit._advise.dependence import means
from rsbandit._advise.grouping import PER_RUN, Grouping, replications
from rsbandit._advise.labels import as_label, parts_of, system_labels
from rsbandit._advise.plan import in_short, next_instances, next_systems
from rsbandit._advise.request import Amount, Request, column_names, filters
from rsbandit._advise.runs import Runs, prices_of
from rsbandit._advise.shared_noise import look_for_shared_noise
from rsbandit._data.arguments import choice, flag, plural, whole_number
from rsbandit._data.arrays import Floats
from rsbandit._data.question import RARE
from rsbandit._data.space import as_json, as_line
from rsbandit._data.spreadsheet import as_text
from rsbandit._report.text import columns
from rsbandit._rules import make_sampler
from rsbandit._sampler.result import Result
from rsbandit._sampler.sampler import Sampler, study_of
from rsbandit._tables.labels import quoted
from rsbandit._tables.names import Wanted
from rsbandit._tables.part import Options
from rsbandit._tables.spreads import MAX_COUNT
from rsbandit._tables.table import Table, read_table

DEFAULT_NEXT = 20
MAX_NEXT = 100_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Advice:
    """What `advise` found. `str(advice)` is the whole report.

    Attributes:
        result: The answer so far. A system is its label as text, or a tuple of such labels where
            several columns name it.
        next: By system, how many replications to run next, most first.
        instances: Where the table is paired, by system the seeds, folds or questions to run next,
            as text. New ones count on from the table's, or else are "new 1", "new 2" and so on.
        notes: What was skipped or assumed in reading the file, with line numbers. Read them.
    """

    result: Result
    next: dict[Any, int]
    instances: dict[Any, list[Any]] = field(default_factory=dict)
    notes: tuple[str, ...]
    _system_columns: Sequence[str] = field(repr=False)
    _cells: Mapping[Any, Sequence[str]] = field(repr=False)
    _instance_columns: Sequence[str] = field(default=(), repr=False)
    _separator: str = field(repr=False)
    _bill: str = field(default="", repr=False)
    _done: bool = field(default=False, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """`Result.to_dict()` and "next", a list with each "system" and its "replications".

        Where the table is paired, each has "instances" too. `notes` are left out, so that the
        answer is the same for every form of one table.
        """
        runs = [
            {"system": as_json(system), "replications": count}
            | ({"instances": list(map(as_json, self.instances[system]))} if self.instances else {})
            for system, count in self.next.items()
        ]
        return {**self.result.to_dict(), "next": runs}

    def write_next(self, path: str | os.PathLike[str]) -> None:
        """Write `next` as a CSV file whose labels stay text in a spreadsheet.

        Where the table is paired, it has a row for each replication, with its instance. A label
        that a spreadsheet would run or change, such as `=A1` or `007`, gets an apostrophe before
        it. `advise` takes that off again, so such labels can be pasted into the table.
        """
        # Excel needs the byte-order mark to read UTF-8. The quotes keep a label in one cell even
        # where a spreadsheet splits at another separator as well.
        with open(path, "w", encoding="utf-8-sig", newline="") as file:
            separator = self._separator if self._separator in (";", "\t") else ","
            writer = csv.writer(file, delimiter=separator, quoting=csv.QUOTE_NONNUMERIC)
            names = [*self._system_columns, *self._instance_columns]
            writer.writerow([*map(as_text, names), "replications"])
            for system, count in self.next.items():
                for instance in self.instances.get(system, [()]):
                    cells = map(as_text, [*self._cells[system], *parts_of(instance)])
                    writer.writerow([*cells, 1 if self.instances else count])

    def __str__(self) -> str:
        parts = [str(self.result)]
        if self.next:
            lines = columns([(as_line(system), f"{n:,}") for system, n in self.next.items()])
            for index, labels in enumerate(self.instances.values()):
                lines[index] += f"  with {' / '.join(self._instance_columns)} {in_short(labels)}"
            title = f"Run next ({plural(sum(self.next.values()), 'replication')}{self._bill}):"
            parts.append("\n  ".join([title, *lines]))
        elif self._done:
            parts.append("No more replications are needed.")
        if self.notes:
            parts.append("\n".join(f"Note: {note}" for note in self.notes))
        return "\n\n".join(parts)


def advise(
    path: Any,
    *more: Any,
    system: str | Sequence[str],
    minimize: str | None = None,
    maximize: str | None = None,
    at_most: Mapping[str, float | str] | None = None,
    at_least: Mapping[str, float | str] | None = None,
    next: int | None = None,
    confidence: float | None = None,
    tolerance: float | str | Mapping[str, float | str] = 0.0,
    families: Mapping[str, str] | None = None,
    rule: str = "auto",
    seed: int | None = 0,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    merge_labels: bool = False,
    where: Mapping[str, Any] | None = None,
    skip_missing: bool = False,
    run: str | Sequence[str] | None = None,
    per_run: str | None = None,
    pair_by: str | Sequence[str] | bool | None = None,
    count: str | int | None = None,
    top: int | None = None,
    quantile: Mapping[str, float | str] | None = None,
    price: str | None = None,
    spend: float | str | None = None,
    smooth: bool = False,
    rare: float | None = RARE,
    bounds: Mapping[str, Sequence[float | str]] | None = None,
    likely: float | None = None,
) -> Advice:
    """Read a table of results: find the best system, and what to run next.

    >>> from pathlib import Path
    >>> _ = Path("runs.csv").write_text("layout,cost,late\\nA,9,8%\\nA,8,9%\\nB,11,2%\\nB,12,3%")
    >>> advice = advise("runs.csv", system="layout", minimize="cost", at_most={"late": "5%"})
    >>> advice.result.best, sum(advice.next.values())
    ('B', 20)

    Every row that is not empty becomes part of a replication, a note or an error. Names match in
    any letter case, with or without spaces and underscores. Text may be UTF-8, UTF-16, UTF-32 or
    Windows-1252, and be separated by commas, semicolons, tabs, bars or spaces.

    A number may be written `12,5`, `1,234.5`, `1 234,5`, `(3)`, `5%` (which is 0.05), `$40`,
    `12 min` or `00:12:31` (which is 751 seconds). Units of one kind are converted to the largest,
    and a limit may have a unit too. `TRUE`, `yes` and `pass` are 1. A cell such as `1,234` is
    settled by the other cells, and is otherwise noted or refused.

    Titles, comments, repeated headers and rows such as `Total` are skipped with a note. A label
    such as `Max` that has replications of its own is a system. A half-width is taken at 95%, unless
    its column's name has another level.

    Args:
        path, more: Files (CSV or another text table, .xlsx, JSON, JSON Lines), DataFrames, lists
            of dicts or dicts of columns. A list of files will do too.
        system: The column, or the columns, that name a row's system. It may be "file", "folder",
            "sheet", "key" (of a JSON object) or "column" (where each system has one).
        minimize, maximize: The objective's column. Give exactly one. It may be one of the system's
            columns, as in "fewest nurses".
        at_most, at_least: By column, a limit on its mean: a number, or text such as "5%".
        next: How many replications to plan. By default 20, or none once the answer is certified or
            `likely`.
        confidence: Asks for an answer that is right with at least this probability.
        tolerance: The gap in the objective that does not matter, or such gaps by column.
        families: By column, its family as for a `Constraint`. By default a column of 0 and 1 is
            "bernoulli", one that also names the system is "deterministic", and others are "normal".
        rule: The rule that plans the next replications.
        seed: For the rule's random choices. It is fixed, so that one table gives one advice.
        encoding, separator, decimal: Settle an ambiguous file; `decimal` is "point" or "comma". A
            byte-order mark overrules `encoding`.
        merge_labels: Take labels that differ only in letter case or spaces, or that are the same
            number, for one system.
        where: By column, the value that a row must have, or a list of such values.
        skip_missing: Leave out the rows that lack a value, in place of refusing them.
        run: The column, or the columns, that tell runs apart where a run has many rows.
        per_run: Whether such a run counts by its "mean", the default, or by its "last" row.
        pair_by: The column, or the columns, whose equal values mean the same seed, fold or
            question. By default a column with such a name is used. False pairs nothing.
        count: For a table of summaries, the column that counts the replications, or their number.
        top: How many of the best feasible systems to find.
        quantile: By column, the quantile that its limit is on, in place of the mean. A tolerance
            for that column is then a share of the replications.
        price: The column that says what a replication cost, in money or in time. The plan then
            buys the most information for it.
        spend: With `price`, the sum that the plan may cost, at each system's mean price so far.
        smooth: Lets systems with near settings inform each other, if the data bear that out. The
            report then shows estimates and not the table's means, and each system is a point, as
            of a `Grid`. It has no effect on a paired table, or with `confidence`.
        rare: An approximate certificate waits until its answer has been run often enough to have
            met any kind of replication that is at least this common. None says that the outputs
            are near normal.
        bounds: By column, `(low, high)`: a range that every value it could have lies in, which
            makes the certificate exact. A value outside it is an error.
        likely: Plans no more replications once the estimated chance of being right, within the
            tolerances, reaches this. It is no certificate.

    Returns:
        The answer, the plan and the notes on the table.

    Raises:
        ValueError: For a bad cell or an ambiguous file. The message names the line and the column.
    """
    request = Request(
        system, minimize, maximize, at_most, at_least, tolerance, families, quantile, price, bounds
    )
    allowance = None if spend is None else Amount("spend", spend)
    if allowance is not None and (price is None or allowance.value < 0):
        raise ValueError(
            "--spend takes a sum of 0 or more, and needs --price, the column that says what a "
            "replication cost"
        )
    planned = None if next is None else whole_number("next", next, 0, MAX_NEXT)
    if rule == "cgr-spline":
        raise ValueError("the rule 'cgr-spline' searches a lattice, and cannot advise on a table")
    grouping = Grouping(
        run=() if run is None else column_names("run", run),
        per_run=None if per_run is None else choice("per_run", per_run, PER_RUN),
        pair_by=() if pair_by is None or pair_by is False else column_names("pair_by", pair_by),
        pair=pair_by is not False,
    )
    others = [*grouping.run, *grouping.pair_by]
    if isinstance(count, str):
        others += column_names("count", count)
    elif count is not None:
        count = whole_number("count", count, 1, MAX_COUNT)
    wanted = Wanted(
        request.system_columns, request.measure_columns, others, filters(where), request.price
    )
    table = read_table(
        [path, *more],
        wanted,
        Options(
            encoding=encoding,
            separator=separator,
            decimal=decimal,
            merge_labels=flag("merge_labels", merge_labels),
            skip_missing=flag("skip_missing", skip_missing),
            count=count,
        ),
    )
    table = meanings.checked(table, wanted, request.direction)
    log = table.log
    arguments = request.sampler_arguments(table, log.notes)
    spreads = None if grouping.run or grouping.pair_by else summaries.deviations(table, bool(count))
    runs = replications(table, grouping) if spreads is None else None
    systems = system_labels(table.systems, request.system_columns, flag("smooth", smooth))
    # Luck that all systems share is smooth too, and passes for a difference between them.
    if smooth and runs is not None and runs.paired_by:
        smooth = False
        log.notes.append("paired results are compared as they are, without --smooth")
    sampler = make_sampler(
        rule,
        systems=systems,
        confidence=confidence,
        rare=rare,
        likely=likely,
        seed=seed,
        top=top,
        smooth=None if smooth else False,
        **arguments,
    )
    if rare not in (RARE, None) and confidence is None and likely is None:
        log.notes.append("--rare has no effect without --confidence or --likely")
    if runs is None:
        _tell_summaries(sampler, systems, table, spreads)
    else:
        _tell_runs(sampler, systems, runs)
    result = _qualified_result(sampler, systems, table, runs, arguments)
    spend = allowance.on(table.price, log.notes) if allowance and table.price else None
    done = sampler.done
    if planned is None:
        planned = 0 if done else DEFAULT_NEXT if spend is None else MAX_NEXT
    prices = dict(zip(systems, _mean_prices(table, runs), strict=False))
    plan = next_systems(sampler, planned, prices, spend)
    if planned and not plan:
        log.notes.append(f"--spend {spend:g} does not pay for the replication that is needed next")
    seeds = {}
    if runs is not None and runs.paired_by:
        codes = {label: code for code, label in enumerate(systems)}
        counts = {codes[label]: size for label, size in plan.items()}
        instances, parts = runs.instances
        found = next_instances(counts, runs.systems, instances, list(map(as_label, parts)))
        seeds = {systems[code]: each for code, each in found.items()}
    bill = ""
    if table.price is not None:
        amount = float(f"{sum(size * prices[label] for label, size in plan.items()):.3g}")
        bill = f", for about {amount:,.10g} {table.price.unit or as_line(price)}"
    return Advice(
        result=result,
        next=plan,
        instances=seeds,
        notes=tuple(dict.fromkeys(log.notes)),
        _system_columns=table.system_columns,
        _cells=dict(zip(systems, table.systems, strict=True)),
        _instance_columns=[column.name for column in runs.paired_by] if runs else (),
        _separator=table.separator,
        _bill=bill,
        _done=done,
    )


def _tell_summaries(
    sampler: Sampler, systems: list[Any], table: Table, spreads: Floats | None
) -> None:
    assert table.counts is not None and spreads is not None
    question = study_of(sampler).question
    for j in question.quantiles:
        raise ValueError(
            "the table has means and spreads, which do not give a quantile of "
            f"{quoted(question.title(j))}. Export a row for each replication"
        )
    told = np.column_stack([*(each.values for each in table.measures), prices_of(table)])
    for code, size, mean, sd in zip(table.codes, table.counts, told, spreads, strict=True):
        sampler.tell_summary(
            systems[code], int(size), mean[: question.width].tolist(), sd=sd.tolist()
        )


def _tell_runs(sampler: Sampler, systems: list[Any], runs: Runs) -> None:
    # A price that is also a measure is not told again.
    width = study_of(sampler).question.width
    instances, parts = runs.instances
    labels, values = list(map(as_label, parts)), np.hstack([runs.values, runs.prices])
    kinds = 2 * runs.systems + (instances < 0)
    order = np.argsort(kinds, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
        own = instances[rows].tolist()
        names = [labels[index] for index in own] if own[0] >= 0 else None
        system = systems[runs.systems[rows[0]]]
        sampler.tell_many(system, values[rows, 0], values[rows, 1:width], instances=names)


def _qualified_result(
    sampler: Sampler, systems: list[Any], table: Table, runs: Runs | None, asked: Mapping[str, Any]
) -> Result:
    """The answer, with what the table lacks and what speaks against it."""
    control, log = study_of(sampler), table.log
    for code in table.missing.tolist():
        control.count_failure(systems[code], None, "no value", True)
    for label in systems[table.codes.max() + 1 :]:
        sampler.drop(label)
    result = sampler.result()
    lone = [system for system in result.top if result.counts[system] == 1]
    if lone and max(result.counts.values()) > 2:
        name = quoted(str(lone[0]))
        log.doubts.append(f"{name} leads on one replication. Run it again, unless it is mistyped")
    if runs is not None and result.top and sampler.done and not log.doubts:
        top = [systems.index(system) for system in result.top]
        look_for_shared_noise(
            runs, top, asked["direction"], asked["tolerance"], asked["constraints"]
        )
    reasons = dict.fromkeys(log.doubts + log.guesses * (control.question.confidence is not None))
    if not reasons or not control.question.noisy.any():
        return result
    for reason in reasons:
        control.withhold(f"{reason[0].upper()}{reason[1:]}.")
    return sampler.result()


def _mean_prices(table: Table, runs: Runs | None) -> list[float]:
    if table.price is None:
        return []
    if runs is not None:
        return means(runs.systems, runs.prices)[:, 0].tolist()
    assert table.counts is not None
    bills = np.bincount(table.codes, table.counts * table.price.values)
    return (bills / np.bincount(table.codes, table.counts)).tolist()
