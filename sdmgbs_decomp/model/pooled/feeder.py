"""A feeder's blocks, its switches, its sources and a set of plans, as arrays."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sdmgbs_decomp.case.feeder import GRID, Floats, Generator
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.settings import ControllerSettings
from sdmgbs_decomp.model.compile.program import Columns, Layout, compile_model
from sdmgbs_decomp.model.constraints.frequency import largest_step, sustained_share
from sdmgbs_decomp.model.draws import Demand, section_of
from sdmgbs_decomp.model.formulation import build_first_stage
from sdmgbs_decomp.model.inputs import Inputs
from sdmgbs_decomp.model.pooled.algebra import Linear, grouped
from sdmgbs_decomp.model.scope import COARSE, PlanSpace

# Non-critical loads are merged into so many classes at the most, each with its highest weight.
_MOST_CLASSES = 4


class Loads(NamedTuple):
    """In MW and MVA at nominal load, with the places on the last axis. Ratings go by phase."""

    critical_mw: Floats  # Here and below: all load that comes on with its block.
    weighted_mw: Floats
    steady_mw: Floats
    pv_mw: Floats
    other_mw: Floats  # By class.
    critical_mva: Floats
    pv_mva: Floats
    steady_mva: Floats
    relief_mva: Floats


class Sources:
    """Those besides the batteries. Each gives between its least MW and its rating while it runs.

    One that `forms` can be the root of an island, and the others need a live block.
    """

    def __init__(self, data: Inputs, number: dict[str, int]) -> None:
        feeder, units = data.case.feeder, list(data.case.feeder.generators.values())

        def each(value: Callable[[Generator], float]) -> Floats:
            return np.array([value(x) for x in units], dtype=float)

        def within(share: Callable[[Inputs, ControllerSettings], float]) -> Floats:
            shares = each(lambda x: share(data, x.controller) if x.grid_forming else 1)
            # A source's share of a change in load is not its set-point, and may exceed its rating.
            return np.asarray(self.mva * (shares if data.secondary_control else shares.clip(max=1)))

        self.names = [x.name for x in units]
        self.block = np.array([number[feeder.block_of(x.bus)] for x in units], dtype=np.intp)
        self.forms = each(lambda x: x.grid_forming) > 0
        self.mva = each(lambda x: x.rating_mva)
        self.least_mw = self.mva * each(lambda x: x.min_load_share)
        self.step_mw, self.sustained_mw = within(largest_step), within(sustained_share)
        poles = np.array([[n in feeder.buses[x.bus].phases for x in units] for n in range(3)])
        self.phase_mva = poles * self.mva / poles.sum(axis=0)
        self.litres = each(lambda x: x.fuel_litres)
        self.litres_per_mwh = 1000 * each(lambda x: x.litres_per_kwh)
        self.idle_litres_per_hour = each(lambda x: x.idle_litres_per_hour)


class Blocks:
    """An arc is a switch in one direction. The grid is block -1, and no arc leads to it."""

    def __init__(self, case: Case, space: PlanSpace) -> None:
        self.data = data = Inputs(case, next(iter(case.scenarios.values())), space, COARSE)
        self.names = list(case.feeder.blocks)
        self.number = number = {name: n for n, name in enumerate(self.names)} | {GRID: -1}
        arcs = [
            (switch, source, target)
            for switch, ends in data.ends.items()
            for source, target in (ends, ends[::-1])
            if target != GRID and data.spurs.get(switch, source) == source
        ]
        place, pickups = {arc: n for n, arc in enumerate(arcs)}, {*data.pickups}
        self.source, self.target = np.array([[number[x] for x in arc[1:]] for arc in arcs]).T
        self.reverse = np.array([place.get((s, target, source), -1) for s, source, target in arcs])
        self.once = self.reverse < np.arange(len(arcs))  # One arc of each switch.
        self.into, self.out_of = (grouped(x, len(self.names)) for x in (self.target, self.source))
        self.picks_up = np.array([arc in pickups for arc in arcs])
        self.synchronises = np.array([arc[0] in data.sync_switches for arc in arcs])
        self.inner = self.source >= 0
        onto_dark = case.settings.switching.sync_switches_close_onto_dark
        self.may_be_barred = self.synchronises & self.inner & (not onto_dark)  # From picking up.

        self.switches = [switch for switch, *_ in arcs]
        self.sources = Sources(data, number)
        self._read_plan()
        self._read_loads()

    def entering(self, by_arc: Linear) -> Linear:
        """By block, the sum over the arcs that lead to it."""
        return by_arc.at(self.into).total()

    def summed(self, x: Linear, block: Columns) -> Linear:
        """By block, from places on the last axis that each lie in one."""
        return x.at(grouped(block, len(self.names))).total()

    def added_up(self, x: Floats, block: Columns) -> Floats:
        """The same for numbers."""
        return np.asarray(x @ (block[:, None] == np.arange(len(self.names))).astype(float))

    def _read_plan(self) -> None:
        case, space = self.data.case, self.data.space
        model = build_first_stage(case, space)
        self.first_stage, self.layout = compile_model(model), Layout(model)

        def variable(name: str) -> Linear:
            columns = self.layout.columns(name)[:, None]
            return Linear(columns, np.ones(columns.shape))

        homes = [self.number[case.feeder.block_of(bus)] for bus in space.sites]
        self.site_block = np.array(homes, dtype=np.intp)
        self.built, self.mva, self.mwh = map(variable, ("built", "power_mva", "energy_mwh"))
        self.most_mwh = sum(site.energy_mwh[1] for site in space.sites.values())
        self.most_mva = np.zeros(len(self.names))  # By block.
        np.maximum.at(
            self.most_mva, self.site_block, [x.power_mva[1] for x in space.sites.values()]
        )
        self.upgrades = variable("sync_switch").total()
        upgradable = {name: n for n, name in enumerate(space.sync_switches)}
        self.upgraded = variable("sync_switch").at(
            np.array([upgradable.get(x, -1) for x in self.switches])
        )

    def _read_loads(self) -> None:
        """By section: a lateral whose fuse may blow, or the rest of a block."""
        data, case, sides = self.data, self.data.case, self.data.loaded_sides
        named = data.sections(lambda x: x.head)
        self.sections = sections = list(named.values())
        self.per_mw = 1 + case.settings.network.loss_allowance

        others = {bus: x for bus, x in case.feeder.loads.items() if not x.with_block}
        others = {bus: x for bus, x in others.items() if x.demand_mw.sum() > 0}
        weights = np.unique([x.weight for x in others.values()])
        classes = np.array_split(weights, min(len(weights), _MOST_CLASSES) or 1)
        self.other_weights = np.array([x[-1] for x in classes if x.size])
        other_mw = np.zeros((len(self.other_weights), len(sections)))
        number = {name: n for n, name in enumerate(named)}
        self.others: dict[str, tuple[int, int, float]] = {}  # By bus: its class, section and MW.
        for bus, load in others.items():
            kind = int(np.searchsorted(self.other_weights, load.weight))
            section, mw = number[section_of(case.feeder, bus)], float(load.demand_mw.sum())
            self.others[bus] = kind, section, mw
            other_mw[kind, section] += mw
        side = complex(sides[0, 0])
        self.other_mva_per_mw = Demand(case, others.values()).least_per_mw(side) if others else 0

        # At best, those loads, capacitors and laterals of a block are on that lower its need.
        draws, laterals = data.draws.values(), ((0, 0), (0, len(sections) - len(self.names)))
        steady = np.array([[-x.most_steady(-s) for x in draws] for s in sides])
        relief = data.surge * np.array([[x.loads.most(-s) for x in draws] for s in sides])
        pv_mw = np.array([x.pv_mw for x in sections]).T
        self.loads = Loads(
            critical_mw=self.per_mw * np.array([x.with_block.total_mw for x in sections]),
            weighted_mw=np.array([x.with_block.weighted_mw for x in sections]),
            steady_mw=np.array([x.steady_mva.real.sum() for x in sections]),
            pv_mw=pv_mw.sum(axis=0),
            other_mw=other_mw,
            critical_mva=np.array([[x.with_block.whole(s) for x in sections] for s in sides]),
            pv_mva=data.pv_relief * pv_mw,
            steady_mva=np.pad(steady, laterals),
            relief_mva=np.pad(relief, laterals),
        )
