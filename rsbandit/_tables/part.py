"""Read the results on one page: a file's text, a workbook's sheet or a DataFrame."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rsbandit._data.arguments import plural
from rsbandit._data.arrays import Floats, Mask
from rsbandit._tables.frame import Column, Frame, Log, first_rows, groups, listed
from rsbandit._tables.header import Header
from rsbandit._tables.labels import quoted, visible
from rsbandit._tables.measures import Measure, read_measures
from rsbandit._tables.names import Names, Role, Wanted, role, words
from rsbandit._tables.numerals import is_missing
from rsbandit._tables.rows import RowReader
from rsbandit._tables.sheet import Merged
from rsbandit._tables.spreads import in_one_unit, is_refuted, read_counts, with_deviations
from rsbandit._tables.summaries import SUMMARY_WORDS

# The states of a trial or a run, as Optuna, MLflow and Weights & Biases spell them.
_FINISHED = {"COMPLETE", "FINISHED", "finished"}
_UNFINISHED = {"PRUNED", "FAIL", "FAILED", "KILLED", "RUNNING", "WAITING", "SCHEDULED"}
_UNFINISHED |= {"crashed", "failed", "killed", "running", "preempted"}
# Slurm adds the signal, as in 0:0.
CLEAN_EXIT = re.compile(r" *0(?:[.,:]0+)? *")
_PRUNED = "trials were pruned because of their values, which biases the rest"


@dataclass(frozen=True)
class Options:
    """How to read the files. The names are those of `advise`'s arguments."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    merge_labels: bool = False
    skip_missing: bool = False
    count: str | int | None = None


@dataclass(frozen=True)
class Part:
    """A page's results, in the plain shape.

    `systems` and `measures` are in the order asked for, and `context` has the other columns. Where
    the rows may be summaries, `counts` has their sizes, `counter` the column of those if it was
    found by its name, and `spreads` says which columns gave what.
    `missing` has the systems' columns of the rows that were left out for lack of a value.
    """

    frame: Frame
    systems: list[Column]
    measures: list[Measure]
    context: list[Column]
    counts: Floats | None
    counter: str
    spreads: list[str]
    missing: Frame


class NoRows(ValueError):
    """A page has none of the wanted rows, which another page may have."""


def read_part(header: Header, origin: dict[str, str], options: Options, log: Log) -> Part:
    sheet, wanted = header.sheet, header.sample.wanted
    log.notes.extend(sheet.notes)
    reader = RowReader(header, log)
    frame = reader.read()
    if not len(frame.lines):
        for name, met in reader.passed_over.items():
            if met:
                values = listed(list(met), 10)
                raise NoRows(f"no row has {wanted.filter}. {quoted(name)} has {values}")
        below = f" below the header on {sheet.noun} {header.line}" * (header.line > 0)
        raise ValueError(f"there are no replications{below}")
    for name in wanted.labels:
        if not header.sample.has(name) and name.lower() in origin:
            cells = np.full(len(frame.lines), origin[name.lower()], dtype=object)
            frame = frame.with_columns([*frame.columns, Column(name.lower(), cells)])
    frame = header.shape.to_plain(frame, log)
    names = header.shape.systems or wanted.systems
    if absent := [name for name in [*names, *wanted.others] if not frame.get(name)]:
        raise ValueError(f"there is no column {quoted(absent[0])}")
    if not sheet.separator:
        frame = _count_merged_values_once(frame, names, wanted, log)
    lost = _lost_rows(frame, wanted, options.skip_missing, log)
    if any("PRUNED" in met for met in reader.passed_over.values()):
        log.doubts.append(_PRUNED)
    missing = frame.with_columns(frame[name] for name in names).take(lost)
    # A run that failed early may not even say which system it was of.
    unnamed = [
        (each.cells == "") & ("" not in frame[each.name].cells[~lost]) for each in missing.columns
    ]
    missing = missing.take(~np.logical_or.reduce(unnamed))
    frame = frame.take(~lost) if lost.any() else frame

    systems, columns = ([frame[name] for name in each] for each in (names, wanted.measures))
    context = [each for each in frame.columns if each not in systems + columns]
    unexplained = [each for each in context if each not in map(frame.get, wanted.others)]
    _refuse_pooled_measures(frame, systems, columns, unexplained, bool(header.sample.absent))
    beside = frame.with_columns(context)
    counts, counter = read_counts(beside, columns[0].name, options.count)
    read = read_measures(frame, columns, sheet.separator, options.decimal, log.notes)
    noisy = {each.name for each in columns[: -1 if wanted.price else None] if each not in systems}
    measures, spreads = [], []
    for measure in read:
        if measure.name in noisy:
            alone = len(noisy) == 1
            measure, spread = with_deviations(
                beside, measure, counts, alone, sheet.separator, options.decimal
            )
            spreads.extend([spread] * bool(spread))
            measure = in_one_unit(beside, measure, alone or measure is read[0], log.notes)
        elif wanted.price and measure is read[-1]:
            measure = in_one_unit(beside, measure, False, log.notes)
        measures.append(measure)
    if (
        counter
        and counts is not None
        and is_refuted(beside, measures[0], counts, sheet.separator, options.decimal)
    ):
        log.notes.append(
            f"{quoted(counter)} does not count replications: the errors are too wide for that"
        )
        counts = None
    return Part(frame, systems, measures, context, counts, counter, spreads, missing)


