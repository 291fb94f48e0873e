"""Common streams and instances for trials, in a form that every process on a storage agrees on.

A system's k-th trial has turn k: the study's k-th stream, and its k-th instance. The study's user
attributes hold the first stream, and each trial's hold what it was given.
"""

from __future__ import annotations

import json
import math
import reprlib
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from optuna import Trial
from optuna.trial import FrozenTrial

from rsbandit import Job

# A sampler has no public way to give back its checked `instances`, or their form in JSON.
from rsbandit._data.instances import listed
from rsbandit._data.space import as_json

#: The trial's user attribute.
JOB = "rsbandit:job"
#: So many streams from a study's first are common ones. The trials' own streams follow them.
COMMON_STREAMS = 2**32
#: A finite set is not whole without a turn, so there one that failed gets a second try.
TRIES = 2


class Pairing:
    """The streams of one study, from `first` on.

    Attributes:
        order: The text of each instance, if there are any, in the order in which they are run.
        width: How many turns a system has, which is infinite unless a set is run once.
        options: For `make_sampler`. The rule knows a turn only by its number.
    """

    def __init__(self, first: int, instances: Mapping[str, Any], repeat: bool) -> None:
        self.first, self._instances = first, instances
        texts = sorted(instances)
        self.order = [texts[k] for k in np.random.default_rng(first).permutation(len(texts))]
        self._turns = {text: turn for turn, text in enumerate(self.order)}
        self.width = len(texts) if texts and not repeat else math.inf
        self.options = {"paired": True, "instances": len(texts) or None}

    def job(self, system: Any, turn: int) -> Job:
        instance = self._instances[self.order[turn % len(self.order)]] if self.order else None
        return Job(system, self.first + turn, instance=instance)

    def turn(self, trial: FrozenTrial | Trial) -> int | None:
        """That of a trial, or None if it was given none of this study's."""
        if not (note := trial.user_attrs.get(JOB)):
            return None
        turn = note["stream"] - self.first
        if self.order:
            place = self._turns.get(_text(note.get("instance")))
            if self.width < math.inf or place != turn % len(self.order):
                return place
        return turn if 0 <= turn < COMMON_STREAMS else None


@dataclass(slots=True)
class Turns:
    """The turns that one system has taken.

    Attributes:
        open: By number, the trials that hold the system, each with its turn if it has one.
        spoiled: How often each turn failed.
    """

    told: set[int] = field(default_factory=set)
    open: dict[int, int | None] = field(default_factory=dict)
    spoiled: Counter[int] = field(default_factory=Counter)
    _overdue: set[int] = field(default_factory=set)
    _settled: int = 0

    def next(self, width: float) -> int | None:
        """The first that it has not had, or None if it has had the whole set."""
        while self._settled in self.told or self._settled in self.spoiled:
            self._settled += 1
        turn, running = self._settled, set(self.open.values())
        while turn in self.told or turn in running or turn in self.spoiled:
            turn += 1
        if turn < width:
            return turn
        again = (turn for turn, tries in self.spoiled.items() if tries < TRIES)
        return next((turn for turn in again if turn not in self.told and turn not in running), None)

    def room(self, width: float) -> float:
        """How many more trials can hold the system."""
        lost = sum(n >= TRIES and turn not in self.told for turn, n in self.spoiled.items())
        return width - len(self.told) - lost - len(self.open)

    def may_run_again(self, number: int) -> bool:
        """True once for each turn, which may just be slow and must not take every worker."""
        turn = self.open[number]
        if turn is None or turn in self._overdue:
            return turn is None
        self._overdue.add(turn)
        return True


def refuse_after_job(trial: FrozenTrial, name: str) -> None:
    if trial.user_attrs.get(JOB):
        raise ValueError(
            f"the parameter {name!r} is suggested after sampler.job(trial), which must know "
            "the whole system. Suggest every parameter first"
        )


def note_of(job: Job) -> dict[str, Any]:
    instance = {} if job.instance is None else {"instance": as_json(job.instance)}
    return {"stream": job.stream, **instance}


def declared_instances(instances: int | Iterable[Any]) -> dict[str, Any]:
    """A user's `instances`, by the text under which a storage keeps each."""
    by_text: dict[str, Any] = {}
    for label in listed(instances):
        if by_text.setdefault(_text(as_json(label)), label) is not label:
            raise ValueError(
                f"instances: a storage could not tell {reprlib.repr(label)} from another label "
                "with the same text. Use numbers, strings or tuples of them"
            )
    return by_text


def _text(stored: Any) -> str:
    return json.dumps(stored, sort_keys=True)
