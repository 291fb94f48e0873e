"""The study as an explorer sees it: one trial for each configuration, with the noise taken out."""

from __future__ import annotations

import copy
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from rsbandit_optuna._constraints import with_constraints


@dataclass(slots=True)
class Disguise:
    """What one trial is made to say.

    By default that it failed, which samplers ignore. It cannot be left out, since some samplers
    find a trial by its place in the list.
    """

    state: TrialState = TrialState.FAIL
    value: float | None = None
    constraints: Sequence[float] = ()
    _twin: FrozenTrial | None = None

    def on(self, trial: FrozenTrial) -> FrozenTrial:
        if self._twin is None:
            twin = copy.copy(trial)
            twin.state, twin.values = self.state, None if self.value is None else [self.value]
            if self.constraints:
                twin.system_attrs = with_constraints(trial.system_attrs, self.constraints)
            self._twin = twin
        return self._twin


class View(Study):
    """It shares the study's storage, so what a sampler keeps there lasts and reaches others."""

    def __init__(self, study: Study, shown: Mapping[int, Disguise], stop: Callable[[], None]):
        self._viewed, self._shown, self._stop = study, shown, stop

    def __getattr__(self, name: str) -> Any:
        return getattr(self._viewed, name)

    def _get_trials(
        self,
        deepcopy: bool = True,
        states: Container[TrialState] | None = None,
        use_cache: bool = False,
    ) -> list[FrozenTrial]:
        # Optuna's samplers call this and not the public `get_trials`, which calls it too. The other
        # way, a study on a storage that wraps the real one, needs the private `_storage`.
        shown, real = self._shown, Study.get_trials(self._viewed, deepcopy=False)
        trials = (shown[t.number].on(t) if t.number in shown else t for t in real)
        kept = [trial for trial in trials if states is None or trial.state in states]
        return copy.deepcopy(kept) if deepcopy else kept

    @property
    def best_trial(self) -> FrozenTrial:
        """The limits are part of the values that are shown."""
        sign = -1 if self.direction.name == "MAXIMIZE" else 1
        trials = self.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        return copy.deepcopy(min(trials, key=lambda trial: sign * trial.values[0]))

    def stop(self) -> None:
        """An explorer that has nothing more to propose ends the exploring, and not the study."""
        self._stop()
