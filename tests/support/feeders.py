"""Small case folders, written from a few lines of Python."""

import csv
import json
from itertools import pairwise

import numpy as np

PAIRS = [(i, j) for i in "abc" for j in "abc" if i <= j]

# Unity power factor, hour-long steps and no surge keep the answers workable on paper.
DEFAULTS = {
    "network": {"base_kv": 12.47},
    "grid": {"bus": "grid", "rating_mva": 30.0},
    "horizon": {"start": "08:00", "steps": 5, "step_minutes": 60},
    "battery": {
        "min_power_mva": 0.1,
        "max_power_mva": 10.0,
        "min_energy_mwh": 0.1,
        "max_energy_mwh": 20.0,
        "power_budget_mva": 20.0,
        "energy_budget_mwh": 40.0,
    },
    "loads": {"q_per_p": 0.0, "cold_load_surge": []},
    "pv": {"q_per_p": 0.0},
}

TOWN = [("grid", "a")], {"a": (400, True)}
MONEY = {
    "life_years": 2,
    "discount_rate": 0.1,
    "outages_per_year": 3,
    "price_per_site": 1000,
    "price_per_kva": 20,
    "price_per_kwh": 10,
    "critical_lost_load_per_kwh": 10,
}

SHEDDING, NO_FORESIGHT = {"load_shedding": True}, {"knows_outage_length": False}
BOTH_RULES = SHEDDING | NO_FORESIGHT


def fixed_sizes(power_mva, energy_mwh):
    sizes = {"power_mva": power_mva, "energy_mwh": energy_mwh}
    return {f"{end}_{size}": value for end in ("min", "max") for size, value in sizes.items()}


def write_case(
    folder,
    switches,
    load_kw,
    lines=(),
    pv_kw=None,
    phases=None,
    seasons=None,
    outages=None,
    regulators=(),
    capacitors=(),
    shunts=(),
    hours=12,
    tables=None,
    **settings,
):
    """`load_kw` maps a bus to (kW, critical), with kW a three-phase total or a dict by phase.

    A switch is (from, to) or (from, to, name). A line is (from, to, ohms) or (from, to, ohms, MW).
    A season is (load, pv), each a number or a list by hour from 08:00. Regulators, capacitors and
    shunts are rows of their tables. A setting of None is left out. `tables` is for `add_tables`.
    """
    folder.mkdir(parents=True)
    pv_kw, phases = pv_kw or {}, phases or {}

    def table(name, header, rows):
        text = [header, *(",".join(map(str, row)) for row in rows)]
        (folder / name).write_text("\n".join(text) + "\n")

    def by_phase(kw):
        return kw if isinstance(kw, dict) else dict.fromkeys("abc", kw / 3)

    def line_row(start, end, ohms, limit=""):
        common = [p for p in phases.get(start, "abc") if p in phases.get(end, "abc")]
        z = [complex(ohms) * (1 if i == j else 0.35) * ({i, j} <= set(common)) for i, j in PAIRS]
        parts = [x.real for x in z] + [x.imag for x in z]
        return [f"{start}-{end}", start, end, "".join(common), *parts, limit, limit]

    buses = dict.fromkeys(bus for branch in (*switches, *lines) for bus in branch[:2])
    table("buses.csv", "bus,phases", ((bus, phases.get(bus, "abc")) for bus in buses))
    impedances = ",".join(f"{part}_{i}{j}_ohm" for part in "rx" for i, j in PAIRS)
    header = f"line,from_bus,to_bus,phases,{impedances},limit_mw,limit_mvar"
    table("lines.csv", header, (line_row(*line) for line in lines))
    named = ((s[2] if len(s) > 2 else f"{s[0]}-{s[1]}", *s[:2]) for s in switches)
    table("switches.csv", "switch,from_bus,to_bus", named)
    rows = []
    for bus in dict.fromkeys([*load_kw, *pv_kw]):
        kw, critical = load_kw.get(bus, (0, False))
        kw, sun = by_phase(kw), by_phase(pv_kw.get(bus, 0))
        priority = "critical" if critical else "non-critical"
        rows += [(bus, p, kw.get(p, 0), priority, sun.get(p, 0)) for p in phases.get(bus, "abc")]
    table("loads.csv", "bus,phase,load_kw,priority,pv_kw", rows)
    profiles = (
        (season, f"{(8 + hour) % 24:02d}:00", *(np.resize(curve, hours)[hour] for curve in curves))
        for season, curves in (seasons or {"day": (1.0, 0.0)}).items()
        for hour in range(hours)
    )
    table("profiles.csv", "season,time,load,pv", profiles)
    table("outages.csv", "outage_minutes,probability", (outages or {600: 1.0}).items())
    for name, header, rows in (
        ("regulators", "regulator,line,phases,min_ratio,max_ratio", regulators),
        ("capacitors", "capacitor,bus,phases,kvar,switched", capacitors),
        ("shunts", "bus,phase,kw,kvar", shunts),
    ):
        if rows:
            table(f"{name}.csv", header, rows)

    text = "format = 2\n"
    for section in dict.fromkeys([*DEFAULTS, *settings]):
        keys = DEFAULTS.get(section, {}) | settings.get(section, {})
        given = (f"{key} = {json.dumps(x)}\n" for key, x in keys.items() if x is not None)
        text += f"\n[{section}]\n" + "".join(given)
    (folder / "case.toml").write_text(text)
    return add_tables(folder, **(tables or {}))


