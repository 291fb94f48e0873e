"""What the systems of a list have given, and what is still awaited of them."""

from __future__ import annotations

import numpy as np

from rsbandit._data.arrays import Indices, Mask
from rsbandit._data.moments import Moments
from rsbandit._data.observations import Observations
from rsbandit._data.prices import Prices
from rsbandit._data.question import Question
from rsbandit._data.space import Space
from rsbandit._inference.statistics import Statistics
from rsbandit._sampler.asks import Asks
from rsbandit._sampler.joins import Joins

# The latest replications that are searched for replayed random numbers.
_RECENT, _RECENT_TO_CERTIFY = 1024, 8192


class Ledger:
    """The books of r systems, which are places in `space`. Reading them changes nothing.

    Attributes:
        question: The user's. That of a `Statistics` has the confidence that joins have made needed.
        dropped, live: (r,) the systems that were given up, and how many were not.
        has_objective: False once a replication came without one.
    """

    def __init__(self, question: Question, space: Space, prices: Prices, correlated: bool) -> None:
        r = len(space.labels)
        recent = _RECENT if question.confidence is None else _RECENT_TO_CERTIFY
        self.question, self.space, self._prices = question, space, prices
        self.observations = Observations(r, question.measures, correlated, recent)
        self.asks = Asks(r)
        self.joins = Joins(question)
        self.dropped: Mask = np.zeros(r, dtype=bool)
        self.live = r
        self.has_objective = True

    @property
    def total(self) -> int:
        """The number of replications told."""
        return self.observations.total

    @property
    def paired(self) -> int:
        """How many of them are kept whole, to be compared in pairs."""
        return self.observations.cells

    @property
    def used_up(self) -> bool:
        """Whether there is nothing left to ask, and no open ask."""
        asks = self.asks
        if asks.instances is None:
            return False
        keys = (key for key in range(len(self.dropped)) if not self.dropped[key])
        return all(not asks.pending[key] and asks.room(key) <= 0 for key in keys)

    def moments(self) -> Moments:
        """Of all r systems, in a copy."""
        return self.observations.snapshot()

    def effort(self) -> Indices:
        """(r,) the replications told, and those asked for but not yet told."""
        return self.observations.counts() + np.array(self.asks.pending)

    def askable(self) -> Mask | None:
        """(r,) the systems that can be asked for now, or None if all can."""
        if self.asks.instances is not None:
            return ~self.dropped & [self.asks.room(key) > 0 for key in range(len(self.dropped))]
        return None if self.live == len(self.dropped) else ~self.dropped

    def to_plan(self) -> Statistics | None:
        """As `to_judge`, with open asks and prices. It holds only until the next result."""
        statistics = self._statistics(self.observations.current(), np.array(self.asks.pending))
        if statistics is not None:
            statistics.prices = self._prices.relative(statistics.systems)
        return statistics

    def to_judge(self, moments: Moments | None = None) -> Statistics | None:
        """Of the systems that have data and are not dropped, or None if there are none.

        A caller that already has `moments()` may pass them.
        """
        return self._statistics(self.moments() if moments is None else moments, None)

    def _statistics(self, moments: Moments, pending: Indices | None) -> Statistics | None:
        question, paired = self.joins.question, self.observations.paired()
        cells = None if paired is None else self.asks.cells(paired)
        if self.live == len(self.dropped) == np.count_nonzero(moments.counts):
            return Statistics(question, moments, np.arange(self.live), pending, cells)
        seen = np.flatnonzero((moments.counts > 0) & ~self.dropped)
        if not len(seen):
            return None
        pending = None if pending is None else pending[seen]
        return Statistics(
            question, moments.select(seen), seen, pending, cells and cells.select(seen)
        )
