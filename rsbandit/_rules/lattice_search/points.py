"""The observations of a set of points that grows."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np

from rsbandit._data.arrays import Indices
from rsbandit._data.lattice import Point
from rsbandit._data.observations import Observations
from rsbandit._data.question import Question
from rsbandit._data.space import Space
from rsbandit._inference.replays import replayed
from rsbandit._inference.statistics import Statistics


class PointData(Observations):
    def __init__(self, question: Question) -> None:
        super().__init__(0, question.measures)
        self.question, self.space = question, Space()

    def place(self, point: Point) -> int:
        if (place := self.space.places.get(point)) is None:
            place = self.space.add(point)
            self.systems = place + 1
        return place

    def places(self, points: Iterable[Point]) -> Indices:
        return np.array([self.space.places[point] for point in points], dtype=np.intp)

    def of(self, points: Iterable[Point], pending: Indices | None = None) -> Statistics:
        places, settled = self.places(points), self.settled()
        moments = self.snapshot().select(places)
        return Statistics(
            self.question, moments, places, pending, None, settled and settled.select(places)
        )

    def repeats(self, dropped: Collection[Point]) -> tuple[Point, int] | None:
        """Common random numbers repeat across points on purpose, but never on one point."""
        recent, noisy = self.recent(), np.flatnonzero(self.question.noisy)
        live = ~np.isin(recent.systems, [self.space.places.get(point, -1) for point in dropped])
        found = replayed(recent.systems[live], recent.values[live][:, noisy])
        return found and (self.space.labels[found[0]], int(noisy[found[1]]))