def add_tables(folder, **tables):
    """A list of dicts is a new table. A dict adds cells to the rows that begin with its keys."""
    for name, rows in tables.items():
        path = folder / f"{name}.csv"
        if isinstance(added := rows, dict):
            old = csv.DictReader(path.read_text().splitlines())
            rows = [row | added.get(next(iter(row.values())), {}) for row in old]
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(x for row in rows for x in row)))
            writer.writeheader()
            writer.writerows(rows)
    return folder


def storms(*scenarios, season="day"):
    """The tables for scenarios of (outage, probability, {element: repair minutes or ""})."""
    named = [(f"d{n}" * bool(broken), *x, broken) for n, (*x, broken) in enumerate(scenarios)]
    return {
        "scenario_set": [
            {"season": season, "outage_minutes": minutes, "probability": p, "damage": name}
            for name, minutes, p, _ in named
        ],
        "damage": [
            {"damage": name, "element": element, "repair_minutes": minutes}
            for name, *_, broken in named
            for element, minutes in broken.items()
        ],
    }


def random_balanced_case(folder, seed):
    """Three one-bus blocks and one battery size: few enough choices to enumerate."""
    rng = np.random.default_rng(seed)
    switches = [("grid", "a"), ("a", "b"), (str(rng.choice(["a", "b"])), "c", "to-c")]
    if rng.random() < 0.7:
        switches.append((*[("a", "c"), ("b", "c"), ("a", "b")][rng.integers(3)], "extra"))
    loads = {bus: (int(rng.integers(60, 500)), True) for bus in "abc"}
    loads["d"] = int(rng.integers(100, 500)), False
    power, energy = float(rng.choice([0.6, 1.0, 1.5])), float(rng.choice([1.0, 2.0, 3.5]))
    return write_case(
        folder,
        switches,
        loads,
        lines=[(str(rng.choice(list("abc"))), "d", 0)],
        pv_kw={str(rng.choice(list("abc"))): int(rng.integers(0, 600))},
        seasons={"day": (rng.uniform(0.6, 1.1, 12).round(2), rng.uniform(0, 1, 12).round(2))},
        outages={int(rng.choice([0, 60])): 0.4, int(rng.choice([120, 600])): 0.6},
        battery=fixed_sizes(power, energy) | {"soc_start": float(rng.choice([0.8, 1.0]))},
        loads={"cold_load_surge": [0.4, 0.1][: rng.integers(3)]},
        objective={"price_per_battery": float(rng.choice([0.2, 1, 4]))},
        switching={"sync_switches_close_onto_dark": bool(rng.random() < 0.25)},
    )


