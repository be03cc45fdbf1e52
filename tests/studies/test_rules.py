"""The studies with load shedding, without foresight and with an open horizon."""

import pandas as pd
import pytest
from scipy import stats
from support.commands import edit
from support.feeders import TOWN, fixed_sizes, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.cli.study_display import print_study
from sdmgbs_decomp.studies.value import mean_scenario


def ends(study, name):
    return [study.figures[name + end] for end in ("_low", "", "_high")]


@pytest.mark.parametrize("foresight", [True, False])
def test_what_foresight_and_shedding_are_worth_on_paper(tmp_path, capsys, foresight):
    # The battery has 1.6 MWh: enough for the short outage, which restores 40, and for four of the
    # long one's five hours. That restores 32 with shedding and nothing without. With neither
    # shedding nor foresight it cannot start at all, and the grid restores 24 in the short outage.
    case = write_case(
        tmp_path / "case",
        *TOWN,
        outages={0: 0.5, 600: 0.5},
        battery=fixed_sizes(1, 2),
        operation={"knows_outage_length": foresight},
    )
    study = sdmgbs.value(case, tmp_path / "value", gap=1e-4)
    shedding = 16 if foresight else 24
    assert ends(study, "foresight") == pytest.approx([8] * 3, abs=0.01)
    assert ends(study, "shedding") == pytest.approx([shedding] * 3, abs=0.01)
    assert ends(study, "evpi") == pytest.approx([0 if foresight else 8] * 3, abs=0.01)
    runs = pd.read_csv(study.folder / "rules.csv").run
    assert all(sdmgbs.verify(study.folder / run).passed for run in set(runs))
    print_study(study)
    for text in (capsys.readouterr().out, sdmgbs.report(study.folder).read_text()):
        assert "return, is worth 8.00" in text
        assert f"is worth {shedding}.00" in text


@pytest.mark.parametrize("sheds", [True, False])
def test_the_surge_counts_on_neither_side_of_shedding(tmp_path, sheds):
    # The battery lasts either way. Only without shedding does the objective count 4 for the surge.
    case = write_case(
        tmp_path / "case",
        *TOWN,
        battery=fixed_sizes(2, 4),
        loads={"cold_load_surge": [0.5]},
        operation={"load_shedding": sheds},
    )
    study = sdmgbs.value(case, tmp_path / "value", gap=1e-4)
    assert study.figures["stochastic"] == pytest.approx(7 - (40 if sheds else 44), abs=0.01)
    solves = pd.read_csv(study.folder / "rules.csv")
    assert solves.objective.tolist() == pytest.approx([7 - 40] * 2, abs=0.01)
    assert ends(study, "shedding") == pytest.approx([0] * 3, abs=0.01)
    assert "foresight" not in study.figures


def long_outages(folder, **settings):
    """The load is 0.5 in one season and 1 in the other, and the outage lasts an hour or a day."""
    horizon, outages = {"long_step_minutes": 360}, {60: 0.75, 1440: 0.25}
    case = write_case(folder, *TOWN, horizon=horizon, outages=outages, **settings)
    edit(case / "case.toml", "steps = 5\n", "")
    rows = (f"{x},{hour}:00,{x},0\n" for x in (0.5, 1) for hour in range(24))
    (case / "profiles.csv").write_text("season,time,load,pv\n" + "".join(rows))
    return case


def test_the_mean_scenario_has_steps_of_its_own(tmp_path):
    folder = long_outages(tmp_path / "case")
    edit(folder / "profiles.csv", "\n1,14:00,1,", "\n1,14:00,3,")
    case = load_case(folder)
    mean = mean_scenario(case)
    clock = case.clock(mean)
    assert (mean.outage_minutes, len(mean.load_pu)) == (405, clock.steps)
    assert mean.load_pu @ clock.hours == pytest.approx(0.75 * clock.hours.sum() + 1)


def test_without_foresight_a_sample_is_a_day_with_every_outage(tmp_path):
    operation = {"load_shedding": True, "knows_outage_length": False}
    case = long_outages(tmp_path / "case", operation=operation)
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=2, energy_mwh=2)])
    study = sdmgbs.validate(case, plan, tmp_path / "out", samples=3, gap=0.05)
    rows, figures = pd.read_csv(study.folder / "samples.csv"), study.figures
    assert (figures["samples"], figures["scenarios"]) == (3, 6)
    assert figures["mean_objective"] == pytest.approx(figures["objective"])
    days = (
        (3 * rows.probability * rows.objective).groupby(rows.scenario.str.split("_").str[0]).sum()
    )
    assert (figures["mean_objective_low"], figures["mean_objective_high"]) == pytest.approx(
        stats.ttest_1samp(days, 0).confidence_interval(0.95), rel=1e-5
    )
    assert "one day with all 2 outage lengths" in sdmgbs.report(study.folder).read_text()
