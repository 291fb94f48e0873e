"""Which combinations of parameters are the systems."""

import copy
import itertools
import math
import random
import warnings
from collections import Counter

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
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


def models(trial):
    """Eleven leaves, of which the best is the deepest."""
    model = trial.suggest_categorical("model", ["constant", "tree", "svm"])
    if model == "constant":
        return 3 + noise(trial)
    if model == "tree":
        return 2 + trial.suggest_int("depth", 1, 4) + noise(trial)
    c = trial.suggest_categorical("C", [1, 10])
    if trial.suggest_categorical("kernel", ["linear", "poly"]) == "linear":
        return 4 + noise(trial)
    return c + 2 * trial.suggest_int("degree", 2, 3) - 5 + noise(trial)


BEST_MODEL = {"model": "svm", "C": 1, "kernel": "poly", "degree": 2}


def test_every_combination_is_tried_once_before_any_is_repeated():
    def objective(trial):
        trial.suggest_categorical("only", ["one"])
        sign = trial.suggest_categorical("sign", [-1, 1])
        step = trial.suggest_float("step", 0.1, 0.3, step=0.1)
        return sign * step * trial.suggest_int("size", 2, 8, step=3) * trial.suggest_int("n", 2, 2)

    study = new_study()
    study.optimize(objective, n_trials=18)
    assert list(study.sampler.result(study).counts.values()) == [1] * 18
    best = {"only": "one", "sign": -1, "step": 0.3, "size": 8, "n": 2}
    assert study.sampler.best_params(study) == best


def test_each_leaf_of_a_conditional_space_is_a_system():
    study = new_study(confidence=0.95)
    study.optimize(models, n_trials=11)
    assert list(study.sampler.result(study).counts.values()) == [1] * 11
    study.optimize(models, n_trials=1000)
    result = study.sampler.result(study)
    assert (result.best, result.certified) == (BEST_MODEL, True)


def test_a_range_may_depend_on_an_earlier_parameter():
    def objective(trial):
        high = trial.suggest_int("high", 0, 3)
        return -trial.suggest_int("low", 0, high) + noise(trial, 0.1)

    study = new_study("equal")
    study.optimize(objective, n_trials=50)
    assert list(study.sampler.result(study).counts.values()) == [5] * 10
    assert study.sampler.best_params(study) == {"high": 3, "low": 3}


@pytest.mark.parametrize("kind", ["memory", "sqlite", "journal"])
def test_choices_that_python_confuses_keep_their_identity(kind, tmp_path):
    choices = [None, 1, True, 1.0, math.nan, 0, False, "1"]
    means = {repr(choice): place for place, choice in enumerate(choices)} | {"True": -1}
    given = Counter()

    def objective(trial):
        choice = repr(trial.suggest_categorical("x", choices))
        given[choice] += 1
        return means[choice]

    study = new_study("equal", storage=open_storage(kind, tmp_path))
    study.enqueue_trial({"x": True})
    study.optimize(objective, n_trials=16)
    assert given == dict.fromkeys(means, 2)
    loaded = study if kind == "memory" else new_study(storage=open_storage(kind, tmp_path))
    for result in (study.sampler.result(study), SelectionSampler().result(loaded)):
        assert {repr(s["x"]): mean for s, (mean,) in result.means.items()} == means
        assert result.best["x"] is True


def test_ordinary_choices_write_nothing_to_the_study():
    study = new_study()
    study.optimize(models, n_trials=30)
    assert study.user_attrs == {}


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
def test_choices_may_be_unhashable_or_repeated():
    def objective(trial):
        trial.suggest_categorical("twice", ["a", "a"])
        return sum(trial.suggest_categorical("layers", [[8, 8], [4], [16]]))

    study = new_study("equal")
    study.optimize(objective, n_trials=9)
    assert list(study.sampler.result(study).counts.values()) == [3] * 3
    assert study.sampler.best_params(study) == {"twice": "a", "layers": [4]}


def test_continuous_parameters_act_as_noise_with_one_warning():
    def objective(trial):
        return trial.suggest_float("u", 0, 1) + line(trial) + trial.suggest_int("k", 0, 999) / 999

    study = new_study()
    with pytest.warns(UserWarning, match="'u'.*best on average") as caught:
        study.optimize(objective, n_trials=200)
    assert len(caught) == 1
    assert len({trial.params["u"] for trial in study.trials}) == 200
    assert study.sampler.best_params(study) == {"x": 0}
    assert "draws of u, k" in str(study.sampler.result(study))


