"""The numbers with which the page shows any scenario at any step."""

import re
from typing import Any

import numpy as np

from sdmgbs_decomp.case.damage import NEVER, fuses_of
from sdmgbs_decomp.case.feeder import GRID, Feeder, Floats
from sdmgbs_decomp.case.folder import Case, demand_value
from sdmgbs_decomp.case.horizon import duration
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.case.series import as_mask, as_series
from sdmgbs_decomp.reporting.damage import broken_elements, element_name
from sdmgbs_decomp.reporting.day_order import Order
from sdmgbs_decomp.reporting.geometry import positions
from sdmgbs_decomp.reporting.map_labels import map_labels, on_paper
from sdmgbs_decomp.reporting.order import switching_order
from sdmgbs_decomp.reporting.wording import Action, load_name
from sdmgbs_decomp.results.run_folder import Run
from sdmgbs_decomp.verification.demand import available_pv_mw, load_level, replay_demand
from sdmgbs_decomp.verification.findings import Findings
from sdmgbs_decomp.verification.power_flow import solve_power_flow
from sdmgbs_decomp.verification.sources import Source, sources_of
from sdmgbs_decomp.verification.switching import Timeline, replay_switching

# As in map.js. Any other island has the number of its first running source that forms a grid.
DARK, _ON_GRID = -1, -2
_INDICES = {
    "frequency": "frequency_hz",
    "rocof": "rocof_hz_per_s",
    "nadir": "nadir_hz",
    "qss": "qss_hz",
}


def run_data(run: Run) -> tuple[dict[str, Any], dict[str, list[Action]]]:
    """Also returns each scenario's switching order."""
    case, feeder, settings = run.case, run.case.feeder, run.case.settings
    loads = feeder.loads
    row, block = _numbers(feeder)
    placed, to_scale = positions(feeder)
    corner = np.min([*placed.values()], axis=0)
    x, y = (np.array([placed[bus] for bus in row]) - corner).T
    unit = max(x.max(), y.max()) / 10_000
    shown = {name: scenario_data(run, scenario) for name, scenario in case.scenarios.items()}
    data = {
        "nominalHz": settings.frequency.nominal_hz,
        "limits": {
            "voltage": [settings.network.voltage_min_pu, settings.network.voltage_max_pu],
            "soc": [100 * settings.battery.soc_min, 100 * settings.battery.soc_max],
            "frequency": [settings.frequency.min_hz, settings.frequency.max_hz],
        },
        "names": list(row),
        "x": _short(x / unit, 1),
        "y": _short(y / unit, 1),
        "toScale": to_scale,
        "blockOf": [block[bus.block] for bus in feeder.buses.values()],
        "blocks": [f"{name} (bus {buses[0]})" for name, buses in feeder.blocks.items()],
        "labels": [
            label._asdict() | {"ends": [row[bus] for bus in label.ends]}
            for label in map_labels(feeder, run.plan, on_paper(placed, to_scale)[0])
        ],
        "gridBus": row[feeder.grid_bus],
        "lines": [(row[line.from_bus], row[line.to_bus]) for line in feeder.lines.values()],
        "switches": [
            {"name": name, "ends": (row[switch.from_bus], row[switch.to_bus])}
            | {"sync": name in (feeder.grid_tie, *run.plan.sync_switches)}
            for name, switch in feeder.switches.items()
        ],
        "critical": [row[bus] for bus, load in feeder.loads.items() if load.critical],
        "loadNames": [(row[bus], load_name(feeder, bus)) for bus, x in loads.items() if x.name],
        **source_data(run),
        **_breakable(case, row),
        "scenarios": [numbers for numbers, _ in shown.values()],
        "hardest": list(case.scenarios).index(hardest_scenario(run)),
    }
    return data, {name: order for name, (_, order) in shown.items()}


def hardest_scenario(run: Run) -> str:
    """The one with the most unserved value."""
    unserved = {
        name: demand_value(run.case, s) - run.energies[name].value if name in run.energies else 0
        for name, s in run.case.scenarios.items()
    }
    return max(unserved, key=unserved.__getitem__)


def _numbers(feeder: Feeder) -> tuple[dict[str, int], dict[str, int]]:
    """Those of the buses and of the blocks."""
    row = {bus: number for number, bus in enumerate(feeder.buses)}
    return row, {name: number for number, name in enumerate([*feeder.blocks, GRID])}


def source_data(run: Run) -> dict[str, Any]:
    """Each has a number, for its colour and its rows in a scenario. Those that form come first."""
    feeder = run.case.feeder
    row, block = _numbers(feeder)
    units = sorted(feeder.generators.values(), key=lambda x: not x.grid_forming)
    named = [(f"Battery {b.bus}", b.bus) for b in run.plan.batteries]
    named += [(f"Generator {x.name}", x.bus) for x in units]
    sources = [
        {"number": n, "title": title, "site": bus}
        | {"bus": row[bus], "block": block[feeder.block_of(bus)]}
        for n, (title, bus) in enumerate(named)
    ]
    count = len(run.plan.batteries)
    return {
        "batteries": sources[:count],
        "forming": sources[: count + len(feeder.forming)],
        "generators": [
            source | {"tank": x.fuel_litres if x.can_run_dry else None, "forms": x.grid_forming}
            for source, x in zip(sources[count:], units, strict=True)
        ],
    }


