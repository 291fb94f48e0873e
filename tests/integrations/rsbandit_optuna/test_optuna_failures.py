"""Trials that fail, are pruned or are infinite."""

import contextlib
import math
import random
import sys
import warnings

import optuna
import pytest
from optuna.trial import TrialState
from optuna_studies import (
    assert_counted_once,
    by,
    line,
    new_sampler,
    new_study,
    noise,
    open_storage,
    tally,
)

from rsbandit_optuna import SelectionSampler


def spoil(trial, how):
    if how == "raise":
        raise RuntimeError("broken")
    if how == "prune":
        trial.report(-1000.0, step=0)
        raise optuna.TrialPruned
    return {"nan": math.nan, "inf": math.inf, "-inf": -math.inf, "max": sys.float_info.max}[how]


WAYS = ["raise", "prune", "nan", "inf", "-inf", "max"]


@pytest.mark.filterwarnings("error:SelectionSampler gave up", "ignore:SelectionSampler cannot")
@pytest.mark.parametrize("how", WAYS)
def test_a_spoiled_trial_is_left_out_of_every_mean(how):
    def objective(trial):
        x = trial.suggest_int("x", 0, 4)
        return spoil(trial, how) if random.Random(trial.number).random() < 0.3 else x

    study = new_study()
    study.optimize(objective, n_trials=80, catch=RuntimeError)
    for sampler in (study.sampler, SelectionSampler()):
        result = sampler.result(study)
        assert by("x", result.means) == {x: (x,) for x in range(5)}
        assert result.total + sum(result.failures.values()) == 80


@pytest.mark.filterwarnings("ignore:SelectionSampler cannot")
@pytest.mark.parametrize("rule", ["auto", "cgr-spline"])
@pytest.mark.parametrize(
    ("direction", "bad"), [("minimize", math.inf), ("maximize", -math.inf), ("minimize", 1e300)]
)
def test_a_setting_that_diverges_loses_to_one_that_does_not(rule, direction, bad):
    def objective(trial):
        x = trial.suggest_int("x", 0, 4)
        if x == 0 and random.Random(trial.number).random() < 0.5:
            return bad
        return (x + noise(trial, 0.1)) * (1 if direction == "minimize" else -1)

    study = new_study(rule, direction=direction, confidence=0.9)
    study.optimize(objective, n_trials=60)
    assert tally(study)[0] < 15
    for sampler in (study.sampler, new_sampler(rule, confidence=0.9)):
        result = sampler.result(study)
        assert (result.best, result.certified, result.dropped) == ({"x": 1}, False, ())
        assert "infinitely bad trials: (x=0)" in str(result)


@pytest.mark.filterwarnings("ignore:SelectionSampler cannot")
@pytest.mark.parametrize(("value", "best"), [(math.inf, 1), (-math.inf, 0)])
def test_an_infinite_constraint_counts_against_its_system_if_it_breaks_the_limit(value, best):
    def limits(trial):
        return [value if trial.params["x"] == 0 and trial.number % 3 == 0 else -1]

    study = new_study(constraints_func=limits)
    study.optimize(line, n_trials=80)
    assert study.sampler.best_params(study) == {"x": best}


@pytest.mark.filterwarnings("ignore:SelectionSampler cannot")
def test_where_every_setting_diverges_the_one_that_does_so_least_wins():
    def objective(trial):
        x = trial.suggest_int("x", 0, 1)
        return (
            math.inf if random.Random(trial.number).random() < [0.7, 0.1][x] else x + noise(trial)
        )

    study = new_study()
    study.optimize(objective, n_trials=200)
    assert len(study.sampler.result(study).failures) == 2
    assert study.sampler.best_params(study) == {"x": 1}


