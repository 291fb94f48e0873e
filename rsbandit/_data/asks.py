"""The asks that are open."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterable, Mapping
from typing import Any

_NO_JOBS: Mapping[int, int] = {}


class Asks:
    """An ask is bare, and only counted, until it is given a mark and so becomes a job.

    A mark is a number that tells a job from its system's others. Marks put a system's jobs in an
    order that was fixed before their results were known, and evidence must follow that order.

    Attributes:
        pending: By system, the number of its open asks, bare or not. Its owner keeps the count.
        running: By system, the marks of its open jobs in order, each with the note it was given.
        cut_off: By system, the marks that are awaited though no ask is open for them, in order.
            Both leave out the systems that have none.
    """

    def __init__(self, pending: Any) -> None:
        self.pending = pending
        self.running: dict[Any, dict[int, int]] = {}
        self.cut_off: dict[Any, list[int]] = {}

    def jobs(self, system: Any) -> Mapping[int, int]:
        return self.running.get(system, _NO_JOBS)

    def waiting(self) -> Iterable[Any]:
        """The systems that await any job."""
        return self.running.keys() | self.cut_off.keys()

    def bare(self, system: Any) -> int:
        return self.pending[system] - len(self.running.get(system, ()))

    def awaits(self, system: Any, mark: int) -> bool:
        return mark in self.running.get(system, ()) or mark in self.cut_off.get(system, ())

    def first(self, system: Any) -> float:
        """The least mark that is awaited, or infinity."""
        first = next(iter(self.running[system])) if system in self.running else math.inf
        return min(first, self.cut_off[system][0]) if system in self.cut_off else first

    def name(self, system: Any, mark: int, note: int = 0) -> None:
        """Make a job of a bare ask."""
        if system in self.cut_off:
            self.forget(system, mark)
        if (jobs := self.running.get(system)) is None:
            self.running[system] = {mark: note}
        elif mark > next(reversed(jobs)):
            jobs[mark] = note
        else:
            self.running[system] = dict(sorted({**jobs, mark: note}.items()))

    def forget(self, system: Any, mark: int) -> bool:
        """Await a job no longer. If it was open, return True, and its ask is a bare one again."""
        if (jobs := self.running.get(system)) and mark in jobs:
            del jobs[mark]
            if not jobs:
                del self.running[system]
            return True
        if mark in (marks := self.cut_off.get(system, ())):
            self.cut_off[system].remove(mark)
            if not marks:
                del self.cut_off[system]
        return False

    def expect(self, system: Any, mark: int) -> None:
        """Await a job that is not running. It may have been cut off for being slow."""
        self.forget(system, mark)
        bisect.insort(self.cut_off.setdefault(system, []), mark)
