"""What a killed writer left, in a folder that cannot be written, such as an archive."""

import os
import shutil
import sqlite3
import sys
import tempfile
import traceback
from contextlib import closing
from pathlib import Path

import pytest

import rsbandit
from rsbandit._storage import file

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="it forks, and changes its user"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]

NOBODY = 65534


@pytest.fixture
def study(tmp_path):
    """Ten replications of each of two systems. Those of b are only in the log."""
    live = tmp_path / "study.db"
    with rsbandit.make_sampler("equal", systems=["a", "b"], storage=live) as sampler:
        for value in range(10):
            sampler.tell("a", value)
    # Only its owner can reach pytest's folder.
    with tempfile.TemporaryDirectory() as folder, closing(sqlite3.connect(live)) as connection:
        rows = [(value,) for value in range(10, 20)]
        with connection:
            connection.executemany("INSERT INTO replications (system, h) VALUES (1, ?)", rows)
        for side in ("", "-wal", "-shm"):
            shutil.copyfile(f"{live}{side}", f"{folder}/study.db{side}")
        Path(folder, "study.db-lock").touch()
        # While every module can still be read, this imports those that the child needs.
        rsbandit.load(live).result()
        yield Path(folder, "study.db")


def passes_without_privileges(check):
    """Permissions do not bind root."""
    child = os.fork()
    if not child:
        try:
            if os.getuid() == 0:
                os.setgroups([])
                os.setgid(NOBODY)
                os.setuid(NOBODY)
            check()
            os._exit(0)
        except BaseException:
            os.write(2, traceback.format_exc().encode())
        finally:
            os._exit(1)
    return os.waitpid(child, 0)[1] == 0


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mode) for path in folder.iterdir()}


@pytest.mark.parametrize("mode", [0o444, 0o666], ids=oct)
@pytest.mark.parametrize("index", ["kept", "empty", "missing"])
def test_it_is_read_whole_and_left_unchanged_and_cannot_go_on(study, index, mode):
    if index == "missing":
        os.remove(f"{study}-shm")
    elif index == "empty":
        os.truncate(f"{study}-shm", 0)
    for path in study.parent.iterdir():
        path.chmod(mode)
    study.parent.chmod(0o555)
    before = contents(study.parent)

    def check():
        with closing(sqlite3.connect(f"file:{study}?immutable=1", uri=True)) as main_file:
            assert main_file.execute("SELECT count(*) FROM replications").fetchall() == [(10,)]
        with rsbandit.load(study) as sampler:
            assert sampler.result().means == {"a": (4.5,), "b": (14.5,)}
            with pytest.raises(PermissionError, match="its folder is read-only"):
                sampler.tell("a", 1.0)
            assert sampler.total == 20
        with pytest.raises(PermissionError, match="its folder is read-only"):
            rsbandit.make_sampler("equal", systems=["a", "b"], storage=study)

    assert passes_without_privileges(check)
    assert contents(study.parent) == before


def test_a_study_that_changes_while_it_is_copied_is_not_read(study, monkeypatch):
    def copy_and_write(source, target, copy=shutil.copyfile):
        copy(source, target)
        with open(f"{study}-wal", "ab") as log:
            log.write(b"more")

    monkeypatch.setattr(file.os, "access", lambda path, mode: False)
    monkeypatch.setattr(file.shutil, "copyfile", copy_and_write)
    with pytest.raises(OSError, match="changed while it was being read"):
        rsbandit.load(study)
