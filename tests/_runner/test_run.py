"""`run` in one process: budgets, what a simulator may return, faults and Ctrl-C."""

import functools
import io
import math
import signal
import sys
from collections import Counter, namedtuple

import numpy as np
import pytest

import rsbandit
from rsbandit import Constraint, Lattice, SimulationError, make_sampler, run

LATE = {"late": 2.5}


def line(system, rng):
    """Cost falls and lateness rises with the system, so 2 is the best under LATE."""
    return rng.normal(-system, 0.3), rng.normal(system, 0.3)


def sampler_for_line(rule="auto", **arguments):
    return make_sampler(rule, **{"systems": 5, "constraints": LATE, "seed": 0, **arguments})


def assert_no_open_ask(sampler):
    for system in sampler.systems:
        with pytest.raises(ValueError, match="no open ask"):
            sampler.cancel(system)


def test_budget_is_the_total_that_the_sampler_holds():
    sampler = sampler_for_line()
    assert run(sampler, line, 100).total == 100
    assert run(sampler, line, 300).total == 300
    result = run(sampler, line, 200)
    assert (result.total, result.best) == (300, 2)


@pytest.mark.parametrize("paired", [None, False])
def test_run_is_the_loop_that_a_user_would_write(paired):
    by_hand = sampler_for_line(paired=paired is None)
    for _ in range(200):
        job = by_hand.ask_job()
        by_hand.tell(job, *line(job.system, job.rng()))
    assert run(sampler_for_line(paired=paired), line, 200).to_dict() == by_hand.result().to_dict()
    assert run(sampler_for_line(seed=1), line, 200).means != by_hand.result().means


def test_a_certified_answer_ends_the_run_early():
    result = run(sampler_for_line(confidence=0.95), line, 100_000)
    assert (result.certified, result.best) == (True, 2)
    assert result.total < 1000


@pytest.mark.parametrize(
    "returned",
    [
        (1, (2, 3)),
        [1.0, [2.0, 3.0]],
        (1, 2, 3),
        np.array([1, 2, 3]),
        (np.float32(1), np.array([2.0, 3.0])),
        (1, {"b": 3, "a": 2}),
        {"b": 3, "cost": 1, "a": 2},
        namedtuple("Out", "b cost a")(3, 1, 2),
        namedtuple("Out", "B A Cost")(3, 2, 1),
        (1, namedtuple("Limits", "b a")(3, 2)),
        namedtuple("Out", "x y z")(1, 2, 3),
        namedtuple("Out", "cost a other")(1, 2, 3),
        namedtuple("Out", "h g")(1, (2, 3)),
    ],
    ids=repr,
)
def test_natural_forms_of_an_outcome_mean_the_same(returned):
    sampler = make_sampler(systems=1, constraints={"a": 9, "b": 9})
    assert run(sampler, lambda system, rng: returned, 2).means[0] == (1, 2, 3)


@pytest.mark.parametrize(
    "returned",
    [1, True, np.array(1.0), np.ones(1), (1,), (1, ()), (1, []), (1, None), (1, {}), {"cost": 1}],
    ids=repr,
)
def test_without_constraints_the_objective_is_enough(returned):
    assert run(make_sampler(systems=1), lambda system, rng: returned, 2).means[0] == (1,)


@pytest.mark.parametrize("form", [lambda g: g, lambda g: (None, g), lambda g: {"late": g}])
def test_a_feasibility_rule_needs_no_objective(form):
    sampler = sampler_for_line("szechtman-yucesan")
    result = run(sampler, lambda system, rng: form(line(system, rng)[1]), 200)
    assert result.feasible == [0, 1, 2]


@pytest.mark.parametrize("on_error", ["stop", "skip"])
@pytest.mark.parametrize(
    ("constraints", "returned", "cause"),
    [
        (LATE, None, "`return` missing"),
        (LATE, 1.0, r"must return \(h, g\).*'late'"),
        (LATE, (1.0, 2.0, 3.0), r"must return \(h, g\)"),
        (LATE, (1.0, (2.0, 3.0)), "g has 2 values"),
        (LATE, ("1.0", 2.0), "must be a number"),
        (LATE, (1.0, {"early": 2.0}), "early"),
        ({"a": 0, "b": 0}, namedtuple("Out", "a cost other")(1, 2, 3), "'a' is out of place"),
        (None, (1.0, 2.0), "one number.*no constraints"),
        ({"late": Constraint(at_most=0.1, family="bernoulli")}, (1.0, 2.0), "from 0 to 1"),
    ],
)
def test_an_outcome_that_does_not_fit_stops_the_run_and_is_explained(
    constraints, returned, cause, on_error
):
    sampler = sampler_for_line(constraints=constraints)
    with pytest.raises(SimulationError, match=cause):
        run(sampler, lambda system, rng: returned, 10, on_error=on_error)
    assert sampler.total == 0