def _count_merged_values_once(
    frame: Frame, names: Sequence[str], wanted: Wanted, log: Log
) -> Frame:
    """A label that is merged over several rows holds for each, but a result is one result."""
    labels = [frame[name] for name in names]
    columns = [frame[name] for name in wanted.measures if frame[name] not in labels]
    merged = [each for each in columns if Merged in map(type, each.cells)]
    if not merged:
        return frame
    systems = frame.groups(labels)
    owners = [
        np.array([id(cell) if type(cell) is Merged else row for row, cell in enumerate(each.cells)])
        for each in columns
    ]
    firsts = first_rows(groups(systems, *map(groups, owners)))
    if len(firsts) < len(systems):
        log.skipped["merged cells count once"].extend(np.delete(frame.lines, firsts).tolist())
    for column, owner in zip(columns, owners, strict=True):
        # One value for all the rows of a system is a property of it, such as its price.
        count = groups(systems, groups(owner)).max() + 1
        if systems.max() + 1 < count < len(firsts) and not wanted.others:
            log.doubt(
                "some results are merged over several rows",
                f"{quoted(column.name)} has merged cells, and other results differ within them. "
                "Name the column that tells the runs apart with --run",
            )
    return frame.take(firsts)


def _lost_rows(frame: Frame, wanted: Wanted, skip: bool, log: Log) -> Mask:
    """Find the rows that lack a result, and refuse them unless the user says to `skip` them."""
    measures = wanted.measures
    gaps = [(frame[name], _missing(frame[name])) for name in measures]
    named = [frame.get(name) for name in [*measures, *wanted.labels]]
    for column in frame.columns:
        if role(column.name) is Role.EXIT and column not in named:
            crashed = np.array([not CLEAN_EXIT.fullmatch(cell) for cell in column.cells])
            # Some programs never exit with 0.
            if not crashed.all():
                gaps.insert(0, (column, crashed))
        if role(column.name) is Role.STATE and _FINISHED & set(column.cells):
            gaps.insert(0, (column, np.isin(column.cells, list(_UNFINISHED))))
            if "PRUNED" in column.cells:
                log.doubts.append(_PRUNED)
    lost = np.logical_or.reduce([missing for _, missing in gaps])
    if not lost.any():
        return lost
    row = int(lost.argmax())
    if not skip:
        column = next(column for column, missing in gaps if missing[row])
        cell = column.cells[row]
        what = f"{quoted(cell)} is not a number" if visible(cell) else "the cell is empty"
        remedy = "Enter the value"
        if cell in _UNFINISHED:
            what = f"the run did not finish ({quoted(cell)})"
        elif role(column.name) is Role.EXIT and column not in named:
            what = f"the run failed, with the exit code {quoted(cell)}"
            remedy = f"Name each code that counts, as with --where {quoted(f'{column.name}=0')}"
        raise ValueError(
            f"{frame.place(row, column)}: {what}. {remedy}, or leave out "
            f"{plural(int(lost.sum()), 'such row')} with --skip-missing"
        )
    if lost.all():
        raise NoRows(f"no row has a value in each of {listed(measures)}")
    log.skipped["no value"].extend(frame.lines[lost].tolist())
    return lost


def _missing(column: Column) -> Mask:
    if column.numbers is not None:
        return np.zeros(len(column.cells), dtype=bool)
    # Looking closely at every cell would take as long as reading it.
    found = (
        not (cell[-1:].isdigit() or cell[:1].isdigit()) and is_missing(cell)
        for cell in column.cells
    )
    return np.fromiter(found, bool, len(column.cells))


def _refuse_pooled_measures(
    frame: Frame, systems: list[Column], measures: list[Column], context: list[Column], long: bool
) -> None:
    """Refuse to average a column over the different measures or statistics that it holds."""
    values = [each for each in measures if role(each.name) is Role.VALUE]
    # A "name" beside a "score" is likelier that of a test case.
    unscored = any(words(each.name)[-1] != "score" for each in values)
    for column in context:
        kind = role(column.name)
        if not (values or long or kind is Role.METRIC) or column.numbers is not None:
            continue
        kinds = column.cells[first_rows(column.spellings)].tolist()
        statistics = len(SUMMARY_WORDS.intersection(kinds)) > 1
        named = (kind is Role.METRIC and values) or (kind is Role.NAME and unscored)
        holds = long and measures[0].name in Names(kinds)
        if not (statistics or named or holds) or 2 * len(kinds) > len(frame.lines):
            continue
        if frame.groups([*systems, column]).max() > frame.groups(systems).max():
            name = quoted((values or measures)[0].name)
            raise ValueError(
                f"{name} holds several measures, which the column {quoted(column.name)} tells "
                f"apart: {listed(kinds)}. Keep one, as with --where "
                + quoted(f"{column.name}={measures[0].name if holds else kinds[0]}")
                + f", or name it in place of {name}" * bool(named)
                + f". If they are test cases, add --pair-by {quoted(column.name)}"
                * (kind is Role.NAME)
            )
