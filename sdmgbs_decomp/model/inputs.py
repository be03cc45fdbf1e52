"""The numbers and index sets of one scenario model, worked out before any algebra."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from sdmgbs_decomp.case.clock import FEED_DELAY, Clock, Timing
from sdmgbs_decomp.case.feeder import GRID, Complexes, Floats, Generator
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.reach import earliest_steps
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.model.draws import Demand, Draw, Section, block_draws
from sdmgbs_decomp.model.grouping import Grain, Groups, grouped, load_groups, pv_groups
from sdmgbs_decomp.model.scope import Detail, PlanSpace
from sdmgbs_decomp.model.sources import Source, sources_of
from sdmgbs_decomp.physics.rating import drawn_q_per_p, rating_polygon

# Pyomo has no type information; these say what is meant.
Block = Any
Expr = Any

# Marks, given as a Pyomo component's `doc`. A lasting variable carries the value of a schedule, so
# it reaches the horizon even where power is not tracked. A constraint at the end has the last step
# as its last index.
LASTING, AT_THE_END = "lasting", "at the end"


class Pickup(NamedTuple):
    """A switch in one direction: closing it makes `target` live from `source`."""

    switch: str
    source: str
    target: str


@dataclass(frozen=True, eq=False)
class Inputs:
    case: Case
    scenario: Scenario
    space: PlanSpace
    detail: Detail
    stand_in: bool = False  # For a template: short steps, and levels that are scaled afterwards.

    def with_scenario(self, scenario: Scenario, detail: Detail) -> "Inputs":
        """Other inputs for the same plans, without working out again what they share."""
        other = replace(self, scenario=scenario, detail=detail, stand_in=False)
        shared = ["spurs", "pickups", "ends", "switches_at", "sources", "sites_in", "block_graph"]
        shared += ["non_critical", "block_pv"] * (other.load_groups is self.load_groups)
        vars(other).update({name: getattr(self, name) for name in shared})
        return other

    @cached_property
    def clock(self) -> Clock:
        if not self.stand_in:
            return self.case.clock(self.scenario)
        return Timing(self.case.timing.step_minutes, len(self.steps)).clock(0)

    @cached_property
    def steps(self) -> range:
        return range(len(self.scenario.load_pu))

    @cached_property
    def last_steps(self) -> list[int]:
        """A stand-in has the last step of every scenario."""
        scenarios = self.case.scenarios.values() if self.stand_in else [self.scenario]
        return sorted({min(len(scenario.load_pu), len(self.steps)) - 1 for scenario in scenarios})

    @property
    def repeats(self) -> bool:
        """Whether this is a stand-in whose last step also stands for later ones."""
        return self.stand_in and len(self.steps) < self.case.most_steps

    @cached_property
    def peak_curves(self) -> tuple[Floats, Floats]:
        """No scenario has more load, or more PV, at each step."""
        load, pv = (np.full(len(x), x.max()) if self.repeats else x for x in self.case.peak_curves)
        return load, pv

    @property
    def grid_step(self) -> int:
        return self.clock.grid_step

    @cached_property
    def power_steps(self) -> range:
        fed = self.clock.cleared_step + FEED_DELAY
        return self.steps[:fed] if self.detail.until_grid else self.steps

    @cached_property
    def sites(self) -> list[str]:
        return list(self.space.sites)

    @cached_property
    def sites_in(self) -> dict[str, list[str]]:
        sites: dict[str, list[str]] = {block: [] for block in (GRID, *self.case.feeder.blocks)}
        for bus in self.sites:
            sites[self.case.feeder.block_of(bus)].append(bus)
        return sites

    @cached_property
    def sources(self) -> dict[str, Source]:
        return sources_of(self.case, self.space)

    @property
    def secondary_control(self) -> bool:
        return self.case.settings.operation.secondary_control

    @property
    def starts_live(self) -> bool:
        """Whether a grid-forming source may start on a block that was live the step before."""
        return self.secondary_control and self.case.sheds

    @property
    def boxes_outputs(self) -> bool:
        """Whether rows that the rating polygon implies say at once that a source off gives nothing.

        HiGHS 1.16.1 otherwise closes in on zero side by side, fixes an output just beside it, and
        so cuts off the optimum. Only the models whose MILPs give bounds need them.
        """
        return self.detail.single_loads

    @cached_property
    def sources_in(self) -> dict[str, dict[str, Source]]:
        groups = grouped(self.sites_in, ((x.block, (n, x)) for n, x in self.sources.items()))
        return {block: dict(own) for block, own in groups.items()}

    @cached_property
    def generators_in(self) -> dict[str, list[Generator]]:
        feeder, units = self.case.feeder, self.case.feeder.generators.values()
        return grouped(feeder.blocks, ((feeder.block_of(x.bus), x) for x in units))

    @cached_property
    def ends(self) -> dict[str, tuple[str, str]]:
        return {name: self.case.feeder.blocks_joined_by(name) for name in self.case.feeder.switches}

    @cached_property
    def switches_at(self) -> dict[str, list[str]]:
        return grouped(self.sites_in, ((b, s) for s, ends in self.ends.items() for b in {*ends}))

    @cached_property
    def sync_switches(self) -> list[str]:
        """The switches that may synchronise, the grid tie first."""
        return [self.case.feeder.grid_tie, *self.space.sync_switches]

    @cached_property
    def may_synchronise(self) -> frozenset[str]:
        return frozenset(self.sync_switches)

    @cached_property
    def block_graph(self) -> nx.MultiGraph:
        return nx.MultiGraph([(*ends, name, {}) for name, ends in self.ends.items()])

    @cached_property
    def spurs(self) -> dict[str, str]:
        """Switches that alone feed a part without any source, with the block on the feeding side.

        What lies behind one is live only while it is closed, so its rows need no on/off logic.
        """
        feeding = {far: near for near, far in nx.bfs_edges(self.block_graph, GRID)}
        on_a_way = {GRID}
        for block in (source.block for source in self.sources.values()):
            while block not in on_a_way:
                on_a_way.add(block)
                block = feeding[block]
        bridges = {*map(frozenset, nx.bridges(self.block_graph))}
        return {
            name: near
            for name, ends in self.ends.items()
            for near, far in (ends, ends[::-1])
            if frozenset(ends) in bridges and feeding.get(far) == near and far not in on_a_way
        }

    @cached_property
    def links(self) -> list[str]:
        """The switches that can lie between two sources."""
        return [name for name in self.ends if name not in self.spurs]

    @cached_property
    def zones(self) -> dict[str, list[str]]:
        """Each block that is on no spur, with itself and the blocks on its spurs."""
        graph = nx.DiGraph()
        graph.add_nodes_from(self.sites_in)
        for name, near in self.spurs.items():
            graph.add_edges_from((near, far) for far in self.ends[name] if far != near)
        return {b: list(nx.dfs_preorder_nodes(graph, b)) for b in graph if not graph.in_degree(b)}

    @cached_property
    def pickups(self) -> list[Pickup]:
        feeder = self.case.feeder
        onto_dark = self.case.settings.switching.sync_switches_close_onto_dark
        barred = {*self.space.sync_switches} if self.space.settled and not onto_dark else ()
        return [
            Pickup(name, source, target)
            for name, ends in self.ends.items()
            for source, target in (ends, ends[::-1])
            if target != GRID
            and name not in barred
            and self.spurs.get(name, source) == source
            and feeder.block_phases[target] <= set(feeder.switches[name].phases)
        ]

    @cached_property
    def pickups_through(self) -> dict[str, list[Pickup]]:
        return grouped(self.ends, ((x.switch, x) for x in self.pickups))

    @cached_property
    def pickups_of(self) -> dict[str, list[Pickup]]:
        """By the block that they make live."""
        return grouped(self.sites_in, ((x.target, x) for x in self.pickups))

    @cached_property
    def earliest_live(self) -> dict[str, int]:
        """The first step at which each block can be live; the horizon's length if never."""
        return earliest_steps(self.case, self.clock, self.scenario.damage, self.pickups, self.sites)

    @cached_property
    def draws(self) -> dict[str, Draw]:
        return block_draws(self.case)

    def sections(self, has: Callable[[Section], object]) -> dict[str, Section]:
        """Every block, and then the laterals that have something."""
        found = [item for draw in self.draws.values() for item in draw.sections.items()]
        return {n: x for n, x in found if not x.head} | {n: x for n, x in found if has(x)}

    @property
    def grain(self) -> Grain:
        return "single" if self.detail.single_loads else "neighbours"

    @cached_property
    def load_groups(self) -> Groups:
        """The loads that can be held back. If coarse, each block has one divisible group."""
        return load_groups(self.case.feeder, "blocks" if self.detail.coarse else self.grain)

    @cached_property
    def non_critical(self) -> dict[str, Demand]:
        loads, groups = self.case.feeder.loads, self.load_groups.items()
        return {key: Demand(self.case, (loads[bus] for bus in buses)) for key, buses in groups}

    @cached_property
    def curtailable(self) -> Groups:
        """Summed over the phases, it makes no difference which PV of a block is held back."""
        if not self.case.settings.pv.curtailment:
            return {}
        return pv_groups(self.case.feeder, "blocks" if self.detail.lumped else self.grain)

    @cached_property
    def curtailable_mw(self) -> dict[str, float]:
        pv_mw = self.case.feeder.pv_mw
        return {k: sum(float(pv_mw[b].sum()) for b in x) for k, x in self.curtailable.items()}

    @cached_property
    def curtailable_in(self) -> dict[str, list[str]]:
        return grouped(self.sites_in, ((self.case.feeder.block_of(x), x) for x in self.curtailable))

    @cached_property
    def capacitors(self) -> list[str]:
        """The switched ones, if the model has reactive power."""
        return [] if self.detail.lumped else list(self.case.feeder.switched_capacitors)

    @cached_property
    def non_critical_in(self) -> dict[str, list[str]]:
        blocks = self.case.feeder.blocks.items()
        return {b: [bus for bus in buses if bus in self.non_critical] for b, buses in blocks}

    @cached_property
    def block_pv(self) -> dict[str, Floats]:
        parts = ((block, draw.sections.values()) for block, draw in self.draws.items())
        return {block: sum((x.pv_mw for x in own), np.zeros(3)) for block, own in parts}

    @cached_property
    def phase_pv_mw(self) -> float:
        """The most installed PV on one phase of the feeder."""
        return float(sum(self.block_pv.values(), np.zeros(3)).max())

    @cached_property
    def surge(self) -> float:
        return 1 + max(self.case.settings.loads.cold_load_surge, default=0)

    def peak(self, weight: complex) -> Floats:
        """At each step, no phase of the feeder draws more a * P + b * Q, for a weight a + jb."""
        draws, load_pu, phases = self.draws.values(), self.peak_curves[0], weight * np.eye(3)
        per_mw = max(Demand(self.case, ()).per_mw(phases).max(), 0)
        phase_mw = sum((draw.loads.mw for draw in draws), np.zeros(3)).max()
        other = max(sum(draw.loads.most_beyond_typical(x) for draw in draws) for x in phases)
        steady = max(sum(max(draw.most_steady(x), 0) for draw in draws) for x in phases)
        typical = per_mw * (self.surge * phase_mw * load_pu)
        peaks: Floats = typical + self.surge * other * load_pu + steady
        return peaks

    @cached_property
    def voltage_nodes(self) -> list[tuple[str, int]]:
        """The buses and phases whose voltage is a variable."""
        feeder, lazy_limits = self.case.feeder, self.detail.lazy_limits
        kept = {
            bus for switch in feeder.switches.values() for bus in (switch.from_bus, switch.to_bus)
        }
        kept.update(feeder.lines[tap.line].from_bus for tap in feeder.regulators.values())
        kept.update(
            (x.bus for x in self.sources.values()), lazy_limits.buses if lazy_limits else ()
        )
        kept.update(self.case.additions.voltage_buses if self.case.additions else ())
        return [(b.name, ph) for b in feeder.buses.values() if b.name in kept for ph in b.phases]

    @cached_property
    def rating_sides(self) -> list[tuple[float, float]]:
        return rating_polygon(self.case)

    @cached_property
    def loaded_sides(self) -> Complexes:
        """For each phase, the side of the rating polygon that the loads, less some PV, lie on."""
        side = self.rating_sides[self.case.settings.pv.q_per_p < drawn_q_per_p(self.case)]
        return complex(*side) * np.eye(3, dtype=complex)

    @cached_property
    def pv_relief(self) -> float:
        """The rating that one MW of PV frees on that side."""
        side = complex(self.loaded_sides[0, 0])
        return max(side.real + side.imag * self.case.settings.pv.q_per_p, 0)

    @property
    def grid_phase_mva(self) -> float:
        """The most on one phase of the tie. On three wires the rating limits only part of it."""
        grid = self.case.settings.grid
        return math.inf if grid.three_wire else grid.rating_mva / 3

    @cached_property
    def battery_mva(self) -> float:
        """The most battery power that any plan of the space has."""
        total = sum(site.power_mva[1] for site in self.space.sites.values())
        return min(total, self.case.budget("power_mva"))

    @cached_property
    def phase_source_mva(self) -> float:
        """The most that batteries and generators can give on one phase."""
        forming = sum(x.rating_mva for x in self.case.feeder.forming.values())
        following = sum((draw.follower_mva for draw in self.draws.values()), np.zeros(3))
        return (self.battery_mva + forming) / 3 + float(following.max())
