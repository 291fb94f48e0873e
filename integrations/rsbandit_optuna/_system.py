"""One combination of parameters, and what a space of them offers."""

from __future__ import annotations

import abc
import random
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rsbandit import Result

# A result shows a column for each parameter only if its labels are of this class.
from rsbandit._data.grid import Point
from rsbandit_optuna._axes import Axis, Key, Span
from rsbandit_optuna._pairing import Turns


class Setting(NamedTuple):
    """The value that one parameter took in one trial."""

    axis: Axis
    key: Key

    @property
    def value(self) -> Any:
        return self.axis.value(self.key)


Settings = dict[str, Setting]


class Params(Point):
    """A system's label. Unlike other points, it tells True from 1, and may hold NaN or a list."""

    def __init__(self, settings: Settings) -> None:
        dict.__init__(self, {name: setting.value for name, setting in settings.items()})
        self._settings = dict(settings)
        self._identity = frozenset((name, setting.key) for name, setting in settings.items())
        # That of an equal point, where there is one, so that a Grid's points can look up a result.
        plain = all(
            value is None or isinstance(value, (str, int, float)) for value in self.values()
        )
        self._hash = hash(Point(self) if plain else self._identity)

    def __hash__(self) -> int:  # type: ignore[override]
        return self._hash

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Params):
            return self._identity == other._identity
        return dict(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __reduce__(self) -> tuple[Any, ...]:
        return Params, (self._settings,)

    def __repr__(self) -> str:
        return repr(dict(self))

    def __str__(self) -> str:
        pairs = ", ".join(f"{name}={_shown(setting)}" for name, setting in self._settings.items())
        return f"({pairs})"


def _shown(setting: Setting) -> str:
    # An explorer's floats have seventeen digits.
    return f"{setting.value:.5g}" if isinstance(setting.axis, Span) else repr(setting.value)


@dataclass(eq=False, slots=True)
class System:
    """A combination of parameters, with the tally of its trials.

    Attributes:
        label: What the rule calls it.
        place: Its turn to join a rule that was built without it, or 0.
        failures: Trials that raised an exception.
        lost: Trials that were pruned or not finite. Those that `diverged` were infinitely bad.
        enqueued: Whether the user asked for it.
        reported: The latest value of each constraint.
    """

    settings: Settings
    label: Hashable
    successes: int = 0
    failures: int = 0
    lost: int = 0
    diverged: int = 0
    given_up: bool = False
    enqueued: bool = False
    place: int = 0
    reported: dict[str, float] = field(default_factory=dict)
    turns: Turns = field(default_factory=Turns)


class ParameterSpace(abc.ABC):
    """The systems of a study, as far as its trials have shown them.

    Attributes:
        systems: By label, those that a trial has been aimed at or has reached.
        version: Goes up whenever a rule that was built on the space no longer fits it.
        untried: The number of branches that no trial has been sent down.
        withdrawn: Systems that the objective has stopped offering. The caller clears it.
        listed: Where systems join a rule one by one, all of them in that order.
    """

    def __init__(self) -> None:
        self.systems: dict[Hashable, System] = {}
        self.version = self.untried = 0
        self.withdrawn: list[System] = []
        self.listed: list[System] = []

    @abc.abstractmethod
    def locate(self, settings: Settings, complete: bool, current: bool = False) -> System | None:
        """The system of a trial, or None.

        Unless it is `complete`, the trial may lack some of its parameters. If it is `current`,
        its ranges are those that the objective offers now.
        """

    @abc.abstractmethod
    def for_rule(self) -> Iterable[Any]:
        """The `systems` argument of `make_sampler`."""

    def present(self, result: Result) -> Result:
        """The rule's result, with `Params` for labels."""
        return result

    def named(self, label: Any) -> System:
        """The system that the rule asked for."""
        return self.systems[label]

    def explore(self, rng: random.Random) -> System | None:
        """The start of an untried branch."""
        return None

    def pick(self, settings: Settings | None, name: str, axis: Axis, rng: random.Random) -> Key:
        """A value for the next parameter of a trial that the rule has no wish for."""
        return axis.key_at(rng.randrange(axis.size))
