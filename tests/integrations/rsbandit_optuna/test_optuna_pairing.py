"""Common streams and instances."""

import multiprocessing
import pickle
import random
from collections import Counter, defaultdict

import numpy as np
import optuna
import pytest
from optuna.distributions import IntDistribution
from optuna.trial import TrialState
from optuna_studies import by, line, new_sampler, new_study, noise, open_storage

from rsbandit_optuna import SelectionSampler

X = {"x": IntDistribution(0, 2)}
SCORES = np.random.default_rng(0).normal(size=(3, 8))


def shared(trial):
    """Means of 0, 1 and 2, under a shock that is common to a stream and ten times as large."""
    x = trial.suggest_int("x", 0, 2)
    return x + trial.study.sampler.job(trial).rng().normal(0, 10) + noise(trial, 0.1)


def scored(trial):
    return SCORES[trial.suggest_int("x", 0, 2), trial.study.sampler.job(trial).instance]


def given(study, what="stream", states=(TrialState.COMPLETE,)):
    """By x, what its trials were given, in their order."""
    found = defaultdict(list)
    for trial in study.get_trials(False, states):
        found[trial.params["x"]].append(trial.user_attrs["rsbandit:job"][what])
    return found


@pytest.mark.parametrize("kind", ["sqlite", "journal"])
def test_each_systems_kth_trial_has_one_stream_across_restarts_with_other_seeds(kind, tmp_path):
    storage = optuna.storages.get_storage(open_storage(kind, tmp_path))
    for seed in (0, 1, None):
        study = new_study("equal", storage=storage, paired=True, seed=seed)
        study.optimize(shared, n_trials=4)
    streams = given(study)
    assert streams[0] == streams[1] == streams[2]
    assert len(set(streams[0])) == 4


def test_common_streams_certify_what_streams_of_their_own_cannot():
    paired, plain = new_study(paired=True, confidence=0.95), new_study(confidence=0.95)
    paired.optimize(shared, n_trials=2000)
    plain.optimize(shared, n_trials=len(paired.trials))
    assert not plain.sampler.result(plain).certified
    assert len({s for streams in given(plain).values() for s in streams}) == len(plain.trials)
    for sampler in (paired.sampler, new_sampler(confidence=0.95)):
        result = sampler.result(paired)
        assert (result.best, result.certified) == ({"x": 0}, True)
        assert by("x", result.differences)[1][0] == pytest.approx(1, abs=0.1)


def test_a_job_names_its_system_and_is_the_same_when_asked_for_again():
    study = new_study(paired=True)
    study.optimize(shared, n_trials=5)
    trial = study.ask(X)
    job = study.sampler.job(trial)
    assert job == study.sampler.job(trial) == pickle.loads(pickle.dumps(study.sampler)).job(trial)
    assert job.system == trial.params and job.system.x == trial.params["x"]


def test_a_parameter_after_the_job_is_refused():
    def objective(trial):
        return shared(trial) + trial.suggest_int("y", 0, 1)

    with pytest.raises(ValueError, match=r"'y' is suggested after sampler\.job"):
        new_study(paired=True).optimize(objective, n_trials=1)


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_a_set_of_instances_is_run_once_and_then_the_study_stops(n_jobs):
    study = new_study(instances=8)
    study.optimize(scored, n_trials=100, n_jobs=n_jobs)
    orders = given(study, "instance")
    assert all(sorted(order) == list(range(8)) for order in orders.values())
    assert n_jobs > 1 or orders[0] == orders[1] == orders[2] != list(range(8))
    study.optimize(scored, n_trials=100)
    assert study.trials[-1].state == TrialState.PRUNED and len(study.trials) < 30
    result = new_sampler(instances=range(7, -1, -1), confidence=0.99).result(study)
    assert (result.total, result.certified) == (24, True)
    assert [by("x", result.means)[x][0] for x in range(3)] == pytest.approx(SCORES.mean(axis=1))


