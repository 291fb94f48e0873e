"""What the systems of a list have given, and what is still awaited of them."""

from __future__ import annotations

import math
from array import array
from collections.abc import Container, Sequence
from itertools import chain
from typing import Any

import numpy as np

from rsbandit._data.arguments import brief
from rsbandit._data.arrays import Floats, Indices, Mask
from rsbandit._data.asks import Asks
from rsbandit._data.cells import Cells
from rsbandit._data.moments import Moments
from rsbandit._data.observations import Observations
from rsbandit._data.prices import Prices
from rsbandit._data.question import Question
from rsbandit._data.space import MAX_SYSTEMS, Space, checked_label
from rsbandit._inference.replays import replayed
from rsbandit._inference.statistics import Statistics
from rsbandit._sampler.books import Books
from rsbandit._sampler.job import Job
from rsbandit._sampler.joins import Joins
from rsbandit._sampler.journal import Journal
from rsbandit._sampler.rests import Rests
from rsbandit._sampler.streams import OWN, Streams
from rsbandit._storage.events import Awaited, Gap, Joined

# The latest replications that are searched for replayed random numbers.
_RECENT, _RECENT_TO_CERTIFY = 1024, 8192
# So many of a system's jobs cancelled in a row are an outage, and no fault of their instances.
# It is waited out for so many jobs more than the set has, which is as long as `run` waits.
_OUTAGE, _LONGEST_OUTAGE = 10, 200
# The note of a job whose stream we chose. A caller that chooses them counts its own tries.
_OURS = 1


