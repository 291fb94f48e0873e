"""`run` on threads, processes and Dask.

Simulators are closures, which travel by value: a worker need not be able to import this file.
"""

import itertools
import math
import os
import signal
import threading
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

from rsbandit import Lattice, SimulationError, load, make_sampler, problems, run
from rsbandit._cli import main
from rsbandit._sampler.sampler import study_of


def new_sampler(**arguments):
    return make_sampler(systems=5, constraints={"late": 2.5}, seed=0, **arguments)


def line(before=lambda system, rng: None):
    """A simulator whose best system is 2."""

    def simulate(system, rng):
        before(system, rng)
        return rng.normal(-system, 0.3), rng.normal(system, 0.3)

    return simulate


def dying_once(marker):
    """Kills its own process on one replication in fifty, but only the first time."""

    def before(system, rng):
        if rng.random() < 0.02:
            try:
                os.close(os.open(marker, os.O_CREAT | os.O_EXCL))
            except FileExistsError:
                return
            os.kill(os.getpid(), signal.SIGKILL)

    return line(before)


def assert_no_open_ask(sampler):
    for system in sampler.systems:
        with pytest.raises(ValueError, match="no open ask"):
            sampler.cancel(system)


class Unknown(Executor):
    """An executor that does not say how large it is."""

    def __init__(self, threads):
        self.inner, self.tasks = ThreadPoolExecutor(threads), 0

    def submit(self, function, *arguments):
        self.tasks += 1
        return self.inner.submit(function, *arguments)

    def shutdown(self, wait=True):
        self.inner.shutdown(wait)


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as executor:
        yield executor


@pytest.mark.parametrize("budget", [1, 7, 3000])
def test_exactly_the_budget_is_simulated_and_no_system_meets_a_stream_twice(budget):
    draws, sampler = [], new_sampler()
    with ThreadPoolExecutor(8) as threads:
        simulate = line(lambda system, rng: draws.append((system, rng.random())))
        assert run(sampler, simulate, budget, executor=threads).total == budget
    assert len(draws) == len(set(draws)) == budget
    assert_no_open_ask(sampler)


def test_one_slow_replication_does_not_hold_up_the_others():
    calls, others_done, waited = itertools.count(), threading.Event(), []

    def before(system, rng):
        call = next(calls)
        if call == 0:
            waited.append(others_done.wait(20))
        if call == 499:
            others_done.set()

    with ThreadPoolExecutor(2) as threads:
        assert run(new_sampler(), line(before), 500, executor=threads).best == 2
    assert waited == [True]


def test_short_replications_travel_in_chunks():
    with Unknown(2) as executor:
        assert run(new_sampler(), line(), 10_000, executor=executor).total == 10_000
    assert executor.tasks < 1000


def test_an_executor_of_unknown_size_is_filled():
    threads = set()

    def before(system, rng):
        threads.add(threading.get_ident())
        time.sleep(0.02)

    # A thread pool starts a thread only when all the others are busy.
    with Unknown(24) as executor:
        run(new_sampler(), line(before), 400, executor=executor)
    assert len(threads) == 24


def test_a_simulator_may_reuse_its_output_array():
    buffer, told = np.zeros(1), []

    def simulate(system, rng):
        buffer[0] = rng.random()
        told.append(buffer[0])
        return buffer

    with ThreadPoolExecutor(1) as thread:
        result = run(make_sampler(systems=1), simulate, 2000, executor=thread)
    assert result.means[0][0] == pytest.approx(np.mean(told), rel=1e-12)


def test_a_certified_answer_ends_a_parallel_run_with_no_ask_left_open():
    sampler = new_sampler(confidence=0.95)
    with ThreadPoolExecutor(4) as threads:
        result = run(sampler, line(), 100_000, executor=threads)
    assert (result.certified, result.best) == (True, 2)
    assert result.total < 1000
    assert_no_open_ask(sampler)


