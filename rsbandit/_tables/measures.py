"""Columns of numbers: each has one decimal mark and one unit, which its cells must agree on."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from rsbandit._data.arguments import LARGEST_VALUE
from rsbandit._data.arrays import Floats
from rsbandit._tables.frame import Column, Frame
from rsbandit._tables.labels import quoted
from rsbandit._tables.numerals import CURRENCY_SIGNS, MARKS, TRUTH_VALUE, is_infinite, read_number
from rsbandit._tables.sheet import UNCALCULATED, Exact
from rsbandit._tables.units import common_unit, ratio

_Readings = dict[str, Floats]  # a column's values by decimal mark

_NOT_PLAIN = {mark: re.compile(rf"[^0-9{mark}eE+\- \n]") for mark in MARKS}
_EITHER_WAY = re.compile(r" *[+-]?[1-9][0-9]{0,2}[.,][0-9]{3} *")
_VERDICTS = dict.fromkeys(["pass", "passed", "correct"], "true")
_VERDICTS |= dict.fromkeys(["fail", "failed", "incorrect"], "false")
# A column is read as grades if all its cells are letters of one scale. The first is Inspect's:
# correct, partly correct, incorrect and no answer.
_SCALES = [
    {"C": "1", "P": "0.5", "I": "0", "N": "0"},
    *({right: "1", wrong: "0"} for right, wrong in ("YN", "TF", "PF")),
]


@dataclass(frozen=True)
class Measure:
    """The numbers of a column. Percentages are fractions here, and their unit is "%".

    Where the values are means, `deviations` may have the standard deviation behind each.
    """

    name: str
    values: Floats
    unit: str
    deviations: Floats | None = None

    def scaled(self, factors: float | Floats, unit: str) -> "Measure":
        deviations = None if self.deviations is None else self.deviations * factors
        return replace(self, values=self.values * factors, unit=unit, deviations=deviations)


class _Source(NamedTuple):
    frame: Frame
    column: Column

    def cite(self, row: int) -> str:
        return f"{self.frame.place(row, self.column)}: {quoted(self.column.cells[row])}"

    def mention(self, row: int) -> str:
        return f"{quoted(self.column.cells[row])} on {self.frame.at(row)}"

    def texts(self, stored: bool) -> list[str]:
        """The cells. Where they are `stored` numbers, their point cannot pass for a group mark."""
        cells = self.column.cells.tolist()
        # Among numbers, "failed" would mean that there is no result.
        if all(cell.lower() in _VERDICTS for cell in cells):
            return [_VERDICTS[cell.lower()] for cell in cells]
        if not stored:
            return cells
        return [_unmistakable(cell) if isinstance(cell, Exact) else cell for cell in cells]


class _Column(NamedTuple):
    source: _Source
    readings: _Readings  # one entry if the cells settle the mark
    unit: str


def read_measures(
    frame: Frame, columns: Sequence[Column], separator: str, decimal: str | None, notes: list[str]
) -> list[Measure]:
    """Read columns of a frame. `separator` is that of its sheet."""
    read = []
    for each in columns:
        source = _Source(frame, each)
        cells = _read_grades(source, notes) or source.texts(not separator)
        read.append(
            _read_plain(source, cells, decimal) or _read_formatted(source, cells, decimal, notes)
        )
    settled = {mark for column in read if len(column.readings) == 1 for mark in column.readings}
    measures = []
    for column in read:
        values = column.readings[_choose_mark(column, settled, separator, notes)]
        if (beyond := np.flatnonzero(np.abs(values) >= LARGEST_VALUE)).size:
            raise ValueError(
                f"{column.source.cite(beyond[0])} is beyond the limit of ±{LARGEST_VALUE:g}"
            )
        measures.append(Measure(column.source.column.name, values, column.unit))
    return measures


def _read_grades(source: _Source, notes: list[str]) -> list[str] | None:
    cells = source.column.cells
    scales = [scale for scale in _SCALES if all(cell.strip() in scale for cell in cells)]
    # P means partly correct only beside C or I.
    scales = [each for each in scales if "C" not in each or {"C", "I"} & set(map(str.strip, cells))]
    if not scales or not len(cells):
        return None
    meanings = ", ".join(f"{letter} as {value}" for letter, value in scales[0].items())
    notes.append(f"the grades in {quoted(source.column.name)} were read with {meanings}")
    return [scales[0][cell.strip()] for cell in cells]


def _read_plain(source: _Source, cells: list[str], decimal: str | None) -> _Column | None:
    """Read a column of bare numbers in bulk, or return None if it has anything else."""
    joined = "\n".join(cells)
    mark = decimal or ("," if "," in joined else ".")
    if _NOT_PLAIN[mark].search(joined) or joined.count("\n") >= len(cells):
        return None

    def floats(text: str) -> Floats:
        return np.fromiter(map(float, text.split("\n")), np.float64, len(cells))

    try:
        readings = {mark: floats(joined.replace(mark, "."))}
    except ValueError:
        return None
    if not decimal and all(_EITHER_WAY.fullmatch(cell) for cell in cells if mark in cell):
        readings[_other(mark)] = floats(joined.replace(mark, ""))
    return _Column(source, readings, "")


def _read_formatted(
    source: _Source, cells: list[str], decimal: str | None, notes: list[str]
) -> _Column:
    values = np.empty((len(cells), 2))
    unit_rows = np.zeros(len(cells), dtype=np.intp)  # the first row with each row's unit
    units: dict[str, int] = {}  # the first row with each
    read = functools.lru_cache(100_000)(read_number)
    for row, cell in enumerate(cells):
        reading = read(cell)
        if reading is None:
            raise ValueError(f"{source.cite(row)} is not a number. {_remedy(cell)}")
        values[row] = reading[:2]
        unit_rows[row] = units.setdefault(reading.unit, row)
    readings = _possible_readings(source, {".": values[:, 0], ",": values[:, 1]}, decimal)
    if len(units) > 1 and (common := common_unit(units)):
        factors = np.zeros(len(cells))
        factors[list(units.values())] = [ratio(unit, common) for unit in units]
        notes.append(f"{source.cite(0)} and the rest were converted to {quoted(common)}")
        scaled = {mark: each * factors[unit_rows] for mark, each in readings.items()}
        return _Column(source, scaled, common)
    bare = unit_rows == units.get("", -1)
    unit = _one_unit(source, units, bare, next(iter(readings.values())), notes)
    return _Column(source, readings, unit)


def _remedy(cell: str) -> str:
    if is_infinite(cell):
        return "Leaving it out would hide a run that went wrong: enter a large finite penalty"
    if "±" in cell or "+/-" in cell:
        return "Put the mean, and its sd or se, in columns of their own, beside a column n"
    if cell.startswith("[") and cell.endswith("]"):
        return "Put each value of the list on a row of its own, or export the table as JSON"
    if cell == UNCALCULATED:
        return (
            "It is a formula that was never calculated, and was saved without its value: open the "
            "workbook, recalculate it and save it"
        )
    if re.fullmatch(r"[A-Za-z][+-]?", cell.strip()):
        return "If it is a grade, replace each grade with the number that it is worth"
    return "Enter the replication's value, or delete the row"


def _unmistakable(number: str) -> str:
    return re.sub(r"\.\d{3}(?=%?$)", r"\g<0>0", number)


def _possible_readings(source: _Source, readings: _Readings, decimal: str | None) -> _Readings:
    """Keep the decimal marks under which every cell is a number."""
    misfits = {mark: np.flatnonzero(np.isnan(readings[mark])) for mark in MARKS}
    if decimal and misfits[decimal].size:
        raise ValueError(
            f"{source.cite(misfits[decimal][0])} is not a number with a decimal {MARKS[decimal]}, "
            "which --decimal asks for"
        )
    if decimal:
        return {decimal: readings[decimal]}
    odd, usual = sorted(MARKS, key=lambda mark: -misfits[mark].size)
    if misfits[usual].size:
        raise ValueError(
            f"{source.cite(misfits[usual][0])} needs a decimal {MARKS[odd]}, but "
            f"{source.mention(misfits[odd][0])} needs a decimal {MARKS[usual]}. "
            "Use one of them throughout"
        )
    if not misfits[odd].size:
        return readings
    # 41,253 beside 40.5 and 39.75 is more likely a slip than a value a thousand times the rest.
    sizes = np.abs(readings[usual])
    grouped = sizes > np.abs(readings[odd])
    if grouped.any() and sizes[grouped].min() > 10 * sizes[~grouped].max():
        _refuse_ambiguous(source, readings, int(grouped.argmax()))
    return {usual: readings[usual]}


def _one_unit(
    source: _Source,
    units: dict[str, int],
    bare: NDArray[np.bool_],
    values: Floats,
    notes: list[str],
) -> str:
    """Return a column's one unit. `units` has the first row of each, and `bare` those with none."""
    unit = next((unit for unit in units if unit), "")
    if unit == "%":
        # 0.04 beside 5% is a cell that lost its format, but 4 beside 5% may have lost its sign.
        misfits = bare & (np.abs(values) > 1)
    elif unit == TRUTH_VALUE:
        misfits = bare & ~np.isin(values, (0, 1))
    else:
        misfits = bare & bool(unit and unit[-1] not in CURRENCY_SIGNS)
    strays = [row for other, row in units.items() if other not in (unit, "")]
    if strays := strays + np.flatnonzero(misfits)[:1].tolist():
        # The message points at the kind of cell that is rarer.
        row, other = (min(strays), units[unit])[:: -1 if bare.mean() > 0.5 else 1]
        raise ValueError(
            f"{source.cite(row)} is not in the same unit as {source.mention(other)}. "
            "Write plain numbers, or one unit throughout"
        )
    if unit == "%" and (fractions := np.flatnonzero(bare & (values != 0))).size:
        row = fractions[0]
        notes.append(
            f"{source.cite(row)} stands among percentages, and was read as {100 * values[row]:g}%"
        )
    elif unit not in ("", "%", TRUTH_VALUE):
        row = units[unit]
        notes.append(
            f"{source.cite(row)} and the rest were read as numbers of {quoted(unit)}"
            + f", this one as {values[row]:g}" * (":" in source.column.cells[row])
        )
    return unit


