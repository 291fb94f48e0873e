"""Which stream of random numbers, or which instance, each system takes next.

A job's mark says where it belongs. The k-th common stream has the mark 2k, and so has the k-th
instance of a set, counting on through its passes. The j-th label that was told from elsewhere has
2j + 1. These marks are the columns of `Cells`. A stream of a job's own has `OWN` added to it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from rsbandit._data.arguments import brief
from rsbandit._data.instances import check_instance
from rsbandit._data.space import Space
from rsbandit._sampler.job import Job

#: The streams that a study sets aside to have in common.
COMMON_STREAMS = 2**32
OWN = 2 * COMMON_STREAMS


@dataclass(slots=True)
class Row:
    """One system's columns. The even ones before `next` have been taken, unless `skipped`."""

    next: int = 0
    #: The greatest even column taken. While it lies beyond `next`, that one is awaited.
    last: int = -2
    #: Taken out of turn.
    ahead: set[int] = field(default_factory=set)
    #: Passed over, to meet a newcomer.
    skipped: list[range] = field(default_factory=list)
    #: Cancelled or failed, and not told since, each with the count of `results` at that time.
    gaps: dict[int, int] = field(default_factory=dict)
    #: Of a finite set, the gaps that get another try at the end.
    put_off: list[int] = field(default_factory=list)
    #: The results so far, and the jobs cancelled since the last of them.
    results: int = 0
    streak: int = 0

    def has_taken(self, column: int) -> bool:
        if column >= self.next or column % 2 or any(column in each for each in self.skipped):
            return column in self.ahead
        return True


class Streams:
    """Systems are places in a list.

    Attributes:
        first, next: The study's first stream, and the first that has not been set aside.
        common: The first common stream, or None if the study has none.
        instances: The set in the order in which it is asked, or None.
        width: The size of a set that is run once, or None.
        paired: Whether new jobs take common streams.
        out_of_turn: Whether any column has been taken before its turn.
        rows: By system.
    """

    def __init__(self, first: int, can_pair: bool, repeat: bool) -> None:
        self.first = self.next = first
        self.can_pair, self._repeat = can_pair, repeat
        self.common: int | None = None
        self.instances: Space | None = None
        self.width: int | None = None
        self.paired = self.out_of_turn = False
        self.rows: defaultdict[int, Row] = defaultdict(Row)
        self._labels = Space()
        # Where every system goes on since the last join, and the greatest column of any.
        self._start, self._last = 0, -2

    def share(self, first: int, instances: Sequence[Any] | None) -> None:
        self.common, self.paired = first, self.can_pair
        self.next = max(self.next, first + COMMON_STREAMS)
        if instances is not None:
            self.instances = Space(instances)
            self.width = None if self._repeat else len(instances)

    def untouched(self) -> int:
        """The number of the first common stream that lies beyond all that any system has had."""
        return self._last // 2 + 1

    def meet_at(self, first: int) -> None:
        """Have every system go on from that common stream, unless each must face a whole set."""
        if self.width is None:
            self._start = 2 * first

    def mark(
        self, call: str, system: int, stream: Any, instance: Any, taken: Container[Any]
    ) -> int | None:
        """Where a result belongs, or None if nothing says which job it was."""
        if type(stream) is not int:
            stream = int(stream) if isinstance(stream, np.integer) else -1
        if self.common is not None and 0 <= (k := stream - self.common) < COMMON_STREAMS:
            if self.instances is None:
                return 2 * k
            labels = self.instances.labels
            if k < (self.width or math.inf) and (
                instance is None or instance is labels[k % len(labels)]
            ):
                return 2 * k
        if instance is not None:
            return self._labelled(call, system, stream, instance, taken)
        if self.instances is not None:
            raise ValueError(
                f"{call}(): this study has a set of instances, so it must know which one a result "
                "is for. Tell the Job from ask_job(), or pass the instance's label"
            )
        return OWN + stream if 0 <= stream < 2**63 else None

    def job(self, label: Any, mark: int) -> Job:
        if mark >= OWN:
            return Job(label, mark - OWN)
        k, names = mark // 2, self._labels if mark % 2 else self.instances
        if names is None:
            return Job(label, (self.common or 0) + k)
        return Job(label, (self.common or 0) + k, instance=names.labels[k % len(names.labels)])

    def next_mark(self, system: int) -> int:
        """It is not yet taken. An overtaken common stream is run even if pairing has ended."""
        if self.common is not None:
            row = self.rows[system]
            if self.width is not None and row.next >= 2 * self.width:
                return row.put_off[0]
            if row.last > row.next:
                return row.next
            if self.paired:
                return max(row.next, self._start)
        self.next += 1
        return OWN + self.next - 1

    def take(self, system: int, column: int, ours: bool) -> Row:
        """Hand a column out no more. Only one that was `ours` to choose can have skipped any."""
        row = self.rows[system]
        if ours and row.next < self._start <= column and column % 2 == 0:
            row.skipped.append(range(row.next, self._start))
            row.next = self._start
        if column in row.put_off:
            row.put_off.remove(column)
        elif column == row.next:
            row.next += 2
        elif not row.has_taken(column):
            row.ahead.add(column)
            self.out_of_turn = True
        while row.next in row.ahead:
            row.ahead.remove(row.next)
            row.next += 2
        if column > row.last and column % 2 == 0:
            row.last = column
            if column > self._last:
                self._last = column
        return row

    def overtaken(self, system: int) -> float:
        """The first column that was passed over by chance or by choice, or else infinity."""
        row = self.rows.get(system)
        return math.inf if row is None or row.last < row.next else row.next

    def _labelled(
        self, call: str, system: int, stream: int, instance: Any, taken: Container[Any]
    ) -> int:
        check_instance(f"{call}(): the instance", instance)
        if self.instances is None:
            return 2 * self._labels.add(instance) + 1
        if instance not in self.instances.places:
            raise ValueError(f"{call}(): {brief(instance)} is not one of the study's instances")
        place, size = self.instances.places[instance], len(self.instances.labels)
        k = stream - (self.common or 0)
        if not self._repeat:
            return 2 * place
        if 0 <= k < COMMON_STREAMS and k % size == place:
            return 2 * k
        # Without its job, it is the instance's run in the first pass that lacks one.
        row = self.rows[system]
        passes = count(row.next + (2 * place - row.next) % (2 * size), 2 * size)
        return next(column for column in passes if column not in row.ahead and column not in taken)
