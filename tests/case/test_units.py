"""Numbers in any notation and unit are read rightly, refused or doubted aloud."""

import re

import pytest
from support.commands import edit
from support.tables import change, numbers

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import BUNDLED_CASES, load_case


def hospital_kw(demo, delimiter, load, pv="0", other="40"):
    rows = ["bus|phase|load_kw|priority|pv_kw", f'hospital|a|"{load}"|critical|"{pv}"']
    rows.append(f'market|a|"{other}"|critical|0')
    (demo / "loads.csv").write_text("\n".join(rows).replace("|", delimiter), encoding="utf-8")
    return 1000 * load_case(demo).feeder.loads["hospital"].demand_mw[0]


@pytest.mark.parametrize("delimiter", ",;\t|")
@pytest.mark.parametrize(
    ("cells", "kw"),
    [
        (["1 200"], 1200),
        (["1\N{NARROW NO-BREAK SPACE}200,5"], 1200.5),
        (["1'200.5"], 1200.5),
        (["1,200.5"], 1200.5),
        (["1.200,5"], 1200.5),
        (["1,200", "0", "1,040.5"], 1200),
        (["1.200", "0", "1.040,5"], 1200),
        (["1,200", "0,5"], 1.2),
        (["1.200", "0.5"], 1.2),
        (["1200,125"], 1200.125),
        (["1,200", "0", "40,000"], 1.2),
        (["1.25 MW"], 1250),
    ],
)
def test_a_number_is_read_as_its_table_proves(demo, delimiter, cells, kw):
    assert hospital_kw(demo, delimiter, *cells) == pytest.approx(kw)


@pytest.mark.parametrize(
    ("delimiters", "cells", "message"),
    [
        (",;\t|", ["1,200"], "could mark decimals or thousands; write 1200 or 1"),
        (",;\t|", ["1,200", "0.5"], "could mark decimals or thousands"),
        (";\t|", ["25,000"], "could mark decimals or thousands"),
        (";\t|", ["1.200"], "could mark decimals or thousands"),
        (",;", ["1.200", "0,5"], "could mark decimals or thousands"),
        (";", ["1.5", "0,5", "2,5"], "has a point, but this table has decimal commas"),
        (";", ["12 00"], "is not a number"),
        (",", ["60%"], "has a unit that does not fit"),
        (",", ["60 kVA"], "has a unit that does not fit"),
    ],
)
def test_a_doubtful_number_is_refused(demo, delimiters, cells, message):
    for delimiter in delimiters:
        with pytest.raises(sdmgbs.InputError, match=f"loads.csv, row 2, column load_kw.*{message}"):
            hospital_kw(demo, delimiter, *cells)


def test_other_tables_with_the_same_separator_show_the_decimal_mark(demo):
    change(demo / "lines.csv", lambda table: table, sep=";", decimal=",")
    assert hospital_kw(demo, ";", "9,104") == pytest.approx(9.104)


def test_a_probability_cannot_be_a_thousand(demo):
    (demo / "outages.csv").write_text("outage_minutes;probability\n45;1,000\n")
    assert load_case(demo).outages == {45: 1}


def test_an_empty_last_column_does_not_hide_a_split_number(demo):
    (demo / "capacitors.csv").write_text(
        "capacitor,bus,phases,kvar,notes\nc,farm,abc,1,200,\nd,mill,abc,300,\n"
    )
    with pytest.raises(sdmgbs.InputError, match="row 2: has a cell too many; if '1,200'"):
        load_case(demo)


@pytest.mark.parametrize(
    ("table", "column", "heading", "factor", "suffix"),
    [
        ("loads", "load_kw", "Load (kW)", 1, ""),
        ("loads", "load_kw", "Load [MW]", 1e-3, ""),
        ("loads", "load_kw", "load in W", 1e3, ""),
        ("loads", "pv_kw", "PV, kWp", 1, " kW"),
        ("lines", "limit_mw", "limit_kw", 1e3, ""),
        ("lines", "r_aa_ohm", "R aa (m\N{OHM SIGN})", 1e3, ""),
        ("profiles", "load", "Load (%)", 100, ""),
        ("profiles", "pv", "pv", 100, "%"),
        ("outages", "probability", "Probability (%)", 100, " %"),
        ("outages", "outage_minutes", "Outage (hours)", 1 / 60, ""),
    ],
)
def test_units_are_converted(demo, said, table, column, heading, factor, suffix):
    def restated(cells):
        cells[column] = (cells[column] * factor).map(f"{{:.10g}}{suffix}".format, "ignore")
        return cells.rename(columns={column: heading})

    change(demo / f"{table}.csv", restated)
    assert numbers(load_case(demo)) == numbers(load_case("demo"))
    assert not said


