"""A plan as the simulator sees it: blocks, switches and sources by number.

The columns of the permits mean the same under every plan of a case, so that what was found for one
plan is a warm start for the next.
"""

from functools import cached_property, lru_cache

import networkx as nx
import numpy as np

from sdmgbs_decomp.algorithms.schedules.simulation import tables
from sdmgbs_decomp.algorithms.schedules.simulation.tables import Records
from sdmgbs_decomp.algorithms.schedules.simulation.voltages import weak_points
from sdmgbs_decomp.case.clock import possible_pickups
from sdmgbs_decomp.case.feeder import GRID, Feeder, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Plan
from sdmgbs_decomp.case.settings import ControllerSettings
from sdmgbs_decomp.model.draws import block_draws
from sdmgbs_decomp.physics.frequency import frequency_gains

FAR = 10**6  # The hops to a block that no source can reach.
_ENDLESS_MWH = 1e6
_URGENCY = 100  # A block with a deadline ranks as if it had so many times all the load.


class Elements:
    """The columns: blocks, switches, a battery for each block, generators, and their reserves."""

    def __init__(self, feeder: Feeder) -> None:
        self.blocks = {x: n for n, x in enumerate((*feeder.blocks, GRID))}
        self.switches = {x: n for n, x in enumerate(feeder.switches, len(self.blocks))}
        first = len(self.blocks) + len(self.switches)
        self.batteries = {x: n for n, x in enumerate(feeder.blocks, first)}
        self.generators = {
            x: n for n, x in enumerate(feeder.generators, first + len(feeder.blocks))
        }
        self.sources = slice(first, first + len(self.batteries) + len(self.generators))
        self.count = 2 * self.sources.stop - first
        self.ends = np.array(
            [[self.blocks[x] for x in feeder.blocks_joined_by(name)] for name in feeder.switches]
        )
        self.pickups = {(name, self.blocks[x]) for name, _, x in possible_pickups(feeder)}
        bridges = {*map(frozenset, nx.bridges(nx.MultiGraph(self.ends.tolist())))}
        self.on_a_loop = np.array([frozenset(x) not in bridges for x in self.ends.tolist()])


elements_of = lru_cache(maxsize=4)(Elements)


class Layout:
    """What all plans share that have batteries in the same blocks, and the same switches."""

    def __init__(self, case: Case, homes: tuple[str, ...], upgraded: frozenset[str]) -> None:
        feeder, self._case = case.feeder, case
        self.elements = elements = elements_of(feeder)
        self.source_columns = [
            *map(elements.batteries.__getitem__, homes),
            *elements.generators.values(),
        ]
        places = (*homes, *(feeder.block_of(x.bus) for x in feeder.generators.values()))
        self.homes = [elements.blocks[x] for x in places]  # Of the same sources.
        self.switches = np.zeros(len(elements.ends), tables.SWITCH)
        self.switches["start"], self.switches["end"] = elements.ends.T
        self.switches["synchronises"] = [
            x in upgraded or x == feeder.grid_tie for x in feeder.switches
        ]
        choices = np.flatnonzero(self.switches["synchronises"] | elements.on_a_loop)
        self.choices = choices.astype(np.int32)
        barred = () if case.settings.switching.sync_switches_close_onto_dark else upgraded
        arcs = sorted(
            (block, number, other, how, name not in barred and (name, block) in elements.pickups)
            for number, (name, (start, end)) in enumerate(
                zip(feeder.switches, elements.ends.tolist(), strict=True)
            )
            for block, other, how in ((end, start, tables.FORWARD), (start, end, tables.BACKWARD))
        )
        self.arcs = np.array([x[1:] for x in arcs], tables.ARC)
        self.blocks = np.zeros(len(elements.blocks), tables.BLOCK)
        firsts = np.searchsorted([x[0] for x in arcs], np.arange(len(self.blocks) + 1))
        self.blocks["first_arc"], self.blocks["end_arc"] = firsts[:-1], firsts[1:]
        graph = nx.DiGraph([(other, block) for block, _, other, _, picks in arcs if picks])
        formed = (feeder.block_of(x.bus) for x in feeder.forming.values())
        graph.add_edges_from(("sources", elements.blocks[x]) for x in (*homes, *formed))
        graph.add_node("sources")
        # Each block that an island can reach, with the one that it is reached from; nearest first.
        self.feeder_of: dict[int, int] = {}
        self.blocks["hops"] = FAR
        for near, far in nx.bfs_edges(graph, "sources"):
            self.feeder_of[far] = -1 if near == "sources" else near
            self.blocks["hops"][far] = 0 if near == "sources" else self.blocks["hops"][near] + 1

    @cached_property
    def order(self) -> tables.Records:
        """By the value for each MW of a block together with what is worth reaching through it."""
        mw, value = (x.tolist() for x in block_sizes(self._case))
        behind, groups = list(value), {x: list[int]() for x in self.feeder_of}
        for block, near in reversed(self.feeder_of.items()):
            for far in sorted(groups[block], key=lambda x: -value[x] / mw[x]):
                if value[far] / mw[far] > value[block] / mw[block]:
                    value[block], mw[block] = value[block] + value[far], mw[block] + mw[far]
            if near >= 0:
                groups[near].append(block)
                behind[near] += behind[block]
        rank = dict.fromkeys(range(len(mw)), (0.0, 0.0, FAR))
        for block, near in self.feeder_of.items():
            density = (
                max(-float(f"{value[block] / mw[block]:.2g}"), rank[near][0])
                if near >= 0
                else -np.inf
            )
            rank[block] = density, -behind[block], self.blocks["hops"][block]
        return np.array(sorted(rank, key=rank.__getitem__), dtype=np.int32)