def _breakable(case: Case, row: dict[str, int]) -> dict[str, Any]:
    """Once for all scenarios, as pairs of a name and what the map needs to know of it."""
    feeder, patterns = case.feeder, dict.fromkeys(s.damage for s in case.scenarios.values())
    branches, elements, fuses = feeder.lines | feeder.switches, {}, {}
    for name in dict.fromkeys(name for damage in patterns for name in damage.elements):
        ends = row[branches[name].from_bus], row[branches[name].to_bus]
        elements[name] = {"title": element_name(feeder, name), "ends": ends}
    for name in dict.fromkeys(name for damage in patterns for name in damage.fuses):
        line, behind = feeder.lines[name], fuses_of(feeder).behind(name)
        near = line.from_bus if line.to_bus == behind[0] else line.to_bus
        fuses[name] = {"ends": (row[near], row[behind[0]]), "buses": [row[x] for x in behind]}
    return {"elements": list(elements.items()), "fuses": list(fuses.items())}


def order_places(run: Run, orders: list[Order]) -> list[tuple[int, str]]:
    """For each scenario, the number of its order and the name of its return, if it has one."""
    places: dict[str, tuple[int, str]] = {}
    for number, (bundle, order) in enumerate(zip(run.case.bundles.values(), orders, strict=True)):
        places |= {scenario.name: (number, "") for scenario in bundle.members}
        places |= {name: (number, x.name) for x in order.returns for name in x.scenarios}
    return [places[name] for name in run.case.scenarios]


def _short(values: Floats, digits: int = 4) -> list[float | None]:
    return [None if x != x else x for x in values.round(digits).tolist()]


def scenario_data(run: Run, scenario: Scenario) -> tuple[dict[str, Any], list[Action]]:
    case, schedule, findings = run.case, run.schedules[scenario.name], Findings(scenario.name)
    feeder, steps = case.feeder, len(scenario.load_pu)
    timeline = replay_switching(case, run.plan, scenario, schedule, findings)
    drawn, _ = replay_demand(case, scenario, schedule, timeline, findings)
    inside = [bus.block != GRID for bus in feeder.buses.values()]
    voltage = solve_power_flow(case, schedule, timeline.conducting, drawn).voltage_pu[inside]

    by_block = {block: np.zeros(steps) for block in feeder.blocks}
    normal = {True: np.zeros(steps), False: np.zeros(steps)}
    for bus, series in schedule.restored.items():
        mw = feeder.loads[bus].demand_mw.sum()
        by_block[feeder.block_of(bus)] += mw * load_level(case, scenario, series)
        normal[feeder.loads[bus].critical] += mw * scenario.load_pu * as_mask(series, steps)
    pv = (available_pv_mw(case, scenario, timeline, bus) for bus in feeder.pv_mw)
    order = switching_order(run, scenario.name, timeline)
    sources = sorted(sources_of(case, schedule), key=lambda x: not x.grid_forming)
    forming = [x for x in sources if x.grid_forming]
    units = [schedule.generators[x.name] for x in sources if x.generator]

    def while_running(field: str) -> list[list[float | None]]:
        traces = (x.trace for x in forming)
        return [_short(np.where(x.online, getattr(x, field), np.nan), 3) for x in traces]

    clock, first_soc, damage = (
        case.clock(scenario),
        case.settings.battery.soc_start,
        scenario.damage,
    )
    # A short outage ends in one step to the end of the horizon, which would dwarf the others.
    ends = [clock.cleared_step + case.timing.restoration_steps]
    ends += [clock.step_after(x) + 1 for x in damage.lateral_repairs if x < NEVER]
    restored = steps if case.timing.steps else min(max(ends), steps)
    return {
        "name": scenario.name,
        "season": re.sub(r"([-_]\d+)+$", "", scenario.name.removesuffix(f"_{damage.name}")),
        "probability": scenario.probability,
        "outage": scenario.outage_minutes,
        "outageText": duration(scenario.outage_minutes),
        "start": scenario.start,
        "edges": clock.edges,
        "shownMinutes": clock.edges[restored],
        "gridStep": clock.grid_step,
        "damage": broken_elements(feeder, damage) if damage.elements else "",
        "broken": [(name, clock.step_after(x)) for name, x in damage.elements.items()],
        "blown": [(name, clock.step_after(x)) for name, x in damage.fuses.items()],
        "closed": list(schedule.closed.items()),
        "islands": _islands(case, forming, timeline),
        "blocks": [_short(mw, 3) for mw in by_block.values()],
        "critical": _short(normal[True]),
        "other": _short(normal[False]),
        "surge": _short(sum(by_block.values()) - normal[True] - normal[False]),
        "pv": _short(sum(pv, np.zeros(steps)) - sum(schedule.curtailed_mw.values())),
        "lowest": _short(np.fmin.reduce(voltage, axis=(0, 2))),
        "highest": _short(np.fmax.reduce(voltage, axis=(0, 2))),
        "soc": [_short(100 * np.append(first_soc, x.soc), 3) for x in schedule.batteries.values()],
        "running": [as_series(x.trace.online) for x in sources],
        "fuel": [_short(np.append(0, x.fuel_used_litres), 1) for x in units],
        "output": [_short(x.trace.p_mw.sum(axis=1), 3) for x in sources if units],
    } | {key: while_running(field) for key, field in _INDICES.items()}, order


def _islands(case: Case, forming: list[Source], timeline: Timeline) -> list[list[int]]:
    feeder = case.feeder
    blocks = [(n, feeder.block_of(x.bus), x.trace.online) for n, x in enumerate(forming)]
    numbered = []
    for t, islands in enumerate(timeline.island):
        running = [(n, block) for n, block, online in blocks if online[t]]
        number = {islands[block]: n for n, block in reversed(running)} | {GRID: _ON_GRID}
        numbered.append([number.get(islands.get(x, ""), DARK) for x in (*feeder.blocks, GRID)])
    return numbered
