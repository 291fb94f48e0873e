"""The default search, as a user drives it."""

import copy
import itertools
import json
import math
import pickle
import runpy
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import rsbandit
from rsbandit import Lattice
from rsbandit._rules.cgr_spline.domain import neighbours

TARGET = (20, 70, 45)
BOX = Lattice([0] * 3, [199] * 3)


def bowl(x, rng):
    return sum((a - b) ** 2 for a, b in zip(x, TARGET, strict=True)) + 5 * rng.normal()


def staffing(x, rng):
    """Cost rises with every variable. By Lagrange, the best is (60, 30, 20), at a cost of 360."""
    return x[0] + 4 * x[1] + 9 * x[2], sum(60 / max(a, 0.5) for a in x) - 6 + 0.2 * rng.normal()


def assert_staffed(point, within=0.02):
    assert sum(60 / a for a in point) <= 6
    assert point[0] + 4 * point[1] + 9 * point[2] <= 360 * (1 + within)


def search(lattice=BOX, **options):
    return rsbandit.make_sampler("cgr-spline", systems=lattice, **{"seed": 1_000_000, **options})


def tell(sampler, system, outcome):
    sampler.tell(system, *(outcome if isinstance(outcome, tuple) else (outcome,)))


def drive(sampler, simulate, count):
    jobs = []
    for _ in range(count):
        jobs.append(sampler.ask_job())
        tell(sampler, jobs[-1], simulate(jobs[-1].system, jobs[-1].rng()))
    return jobs


def test_auto_searches_a_lattice_too_large_to_list():
    sampler = rsbandit.make_sampler("auto", systems=BOX, seed=0)
    assert rsbandit.run(sampler, bowl, 1500).best == TARGET
    assert len(sampler.result().counts) < 1000


def test_moves_along_the_limit_pass_the_local_minima_that_stop_unit_moves():
    def exact(x, rng):
        return staffing(x, rng)[0], sum(60 / max(a, 0.5) for a in x) - 6

    start = [(30, 30, 30)]  # on the limit, at a cost of 420
    ours = search(constraints=[0], starts=start, restart_budget=1)
    theirs = search(constraints=[0], starts=start, restart_budget=1, paper=True)
    assert rsbandit.run(theirs, exact, 300).restarts[0].solution == start[0]
    assert_staffed(rsbandit.run(ours, exact, 3000).restarts[0].solution, within=0.005)


@pytest.mark.parametrize("at_once", [1, 200])
def test_plain_asks_without_common_random_numbers_find_a_feasible_optimum(at_once):
    sampler, rng = search(constraints=[0]), np.random.default_rng(0)
    while sampler.total < 16_000:
        points = sampler.ask_many(at_once)
        for k in rng.permutation(at_once):
            sampler.tell(points[k], *staffing(points[k], rng))
    assert_staffed(sampler.result().best)


def test_a_constraint_that_explodes_outside_its_limit_does_not_hide_the_optimum():
    def simulate(x, rng):
        return sum(x), np.exp(np.subtract(100, x)).sum() * rng.gamma(4, 1 / 4)

    # By convexity no other point with a sum of 300 or less has a mean below 3.3.
    assert rsbandit.run(search(constraints=[3.3]), simulate, 6000).best == (100, 100, 100)


def test_first_asks_spread_over_several_points():
    assert len(set(search().ask_many(30))) >= 5


def test_the_example_finds_a_plan_that_meets_its_limit_on_new_days(capsys):
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "lattice_call_centre.py"))
    plan, rng = example["main"](budget=2500).best, np.random.default_rng(1)
    late = [example["simulate"](plan, rng)["late"] for _ in range(400)]
    assert np.mean(late) <= 0.1 + 3 * np.std(late) / 20
    assert sum(plan) < 70  # the calls alone keep 42 agents busy; a random plan has 102
    assert "incumbent" in capsys.readouterr().out


def test_common_random_numbers_find_a_difference_far_below_the_noise():
    def simulate(x, rng):
        return bowl(x, rng) + 1e4 * rng.normal()

    assert rsbandit.run(search(), simulate, 4000).best == TARGET


def test_lost_asks_and_failures_do_not_stop_the_search():
    sampler, rng = search(constraints=[0]), np.random.default_rng(0)
    while sampler.total < 16_000:
        job, luck = sampler.ask_job(), rng.random()
        if luck < 0.05 or job.system[0] > 150 or job.stream % 50 == 0:
            sampler.cancel(job)
        elif luck > 0.07:
            sampler.tell(job, *staffing(job.system, job.rng()))
    assert_staffed(sampler.result().best)


