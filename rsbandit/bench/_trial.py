"""One rule on one instance."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rsbandit._data.arrays import Floats
from rsbandit._sampler.rule import Rule
from rsbandit._sampler.sampler import Sampler, study_of
from rsbandit.bench._instance import Instance

# The columns of a trial's record. LOSS is NaN where the choice is infeasible or there is none.
RIGHT, INFEASIBLE, LOSS, CERTIFIED, TOTAL = range(5)


@dataclass(frozen=True)
class Contender:
    """A rule, and the budgets at which its answer is judged."""

    make: Callable[..., Sampler]
    budgets: tuple[int, ...]
    open_asks: int = 1
    confidence: float | None = None
    tolerance: float = 0.0
    paired: bool = False

    def sampler(self, instance: Instance) -> Sampler:
        """The rule is told the question alone: never the problem's name or its means."""
        problem = instance.problem
        guarantee: dict[str, Any] = {}
        if self.confidence is not None:
            guarantee["confidence"] = self.confidence
        if self.tolerance:
            guarantee["tolerance"] = self.tolerance
        sampler = self.make(
            systems=problem.systems,
            constraints=problem.constraints,
            direction=problem.direction,
            objective_family=problem.objective_family,
            seed=instance.seed,
            **guarantee,
        )
        if not isinstance(sampler, Sampler):
            raise TypeError(f"a rule's function must return a sampler, not {sampler!r}")
        if self.paired:
            study_of(sampler).pair_by_default()
        return sampler

    def trial(self, instance: Instance) -> Floats:
        """The record of one run, of shape (budgets, 5). A run that is done stops, and stands."""
        sampler = self.sampler(instance)
        with instance.seeding(study_of(sampler)):
            return self._follow(sampler, instance)

    def _follow(self, sampler: Sampler, instance: Instance) -> Floats:
        ask: Callable[[], Any] = sampler.ask
        outcome = instance.reader()
        if study_of(sampler).paired or not isinstance(sampler, Rule):
            # A search also chooses its streams, for common random numbers.
            ask, outcome = sampler.ask_job, instance.outcome
        tell, stops = sampler.tell, study_of(sampler).question.stops
        waiting = deque(ask() for _ in range(self.open_asks - 1))
        record = np.empty((len(self.budgets), 5))
        for k, budget in enumerate(self.budgets):
            for _ in range(budget - sampler.total):
                system = ask()
                if waiting:
                    waiting.append(system)
                    system = waiting.popleft()
                h, g = outcome(system)
                tell(system, h, g)
                if stops and sampler.done:
                    break
            result = sampler.result()
            record[k:] = (*instance.judge(result.best), result.certified, sampler.total)
            if not sampler.takes_objective:
                record[k:, RIGHT] = instance.is_feasible_set(result.feasible)
            if stops and sampler.done:
                break
        return record


def budgets_up_to(budget: int, least: int = 1) -> tuple[int, ...]:
    """Four budgets to each doubling, from `least` or a thousandth of `budget`."""
    steps = {round(budget * 2 ** (-k / 4)) for k in range(41)}
    return tuple(sorted(step for step in steps if step >= min(least, budget)))
