"""The noise of stochastic kriging with common random numbers.

On one stream, near systems have nearly the same noise, which must not be taken for the shape of the
surface. As in Chen, Ankenman and Nelson (2012), ACM TOMACS 22(2), it is correlated, here by

    corr(ε(x), ε(y)) = share · exp(−|(x − y) · stretch|).

Every system runs the streams in one order, so the likelihood factors (Anderson, 1957, JASA 52): the
most simulated system comes first, and each is regressed on those before it. What is left, its
innovation, is independent of the others'. On independent streams it is the plain mean.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from rsbandit._data.arrays import Floats, Indices
from rsbandit._data.coordinates import Coordinates
from rsbandit._data.sample import Sample
from rsbandit._inference.gaussian_process import shearable

# A variance starts as that of the neighbours, with the weight of so many replications, since a
# system's own says little where its values are skewed. No neighbour counts for more.
_PRIOR_FREEDOM = 8.0
# Normal priors, as a mean and a standard deviation, on the log odds of the share, and on the log
# lengths and the shear that make up the stretch.
_SHARE, _LENGTH, _SHEAR = (3.0, 2.0), (0.0, 1.0), (0.0, 1.0)
# In that fit each variance gains this share of the average, or one of 0 would decide it.
_FLOOR = 0.05
# To bound the work, it uses only the first streams of the most simulated systems.
_MOST_STREAMS, _MOST_FITTED = 256, 40
# Replications that never vary still get this share of the spread of the means, as rounding does.
_EXACT = 1e-10


class Correlation(NamedTuple):
    """Of the noise of two systems on one stream. `stretch` is (d, d), and need not be diagonal: an
    inventory policy's luck, for one, follows the difference of its two parameters."""

    share: float
    stretch: Floats

    def at(self, differences: Floats) -> Floats:
        """Between distinct systems whose parameters have these (..., d) differences."""
        apart = differences @ self.stretch
        return self.share * np.exp(-np.sqrt(np.einsum("...k,...k->...", apart, apart)))

    def factors(self, differences: Floats) -> tuple[Floats, Floats]:
        """The Cholesky factor of the (n, n) correlations of n systems, and its inverse."""
        correlations = self.at(differences)
        np.fill_diagonal(correlations, 1)
        factor = np.asarray(np.linalg.cholesky(correlations), dtype=float)
        return factor, lapack.dtrtri(factor, lower=True)[0]


class Design:
    """Where n rows of a sample lie, and which streams they share. The most simulated are first.

    Attributes:
        had: On common streams, a row for each system, with 1 for each stream that it has had.
    """

    def __init__(self, sample: Sample, rows: Indices, where: Coordinates) -> None:
        self.sample, self.rows, self.where = sample, rows, where
        self.counts, self.squares = sample.counts[rows], where.squares(where)
        self.had: sparse.csr_matrix | None = None
        if sample.cells is not None and len((cells := sample.cells.select(rows)).rows):
            streams, columns = np.unique(cells.columns, return_inverse=True)
            self._values = cells.values - sample.means[rows][cells.rows]
            self._places, self._shape = (cells.rows, columns), (len(rows), len(streams))
            self.had = sparse.csr_matrix((np.ones(len(columns)), self._places), self._shape)

    def deviations(self, j: int) -> sparse.csr_matrix:
        """As `had`, but with each value of measure `j`, less its system's mean."""
        return sparse.csr_matrix((self._values[:, j], self._places), self._shape)

    def correlation(self, j: int) -> Correlation | None:
        """The most probable on measure `j`, or None where independence explains it as well."""
        from scipy.optimize import minimize

        if self.had is None:
            return None
        table, filled = _early(self.deviations(j)), _early(self.had)
        rows = np.flatnonzero(filled.sum(axis=1) > 1)[:_MOST_FITTED]
        table, filled, where = table[rows], filled[rows], self.where.at(rows)
        if len(rows) < 2 or not table.any():
            return None
        differences, table = where.differences(where), table / np.abs(table).max()
        d, free = len(where.categorical), np.triu(shearable(where.categorical))
        centres, widths = np.array([_SHARE] + [_LENGTH] * d + [_SHEAR] * free.sum()).T

        def at(scores: Floats) -> Correlation:
            values, shear = centres + widths * scores, np.eye(d)
            shear[free] = values[d + 1 :]
            return Correlation(1 / (1 + np.exp(-values[0])), shear / np.exp(values[1 : d + 1]))

        def cost(scores: Floats) -> float:
            misfit = _misfit(*at(scores).factors(differences), table, filled)
            return misfit + float(scores @ scores) / 2 - independent

        independent = _misfit(np.eye(len(rows)), np.eye(len(rows)), table, filled)
        found = minimize(cost, 0 * centres, bounds=[(-3, 3)] * len(centres), options={"ftol": 1e-3})
        return at(found.x) if found.fun < 0 else None

    def moderated(self, j: int, squares: Floats, freedom: Floats | Indices) -> Floats:
        """(n,) variances from sums of `squares`, which lean on the neighbours' (Smyth, 2004)."""
        if not squares.any():
            # Many different values that never vary are exact. One or two may be a rare event.
            means = self.sample.means[self.rows, j]
            exact = freedom.any() and len(np.unique(means)) > 2
            variance = _EXACT * means.var() if exact else self.sample.pooled_variances[j]
            return np.full(len(squares), variance)
        apart = self.squares + np.diag(np.full(len(squares), np.inf))
        prior = _local_means(apart, squares / np.maximum(freedom, 1), freedom)
        prior = np.maximum(prior, _EXACT * squares.sum() / freedom.sum())
        return np.asarray((squares + _PRIOR_FREEDOM * prior) / (freedom + _PRIOR_FREEDOM))


