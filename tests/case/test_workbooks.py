import datetime
import json

import openpyxl
import pytest
from support.commands import sdmgbs as command
from support.feeders import write_case
from support.tables import as_workbook, numbers

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case, write_files
from sdmgbs_decomp.case.variants import with_changes

OUTAGES = [["outage_minutes", "probability"], [45, 0.6], [105, 0.4]]


def write_book(path, formats=(), **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for column, form in formats:
            for cell in sheet[column]:
                cell.number_format = form
    book.save(path)
    path.with_suffix(".csv").unlink(missing_ok=True)


def test_a_case_of_workbooks_is_read_copied_and_varied(demo, tmp_path):
    for table in list(demo.glob("*.csv")):
        as_workbook(table)
    case, plain = load_case(demo), load_case("demo")
    write_files(case.files, tmp_path / "copy")
    for same in (case, load_case(tmp_path / "copy"), with_changes(case, {"horizon.steps": 12})):
        assert numbers(same) == numbers(plain)
    sets = [sdmgbs.scenarios(x, tmp_path / str(n), 2) for n, x in enumerate((demo, "demo"))]
    assert numbers(load_case(sets[0])) == numbers(load_case(sets[1]))
    book = openpyxl.load_workbook(demo / "loads.xlsx")
    book.active["A1"].font = openpyxl.styles.Font(italic=True)
    book.save(demo / "loads.xlsx")
    assert load_case(demo).files == case.files


def test_a_run_of_workbooks_on_two_ranks_warns_once_and_verifies(tmp_path):
    loads = {"a": (300, True)}
    case = write_case(
        tmp_path / "case", [("grid", "a")], loads, seasons={"x": (1, 0), "y": (1, 65)}
    )
    as_workbook(case / "profiles.csv")
    done = command("solve", case, "--out", "run", "--ranks", 2, "--no-report", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("per cent") == done.stderr.count("Warning: profiles.xlsx") == 1
    assert json.loads((tmp_path / "run/summary.json").read_text())["ranks"] == 2
    assert sdmgbs.verify(tmp_path / "run").passed


def test_cells_count_as_the_spreadsheet_shows_them(demo):
    rows = [["Our profiles"], [], ["Season", "Time", "Load (%)", "PV"]]
    rows += [["x", datetime.time(hour), 0.6, 0.25] for hour in (9, 12)]
    rows += [["x", 1, 0.3, 0]]
    formats = [("B", "h:mm"), ("C", "0%"), ("D", "0%")]
    write_book(demo / "profiles.xlsx", formats, Notes=[["draft"]], Data=rows)
    case = load_case(demo)
    expected = [[540, 0.6, 0.25], [720, 0.6, 0.25], [1440, 0.3, 0]]
    assert case.seasons["x"].points.tolist() == expected
    assert "profiles.xlsx, sheet 'Notes'" in case.ignored


def test_of_two_fitting_sheets_one_must_have_the_tables_name(demo):
    write_book(demo / "outages.xlsx", old=OUTAGES, new=OUTAGES)
    with pytest.raises(sdmgbs.InputError, match="'old' and 'new' could each be the table"):
        load_case(demo)
    write_book(demo / "outages.xlsx", old=OUTAGES, Outages=[OUTAGES[0], [30, 1]])
    assert load_case(demo).outages == {30: 1}


@pytest.mark.parametrize(
    ("pv", "message"),
    [("=2*5", "is a formula with no result"), ("1.200", "could mark"), ("#REF!", "not a number")],
)
def test_a_cell_without_a_sure_number_is_refused(demo, pv, message):
    rows = [["bus", "phase", "load_kw", "priority", "pv_kw"], ["farm", "a", 40, "critical", pv]]
    write_book(demo / "loads.xlsx", data=rows)
    with pytest.raises(sdmgbs.InputError, match=f"loads.xlsx, row 2, column pv_kw: .*{message}"):
        load_case(demo)


def test_a_csv_file_goes_before_a_workbook_and_says_so(demo, said):
    write_book(demo / "outages.xlsx", data=OUTAGES)
    (demo / "outages.csv").write_text("outage_minutes,probability\n30,1\n")
    assert load_case(demo).outages == {30: 1}
    assert said == ["outages.xlsx is ignored; outages.csv is read in its place"]


@pytest.mark.parametrize(
    ("name", "message"), [("loads.xlsx", "of the old kind"), ("loads.xls", "save loads.xls as")]
)
def test_an_old_workbook_is_told_apart(demo, name, message):
    (demo / "loads.csv").rename(demo / name).write_bytes(b"\xd0\xcf\x11\xe0" + bytes(99))
    with pytest.raises(sdmgbs.InputError, match=message):
        load_case(demo)
