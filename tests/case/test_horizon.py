"""What a horizon is too short to see, and that every output says so."""

import pytest
from support.commands import sdmgbs as command
from support.feeders import TOWN, write_case

from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.case.horizon import duration, shortfalls, time_of_day


@pytest.mark.parametrize(("minutes", "steps"), [(120, []), (121, [6]), (600, [13])])
def test_the_steps_that_an_outage_needs(tmp_path, minutes, steps):
    """Step 0, the outage, a step with the grid back, and one in which the tie closes."""
    case = load_case(write_case(tmp_path / "case", *TOWN, outages={minutes: 1}))
    assert [x.steps for x in shortfalls(case)] == steps


def test_critical_load_behind_too_many_switches(tmp_path):
    chain = [("grid", "b0"), *((f"b{i}", f"b{i + 1}") for i in range(6))]
    settings = {"outages": {60: 1}, "battery": {"candidate_buses": ["b0"]}}
    case = write_case(tmp_path / "case", chain, {"b6": (50, True)}, **settings)
    (found,) = shortfalls(load_case(case))
    assert (found.steps, "bus b6" in found.message) == (7, True)


def test_times_and_lengths():
    assert [*map(time_of_day, (555, 1440, 3000))] == ["09:15", "day 2 00:00", "day 3 02:00"]
    assert [*map(duration, (1, 90, 270, 4320))] == ["1 minute", "90 minutes", "4.5 hours", "3 days"]


def test_a_run_warns_of_a_long_outage_and_gives_the_day(tmp_path):
    horizon = {"steps": 6, "step_minutes": 480}
    case = write_case(tmp_path / "case", *TOWN, outages={960: 0.5, 4320: 0.5}, horizon=horizon)
    (case / "profiles.csv").write_text(
        "season,time,load,pv\nday,0:00,1,0\nday,8:00,1,0\nday,16:00,1,0"
    )
    done = command("solve", case, "--gap", "0.1", "--out", "run", cwd=tmp_path)
    need = "needs at least 12 steps of 480 minutes"
    assert (done.returncode, done.stderr.count(need), done.stdout.count(need)) == (0, 1, 1)
    assert need in (tmp_path / "run/report.html").read_text()
    assert "day 2 16:00" in done.stdout
    assert "day_960,3,day 2 08:00,grid" in (tmp_path / "run/switching_order.csv").read_text()