@pytest.mark.parametrize("how", WAYS[1:])
@pytest.mark.parametrize("always", [False, True])
def test_results_that_go_missing_by_value_bar_the_certificate_and_cost_no_system(how, always):
    def objective(trial):
        x = trial.suggest_int("x", 0, 2)
        value = x + noise(trial, 0.3)
        return spoil(trial, how) if x == 1 and (always or value > 1) else value

    study = new_study(confidence=0.9)
    cure = "NopPruner" if how == "prune" else "finite penalty"
    with pytest.warns(UserWarning, match=cure) as caught:
        study.optimize(objective, n_trials=50)
    assert (len(caught), len(study.trials)) == (1, 50)
    for sampler in (study.sampler, new_sampler(confidence=0.9)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = sampler.result(study)
        assert (result.certified, result.dropped, result.probability) == (False, (), None)
        assert cure in result.doubts[0]


@pytest.mark.filterwarnings("ignore:SelectionSampler cannot")
@pytest.mark.parametrize("rule", ["auto", "equal", "cgr-spline"])
def test_a_system_that_is_always_pruned_does_not_take_every_trial(rule):
    study = new_study(rule)
    study.optimize(
        lambda t: spoil(t, "prune") if t.suggest_int("x", 0, 4) == 0 else line(t), n_trials=200
    )
    assert tally(study, state=TrialState.PRUNED)[0] <= 41
    assert study.sampler.best_params(study) == {"x": 1}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("where", ["tell", "constraints_func"])
def test_a_nan_is_remembered_by_the_storage(where, tmp_path):
    def limits(trial):
        return [math.nan if trial.number == 0 else noise(trial, 1, "g") - 9]

    storage = open_storage("journal", tmp_path)
    study = new_study(storage=storage, constraints_func=limits)
    trial = study.ask({"x": optuna.distributions.IntDistribution(0, 4)})
    with contextlib.suppress(ValueError):
        study.tell(trial, [math.nan if where == "tell" else 0.0])
    study.optimize(line, n_trials=5)
    assert "NaN" in SelectionSampler().result(new_study(storage=storage)).doubts[0]


def test_the_certificate_stands_beside_caught_exceptions_and_says_what_it_leaves_out():
    def objective(trial):
        value = line(trial)
        return value if trial.number % 10 else spoil(trial, "raise")

    study = new_study(confidence=0.9)
    study.optimize(
        objective,
        n_trials=2000,
        catch=RuntimeError,
    )
    failed = sum(tally(study, state=TrialState.FAIL).values())
    line_two = str(study.sampler.result(study)).splitlines()[1]
    assert line_two.startswith("Certified") and f"{failed} failed" in line_two


def test_a_parameter_that_another_sampler_fixes_costs_no_system_its_place():
    def objective(trial):
        return trial.suggest_int("x", 0, 1) + trial.suggest_int("y", 0, 1) + noise(trial)

    study = new_study()
    sampler = study.sampler
    study.optimize(objective, n_trials=12)
    with pytest.warns(optuna.exceptions.ExperimentalWarning):
        study.sampler = optuna.samplers.PartialFixedSampler({"y": 1}, sampler)
    study.optimize(objective, n_trials=100)
    study.sampler = sampler
    study.optimize(objective, n_trials=200)
    result = sampler.result(study)
    assert (result.best, result.dropped) == ({"x": 0, "y": 0}, ())


@pytest.mark.parametrize("rule", ["auto", "equal", "cgr-spline"])
def test_a_system_that_always_fails_is_given_up_with_one_warning(rule):
    def objective(trial):
        return spoil(trial, "raise") if trial.suggest_int("x", 0, 4) == 0 else line(trial)

    study = new_study(rule)
    with pytest.warns(UserWarning, match=r"gave up \(x=0\)") as caught:
        study.optimize(objective, n_trials=80, catch=RuntimeError)
    assert len(caught) == 1
    study.sampler = SelectionSampler(rule, seed=0)
    with pytest.warns(UserWarning, match=r"gave up \(x=0\)"):
        study.optimize(objective, n_trials=30, catch=RuntimeError)
    assert sum(trial.params["x"] == 0 for trial in study.trials) <= 12
    result = study.sampler.result(study)
    assert (result.best, result.dropped) == ({"x": 1}, ({"x": 0},))


@pytest.mark.filterwarnings("ignore:SelectionSampler gave up")
def test_a_system_that_was_given_up_neither_bars_a_certificate_nor_stays_out_once_it_works():
    def objective(trial):
        return spoil(trial, "raise") if trial.suggest_int("x", 0, 4) == 0 else line(trial)

    study = new_study(confidence=0.95)
    study.optimize(objective, n_trials=2000, catch=RuntimeError)
    assert study.sampler.result(study).certified
    study.enqueue_trial({"x": 0})
    study.optimize(line, n_trials=2000)
    result = study.sampler.result(study)
    assert (result.best, result.certified, result.dropped) == ({"x": 0}, True, ())


def test_a_leader_that_breaks_for_good_does_not_take_every_trial():
    def objective(trial):
        broken = trial.suggest_int("x", 0, 4) == 0 and trial.number > 50
        return spoil(trial, "raise") if broken else line(trial)

    study = new_study()
    with pytest.warns(UserWarning, match="gave up"):
        study.optimize(objective, n_trials=150, catch=RuntimeError)
    assert tally(study, state=TrialState.FAIL)[0] < 20


@pytest.mark.parametrize("start", [0, 3, 50])
def test_an_outage_costs_no_system_its_place(start):
    def objective(trial):
        value = line(trial)
        return spoil(trial, "raise") if start <= trial.number < start + 80 else value

    study = new_study()
    study.optimize(objective, n_trials=180, catch=RuntimeError)
    result = study.sampler.result(study)
    assert (result.best, result.dropped) == ({"x": 0}, ())
    assert_counted_once(study)


def test_a_trial_that_ends_before_its_last_parameter_makes_no_system():
    def objective(trial):
        x = trial.suggest_int("x", 0, 1)
        if trial.number % 3 == 0:
            raise RuntimeError
        return x + trial.suggest_int("y", 0, 1) + noise(trial, 0.1)

    study = new_study(confidence=0.9)
    study.optimize(objective, n_trials=300, catch=RuntimeError)
    result = study.sampler.result(study)
    assert (len(result.counts), result.best, result.certified) == (4, {"x": 0, "y": 0}, True)


def test_hyperband_hides_no_trial_from_the_sampler():
    def objective(trial):
        trial.report(0.0, step=1)
        trial.should_prune()
        return line(trial)

    pruner = optuna.pruners.HyperbandPruner(min_resource=1, max_resource=27)
    study = new_study("equal", pruner=pruner)
    study.optimize(objective, n_trials=30)
    study.sampler = new_sampler("equal", confidence=0.9)
    study.optimize(objective, n_trials=1000)
    assert len(study.trials) < 1000
    assert max(tally(study).values()) - min(tally(study).values()) <= 1
    assert_counted_once(study)
