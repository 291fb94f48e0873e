"""Paired replications, as a table with a row for each system and a column for each instance."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rsbandit._data.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Cells:
    """The n cells that are filled, out of r rows. The columns are in an order fixed in advance.

    Attributes:
        rows, columns, values: (n,), (n,) and (n, m).
        frontier: (r,) each row's first gap: the first column whose result is still awaited.
        to_come: (r,) for a finite set, the columns before the frontier that were put off.
        width: The number of columns of a finite set, or None.
    """

    rows: Indices
    columns: Indices
    values: Floats
    frontier: Indices
    to_come: Indices
    width: int | None = None

    @cached_property
    def counts(self) -> Indices:
        return np.bincount(self.rows, minlength=len(self.frontier))

    @cached_property
    def reached(self) -> Indices:
        """(r,) how far each row has got in the common streams, which have the even columns."""
        last = np.full(len(self.frontier), -1)
        np.maximum.at(last, self.rows, np.where(self.columns % 2, -1, self.columns // 2))
        return last + 1

    def select(self, rows: Indices) -> Cells:
        """The table of `rows` alone."""
        places = np.full(len(self.frontier), -1)
        places[rows] = np.arange(len(rows))
        renumbered = replace(
            self, rows=places[self.rows], frontier=self.frontier[rows], to_come=self.to_come[rows]
        )
        return renumbered.where(np.flatnonzero(renumbered.rows >= 0))

    def where(self, cells: Indices) -> Cells:
        values = self.values.take(cells, axis=0)
        return replace(self, rows=self.rows[cells], columns=self.columns[cells], values=values)

    def in_order(self) -> Cells:
        """Each row up to its first gap. Which results come first may depend on their values."""
        before = self.columns < self.frontier[self.rows]
        return self if before.all() else self.where(np.flatnonzero(before))

    def beside(self, row: int) -> tuple[Cells, Floats]:
        """The cells in the columns that `row` has too, and its values there, of shape (n, m)."""
        own = np.flatnonzero(self.rows == row)
        cell_at = np.full(int(self.columns.max(initial=0)) + 1, -1)
        cell_at[self.columns[own]] = own
        partners = cell_at[self.columns]
        if partners.min(initial=0) >= 0:
            return self, self.values.take(partners, axis=0)
        shared = np.flatnonzero(partners >= 0)
        return self.where(shared), self.values.take(partners[shared], axis=0)

    def share_left(self, counts: Floats | Indices) -> Floats:
        """The share of a finite set that lies beyond `counts`, by which a mean's variance falls."""
        return 1 - counts / (self.width or np.inf)

    def sums(self, values: Floats) -> Floats:
        """The sum for each row of `values`, which has shape (n,)."""
        return np.bincount(self.rows, values, len(self.frontier)).astype(float, copy=False)

    def moments(self, values: Floats) -> tuple[Floats, Floats]:
        """Each row's mean of `values`, and its sum of squared deviations."""
        means = self.sums(values) / np.maximum(self.counts, 1)
        return means, self.sums((values - means[self.rows]) ** 2)
