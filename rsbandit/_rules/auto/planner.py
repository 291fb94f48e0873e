"""The replications that remove most doubt about the claims, for their price.

A claim is false if all its inequalities are. With posterior probability p of that, a replication
that removes the share ρ of their variance is worth p ρ, and a system is worth the sum over the
claims. This is a myopic allocation, like those of Chick, Branke and Schmidt (2010), INFORMS J.
Comput. 22(1). In the long run it makes every claim equally unlikely to be false, as the optimum of
Glynn and Juneja (2004) does. It knows nothing of the goal, nor of the model.
"""

from __future__ import annotations

import numpy as np

from rsbandit._data.arrays import Floats, Indices
from rsbandit._inference.goals import Inequalities
from rsbandit._inference.posterior import Gaps, Posterior, as_normal

# A claim with k others nearer to being false has its odds divided by (1 + k / _CROWD) ** 1.5. Only
# one system is the best, but one at a time, thousands of long shots would add up to many chances.
_CROWD = 70.0
# On the way to a certificate every open claim must be proved in the end, and to begin on all of
# them rules the plain cases out early. So each gains the average odds, times this.
_RACING = 1.0
# Between the two systems of a claim the price counts in full, and between claims to this power. In
# the long run each rival must be ruled out whatever it costs, and at the full price a dear best
# with an unlucky start is left for too long.
_THRIFT = 0.5


def priorities(
    posterior: Posterior,
    table: Inequalities,
    effort: Indices,
    prices: Floats | None,
    proving: bool = False,
    streams: Indices | None = None,
) -> tuple[Floats, Floats]:
    """For each row, -log(the worth of its next replication), and how much each one adds to that.

    While `proving` on common `streams`, which is how far each row has got in them, a replication
    counts for what it adds to the evidence.
    """
    from scipy.special import log_ndtr

    gaps = posterior.gaps(table)
    scores = as_normal(gaps.scores, gaps.freedom)
    tails = log_ndtr(-scores)
    # How fast each inequality's chance of failing falls with the logarithm of its variance.
    growth = np.where(scores > 0, (scores * scores + 1) / 2, -np.expm1(tails)) + 1e-12
    logs = tails.sum(axis=0)
    odds = np.exp(logs - logs.max()) * _discounts(posterior, gaps) + 1e-300
    if proving:
        odds += _RACING * odds.mean()
    if prices is not None:
        odds *= prices[table.rows] ** (1 - _THRIFT)
    weights = growth * (odds / growth.sum(axis=0))

    if streams is None:
        own, theirs, probes = posterior.reductions(table, gaps)
    else:
        own, theirs, probes = _of_evidence(posterior, table, effort, streams)
    r, part = len(effort), (weights * own).sum(axis=0)
    worth = np.bincount(table.rows, part, r) + 1e-300
    pace = np.bincount(table.rows, part * (growth * own).sum(axis=0), r)
    if table.versus is not None:
        part = weights[0] * theirs
        worth += np.bincount(table.versus, part, r)
        pace += np.bincount(table.versus, part * theirs * growth[0], r)
    if probes.size:
        probes = probes.reshape(weights.size, -1)
        worth[posterior.probes] += weights.ravel() @ probes
        pace[posterior.probes] += (weights * growth).ravel() @ (probes * probes)
    levels = -np.log(worth if prices is None else worth / prices + 1e-300)
    # A replication makes the claims surer, and the next one then removes less of what is left.
    return levels, pace / worth + 1.5 / np.maximum(effort, 1)


def _discounts(posterior: Posterior, gaps: Gaps) -> Floats:
    """(K,) by each claim's rank in how far it looks from being false, whatever its errors are."""
    typical = posterior.noises.sum(axis=1, keepdims=True) + 1e-300
    distances = (np.maximum(gaps.scores, 0) ** 2 * gaps.variances / typical).sum(axis=0)
    order, crowds = distances.argsort(), np.empty(len(distances))
    crowds[order] = 1 + distances[order].searchsorted(distances[order]) / _CROWD
    return 1 / (crowds * np.sqrt(crowds))


def _of_evidence(
    posterior: Posterior, table: Inequalities, effort: Indices, streams: Indices
) -> tuple[Floats, Floats, Floats]:
    """As `Posterior.reductions`, but evidence takes no help from a third system.

    A limit is proved from the row's own results. A lead is proved from pairs, to which only the one
    of the two that is behind in the streams can add.
    """
    noisy = posterior.noises.max(axis=1, keepdims=True) > 0
    own, theirs = noisy / effort[table.rows], np.zeros(len(table.rows))
    if table.versus is not None:
        lead = streams[table.rows] - streams[table.versus]
        step = noisy[0] / np.minimum(effort[table.rows], effort[table.versus])
        own[0], theirs = step * (lead <= 0), step * (lead >= 0)
    return own, theirs, own[:, :0]
