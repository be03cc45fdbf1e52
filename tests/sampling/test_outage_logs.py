"""Outage logs as utilities and agencies publish them."""

import re

import pytest

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.sampling.past_outages import open_log, read_past_outages
from sdmgbs_decomp.sampling.roles import Roles
from sdmgbs_decomp.sampling.stamps import Calendar


def outages(folder, text, *columns, zone=None):
    (folder / "past.csv").write_text(text)
    roles = Roles.parse(columns)
    return read_past_outages(open_log(folder / "past.csv", roles), 15, Calendar(None, zone), roles)


@pytest.mark.parametrize(
    "text",
    [
        "Duration (h)\n0.5\n1.5",
        "Outage log\n\nDate;Outage duration [min]\nx;30\ny;80\nTotal;110",
        "Cause,Duration\ntree,0:30\nstorm,1:30:00",
        "Duration\n30 min\n1.5 hours",
        "Duration\n0h 30m\n1h30m",
        "Start,End\n3/14/25 23:50,3/15/25 00:20\n3/1/25 10:00,3/1/25 11:30",
        "Date,Start time,Restored\n2025-03-14,08:00,08:30\n2025-04-01,10:00,11:30",
        "Nr,Outage duration\nUnits,mins\n1,30\n2,90",
        "Date Event Began,Time Event Began,Date of Restoration,Time of Restoration\n"
        "02/17/2025,11:45 PM,02/18/2025,12:15 AM\n05/20/2025,08:00,05/20/2025,09:30",
        # The lengths have no unit, but show which of the two ends is meant.
        "start,Restored,end,duration\n2025-05-01 10:00,2025-05-03 00:00,2025-05-01 10:30,0.5\n"
        "2025-06-01 10:00,2025-06-02 00:00,2025-06-01 11:30,1.5",
    ],
)
def test_past_outages_come_in_many_forms(tmp_path, text):
    assert outages(tmp_path, text) == {30: 0.5, 90: 0.5}


def test_of_two_starts_and_ends_the_plain_ones_count_with_a_warning(tmp_path, said):
    text = "Event Began,Restoration,start_time,end_time\n"
    text += "2025-05-01 02:00,2025-05-03 00:00,2025-05-01 10:00,2025-05-01 12:00"
    assert outages(tmp_path, text) == {120: 1}
    assert "from 'start_time' to 'end_time', and not by 'Event Began', 'Restoration'" in said[0]


@pytest.mark.parametrize(
    "text",
    [
        "Cause,Duration (min)\na,45\nb,NA\nc,75",
        "Start,End\n2025-05-01 10:00,2025-05-01 10:45\n2025-05-02 10:00,Ongoing\n"
        "2025-05-03 10:00,2025-05-03 11:15",
    ],
)
def test_an_outage_of_unknown_length_is_left_out_by_its_row(tmp_path, said, text):
    assert outages(tmp_path, text) == {45: 0.5, 75: 0.5}
    assert said == ["past.csv: 1 of 3 rows give no length, and are left out: row 3"]


@pytest.mark.parametrize(
    ("row", "zone", "minutes"),
    [
        ("2024-03-10 01:30,2024-03-10 05:30", "America/Denver", 180),
        ("2024-11-03 00:30,2024-11-03 03:00", "America/Denver", 210),
        ("2024-11-03 00:30 MDT,2024-11-03 03:00 MST", None, 210),
        ("2024-03-31 01:00 CET,2024-03-31 04:00 CEST", None, 120),
        ("2024-03-31T01:00+01:00,2024-03-31T04:00+02:00", None, 120),
        ("2024-03-10 01:30Z,2024-03-10 05:30Z", "America/Denver", 240),
    ],
)
def test_a_change_of_the_clock_is_counted(tmp_path, said, row, zone, minutes):
    assert outages(tmp_path, f"start,end\n{row}", zone=zone) == {minutes: 1}
    assert not said


def test_a_possible_change_of_the_clock_is_named(tmp_path, said):
    assert outages(tmp_path, "start,end\n2024-03-10 01:30,2024-03-10 05:30") == {240: 1}
    assert "row 2: the clock may have changed during the outage; pass --timezone" in said[0]


def test_numbers_that_may_be_weights_are_named(tmp_path, said):
    text = "Event ID,Duration (min),Events per year\n1,30,3\n2,90,1"
    assert outages(tmp_path, text, "weight=Events per year") == {30: 0.75, 90: 0.25}
    assert not said
    assert outages(tmp_path, text) == {30: 0.5, 90: 0.5}
    assert said[0].endswith('pass --column "weight=Events per year"')


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Dauer\n2", ["length=Dauer (hours)"]),
        ("Duration (min),Dark [h]\n5,2", ["length=Dark"]),
        ("Off,On\n2025-05-01 23:00,2025-05-02 01:00", ["start=Off", "end=On"]),
        ("Date,Off,On\n2025-05-01,10:00,12:00", ["start=Off", "end=On"]),
        ("120\n120", ["length=1 (min)"]),
    ],
)
def test_an_option_says_what_a_column_holds(tmp_path, text, columns):
    assert outages(tmp_path, text, *columns) == {120: 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Duration\n30", "row 2, column duration: has no unit of time"),
        ("Off,On\n2025-05-01 10:00,2025-05-01 12:00", "'Off', 'On'. Say what it holds with --col"),
        ("start,end\n2025-05-01 10:00 XYZ,2025-05-01 12:00 XYZ", "is not known; pass --timezone"),
        ("start,end\n2025-05-01 10:00,2025-05-01 09:00", "is before the start"),
        ("start,end\n2025-05-01 10:00,2099-12-31 00:00", "is over a year after the start"),
    ],
)
def test_a_doubtful_log_is_refused(tmp_path, text, message):
    with pytest.raises(sdmgbs.InputError, match=f"past.csv.*{re.escape(message)}"):
        outages(tmp_path, text)


def test_a_time_zone_needs_no_meter(tmp_path):
    (log := tmp_path / "past.csv").write_text("start,end\n2024-03-10 01:30,2024-03-10 03:30")
    made = sdmgbs.scenarios("demo", tmp_path / "set", 2, outages=log, timezone="America/Denver")
    assert (made / "outages.csv").read_text().split()[1] == "60,1.0"
