"""Exports as utilities give them. The demo has 1,060 kW of load and 265 kW of PV."""

import re

import numpy as np
import pandas as pd
import pytest

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.sampling.measurements import read_record
from sdmgbs_decomp.sampling.meter import open_meter
from sdmgbs_decomp.sampling.roles import Roles
from sdmgbs_decomp.sampling.stamps import Calendar

DEMO = load_case("demo")
DAY = pd.Timestamp("2025-07-14")
PREAMBLE = 'Name,Town\nStart date,2025-07-14,Total usage,12\nAddress,"1 High St, Town"\n\n'


def kw_at(start):
    return 600 + (start - DAY).total_seconds() / 600


def export(header, row, minutes=15, above="", below="", order=1, starts=None):
    """`row` may use the start `s`, the end `e`, its last minute `m`, `he`, `kw` and `kwh`."""
    if starts is None:
        starts = pd.date_range(DAY, periods=2880 // minutes, freq=f"{minutes}min")
    lines = []
    for s in starts[::order]:
        e, kw = s + pd.Timedelta(minutes=minutes), kw_at(s)
        more = {"m": e - pd.Timedelta(minutes=1), "he": s.hour + 1, "kwh": kw * minutes / 60}
        more |= {"mwh": more["kwh"] / 1000, "wh": 1000 * more["kwh"], "pct": kw / 10.6}
        more["serial"] = (s - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
        lines.append(row.format(s=s, e=e, kw=kw, **more))
    return "\n".join([above + header, *lines, below])


def record_of(tmp_path, text, **calendar):
    (tmp_path / "meter.csv").write_text(text)
    return read_record(
        [open_meter(tmp_path / "meter.csv", Roles())], DEMO, Calendar(**calendar), Roles()
    )


def assert_right(record, hours=range(48)):
    assert record.midnight == DAY
    wanted = [kw_at(DAY + pd.Timedelta(hours=hour)) for hour in hours]
    assert 1060 * record.load.at(60.0 * np.array(hours)) == pytest.approx(wanted)


EXPORTS = {
    "kWh": ("timestamp,load_kwh", "{s},{kwh}"),
    "MWh by half hours": ("Date/Time,Energy (MWh)", "{s},{mwh}", 30),
    "Wh": ("ReadingTime;ConsumptionWh", "{s:%d.%m.%Y %H:%M};{wh:.0f}", 5),
    "per cent": ("Time,Load (%)", "{s},{pct}"),
    "a units column": ("timestamp,load_kw,units", "{s},{kwh},kWh"),
    "units in cells": ("timestamp,Usage", "{s},{kwh} kWh"),
    "units in a row": ("timestamp,Usage\n,kWh", "{s},{kwh}"),
    "units above": ("timestamp,Value", "{s},{kwh}", 15, "Unit of measure: kWh\n"),
    "other channels": ("Start,Value,UOM", "{s},{kwh},KWH\n{s},9,KVARH"),
    "energy and power": ("Start,kWh,kW,kvar", "{s},1,{kw},7"),
    "preamble and total": (
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST",
        "Electric,{s:%m/%d/%Y},{s:%H:%M},{m:%H:%M},{kwh},kWh,$1.00",
        15,
        PREAMBLE,
        "Total,,,,99999,kWh,\nAll figures are provisional",
    ),
    "both stamps": ("Interval Start,Interval End,kWh", "{s},{e},{kwh}", 60),
    "four columns": (
        "Start Date,Start Time,End Date,End Time,Usage kWh",
        "{s:%F},{s:%I:%M %p},{e:%F},{e:%I:%M %p},{kwh}",
    ),
    "a range": ("Date,Time period,kWh", "{s:%F},{s:%H:%M} - {e:%H:%M},{kwh}"),
    "interval ending": ("Interval Ending,Demand (kW)", "{e:%F %H:%M} EDT,{kw}"),
    "ending, said above": ("Time,kW", "{e},{kw}", 15, "Times are interval ending\n"),
    "ending, unsaid": ("Time,kWh", "{e},{kwh}"),
    "ending on its own date": ("Date,End time,kWh", "{s:%F},{e:%I:%M %p},{kwh}"),
    "and newest first": ("Date,End time,kWh", "{s:%F},{e:%H:%M},{kwh}", 15, "", "", -1),
    "hour ending": ("Date,Hour Ending,load_kw", "{s:%m/%d/%Y},{he},{kw}", 60),
    "HE": ("Date,HE,MWh", "{s:%F} 00:00:00,{he}.0,{mwh}", 60, "", "Total,300,28"),
    "named hours": ("READ_DT,Hour Ending (CST),kWh used", "{s:%F},HE{he:02d},{kwh}", 60),
    "in words": ("Date,Time,kWh/60min", "{s:%a %b %d %Y},{s:%I %p},{kwh}", 60),
    "last minutes": ("Date,End Time,kWh", "{s:%F},{m:%H:%M},{kwh}"),
    "hours to 24": ("Date,Hour,kW", "{s:%F},{he},{kw}", 60),
    "hours from 0": ("Date,Hour,kWh", "{s:%F},{s.hour},{kwh}", 60),
    "hundreds": ("Date,Hour ending,kW", "{s:%Y%m%d},{he}00,{kw}", 60),
    "packed": ("timestamp,kW", "{s:%Y%m%d%H%M},{kw}"),
    "five columns": ("Year,Month,Day,Hour,Minute,kW", "{s:%Y,%-m,%-d,%-H,%-M},{kw}"),
    "serial dates": ("timestamp,kW", "{serial},{kw}"),
    "local beside UTC": ("Time (UTC),Local time,kW", "{e},{s},{kw}"),
}


@pytest.mark.parametrize("form", EXPORTS.values(), ids=EXPORTS)
def test_each_reading_counts_in_kw_at_the_start_of_its_interval(tmp_path, form):
    assert_right(record_of(tmp_path, export(*form)))


def test_a_heading_may_say_that_times_are_in_utc(tmp_path):
    text = export("Time (UTC),kW", "{e},{kw}", 60)
    assert_right(record_of(tmp_path, text, zone="Etc/GMT+1"))


def test_energy_follows_a_change_of_meter_but_not_a_gap(tmp_path, said):
    quarters = pd.date_range(DAY + pd.Timedelta(days=1), periods=96, freq="15min")
    hourly = export("Start,kWh", "{s},{kwh}", 60, starts=pd.date_range(DAY, periods=24, freq="h"))
    text = hourly + export("", "{s},{kwh}", starts=quarters.delete([9, 11, 41, 42, 43]))
    assert_right(record_of(tmp_path, text))
    assert any("intervals of 15 and 60 minutes" in warning for warning in said)


def test_a_day_of_25_hours_is_left_out(tmp_path, said):
    text = export("Date,HE,kW", "{s:%F},{he},{kw}", 60, below="2025-07-15,25,700")
    record = record_of(tmp_path, text)
    assert_right(record, range(24))
    assert record.load.minutes[-1] == 23 * 60
    assert "meter.csv: 2025-07-15 has 25 hours, and is left out" in said


def test_a_workbook_without_pv_takes_the_cases(tmp_path, said):
    starts = pd.date_range(DAY, periods=24, freq="h")
    table = pd.DataFrame({"Date": starts.date, "Time": starts.time, "Load (kW)": kw_at(starts)})
    table.to_excel(tmp_path / "meter.xlsx", index=False, startrow=2)
    made = sdmgbs.scenarios("demo", tmp_path / "case", 2, data=tmp_path / "meter.xlsx")
    for scenario in load_case(made).scenarios.values():
        assert scenario.load_pu[0] == pytest.approx(654 / 1060, abs=1e-4)
        assert scenario.pv_pu == pytest.approx(DEMO.scenarios["summer_45"].pv_pu, abs=1e-4)
    assert "meter.xlsx has no column of PV" in said[0]


@pytest.mark.parametrize(
    ("header", "row"),
    [("time,load_kw", "{s},{mwh}"), ("time,load_kw", "{s},{kwh}"), ("time,load_kwh", "{s},{kw}")],
)
def test_readings_far_from_the_cases_load_are_doubted(tmp_path, said, header, row):
    record_of(tmp_path, export(header, row))
    assert re.match(r"meter.csv, column load_kwh?: its peak .* check its unit", said[0])


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("date,load_kw", "{s:%F},{kw}", "has no time of day; add a column time"),
        ("time,Usage", "{s},{kw}", "has no unit"),
        ("time,Load (kVA)", "{s},{kw}", "is not one of power or energy"),
        ("time,Usage,Units", "{s},{kw},therms", "has no unit"),
        ("time,load_kw,Units", "{s},{kw},kVA", "is in 'kVA'"),
        ("time,load_kw,load_mw", "{s},{kw},1", "could each be the load"),
        ("time\tload_kw", "{s}\t1,042", "could mark decimals or thousands"),
    ],
)
def test_a_doubtful_export_is_refused(tmp_path, header, row, message):
    with pytest.raises(sdmgbs.InputError, match=f"meter.csv.*{re.escape(message)}"):
        record_of(tmp_path, export(header, row, starts=pd.date_range(DAY, periods=1).repeat(3)))


def test_long_outages_are_named_even_if_merged_into_a_short_one(tmp_path, said):
    (tmp_path / "past.csv").write_text("outage_hours\n" + "1\n" * 19 + "6\n")
    sdmgbs.scenarios("demo", tmp_path / "one", 1, outages=tmp_path / "past.csv")
    (warning,) = said
    assert re.match(r"past.csv: .* 6 hours \(5 % .* one of 75 minutes.* at least 27 steps", warning)
    sdmgbs.scenarios("demo", tmp_path / "two", 2, outages=tmp_path / "past.csv")
    assert re.match("In 1 of 2 scenarios .* at least 27 steps", said[1])
