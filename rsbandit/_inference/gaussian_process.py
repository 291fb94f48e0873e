"""A Gaussian process for noisy means, at points whose parameters are numbers or categories.

A system's true mean is a smooth surface (Matérn 5/2, with a length for each parameter) plus a part
of its own, the nugget. At a distance of d lengths,

    cov(μ(x), μ(y)) = level + signal · (1 + √5 d + 5 d² / 3) exp(−√5 d) + nugget · [x = y].

The formulas are those of Rasmussen and Williams (2006), Gaussian Processes for Machine Learning:
(2.25) and (2.26) to predict, (5.9) to fit and (5.12) to leave one out. A `shear` is their (5.1), or
geometric anisotropy.

Throughout, `points` has shape (n, d). A number is scaled to about [0, 1], and a category is any
code. `means` and `variances`, the squared standard errors, have shape (n,). Where the errors are
correlated, `variances` may be their (n, n) covariances.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from rsbandit._data.arrays import Floats, Indices, Mask

# Log-normal priors, as a median and the standard deviation of the log. Lengths grow with the root
# of the dimension, as distances do. The variances are shares of that of the means.
_LENGTH, _SIGNAL, _NUGGET, _NOISE = (0.5, 1.0), (1.0, 2.0), (1e-3, 3.0), (0.1, 3.0)
# The prior standard deviation of each entry of a shear, and the most numbers that can have one.
_SHEAR, _MOST_SHEARED = 0.5, 6
# A parameter stays within this many standard deviations of its prior.
_FURTHEST = 4.0
# This share of the signal keeps the matrix positive definite when there is no noise.
_JITTER = 1e-10
# A fit stops once a step gains less than this share of the log posterior, or after so many steps.
_GAIN, _MOST_STEPS = 1e-4, 40


@dataclass(frozen=True, eq=False)
class Kernel:
    """How alike two systems' means are. Fitting one is the slow part, so keep it for a while.

    Attributes:
        categorical: (d,) the parameters whose values are only equal or unequal.
        lengths: (d,) the distance in each parameter over which the surface changes.
        signal, nugget: The variances of the surface, and of each system's own part.
        noise: The factor on `variances`, which is 1 unless it was learned.
        shear: (d, d) how much of each number is added to each other before `lengths` apply, so
            that a valley can run aslant. By default none is.
    """

    categorical: Mask
    lengths: Floats
    signal: float
    nugget: float
    noise: float = 1.0
    shear: Floats | None = None

    @classmethod
    def fitted(
        cls,
        points: Floats,
        means: Floats,
        variances: Floats,
        categorical: Mask,
        *,
        repeats: tuple[float, float] | None = None,
        start: Kernel | None = None,
        most: int = 150,
        nugget: float = _NUGGET[0],
        sheared: bool = False,
    ) -> Kernel:
        """The most probable kernel, given at `most` of the points. `start` saves some steps.

        To learn the noise, let `variances` be 1 / count, and `repeats` the sum of the squared
        deviations within systems and its degrees of freedom, which may both be 0. `nugget` is
        the median of that one's prior.
        """
        from scipy.optimize import minimize

        kept, errors = _most_telling(variances, most)
        points, means = points[kept], means[kept]
        unit = float(means.var() or (errors.diagonal().mean() if repeats is None else 0) or 1.0)
        d = points.shape[1]
        centres, widths = np.array([_LENGTH] * d + [_SIGNAL, (nugget, _NUGGET[1]), _NOISE]).T
        centres = np.log(centres * np.append(np.full(d, np.sqrt(d)), np.ones(3)))
        units = np.append(np.ones(d), np.full(3, unit))
        reach = _FURTHEST * widths
        if repeats is None:
            centres[-1], reach[-1], units[-1], errors = 0, 0, 1, errors / unit
        squares, freedom = repeats or (0.0, 0.0)
        values = (means - means.mean()) / np.sqrt(unit)
        free = shearable(categorical) & sheared
        centres, widths, reach = (
            np.append(part, np.full(free.sum(), entry))
            for part, entry in ((centres, 0), (widths, _SHEAR), (reach, _FURTHEST * _SHEAR))
        )

        def kernel_at(found: Floats, units: Floats | float = 1.0) -> Kernel:
            sizes, shear = np.exp(found[: d + 3]) * units, np.zeros((d, d))
            shear[free] = found[d + 3 :]
            signal, own, noise = sizes[d:].tolist()
            return cls(categorical, sizes[:d], signal, own, noise, shear)

        def cost(found: Floats) -> tuple[float, Floats]:
            value, slopes, by_shear = _misfit(kernel_at(found), points, values, errors)
            noise, off = found[d + 2], (found - centres) / widths
            within = squares / unit / np.exp(noise)
            slopes[-1] += (freedom - within) / 2
            slopes = np.append(slopes, by_shear[free]) + off / widths
            return value + (freedom * noise + within + off @ off) / 2, slopes

        first = centres.copy()
        if start is not None:
            sizes = np.append(start.lengths, [start.signal, start.nugget, start.noise])
            first[: d + 3] = np.log(sizes / units)
            first[d + 3 :] = 0 if start.shear is None else start.shear[free]
        found = minimize(
            cost, np.clip(first, centres - reach, centres + reach), jac=True, method="L-BFGS-B",
            bounds=np.column_stack([centres - reach, centres + reach]),
            options={"ftol": _GAIN, "maxiter": _MOST_STEPS},
        )  # fmt: skip
        return kernel_at(found.x, units)

    def correlations(self, points: Floats, others: Floats) -> Floats:
        """(n, k) of the surface, between n `points` and k `others`."""
        return _matern(self.squares(points, others))[0]

    def squares(self, points: Floats, others: Floats) -> Floats:
        """(n, k) squared distances, in lengths."""
        a, b = self.scaled(points), self.scaled(others)
        squares = (a * a).sum(axis=1)[:, None] - 2 * a @ b.T + (b * b).sum(axis=1)
        for k in np.flatnonzero(self.categorical).tolist():
            squares += (points[:, k, None] != others[:, k]) / self.lengths[k] ** 2
        return np.asarray(np.maximum(squares, 0, out=squares))

    def scaled(self, points: Floats) -> Floats:
        """The numbers, sheared and in lengths. Categories become 0."""
        sheared = points if self.shear is None else points + points @ self.shear
        return sheared * np.where(self.categorical, 0, 1 / self.lengths)


class Process:
    """The posterior of the true means, given a kernel and the `means` of n visited points.

    Only the `most` telling points inform the others, so the work is of the order of most³ once, and
    most² for each point that is asked about. `nuggets` adds to the kernel's nugget at each of them.
    """

    def __init__(
        self,
        kernel: Kernel,
        points: Floats,
        means: Floats,
        variances: Floats,
        most: int = 400,
        nuggets: Floats | float = 0.0,
    ) -> None:
        self._kept, errors = _most_telling(variances, most)
        self._kernel, self._all, self._points = kernel, points, points[self._kept]
        self._means, self._noises = means[self._kept], kernel.noise * errors.diagonal()
        # The level is as uncertain as the shape, and far more so than an error that all share.
        self._level = kernel.signal + max(2 * np.triu(errors, 1).sum(), 0) / len(errors)
        self._prior, self._centre = self._between(self._points, self._points), self._means.mean()
        self._prior.flat[:: len(errors) + 1] += kernel.nugget + nuggets
        # The inverse of the data's covariances is root.T @ root.
        self._root = lapack.dtrtri(_cholesky(self._prior + kernel.noise * errors), lower=True)[0]
        self._weights = self._root.T @ (self._root @ (self._means - self._centre))
        self._spreads = 1 / np.einsum("ij,ij->j", self._root, self._root)

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance at each of some other points."""
        covariances = self._between(points, self._points)
        explained = covariances @ self._root.T
        left = self._kernel.signal + self._level - np.einsum("ij,ij->i", explained, explained)
        return self._centre + covariances @ self._weights, np.maximum(left, 0) + self._kernel.nugget

    def together(self, others: Floats) -> tuple[Floats, Floats]:
        """The means and the covariances of the points that inform, followed by some `others`."""
        across, own = self._between(others, self._points), self._between(others, others)
        own.flat[:: len(others) + 1] += self._kernel.nugget
        prior, n = np.block([[self._prior, across.T], [across, own]]), len(self._points)
        explained = prior[:, :n] @ self._root.T
        return self._centre + prior[:, :n] @ self._weights, prior - explained @ explained.T

    @cached_property
    def left_out(self) -> tuple[Floats, Floats]:
        """The mean and the variance at each visited point, from the others' data alone."""
        means, variances = np.empty((2, len(self._all)))
        kept, rest = self._kept, np.delete(np.arange(len(means)), self._kept)
        means[kept] = self._means - self._weights * self._spreads
        variances[kept] = np.maximum(self._spreads - self._noises, self._kernel.nugget)
        means[rest], variances[rest] = self.predict(self._all[rest])
        return means, variances

    @property
    def score(self) -> float:
        """The leave-one-out log likelihood, but for a constant."""
        return -float(self._weights**2 @ self._spreads + np.log(self._spreads).sum()) / 2

    def _between(self, points: Floats, others: Floats) -> Floats:
        return self._kernel.signal * self._kernel.correlations(points, others) + self._level


