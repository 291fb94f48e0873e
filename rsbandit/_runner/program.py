"""A child process that does not outlive this one, and neither do the programs that it starts."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

# Time for a program that is asked to end to give back a licence, or remove its files.
GRACE_SECONDS = 1
# Only a parent can wait for a process, so the rest of a group is looked at this often.
_POLL_SECONDS = 0.01
# It reads the group's number. Then its input closes when this process ends, however that happens.
# The guard is a process, since a thread of the child never runs while compiled code holds the GIL.
_GUARD = f"""read group || exit; read end
kill -s TERM -- "-$group" && sleep {GRACE_SECONDS} && kill -s KILL -- "-$group"
"""


class Program(subprocess.Popen[bytes]):
    """A session of its own keeps Ctrl-C from it, and groups it with the programs that it starts.

    Args:
        keep_open: The reading ends of its pipes. If they closed with this process, SIGPIPE would
            kill a program that prints while it cleans up.
    """

    pid = 0

    def __init__(self, words: Sequence[str], keep_open: Sequence[int] = (), **options: Any) -> None:
        self._guard: subprocess.Popen[bytes] | None = None
        self._ending, self._ended = threading.Lock(), False
        with contextlib.suppress(FileNotFoundError):  # Windows has no such shell.
            self._guard = subprocess.Popen(
                ["/bin/sh", "-c", _GUARD],
                pass_fds=() if sys.platform == "win32" else keep_open,
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        try:
            super().__init__(words, start_new_session=True, **options)
            if self._guard and self._guard.stdin:
                self._guard.stdin.write(b"%d\n" % self.pid)
        except BaseException:
            # Ctrl-C may come just after the program has started.
            if self.pid and self.returncode is None:
                self.end()
            self._dismiss_guard()
            raise

    def end(self, patience: float = 0.0) -> int:
        """Wait `patience` seconds for it, end what is left of its group, and give its status."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.wait(patience)
        # Once, whichever threads ask: a second SIGTERM would break into the cleaning up.
        with self._ending:
            if not self._ended:
                self._end_group()
                self._ended = True
                self._dismiss_guard()
        return self.wait()

    def _end_group(self) -> None:
        if sys.platform == "win32":
            if self.poll() is None:
                subprocess.run(["taskkill", "/T", "/F", "/PID", str(self.pid)], capture_output=True)
        elif _signal(self.pid, signal.SIGTERM):
            deadline = time.monotonic() + GRACE_SECONDS
            try:
                # A wrapper script dies at once, while the simulator behind it still cleans up.
                while (
                    self.poll() is None or _is_running(self.pid)
                ) and time.monotonic() < deadline:
                    time.sleep(_POLL_SECONDS)
            finally:
                _signal(self.pid, signal.SIGKILL)

    def _dismiss_guard(self) -> None:
        if self._guard:
            with self._guard:
                self._guard.kill()


def _signal(group: int, number: int) -> bool:
    """Whether the group had a process to send it to."""
    try:
        os.killpg(group, number)
    except OSError:
        return False
    return True


def _is_running(group: int) -> bool:
    """Whether any process of the group has yet to exit."""
    if not _signal(group, 0):
        return False
    # On Linux an orphan that has exited takes signals until it is reaped, which in a container
    # may be never.
    states = set()
    for file in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError, ValueError):
            state, _, its_group = (file / "stat").read_bytes().rpartition(b")")[2].split()[:3]
            if int(its_group) == group:
                states.add(state)
    return states != {b"Z"}


def ending(status: int) -> str:
    return f"signal {-status}" if status < 0 else f"exit status {status}"
