"""The reference study as planners change it: nine everyday edits, and seeded random ones."""

import random
import tomllib
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd
import tomli_w

import sdmgbs_decomp as sdmgbs


@dataclass(frozen=True)
class Edit:
    """The defaults are those of the reference study."""

    mwh: float = 10.0
    mva: float = 6.5
    start: str = "08:45"
    load: float = 1.0  # Factors on every load, and on all PV.
    pv: float = 1.0
    outages: dict[int, float] = field(default_factory=dict)
    hourly: bool = False
    money: bool = False
    rules: bool = False


EVERYDAY = {
    "evening": Edit(start="17:30"),
    "sunny": Edit(pv=4),
    "3-mva": Edit(mva=3),
    "6-mwh": Edit(mwh=6),
    "3-mwh": Edit(mwh=3),
    "money": Edit(money=True),
    "12-hours": Edit(mwh=20, outages={120: 0.4, 240: 0.3, 480: 0.2, 720: 0.1}),
    "one-day": Edit(mwh=30, hourly=True, outages={120: 0.4, 360: 0.3, 720: 0.2, 1440: 0.1}),
    "three-days": Edit(mwh=30, hourly=True, outages={240: 0.5, 720: 0.25, 1440: 0.15, 4320: 0.1}),
}


def edit_named(name: str) -> Edit:
    """An everyday edit, that with `+rules`, or a seed."""
    if not name.isdigit():
        return replace(EVERYDAY[name.removesuffix("+rules")], rules=name.endswith("+rules"))
    chance = random.Random(int(name))
    return Edit(
        mwh=round(chance.uniform(3, 20), 1),
        mva=round(chance.uniform(2.5, 8), 1),
        start=f"{chance.randrange(24):02}:00",
        load=round(chance.uniform(0.6, 1.1), 2),
        pv=round(chance.uniform(0, 3), 1),
        outages=dict.fromkeys(sorted(chance.sample(range(30, 510, 30), 4)), 0.25),
        money=chance.random() < 0.25,
        rules=chance.random() < 0.5,
    )


def write_edit(edit: Edit, folder: Path) -> Path:
    path = sdmgbs.init("ieee123", folder) / "case.toml"
    settings = tomllib.loads(path.read_text())
    settings["battery"] |= dict.fromkeys(("max_energy_mwh", "energy_budget_mwh"), edit.mwh)
    settings["battery"] |= dict.fromkeys(("max_power_mva", "power_budget_mva"), edit.mva)
    horizon = settings["horizon"]
    horizon["start"] = edit.start
    if edit.hourly:
        horizon["step_minutes"], settings["loads"]["cold_load_surge"] = 60, [0.35]
        settings["pv"]["curtailment"] = True
    if edit.outages:
        horizon["steps"] = max(edit.outages) // horizon["step_minutes"] + 5
        outages = pd.DataFrame(edit.outages.items(), columns=["outage_minutes", "probability"])
        outages.to_csv(folder / "outages.csv", index=False)
    if edit.money:
        del settings["objective"]
        settings["money"] = {"life_years": 15, "discount_rate": 0.06, "outages_per_year": 2}
        settings["money"] |= {
            "critical_lost_load_per_kwh": 100,
            "non_critical_lost_load_per_kwh": 5,
        }
    if edit.rules:
        settings["operation"] = {"load_shedding": True, "knows_outage_length": False}
    path.write_text(tomli_w.dumps(settings))
    loads = pd.read_csv(folder / "loads.csv", dtype={"bus": str})
    loads[["load_kw", "pv_kw"]] *= [edit.load, edit.pv]
    loads.to_csv(folder / "loads.csv", index=False)
    return folder
