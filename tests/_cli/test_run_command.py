"""`rsbandit run`, as it is typed."""

import importlib.util
import json
import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import rsbandit
from rsbandit._cli import main

MODEL = """
import os, signal, subprocess, sys
systems = ["a", "b", "c"]
constraints = {{"late": 0.5}}
def simulate(system, rng):
{}
    place = systems.index(system)
    return rng.normal(-place, 0.3), rng.normal(place - 1, 0.3)
"""


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_model()


def write_model(first="pass"):
    """A model whose best system is b, and whose replications begin with the code `first`."""
    Path("model.py").write_text(MODEL.format(textwrap.indent(textwrap.dedent(first), "    ")))


@pytest.fixture
def command(capfd):
    def call(words):
        try:
            status = main(["run", *words.split()])
        except SystemExit as error:
            status = error.code
        return status, *capfd.readouterr()

    return call


def test_the_command_gives_what_the_library_gives(command):
    status, out, err = command("five --budget 4e2 --seed 3 --rule score --option pilot=9 --json")
    five = rsbandit.problems.get("five")
    sampler = rsbandit.make_sampler(
        "score", systems=five.systems, constraints=five.constraints, seed=3, pilot=9
    )
    assert (status, err) == (0, "")
    assert json.loads(out) == rsbandit.run(sampler, five.simulate, 400).to_dict()


def test_without_a_budget_it_says_how_far_it_will_go(command):
    status, out, err = command("model.py --seed 0")
    assert (status, out.splitlines()[0]) == (0, "Best: b (after 2,000 replications)")
    assert "running to 2,000 replications" in err
    _, out, err = command("model.py --seed 0 --confidence 95% --rare none")
    assert "Certified with 95% confidence" in out
    assert "until certified, or to at most 1,000,000" in err


def test_a_budget_that_ends_before_the_certificate_is_pointed_out(command):
    status, out, err = command("model.py --confidence 0.95 --budget 6")
    assert (status, "Not certified" in out, "Raise --budget" in err) == (0, True, True)


def test_the_models_objective_family_is_passed_on(command):
    with open("model.py", "a") as model:
        model.write("objective_family = 'deterministic'\n")
    assert "declared deterministic" in command("model.py --budget 100")[2]


@pytest.mark.parametrize("workers", ["", "--workers 1"])
def test_what_a_model_prints_stays_out_of_the_json(command, workers):
    write_model("print('from Python'); os.write(1, b'from C')")
    _, out, err = command(f"model.py --budget 5 --json {workers}")
    assert json.loads(out)["total"] == err.count("from Python") == err.count("from C") == 5


def test_the_same_command_again_goes_on(command):
    write_model("print('simulated')")
    for budget, new in [(50, 50), (80, 30), (80, 0)]:
        _, out, err = command(f"model.py --storage study.db --budget {budget} --json")
        assert (json.loads(out)["total"], err.count("simulated")) == (budget, new)
    assert [path.name for path in Path().glob("study*")] == ["study.db"]


@pytest.mark.parametrize(("flag", "streams"), [("", 10), ("--no-pair", 30)])
def test_the_command_pairs_unless_told_not_to(command, flag, streams):
    write_model("print(rng.random())")
    err = command(f"model.py --rule equal --budget 30 {flag}")[2]
    assert len(set(err.split())) == streams


def test_a_models_instances_are_each_run_once_and_set_the_budget(command):
    Path("quiz.py").write_text(
        "systems = ['a', 'b']; instances = (f'q{n}' for n in range(7)); objective = 'wrong'\n"
        "def simulate(system, question, rng):\n"
        "    print(system + question)\n"
        "    return {'wrong': question < {'a': 'q3', 'b': 'q2'}[system], 'answer': 'yes'}\n"
    )
    status, out, err = command("quiz.py --json --tolerance wrong=0.01")
    note, *cells = err.splitlines()
    assert (status, json.loads(out)["best"], "to 14 replications" in note) == (0, "b", True)
    assert sorted(cells) == [f"{system}q{n}" for system in "ab" for n in range(7)]
    assert "--no-pair" in command("quiz.py --no-pair")[2]


