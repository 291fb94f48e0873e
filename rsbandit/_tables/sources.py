"""From what the user gives, a file or data in memory, to its sheets."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rsbandit._data.arguments import brief
from rsbandit._tables.decoding import count_lines, decode, read_bytes
from rsbandit._tables.documents import JSON_START, document_sheet, json_sheet
from rsbandit._tables.header import SEPARATOR_LINE, SEPARATORS
from rsbandit._tables.labels import quoted
from rsbandit._tables.names import Role, Wanted, role
from rsbandit._tables.sheet import ALIGNED, Record, Sheet, as_cell, text_sheet
from rsbandit._tables.workbook import read_workbook

MAX_FILES = 10_000

_SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_HEAD = 65_536
_NUMBERING_RUNS = {Role.RUN, Role.INSTANCE, Role.COUNTER}


class Page(NamedTuple):
    """A file's text or a workbook's sheet, with the ways to read it, the likelier groups first."""

    readings: list[list[Sheet]]
    title: str | None = None
    hidden: bool = False


class TableSource(NamedTuple):
    """`name` is for messages. `origin` has what `--system file` and the like stand for."""

    given: Any
    name: str
    origin: dict[str, str]

    def pages(self, wanted: Wanted, encoding: str | None, separator: str | None) -> list[Page]:
        if hasattr(self.given, "columns"):
            return [Page([[_frame_sheet(self.given)]])]
        if not _is_path(self.given):
            return [Page([[document_sheet(self.given, wanted)]])]
        data = read_bytes(self.given)
        if data.startswith(b"PK\x03\x04"):
            return [Page([[sheet]], title, hidden) for title, hidden, sheet in read_workbook(data)]
        text = decode(data, encoding, [*wanted.systems, *wanted.measures])
        del data
        if JSON_START.match(text[:_HEAD]):
            return [Page([[json_sheet(text, wanted)]])]
        if separator is None:
            declared = SEPARATOR_LINE.match(text[:_HEAD])
            # A title such as "cost by layout" names columns too, so spaces are the last resort.
            groups = [list((declared[1] if declared else "") + SEPARATORS), [" ", ALIGNED]]
        else:
            mark = _checked(separator)
            groups = [[mark, ALIGNED] if mark == " " else [mark]]
        length = count_lines(text)
        return [Page([[text_sheet(text, length, mark) for mark in group] for group in groups])]


def sources(given: Sequence[Any]) -> list[TableSource]:
    """Check the tables that the user gave, and name them."""
    if len(given) == 1 and isinstance(given[0], (list, tuple)) and not _is_records(given[0]):
        given = given[0]
    if not 0 < len(given) <= MAX_FILES:
        raise ValueError(f"give from 1 to {MAX_FILES:,} files, not {len(given):,}")
    for each in given:
        if not (_is_path(each) or hasattr(each, "columns") or _is_records(each)):
            raise TypeError(
                f"path must be the path of a file, a DataFrame or records, not {brief(each)}"
            )
    paths = [Path(os.path.abspath(each)) for each in given if _is_path(each)]
    if twice := [
        path for path, count in Counter(map(os.path.realpath, paths)).items() if count > 1
    ]:
        raise ValueError(f"the file {quoted(os.path.basename(twice[0]))} is given twice")
    stems = [path.stem for path in paths]
    if len(set(stems)) < len(stems):
        # As in a/results.csv and b/results.csv.
        stems = [f"{path.parent.name}/{path.stem}" for path in paths]
    if len(set(stems)) < len(stems):
        stems = [os.fspath(each) for each in given if _is_path(each)]
    folders = _folder_names([path.parent for path in paths])
    origins = ({"file": stem, "folder": name} for stem, name in zip(stems, folders, strict=True))
    return [
        TableSource(each, os.fspath(each), next(origins))
        if _is_path(each)
        else TableSource(each, f"table {number}", {})
        for number, each in enumerate(given, 1)
    ]


def pooled_folders(found: Sequence[TableSource]) -> list[str]:
    """A note, if different folders have one name."""
    firsts: dict[str, str] = {}
    for source in filter(lambda each: each.origin, found):
        name, own = source.origin["folder"], os.path.dirname(source.name)
        if os.path.abspath(first := firsts.setdefault(name, own)) != os.path.abspath(own):
            return [
                f"the folders {quoted(first)} and {quoted(own)} were both read as {quoted(name)}. "
                "If they are different systems, give --system file"
            ]
    return []


def _folder_names(folders: list[Path]) -> list[str]:
    """Name folders by the deepest level at which they differ: a and b for a/out and b/out."""
    levels = zip(*(reversed(folder.parts) for folder in folders), strict=False)
    differing = [list(level) for level in levels if len(set(level)) > 1]
    for names in differing:
        # In a/seed1, a/seed2, b/seed1 and b/seed2, the deepest level only numbers the runs.
        kinds = {role(name.rstrip("0123456789")) for name in names}
        if len(set(names)) == len(set(folders)) or not kinds <= _NUMBERING_RUNS:
            return names
    return differing[0] if differing else [folder.name for folder in folders]


def _is_path(given: Any) -> bool:
    return isinstance(given, (str, os.PathLike))


def _is_records(given: Any) -> bool:
    if isinstance(given, (list, tuple)):
        return bool(given) and all(isinstance(record, Mapping) for record in given)
    return isinstance(given, Mapping)


def _frame_sheet(frame: Any) -> Sheet:
    """Read a pandas DataFrame, whose rows are counted from 0 as `iloc` counts them."""
    if not hasattr(frame, "iloc"):
        raise TypeError(f"give a pandas DataFrame, not a {type(frame).__name__}")
    names = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(names) if names else frame
    header = [" ".join(map(str, name)) if type(name) is tuple else str(name) for name in frame]

    def cells(index: int) -> Iterator[str]:
        column = frame.iloc[:, index]
        # The float32 nearest to 0.1 is 0.1, and not 0.10000000149.
        values = column.to_numpy() if column.dtype == "float32" else column
        for value, absent in zip(values, column.isna(), strict=True):
            yield "" if absent else as_cell(value)

    def rows() -> Iterator[Record]:
        yield -1, -1, header
        for number, row in enumerate(zip(*map(cells, range(len(header))), strict=True)):
            yield number, number, list(row)

    return Sheet(rows, len(frame), noun="row")


def _checked(separator: str) -> str:
    if not isinstance(separator, str):
        raise TypeError(f"separator must be a string, not {separator!r}")
    character = _SEPARATOR_NAMES.get(separator.lower(), separator)
    if len(character) != 1 or character.isalnum() or character in '"\r\n\x00.-+':
        raise ValueError(
            f"the separator must be one character such as ';', or tab or space, not {separator!r}"
        )
    return character
