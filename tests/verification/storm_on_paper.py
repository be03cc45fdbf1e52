"""A case with damage, generators and a deadline, and a schedule for it worked out on paper.

The grid stays away. A battery of 2 MVA and the diesel start block a, and their droops of
2 * 90 and 1 * 60 share its load three to one. Step 1: the spare starts d. 2: the switch to b is
mended, and the grid-following gas engine there gives 100 kW. 3: the lateral is mended, with its
load, shunt and capacitor. 4: its PV produces, and block c is mended. A load draws half as much
again in its first hour.
"""

import numpy as np
from support.feeders import storms, write_case

import sdmgbs_decomp as sdmgbs
from sdmgbs_decomp.results.schedule import BatteryTrace, GeneratorTrace, RestoredEnergy, Schedule
from sdmgbs_decomp.verification.frequency import peak_ratio

STORM = "day_600_d0"
BROKEN = {"a-b": 60, "a-lat": 120, "c-c2": 150}
ISLAND_MW = np.array([0.6, 0.4, 0.75, 0.93, 0.86, 0.81])
OUTPUT_MW = {
    "diesel": ISLAND_MW / 4,
    "spare": [0, 0.15, 0.1, 0.1, 0.1, 0.1],
    "gas": [0, 0, 0.1, 0.1, 0.1, 0.1],
}
PLAN = sdmgbs.Plan(batteries=[sdmgbs.Battery(bus="a", power_mva=2, energy_mwh=10)])
# Critical: a 2.6 MWh, the lateral 0.7 at a weight of 25, c2 0.25 and d 0.55. Other: b 1.35.
ENERGY = RestoredEnergy(2 * (10 * 3.4 + 25 * 0.7 + 1.35), 4.1, 1.35, 3.7, 1.2)


def write_storm(folder, scenarios=((600, 1, BROKEN),), **settings):
    def unit(name, bus, mva, forming, **more):
        fuel = {"litres_per_kwh": 0.25, "idle_litres_per_hour": 10}
        return (
            {"generator": name, "bus": bus, "rating_mva": mva, "grid_forming": forming}
            | fuel
            | more
        )

    own = {"inertia_s": 2, "droop_gain_pu": 59, "fuel_litres": 340, "min_load_share": 0.09}
    return write_case(
        folder,
        [("grid", "a"), ("a", "b"), ("b", "c"), ("a", "d")],
        {"a": (400, True), "lat": (200, True), "b": (300, False), "c2": (100, True)}
        | {"d": (100, True)},
        lines=[("a", "lat", 0), ("c", "c2", 0)],
        pv_kw={"lat": 120},
        seasons={"day": (1, 1)},
        capacitors=[("fixed", "lat", "abc", 60, "no"), ("bank", "lat", "abc", 30, "yes")],
        shunts=[("lat", phase, 10, 0) for phase in "abc"],
        tables=storms(*scenarios)
        | {
            "lines": {"a-lat": {"fuse": "yes"}},
            "loads": {
                "a": {"customers": 100},
                "lat": {"weight": 25},
                "b": {"customers": 10, "restore_within_minutes": 150},
            },
            "generators": [
                unit("diesel", "a", 1, "yes", **own),
                unit("spare", "d", 0.5, "yes", start_minutes=60),
                unit("gas", "b", 0.3, "no", start_minutes=90),
            ],
        },
        horizon={"steps": 6},
        loads={"cold_load_surge": [0.5]},
        **settings,
    )


def trace_fields(mw, mva, controller):
    """It runs while it produces. One that follows the grid has no controller."""
    mw = np.array(mw, dtype=float)
    online, hz, fall, rocof, peak = mw != 0, 60 + 0 * mw, 0 * mw, 0 * mw, 0
    if controller:
        hz_per_mw, step = 60 / mva / (1 + controller.droop_gain_pu), online * np.diff(mw, prepend=0)
        hz, fall, peak = 60 - hz_per_mw * mw, hz_per_mw * step, peak_ratio(controller)
        rocof = -60 * step / mva / (2 * controller.inertia_s)
    p, volts = np.outer(mw, [1 / 3] * 3), 1.0 * online * bool(controller)
    return online, p, 0 * p, volts, hz, rocof, hz, hz + fall * (1 - peak)


def generators(case, **output_mw):
    traces = {}
    for name, unit in case.feeder.generators.items():
        mw = np.array(output_mw.get(name, [0] * 6))
        fields = trace_fields(mw, unit.rating_mva, unit.grid_forming and unit.controller)
        traces[name] = GeneratorTrace(*fields, (10 * (mw != 0) + 250 * mw).cumsum())
    return traces


def on_paper(case, island_mw=ISLAND_MW, **output_mw):
    mw = island_mw - (output_mw := OUTPUT_MW | output_mw)["diesel"]
    battery = BatteryTrace(*trace_fields(mw, 2, case.settings.controller), 1 - mw.cumsum() / 10)
    battery.q_mvar[3:] = -0.02
    restored = {"a": (0,), "d": (1,), "b": (2,), "lat": (3,), "c2": (4,)}
    closed = {"a-b": (2,), "b-c": (4,)}
    return Schedule(closed, restored, {"a": battery}, generators=generators(case, **output_mw))
