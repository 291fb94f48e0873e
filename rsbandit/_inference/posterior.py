"""What a model makes of the means. It steers and gives the chance, and never certifies.

Every model gives the same type, a factor model. On each measure, the true mean of row i is

    μ_i = means_i + √errors_i · t_i + loadings_i · z,

where each t_i is a Student variable of the row's own, and z is k standard normals that all rows
share. Independent systems have k = 0, paired ones k = 1, and smoothed ones a factor for each row.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rsbandit._data.arrays import Floats, Indices
from rsbandit._inference.goals import Inequalities

_TINY = 1e-300
# As a number of standard deviations, or of degrees of freedom, this is as good as infinite.
CERTAIN = 1e6


class Gaps(NamedTuple):
    """By how much each of some (m, K) inequalities holds, and how uncertain that is.

    Attributes:
        scores: The gaps in standard deviations, with `freedom` as in Student's t.
        variances: Of the gaps.
        loadings: (m, K, k) on the shared errors.
    """

    scores: Floats
    freedom: Floats
    variances: Floats
    loadings: Floats

    def log_tails(self) -> Floats:
        """The log of the chance that each inequality fails."""
        return log_tails(self.scores, self.freedom)


def as_normal(scores: Floats, freedom: Floats | float) -> Floats:
    """Where a normal has the tails that Student's t has at `scores` (Wallace, 1959)."""
    return np.copysign(np.sqrt((freedom - 0.5) * np.log1p(scores * scores / freedom)), scores)


def log_tails(scores: Floats, freedom: Floats | float) -> Floats:
    from scipy.special import log_ndtr

    return np.asarray(log_ndtr(-as_normal(scores, freedom)))


@dataclass(frozen=True, eq=False)
class Posterior:
    """About r rows and m measures. Arrays have shape (m, r), unless it says otherwise.

    Attributes:
        means: The estimates.
        errors, freedom: The variance of each row's own error, and its degrees of freedom.
        loadings: (m, r, k)
        noises: The variance of the noise with which a row's next replication measures its error.
        probes, readings: (s,) the rows whose replications measure z, and (m, s, k) how.
        charges: (r,) what is added to an objective when the answer is chosen, for its being risky.
    """

    means: Floats
    errors: Floats
    freedom: Floats
    noises: Floats
    loadings: Floats
    probes: Indices
    readings: Floats
    charges: Floats | float = 0.0

    @classmethod
    def independent(
        cls, means: Floats, errors: Floats, freedom: Floats, noises: Floats
    ) -> Posterior:
        none = np.zeros((*means.shape, 0))
        return cls(means, errors, freedom, noises, none, np.zeros(0, dtype=np.intp), none[:, :0])

    @property
    def objectives(self) -> Floats:
        """(r,) what the answer is chosen by."""
        return self.means[0] + self.charges

    @property
    def variances(self) -> Floats:
        """Of each mean."""
        return self.errors + _squared(self.loadings)

    def differences(self, row: int) -> tuple[Floats, Floats]:
        """(r,) each objective less that of `row`, and its standard error."""
        shared = _squared(self.loadings[0] - self.loadings[0, row])
        variances = self.errors[0] + self.errors[0, row] + shared
        return self.means[0] - self.means[0, row], np.sqrt(variances)

    def gaps(self, table: Inequalities) -> Gaps:
        rows, versus = table.rows, table.versus
        variances, freedom = self.errors.take(rows, axis=1) + _TINY, self.freedom.take(rows, axis=1)
        if versus is not None:
            variances[0] += self.errors[0].take(versus)
            freedom[0] = np.minimum(freedom[0], self.freedom[0].take(versus))
        loadings = np.empty((*variances.shape, 0))
        if self.loadings.size:
            loadings = self.loadings.take(rows, axis=1)
            if versus is not None:
                loadings[0] -= self.loadings[0].take(versus, axis=0)
            variances += _squared(loadings)
        scores = table.gaps(self.means) / np.sqrt(variances)
        return Gaps(np.minimum(np.maximum(scores, -CERTAIN), CERTAIN), freedom, variances, loadings)

    def reductions(self, table: Inequalities, gaps: Gaps) -> tuple[Floats, Floats, Floats]:
        """The share of each gap's variance that one more replication would remove.

        It is (m, K) for the gap's own row, (K,) for its `versus`, and (m, K, s) for each probe.
        """
        own = self.errors * self.errors / (self.errors + self.noises + _TINY)
        theirs = 0.0 if table.versus is None else own[0].take(table.versus)
        probes = gaps.loadings[:, :, :0]
        if len(self.probes):
            spreads = _squared(self.readings) + self.noises.take(self.probes, axis=1) + _TINY
            effects = gaps.loadings @ (self.readings / np.sqrt(spreads)[:, :, None]).swapaxes(1, 2)
            probes = effects * effects / gaps.variances[:, :, None]
        return own.take(table.rows, axis=1) / gaps.variances, theirs / gaps.variances[0], probes

    def expecting(self, counts: Indices) -> Posterior:
        """As it would be if (r,) more replications came back just as it expects."""
        loadings, readings = self.loadings, self.readings
        for probe in np.flatnonzero(counts[self.probes]).tolist():
            # Potter's square-root form of the Kalman update.
            row, reading = self.probes[probe], readings[:, probe, :, None]
            noise = self.noises[:, row] / counts[row]
            spread = _squared(readings[:, probe]) + noise + _TINY
            gain = reading.swapaxes(1, 2) / (spread + np.sqrt(spread * noise))[:, None, None]
            loadings = loadings - (loadings @ reading) * gain
            readings = readings - (readings @ reading) * gain
        errors = self.errors / (1 + counts * self.errors / (self.noises + _TINY))
        return replace(self, errors=errors, loadings=loadings, readings=readings)


def _squared(vectors: Floats) -> Floats:
    return np.einsum("...k,...k->...", vectors, vectors)
