"""Stored studies under kills, full disks, copies and rival writers."""

import contextlib
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from rsbandit import SimulationError, load, make_sampler, run
from rsbandit._storage import file

pytestmark = pytest.mark.skipif(os.name != "posix", reason="they use signals and fork")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def opened(path):
    return make_sampler("equal", systems=1, storage=path)


def child(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


# For each line that it reads, it forks a writer, which spares starting Python twenty times.
# Replication k has the value k, and each tell that returns is noted in a second file.
WRITERS = """
import os, sys, rsbandit
import rsbandit._storage.store
for _ in sys.stdin:
    if os.fork():
        os.wait()
        print("dead", flush=True)
        continue
    returned = os.open(sys.argv[2], os.O_WRONLY | os.O_CREAT)
    print(os.getpid(), flush=True)
    sampler = rsbandit.make_sampler("equal", systems=1, storage=sys.argv[1])
    while True:
        n = sampler.total
        if n % 5:
            sampler.tell(sampler.ask_job(), n + 1)
        else:
            sampler.tell_many(0, [n + 1, n + 2, n + 3])
        os.pwrite(returned, b"%12d" % sampler.total, 0)
"""


def test_every_tell_that_returned_survives_twenty_kills(path, tmp_path):
    returned, rng, totals = tmp_path / "returned", np.random.default_rng(0), [0]
    returned.write_text("0")
    opened(path).close()
    with child(WRITERS, path, returned) as parent:
        for kill in range(20):
            print(file=parent.stdin, flush=True)
            writer, deadline = int(parent.stdout.readline()), time.monotonic() + 30
            # A quarter of the kills do not wait for a tell, and may land while it opens the file.
            while kill % 4 and int(returned.read_text()) <= totals[-1]:
                assert time.monotonic() < deadline
                time.sleep(0.001)
            time.sleep(rng.uniform(0, 0.03))
            os.kill(writer, signal.SIGKILL)
            assert parent.stdout.readline() == "dead\n"
            # Every other writer meets the files just as the kill left them.
            seen = path
            if kill % 2:
                folder = shutil.copytree(tmp_path, tmp_path.with_name(f"{tmp_path.name}-{kill}"))
                seen = folder / path.name
            result = load(seen).result()
            assert 0 <= result.total - max(int(returned.read_text()), totals[-1]) <= 3
            assert result.total % 5 not in (1, 2), "tell_many is all or nothing"
            if result.total:
                assert result.means[0][0] == pytest.approx((result.total + 1) / 2, rel=1e-12)
            assert sorted(os.listdir(seen.parent)) == ["returned", "study.db"]
            totals.append(result.total)
    assert len(set(totals)) > 15


HOLDER = """
import sys, rsbandit
sampler = rsbandit.make_sampler("equal", systems=1, storage=sys.argv[1])
sampler.tell_many(0, [1.0] * 10)
print("ready", flush=True)
sys.stdin.read()
"""


def test_another_process_can_read_but_not_write_until_the_writer_is_killed(path):
    with child(HOLDER, path) as holder:
        assert holder.stdout.readline() == "ready\n"
        reader = load(path)
        for write in (lambda: opened(path), lambda: reader.tell(0, 1.0)):
            with pytest.raises(OSError, match="another process is writing"):
                write()
        assert reader.total == 10
        holder.kill()
    reader.tell(0, 1.0)
    assert load(path).total == 11


def test_a_new_study_does_not_inherit_the_log_of_a_deleted_one(path):
    with child(HOLDER, path) as holder:
        assert holder.stdout.readline() == "ready\n"
        holder.kill()
    path.unlink()
    make_sampler(systems=["new"], storage=path).tell("new", 2.0)
    assert load(path).result().means == {"new": (2.0,)}


@pytest.mark.parametrize("opening", [load, opened])
def test_a_newer_sampler_in_one_process_takes_over_at_its_first_change(path, opening):
    first = opened(path)
    first.tell(0, 1.0)
    link = path.with_name("link.db")
    link.symlink_to(path)
    stale = opening(link)
    first.tell(0, 1.0)
    for write in (stale.ask_job, lambda: stale.tell(0, 9.0), lambda: stale.drop(0)):
        with pytest.raises(OSError, match=r"another writer since.*load\(\) it again"):
            write()
    first.tell(0, 1.0)
    second = opening(link)
    second.tell(0, 1.0)
    for write in (first.ask_job, lambda: first.tell(0, 9.0)):
        with pytest.raises(OSError, match="taken over"):
            write()
    first.close()
    second.tell(0, 1.0)
    result = load(path).result()
    assert (result.total, result.means[0]) == (5, (1.0,))


def test_a_writer_is_not_taken_from_a_thread_that_may_be_using_it(path):
    first = opened(path)
    with ThreadPoolExecutor(1) as thread:
        thread.submit(first.tell, 0, 1.0).result()
        with pytest.raises(OSError, match=r"another thread.*close\(\)"):
            load(path).tell(0, 9.0)
        thread.submit(first.tell, 0, 1.0).result()
    load(path).tell(0, 1.0)
    assert load(path).result().means[0] == (1.0,)


@pytest.mark.parametrize("deleted", [False, True])
def test_a_notebook_cell_can_be_run_again_after_an_error(path, deleted):
    tracebacks = []
    for cell in range(3):
        sampler = opened(path)
        assert sampler.total == (0 if deleted else 5 * cell)
        values = iter([1.0] * 5)
        with pytest.raises(SimulationError) as caught:
            run(sampler, lambda system, rng, values=values: next(values), 100)
        tracebacks.append(caught)
        assert load(path).total == sampler.total
        if deleted:
            path.unlink()


# Like a database browser, or an earlier release: it knows nothing but SQLite's own locks.
VISITOR = """
import sqlite3, sys
for sql in sys.stdin:
    connection = sqlite3.connect(sys.argv[1], timeout=0, isolation_level=None)
    try:
        found = connection.execute(sql).fetchall()[0][0]
    except sqlite3.Error as error:
        found = error
    connection.close()
    print(found, flush=True)
"""
COUNT = "SELECT count(*) FROM replications"


def answer(process, line=""):
    print(line, file=process.stdin, flush=True)
    return process.stdout.readline().strip()


LOADER = """
import sys, rsbandit
for _ in sys.stdin:
    print(rsbandit.load(sys.argv[1]).total, flush=True)
"""


def test_a_writer_survives_thirty_backups_of_its_own_while_readers_come_and_go(tmp_path):
    (folder := tmp_path / "work").mkdir()
    path, total = folder / "study.db", 0
    with opened(path) as sampler, child(VISITOR, path) as visitor, child(LOADER, path) as loader:
        for backup in range(30):
            shutil.copytree(folder, tmp_path / f"backup-{backup}")
            reader = (visitor, loader)[backup % 2]
            assert answer(reader, COUNT) == str(total)
            # This time the tells overlap the reader's coming and going.
            print(COUNT, file=reader.stdin, flush=True)
            for _ in range(100):
                sampler.tell(0, total := total + 1)
            assert total - 100 <= int(reader.stdout.readline()) <= total
        assert answer(visitor, "PRAGMA integrity_check") == "ok"
    copies = {tmp_path / f"backup-{k}" / path.name: 100 * k for k in range(1, 30)}
    for study, told in {path: 3000, **copies}.items():
        result = load(study).result()
        assert (result.total, result.means[0][0]) == (told, pytest.approx((told + 1) / 2))
        assert os.listdir(study.parent) == [path.name]


def test_a_reader_does_not_rebuild_the_index_that_a_writer_has_mapped_after_a_backup(path):
    with opened(path) as sampler, child(VISITOR, path) as visitor:
        sampler.tell(0, 1.0)
        index = path.with_name("study.db-shm")
        # SQLite ignores what lies beyond its index, until a first reader cuts the file short.
        with index.open("ab") as stream:
            stream.write(b"still here")
        assert answer(visitor, COUNT) == "1"
        assert index.read_bytes().endswith(b"still here")


def test_a_backup_does_not_let_a_second_writer_in(path):
    with opened(path), child(VISITOR, f"{path}-lock") as rival:
        path.with_name("study.db-lock").read_bytes()
        assert answer(rival, "BEGIN EXCLUSIVE") == "database is locked"


def test_a_closing_writer_leaves_a_reader_in_its_process_its_locks(path):
    with child(VISITOR, path) as visitor, contextlib.closing(sqlite3.connect(path)) as reader:
        with opened(path) as sampler:
            sampler.tell(0, 1.0)
            assert reader.execute(COUNT).fetchall() == [(1,)]
        assert answer(visitor, COUNT) == "1"
        assert path.with_name("study.db-wal").exists()


FORKING = """
import os, sys, rsbandit
sampler = rsbandit.make_sampler("equal", systems=1, storage=sys.argv[1])
if not os.fork():
    print("ready", flush=True)
sys.stdin.read()
"""


def test_a_forked_worker_that_outlives_a_killed_writer_does_not_keep_its_lock(path):
    with child(FORKING, path) as holder:
        assert holder.stdout.readline() == "ready\n"
        holder.kill()
        holder.wait()
        opened(path).tell(0, 1.0)
    assert load(path).total == 1


def in_the_main_file(path):
    copy = path.with_name("copy.db")
    subprocess.run(["cp", path, copy], check=True)
    return load(copy).total


@contextlib.contextmanager
def open_cursor(path):
    with contextlib.closing(sqlite3.connect(path, check_same_thread=False)) as connection:
        cursor = connection.execute("SELECT * FROM replications")
        yield cursor
        cursor.close()


def test_results_reach_the_disk_past_an_open_cursor_and_the_user_hears_of_it(
    path, monkeypatch, caplog
):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor)))
    monkeypatch.setattr(file, "_READER_PATIENCE", 0.1)
    monkeypatch.setattr(file, "_LONGEST_DELAY", 0.05)
    with opened(path) as sampler:
        run(sampler, lambda system, rng: 1.0, 10)
        with open_cursor(path):
            run(sampler, lambda system, rng: 1.0, 50)
            log = os.stat(f"{path}-wal")
            assert (synced[-1].st_ino, synced[-1].st_size) == (log.st_ino, log.st_size)
            run(sampler, lambda system, rng: 1.0, 90)
            assert caplog.text.count("safe in") == 1
        # With no further tell, the main file catches up once the reader has gone.
        deadline = time.monotonic() + 30
        while True:
            with contextlib.suppress(ValueError):  # The copy may overlap the catching up.
                if in_the_main_file(path) == 90:
                    break
            assert time.monotonic() < deadline


