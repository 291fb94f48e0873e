"""The SQLite file: recognising it, reading it, and adding to it so that nothing is lost."""

from __future__ import annotations

import contextlib
import errno
import gc
import logging
import os
import shutil
import sqlite3
import stat
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from urllib.parse import quote

from rsbandit._data.arguments import brief
from rsbandit._storage.lock import WriterLock, identity

APPLICATION_ID = int.from_bytes(b"rsbd", "big")
# The newest. A study begins in format 1, and stays there unless it needs more.
FORMAT = 3

# Copying the log into the main file waits for the disk twice. It may take this share of the time,
# so after a slow replication it happens at once, and in a burst at least once a second.
_CHECKPOINT_SHARE = 0.05
_LONGEST_DELAY = 1.0
# A reader that holds the main file back for this many seconds is not just loading the study.
_READER_PATIENCE = 3.0
# In seconds. A load() that tidies up holds the lock for a moment.
_LOCK_PATIENCE = 0.5
# SQLite's default: it also copies a log that has grown to this many pages.
_LOG_PAGES = 1000

Statement = tuple[str, Iterable[Sequence[Any]]]
# By process too, since a forked child inherits the table but not the locks.
_writers: dict[tuple[int, str], Writer] = {}


def study_path(storage: Any) -> str:
    """The file's one true name, which a link or a change of folder does not alter."""
    if not isinstance(storage, (str, os.PathLike)):
        raise TypeError(f"storage must be the path of a file, not {brief(storage)}")
    given = os.fsdecode(storage)
    if given in ("", ":memory:") or "://" in given:
        raise ValueError(f"storage must be a plain path, such as 'study.db', not {given!r}")
    path = os.path.realpath(os.path.expanduser(given))
    if os.path.exists(path) and not os.path.isfile(path):
        what = "a folder" if os.path.isdir(path) else "a device or a pipe"
        raise ValueError(f"storage must be the path of a file, but {given} is {what}")
    if not os.path.isdir(os.path.dirname(path)):
        raise FileNotFoundError(f"there is no folder {os.path.dirname(path)} for the study {given}")
    return path


def damaged(path: str, cause: object) -> ValueError:
    return ValueError(f"the study {path} is damaged ({cause}). It has been left as it is")


def _not_ours(path: str) -> ValueError:
    return ValueError(f"{path} is not a study of rsbandit's. It has been left as it is")


def _translated(error: sqlite3.Error, path: str, verb: str) -> Exception:
    text = str(error)
    if "not a database" in text:
        return _not_ours(path)
    if isinstance(error, sqlite3.IntegrityError):
        return changed(path)
    if not isinstance(error, sqlite3.OperationalError) or text.startswith("no such"):
        return damaged(path, text)
    hint = "Is the disk full?" if "I/O" in text else ""
    if "readonly" in text or "unable to open" in text:
        hint = "Check the permissions of the file, its folder, and any -wal, -shm or -lock file."
    message = f"cannot {verb} the study {path}: {text}. {hint}".rstrip()
    if verb == "write to":
        message += " What was stored before is safe."
    failure = OSError(message)
    failure.errno = errno.ENOSPC if "full" in text else None
    return failure


def changed(path: str) -> OSError:
    return OSError(
        f"the study {path} has had another writer since this sampler read it. load() it again"
    )


@contextlib.contextmanager
def translating(path: str, verb: str) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise _translated(error, path, verb) from None


def _connect(path: str, parameters: str) -> sqlite3.Connection:
    # With its slashes quoted too, no part of a network path can be taken for a host.
    address = f"file:{quote(os.fsencode(path), safe='')}?{parameters}"
    return sqlite3.connect(
        address, uri=True, timeout=30, isolation_level=None, check_same_thread=False
    )


def _holds_study(connection: sqlite3.Connection, path: str) -> bool:
    """False for an empty file, as a kill during its creation leaves. Any other must be ours."""
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    if application != APPLICATION_ID:
        if os.path.getsize(path):
            raise _not_ours(path)
        return False
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > FORMAT:
        raise ValueError(
            f"the study {path} has format {version}, which is newer than the format {FORMAT} "
            "of this release. Upgrade rsbandit to open it"
        )
    return True


@contextlib.contextmanager
def reading(path: str) -> Iterator[sqlite3.Connection | None]:
    """One unchanging view of the study, whatever its writer does. None if there is no study."""
    if not os.path.exists(path):
        yield None
        return
    with translating(path, "read"), contextlib.ExitStack() as stack:
        source, can_add_files = path, os.access(os.path.dirname(path), os.W_OK)
        if not os.path.exists(f"{path}-wal"):
            # Reading makes a log too, and only a connection that may write removes it afterwards.
            can_write = can_add_files and os.access(path, os.W_OK)
            parameters = "mode=rw" if can_write else "mode=ro&immutable=1"
        elif can_add_files:
            parameters = "mode=ro"
        elif os.access(f"{path}-shm", os.R_OK):
            parameters = "mode=ro&readonly_shm=1"
        else:
            # SQLite reads a log only with its index, the -shm file, which it cannot make here.
            # As "immutable" it would leave out the rows of the log.
            source, parameters = stack.enter_context(_copy(path)), "mode=ro"
        connection = stack.enter_context(contextlib.closing(_connect(source, parameters)))
        connection.execute("BEGIN")
        yield connection if _holds_study(connection, path) else None


