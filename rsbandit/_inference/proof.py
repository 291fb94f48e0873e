"""How far the evidence goes towards proving each claim, when all the claims share one risk."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rsbandit._data.arrays import Floats, Indices, Mask
from rsbandit._data.sample import Sample
from rsbandit._inference.evidence import Evidence, Support
from rsbandit._inference.goals import ABOVE, Claim, Claims, goal_of
from rsbandit._inference.waiting import replications_to_meet, rivals_waits

# A lead is nearly always proved from both systems together. A bound on the leader alone keeps this
# share of the risk.
_SHARE_OF_BOUNDS = 0.1
# Two independent systems' evidence is added up at this many values between their means.
_STEPS = 16
# The leads of at least so many of the chosen are examined at each look. The safer ones wait until
# those are proved, or a look would cost as much as all the pairs of systems.
_LEADS_AT_ONCE = 3


class Levels(NamedTuple):
    """The evidence that is needed, which is log(1 / α).

    It is for a chosen system to meet a limit, a rival to be past its bar, a lead to hold on pairs,
    and a chosen system to be below the bound that is that bar.
    """

    chosen: float
    rival: float
    pair: float
    bound: float


class Standing(NamedTuple):
    """A claim on k rows, and the p ways of proving it, any one of which will do.

    Attributes:
        measures: (p,) what each way is about.
        shares: (p, k) the evidence, as a share of its level.
        owed: (p, k) the replications that a row must still have before that is believed.
        versus_owes: (p, k) the same, of the row that it is compared with.
        exact: (p, k) whether the evidence holds for any distribution.
    """

    claim: Claim
    measures: Indices
    shares: Floats
    owed: Floats
    versus_owes: Floats
    exact: Mask

    @property
    def shown(self) -> Mask:
        """(k,) whether the evidence is enough, though a wait may be missing."""
        return np.asarray((self.shares >= 1).any(axis=0))

    @property
    def proves(self) -> Mask:
        """(p, k)"""
        return (self.shares >= 1) & (self.owed + self.versus_owes == 0)


class Proof:
    """The standing of each of `claims`. It rests on the data alone, and never on a model."""

    def __init__(
        self,
        sample: Sample,
        claims: Claims,
        systems: int,
        risk: float | None = None,
        tolerances: Floats | None = None,
    ) -> None:
        """`systems` counts the dropped ones too. The defaults are the question's."""
        question = sample.question
        assert question.confidence is not None
        # A copy without the caches, since the sample keeps its proof.
        self.sample = sample = sample.plain()
        self.claims, self._risk = claims, 1 - question.confidence
        self._tolerances = sample.tolerances if tolerances is None else tolerances
        self.evidence = [Evidence(sample, j) for j in range(question.measures)]
        self.by_pairs = sample.cells is not None and bool(sample.noisy[0])
        self.by_bounds = not (self.by_pairs and sample.cells and sample.cells.width)
        self.needs = self._levels(systems, self._risk if risk is None else risk)
        self.wait = replications_to_meet(question, self._risk) if question.rare else 0

    @cached_property
    def standings(self) -> list[Standing]:
        """Of every claim, or of enough of them to show that some are open."""
        found: list[Standing] = []
        for standing in self.all_standings():
            found.append(standing)
            leads = [each for each in found if each.claim.versus is not None]
            if len(leads) >= _LEADS_AT_ONCE and not all(each.shown.all() for each in leads):
                break
        return found

    def all_standings(self) -> Iterator[Standing]:
        return (self._standing(claim) for claim in self.claims.each if len(claim.rows))

    def unproved(self) -> list[Claim]:
        """The claims that lack evidence, and not just a wait."""
        lacking = ((each.claim, ~each.shown) for each in self.standings)
        return [claim._replace(rows=claim.rows[rows]) for claim, rows in lacking if rows.any()]

    @cached_property
    def owed(self) -> Floats:
        """(r,) the replications that are all that some claims lack, by the quickest way."""
        question = self.sample.question
        pilot = min(question.pilot, (self.sample.cells and self.sample.cells.width) or math.inf)
        owed = np.maximum(pilot - self.sample.settled.counts, 0.0)
        for standing in self.standings:
            rows, _, versus = standing.claim
            total = np.where(standing.shares >= 1, standing.owed + standing.versus_owes, np.inf)
            shown = np.flatnonzero(standing.shown)
            quickest = total.argmin(axis=0)[shown], shown
            owed[rows[shown]] = np.maximum(owed[rows[shown]], standing.owed[quickest])
            if versus is not None:
                owed[versus] = standing.versus_owes[quickest].max(initial=owed[versus])
        return owed

    def _levels(self, systems: int, risk: float) -> Levels:
        """A union bound, which holds under any dependence between measures or between systems.

        Half of the risk is that a wrong choice looks too good, and half that a right one looks too
        bad. A wrong choice is either infeasible or behind, so its limits and its lead use the same
        share. Pairs need no second half, unless a limit is noisy.
        """
        noisy = self.sample.noisy
        flattered, wronged, pairs = goal_of(self.sample.question).accidents(systems)
        of_bounds, half = _SHARE_OF_BOUNDS * self.by_bounds, risk / 2
        if noisy[1:].any():
            # The systems that could be chosen wrongly have a share each, infeasible ones included.
            pairs = max(pairs, flattered * wronged) if pairs else 0
        of_rivals, of_pairs = half, half * (1 - of_bounds)
        if self.by_pairs and not noisy[1:].any():
            of_rivals, of_pairs = half * of_bounds, risk * (1 - of_bounds)
        measures = int(np.count_nonzero(noisy if pairs else noisy[1:]))
        return Levels(
            _level(flattered, half),
            _level(wronged * measures, of_rivals),
            _level(pairs, of_pairs),
            _level(flattered, half * of_bounds),
        )

    def _standing(self, claim: Claim) -> Standing:
        rows, _, versus = claim
        measures, levels, partners, supports = zip(*self._ways(claim), strict=True)
        evidence, counts, exact, margins = map(np.array, zip(*supports, strict=True))
        with np.errstate(invalid="ignore"):
            shares = np.where(np.isinf(evidence), evidence, evidence / np.array(levels)[:, None])
        if claim.rules_out:
            margins = np.where(shares > -np.inf, np.where(exact, np.inf, margins), 0)
            alone = not len(self.claims.chosen)
            waits = rivals_waits(self.sample.question, self._risk, margins, alone)
        else:
            waits = np.array([self._own_wait(j, rows, self.needs.chosen) for j in measures])
        owed, theirs = np.maximum(waits - counts, 0) * ~exact, np.array(partners)[:, None] * ~exact
        if versus is not None and self.by_pairs and self.sample.cells and owed[0].any():
            # The one of a pair that is ahead in the streams has paid that much already.
            lead = self.sample.cells.reached[rows] - self.sample.cells.reached[versus]
            theirs[0] = np.maximum(theirs[0], owed[0] + np.minimum(lead, 0))
            owed[0] = np.maximum(owed[0] - np.maximum(lead, 0), 0)
        return Standing(claim, np.array(measures), shares, owed, theirs, exact)

    def _ways(self, claim: Claim) -> Iterator[tuple[int, float, float, Support]]:
        """Each way's measure and level, what `versus` still owes to it, and its support.

        The way by pairs, if there is one, comes first.
        """
        (rows, sides, versus), objective = claim, self.evidence[0]
        if versus is not None:
            had, tolerance = objective.series.counts[versus], self._tolerances[0]
            if self.by_pairs:
                support = objective.that_worse_than(versus, tolerance, rows)
                yield 0, self.needs.pair, max(self.wait - had, 0), support
            if self.by_bounds:
                wait = self._own_wait(0, np.array([versus]), self.needs.pair)[0]
                yield 0, self.needs.rival, max(wait - had, 0), self._by_bounds(versus, rows)
        for j, side in enumerate(sides):
            if j and side:
                bar = self.sample.thresholds[j - 1] - side * self._tolerances[j]
                level = self.needs.rival if side == ABOVE else self.needs.chosen
                yield j, level, 0, self.evidence[j].that(side, bar, rows)

    def _by_bounds(self, versus: int, rows: Indices) -> Support:
        """That each of `rows` is no better than `versus`, from each one's own results.

        Were the rival better, some value would lie between the two true means. Every value must be
        ruled out by the rival's evidence, or by that of `versus`. Systems that are not paired are
        independent, and then the sum of the two will do as well, at the level of a pair.
        """
        objective, needs = self.evidence[0], self.needs
        levels, lacking = np.array([needs.bound]), np.array([needs.rival])
        if not self.by_pairs and self.sample.noisy[0]:
            levels = np.linspace(needs.pair - needs.rival, needs.bound, _STEPS)
            lacking = np.append(lacking, needs.pair - levels[:-1])
        bars = objective.upper_bounds(versus, levels) - self._tolerances[0]
        found = objective.that(ABOVE, bars.repeat(len(rows)), np.tile(rows, len(bars)))
        spare = (found.evidence.reshape(len(bars), -1) - lacking[:, None]).min(axis=0)
        k = len(rows)
        return Support(spare + needs.rival, found.counts[:k], found.exact[:k], found.margins[:k])

    def _own_wait(self, j: int, rows: Indices, level: float) -> Floats:
        """Where the values show a tail, the wait allows for any system having missed it.

        It is then made twice over, since one or two values say little about a tail's size.
        """
        if not self.wait:
            return np.zeros(len(rows))
        longer = replications_to_meet(self.sample.question, min(math.exp(-level), self._risk) ** 2)
        return np.where(self.evidence[j].suggests_a_tail(rows), longer, self.wait)


def _level(accidents: int, risk: float) -> float:
    return math.log(max(accidents, 1) / risk) if risk else math.inf
