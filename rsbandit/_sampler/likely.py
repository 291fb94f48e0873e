"""Whether a study may stop because its answer is `likely` enough."""

from __future__ import annotations

from dataclasses import replace

from rsbandit._inference.statistics import Statistics
from rsbandit._sampler.findings import Findings

# A look costs as much as a plan, so the next waits for at most this share of more replications.
# While a study smooths, each look fits the model afresh.
_WAIT, _SMOOTHED_WAIT = 0.03, 0.1


class Likely:
    """The latest look, and when to look again."""

    def __init__(self) -> None:
        self.reached, self._next_look = False, 0

    def due(self, total: int) -> bool:
        return total >= self._next_look

    def look_again(self) -> None:
        self._next_look = 0

    def update(self, findings: Findings, total: int) -> None:
        owed = findings.owed_to_be_likely
        self.reached = owed == 0 and _settled_chance(findings) >= (findings.question.likely or 1)
        wait = 1 if self.reached else total * (_SMOOTHED_WAIT if findings.smoothed else _WAIT)
        self._next_look = total + max(int(min(wait, owed or wait)), 1)


def _settled_chance(findings: Findings) -> float:
    """The answer must also be likely without the results that overtook a job, which may flatter."""
    chance, sample = findings.chance[0] or 0.0, findings.statistics
    if sample is None or not findings.held_back or findings.smoothed:
        return chance
    if not sample.settled.counts.all():
        return 0.0
    cells = sample.cells and sample.cells.in_order()
    settled = Statistics(sample.question, sample.settled, sample.systems, None, cells)
    return min(chance, replace(findings, statistics=settled).chance[0] or 0.0)
