"""A sampler's stored study. Each change is written here before the sampler makes it."""

from __future__ import annotations

import contextlib
import json
import numbers
import sqlite3
import weakref
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from rsbandit._data.arguments import brief
from rsbandit._data.lattice import Lattice
from rsbandit._sampler.asks import COMMON_STREAMS
from rsbandit._sampler.listener import Joined, Past, Setup
from rsbandit._storage import file
from rsbandit._storage.description import (
    Description,
    Json,
    problem_of,
    settings_of,
)
from rsbandit._storage.labels import label_text, needs_format_2
from rsbandit._storage.replay import Replay, measure_columns

# Older releases of SQLite bind at most 999 values in a statement.
MAX_CONSTRAINTS = 900
# Streams are set aside in the file before they are handed out, this many at a time.
_STREAMS_AT_ONCE = 4096

_ADD_FACT = "INSERT OR REPLACE INTO study VALUES (?, ?)"
_ADD_SYSTEM = "INSERT INTO systems VALUES (?, ?)"
_ADD_EVENT = "INSERT INTO events VALUES (NULL, ?, ?, ?)"
# The first release would misread what format 2 adds, and it refuses a file that has this number.
_TO_FORMAT_2: list[file.Statement] = [
    ("PRAGMA user_version = 2", ()),
    ("ALTER TABLE replications ADD COLUMN instance TEXT", ()),
]
# It differs after any change to a study.
_EXTENT = """SELECT (SELECT max(id) FROM replications), (SELECT max(id) FROM events),
    (SELECT group_concat(value) FROM study WHERE name IN ('entropy', 'next_stream'))"""


@dataclass(frozen=True)
class Existing:
    """As `storage`: a study to read, leaving its lock alone until the first change."""

    path: str