def test_a_stored_study_says_that_its_model_has_changed(command, caplog):
    Path("wages.py").write_text("NURSE = 45\n")
    write_model("import wages")
    words = "model.py --storage study.db --budget"
    command(f"{words} 30")
    Path("wages.py").write_bytes(b"NURSE = 45\r\n")
    assert "changed" not in command(f"{words} 40")[1] + caplog.text
    Path("wages.py").write_text("NURSE = 50\n")
    for budget in (40, 50, 60):
        assert command(f"{words} {budget}")[1].count("(wages.py) since replication 40") == 1
    assert caplog.text.count("has changed") == 2


def test_a_fault_prints_the_answer_so_far_and_one_line(command):
    write_model("if system == 'c': raise KeyError('shift')")
    status, out, err = command("model.py --budget 100 --json")
    assert (status, json.loads(out)["total"], err.count("\n")) == (2, 2, 1)
    assert "on system 'c' with stream" in err
    assert "KeyError: 'shift'" in err and "model.py, line 6" in err
    status, out, _ = command("model.py --budget 100 --json --on-error skip")
    assert (status, json.loads(out)["dropped"]) == (0, ["c"])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--budget 0", "--budget must be at least 1"),
        ("--budget 2.5", "invalid count"),
        ("--budget inf", "invalid count"),
        ("--seconds 0", "--seconds must be a number of seconds above 0"),
        ("--spend 5", "needs --price"),
        ("--spend -5 --price late", "--spend must be at least 0"),
        ("--top 0", "--top must be at least 1"),
        ("--top 2 --rule score", "cannot look for the best 2"),
        ("--smooth --rule equal", "smooth"),
        ("--quantile lat=0.9", "did you mean 'late'"),
        ("--quantile late=95", "between 0 and 1"),
        ("--workers 0", "--workers must be at least 1"),
        ("--workers 2 --dask x", "not allowed with"),
        ("--dask=", "needs a scheduler's address"),
        ("--rule scor", "did you mean 'score'"),
        ("--seed -1", "seed must be at least 0"),
        ("--confidence 95", "between 0 and 1"),
        ("--likely 95", "likely must be between 0 and 1"),
        ("--rare 0", "rare must be between 0 and 1"),
        ("--rare often", "--rare: it takes a share"),
        ("--family lat=bernoulli", "did you mean 'late'"),
        ("--family late=bernouli", "did you mean 'bernoulli'"),
        ("--family bernoulli", "NAME=VALUE"),
        ("--bounds late=1", "LOW..HIGH"),
        ("--bounds late=0...5", "LOW..HIGH"),
        ("--bounds late=-1..-2", "lower number first"),
        ("--bounds late=0..", "takes a number"),
        ("--bounds late=0..inf", "takes a number"),
        ("--bounds late=1..2", "outside the bounds"),
        ("--repeat", "there are none"),
        ("--tolerance nan", "tolerance must be finite"),
        ("--option pilot", "NAME=VALUE"),
        ("--option pilot=many", "pilot must be a whole number"),
        ("--option pilott=3", "did you mean 'pilot'"),
        ("--option seed=3", "use --seed"),
        ("--storage model.py", "not a study"),
        ("--storage nowhere/study.db", "no folder"),
        ("--plot nowhere/plot.png", "cannot write"),
        ("--plot plot.doc", "must end in"),
        ("--plot study.png --storage study.png", "overwrite"),
    ],
)
def test_bad_input_is_refused_in_one_line_before_anything_is_simulated(command, words, cause):
    write_model("print('simulated')")
    status, out, err = command(f"model.py {words}")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert os.listdir() == ["model.py"]


def test_a_plot_is_saved(command):
    assert command("model.py --budget 60 --plot plot.png")[0] == 0
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("words", "extra"), [("--plot p.png", "plot"), ("--dask x", "dask")])
def test_a_missing_extra_is_named_before_the_run(command, monkeypatch, words, extra):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    status, out, err = command(f"model.py {words}")
    assert (status, out, f"`{extra}` extra" in err) == (2, "", True)


