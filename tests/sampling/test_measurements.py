"""Load and PV as meters export them. The demo has 1,060 kW of load and 265 kW of PV."""

import re

import numpy as np
import pandas as pd
import pytest

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case

ZONE = "America/Chicago"


def readings(start="2025-03-05", end="2025-03-16", every="15min"):
    """The load tells the day of the year and the hour on the clock."""
    times = pd.date_range(start, end, freq=every, tz=ZONE, inclusive="left")
    load = 0.5 + times.day_of_year / 1000 + (times.hour + times.minute / 60) / 100
    return pd.DataFrame({"timestamp": times, "load_kw": 1060 * load, "pv_kw": 53.0})


def stamped(form, table=None):
    table = readings() if table is None else table
    return table.assign(timestamp=table.timestamp.dt.strftime(form))


def scenarios_from(tmp_path, table, count=2, **options):
    table.to_csv(tmp_path / "meter.csv", index=False)
    made = sdmgbs.scenarios(
        "demo", tmp_path / "case", count, data=tmp_path / "meter.csv", **options
    )
    return list(load_case(made).scenarios.values())


def in_utc():
    table = readings()
    return stamped(
        "%Y-%m-%dT%H:%M:%SZ", table.assign(timestamp=table.timestamp.dt.tz_convert("UTC"))
    )


def in_two_columns():
    table = readings()
    parts = {
        "Date": table.timestamp.dt.strftime("%d.%m.%Y"),
        "Time": table.timestamp.dt.strftime("%H:%M"),
    }
    return table.drop(columns="timestamp").assign(**parts)


EXPORTS = {
    "ISO with offsets": (readings, {}),
    "local clock": (lambda: stamped("%Y-%m-%d %H:%M"), {}),
    "American": (lambda: stamped("%m/%d/%y %I:%M:%S %p"), {}),
    "European": (lambda: stamped("%d/%m/%Y %H:%M"), {}),
    "month names": (lambda: stamped("%d-%b-%Y %H:%M"), {}),
    "month names first": (lambda: stamped("%B %d, %Y %H:%M"), {}),
    "UTC": (in_utc, {"timezone": ZONE}),
    "two columns": (in_two_columns, {}),
    "hourly": (lambda: readings(every="h"), {}),
    "newest first": (lambda: readings()[::-1], {}),
    "small gaps": (lambda: readings().drop(index=range(3, 1000, 7)), {}),
    "blank cells": (
        lambda: readings().assign(load_kw=lambda x: x.load_kw.where(x.index % 9 != 4)),
        {},
    ),
    "per unit": (lambda: readings().eval("load = load_kw / 1060").drop(columns="load_kw"), {}),
    "megawatts": (lambda: readings().eval("pv_mw = pv_kw / 1000").drop(columns="pv_kw"), {}),
}


@pytest.mark.parametrize(("export", "options"), EXPORTS.values(), ids=EXPORTS)
def test_every_export_gives_the_middle_day_at_the_right_clock_time(tmp_path, export, options):
    """Daylight saving starts on 9 March, and the middle day is the 10th, the year's 69th."""
    for scenario in scenarios_from(tmp_path, export(), **options):
        assert scenario.name.startswith("spring-")
        assert scenario.load_pu == pytest.approx(0.569 + 0.09 + np.arange(12) / 400, abs=1e-4)
        assert scenario.pv_pu == pytest.approx(0.2)


@pytest.mark.parametrize("day", ["2025-03-09", "2025-11-02"])
def test_a_horizon_runs_through_a_change_of_the_clock_and_midnight(tmp_path, day):
    start, end = (pd.Timestamp(day) + pd.Timedelta(hours=x) for x in (-2, 6))
    table = stamped("%Y-%m-%d %H:%M", readings(start, end))
    (night, _) = scenarios_from(tmp_path, table, starts=["23:45"])
    assert night.load_pu[1:] == pytest.approx(night.load_pu[1] + np.arange(11) / 400, abs=1e-4)


def test_a_year_gives_seasons_and_past_outages_give_lengths(tmp_path, caplog):
    year = readings("2025-01-01", "2026-01-01", "h")
    (tmp_path / "past.csv").write_text("Date,Duration hours\nx,0.4\ny,0.5\nz,2\nw,0.3\n")
    options = {"outages": tmp_path / "past.csv", "starts": ["09:00", "23:00"]}
    found = scenarios_from(tmp_path, year.drop(index=range(2400, 2520)), 12, **options)
    assert sum(s.probability for s in found if s.outage_minutes == 30) == pytest.approx(0.75)
    assert {s.outage_minutes for s in found} == {30, 120}
    assert len({s.name.split("-")[0] for s in found}) >= 3
    assert re.search(r"1\d of 730 starts meet a gap", caplog.text)
    means = pd.read_csv(tmp_path / "case/profiles.csv").set_index(["season", "time"])
    assert means.load["summer", "10:00"] == pytest.approx(0.5 + 0.1975 + 0.1, abs=1e-4)


SHORT = readings(end="2025-03-08")
MISTAKES = {
    "may have its day or its month first, and no date shows which; pass --day-first": stamped(
        "%d/%m/%Y %H:%M", SHORT
    ),
    "has its day first, but": pd.concat([stamped("%d/%m/%Y %H:%M"), stamped("%m/%d/%Y %H:%M")]),
    "row 2, column timestamp: 'week 09' is not a time stamp": stamped("week %W"),
    "'2025-02-30 00:00' is not a day of the calendar": stamped("2025-02-30 %H:%M"),
    "is there already; give one meter's readings": pd.concat(
        [SHORT, SHORT.eval("load_kw = load_kw + 5")]
    ),
    "times the case's 1,060 kW; check its unit": SHORT.eval("load_kw = 1000 * load_kw"),
    "lacks a column of load": SHORT.rename(columns={"load_kw": "load current"}),
    "lacks the column timestamp": SHORT.rename(columns={"timestamp": "when"}),
    "covers no whole horizon": SHORT[::12],
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_in_the_readings_is_named(tmp_path, message):
    with pytest.raises(sdmgbs.InputError, match=f"meter.csv.*{re.escape(message)}"):
        scenarios_from(tmp_path, MISTAKES[message])


@pytest.mark.parametrize(("day_first", "season"), [(True, "spring"), (False, "summer")])
def test_an_option_settles_the_day_and_the_month(tmp_path, day_first, season):
    found = scenarios_from(tmp_path, stamped("%d/%m/%Y %H:%M", SHORT), day_first=day_first)
    assert found[0].name.startswith(season)
