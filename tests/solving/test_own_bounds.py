"""Each schedule's own bound, the second look at those far from it, and progress meanwhile."""

import dataclasses
import math

import pandas as pd
import pytest
from support.feeders import NO_FORESIGHT, TOWN, write_case
from support.jobs import job_for

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.algorithms.engine import tracker
from sdmgbs_decomp.algorithms.schedules.evaluation import evaluate_plan, total, until_verified
from sdmgbs_decomp.algorithms.schedules.improvement import improve_the_furthest
from sdmgbs_decomp.algorithms.schedules.warm_starts import WarmStart
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.model.decisions import Decisions
from sdmgbs_decomp.results.run_folder import read_run

RARE = {"outages": {60: 0.9999, 600: 0.0001}}


def plan(mwh):
    return sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=1, energy_mwh=mwh)])


def test_a_rare_scenario_does_not_keep_a_useless_schedule(tmp_path):
    job = job_for(load_case(write_case(tmp_path / "case", *TOWN, **RARE)))
    dark = until_verified(
        job, plan(3), 0.1, ["day_600"], {"day_600": WarmStart(Decisions(), math.inf)}
    )
    poor = total(job, plan(3), evaluate_plan(job, plan(3), 0.1, {}).outcomes | dark)
    assert poor.values["day_600"] == 0
    assert improve_the_furthest(job, poor, 0.1).values["day_600"] == pytest.approx(20 * 0.4 * 5)


@pytest.mark.parametrize("operation", [{}, NO_FORESIGHT])
def test_the_bounds_worked_out_on_paper(tmp_path, operation):
    """2.4 MWh carry five hours. The short outage has nothing to gain from foresight."""
    case = write_case(tmp_path / "case", *TOWN, operation=operation, **RARE)
    run = read_run(sdmgbs.evaluate(case, plan(3), tmp_path / "run", report=False).folder)
    assert run.value_bounds == pytest.approx({"day_60": 40, "day_600": 40})
    assert not run.far_from_bound


def test_a_bound_that_the_relaxation_leaves_loose_is_proven(tmp_path):
    """1.6 MWh would carry four fifths of the block through the long outage, but it is one block."""
    case = write_case(tmp_path / "case", *TOWN, **RARE)
    run = read_run(sdmgbs.evaluate(case, plan(2), tmp_path / "run", report=False).folder)
    assert run.value_bounds == pytest.approx({"day_60": 40, "day_600": 0}, abs=1e-4)


def test_a_distant_bound_is_marked_and_a_false_one_fails(tmp_path):
    case = write_case(tmp_path / "case", *TOWN, **RARE)
    folder = sdmgbs.evaluate(case, plan(3), tmp_path / "run").folder
    assert "may not be the best" not in (folder / "report.html").read_text()
    table = pd.read_csv(folder / "scenarios.csv")
    table.assign(value_bound=[41, 50]).to_csv(folder / "scenarios.csv", index=False)
    sdmgbs.report(folder)
    page = (folder / "report.html").read_text()
    assert "In 1 of 2 scenarios" in page
    assert "by up to 20.0 % in day_600" in page
    table.assign(value_bound=[39, 50]).to_csv(folder / "scenarios.csv", index=False)
    (violation,) = sdmgbs.verify(folder).violations
    assert "value_bound" in str(violation)


def test_long_phases_say_how_far_they_are_and_leave_no_trace(tmp_path, monkeypatch):
    eager = dataclasses.replace(tracker.TUNING.run, pulse_seconds=-1)
    monkeypatch.setattr(tracker, "TUNING", dataclasses.replace(tracker.TUNING, run=eager))
    case, heard = write_case(tmp_path / "case", *TOWN, **RARE), []
    folder = sdmgbs.solve(case, tmp_path / "run", report=False, progress=heard.append).folder
    assert "scheduling, 1 of 2" in {x.activity for x in heard}
    assert len(pd.read_csv(folder / "convergence.csv")) < len(heard) / 2