class Study:
    """A sampler's `Listener`. It has no reference back, so an unused sampler releases the file."""

    def __init__(self, storage: Any) -> None:
        self._existing = isinstance(storage, Existing)
        self.path = storage.path if self._existing else file.study_path(storage)
        self._writer: file.Writer | None = None
        self._closed = False
        self._extent: object = None
        # Events that a sampler which has only read so far owes the file.
        self._owed: list[tuple[int, str, str]] = []
        self._certified = self._replaying = False
        self._format = 1
        self._entropy: int | None = None
        self.arguments: Json = {}
        with file.reading(self.path) as connection:
            if connection is not None:
                stored = Description(connection, self.path)
                self._entropy, self.arguments = stored.entropy, stored.arguments()

    def entropy_or(self, seed: int | None) -> int | None:
        return seed if self._entropy is None else self._entropy

    @contextlib.contextmanager
    def joining(self, setup: Setup) -> Iterator[Past | None]:
        """Start the file from a new sampler, or bring the sampler up to the file."""
        question, systems = setup.question, setup.systems
        lattice, labels = (systems, None) if isinstance(systems, Lattice) else (None, systems)
        if question.measures - 1 > MAX_CONSTRAINTS:
            raise ValueError(f"storage: a study can have at most {MAX_CONSTRAINTS} constraints")
        columns = measure_columns(question)
        self._insert, self._insert_labelled = _insert(columns), _insert([*columns, "instance"])
        problem = problem_of(question, lattice)
        settings = settings_of(setup)
        # The first release would answer another question.
        self._newer_question = (
            bool(question.quantiles) or question.price is not None or question.top > 1
        )
        texts = [] if self._existing else [label_text(label) for label in labels or ()]
        if not self._existing:
            _instances_text(setup.instances)  # A label is refused before any file is made.
        try:
            # It takes over from another sampler in this process only when it has to write.
            if not self._existing and (self._entropy is None or not file.writer_here(self.path)):
                writer = self._open_writer()
                if writer.empty:
                    study = {
                        **problem,
                        "entropy": str(setup.entropy),
                        "next_stream": setup.next_stream,
                    }
                    newer = self._newer_question or any(map(needs_format_2, texts))
                    statements = _new_file(study, texts, settings, columns)
                    writer.create([*statements, *self._upgrade(newer)])
                    self._format = 1 + newer
                    self._ids = {setup.key("storage", x): i for i, x in enumerate(labels or ())}
                    self._next_stream = setup.next_stream
                    yield None
                    return
            yield from self._reopen(setup, problem, labels, settings)
            if self._writer is not None:
                self.claim()
        except BaseException:
            self.close()
            raise

    def claim(self) -> file.Writer:
        """Become the study's one writer, if this is not that already."""
        if self._closed:
            raise ValueError(
                f"this sampler is closed, so it cannot change {self.path}. load() it to go on"
            )
        writer = self._writer
        if writer is None:
            # First so that a stale sampler never takes over, and then under the lock.
            self._check_unchanged()
            writer = self._open_writer()
            try:
                self._check_unchanged()
            except BaseException:
                self._release()
                self._writer = None
                raise
        writer.check()
        if self._owed:
            writer.add_all([*self._upgrade(self._newer_question), (_ADD_EVENT, self._owed)])
            self._owed, self._format = [], max(self._format, 1 + self._newer_question)
        return writer

    def pair(self, total: int, first_stream: int, instances: Sequence[Any] | None) -> None:
        beyond = first_stream + COMMON_STREAMS
        facts = [
            ("first_common_stream", str(first_stream)),
            ("instances", _instances_text(instances)),
            ("next_stream", str(beyond)),
        ]
        self._add_in_format_2(_ADD_FACT, facts)
        self._next_stream = beyond

    def add(
        self, total: int, key: Any, system: Any, stream: Any, row: Sequence[float], instance: Any
    ) -> None:
        if stream is not None and not (type(stream) is int and 0 <= stream < 2**63):
            stream = _checked_stream(stream)
        writer = self.claim()
        record = (total + 1, self._id(key, system), stream, *row)
        if instance is None:
            writer.add(self._insert, record)
        else:
            self._add_in_format_2(self._insert_labelled, [(*record, label_text(instance))])

    def add_many(
        self,
        total: int,
        key: Any,
        system: Any,
        rows: list[list[float]],
        instances: list[Any] | None,
    ) -> None:
        writer, stored = self.claim(), self._id(key, system)
        records = ((number, stored, None, *row) for number, row in enumerate(rows, total + 1))
        texts = [None if label is None else label_text(label) for label in instances or ()]
        if any(texts):
            labelled = ((*record, text) for record, text in zip(records, texts, strict=True))
            self._add_in_format_2(self._insert_labelled, labelled)
        else:
            writer.add_all([(self._insert, records)])

    def add_event(self, total: int, kind: str, key: Any, system: Any, **details: Any) -> None:
        writer = self.claim()
        value = json.dumps({"system": self._id(key, system), **details})
        if kind == "summary":
            self._add_in_format_2(_ADD_EVENT, [(total, kind, value)])
        else:
            writer.add(_ADD_EVENT, (total, kind, value))

    def leave_gap(self, total: int, key: Any, system: Any, stream: int) -> None:
        if not self._closed:
            with contextlib.suppress(OSError):
                self._owe(total, "gap", {"system": self._id(key, system), "stream": stream})

    def join(self, total: int, key: Any, joined: Joined) -> None:
        stored = len(self._ids)
        event = (total, "joined", json.dumps({"system": stored, "first": joined.first}))
        system = (stored, label_text(joined.system))
        self.claim().add_all([*self._upgrade(), (_ADD_SYSTEM, [system]), (_ADD_EVENT, [event])])
        self._ids[key], self._format, self._certified = stored, 2, False

    def keep(self, total: int, name: str, value: Any) -> None:
        if not self._replaying:
            self._owe(total, "kept", {"name": name, "value": value})

    def set_aside(self, stream: int) -> None:
        if stream >= self._next_stream:
            beyond = stream + _STREAMS_AT_ONCE
            self.claim().add(_ADD_FACT, ("next_stream", str(beyond)))
            self._next_stream = beyond

    def saw(self, total: int, certified: bool) -> None:
        """Record where a certificate was first found."""
        if certified and not (self._certified or self._replaying):
            self._owe(total, "certified", {})
        self._certified = certified

    def flush(self) -> None:
        if self._writer is not None:
            self._writer.checkpoint()

    def close(self) -> None:
        self._closed = True
        if self._writer is not None:
            self._release()
            self._writer = None

    def _open_writer(self) -> file.Writer:
        self._writer = file.Writer(self.path)
        self._release = weakref.finalize(self, self._writer.close)
        return self._writer

    def _reopen(
        self, setup: Setup, problem: Json, labels: Sequence[Any] | None, settings: Json
    ) -> Iterator[Past]:
        with self._reading() as connection:
            stored = Description(connection, self.path)
            stored.check(problem, labels, setup.question.objective)
            with contextlib.closing(Replay(setup, connection, stored)) as replay:
                self._replaying = True
                yield replay.past(settings)
                self._replaying = False
            self._extent = connection.execute(_EXTENT).fetchall()
        self._ids = {key: system for system, key in replay.keys.items()}
        self._next_stream, self._format = stored.next_stream, stored.format
        if settings != stored.settings:
            self._owed.append((replay.total, "settings", json.dumps(settings)))

    def _add_in_format_2(self, sql: str, rows: Iterable[Sequence[Any]]) -> None:
        self.claim().add_all([*self._upgrade(), (sql, rows)])
        self._format = 2

    def _upgrade(self, needed: bool = True) -> list[file.Statement]:
        return _TO_FORMAT_2 if needed and self._format < 2 else []

    def _owe(self, total: int, kind: str, value: Json) -> None:
        """An event that a mere look can cause, and so must not fail for want of a disk."""
        self._owed.append((total, kind, json.dumps(value)))
        if self._writer is not None:
            with contextlib.suppress(OSError):
                self.claim()

    def _check_unchanged(self) -> None:
        with self._reading() as connection:
            if connection.execute(_EXTENT).fetchall() != self._extent:
                raise file.changed(self.path)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        with file.reading(self.path) as connection:
            if connection is None:
                raise FileNotFoundError(f"the study {self.path} was moved or deleted")
            yield connection

    def _id(self, key: Any, system: Any) -> int:
        stored = self._ids.get(key)
        if stored is None:
            # A lattice's points are entered as they are met.
            point = key if isinstance(key, tuple) else system
            stored = len(self._ids)
            self.claim().add(_ADD_SYSTEM, (stored, label_text(tuple(map(int, point)))))
            self._ids[key] = stored
        return stored