class Noise:
    """What the replications of a design's n systems say about measure `j`, with no smoothing.

    Attributes:
        means, covariances: (n,) generalised least squares estimates, and (n, n) of their errors.
    """

    def __init__(self, design: Design, j: int, correlation: Correlation | None) -> None:
        self._design, self._correlation = design, None if design.had is None else correlation
        sample, rows, n, had = design.sample, design.rows, design.counts, design.had
        self.means = sample.means[rows, j]
        self._scales = self._plain = design.moderated(j, sample.moments.squares[rows, j], n - 1)
        left = 1.0 if sample.cells is None else np.maximum(sample.cells.share_left(n), _EXACT)
        if correlation is None or had is None:
            self.covariances = np.diag(self._plain * left / n)
            return
        factor, whitening = correlation.factors(design.where.differences(design.where))
        self._factor, self._whitening = factor, whitening
        table, sizes = design.deviations(j), factor.diagonal()
        self._scales = design.moderated(j, *_innovations(whitening, _early(table), _early(had)))
        self._scales[0] = self._plain[0]  # Nothing comes before the first to explain it.
        slopes = np.eye(len(n)) - whitening * sizes[:, None]
        controls = (slopes * (had @ table.T).toarray()).sum(axis=1) / n
        # On a stream that the earlier systems lack, nothing is explained.
        unshared = (np.abs(slopes) * (1 - (had @ had.T).toarray() / n[:, None])).sum(axis=1)
        errors = (self._scales * sizes**2 + self._plain * unshared) * left / n
        loadings = factor / sizes
        self.means = self.means - loadings @ controls
        self.covariances = (loadings * errors) @ loadings.T

    def of_others(self, where: Coordinates) -> Floats:
        """The variance of one replication of each of some other systems."""
        return _local_means(where.squares(self._design.where), self._plain, self._design.counts)

    def coming(self, others: Coordinates) -> tuple[Floats, Floats]:
        """What the next replication of each of the n systems, and of k `others`, would measure.

        That is its mean less some slopes, of shape (n + k, n), times the means of those that have
        had its next stream. The second result is the variance of that measurement.
        """
        counts, where = self._design.counts, self._design.where
        scales = np.append(self._scales, _local_means(others.squares(where), self._scales, counts))
        if self._correlation is None:
            return np.zeros((len(scales), len(counts))), scales
        ahead = counts > np.append(counts, np.zeros(len(others.points)))[:, None]
        ahead[1:, 0] = True  # If one passes the first, the first will follow.
        across = self._correlation.at(others.differences(where)) @ self._whitening.T
        loadings = np.vstack([self._factor, across]) * ahead
        return loadings @ self._whitening, scales * (1 - (loadings * loadings).sum(axis=1))


def _early(table: sparse.csr_matrix) -> Floats:
    return np.asarray(table[:, :_MOST_STREAMS].toarray())


def _innovations(whitening: Floats, table: Floats, filled: Floats) -> tuple[Floats, Floats]:
    """(n,) the sum of squares of each row's innovations, and its degrees of freedom."""
    innovations, counts = whitening @ table * filled, filled.sum(axis=1)
    innovations -= filled * (innovations.sum(axis=1) / np.maximum(counts, 1))[:, None]
    return (innovations * innovations).sum(axis=1), np.maximum(counts - 1, 0)


def _misfit(factor: Floats, whitening: Floats, table: Floats, filled: Floats) -> float:
    """-log likelihood, with a variance for each row."""
    squares, freedom = _innovations(whitening, table, filled)
    variances = squares / freedom + _FLOOR * squares.sum() / freedom.sum()
    return float(freedom @ np.log(variances * factor.diagonal() ** 2)) / 2


def _local_means(squares: Floats, values: Floats, counts: Floats | Indices) -> Floats:
    """Kernel averages of (n,) `values`, at (k, n) squared distances. The bandwidth is the distance
    to the fourth nearest, or as near to that as there is."""
    fourth = min(3, squares.shape[1] - 2)
    bandwidths = np.partition(squares, fourth, axis=1)[:, fourth, None] + 1e-12
    weights = np.minimum(counts, _PRIOR_FREEDOM) / (1 + squares / bandwidths) ** 2
    return weights @ values / (weights.sum(axis=1) + 1e-300)
