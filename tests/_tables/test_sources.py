"""Workbooks, JSON, DataFrames and several files read like the same table in one CSV file."""

import datetime
import json
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from table_files import expected, found, write

import rsbandit
from rsbandit._cli import main
from rsbandit._tables import documents, workbook

COSTS = {"U": [41.253, 43.5, 42.0], "line": [39.75, 40.5, 38.125]}
HEADER = ["layout", "run", "cost"]
ROWS = [[name, run, x] for name, costs in COSTS.items() for run, x in enumerate(costs, 1)]
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
FRAME = pd.DataFrame(RECORDS)
ASKED = {"system": "layout", "minimize": "cost"}
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)


@pytest.fixture
def book(tmp_path):
    def book(change=None, **sheets):
        made = openpyxl.Workbook()
        made.remove(made.active)
        for title, rows in sheets.items():
            sheet = made.create_sheet(title)
            for row in rows:
                sheet.append(row)
        if change:
            change(made)
        made.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return book


def rewritten(path, change):
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    parts["xl/worksheets/sheet1.xml"] = change(parts["xl/worksheets/sheet1.xml"])
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name, content in parts.items():
            new.writestr(name, content)
    return path


JSON = {
    "lines": LINES,
    "lines in a code fence, with a comment": f"```json\n// results\n{LINES}\n```\n",
    "indented objects one after another": "".join(json.dumps(each, indent=1) for each in RECORDS),
    "numbers as text": json.dumps([{**each, "cost": str(each["cost"])} for each in RECORDS]),
    "list of rows": json.dumps([HEADER, *ROWS]),
    "lists by column": json.dumps(FRAME.to_dict("list")),
    **{
        f"pandas {orient}": FRAME.to_json(orient=orient)
        for orient in ("records", "columns", "index", "split", "table")
    },
    "a list of values for each system": json.dumps(
        {"results": [{"layout": name, "mean": 1.0, "cost": x} for name, x in COSTS.items()]}
    ),
    "a mean beside its values": json.dumps(
        [
            {"layout": name, "cost": np.mean(x), "range": [0.0, 2 * np.mean(x)], "raw": x}
            | {"memory": {"cost": 1.0, "raw": [1.0, 1.0, 1.0]}}
            for name, x in COSTS.items()
        ]
    ),
    "runs inside systems": json.dumps(
        {
            "machine": {"caches": [{"level": 1}, {"level": 2}]},
            "studies": [
                {"config": {"layout": name}, "runs": [{"metrics": {"cost": x}} for x in costs]}
                for name, costs in COSTS.items()
            ],
        }
    ),
    "measures by name": json.dumps(
        [
            {"layout": name, "outputs": [{"name": "x", "value": 0}, {"name": "cost", "value": x}]}
            for name, _, x in ROWS
        ]
    ),
}


@pytest.mark.parametrize("text", JSON.values(), ids=JSON)
def test_each_shape_of_json_gives_the_same_replications(tmp_path, text):
    assert found(rsbandit.advise(write(tmp_path / "runs", text), **ASKED)) == expected(COSTS)


def test_the_keys_of_an_object_may_name_the_systems(tmp_path):
    nested = write(tmp_path / "a.json", json.dumps({k: {"cost": x} for k, x in COSTS.items()}))
    lists = write(tmp_path / "b.json", json.dumps(COSTS))
    with pytest.raises(ValueError, match="--system key"):
        rsbandit.advise(nested, **ASKED)
    assert found(rsbandit.advise(nested, system="key", minimize="cost")) == expected(COSTS)
    for system in ("column", "key"):
        assert found(rsbandit.advise(lists, system=system, minimize="cost")) == expected(COSTS)


def test_a_name_under_two_keys_must_be_given_whole():
    records = [{"layout": name, "train": {"cost": 0}, "test": {"cost": x}} for name, _, x in ROWS]
    with pytest.raises(ValueError, match=r"may be 'train\.cost' or 'test\.cost'"):
        rsbandit.advise(records, **ASKED)
    advice = rsbandit.advise(records, system="layout", minimize="test.cost")
    assert found(advice) == expected(COSTS)