class Ledger(Books):
    """The books of r systems, whose keys are places in `space`. Reading them changes nothing.

    Attributes:
        question: The user's. That of a `Statistics` has the confidence that joins have made needed.
        live: How many systems were not dropped.
        has_objective: False once a replication came without one.
        planned: The asks to come, last first. Anything unexpected empties it.
        cancelled: The systems of the asks that were cancelled since the last plan.
    """

    def __init__(
        self,
        rule: type[Any],
        question: Question,
        space: Space,
        streams: Streams,
        journal: Journal,
        prices: Prices,
    ) -> None:
        self.rule, self._can_add = rule.name, rule.can_add
        self.question, self.space = question, space
        self._streams, self._journal, self._prices = streams, journal, prices
        self.live = r = len(space.labels)
        recent = _RECENT if question.confidence is None else _RECENT_TO_CERTIFY
        self.observations = Observations(r, question.measures, rule.uses_covariances, recent)
        if question.instances and not question.repeat:
            self.observations.room = math.inf
        # Unlike numpy's arrays, these two are quick to index and to append to.
        self.asks, self._dropped = Asks(array("q", bytes(8 * r))), bytearray(r)
        self._joins, self._rests = Joins(question), Rests()
        self.has_objective = self._only_bare = True
        self.planned: list[int] = []
        self.cancelled: set[int] = set()
        # Of each unpaired job that may be handed out a second time, whether it has been told.
        self._run_twice: dict[tuple[int, int], bool] = {}

    # What the schedule and the answer read.

    @property
    def total(self) -> int:
        """The number of replications told."""
        return self.observations.total

    @property
    def paired(self) -> int:
        """How many of them are kept whole, to be compared in pairs."""
        return self.observations.cells

    @property
    def dropped(self) -> Mask:
        """(r,) the systems that were given up."""
        return np.frombuffer(bytes(self._dropped), dtype=bool)

    @property
    def used_up(self) -> bool:
        if self._streams.width is None:
            return False
        keys = (key for key, dropped in enumerate(self._dropped) if not dropped)
        return not any(self.asks.pending[key] or self.asks_left(key) for key in keys)

    def moments(self) -> Moments:
        """Of all r systems, in a copy."""
        return self.observations.snapshot()

    def effort(self) -> Indices:
        """(r,) the replications told, and those asked for but not yet told."""
        return self.observations.current().counts + np.array(self.asks.pending)

    def askable(self) -> Mask | None:
        """(r,) the systems that can be asked for now, or None if all can."""
        r, resting = len(self._dropped), self._rests.resting if self.live > 1 else None
        if self._streams.width is not None:
            return np.array([self.asks_left(key) > 0 for key in range(r)])
        if resting is not None:
            return ~self.dropped & (np.arange(r) != resting)
        return None if self.live == r else ~self.dropped

    def asks_left(self, key: int | None = None) -> float:
        if self._streams.width is None:
            return math.inf
        if key is None:
            return sum(map(self.asks_left, range(len(self._dropped))))
        row = self._streams.rows[key]
        taken = (
            row.next // 2 + len(row.ahead) - len(self.asks.cut_off.get(key, ())) - len(row.put_off)
        )
        return (
            0 if self._dropped[key] else max(self._streams.width - taken - self.asks.bare(key), 0)
        )

    def to_plan(self) -> Statistics | None:
        """As `to_judge`, with open asks and prices. It holds only until the next result."""
        statistics = self._statistics(self.observations.current(), np.array(self.asks.pending))
        if statistics is not None:
            statistics.prices = self._prices.relative(statistics.systems)
            if self._rests.resting is not None and self.live > 1:
                statistics.used_up = statistics.systems == self._rests.resting
        return statistics

    def to_judge(self, moments: Moments | None = None) -> Statistics | None:
        """Of the systems that have data and are not dropped, or None if there are none.

        A caller that already has `moments()` may pass them.
        """
        return self._statistics(self.moments() if moments is None else moments, None)

    def repeats(self) -> tuple[Any, int] | None:
        if self.question.instances:
            return None  # The answer is about just these instances, whatever they have in common.
        recent, noisy = self.observations.recent(), np.flatnonzero(self.question.noisy)
        live = ~self.dropped[recent.systems]
        found = replayed(recent.systems[live], recent.values[live][:, noisy])
        return found and (self.label(found[0]), int(noisy[found[1]]))

    # Names.

    def key(self, call: str, system: Any) -> int:
        try:
            return self.space.places[system]
        except (KeyError, TypeError):
            return self.space.place(call, system)

    def label(self, key: int) -> Any:
        return self.space.labels[key]

    def mark(
        self, call: str, key: int, stream: int | None, instance: Any, taken: Container[Any] = ()
    ) -> int | None:
        if stream is None and instance is not None and self.question.repeat:
            for mark in self.asks.jobs(key):
                if mark not in taken and self._job(key, mark).instance == instance:
                    return mark
        return self._streams.mark(call, key, stream, instance, taken)

    def new_mark(
        self, call: str, key: int, stream: int | None, instance: Any, taken: Container[Any] = ()
    ) -> int | None:
        if self._streams.common is None and instance is None and not self._order_matters():
            return None
        mark = self.mark(call, key, stream, instance, taken)
        if mark is None or (self.asks.awaits(key, mark) and mark not in taken):
            return mark
        if mark >= OWN:
            told = self._run_twice.get((key, mark))
        else:
            row = self._streams.rows[key]
            told = mark in taken or (row.has_taken(mark) and mark not in row.gaps)
        if told:
            job = self._job(key, mark)
            what = "stream" if job.instance is None or self.question.repeat else "instance"
            raise ValueError(
                f"{call}(): the system {brief(job.system)} is given a second result for the {what} "
                f"{brief(getattr(job, what))}, which would be counted twice"
            )
        return mark

    # Opening asks.

    def catch_up(self) -> None:
        """Make ready for a plan."""
        self.observations.absorb()
        if self.observations.unmatched or self._rests.resting is not None:
            self._rests.update(self.observations, self.asks.pending, self.dropped)

    def follow(self, plan: Indices) -> None:
        if self._rests.resting is not None and (plan != self._rests.resting).any():
            plan = plan[plan != self._rests.resting]
        self.planned = plan[::-1].tolist()

    def reserve(self, key: int, mark: int | None) -> None:
        if not (self.asks_left(key) or self._dropped[key]):
            raise ValueError(f"reserve(): {brief(self.label(key))} has had every instance")
        self.name(key, mark)
        self.asks.pending[key] += 1
        self.planned.clear()

    def job_for(self, key: int) -> Job:
        streams = self._streams
        if streams.common is None and not self._order_matters():
            streams.next += 1
            return Job(self.space.labels[key], streams.next - 1)
        cut_off = self.asks.cut_off.get(key)
        mark = cut_off[0] if cut_off else streams.next_mark(key)
        self.name(key, mark, _OURS)
        return streams.job(self.space.labels[key], mark)

    def name(self, key: int, mark: int | None, note: int = 0) -> None:
        if mark is None:
            return
        store, self._only_bare = self._journal.store, False
        if mark < OWN:
            self._streams.take(key, mark)
        elif store is not None and not self.asks.awaits(key, mark):
            store.follow(key, self.label(key), mark - OWN)
        self.asks.name(key, mark, note)

    def expect(self, key: int, mark: int | None) -> None:
        if mark is None:
            return
        self._only_bare = False
        if mark < OWN:
            self._streams.take(key, mark)
        elif self.question.stops:
            self._run_twice.setdefault((key, mark), False)
        else:  # No pair lacks it, and no evidence waits for it.
            self.asks.forget(key, mark)
            return
        self.asks.expect(key, mark)

    # Closing them.

    def record(self, key: int, mark: int | None, row: Sequence[float]) -> None:
        pending, observations, held = self.asks.pending, self.observations, False
        if mark is None and self._only_bare and pending[key]:
            pending[key] -= 1
        elif mark is not None and self.asks.forget(key, mark):
            pending[key] -= 1
            self._fill(key, mark)
        else:
            mark = self._close(key, mark)
        if row[0] != row[0]:
            self.has_objective, row = False, (0.0, *row[1:])
        if self.question.stops and (
            pending[key] or observations.holding or self._streams.out_of_turn or self.asks.cut_off
        ):
            first, all_back = self._release(key)
            if held := not all_back if mark is None else mark > first:
                observations.hold(key, mark, row)
        observations.add_one(key, row, -1 if mark is None or mark >= OWN else mark, held)

    def record_many(self, key: int, rows: Floats) -> None:
        if len(rows) < self.asks.pending[key]:
            for row in rows.tolist():
                self.record(key, None, row)
            return
        self._close_many(key, len(rows))
        self.has_objective &= not np.isnan(rows[:, 0]).any()
        self.observations.add(key, rows if self.has_objective else np.nan_to_num(rows))

    def check_summary(self) -> None:
        if self.question.instances:
            raise ValueError("tell_summary(): with instances, tell each instance's own result")

    def record_summary(self, key: int, count: int, means: Floats, deviations: Floats) -> None:
        self.check_summary()
        self._close_many(key, count)
        self.has_objective &= not math.isnan(means[0])
        self.observations.add_summary(key, count, np.nan_to_num(means), deviations)

    def cancel(self, key: int, mark: int | None) -> bool:
        jobs = self.asks.jobs(key)
        if mark not in jobs and not self.asks.bare(key):
            if not jobs or (mark is not None and mark < OWN):
                return False
            mark = max(jobs)
        if mark is not None and mark in jobs:
            if mark < OWN:
                self._streams.rows[key].streak += jobs[mark] == _OURS
            self._abandon(key, mark, cancelled=True)
        self.asks.pending[key] -= 1
        self._release(key)
        self.cancelled.add(key)
        return True

    def last_try(self, key: int, mark: int | None) -> Job | None:
        jobs, width = self.asks.jobs(key), self._streams.width
        if mark is None and not self.asks.bare(key):
            mark = max(jobs, default=None)
        if width is None or mark is None or mark not in jobs:
            return None
        row = self._streams.rows[key]
        outage = _OUTAGE <= row.streak < width + _LONGEST_OUTAGE
        if mark not in row.gaps or (outage and row.gaps[mark] == row.results):
            return None
        return self._job(key, mark)

    def give_back(self, key: int, mark: int | None) -> bool:
        if mark in self.asks.jobs(key):
            self.expect(key, mark)
        return self.cancel(key, mark)

    def leave_gap(
        self, key: int, mark: int | None, cancelled: bool = False, lost: bool = False
    ) -> None:
        if mark is None:
            return
        self.asks.forget(key, mark)
        if mark < OWN:
            row = self._streams.take(key, mark)
            row.gaps[mark] = row.results
            if self._streams.width is not None and not lost:
                row.put_off.append(mark)
        self.left_out += cancelled and self._streams.width is None
        self._release(key)

    # The list.

    def newcomer(self, system: Any) -> Joined | None:
        label = checked_label("add()", system)
        if label in self.space.places:
            if self._dropped[self.space.places[label]]:
                raise ValueError(f"add(): the system {brief(label)} was dropped for good")
            return None
        if len(self._dropped) >= MAX_SYSTEMS:
            raise ValueError(f"add(): the limit is {MAX_SYSTEMS:,} systems")
        return Joined(len(self._dropped), label, self._streams.untouched())

    def join(self, system: Any, first: int) -> None:
        if not self._can_add:
            super().join(system, first)
        # A stored study may be opened with its newcomers listed.
        if self.space.add(system) == len(self._dropped):
            self.asks.pending.append(0)
            self._dropped.append(False)
            self.observations.systems += 1
            self.live += 1
        if self._journal.store is not None:
            # Or the file could not tell these from the streams that are now skipped.
            for key in sorted(self.asks.waiting()):
                marks = (*self.asks.jobs(key), *self.asks.cut_off.get(key, ()))
                streams = [
                    self._job(key, mark).stream for mark in marks if mark < OWN and mark % 2 == 0
                ]
                self._journal.write(Awaited(key, streams), self.label(key))
        self._streams.meet_at(first)
        self._joins.count(self.total)
        self.planned.clear()

    def drop(self, key: int) -> None:
        self.live -= not self._dropped[key]
        self._dropped[key] = True
        self.planned.clear()

    def _order_matters(self) -> bool:
        """If not, an unpaired job's ask can stay a bare one, which is quicker."""
        return self.question.stops or self._journal.store is not None

    def _job(self, key: int, mark: int) -> Job:
        return self._streams.job(self.label(key), mark)

    def _close(self, key: int, mark: int | None) -> int | None:
        """Close the ask of a result that is no open job's. Return its mark, if it is of use."""
        asks = self.asks
        if (
            mark is not None
            and mark >= OWN
            and asks.pending[key]
            and (key, mark) not in self._run_twice
        ):
            mark = None
        if mark is not None:
            if mark < OWN:
                self._streams.take(key, mark)
                self._only_bare = False
            self._fill(key, mark)
        elif not (asks.bare(key) or self._journal.replaying):
            # The system was told in place of its job, so no result will come for that stream.
            oldest = next(chain(asks.jobs(key), asks.cut_off.get(key, ())), None)
            if oldest is not None and (asks.pending[key] or oldest >= OWN):
                self._abandon(key, oldest, cancelled=False)
        if asks.pending[key] and asks.bare(key):
            asks.pending[key] -= 1
        else:
            self.planned.clear()
        return mark

    def _fill(self, key: int, mark: int) -> None:
        if mark < OWN:
            row = self._streams.rows[key]
            row.results, row.streak = row.results + 1, 0
            if row.gaps:
                row.gaps.pop(mark, None)
        elif self._run_twice and (key, mark) in self._run_twice:
            self._run_twice[key, mark] = True

    def _abandon(self, key: int, mark: int, cancelled: bool) -> None:
        if mark >= OWN or mark % 2 == 0:  # A label from elsewhere has no stream.
            self._journal.write(Gap(key, self._job(key, mark).stream, cancelled), self.label(key))
        self.leave_gap(key, mark, cancelled)

    def _close_many(self, key: int, count: int) -> None:
        for _ in range(
            min(count, self.asks.pending[key] + len(self.asks.cut_off.get(key, ())) + 1)
        ):
            self._close(key, None)
        self._release(key)

    def _release(self, key: int) -> tuple[float, bool]:
        """Settle what no longer waits. Return the first awaited mark, and whether all are back."""
        observations, first = self.observations, math.inf
        if not self._only_bare:
            first = min(self.asks.first(key), self._streams.overtaken(key))
            observations.release(key, first)
        pending = self.asks.pending[key]
        all_back = not pending or self._rests.all_back(key, pending)
        if all_back and key in observations.unmatched:
            observations.release_unmatched(key)
        return first, all_back

    def _statistics(self, moments: Moments, pending: Indices | None) -> Statistics | None:
        question, cells, settled = self._joins.question, self._cells(), self.observations.settled()
        if self.live == len(self._dropped) == np.count_nonzero(moments.counts):
            return Statistics(question, moments, np.arange(self.live), pending, cells, settled)
        seen = np.flatnonzero((moments.counts > 0) & ~self.dropped)
        if not len(seen):
            return None
        pending = None if pending is None else pending[seen]
        cells, settled = cells and cells.select(seen), settled and settled.select(seen)
        return Statistics(question, moments.select(seen), seen, pending, cells, settled)

    def _cells(self) -> Cells | None:
        """The paired replications, with what is still awaited."""
        if (paired := self.observations.paired()) is None:
            return None
        assert paired.columns is not None
        width = self._streams.width
        frontier = np.full(len(self._dropped), 0 if width else OWN)
        put_off = np.zeros(len(frontier), dtype=np.intp)
        for key, row in self._streams.rows.items():
            if width or row.last > row.next:
                frontier[key], put_off[key] = row.next, len(row.put_off)
        for key in self.asks.waiting():
            frontier[key] = min(int(frontier[key]), self.asks.first(key))
        return Cells(paired.systems, paired.columns, paired.values, frontier, put_off, width)
