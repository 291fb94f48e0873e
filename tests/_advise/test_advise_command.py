"""`rsbandit.advise` and `rsbandit advise`, as a user calls them."""

import csv
import json
import pickle
import runpy
import shlex
import statistics
from pathlib import Path

import numpy as np
import pytest

import rsbandit
from rsbandit._cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"
CLINIC = EXAMPLES / "clinic.csv"
QUESTION = "--system queue --system nurses --minimize cost --at-most late=5%"
# By system, the means of cost and late. The cheapest is far too late, and "far" is no rival.
MEANS = {"cheap": (8, 0.5), "best": (10, 0.2), "rival": (10.5, 0.2), "far": (20, 0.1)}
ASKED = {"system": "layout", "minimize": "cost", "at_most": {"late": 0.3}}


def replications(counts, rng):
    return "".join(
        f"{name},{rng.normal(MEANS[name][0], 1)!r},{rng.normal(MEANS[name][1], 0.02)!r}\n"
        for name, count in counts.items()
        for _ in range(count)
    )


@pytest.fixture
def save(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "runs.csv"
        path.write_text(text, encoding=encoding)
        return path

    return save


@pytest.fixture
def pilot(save):
    counts = dict.fromkeys(MEANS, 10)
    return save("layout,cost,late\n" + replications(counts, np.random.default_rng(0)))


@pytest.fixture
def command(capsys):
    def command(path, flags):
        status = main(["advise", str(path), *shlex.split(flags)])
        return status, *capsys.readouterr()

    return command


def test_the_sample_table_is_what_its_simulation_writes(capsys):
    runpy.run_path(str(EXAMPLES / "clinic_table.py"), run_name="__main__")
    assert capsys.readouterr().out == CLINIC.read_text()


def test_json_has_the_means_and_errors_of_the_standard_library(command):
    status, out, err = command(CLINIC, f"{QUESTION} --next 37 --json")
    answer = json.loads(out)
    rows = list(csv.DictReader(CLINIC.read_text().splitlines()))
    for entry in answer["systems"]:
        own = [row for row in rows if [row["queue"], row["nurses"]] == entry["system"]]
        for index, name in enumerate(["cost", "late"]):
            values = [float(row[name]) for row in own]
            error = statistics.stdev(values) / len(values) ** 0.5
            assert entry["means"][index] == pytest.approx(statistics.fmean(values))
            assert entry["standard_errors"][index] == pytest.approx(error)
    feasible = [entry for entry in answer["systems"] if entry["means"][1] <= 0.05]
    assert answer["best"] == min(feasible, key=lambda entry: entry["means"][0])["system"]
    assert (status, err, answer["total"]) == (0, "", 60)
    assert sum(entry["replications"] for entry in answer["next"]) == 37


def test_the_report_says_which_is_best_how_sure_and_what_next(command):
    _, out, _ = command(CLINIC, QUESTION)
    assert out.startswith("Best: queue=shared, nurses=4")
    assert "chance of being right" in out
    assert "Run next (20 replications):\n  queue=shared, nurses=4" in out


def test_a_european_export_prints_what_the_clean_file_does_with_notes_apart(command, save):
    text = CLINIC.read_text().replace(",", ";").replace(".", ",").replace("late", " LATE")
    status, out, err = command(save(f"Clinic study\n\n{text}", "utf-16"), f"{QUESTION} --json")
    assert (status, out) == command(CLINIC, f"{QUESTION} --json")[:2]
    assert err == "rsbandit advise: note: skipped line 1: above the header\n"


def test_the_python_call_gives_the_commands_answer_and_prints_its_notes(command, save):
    path = save("Clinic study\n" + CLINIC.read_text())
    advice = rsbandit.advise(
        path, system=["queue", "nurses"], minimize="cost", at_most={"late": 0.05}
    )
    assert advice.to_dict() == json.loads(command(path, f"{QUESTION} --json")[1])
    assert advice.result.best == ("shared", "4")
    assert str(advice).endswith("Note: skipped line 1: above the header")
    assert str(pickle.loads(pickle.dumps(advice))) == str(advice)


@pytest.mark.parametrize("rule", ["auto", "hunter-pasupathy", "score"])
def test_the_next_replications_go_to_the_close_call(pilot, rule):
    plan = rsbandit.advise(pilot, **ASKED, next=400, rule=rule).next
    assert plan["best"] + plan["rival"] > 300


def test_following_the_advice_ends_in_a_certified_true_best(pilot):
    rng = np.random.default_rng(1)
    for _ in range(100):
        advice = rsbandit.advise(pilot, **ASKED, confidence=0.999)
        if not advice.next:
            break
        with pilot.open("a") as file:
            file.write(replications(advice.next, rng))
    assert advice.result.certified
    assert advice.result.best == "best"
    assert "No more replications are needed." in str(advice)


@pytest.mark.parametrize(
    ("flags", "best"),
    [
        ("--minimize cost", "cheap"),
        ("--maximize cost", "far"),
        ("--maximize cost --at-least late=0,4", "cheap"),
        ("--maximize late --at-least cost=15", "far"),
        ("--minimize late --at-most cost=15 --at-least late=40%", "cheap"),
        ("--maximize cost --at-least late=0.4 --at-most late=0.6", "cheap"),
        ("--minimize cost --at-most late=0.01", None),
    ],
)
def test_directions_and_limits_pick_the_system_that_they_describe(command, pilot, flags, best):
    assert json.loads(command(pilot, f"--system layout {flags} --json")[1])["best"] == best


def test_a_column_that_names_the_system_is_an_objective_without_noise(save):
    rows = [f"{staff},{run % share == 0}\n" for staff, share in [(3, 2), (4, 50), (5, 999)]
            for run in range(1, 301)]  # fmt: skip
    path = save("staff,late\n" + "".join(rows))
    asked = {"system": "staff", "minimize": "staff", "at_most": {"late": "20%"}}
    result = rsbandit.advise(path, **asked, confidence=0.95).result
    assert (result.best, result.certified) == ("4", True)
    assert result.means["4"] == pytest.approx((4, 0.02))


def test_a_constant_column_certifies_only_once_it_is_declared(command, save):
    path = save("layout,cost\n" + "A,1\nB,2\n" * 30)
    flags = "--system layout --minimize cost --confidence 95% --json"
    assert not json.loads(command(path, flags)[1])["certified"]
    assert json.loads(command(path, f"{flags} --family Cost=deterministic")[1])["certified"]


def test_tolerances_reach_the_objective_and_the_limit(command, pilot):
    flags = "--system layout --minimize cost --at-most late=0.3 --confidence 0.9 --rare none"
    _, out, _ = command(pilot, f"{flags} --tolerance 9 --tolerance late=5%")
    assert "to within 9 on cost and 0.05 on late" in out


def test_the_next_runs_are_saved_with_labels_that_stay_text_and_read_back(command, save, tmp_path):
    labels = ["=1+1", "007", "a;=b", "Café", "-5", "4"]
    path = save("@name,cost\n" + "".join(f"{label},1\n" for label in labels))
    plan = tmp_path / "next.csv"
    command(path, f"--system @name --minimize cost --rule equal --next 12 --write-next {plan}")
    header, *rows = csv.reader(plan.read_text("utf-8-sig").splitlines())
    assert header == ["'@name", "replications"]
    assert dict(rows) == dict.fromkeys(["'=1+1", "'007", "a;=b", "Café", "'-5", "4"], "2")
    again = rsbandit.advise(plan, system="@name", minimize="replications")
    assert set(again.result.counts) == set(labels)


def test_the_plot_is_saved(command, tmp_path):
    command(CLINIC, f"{QUESTION} --plot {tmp_path / 'clinic.png'}")
    assert (tmp_path / "clinic.png").read_bytes().startswith(b"\x89PNG")


def test_rows_run_again_with_the_same_seeds_are_noted(save, pilot):
    text = pilot.read_text()
    assert rsbandit.advise(pilot, **ASKED).notes == ()
    (note,) = rsbandit.advise(save(text + text.partition("\n")[2]), **ASKED).notes
    assert note.startswith("from line 42 on, 'cheap' repeats its results from line 2 on")


def test_a_table_of_averages_is_noted(save):
    advice = rsbandit.advise(save("layout,cost\nA,1\nB,2\n"), system="layout", minimize="cost")
    assert "just one row" in advice.notes[0]


def test_a_limit_on_another_scale_than_its_column_is_refused_or_noted(save):
    def ask(cells, limit):
        path = save("layout,cost,late\n" + "".join(f"A,1,{cell}\n" for cell in cells))
        return rsbandit.advise(path, system="layout", minimize="cost", at_most={"late": limit})

    with pytest.raises(ValueError, match=r"Write 5 if they are percentages, or else 0\.05"):
        ask(["3.1", "4.2"], "5%")
    with pytest.raises(ValueError, match="means 500%"):
        ask(["3.1%", "4.2%"], 5)
    assert "means 50%" in ask(["0.3%", "0.7%"], 0.5).notes[0]
    assert ask(["3.1%", "4.2%"], 0.05).result.best == "A"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--at-most late", "COLUMN=VALUE"),
        ("--at-most 'late<=0.1'", "COLUMN=VALUE"),
        ("--at-most late=soon", "the limit on 'late' must be a number"),
        ("--at-most late=nan", "the limit on 'late' must be a number"),
        ("--at-most cost=1,200", "write 1200 or 1.2"),
        ("--at-most cost=12k", "has a unit"),
        ("--at-most late=1 --at-most late=2", "twice"),
        ("--at-most late=0.1 --at-least late=0.2", "cannot be at least 0.2 and at most 0.1"),
        ("--at-most lates=1", "Did you mean 'late'?"),
        ("--minimize late", "only one objective"),
        ("--system layout", "twice"),
        ("--next -1", "next must be at least 0"),
        ("--next 100001", "at most 100,000"),
        ("--confidence 95", "between 0 and 1"),
        ("--tolerance late=1", "neither the objective nor"),
        ("--family cost=bernoulli", "line 2, column 'cost'"),
        ("--family cost=deterministic", "line 3, column 'cost'"),
        ("--rule scor", "did you mean 'score'"),
        ("--rule cgr-spline", "lattice"),
        ("--write-next {table}", "would overwrite the table"),
    ],
)
def test_bad_input_exits_2_with_one_plain_message(command, pilot, flags, message):
    before = pilot.read_bytes()
    status, out, err = command(
        pilot, f"--system layout --minimize cost {flags.format(table=pilot)}"
    )
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert pilot.read_bytes() == before


def test_a_missing_file_is_named(command, tmp_path):
    status, _, err = command(tmp_path / "absent.csv", QUESTION)
    assert status == 2
    assert "absent.csv" in err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"maximize": "cost"}, "exactly one of minimize and maximize"),
        ({"minimize": None}, "exactly one of minimize and maximize"),
        ({"system": []}, "at least one column"),
        ({"system": 3}, "system takes the name of a column, not 3"),
        ({"at_most": 0.05}, "at_most must map"),
        ({"at_most": {"late": None}}, "the limit on 'late' must be a number"),
        ({"next": 2.5}, "next must be a whole number"),
        ({"encoding": 8}, "encoding must be"),
        ({"path": 0}, "path must be the path of a file"),
    ],
)
def test_a_bad_call_names_the_argument(pilot, change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rsbandit.advise(**{"path": pilot, **ASKED, **change})
