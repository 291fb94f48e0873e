"""The progress bar."""

from __future__ import annotations

import contextlib
import math
import os
import sys
import time
from typing import Any

from rsbandit._data.space import as_line
from rsbandit._runner.jobs import log
from rsbandit._runner.limits import RunLimits
from rsbandit._sampler.sampler import Sampler, study_of

_FORMAT = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}{postfix}]"
_FULL = 0.999999


class Progress:
    """A bar on standard error with the leader so far. `shown=None` means on a terminal only."""

    def __init__(self, sampler: Sampler, limits: RunLimits, shown: bool | None) -> None:
        self._sampler, self._limits = sampler, limits
        self._bar = None
        self._next_draw = math.inf
        # A result may look at the certificate, and so move the moment at which a seeded run ends.
        self._next_leader = math.inf if study_of(sampler).question.stops else 0.0
        if shown or (shown is None and sys.stderr is not None and sys.stderr.isatty()):
            from tqdm import tqdm

            share, text = limits.progress()
            self._bar = tqdm(
                total=1,
                initial=share,
                desc=text,
                bar_format=_FORMAT,
                leave=False,
                **_size(),
                mininterval=0,
                miniters=0,
                smoothing=0.05,
            )
            self._next_draw = 0.0
            log.addFilter(self._make_room)

    def update(self) -> None:
        now = time.monotonic()
        if now < self._next_draw or self._bar is None:
            return
        self._next_draw = now + 0.1
        if now >= self._next_leader:
            best = self._sampler.result().best
            self._bar.set_postfix_str("" if best is None else f"best: {as_line(best)}", False)
            # With a million systems a result is slow, and must not take over the run.
            self._next_leader = now + max(0.5, 100 * (time.monotonic() - now))
        share, self._bar.desc = self._limits.progress()
        # Just short of the whole, since tqdm warns of a sum of steps that rounds past it.
        self._bar.update(min(share, _FULL) - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            log.removeFilter(self._make_room)
            self._bar.close()

    def _make_room(self, record: object) -> bool:
        """Give a warning a line of its own. The next update draws the bar again."""
        if self._bar is not None:
            self._bar.clear()
        return True


def _size() -> dict[str, Any]:
    """On a terminal that gives its size as zero, as a container's may, tqdm draws nothing."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        if all(os.get_terminal_size(sys.stderr.fileno())):
            return {"dynamic_ncols": True}
    return {"ncols": 79, "nrows": 24}