def random_operated_case(folder, seed, operation, lossy=False, **settings):
    """Two blocks, and one size of battery that cannot carry them through the longer outage."""
    rng = np.random.default_rng(seed)
    switches = [("grid", "a"), ("a", "b"), ("a", "b", "extra")][: 2 + (rng.random() < 0.25)]
    loads = {bus: (int(rng.integers(80, 400)), True) for bus in "ab"}
    loads["d"] = int(rng.integers(100, 400)), False
    battery = fixed_sizes(float(rng.choice([0.7, 1.0, 1.6])), float(rng.choice([0.8, 1.3, 2.1])))
    battery["soc_start"] = float(rng.choice([0.8, 1.0]))
    if lossy:
        battery |= {"charge_efficiency": 0.8, "discharge_efficiency": 0.9}
    drawn = {
        "lines": [(str(rng.choice(list("ab"))), "d", 0)],
        "pv_kw": {str(rng.choice(list("ab"))): int(rng.integers(0, 600))},
        "seasons": {"day": (rng.uniform(0.5, 1.1, 12).round(2), rng.uniform(0, 1, 12).round(2))},
        "outages": {int(rng.choice([0, 60])): 0.6, int(rng.choice([120, 600])): 0.4},
        "loads": {"cold_load_surge": [0.4, 0.1][: rng.integers(3)]},
        "objective": {"price_per_battery": float(rng.choice([0.2, 2])), "price_per_mwh": 0.3},
        "switching": {"sync_switches_close_onto_dark": bool(rng.random() < 0.25)},
    }
    if "money" in settings:
        del drawn["objective"]
    settings = drawn | {"battery": battery, "operation": operation} | settings
    return write_case(folder, switches, loads, **settings)


def with_random_equipment(folder, seed):
    """Give a `random_unbalanced_case` all that an imported one has."""
    rng = np.random.default_rng(seed)
    header, *rows = (folder / "loads.csv").read_text().splitlines()
    rows = [f"{row},{float(row.split(',')[2]) * rng.uniform(-1.5, 1.2):.1f}" for row in rows]
    low, high = rng.choice([(0.9, 1.1), (1.02, 1.02), (0.95, 1)])
    tables = {
        "loads": [header + ",load_kvar", *rows],
        "regulators": [
            "regulator,line,phases,min_ratio,max_ratio",
            f"r,a1-a2,{rng.choice(['abc', 'b'])},{low},{high}",
        ],
        "capacitors": [
            "capacitor,bus,phases,kvar,switched",
            f"fixed,b1,abc,{rng.integers(30, 400)},no",
            f"switched,a2,ac,{rng.integers(30, 400)},yes",
        ],
        "shunts": ["bus,phase,kw,kvar", "b2,a,9,25", "a1,c,4,-30"],
    }
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")
    text = (folder / "case.toml").read_text()
    allowances = "[network]\nloss_allowance = 0.05\nreactive_loss_allowance = 0.08"
    three_wire = f"[grid]\nthree_wire = {json.dumps(bool(seed % 2))}"
    (folder / "case.toml").write_text(
        text.replace("[network]", allowances).replace("[grid]", three_wire)
    )
    return folder


def random_unbalanced_case(folder, seed):
    """Free sizes, single-phase laterals, reactive power, and lines long enough to matter."""
    rng = np.random.default_rng(seed)
    blocks = "abc"[: rng.integers(2, 4)]
    switches = [("grid", "a1")] + [(f"{x}2", f"{y}1") for x, y in pairwise(blocks)]
    if rng.random() < 0.5:
        switches.append(("a1", f"{blocks[-1]}2"))
    lines, loads, phases, pv = [], {}, {}, {}
    for block in blocks:
        ohms = complex(1, 1.5) * rng.uniform(0.3, 5)
        lines += [(f"{block}1", f"{block}2", ohms, 0.4), (f"{block}2", f"{block}3", ohms)]
        phase = phases[f"{block}3"] = str(rng.choice(list("abc")))
        loads[f"{block}2"] = {p: int(rng.integers(20, 130)) for p in "abc"}, True
        loads[f"{block}3"] = {phase: int(rng.integers(20, 150))}, bool(rng.random() < 0.3)
        pv[f"{block}1"] = int(rng.integers(0, 250))
    return write_case(
        folder,
        switches,
        loads,
        lines=lines,
        phases=phases,
        pv_kw=pv,
        seasons={"day": (rng.uniform(0.6, 1.1, 12).round(2), rng.uniform(0, 1, 12).round(2))},
        outages={30: 0.5, int(rng.choice([90, 600])): 0.5},
        horizon={"steps": 6, "step_minutes": 30},
        battery={"energy_budget_mwh": float(rng.choice([1.5, 10]))},
        loads={"q_per_p": 0.484, "cold_load_surge": [0.5, 0.2]},
        pv={"q_per_p": 0.352, "curtailment": bool(rng.random() < 0.5)},
    )
