"""Layouts that need no option, `--column`, several files, and meters that stopped.

Every file has 500 kW at midnight and 20 kW more each hour, so 680 kW at 09:00, and then 40 kW of
PV. The demo has 1,060 kW of load and 265 kW of PV.
"""

import re

import pandas as pd
import pytest
from typer.testing import CliRunner

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.cli.commands import app

YEAR = {"start": "2025-01-01", "hours": 8760}
LOAD = ("timestamp,load_kw", "{s},{kw}")


def table(header, row, start="2025-07-14", hours=72, minutes=60):
    """`row` may use the start `s`, the end `e`, `utc`, the row `n`, and its day's `period`."""
    lines, step = [header] if header else [], pd.Timedelta(minutes=minutes)
    for n, s in enumerate(pd.date_range(start, periods=hours * 60 // minutes, freq=step)):
        kw, pv = 500 + 20 * s.hour, max(0, 100 - 20 * abs(s.hour - 12))
        times = {"s": s, "e": s + step, "utc": s + pd.Timedelta(hours=5)}
        numbers = {"n": n + 1, "period": n % (1440 // minutes) + 1}
        lines.append(row.format(**times, **numbers, kw=kw, pv=pv, half=kw / 2, mw=kw / 1000))
    return "\n".join(lines) + "\n"


def files_of(folder, texts):
    paths = [folder / f"{name}.csv" for name in "abc"[: len(texts)]]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return paths


def means(case):
    """The kW of load and of PV by season and time."""
    return pd.read_csv(case / "profiles.csv").set_index(["season", "time"]) * [1060, 265]


def at_nine(folder, *texts, **options):
    made = sdmgbs.scenarios("demo", folder / "set", 2, data=files_of(folder, texts), **options)
    return means(made).loc["summer", "09:00"].round().tolist()


def heard(said, words):
    return any(re.search(words, warning) for warning in said)


LAYOUTS = {
    "a period in one cell": table(
        'Meter Reading Information\n"Type of readings: Electricity"\n\n'
        "Energy consumption time period,Usage(Real energy in kilowatt-hours),Reading quality",
        '"{s} to {e}","{kw}",""',
    ),
    "a feeder's name": table("Time,Feeder 7 Load (kW)", "{s},{kw}"),
    "numbered half hours": table("Date,Period,kWh", "{s:%F},{period},{half}", minutes=30),
    "half hours by their start": table(
        "Date,Period start,kWh", "{s:%F},{period},{half}", minutes=30
    ),
    "local time beside UTC": table("# Times in UTC\ntime,local_time,kW", "{utc},{s},{kw}"),
    "a date written once": re.sub(
        r"[\d-]{10},(?!00:00)", ",", table("Date,Time,kW", "{s:%F},{s:%R},{kw}")
    ),
    "two downloads that overlap": table(*LOAD) + table("", LOAD[1], "2025-07-16"),
}


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_ordinary_layouts_need_no_option(tmp_path, text):
    assert at_nine(tmp_path, text)[0] == 680


def test_a_header_for_each_day_is_skipped(tmp_path):
    days = [
        table(f'\n"Data for period starting: {day} 00:00:00"\nTime,kWh', "{s},{kw}", day, 24)
        for day in ("2025-07-14", "2025-07-15")
    ]
    assert at_nine(tmp_path, "".join(days))[0] == 680


def test_an_inverters_export_has_both(tmp_path):
    text = table("Date/Time,Energy Produced (Wh),Energy Consumed (Wh)", "{s},{pv}000,{kw}000")
    assert at_nine(tmp_path, text) == [680, 40]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{kw}"),
        ("Hour,Load (kW)", "{n},{kw}"),
        ("Month,Day,Hour,Load (kW)", "{s.month},{s.day},{s.hour},{kw}"),
        ("Time,Load (kW)", "{s:%m/%d %R},{kw}"),
    ],
)
def test_a_table_without_a_year_is_read_with_a_warning(tmp_path, said, header, row):
    assert at_nine(tmp_path, table(header, row, **YEAR))[0] == 680
    assert heard(said, "gives no year, so one is assumed")


def test_the_columns_of_some_loads_stand_for_all(tmp_path, said):
    first, second = list(load_case("demo").feeder.loads.items())[:2]
    kw = [1000 * load.demand_mw.sum() for _, load in (first, second)]
    text = table(f"time,{first[0]} (kW),{second[0]} (kW)", f"{{s}},{kw[0] / 2},{kw[1] / 2}")
    assert at_nine(tmp_path, text)[0] == 530
    assert heard(said, "are added up")


def test_an_estimate_of_pv_is_a_share_of_its_array(tmp_path):
    header = "DC System Size (kW),0.2\n\nMonth,Day,Hour,DC Array Output (W),AC System Output (W)"
    load, pv = at_nine(tmp_path, table(header, "{s.month},{s.day},{s.hour},190,{pv}"))
    assert load == round(1060 * load_case("demo").scenarios["summer_45"].load_pu[0])
    assert pv == 53


def test_days_that_are_all_alike_make_a_smaller_set(tmp_path, said):
    data = files_of(tmp_path, [table(*LOAD)])
    assert len(load_case(sdmgbs.scenarios("demo", tmp_path / "set", 5, data=data)).scenarios) == 2
    assert heard(said, "so the set has all 2 of them")


@pytest.mark.parametrize(
    ("header", "row", "zone"),
    [
        ("Timestamp (UTC-05:00),kW", "{s},{kw}", "America/Chicago"),
        ("Timestamp (UTC-05:00),kW", "{s},{kw}", None),
        ('"Date Time, GMT-04:00",kW', "{e},{kw}", "America/Chicago"),
        ("Time zone: UTC\nTime,kW", "{utc},{kw}", "America/Chicago"),
        ("Time,UTC offset,kW", "{e},-4,{kw}", "America/Chicago"),
    ],
)
def test_an_offset_counts_wherever_it_is_written(tmp_path, header, row, zone):
    assert at_nine(tmp_path, table(header, row), timezone=zone)[0] == 680


@pytest.mark.parametrize(
    ("value", "days", "cause"),
    [(0, 2, "dead"), (0.1, 30, "dead"), (905, 2, "stuck"), (905, 30, "stuck")],
)
def test_a_meter_that_stopped_is_left_out(tmp_path, said, value, days, cause):
    text = table(*LOAD) + table("", f"{{s}},{value}", "2025-07-17", 24 * days)
    assert at_nine(tmp_path, text)[0] == 680
    assert heard(said, f"{24 * days} of .* readings, on 2025-07-17, 2025-07-18.* {cause} meter")


def test_a_day_of_46_half_hours_is_left_out(tmp_path, said):
    text = table("Date,Period,kW", "{s:%F},{period},{kw}", minutes=30)
    at_nine(tmp_path, re.sub(r"2025-07-15,4[78],.*\n", "", text))
    assert "a.csv: 2025-07-15 has 23 hours, and is left out" in said


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("Zeit;P [MW];Q [Mvar]", "{s};{mw};1", ["time=Zeit", "load=P [MW]"]),
        ("Tag,Uhr,P", "{s:%d.%m.%Y},{s:%R},{mw}", {"time": ["Tag", "Uhr"], "load": "P (MW)"}),
        ("Bis,Menge", "{e},{kw}", ["end=bis", "load=Menge (kWh)"]),
        ("time,L1 (kW),L2 (kW)", "{s},{half},{half}", ["load=L1", "load=L2"]),
        ("time,load_kw,other_kw", "{s},1,{kw}", ["load=other_kw"]),
        ("", "{s},7,{kw}", ["time=1", "load=3 (kW)"]),
    ],
)
def test_an_option_says_what_a_column_holds(tmp_path, header, row, columns):
    assert at_nine(tmp_path, table(header, row), columns=columns)[0] == 680


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("Zeit,P", [], "headings 'Zeit', 'P'.* --column time=HEADING"),
        ("time,P", [], "headings 'time', 'P'.* --column load=HEADING"),
        ("Zeit,kW", [], "headings 'Zeit', 'kW'.* --column time=HEADING"),
        ("time,P", ["load=Q"], "load=Q: no column has this heading; a.csv has .* 'time', 'P'"),
        ("time,P", ["laod=P"], "is not ROLE=HEADING"),
        ("time,P", ["load=P", "pv=P"], "is already the load"),
        ("time,P", ["load=P (kVA)"], "is not one of power or energy"),
        ("time,kW", ["weight=kW"], "does nothing without --outages"),
    ],
)
def test_a_refusal_lists_the_headings_and_names_the_option(tmp_path, header, columns, message):
    with pytest.raises(sdmgbs.InputError, match=message):
        at_nine(tmp_path, table(header, "{s},{kw}"), columns=columns)


