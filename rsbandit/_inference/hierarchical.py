"""The hierarchical normal model: one measure's means, under a prior learnt from all the systems.

Among many close systems the leader is mostly lucky, and a flat prior would believe its luck. So, as
in chapter 5 of Gelman and others, Bayesian Data Analysis,

    estimate_i ~ N(μ_i, errors_i),    μ_i ~ G(centre, spread, shape),

where G is a mixture of normals, and its three parameters are integrated out.
"""

from __future__ import annotations

import numpy as np

from rsbandit._data.arrays import Floats, Indices
from rsbandit._inference.posterior import CERTAIN, as_normal

# Each shape is an equal mixture of three normals, whose widths grow by one of these factors as they
# get worse. The first is one normal. The second has many systems near the best, as optima do.
_LADDERS = np.array([[1.0], [3.0]]) ** np.arange(3)
_SHAPE_ODDS = np.array([[0.6], [0.4]])
# Spreads are tried at these shares of their range, and again in the part of it that fitted.
_STEPS = np.linspace(0.05, 0.95, 10)
# The expected number of strays, which owe nothing to the crowd. A clear winner is one.
_STRAYS = 0.1


class Mixture:
    """For each of d draws of the prior and each of r systems, a mixture of k Student's t's.

    `means`, their squared `errors` and degrees of `freedom` have shape (r,), and a row stands for
    `weights` systems. `luck` (d, 2) is uniform. `shares`, `centres` and `scales` are (d, k, r).
    """

    def __init__(
        self, means: Floats, errors: Floats, freedom: Floats, weights: Indices, luck: Floats
    ) -> None:
        self._freedom = freedom
        self.shares = np.ones((len(luck), 1, len(means)))
        self.centres, self.scales = self.shares * means, self.shares * np.sqrt(errors)
        if len(means) < 3 or not errors.any():
            return
        errors = np.maximum(errors, 1e-24 * errors.max())
        # A stray's distance from the crowd is as likely to be of one order of size as of another.
        reach = np.abs(means - np.median(means)) + 3 * np.sqrt(errors + errors.mean())
        stray = _STRAYS / max(weights.sum(), 10) / reach
        centres, spreads = _draw_priors(means, errors, weights, stray, luck)
        gaps, total = means - centres, spreads**2 + errors
        shares = np.concatenate([_density(gaps, total), self.shares * stray], axis=1)
        self.shares = shares / shares.sum(axis=1, keepdims=True)
        self.centres = np.concatenate([means - gaps * (errors / total), self.centres], axis=1)
        self.scales = np.concatenate([spreads * np.sqrt(errors / total), self.scales], axis=1)

    def beyond(self, rows: Indices, sides: Floats, bars: Floats, slack: Floats) -> Floats:
        """(d, K) the chance that each of K `rows` is past its bar, on its side, by its slack."""
        from scipy.special import ndtr

        gaps = sides * (self.centres[:, :, rows] - bars[:, None]) - slack
        scores = np.clip(gaps / (self.scales[:, :, rows] + 1e-150), -CERTAIN, CERTAIN)
        return (self.shares[:, :, rows] * ndtr(as_normal(scores, self._freedom[rows]))).sum(axis=1)

    def draw(self, row: int, normals: Floats, luck: Floats) -> Floats:
        """(d,) values of one mean, from standard normal and uniform numbers."""
        parts = (self.shares[:, :-1, row].cumsum(axis=1) < luck[:, None]).sum(axis=1)
        freedom, at = self._freedom[row], (np.arange(len(luck)), parts, row)
        t = np.copysign(np.sqrt(freedom * np.expm1(normals**2 / (freedom - 0.5))), normals)
        return self.centres[at] + self.scales[at] * t


def _density(gaps: Floats, variances: Floats) -> Floats:
    return np.exp(-0.5 * gaps * gaps / variances) / np.sqrt(variances) / _LADDERS.shape[1]


def _draw_priors(
    means: Floats, errors: Floats, weights: Indices, stray: Floats, luck: Floats
) -> tuple[Floats, Floats]:
    """The centres and spreads, of shape (d, 3, 1), of priors drawn by how well they fit."""
    from scipy.special import ndtri

    ladders = _LADDERS[:, None, :, None]
    low = np.log(0.03 * np.sqrt(np.median(errors)) / _LADDERS[:, 1:2])
    high = np.log(2 * (np.ptp(means) + np.sqrt(errors.max())))
    # As in Jeffreys's prior, log(spread) is uniform down to a variance that is too faint to see.
    faint = 2 * np.median(errors) / np.sqrt(weights.sum())
    ordered = np.sort(np.repeat(means, 1 + 10 * (weights - 1) // weights.max()))
    centres = ordered[[len(ordered) // 2, len(ordered) // 5]].reshape(2, 1, 1, 1)
    for _ in range(2):
        logs, step = low + (high - low) * _STEPS, (high - low) / len(_STEPS)
        spreads = np.exp(logs)[..., None, None] * ladders
        offsets, total = 3 * (spreads - spreads[:, :, :1]), spreads**2 + errors
        for _ in range(2):  # Steps of EM for the centre, which Laplace's method integrates out.
            gaps = means - (centres + offsets)
            densities = _density(gaps, total)
            likelihoods = densities.sum(axis=2, keepdims=True) + stray
            pulls = densities / likelihoods * (weights / total)
            precisions = pulls.sum(axis=(2, 3), keepdims=True) + np.exp(-2 * high.max())
            moves = (pulls * gaps).sum(axis=(2, 3), keepdims=True) / precisions
            centres = centres + moves
        fits = np.log(likelihoods[:, :, 0]) @ weights + np.log(step * _SHAPE_ODDS)
        fits += (moves**2 * precisions - np.log(precisions))[..., 0, 0] / 2
        fits -= np.log1p(faint / spreads[:, :, 1, 0] ** 2)
        priors = centres + offsets, spreads, precisions**-0.5
        fitted = np.where(fits > fits.max(axis=1, keepdims=True) - 6, logs, np.nan)
        low, high = np.nanmin(fitted, 1)[:, None] - step, np.nanmax(fitted, 1)[:, None] + step
        centres = centres[[0, 1], fits.argmax(axis=1)][:, None]
    odds = np.exp(fits - fits.max()).cumsum()
    drawn = np.divmod(odds.searchsorted(odds[-1] * luck[:, 0]), len(_STEPS))
    centres, spreads, doubt = (array[drawn] for array in priors)
    return centres + doubt * ndtri(luck[:, 1, None, None]), spreads
