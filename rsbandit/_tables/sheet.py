"""Rows of text: what every kind of file becomes before its header is looked for."""

import csv
import datetime
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice

import numpy as np

MAX_TITLE_ROWS = 200
MAX_COLUMNS = 20_000
MAX_LINE_LENGTH = 1_000_000
MAX_VALUES = 20_000_000

# In place of a separator: columns that are set apart by two spaces or more.
ALIGNED = "  "
# In place of a workbook's formula that has no value yet.
UNCALCULATED = "#UNCALCULATED"

# A row's first and last line, which differ where a cell holds a line break, and its cells.
Record = tuple[int, int, list[str]]

_LINE = re.compile(rf"(?!\Z)[^\r\n]{{0,{MAX_LINE_LENGTH + 1}}}(?:\r\n?|\n)?")
_GAP = re.compile(r"\s{2,}")
_MOST_EMPTY_ROWS_ON_TOP = 100_000


@dataclass(frozen=True)
class Sheet:
    """One way to read a source as rows.

    Attributes:
        rows: Starts a pass over the rows.
        length: At least the number of rows.
        separator: Empty where cells have their own places, so that none can slide into another's.
        noun: What a message calls the thing that a row's number counts.
        notes: What was assumed or left out to get these rows.
    """

    rows: Callable[[], Iterator[Record]]
    length: int
    separator: str = ""
    noun: str = "line"
    notes: tuple[str, ...] = ()

    @cached_property
    def top(self) -> list[tuple[int, list[str]]]:
        """The first rows that are not empty, each with its number."""
        top, size = [], 0
        try:
            for line, _, row in islice(self.rows(), _MOST_EMPTY_ROWS_ON_TOP):
                text = "".join(row)
                size += len(text) + len(row)
                if text.strip():
                    top.append((line, row[: MAX_COLUMNS + 1]))
                if len(top) > MAX_TITLE_ROWS or size > 4 * MAX_LINE_LENGTH:
                    break
        except ValueError:
            # Under the wrong separator a whole line is one cell, and quotes need not pair up.
            if not self.separator:
                raise
        return top


class Exact(str):
    """A number that its source stores as a number, so that 1.234 cannot mean 1234."""

    __slots__ = ()


class Merged(Exact):
    """The value of cells that are merged downwards. All their rows hold this one object."""

    __slots__ = ()


def text_sheet(text: str, length: int, separator: str) -> Sheet:
    return Sheet(partial(_records, text, separator), length, separator)


def split_cell(cell: str, separator: str) -> list[str]:
    """Split a whole line that a spreadsheet kept in one cell."""
    try:
        return next(csv.reader([cell], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [cell]


def as_cell(value: object) -> str:
    """Return the text of a value from a workbook, JSON or a DataFrame."""
    if isinstance(value, str):
        return str(value).replace("\x00", " ")
    if isinstance(value, float):
        text = float.__repr__(value).removesuffix(".0")
        if text[-4:-3] == "." and "e" not in text:
            return Exact(text)
        return "" if text == "nan" else text
    if isinstance(value, np.floating):
        return as_cell(float(str(value)))
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():.6f} s"
    return "" if value is None or value is np.ma.masked else str(value)


def _records(text: str, separator: str) -> Iterator[Record]:
    if separator == ALIGNED:
        for number, line in enumerate(_lines(text), 1):
            yield number, number, _GAP.split(line.strip())
        return
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    last = 0
    try:
        for row in reader:
            first, last = last + 1, reader.line_num
            yield first, last, row
    except csv.Error:
        raise ValueError(
            f"line {last + 1} has a quotation mark that is never closed, or a cell longer than "
            f"the limit of {csv.field_size_limit():,} characters"
        ) from None


def _lines(text: str) -> Iterator[str]:
    for number, match in enumerate(_LINE.finditer(text), 1):
        line = match[0]
        if len(line) > MAX_LINE_LENGTH:
            raise ValueError(
                f"line {number} is longer than the limit of {MAX_LINE_LENGTH:,} characters"
            )
        yield line
