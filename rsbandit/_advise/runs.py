"""A table's rows, as they are joined into replications."""

from functools import cached_property

import numpy as np

from rsbandit._advise.dependence import means
from rsbandit._data.arrays import Floats, Indices
from rsbandit._data.spreadsheet import from_text
from rsbandit._tables.frame import Column, first_rows, groups
from rsbandit._tables.labels import quoted, visible
from rsbandit._tables.names import Role, role
from rsbandit._tables.systems import Label
from rsbandit._tables.table import Table


class Runs:
    """At first each row is a replication.

    Attributes:
        rows: (n,) the first of each replication's rows in the table.
        systems, values: (n,) indices into the table's systems, and (n, measures).
        prices: (n, 1), or (n, 0) without a price. They are no part of the answer, nor checked.
        numbers: The columns that number a system's runs.
        seeds: The columns that may say which seed, fold or question a run had.
        paired_by: Those of them by which the systems are compared.
        pairing_is_inferred: Whether only their names say so, and not the user.
    """

    def __init__(self, table: Table, numbers: list[Column], seeds: list[Column]) -> None:
        self.table = table
        self.rows: Indices = np.arange(len(table.codes))
        self.systems = table.codes
        self.values: Floats = np.column_stack([measure.values for measure in table.measures])
        self.prices = prices_of(table)
        self.seeds = seeds or self._varied(Role.INSTANCE)
        self.numbers = numbers or self._varied(Role.RUN)
        if not (self.numbers or self.seeds):
            self.numbers = self._varied(Role.COUNTER)
        self.paired_by: list[Column] = []
        self.pairing_is_inferred = not seeds

    def columns(self, kind: Role) -> list[Column]:
        return [column for column in self.table.context if role(column.name) is kind]

    def ids(self, columns: list[Column]) -> Indices:
        """Equal for replications that agree in these columns. An empty cell agrees with none."""
        own = [np.where(each.blank[self.rows], self.rows + 1, 0) for each in columns]
        return groups(0 * self.rows, *own, *(each.codes[self.rows] for each in columns))

    def cells(self, columns: list[Column]) -> Indices:
        """Equal for the replications of one system that agree in these columns."""
        return groups(self.systems, self.ids(columns))

    def are_copies(self, codes: Indices) -> bool:
        """Say whether some replications share a code, and all that do have the same results."""
        return repeats(codes) and (self.values == self.values[first_rows(codes)[codes]]).all()

    def join(self, codes: Indices, counted: Indices | None = None) -> None:
        """Make one replication of those with each code: the mean of all, or of those `counted`."""
        used = slice(None) if counted is None else counted
        firsts = first_rows(codes)
        both = means(codes[used], np.hstack([self.values, self.prices])[used])
        self.values, self.prices = np.hsplit(both, [self.values.shape[1]])
        self.rows, self.systems = self.rows[firsts], self.systems[firsts]

    @cached_property
    def instances(self) -> tuple[Indices, list[Label]]:
        """Once they are paired: each replication's index into the labels or -1, and the labels."""
        indices = np.full(len(self.rows), -1)
        if not self.paired_by:
            return indices, []
        known = ~np.logical_or.reduce([each.blank[self.rows] for each in self.paired_by])
        indices[known] = groups(self.ids(self.paired_by)[known])
        rows = self.rows[known][first_rows(indices[known])]
        texts = (map(_instance_label, each.cells[rows]) for each in self.paired_by)
        return indices, list(zip(*texts, strict=True))

    def _varied(self, kind: Role) -> list[Column]:
        """The columns of a role that differ within some system."""
        return [
            column
            for column in self.columns(kind)
            if groups(self.systems, column.codes).max() > self.systems.max()
        ]


def prices_of(table: Table) -> Floats:
    return np.empty((len(table.codes), 0)) if table.price is None else table.price.values[:, None]


def repeats(codes: Indices) -> bool:
    """Say whether any of these codes, which count from 0, comes twice."""
    return bool(codes.max() + 1 < len(codes))


def remedies(column: Column) -> str:
    """What to do about a column over whose values a system's rows were pooled."""
    name, first = quoted(column.name), quoted(f"{column.name}={column.cells[0]}")
    return (
        f"Add --system {name} if it is a setting to choose, --where {first} to keep one value, "
        f"or --pair-by {name} if every system faces the same ones"
    )


def _instance_label(cell: str) -> str:
    return cell if cell.isdecimal() else from_text(visible(cell)).removesuffix(".0")
