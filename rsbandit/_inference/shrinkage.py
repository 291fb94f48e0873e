"""Empirical Bayes: each objective leans towards those of the other systems.

Where the systems differ less than their noise, an early star and an early failure are both mostly
luck. With μ_i ~ N(their average, τ²), as in Efron and Morris (1973), JASA 68(341),

    the estimate moves towards the average by the share errors / (errors + τ²).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rsbandit._inference.posterior import Posterior

# The most replications that the other systems' objectives can be worth.
_MOST_WEIGHT = 8.0


def shrunk(posterior: Posterior) -> Posterior:
    means, errors = posterior.means.copy(), posterior.errors.copy()
    deviations = means[0] - means[0].sum() / len(means[0])
    # Half of the estimates' variance is taken as real.
    real = deviations @ deviations / (2 * len(deviations))
    prior = np.maximum(real, posterior.noises[0] / _MOST_WEIGHT) + 1e-300
    pull = errors[0] / (errors[0] + prior)
    means[0] -= pull * deviations
    errors[0] = pull * prior
    return replace(posterior, means=means, errors=errors)
