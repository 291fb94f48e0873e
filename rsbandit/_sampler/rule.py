"""The base of every rule for a finite list of systems."""

from __future__ import annotations

import abc
import math
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from rsbandit._data.arguments import brief, number, whole_number
from rsbandit._data.arrays import Floats, Indices
from rsbandit._data.observations import Batch
from rsbandit._data.space import MAX_SYSTEMS, Space, checked_label
from rsbandit._inference.outlook import Outlook
from rsbandit._inference.replays import replayed
from rsbandit._inference.statistics import Statistics
from rsbandit._sampler.answer import Answer
from rsbandit._sampler.controls import Controls
from rsbandit._sampler.job import Job
from rsbandit._sampler.joins import SEEN_INSTANCES
from rsbandit._sampler.ledger import Ledger
from rsbandit._sampler.listener import Joined
from rsbandit._sampler.result import Result
from rsbandit._sampler.sampler import Sampler
from rsbandit._sampler.schedule import Schedule, fill
from rsbandit._sampler.smoothing import Smoothing, by_default


class Rule(Sampler):
    """A sampler for a finite list of systems. A subclass supplies `plan`.

    >>> class Greedy(Rule):
    ...     def plan(self, statistics, size):
    ...         return [statistics.means[:, 0].argmin()] * size

    Every such rule takes these options:

    - `pilot`: the first replications of each system.
    - `batch`: the replications between two plans. By default 1/32 of those so far.
    - `floor`: every system gets at least `floor * sqrt(total / systems)` replications, so that
      an unlucky pilot is undone in time.
    """

    default_pilot: ClassVar[int] = 5
    default_floor: ClassVar[float] = 0.5
    uses_covariances: ClassVar[bool] = False
    # A plan covers 1/32 of the replications so far: it is never much out of date, and the number of
    # plans grows with the logarithm of the budget.
    batch_divisor = 32
    fill = staticmethod(fill)

    def configure(self, *args: Any, **options: Any) -> None:
        """Take the rule's own options, as keyword-only arguments with defaults. Called once."""

    @abc.abstractmethod
    def plan(self, statistics: Statistics, size: int) -> ArrayLike:
        """About `size` rows of `statistics` to simulate next, at least one.

        Unexpected data can cut a plan short, so any first part of it should make sense alone.
        """

    def steer(self, outlook: Outlook, size: int) -> ArrayLike:
        """As `plan`, from the candidates of `outlook`, while a rule that `can_smooth` does so."""
        raise NotImplementedError

    def observe(self, systems: Indices, values: Floats) -> None:
        """See each replication once, before the next plan, for a rule that needs more than moments.

        `values[k]`, of shape (m,), belongs to the system at place `systems[k]` in the list.
        Replications that were told as a summary are in the moments alone.
        """

    @property
    def systems(self) -> tuple[Any, ...]:
        """The labels, in the order given."""
        return self._space.listed

    @property
    def rng(self) -> np.random.Generator:
        """The rule's only source of randomness."""
        return self._rng

    def _start(
        self,
        systems: Any,
        *,
        pilot: int | None = None,
        batch: int | None = None,
        floor: float | None = None,
        **options: Any,
    ) -> None:
        self._pilot = self.default_pilot if pilot is None else whole_number("pilot", pilot, 1)
        batch = None if batch is None else whole_number("batch", batch, 1, 1_000_000)
        least = self.default_floor if floor is None else number("floor", floor, 0)
        self._space = Space.listing(systems)
        self._ledger = ledger = Ledger(
            self._question, self._space, self._intake.prices, self.uses_covariances
        )
        self._observations, self._asks = ledger.observations, ledger.asks
        self._queue: list[int] = []
        smoothing = None
        unasked = self.can_smooth and self._smooth is None
        if self._smooth or (unasked and by_default(systems, self._space, self._question)):
            smoothing = Smoothing(self._space, not unasked, pilot, floor)
        self._schedule = Schedule(ledger, self._pilot, least, batch, smoothing)
        self._answer = Answer(ledger, self._pilot, smoothing)
        self.configure(**options)

    def _option_takers(self) -> list[Any]:
        return [self._start, self.configure]

    def _label(self, key: int) -> Any:
        return self._space.labels[key]

    def _key(self, call: str, system: Any) -> int:
        try:
            return self._space.places[system]
        except (KeyError, TypeError):
            return self._space.place(call, system)

    def _mark(self, call: str, stream: int | None, instance: Any) -> int | None:
        if instance is None and self._asks.first_stream is None:
            return None
        return self._asks.column(call, stream, instance)

    def _refuse_repeats(self, call: str, key: int, marks: Sequence[int | None]) -> None:
        self._asks.refuse_repeats(call, key, self._space.labels[key], marks)

    def _share_streams(self, first: int, instances: Sequence[Any] | None) -> None:
        super()._share_streams(first, instances)
        self._asks.first_stream = first
        if instances is not None:
            self._asks.instances = Space(instances)
            self._observations.room = math.inf

    def _controls(self) -> Controls:
        controls, asks = super()._controls(), self._asks
        return controls._replace(
            first_stream=asks.first_stream or controls.first_stream,
            instances=None if asks.instances is None else asks.instances.listed,
            give_back=self._give_back,
            asks_left=self._asks_left,
            assign=self._assign,
            look_again=self._answer.look_again,
        )

    def _ask(self) -> Any:
        # Here and in `tell`, each call that the plain case skips is a twentieth of its time.
        if self._queue and not self._finite:
            key = self._queue.pop()
            self._asks.pending[key] += 1
            return self._space.labels[key]
        return self._space.labels[self._next_key()]

    def _next_key(self) -> int:
        while True:
            if not self._queue:
                self._absorb()
                self._queue = self._schedule.next_systems(self)[::-1].tolist()
            key = self._queue.pop()
            if self._asks.instances is None or self._asks.room(key) > 0:
                self._asks.pending[key] += 1
                return key

    def _ask_job(self) -> Job:
        return self._job_for(self._next_key())

    def _job_for(self, key: int) -> Job:
        if self._common:
            return self._asks.job(self._space.labels[key], self._asks.assign(key))
        return Job(self._space.labels[key], self._new_stream())

    def _record(self, key: int, mark: int | None, row: Sequence[float]) -> None:
        asks = self._asks
        if mark is None and asks.counted_only and asks.pending[key]:
            asks.pending[key] -= 1
        elif not asks.close(key, mark):
            self._queue.clear()
        if row[0] != row[0]:
            self._ledger.has_objective, row = False, (0.0, *row[1:])
        if batch := self._observations.add_one(key, row, -1 if mark is None else mark):
            self.observe(batch.systems, batch.values)

    def _record_many(self, key: int, rows: Floats) -> None:
        self._close_asks(key, len(rows))
        self._take(Batch.of(key, rows))

    def _refuse_summaries(self) -> None:
        if self._asks.instances is not None:
            raise ValueError("tell_summary(): with instances, tell each instance's own result")

    def _record_summary(self, key: int, count: int, means: Floats, deviations: Floats) -> None:
        self._close_asks(key, count)
        self._ledger.has_objective &= not math.isnan(means[0])
        self._observations.add_summary(key, count, np.nan_to_num(means), deviations)
        self._answer.look_again()

    def _close_asks(self, key: int, count: int) -> None:
        for _ in range(min(count, self._asks.pending[key] + 1)):
            if not self._asks.close(key, None):
                self._queue.clear()

    def _record_marked(self, key: int, marks: Sequence[int | None], rows: Floats) -> None:
        super()._record_marked(key, marks, rows)
        self._answer.look_again()

    def _restore(self, keys: Sequence[int], marks: Sequence[int | None], rows: Floats) -> None:
        for key, mark in zip(keys, marks, strict=True):
            if mark is not None:
                self._asks.close(key, mark)
        columns = np.array([-1 if mark is None else mark for mark in marks], dtype=np.intp)
        self._take(Batch(np.asarray(keys, dtype=np.intp), rows, columns))
        self._absorb()

    def _resume(self) -> None:
        super()._resume()
        self._asks.reopen_overtaken()

    def _take(self, batch: Batch) -> None:
        if np.isnan(batch.values[:, 0]).any():
            self._ledger.has_objective = False
            np.nan_to_num(batch.values, copy=False)
        if absorbed := self._observations.add(batch):
            self.observe(absorbed.systems, absorbed.values)
        self._answer.look_again()

    def _absorb(self) -> None:
        if batch := self._observations.absorb():
            self.observe(batch.systems, batch.values)

    def _cancel(self, key: int, mark: int | None) -> bool:
        def lose(column: int) -> None:
            job = self._asks.job(self._label(key), column)
            self._count_failure(job.system, job.stream, "was cancelled twice", True)

        cancelled = self._asks.cancel(key, mark, partial(self._report_gap, key), lose)
        if cancelled:
            self._schedule.cancelled(key)
        return cancelled

    def _report_gaps(self, key: int, results: int) -> None:
        for column in self._asks.displaced(key, results):
            self._report_gap(key, column)

    def _report_gap(self, key: int, column: int) -> None:
        if self._listener is not None and column % 2 == 0:
            job = self._asks.job(self._label(key), column)
            self._listener.leave_gap(self._total, key, job.system, job.stream)

    def _restore_gap(self, key: int, stream: int) -> None:
        if (mark := self._mark("load", stream, None)) is not None:
            self._asks.abandon(key, mark)

    def _give_back(self, job: Job) -> None:
        with self._lock:
            key = self._key("cancel", job.system)
            self._asks.give_back(key, self._mark("cancel", job.stream, job.instance))
            self.cancel(job)

    def _failed(self, key: int, stream: int | None, skipped: bool) -> None:
        super()._failed(key, stream, skipped)
        if skipped and stream is not None and (mark := self._mark("run", stream, None)) is not None:
            self._asks.leave_gap(key, mark)
            self._answer.look_again()

    def _reserve(self, key: int) -> None:
        if self._asks.room(key) <= 0:
            raise ValueError(f"reserve(): {brief(self._label(key))} has had every instance")
        self._asks.pending[key] += 1
        self._queue.clear()

    def _hold(self, key: int, mark: int | None) -> None:
        if mark is not None:
            self._asks.assign(key, mark)

    def _assign(self, job: Job) -> None:
        with self._lock:
            mark = self._mark("reserve", job.stream, job.instance)
            self._hold(self._key("reserve", job.system), mark)

    def _asks_left(self, *system: Any) -> float:
        if self._asks.instances is None:
            return math.inf
        with self._lock:
            keys = [self._key("run", *system)] if system else range(len(self._ledger.dropped))
            return sum(
                max(self._asks.room(key), 0) for key in keys if not self._ledger.dropped[key]
            )

    def _used_up(self) -> bool:
        return self._ledger.used_up

    def _add(self, system: Any) -> None:
        label, r = checked_label("add()", system), len(self._ledger.dropped)
        if label in self._space.places:
            if self._ledger.dropped[self._space.places[label]]:
                raise ValueError(f"add(): the system {brief(label)} was dropped for good")
            return
        if r >= MAX_SYSTEMS:
            raise ValueError(f"add(): the limit is {MAX_SYSTEMS:,} systems")
        joined = Joined(label, self._asks.untouched())
        if self._listener is not None:
            self._listener.join(self._total, r, joined)
        self._join(*joined)

    def _join(self, system: Any, first: int) -> None:
        if not self.can_add:
            super()._join(system, first)
        key, r = self._space.add(system), len(self._space.labels)
        if r > len(self._ledger.dropped):  # A stored study may be opened with its newcomers listed.
            self._ledger.dropped = np.append(self._ledger.dropped, False)
            self._observations.moments = self._observations.moments.widened(r)
            self._ledger.live += 1
        self._asks.join(key, first)
        if first and self._asks.instances is not None and self._question.confidence is not None:
            self._caveats.notes.append(SEEN_INSTANCES)
        self._ledger.joins.count(self.total)
        self._queue.clear()
        self._answer.start_again()

    def _drop(self, key: int) -> None:
        self._ledger.live -= not self._ledger.dropped[key]
        self._ledger.dropped[key] = True
        self._queue.clear()
        self._answer.start_again()

    def _repeats(self) -> tuple[Any, int] | None:
        if self._asks.instances is not None:
            return None  # Each instance is run once, and the answer is about just those runs.
        recent, noisy = self._observations.recent(), np.flatnonzero(self._question.noisy)
        live = ~self._ledger.dropped[recent.systems]
        found = replayed(recent.systems[live], recent.values[live][:, noisy])
        return found and (self._label(found[0]), int(noisy[found[1]]))

    def _may_stop(self) -> bool:
        return self._answer.may_stop()

    def _certified(self) -> bool:
        return self._answer.certified

    def _result(self) -> Result:
        return self._answer.result()
