"""Small cases with damage, generators and a catalogue, and solving them."""

import numpy as np
import pytest
from support.feeders import MONEY, fixed_sizes, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.results.run_folder import read_run

TIE, CHAIN = [("grid", "a")], [("grid", "a"), ("a", "b")]
# A plan needs a battery. This one costs 1.2 and can carry nothing.
TOKEN = fixed_sizes(0.1, 0.1)
NO_BATTERY_PAYS = {"price_per_battery": 1000}
ANNUITY = 0.1 / (1 - 1.1**-2)  # Of `MONEY`.


def generator(bus, rating_mva=1, **columns):
    row = {"generator": "g", "bus": bus, "rating_mva": rating_mva, "grid_forming": "yes"}
    return {"generators": [row | {"litres_per_kwh": 0.25, "idle_litres_per_hour": 10} | columns]}


def catalogue(**products):
    columns = ("product", "power_mva", "energy_mwh", "price")
    return {"products": [dict(zip(columns, (k, *x), strict=True)) for k, x in products.items()]}


def solves_to(optimum, case, method):
    """The verified run, whose objective is the optimum and whose bound proves that."""
    result = sdmgbs.solve(case, case.with_name("run"), method=method, gap=1e-4, report=False)
    assert result.bound <= optimum + 1e-5
    assert result.objective == pytest.approx(optimum, rel=1e-4, abs=1e-5)
    assert result.status == "gap_reached"
    assert sdmgbs.verify(result.folder).passed
    return read_run(result.folder)


def random_storm_case(folder, seed, operation, money=False):
    """Two blocks and a lateral, with some of everything that can be added to them."""
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    switches = [*CHAIN, ("a", "b", "extra")][: 2 + (rng.random() < 0.2)]
    lateral = f"{one_of('a', 'b')}-d"
    loads = {bus: (int(rng.integers(80, 350)), True) for bus in "ab"}
    loads["d"] = int(rng.integers(60, 300)), one_of(True, False)
    elements = rng.choice(["grid-a", "a-b", lateral], one_of(1, 1, 2), False, [0.15, 0.35, 0.5])
    outages = one_of(0, 60), one_of(120, 600)
    terms = {one_of(*"abd"): {"weight": one_of(0.5, 4, 25)}}
    if rng.random() < 0.3:
        terms.setdefault(one_of(*"abd"), {})["restore_within_minutes"] = one_of(30, 90, 150)
    tables = {
        "lines": {lateral: {"fuse": one_of("yes", "yes", "no")}},
        "loads": terms,
        "damage": [
            {"damage": "storm", "element": x, "repair_minutes": one_of(0, 45, 60, 100, "")}
            for x in elements
        ],
        "scenario_set": [
            {"season": "day", "outage_minutes": minutes, "probability": p, "damage": damage}
            for minutes, p, damage in zip(
                outages, (0.6, 0.4), ("storm", one_of("storm", "storm", "")), strict=True
            )
        ],
    }
    if rng.random() < 0.8:
        forming = rng.random() < 0.65
        tables |= generator(
            one_of(*"abd"),
            one_of(0.6, 1.0) if forming else one_of(0.15, 0.4),
            grid_forming="yes" if forming else "no",
            fuel_litres=one_of("", 130, 270),
            min_load_share=one_of(0, 0, 0.25),
            start_minutes=one_of(0, 0, 20),
            droop_gain_pu=one_of(59, 89, 139) if forming else "",
            inertia_s=one_of(3, 4, 6) if forming else "",
        )
    battery = fixed_sizes(one_of(0.7, 1.0, 1.6), one_of(0.8, 1.3, 2.1))
    if rng.random() < 0.5:
        scale = 1000 if money else 0.3
        small, large = (round(scale * rng.uniform(*x), 2) for x in ((1, 4), (3, 9)))
        tables |= catalogue(small=(0.4, 0.6, small), large=(1.0, 1.1, large))
        battery = {"max_power_mva": 1.0}
    battery["candidate_buses"] = one_of(["a"], ["b"], ["d"], ["a", "b"])
    prices = {"objective": {"price_per_battery": one_of(0.2, 2)}}
    if money:
        unit = [None] * 2 if "products" in tables else [2, 1]
        drawn = dict(zip(("price_per_kva", "price_per_kwh"), unit, strict=True))
        drawn["capital_budget"] = one_of(None, 6000, 9000)
        prices = {"money": MONEY | drawn | {"price_per_sync_switch": one_of(None, 400)}}
    return write_case(
        folder,
        switches,
        loads,
        lines=[(lateral[0], "d", 0)],
        pv_kw={one_of(*"abd"): int(rng.integers(0, 400))},
        seasons={"day": (rng.uniform(0.5, 1.1, 12).round(2), rng.uniform(0, 1, 12).round(2))},
        tables=tables,
        horizon={"steps": 4},
        battery=battery,
        operation=operation,
        loads={"cold_load_surge": [0.4, 0.1][: rng.integers(3)]},
        switching={"sync_switches_close_onto_dark": bool(rng.random() < 0.25)},
        **prices,
    )
