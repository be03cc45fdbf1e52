"""A schedule as the settings of a circuit, step by step."""

import networkx as nx

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.opendss.twin import Dispatch, Step
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.demand import available_pv_mw, capacitors_on, load_level
from sdmgbs_decomp.verification.switching import Timeline


def steps_of(
    case: Case, plan: Plan, scenario: Scenario, schedule: Schedule, timeline: Timeline
) -> list[Step]:
    feeder, count = case.feeder, len(scenario.load_pu)
    loads = {
        bus: load_level(case, scenario, schedule.restored.get(bus, ())).tolist()
        for bus in feeder.loads
    }
    pv = {
        bus: (available_pv_mw(case, scenario, timeline, bus) - schedule.curtailed_mw.get(bus, 0))
        / mw.sum()
        for bus, mw in feeder.pv_mw.items()
    }
    capacitors, steps = capacitors_on(case, schedule, timeline), []
    for t in range(count):
        switches, joined = timeline.conducting[t], nx.utils.UnionFind()
        for name in switches:
            joined.union(*feeder.blocks_joined_by(name))
        islands: dict[str, list[Dispatch]] = {}
        for battery in plan.batteries:
            if (trace := schedule.batteries[battery.bus]).online[t]:
                output = trace.p_mw[t] + 1j * trace.q_mvar[t]
                dispatch = Dispatch(
                    battery.bus, battery.power_mva, output, float(trace.voltage_pu[t])
                )
                islands.setdefault(joined[feeder.block_of(battery.bus)], []).append(dispatch)
        on_grid = islands.pop(joined[GRID], [])
        steps.append(
            Step(
                conducting=switches,
                load_level={bus: levels[t] for bus, levels in loads.items()},
                pv_level={bus: float(levels[t]) for bus, levels in pv.items()},
                capacitors_on={name for name, on in capacitors.items() if on[t]},
                ratio={name: float(ratio[t]) for name, ratio in schedule.ratio.items()},
                islands=list(islands.values()),
                on_grid=on_grid,
            )
        )
    return steps
