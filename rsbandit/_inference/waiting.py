"""How many replications approximate evidence needs before it is believed.

No data can bound the mean of unbounded values, since a huge one may be too rare to have been seen
(Bahadur and Savage, 1956). So an approximate certificate assumes that no kind of replication which
is rarer than `rare` matters, and waits until its answer has met all the others. With probability
1 − δ, n replications meet a kind whose share is p once (1 − p)^n ≤ δ.

To hold every rival to that would cost most of what a rule saves. A rival waits only until a kind
that it has not met could not close its gap, if that kind were as extreme as the values seen so far.
"""

from __future__ import annotations

import math

import numpy as np

from rsbandit._data.arrays import Floats
from rsbandit._data.question import RARE, Question
from rsbandit._data.sample import Sample

# The nearest few rivals allow for values that are this many times as extreme as any seen. So one
# within a standard deviation or two has the whole wait, and a plain loser still needs few runs.
_NEAREST, _BEYOND = 3, 40.0
# A summary does not say how far its values went, so they count as so many standard deviations.
_SUMMARY_REACH = 3.0


def replications_to_meet(question: Question, risk: float) -> int:
    """After so many, a kind with the share `rare` has been missed with a chance of at most `risk`.

    Without `rare` only rivals wait, and no longer than they would by default.
    """
    rare = question.rare or RARE
    count = math.log(risk) / math.log1p(-rare)
    if question.instances is not None and not question.repeat:
        # Each of the kind's instances is as likely to be left as any other.
        size = question.instances
        count = min(count, size * (1 - risk ** (1 / math.ceil(rare * size))))
    return math.ceil(count)


def rivals_waits(question: Question, risk: float, shares: Floats, stand_in: bool) -> Floats:
    """The replications that each of k rivals needs, in each of p ways of ruling it out.

    `shares` (p, k) is how common an extreme value would have to be to close the gap. Where there is
    no answer to wait for, the nearest rivals `stand_in` for it.
    """
    with np.errstate(divide="ignore", over="ignore"):
        waits = 1 / shares  # So many outweigh one such value, which is all that rare=None asks.
        if question.rare is not None:
            waits *= -math.log(risk)
            nearest = shares.max(axis=0).argsort(kind="stable")[:_NEAREST]
            waits[:, nearest] = np.inf if stand_in else waits[:, nearest] * _BEYOND
    return np.minimum(np.ceil(waits), replications_to_meet(question, risk))


def reaches(sample: Sample, j: int, side: int) -> Floats:
    """(r,) how far each row's values, or the most simulated one's, have gone from their mean."""
    moments = sample.moments
    own = np.abs((moments.high if side > 0 else moments.low)[:, j] - moments.means[:, j])
    if moments.summarised.any():
        usual = _SUMMARY_REACH * np.sqrt(sample.sample_variances[:, j])
        own = np.where(moments.summarised, np.minimum(own, usual), own)
    return np.maximum(own, own[sample.counts.argmax()])
