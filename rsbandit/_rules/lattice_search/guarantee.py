"""`confidence`, when the rivals are chosen by the data and change as the search goes on.

Two things would break the certificate of a fixed list. The search's replications picked the
rivals, so they flatter them: only those drawn after a point became a rival, and that the search
never used, count here. And no bound on the number of rivals is known in advance: so the k-th point
ever admitted gets the share c / ((k + c - 1)(k + c)) of the risk, and these shares sum to 1. Then,
with the confidence asked for, the confidence sequences of all rivals, past and future, hold at all
times, and so does any claim about any set of them.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from rsbandit._data.lattice import Point
from rsbandit._data.space import as_json
from rsbandit._inference.certificate import Verdict, judge
from rsbandit._inference.statistics import Statistics
from rsbandit._rules.lattice_search.selection import FinalSelection

# Half of the risk goes to the first c points, which is about as many as a search admits.
_C = 100
# A look costs as much as a plan, so the next waits for a hundredth more replications.
_WAIT_DIVISOR = 100


def share_of_risk(k: int) -> float:
    return _C / ((k + _C - 1) * (k + _C))


class Guarantee:
    """The latest `verdict` on `rivals`. Its systems are places among the points visited."""

    def __init__(self, selection: FinalSelection) -> None:
        self._selection = selection
        self.verdict = Verdict()
        self.rivals: list[Point] = []
        self.next_look = 0

    @property
    def best(self) -> Point | None:
        best = self.verdict.best
        return None if best is None else self._selection.visited.space.labels[best]

    def look(self, total: int) -> None:
        selection, question = self._selection, self._selection.question
        domain, dropped = selection.context.domain, selection.context.dropped
        self.next_look = total + max(total // _WAIT_DIVISOR, 1)
        if self.verdict.certified and self._stands():
            return
        self.verdict, self.rivals = Verdict(), list(selection.rivals)
        fresh = selection.fresh.of(self.rivals)
        if not (question.confidence and self.rivals and fresh.counts.all()):
            return
        # Each rival is held to the latest one's share, which is the smallest.
        risk = (1 - question.confidence) * share_of_risk(len(selection.fresh.space.labels))
        places = selection.visited.places(self.rivals)
        statistics = Statistics(question, fresh.moments, places, settled=fresh.settled)
        self.verdict = judge(statistics, 1, risk)
        # That no rival is feasible says too little about the lattice to end the search on.
        covered, best = selection.rivals.keys() | dropped.keys(), self.best
        complete = covered.issuperset(domain.around(best)) if best else domain.lists(covered)
        if not (selection.certifying and complete):
            self.verdict = replace(self.verdict, certified=False)

    def to_json(self) -> Any:
        """The certificate, if there is one, with the terms on which it was given."""
        certificate = {"terms": self._terms(), "best": self.best, "rivals": tuple(self.rivals)}
        return as_json(certificate) if self.verdict.certified else None

    def restore(self, stored: Any) -> None:
        if stored and tuple(stored["terms"]) == self._terms():
            best = stored["best"] and self._selection.visited.space.places[tuple(stored["best"])]
            self.verdict = Verdict(True, best, approximate=self._selection.question.unbounded)
            self.rivals = list(map(tuple, stored["rivals"]))

    def _terms(self) -> tuple[Any, ...]:
        question, dropped = self._selection.question, self._selection.context.dropped
        terms = question.confidence, *question.tolerances.tolist(), len(dropped)
        # Earlier releases stored neither of these.
        assumed = question.rare, *question.declared_bounds
        return (*terms, repr(assumed)) if any(assumed) else terms

    def _stands(self) -> bool:
        """A certificate stays true of its rivals, and is withdrawn only for a better point."""
        standings = self._selection.standings([*self.rivals, *self._selection.rivals])
        assert standings is not None
        first = standings.order[0]
        if self.best is None:
            return not standings.feasible[first] or standings.safety[first] < standings.needed
        row = standings.points.index(self.best)
        gain = standings.objective[row] - standings.objective[first]
        beaten = standings.feasible[first] and gain > self._selection.question.tolerances[0]
        return bool(standings.safety[row] >= 0 and not beaten)
