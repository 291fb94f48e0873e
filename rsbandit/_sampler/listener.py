"""What a sampler tells whoever keeps its study, and what it may hear back of the study's past.

A `key` is the sampler's own name for a system, and `total` the number of replications so far.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

from rsbandit._data.arrays import Floats
from rsbandit._data.lattice import Lattice
from rsbandit._data.question import Question


class Setup(NamedTuple):
    """A new sampler. `key(call, label)` raises `ValueError` for a system that it does not have."""

    rule: type[Any]
    options: Mapping[str, Any]
    question: Question
    systems: Sequence[Any] | Lattice
    key: Callable[[str, Any], Any]
    seed: int | None
    entropy: int
    next_stream: int
    instances: Sequence[Any] | None
    paired: bool | None


class Told(NamedTuple):
    """Replications in their order, with `rows` in the user's signs. Labels may be None."""

    keys: Sequence[Any]
    streams: Sequence[int | None]
    rows: Floats
    instances: Sequence[Any] | None = None


class Summarised(NamedTuple):
    """`size` replications, which no `total` counts. An absent objective's mean is None."""

    key: Any
    size: int
    means: list[float | None]
    deviations: list[float]


class Joined(NamedTuple):
    """A new system. No system had had the common stream number `first`, or any after it."""

    system: Any
    first: int


class Dropped(NamedTuple):
    """With a `reason`, the system was shown to lose. Without one, it was given up."""

    key: Any
    reason: str | None = None


class Failed(NamedTuple):
    key: Any
    skipped: bool
    stream: int | None = None


class Gap(NamedTuple):
    """A common stream was handed out, and its ask was closed without a result for it."""

    key: Any
    stream: int


class Certified(NamedTuple):
    """A certificate outlasts its evidence, so it must be sought where it was found."""


class Past(NamedTuple):
    """A study so far. `kept` has the last value of each name given to `keep`."""

    next_stream: int
    events: Iterable[Told | Summarised | Joined | Dropped | Failed | Gap | Certified]
    kept: dict[str, Any]
    notes: Sequence[str]
    first_common_stream: int | None = None
    instances: Sequence[Any] | None = None


class Listener(Protocol):
    """It hears of each change before the sampler makes it, and may refuse it by raising."""

    #: What `make_sampler` was last given for this study. It is empty for a new one.
    arguments: Mapping[str, Any]

    def entropy_or(self, seed: int | None) -> int | None:
        """What the study's first sampler was seeded with, or `seed` for a new study."""

    def joining(self, setup: Setup) -> AbstractContextManager[Past | None]:
        """The past, which the sampler goes through inside the context. None for a new study."""

    def claim(self) -> object:
        """A change is about to be made."""

    def set_aside(self, stream: int) -> None:
        """No later sampler may hand out `stream`, whether or not its result arrives."""

    def pair(self, total: int, first_stream: int, instances: Sequence[Any] | None) -> None:
        """Streams are common from now on. `instances` are in the order in which they are asked."""

    def add(
        self, total: int, key: Any, system: Any, stream: Any, row: Sequence[float], instance: Any
    ) -> None:
        """A replication. `instance` is the label that was told with it, or None."""

    def add_many(
        self,
        total: int,
        key: Any,
        system: Any,
        rows: list[list[float]],
        instances: list[Any] | None,
    ) -> None: ...

    def add_event(self, total: int, kind: str, key: Any, system: Any, **details: Any) -> None:
        """The system was "dropped", a replication of it "failed", or it has a "summary"."""

    def join(self, total: int, key: Any, joined: Joined) -> None:
        """One more system, which will have `key`."""

    def leave_gap(self, total: int, key: Any, system: Any, stream: int) -> None:
        """See `Gap`. It cannot be refused."""

    def keep(self, total: int, name: str, value: Any) -> None:
        """Keep a piece of JSON that the replications alone would not give back."""

    def saw(self, total: int, certified: bool) -> None:
        """The certificate was looked at."""

    def flush(self) -> None: ...

    def close(self) -> None: ...
