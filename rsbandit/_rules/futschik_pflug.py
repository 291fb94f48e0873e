"""Futschik and Pflug (1996), "Asymptotically optimal allocation of simulation experiments"."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rsbandit._data.arguments import brief, choice, flag, number
from rsbandit._data.arrays import Floats, Indices
from rsbandit._inference.statistics import Statistics
from rsbandit._rules import rule_names
from rsbandit._rules._estimates import plug_in_variances
from rsbandit._rules._subset_selection import METHODS, contenders
from rsbandit._sampler.rule import Rule
from rsbandit._sampler.schedule import fill

# A rival counts as at least this many standard errors behind the best.
_LEAST_GAP = 0.5


class FutschikPflug(Rule):
    """Simulate the system that most raises the rate at which the cost of an error falls.

    >>> sampler = FutschikPflug(systems=["a", "b", "c"], seed=0)
    >>> for system, h in [("a", 1.0), ("b", 1.1), ("c", 9.0)]:
    ...     sampler.tell_many(system, [h - 0.5, h, h + 0.5] * 3)
    >>> sampler.confidence_set(0.95)
    ['a', 'b']

    Each step is one Frank-Wolfe move on a smooth minimum of the rivals' rates (Section 4). The
    rule takes no constraints. Its options:

    - `epsilon`: the smoothing of equation 16, in the units of the paper's rate γ. By default it
      shrinks as the replications grow.
    - `cost`: Remark 2's cost of choosing a system that is worse by a gap: "constant", "linear",
      or a function of the gap.
    - `published`: drop the guards against a tie and a sample variance of 0.

    The paper's example uses `published=True, epsilon=0.001, pilot=20, batch=1, floor=0`.

    The objective is taken as normal, whatever its family. A stored study does not keep a `cost`
    that is a function, so pass it again to `load`; a lambda does not pickle.

    **Departures from the paper:**

    - A fixed ε suits one problem only. Ours is 2/n after n replications, times √(nγ/20) once that
      passes 1. At 2/n the smooth minimum is the paper's approximate expected cost (equation 11),
      and as ε falls the shares tend to the exact optimum. The paper's γ is twice `decay_rate`.
    - One gradient serves a batch, and each pick lowers its system's slope. A gradient for each
      replication would cost far more than a cheap simulation.
    - A rival counts as at least half a standard error, and at least `tolerance`, behind. Variances
      are shrunk towards the pooled one.
    - The last bracket of Remark 3 (iii) is squared, as it is in (i). The paper has a misprint.
    """

    name = "futschik-pflug"
    takes_constraints = False

    def configure(
        self,
        *,
        epsilon: float | None = None,
        cost: str | Callable[[float], float] = "constant",
        published: bool = False,
    ) -> None:
        self._published = flag("published", published)
        self._epsilon = None if epsilon is None else number("epsilon", epsilon, 1e-100)
        self._cost = cost if callable(cost) else choice("cost", cost, ("constant", "linear"))

    def plan(self, statistics: Statistics, size: int) -> Indices:
        effort = statistics.effort.astype(float)
        if statistics.families[0] == "deterministic":
            return fill(effort, np.ones_like(effort), size)
        h, variances = statistics.means[:, 0], plug_in_variances(statistics, self._published)[:, 0]
        best = h.argmin()
        # A tie has a rate of 0 that no replication raises.
        errors = variances / statistics.counts
        least_gap = 1e-6 if self._published else _LEAST_GAP
        gaps = np.maximum(h - h[best], least_gap * np.sqrt(errors + errors[best]))
        gaps = np.maximum(gaps, statistics.tolerances[0])
        gaps[best] = 0
        order = gaps.argsort(kind="stable")
        unit = math.sqrt(variances[best])
        gaps, variances, total = gaps[order], variances[order] / unit**2, effort.sum()
        costs = self._log_costs(gaps[1:])
        gaps = np.minimum(gaps / unit, 1e50)

        rates, meetings = rival_rates(gaps, effort[order] / total / variances)  # Step 6
        epsilon = self._epsilon or _default_epsilon(rates.min(), total)
        exponents = costs - rates / epsilon
        exponents -= exponents.max()
        slopes = np.empty_like(effort)
        slopes[order] = log_gradient(gaps, variances, meetings, exponents)  # Step 7
        # Step 8 takes the largest slope. Within a batch, each replication lowers its system's log
        # slope by about this much over its count, and by no more.
        return fill(-slopes, (rates[exponents.argmax()] / epsilon + 2) / effort, size)

    def _log_costs(self, gaps: Floats) -> Floats | float:
        if not callable(self._cost):
            return np.log(gaps) if self._cost == "linear" else 0.0
        costs = [number(f"cost({brief(gap)})", self._cost(gap), 0) for gap in gaps.tolist()]
        return np.log(np.maximum(costs, 1e-300))

    def confidence_set(self, level: float = 0.95, method: str = "gupta") -> list[Any]:
        """The systems, best first, among which the true best is with probability `level`.

        `method` is one of Remark 1's: "bonferroni", "gupta-huang" or "gupta". Each set lies inside
        the one before. A system with fewer than two replications is always in the set. Unequal
        counts may have depended on the data, so they raise the level that the method works at.

        The level, at least 0.5, is for one look at a budget chosen in advance. To stop as soon as
        the answer is sure, use `confidence`. Errors are widened to Student's, since the paper takes
        the variances as known. With unequal counts, 1 − `level` is divided by 1 + log(largest
        count); that allowance is measured, and not proved.
        """
        if not 0.5 <= number("confidence_set(): level", level) < 1:
            raise ValueError(
                f"confidence_set(): level must be at least 0.5 and below 1, not {brief(level)}"
            )
        choice("method", method, METHODS)
        with self._lock:
            moments = self._ledger.moments()
            statistics = self._ledger.to_judge(moments)
            unseen = np.flatnonzero((moments.counts == 0) & ~self._ledger.dropped).tolist()
        places = []
        if statistics is not None:
            # Shrinking guards against a variance of 0, but must not make one smaller.
            variances = np.maximum(statistics.variances, statistics.sample_variances)[:, 0]
            rows = contenders(
                statistics.means[:, 0], variances, statistics.counts, float(level), method
            )
            places = statistics.systems[rows].tolist()
        return [self.systems[place] for place in places + unseen]

    def _constraints_refusal(self) -> str:
        others = ", ".join(name for name in rule_names() if name != self.name)
        return f"the rule {self.name!r} takes no constraints; these rules do: {others}"


def _default_epsilon(rate: float, total: float) -> float:
    """Equation 11 makes the smooth minimum the expected cost itself at ε = 2 / n.

    Once errors are rare, ε falls more slowly: steps on a sharper minimum would barely move the
    best system's share.
    """
    return 2 / total * max(1.0, math.sqrt(total * rate / 20))


def rival_rates(gaps: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Remark 3: each rival's rate γ_i, and the level m_i at which it would become the best.

    `gaps` (k,) are the means less the best's, ascending and positive after the first. `weights`
    (k,) are α / σ². Both results have shape (k - 1,).
    """
    moments = weights * gaps
    mass, first, second = weights.cumsum(), moments.cumsum(), (moments * gaps).cumsum()
    own_weight, own_moment = weights[1:], moments[1:]
    # (ii) is a minimum over the last system that is pulled up to the level. Pulling up just those
    # below the present level is Newton's method, which falls to it in a few rounds.
    meetings = own_moment / (own_weight + mass[0])
    last = np.minimum(gaps.searchsorted(meetings) - 1, np.arange(len(meetings))).clip(0)
    while True:
        meetings = (own_moment + first[last]) / (own_weight + mass[last])
        lower = np.minimum(gaps.searchsorted(meetings) - 1, last).clip(0)
        if (lower == last).all():
            break
        last = lower
    # (iii), with the square that its last bracket lacks in print.
    pulled = (mass[last] * meetings - 2 * first[last]) * meetings + second[last]
    return own_weight * (gaps[1:] - meetings) ** 2 + pulled, meetings


def log_gradient(gaps: Floats, variances: Floats, meetings: Floats, exponents: Floats) -> Floats:
    """(k,) the log of Σ_i exp(exponents_i) ∇γ_i, with ∇γ_i from Lemma 3.

    In logs, since a far rival's weight underflows. The largest of `exponents` is 0.
    """
    gibbs = np.exp(exponents)
    # Σ gibbs_i (m_i - F_j)² over the rivals whose level is above F_j, by sums from the top.
    tops = len(gaps) - gaps.searchsorted(meetings)
    mass, first, second = (
        np.bincount(tops, terms, len(gaps) + 1).cumsum()[-2::-1]
        for terms in (gibbs, gibbs * meetings, gibbs * meetings**2)
    )
    pulled = (mass * gaps - 2 * first) * gaps + second
    with np.errstate(divide="ignore"):
        logs = np.log(np.maximum(pulled, 0))
        logs[1:] = np.logaddexp(logs[1:], exponents + 2 * np.log(np.abs(gaps[1:] - meetings)))
    return logs - np.log(variances)