def test_a_job_that_is_cancelled_and_then_told_is_not_asked_for_again():
    sampler = search()
    job = sampler.ask_job()
    sampler.cancel(job)
    assert copy.copy(sampler).ask_job() == job
    sampler.tell(job, 1.0)
    assert job not in drive(sampler, bowl, 50)


def test_many_replications_for_each_ask_are_put_to_use():
    sampler, rng = search(), np.random.default_rng(0)
    for _ in range(400):
        point = sampler.ask()
        sampler.tell_many(point, [bowl(point, rng) for _ in range(20)])
    assert math.dist(sampler.result().best, TARGET) <= 1.5


def test_reserved_work_told_on_foreign_streams_counts_for_the_search():
    sampler, twin = search(starts=[(9, 9, 9)]), search(starts=[(9, 9, 9)])
    for one in (sampler, twin):
        one.tell(one.ask(), 1.0)
    for stream in range(3):
        sampler.reserve((9, 9, 9))
        sampler.tell(rsbandit.Job((9, 9, 9), stream), 1.0)
    assert twin.ask() == (9, 9, 9) != sampler.ask()


@pytest.mark.parametrize(
    ("where", "best"),
    [
        (lambda x: sum(x) <= 105, (10, 60, 35)),
        (lambda x: sum(x) == 165, (30, 80, 55)),
        (lambda x: x[0] >= x[1], (45, 45, 45)),
        (lambda x: all(a % 7 == 0 for a in x), (21, 70, 42)),
    ],
)
def test_where_is_never_left_and_its_edge_is_followed(where, best):
    sampler = search(Lattice(BOX.lower, BOX.upper, where), direction="maximize")
    jobs = drive(sampler, lambda x, rng: -bowl(x, rng), 3000)
    assert all(where(job.system) for job in jobs)
    assert sampler.result().best == best


def test_huge_bounds_and_fixed_variables_keep_their_digits():
    far = 10**30
    lattice = Lattice([far, 7, 0], [far + 1000, 7, 10**12])
    result = rsbandit.run(
        search(lattice), lambda x, rng: abs(x[0] - far - 3) + abs(x[2] - 5), budget=4000
    )
    assert result.best == (far + 3, 7, 5)


def test_with_nothing_feasible_there_is_no_best_and_the_nearest_is_named():
    sampler = search(constraints=[-50])
    result = rsbandit.run(sampler, lambda x, rng: (x[0], bowl(x, rng)), 3000)
    assert result.best is None
    assert math.dist(result.nearest, TARGET) <= 2


@pytest.mark.parametrize("paper", [False, True])
def test_a_copy_made_at_any_moment_goes_on_as_the_original(paper):
    lattice = Lattice(BOX.lower, BOX.upper, where=lambda x: x[0] != 3)
    sampler = search(lattice, constraints=[0], paper=paper)
    for count in (333, 1200, 777):
        drive(sampler, staffing, count)
        sampler.drop(sampler.ask())
        twin = pickle.loads(pickle.dumps(sampler))
        assert drive(twin, staffing, 300) == drive(sampler, staffing, 300)


def test_memory_does_not_grow_with_the_replications():
    sampler, sizes = search(Lattice([19, 69, 45], [21, 71, 45]), paper=True, pilot=3000), []
    for _ in range(2):
        drive(sampler, bowl, 8192)
        sizes.append(len(pickle.dumps(sampler)))
    assert sizes[1] - sizes[0] < 8192  # under a byte each


@pytest.mark.parametrize("paper", [False, True])
def test_a_new_sampler_goes_on_from_the_best_points_of_a_history(paper):
    def needle(x, rng):  # no search would find it from afar
        return min(bowl(x, rng), 400 + 5 * rng.normal())

    sampler, rng = search(Lattice([0] * 3, [2000] * 3), paper=paper), np.random.default_rng(0)
    for point in [(25, 66, 49), (900, 900, 900), (5, 1500, 700)]:
        sampler.tell_many(point, [needle(point, rng) for _ in range(10)])
    assert sampler.result().best == (25, 66, 49)
    assert rsbandit.run(sampler, needle, 3000).best == TARGET


@pytest.mark.parametrize("starts", [None, [(9000, 100)]])
def test_one_poor_point_told_first_does_not_hold_the_search_back(starts):
    sampler = search(Lattice([0, 0], [9999, 3333]), starts=starts)
    sampler.tell((8000, 3000), 7e7)
    result = rsbandit.run(sampler, lambda x, rng: math.dist(x, (1234, 1500)) ** 2, 1000)
    assert result.best == (1234, 1500)


