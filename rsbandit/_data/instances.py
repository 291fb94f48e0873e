"""The labels of seeds, folds and questions."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from rsbandit._data.arguments import brief
from rsbandit._data.space import Space

MAX_INSTANCES = 1_000_000


def shuffled(labels: list[Any], rng: np.random.Generator) -> list[Any]:
    return [labels[place] for place in rng.permutation(len(labels)).tolist()]


def listed(instances: Any) -> list[Any]:
    """The checked labels of a user's `instances`."""
    if isinstance(instances, numbers.Integral) and not isinstance(instances, bool):
        instances = range(int(instances))
    if isinstance(instances, (str, bytes)) or not isinstance(instances, Iterable):
        raise TypeError(f"instances must be a count or a list of labels, not {brief(instances)}")
    if hasattr(instances, "columns"):
        raise TypeError("instances must be labels, not a table: pass its index, or one column")
    if isinstance(instances, (set, frozenset)):
        # The order of a set of strings differs between processes, and the asks would too.
        instances = sorted(instances, key=repr)
    space = Space()
    for place, label in enumerate(itertools.islice(instances, MAX_INSTANCES + 1)):
        label = label.item() if isinstance(label, np.generic) else label
        check_instance("instances: the label", label)
        if space.add(label) != place:
            raise ValueError(
                f"instances: the label {brief(label)} is repeated. List each instance once, "
                "and pass repeat=True to run the set again and again"
            )
    if not 0 < len(space.labels) <= MAX_INSTANCES:
        raise ValueError(f"instances must have from 1 to {MAX_INSTANCES:,} labels")
    return space.labels


def check_instance(name: str, label: Any) -> None:
    try:
        hash(label)
    except TypeError:
        raise TypeError(
            f"{name} {brief(label)} is not hashable; use its number, a string or a tuple"
        ) from None
    if label is None or (isinstance(label, float) and math.isnan(label)):
        raise ValueError(f"{name} cannot be {label}")