def test_parameters_outside_search_space_go_to_the_independent_sampler():
    class Highest(optuna.samplers.RandomSampler):
        def sample_independent(self, study, trial, name, distribution):
            return distribution.high

    study = new_study(search_space={"x": [1, 3]}, independent_sampler=Highest())
    with pytest.warns(UserWarning, match="'fold' is not in search_space, so Highest"):
        study.optimize(lambda trial: trial.suggest_int("fold", 0, 4) + line(trial), n_trials=40)
    assert (set(tally(study)), set(tally(study, "fold"))) == ({1, 3}, {4})
    assert study.sampler.best_params(study) == {"x": 1}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0.5, 2, 700], {0.5, 2.0}),
        (range(300, 0, -100), {100.0, 200.0, 300.0}),
        (FloatDistribution(0, 0.3, step=0.1), {0.0, 0.1, 0.2, 0.3}),
        (CategoricalDistribution([7.5, 1.5]), {7.5, 1.5}),
    ],
)
def test_search_space_lists_the_values_of_a_continuous_parameter(values, expected):
    study = new_study(search_space={"x": values})
    study.optimize(lambda trial: trial.suggest_float("x", 0, 500), n_trials=20)
    assert set(tally(study)) == expected
    assert study.sampler.best_params(study) == {"x": min(expected)}
    assert_counted_once(study, SelectionSampler(search_space={"x": values}))


def test_search_space_lists_a_wide_integer():
    study = new_study(search_space={"x": IntDistribution(0, 199)})
    study.optimize(lambda trial: trial.suggest_int("x", 0, 199), n_trials=200)
    assert sorted(tally(study)) == list(range(200))


@pytest.mark.parametrize(
    ("space", "error", "message"),
    [
        (["x"], TypeError, "must map parameter names"),
        ({}, ValueError, "empty"),
        ({"x": "abc"}, TypeError, "list of values"),
        ({"x": []}, ValueError, "no values"),
        ({"x": FloatDistribution(0, 1)}, ValueError, "continuous"),
        ({"x": [7, "a"]}, ValueError, "do not fit IntDistribution"),
        ({"x": range(10**12)}, ValueError, "too large to list"),
        ({"x": itertools.count()}, ValueError, r"search_space\['x'\] has over 1,000,000"),
    ],
)
def test_a_bad_search_space_is_refused(space, error, message):
    with pytest.raises(error, match=message):
        new_study(search_space=space).optimize(line, n_trials=1)


def wide(trial):
    return sum(trial.suggest_int(f"x{i}", 0, 99) for i in range(8))


def test_a_space_too_large_to_list_is_refused_in_its_first_trial():
    study = new_study()
    with pytest.raises(ValueError, match=r"too large to list.*'x3' have 100,000,000.*cgr-spline"):
        study.optimize(wide, n_trials=10)
    assert len(study.trials) == 1


def test_a_long_chain_of_choices_is_not_taken_for_a_large_space():
    def objective(trial):
        layers = 0
        while layers < 30 and trial.suggest_categorical(f"more{layers}", [True, False]):
            layers += 1
        return -layers

    study = new_study()
    study.optimize(objective, n_trials=31)
    assert sorted(-trial.value for trial in study.trials) == list(range(31))


def test_a_large_space_that_another_sampler_ran_has_an_uncertified_answer():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(wide, n_trials=30)
    result = new_sampler(confidence=0.5, objective_family="deterministic").result(study)
    assert (result.best, result.certified) == (study.best_params, False)


def test_added_trials_count_in_any_order_of_parameters():
    def objective(trial):
        return trial.suggest_int("x", 0, 1) + 2 * trial.suggest_int("y", 0, 1)

    study = new_study("equal")
    distributions = dict.fromkeys("yx", IntDistribution(0, 1))
    for _ in range(3):
        study.add_trial(
            optuna.create_trial(params={"y": 1, "x": 0}, distributions=distributions, value=2)
        )
    study.optimize(objective, n_trials=9)
    assert list(study.sampler.result(study).counts.values()) == [3] * 4