def shearable(categorical: Mask) -> Mask:
    """(d, d) the entries of a shear that may be fitted."""
    free = np.outer(~categorical, ~categorical) & ~np.eye(len(categorical), dtype=bool)
    return np.asarray(free & ((~categorical).sum() <= _MOST_SHEARED))


def _misfit(
    kernel: Kernel, points: Floats, values: Floats, errors: Floats
) -> tuple[float, Floats, Floats]:
    """-log likelihood, its slopes in the logs of the lengths and variances, and in the shear."""
    correlations, steepness = _matern(kernel.squares(points, points))
    surface, noises = kernel.signal * (correlations + 1), kernel.noise * errors
    factor = _cholesky(surface + kernel.nugget * np.eye(len(values)) + noises)
    root = lapack.dtrtri(factor, lower=True)[0]
    inverse = root.T @ root
    weights = inverse @ values
    pull = (inverse - np.outer(weights, weights)) / 2
    bonds, scaled = kernel.signal * pull * steepness, kernel.scaled(points)
    forces = 2 * (bonds.sum(axis=1)[:, None] * scaled - bonds @ scaled)
    lengths = (forces * scaled).sum(axis=0)
    for k in np.flatnonzero(kernel.categorical).tolist():
        lengths[k] = bonds[points[:, k, None] != points[:, k]].sum() / kernel.lengths[k] ** 2
    rest = [np.vdot(pull, surface), kernel.nugget * pull.trace(), np.vdot(pull, noises)]
    value = values @ weights / 2 + np.log(factor.diagonal()).sum()
    return value, np.append(lengths, rest), -points.T @ forces / kernel.lengths


def _matern(squares: Floats) -> tuple[Floats, Floats]:
    """The correlation at each squared distance, and -2 times its slope."""
    distances = np.sqrt(5 * squares)
    decay = np.exp(-distances)
    linear = (1 + distances) * decay
    return linear + 5 / 3 * squares * decay, 5 / 3 * linear


def _cholesky(matrix: Floats) -> Floats:
    matrix.flat[:: len(matrix) + 1] *= 1 + _JITTER
    return np.asarray(np.linalg.cholesky(matrix), dtype=float)


def _most_telling(variances: Floats, most: int) -> tuple[Indices, Floats]:
    """At most so many rows, and their errors' covariances. Half are the most precise, and half a
    fixed draw from the rest."""
    kept, own = (
        np.arange(len(variances)),
        variances if variances.ndim == 1 else variances.diagonal(),
    )
    if len(kept) > most:
        shuffled = np.random.default_rng(0).permutation(kept)
        precise = np.isin(kept, own[shuffled].argsort(kind="stable")[: most // 2])
        kept = np.sort(shuffled[(~precise).argsort(kind="stable")[:most]])
    return kept, np.diag(own[kept]) if variances.ndim == 1 else variances[kept][:, kept]