def test_a_deterministic_measure_that_varies_is_reported_with_its_job():
    with pytest.raises(SimulationError, match=r"stream \d+.*declared deterministic"):
        run(sampler_for_line(objective_family="deterministic"), line, 100)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"sampler": "auto"}, "make_sampler"),
        ({"simulate": 3}, "function of"),
        ({"simulate": lambda system: 1.0}, r"takes \(system\)"),
        ({"budget": -1}, "budget .*-1"),
        ({"budget": 2.5}, "budget .*2.5"),
        ({"budget": None}, "give budget, seconds or spend"),
        ({"seconds": 0}, "seconds .*above 0"),
        ({"seconds": "1h"}, "seconds must be a number"),
        ({"spend": -1}, "spend .*-1"),
        ({"spend": 25}, "needs a price"),
        ({"executor": 4}, "workers="),
        ({"workers": 0}, "workers .*0"),
        ({"on_error": "ignore"}, "stop, retry, skip"),
        ({"progress": "yes"}, "progress"),
    ],
)
def test_a_bad_argument_is_named(arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        run(**{"sampler": sampler_for_line(), "simulate": line, "budget": 10, **arguments})


def test_a_decorator_may_supply_further_arguments():
    def shifted(system, rng, shift):
        return shift

    simulate = functools.wraps(shifted)(lambda system, rng: shifted(system, rng, 7.0))
    assert run(make_sampler(systems=1), simulate, 2).means[0] == (7.0,)


def sometimes(fault, chance=0.1):
    def simulate(system, rng):
        return fault() if rng.random() < chance else line(system, rng)

    return simulate


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda: 1 / 0, r"ZeroDivisionError: division by zero \(.*test_run.py, line \d+\)"),
        (lambda: sys.exit(3), "SystemExit: 3"),
        (lambda: (math.nan, 0.0), "not finite"),
        (lambda: (0.0, np.array([np.inf])), "not finite"),
        (lambda: math.nan, "not finite"),
    ],
)
def test_a_fault_stops_the_run_with_the_job_that_repeats_it(fault, cause):
    sampler, calls = sampler_for_line(), []

    def simulate(system, rng):
        calls.append(system)
        return sometimes(fault, 0.02)(system, rng)

    with pytest.raises(SimulationError, match=cause) as caught:
        run(sampler, simulate, 5000)
    job = caught.value.job
    assert f"system {job.system} with stream {job.stream}" in str(caught.value)
    assert job.rng().random() < 0.02
    assert sampler.total == len(calls) - 1
    assert_no_open_ask(sampler)
    assert run(sampler, line, sampler.total + 200).best == 2


def test_the_simulators_exception_is_the_cause():
    with pytest.raises(SimulationError) as caught:
        run(sampler_for_line(), sometimes(lambda: {}["key"]), 1000)
    assert isinstance(caught.value.__cause__, KeyError)


def test_skipping_spends_the_budget_counts_failures_and_warns_of_bias():
    failed = Counter()

    def simulate(system, rng):
        if rng.random() < 0.2:
            failed[system] += 1
            return math.nan
        return line(system, rng)

    result = run(sampler_for_line(), simulate, 500, on_error="skip")
    assert (result.total, result.best, result.dropped) == (500, 2, ())
    assert result.failures == failed
    assert f"leave out {failed.total()} failed" in str(result)
    assert "biased" in str(result)


def test_a_retry_that_succeeds_gives_the_run_that_had_no_fault():
    calls = []

    def simulate(system, rng):
        calls.append(system)
        if len(calls) % 7 in (1, 2):
            raise ConnectionError("no licence")
        return line(system, rng)

    result = run(sampler_for_line(), simulate, 200, on_error="retry")
    assert result.means == run(sampler_for_line(), line, 200).means
    assert sum(result.failures.values()) == len(calls) - 200
    assert "biased" not in str(result)


def test_a_stream_that_always_fails_is_tried_three_times_and_skipped():
    draws = Counter()

    def simulate(system, rng):
        draws[system, (draw := rng.random())] += 1
        return math.nan if draw < 0.1 else line(system, rng)

    result = run(sampler_for_line(), simulate, 200, on_error="retry")
    assert {count for (_, draw), count in draws.items() if draw < 0.1} == {3}
    assert result.total == 200
    assert "biased" in str(result)


@pytest.mark.parametrize("on_error", ["skip", "retry"])
@pytest.mark.parametrize("rule", ["auto", "equal", "hunter-pasupathy", "score", "thompson"])
@pytest.mark.parametrize("good_at_first", [0, 30])
def test_a_system_that_always_fails_is_given_up(rule, on_error, good_at_first):
    calls = Counter()

    def simulate(system, rng):
        calls[system] += 1
        return math.nan if system == 2 and calls[2] > good_at_first else line(system, rng)

    # In pairs, thirty results would settle the matter, and the system would not be asked again.
    sampler = sampler_for_line(rule, paired=False if good_at_first else None)
    result = run(sampler, simulate, 600, on_error=on_error)
    assert (result.total, result.best, result.dropped) == (600, 1, (2,))
    assert calls[2] < good_at_first + 100
    assert_no_open_ask(sampler)


