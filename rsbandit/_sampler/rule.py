"""The base of every rule for a finite list of systems."""

from __future__ import annotations

import abc
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from rsbandit._data.arguments import number, whole_number
from rsbandit._data.arrays import Floats, Indices
from rsbandit._data.space import Space
from rsbandit._inference.outlook import Outlook
from rsbandit._inference.statistics import Statistics
from rsbandit._sampler.answer import Answer
from rsbandit._sampler.job import Job
from rsbandit._sampler.ledger import Ledger
from rsbandit._sampler.list_books import ListBooks
from rsbandit._sampler.sampler import Sampler
from rsbandit._sampler.schedule import Schedule, fill
from rsbandit._sampler.smoothing import Smoothing, by_default


class Rule(Sampler):
    """A sampler for a finite list of systems. A subclass supplies `plan`.

    >>> class Greedy(Rule):
    ...     def plan(self, statistics, size):
    ...         return [statistics.means[:, 0].argmin()] * size

    Every such rule takes these options:

    - `pilot`: the first replications of each system. A certificate waits for one that you set.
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
        return self._ledger.space.listed

    @property
    def rng(self) -> np.random.Generator:
        """The rule's only source of randomness."""
        return self._study.rng

    def ask(self) -> Any:
        # Here and in `tell`, each call that the plain case skips is a twentieth of its time.
        ledger = self._ledger
        with self._lock:
            if self._books.planned and not self._question.instances:
                key = self._books.planned.pop()
                ledger.asks.pending[key] += 1
            else:
                key = self._open_ask()
        return ledger.space.labels[key]

    def _start(
        self,
        systems: Any,
        *,
        pilot: int | None = None,
        batch: int | None = None,
        floor: float | None = None,
        **options: Any,
    ) -> tuple[ListBooks, Answer]:
        self._pilot = self.default_pilot if pilot is None else whole_number("pilot", pilot, 1)
        batch = None if batch is None else whole_number("batch", batch, 1, 1_000_000)
        least = self.default_floor if floor is None else number("floor", floor, 0)
        space, study = Space.listing(systems), self._study
        self._ledger = ledger = Ledger(
            self._question, space, study.streams, study.intake.prices, self.uses_covariances
        )
        self._books = ListBooks(type(self), ledger, study.streams, study.journal)
        if type(self).observe is not Rule.observe:
            ledger.observations.unseen = []
        smoothing = None
        unasked = self.can_smooth and self._smooth is None
        if self._smooth or (unasked and by_default(systems, space, self._question)):
            smoothing = Smoothing(space, not unasked, pilot, floor)
        self._schedule = Schedule(ledger, self._pilot, least, batch, smoothing)
        self.configure(**options)
        return self._books, Answer(ledger, self._pilot, smoothing)

    def _option_takers(self) -> list[Any]:
        return [self._start, self.configure]

    def _ask_job(self) -> Job:
        return self._books.job_for(self._open_ask())

    def _open_ask(self) -> int:
        ledger = self._ledger
        while True:
            if not self._books.planned:
                self._plan_ahead()
            key = self._books.planned.pop()
            if not self._question.instances or ledger.asks_left(key):
                ledger.asks.pending[key] += 1
                return key

    def _plan_ahead(self) -> None:
        ledger, observations = self._ledger, self._ledger.observations
        observations.absorb()
        while observations.unseen:
            self.observe(*observations.unseen.pop(0)[:2])
        while self._books.cancelled:
            self._schedule.cancelled(self._books.cancelled.pop())
        if observations.unmatched or ledger.rests.resting is not None:
            ledger.rests.update(observations, ledger.asks.pending, ledger.dropped)
        plan, resting = self._schedule.next_systems(self), ledger.rests.resting
        if resting is not None and (plan != resting).any():
            plan = plan[plan != resting]
        self._books.planned = plan[::-1].tolist()
