"""One run's problem: its replications, which every rule shares, and its truth."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rsbandit._data.arguments import brief
from rsbandit._data.arrays import Floats
from rsbandit._data.question import Question
from rsbandit._data.space import Space
from rsbandit._rules import make_sampler
from rsbandit._runner.replication import Failure, Simulator
from rsbandit._runner.seeding import Seeding
from rsbandit._sampler.job import Job
from rsbandit._sampler.sampler import study_of
from rsbandit._sampler.study import Study
from rsbandit.problems import Problem

Outcome = tuple[float, Sequence[float]]


@dataclass(frozen=True, slots=True)
class _Continuing(Job):
    """A job whose generator goes on from replication to replication, which is far cheaper.

    Its stream only seeds the global generators.
    """

    generator: np.random.Generator

    def rng(self) -> np.random.Generator:
        return self.generator


class Instance:
    """A system's k-th replication is the same for every rule, so rules are compared in pairs.

    There are two such series: one on common streams, and one on a stream of the system's own.
    """

    def __init__(self, problem: Problem, seed: int, tolerance: float = 0.0) -> None:
        self.problem, self.seed = problem, seed
        if problem.instances is not None or problem.top not in (None, 1):
            raise ValueError(
                f"{problem.name} defines `instances` or `top`, but rules are compared on finding "
                "the one best system, with simulate(system, rng)"
            )
        self._question = Question(
            problem.constraints,
            problem.direction,
            problem.objective_family,
            tolerance=tolerance,
            objective=problem.objective,
            price=problem.price,
        )
        self._simulator = Simulator(problem.simulate, self._question, paired=True)
        self._streams: dict[Any, tuple[np.random.Generator, list[Outcome]]] = {}
        self._outcomes: dict[Job, Outcome] = {}
        self._truths: dict[Any, Floats] = {}
        self._seed_globals: Callable[[int], None] = lambda stream: None

    @contextlib.contextmanager
    def seeding(self, study: Study) -> Iterator[None]:
        """Seed `random` and `numpy.random` for each replication, as `run` does."""
        idle = self._seed_globals
        with Seeding(study, serial=False).borrowed() as self._seed_globals:
            yield
        self._seed_globals = idle

    def outcome(self, job: Job) -> Outcome:
        """The replication on a stream that a rule has chosen."""
        if job not in self._outcomes:
            self._outcomes[job] = self.simulate(job)
        return self._outcomes[job]

    def simulate(self, job: Job) -> Outcome:
        self._seed_globals(job.stream)
        row = self._simulator(job)
        if isinstance(row, Failure):
            raise ValueError(
                f"{self.problem.name}: simulate({brief(job.system)}) {row.cause}"
            ) from row.error
        return row[0], tuple(row[1 : self._question.measures])  # The budgets are not in money.

    def reader(self) -> Callable[[Any], Outcome]:
        """A function that gives a system's next replication, from the start of its stream."""
        read: dict[Any, int] = {}
        streams = self._streams

        def next_outcome(system: Any) -> Outcome:
            k = read.get(system, 0)
            read[system] = k + 1
            try:
                return streams[system][1][k]
            except (KeyError, IndexError):
                return self._extend(system)[k]

        return next_outcome

    def judge(self, chosen: Any) -> tuple[bool, bool, float]:
        """Whether a choice is right, whether it is infeasible, and its loss if it is feasible.

        Right means what a certificate promises, so tolerances count.
        """
        if chosen is None:
            return self._bar == math.inf, False, math.nan
        truth, question = self._truth(chosen), self._question
        infeasible = bool((truth[1:] > question.thresholds).any())
        within = (truth[1:] <= question.thresholds + question.tolerances[1:]).all()
        right = bool(within and truth[0] - question.tolerances[0] <= self._bar)
        loss = math.nan if infeasible else float(truth[0] - self._truth(self.problem.best)[0])
        return right, infeasible, loss

    def is_feasible_set(self, chosen: Sequence[Any]) -> bool:
        question, kept = self._question, set(chosen)
        for system in self.places:
            excess = self._truth(system)[1:] - question.thresholds
            if system in kept and (excess > question.tolerances[1:]).any():
                return False
            if system not in kept and (excess <= -question.tolerances[1:]).all():
                return False
        return True

    @cached_property
    def places(self) -> dict[Any, int]:
        return Space.listing(self.problem.systems).places

    @cached_property
    def _bar(self) -> float:
        """The best objective among the systems that meet every limit by its tolerance."""
        limits = self._question.thresholds - self._question.tolerances[1:]
        if self._question.tolerances[1:].any():
            rivals = list(self.places)
        else:
            rivals = [] if self.problem.best is None else [self.problem.best]
        truths = map(self._truth, rivals)
        return min((t[0] for t in truths if (t[1:] <= limits).all()), default=math.inf)

    def means_of(self, rows: Floats) -> list[float]:
        """As `true_means` gives them: for a limit on a quantile, the share that is past it."""
        return (self._question.signed(rows).mean(axis=0) * self._question.signs).tolist()

    def _truth(self, system: Any) -> Floats:
        if system not in self._truths:
            self._truths[system] = self._question.signs * self.problem.true_means(system)
        return self._truths[system]

    def _extend(self, system: Any) -> list[Outcome]:
        place = self.places[system]
        if system not in self._streams:
            self._streams[system] = np.random.default_rng([0xBE7C, self.seed, place]), []
        generator, outcomes = self._streams[system]
        if self.problem.simulate_many is None:
            stream = hash((self.seed, place, len(outcomes)))
            outcomes.append(self.simulate(_Continuing(system, stream, generator)))
        else:
            size = min(max(len(outcomes), 24), 4096)
            rows = np.asarray(self.problem.simulate_many([system], size, generator))[0]
            outcomes.extend(zip(rows[:, 0].tolist(), rows[:, 1:].tolist(), strict=True))
        return outcomes


def resampled(problem: Problem, replications: int, seed: int) -> Problem:
    """A quick stand-in for `problem` with a known truth: draws from one sample of each system.

    The sample is on common streams, and one stream draws the same column for every system. So the
    stand-in keeps the model's correlations, for a rule that pairs.
    """
    instance = Instance(problem, seed)
    study = study_of(make_sampler("equal", systems=1, paired=True, seed=seed))
    streams = range(study.first_stream, study.first_stream + replications)

    def sample(system: Any) -> Floats:
        outcomes = (instance.simulate(Job(system, stream)) for stream in streams)
        return np.array([(h, *g) for h, g in outcomes])

    with instance.seeding(study):
        samples = {system: sample(system) for system in instance.places}
    means = {system: instance.means_of(sample) for system, sample in samples.items()}

    def simulate(system: Any, rng: np.random.Generator) -> Outcome:
        h, *g = samples[system][rng.integers(replications)].tolist()
        return h, g

    def simulate_many(systems: Sequence[Any], n: int, rng: np.random.Generator) -> Floats:
        return np.array([samples[s][rng.integers(replications, size=n)] for s in systems])

    return Problem(
        list(samples),
        simulate,
        objective=problem.objective,
        constraints=problem.constraints,
        direction=problem.direction,
        objective_family=problem.objective_family,
        true_means=means.__getitem__,
        simulate_many=simulate_many,
        name=problem.name,
    )