def test_a_search_goes_round_a_point_that_always_fails():
    def simulate(point, rng):
        return math.nan if point == (5,) else rng.normal((point[0] - 5.2) ** 2, 0.1)

    sampler = make_sampler("cgr-spline", systems=Lattice([0], [50]), starts=[(5,)], seed=0)
    result = run(sampler, simulate, 2000, on_error="skip")
    assert (result.total, result.best) == (2000, (6,))
    assert list(result.failures) == [(5,)]


def test_a_system_that_fails_half_the_time_is_kept():
    result = run(sampler_for_line(), sometimes(lambda: math.nan, 0.5), 2000, on_error="skip")
    assert (result.best, result.dropped) == (2, ())


@pytest.mark.parametrize("length", [150, math.inf])
@pytest.mark.parametrize("start", [0, 100])
def test_an_outage_gives_up_no_system(start, length):
    sampler, calls = sampler_for_line(), []

    def simulate(system, rng):
        calls.append(system)
        return math.nan if start < len(calls) <= start + length else line(system, rng)

    if length == math.inf:
        with pytest.raises(SimulationError, match="the last 200 replications all failed"):
            run(sampler, simulate, 400, on_error="skip")
    else:
        assert run(sampler, simulate, 400, on_error="skip").total == 400
    assert sampler.result().dropped == ()


@pytest.fixture
def ctrl_c():
    """A test run in the background inherits an ignored Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("swallowed", [False, True])
def test_ctrl_c_prints_the_answer_so_far(ctrl_c, capsys, swallowed):
    sampler = sampler_for_line()

    def simulate(system, rng):
        if sampler.total == 150:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                if not swallowed:
                    raise
        return line(system, rng)

    with pytest.raises(KeyboardInterrupt):
        run(sampler, simulate, 1000)
    assert f"Best: 2 (after {150 + swallowed} replications)" in capsys.readouterr().err
    assert_no_open_ask(sampler)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_waits_until_the_sampler_has_finished_its_change(ctrl_c):
    finished = []

    class Interrupted(rsbandit.Rule):
        def plan(self, statistics, size):
            signal.raise_signal(signal.SIGINT)
            finished.append(True)
            return [0]

    with pytest.raises(KeyboardInterrupt):
        run(sampler_for_line(Interrupted), line, 1000)
    assert finished == [True]


@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [(True, None, True), (False, None, False), (True, False, False), (False, True, True)],
)
def test_the_bar_is_drawn_on_a_terminal_or_on_request(monkeypatch, terminal, progress, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    result = run(sampler_for_line(), line, 300, progress=progress)
    assert "/300" in stream.getvalue() if shown else stream.getvalue() == ""
    assert result.means == run(sampler_for_line(), line, 300, progress=False).means


def diverging(value, chances):
    """The wild system looks better than the safe one for as long as it is finite."""

    def simulate(system, rng):
        if rng.random() < chances[system]:
            return value
        return rng.normal({"safe": 1.0, "wild": 0.9}[system], 0.05), 0.0

    return simulate


def safe_or_wild(**arguments):
    floor = {"yield": Constraint(at_least=-1, family="deterministic")}
    return make_sampler(
        systems=["safe", "wild"], constraints=floor, confidence=0.95, seed=0, **arguments
    )


@pytest.mark.parametrize("on_error", ["skip", "retry"])
@pytest.mark.parametrize(
    "value",
    [
        math.inf,
        (np.float32("inf"), 0.0),
        (0.0, -math.inf),
        (math.nan, [-math.inf]),
        {"yield": -math.inf, "loss": -math.inf},
    ],
    ids=repr,
)
def test_infinity_in_the_bad_direction_loses(value, on_error):
    simulate = diverging(value, {"safe": 0, "wild": 0.7})
    result = run(safe_or_wild(), simulate, 500, on_error=on_error)
    assert (result.best, result.dropped, result.failures) == ("safe", (), {"wild": 1})
    assert "wild returned infinity" in str(result)


@pytest.mark.parametrize(
    ("value", "chances", "cause"),
    [
        (-math.inf, {"safe": 0.7, "wild": 0}, "in the good direction"),
        ((1.0, math.inf), {"safe": 0.7, "wild": 0}, "in the good direction"),
        (math.inf, {"safe": 0.5, "wild": 0.5}, "Every system has returned infinity"),
    ],
)
def test_infinity_that_is_left_out_withholds_the_certificate(value, chances, cause, caplog):
    result = run(safe_or_wild(), diverging(value, chances), 500, on_error="skip")
    assert (result.certified, result.total, result.dropped) == (False, 500, ())
    assert cause in str(result)
    assert caplog.text.count("no certificate") == 1


def test_a_system_that_is_always_infinitely_good_is_not_given_up():
    sampler = safe_or_wild()
    with pytest.raises(SimulationError, match=r"20 results in a row.*'wild'.*-inf"):
        run(sampler, diverging(-math.inf, {"safe": 0, "wild": 1}), 500, on_error="skip")
    assert sampler.result().dropped == ()


def test_skipped_failures_leave_the_certificate_standing():
    simulate = diverging(math.nan, {"safe": 0, "wild": 0.7})
    result = run(safe_or_wild(), simulate, 500, on_error="skip")
    assert (result.best, result.certified) == ("wild", True)
    assert f"{result.failures['wild']} failed" in str(result).splitlines()[1]
