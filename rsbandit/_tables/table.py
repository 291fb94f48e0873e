"""Read users' tables of results into one.

A file that can be read in only one way is read. Where one reading is far likelier than the others,
it is taken and a note says so. Anything else is a ValueError that names the line and the column.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rsbandit._data.arrays import Floats, Indices
from rsbandit._tables.frame import Column, Log, describe_lines, listed
from rsbandit._tables.header import Header, explain_missing, find_header
from rsbandit._tables.labels import likeness, quoted, visible
from rsbandit._tables.measures import Measure
from rsbandit._tables.names import Wanted, name_key, same_name
from rsbandit._tables.numerals import MARKS
from rsbandit._tables.part import NoRows, Options, Part, read_part
from rsbandit._tables.sheet import MAX_VALUES
from rsbandit._tables.sources import Page, pooled_folders, sources
from rsbandit._tables.systems import Label, read_systems
from rsbandit._tables.units import common_unit, ratio


@dataclass(frozen=True)
class Places:
    """Where each row comes from: its page, as an index into `titles`, and its line there."""

    pages: Indices
    lines: Indices
    titles: list[str]

    def __call__(self, row: int) -> str:
        return f"{self.titles[self.pages[row]]} {self.lines[row]}"


@dataclass(frozen=True)
class Table:
    """The rows of results in the user's files.

    Attributes:
        systems: In order of appearance, with a part for each of `system_columns`.
        codes: Each row's index into `systems`.
        missing: The same for the rows that lack a value. Systems with only such rows come last.
        measures: In the order asked for.
        price: What each row cost, if a column says.
        context: The other columns.
        counts, counter, spreads: Where the rows may be summaries, as in `Part`.
    """

    system_columns: list[str]
    systems: list[Label]
    codes: Indices
    missing: Indices
    at: Places
    measures: list[Measure]
    price: Measure | None
    context: list[Column]
    counts: Floats | None
    counter: str
    spreads: list[str]
    separator: str
    log: Log


def read_table(given: Sequence[Any], wanted: Wanted, options: Options) -> Table:
    """Read the wanted columns of files, DataFrames or records."""
    options = replace(options, decimal=_decimal_mark(options.decimal))
    asked, price = wanted.measures, [wanted.price] if wanted.price else []
    # A column may be the objective, have two limits and be the price.
    wanted = replace(
        wanted,
        measures=list(dict.fromkeys([*asked, *price])),
        price=None if wanted.price in asked else wanted.price,
    )
    log, parts, titles, separators = Log(), [], [], []
    errors, unread, found, size = [], [], sources(given), 0
    for source in found:
        prefix = [visible(source.name)] * (len(found) > 1)
        where = prefix
        try:
            pages = source.pages(wanted, options.encoding, options.separator)
            for page, header in _choose_pages(pages, wanted, log):
                origin = source.origin | ({"sheet": page.title} if page.title else {})
                where = prefix + [f"sheet {quoted(page.title or '')}"] * (len(pages) > 1)
                if not _passes(origin, header, wanted):
                    unread.append(page.title or origin["file"])
                    continue
                own = Log()
                try:
                    parts.append(read_part(header, origin, options, own))
                except NoRows as error:
                    errors.append(": ".join([*where, str(error)]))
                    continue
                titles.append(", ".join([*where, header.sheet.noun]))
                separators.append(header.sheet.separator)
                _add(log, own, where, header.sheet.noun)
                size += len(parts[-1].frame.lines) * len([*wanted.systems, *wanted.measures])
        except ValueError as error:
            raise ValueError(": ".join([*where, str(error)])) from None
        if size > MAX_VALUES:
            raise ValueError(f"the tables have more than the limit of {MAX_VALUES:,} values in use")
    if not parts:
        raise ValueError(
            errors[0] if errors else f"no row has {wanted.filter}. It leaves out {listed(unread)}"
        )
    log.notes.extend(errors[:5])
    if any(column.name == "folder" for column in parts[0].systems):
        log.notes.extend(pooled_folders(found))

    frames = [part.frame for part in parts] + [part.missing for part in parts]
    sizes = [len(frame.lines) for frame in frames]
    page_of = np.repeat(np.tile(np.arange(len(parts)), 2), sizes)
    lines = np.concatenate([frame.lines for frame in frames])
    named = [part.systems for part in parts] + [part.missing.columns for part in parts]
    columns = [_join(each) for each in zip(*named, strict=True)]
    systems, codes = read_systems(
        columns, Places(page_of, lines, titles), options.merge_labels, log
    )
    kept = sum(sizes[: len(parts)])
    by_part = zip(wanted.measures, *(part.measures for part in parts), strict=True)
    measures = {name: _join_measures(each, log) for name, *each in by_part}
    counts = [part.counts for part in parts if part.counts is not None]
    context = list(_join_context(parts))
    for column in context:
        column.share_texts()
    return Table(
        system_columns=[column.name for column in columns],
        systems=systems,
        codes=codes[:kept],
        missing=codes[kept:],
        at=Places(page_of[:kept], lines[:kept], titles),
        measures=[measures[name] for name in asked],
        price=measures[price[0]] if price else None,
        context=context,
        counts=np.concatenate(counts) if len(counts) == len(parts) else None,
        counter=parts[0].counter,
        spreads=parts[0].spreads,
        separator=separators[0],
        log=log,
    )


def _decimal_mark(decimal: str | None) -> str | None:
    for mark, name in MARKS.items():
        if decimal in (mark, name):
            return mark
    if decimal is not None:
        raise ValueError(f"the decimal mark must be 'point' or 'comma', not {decimal!r}")
    return None


def _choose_pages(pages: list[Page], wanted: Wanted, log: Log) -> list[tuple[Page, Header]]:
    """Return the pages that hold the table. Only the user can say that several sheets do."""
    if not pages:
        raise ValueError("the workbook has no sheet of cells")
    found = [(page, header) for page in pages if (header := find_header(page.readings, wanted))]
    if not found:
        fullest = max(pages, key=lambda page: len(page.readings[0][0].top))
        where = f"sheet {quoted(fullest.title or '')}: " * (len(pages) > 1)
        raise ValueError(where + explain_missing(fullest.readings, wanted))
    if any(same_name(name, "sheet") for name in wanted.where):
        return found
    found = [each for each in found if not each[0].hidden] or found
    titles = [page.title or "" for page, _ in found]
    if len(found) > 1 and not wanted.has_label("sheet"):
        raise ValueError(
            f"the sheets {listed(titles)} all have these columns. Choose with --where "
            f"{quoted(f'sheet={titles[0]}')}, once for each, or give --system sheet"
        )
    if unread := [page.title or "" for page in pages if (page.title or "") not in titles]:
        log.notes.append(f"read the sheet {listed(titles)}, and not {listed(unread)}")
    return found


def _passes(origin: dict[str, str], header: Header, wanted: Wanted) -> bool:
    """Apply the filters on a file or a sheet."""
    for name, values in wanted.where.items():
        if header.sample.has(name):
            continue
        if name_key(name) not in origin:
            raise ValueError(f"there is no column {quoted(name)}")
        if likeness(visible(origin[name_key(name)])) not in map(likeness, values):
            return False
    return True


def _add(log: Log, own: Log, where: list[str], noun: str) -> None:
    skipped = (f"skipped {describe_lines(at, noun)}: {why}" for why, at in own.skipped.items())
    log.notes.extend(": ".join([*where, note]) for note in [*skipped, *own.notes])
    log.doubts.extend(own.doubts)


def _join(columns: Sequence[Column]) -> Column:
    if len(columns) == 1:
        return columns[0]
    return Column(columns[0].name, np.concatenate([column.cells for column in columns]))


def _join_context(parts: list[Part]) -> Iterator[Column]:
    owns = [{name_key(column.name): column for column in part.context} for part in parts]
    names = {key: column.name for own in reversed(owns) for key, column in own.items()}
    for key, name in list(names.items())[: max(map(len, owns)) * 2]:
        yield _join(
            [
                own.get(key) or Column(name, np.full(len(part.frame.lines), "", dtype=object))
                for part, own in zip(parts, owns, strict=True)
            ]
        )


def _join_measures(measures: Sequence[Measure], log: Log) -> Measure:
    name, units = measures[0].name, list(dict.fromkeys(each.unit for each in measures))
    unit = common_unit(units)
    if unit is None:
        raise ValueError(
            f"the tables have {quoted(name)} in different units: "
            f"{listed([each or 'no unit' for each in units])}. Use one throughout"
        )
    if len(units) > 1:
        log.notes.append(f"{quoted(name)} was converted to {quoted(unit)} from {listed(units)}")
    measures = [each.scaled(ratio(each.unit, unit), unit) for each in measures]
    spreads = [each.deviations for each in measures if each.deviations is not None]
    return Measure(
        name,
        np.concatenate([each.values for each in measures]),
        unit,
        np.concatenate(spreads) if len(spreads) == len(measures) else None,
    )
