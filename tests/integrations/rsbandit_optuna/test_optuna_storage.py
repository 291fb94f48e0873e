"""Storages, threads, processes and restarts: no trial is lost or counted twice."""

import copy
import multiprocessing
import pickle
import time
from collections import Counter

import optuna
import pytest
from optuna.distributions import IntDistribution
from optuna_studies import (
    assert_counted_once,
    g_of,
    limited_line,
    line,
    new_study,
    open_storage,
    tally,
)

from rsbandit_optuna import SelectionSampler

X = {"x": IntDistribution(0, 4)}
FILES = ["sqlite", "journal"]


def slow_line(trial):
    value = limited_line(trial)
    time.sleep(0.002)
    return value


@pytest.mark.parametrize("kind", ["memory", *FILES])
def test_threads_share_the_trials_evenly(kind, tmp_path):
    study = new_study("equal", storage=open_storage(kind, tmp_path), constraints_func=g_of)
    study.optimize(slow_line, n_trials=20, n_jobs=4)
    # A thread that the machine holds up for long is taken for dead, and its system gets one more.
    assert sum(tally(study).values()) == 20
    assert all(3 <= tally(study)[x] <= 5 for x in range(5))
    assert_counted_once(study)
    assert_counted_once(study, SelectionSampler())


def work(folder, barrier):
    study = new_study("equal", storage=open_storage("sqlite", folder), constraints_func=g_of)

    def objective(trial):
        value = limited_line(trial)
        barrier.wait(60)
        return value

    study.optimize(objective, n_trials=10)
    barrier.wait(60)
    assert_counted_once(study)


def test_two_processes_with_one_seed_share_a_study(tmp_path):
    study = new_study(storage=open_storage("sqlite", tmp_path))
    context = multiprocessing.get_context("spawn")
    barrier = context.Barrier(2)
    other = context.Process(target=work, args=(tmp_path, barrier))
    other.start()
    work(tmp_path, barrier)
    other.join(120)
    assert other.exitcode == 0
    # Two workers that choose at the same instant can pick the same system.
    assert sum(tally(study).values()) == 20
    assert all(3 <= tally(study)[x] <= 5 for x in range(5))
    assert_counted_once(study)


@pytest.mark.parametrize("kind", FILES)
def test_a_new_sampler_goes_on_where_the_last_stopped(kind, tmp_path):
    for trials in (3, 7):
        study = new_study(pilot=2, storage=open_storage(kind, tmp_path), constraints_func=g_of)
        study.optimize(limited_line, n_trials=trials)
    assert tally(study) == dict.fromkeys(range(5), 2)
    assert_counted_once(study)


@pytest.mark.parametrize("kind", ["memory", *FILES])
def test_trials_running_under_another_sampler_count_as_open_asks(kind, tmp_path):
    storage = optuna.storages.get_storage(open_storage(kind, tmp_path))
    studies = [new_study("equal", storage=storage) for _ in range(2)]
    for _ in range(1 if kind == "sqlite" else 2):
        trials = [studies[turn % 2].ask(X) for turn in range(10)]
        assert Counter(trial.params["x"] for trial in trials) == dict.fromkeys(range(5), 2)
        for trial in reversed(trials):
            studies[0].tell(trial.number, line(trial))
    for study in studies:
        assert_counted_once(study)


@pytest.mark.parametrize("restart", [False, True])
def test_a_dead_workers_trials_do_not_starve_their_system(restart):
    study = new_study()
    for _ in range(30):
        study.enqueue_trial({"x": 0})
    dead = [study.ask(X) for _ in range(30)]
    if restart:
        study.sampler = SelectionSampler(seed=0)
    study.optimize(line, n_trials=10)
    assert tally(study)[0] == 0
    study.optimize(line, n_trials=150)
    assert study.sampler.best_params(study) == {"x": 0}
    assert tally(study)[0] > 30
    study.tell(dead[0], 0.5)
    assert_counted_once(study)


def test_a_system_whose_first_trial_is_abandoned_is_tried_again_on_the_way_to_a_certificate():
    study = new_study(confidence=0.9)
    study.enqueue_trial({"x": 0})
    study.ask(X)
    study.optimize(line, n_trials=40)
    assert tally(study)[0] > 0


