"""What a study needs, beside the chance, before it stops because its answer is `likely` enough.

The chance trusts a prior that was learnt from the same data, and variances that may have missed a
tail. That is fair on average, but a study that stops at its first good look picks out the mistakes.
"""

from __future__ import annotations

import math

import numpy as np

from rsbandit._data.arrays import Floats
from rsbandit._inference.goals import ABOVE, BELOW, Inequalities
from rsbandit._inference.statistics import Statistics
from rsbandit._inference.waiting import reaches, replications_to_meet


def owed_to_be_likely(statistics: Statistics) -> Floats | None:
    """(r,) the replications that are still needed, or None while the claims are too much in doubt.

    Without any prior, the claims' chances of being false must add up to less than the risk. The
    answer then waits as it does for a certificate, and a rival until one more value as extreme as
    any seen could not close its gap. While a study smooths, neighbours speak for the rivals.
    """
    question, counts, claims = statistics.question, statistics.settled.counts, statistics.claims
    assert question.likely is not None
    wait, needs = replications_to_meet(question, 1 - question.likely), np.zeros(len(counts))
    if statistics.surface is None:
        table = Inequalities.of(claims.each, statistics.thresholds, statistics.tolerances)
        tails = statistics.posterior.gaps(table).log_tails()
        if np.exp(tails.sum(axis=0)).sum() > 1 - question.likely:
            return None
        extremes = np.array([reaches(statistics, j, BELOW)[table.rows] for j in range(len(tails))])
        if table.versus is not None:
            extremes[0] = np.maximum(extremes[0], reaches(statistics, 0, ABOVE)[table.versus])
        gaps = table.gaps(statistics.posterior.means)
        waits = np.where(gaps > 0, extremes / np.maximum(gaps, 1e-100), np.inf).min(axis=0)
        np.maximum.at(needs, table.rows, np.ceil(np.minimum(waits, wait)) * table.of_rivals)
    if question.rare and question.noisy.any():
        needs[claims.chosen if len(claims.chosen) else counts.argmax()] = wait
    whole = (statistics.cells and statistics.cells.width) or math.inf
    return np.maximum(np.minimum(np.maximum(needs, question.pilot), whole) - counts, 0)