def test_each_of_a_systems_lists_is_one_run():
    forks = {"a": [[1.0, 2.0, 3.0], [5.0, 6.0, 7.0]], "b": [[8.0, 9.0, 10.0], [2.0, 3.0, 4.0]]}
    records = [{"layout": name, "cost": lists} for name, lists in forks.items()]
    assert found(rsbandit.advise(records, **ASKED)) == expected({"a": [2, 6], "b": [9, 3]})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LINES[:-9], "line 6 is not valid JSON.*cut short"),
        (LINES.replace("43.5", "43,5"), "line 2 is not valid JSON"),
        (LINES.replace("43.5", "null"), "line 2, column 'cost': the cell is empty.*--skip-missing"),
        (LINES.replace("43.5", "Infinity"), "line 2, column 'cost': 'inf'.*finite penalty"),
        (LINES.replace("cost", "costs"), "no column 'cost'.*Did you mean 'costs'"),
        ('{"a":' * 60 + "1" + "}" * 60, "deeper than the limit of 50"),
        ('{"a":' * 100_000 + "1" + "}" * 100_000, "nested too deeply"),
        (LINES.replace("43.5", "43.5,"), "line 2.*a comma stands after the last item"),
        ("[]", "the table is empty"),
    ],
    ids=lambda value: value[-30:],
)
def test_bad_json_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        rsbandit.advise(write(tmp_path / "runs.json", text), **ASKED)


def test_json_that_multiplies_out_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(documents, "MAX_VALUES", 1000)
    record = {"layout": "A", **{f"x{n}": n for n in range(50)}, "cost": [1.0] * 50}
    with pytest.raises(ValueError, match="limit of 1,000 values"):
        rsbandit.advise([record], **ASKED)