def test_units_may_have_a_row_of_their_own(demo):
    edit(demo / "loads.csv", "load_kw,priority,pv_kw", "Load,Priority,PV\n,,W,-,kW")
    assert sdmgbs.inspect(demo)["load_kw"] == pytest.approx(1.06)


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("loads", "load_kw", "Load (kVA)", "cannot be read as load_kw"),
        ("loads", "load_kw", "load_kw (MW)", "cannot be read as load_kw"),
        ("loads", "priority", "load kw", "appears twice"),
        ("lines", "r_aa_ohm", "r_aa (ohm/km)", "cannot be read as r_aa_ohm"),
        ("lines", "limit_mw,limit_mvar", "Limit (amps),notes", "cannot be read as limit_mw"),
        ("profiles", "load", "Load (kW)", "which is a multiple, such as 0.6 or 60%"),
        ("outages", "0.6\n105,0.4", "60\n105,40", "head the column 'probability (%)'"),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(demo, table, old, new, message):
    edit(demo / f"{table}.csv", old, new)
    with pytest.raises(sdmgbs.InputError, match=f"{table}.csv.*{re.escape(message)}"):
        load_case(demo)


@pytest.mark.parametrize(
    ("table", "formula", "unit"),
    [
        ("profiles", "load = load * 100", "per cent"),
        ("profiles", "pv = pv * 100", "per cent"),
        ("loads", "load_kw = load_kw / 1000", "MW"),
        ("loads", "load_kw = load_kw * 1000", "watts"),
        ("loads", "pv_kw = pv_kw / 1000", "MW"),
        ("loads", "load_kvar = load_kw * 400", "var"),
        ("buses", "base_kv = 12470", "volts"),
        ("lines", "limit_mw = limit_mw * 1000", "kW"),
        ("lines", "r_aa_ohm = r_aa_ohm * 1000", "milliohms"),
        ("outages", "outage_minutes = (outage_minutes + 15) / 60", "hours"),
    ],
)
def test_a_column_in_the_wrong_unit_is_named(demo, said, table, formula, unit):
    change(demo / f"{table}.csv", lambda cells: cells.eval(formula))
    load_case(demo)
    (warning,) = said
    assert re.match(f"{table}.csv, .*is it in {unit}", warning)


@pytest.mark.parametrize(
    ("old", "new", "unit"),
    [
        ("base_kv = 12.47", "base_kv = 12470", "volts"),
        ("base_kv = 12.47", "base_kv = 480", "volts"),
        ("rating_mva = 4.0", "rating_mva = 4000", "kVA"),
        ("energy_budget_mwh = 4.0", "energy_budget_mwh = 4000", "kWh"),
        ("[0.8, 0.4, 0.15]", "[80, 40, 15]", "per cent"),
    ],
)
def test_a_setting_in_the_wrong_unit_is_named(demo, said, old, new, unit):
    edit(demo / "case.toml", old, new)
    load_case(demo)
    (warning,) = said
    assert re.match(f"case.toml, key .*is it in {unit}", warning)


@pytest.mark.parametrize("name", BUNDLED_CASES)
def test_a_bundled_case_draws_no_remark(name, said):
    assert not load_case(name).ignored
    assert not said


def test_only_a_share_may_be_set_in_per_cent(demo):
    edit(demo / "case.toml", "soc_min = 0.2", "soc_min = 12,5 %  # of the capacity")
    edit(demo / "case.toml", "voltage_min_pu = 0.95", 'voltage_min_pu = "94%"')
    settings = load_case(demo).settings
    assert (settings.battery.soc_min, settings.network.voltage_min_pu) == (0.125, 0.94)
    edit(demo / "case.toml", "droop_gain_pu = 89.0", "droop_gain_pu = 5%")
    with pytest.raises(sdmgbs.InputError, match="droop_gain_pu: must be a valid number"):
        load_case(demo)


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "x = {{ {} = 1 }}", 'x = """a"b"""\n{} = 1'])
@pytest.mark.parametrize("part", ["a", '"a,=#" ', "\u201ca\u201d"])
def test_a_long_dotted_key_is_refused_before_it_is_parsed(demo, form, part):
    edit(demo / "case.toml", "[pv]", form.format(".".join([part] * 40_000)))
    with pytest.raises(sdmgbs.InputError, match=r"case.toml, line \d+: .* nested too deeply"):
        load_case(demo)


def test_dots_in_values_and_comments_are_no_keys(demo):
    edit(demo / "case.toml", "[0.8, 0.4, 0.15]", f"{[0.1] * 40}  # {'a.' * 40}")
    assert len(load_case(demo).settings.loads.cold_load_surge) == 40
