"""Sweeps of a fixed plan, of keys that move together and of a method's options."""

import json

import pandas as pd
import pytest
from support.commands import edit, summary
from support.commands import sdmgbs as command
from support.feeders import MONEY, TOWN, write_case

import sdmgbs_decomp as sdmgbs

ANNUITY = 1 / (1 / 1.1 + 1 / 1.21)


@pytest.fixture
def write(tmp_path):
    write_case(tmp_path / "town", *TOWN, outages={60: 1}, money=MONEY)
    battery = {"bus": "a", "power_mva": 1, "energy_mwh": 2}
    (tmp_path / "large.json").write_text(json.dumps({"format": 1, "batteries": [battery]}))

    def sweep_file(grid):
        (path := tmp_path / "sweep.toml").write_text(f'format = 1\nout = "out"\n[grid]\n{grid}')
        return path

    return sweep_file


def test_a_fixed_plan_beside_the_best_for_each_outage_rate(write, tmp_path):
    file = write("""case = "town"
    plan = ["large.json", "none"]
    money.outages_per_year = [3, 9]
    gap = 1e-5""")
    done = command("sweep", file, "--parallel", "2", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    # Each outage costs 400 kWh at $10. The plan costs $41,000, and the best battery $36,000.
    fixed = [4000 * outages - 41000 * ANNUITY for outages in (3, 9)]
    best = [0, 4000 * 9 - 36000 * ANNUITY]
    best[1] = pytest.approx(best[1], rel=1e-3)
    table = pd.read_csv(tmp_path / "out/results.csv", keep_default_na=False)
    assert list(table.net_benefit[:2]) == pytest.approx(fixed, abs=1)
    assert list(table.net_benefit[2:]) == best
    assert list(table.buses) == ["a", "a", "", "a"]
    for text in ("Net benefit (USD a year)", "Sites", f"{fixed[0]:,.0f}"):
        assert text in done.stdout

    edit(tmp_path / "large.json", '"energy_mwh": 2', '"energy_mwh": 3')
    states = sdmgbs.sweep(file, dry_run=True).states
    assert list(states.values()) == ["missing", "missing", "done", "done"]


def test_the_options_of_a_method_reach_only_its_runs(write):
    file = write("""case = "town"
    money.outages_per_year = 9
    method = ["ef", "ph"]
    rho = [0.5, 2]
    plain = true
    benefit_gap = 5 %
    from_plan = "large.json"
    """)
    folder = sdmgbs.sweep(file, parallel=2).folder
    table = pd.read_csv(folder / "results.csv", keep_default_na=False)
    assert list(table.rho) == ["", "0.5", "2"]
    for name, rho in zip(table.run, (None, 0.5, 2), strict=True):
        found = summary(folder / "runs" / name)
        asked = [found[key] for key in ("rho", "plain", "target_gap", "target_benefit_gap")]
        assert asked == [rho, True, 0, 0.05]
        assert (folder / "runs" / name / "from_plan.json").exists()
    assert "Against rho" in sdmgbs.report(folder).read_text()


def test_keys_move_together(write):
    file = write("""case = "town"
    battery.power_budget_mva = [1, 1, 2]
    ranks = [1, 2]
    battery.energy_budget_mwh = [3, 4, 5]
    Together = ["battery.energy_budget_mwh", "Battery.Power budget MVA"]""")
    labels = {name.rpartition("-")[0] for name in sdmgbs.sweep(file, dry_run=True).states}
    assert labels == {f"{p}_{e}_{n}" for p, e in ((1, 3), (1, 4), (2, 5)) for n in (1, 2)}


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (
            "battery.energy_budget_mwh = [1, 4]",
            "plan, with battery.energy_budget_mwh = 1: .*budget",
        ),
        ("method = 'ph'", "method: applies only to runs without a plan"),
    ],
)
def test_a_plan_that_does_not_fit_is_refused_first(write, tmp_path, grid, message):
    with pytest.raises(sdmgbs.InputError, match=f"key grid.{message}"):
        sdmgbs.sweep(write(f'case = "town"\nplan = "large.json"\n{grid}'))
    assert not (tmp_path / "out").exists()


def test_runs_keep_the_names_that_the_release_gave_them(write, tmp_path):
    """A new name would have a finished run made again."""
    edit(tmp_path / "town/case.toml", "format = 2", "format = 1")
    file = write("""case = "town"
    method = ["benders", "ph"]
    spokes = false
    money.outages_per_year = 4
    time_limit = 15""")
    assert list(sdmgbs.sweep(file, dry_run=True).states) == ["benders-630909e746", "ph-236f8cc0fb"]