@pytest.mark.parametrize("limit", ["MAX_VALUES", "MAX_LINES"])
def test_json_past_a_limit_is_refused_before_its_rows_are_made(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(documents, limit, 1000)
    monkeypatch.setattr(documents._Flattener, "_from_series", None)
    path = write(tmp_path / "runs.json", json.dumps({"layout": "A", "cost": [1] * 1001}))
    with pytest.raises(ValueError, match="limit of 1,000"):
        rsbandit.advise(path, **ASKED)


IN_MEMORY = {
    "frame": FRAME,
    "frame with an index": FRAME.set_index(["layout", "run"]),
    "frame of other types": FRAME.astype({"layout": "category", "run": "Int64", "cost": "float32"}),
    "two frames": [FRAME[:2], FRAME[2:]],
    "records": RECORDS,
    "columns": {name: FRAME[name].to_numpy() for name in FRAME},
    "series": dict(FRAME.items()),
}


@pytest.mark.parametrize("given", IN_MEMORY.values(), ids=IN_MEMORY)
def test_data_in_memory_give_the_same_replications(given):
    advice = rsbandit.advise(given, **ASKED)
    assert (found(advice), advice.notes) == (expected(COSTS), ())


def test_a_gap_in_a_frame_is_named_by_its_position():
    with pytest.raises(ValueError, match="row 4, column 'cost': the cell is empty"):
        rsbandit.advise(FRAME.replace(40.5, np.nan), **ASKED)


def test_a_workbook_reads_like_csv_below_a_title_and_beside_other_sheets(book):
    path = book(Notes=[["Run on Monday"]], Runs=[["Study"], [], HEADER, *ROWS, ["Total", None, 9]])
    advice = rsbandit.advise(path, **ASKED)
    assert found(advice) == expected(COSTS)
    assert advice.notes[0] == "read the sheet 'Runs', and not 'Notes'"
    assert "skipped row 10: a summary" in advice.notes[2]


def test_a_stored_number_is_never_taken_for_thousands(book):
    rows = [HEADER, ["U", 1, 1.234], ["U", 2, 2.345]]
    late = [[*row, cell] for row, cell in zip(rows, ["late", "0,5", "0,25"], strict=True)]
    advice = rsbandit.advise(book(Runs=late), **ASKED, at_most={"late": 1})
    assert advice.result.means["U"] == pytest.approx((1.7895, 0.375))


def test_cells_keep_the_meaning_of_their_format(book):
    def as_percentages(made):
        for cell in made.active["B"][1:]:
            cell.number_format = "0.0%"

    times = [datetime.time(0, 12, 31), datetime.timedelta(hours=25)]
    rows = [
        ["layout", "late", "took", "ok"],
        ["U", 0.04, times[0], True],
        ["U", 0.07, times[1], False],
    ]
    path = book(as_percentages, Runs=rows)
    asked = {"system": "layout", "minimize": "took", "at_least": {"ok": 0.5}}
    means = rsbandit.advise(path, **asked, at_most={"late": "5%"}).result.means
    assert means["U"] == pytest.approx(((751 + 90_000) / 2, 0.055, 0.5))
    with pytest.raises(ValueError, match="means 500%"):
        rsbandit.advise(path, **asked, at_most={"late": 5})


def test_merged_cells_name_every_row_that_they_cover(tmp_path):
    FRAME.set_index(["layout", "run"]).to_excel(tmp_path / "merged.xlsx")
    assert found(rsbandit.advise(tmp_path / "merged.xlsx", **ASKED)) == expected(COSTS)


def test_a_wrong_stored_size_loses_no_rows(book):
    path = rewritten(book(Runs=[HEADER, *ROWS]), lambda xml: xml.replace(b"A1:C7", b"A1:C3"))
    assert found(rsbandit.advise(path, **ASKED)) == expected(COSTS)


def test_csv_lines_pasted_into_one_column_are_split(book):
    path = book(Runs=[[",".join(map(str, row))] for row in [HEADER, *ROWS]])
    assert found(rsbandit.advise(path, **ASKED)) == expected(COSTS)


def test_only_the_user_can_say_that_several_sheets_hold_results(book):
    path = book(**{name: [["cost"], *zip(costs)] for name, costs in COSTS.items()})
    assert found(rsbandit.advise(path, system="sheet", minimize="cost")) == expected(COSTS)
    path = book(New=[HEADER, *ROWS], Old=[HEADER, ["U", 1, 0]])
    with pytest.raises(ValueError, match=r"'New', 'Old' all have.*--where 'sheet=New'"):
        rsbandit.advise(path, **ASKED)
    assert found(rsbandit.advise(path, **ASKED, where={"sheet": "new"})) == expected(COSTS)
    with pytest.raises(ValueError, match=r"no row has 'sheet=Other'.*'New', 'Old'"):
        rsbandit.advise(path, **ASKED, where={"sheet": "Other"})


def test_a_formula_without_a_value_is_not_taken_for_a_missing_one(book):
    path = book(Runs=[HEADER, *ROWS, ["U", 4, "=C2+1"]])
    with pytest.raises(ValueError, match=r"row 8, column 'cost'.*formula"):
        rsbandit.advise(path, **ASKED, skip_missing=True)


def test_formulas_that_hold_0_until_a_spreadsheet_opens_them_are_refused(book):
    def saved(values, left_to_calculate):
        def change(made):
            made.calculation.fullCalcOnLoad = left_to_calculate

        def fill(xml):
            cached = iter(values)
            return re.sub(rb"<v ?/>|<v></v>", lambda _: b"<v>%d</v>" % next(cached), xml)

        rows = [["U", run, f"=B{run + 1}-1"] for run in (1, 2, 3)]
        return rewritten(book(change, Runs=[HEADER, *rows]), fill)

    with pytest.raises(ValueError, match=r"row 2, column 'cost'.*never calculated"):
        rsbandit.advise(saved([0, 0, 0], True), **ASKED)
    assert found(rsbandit.advise(saved([0, 1, 2], True), **ASKED)) == expected({"U": [0, 1, 2]})
    assert rsbandit.advise(saved([0, 0, 0], False), **ASKED).result.means["U"] == (0,)


@pytest.mark.parametrize(
    ("form", "mean"),
    [
        ('0.0"%"', 0.03),
        (r"0.0\%", 0.03),
        ('0.0" %"', 0.03),
        ("0.0_%", 3),
        ("0.0%", 3),
        ('[Red]0.0%" late"', 3),
    ],
)
def test_a_percentage_is_what_its_cell_shows(book, form, mean):
    def change(made):
        for cell in made.active["C"][1:]:
            cell.number_format = form

    path = book(change, Runs=[HEADER, ["U", 1, 2.875], ["U", 2, 3.125]])
    assert rsbandit.advise(path, **ASKED).result.means["U"] == pytest.approx((mean,))


def merged_by_run(made):
    for first in range(2, 2 + 4 * len(ROWS), 4):
        made.active.merge_cells(f"C{first}:C{first + 3}")


def test_a_result_that_is_merged_over_several_rows_counts_once(book):
    rows = [[name, f"part {k}", cost] for name, _, cost in ROWS for k in range(4)]
    advice = rsbandit.advise(book(merged_by_run, Runs=[["layout", "of", "cost"], *rows]), **ASKED)
    assert found(advice) == expected(COSTS)
    assert "rows 3-5, 7-9, 11-13, 15-17, 19-21, 23-25: merged cells count once" in advice.notes[0]


def test_a_merged_result_beside_one_that_varies_needs_the_runs_named(book):
    rows = [[*row, (3 * k + row[1]) % 7] for row in ROWS for k in range(4)]
    path = book(merged_by_run, Runs=[["layout", "lot", "cost", "late"], *rows])
    asked = {**ASKED, "at_most": {"late": 9}}
    assert "merged over several rows" in str(rsbandit.advise(path, **asked).result)
    assert found(rsbandit.advise(path, **asked, run="lot")) == expected(COSTS)


def test_hidden_rows_count_and_are_named(book):
    def hide(made):
        for row in (3, 4, 7):
            made.active.row_dimensions[row].hidden = True

    advice = rsbandit.advise(book(hide, Runs=[HEADER, *ROWS]), **ASKED)
    assert found(advice) == expected(COSTS)
    assert "hides rows 3-4, 7" in advice.notes[0]
    assert not rsbandit.advise(book(Runs=[HEADER, *ROWS]), **ASKED).notes


def test_a_damaged_workbook_is_called_so(book):
    path = book(Runs=[HEADER, *ROWS])
    with pytest.raises(ValueError, match="damaged or cut short"):
        rsbandit.advise(rewritten(path, lambda xml: xml[:-400]), **ASKED)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(ValueError, match="damaged or cut short"):
        rsbandit.advise(path, **ASKED)


def test_a_workbook_past_a_limit_is_refused(book, monkeypatch):
    far = rewritten(
        book(Runs=[HEADER, *ROWS]), lambda xml: xml.replace(b'r="7"', b'r="2000000000"')
    )
    monkeypatch.setattr(workbook, "MAX_ROWS", 1000)
    with pytest.raises(ValueError, match="limit of 1,000 rows"):
        rsbandit.advise(far, **ASKED)
    monkeypatch.setattr(workbook, "MAX_UNPACKED", 2**20)
    monkeypatch.setitem(sys.modules, "openpyxl.reader.excel", None)  # It must not get that far.
    with pytest.raises(ValueError, match="unpacks to more than the limit of 1 MB"):
        rsbandit.advise(rewritten(far, lambda xml: xml + b" " * 2**20), **ASKED)


def test_without_openpyxl_the_message_names_the_extra(book, monkeypatch):
    path = book(Runs=[HEADER, *ROWS])
    monkeypatch.setitem(sys.modules, "openpyxl.reader.excel", None)
    with pytest.raises(ImportError, match="`xlsx` extra"):
        rsbandit.advise(path, **ASKED)


def test_a_file_for_each_system_is_named_by_its_stem(tmp_path, capsys):
    write(tmp_path / "U.csv", [["run", "cost"], *enumerate(COSTS["U"])])
    write(tmp_path / "line.csv", "Cost\n" + "\n".join(map(str, COSTS["line"])).replace(".", ","))
    main(["advise", str(tmp_path / "*.csv"), "--system", "file", "--minimize", "cost", "--json"])
    systems = json.loads(capsys.readouterr().out)["systems"]
    rows = {e["system"]: (e["count"], *e["means"], *e["standard_errors"]) for e in systems}
    assert rows == expected(COSTS)


def test_a_folder_for_each_system_and_a_file_for_each_run(tmp_path):
    paths = [
        write(tmp_path / name / f"{run}.json", json.dumps({"cost": x})) for name, run, x in ROWS
    ]
    assert found(rsbandit.advise(*paths, system="folder", minimize="cost")) == expected(COSTS)


@pytest.mark.parametrize(
    "layout",
    [
        "{name}/results/{run}.csv",
        "{name}/out/tables/{run}.csv",
        "{name}/seed{run}/runs.csv",
        "{name}/run_{run}/out/runs.csv",
        "day{run}/{name}/out/runs.csv",
    ],
)
def test_folders_are_named_by_the_level_that_tells_the_systems_apart(tmp_path, layout):
    paths = [
        write(tmp_path / layout.format(name=name, run=run), [["cost"], [cost]])
        for name, run, cost in ROWS
    ]
    assert found(rsbandit.advise(paths, system="folder", minimize="cost")) == expected(COSTS)


def test_folders_that_are_pooled_under_one_name_are_pointed_out(tmp_path):
    folders = ["small/east", "small/west", "large/east", "large/west"]
    paths = [write(tmp_path / each / "runs.csv", "cost\n1\n2") for each in folders]
    advice = rsbandit.advise(paths, system="folder", minimize="cost")
    assert "were both read as 'east'" in advice.notes[0]
    assert len(rsbandit.advise(paths, system="file", minimize="cost").result.counts) == 4


def test_files_that_each_number_their_runs_from_one_add_up(tmp_path):
    paths = [
        write(tmp_path / f"{run}.csv", [HEADER, *([name, 1, x[run]] for name, x in COSTS.items())])
        for run in range(3)
    ]
    assert found(rsbandit.advise(paths, **ASKED)) == expected(COSTS)


def test_with_several_files_a_message_names_the_file(tmp_path):
    good = write(tmp_path / "good.csv", [HEADER, *ROWS])
    bad = write(tmp_path / "bad.csv", [HEADER, ["U", 4, "soon"]])
    with pytest.raises(ValueError, match=r"bad\.csv: line 2, column 'cost'"):
        rsbandit.advise(good, bad, **ASKED)
    with pytest.raises(ValueError, match=r"'good\.csv' is given twice"):
        rsbandit.advise(good, tmp_path / "." / "good.csv", **ASKED)
    copy = write(tmp_path / "copy.csv", [HEADER, *ROWS])
    advice = rsbandit.advise(good, copy, **ASKED)
    assert found(advice) == expected(COSTS)
    assert f"{copy}, line 2 repeats {good}, line 2" in advice.notes[0]


def test_files_in_different_units_are_converted_or_refused(tmp_path):
    def ask(**cells):
        paths = [write(tmp_path / f"{name}.csv", f"cost\n{cell}\n") for name, cell in cells.items()]
        return rsbandit.advise(paths, system="file", minimize="cost").result.means

    assert ask(a="800 ms", b="2 s") == {"a": (0.8,), "b": (2,)}
    with pytest.raises(ValueError, match="different units: 'ms', 'no unit'"):
        ask(a="800 ms", b="2")
