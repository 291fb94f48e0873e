"""The smoothed model: stochastic kriging of each measure over the systems' parameters.

As in Ankenman, Nelson and Staum (2010), Operations Research 58(2), but on warped outputs (Snelson,
Rasmussen and Ghahramani, 2003, Warped Gaussian Processes), the estimate of system x's mean is

    asinh((estimate − centre) / scale) = f(x) + nugget(x) + error(x),

where f is a Gaussian process, and the errors have the covariances of `Noise`, by the delta method.
Like every model it steers and estimates, and never certifies. Systems are places in the list here,
since most may have no row in the sample.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rsbandit._data.arrays import Floats, Indices, Mask
from rsbandit._data.coordinates import Coordinates
from rsbandit._data.sample import Sample
from rsbandit._data.threads import one_thread
from rsbandit._inference.gaussian_process import Kernel, Process
from rsbandit._inference.noise import Correlation, Design, Noise
from rsbandit._inference.posterior import Posterior

# Only so many systems inform the others, which bounds the cost of a plan.
_MOST_KEPT = 150
# A nugget too faint to measure stays near this share of the variance, so a fine grid is pooled.
_NUGGET = 1e-5
# A warp is straight over at least this many standard deviations of one replication.
_STRAIGHT = 3.0
# One kernel does not fit everywhere, and the data that decide it lie near the warp's centre. So a
# simulated system's nugget gains a standard deviation of this share of its distance from there.
_DISCREPANCY = 0.15
# An infeasible answer is as bad as one that is behind by this share of the objective's scale.
_PENALTY = 0.15
# Neighbours must predict the means better than their average does, by this much in log likelihood.
_LEAST_GAIN = 2.0
# The kernel and the noise are only estimated, so errors are Student's, with this freedom at most.
_FREEDOM = 6.0


class Warp(NamedTuple):
    """Units that are straight near the value that decides, and logarithmic far from it.

    Without them a cliff far from the best, or far past a limit, makes the whole surface look rough.
    """

    centre: float
    scale: float

    def forward(self, values: Floats | float) -> Floats:
        return np.arcsinh((values - self.centre) / self.scale)

    def inverse(self, warped: Floats) -> Floats:
        return self.centre + self.scale * np.sinh(np.clip(warped, -50, 50))

    def slope(self, warped: Floats) -> Floats:
        """Of `inverse`."""
        return self.scale * np.cosh(np.clip(warped, -50, 50))


class Fit(NamedTuple):
    """The hyperparameters of one measure. They are slow to find, and change slowly."""

    correlation: Correlation | None
    warp: Warp
    kernel: Kernel


class Kriging:
    """One measure's surface, in its warp's units. With `refit`, `fit` is only a start."""

    def __init__(self, design: Design, j: int, fit: Fit | None, refit: bool) -> None:
        kept = None if refit else fit
        correlation = kept.correlation if kept else design.correlation(j)
        self.noise = noise = Noise(design, j, correlation)
        warp = kept.warp if kept else _warp(design, j, noise)
        warped, (points, categorical) = warp.forward(noise.means), design.where
        errors = noise.covariances / warp.slope(warped) / warp.slope(warped)[:, None]
        nuggets = (_DISCREPANCY * warped) ** 2
        if kept is None:
            kernel = Kernel.fitted(
                points, warped, errors + np.diag(nuggets), categorical,
                start=fit.kernel if fit else None, nugget=_NUGGET, sheared=True,
            )  # fmt: skip
            kept = Fit(correlation, warp, kernel)
        self.fit, self._data = kept, (points, warped, errors, _MOST_KEPT, nuggets)
        self.process = Process(kept.kernel, *self._data)

    def gain(self) -> float:
        """The leave-one-out log likelihood, less that of a model in which no system is near."""
        _, warped, errors, _, _ = self._data
        spread = max(warped.var() - errors.diagonal().mean() + errors.mean(), 0.0)
        flat = replace(self.fit.kernel, signal=0.0, nugget=spread + 1e-12)
        return self.process.score - Process(flat, *self._data).score


class Surface:
    """The surfaces through a sample's means. `where` has every system, simulated or not.

    Attributes:
        kept: The places of the systems that inform the others, the most simulated first.
        freedom: Of the errors, as in Student's t.
    """

    def __init__(
        self, sample: Sample, where: Coordinates, fits: Sequence[Fit] = (), refit: bool = True
    ) -> None:
        self.sample, self.where = sample, where
        self._rows = _most_telling(sample)
        self.kept = sample.systems[self._rows]
        design = Design(sample, self._rows, where.at(self.kept))
        self.measures = [
            Kriging(design, j, fits[j] if fits else None, refit) for j in range(len(sample.noisy))
        ]
        self.fits = [measure.fit for measure in self.measures]
        # On common streams, neighbours repeat each other's luck, and add no freedom.
        common = any(fit.correlation is not None for fit in self.fits)
        self.freedom = min(_FREEDOM, max(design.counts[0] - 1, 1) if common else _FREEDOM)

    @property
    def holds(self) -> bool:
        """Whether the data bear the smoothing out, when each system is left out in turn."""
        return any(measure.gain() > _LEAST_GAIN for measure in self.measures)

    def warped(self, values: Floats) -> Floats:
        """(m, k) `values`, each in its measure's warped units."""
        return np.array([fit.warp.forward(row) for fit, row in zip(self.fits, values, strict=True)])

    def rows_of(self, places: Indices) -> tuple[Indices, Mask]:
        """Each system's row in the sample, and whether it has one."""
        systems = self.sample.systems
        rows = np.minimum(systems.searchsorted(places), len(systems) - 1)
        return rows, systems[rows] == places

    def marginal(self, places: Indices) -> tuple[Floats, Floats]:
        """(m, k) the warped means of systems that are not kept, and their variances."""
        found = [one.process.predict(self.where.points[places]) for one in self.measures]
        return self._with_own_data(places, *np.array(found).swapaxes(0, 1))[:2]

    @one_thread()
    def together(self, places: Indices) -> tuple[Floats, Floats]:
        """(m, c) warped means and (m, c, c) covariances: of the kept, and then of `places`."""
        found = [one.process.together(self.where.points[places]) for one in self.measures]
        means, covariances = (np.array(part) for part in zip(*found, strict=True))
        n, variances = len(self.kept), np.einsum("jii->ji", covariances)
        means[:, n:], left, trust = self._with_own_data(places, means[:, n:], variances[:, n:])
        covariances[:, n:] *= trust[:, :, None]
        covariances[:, :, n:] *= trust[:, None]
        variances[:, n:] = left
        j, rows = self._exact[self._rows].T.nonzero()
        means[j, rows] = self.warped(self.sample.means[self._rows].T)[j, rows]
        covariances[j, rows] = covariances[j, :, rows] = 0
        return means, covariances

    @cached_property
    def posterior(self) -> Posterior:
        """Of the sample's rows, in its own units. The most simulated one's error is the factor."""
        from scipy.special import stdtrit

        sample, rest = self.sample, np.delete(np.arange(len(self.sample.counts)), self._rows)
        warped, variances, shared = np.zeros((3, *sample.means.T.shape))
        warped[:, self._rows], covariances = self.together(rest[:0])
        variances[:, self._rows] = np.maximum(np.einsum("jii->ji", covariances), 1e-300)
        shared[:, self._rows] = covariances[:, 0] / np.sqrt(variances[:, self._rows[:1]])
        if len(rest):
            warped[:, rest], variances[:, rest] = self.marginal(sample.systems[rest])
        warps = list(zip((fit.warp for fit in self.fits), warped, strict=True))
        means = np.array([warp.inverse(row) for warp, row in warps])
        means = np.where(self._exact.T, sample.means.T, means)
        slopes = np.array([warp.slope(row) for warp, row in warps]) * ~self._exact.T
        penalties = self._penalties(means.T, (np.sqrt(variances) * slopes).T)
        # These errors are printed, so two of them are made to span Student's 95% interval.
        slopes *= stdtrit(self.freedom, 0.975) / 2
        errors = np.maximum(variances - shared**2, 0) * slopes**2
        loadings, probes = (shared * slopes)[:, :, None], self._rows[:1]
        freedom, noises = np.full_like(means, self.freedom), errors * sample.counts
        readings = loadings[:, probes]
        return Posterior(means, errors, freedom, noises, loadings, probes, readings, penalties)

    def _penalties(self, means: Floats, deviations: Floats) -> Floats:
        """(r,) what a doubtful limit adds to each objective when the answer is chosen.

        On a fine grid many systems lie just past a limit, and each has a safer neighbour that is
        nearly as good. The best of all that look feasible would mostly be one of the former.
        """
        from scipy.special import ndtr

        sample, deviations = self.sample, deviations[:, 1:]
        slack = sample.thresholds + sample.tolerances[1:] - means[:, 1:]
        safe = np.where(deviations > 0, ndtr(slack / (deviations + 1e-150)), 1).prod(axis=1)
        return _PENALTY * self.fits[0].warp.scale * (1 - safe)

    @cached_property
    def _exact(self) -> Mask:
        """(r, m) where a mean is known: it has no noise, or its whole finite set has been run."""
        sample = self.sample
        whole = sample.counts >= ((sample.cells and sample.cells.width) or np.inf)
        return ~sample.noisy | whole[:, None]

    def _with_own_data(
        self, places: Indices, means: Floats, variances: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """What the kept say of others, updated by their own data, and the weight left to it."""
        trust, own = np.ones_like(means), np.zeros_like(means)
        rows, has_data = self.rows_of(places)
        variances = variances + has_data * (_DISCREPANCY * means) ** 2
        seen = np.flatnonzero(has_data)
        for j, measure in enumerate(self.measures if len(seen) else ()):
            own[j, seen] = warped = measure.fit.warp.forward(self.sample.means[rows[seen], j])
            noise = measure.noise.of_others(self.where.at(places[seen])) * self.sample.noisy[j]
            errors = noise / self.sample.counts[rows[seen]] / measure.fit.warp.slope(warped) ** 2
            trust[j, seen] = errors / (errors + variances[j, seen])
        return own + trust * (means - own), trust * variances, trust


def _warp(design: Design, j: int, noise: Noise) -> Warp:
    """Centred on the limit, or on the objective of the most simulated system."""
    centre = design.sample.thresholds[j - 1] if j else noise.means[0]
    noisy = _STRAIGHT * np.sqrt(noise.of_others(design.where.at(np.array([0])))[0])
    distances = np.abs(noise.means - centre)
    return Warp(centre, max(noisy, np.median(distances)) or distances.max() or 1.0)


def _most_telling(sample: Sample) -> Indices:
    """The rows to keep, in order: the most simulated, the best looking, and a fixed draw."""
    order = np.lexsort((sample.means[:, 0], ~sample.feasible, -sample.counts))
    if len(order) <= _MOST_KEPT:
        return order
    priority = np.modf(sample.systems * (5**0.5 - 1) / 2)[0] / sample.counts
    priority[np.lexsort((sample.means[:, 0], ~sample.feasible))[: _MOST_KEPT // 10]] = -1
    priority[order[: _MOST_KEPT // 2]] = -1
    return order[np.sort(priority[order].argsort(kind="stable")[:_MOST_KEPT])]