def _insert(columns: list[str]) -> str:
    names = ["id", "system", "stream", *columns]
    return f"INSERT INTO replications ({', '.join(names)}) VALUES ({', '.join('?' * len(names))})"


def _instances_text(instances: Sequence[Any] | None) -> str:
    return "null" if instances is None else f"[{', '.join(map(label_text, instances))}]"


def _checked_stream(stream: Any) -> int:
    if not isinstance(stream, numbers.Integral) or not 0 <= int(stream) < 2**63:
        raise ValueError(
            f"tell(): a stored job's stream must be from 0 to 2**63 - 1, not {brief(stream)}"
        )
    return int(stream)


def _new_file(
    study: Json, labels: list[str], settings: Json, columns: list[str]
) -> Iterable[file.Statement]:
    measures = ", ".join(f"{column} REAL" for column in columns)
    for table in (
        "study (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
        "systems (id INTEGER PRIMARY KEY, label TEXT NOT NULL)",
        "replications (id INTEGER PRIMARY KEY, system INTEGER NOT NULL, stream INTEGER, "
        f"{measures})",
        "events (id INTEGER PRIMARY KEY, total INTEGER NOT NULL, kind TEXT NOT NULL, "
        "value TEXT NOT NULL)",
    ):
        yield f"CREATE TABLE {table}", ()
    values = [(name, json.dumps(value)) for name, value in study.items()]
    yield _ADD_FACT, values
    yield _ADD_SYSTEM, enumerate(labels)
    yield _ADD_EVENT, [(0, "settings", json.dumps(settings))]