@contextlib.contextmanager
def _copy(path: str) -> Iterator[str]:
    """The study and its log, in a temporary folder."""

    def stamps() -> list[tuple[int, int]]:
        return [(x.st_size, x.st_mtime_ns) for x in map(os.stat, (path, f"{path}-wal"))]

    with tempfile.TemporaryDirectory(prefix="rsbandit-study-") as folder:
        copy, before = os.path.join(folder, "study"), stamps()
        try:
            shutil.copyfile(path, copy)
            shutil.copyfile(f"{path}-wal", f"{copy}-wal")
        except OSError as error:
            raise OSError(f"cannot read the study {path} through a copy: {error}") from None
        # No lock keeps out a writer that has more rights.
        if stamps() != before:
            raise OSError(f"the study {path} changed while it was being read. Try again")
        yield copy


def tidy(path: str) -> None:
    """Fold the log that a killed writer left into the study, so that it is one file again."""
    if os.path.exists(f"{path}-wal") or os.path.exists(f"{path}-lock"):
        with contextlib.suppress(OSError, sqlite3.Error), contextlib.ExitStack() as undo:
            _make_writable(path)
            undo.callback(WriterLock(path, 0).release)
            connection = undo.enter_context(contextlib.closing(_connect(path, "mode=rw")))
            connection.execute("PRAGMA user_version").fetchall()


def _make_writable(path: str) -> None:
    """Side files get the study's permissions, so reading a read-only one leaves them read-only."""
    if not os.access(os.path.dirname(path), os.W_OK):
        raise PermissionError(
            f"cannot write to the study {path}: its folder is read-only. Keep the study in "
            "another folder, and copy any -wal file along with it"
        )
    if os.path.exists(path):
        if not os.access(path, os.W_OK):
            raise PermissionError(f"cannot write to the study {path}: the file is read-only")
        for side in ("wal", "shm", "lock"):
            with contextlib.suppress(OSError):
                os.chmod(f"{path}-{side}", os.stat(f"{path}-{side}").st_mode | stat.S_IWUSR)


def writer_here(path: str) -> Writer | None:
    return _writers.get((os.getpid(), path))


