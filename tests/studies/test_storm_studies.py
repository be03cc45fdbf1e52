"""The studies with damage, generators, a catalogue and deadlines."""

import numpy as np
import pandas as pd
import pytest
from support.feeders import MONEY, TOWN, storms, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.case.variants import without_deadlines
from sdmgbs_decomp.cli.study_display import print_study
from sdmgbs_decomp.studies.value import mean_scenario

# Until a step after the grid is back, 0.4 MW take 1.2 MWh with no outage and 2 MWh with two hours.
# A unit gives 0.8 MWh, so they need two units and three.
CLINIC = {
    "loads": {"a": {"restore_within_minutes": 0}},
    "products": [{"product": "box", "power_mva": 1, "energy_mwh": 1, "price": 10_000}],
}


def test_value_reports_the_plans_that_miss_a_deadline(tmp_path, capsys):
    case = write_case(tmp_path / "case", *TOWN, outages={0: 0.9, 120: 0.1}, tables=CLINIC)
    study = sdmgbs.value(case, tmp_path / "value")
    plans = pd.read_csv(study.folder / "plans.csv", index_col="plan")
    assert plans.energy_mwh.to_dict() == {"stochastic": 3, "mean": 2, "day_0": 2, "day_120": 3}
    assert plans.order["day_120"] == "3 x box at a"
    assert [*plans.message.dropna().index] == [*plans[plans.run.isna()].index] == ["mean", "day_0"]
    assert ("vss" in study.figures, "evpi" in study.figures) == (False, True)
    print_study(study)
    assert "No result for the plan mean: there is no schedule" in capsys.readouterr().out


def test_validate_counts_the_samples_that_miss_a_deadline(tmp_path):
    tables = CLINIC | storms((0, 0.5, {}), (0, 0.5, {"grid-a": 180}))
    case = write_case(tmp_path / "case", *TOWN, outages={0: 1}, tables=tables)
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=2, energy_mwh=2)])
    study = sdmgbs.validate(case, plan, tmp_path / "out", samples=4, load_spread=0.01)
    samples = pd.read_csv(study.folder / "samples.csv")
    assert [*samples.message.notna()] == [*samples.damage.notna()]
    assert 0 < study.figures["missed_deadline_share"] == samples.damage.notna().mean() < 1
    assert study.figures["samples"] == 4


def test_the_frontier_of_a_capital_budget(tmp_path):
    money = MONEY | {"capital_budget": 32_000}
    case = write_case(tmp_path / "case", *TOWN, outages={120: 1}, tables=CLINIC, money=money)
    study = sdmgbs.frontier(case, tmp_path / "out", scales=[0.75, 1])
    short, enough = pd.read_csv(study.folder / "frontier.csv").itertuples()
    assert "money.capital_budget (24,000 USD)" in short.message
    assert (enough.capital_budget, enough.order) == (32_000, "3 x box at a")


@pytest.mark.parametrize("steps", [8, None])
def test_the_mean_scenario_has_the_damage_nearest_to_the_mean(tmp_path, steps):
    tables = storms((0, 0.5, {}), (0, 0.1, {"grid-a": 120}), (0, 0.4, {"grid-a": 300}))
    horizon = {"steps": steps, "long_step_minutes": None if steps else 120}
    case = load_case(write_case(tmp_path / "case", *TOWN, tables=tables, horizon=horizon, hours=24))
    mean = mean_scenario(case)
    assert (mean.damage.name, len(mean.load_pu)) == ("d1", case.clock(mean).steps)


def test_only_the_deadlines_are_taken_off_the_loads():
    case = load_case("ieee123-storm")
    feeder = without_deadlines(case).feeder
    assert (len(case.feeder.deadlines), feeder.deadlines) == (1, {})
    np.testing.assert_equal(feeder.pv_mw, case.feeder.pv_mw)
    for bus, load in case.feeder.loads.items():
        for field, value in (vars(load) | {"restore_within_minutes": None}).items():
            assert getattr(feeder.loads[bus], field) == pytest.approx(value)


def test_a_generator_answers_a_step_with_its_own_inertia_and_droop(tmp_path):
    diesel = {"generator": "diesel", "bus": "a", "rating_mva": 1, "grid_forming": "yes"}
    engines = [diesel | {"inertia_s": 1, "droop_gain_pu": 19}]
    engines += [diesel | {"generator": "other", "grid_forming": "no"}]
    case = write_case(tmp_path / "case", *TOWN, tables={"generators": engines})
    study = sdmgbs.frequency([0.2], [2], tmp_path / "out", case=case, generators=["diesel"])
    # 2 H S adds up to 16 + 2, and (K + D) S to 180 + 20.
    assert study.figures["rocof_hz_per_s"] == pytest.approx(-60 * 0.2 / 18)
    assert study.figures["qss_hz"] == pytest.approx(60 - 60 * 0.2 / 200)
    indices = pd.read_csv(study.folder / "indices.csv")
    assert [*indices.analytic] == pytest.approx([*indices.simulated])
    last = pd.read_csv(study.folder / "response.csv").iloc[-1]
    assert (last.generator, last.output_mw) == ("diesel", pytest.approx(0.02, rel=0.02))
    for name, message in (("other", "is not grid-forming"), ("deisel", "did you mean 'diesel'")):
        with pytest.raises(sdmgbs.InputError, match=message):
            sdmgbs.frequency([0.2], [], tmp_path / name, case=case, generators=[name])