def test_a_search_runs_in_parallel():
    sampler = make_sampler("cgr-spline", systems=Lattice([0, 0], [2000, 2000]), seed=0)

    def bowl(point, rng):
        return rng.normal((point[0] - 700) ** 2 + (point[1] - 30) ** 2)

    with ThreadPoolExecutor(8) as threads:
        result = run(sampler, bowl, 5000, executor=threads)
    assert (result.total, result.best) == (5000, (700, 30))


def test_a_fault_keeps_the_replications_that_were_running():
    sampler, calls, together, good = new_sampler(), itertools.count(), threading.Barrier(4), []

    def before(system, rng):
        call = next(calls)
        if call < 4:
            together.wait(20)
        if call == 0:
            raise RuntimeError("broken")
        time.sleep(0.1)
        good.append(system)

    with ThreadPoolExecutor(4) as threads, pytest.raises(SimulationError, match="broken"):
        run(sampler, line(before), 1000, executor=threads)
    assert sampler.total == len(good) >= 3
    assert_no_open_ask(sampler)


@pytest.mark.parametrize("on_error", ["skip", "retry"])
def test_faults_are_passed_over_in_parallel_too(on_error):
    def simulate(system, rng):
        return math.nan if system == 2 or rng.random() < 0.1 else line()(system, rng)

    sampler = new_sampler()
    with ThreadPoolExecutor(8) as threads:
        result = run(sampler, simulate, 2000, executor=threads, on_error=on_error)
    assert (result.total, result.best, result.dropped) == (2000, 1, (2,))
    assert_no_open_ask(sampler)


def test_a_closed_executor_is_explained():
    threads, sampler = ThreadPoolExecutor(1), new_sampler()
    threads.shutdown()
    with pytest.raises(SimulationError, match=r"executor failed.*shutdown"):
        run(sampler, line(), 10, executor=threads)
    assert_no_open_ask(sampler)


def test_a_closure_with_much_data_reaches_other_processes(processes):
    table = np.arange(1e5)
    result = run(make_sampler(systems=3), lambda i, rng: table[-1 - i], 300, executor=processes)
    assert (result.total, result.means[2]) == (300, (99_997,))


def test_a_model_file_with_its_own_labels_reaches_other_processes(processes, tmp_path):
    (tmp_path / "model.py").write_text(
        "import enum\n"
        "systems = Plan = enum.Enum('Plan', 'SMALL LARGE')\n"
        "def simulate(system, rng): return float(system is Plan.SMALL)\n"
    )
    problem = problems.load(tmp_path / "model.py")
    (tmp_path / "model.py").unlink()
    result = run(make_sampler(systems=problem.systems), problem.simulate, 50, executor=processes)
    assert result.best.name == "LARGE"


def test_an_exception_that_cannot_be_pickled_still_arrives_with_its_traceback(processes):
    def simulate(system, rng):
        raise RuntimeError("jammed", threading.Lock())

    with pytest.raises(SimulationError, match="jammed") as caught:
        run(new_sampler(), simulate, 10, executor=processes)
    assert "in simulate" in str(caught.value.__cause__)


def test_a_simulator_that_cannot_be_pickled_is_refused_but_runs_on_threads(processes):
    lock, sampler = threading.Lock(), new_sampler()
    simulate = line(lambda system, rng: lock.locked())
    with pytest.raises(TypeError, match="simulate cannot be sent to another process"):
        run(sampler, simulate, 10, executor=processes)
    assert_no_open_ask(sampler)
    with ThreadPoolExecutor(2) as threads:
        assert run(sampler, simulate, 10, executor=threads).total == 10


def test_a_simulator_that_a_worker_cannot_load_is_explained(processes):
    class Stranger:
        def __call__(self, system, rng):
            return 0.0, 0.0

        def __reduce__(self):
            return __import__, ("only_on_the_laptop",)

    with pytest.raises(SimulationError, match=r"loaded by a worker.*only_on_the_laptop"):
        run(new_sampler(), Stranger(), 10, executor=processes, on_error="skip")


