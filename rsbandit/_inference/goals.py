"""Goals: what the answer is, and the claims that make it right.

The certificate, the chance, the doubts and `auto` all work from the claims alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np

from rsbandit._data.arrays import ROUNDING, Floats, Indices, Mask
from rsbandit._data.question import Question
from rsbandit._data.sample import best_of

ABOVE, BELOW = 1, -1
# Where many are chosen, a system is compared only with so many on the other side: those that look
# nearest to changing sides. Otherwise a plan would cost as much as all the pairs of systems.
_OPPONENTS = 8


class Claim(NamedTuple):
    """That for each of `rows`, at least one of some inequalities holds to within its tolerance.

    `sides` says for each measure whether the row's mean is ABOVE or BELOW its bar, or is 0 where
    the measure plays no part. A constraint's bar is its limit. The objective's is the mean of the
    row `versus`. The rows that look nearest to breaking the claim come first.
    """

    rows: Indices
    sides: tuple[int, ...]
    versus: int | None = None

    @property
    def rules_out(self) -> bool:
        """Whether it is about rivals, and not about the chosen."""
        return ABOVE in self.sides


class Claims(NamedTuple):
    """An answer, which is right if `each` claim holds. The shakiest claims come first.

    Each `chosen` row meets every limit. Each other row is past some limit or, if there is a
    `leader`, no better than any that is chosen. The chosen are then in order, best first, and
    `leader` is the last of them, whom a rival has to beat.
    """

    chosen: Indices
    leader: int | None
    each: Sequence[Claim]

    def mask(self, rows: int) -> Mask:
        mask = np.zeros(rows, dtype=bool)
        mask[self.chosen] = True
        return mask


class Inequalities(NamedTuple):
    """K claims in one table, as the models read them. Arrays have shape (m, K) or (K,).

    Claim k holds if, on some measure, sides · (the mean of rows[k] − its bar) + slack > 0. The
    slack is -inf where a measure plays no part. `versus` is None if no claim has one.
    """

    rows: Indices
    versus: Indices | None
    sides: Floats
    limits: Floats
    slack: Floats

    @classmethod
    def of(cls, claims: Sequence[Claim], thresholds: Floats, tolerances: Floats) -> Inequalities:
        blocks, leads = [], 0
        for claim in claims:
            leads += claim.versus is not None
            blocks.append(claim.rows if leads <= _OPPONENTS else claim.rows[:_OPPONENTS])
        sizes, limits = [len(rows) for rows in blocks], np.array([0.0, *thresholds])[:, None]
        sides = np.array([claim.sides for claim in claims], dtype=float).T
        # Without noise, a tie does not beat the leader, and a mean on its limit meets it.
        ties = -sides * (ROUNDING * np.abs(limits) + 1e-100)
        ties[0] = 1e-100
        slack = np.where(sides, tolerances[:, None] + ties, -np.inf).repeat(sizes, axis=1)
        versus = np.array([claim.versus or 0 for claim in claims]).repeat(sizes) if leads else None
        return cls(np.concatenate(blocks), versus, sides.repeat(sizes, axis=1), limits, slack)

    @classmethod
    def by_row(cls, claims: Claims, r: int, thresholds: Floats, tolerances: Floats) -> Inequalities:
        """Each row against the leader and every limit, from the side on which it is claimed."""
        everyone = Claim(np.arange(r), (ABOVE,) * len(tolerances), claims.leader)
        table = cls.of([everyone], thresholds, tolerances)
        table.sides[:, claims.chosen] = BELOW
        table.slack[1:, claims.chosen] += 2 * (ROUNDING * np.abs(table.limits[1:]) + 1e-100)
        return table

    @property
    def of_rivals(self) -> Mask:
        return np.asarray(self.sides.max(axis=0) == ABOVE)

    def at(self, claims: Indices) -> Inequalities:
        versus = None if self.versus is None else self.versus[claims]
        sides, slack = self.sides[:, claims], self.slack[:, claims]
        return Inequalities(self.rows[claims], versus, sides, self.limits, slack)

    def gaps(self, means: Floats) -> Floats:
        """By how much each inequality holds at `means`, which has shape (m, r)."""
        apart = means.take(self.rows, axis=1) - self.limits
        if self.versus is not None:
            apart[0] -= means[0].take(self.versus)
        return self.sides * apart + self.slack


class Doubt(NamedTuple):
    """One way in which a claim may be false. `system` is a place in the list of systems.

    A "wait" is for `more` replications, and is all that the system's claims still lack.
    """

    kind: Literal["better", "feasible", "over", "constant", "wait"]
    system: int
    measure: int
    more: int = 0


class Goal(Protocol):
    def claims(self, objectives: Floats, feasible: Mask) -> Claims:
        """The answer, if each system's objective and feasibility are as estimated."""

    def accidents(self, systems: int) -> tuple[int, int, int]:
        """How many systems or pairs could make the answer wrong, by what their data show.

        They are the systems that may look better than they are, on the one measure that makes them
        a wrong choice; those that may look worse, on any measure; and the pairs that may look the
        wrong way round. The certificate shares its risk among them.
        """


class Best(NamedTuple):
    """The best `size` systems that meet every limit, or all that do if there are fewer."""

    measures: int
    size: int

    def claims(self, objectives: Floats, feasible: Mask) -> Claims:
        if self.size == 1:
            leader = best_of(objectives, feasible)
            chosen = np.array([] if leader is None else [leader], dtype=np.intp)
            rivals = np.arange(len(objectives) - len(chosen))
            rivals[len(rivals) if leader is None else leader :] += 1
        else:
            order = np.lexsort((objectives, ~feasible))
            chosen, rivals = np.split(order, [min(self.size, int(feasible.sum()))])
        if len(chosen) < self.size:
            return _sorted_out(chosen, rivals, self.measures)
        out = [Claim(rivals, (ABOVE,) * self.measures, row) for row in chosen[::-1].tolist()]
        return Claims(chosen, out[0].versus, [*_within(chosen, self.measures), *out])

    def accidents(self, systems: int) -> tuple[int, int, int]:
        """Any system may be chosen wrongly. But if a rival is wrongly left out, then so is one of
        the true best, which are fixed. So the chosen must pass a high bar, and rivals a low one.
        """
        return systems, self.size, self.size * max(systems - 1, 1)


class FeasibleSet(NamedTuple):
    """All the systems that meet every limit."""

    measures: int

    def claims(self, objectives: Floats, feasible: Mask) -> Claims:
        return _sorted_out(np.flatnonzero(feasible), np.flatnonzero(~feasible), self.measures)

    def accidents(self, systems: int) -> tuple[int, int, int]:
        return systems, systems, 0


def goal_of(question: Question) -> Goal:
    if not question.takes_objective:
        return FeasibleSet(question.measures)
    return Best(question.measures, question.top)


def _within(chosen: Indices, measures: int) -> list[Claim]:
    return [
        Claim(chosen, tuple(BELOW * (k == j) for k in range(measures))) for j in range(1, measures)
    ]


def _sorted_out(chosen: Indices, others: Indices, measures: int) -> Claims:
    """That the chosen meet every limit, and that no other does."""
    past = Claim(others, (0,) + (ABOVE,) * (measures - 1))
    return Claims(chosen, None, [*_within(chosen, measures), past])