@pytest.mark.parametrize("at_once", [1, 16])
def test_a_stored_study_keeps_its_answer_and_goes_on_with_new_streams(tmp_path, at_once):
    path = tmp_path / "study.db"
    sampler, told = search(constraints=[0], storage=path, seed=None if at_once == 1 else 0), []
    while sampler.total < 4000:
        for job in [sampler.ask_job() for _ in range(at_once)][::-1]:
            sampler.tell(job, *staffing(job.system, job.rng()))
            told.append(job)
    before = sampler.result()
    sampler.close()
    reopened = rsbandit.load(path)
    after = reopened.result()
    assert after.counts == before.counts
    assert after.restarts == before.restarts
    assert after.best == before.best or at_once > 1
    assert not {job.stream for job in drive(reopened, staffing, 500)} & {j.stream for j in told}


@pytest.fixture
def certified(tmp_path, monkeypatch):
    """A stored study and its result, in a version whose search goes another way."""
    with search(Lattice([0] * 2, [40] * 2), confidence=0.9, storage=tmp_path / "s.db") as sampler:
        result = rsbandit.run(sampler, dish, 20_000)
    assert result.certified
    monkeypatch.setattr("rsbandit._rules.lattice_search.restarts._FIRST_RADIUS", 0.4)
    return tmp_path / "s.db", result


def dish(x, rng):
    return (x[0] - 9) ** 2 + (x[1] - 14) ** 2 + rng.normal()


def test_the_log_and_the_certificate_outlast_a_change_of_constants(certified):
    path, before = certified
    stored = path.read_bytes()
    with rsbandit.load(path) as sampler:
        after = sampler.result()
        assert sampler.done
    assert (after.best, after.rivals, after.restarts) == ((9, 14), before.rivals, before.restarts)
    assert "No certificate" not in str(after)
    assert path.read_bytes() == stored


def test_the_log_goes_on_from_its_stored_lines(certified):
    path, before = certified
    with rsbandit.load(path) as sampler:
        drive(sampler, dish, 3000)
        log = sampler.result().restarts
    assert len(log) > len(before.restarts)
    assert log[: len(before.restarts)] == before.restarts
    assert [line.restart for line in log] == list(range(1, len(log) + 1))
    assert rsbandit.load(path).result().restarts == log


def test_a_stored_certificate_holds_only_on_its_own_terms(certified):
    path, _ = certified
    assert not rsbandit.load(path, rare=0.0001).done
    assert not rsbandit.load(path, objective_bounds=(-1e6, 1e6)).done
    with rsbandit.load(path) as sampler:
        sampler.drop((9, 15))
    assert not rsbandit.load(path).done


def test_a_damaged_line_of_the_log_is_named(certified):
    with closing(sqlite3.connect(certified[0])) as connection, connection:
        connection.execute("UPDATE events SET value = replace(value, 'psi', 'chi')")
    with pytest.raises(ValueError, match=r"restart log.*damaged"):
        rsbandit.load(certified[0])


def test_a_stored_certificate_is_not_taken_for_a_surer_one(certified):
    assert not search(Lattice([0] * 2, [40] * 2), confidence=0.999, storage=certified[0]).done


def test_a_stored_certificate_is_withdrawn_for_a_better_point(certified):
    with rsbandit.load(certified[0]) as sampler:
        sampler.tell_many((9, 15), np.random.default_rng(0).normal(-50, 1, 5000))
        assert not sampler.done


@pytest.mark.parametrize("paper", [False, True])
def test_replayed_seeds_withhold_the_certificate_and_common_streams_do_not(paper):
    def replaying(x, rng):
        return dish(x, np.random.default_rng([*x, rng.integers(5)]))

    options = {"paper": True} if paper else {"confidence": 0.9}
    honest, replayed = (
        rsbandit.run(search(Lattice([0] * 2, [40] * 2), **options), simulate, 4000)
        for simulate in (dish, replaying)
    )
    assert (honest.certified, replayed.certified) == (not paper, False)
    assert "repeating" not in str(honest)
    assert "repeating" in str(replayed)


def test_floor_is_an_option_of_auto_on_a_lattice_too_large_to_list():
    def fewest(floor):
        sampler = rsbandit.make_sampler("auto", systems=BOX, floor=floor, selection=0.8, seed=0)
        drive(sampler, lambda x, rng: bowl(x, rng) + 100 * abs(x[0] - 20), 3000)
        return sampler._search.selection.fresh.of(neighbours(TARGET)).counts.min()

    # The selection has about 2,400 replications for at most 16 rivals: 5 * √150 is 61.
    assert fewest(0) < 61 <= fewest(5)