def test_a_users_process_pool_that_breaks_loses_nothing(tmp_path):
    sampler, simulate = new_sampler(), dying_once(tmp_path / "died")
    run(sampler, line(), 100)
    with (
        ProcessPoolExecutor(1, mp_context=get_context("spawn")) as executor,
        pytest.raises(SimulationError, match=r"a worker died.*workers=N"),
    ):
        run(sampler, simulate, 2000, executor=executor)
    assert sampler.total >= 100
    assert_no_open_ask(sampler)
    assert run(sampler, simulate, 2000).best == 2


def test_a_killed_worker_is_replaced_and_the_run_ends_on_its_budget(tmp_path):
    result = run(new_sampler(), dying_once(tmp_path / "died"), 2000, workers=2)
    assert (tmp_path / "died").exists()
    assert (result.total, result.best, result.failures) == (2000, 2, {})


def test_a_replication_that_ends_every_worker_is_a_fault_of_its_own():
    simulate = line(lambda system, rng: system == 3 and os._exit(7))
    with pytest.raises(SimulationError, match=r"system 3 .*worker 3 times \(exit status 7\)"):
        run(new_sampler(), simulate, 100, workers=1)


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("pool", ["processes", "dask"])
def test_results_that_overtake_a_slow_replication_wait_for_it(pool, request, tmp_path):
    """The first job ends only once the others alone would have been certified."""
    sampler, go = make_sampler(systems=1, constraints=[0], confidence=0.95, seed=0), tmp_path / "go"
    study_of(sampler).give_back(slow := sampler.ask_job())
    slow_draw, seen, ended = slow.rng().normal(), [], threading.Event()

    def simulate(system, rng):
        draw = rng.normal()
        while draw == slow_draw and not go.exists():
            time.sleep(0.01)
        return 0.0, draw - 9

    def watch():
        try:
            deadline = time.monotonic() + 60
            while sampler.total < 120 and time.monotonic() < deadline and not ended.wait(0.01):
                pass
            seen.append(sampler.result())
        finally:
            go.touch()

    executor, watcher = request.getfixturevalue(pool), threading.Thread(target=watch)
    watcher.start()
    try:
        result = run(sampler, simulate, 10**6, executor=executor)
    finally:
        ended.set()
        watcher.join()
    (early,) = seen
    assert (early.total >= 120, early.certified, result.certified) == (True, False, True)
    assert f"{early.total:,} results cannot count until earlier jobs" in str(early)


@pytest.mark.filterwarnings("ignore")
def test_a_killed_dask_worker_costs_nothing_but_time(dask, tmp_path):
    simulate = dying_once(tmp_path / "died")
    result = run(new_sampler(), simulate, 2000, executor=dask.get_executor())
    assert (tmp_path / "died").exists()
    assert (result.total, result.best, result.failures) == (2000, 2, {})

    def busy_at_first(system, rng):
        mark = tmp_path / f"{system}-{rng.integers(2**60)}"
        if not mark.exists():
            mark.touch()
            raise ConnectionError("no licence")

    result = run(new_sampler(), line(busy_at_first), 12, executor=dask, on_error="retry")
    assert sum(result.failures.values()) == 12

    with pytest.raises(SimulationError, match="ZeroDivisionError"):
        run(new_sampler(), lambda system, rng: 1 / 0, 10, executor=dask)

    address = dask.cluster.scheduler_address
    study = tmp_path / "study.db"
    assert main(["run", "five", "--budget=300", "--dask", address, f"--storage={study}"]) == 0
    assert load(study).total == 300


def test_what_an_interpreter_prints_as_it_starts_is_passed_on(tmp_path, monkeypatch, capfd):
    (tmp_path / "sitecustomize.py").write_text(
        "import os; os.write(1, b'Welcome\\n' * 20000 + b'!')"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    assert run(new_sampler(), line(), 50, workers=1).failures == {}
    assert capfd.readouterr() == ("", "Welcome\n" * 20000 + "!")
