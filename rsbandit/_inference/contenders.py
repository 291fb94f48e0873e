"""The systems that may still belong in the answer, whatever the tolerances are.

A system is out once it is proved to break a limit, or once enough others are proved both to meet
every limit and to be better. To put out a system of the true answer takes one of the accidents
that would make a certificate wrong. So the certificate's levels serve, and hold at every look,
however those others are picked.
"""

from __future__ import annotations

import numpy as np

from rsbandit._data.arrays import ROUNDING, Mask
from rsbandit._inference.goals import FeasibleSet, goal_of
from rsbandit._inference.proof import Proof
from rsbandit._inference.statistics import Statistics

# The systems to beat are those that look best with these many standard errors added. On common
# streams that is the best estimate, and otherwise about the best upper bound.
_CAUTIONS = (0.0, 2.0, 5.0)


def contenders(statistics: Statistics, systems: int) -> Mask:
    """(r,) whether each row is still in the race, when `systems` share the risk."""
    means, measures = statistics.posterior.means[0], len(statistics.tolerances)
    strict = np.zeros(measures)
    # An exact tie proves that a rival is no better, but it must not put the rival out.
    strict[0] = -4 * ROUNDING * np.abs(means).max() - 1e-300
    feasible = np.ones(len(means), dtype=bool)
    everyone = FeasibleSet(measures).claims(means, feasible)
    for standing in Proof(statistics, everyone, systems, tolerances=strict).all_standings():
        feasible &= standing.proves.any(axis=0)

    errors = np.sqrt(statistics.variances[:, 0] / statistics.counts)
    goal, racing = goal_of(statistics.question), np.ones(len(means), dtype=bool)
    tried = (goal.claims(means + caution * errors, feasible) for caution in _CAUTIONS)
    for claims in {frozenset(claims.chosen.tolist()): claims for claims in tried}.values():
        left = claims.mask(len(means))
        for standing in Proof(statistics, claims, systems, tolerances=strict).all_standings():
            left[standing.claim.rows] |= ~standing.proves.any(axis=0)
        racing &= left
    return racing
