"""Whether a study may stop because its answer is `likely` enough."""

from __future__ import annotations

from dataclasses import replace

from rsbandit._inference.statistics import Statistics
from rsbandit._sampler.findings import Findings

# A look costs as much as several plans. The next waits for a share of more replications, which is
# what the chance still lacks, within these bounds.
_SHORTEST_WAIT, _LONGEST_WAIT = 0.03, 0.25


class Likely:
    """The latest look, and when to look again."""

    def __init__(self) -> None:
        self.reached, self._next_look = False, 0

    def due(self, total: int) -> bool:
        return total >= self._next_look

    def look_again(self) -> None:
        self._next_look = 0

    def update(self, findings: Findings, total: int) -> None:
        owed, likely = findings.owed_to_be_likely, findings.question.likely or 1.0
        lacking = _LONGEST_WAIT if owed else likely - _settled_chance(findings)
        self.reached = lacking <= 0
        wait = total * min(max(lacking, _SHORTEST_WAIT), _LONGEST_WAIT) * (not self.reached)
        self._next_look = total + max(int(min(wait, owed) if owed else wait), 1)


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