def test_a_trial_that_another_worker_declares_failed_frees_its_system():
    storage = optuna.storages.InMemoryStorage()
    study, other = new_study("equal", storage=storage), new_study(storage=storage)
    study.optimize(line, n_trials=5)
    other.tell(study.ask(X).number, state=optuna.trial.TrialState.FAIL)
    study.optimize(line, n_trials=5)
    assert tally(study) == dict.fromkeys(range(5), 2)


def test_enqueued_and_added_trials_count_towards_their_systems():
    study = new_study("equal", constraints_func=g_of)
    study.optimize(limited_line, n_trials=5)
    for _ in range(4):
        study.enqueue_trial({"x": 1})
        study.add_trial(
            optuna.create_trial(params={"x": 3}, distributions=X, value=3, user_attrs={"g": -1})
        )
    study.optimize(limited_line, n_trials=16)
    assert tally(study) == dict.fromkeys(range(5), 5)
    assert_counted_once(study)


@pytest.mark.parametrize("calls_job", [False, True])
def test_enqueued_trials_count_as_open_asks_while_they_run(calls_job):
    study = new_study("equal")
    study.optimize(line, n_trials=5)
    for _ in range(2):
        study.enqueue_trial({"x": 0})
    study.sampler.result(study)  # It sees them waiting.
    for _ in range(10):
        trial = study.ask(X)
        if calls_job:
            study.sampler.job(trial)
    assert Counter(trial.params["x"] for trial in study.trials) == dict.fromkeys(range(5), 3)


def test_a_partly_enqueued_trial_spreads_over_its_other_parameters():
    study = new_study()
    for _ in range(15):
        study.enqueue_trial({"y": 1})
    study.optimize(lambda trial: trial.suggest_int("y", 0, 1) + line(trial), n_trials=15)
    assert tally(study) == dict.fromkeys(range(5), 3)


def test_an_added_trial_without_constraints_is_named_in_the_error():
    study = new_study(constraints_func=g_of)
    study.add_trial(optuna.create_trial(params={"x": 3}, distributions=X, value=3))
    with pytest.raises(ValueError, match=r"trial 0: .*constraints_func raised KeyError\('g'\)"):
        study.optimize(limited_line, n_trials=1)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("rule", ["auto", "cgr-spline"])
def test_a_pickled_study_goes_on_as_the_original_does(rule, duplicate):
    study = new_study(rule, constraints_func=g_of)
    study.optimize(limited_line, n_trials=40)
    twin = duplicate(study)
    for each in (study, twin):
        each.optimize(limited_line, n_trials=40)
    assert [trial.params for trial in twin.trials] == [trial.params for trial in study.trials]
    assert_counted_once(twin)


def test_a_pickled_sampler_brings_no_data_to_another_study_of_the_same_name():
    study, other = new_study(), new_study()
    study.optimize(line, n_trials=30)
    other.optimize(lambda trial: -line(trial), n_trials=40)
    assert_counted_once(other, pickle.loads(pickle.dumps(study.sampler)))


@pytest.mark.filterwarnings("ignore:The parameter 'u'")
def test_samplers_with_one_seed_draw_different_continuous_values():
    storage = optuna.storages.InMemoryStorage()
    first, second = new_study(storage=storage), new_study(storage=storage)
    first.ask().suggest_float("u", 0, 1)
    third = optuna.load_study(
        study_name="study", storage=storage, sampler=copy.deepcopy(first.sampler)
    )
    for study in [first, second, third] * 5:
        study.ask().suggest_float("u", 0, 1)
    assert len({trial.params["u"] for trial in first.trials}) == 16


def test_reseeding_changes_the_order_of_the_trials():
    def order(reseed):
        study = new_study()
        if reseed:
            study.sampler.reseed_rng()
        study.optimize(lambda trial: trial.suggest_int("x", 0, 99), n_trials=20)
        return [trial.value for trial in study.trials]

    assert order(False) == order(False) != order(True)


@pytest.mark.parametrize(("dead", "trials"), [(0, 100), (1, 1000)])
def test_the_trials_read_from_storage_do_not_grow_with_the_square_of_the_study(dead, trials):
    class Counting(optuna.storages.InMemoryStorage):
        read = 0

        def get_all_trials(self, *args, **kwargs):
            trials = super().get_all_trials(*args, **kwargs)
            self.read += len(trials)
            return trials

    storage = Counting()
    study = new_study("equal", storage=storage)
    for _ in range(dead):
        study.ask(X)
    study.optimize(line, n_trials=trials)
    assert storage.read <= dead * 256 * trials