def test_an_added_trial_that_lists_a_child_before_its_parent_hides_no_leaf():
    study = new_study(confidence=0.95)
    distributions = {
        "depth": IntDistribution(1, 4),
        "model": CategoricalDistribution(["constant", "tree", "svm"]),
    }
    params = {"depth": 2, "model": "tree"}
    study.add_trial(optuna.create_trial(params=params, distributions=distributions, value=4))
    study.optimize(models, n_trials=1000)
    for sampler in (study.sampler, new_sampler(confidence=0.95)):
        result = sampler.result(study)
        assert (result.best, result.certified, result.dropped) == (BEST_MODEL, True, ())
        assert (len(result.counts), result.total) == (11, len(study.trials))


def test_a_widened_range_adds_systems_and_keeps_the_data():
    study = new_study()
    study.optimize(line, n_trials=50)
    study.optimize(lambda trial: trial.suggest_int("x", -3, 4) + noise(trial), n_trials=200)
    assert study.sampler.best_params(study) == {"x": -3}
    assert_counted_once(study)


@pytest.mark.filterwarnings("ignore:SelectionSampler gave up")
@pytest.mark.parametrize("narrowed", ["x", "y"])
def test_values_that_the_objective_no_longer_offers_are_given_up_at_once(narrowed):
    def objective(trial, low=0):
        values = (trial.suggest_int(name, low * (name == narrowed), 3) for name in "xy")
        return sum(values) + noise(trial, 0.1)

    study = new_study()
    study.optimize(objective, n_trials=50)
    with pytest.warns(UserWarning, match="no longer offers"):
        study.optimize(lambda trial: objective(trial, low=2), n_trials=1)
    for sampler in (study.sampler, SelectionSampler()):
        result = sampler.result(study)
        assert (result.best, len(result.dropped)) == ({"x": 0, "y": 0, narrowed: 2}, 8)
    study.optimize(objective, n_trials=50)
    result = study.sampler.result(study)
    assert (result.best, result.dropped, result.total) == ({"x": 0, "y": 0}, (), 101)


@pytest.mark.filterwarnings("ignore:SelectionSampler gave up")
def test_a_range_that_keeps_changing_keeps_all_its_values():
    def objective(trial):
        low = int(trial.number == 99 or noise(trial, stream="low") > 0)
        return trial.suggest_int("x", low, 4) + noise(trial, 0.1)

    study = new_study()
    study.optimize(objective, n_trials=100)
    assert study.sampler.best_params(study) == {"x": 0}


def test_trials_outside_search_space_are_left_out():
    def objective(trial):
        return line(trial) + trial.suggest_int("y", 0, 1)

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(lambda trial: trial.suggest_int("x", -9, -8), n_trials=2)
    study.optimize(objective, n_trials=30)
    study.sampler = SelectionSampler(search_space={"x": [3, 4], "y": [0, 1]}, seed=0)
    study.enqueue_trial({"x": 0})
    study.optimize(objective, n_trials=200)
    result = study.sampler.result(study)
    outside = sum(trial.params["x"] < 3 for trial in study.trials)
    assert (result.best, len(result.counts)) == ({"x": 3, "y": 0}, 4)
    assert result.total == 232 - outside
    assert f"left out: {outside}." in str(result)


@pytest.mark.parametrize("single", [False, True])
def test_a_study_with_nothing_to_choose_has_no_answer(single):
    def objective(trial):
        return trial.suggest_int("x", 50, 250) + (single and trial.suggest_int("n", 2, 2))

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, n_trials=20)
    with pytest.warns(UserWarning, match="nothing to choose.*only in x.*search_space"):
        result = new_sampler(confidence=0.9).result(study)
    assert (result.best, result.certified, result.probability) == (None, False, None)
    assert str(result).startswith("No answer") and "nothing to choose" in str(result)


def dependent(trial):
    """Twelve leaves, which all have every parameter."""
    high = trial.suggest_int("high", 0, 2)
    return trial.suggest_int("shift", 0, 1) - trial.suggest_int("low", 0, high) + noise(trial, 0.1)