def _choose_mark(column: _Column, settled: set[str], separator: str, notes: list[str]) -> str:
    """Choose a column's decimal mark. `settled` has the marks that columns proved by themselves."""
    readings = column.readings
    if len(readings) == 1:
        return next(iter(readings))
    differs = readings["."] != readings[","]
    if not differs.any():
        return "."
    row = int(differs.argmax())
    written = min(MARKS, key=lambda mark: abs(readings[mark][row]))
    small, large = np.abs(readings[written]), np.abs(readings[_other(written)])
    if (small > large).any():
        _refuse_ambiguous(column.source, readings, row)
    if settled == {written} or (not settled and written == "." and separator in ", "):
        return written
    if len(settled) == 1:
        mark = _other(written)
    else:
        # 987 beside 1.234 suggests thousands, and only semicolons suggest a decimal comma.
        grouped = small[~differs].max(initial=0) > 10 * small[differs].max()
        if settled or grouped or (written == "," and separator != ";"):
            _refuse_ambiguous(column.source, readings, row)
        mark = written
    notes.append(
        f"{column.source.cite(row)} was read as {readings[mark][row]:g}. If it is "
        f"{readings[_other(mark)][row]:g}, add --decimal {MARKS[_other(mark)]}"
    )
    return mark


def _refuse_ambiguous(source: _Source, readings: _Readings, row: int) -> NoReturn:
    small, large = sorted((values[row] for values in readings.values()), key=abs)
    raise ValueError(
        f"{source.cite(row)} may be {small:g} or {large:g}. Correct the cell, or name the decimal "
        "mark with --decimal point or --decimal comma"
    )


def _other(mark: str) -> str:
    return "," if mark == "." else "."
