"""The studies, on paper and against the orderings that theory demands."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from support.commands import sdmgbs as command
from support.feeders import MONEY, TOWN, random_balanced_case, write_case
from typer.testing import CliRunner

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.cli.commands import app


def test_vss_and_evpi_worked_out_on_paper(tmp_path):
    # Outages of 0 and 120 minutes need 1.5 and 2.5 MWh, with 1.75 for the site and its rating, to
    # restore 40. The mean outage's 2 MWh cannot last the longer one, where the grid gives only 8.
    case = write_case(tmp_path / "case", *TOWN, outages={0: 0.5, 120: 0.5})
    study = sdmgbs.value(case, tmp_path / "value", gap=1e-4)
    expected = {"stochastic": 4.25 - 40, "wait_and_see": 3.75 - 40, "mean_plan": 3.75 - 24}
    for name, value in (expected | {"vss": 15.5, "evpi": 0.5}).items():
        assert study.figures[f"{name}_low"] - 1e-3 <= value <= study.figures[f"{name}_high"] + 1e-3
        assert study.figures[name] == pytest.approx(value, abs=0.01)
    plans = pd.read_csv(study.folder / "plans.csv", index_col="plan")
    assert plans.energy_ratio.to_dict() == pytest.approx(
        {"stochastic": 1, "mean": 0.8, "day_0": 0.6, "day_120": 1}, abs=2e-3
    )
    energies = pd.read_csv(study.folder / "energies.csv", index_col=["plan", "scenario"])
    assert energies.critical_ratio["mean", "day_120"] == pytest.approx(0.2)
    assert all(sdmgbs.verify(study.folder / run).passed for run in plans.run)


def test_foresight_beats_the_stochastic_plan_and_that_every_other(tmp_path):
    random_balanced_case(tmp_path / "case", 6)
    done = command("value", "case", "--out", "value", "--gap", 0.02, cwd=tmp_path, ranks=3)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Each plan on all scenarios") == 1
    plans = pd.read_csv(tmp_path / "value/plans.csv", index_col="plan")
    figures = json.loads((tmp_path / "value/study.json").read_text())["figures"]
    assert figures["wait_and_see_low"] <= plans.objective["stochastic"]
    assert (plans.bound["stochastic"] <= plans.objective + 1e-6).all()
    assert 0 <= figures["evpi_low"] <= figures["evpi"] + 1e-9 <= figures["evpi_high"] + 2e-9


def test_the_value_study_is_of_means(tmp_path):
    case = write_case(tmp_path / "case", *TOWN, risk={"cvar_weight": 1})
    with pytest.raises(sdmgbs.InputError, match=r"risk\.cvar_weight: must be 0 here"):
        sdmgbs.value(case, tmp_path / "value")
    assert not (tmp_path / "value").exists()


def test_the_interval_covers_a_value_known_on_paper(tmp_path):
    # The battery lasts the short outage, which restores 40, but not the long one, which gives 0.
    case = write_case(tmp_path / "case", *TOWN, outages={0: 0.7, 600: 0.3})
    plan = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=2, energy_mwh=2)])
    study = sdmgbs.validate(
        case, plan, tmp_path / "out", samples=24, load_spread=0.02, confidence=0.99
    )
    samples, figures = pd.read_csv(study.folder / "samples.csv"), study.figures
    interval = figures["mean_objective_low"], figures["mean_objective_high"]
    assert interval[0] < 5 - 0.7 * 40 < interval[1]
    assert interval == pytest.approx(
        stats.ttest_1samp(samples.objective, 0).confidence_interval(0.99)
    )
    assert samples.served_share.is_monotonic_increasing
    assert samples.outage_minutes.iloc[[0, -1]].tolist() == [600, 0]
    assert sdmgbs.verify(study.folder / "runs/samples").scenarios == 24


def test_a_larger_budget_is_never_worse(demo, tmp_path):
    (demo / "scenario_set.csv").write_text(
        "season,outage_minutes,probability\nsummer,45,0.5\nwinter,90,0.5\n"
    )
    study = sdmgbs.frontier(demo, tmp_path / "out", scales=[1, 0.3, 0.55, 0.6], gap=0.4, ranks=2)
    rows = pd.read_csv(study.folder / "frontier.csv")
    assert rows.energy_budget_mwh.tolist() == [1.2, 2.2, 2.4, 4]
    assert (rows.energy_mwh <= rows.energy_budget_mwh + 1e-6).all()
    assert rows.objective.is_monotonic_decreasing
    assert rows.served_share.iloc[0] < rows.served_share.iloc[-1] - 0.1
    assert sdmgbs.verify(study.folder / rows.run[0]).passed


def test_a_studys_time_limit_waits_for_a_plan(tmp_path):
    case = write_case(tmp_path / "case", *TOWN, money=MONEY)
    study = sdmgbs.frontier(case, tmp_path / "out", scales=[1], time_limit=1e-3)
    assert pd.read_csv(study.folder / "frontier.csv").net_benefit[0] > 0


def test_one_battery_follows_the_papers_transfer_function_and_table(tmp_path):
    study = sdmgbs.frequency([1, 2, 10], [20], tmp_path / "out")
    indices = pd.read_csv(study.folder / "indices.csv")
    table_two = [-0.375, 59.964, 59.967, -0.75, 59.927, 59.933, -3.75, 59.636, 59.667]
    assert indices.simulated.round(3).tolist() == table_two
    assert indices.analytic.tolist() == pytest.approx(indices.simulated.tolist(), abs=1e-6)
    response = pd.read_csv(study.folder / "response.csv").query("step_mw == 10")
    times = np.linspace(0, response.seconds.max(), len(response))
    _, unit = signal.step(([0.05, 1], [8 * 0.05, 8 + 0.05, 90]), T=times)
    assert response.frequency_hz.tolist() == pytest.approx(60 - 60 * 0.5 * unit, abs=1e-6)
    assert response.output_mw.tolist() == pytest.approx([10] * len(times))


@pytest.mark.parametrize(
    ("gains", "last"), [((), [5, 5]), ((89, 133.5), [900 / 224.5, 1345 / 224.5])]
)
def test_two_batteries_share_by_inertia_at_first_and_by_droop_at_last(tmp_path, gains, last):
    study = sdmgbs.frequency([10], [10, 10], tmp_path / "out", droop_gain_pu=gains, case="ieee123")
    outputs = pd.read_csv(study.folder / "response.csv").pivot(index="seconds", columns="battery")
    assert outputs.output_mw.iloc[0].tolist() == pytest.approx([5, 5])
    assert outputs.output_mw.iloc[-1].tolist() == pytest.approx(last, abs=5e-3)
    indices = pd.read_csv(study.folder / "indices.csv")
    assert indices.analytic.tolist() == pytest.approx(indices.simulated.tolist(), abs=1e-6)


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("scenarios demo --count 3 --start any", "with 3 scenarios"),
        ("frequency --step-mw 10 --power-mva 20", "59.6356"),
        ("frontier case --scale 0.5 --scale 1", "Cost against resilience"),
        ("validate case --plan plan.json --samples 3", "at 95% confidence"),
        ("solve money --gap 0.2", "Net benefit"),
    ],
)
def test_the_commands_print_their_results(tmp_path, monkeypatch, words, shown):
    write_case(tmp_path / "case", *TOWN)
    write_case(tmp_path / "money", *TOWN, money=MONEY)
    battery = {"bus": "a", "power_mva": 2, "energy_mwh": 4}
    (tmp_path / "plan.json").write_text(json.dumps({"format": 1, "batteries": [battery]}))
    monkeypatch.chdir(tmp_path)
    done = CliRunner().invoke(app, [*words.split(), "--out", "out"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    assert shown in done.stdout
