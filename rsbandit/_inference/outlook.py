"""The smoothed `Posterior` of the systems that may matter, whether they were simulated or not.

It keeps all their covariances, so a plan can value a replication by what it says about neighbours,
as in Frazier, Powell and Dayanik (2009), INFORMS J. Comput. 21(4).
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from rsbandit._data.arrays import Floats, Indices, Mask
from rsbandit._data.threads import one_thread
from rsbandit._inference import chance
from rsbandit._inference.goals import Claims, Doubt, Inequalities, goal_of
from rsbandit._inference.likely import owed_to_be_likely
from rsbandit._inference.posterior import CERTAIN, Posterior, log_tails
from rsbandit._inference.statistics import Statistics

# Of the systems that are not kept, the nearest to the leader and a draw of the rest are looked at.
_NEAREST, _DRAWN = 400, 600
# So many of those are candidates for a plan, and for the chance that the answer is right.
_TO_PLAN, _TO_JUDGE = 48, 200
_JITTER, _TINY = 1e-9, 1e-24


class Outlook:
    """c candidates on m measures. Each measure is in the units of its warp, where a limit is 0.

    Attributes:
        systems: (c,) places in the list.
        counts, effort: (c,) replications told; and those plus the open asks.
        room: (c,) how many more times each may be asked for.
        prices: (c,) what a replication costs, where a typical system's costs 1.
        chosen: (c,) whether each is part of the answer.
        posterior, table: The model of the candidates, and the claims on them.
        owed: (c,) the asks that a stop by `likely` waits for, once no one claim stands in its way.
        long_shots: How many of the systems that are no candidates are expected to win.
    """

    def __init__(
        self,
        statistics: Statistics,
        claims: Claims,
        live: Mask,
        effort: Indices,
        rng: np.random.Generator,
        most: int = _TO_PLAN,
    ) -> None:
        """`live` and `effort` are by place. `most` candidates join the systems that are kept."""
        assert statistics.surface is not None
        self._surface = surface = statistics.surface
        lead = statistics.posterior.means[0, claims.leader or 0]
        bars = np.append(lead, statistics.thresholds)
        # What a rival must be below, on each measure, to win; and to win by the tolerance.
        self._bars, strict = surface.warped(np.array([bars, bars - statistics.tolerances]).T).T
        self._tolerances = self._bars - strict
        self._bars[0] = np.inf if claims.leader is None else self._bars[0]
        chosen = statistics.systems[claims.chosen]
        others, self.long_shots = self._shortlist(live, chosen, most, rng)
        self.systems = np.append(surface.kept, others)
        rows, seen = surface.rows_of(self.systems)
        self.counts, self.effort = statistics.counts[rows] * seen, effort[self.systems]
        width = (statistics.cells and statistics.cells.width) or np.inf
        self.room = np.where(live[self.systems], width - self.effort, 0)
        prices = np.ones(len(rows)) if statistics.prices is None else statistics.prices[rows]
        self.prices = np.where(seen, prices, 1.0)
        self.chosen: Mask = np.isin(self.systems, chosen)
        self.posterior = self._posterior(others)
        means = self.posterior.means
        self._claims = goal_of(statistics.question).claims(means[0], self.chosen)
        self.table = Inequalities.of(self._claims.each, self._bars[1:], self._tolerances)
        self.owed = np.zeros(len(rows))
        if (likely := statistics.question.likely) and self.risks().max(initial=0) < 1 - likely:
            open_asks = self.effort - statistics.settled.counts[rows]
            if (owed := owed_to_be_likely(statistics)) is not None:
                self.owed = np.clip((owed[rows] - open_asks) * seen, 0, self.room.clip(0))

    def risks(self) -> Floats:
        """The chance that each claim in `table` is false."""
        return np.asarray(np.exp(self.posterior.gaps(self.table).log_tails().sum(axis=0)))

    # The next four are what the page on adding a rule promises.

    @property
    def gaps(self) -> Floats:
        gaps = self._by_row.gaps(self.posterior.means)
        gaps[0] = -np.inf if self._claims.leader is None else gaps[0]
        gaps[0, self._claims.chosen[-1:]] = np.inf
        return gaps

    @property
    def errors(self) -> Floats:
        return np.maximum(self.posterior.gaps(self._by_row).variances, _TINY)

    @property
    def replications(self) -> tuple[Floats, Floats, Floats]:
        readings = self.posterior.readings
        loadings = self.posterior.gaps(self._by_row).loadings
        across = readings.swapaxes(1, 2)
        return loadings @ across, readings @ across, self.posterior.noises

    def tails(self, scores: Floats) -> Floats:
        """The log of the chance that a gap of so many standard deviations is closed."""
        return log_tails(np.clip(scores, -CERTAIN, CERTAIN), self._surface.freedom)

    @cached_property
    def _by_row(self) -> Inequalities:
        return Inequalities.by_row(
            self._claims, len(self.systems), self._bars[1:], self._tolerances
        )

    def _posterior(self, others: Indices) -> Posterior:
        surface, n = self._surface, len(self._surface.kept)
        means, covariances = surface.together(others)
        variances = np.einsum("jii->ji", covariances)
        known = variances <= 0
        variances += _JITTER * variances.max(axis=1, keepdims=True) + _TINY
        loadings = _roots(covariances) * ~known[:, :, None]
        readings, noises = loadings.copy(), np.empty_like(means)
        for j, measure in enumerate(surface.measures):
            slopes, noise = measure.noise.coming(surface.where.at(others))
            units = measure.fit.warp.slope(means[j])
            noises[j] = noise / units**2 + _JITTER * variances[j]
            if slopes.any():
                readings[j] -= (slopes * units[:n] / units[:, None]) @ loadings[j, :n]
        none, everyone = np.zeros_like(means), np.arange(len(self.systems))
        return Posterior(means, none, none + surface.freedom, noises, loadings, everyone, readings)

    def _shortlist(
        self, live: Mask, chosen: Indices, most: int, rng: np.random.Generator
    ) -> tuple[Indices, float]:
        """Candidates from the systems that are not kept, and how many others are expected to win.

        They are the chosen, the favourite, and a draw by each one's chance.
        """
        surface, outside = self._surface, live.copy()
        outside[chosen], outside[surface.kept] = True, False
        others = np.flatnonzero(outside)
        if len(others) <= most:
            return others, 0.0
        weights = np.ones(len(others))
        if len(others) > _NEAREST + _DRAWN:
            centre = chosen[:1] if len(chosen) else surface.kept[:1]
            squares = surface.where.squares(surface.where.at(centre))[others, 0]
            sure = np.isin(others, chosen)
            sure[squares.argpartition(_NEAREST)[:_NEAREST]] = True
            rest = np.flatnonzero(~sure)
            drawn = rng.choice(rest, min(_DRAWN, len(rest)), replace=False)
            weights[drawn], sure[drawn] = len(rest) / max(len(drawn), 1), True
            others, weights = others[sure], weights[sure]
        means, variances = surface.marginal(others)
        scores = (means - (self._bars - self._tolerances)[:, None]) / np.sqrt(variances + _TINY)
        logs = self.tails(scores).sum(axis=0)
        odds = logs + rng.gumbel(size=len(others))
        odds[np.where((scores[1:] < 0).all(axis=0), means[0], np.inf).argmin()] = np.inf
        odds[np.isin(others, chosen)] = np.inf
        taken = np.argsort(-odds, kind="stable")[: most + len(chosen)]
        weights[taken] -= 1
        return others[taken], float(weights @ np.exp(logs))


def _roots(covariances: Floats) -> Floats:
    """Matrices L with L Lᵀ as given. Rounding can leave one just short of positive definite."""
    try:
        return np.asarray(np.linalg.cholesky(covariances), dtype=float)
    except np.linalg.LinAlgError:
        variances, axes = np.linalg.eigh(covariances)
        return axes * np.sqrt(np.maximum(variances, 0))[:, None]


@one_thread()
def smoothed_chance(
    statistics: Statistics, claims: Claims, live: Mask
) -> tuple[float, list[Doubt]]:
    """The chance that the answer is right among all `live` systems, simulated or not."""
    effort, rng = np.zeros(len(live), dtype=np.intp), np.random.default_rng(0)
    outlook = Outlook(statistics, claims, live, effort, rng, _TO_JUDGE)
    found, doubts = chance.estimate(outlook.posterior, outlook.table, outlook.systems)
    # Neighbours win together, so the long shots count as the candidates did, and no more.
    winners = outlook.risks().sum()
    clumping = min(-np.log(max(found, 1e-3)) / winners, 1) if winners else 1
    return float(found * np.exp(-clumping * outlook.long_shots)), doubts