def test_run_waits_for_a_passing_reader_so_that_the_main_file_is_complete(path, caplog):
    with opened(path) as sampler:
        run(sampler, lambda system, rng: 1.0, 10)
        with open_cursor(path) as cursor:
            threading.Timer(0.2, cursor.close).start()
            run(sampler, lambda system, rng: 1.0, 50)
            assert (in_the_main_file(path), caplog.text) == (50, "")


def test_a_write_to_a_read_only_study_leaves_nothing_behind(path, monkeypatch):
    opened(path).tell(0, 1.0)
    path.chmod(0o444)
    # Permissions do not bind the superuser, who may be running this test.
    monkeypatch.setattr(os, "access", lambda name, mode: bool(os.stat(name).st_mode & 0o200))
    for write in (lambda: opened(path), lambda: load(path).tell(0, 1.0)):
        with pytest.raises(PermissionError, match="read-only"):
            write()
        assert list(path.parent.iterdir()) == [path]


def test_read_only_side_files_that_another_tool_left_do_not_block_a_writer(path):
    opened(path).tell(0, 1.0)
    sides = [path.with_name(f"study.db-{side}") for side in ("wal", "shm")]
    for side in sides:
        side.write_bytes(bytes(8))
        side.chmod(0o444)
    with opened(path) as sampler:
        sampler.tell(0, 1.0)
        assert all(side.stat().st_mode & 0o200 for side in sides)


