"""Risk, and sites that are owned or ruled out: on paper, and against brute force."""

import json
import re

import pytest
from support.brute_force import best_objective
from support.commands import edit
from support.feeders import MONEY, TOWN, random_balanced_case, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.options import METHODS


def append(case, text):
    with (case / "case.toml").open("a") as settings:
        settings.write(text)
    return case


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("weight", "objective"), [(0, 3.75 - 39.6), (0.001, 3.75 - 39.6 + 0.008), (0.5, 4.25 - 40)]
)
def test_a_cvar_weight_buys_energy_for_the_rare_outage(tmp_path, method, weight, objective):
    # The worst 5 % are the long outage, with all 40 unserved, and four parts with none: 8.
    risk = {"cvar_weight": weight, "cvar_level": 0.95}
    case = write_case(tmp_path / "case", *TOWN, outages={60: 0.99, 600: 0.01}, risk=risk)
    result = sdmgbs.solve(case, tmp_path / "run", method=method, gap=1e-4)
    assert result.objective == pytest.approx(objective, abs=4e-3)
    assert result.bound <= objective + 1e-6
    assert result.status == "gap_reached"


def test_a_cvar_weight_of_zero_is_the_mean(demo, solved_demo, tmp_path):
    result = sdmgbs.solve(
        append(demo, "[risk]\ncvar_weight = 0\ncvar_level = 0.5"), tmp_path / "run"
    )
    assert (result.plan, result.objective) == (solved_demo.plan, solved_demo.objective)
    assert json.loads((result.folder / "summary.json").read_text())["unserved_cvar"] > 0


def with_risk(case):
    append(case, "\n[risk]\ncvar_weight = 1.5\ncvar_level = 0.5\n")


def with_sites(case):
    owned = 'owned = [{bus = "c", power_mva = 0.7, energy_mwh = 1.3}]'
    block = '"a", "d"' if "a,d" in (case / "lines.csv").read_text() else '"a"'
    edit(case / "case.toml", "[battery]", f"[battery]\nexcluded_buses = [{block}]\n{owned}")


def with_money(case):
    text = re.sub(r"\[objective\]\n.*\n", "", (case / "case.toml").read_text())
    (case / "case.toml").write_text(re.sub(r"cold_load_surge = .*", "cold_load_surge = []", text))
    money = MONEY | {"price_per_kva": 2, "price_per_kwh": 1, "price_per_sync_switch": 900}
    append(case, "\n[money]\n" + "".join(f"{key} = {value}\n" for key, value in money.items()))


@pytest.mark.parametrize("change", [with_risk, with_sites, with_money])
def test_every_method_finds_the_brute_force_optimum(tmp_path, change):
    change(case := random_balanced_case(tmp_path / "case", 0))
    optimum = best_objective(load_case(case))
    for method in METHODS:
        result = sdmgbs.solve(case, tmp_path / method, method=method, gap=1e-4)
        assert result.bound <= optimum + 1e-6
        assert result.objective == pytest.approx(optimum, rel=1e-4)


def test_an_owned_battery_is_free_and_outside_the_budgets(demo, tmp_path):
    owned = 'owned = [{bus = "Hospital", power_mva = 1.3, energy_mwh = 5.0}]'
    edit(demo / "case.toml", "soc_min = 0.2", f"soc_min = 0.2\n{owned}\nexcluded_buses = ['water']")
    result = sdmgbs.solve(demo, tmp_path / "run", gap=0.02)
    own = sdmgbs.Battery(bus="hospital", power_mva=1.3, energy_mwh=5)
    bought = [battery for battery in result.plan.batteries if battery != own]
    assert len(bought) == len(result.plan.batteries) - 1 > 0
    assert "water" not in [battery.bus for battery in bought]
    assert result.investment == pytest.approx(sum(1 + b.power_mva + b.energy_mwh for b in bought))
    assert result.status == "gap_reached"
    with pytest.raises(sdmgbs.InputError, match=r"must include the owned battery of 1\.3 MVA"):
        sdmgbs.evaluate(demo, sdmgbs.Plan(batteries=bought[:1]), tmp_path / "other")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[money]\nlife_years = 9\ndiscount_rate = 0\noutages_per_year = 1", "takes the place of"),
        ("[money]\nlife_years = 9\ndiscount_rate = 6\noutages_per_year = 1", "money.discount_rate"),
        ("[money]\nlife_year = 9", "did you mean 'life_years'"),
        ("[risk]\ncvar_level = 1", "key risk.cvar_level: must be less than 1"),
        ('[[battery.owned]]\nbus = "barn"\npower_mva = 1\nenergy_mwh = 1', "'barn' is not a three"),
        ('[[battery.owned]]\nbus = "sub"\npower_mw = 1', "owned[1].power_mw: unknown key; did you"),
    ],
)
def test_a_mistake_in_these_settings_is_named(demo, text, message):
    with pytest.raises(sdmgbs.InputError, match=re.escape(message)):
        load_case(append(demo, text))
