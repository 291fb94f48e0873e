"""Which systems of a list to simulate next: the pilot, the floor, and then the rule's plan."""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rsbandit._data.arguments import brief
from rsbandit._data.arrays import Floats, Indices
from rsbandit._inference.statistics import Statistics
from rsbandit._sampler.ledger import Ledger
from rsbandit._sampler.smoothing import Smoothing

# A plan covers at most this many replications, or a share of the systems if that is more.
_LONGEST_PLAN, _SYSTEMS_PER_PICK = 1024, 32


class Planner(Protocol):
    """What a schedule needs of a `Rule`."""

    batch_divisor: int

    @property
    def rng(self) -> np.random.Generator: ...

    def plan(self, statistics: Statistics, size: int) -> ArrayLike: ...

    def steer(self, outlook: Any, size: int) -> ArrayLike: ...


class Schedule:
    """It only reads the ledger. `pilot`, `floor` and `batch` are as `Rule` describes them."""

    def __init__(
        self,
        ledger: Ledger,
        pilot: int,
        floor: float,
        batch: int | None,
        smoothing: Smoothing | None,
    ) -> None:
        self._ledger, self._smoothing = ledger, smoothing
        self._pilot, self._floor, self._batch = pilot, floor, batch
        self._cancelled = False

    def cancelled(self, system: int) -> None:
        """An ask was closed without a result."""
        self._cancelled = True
        if self._smoothing is not None:
            self._smoothing.put_off.add(system)

    def next_systems(self, rule: Planner) -> Indices:
        """Places in the list, in the order in which to ask. At least one can be asked for."""
        ledger = self._ledger
        live, total, effort, askable = ledger.live, ledger.total, ledger.effort(), ledger.askable()
        if not live:
            raise ValueError("ask(): every system has been dropped, so none is left to simulate")
        if askable is not None and not askable.any():
            raise ValueError(
                "ask(): every system has been asked for on every instance. Tell or cancel "
                "the open asks, and take the result"
            )
        asked = int(effort.sum())
        # A paired plan reads every replication, so it must cover a share of them.
        longest = max(_LONGEST_PLAN, (live + ledger.paired) // _SYSTEMS_PER_PICK)
        size = self._batch or min(max(asked // rule.batch_divisor, 1), longest)
        levels = effort if askable is None else np.where(askable, effort, np.inf)
        least = max(self._pilot, int(self._floor * math.sqrt(total / live)))
        lowest = levels[levels.argmin()]
        if self._smoothing is not None and self._smoothing.plans(lowest, least):
            smoothed = self._smoothing.plan(
                ledger.to_plan(), levels, effort, self._batch, rule.steer, rule.rng
            )
            if smoothed is not None:
                return smoothed
        short = np.flatnonzero(levels == lowest) if lowest < least else effort[:0]
        cancelled, self._cancelled = self._cancelled, False
        # A lone system that keeps failing must not hold the others in the pilot for ever.
        if len(short) and not (cancelled and total >= (live - len(short)) * least):
            if cancelled:
                short = np.flatnonzero(levels < least)
                return short[levels[short].argsort(kind="stable")]
            return short

        statistics = ledger.to_plan()
        if statistics is None or (len(statistics.counts) < live and asked > 2 * total):
            # Most asks are still open and some systems are unseen: there is no basis to favour any.
            return fill(levels.astype(float), np.ones(len(levels)), max(size, live))
        planned = statistics.systems[_checked_plan(rule, statistics, size)]
        if askable is not None and not askable[planned].any():
            planned = fill(levels.astype(float), np.ones(len(levels)), size)
        return np.concatenate([short, planned]) if len(short) else planned


def _checked_plan(rule: Planner, statistics: Statistics, size: int) -> Indices:
    r = len(statistics.counts)
    if r == 1:
        return np.zeros(size, dtype=np.intp)
    rows = np.asarray(rule.plan(statistics, size))
    whole = rows.ndim == 1 and rows.size > 0 and rows.dtype.kind in "iu"
    if not whole or rows.min() < 0 or rows.max() >= r:
        raise ValueError(
            f"{type(rule).__name__}.plan() must return one or more integers from 0 to "
            f"{r - 1}, not {brief(rows.tolist())}"
        )
    return rows


def fill(levels: Floats, steps: Floats, size: int) -> Indices:
    """The next `size` picks, if each takes the lowest level and raises it by its step.

    `levels` and `steps` have shape (r,); steps are positive. A row is never picked if either is
    infinite, and at least one row must be finite in both. To follow shares `alpha`, pass
    `effort / alpha` and `1 / alpha`.
    """
    levels = np.where(steps < np.inf, levels, np.inf)
    if size == 1:
        return levels.argmin(axis=0, keepdims=True)
    if len(levels) > 4 * size + 256:
        rows = (levels <= np.partition(levels, size - 1)[size - 1]).nonzero()[0]
        rows = rows[levels[rows].argsort(kind="stable")[:size]]
    else:
        rows = levels.argsort(kind="stable")[:size]
    levels = levels[rows] - levels[rows[0]]
    if levels[-1] == np.inf:
        rows, levels = rows[levels < np.inf], levels[levels < np.inf]
    steps = steps[rows]
    # The height that `size` picks would reach if they could be split, like poured water.
    water = ((size + (levels / steps).cumsum()) / (1 / steps).cumsum()).min()
    picks = np.minimum(np.maximum((water - levels) / steps + 2, 0), size).astype(np.intp)
    owners = np.arange(len(rows)).repeat(picks)
    turns = np.arange(len(owners)) - (picks.cumsum() - picks)[owners]
    heights = levels[owners] + turns * steps[owners]
    return rows[owners[heights.argsort(kind="stable")[:size]]]