def test_a_network_path_reaches_sqlite_as_it_is(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Here, the first is an odd name for a file, and the second is a path from the root.
    for name in (r"\\server\share\study.db", f"/{tmp_path}/study.db"):
        with contextlib.closing(file._connect(name, "mode=rwc")) as connection:
            connection.execute("CREATE TABLE results (id)")
        assert os.path.getsize(name)


def test_a_study_is_one_file_once_its_sampler_is_closed_or_unused(path):
    with opened(path) as sampler:
        sampler.tell(0, 1.0)
    assert list(path.parent.iterdir()) == [path]
    with pytest.raises(ValueError, match="closed"):
        sampler.tell(0, 1.0)
    assert sampler.result().total == 1
    load(path).tell(0, 1.0)
    assert list(path.parent.iterdir()) == [path]


def test_the_main_file_alone_is_complete_when_run_returns(path, tmp_path):
    with opened(path) as sampler:
        run(sampler, lambda system, rng: 1.0, 500)
        assert load(shutil.copy(path, tmp_path / "copy.db")).total == 500


def test_the_main_file_alone_catches_up_after_a_burst_of_tells(path, tmp_path, monkeypatch):
    monkeypatch.setattr(file, "_LONGEST_DELAY", 0.2)
    with opened(path) as sampler:
        for _ in range(500):
            sampler.tell(0, 1.0)
        for attempt in range(50):
            time.sleep(0.3)
            total = load(shutil.copy(path, tmp_path / f"copy-{attempt}.db")).total
            if total == 500:
                break
        assert total == 500


def test_a_study_that_is_deleted_under_its_writer_is_noticed(path):
    with opened(path) as sampler:
        path.unlink()
        with pytest.raises(OSError, match="moved or deleted"):
            sampler.tell(0, 1.0)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_can_neither_write_nor_release_the_study(path):
    with opened(path) as sampler:
        sampler.tell(0, 1.0)
        if not (forked := os.fork()):
            try:
                sampler.tell(0, 9.0)
            except OSError as error:
                sampler.close()
                os._exit(0 if "fork" in str(error) else 1)
            finally:
                os._exit(2)
        assert os.waitpid(forked, 0)[1] == 0
        assert path.with_name("study.db-lock").exists()
        sampler.tell(0, 1.0)
    assert load(path).result().means[0] == (1.0,)


def test_a_full_disk_changes_nothing_and_the_study_goes_on_once_there_is_room(path):
    sampler = make_sampler(systems=2, objective_family="deterministic", storage=path)
    connection = sampler._study.journal.store._writer._connection
    connection.execute("PRAGMA max_page_count = 12")
    with pytest.raises(OSError, match=r"disk is full.*safe"):
        sampler.tell_many(1, [5.0] * 100_000)
    with pytest.raises(OSError, match="disk is full"):
        run(sampler, lambda system, rng: 1.0, 100_000)
    assert 0 < sampler.total == load(path).total
    connection.execute("PRAGMA max_page_count = 100000")
    assert run(sampler, lambda system, rng: 1.0, 3000).counts == load(path).result().counts


LIMITED = """
import resource, signal, sys, rsbandit
sampler = rsbandit.make_sampler("equal", systems=1, storage=sys.argv[1])
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
try:
    while True:
        sampler.tell_many(0, [0.5] * 500)
except OSError as error:
    print(sampler.total, error)
"""


def test_a_write_that_the_system_refuses_loses_no_earlier_tell(path):
    with child(LIMITED, path) as process:
        total, message = process.stdout.read().split(" ", 1)
    assert "Is the disk full?" in message
    assert load(path).total == int(total) > 0


def test_a_study_in_a_read_only_folder_is_read_without_making_files(path, monkeypatch):
    opened(path).tell(0, 1.0)
    # Permissions do not bind the superuser, who may be running this test.
    monkeypatch.setattr(os, "access", lambda *arguments: False)
    changed = path.parent.stat().st_mtime_ns
    time.sleep(0.02)
    assert (load(path).total, path.parent.stat().st_mtime_ns) == (1, changed)
