"""Which confidence sequence fits a measure, or a paired difference, and what it shows.

Each system's results count in the order in which they were asked for, up to the first that is still
awaited. That order is fixed before any result is seen, so neither the rule nor a slow worker can
bias the evidence.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rsbandit._data.arrays import ROUNDING, Floats, Indices, Mask
from rsbandit._data.cells import Cells
from rsbandit._data.sample import Sample
from rsbandit._inference import sequences
from rsbandit._inference.goals import ABOVE, BELOW
from rsbandit._inference.sequences import Series
from rsbandit._inference.waiting import reaches

# Two values among fewer replications than this may well be the start of a sample of counts.
_FEWEST_FOR_EVENT = 50
# A declared family is disbelieved when all systems together, or any one, are more spread than it
# allows by so many standard deviations.
_ALL_OVERSPREAD, _ONE_OVERSPREAD = 4.0, 8.0
# Normal values seldom reach this many standard deviations further one way than the other.
_SKEWED = 2.0
# A bound is sought among these multiples of the standard error, and then below the first that does.
_COARSE = 2.0 ** np.arange(-8.0, 40.0, 0.5)
_FINE = np.geomspace(0.2, 1, 200)


class Support(NamedTuple):
    """What the data of k rows say for one inequality each.

    Attributes:
        evidence: As in `sequences`, or -inf where the data lean the other way.
        counts: The replications, or pairs, that it rests on.
        exact: Whether it holds for any distribution.
        margins: The gap, as a share of the furthest that a value has been seen to fall short.
    """

    evidence: Floats
    counts: Floats
    exact: Mask
    margins: Floats


class Evidence:
    """About the mean of measure `j`, for every system of `sample`.

    Attributes:
        stuck: (r,) where the measure has never varied, and nothing else says how far it might.
        ends: The range of the values, if it is declared or they are those of an event.
    """

    def __init__(self, sample: Sample, j: int) -> None:
        self._sample, self._j = sample, j
        self._family, cells = sample.families[j], sample.cells
        self._cells = cells.in_order() if cells and cells.width and sample.noisy[j] else None
        self.series = Series.of_measure(sample.settled if sample.noisy[j] else sample.moments, j)
        if self._cells is not None and (
            self._cells is not cells or sample.settled is not sample.moments
        ):
            self.series = Series.of_cells(self._cells, self._cells.values[:, j])
        self._unseen = _unseen(self._cells, len(sample.counts))
        if self._family in ("poisson", "exponential") and _overspread(self.series, self._family):
            self._family = "normal"
        self.ends = sample.question.bounds[j]
        self.exact = self.ends is not None or not sample.noisy[j]
        if not self.exact and sample.counts.sum() >= _FEWEST_FOR_EVENT:
            self.ends = event_range(sample, j)
        self._constant = self.stuck = np.zeros(len(sample.counts), dtype=bool)
        if self.ends is None and self._family in ("normal", "empirical"):
            self._constant = (self.series.high <= self.series.low) & (self._unseen > 0)
            if not sample.moments.squares[:, j].any():
                if sample.question.declared[j] == "deterministic":
                    self._family = "deterministic"  # On a test set, but no instance has mattered.
                else:
                    self.stuck = self._constant

    def that(self, side: int, value: float | Floats, rows: Indices) -> Support:
        """That the mean of each of `rows` is ABOVE or BELOW `value`, or its own value."""
        series, unseen = _facing(self.series.at(rows), side), self._unseen[rows]
        gaps = series.means - side * value
        known = (unseen == 0) | (self._family == "deterministic")
        with np.errstate(all="ignore"):
            evidence = self._above(series, side, side * value, rows)
            margins = gaps / reaches(self._sample, self._j, -side)[rows]
        # A mean that is exactly on a limit meets it, and one that ties with the leader's is out.
        slack = ROUNDING * np.abs(value)
        holds = gaps > slack if self._j and side == ABOVE else gaps >= -slack
        evidence = np.where(gaps > 0, evidence, -np.inf)
        evidence[known] = np.where(holds[known], np.inf, -np.inf)
        evidence[(series.counts == 0) | self.stuck[rows]] = -np.inf
        margins[self._constant[rows] & ~known] = 0
        return Support(evidence, series.counts, self.exact | (unseen == 0), margins)

    def suggests_a_tail(self, rows: Indices) -> Mask:
        """Whether the values of `rows` are skewed upwards, or have yet to vary as others have."""
        series = self.series.at(rows)
        with np.errstate(all="ignore"):
            skew = -sequences.lower_skew(series) / np.sqrt(series.squares / series.counts)
        return (skew > _SKEWED) | (self._constant[rows] & (self._family != "deterministic"))

    def upper_bounds(self, row: int, levels: Floats) -> Floats:
        """Values that the mean of `row` is below, with evidence `levels`; each a hair too high."""
        rows, mean = np.array([row]), float(self.series.means[row])
        if self._family == "deterministic":
            return np.full(len(levels), mean)
        if self.stuck[row] or not self.series.counts[row]:
            return np.full(len(levels), np.inf)
        series = self.series.at(rows).negated()
        offsets = _COARSE * math.sqrt(self._sample.variances[row, self._j] / series.counts[0])
        with np.errstate(all="ignore"):
            enough = self._above(series, BELOW, -mean - offsets, rows) >= levels.max()
            if not enough.any():
                return np.full(len(levels), np.inf)
            offsets = _FINE * offsets[enough.argmax()]
            enough = self._above(series, BELOW, -mean - offsets, rows) >= levels[:, None]
        return mean + offsets[enough.argmax(axis=1)]

    def _above(self, series: Series, side: int, value: float | Floats, rows: Indices) -> Floats:
        """`series` is that of `rows`. It and `value` have been multiplied by `side`."""
        sample, j = self._sample, self._j
        if self.ends is not None:
            floor = min(side * end for end in self.ends)
            if self._cells is None:
                return sequences.betting(series, value, floor)
            values = side * self._cells.values[:, j]
            return sequences.betting_without_replacement(
                self._cells, values, float(np.max(value)), floor, self._unseen
            )[rows]
        gaps = (series.means - value) * _stretch(series.counts, self._unseen[rows])
        if self._family in ("poisson", "exponential"):
            n, sums = series.counts, series.counts * np.abs(series.means)
            null = side * sample.signs[j] * (series.means - gaps)
            pair = (sums, n * null) if self._family == "poisson" else (n, sums / null)
            return np.where(null > 0, sequences.gamma_mixture(*pair), np.inf)
        evidence = sequences.student(series.counts, gaps, sequences.skew_corrected(series, gaps))
        if (hidden := sample.moments.summarised[rows]).any():
            # A summary may hide a rare event, so it is judged as the most lopsided that fits it.
            as_event = sequences.betting(series, value, series.low)
            evidence = np.where(hidden, np.fmin(evidence, as_event), evidence)
        if (constant := self._constant[rows]).any():
            # Student's t has no scale to go by, but the other systems show how far values go.
            floor = (sample.moments.low if side == ABOVE else -sample.moments.high)[:, j].min()
            as_event = sequences.betting(series, value, np.minimum(floor, 2 * value - series.means))
            evidence = np.where(constant, as_event, evidence)
        return evidence

    def differences(self, partner: int) -> tuple[Cells, Floats, Series]:
        """The cells that `partner` has too, their values less its own, and each row's moments."""
        assert self._sample.cells is not None
        pairs, partners = self._sample.cells.in_order().beside(partner)
        differences = pairs.values[:, self._j] - partners[:, self._j]
        return pairs, differences, Series.of_cells(pairs, differences)

    def that_worse_than(self, partner: int, tolerance: float, rows: Indices) -> Support:
        """That each of `rows` is no better than `partner` by `tolerance`, from their pairs."""
        sample, j = self._sample, self._j
        pairs, differences, series = self.differences(partner)
        series, unseen = series.at(rows), _unseen(self._cells, len(sample.counts), partner)
        gaps = series.means + tolerance
        with np.errstate(all="ignore"):
            if self.ends is None:
                known = gaps * _stretch(series.counts, unseen[rows])
                squares = sequences.skew_corrected(series, known)
                evidence = sequences.student(series.counts, known, squares)
            elif self._cells is None:
                evidence = sequences.betting(series, -tolerance, self.ends[0] - self.ends[1])
            else:
                evidence = sequences.betting_without_replacement(
                    pairs, differences, -tolerance, self.ends[0] - self.ends[1], unseen
                )[rows]
            # A difference falls short where the rival does well, or where the partner does badly.
            # Much of that is luck that both share, so the rival's reach counts by half, and the
            # partner's only as far as it is lopsided.
            good = reaches(sample, j, BELOW)
            lopsided = reaches(sample, j, ABOVE)[partner] - good[partner]
            margins = gaps / np.maximum(good[rows] / 2, lopsided)
        evidence[~(gaps > 0) | self.stuck[rows] | self.stuck[partner]] = -np.inf
        whole = unseen[rows] == 0
        tie = ROUNDING * np.abs(sample.means[rows, j])
        evidence[whole] = np.where(gaps[whole] >= -tie[whole], np.inf, -np.inf)
        evidence[series.counts == 0] = -np.inf
        return Support(evidence, series.counts, self.exact | whole, margins)