@pytest.mark.skipif(os.name != "posix", reason="it uses signals")
def test_a_killed_worker_does_not_stop_the_command(command):
    write_model("""
        if rng.random() < 0.1 and not os.path.exists("died"):
            open("died", "w").close()
            os.kill(os.getpid(), signal.SIGKILL)
    """)
    status, out, _ = command("model.py --workers 2 --budget 300 --seed 0 --json")
    assert Path("died").exists()
    assert (status, json.loads(out)["total"], json.loads(out)["best"]) == (0, 300, "b")


@pytest.mark.skipif(os.name != "posix", reason="it uses signals")
@pytest.mark.parametrize(
    ("workers", "sent"), [([], signal.SIGINT), *((["--workers=1"], s) for s in (2, 9))]
)
def test_ctrl_c_prints_the_answer_and_no_ending_leaves_a_program_running(workers, sent):
    write_model("""
        simulate.calls = getattr(simulate, "calls", 0) + 1
        if simulate.calls == 100:
            subprocess.run(["sh", "-c", "echo stuck; exec sleep 60"])
    """)
    words = ["run", "model.py", "--budget=999", "--seed=0", "--storage=study.db", *workers]
    with subprocess.Popen(
        [sys.executable, "-m", "rsbandit", *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test run in the background inherits an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stderr.readline() == "stuck\n"
        os.killpg(process.pid, sent)  # The whole group, as a terminal does.
        # The pipes close only when the workers and their programs have gone too.
        out, err = process.communicate(timeout=30)
    total = rsbandit.load("study.db").total
    assert 70 < total < 100
    if sent == signal.SIGINT:
        assert (process.returncode, err) == (130, "Interrupted. This is the answer so far.\n")
        assert out.startswith(f"Best: b (after {total} replications)")


@pytest.mark.skipif(os.name != "posix", reason="it uses signals")
def test_a_worker_inside_compiled_code_ends_with_a_killed_run():
    # The call never lets go of the interpreter, and the signal that asks politely is ignored.
    write_model("""
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        import ctypes
        os.write(2, b"stuck\\n")
        ctypes.PyDLL(None).sleep(30)
    """)
    words = [sys.executable, "-m", "rsbandit", "run", "model.py", "--budget=9", "--workers=1"]
    with subprocess.Popen(words, stderr=subprocess.PIPE) as process:
        assert process.stderr.readline() == b"stuck\n"
        process.kill()
        # The pipe closes only when the worker has gone too.
        assert process.communicate(timeout=15) == (None, b"")


def test_a_constraints_tolerance_can_be_given_by_name(tmp_path, capfd):
    model = tmp_path / "edge.py"
    model.write_text(
        "systems = 2\nconstraints = {'late': 0}\nsimulate = lambda system, rng: rng.normal(size=2)"
    )
    words = ["run", str(model), "--confidence", "0.95", "--rare", "none", "--seed", "0"]
    assert main([*words, "--tolerance", "late=0.5", "--tolerance", "2"]) == 0
    assert "to within 2 on the objective and 0.5 on late" in capfd.readouterr().out
    assert main([*words, "--tolerance", "lat=0.5"]) == 2
    assert "did you mean 'late'" in capfd.readouterr().err


SHOP = """
from rsbandit import Grid
systems, objective, constraints = Grid(tills=[1, 2, 3, 4]), "cost", {"wait": 10}
price, top = "dollars", 2
def simulate(shop, rng):
    wait = rng.exponential(12 / shop.tills)
    return {"cost": rng.normal(shop.tills, 0.1), "wait": wait, "dollars": 0.25, "cpu": 1.0}
"""


def test_a_models_price_and_top_are_used_and_a_stored_sum_counts(command):
    Path("shop.py").write_text(SHOP)
    for spend in (60, 100):
        _, out, err = command(f"shop.py --seed 0 --spend {spend} --storage s.db --json")
        assert (json.loads(out)["spent"], json.loads(out)["total"]) == (spend, 4 * spend)
    assert (json.loads(out)["top"], "No --budget" in err) == ([{"tills": 2}, {"tills": 3}], False)
    assert rsbandit.load("s.db").result().to_dict()["top"] == json.loads(out)["top"]


def test_flags_take_the_place_of_the_models_settings(command):
    # The wait is over 10 with the chance exp(-10 tills / 12): 19% for two tills, 8% for three.
    Path("shop.py").write_text(SHOP)
    flags = (
        "--top 1 --price cpu --quantile wait=87% --tolerance wait=1% --confidence 0.9 --rare none"
    )
    answer = json.loads(command(f"shop.py --seed 0 --spend 9000 {flags} --json")[1])
    assert answer["top"] == answer["contenders"][:1] == [{"tills": 3}]
    assert (answer["certified"], answer["spent"]) == (True, answer["total"])
    assert "Raise --spend" in command(f"shop.py --spend 20 {flags}")[2]


def test_bench_takes_a_model_with_names_a_price_and_a_quantile(capfd):
    limit = "{'wait': __import__('rsbandit').Constraint(at_most=10, quantile=0.87)}"
    Path("shop.py").write_text(f"{SHOP}top, constraints = 1, {limit}")
    words = "bench shop.py --resample 500 --rules equal --budget 2000 --runs 3 --workers 1 --json"
    assert main(words.split()) == 0
    # Judged by the mean wait, which is no share, every answer would be infeasible.
    assert json.loads(capfd.readouterr().out)["results"][0]["curve"][-1]["correct"] == 1


PLAIN = """
systems, objective = 2, "cost"
def simulate(system, rng):
    return {"cost": 8 * system + rng.random()}
"""


@pytest.mark.parametrize(
    ("flags", "guarantee", "fewest", "most"),
    [
        # 0.97 ** 99 and 0.9 ** 29 are the first powers below 0.05.
        ("--confidence 0.95", "approximate", 99, 150),
        ("--confidence 0.95 --rare 10%", "approximate", 29, 60),
        ("--confidence 0.95 --rare none", "approximate", 2, 28),
        ("--confidence 0.95 --bounds cost=0..9", "exact", 2, 28),
        ("--likely 0.95", None, 99, 150),
        ("--likely 0.95 --rare none", None, 2, 28),
    ],
)
def test_a_plain_answer_waits_as_long_as_the_flags_say(command, flags, guarantee, fewest, most):
    Path("plain.py").write_text(PLAIN)
    answer = json.loads(command(f"plain.py --seed 0 --no-pair --budget 999 --json {flags}")[1])
    assert (answer["best"], answer["guarantee"]) == (0, guarantee)
    assert fewest <= answer["systems"][0]["count"] <= most


@pytest.mark.parametrize(
    ("flags", "said", "hint"),
    [
        ("--confidence 0.95 --budget 60", "(--rare none) waives", "Raise --budget.\n"),
        ("--confidence 0.95 --budget 2", "in doubt", "larger --tolerance.\n"),
        ("--likely 0.95 --budget 60", "(--rare none) waives", "Raise --budget.\n"),
        ("--likely 0.95 --budget 999", "as likely as you asked for", ""),
        ("--likely 0.9 --confidence 0.9999 --budget 999", "as likely as you asked for", ""),
        ("--rare 0.1 --budget 9", "Estimated chance", "without --confidence or --likely.\n"),
    ],
)
def test_the_command_says_why_it_stopped(command, flags, said, hint):
    Path("plain.py").write_text(PLAIN)
    _, out, err = command(f"plain.py --seed 0 {flags}")
    assert said in out
    assert not ("is enough" in out and "No system can be ruled out" in out)
    assert err.endswith(hint) and bool(err) == bool(hint)


QUIZ = """
systems, objective, direction, instances = ["a", "b"], "correct", "maximize", 6
def simulate(system, question, rng):
    return {"correct": rng.random() < (0.8 if system == "b" else 0.2)}
"""


def test_a_test_set_is_run_again_only_with_repeat(command):
    Path("quiz.py").write_text(QUIZ)
    asked = "quiz.py --seed 0 --budget 999 --confidence 0.99 --family correct=bernoulli"
    once, again = (json.loads(command(f"{asked} --json {flag}")[1]) for flag in ("", "--repeat"))
    assert once["total"] <= 12 < again["total"]
    assert (again["best"], again["guarantee"]) == ("b", "exact")
    assert "If a result can vary, use repeat=True" in command(asked)[1]
