"""The one way in for replications, and what is kept of them."""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsbandit._data.arrays import Floats, Indices
from rsbandit._data.moments import Moments

# Tells wait in a list and enter the moments together, which is many times cheaper than one by one.
_MOST_WAITING = 2048
# Pairing needs each value, so memory would grow for ever. Later ones only enter the moments.
MOST_PAIRED = 1_000_000


class Batch(NamedTuple):
    """n replications: `values[k]`, of shape (m,), belongs to the system at place `systems[k]`.

    Those with equal `columns` faced the same instance. A negative column is no instance at all.
    """

    systems: Indices
    values: Floats
    columns: Indices | None = None

    @classmethod
    def of(cls, system: int, values: Floats) -> Batch:
        return cls(np.full(len(values), system), values)


class Observations:
    """What r systems have given on m measures. Looking changes nothing, not even a rounding.

    The methods that take replications return the batch that entered the moments, if one did.

    Attributes:
        moments: Of all replications but those that still wait for `absorb`.
        cells, room: How many paired replications are kept whole, and how many can be.
    """

    def __init__(
        self, systems: int, measures: int, correlated: bool = False, recent: int = 1024
    ) -> None:
        """The latest `recent` replications are kept whole."""
        self.moments = Moments(systems, measures, correlated)
        self._systems: list[int] = []
        self._values: list[float] = []
        self._most, self._measures = recent, measures
        self._recent_systems, self._recent_values = array("q"), array("d")
        self.cells = self._absorbed = 0
        self.room: float = MOST_PAIRED
        # Unlike numpy's arrays they are quick to append to. The first has (system, column) pairs.
        self._cells, self._cell_values = array("i"), array("d")

    @property
    def total(self) -> int:
        return self._absorbed + len(self._systems)

    def make_room(self, systems: int) -> None:
        """Have rows for at least this many systems."""
        if systems > len(self.moments.counts):
            self.moments = self.moments.widened(systems + systems // 2)

    def add_one(self, system: int, row: Sequence[float], column: int = -1) -> Batch | None:
        if column >= 0 and self.cells < self.room:
            self.cells += 1
            self._cells.extend((system, column))
            self._cell_values.extend(row)
        self._systems.append(system)
        self._values.extend(row)
        return self.absorb() if len(self._systems) >= _MOST_WAITING else None

    def add(self, batch: Batch) -> Batch | None:
        if batch.columns is not None:
            kept = np.flatnonzero(batch.columns >= 0)[
                : int(min(self.room - self.cells, len(batch.columns)))
            ]
            self.cells += len(kept)
            cells = np.column_stack([batch.systems[kept], batch.columns[kept]])
            self._cells.frombytes(cells.astype(np.intc).tobytes())
            self._cell_values.frombytes(batch.values[kept].tobytes())
        if not self._systems and len(batch.systems) >= _MOST_WAITING:
            return self._absorb(batch)
        self._systems += batch.systems.tolist()
        self._values += batch.values.ravel().tolist()
        return self.absorb() if len(self._systems) >= _MOST_WAITING else None

    def add_summary(self, system: int, count: int, means: Floats, deviations: Floats) -> None:
        self._absorbed += count
        self.moments.add_summary(system, count, means, deviations)

    def absorb(self) -> Batch | None:
        if not self._systems:
            return None
        batch = self._waiting()
        self._systems, self._values = [], []
        return self._absorb(batch)

    def current(self) -> Moments:
        """As `snapshot`, but with no copy if none wait, so it holds only until the next change."""
        return self.snapshot() if self._systems else self.moments

    def counts(self) -> Indices:
        return self.current().counts

    def snapshot(self) -> Moments:
        """The moments of all replications, in a copy."""
        moments = self.moments.select()
        if self._systems:
            moments.add(*self._waiting()[:2])
        return moments

    def paired(self) -> Batch | None:
        """The replications that have a column, in a copy, or None if there are none."""
        if not self._cells:
            return None
        systems, columns = np.frombuffer(self._cells, np.intc).reshape(-1, 2).T.astype(np.intp, "C")
        return Batch(systems, np.array(self._cell_values).reshape(len(systems), -1), columns)

    def recent(self) -> Batch:
        """The latest replications, in the order told."""
        systems = np.append(self._recent_systems, self._systems).astype(np.intp)
        values = np.append(self._recent_values, self._values).reshape(-1, self._measures)
        return Batch(systems[-self._most :], values[-self._most :])

    def _waiting(self) -> Batch:
        values = np.array(self._values).reshape(-1, self._measures)
        return Batch(np.array(self._systems, dtype=np.intp), values)

    def _absorb(self, batch: Batch) -> Batch:
        self._absorbed += len(batch.systems)
        self.moments.add(batch.systems, batch.values)
        self._recent_systems.frombytes(batch.systems[-self._most :].astype(np.int64).tobytes())
        self._recent_values.frombytes(batch.values[-self._most :].tobytes())
        if len(self._recent_systems) > 2 * self._most:
            del self._recent_systems[: -self._most]
            del self._recent_values[: -self._most * self._measures]
        return batch