class Writer:
    """The one connection that adds to a study.

    A commit goes to SQLite's write-ahead log. That survives a kill without waiting for the disk,
    cannot be corrupted by a power cut, and neither waits for readers nor holds them up.

    A new writer takes over from one in the same process, unless another thread is using that. In a
    notebook, a traceback or an old cell's output can keep a sampler alive out of its user's reach.
    """

    def __init__(self, path: str) -> None:
        self._path = path
        self._process, self._thread = os.getpid(), threading.current_thread()
        self._mutex = threading.RLock()
        self._timer: threading.Timer | None = None
        self._next_checkpoint = 0.0
        # While a reader holds the main file back: at which page of the log, and since when.
        self._held_back: tuple[int, float] | None = None
        self._closed = self._moved = self._warned = False
        _make_writable(path)
        if (previous := writer_here(path)) is not None:
            previous.give_way()
        with translating(path, "write to"):
            self._lock = WriterLock(path, _LOCK_PATIENCE)
            connection = None
            try:
                self._connection = connection = _connect(path, "mode=rwc")
                self.empty = not _holds_study(connection, path)
                if not self.empty:
                    self._use_log()
            except BaseException:
                self._lock.release(connection)
                raise
        _writers[self._process, path] = self

    def create(self, statements: Iterable[Statement]) -> None:
        """In one transaction, and before there is a log: a study is whole or it is not there."""
        marks = [f"PRAGMA application_id = {APPLICATION_ID}", "PRAGMA user_version = 1"]
        with translating(self._path, "write to"):
            self._transact([*((mark, ()) for mark in marks), *statements])
            self._use_log()

    def check(self) -> None:
        """Call it before each change."""
        if os.getpid() != self._process:
            raise OSError(
                f"only the process that opened the study {self._path} can write to it, and this "
                "one is a fork of it. Send results back to that process, as run() does"
            )
        if self._closed:
            raise OSError(
                f"a newer sampler in this process has taken over the study {self._path}. "
                "Go on with that one, or load() it again"
            )
        self._thread = threading.current_thread()
        # SQLite would go on writing to a file that no longer has a name.
        if self._moved or time.monotonic() >= self._next_checkpoint:
            self._moved = self._files != self._identities()
            if self._moved:
                raise OSError(f"the study {self._path}, or its -wal file, was moved or deleted")

    def add(self, sql: str, values: Sequence[Any]) -> None:
        """Commit one row."""
        with self._mutex:
            try:
                self._connection.execute(sql, values)
            except sqlite3.Error as error:
                raise _translated(error, self._path, "write to") from None
            self._committed()

    def add_all(self, statements: Iterable[Statement]) -> None:
        """Commit every row, or none."""
        with self._mutex, translating(self._path, "write to"):
            self._transact(statements)
            self._committed()

    def checkpoint(self) -> None:
        """Put every commit on the disk, and in the main file unless a reader stays in the way."""
        with self._mutex:
            self._fold()
            while self._held_back and not (self._warned or self._closed):
                time.sleep(_READER_PATIENCE / 100)
                self._fold()

    def close(self) -> None:
        if os.getpid() != self._process:
            return
        with self._mutex:
            if self._closed:
                return
            try:
                if self._timer is not None:
                    # Closing does this too, but not while a reader is there.
                    self.checkpoint()
                    self._timer.cancel()
            finally:
                self._closed = True
                del _writers[self._process, self._path]
                self._lock.release(self._connection)

    def give_way(self) -> None:
        if self._thread is not threading.current_thread() and self._thread.is_alive():
            gc.collect()  # That closes it, if its sampler is only garbage.
            if not self._closed:
                raise BlockingIOError(
                    f"another thread's sampler in this process is writing to {self._path}. "
                    "Go on with that one, or close() it first"
                )
        self.close()

    def _use_log(self) -> None:
        (mode,) = self._connection.execute("PRAGMA journal_mode = WAL").fetchone()
        # Where there can be no log, only waiting for the disk at each commit is safe.
        self._connection.execute(f"PRAGMA synchronous = {'NORMAL' if mode == 'wal' else 'FULL'}")
        self._connection.execute("PRAGMA user_version").fetchall()  # Opens the log.
        if mode == "wal":
            self._lock.guard_log()
        self._files = self._identities()

    def _identities(self) -> tuple[object, object]:
        return identity(self._path), identity(f"{self._path}-wal")

    def _transact(self, statements: Iterable[Statement]) -> None:
        connection = self._connection
        try:
            connection.execute("BEGIN IMMEDIATE")
            for sql, rows in statements:
                if "?" in sql:
                    connection.executemany(sql, rows)
                else:
                    connection.execute(sql)
            connection.execute("COMMIT")
        finally:
            if connection.in_transaction:
                connection.execute("ROLLBACK")

    def _committed(self) -> None:
        if time.monotonic() >= self._next_checkpoint:
            self._fold()
        elif self._timer is None:
            self._fold_later()  # This may be the last commit for hours.

    def _fold(self) -> None:
        """Copy as much of the log into the main file as its readers allow."""
        if self._closed:
            return
        start, before, self._held_back = time.monotonic(), self._held_back, None
        # After a failure the commits are still in the log, so the caller has nothing to undo.
        with contextlib.suppress(sqlite3.Error, OSError):
            [(busy, logged, copied)] = self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)")
            if busy or copied < logged:
                self._held_back = before if before and before[0] == copied else (copied, start)
                # SQLite waits for the disk only when it copies. The log has no locks to lose.
                with open(f"{self._path}-wal", "r+b") as log:
                    os.fsync(log.fileno())
            if bool(before) != bool(self._held_back):
                # Or SQLite would sort the whole log at each commit, to find that it cannot copy it.
                pages = 0 if self._held_back else _LOG_PAGES
                self._connection.execute(f"PRAGMA wal_autocheckpoint = {pages}").fetchall()
        if self._held_back is None:
            self._warned = False
        elif not self._warned and start - self._held_back[1] >= _READER_PATIENCE:
            self._warned = True
            logging.getLogger("rsbandit").warning(
                "A reader has a query open on %(path)s, so new results cannot enter that file. "
                "They are safe in %(path)s-wal, which grows until the reader closes its cursor. "
                "Until then, copy or move the two files together.",
                {"path": self._path},
            )
        if self._held_back and self._timer is None:
            self._fold_later()
        self._moved = self._files != self._identities()
        now = time.monotonic()
        self._next_checkpoint = now + min((now - start) / _CHECKPOINT_SHARE, _LONGEST_DELAY)

    def _fold_later(self) -> None:
        timer = threading.Timer(_LONGEST_DELAY, self._catch_up)
        timer.daemon = True
        with contextlib.suppress(RuntimeError):  # No thread starts while Python exits.
            timer.start()
            self._timer = timer

    def _catch_up(self) -> None:
        with self._mutex:
            self._timer = None
            self._fold()
