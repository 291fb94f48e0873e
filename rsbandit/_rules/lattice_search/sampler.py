"""The sampler: the ask/tell contract over the search."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Sequence
from typing import Any, cast

import numpy as np

from rsbandit._data.arguments import brief
from rsbandit._data.arrays import Floats
from rsbandit._data.lattice import Lattice, Point
from rsbandit._data.space import as_json
from rsbandit._rules.cgr_spline.domain import Domain
from rsbandit._rules.cgr_spline.routine import Context
from rsbandit._rules.lattice_search.answer import result_of
from rsbandit._rules.lattice_search.guarantee import Guarantee
from rsbandit._rules.lattice_search.log import Restart, SearchResult
from rsbandit._rules.lattice_search.search import Search
from rsbandit._rules.lattice_search.settings import Settings, settle
from rsbandit._sampler.job import Job
from rsbandit._sampler.sampler import Sampler

MAX_VARIABLES, MAX_STARTS = 200, 100_000
# Steps are worked out in floats, which hold every integer up to 2**53.
MAX_WIDTH = 10**15


class CgRSpline(Sampler):
    """Search a `Lattice` that is too large to list, by restarts of a local search.

    >>> sampler = CgRSpline(Lattice([0] * 5, [99] * 5), constraints=[0.0], seed=0)
    >>> for _ in range(5000):
    ...     job = sampler.ask_job()
    ...     noise = job.rng().normal(size=2)
    ...     cost = sum((x - 40) ** 2 for x in job.system)
    ...     sampler.tell(job, cost + noise[0], 240 - sum(job.system) + noise[1])
    >>> sum(sampler.result().best) >= 240
    True

    Nagaraj and Pasupathy, "Stochastically constrained simulation optimization on integer lattices:
    the cgR-SPLINE algorithm". Each restart solves a run of sample-path problems with growing
    samples, common random numbers within each, and limits that are relaxed by less and less.

    Options, with our default and then the paper's setting:

    - `paper` (False): makes the paper's settings the defaults of the others.
    - `starts`: the first restarts' starting points. Later ones are random.
    - `pilot` (2; 8), `sample_growth` (2; 1.1): sample k has pilot * sample_growth**k replications.
    - `restart_budget` (100 a variable; 500), `restart_growth` (1.1): restart r has
      restart_budget * r**restart_growth replications.
    - `delta` (0.45; by equation 9): in a sample of m, a limit is relaxed by one replication's
      deviation over m**delta. Equation 9 is also our default where `along_limit` is off.
    - `relaxation` ("deviation"): "standard-error" takes that for the deviation, as EC.2 does.
    - `feasibility` (0.995; 0): how sure it should be that the answer meets each limit.
    - `feasibility_ramp` (0; 0.65): without the selection, restart r asks for that `feasibility`
      times 1 - feasibility_ramp**(r + 1).
    - `early_stop` (0.99; 1): a restart ends once this sure that it is at a local minimum.
    - `along_limit` (True; False): whether to take long moves, guided by a quadratic model.
    - `selection` (0.3, or 0.5 with `confidence`; 0): the share of the effort that `auto` spends
      among the best points. `batch` and `floor` (0.25) are its options.
    - `refinement` (0.65 of the rest; 0): the share for one search that goes on from the best point.
      Lower it for a problem with many separate basins, to leave more for the restarts.

    **The answer.** The result covers the points visited, and has two more attributes. `rivals` are
    the points that `best` was chosen from; `probability`, `doubts` and `certified` cover these
    alone. `restarts` is the paper's Table 1. Each of its lines has `restart`, `start`, `solution`,
    `incumbent`, the incumbent's `means` and `psi`, and `total`. `psi` is the chance of passing the
    relaxed test, which is more than the chance of being feasible. `best` is the best rival that is
    inside each limit with the probability `feasibility`, or the safest rival while none is.

    **The certificate** uses only replications that were drawn after a point became a rival, since
    the search's own flatter the points that it chose. None is given before three restarts have
    ended, and "nothing is feasible" only if the rivals are the whole lattice. If you go on after
    `done`, a better point withdraws it.

    **Our additions**, which `paper=True` turns off:

    - Moves along the limit. Where cost rises with every variable, almost every point on a limit is
      a local minimum under unit moves. So each sample fits a quadratic over a wide radius, and
      steps to the fit's best point. These moves also repair an infeasible start, which the paper
      gives up. Restart r's samples are √r times larger, and its first may overrun its budget.
    - The refinement. After w replications a restart's samples have only about √w, so one search
      never restarts.
    - The selection. The paper compares two solutions at a time. Here `auto` shares replications
      among the best local solutions, safer points near them, and the leader's neighbours.

    **Parallel work and history:**

    - Samples grow to fill the workers, but the search is sequential: leave it 50 rounds of asks.
    - A cancelled job is asked for once more on its stream, and then on new ones. A point that
      always fails is passed over. An ask that is never answered is repeated once it is overdue.
    - Tells that were not asked for count, and the search goes on from the best points told.
    - A stored study keeps its replications, its log and its certificate. A serial one is retraced
      to where it stood. Any other goes on from its best points, and evidence towards a certificate
      that it does not yet have starts afresh.

    **Limits.** It takes 200 variables, each with a range of up to 10**15. A first point that passes
    `where` is sought in about 50,000 tries; if none is found, give one in `starts`. A constraint
    on one rare event a replication needs a large budget, since its slopes are hard to see.
    """

    name = "cgr-spline"

    def _start(
        self,
        systems: Any,
        *,
        paper: bool = False,
        starts: Iterable[Sequence[int]] | None = None,
        **options: Any,
    ) -> None:
        question, self._lattice = self._question, _searchable(systems)
        settings = settle(options, paper, len(systems.lower), question.confidence is not None)
        points = self._checked_starts(starts)
        if starts is not None:
            self._options["starts"] = points  # an iterator could not be stored or copied
        limits = np.concatenate([[0.0], question.thresholds])
        rng = np.random.default_rng([self._next_stream, 1])
        context = Context(Domain(systems), limits, rng, self._next_stream)
        self._search = Search(question, settings, context, points)
        self._guarantee = Guarantee(self._search.selection)
        self._retracing, self._replaying = True, False

    def _option_takers(self) -> list[Any]:
        return [self._start, Settings]

    @property
    def systems(self) -> Lattice:
        """The lattice."""
        return self._lattice

    def result(self) -> SearchResult:
        """The answer so far, with its `rivals` and the log of `restarts`."""
        return cast(SearchResult, super().result())

    def _checked_starts(self, starts: Any) -> list[Point]:
        if starts is None:
            return []
        wanted = f"starts must be a list of points, such as [{self._lattice.lower}]"
        if isinstance(starts, (str, bytes, set)) or not isinstance(starts, Iterable):
            raise TypeError(f"{wanted}, not {brief(starts)}")
        points: list[Point] = []
        for start in starts:
            if not isinstance(start, Iterable):
                raise TypeError(f"{wanted}, but it holds {brief(start)}")
            if len(points) == MAX_STARTS:
                raise ValueError(f"starts has more than {MAX_STARTS:,} points")
            points.append(self._point("starts", start))
        return points

    def _point(self, where: str, system: Any) -> Point:
        lattice = self._lattice
        try:
            point = tuple(map(operator.index, system))
        except TypeError:
            point = ()
        if len(point) != len(lattice.lower) or isinstance(system, (bytes, set, dict)):
            reason = f"its points are tuples of {len(lattice.lower)} integers"
        elif point in lattice:
            return point
        elif point in Lattice(lattice.lower, lattice.upper):
            reason = "`where` rejects it"
        else:
            reason = f"it is outside the box from {brief(lattice.lower)} to {brief(lattice.upper)}"
        raise ValueError(f"{where}: the system {brief(system)} is not in the lattice: {reason}")

    def _key(self, call: str, system: Any) -> Point:
        if system is self._search.latest:  # the common case needs no check
            return system
        return self._point(f"{call}()", system)

    def _ask(self) -> Point:
        return self._next()[0]

    def _ask_job(self) -> Job:
        job = Job(*self._next())
        self._next_stream = self._search.context.next_stream
        return job

    def _next(self) -> tuple[Point, int]:
        job, news = self._search.ask(), self._search.news
        while news:
            self._keep(f"restart {news[0].restart}", as_json(vars(news.pop(0))))
        return job

    def _new_stream(self) -> int:
        stream = self._search.context.new_streams(1)
        self._next_stream = stream + 1
        return stream

    def _record(self, key: Point, stream: int | None, row: Sequence[float]) -> None:
        self._search.tell(key, stream, row)

    def _record_many(self, key: Point, rows: Floats) -> None:
        self._search.tell_many(key, rows)

    def _restore(self, keys: Sequence[Point], streams: Sequence[int | None], rows: Floats) -> None:
        """Retrace the stored study ask by ask, which recovers the whole state of a serial one.

        From the first tell that is not the answer to the next ask, the rest is taken as news, and
        the search goes on from the best points. Either way it takes only new streams from here.
        """
        search, self._replaying = self._search, True
        for key, stream, row in zip(keys, streams, rows.tolist(), strict=True):
            if self._retracing:
                point, own_stream = search.ask()
                if point == key:
                    search.tell(key, own_stream, row)
                    continue
                self._retracing = False
                search.abandon()
            search.tell(key, stream, row)
        search.context.next_stream = max(search.context.next_stream, self._next_stream)
        for routine in search.context.sampling:
            routine.renew_streams()
        self._guarantee.next_look = 0

    def _resume(self) -> None:
        """The log and the certificate are read back, so they do not depend on the retrace."""
        search = self._search
        try:
            for name, fields in self._kept.items():
                if name.startswith("restart "):
                    line: Any = {
                        key: tuple(x) if type(x) is list else x for key, x in fields.items()
                    }
                    search.log[line["restart"]] = Restart(**line)
            self._guarantee.restore(self._kept.get("certificate"))
        except (AttributeError, KeyError, TypeError) as error:
            raise ValueError("the study's restart log or its certificate is damaged") from error
        search.news = [line for line in search.news if line is search.log[line.restart]]
        # After a whole retrace the generator is where it was, and the next one will need it so.
        if not self._retracing:
            super()._resume()
            search.context.rng, search.earlier = self._rng, len(search.log) - search.restarts.r
        self._replaying = False

    def _cancel(self, key: Point, stream: int | None) -> bool:
        return self._search.cancel(key, stream)

    def _reserve(self, key: Point) -> None:
        self._search.reserve(key)

    def _drop(self, key: Point) -> None:
        self._search.drop(key)
        self._guarantee = Guarantee(self._search.selection)

    def _may_stop(self) -> bool:
        if self._question.confidence is not None and self._total >= self._guarantee.next_look:
            self._guarantee.look(self._total)
            if not self._replaying:
                self._keep("certificate", self._guarantee.to_json())
        return self._certified()

    def _certified(self) -> bool:
        return self._guarantee.verdict.certified

    def _repeats(self) -> tuple[Point, int] | None:
        selection = self._search.selection
        evidence = selection.fresh if selection.settings.selection else selection.visited
        return evidence.repeats(selection.context.dropped)

    def _result(self) -> SearchResult:
        if self._question.confidence is not None:
            self._may_stop()
        return result_of(self._search, self._guarantee)


def _searchable(systems: Any) -> Lattice:
    if not isinstance(systems, Lattice):
        raise TypeError(
            "the rule 'cgr-spline' searches a Lattice, such as Lattice((0, 0), (9, 9)), "
            f"but systems is {brief(systems)}; for a list of systems use the rule 'auto'"
        )
    if len(systems.lower) > MAX_VARIABLES:
        raise ValueError(
            f"the rule 'cgr-spline' takes at most {MAX_VARIABLES} variables, "
            f"and the Lattice has {len(systems.lower):,}"
        )
    for axis, (low, high) in enumerate(zip(systems.lower, systems.upper, strict=True)):
        if high - low > MAX_WIDTH:
            raise ValueError(
                f"the rule 'cgr-spline' takes ranges of at most {MAX_WIDTH:.0e}, "
                f"and variable {axis} runs from {brief(low)} to {brief(high)}"
            )
    return systems