def test_a_set_that_repeats_is_run_in_passes_on_new_streams_across_restarts():
    study = new_study("equal", instances=8, repeat=True)
    for _ in range(2):
        study.optimize(scored, n_trials=36)
        study.sampler = new_sampler("equal", instances=8, repeat=True)
    orders, streams = given(study, "instance"), given(study)
    assert sorted(orders[0][:8]) == list(range(8))
    assert orders[0] == orders[1] == orders[2] == 3 * orders[0][:8]
    assert streams[0] == streams[1] and len(set(streams[0])) == 24
    means = by("x", study.sampler.result(study).means)
    assert [means[x][0] for x in range(3)] == pytest.approx(SCORES.mean(axis=1))


def test_a_tie_on_instances_ends_certified():
    def objective(trial):
        trial.suggest_int("x", 0, 1)
        return len(study.sampler.job(trial).instance[0])

    study = new_study(instances=[("a" * n, n) for n in range(1, 30)], confidence=0.95)
    study.optimize(objective, n_trials=100)
    assert len(study.trials) <= 58 and study.sampler.result(study).certified


def test_a_stream_that_failed_is_not_given_again():
    def objective(trial):
        value = shared(trial)
        if trial.params["x"] == 1 and trial.study.sampler.job(trial).stream % 3 == 0:
            raise RuntimeError
        return value

    study = new_study("equal", paired=True)
    for _ in range(3):
        study.optimize(objective, n_trials=20, catch=RuntimeError)
        study.sampler = SelectionSampler("equal", paired=True)
    assert set(Counter(given(study, states=None)[1]).values()) == {1}
    result = study.sampler.result(study)
    assert by("x", result.differences)[1][0] == pytest.approx(1, abs=0.15)
    assert result.total + sum(result.failures.values()) == 60


@pytest.mark.parametrize("failures", [1, 2])
def test_an_instance_that_failed_gets_one_more_try(failures):
    tries = Counter()

    def objective(trial):
        value, job = scored(trial), study.sampler.job(trial)
        tries[job.system.x, job.instance] += 1
        if (job.system.x, job.instance) == (1, 3) and tries[1, 3] <= failures:
            raise RuntimeError
        return value

    study = new_study(instances=8)
    study.optimize(objective, n_trials=100, catch=RuntimeError)
    assert (len(study.trials), tries[1, 3]) == (25, 2)
    for sampler in (study.sampler, SelectionSampler(instances=8)):
        result = sampler.result(study)
        assert (result.total, by("x", result.failures)) == (25 - failures, {1: failures})


def test_trials_that_run_under_another_sampler_keep_their_streams():
    storage = optuna.storages.InMemoryStorage()
    studies = [new_study("equal", storage=storage, paired=True, seed=seed) for seed in (0, 1)]
    jobs = [study.sampler.job(study.ask(X)) for study in studies * 6]
    assert len(set(jobs)) == 12 and len({job.stream for job in jobs}) == 4


def test_a_stream_that_two_processes_gave_out_counts_once():
    study = new_study("equal", paired=True)
    study.optimize(shared, n_trials=6)
    study.add_trial(study.trials[2])
    study.optimize(shared, n_trials=3)
    result = study.sampler.result(study)
    assert set(result.counts.values()) == {3}
    assert "repeated an earlier one's stream or instance are left out: 1." in str(result)


def test_a_dead_trials_instance_is_handed_out_again():
    study = new_study("equal", instances=8)
    dead = study.ask(X)
    scored(dead)
    study.optimize(scored, n_trials=100)
    assert study.sampler.result(study).total == 24
    study.tell(dead, scored(dead))
    assert study.sampler.result(study).total == 24


def test_a_slow_stream_is_handed_out_twice_at_most():
    study = new_study("equal", paired=True)
    slow = study.sampler.job(study.ask(X))
    jobs = [slow]
    for _ in range(90):
        trial = study.ask(X)
        jobs.append(study.sampler.job(trial))
        if jobs[-1] != slow:
            study.tell(trial, shared(trial))
    assert jobs.count(slow) == 2


