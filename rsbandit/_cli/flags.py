"""Reading the flags that several commands share."""

from __future__ import annotations

import argparse
import ast
import contextlib
import math
from collections.abc import Sequence
from typing import Any

_WORDS = ("true", "false", "none")
_NOT_OPTIONS = {
    **{name: f"use --{name}" for name in ("rule", "seed", "confidence", "tolerance", "storage")},
    **{name: f"use --{name}" for name in ("top", "price", "seconds", "spend")},
    **dict.fromkeys(
        ("systems", "objective", "constraints", "direction", "objective_family", "instances"),
        "define it in the model",
    ),
}


# argparse puts these functions' names in its messages.
def count(text: str) -> int:
    """Read 50000, 50_000 or 5e4."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def confidence(text: str) -> float:
    """Read 0.95 or 95%."""
    return float(f"{text[:-1].strip()}e-2" if text.endswith("%") else text)


def share(text: str) -> float | None:
    """Read 0.95, 95% or none."""
    try:
        return None if text.strip().lower() == "none" else confidence(text)
    except ValueError:
        message = f"it takes a share, such as 0.5 or 50%, or none, and not {text!r}"
        raise argparse.ArgumentTypeError(message) from None


def bounds(flag: str, text: str) -> tuple[float, float] | None:
    """Read -5..2.5, 0..100% or none."""
    if text.lower() == "none":
        return None
    low, high = (amount(flag, end) for end in ends(flag, text))
    if low >= high:
        raise ValueError(f"{flag} takes LOW..HIGH with the lower number first, not {text!r}")
    return low, high


def ends(flag: str, text: str) -> list[str]:
    """Split LOW..HIGH."""
    # Three dots could be read in two ways.
    if text.count("..") != 1 or "..." in text:
        raise ValueError(f"{flag} takes LOW..HIGH, such as 0..100 or -0.5..0.5, not {text!r}")
    return [end.strip() for end in text.split("..")]


def amount(flag: str, text: str) -> float:
    """Read a finite number, such as 0.05 or 5%."""
    with contextlib.suppress(ValueError):
        if math.isfinite(value := confidence(text)):
            return value
    raise ValueError(f"{flag} takes a number, such as 0.5 or 5%, not {text!r}")


def rule_options(flag: str, pairs: Sequence[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for pair in pairs:
        name, _, text = (part.strip() for part in pair.partition("="))
        name = name.replace("-", "_")
        if not name or not text:
            raise ValueError(f"{flag} takes NAME=VALUE, such as pilot=10, not {pair!r}")
        if name in _NOT_OPTIONS:
            raise ValueError(f"{flag}: {name} is not an option of a rule; {_NOT_OPTIONS[name]}")
        if name in options:
            raise ValueError(f"{flag} names {name!r} twice")
        try:
            options[name] = ast.literal_eval(text.title() if text in _WORDS else text)
        except (ValueError, SyntaxError):
            options[name] = text
    return options


def by_column(
    flag: str, pairs: Sequence[str], example: str, noun: str = "COLUMN"
) -> dict[str, str]:
    values: dict[str, str] = {}
    for pair in pairs:
        # A column's name may hold an equals sign, as in "P(wait>=5)". A value cannot.
        column, _, value = (part.strip() for part in pair.rpartition("="))
        if not column or not value or column.endswith(("<", ">")):
            raise ValueError(f"{flag} takes {noun}=VALUE, such as late={example}, not {pair!r}")
        if column in values:
            raise ValueError(f"{flag} names the column {column!r} twice")
        values[column] = value
    return values
