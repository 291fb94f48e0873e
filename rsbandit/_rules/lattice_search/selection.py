"""The final selection: the rule `auto` among the best local solutions and their neighbours."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from rsbandit._data.arrays import Indices
from rsbandit._data.asks import Asks
from rsbandit._data.lattice import Point
from rsbandit._data.question import Question
from rsbandit._inference.statistics import Statistics
from rsbandit._rules.auto import choose
from rsbandit._rules.cgr_spline.path import SamplePath
from rsbandit._rules.cgr_spline.routine import Context
from rsbandit._rules.lattice_search.points import PointData
from rsbandit._rules.lattice_search.settings import Settings
from rsbandit._rules.lattice_search.standings import Paired, Standings
from rsbandit._rules.trust_region.search import Found

# The rivals that outlast a regrouping, and the replications that give each a first variance.
_KEPT, _PILOT = 8, 4
# The rivals are regrouped once the effort has grown by a tenth, and by so many for each of them.
_REGROUP_GROWTH, _REGROUP_EACH = 1.1, 10
# A plan is for this share of the effort so far, within these bounds, so planning costs little.
_BATCH_DIVISOR, _SMALLEST_BATCH, _LARGEST_BATCH = 32, 16, 1024
# No certificate ends the search before this many restarts, and as many refining samples.
_FEWEST_TO_CERTIFY = 3
# While certifying, one plan in so many still looks after the answer.
_PLANS_A_CYCLE = 4
# The search chose its points for looking good in its sample, so their variances are inflated so.
_FLATTERY = 4


class FinalSelection:
    """Every replication here has a stream of its own.

    Attributes:
        visited: All the replications.
        fresh: For each point that was ever a rival, the replications that the search did not use.
        rivals: The points that may be the answer.
        ladder: The best points of the latest refining sample.
        asks: All that the search has open. The selection's are jobs, marked by their streams.
        restarts, refinements: How many have ended.
    """

    def __init__(self, question: Question, settings: Settings, context: Context) -> None:
        self.question, self.settings, self.context = question, settings, context
        self.visited, self.fresh = PointData(question), PointData(question)
        self.rivals: dict[Point, None] = {}
        self.ladder: list[Point] = []
        self.asks = Asks(defaultdict(int))
        self.restarts = self.refinements = self._asked = self._plans = self._regrouped = 0
        self._paired: Paired = {}
        self._queue: list[Point] = []

    @property
    def mature(self) -> bool:
        """Whether the search has gone far enough to be ended by its answer."""
        samples = self.refinements if self.settings.refinement else math.inf
        return min(self.restarts, samples) >= _FEWEST_TO_CERTIFY

    @property
    def certifying(self) -> bool:
        """Whether a certificate may be given, and most of the effort should go to it."""
        return bool(self.question.confidence) and self.mature

    def standings(self, points: Iterable[Point]) -> Standings | None:
        """Of those of `points` that have data and are not dropped, or None if there are none."""
        places, dropped, settings = self.visited.space.places, self.context.dropped, self.settings
        live = [
            point for point in dict.fromkeys(points) if point in places and point not in dropped
        ]
        if not live:
            return None
        effort = settings.selection * self.context.tells
        return Standings(live, self.visited.of(live), self._paired, settings.feasibility, effort)

    def contenders(self, also: Iterable[Point] = ()) -> list[Point]:
        self.visited.absorb()
        standings = self.standings([*self.rivals, *also])
        return standings.contenders(_KEPT) if standings else []

    def follow(self, found: Found, path: SamplePath) -> None:
        """Take a sample's best points, and what it says of each objective against its centre's."""
        centre, self.ladder = found.reached or found.rivals[0], found.rivals
        seen = {p: path.seen[p] for p in [*self.ladder, *self.rivals] if p in path.seen}
        self._paired = {}
        if centre in seen and len(seen) > 1:
            gaps = {p: estimate.gap_error(seen[centre])[0] ** 2 / 2 for p, estimate in seen.items()}
            typical = float(np.median([gaps[p] for p in seen if p != centre]))
            self._paired = {p: (path.objective(p), _FLATTERY * max(gaps[p], typical)) for p in seen}
        self.regroup()

    def regroup(self, newcomers: Iterable[Point] = (), told: Iterable[Point] = ()) -> None:
        """Keep the contenders among the rivals and the `told`; add `newcomers` and neighbours."""
        rivals = [*self.contenders(told), *newcomers, *self.ladder]
        centres = [standings.first] if (standings := self.standings(rivals)) else []
        if self.certifying:
            counts = self.fresh.of(self.rivals).counts
            told = [point for point, count in zip(self.rivals, counts, strict=True) if count]
            if told and (best := self.fresh.of(told).best) is not None:
                centres.append(told[best])
        for centre in centres:
            rivals += [centre, *self.context.domain.around(centre)]
        self.rivals = {point: None for point in rivals if point not in self.context.dropped}
        for point in self.rivals:
            self.fresh.place(point)
        self._queue, self._regrouped = [], self._asked

    def ask(self) -> tuple[Point, int] | None:
        if not self._queue:
            if self._asked > _REGROUP_GROWTH * self._regrouped + _REGROUP_EACH * len(self.rivals):
                self.regroup()
            if not self.rivals:
                return None
            self._queue = self._plan(list(self.rivals))[::-1]
        self._asked += 1
        point = self._queue.pop()
        return point, self.reserve(point)

    def reserve(self, point: Point) -> int:
        """Make a job of an ask, and note when. One that was cut off goes first."""
        cut_off = self.asks.cut_off.get(point)
        stream = cut_off[0] if cut_off else self.context.new_streams(1)
        self.asks.name(point, stream, self.context.asks)
        return stream

    def close(
        self, point: Point, stream: int | None, values: Sequence[float] | None = None
    ) -> int | None:
        """Close a job, by default the latest. Return when it was asked, or None without one."""
        asks, fresh, held = self.asks, self.fresh, False
        jobs = asks.running.get(point, {})
        own = next(reversed(jobs), None) if stream is None else stream
        if own is None or not (own in jobs or asks.awaits(point, own)):
            return None
        asked, place = jobs.get(own, self.context.asks), fresh.place(point)
        asks.forget(point, own)
        if self.question.stops:
            fresh.release(place, first := asks.first(point))
            if values is not None and stream is not None and stream > first:
                fresh.hold(place, stream, values)
                held = True
        if values is not None:
            fresh.add_one(place, values, held=held)
        return asked

    def drop(self, point: Point) -> None:
        self.rivals.pop(point, None)
        self._queue = []

    def _plan(self, rivals: list[Point]) -> list[Point]:
        self.visited.absorb()
        self.fresh.absorb()
        self._plans += 1
        counts = self.fresh.moments.counts[self.fresh.places(rivals)]
        pending = np.array([len(self.asks.jobs(point)) for point in rivals])
        least = max(_PILOT, int(self.settings.floor * math.sqrt(self._asked / len(rivals))))
        short = [point for point, n in zip(rivals, counts + pending, strict=True) if n < least]
        size = min(max(self._asked // _BATCH_DIVISOR, _SMALLEST_BATCH), _LARGEST_BATCH)
        size = self.settings.batch or size
        points, pending = [rivals[row] for row in np.flatnonzero(counts)], pending[counts > 0]
        if len(points) < 2:
            return (short or rivals) * (1 + size // len(rivals))
        proving = self.certifying and self._plans % _PLANS_A_CYCLE
        statistics = self.fresh.of(points, pending) if proving else self._cautious(points, pending)
        return short + [points[row] for row in choose(statistics, size)]

    def _cautious(self, points: list[Point], pending: Indices) -> Statistics:
        """All the data, on the question in which each limit is tightened by its margin.

        With the true limits, a point that lies on one would take every replication, and no other
        would ever be shown to be safe.
        """
        question, standings = self.question, self.standings(points)
        assert standings is not None
        # The objective's moments are those that would give its blended estimate and error.
        moments = standings.sample.moments
        moments.means[:, 0] = standings.objective
        n, errors = moments.counts, standings.errors[:, 0]
        moments.squares[:, 0] = errors**2 * n * (n - 1.0)
        # A limit that no rival meets would leave the objective out of the race.
        safest, limits = moments.means[standings.order[0], 1:], question.thresholds
        limits = np.minimum(np.maximum(limits - standings.margin, safest), limits)
        limits *= question.signs[1:]
        # Only the plan trusts a constant that was not declared; the certificate does not.
        varies, declared = moments.squares.any(axis=0), ["normal", *question.families[1:]]
        objective, *families = np.where(varies, declared, "deterministic").tolist()
        constraints = [
            replace(
                old,
                family=family,
                bounds=None,
                **{"at_most" if old.at_least is None else "at_least": x},
            )
            for old, family, x in zip(question.limits, families, limits, strict=True)
        ]
        tight = Question(constraints, question.direction, objective, None, question.tolerances[0])
        return Statistics(tight, moments, standings.sample.systems, pending)
