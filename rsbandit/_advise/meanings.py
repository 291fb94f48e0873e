"""Look for numbers that are not what they seem: totals, placeholders and failed runs' results."""

import re
from dataclasses import replace

import numpy as np

from rsbandit._advise.dependence import counts_up, means
from rsbandit._data.arguments import plural
from rsbandit._data.arrays import Floats, Indices, Mask
from rsbandit._tables.frame import Column, first_rows
from rsbandit._tables.labels import quoted
from rsbandit._tables.measures import Measure
from rsbandit._tables.names import Role, Wanted, ends_in, role, words
from rsbandit._tables.part import CLEAN_EXIT
from rsbandit._tables.table import Table

# The patterns for names are of their words, joined by spaces.
_WORK = re.compile(
    r"(.* )?(iterations|iters|loops|ops|operations|calls|invocations|executions|evals)"
    r"|(.* )?(iteration|iter|loop|op|operation|call|invocation) count|(n|num) iter"
)
_TOTAL = {"total", "sum", "measured", "elapsed"}
# A total is in proportion to a count if their quotient varies at most this share as much.
_PROPORTIONAL = 1 / 3

_PLACEHOLDER = re.compile(r"-1|-9|-?9{2,}(\.9+)?|65535|-?32768|32767|-?214748364[78]|4294967295")
# With fewer other values, as in -1, 0 and 1 for loss, draw and win, none stands apart.
_FEWEST_OTHERS = 3

_STATUS = re.compile(r"(.* )?(state|status|outcome|result|reason)|(status|response) code")
_FAILURE = re.compile(
    r".*(fail|error|exception|crash|kill|abort|cancel|time.?out|timed.?out|mem.?out|out.of.mem).*"
    r"|oom|ko|tle|[45]\d\d",
    re.IGNORECASE,
)
_SUCCEEDED = re.compile(r"(is )?(success|successful|succeeded|ok|completed|finished|valid)")
_FAILED = re.compile(
    r"(is |has )?(error|exception|failed|failure|crashed|timed out)( message| occurred)?"
)
_NO = {"false", "no", "0", "0.0"}
# In standard errors. Chance passes it in about 1 table of 1,000.
_FLATTERING = 3.0


def checked(table: Table, wanted: Wanted, direction: str) -> Table:
    """Return the table, with totals of planned numbers of iterations divided by those."""
    sign = 1 if direction == "maximize" else -1
    objective, *others = table.measures
    for measure in table.measures:
        if measure.name not in table.system_columns:
            _look_for_placeholders(table, measure, sign * (measure is objective))
    # The user has said what the other columns mean.
    free = [
        column
        for column in table.context
        if not any(ends_in(column.name, name) for name in wanted.labels)
    ]
    for column in free:
        _look_for_failures(table, column, sign)
    for column in free:
        counts = column.numbers
        if counts is None or counts.min() < 1 or not _WORK.fullmatch(" ".join(words(column.name))):
            continue
        if objective.deviations is None and _is_planned_total(table, column, counts, sign):
            divided = objective.scaled(1 / counts, objective.unit)
            measures = [divided if each is objective else each for each in [objective, *others]]
            context = [each for each in table.context if each is not column]
            return replace(table, measures=measures, context=context)
    return table


def _is_planned_total(table: Table, column: Column, counts: Floats, sign: int) -> bool:
    """A benchmark plans its iterations. A solver's are a result, and its total is what counts."""
    codes, totals = table.codes, table.measures[0].values
    if totals.min() <= 0 or np.ptp(means(codes, counts[:, None])) == 0:
        return False
    both = np.column_stack([totals, totals / counts])
    whole, each = (np.log(both) - means(codes, np.log(both))[codes]).std(axis=0)
    proportional = each < _PROPORTIONAL * whole
    name, count = quoted(table.measures[0].name), quoted(column.name)
    if proportional and counts_up(codes, counts / counts[first_rows(codes)][codes]):
        table.log.notes.append(f"{name} is a total over {count}, and was divided by it")
        return True
    by_total, by_each = (sign * means(codes, both)).argmax(axis=0)
    if by_total != by_each and (proportional or _TOTAL & set(words(table.measures[0].name))):
        table.log.notes.append(
            f"{name} seems to be a total over {count}, which differs between the systems. Divided "
            f"by it, {quoted(' / '.join(table.systems[by_each]))} leads. If that is what counts, "
            "add a column with the quotient and name it as the objective"
        )
    return False


