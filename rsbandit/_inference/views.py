"""The posterior and the proof, in the form that the page on adding a rule promises."""

from __future__ import annotations

import numpy as np

from rsbandit._data.arrays import Floats, Mask
from rsbandit._data.sample import Sample
from rsbandit._inference.evidence import event_range
from rsbandit._inference.goals import Claims, Inequalities
from rsbandit._inference.independent import independent
from rsbandit._inference.posterior import Posterior
from rsbandit._inference.proof import Proof


class Beliefs:
    """Arrays of shape (m, r). Open asks count as if they had come back at the mean."""

    def __init__(self, sample: Sample, posterior: Posterior, claims: Claims) -> None:
        posterior = posterior.expecting(sample.effort - sample.counts)
        table = Inequalities.by_row(
            claims, posterior.means.shape[1], sample.thresholds, sample.tolerances
        )
        self.gaps = table.gaps(posterior.means)
        self.variances = independent(sample).noises
        self.typical = sample.pooled_variances[:, None]
        self.errors = posterior.errors + 1e-9 * posterior.variances
        self.anchor = int(posterior.probes[0]) if len(posterior.probes) else None
        loadings = posterior.gaps(table).loadings
        self.shared = None if self.anchor is None else (loadings * loadings).sum(axis=2)
        self.events = [j for j in np.flatnonzero(sample.noisy).tolist() if event_range(sample, j)]
        self._noisy = sample.noisy[:, None]

    def scores(self, errors: Floats) -> Floats:
        """`gaps` in standard deviations, given their variances."""
        scores = self.gaps / np.sqrt(np.where(self._noisy, errors, 1))
        return np.where(self._noisy, scores, np.sign(scores) * 1e15)


class ProofByRow(Proof):
    """The standings, as arrays with a row for each system."""

    @property
    def levels(self) -> tuple[float, float, float]:
        needs = self.needs
        return needs.chosen, needs.rival, needs.pair if self.by_pairs else needs.bound

    @property
    def within(self) -> Floats:
        return self._shares(False)[:, 1:]

    @property
    def out(self) -> Floats:
        return self._shares(True)

    @property
    def stuck(self) -> Mask:
        return np.array([measure.stuck for measure in self.evidence]).T

    @property
    def sparse(self) -> Mask:
        moments = self.sample.moments
        widest = (moments.high - moments.means) * (moments.means - moments.low)
        return (
            moments.squares >= (1 - 1e-9) * widest * moments.counts[:, None]
        ) & self.sample.noisy

    def pairs_needed(self, gaps: Floats) -> Floats | None:
        if not self.by_pairs or self.claims.leader is None:
            return None
        rows, chosen = np.arange(len(self.sample.counts)), self.claims.chosen.tolist()
        pairs = [self.evidence[0].differences(row)[2].at(rows) for row in chosen]
        variances = np.array([each.squares / np.maximum(each.counts - 1, 1) for each in pairs])
        cost = 2 * self.needs.pair + np.log1p(self.sample.counts)
        return 2 + cost / (np.log1p(np.maximum(gaps, 0) ** 2 / (variances + 1e-150)) + 1e-30)

    def _shares(self, of_rivals: bool) -> Floats:
        """(r, m) the evidence on each measure, which is inf where nothing is claimed."""
        weakest = np.full(self.sample.means.shape, np.inf)
        for each in self.all_standings():
            if each.claim.rules_out == of_rivals:
                rows, shares = (
                    each.claim.rows,
                    np.where(each.proves, each.shares, each.shares.clip(max=0.999)),
                )
                for j in range(len(self.evidence)) if of_rivals else each.measures:
                    best = shares[each.measures == j].max(axis=0, initial=-np.inf)
                    weakest[rows, j] = np.minimum(weakest[rows, j], best)
        return weakest
