"""The certified answer: when the data are enough, and what is in doubt until then."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rsbandit._data.arrays import Indices
from rsbandit._inference.goals import Doubt, Inequalities, goal_of
from rsbandit._inference.proof import Proof, Standing
from rsbandit._inference.statistics import Statistics

_MOST_DOUBTS = 3
# A look costs as much as a plan, so after a failed one the next waits for this share of more
# replications: the first while the evidence is weak, and the second once it is nearly enough.
# Skipping looks never weakens a guarantee.
_LONGEST_WAIT, _SHORTEST_WAIT = 0.03, 0.005


@dataclass(frozen=True)
class Verdict:
    """One look at the data. Systems are places in the list.

    Attributes:
        doubts, open_claims: The weakest of the systems that lack evidence or a wait, and how many.
        progress: The weakest claim's evidence, as a share of what it needs.
        owed: The replications that are all that the certificate lacks, or else 0.
        approximate: The measures on which some claim rests that is not exact.
        brief_rivals: Whether such a claim is about a rival that has had less than the full wait.
    """

    certified: bool = False
    best: int | None = None
    chosen: Indices | None = None
    feasible: Indices | None = None
    doubts: tuple[Doubt, ...] = ()
    open_claims: int = 0
    progress: float = 0.0
    owed: int = 0
    approximate: tuple[int, ...] = ()
    brief_rivals: bool = False


def judge(statistics: Statistics, systems: int, risk: float | None = None) -> Verdict:
    """The verdict on `statistics`, when `systems` share `risk`, by default the question's."""
    claims, means, places = statistics.claims, statistics.posterior.means.T, statistics.systems
    proof = Proof(statistics, claims, systems, risk)
    strength, weakest = np.full(len(places), np.inf), np.zeros(len(places), dtype=np.intp)
    approximate, brief_rivals = set(), False
    for k, standing in enumerate(proof.standings):
        rows, shares = standing.claim.rows, standing.shares.max(axis=0)
        weakest[rows[shares < strength[rows]]] = k
        strength[rows] = np.minimum(strength[rows], shares)
        proves = standing.proves
        leaning = proves.any(axis=0) & ~(proves & standing.exact).any(axis=0)
        approximate.update(standing.measures[proves.argmax(axis=0)[leaning]].tolist())
        brief_rivals |= bool((statistics.counts[rows[leaning]] < proof.wait).any())
    weak, owed = np.flatnonzero(strength < 1), 0
    if len(weak):
        # Evidence is -inf for many systems early on, so their gaps rank them.
        weak = weak[np.lexsort((means[weak, 0], strength[weak]))]
        doubts = [
            _doubt(statistics, proof, proof.standings[weakest[row]], row)
            for row in weak[:_MOST_DOUBTS].tolist()
        ]
    else:
        weak, owed = np.flatnonzero(proof.owed), int(proof.owed.sum())
        weak = weak[np.argsort(-proof.owed[weak], kind="stable")]
        doubts = [Doubt("wait", int(places[i]), 0, int(proof.owed[i])) for i in weak[:_MOST_DOUBTS]]
    return Verdict(
        certified=not len(weak),
        best=_place(statistics),
        chosen=places[claims.chosen],
        feasible=places[statistics.meets_limits(means)],
        doubts=tuple(dict.fromkeys(doubts)),
        open_claims=len(weak),
        progress=min(max(float(strength.min()), 0.0), 1.0),
        owed=owed,
        approximate=tuple(sorted(approximate)),
        brief_rivals=brief_rivals,
    )


def _place(statistics: Statistics) -> int | None:
    """That of the best system, if the goal has one."""
    chosen = statistics.claims.chosen
    if statistics.question.takes_objective and len(chosen):
        return int(statistics.systems[chosen[0]])
    return None


def _doubt(statistics: Statistics, proof: Proof, standing: Standing, row: int) -> Doubt:
    claim, place = standing.claim, int(statistics.systems[row])
    over = np.append(False, statistics.posterior.means[1:, row] > statistics.thresholds)
    if not claim.rules_out:
        doubt = Doubt("over", place, int(standing.measures[0]))
    elif over.any():
        shares = standing.shares[:, (claim.rows == row).argmax()].clip(-9)
        nearest = np.where(over[standing.measures], shares, -10).argmax()
        doubt = Doubt("feasible", place, int(standing.measures[nearest]))
    else:
        doubt = Doubt("better", place, 0)
    for system in (claim.versus if doubt.kind == "better" else None, row):
        if system is not None and proof.evidence[doubt.measure].stuck[system]:
            return Doubt("constant", int(statistics.systems[system]), doubt.measure)
    return doubt


class Certificate:
    """The latest verdict on a list of `systems`, and when to look again."""

    def __init__(self, systems: int) -> None:
        self._systems = systems
        self._next_look = 0
        self.verdict = Verdict()

    def due(self, total: int) -> bool:
        return total >= self._next_look

    def look_again(self) -> None:
        self._next_look = 0

    def outdated(self, statistics: Statistics | None) -> bool:
        """Whether the doubts are about an answer that is no longer the one, or count a wait."""
        if self.verdict.certified or statistics is None or _place(statistics) is None:
            return False
        before = () if self.verdict.chosen is None else self.verdict.chosen
        changed = set(statistics.systems[statistics.claims.chosen]) != set(before)
        return changed or self.verdict.owed > 0

    def update(self, statistics: Statistics | None, live: int, total: int) -> None:
        seen = 0 if statistics is None else len(statistics.counts)
        if statistics is None or seen < live:
            self.verdict, self._next_look = Verdict(), total + live - seen
            return
        if not self._borne_out(statistics):
            self.verdict = judge(statistics, self._systems)
        wait = total * (_LONGEST_WAIT - (_LONGEST_WAIT - _SHORTEST_WAIT) * self.verdict.progress)
        if self.verdict.owed:
            wait = min(self.verdict.owed, total * _LONGEST_WAIT)
        self._next_look = total + (1 if self.verdict.certified else max(int(wait), 1))

    def _borne_out(self, statistics: Statistics) -> bool:
        """Whether there is a certified answer, and the estimates still agree with it.

        The guarantee is for all time, so replications that arrive late need not prove it again.
        Only data that contradict the answer withdraw it.
        """
        if not self.verdict.certified or self.verdict.chosen is None:
            return False
        means, chosen = statistics.posterior.means, np.isin(statistics.systems, self.verdict.chosen)
        claims = goal_of(statistics.question).claims(means[0], chosen)
        table = Inequalities.of(claims.each, statistics.thresholds, statistics.tolerances)
        return bool((table.gaps(means) > 0).any(axis=0).all())