@pytest.mark.parametrize("start", ["2025-07-14", "2019-07-14"])
def test_pv_may_come_from_a_file_of_its_own(tmp_path, said, start):
    pv = table("Time,Solar (kW)", "{s},{pv}", start, minutes=15)
    assert at_nine(tmp_path, pv, table(*LOAD)) == [680, 40]
    assert heard(said, "not of the load's year") == start.startswith("2019")


def test_files_may_hold_different_months(tmp_path):
    at_nine(tmp_path, table(*LOAD), table("Time,Load (MW)", "{s},{mw}", "2025-01-06"))
    assert means(tmp_path / "set").load["winter", "09:00"] == pytest.approx(680, abs=0.1)


def test_two_meters_are_told_apart_on_the_command_line(tmp_path):
    paths = files_of(tmp_path, [table("time,kW", "{s},{kw}"), table("time,kW", "{s},{pv}")])
    with pytest.raises(sdmgbs.InputError, match=r"differs from that of a\.csv.* pv=b\.csv:HEADING"):
        sdmgbs.scenarios("demo", tmp_path / "set", 2, data=paths)
    words = ["scenarios", "demo", "--count", 2, "--out", tmp_path / "set"]
    words += ["--data", paths[0], "--data", paths[1], "--column", "pv=b.csv:kW"]
    assert CliRunner().invoke(app, map(str, words)).exit_code == 0
    assert means(tmp_path / "set").loc["summer", "09:00"].round().tolist() == [680, 40]
