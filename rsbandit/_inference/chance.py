"""The posterior chance that the answer is right.

The claims are independent once the prior, the shared errors and the means that rivals are compared
with are given. So those are integrated out over a fixed, evenly spread set of draws.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from rsbandit._data.arrays import Floats, Indices
from rsbandit._inference.goals import Doubt, Inequalities
from rsbandit._inference.hierarchical import Mixture
from rsbandit._inference.independent import with_estimated_prior
from rsbandit._inference.posterior import Posterior

_WORTH_NAMING = 0.01
_DRAWS = 256
# The leader's error is drawn this much too wide, since in a crowd only its best luck wins.
_WIDER = 1.6
# Ever fewer of the safer claims stand for the rest, and never more than this many in all.
_MOST_CLAIMS = 400


def estimate(
    posterior: Posterior, table: Inequalities, places: Indices
) -> tuple[float, list[Doubt]]:
    """The chance that all the claims hold, and the likeliest ways in which they do not."""
    if not len(table.rows):
        return 1.0, []
    gaps = posterior.gaps(table)
    ends = np.unique(np.rint(np.geomspace(1, len(table.rows), _MOST_CLAIMS)).astype(np.intp))
    weights = np.diff(ends, prepend=0)
    kept = gaps.scores.max(axis=0).argsort(kind="stable")[ends - 1 - weights // 2]
    table, scores = table.at(kept), gaps.scores[:, kept]
    odds, fails = _failures(posterior, table, weights)
    false = fails.prod(axis=0)
    # A rival that beats one of the chosen beats the worst of them, so its claims count as one.
    order = np.lexsort((table.of_rivals, table.rows))
    starts = np.flatnonzero(np.diff(table.rows[order], prepend=-1) | ~table.of_rivals[order])
    each = np.maximum.reduceat(false[:, order], starts, axis=1)
    chance = odds @ ((1 - each) ** np.maximum.reduceat(weights[order], starts)).prod(axis=1)

    doubts: dict[int, Doubt] = {}
    risks = odds @ false
    for k in np.argsort(-risks, kind="stable")[: np.count_nonzero(risks >= _WORTH_NAMING)][:9]:
        place, limits = int(places[table.rows[k]]), scores[1:, k]
        if not table.of_rivals[k]:
            doubt = Doubt("over", place, 1 + int(limits.argmax()))
        elif (limits > 0).any():
            doubt = Doubt("feasible", place, 1 + int(limits.argmax()))
        else:
            doubt = Doubt("better", place, 0)
        doubts.setdefault(place, doubt)
    return min(float(chance), 1.0), list(doubts.values())[:3]


def _failures(posterior: Posterior, table: Inequalities, weights: Indices) -> tuple[Floats, Floats]:
    """(d,) the weight of each draw, and (m, d, K) the chance in it that each inequality fails."""
    from scipy.special import ndtri, stdtrit

    partners = table.rows[:0] if table.versus is None else table.versus[table.sides[0] != 0]
    partners = partners[np.sort(np.unique(partners, return_index=True)[1])]
    rows, at = np.unique(np.append(table.rows, partners), return_inverse=True)
    at, sizes = at[: len(weights)], np.ones(len(rows), dtype=np.intp)
    sizes[at] = weights
    m, _, k = posterior.loadings.shape
    nearest = table.rows[~np.isin(table.rows, posterior.probes)][:5]
    luck = _uniforms(m * (k + 2) + 2 * len(partners)).T
    odds, fails = np.full(_DRAWS, 1 / _DRAWS), np.ones((m, _DRAWS, len(weights)))
    for j in np.flatnonzero(table.sides.any(axis=1)).tolist():
        mine = luck[2 * len(partners) + j * (k + 2) :][: k + 2]
        means, freedom = posterior.means[j, rows], posterior.freedom[j, rows]
        errors, loadings = _with_anchors_luck(posterior, j, rows, nearest)
        errors, freedom = with_estimated_prior(errors, freedom)
        mixture = Mixture(means, errors, freedom, sizes, mine[:2].T)
        moves = stdtrit(freedom.max(), mine[2 : 2 + loadings.shape[1]].T) @ loadings.T
        bars = table.limits[j] - moves[:, at]
        if j == 0 and table.versus is not None:
            drawn = moves.copy()
            for i, row in enumerate(rows.searchsorted(partners).tolist()):
                normals = ndtri(luck[2 * i]) * (1 if i else _WIDER)
                if not i:
                    odds = np.exp(normals**2 * (_WIDER**-2 - 1) / 2)
                drawn[:, row] += mixture.draw(row, normals, luck[2 * i + 1])
            bars += drawn[:, rows.searchsorted(table.versus).clip(max=len(rows) - 1)]
        active = np.flatnonzero(table.sides[j])
        sides, slack = table.sides[j, active], table.slack[j, active]
        fails[j][:, active] = mixture.beyond(at[active], -sides, bars[:, active], slack)
    return odds / odds.sum(), fails


def _with_anchors_luck(
    posterior: Posterior, j: int, rows: Indices, nearest: Indices
) -> tuple[Floats, Floats]:
    """The own errors and the loadings of `rows`, where only what the `nearest` share is shared.

    The paired model counts all of the anchor's error as shared. But some of it is the anchor's own
    luck, which is in each rival's residual too. Without that it could never be just lucky.
    """
    errors, loadings = posterior.errors[j, rows], posterior.loadings[j, rows]
    if (
        len(posterior.probes) != 1
        or not len(nearest)
        or not posterior.loadings[j, posterior.probes].any()
    ):
        return errors, loadings
    anchor, whole = posterior.probes[0], errors + loadings[:, 0] ** 2
    shared, size = np.median(posterior.loadings[j, nearest]), posterior.loadings[j, anchor, 0]
    slope = min(max(shared / size, 0.0), 1.0)
    residual = np.median(posterior.noises[j, nearest]) * size**2 / posterior.noises[j, anchor]
    own, luck = errors + (loadings[:, 0] - shared) ** 2, residual * slope / (1 + slope)
    own = np.where(rows == anchor, own + luck, np.maximum(own - slope * luck, own / 2))
    if j:  # Against a limit, it is the whole error that counts.
        own = np.minimum(own, whole)
        return own, np.sqrt(whole - own)[:, None]
    return own, loadings[:, :0]


@cache
def _uniforms(dimensions: int) -> Floats:
    """(d, dimensions) a Latin hypercube. Its first columns do not depend on how many there are."""
    evenly = np.tile((np.arange(_DRAWS) + 0.5) / _DRAWS, (dimensions, 1))
    return np.random.default_rng(0).permuted(evenly, axis=1).T
