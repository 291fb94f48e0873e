"""The scikit-learn example."""

import runpy
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[3] / "examples" / "optuna_sklearn.py"


def test_the_example_picks_a_model_whose_trials_meet_the_limit_on_average(capsys):
    pytest.importorskip("sklearn")
    study = runpy.run_path(str(EXAMPLE))["main"](trials=60)
    best = study.sampler.best_params(study)
    assert f"best_params: {best}" in capsys.readouterr().out
    trials = [trial for trial in study.trials if trial.params == best]
    assert sum(trial.user_attrs["false positives"] for trial in trials) / len(trials) <= 0.03
    assert len({trial.user_attrs["rsbandit:job"]["stream"] for trial in study.trials}) < 40
    assert sum(trial.value for trial in trials) / len(trials) > 0.9
    assert len(study.sampler.result(study).counts) == 21
