"""The sheets of an Excel workbook, read by openpyxl."""

import contextlib
import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from rsbandit._tables.frame import describe_lines
from rsbandit._tables.sheet import MAX_VALUES, UNCALCULATED, Exact, Merged, Record, Sheet, as_cell

MAX_UNPACKED = 256 * 2**20
MAX_SHEETS = 1_000
# Excel's own limit.
MAX_ROWS = 1_048_576

# openpyxl reports none of these while it streams a sheet.
_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
_FORMULA = re.compile(
    rb'<c r="([A-Z]{1,3})(\d{1,7})"([^<>]*)><f\b[^<>]*>(?:[^<]*</f>)?'
    rb"(?:<v ?/>|<v>([^<]*)</v>)?</c>"
)
_HIDDEN_ROW = re.compile(rb'[<:]row r="(\d{1,7})"[^<>]* hidden="(?:1|true)"')
# Programs that cannot calculate leave it to the spreadsheet that next opens the workbook.
_LEFT_TO_CALCULATE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
# In a number format: text that is shown as it stands, and a gap as wide as some character.
_LITERAL, _GAP = re.compile(r'"[^"]*"|\\.|\[[^]]*\]'), re.compile(r"[_*]%")
_CHUNK, _OVERLAP = 2**20, 2**13


def read_workbook(data: bytes) -> list[tuple[str, bool, Sheet]]:
    """Return each sheet with its name, and whether it is hidden."""
    with _as_value_error():
        _check_archive(zipfile.ZipFile(io.BytesIO(data)))
    try:
        from openpyxl.reader.excel import ExcelReader
    except ImportError:
        raise ImportError(
            "reading a workbook needs the `xlsx` extra: pip install openpyxl. Or save the sheet "
            "as CSV (in Excel: File, Save As, CSV UTF-8)"
        ) from None
    with _as_value_error():
        reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        reader.read()
        parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        left_to_calculate = bool(_LEFT_TO_CALCULATE.search(reader.archive.read("xl/workbook.xml")))
    sheets = []
    for each in reader.wb.worksheets:
        # Many programs store a wrong size, which would cut the sheet short.
        each.reset_dimensions()
        with _as_value_error():
            marks = _scan(reader.archive, parts[each.title], left_to_calculate)
        sheet = Sheet(partial(_records, each, marks), 0, "", "row", _hidden_rows(marks.hidden))
        sheets.append((each.title, each.sheet_state != "visible", sheet))
    return sheets


class _Refused(ValueError):
    """An error of ours among those of the readers."""


@contextlib.contextmanager
def _as_value_error() -> Iterator[None]:
    try:
        # openpyxl warns of styles and extensions, which do not matter to the values.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except _Refused as error:
        raise ValueError(str(error)) from None
    except Exception as error:
        # A damaged archive or its XML can fail in any way.
        raise ValueError(
            f"the workbook is damaged or cut short ({type(error).__name__}). Open it and save it "
            "again, as .xlsx or as CSV"
        ) from None


def _check_archive(archive: zipfile.ZipFile) -> None:
    parts = archive.infolist()
    if not any(part.filename == "xl/workbook.xml" for part in parts):
        raise _Refused(
            "this is not a table: it is a zip archive, or a workbook other than .xlsx (such as "
            ".ods or .xlsb). Unpack it, or save the sheet as .xlsx or CSV"
        )
    # zipfile never unpacks more of a part than its declared size.
    if sum(part.file_size for part in parts) > MAX_UNPACKED:
        raise _Refused(
            f"the workbook unpacks to more than the limit of {MAX_UNPACKED // 2**20} MB. "
            "Save the sheet that you need as CSV"
        )
    if archive.read("xl/workbook.xml").count(b"sheetId=") > MAX_SHEETS:
        raise _Refused(f"the workbook has more than the limit of {MAX_SHEETS:,} sheets")


class _Marks(NamedTuple):
    merged: dict[int, dict[int, int]]  # by first row and then by column, the last row
    uncalculated: dict[int, set[int]]  # by row, the columns
    hidden: set[int]


def _scan(archive: zipfile.ZipFile, part: str, left_to_calculate: bool) -> _Marks:
    """Find a sheet's merged cells, hidden rows, and formulas that were saved without a value."""
    from openpyxl.utils import column_index_from_string

    marks = _Marks(defaultdict(dict), defaultdict(set), set())
    zeros: dict[int, list[int]] = defaultdict(list)
    calculated = set()
    with archive.open(part) as file:
        text = b""
        while chunk := file.read(_CHUNK):
            text = text[-_OVERLAP:] + chunk
            marks.hidden.update(map(int, _HIDDEN_ROW.findall(text) if b"hidden" in text else ()))
            for letters, first, last in _MERGED_DOWN.findall(text):
                marks.merged[int(first)][column_index_from_string(letters.decode()) - 1] = int(last)
            for letters, row, kind, value in _FORMULA.findall(text) if b"<f" in text else ():
                column = column_index_from_string(letters.decode()) - 1
                if not value and b'"str"' not in kind:
                    marks.uncalculated[int(row)].add(column)
                elif value == b"0" and left_to_calculate:
                    zeros[column].append(int(row))
                else:
                    calculated.add(column)
    # XlsxWriter, and so pandas, saves 0 as the value of every formula.
    for column in zeros.keys() - calculated:
        for number in zeros[column]:
            marks.uncalculated[number].add(column)
    return marks


def _hidden_rows(rows: set[int]) -> tuple[str, ...]:
    if not rows:
        return ()
    return (
        f"the sheet hides {describe_lines(rows, 'row')}, but hidden rows count like any other. "
        "To leave them out, delete them or filter with --where",
    )


def _records(sheet: Any, marks: _Marks) -> Iterator[Record]:
    from openpyxl.cell.read_only import EMPTY_CELL

    rows, size = sheet.iter_rows(), 0
    above: dict[int, tuple[str, int]] = {}
    for start in range(1, MAX_ROWS + 2, 64):
        # The warnings filter must not stay changed across a yield.
        with _as_value_error():
            batch = [
                ["" if cell is EMPTY_CELL else _text(cell) for cell in row]
                for row in islice(rows, 64)
            ]
        if not batch:
            return
        for number, cells in enumerate(batch, start):
            size += len(cells)
            for column in marks.uncalculated.get(number, ()):
                cells[column : column + 1] = [UNCALCULATED]
            if above and any(cells):
                above = {column: each for column, each in above.items() if number <= each[1]}
                cells += [""] * (max(above, default=0) + 1 - len(cells))
                for column, (text, _) in above.items():
                    cells[column] = text
            for column, last in marks.merged.get(number, {}).items():
                if column < len(cells):
                    cells[column] = Merged(cells[column])
                    above[column] = cells[column], last
            yield number, number, cells
        if size > MAX_VALUES:
            raise ValueError(f"the sheet has more than the limit of {MAX_VALUES:,} cells")
    raise ValueError(f"the sheet has more than the limit of {MAX_ROWS:,} rows")


def _text(cell: Any) -> str:
    value = cell.value
    if type(value) in (int, float) and "%" in cell.number_format:
        form = _GAP.sub("", cell.number_format)
        if "%" in form:
            # A sign in quotes or after a backslash is only shown, and does not multiply by 100.
            shift = 2 * ("%" in _LITERAL.sub("", form))
            return Exact(f"{Decimal(repr(value)).scaleb(shift):f}%")
    return as_cell(value)
