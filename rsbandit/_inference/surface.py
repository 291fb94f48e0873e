"""The smoothed model: each measure is a surface over the parameters, on which neighbours agree.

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
from rsbandit._inference.control_variates import unsmoothed
from rsbandit._inference.likeness import Likeness
from rsbandit._inference.noise import Layout, Noise
from rsbandit._inference.posterior import Posterior
from rsbandit._inference.process import Joint, Kernel

# Only so many systems inform the others, which bounds the cost of a plan. The kernel is fitted to
# those nearest the most simulated, since a plateau elsewhere says nothing of the shape there.
_MOST_KEPT, _MOST_FITTED = 150, 60
# A nugget that is too faint to measure stays near its prior's median, which is this share of the
# variance over the number of systems: a coarse grid hides kinks, and a fine one needs pooling.
# The prior is wide enough for a rough surface to overrule it.
_NUGGET, _NUGGET_WIDTH = 0.03, 3.5
# A ruler is straight over at least this many standard deviations of one replication.
_STRAIGHT = 2.0
# On common streams, half of `looseness` is reached at about this reading.
_LOOSE = 0.35
# A parameter that seemed not to matter would never be varied again, so no length is longer.
_LONGEST = 1.5
# A system that its neighbours miss by more standard deviations than this is partly on its own.
_STRAY = 2.5
# After this many replications, such a miss is as likely to be real as to be a rare value.
_CONVINCING = 3.0
# An infeasible answer is as bad as one that is behind by this share of the objective's ruler.
_CHARGE = 0.125
# Neighbours must foretell the means better than the crowd does, by this much in log likelihood.
_LEAST_GAIN = 1.0
# The model is not exactly right, so its tails are Student's, with so many degrees of freedom.
FREEDOM = 6.0


class Ruler(NamedTuple):
    """Units that are straight near the value that decides, and logarithmic far from it.

    Without them a cliff far from the best, or far past a limit, makes the whole surface look rough.
    """

    centre: float
    scale: float

    def read(self, values: Floats | float) -> Floats:
        return np.arcsinh((values - self.centre) / self.scale)

    def value(self, readings: Floats) -> Floats:
        return self.centre + self.scale * np.sinh(np.clip(readings, -50, 50))

    def stretch(self, readings: Floats) -> Floats:
        """How fast the value grows with the reading."""
        return self.scale * np.cosh(np.clip(readings, -50, 50))

    @staticmethod
    def looseness(readings: Floats) -> Floats:
        """The share of a system's noise that is counted once more, as if it were its own.

        Where the ruler bends, common luck does not cancel as the model expects. Precise
        differences out there would be read as luck, and used to correct the systems that matter.
        """
        bend = (readings / _LOOSE) ** 4
        return bend / (1 + bend)


class Fit(NamedTuple):
    """What is learned about one measure. It is slow to find, and changes slowly."""

    likeness: Likeness | None
    ruler: Ruler
    kernel: Kernel


class MeasureSurface:
    """One measure's surface, in its ruler's units.

    Attributes:
        gain: The log likelihood by which neighbours foretell a system better than the crowd does.
    """

    def __init__(self, layout: Layout, j: int, systems: int, fit: Fit | None, refit: bool) -> None:
        likeness = layout.likeness(j) if refit or fit is None else fit.likeness
        self.noise = noise = Noise(layout, j, likeness)
        ruler = _ruler(layout, j, noise) if refit or fit is None else fit.ruler
        readings, (points, categorical) = ruler.read(noise.means), layout.where
        stretch = ruler.stretch(readings)
        errors = noise.covariances / stretch / stretch[:, None]
        if likeness is not None:
            errors += np.diag(errors.diagonal() * ruler.looseness(readings))
        if refit or fit is None:
            start = None if fit is None else fit.kernel
            near = layout.squares[0].argsort(kind="stable")[:_MOST_FITTED]
            kernel = Kernel.fitted(
                points[near], readings[near], errors[near][:, near], categorical, start=start,
                nugget=(_NUGGET / systems, _NUGGET_WIDTH), sheared=True,
            )  # fmt: skip
            kernel = replace(kernel, lengths=np.minimum(kernel.lengths, _LONGEST))
            fit = Fit(likeness, ruler, kernel)
        self.fit, self._readings, self._errors = fit, readings, errors
        self.joint = self._plain = joint = Joint(fit.kernel, points, readings, errors)
        real, rare = _strays(joint.misses, joint.spreads, layout.counts)
        if real.any():
            self.joint = Joint(fit.kernel, points, readings, errors + np.diag(rare), real)

    @cached_property
    def gain(self) -> float:
        readings, errors = self._readings, self._errors
        spread = max(readings.var() - errors.diagonal().mean() + errors.mean(), 0.0)
        crowd = replace(self.fit.kernel, signal=0.0, nugget=spread + 1e-12)
        alone = Joint(crowd, np.zeros((len(readings), len(crowd.lengths))), readings, errors)
        return _score(self._plain) - _score(alone)


class Surface:
    """The surfaces through a sample's means. `where` has every system, simulated or not.

    Attributes:
        kept: The places of the systems that inform the others, the most simulated first.
    """

    def __init__(
        self, sample: Sample, where: Coordinates, fits: Sequence[Fit] = (), refit: bool = True
    ) -> None:
        self.sample, self.where = sample, where
        self._rows = _most_telling(sample)
        self.kept = sample.systems[self._rows]
        layout = Layout(sample, self._rows, where.at(self.kept))
        self.measures = [
            MeasureSurface(layout, j, len(where.points), fits[j] if fits else None, refit)
            for j in range(len(sample.noisy))
        ]

    @property
    def fits(self) -> list[Fit]:
        return [measure.fit for measure in self.measures]

    @property
    def holds(self) -> bool:
        """Whether the data bear the smoothing out, when each system is left out in turn."""
        return any(measure.gain > _LEAST_GAIN for measure in self.measures)

    def rows_of(self, places: Indices) -> tuple[Indices, Mask]:
        """Each system's row in the sample, and whether it has one."""
        systems = self.sample.systems
        rows = np.minimum(systems.searchsorted(places), len(systems) - 1)
        return rows, systems[rows] == places

    def marginal(self, places: Indices) -> tuple[Floats, Floats]:
        """(m, k) the readings of systems that are not kept, and their variances."""
        found = [measure.joint.predict(self.where.points[places]) for measure in self.measures]
        means, variances = np.array(found).swapaxes(0, 1)
        return self._with_own_data(places, means, variances)[:2]

    @one_thread()
    def together(self, places: Indices) -> tuple[Floats, Floats]:
        """(m, c) readings and their (m, c, c) covariances: of the kept, and then of `places`."""
        found = [measure.joint.together(self.where.points[places]) for measure in self.measures]
        means, covariances = (np.array(part) for part in zip(*found, strict=True))
        n, variances = len(self.kept), np.einsum("jii->ji", covariances)
        means[:, n:], left, trust = self._with_own_data(places, means[:, n:], variances[:, n:])
        if (trust < 1).any():
            covariances[:, n:] *= trust[:, :, None]
            covariances[:, :, n:] *= trust[:, None]
            variances[:, n:] = left
        for j, exact in enumerate(self._exact[self._rows].T):
            if len(rows := np.flatnonzero(exact)):
                means[j, rows] = self.fits[j].ruler.read(self.sample.means[self._rows[rows], j])
                covariances[j, rows] = covariances[j, :, rows] = 0
        return means, covariances

    @cached_property
    def posterior(self) -> Posterior:
        """Of the sample's rows, in its own units. The most simulated one's error is the factor."""
        sample, rest = self.sample, np.delete(np.arange(len(self.sample.counts)), self._rows)
        readings, variances, shared = np.zeros((3, *sample.means.T.shape))
        readings[:, self._rows], covariances = self.together(rest[:0])
        variances[:, self._rows] = np.maximum(np.einsum("jii->ji", covariances), 1e-300)
        shared[:, self._rows] = covariances[:, 0] / np.sqrt(variances[:, self._rows[:1]])
        if len(rest):
            readings[:, rest], variances[:, rest] = self.marginal(sample.systems[rest])
        rulers = list(zip((fit.ruler for fit in self.fits), readings, strict=True))
        means = np.array([ruler.value(row) for ruler, row in rulers])
        means = np.where(self._exact.T, sample.means.T, means)
        stretch = np.array([ruler.stretch(row) for ruler, row in rulers]) * ~self._exact.T
        errors = np.maximum(variances - shared**2, 0) * stretch**2
        loadings, probes = (shared * stretch)[:, :, None], self._rows[:1]
        return Posterior(
            means, errors, np.full_like(means, FREEDOM), errors * sample.counts, loadings, probes,
            loadings[:, probes], self._charges(means.T, (np.sqrt(variances) * stretch).T),
        )  # fmt: skip

    def _charges(self, means: Floats, deviations: Floats) -> Floats:
        """(r,) what a doubtful limit adds to each objective when the answer is chosen.

        On a fine grid many systems lie just past a limit, and each has a safer neighbour that is
        nearly as good. The best of all that look feasible would mostly be one of the former.
        """
        from scipy.special import ndtr

        sample, deviations = self.sample, deviations[:, 1:]
        slack = sample.thresholds + sample.tolerances[1:] - means[:, 1:]
        safe = np.where(deviations > 0, ndtr(slack / (deviations + 1e-150)), 1).prod(axis=1)
        return _CHARGE * self.fits[0].ruler.scale * (1 - safe)

    @cached_property
    def _exact(self) -> Mask:
        """(r, m) where a mean is known: it has no noise, or its whole finite set has been run."""
        sample = self.sample
        whole = sample.counts >= ((sample.cells and sample.cells.width) or np.inf)
        return ~sample.noisy | whole[:, None]

    @cached_property
    def _unsmoothed(self) -> Posterior:
        return unsmoothed(self.sample)

    def _with_own_data(
        self, places: Indices, means: Floats, variances: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """What the kept say of others, updated by their own data, and the weight left to it."""
        trust, own = np.ones_like(means), np.zeros_like(means)
        left = variances.copy()
        rows, has_data = self.rows_of(places)
        seen = np.flatnonzero(has_data)
        for j, measure in enumerate(self.measures if len(seen) else ()):
            ruler, plain = measure.fit.ruler, self._unsmoothed
            own[j, seen] = readings = ruler.read(plain.means[j, rows[seen]])
            noise = measure.noise.of_others(self.where.at(places[seen])) * self.sample.noisy[j]
            counts = self.sample.counts[rows[seen]]
            errors = noise / counts / ruler.stretch(readings) ** 2
            real, rare = _strays(readings - means[j, seen], variances[j, seen] + errors, counts)
            errors += rare * self.sample.noisy[j]
            trust[j, seen] = errors / (errors + variances[j, seen] + real)
            left[j, seen] = trust[j, seen] * (variances[j, seen] + real)
        return own + trust * (means - own), left, trust


def _ruler(layout: Layout, j: int, noise: Noise) -> Ruler:
    centre = layout.sample.thresholds[j - 1] if j else noise.means[0]
    noisy = _STRAIGHT * np.sqrt(noise.of_others(layout.where.at(np.array([0])))[0])
    distances = np.abs(noise.means - centre)
    return Ruler(centre, max(noisy, np.median(distances)) or distances.max() or 1.0)


def _strays(misses: Floats, spreads: Floats, counts: Indices) -> tuple[Floats, Floats]:
    """The variance that explains each outlying miss, as a part that is real and one of noise."""
    excess = np.maximum(misses**2 - _STRAY**2 * spreads, 0) / (counts + _CONVINCING)
    return excess * counts, excess * _CONVINCING


def _score(joint: Joint) -> float:
    """The log likelihood of the leave-one-out errors, but for a constant."""
    return -float(np.sum(joint.misses**2 / joint.spreads + np.log(joint.spreads))) / 2


def _most_telling(sample: Sample) -> Indices:
    """The rows to keep, in order: the most simulated, the best looking, and a fixed draw."""
    order = np.lexsort((sample.means[:, 0], ~sample.feasible, -sample.counts))
    if len(order) <= _MOST_KEPT:
        return order
    priority = np.modf(sample.systems * (5**0.5 - 1) / 2)[0] / sample.counts
    priority[np.lexsort((sample.means[:, 0], ~sample.feasible))[: _MOST_KEPT // 10]] = -1
    priority[order[: _MOST_KEPT // 2]] = -1
    return order[np.sort(priority[order].argsort(kind="stable")[:_MOST_KEPT])]