def event_range(sample: Sample, j: int) -> tuple[float, float] | None:
    """The two values of measure `j`, if it has only two and some system has shown both."""
    moments = sample.moments
    low, high = float(moments.low[:, j].min()), float(moments.high[:, j].max())
    # Only data on the two ends reach the Bhatia-Davis bound on the variance.
    widest = moments.counts @ ((high - moments.means[:, j]) * (moments.means[:, j] - low))
    squares = moments.squares[:, j].sum()
    return (low, high) if squares > 0 and squares >= (1 - 1e-9) * widest else None


def _facing(series: Series, side: int) -> Series:
    return series if side == ABOVE else series.negated()


def _overspread(series: Series, family: str) -> bool:
    """Whether the variances contradict a family that ties them to the means."""
    power, noise = (1, 2.0) if family == "poisson" else (2, 4.0)
    allowed = np.abs(series.means) ** power
    freedom = np.where(allowed > 0, series.counts - 1, 0)
    excess = series.squares / np.where(allowed > 0, allowed, 1) - freedom
    return bool(
        excess.sum() > _ALL_OVERSPREAD * math.sqrt(noise * freedom.sum())
        or (excess > _ONE_OVERSPREAD * np.sqrt(noise * freedom)).any()
    )


def _unseen(cells: Cells | None, rows: int, partner: int | None = None) -> Floats:
    """(r,) at most how many instances each row, or its pair with `partner`, still lacks."""
    if cells is None or cells.width is None:
        return np.full(rows, np.inf)
    frontier, to_come = cells.frontier, cells.to_come
    if partner is not None:
        frontier, to_come = np.minimum(frontier, frontier[partner]), to_come + to_come[partner]
    return cells.width - frontier // 2 + 1.0 * to_come


def _stretch(counts: Floats, unseen: Floats) -> Floats:
    """The finite population correction, as the factor by which a gap reaches further."""
    return np.sqrt(1 + counts / unseen)