@pytest.mark.filterwarnings("error:SelectionSampler gave up")
@pytest.mark.parametrize(("objective", "leaves"), [(models, 11), (dependent, 12)])
@pytest.mark.parametrize("seed", range(2))
def test_a_storage_that_shuffles_parameters_invents_no_system(objective, leaves, seed):
    class Shuffling(optuna.storages.InMemoryStorage):
        """As Optuna's gRPC proxy does, whose messages keep no order."""

        def get_trial(self, trial_id):
            return self.shuffled(super().get_trial(trial_id))

        def get_all_trials(self, *args, **kwargs):
            return list(map(self.shuffled, super().get_all_trials(*args, **kwargs)))

        def shuffled(self, trial):
            trial, items = copy.copy(trial), list(trial.distributions.items())
            trial.distributions = dict(rng.sample(items, len(items)))
            trial.params = {name: trial.params[name] for name in trial.distributions}
            return trial

    rng = random.Random(seed)
    study = new_study("equal", storage=Shuffling(), seed=seed)
    for trials in (2, 3, 5 * leaves - 5):
        study.sampler = SelectionSampler("equal", seed=seed)
        study.optimize(objective, n_trials=trials)
    for sampler in (study.sampler, SelectionSampler()):
        assert list(sampler.result(study).counts.values()) == [5] * leaves


def test_a_branch_on_a_continuous_parameter_loses_no_trial():
    def objective(trial):
        value = line(trial)
        if trial.suggest_float("u", 0, 1) < 0.5:
            value += trial.suggest_int("extra", 1, 2)
        return value

    study = new_study()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        study.optimize(objective, n_trials=150)
    result = study.sampler.result(study)
    assert (result.total, len(result.counts), result.best) == (150, 15, {"x": 0})


def bowl(trial):
    """10^12 points. The best one that is feasible has every x at 400."""
    x = [trial.suggest_int(f"x{i}", 0, 999) for i in range(4)]
    trial.set_user_attr("g", 1600 - sum(x) + noise(trial, 1, "g"))
    return sum((value - 300) ** 2 for value in x) + noise(trial, 100)


def test_cgr_spline_searches_integers_under_a_constraint_across_a_restart():
    study = new_study("cgr-spline", constraints_func=lambda trial: [trial.user_attrs["g"]])
    study.optimize(bowl, n_trials=600)
    study.sampler = SelectionSampler(
        "cgr-spline", constraints_func=lambda trial: [trial.user_attrs["g"]], seed=0
    )
    study.optimize(bowl, n_trials=600)
    best = study.sampler.best_params(study).values()
    assert sum(best) >= 1599
    assert sum((value - 300) ** 2 for value in best) < 1.05 * 40_000
    assert study.sampler.result(study).total == 1200


def test_cgr_spline_answers_in_the_parameters_own_values():
    def objective(trial):
        x = trial.suggest_int("x", -500, 500, step=5)
        y = trial.suggest_float("y", 0.1, 9.9, step=0.1)
        shift = trial.suggest_categorical("shift", ["up", "down"]) == "up"
        return (x / 50 - 2.1) ** 2 + (y - 0.7) ** 2 + shift + noise(trial, 1e-4)

    study = new_study("cgr-spline")
    study.optimize(objective, n_trials=500)
    result = study.sampler.result(study)
    assert result.best == {"x": 105, "y": 0.7, "shift": "down"}
    assert result.best in result.rivals
    assert "(x=105, y=0.7, shift='down')" in str(result)


@pytest.mark.parametrize("seed", range(2))
def test_cgr_spline_is_not_held_near_its_random_first_trial(seed):
    def objective(trial):
        x, y = trial.suggest_int("x", 0, 9999), trial.suggest_int("y", 0, 9999, step=3)
        return (x - 1234) ** 2 + (y - 4500) ** 2 + noise(trial, 0.1)

    study = new_study("cgr-spline", seed=seed)
    study.optimize(objective, n_trials=600)
    assert study.sampler.best_params(study) == {"x": 1234, "y": 4500}


def test_cgr_spline_visits_an_enqueued_start_and_its_neighbours():
    study = new_study("cgr-spline")
    study.enqueue_trial({"x": 123_456})
    study.optimize(lambda trial: float(trial.suggest_int("x", 0, 10**9) != 123_456), n_trials=300)
    assert study.sampler.best_params(study) == {"x": 123_456}
    assert by("x", study.sampler.result(study).counts).keys() & {123_455, 123_457}


def test_cgr_spline_loses_no_trial_to_rounding_on_a_fine_grid():
    study = new_study("cgr-spline")
    study.optimize(lambda trial: -trial.suggest_float("x", 0.1, 10**7, step=0.001), n_trials=50)
    assert study.sampler.result(study).total == 50


def test_cgr_spline_refuses_a_conditional_space():
    with pytest.raises(ValueError, match="same parameters and ranges in every trial"):
        new_study("cgr-spline").optimize(models, n_trials=200)
