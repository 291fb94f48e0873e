"""Letting a system's bare asks come back, so that its results can count as evidence.

Nothing says which bare ask a result answers. So the results that are in may be the quick ones,
until the system has no ask open. A loop that keeps many open would never get there by itself.
"""

from __future__ import annotations

from collections.abc import Sequence

from rsbandit._data.arrays import Mask
from rsbandit._data.observations import Observations

# A system rests once this share of its results is held back. Evidence then lags by little, and the
# number of rests grows with the logarithm of the budget.
_HELD_SHARE = 0.2
# An ask is taken for lost once all that are open could have been answered so many times in turn.
_PATIENCE = 100


class Rests:
    """One system at a time, `resting`, is not asked for."""

    def __init__(self) -> None:
        self.resting: int | None = None
        self._since = 0
        self._lost: dict[int, int] = {}

    def all_back(self, system: int, pending: int) -> bool:
        """Whether a system with so many open asks has none but those that are taken for lost."""
        return pending <= self._lost.get(system, 0)

    def update(self, observations: Observations, pending: Sequence[int], dropped: Mask) -> None:
        held = {key: len(rows) for key, rows in observations.unmatched.items() if not dropped[key]}
        running, counts = sum(pending), observations.moments.counts
        if self.resting is not None and self.resting in held:
            if observations.total - self._since <= _PATIENCE * running:
                return
            self._lost[self.resting] = pending[self.resting]
            observations.release_unmatched(self.resting)
            del held[self.resting]
        due = [key for key, n in held.items() if n >= max(running, _HELD_SHARE * counts[key])]
        self.resting = max(due, key=lambda key: held[key] / counts[key], default=None)
        self._since = observations.total
