"""What the true means of the configurations probably are, when near ones inform each other.

Each output has one of the core's Gaussian processes, through the core's estimates of the means. It
steers the trials and picks the answer, and never certifies. The core's smoothing of a grid does not
serve here: it learns the noise from repeats alone, and most configurations are tried once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsbandit import Statistics

# The process has no public form.
from rsbandit._data.threads import one_thread
from rsbandit._inference.gaussian_process import Kernel, Process

Floats = NDArray[Any]

# The objective's asinh warping is straight over this many times the median's distance from the
# best. Without it a few steep slopes would make the whole surface look rough.
_STRAIGHT = 2.0
# A value that is so many of those units away is a penalty, and says nothing of its neighbours.
_PENALTY, _WEIGHTLESS = 50.0, 1e6
# Passing a limit by its output's spread costs this many times the objective's spread.
_CHARGE = 3.0


class Landscape:
    """The r rows of `statistics`, on m outputs that are signed so that less is better.

    `kernels` are slow to fit, so earlier ones are kept unless `refit`. Only `most` configurations
    inform the others, which bounds the work.

    Attributes:
        means, deviations: (r, m) the estimates, and their standard errors.
        feasible: (r,) whether every estimate meets its limit.
        ranking: The rows by their charged objectives, the feasible first.
        roughness: The share of the doubt about the best that only its own trials can remove.
    """

    @one_thread()
    def __init__(
        self,
        statistics: Statistics,
        where: tuple[Floats, NDArray[np.bool_]],
        most: int,
        kernels: Sequence[Kernel] = (),
        refit: bool = True,
    ) -> None:
        self.statistics, self._where, self._most = statistics, where, most
        m = len(statistics.noisy)
        fitting = len(kernels) == m and len(kernels[0].lengths) == len(where[1])
        self.kernels: dict[int, Kernel] = dict(enumerate(kernels)) if fitting else {}
        outputs = np.array([self._smoothed(j, refit or not fitting) for j in range(m)])
        self.means, self.deviations, own_share = outputs.transpose(1, 2, 0)
        self.feasible = statistics.meets_limits(self.means)
        self.ranking = np.lexsort((self.charged(self.means), ~self.feasible))
        self.roughness = float(own_share[self.ranking[0], 0])

    def charged(self, means: Floats) -> Floats:
        """(r,) the objectives in `means`, plus a charge for their excess over the limits."""
        spreads = self.means.std(axis=0)
        spreads[spreads == 0] = 1
        excess = np.maximum(means[:, 1:] - self.statistics.thresholds, 0)
        return means[:, 0] + excess @ (_CHARGE * spreads[0] / spreads[1:])

    def _smoothed(self, j: int, refit: bool) -> tuple[Floats, Floats, Floats]:
        """(r,) means, their standard errors, and the share of each prior that is the nugget."""
        statistics, points = self.statistics, self._where[0]
        values = statistics.posterior.means[j]
        least = values.min()
        unit = _STRAIGHT * (np.median(values) - least) if j == 0 else 0
        penalised = values > least + _PENALTY * (unit or np.inf)
        readings = np.arcsinh((values - least) / unit) * ~penalised if unit else values
        weights = np.where(penalised, _WEIGHTLESS, 1 / statistics.counts)
        if refit:
            repeats = _repeats(statistics, j, np.hypot(unit, values - least) if unit else 1)
            self.kernels[j] = _fitted(self._where, readings, weights, repeats, self.kernels.get(j))
        kernel = self.kernels[j]
        others, priors = Process(kernel, points, readings, weights, self._most).left_out
        noises = weights * kernel.noise * statistics.noisy[j]
        trust = noises / (noises + priors)
        means, deviations = readings + trust * (others - readings), np.sqrt(trust * priors)
        if unit:
            means, deviations = least + unit * np.sinh(means), unit * np.cosh(means) * deviations
        return np.where(penalised, values, means), deviations, kernel.nugget / priors


def never_varies(statistics: Statistics, j: int) -> bool:
    """Whether no repeat has differed. That shows nothing of events and counts, which often tie."""
    means = statistics.means[:, j]
    coarse = statistics.noisy[j] and 2 * len(np.unique(means)) < len(means)
    return not (coarse or statistics.sample_variances[:, j].any())


def _fitted(
    where: tuple[Floats, NDArray[np.bool_]],
    readings: Floats,
    weights: Floats,
    repeats: tuple[float, float],
    start: Kernel | None,
) -> Kernel:
    fit = partial(Kernel.fitted, where[0], readings, weights, where[1], repeats=repeats)
    kernel, (squares, freedom) = fit(start=start), repeats
    if squares and kernel.noise > squares / freedom * (1 + 2 * np.sqrt(2 / freedom)):
        # Repeats vary less than that by two standard errors, so the rest may be each one's own. A
        # nugget that starts near zero has no slope to climb.
        noise = squares / freedom
        return fit(start=replace(kernel, noise=noise, nugget=kernel.nugget + kernel.noise - noise))
    return kernel


def _repeats(statistics: Statistics, j: int, stretch: Floats | float) -> tuple[float, float]:
    """The sum of squares within configurations, and its degrees of freedom."""
    freedom = statistics.counts - 1
    squares = float(freedom @ (statistics.sample_variances[:, j] / stretch**2))
    # On common streams, much of what varies between repeats cancels between configurations.
    telling = statistics.cells is None if squares else never_varies(statistics, j)
    return (squares, float(freedom.sum())) if telling else (0.0, 0.0)
