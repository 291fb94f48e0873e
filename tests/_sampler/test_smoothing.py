import copy
import pickle

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

import rsbandit
from rsbandit import Constraint, Grid, Lattice, make_sampler
from rsbandit._sampler.result import findings_of

SQUARE = Lattice((0, 0), (19, 19))


def bowl(point):
    return ((point[0] - 13) ** 2 + (point[1] - 6) ** 2) / 20


def play(sampler, means, count, noise=0.3, open_asks=1, seed=0):
    rng, asked = np.random.default_rng(seed), []
    for _ in range(count // open_asks):
        for job in [sampler.ask_job() for _ in range(open_asks)][::-1]:
            h, *g = np.atleast_1d(means(job.system))
            luck = noise * (job.rng().normal() + 0.5 * rng.normal(size=1 + len(g)))
            sampler.tell(job, h + luck[0], g + luck[1:])
            asked.append(job.system)
    return asked


def unseen(result):
    return sum(count == 0 for count in result.counts.values())


@pytest.mark.parametrize(("paired", "open_asks"), [(False, 1), (True, 1), (False, 16), (True, 16)])
def test_a_bowl_is_solved_in_fewer_replications_than_it_has_systems(paired, open_asks):
    sampler = make_sampler(systems=SQUARE, paired=paired, seed=0)
    play(sampler, bowl, 160, open_asks=open_asks)
    result = sampler.result()
    assert bowl(result.best) <= 0.1  # 9 of the 400 are so good.
    assert result.counts[result.best] > 0
    assert unseen(result) > 300
    misses = [
        (gap - bowl(point) + bowl(result.best)) / error
        for point, (gap, error) in result.differences.items()
        if error > 0
    ]
    assert 0.3 < np.sqrt(np.mean(np.square(misses))) < 2  # They share much of their error.
    assert f"{unseen(result)} of 400 systems were never simulated" in str(result)


def test_limits_and_categories_are_smoothed_too():
    def means(point):
        cheaper = {"a": 0, "b": 3, "c": 1}[point.kind]
        return point.x / 4 - cheaper + (point.y - 3) ** 2 / 4, (12.5 - point.x) / 2

    grid = Grid(x=range(20), y=range(7), kind=["a", "b", "c"])
    sampler = make_sampler(systems=grid, constraints=[0], seed=0)
    play(sampler, means, 200, noise=0.15)
    assert sampler.result().best == {"x": 13, "y": 3, "kind": "b"}
    assert unseen(sampler.result()) > 300


def test_the_best_few_are_found():
    sampler = make_sampler(systems=SQUARE, top=5, seed=0)
    play(sampler, bowl, 200, noise=0.03)
    result = sampler.result()
    assert set(result.top) == {(13, 6), (12, 6), (14, 6), (13, 5), (13, 7)}
    assert result.probability > 0.5


def test_a_cliff_does_not_hide_the_best_beside_it():
    sampler = make_sampler(systems=SQUARE, seed=0)
    play(sampler, lambda p: bowl(p) + 1e6 * (p[0] > 16), 250)
    assert bowl(sampler.result().best) <= 0.1
    assert unseen(sampler.result()) > 280


@pytest.mark.xfail(strict=True, reason="such luck gives errors of about half their true size")
def test_luck_that_tilts_a_whole_stream_is_not_taken_for_a_slope():
    sampler, rng = make_sampler(systems=Grid(x=range(41))), np.random.default_rng(0)
    tilts = rng.normal(size=9)
    for x in range(41):
        values = (x / 20 - 1) ** 2 + tilts * (x / 20 - 1) + 0.01 * rng.normal(size=9)
        sampler.tell_many({"x": x}, values, instances=range(9))
    result = sampler.result()
    # A tilt of t moves the lowest point by 10 t, and the mean of nine has a third of its spread.
    error = result.differences[sampler.systems[result.best.x + 4]][1]
    assert 0.5 < error / (4 / 20 * tilts.std(ddof=1) / 3) < 2
    assert result.probability < 0.5  # It is about 0.2, and the error may be out by a factor 2.


def test_luck_that_moves_a_whole_stream_is_not_averaged_away_over_neighbours():
    sampler, rng = make_sampler(systems=Grid(x=range(41))), np.random.default_rng(0)
    luck = rng.normal(size=9)
    for x in range(41):
        values = (x / 20 - 1) ** 2 + luck + 0.01 * rng.normal(size=9)
        sampler.tell_many({"x": x}, values, instances=range(9))
    found = findings_of(sampler.result())
    assert found.smoothed
    # The standard error of nine streams, widened to Student's t on 6 degrees of freedom.
    assert found.shown[1][20, 0] == pytest.approx(luck.std(ddof=1) / 3 * 2.447 / 2, rel=0.1)
    assert found.differences[24, 1] < 0.01  # It cancels in a difference.


def test_the_start_is_spread_out():
    """Of ten points at random, two are this near in 9 draws of 10."""
    first = np.array(make_sampler(systems=SQUARE, seed=0).ask_many(10))
    distances = np.linalg.norm(first[:, None] - first, axis=2) + 99 * np.eye(10)
    assert distances.min() > 3.5


@pytest.mark.parametrize("options", [{"smooth": False}, {"rule": "equal"}])
def test_without_smoothing_the_parameters_change_no_ask(options):
    points = list(Lattice((0, 0), (5, 5)))
    named = make_sampler(systems=Lattice((0, 0), (5, 5)), seed=0, **options)
    plain = make_sampler(options.get("rule", "auto"), systems=36, seed=0)
    assert play(named, bowl, 80) == [points[k] for k in play(plain, lambda k: bowl(points[k]), 80)]


def test_a_coarse_grid_is_not_smoothed():
    first = make_sampler(systems=Lattice((0, 0), (4, 4)), seed=0).ask_many(25)
    assert first == list(Lattice((0, 0), (4, 4)))


def test_plain_numbers_are_parameters_only_on_request():
    def never_run(**options):
        sampler = make_sampler(systems=200, seed=0, **options)
        play(sampler, lambda x: (x - 70) ** 2 / 1000, 60)
        return unseen(sampler.result())

    assert never_run() == 140 < never_run(smooth=True)


def test_shuffled_means_fail_the_check_so_every_system_is_simulated():
    def result(means):
        sampler = make_sampler(systems=Lattice((0, 0), (11, 11)), seed=0)
        play(sampler, means.reshape(20, 20).__getitem__, 300)
        return sampler.result()

    means, rng = np.array([bowl(p) for p in SQUARE]), np.random.default_rng(0)
    assert unseen(result(means)) > 72
    # By luck a shuffle passes for a while, in about one run of five.
    shuffled = [result(rng.permutation(means)) for _ in range(7)]
    assert sum(not unseen(one) and "neighbours" not in str(one) for one in shuffled) >= 3


@pytest.mark.parametrize("paired", [False, True])
def test_nine_in_ten_true_means_are_within_two_printed_errors(paired):
    """On a surface with a kink and a wall, whose noise is skewed and grows with the mean."""

    def mean(point):
        return 1 + abs(point[0] - 13) / 5 + np.exp((8 - point[1]) / 2) + point[1] / 5

    shares = []
    for seed in range(8):
        sampler = make_sampler(systems=SQUARE, paired=paired, seed=seed)
        rng = np.random.default_rng(seed)
        for _ in range(150):
            job = sampler.ask_job()
            luck = job.rng().exponential() + rng.exponential() / 2 - 1.5
            sampler.tell(job, mean(job.system) * (1 + luck / 4))
        found = findings_of(sampler.result())
        assert found.smoothed
        means, errors = (part[found.ranking, 0] for part in found.shown)
        misses = np.abs(means - [mean(found.labels[k]) for k in found.ranking]) / errors
        shares.append([np.mean(misses > 2), np.mean(misses > 0.25)])
    beyond, outside = np.mean(shares, axis=0)
    assert beyond <= 0.1 + 2 * np.std(shares, axis=0, ddof=1)[0] / np.sqrt(len(shares))
    assert outside > 0.45  # Errors three times too wide would leave no more than that.


def test_a_stop_by_the_chance_is_right_before_every_system_is_simulated():
    wrong = 0
    for seed in range(6):
        sampler = make_sampler(systems=SQUARE, likely=0.95, tolerance=0.12, seed=seed)
        while not sampler.done:
            assert sampler.total < 1000  # The answer must be given the runs that it waits for.
            play(sampler, bowl, 1, seed=[seed, sampler.total])
        assert unseen(sampler.result()) > 200
        wrong += bowl(sampler.result().best) > 0.12
    assert wrong <= 1  # At 5%, more happen in one set of 30.


def test_in_the_long_run_a_hidden_needle_is_found():
    sampler = make_sampler(systems=Lattice((0, 0), (6, 6)), seed=0)
    play(sampler, lambda p: -2 if p == (1, 2) else bowl(p) - bowl((6, 6)), 17 * 49)
    assert (sampler.result().best, unseen(sampler.result())) == ((1, 2), 0)


def test_a_certificate_needs_evidence_on_every_system():
    sampler = make_sampler(systems=Lattice((0, 0), (6, 6)), confidence=0.95, smooth=True, seed=0)
    while not sampler.done:
        seed = sampler.total
        play(sampler, lambda p: -2 if p == (1, 2) else bowl(p) - bowl((6, 6)), 1, seed=seed)
    result = sampler.result()
    assert (result.best, result.certified) == ((1, 2), True)
    assert min(result.counts.values()) > 1


def test_the_chance_counts_the_systems_that_were_never_simulated():
    def chance(points):
        sampler, rng = make_sampler(systems=[{"x": x} for x in points]), np.random.default_rng(0)
        for x in range(0, 101, 10):
            sampler.tell_many({"x": x}, (x - 50) ** 2 / 100 + 0.3 * rng.normal(size=4))
        assert sampler.result().best.x == 50
        return sampler.result().probability

    # Its simulated neighbours are 5 standard errors behind, but 49 and 51 are nearly level.
    assert chance(range(0, 101, 10)) > 0.95
    assert 0.05 < chance(range(101)) < 0.7


def test_an_exact_limit_may_be_met_exactly():
    limit = Constraint(at_most=12, family="deterministic")
    sampler, rng = (
        make_sampler(systems=SQUARE, constraints=[limit], seed=0),
        np.random.default_rng(0),
    )
    for _ in range(200):
        x, y = sampler.ask()
        sampler.tell((x, y), (y - 6) ** 2 / 4 - x + 0.1 * rng.normal(), x)
    assert sampler.result().best == (12, 6)
    assert sampler.result().probability > 0.5


@pytest.mark.parametrize("value", [lambda p: 0.0, bowl, lambda p: float(p[0] > 9)])
def test_outputs_without_noise_break_nothing(value):
    sampler = make_sampler(systems=SQUARE, paired=True, seed=0)
    play(sampler, value, 70, noise=0)
    assert value(sampler.result().best) == 0


def test_a_system_that_always_fails_does_not_hold_up_the_rest():
    sampler, rng = make_sampler(systems=SQUARE, seed=0), np.random.default_rng(0)
    for _ in range(200):
        if (point := sampler.ask()) == (13, 6) or point[0] < 4:
            sampler.cancel(point)
        else:
            sampler.tell(point, bowl(point) + 0.01 * rng.normal())
    assert sampler.total > 130
    assert bowl(sampler.result().best) == 0.05


def test_a_dropped_system_is_neither_asked_for_nor_the_answer_and_a_newcomer_is_both():
    sampler = make_sampler(systems=Grid(x=range(0, 200, 5)), seed=0)
    play(sampler, lambda p: (p.x - 102) ** 2 / 50, 40, noise=0.01)
    sampler.drop({"x": 100})
    sampler.add({"x": 102})
    assert {"x": 100} not in play(sampler, lambda p: (p.x - 102) ** 2 / 50, 20, noise=0.01)
    assert sampler.result().best.x == 102


def test_a_finite_set_is_used_up_and_then_the_answer_is_exact():
    table = np.random.default_rng(0).normal(size=(20, 5)) + np.linspace(-2, 2, 20)[:, None] ** 2
    sampler = make_sampler(systems=Grid(x=range(20)), instances=5, seed=0)
    while not sampler.done:
        job = sampler.ask_job()
        sampler.tell(job, table[job.system.x, job.instance])
    result = sampler.result()
    assert (result.total, result.best.x) == (100, table.mean(axis=1).argmin())


def test_a_pilot_that_is_asked_for_comes_first():
    sampler = make_sampler(systems=Lattice((0, 0), (5, 5)), pilot=2, seed=0)
    play(sampler, bowl, 72)
    assert set(sampler.result().counts.values()) == {2}


def test_neither_a_look_nor_a_copy_nor_the_units_change_an_ask():
    sampler = make_sampler(systems=SQUARE, paired=True, seed=0)
    scaled = copy.deepcopy(sampler)
    assert play(sampler, bowl, 40) == play(scaled, lambda p: bowl(p) * 2**30, 40, 0.3 * 2**30)
    twin = pickle.loads(pickle.dumps(sampler))
    str(sampler.result())
    assert play(sampler, bowl, 20) == play(twin, bowl, 20)


@pytest.mark.parametrize("smooth", [None, False])
def test_a_stored_study_gives_the_same_answer_and_keeps_its_choice(smooth, tmp_path):
    path = tmp_path / "study.db"
    with make_sampler(systems=SQUARE, paired=True, smooth=smooth, seed=0, storage=path) as sampler:
        play(sampler, bowl, 60)
    with rsbandit.load(path) as again:
        assert str(again.result()) == str(sampler.result())
        play(again, bowl, 20)
        assert (unseen(again.result()) > 320) == (smooth is None)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"systems": ["a", "b", "c"], "smooth": True}, ValueError, "needs systems with"),
        ({"systems": SQUARE, "smooth": True, "rule": "ocba-co"}, ValueError, "smooth=True"),
        ({"systems": SQUARE, "smooth": "yes"}, TypeError, "smooth"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused(arguments, error, words):
    with pytest.raises(error, match=words):
        make_sampler(**arguments)


def test_the_model_keeps_to_one_thread_and_leaves_the_simulations_theirs(monkeypatch):
    blas, seen = ThreadpoolController().select(user_api="blas"), set()

    def threads():
        return max((library["num_threads"] for library in blas.info()), default=0)

    def watched(function):
        return lambda matrix: seen.add((function.__name__, threads())) or function(matrix)

    monkeypatch.setattr(np.linalg, "cholesky", watched(np.linalg.cholesky))
    with blas.limit(limits=2):
        if threads() != 2:
            pytest.skip("this BLAS has no threads to limit")
        sampler = make_sampler(systems=SQUARE, seed=0)
        play(sampler, lambda point: seen.add(("simulate", threads())) or bowl(point), 40)
        str(sampler.result())
    assert seen == {("cholesky", 1), ("simulate", 2)}
