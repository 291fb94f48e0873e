"""Replications of which only the count, the means and the spreads are known."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from rsbandit._data.arguments import number, whole_number
from rsbandit._data.question import Question

# Counts are added up in 64 bits, and multiplied as floats.
_MOST_REPLICATIONS = 10**12
# A spreadsheet gives a constant a standard deviation of about this share of it.
_ROUNDING_ERROR = 1e-7
# Rounding for print may take a spread past the widest that is possible, by up to this factor.
_PRINTED = 1.1


class Summary(NamedTuple):
    """One system's, in the user's signs. An absent objective's mean is None.

    `means` are a row as it is told, with the price. `deviations` are the measures' alone.
    """

    size: int
    means: list[float | None]
    deviations: list[float]

    @classmethod
    def checked(cls, question: Question, count: Any, mean: Any, sd: Any, se: Any) -> Summary:
        """From the arguments of `tell_summary`."""
        for j in question.quantiles:
            raise ValueError(
                f"tell_summary(): the limit on {question.title(j)} is on a quantile, which a mean "
                "and a spread do not give. Tell each replication"
            )
        if isinstance(count, float) and count.is_integer():
            count = int(count)  # A DataFrame's row has only floats.
        count = whole_number("tell_summary(): count", count, 1, _MOST_REPLICATIONS)
        if count > 1 and (sd is None) == (se is None):
            raise ValueError(
                "tell_summary(): give exactly one of sd, the standard deviation of one "
                "replication, and se, the standard error of the mean"
            )
        if mean is None:
            raise TypeError("tell_summary(): mean must be the outputs' means, not None")
        argument, deviations = "mean", [0.0] * question.measures
        try:
            means = [None if math.isnan(x) else x for x in question.outputs(mean)]
            # One replication has no spread, whatever a tool writes for it.
            if count > 1:
                argument, spreads, scale = ("sd", sd, 1) if se is None else ("se", se, count**0.5)
                for j, spread in enumerate(_spreads(question, spreads)):
                    if means[j] is not None:
                        deviation = number(question.describe(j), spread, 0) * scale
                        check_spread(question, j, count, means[j], deviation)
                        deviations[j] = _possible(question, j, means[j] or 0.0, deviation)
        except (TypeError, ValueError) as error:
            cause = str(error).removeprefix("tell(): ").replace("must return", "must be")
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"tell_summary(): in {argument}, {cause}") from None
        return cls(count, means, deviations)


def _spreads(question: Question, given: Any) -> list[Any]:
    """One for each measure. The price's is of no use, and may be left out."""
    try:
        return question.values(given)[: question.measures]
    except (TypeError, ValueError):
        unpriced = Question(
            question.constraints,
            takes_objective=question.takes_objective,
            objective=question.objective,
        )
        return unpriced.values(given)


def check_spread(
    question: Question, j: int, count: int, mean: float | None, deviation: float
) -> None:
    """Refuse a standard deviation that values within the measure's bounds cannot have."""
    if (bounds := question.declared_bounds[j]) is not None and mean is not None and count > 1:
        low, high = bounds
        # The Bhatia-Davis inequality.
        widest = math.sqrt((high - mean) * (mean - low) * count / (count - 1))
        if deviation > _PRINTED * widest + _ROUNDING_ERROR * abs(mean):
            raise ValueError(
                f"{question.describe(j)} has a standard deviation of {deviation:g}, but values "
                f"within its bounds, from {low:g} to {high:g}, with a mean of {mean:g} have at "
                f"most {widest:g}"
            )


def _possible(question: Question, j: int, mean: float, deviation: float) -> float:
    if question.noisy[j]:
        return number(question.describe(j), deviation)
    if deviation > _ROUNDING_ERROR * abs(mean):
        raise ValueError(f"{question.describe(j)} is declared deterministic, but it varies")
    return 0.0
