"""Tables as people lay them out: each is read as it is shown, or the reader says why not."""

import datetime
import math
import zipfile

import openpyxl
import pytest
from support.commands import edit

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case, write_files

DAMAGE = ["damage", "element", "repair_minutes"]
LOADS = ["bus", "phase", "load_kw", "priority", "pv_kw"]
PRODUCTS = ["product", "power_mva", "energy_mwh", "price"]


def book(case, table, rows, merges=(), **formats):
    sheet = openpyxl.Workbook().active
    for row in rows:
        sheet.append(row)
    for cells in merges:
        sheet.merge_cells(cells)
    for cell, form in formats.items():
        sheet[cell].number_format = form
    sheet.parent.save(case / f"{table}.xlsx")
    (case / f"{table}.csv").unlink(missing_ok=True)


def rewrite(path, *changes):
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    for before, after in changes:
        assert any(before in content for content in parts.values())
        parts = {name: content.replace(before, after) for name, content in parts.items()}
    with zipfile.ZipFile(path, "w") as new:
        for name, content in parts.items():
            new.writestr(name, content)


def stored(case):
    """As a run keeps it, which must mean the same."""
    write_files(load_case(case).files, case.parent / "stored")
    return load_case(case.parent / "stored")


def repairs(case):
    return {name: x.elements for name, x in stored(case).patterns.items()}


def test_a_merged_cell_counts_in_each_of_its_rows(demo):
    rows = [["Storms"], DAMAGE, ["ice", "east-farm", 2], [None, "tie"], ["wind", "tie"]]
    book(demo, "damage", rows, ["A1:C1", "A3:A4", "C3:C4"], C3='0 "h"')
    assert repairs(demo) == {"ice": {"east-farm": 120, "tie": 120}, "wind": {"tie": math.inf}}


def test_merged_amounts_say_how_they_count(demo, said):
    rows = [[*LOADS, "customers"], ["market", "a", 40, "critical", 5, 90]]
    rows += [[None, phase, 40] for phase in "bc"]
    book(demo, "loads", rows, ["A2:A4", "D2:D4", "E2:E4", "F2:F4"])
    feeder = stored(demo).feeder
    assert feeder.pv_mw["market"].tolist() == [0.005] * 3
    assert feeder.loads["market"].customers == 90
    assert "row 2, column pv_kw: a cell that is merged over several rows counts in full" in said[0]
    assert "column customers: a cell that is merged over several rows counts once" in said[1]


def test_a_header_of_two_rows_and_a_cell_merged_across_are_read(demo):
    rows = [["bus", "phase", "priority", "Load", None, "pv_kw", "More", None]]
    rows += [[None, None, None, "kW", "kvar", None, "customers", "weight"]]
    rows += [["market", "a", "critical", 40, 10, 0, 7]]
    merges = ["A1:A2", "B1:B2", "C1:C2", "D1:E1", "F1:F2", "G1:H1", "G3:H3"]
    book(demo, "loads", rows, merges)
    load = stored(demo).feeder.loads["market"]
    assert (load.demand_mw[0], load.demand_mvar[0]) == (0.04, 0.01)
    assert (load.customers, load.weight) == (7, 7)


@pytest.mark.parametrize(
    ("value", "form", "minutes"),
    [
        (2, '0 "h"', 120),
        (1.5, r"0.0\ \d\a\y\s", 2160),
        (90, 'General" min"', 90),
        (3, '[<10]0" h";0" min"', 180),
        (30, '[<10]0" h";0" min"', 30),
        (7200, '0.0," s"', 0.12),
        (1200, '_(* #,##0_);_(* \\(#,##0\\);_(* "-"??_);_(@_)', 1200),
        (datetime.timedelta(hours=26.5), "[h]:mm", 1590),
        (datetime.time(2, 15), "h:mm", 135),
        ("1 h 30 min", "@", 90),
        ("2:30", "@", 150),
    ],
)
def test_a_time_counts_as_it_is_shown(demo, value, form, minutes):
    book(demo, "damage", [DAMAGE, ["ice", "tie", value]], C2=form)
    assert repairs(demo) == {"ice": {"tie": minutes}}


def test_a_format_with_a_wrong_or_unknown_unit_is_not_passed_over(demo, said):
    book(demo, "damage", [DAMAGE, ["ice", "tie", 2]], C2='0 "Std."')
    load_case(demo)
    assert "column repair_minutes: its number format shows 'Std.'" in said[0]
    book(demo, "damage", [DAMAGE, ["ice", "tie", 2]], C2='0 "km"')
    with pytest.raises(sdmgbs.InputError, match="row 2, column repair_minutes: '2 km' has a unit"):
        load_case(demo)


def test_a_price_counts_with_the_multiple_and_currency_of_its_format(tmp_path):
    case = sdmgbs.init("demo-money", tmp_path / "case")
    rows = [PRODUCTS, ["a", 250, 1, 300], ["b", 1, 1, 1_200_000], ["c", 1, 1, 900_000]]
    book(case, "products", rows, B2='0 "kVA"', D2='"$"0"k"', D3='$0.0,,"M"', D4='"$"#,##0')
    products = stored(case).products.values()
    assert [(x.power_mva, x.price) for x in products] == [(0.25, 3e5), (1, 1.2e6), (1, 9e5)]
    book(case, "products", [PRODUCTS, rows[3]], D2=r"#,##0\ [$€-407]")
    with pytest.raises(sdmgbs.InputError, match="row 2, column price: is in €"):
        load_case(case)


