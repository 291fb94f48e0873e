"""Seeding `random` and `numpy.random` from each job's stream, for models that draw from them."""

from __future__ import annotations

import contextlib
import os
import random
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from rsbandit._sampler.study import Study


class _Generator:
    """A global generator, and a twin that is seeded with it and so shows whether it was used."""

    def __init__(self, real: Any, twin: Any, key: Callable[[int], Any], get: Any, put: Any) -> None:
        self.real, self.twin, self.key, self.get, self.put = real, twin, key, get, put

    def seed(self, number: int, with_twin: bool) -> None:
        key = self.key(number % 2**64)
        self.real.seed(key)
        if with_twin:
            self.twin.seed(key)

    def peek(self) -> int:
        state, number = self.get(), int(self.real.random() * 2**53)
        self.put(state)
        return number


# Both are Mersenne Twisters, which equal keys would give equal numbers. So the last words differ.
_GENERATORS = (
    _Generator(random, random.Random(0), lambda n: n + 2**64, random.getstate, random.setstate),
    _Generator(
        np.random,
        np.random.RandomState(0),
        lambda n: (n % 2**32, n >> 32, 2),
        partial(np.random.get_state, legacy=False),
        np.random.set_state,
    ),
)
_lock = threading.Lock()
# The threads that are simulating, and the states that the generators had as they began.
_threads: list[int] = []
_states: list[list[Any]] = []


class Seeding:
    """Seeds the generators for one run of a sampler.

    Seeding takes far longer than a quick replication. So after a first job, a generator is only
    watched until the model is seen to use it.

    A serial script may seed the generators and not its sampler, whose streams then differ from one
    time to the next. To keep it repeatable, the seeds start from a draw of each generator, in place
    of the sampler's first stream. The study keeps that shift, so a stream keeps its numbers.
    """

    def __init__(self, study: Study, serial: bool) -> None:
        self._used = [False] * len(_GENERATORS)
        self._from_script = serial and study.seed is None and "shifts" not in study.kept
        self._shifts = study.kept.get("shifts", [0] * len(_GENERATORS))
        if self._from_script:
            with _lock:
                self._shifts = [each.peek() - study.first_stream for each in _GENERATORS]
        if study.seed is None:
            study.keep("shifts", self._shifts)

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[Callable[[int], None]]:
        """Give a function to call with each job's stream, and put the states back afterwards."""
        thread, seeded = threading.get_ident(), False

        def prepare(stream: int) -> None:
            nonlocal seeded
            with _lock:
                if _alone(thread):
                    if seeded:
                        self._watch()
                    for k, used in enumerate(self._used):
                        if used or not seeded:
                            _GENERATORS[k].seed(stream + self._shifts[k], not used)
                    seeded = True

        with _lock:
            _states.append([generator.get() for generator in _GENERATORS])
            if len(set(_threads)) == 1 and not _alone(thread):
                # Threads that run at once share the generators, so no stream can be followed. All
                # that matters is that they repeat no other process's numbers.
                for generator in _GENERATORS:
                    generator.seed(int.from_bytes(os.urandom(8), "big"), True)
            _threads.append(thread)
        try:
            yield prepare
        finally:
            with _lock:
                _threads.remove(thread)
                states = _states.pop()
                if _alone(thread):
                    if seeded:
                        self._watch()
                    for generator, state, used in zip(_GENERATORS, states, self._used, strict=True):
                        generator.put(state)
                        if used and self._from_script:
                            generator.real.random()  # Or the next sampler would get the same.

    def _watch(self) -> None:
        for k, generator in enumerate(_GENERATORS):
            self._used[k] = self._used[k] or generator.real.random() != generator.twin.random()


def _alone(thread: int) -> bool:
    return _threads.count(thread) == len(_threads)
