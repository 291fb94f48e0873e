"""Tests of whether a system's rows are independent draws, as the certificate assumes.

`systems` (n,) has each row's system, and `values` (n, m) its measures. A test with a verdict speaks
up only where the dependence is both beyond chance and large enough to matter.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsbandit._data.arrays import Floats, Indices
from rsbandit._tables.frame import first_rows, groups

# A column whose name makes it a suspect needs less evidence than one of many that are searched.
SUSPECTED, SEARCHED = 2e-3, 1e-5
# Groups whose means vary this many times as much as chance allows halve what the rows are worth.
_LEAST_RATIO = 2.0
# A correlation of 1/3 between neighbours does so too. Four standard errors are passed by chance in
# 3 tables of 100,000.
_LEAST_CORRELATION, _LEAST_SCORE = 1 / 3, 4.0
# In standard deviations. A pair of wild values must not pass for a pattern.
_CLIP = 2.5
# The rows' worth of weight that the typical variance has in each system's.
_BORROWED = 4
# With fewer distinct rows, counts and events would repeat by chance.
_DISTINCT_IN_A_REPEAT = 4
# The share of a count's advances that are of one size. A last step may be shorter.
_EVEN = 0.8
# The share of the largest deviation below which a residual is the solver's own error.
_SOLVED = 1e-7
# The drifts that are tried: each outweighs the noise in so many half waves of the series, and its
# power falls with the square of the frequency (a random walk) or its fourth power (a smooth trend).
_DRIFTS = [(waves, decay) for waves in (2, 4, 8, 16, 32) for decay in (2, 4)]
# A slow drift shows as well in this many means of neighbouring rows as in the rows.
_BATCHES = 60
_PERMUTATIONS = 999


def means(codes: Indices, values: Floats) -> Floats:
    """By code, the mean of its rows. Equal values give that very value."""
    firsts = values[first_rows(codes)]
    sums = [np.bincount(codes, column) for column in (values - firsts[codes]).T]
    return firsts + np.column_stack(sums) / np.bincount(codes)[:, None]


def residuals(codes: Indices, values: Floats) -> Floats:
    """Each row's distance from the mean of its code's rows, in their standard deviations."""
    centred = values - means(codes, values)[codes]
    squares, sizes = means(codes, centred**2), np.bincount(codes)[:, None]
    # Scaled by itself, a code with two rows would always give 1 and -1.
    pooled = np.median(squares, axis=0)
    scales = np.sqrt((sizes * squares + _BORROWED * pooled) / (sizes + _BORROWED))[codes]
    clipped = np.clip(centred / np.where(scales > 0, scales, 1), -_CLIP, _CLIP)
    return clipped - means(codes, clipped)[codes]


def interactions(systems: Indices, instances: Indices, values: Floats) -> Floats:
    """What the systems' and the instances' effects leave of the values, by least squares."""
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import lsqr

    places = np.column_stack([systems, systems.max() + 1 + instances]).ravel()
    # Columns of unit length let the solver finish in a few steps.
    weights = np.bincount(places)[places] ** -0.5
    design = csr_array((weights, places, np.arange(0, len(places) + 1, 2)))
    centred = values - means(systems, values)[systems]
    fits = [
        design @ lsqr(design, each, atol=1e-10, btol=1e-10, iter_lim=100)[0] for each in centred.T
    ]
    rest = centred - np.column_stack(fits)
    # An instance that one system had is fitted exactly, and its rounding errors are no pattern.
    return np.where(np.abs(rest) > _SOLVED * np.abs(centred).max(axis=0), rest, 0.0)


def clustering(systems: Indices, clusters: Indices, noise: Floats, chance: float) -> float:
    """Return the ratio of an analysis of variance, or 0 unless rows of one cluster are alike.

    `noise` has the residuals within systems. A cluster may span systems only if `systems` is 0.
    """
    from scipy.special import chdtrc, fdtrc

    between, within = clusters.max() - systems.max(), len(clusters) - 1 - clusters.max()
    if between < 1 or within < 1:
        return 0.0
    fitted = means(clusters, noise)[clusters]
    explained, rest = (fitted**2).sum(axis=0), ((noise - fitted) ** 2).sum(axis=0)
    ratio = float((explained / between / np.maximum(rest / within, 1e-12)).max())
    # Few rows of events or counts can fit perfectly by chance, which the F test does not know.
    score = (between + within) * between * ratio / (between * ratio + within)
    clear = fdtrc(between, within, ratio) < chance and chdtrc(between, score) < 100 * chance
    return ratio if clear and ratio > _LEAST_RATIO else 0.0


def design_effect(values: Floats, sides: Indices, clusters: Indices) -> tuple[float, float, float]:
    """Judge the mean of `values` (n,), less that of those whose side is 1, by cluster.

    Returns the ratio of its cluster-robust variance to that for independent rows, Satterthwaite's
    degrees of freedom of that ratio, and the cluster-robust standard error.
    """
    sizes = np.bincount(sides)
    terms = (values - means(sides, values[:, None])[sides, 0]) * (1 - 2 * sides) / sizes[sides]
    variances = np.bincount(sides, terms**2)
    weights = variances / (variances.sum() or 1)
    shares = np.array([np.bincount(clusters, sides == side) / n for side, n in enumerate(sizes)])
    # For independent rows, the clusters' sums have the covariance diag(d) - shares' W shares. Its
    # trace and that of its square give the mean and the variance of their sum of squares.
    diagonal, overlap = weights @ shares, shares @ shares.T
    expected = diagonal.sum() - weights @ overlap.diagonal()
    square = diagonal @ (diagonal - 2 * weights @ shares**2) + weights @ overlap**2 @ weights
    if min(expected, square) < _SOLVED**2:
        return 0.0, 1.0, 0.0
    robust = (np.bincount(clusters, terms) ** 2).sum() / expected
    return robust / variances.sum(), expected**2 / square, np.sqrt(robust)


def drift_chance(times: Indices, values: Floats, sides: Indices, paired: bool) -> float:
    """The p-value of a permutation test against a drift in noise, by Whittle's likelihood.

    Each side's `values` (n,) are in order of time, and are permuted among themselves, or both
    sides' alike if they are `paired`. So a gap between the sides stays in the series, and a drift
    that runs on across the seam between two blocks, towards that gap, weighs most.
    """
    from scipy.fft import dct

    size = max(-(-np.bincount(sides).min() // _BATCHES), len(sides) // (10 * _BATCHES))
    blocks, starts = [], []
    for side in range(sides.max() + 1):
        own = np.flatnonzero(sides == side)
        batches = own[: len(own) // size * size].reshape(-1, size)
        block = np.tile(values[batches].mean(axis=1), (_PERMUTATIONS + 1, 1))
        block[1:] = np.random.default_rng(0 if paired else side).permuted(block[1:], axis=1)
        blocks.append(block)
        starts.append(times[batches[:, 0]])
    series = np.hstack(blocks)[:, np.argsort(np.concatenate(starts))]
    power, k = dct(series, norm="ortho")[:, 1:] ** 2, np.arange(1, series.shape[1])
    if not power[0].any():
        return 1.0
    spectra = np.column_stack([1 + (waves / k) ** decay for waves, decay in _DRIFTS])
    fits = -(len(k) * np.log(power @ (1 / spectra)) + np.log(spectra).sum(axis=0)) / 2
    likelihood = np.logaddexp.reduce(fits, axis=1)
    return float(np.mean(likelihood >= likelihood[0] - _SOLVED))


def serial_correlation(codes: Indices, noise: Floats) -> float:
    """Return the correlation of neighbouring rows of one code, or 0 if it does not matter."""
    order = np.argsort(codes, kind="stable")
    ordered, same = noise[order], np.diff(codes[order]) == 0
    before, after = ordered[:-1][same], ordered[1:][same]
    products = before * after
    sums, squares = products.sum(axis=0), (before**2 + after**2).sum(axis=0) / 2
    clear = sums > _LEAST_SCORE * np.sqrt((products**2).sum(axis=0))
    correlation = float((sums[clear] / squares[clear]).max(initial=0))
    return correlation if correlation > _LEAST_CORRELATION else 0.0


def steps_within(codes: Indices, values: NDArray[Any]) -> NDArray[Any]:
    """The change from each row to the next of its code."""
    order = np.argsort(codes, kind="stable")
    return np.diff(values[order], axis=0)[np.diff(codes[order]) == 0]


def counts_up(codes: Indices, numbers: Floats) -> bool:
    """Say whether numbers advance evenly within each code, though they may pause or start over."""
    changes = steps_within(codes, numbers)
    forward = changes[changes > 0].round(9)
    commonest = np.unique(forward, return_counts=True)[1].max(initial=0)
    return bool(commonest >= max(_EVEN * len(forward), 1.5 * np.count_nonzero(changes < 0), 3))


def is_sorted(systems: Indices, values: Floats) -> bool:
    """Say whether some measure only rises, or only falls, within every system."""
    steps = steps_within(systems, values)
    return bool(((steps > 0).any(axis=0) != (steps < 0).any(axis=0)).any())


def are_stretches(systems: Indices, clusters: Indices) -> bool:
    """Say whether each cluster's rows follow each other, among those of its system."""
    return bool(np.count_nonzero(steps_within(systems, clusters)) == clusters.max() - systems.max())


def are_even(systems: Indices, clusters: Indices) -> bool:
    """Say whether each system's clusters are of one size."""
    return bool(groups(systems, np.bincount(clusters)[clusters]).max() == systems.max())


def first_repeat(values: Floats) -> int | None:
    """Find the row at which one system's first replications start again.

    Many simulators begin every session with the same seeds, so that more runs are the old runs.
    """
    if len(values) < 2 * _DISTINCT_IN_A_REPEAT:
        return None
    for start in np.flatnonzero((values == values[0]).all(axis=1))[1:20].tolist():
        run = values[start : start + min(start, 20)]
        if (run == values[: len(run)]).all() and not is_coincidence(run, values):
            return start
    return None


def is_coincidence(run: Floats, values: Floats) -> bool:
    """Say whether these rows might well come again by chance, among so few kinds of row."""
    if len(np.unique(run, axis=0)) < _DISTINCT_IN_A_REPEAT:
        return True
    sample = values[:1000]
    # A value that occurs only in the two copies may be one of any number of possible values.
    shares = [((sample == row).all(axis=1).sum() - 2) / len(sample) for row in run]
    return bool(np.prod(np.maximum(shares, 1e-3)) > SEARCHED)
