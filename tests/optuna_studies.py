"""Studies for the tests of the Optuna sampler, written to run on Optuna 4 and 5."""

import random
from collections import Counter

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import TrialState

from rsbandit_optuna import SelectionSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)

needs_set_constraint = pytest.mark.skipif(
    not hasattr(optuna.Trial, "set_constraint"), reason="set_constraint came with Optuna 5"
)


def open_storage(kind, folder):
    if kind == "journal":
        return JournalStorage(JournalFileBackend(str(folder / "journal.log")))
    return f"sqlite:///{folder / 'study.db'}" if kind == "sqlite" else None


def new_sampler(rule="auto", **options):
    """Its outputs are near normal, so that a certificate does not wait for rare ones."""
    return SelectionSampler(rule, **{"seed": 0, "rare": None, **options})


def new_study(rule="auto", *, storage=None, direction="minimize", pruner=None, **options):
    """A study with a new sampler. On a storage that has one already, it is that study."""
    return optuna.create_study(
        sampler=new_sampler(rule, **options),
        storage=storage,
        study_name="study",
        load_if_exists=True,
        direction=direction,
        pruner=pruner,
    )


def noise(trial, sd=1.0, stream=""):
    return random.Random(f"{trial.number}{stream}").gauss(0, sd)


def line(trial):
    """Five systems whose means are 0 to 4."""
    return trial.suggest_int("x", 0, 4) + noise(trial)


def limited_line(trial):
    """As `line`, but the systems below 2 are infeasible."""
    trial.set_user_attr("g", 1.5 - trial.suggest_int("x", 0, 4) + noise(trial, 0.5, "g"))
    return line(trial)


def g_of(trial):
    return [trial.user_attrs["g"]]


def tally(study, name="x", state=TrialState.COMPLETE):
    return Counter(trial.params.get(name) for trial in study.get_trials(False, [state]))


def by(name, mapping):
    """A mapping by system, keyed by one parameter instead."""
    return {system[name]: value for system, value in mapping.items()}


def assert_counted_once(study, sampler=None):
    """The result's counts and means are those of the complete trials in the storage."""
    result = (sampler or study.sampler).result(study)
    trials = study.get_trials(False, [TrialState.COMPLETE])
    counts, means = by("x", result.counts), by("x", result.means)
    assert +Counter(counts) == tally(study)
    for x in tally(study):
        values = [trial.value for trial in trials if trial.params["x"] == x]
        assert means[x][0] == pytest.approx(sum(values) / len(values))
