"""Which setting holds in `rsbandit run`: a flag's, a stored study's or the model's."""

import json
import shlex
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import rsbandit
from rsbandit._cli import main

MODEL = """
from rsbandit import Constraint
systems, objective, constraints = [1, 2, 3], "cost", {"late": 0.5}
def simulate(system, rng):
    return {"cost": system + rng.uniform(-2, 2), "late": rng.random() < 0.1, "usd": 2}
"""


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(flags="", lines="", model="model.py", budget="--budget 6"):
        Path("model.py").write_text(MODEL + lines)
        status = main(["run", *shlex.split(f"{model} --storage s.db --json {budget} {flags}")])
        out, err = capfd.readouterr()
        assert status == 0, err
        return json.loads(out), err

    return call


def stored():
    """The study's facts and latest settings, by the file's stated format."""
    with closing(sqlite3.connect("s.db")) as study:
        facts = {name: json.loads(x) for name, x in study.execute("SELECT * FROM study")}
        latest = "SELECT value FROM events WHERE kind = 'settings' ORDER BY id DESC"
        return facts | json.loads(study.execute(latest).fetchone()[0])


def families():
    return [stored()["objective_family"], *(x["family"] for x in stored()["constraints"])]


@pytest.mark.parametrize(
    ("flags", "name", "value"),
    [
        ("--confidence 90%", "confidence", 0.9),
        ("--likely 0.999", "likely", 0.999),
        ("--rare 1%", "rare", 0.01),
        ("--rare none", "rare", None),
        ("--tolerance 0.2 --tolerance late=1%", "tolerances", [0.2, 0.01]),
        ("--bounds cost=-1.5..5e0 --bounds late=0..1", "bounds", [[-1.5, 5], [0, 1]]),
        ("--top 2", "top", 2),
        ("--rule score", "rule", "score"),
        ("--rule score --option pilot=4", "options", {"pilot": 4}),
        ("--no-smooth", "smooth", False),
        ("--no-pair", "paired", False),
        ("--price usd", "price", "usd"),
        ("--family cost=empirical", "objective_family", "empirical"),
        (
            "--family late=bernoulli --quantile late=0.8",
            "constraints",
            [{"name": "late", "at_most": 0.5, "family": "bernoulli", "quantile": 0.8}],
        ),
    ],
)
def test_a_stored_study_keeps_what_a_flag_gave_it(run, flags, name, value):
    run(flags)
    assert stored().get(name) == value
    assert run(budget="--budget 9")[0]["total"] == 9
    assert stored().get(name) == value


def test_a_certified_study_is_still_certified_without_its_flags(run):
    first, _ = run("--confidence 0.9 --rare none --seed 0", budget="")
    again, err = run(budget="")
    assert (again["certified"], again["total"]) == (True, first["total"])
    assert "until certified" in err


def test_flags_change_a_stored_study_and_none_turns_a_setting_off(run):
    run("--confidence 0.9 --likely 0.999 --bounds cost=-9..9 --rule score --option pilot=4")
    run("--confidence none --likely None --bounds cost=none --rule auto --top 2")
    run()
    names = ("confidence", "likely", "bounds", "rule", "options", "top")
    assert [stored().get(name) for name in names] == [None, None, None, "auto", {}, 2]


@pytest.mark.parametrize(
    ("line", "name", "value", "flag", "flagged"),
    [
        ("confidence = 0.9", "confidence", 0.9, "--confidence none", None),
        ("likely = 0.999", "likely", 0.999, "--likely 0.99", 0.99),
        ("rare = None", "rare", None, "--rare 0.1", 0.1),
        ("tolerance = 1", "tolerances", [1, 0], "--tolerance cost=0", [0, 0]),
        ("top = 2", "top", 2, "--top 1", None),
        (
            "objective_bounds = [-9, 9]",
            "bounds",
            [[-9, 9], None],
            "--bounds cost=-1..5",
            [[-1, 5], None],
        ),
    ],
)
def test_a_models_setting_holds_until_a_flag_beats_it(
    run, caplog, line, name, value, flag, flagged
):
    run(lines=line)
    assert stored().get(name) == value
    run(flag, line)
    assert (stored().get(name), caplog.text) == (flagged, "")
    run(lines=line)
    assert stored().get(name) == flagged
    assert f"s.db keeps its {line.split()[0]}" in caplog.text


def test_an_edit_of_the_model_changes_a_stored_study(run):
    limit = "constraints = {{'late': Constraint(at_most=0.5, tolerance={})}}\n".format
    run("--tolerance 0.3", limit(0.1))
    run(lines=limit(0.1) + "confidence = 0.9")
    assert (stored()["confidence"], stored()["tolerances"]) == (0.9, [0.3, 0.1])
    run(lines=limit(0) + "confidence = 0.8")
    assert (stored()["confidence"], stored()["tolerances"]) == (0.8, [0.3, 0])


@pytest.mark.parametrize(
    ("lines", "word"),
    [
        ("confidence = 95", "between 0 and 1"),
        ("confidence = 0.9\ndef interval(): return confidence", "reads `confidence` itself"),
        ("tolerance = 1e-6\nsolver = dict(tol=tolerance)", "reads `tolerance` itself"),
        ("from solver import *", "reads `tolerance` itself"),
        ("tolerance = {'late': 0.1}", "`tolerance`"),
        ("repeat = True", "no `instances`"),
        ("repeat = 10", "`repeat`"),
        ("rule = 'score'", "with --rule"),
        ("pilot = 10", "--option pilot="),
        ("from itertools import repeat", None),
        ("seed, likely = 7, 'rain'\nweather = likely * seed", None),
    ],
)
def test_a_models_own_variable_is_no_setting_and_one_that_looks_like_it_is_named(
    run, caplog, lines, word
):
    Path("solver.py").write_text("tolerance = 1e-6\ndef solve(): return tolerance")
    run(lines=lines)
    settings = stored()
    assert (settings["confidence"], settings["tolerances"]) == (None, [0, 0])
    assert (settings["rule"], settings["options"]) == ("auto", {})
    assert word in caplog.text if word else not caplog.text


def test_bench_names_the_settings_that_it_does_not_use(run, caplog):
    run(lines="confidence = 0.9")
    words = "bench model.py --resample 20 --rules equal --budget 9 --runs 1 --workers 1"
    assert main(words.split()) == 0
    assert "does not use the `confidence`" in caplog.text


def test_a_study_with_a_rule_of_ones_own_goes_on_with_auto_and_says_so(run, caplog):
    class Own(rsbandit.Equal):
        pass

    Own([1, 2, 3], constraints={"late": 0.5}, storage="s.db").close()
    run()
    assert (stored()["rule"], "goes on with auto" in caplog.text) == ("auto", True)


def test_a_built_in_problem_takes_families(run):
    run("--family objective=empirical --family g2=empirical", model="five")
    assert families() == ["empirical", "normal", "empirical"]


def test_a_program_takes_families_and_its_study_keeps_them_and_its_price(run):
    program = "--command 'echo n={x} late=0 usd=2 {seed}=0' --grid x=1,2 --minimize n"
    program += " --at-most late=0.5 --at-least n=1"
    run("--family n=poisson --family late=bernoulli --price usd", model=program)
    assert run(model=program, budget="--spend 16")[0]["total"] == 8
    assert families() == ["poisson", "bernoulli", "poisson"]


def test_a_value_outside_the_bounds_stops_the_run(run):
    with pytest.raises(AssertionError, match=r"'cost'.* -9 .* -5"):
        run("--bounds cost=-9..-5")
