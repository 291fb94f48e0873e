"""A stored study's past, as the events that a new sampler goes through."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from rsbandit._data.arguments import LARGEST_VALUE, brief
from rsbandit._data.arrays import Floats
from rsbandit._data.question import Question
from rsbandit._data.summary import check_spread
from rsbandit._storage.description import Description, Json, understanding
from rsbandit._storage.events import (
    Awaited,
    Certified,
    Dropped,
    Event,
    Failed,
    Gap,
    Joined,
    Past,
    Setup,
    Summarised,
    Told,
)
from rsbandit._storage.file import damaged
from rsbandit._storage.labels import decode

_ROWS_AT_ONCE = 4096
# Streams start below 2**52. A user's own beyond this are out of the sampler's reach for ever.
_FAR_STREAM = 2**52 + 2**51


def measure_columns(question: Question) -> list[str]:
    price = ["price"] * (question.width - question.measures)
    return ["h", *(f"g{j}" for j in range(1, question.measures)), *price]


class Replay:
    """One pass over a file's replications and events, in the order in which they happened.

    Attributes:
        keys: The sampler's key for each of the file's systems.
        total: The number of replications.
    """

    def __init__(self, setup: Setup, connection: sqlite3.Connection, stored: Description) -> None:
        self._setup, self._stored = setup, stored
        self.keys: dict[int, Any] = {}
        for system, label in stored.labels.items():
            try:
                if system not in stored.joined:
                    self.keys[system] = setup.key("load", label)
            except ValueError:
                raise stored.different(f"its systems also include {brief(label)}") from None
        last = "SELECT max(stream) FROM replications WHERE stream < ?"
        (stream,) = connection.execute(last, [_FAR_STREAM]).fetchone()
        self._next_stream = max(stored.next_stream, int(stream or 0) + 1)
        self.total = int(connection.execute("SELECT max(id) FROM replications").fetchone()[0] or 0)
        self._told = 0
        others = any(kind in ("failed", "summary") for _, kind, _ in stored.events)
        stored.check_instances(setup.instances, setup.question.repeat, self.total > 0 or others)
        instance = "instance" if stored.format > 1 else "NULL"
        columns = ", ".join(measure_columns(setup.question))
        self._rows = connection.execute(
            f"SELECT id, system, stream, {instance}, {columns} FROM replications ORDER BY id"
        )

    def close(self) -> None:
        """A query that is left half read would keep the file open."""
        self._rows.close()

    def past(self, settings: Json) -> Past:
        stored, wanted = self._stored, _guarantee(settings)
        with understanding(stored.path):
            kept = {x["name"]: x["value"] for _, kind, x in stored.events if kind == "kept"}
            notes = [] if settings["confidence"] is None else self._changes(wanted)
        first, events = stored.first_common_stream, self._events(wanted)
        return Past(self._next_stream, events, kept, notes, first, stored.instances)

    def _events(self, wanted: object) -> Iterator[Told | Event | Certified]:
        guarantee, rule = wanted, None
        for total, kind, value in self._stored.events:
            event: Event | Certified | None = None
            with understanding(self._stored.path):
                if kind == "settings":
                    guarantee, rule = _guarantee(value), value["rule"]
                elif kind == "failed":
                    key, skipped = self.keys[value["system"]], bool(value["skipped"])
                    event = Failed(key, value["stream"], value.get("cause", ""), skipped)
                elif kind == "joined":
                    event = Joined(None, self._stored.labels[value["system"]], int(value["first"]))
                elif kind == "gap":
                    cancelled = bool(value.get("cancelled"))
                    event = Gap(self.keys[value["system"]], int(value["stream"]), cancelled)
                elif kind == "awaited":
                    event = Awaited(self.keys[value["system"]], list(map(int, value["streams"])))
                elif kind == "summary":
                    event = self._summary(value)
                elif kind == "dropped":
                    event = Dropped(self.keys[value["system"]], value.get("reason"))
                elif kind == "certified" and guarantee == wanted:
                    event = Certified(rule == self._setup.rule.name)
            if isinstance(event, Summarised):
                self._check(np.array([event.means], dtype=float))
                for j, deviation in enumerate(event.deviations):
                    check_spread(self._setup.question, j, event.size, event.means[j], deviation)
            if event is not None:
                yield from self._advance(total)
                yield event
            if isinstance(event, Joined):
                self.keys[value["system"]] = self._setup.key("load", event.system)
        yield from self._advance(self.total)

    def _summary(self, value: Json) -> Summarised:
        count, means, deviations = int(value["count"]), value["means"], value["deviations"]
        question = self._setup.question
        shapes = np.array(means, dtype=float).shape, np.array(deviations, dtype=float).shape
        usable = all(0 <= deviation < LARGEST_VALUE for deviation in deviations)
        if count < 1 or not usable or shapes != ((question.width,), (question.measures,)):
            raise ValueError("a summary is not whole")
        return Summarised(self.keys[value["system"]], count, means, deviations)

    def _changes(self, wanted: object) -> list[str]:
        history = [
            (total, value) for total, kind, value in self._stored.events if kind == "settings"
        ]
        ends = [total for total, _ in history[1:]] + [self.total]
        seen = [
            end
            for (start, value), end in zip(history, ends, strict=True)
            if end > start and _guarantee(value) != wanted
        ]
        return [
            f"The confidence, a tolerance, bounds, `rare`, `repeat` or `top` was changed after "
            f"{total:,} replications. The guarantee assumes that the new values were not picked to "
            "suit the data."
            for total in seen[-1:]
        ]

    def _advance(self, total: int) -> Iterator[Told]:
        width = len(self._rows.description)
        while self._told < total:
            count = min(total - self._told, _ROWS_AT_ONCE)
            # Flat, since thousands of live tuples would keep setting off the garbage collector.
            cells = list(chain.from_iterable(islice(self._rows, count)))
            ids, systems, streams, texts, *measures = (cells[j::width] for j in range(width))
            if not ids or ids[-1] != self._told + len(ids):
                raise damaged(self._stored.path, "replications are missing")
            with understanding(self._stored.path):
                keys = list(map(self.keys.__getitem__, systems))
                values = np.array(measures, dtype=float).T
                labels = {text: decode(json.loads(text)) for text in set(texts) - {None}}
            self._check(values)
            self._told += len(ids)
            yield Told(keys, streams, values.tolist(), list(map(labels.get, texts)))

    def _check(self, values: Floats) -> None:
        absent = np.isnan(values[:, 0])
        usable = np.abs(values) < LARGEST_VALUE
        usable[:, 0] |= absent
        if not usable.all():
            raise damaged(self._stored.path, "a replication lacks a value")
        self._setup.question.check_ranges(f"in the study {self._stored.path}", values)
        if absent.any() and self._setup.question.takes_objective:
            raise self._stored.different(
                "some replications have no objective, "
                f"which the rule {self._setup.rule.name!r} needs"
            )


def _guarantee(settings: Json) -> object:
    names = ("confidence", "tolerances", "top", "rare", "bounds", "repeat")
    return [settings.get(name) for name in names]
