"""Common streams and instances for trials, in a form that every process on a storage agrees on.

A system's k-th trial has turn k: the study's k-th stream, and its k-th instance. The study's user
attributes hold the first stream, and each trial's hold what it was given.
"""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from rsbandit import Job
from rsbandit._data.arguments import brief
from rsbandit._data.instances import listed
from rsbandit._data.space import as_json
from rsbandit._sampler.streams import COMMON_STREAMS

#: The trial's user attribute.
JOB = "rsbandit:job"
#: A finite set is not whole without a turn, so there one that failed gets a second try.
TRIES = 2


class Pairing:
    """The streams of one study, from `first` on, and the order of its instances if it has any."""

    def __init__(self, first: int, instances: Mapping[str, Any] | None) -> None:
        self.first = first
        self.width = None if instances is None else len(instances)
        self._instances = instances or {}
        texts = sorted(self._instances)
        self._order = [texts[k] for k in np.random.default_rng(first).permutation(len(texts))]
        self._turns = {text: turn for turn, text in enumerate(self._order)}

    @property
    def options(self) -> dict[str, Any]:
        """For `make_sampler`. The rule knows a turn only by its number."""
        return {"paired": True, "instances": self.width}

    def job(self, system: Any, turn: int) -> Job:
        instance = self._instances[self._order[turn]] if self.width else None
        return Job(system, self.first + turn, instance=instance)

    def turn(self, note: Mapping[str, Any] | None) -> int | None:
        """That of a trial with this note, or None if it was given none of this study's."""
        if not note:
            return None
        if self.width:
            return self._turns.get(_text(note.get("instance")))
        turn = note["stream"] - self.first
        return turn if 0 <= turn < COMMON_STREAMS else None


@dataclass(slots=True)
class Turns:
    """The turns that one system has taken.

    Attributes:
        spoiled: How often each one failed.
        overdue: Those whose trial was taken for dead, so that they are handed out again.
    """

    told: set[int] = field(default_factory=set)
    open: set[int] = field(default_factory=set)
    spoiled: Counter[int] = field(default_factory=Counter)
    overdue: set[int] = field(default_factory=set)
    _settled: int = 0

    def is_free(self, turn: int) -> bool:
        return turn not in self.told and turn not in self.open

    def next(self, width: int | None) -> int | None:
        """The first that it has not had, or None if it has had the whole set."""
        while self._settled in self.told or self._settled in self.spoiled:
            self._settled += 1
        turn = self._settled
        while not self.is_free(turn) or turn in self.spoiled:
            turn += 1
        if width is None or turn < width:
            return turn
        again = (turn for turn, count in self.spoiled.items() if count < TRIES)
        return next(filter(self.is_free, again), None)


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
                f"instances: a storage could not tell {brief(label)} from another label with the "
                "same text. Use numbers, strings or tuples of them"
            )
    return by_text


def _text(stored: Any) -> str:
    return json.dumps(stored, sort_keys=True)
