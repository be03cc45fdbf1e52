"""A schedule as the settings of a circuit, step by step."""

import networkx as nx

from sdmgbs_decomp.case.feeder import GRID
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.opendss.twin import Dispatch, Step, Unit
from sdmgbs_decomp.results.schedule import Schedule
from sdmgbs_decomp.verification.demand import available_pv_mw, capacitors_on, load_level
from sdmgbs_decomp.verification.sources import Source, sources_of
from sdmgbs_decomp.verification.switching import Timeline, step_when_done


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
    sources = sources_of(case, schedule)
    mended = {
        fuse: step_when_done(case, scenario, minutes)
        for fuse, minutes in scenario.damage.fuses.items()
        if feeder.block_of(feeder.lines[fuse].from_bus) != GRID
    }
    for t in range(count):
        switches, joined = timeline.conducting[t], nx.utils.UnionFind()
        for name in switches:
            joined.union(*feeder.blocks_joined_by(name))
        islands: dict[str, list[Dispatch]] = {}
        following: list[Dispatch] = []
        for x in (x for x in sources if x.trace.online[t]):
            island = joined[feeder.block_of(x.bus)]
            group = islands.setdefault(island, []) if x.grid_forming else following
            group.append(_dispatch(x, x.rating_mva(plan), t))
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
                following=following,
                blown=tuple(fuse for fuse, done in mended.items() if t < done),
            )
        )
    return steps


def _dispatch(source: Source, rating_mva: float, t: int) -> Dispatch:
    trace, controller = source.trace, source.controller
    return Dispatch(
        Unit(source.bus, source.name if source.generator else None),
        rating_mva,
        rating_mva * (controller.damping_pu + controller.droop_gain_pu),
        trace.p_mw[t] + 1j * trace.q_mvar[t],
        float(trace.voltage_pu[t]),
    )
