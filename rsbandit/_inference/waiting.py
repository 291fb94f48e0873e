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

from rsbandit._data.arrays import Floats, Indices
from rsbandit._data.question import RARE, Question
from rsbandit._data.sample import Sample

# The nearest few rivals allow for values that are this many times as extreme as any seen. That is
# cheap, and in a study of a few systems it covers them all.
_NEAREST, _BEYOND = 3, 15.0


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


def owed_to_be_likely(sample: Sample, chosen: Indices) -> Floats:
    """(r,) the replications that are still needed before a study may stop by its chance.

    The answer waits as it does for a certificate. Without one, the most simulated system does.
    """
    question, counts = sample.question, sample.settled.counts
    needs = np.full(len(counts), float(question.pilot))
    if question.likely and question.rare and question.noisy.any():
        wait = max(replications_to_meet(question, 1 - question.likely), question.pilot)
        needs[chosen if len(chosen) else counts.argmax()] = wait
    whole = (sample.cells and sample.cells.width) or math.inf
    return np.maximum(np.minimum(needs, whole) - counts, 0)