def test_processes_that_start_at_once_settle_on_the_streams_that_were_stored_last():
    study = new_study("equal", paired=True)
    study.optimize(shared, n_trials=1)
    study.set_user_attr("rsbandit:first stream", 1234)
    study.optimize(shared, n_trials=8)
    assert all(streams[-2] + 1 == streams[-1] < 1240 for streams in given(study).values())
    assert study.sampler.result(study).total == 9


def test_nothing_after_an_awaited_stream_is_used_to_certify():
    def finished(skip):
        study = new_study("equal", paired=True, confidence=0.9)
        trials = [study.ask(X) for _ in range(240)]
        for trial, value in zip(trials, list(map(shared, trials)), strict=True):
            if trial.number >= skip:
                study.tell(trial, value)
        return study.sampler.result(study).certified

    assert finished(skip=0) and not finished(skip=3)


@pytest.mark.filterwarnings("ignore:SelectionSampler")
@pytest.mark.parametrize(
    "options", [{}, {"paired": True}, {"instances": 8}, {"instances": 8, "repeat": True}]
)
def test_workers_that_fail_prune_and_die_leave_each_result_counted_once(options):
    rng, storage, running = random.Random(0), optuna.storages.InMemoryStorage(), []
    studies = [new_study(storage=storage, confidence=0.9, **options) for _ in range(2)]
    for _ in range(150):
        if rng.random() < 0.05:
            studies[0].enqueue_trial({"x": 0})
        running.append(rng.choice(studies).ask(X))
        while len(running) > rng.randrange(6):
            trial, fate = running.pop(rng.randrange(len(running))), rng.random()
            try:
                asked = "rsbandit:job" in trial.user_attrs
                value = shared(trial)
            except optuna.TrialPruned:
                asked, fate = True, 0
            if not asked:
                running.append(trial)
            elif fate < 0.2:
                trial.study.tell(trial, state=TrialState.PRUNED if fate < 0.03 else TrialState.FAIL)
            elif fate < 0.95:
                trial.study.tell(trial, value)
    distinct = {x: len(set(streams)) for x, streams in given(studies[0]).items()}
    for study in studies:
        assert by("x", study.sampler.result(study).counts) == distinct


def work(folder, seed, barrier):
    study = new_study(storage=open_storage("journal", folder), instances=8, seed=seed)
    barrier.wait(60)
    study.optimize(scored, n_trials=100)


def test_two_processes_with_different_seeds_finish_one_set(tmp_path):
    study = new_study(storage=open_storage("journal", tmp_path), instances=8)
    context = multiprocessing.get_context("spawn")
    barrier = context.Barrier(2)
    other = context.Process(target=work, args=(tmp_path, 1, barrier))
    other.start()
    work(tmp_path, 2, barrier)
    other.join(120)
    assert other.exitcode == 0
    means = by("x", study.sampler.result(study).means)
    assert [means[x][0] for x in range(3)] == pytest.approx(SCORES.mean(axis=1))


def test_a_trial_without_its_job_is_unpaired_or_with_instances_refused():
    study = new_study(paired=True)
    study.optimize(lambda t: shared(t) if t.number % 2 else t.suggest_int("x", 0, 2), n_trials=20)
    assert study.sampler.result(study).total == 20
    with pytest.raises(ValueError, match=r"trial 0: .*must call sampler\.job"):
        new_study(instances=8).optimize(line, n_trials=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "score", "paired": True}, "assumes streams of its own"),
        ({"instances": 3, "paired": False}, "cannot be False"),
        ({"instances": ["a", "b", "a"]}, "'a' is repeated"),
        ({"instances": [b"a", "b'a'"]}, "same text"),
    ],
)
def test_bad_pairing_is_refused_before_any_trial(options, message):
    with pytest.raises(ValueError, match=message):
        SelectionSampler(**options)