def _look_for_placeholders(table: Table, measure: Measure, sign: int) -> None:
    """Look at either end of a column for a value such as -1 or 999 that stands apart.

    `sign` is 1 or -1 for an objective to maximize or to minimize, and 0 for a limit's column.
    """
    ends = (measure.values.min(), measure.values.max())
    for value in (end for end in ends if _PLACEHOLDER.fullmatch(f"{end:.12g}")):
        rows = np.flatnonzero(measure.values == value)
        others, counts = np.unique(np.delete(measure.values, rows), return_counts=True)
        if len(others) < _FEWEST_OTHERS:
            continue
        gaps = np.abs(others - value)
        far = gaps.min() > np.ptp(others) / 2 and gaps.min() > 1
        # Beside grades from 0 up, -1 shows only by being commoner than its neighbour.
        heaped = value < 0 <= others[0] and len(rows) > 2 * counts[0]
        if far or heaped or (value < 0 <= others[0] and others[-1] <= 1):
            table.log.notes.append(
                f"{table.at(int(rows[0]))}, column {quoted(measure.name)}: {value:.12g} stands "
                f"apart from the other values, in {plural(len(rows), 'row')}, and was counted. If "
                "it means that there is no result, empty those cells and add --skip-missing"
                + _other_leader(table, measure, sign, measure.values != value)
            )


def _other_leader(table: Table, measure: Measure, sign: int, kept: Mask) -> str:
    sizes = np.bincount(table.codes, kept)
    levels = np.bincount(table.codes, measure.values * kept) / np.maximum(sizes, 1)
    leader = np.where(sizes > 0, sign * levels, -np.inf).argmax()
    if not sign or leader == (sign * means(table.codes, measure.values[:, None])).argmax():
        return ""
    name = quoted(" / ".join(table.systems[leader]))
    return f". Without them, {name} has the best mean, {levels[leader]:.4g}"


def _look_for_failures(table: Table, column: Column, sign: int) -> None:
    """A failed run may be a result like any other, but a quick crash must not win."""
    failed = _failures(column)
    if failed.all() or not failed.any():
        return
    row, name = int(failed.argmax()), quoted(column.name)
    keep = quoted(f"{column.name}={column.cells[failed.argmin()]}")
    note = (
        f"{table.at(row)}, column {name}: {quoted(column.cells[row])} seems to mark a failed run, "
        f"in {plural(int(failed.sum()), 'row')}, whose results were counted. Leave them out with "
        f"--where {keep}, or name each value that counts with --where"
    )
    if _are_flattered(table.codes, sign * table.measures[0].values, failed):
        table.log.doubt("runs that seem to have failed have better results than the others", note)
    else:
        table.log.notes.append(note)


def _failures(column: Column) -> Mask:
    name = " ".join(words(column.name.rpartition(".")[2]))
    cells = [cell.strip().lower() for cell in column.cells[first_rows(column.spellings)]]
    # An exit may also be a door or a junction.
    if role(column.name) is Role.EXIT or (name == "exit" and "0" in cells):
        marks = [not CLEAN_EXIT.fullmatch(cell) for cell in cells]
    elif _SUCCEEDED.fullmatch(name) and len(cells) == 2:
        marks = [cell in _NO for cell in cells]
    # An error may also be a measured one, and a result a number.
    elif _FAILED.fullmatch(name) and (column.numbers is None or set(column.numbers) == {0, 1}):
        marks = [cell not in _NO for cell in cells]
    elif _STATUS.fullmatch(name) and (column.numbers is None or "200" in cells):
        marks = [bool(_FAILURE.fullmatch(cell)) for cell in cells]
    else:
        return np.zeros(len(column.cells), dtype=bool)
    return np.array(marks)[column.spellings] & ~column.blank


def _are_flattered(systems: Indices, gains: Floats, failed: Mask) -> bool:
    """Compare failed runs with their system's other runs, or with all if it has none."""
    sizes = np.bincount(systems, ~failed)
    sums = np.bincount(systems, gains * ~failed)
    usual = np.where(sizes > 0, sums / np.maximum(sizes, 1), gains[~failed].mean())
    excess = gains - usual[systems]
    error = excess.std() * np.sqrt(1 / failed.sum() + 1 / (~failed).sum())
    # A few crashes widen the spread of all the runs so much that they hide in it.
    beyond = excess[failed].min() > excess[~failed].max() + np.ptp(excess[~failed]) > 0
    return bool(beyond or excess[failed].mean() > _FLATTERING * error)
