"""Confidence sequences: how strongly the data show a mean to be above a value, at any look.

Evidence is the logarithm of a nonnegative supermartingale that starts at 1 if the mean is at most
the value. By Ville's inequality it then ever reaches log(1/α) with probability at most α. Each
function may return less than that logarithm, and never more.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rsbandit._data.arrays import Floats, Indices
from rsbandit._data.cells import Cells
from rsbandit._data.moments import Moments

# The shares of their wealth that the mixed bettors stake. The small stakes only see to it that a
# tiny gap is proved in the end, so they start with little of the wealth.
_LARGE_STAKES = np.array([0.9, 0.6, 0.33, 0.17, 0.08, 0.04])
_STAKES = np.append(_LARGE_STAKES, 0.04 * 3.0 ** -np.arange(1, 11))
_LOG_WEIGHTS = np.log(np.append(np.full(6, 0.14), 0.16 * 2.0 ** -np.arange(1, 11)))
_TINY = 1e-300


class Series(NamedTuple):
    """The moments of one quantity, for each of r rows. `squares` is about the mean."""

    counts: Floats
    means: Floats
    squares: Floats
    low: Floats
    high: Floats

    @classmethod
    def of_measure(cls, moments: Moments, j: int) -> Series:
        arrays = (moments.means, moments.squares, moments.low, moments.high)
        return cls(moments.counts.astype(float), *(array[:, j] for array in arrays))

    @classmethod
    def of_cells(cls, cells: Cells, values: Floats) -> Series:
        low, high = np.full((2, len(cells.counts)), [[np.inf], [-np.inf]])
        np.minimum.at(low, cells.rows, values)
        np.maximum.at(high, cells.rows, values)
        return cls(cells.counts.astype(float), *cells.moments(values), low, high)

    def at(self, rows: Indices) -> Series:
        return Series(*(array[rows] for array in self))

    def negated(self) -> Series:
        return Series(self.counts, -self.means, self.squares, -self.high, -self.low)


def student(counts: Floats, gaps: Floats, squares: Floats) -> Floats:
    """For normal values of unknown variance, whose mean is `gaps` above the value.

    Wang and Ramdas, arXiv 2310.03722, with their c = 1. With S = Σ(x − μ) and V = Σ(x − μ)²,

        E = (n + 1)^(−1 / 2) · (1 − S² / ((n + 1) V))^(−n / 2).

    E is the average of two one-sided mixtures, and the one that the data lean away from is at most
    1. So the other is at least 2E − 1, which halves the α that a one-sided claim costs.
    """
    explained = counts / (1 + squares / (counts * gaps * gaps))
    both = -np.log1p(counts) / 2 - counts / 2 * np.log1p(-explained / (counts + 1))
    return both + np.log(2 - np.exp(-np.maximum(both, 0)))


def skew_corrected(series: Series, gaps: Floats) -> Floats:
    """`series.squares`, widened for a test that the mean is not `gaps` lower.

    A skewed sample that has missed its tail understates the variance too, which is what fools
    Student's t. So the variance is taken halfway to the value that is being ruled out, which for
    events gives their likelihood ratio. It moves as the Bhatia-Davis bound (high − μ)(μ − low)
    does, but is never lessened.
    """
    return series.squares + series.counts * gaps / 2 * np.maximum(lower_skew(series), 0)


def lower_skew(series: Series) -> Floats:
    """How much further the values reach below their mean than above it."""
    return 2 * series.means - series.low - series.high


def betting(series: Series, value: float | Floats, floor: float | Floats) -> Floats:
    """For any values that cannot be below `floor`.

    Waudby-Smith and Ramdas, arXiv 2010.09686: a bettor with the stake λ has the wealth

        E = Π (1 + λ (x − μ) / (μ − floor)).

    Of all data with these moments, those on two points, the lower of which is the least value
    seen, leave the least wealth. That is what is returned. For events it is the wealth itself.
    """
    n, means, squares, low, _ = series
    below = np.maximum(means - np.maximum(low, floor), 0)
    unlucky = n * squares / (squares + n * below * below + _TINY)
    above = below * unlucky / np.maximum(n - unlucky, _TINY)
    stakes = _STAKES[:, None] / np.maximum(value - floor, _TINY)
    wealth = unlucky * np.log1p(stakes * (means - below - value))
    wealth += (n - unlucky) * np.log1p(stakes * (means + above - value))
    return np.logaddexp.reduce(wealth + _LOG_WEIGHTS[:, None])


def betting_without_replacement(
    cells: Cells, values: Floats, value: float, floor: float, unseen: Floats
) -> Floats:
    """(r,) as `betting`, for the mean over a finite set of which `unseen` instances are left.

    Each bet is then against the mean that the rest of the set would need to have.
    """
    assert cells.width is not None
    order = np.argsort(cells.rows * (2 * cells.width) + cells.columns)
    rows, values = cells.rows[order], values[order] - floor
    starts, sizes = (cells.counts.cumsum() - cells.counts)[rows], (cells.counts + unseen)[rows]
    before = values.cumsum() - values
    remainder = sizes * (value - floor) - (before - before[starts])
    expected = np.maximum(remainder / (sizes - (np.arange(len(rows)) - starts)), _TINY)
    returns = values / expected - 1
    wealth = [np.bincount(rows, np.log1p(stake * returns), len(unseen)) for stake in _LARGE_STAKES]
    return np.logaddexp.reduce(wealth) - math.log(len(_LARGE_STAKES))


def gamma_mixture(events: Floats, expected: Floats) -> Floats:
    """A Poisson process's likelihood ratio, mixed over Exponential(1) multiples of its rate."""
    from scipy.special import gammaln

    return gammaln(1 + events) - (1 + events) * np.log1p(expected) + expected