def test_result_says_that_it_is_local_and_carries_the_log():
    sampler = search(constraints={"late": rsbandit.Constraint(at_least=0)}, direction="maximize")
    result = rsbandit.run(sampler, lambda x, rng: tuple(-y for y in staffing(x, rng)), 8000)
    assert "local search" in str(result)
    assert f"only {len(result.rivals)} rivals" in str(result)
    assert result.best in result.rivals
    last = result.restarts[-1]
    assert last.means[0] == -staffing(last.incumbent, np.random.default_rng(0))[0]
    lines = str(result.restarts).splitlines()
    assert "late" in lines[0]
    assert str(last.incumbent) in lines[-1]
    assert len(lines) == 1 + last.restart
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert data["restarts"][-1]["incumbent"] == list(last.incumbent)
    assert result.relabel(str).restarts[-1].incumbent == str(last.incumbent)
    assert str(copy.deepcopy(result.restarts)) == str(result.restarts)


def test_answer_keeps_clear_of_a_limit_unless_feasibility_is_0():
    def told(**options):
        sampler = search(Lattice([0], [9]), constraints=[0], **options)
        wobble = np.resize([1.0, -1.0], 100)  # a standard error of 0.1
        sampler.tell_many((1,), np.full(100, 1.0), wobble - 0.1)
        sampler.tell_many((2,), np.full(100, 2.0), wobble - 0.3)
        return sampler.result()

    assert (told().best, told(feasibility=0).best) == ((2,), (1,))
    assert "look better are too near a limit" in str(told())


def test_a_certificate_covers_the_neighbours_and_rests_on_replications_of_its_own():
    sampler = search(confidence=0.95)
    jobs = []
    while not sampler.done:
        jobs += drive(sampler, bowl, 50)
        assert sampler.total < 200_000
    result = sampler.result()
    assert result.certified
    assert result.best == TARGET
    assert len(result.restarts) >= 3
    assert sum(math.dist(rival, TARGET) == 1 for rival in result.rivals) == 6
    assert "not the whole lattice" in str(result)
    streams, uses = np.unique([job.stream for job in jobs], return_counts=True)
    unshared = set(streams[uses == 1].tolist())
    fresh = sampler._search.selection.fresh.of([TARGET]).counts[0]
    assert 0 < fresh <= sum(job.system == TARGET and job.stream in unshared for job in jobs)
    sampler.drop(TARGET)
    assert not sampler.done


def test_shares_of_the_risk_sum_to_at_most_1():
    from rsbandit._rules.lattice_search.guarantee import share_of_risk

    assert 0.99 < sum(map(share_of_risk, range(1, 100_000))) <= 1


def test_no_feasible_rival_is_no_certificate_that_nothing_is_feasible():
    sampler = search(constraints=[-1e6], confidence=0.9, restart_budget=1)
    drive(sampler, lambda x, rng: (rng.normal(), bowl(x, rng)), 9000)
    assert len(sampler.result().restarts) >= 3
    assert not sampler.done


def test_with_every_point_dropped_ask_says_so():
    sampler = search(Lattice([0], [1]))
    drive(sampler, lambda x, rng: rng.normal(), 100)
    sampler.drop((0,))
    assert set(sampler.ask_many(50)) == {(1,)}
    sampler.drop((1,))
    with pytest.raises(ValueError, match="dropped"):
        sampler.ask()


@pytest.mark.parametrize("upper", [9, 10**6])
def test_an_empty_lattice_is_refused_after_a_bounded_number_of_tries(upper):
    calls = itertools.count()
    with pytest.raises(ValueError, match="no valid point"):
        search(Lattice([0] * 4, [upper] * 4, where=lambda x: next(calls) < 0))
    assert next(calls) < 60_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"starts": [(0, 0, 200)]}, r"starts.*\(0, 0, 200\).*outside the box"),
        ({"starts": [(0, 0)]}, "starts.*3 integers"),
        ({"starts": [(0, 0.5, 0)]}, "starts.*3 integers"),
        ({"starts": (1, 2, 3)}, "starts must be a list of points"),
        ({"lattice": Lattice([0], [9], lambda x: x[0]), "starts": [(0,)]}, "`where` rejects"),
        ({"lattice": [1, 2, 3]}, "searches a Lattice"),
        ({"lattice": Lattice([0] * 201, [1] * 201)}, "at most 200 variables"),
        ({"lattice": Lattice([0], [10**16])}, "ranges of at most"),
        ({"delta": 0.5}, "delta must be above 0 and below 0.5"),
        ({"relaxation": "error"}, "relaxation.*standard-error"),
        ({"floor": -1}, "floor"),
        ({"flor": 1}, "no option 'flor'.*floor"),
        ({"sample_growth": 1}, "sample_growth"),
        ({"feasibility": 1}, "feasibility"),
        ({"selection": 0.6, "refinement": 0.4}, "sum to less than 1"),
        ({"paper": True, "confidence": 0.9}, "confidence needs the final selection"),
        ({"paper": "yes"}, "paper must be True or False"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        search(**options)
