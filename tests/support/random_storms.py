"""Seeded cases with all that a storm study can have, on the unbalanced feeder."""

import numpy as np
from support.commands import edit
from support.feeders import MONEY, add_tables, random_unbalanced_case, storms, with_random_equipment


def random_storm(folder, seed, *, shedding, long_steps=False, foresight=True):
    """The seed 1 has everything, and every third from it is in money."""
    rng = np.random.default_rng(seed)
    random_unbalanced_case(folder, seed)
    if seed % 2:
        with_random_equipment(folder, seed)
        with (folder / "shunts.csv").open("a") as table:
            phase = (folder / "buses.csv").read_text().partition("b3,")[2][0]
            table.write(f"b3,{phase},3,-20\n")

    def pick(*options):
        return options[-1 if seed == 1 else rng.integers(len(options))]

    def broken():
        elements = rng.choice(["a1-a2", "a2-b1", "b1-b2", "a2-a3", "b2-b3"], 2, replace=False)
        return {str(x): pick(0, 30, "", 60) for x in elements}

    def generator(name, forming, bus):
        limits = {"fuel_litres": pick("", 40, 150), "min_load_share": pick(0, 0.1)}
        rates = {"litres_per_kwh": 0.25, "idle_litres_per_hour": pick(0, 8)}
        own = {"inertia_s": pick(3, 6), "droop_gain_pu": pick(60, 89)} if forming else {}
        sizes = {"rating_mva": pick(0.6, 1.5) if forming else 0.1, "start_minutes": pick(0, 20)}
        return (
            {"generator": name, "bus": bus, "grid_forming": forming} | sizes | limits | rates | own
        )

    laterals = {"a2-a3": 30, "b2-b3": 60} if seed == 1 else broken()
    tables = storms((30, 0.3, {}), (0, 0.3, laterals), (60, 0.4, broken()))
    if not foresight:
        tables["scenario_set"][0]["damage"] = "d2"
    tables["lines"] = {"a2-a3": {"fuse": "yes"}, "b2-b3": {"fuse": "yes"}}
    tables["generators"] = [
        generator("main", True, pick("a1", "b1", "b2")),
        generator("small", False, pick("a2", "b3")),
    ][pick(slice(1), slice(1, 2), slice(2))]
    tables["loads"] = {"a3": {"weight": pick(1, 4)}, "b2": {"restore_within_minutes": pick("", 30)}}
    if pick(False, True):
        tables["products"] = [
            {"product": "short", "power_mva": 0.7, "energy_mwh": 0.4, "price": 1},
            {"product": "long", "power_mva": 0.5, "energy_mwh": 1.1, "price": 1.4},
        ]
    operation = f"load_shedding = {shedding}\nknows_outage_length = {foresight}".lower()
    edit(folder / "case.toml", "[horizon]", f"[operation]\n{operation}\n\n[horizon]")
    if seed % 3 == 1:
        money = MONEY | {"capital_budget": 30000}
        text = "".join(f"{key} = {value}\n" for key, value in money.items())
        edit(folder / "case.toml", "[horizon]", f"[money]\n{text}\n[horizon]")
        for product in tables.get("products", ()):
            product["price"] *= 8000
    if long_steps:
        edit(folder / "case.toml", "steps = 6", "long_step_minutes = 60\nrestoration_steps = 3")
    return add_tables(folder, **tables)