def test_a_stored_zero_is_a_result_only_if_the_workbook_was_calculated(demo):
    book(demo, "damage", [DAMAGE, ["ice", "tie", "=60-60"]])
    rewrite(demo / "damage.xlsx", (b"<v />", b"<v>0</v>"))
    with pytest.raises(sdmgbs.InputError, match=r"row 2, column repair_minutes: .* no result"):
        load_case(demo)
    rewrite(demo / "damage.xlsx", (b'fullCalcOnLoad="1"', b""))
    assert repairs(demo) == {"ice": {"tie": 0}}


def test_other_results_in_a_workbook_that_was_not_calculated_draw_a_warning(demo, said):
    book(demo, "damage", [DAMAGE, ["ice", "tie", "=60*2"]])
    rewrite(demo / "damage.xlsx", (b"<v />", b"<v>120</v>"))
    assert repairs(demo) == {"ice": {"tie": 120}}
    assert "damage.xlsx is marked as not calculated" in said[0]


def test_a_line_break_remarks_and_a_total_leave_the_data_as_it_is(demo, said):
    rows = [[*LOADS[:4], "PV_x000D_\n(kW)"], ["market", "a", 40, "critical", 150, None, "ask Jo"]]
    rows += [["market", "b", 20, "critical", "-"], ["Total", None, 60], [], ["Read in May"]]
    book(demo, "loads", [*rows, ["Source: billing, 2026"]])
    feeder = stored(demo).feeder
    assert feeder.loads["market"].demand_mw.tolist() == [0.04, 0.02, 0]
    assert feeder.pv_mw["market"].tolist() == [0.15, 0, 0]
    assert "left out as a note or a total: row 4 (Total), row 6 (Read in May)" in said[0]
    assert "loads.xlsx, the note in row 7" in load_case(demo).ignored


@pytest.mark.parametrize("last", ["hospital", "\nhospital", "\nold mill;a;40;critical;0"])
def test_an_unfinished_row_is_no_note(demo, last):
    (demo / "loads.csv").write_text(f"{','.join(LOADS)}\nmarket,a,40,critical,0\n{last}\n")
    with pytest.raises(sdmgbs.InputError, match=r"loads\.csv, row [34], column"):
        load_case(demo)


@pytest.mark.parametrize(
    ("row", "warns"),
    [("# 2 box,1,1,9", True), ("# in MVA and MWh", False), ("# name,MVA,MWh,price", False)],
)
def test_a_comment_that_looks_like_data_draws_a_warning(demo, said, row, warns):
    (demo / "products.csv").write_text(f"{','.join(PRODUCTS)}\n#1 box,1,1,2\n{row}\n")
    assert list(load_case(demo).products) == ["#1 box"]
    assert any("looks like data: row 3 (# 2 box)" in x for x in said) == warns


@pytest.mark.parametrize(
    ("table", "heading", "advice"),
    [
        ("loads", "Max outage (min)", "did you mean 'restore_within_minutes'?"),
        ("loads", "Value of lost load ($/kWh)", "did you mean 'weight'?"),
        ("loads", "Accounts served", "did you mean 'customers'?"),
        ("loads", "Haushalte", "if it is one of load_kvar, customers, weight"),
        ("lines", "Repair time (h)", "did you mean 'repair_minutes'?"),
        ("loads", "Year built", None),
        ("loads", "Note: Haushalte", None),
    ],
)
def test_a_column_that_may_be_meant_is_not_read_but_named(demo, said, table, heading, advice):
    header, *rows = (demo / f"{table}.csv").read_text().splitlines()
    (demo / f"{table}.csv").write_text(
        "\n".join([f"{header},{heading}", *(f"{x},3" for x in rows)])
    )
    feeder = load_case(demo).feeder
    assert not feeder.deadlines and feeder.loads["market"].customers is None
    assert [advice in x for x in said] == [True] * bool(advice)


def test_other_words_stand_in_only_for_a_required_column_that_is_not_there(demo):
    (demo / "Damage.CSV").write_text("Pattern;Component;Time to repair (h)\nice;tie;2\n")
    (demo / "scenario_set.csv").write_text(
        "season,outage_minutes,Duration (h),probability,damage\n"
        "summer,45,9,0.5,None\nsummer,45,9,0.5,ice\n"
    )
    assert repairs(demo) == {"ice": {"tie": 120}}
    assert list(load_case(demo).scenarios) == ["summer_45", "summer_45_ice"]
    edit(demo / "Damage.CSV", " (h)", "")
    with pytest.raises(sdmgbs.InputError, match=r"lacks .* repair_minutes; .* 'Time to repair'"):
        load_case(demo)


def test_a_total_under_the_scenarios_is_left_out_unless_it_is_a_season(demo, said):
    rows = "season,outage_minutes,probability\nsummer,45,0\uff0e25\nwinter,60,0.75\nTotal,105,1\n"
    (demo / "scenario_set.csv").write_text(rows, encoding="utf-8")
    assert [x.probability for x in load_case(demo).scenarios.values()] == [0.25, 0.75]
    assert "left out as a total: row 4 (Total)" in said[0]
    (demo / "profiles.csv").write_text((demo / "profiles.csv").read_text().replace("winter", "max"))
    (demo / "scenario_set.csv").write_text("season,outage_minutes,probability\nmax,45,1\n")
    assert list(load_case(demo).scenarios) == ["max_45"]


def test_a_pattern_may_be_called_none(demo):
    (demo / "damage.csv").write_text("damage,element,repair_minutes\nnone,tie,30\n")
    (demo / "scenario_set.csv").write_text(
        "season,outage_minutes,probability,damage\nsummer,45,1,none\n"
    )
    assert load_case(demo).damaged