_layouts = lru_cache(maxsize=16)(Layout)


def layout_of(case: Case, plan: Plan) -> Layout:
    homes = tuple(case.feeder.block_of(x.bus) for x in plan.batteries)
    return _layouts(case, homes, frozenset(plan.sync_switches) - {case.feeder.grid_tie})


@lru_cache(maxsize=4)
def block_sizes(case: Case) -> tuple[Floats, Floats]:
    """By block: the MW that come on with it, and its weighted MW. Other load counts a little."""
    draws = block_draws(case).values()
    mw = np.array(
        [x.with_block.total_mw + x.steady_mva.real.sum() + x.loads.total_mw / 50 for x in draws]
    )
    value = np.array([x.with_block.weighted_mw + x.loads.weighted_mw / 50 for x in draws])
    due = {case.feeder.block_of(bus) for bus in case.feeder.deadlines}
    first = np.array([block in due for block in case.feeder.blocks])
    return mw.clip(min=1e-9), value + _URGENCY * value.sum() * first


@lru_cache(maxsize=32)
def sources_of(case: Case, plan: Plan) -> Records:
    """The plan's batteries, and then the generators. Fuel is counted in the MWh that it gives."""
    feeder, limits, elements = case.feeder, case.settings.battery, elements_of(case.feeder)
    rows: list[dict[str, float]] = []
    for x in plan.batteries:
        rows.append(
            _machine(case, x.bus, x.power_mva, case.settings.controller)
            | {"column": elements.batteries[feeder.block_of(x.bus)], "forming": True}
            | {"battery": True, "least_mw": -x.power_mva}
            | {"store": (limits.soc_start - limits.soc_min) * x.energy_mwh}
            | {"full": (limits.soc_max - limits.soc_min) * x.energy_mwh}
            | {"rate": 1 / limits.discharge_efficiency, "charge_rate": limits.charge_efficiency}
        )
    for name, unit in feeder.generators.items():
        litres = max(1000 * unit.litres_per_kwh, 1e-3)
        store = unit.fuel_litres / litres if unit.can_run_dry else _ENDLESS_MWH
        rows.append(
            _machine(case, unit.bus, unit.rating_mva, unit.controller)
            | {"column": elements.generators[name], "forming": unit.grid_forming}
            | {"least_mw": unit.min_load_share * unit.rating_mva, "store": store, "full": store}
            | {"idle": unit.can_run_dry * unit.idle_litres_per_hour / litres}
            | {"rate": 1, "charge_rate": 1}
        )
    names = tables.SOURCE.names or ()
    sources = np.array([tuple(row.get(x, 0) for x in names) for row in rows], tables.SOURCE)
    sources["reserve_column"] = sources["column"] + elements.count - elements.sources.stop
    return sources


@lru_cache(maxsize=32)
def room_of(case: Case, plan: Plan) -> Floats:
    weak, units = weak_points(case), case.feeder.generators.values()
    sizes = [
        *((x.bus, x.power_mva) for x in plan.batteries),
        *((x.bus, x.rating_mva) for x in units),
    ]
    return np.array([*(weak.support(*x) for x in sizes), weak.room])


def _machine(case: Case, bus: str, mva: float, controller: ControllerSettings) -> dict[str, float]:
    limits, phases = case.settings.frequency, case.feeder.buses[bus].phases
    gains = frequency_gains(controller, limits.nominal_hz)
    return {"abc"[x]: mva / len(phases) for x in phases} | {
        "block": elements_of(case.feeder).blocks[case.feeder.block_of(bus)],
        "mva": mva,
        "step_mw": mva * limits.rocof_max_hz_per_s / gains.rocof_hz_per_s,
        "stiffness": mva / gains.qss_hz,
        "overshoot": gains.nadir_hz / gains.qss_hz,
        "history": np.nan,
    }
