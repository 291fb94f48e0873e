"""The asks that are open."""

from __future__ import annotations

import bisect
import math
from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

_NO_JOBS: Mapping[int, int] = {}


class Asks:
    """An ask is bare, and only counted, until it is given a mark and so becomes a job.

    A mark is a number that tells a job from its system's others. Marks put a system's jobs in an
    order that was fixed before their results were known, and evidence must follow that order.

    Attributes:
        pending: By system, the number of its open asks, bare or not. Its owner keeps the count.
    """

    def __init__(self, pending: Any) -> None:
        self.pending = pending
        # Both are in the order of the marks, and have only the systems with something in them.
        self._running: defaultdict[Any, OrderedDict[int, int]] = defaultdict(OrderedDict)
        self._cut_off: dict[Any, list[int]] = {}

    def jobs(self, system: Any) -> Mapping[int, int]:
        """The marks of a system's open jobs, in order, each with the note that it was given."""
        return self._running.get(system, _NO_JOBS)

    def cut_off(self, system: Any) -> list[int]:
        """The marks that are awaited, though no ask is open for them. They are to be run first."""
        return self._cut_off.get(system, [])

    def waiting(self) -> Iterable[Any]:
        """The systems that await any job."""
        return self._running.keys() | self._cut_off.keys()

    def bare(self, system: Any) -> int:
        return self.pending[system] - len(self._running.get(system, ()))

    def awaits(self, system: Any, mark: int) -> bool:
        return mark in self._running.get(system, ()) or mark in self._cut_off.get(system, ())

    def first(self, system: Any) -> float:
        """The least mark that is awaited, or infinity."""
        first = next(iter(self._running.get(system, ())), math.inf)
        return min(first, self._cut_off[system][0]) if system in self._cut_off else first

    def name(self, system: Any, mark: int, note: int = 0) -> None:
        """Make a job of a bare ask."""
        if system in self._cut_off:
            self.forget(system, mark)
        jobs = self._running[system]
        in_turn = not jobs or mark > next(reversed(jobs))
        jobs[mark] = note
        if not in_turn:
            self._running[system] = OrderedDict(sorted(jobs.items()))

    def forget(self, system: Any, mark: int) -> bool:
        """Await a job no longer. If it was open, return True, and its ask is a bare one again."""
        if mark in (jobs := self._running.get(system, ())):
            del self._running[system][mark]
            if not jobs:
                del self._running[system]
            return True
        if mark in (marks := self._cut_off.get(system, ())):
            self._cut_off[system].remove(mark)
            if not marks:
                del self._cut_off[system]
        return False

    def expect(self, system: Any, mark: int) -> None:
        """Await a job that is not running. It may have been cut off for being slow."""
        self.forget(system, mark)
        bisect.insort(self._cut_off.setdefault(system, []), mark)
