"""Rules of thumb that turn a choice of blocks into a whole plan. They only propose; none bounds."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache

import networkx as nx
import numpy as np

from sdmgbs_decomp.algorithms.plans.sizing import fitted
from sdmgbs_decomp.algorithms.problem.first_stage import FirstStage, Siting
from sdmgbs_decomp.algorithms.schedules.simulation.limits import rating_for
from sdmgbs_decomp.case.clock import FEED_DELAY
from sdmgbs_decomp.case.deadlines import sufficient_blocks
from sdmgbs_decomp.case.feeder import GRID, Floats
from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.plan import Battery, Plan, battery_price, cheapest_order
from sdmgbs_decomp.case.scenarios import Scenario
from sdmgbs_decomp.physics.frequency import frequency_gains
from sdmgbs_decomp.physics.rating import drawn_q_per_p

_LATE = 1e9  # The cost of a deadline that no source is near enough for.


class RulesOfThumb:
    """The block graph, with each block's load and its distance in steps from the others."""

    def __init__(self, case: Case) -> None:
        self._case = case
        feeder, weights = case.feeder, case.settings.prices
        limits = case.settings.battery
        self._owned = frozenset(map(feeder.block_of, case.owned))
        self._formed = frozenset(feeder.block_of(x.bus) for x in feeder.forming.values())
        self._least_price = battery_price(case, cheapest_order(case))
        self._most_batteries = len(self._owned) + int(
            1e-9
            + min(
                limits.power_budget_mva / limits.min_power_mva,
                limits.energy_budget_mwh / limits.min_energy_mwh,
                weights.most_investment / max(self._least_price, 1e-12),
            )
        )
        self._graph = nx.MultiGraph()
        self._graph.add_nodes_from(feeder.blocks)
        for name in feeder.switches:
            if GRID not in (ends := feeder.blocks_joined_by(name)):
                self._graph.add_edge(*ends, key=name)
        self._hops = dict(nx.all_pairs_shortest_path_length(self._graph))
        self._weighted_mw = dict.fromkeys(feeder.blocks, 0.0)
        self._critical_mw = {block: np.zeros(3) for block in feeder.blocks}
        any_critical = any(load.with_block for load in feeder.loads.values())
        for bus, load in feeder.loads.items():
            self._weighted_mw[feeder.block_of(bus)] += load.weight * load.demand_mw.sum()
            if load.with_block or not any_critical or bus in feeder.deadlines:
                self._critical_mw[feeder.block_of(bus)] += load.drawn_mva.real

    def first_sitings(self) -> Iterator[Siting]:
        """Add, and then swap, batteries while the waiting that they save is worth their price.

        That overlooks what small batteries waste in size, so ever fewer are proposed next.
        """
        case = self._case
        prices = case.settings.prices
        load_pu = sum(s.probability * s.load_pu[0] for s in case.scenarios.values())
        per_step = prices.value_per_weighted_mwh * case.settings.horizon.step_hours * load_pu

        sufficient, blocks = sufficient_blocks(case), [*self._weighted_mw]
        candidates = list(dict.fromkeys(map(case.feeder.block_of, case.candidate_buses)))
        mw = np.array([*self._weighted_mw.values()])
        hops = {x: np.array([self._hops[x][block] for block in blocks]) for x in blocks}
        from_candidates = np.array([hops[x] for x in candidates]).reshape(-1, len(blocks))

        def costs(kept: frozenset[str], added: list[str], reach: Floats) -> list[float]:
            """With each one of `added`, which `reach` has the steps from."""
            nearest = np.min([np.full(len(blocks), np.inf), *(hops[x] for x in kept)], axis=0)
            waiting = np.minimum(reach, nearest) @ mw
            missed = [x for x in sufficient if kept.isdisjoint(x)]
            late = np.array([sum(new not in x for x in missed) for new in added])
            count = len(kept) + np.array([new not in kept for new in added])
            total = prices.price_per_battery * count + per_step * waiting + _LATE * late
            return list(total.round(9).tolist())

        def improved(chosen: frozenset[str], most: int) -> frozenset[str]:
            bases = [chosen - {old} for old in sorted(chosen - self._owned)]
            bases += [chosen] * (len(chosen) < most)
            moves = [x for kept in bases for x in costs(kept, candidates, from_candidates)]
            one = min(chosen)
            if not moves or min(moves) >= costs(chosen, [one], hops[one][None])[0]:
                return chosen
            base, new = divmod(moves.index(min(moves)), len(candidates))
            return improved(bases[base] | {candidates[new]}, most)

        if not self._most_batteries:
            yield self.with_switches(frozenset())
            return
        first = self._owned or frozenset(candidates[:1])
        most = improved(first, self._most_batteries)
        counts = range(len(first), len(most) + 1)
        # An island that has gone dark may then come back only with energy that it has saved.
        costly = case.sheds and not case.settings.switching.sync_switches_close_onto_dark
        for count in counts if costly and not case.timing.even else reversed(counts):
            yield self.with_switches(most if count == len(most) else improved(first, count))

    def rounded(self, stage: FirstStage, point: Floats) -> Siting:
        """The blocks with the most nearly built batteries at a fractional point."""
        built, shares = point[stage.built], defaultdict[str, float](float)
        for bus, share in zip(stage.space.sites, built.tolist(), strict=True):
            shares[self._case.feeder.block_of(bus)] += share
        count = min(
            max(round(built.sum()), int(not self._case.feeder.generators)), self._most_batteries
        )
        blocks = [*sorted(self._owned), *sorted(shares, key=lambda x: -shares[x])[:count]]
        return self.with_switches(frozenset(list(dict.fromkeys(blocks))[:count]))

    def with_switches(self, blocks: frozenset[str], *, generators: bool = True) -> Siting:
        """Synchronising switches where the islands that grow from these blocks first meet."""
        if not (sources := blocks | self._formed if generators else blocks):
            return Siting(blocks, frozenset())
        owner, borders = self._owners(sources), nx.MultiGraph()
        for start, end, name in self._graph.edges(keys=True):
            if owner[start] != owner[end]:
                meets = max(self._hops[owner[start]][start], self._hops[owner[end]][end])
                borders.add_edge(owner[start], owner[end], key=name, weight=meets)
        names = [name for *_, name in nx.minimum_spanning_edges(borders, data=False)]
        prices = self._case.settings.prices
        if prices.price_per_sync_switch and prices.most_investment < math.inf:
            left = prices.most_investment - len(blocks - self._owned) * self._least_price
            names = names[: max(int(left / prices.price_per_sync_switch), 0)]
        return Siting(blocks, frozenset(names))

    def owned_only(self) -> Plan:
        """The plan that buys nothing. Switches without a price come with the batteries."""
        case = self._case
        free = case.settings.prices.price_per_sync_switch is None
        switches = self.with_switches(self._owned).sync_switches if free else frozenset()
        return Plan(batteries=tuple(case.owned.values()), sync_switches=tuple(sorted(switches)))

    def plan_for(self, siting: Siting) -> Plan:
        """Sizes that let each battery pick up its nearest critical load at once, and carry it."""
        case, settings = self._case, self._case.settings
        owner = self._owners(siting.blocks) if siting.blocks else {}
        load_pu = max(float(s.load_pu[:4].max()) for s in case.scenarios.values())
        clocks = map(case.clock, case.scenarios.values())
        minutes = max(
            x.outage_minutes
            if x.cleared_minutes == x.outage_minutes
            else min(x.cleared_minutes, x.edges[-1])
            for x in clocks
        )
        # Counted in short steps, until the grid feeds.
        steps = minutes / settings.horizon.step_minutes + 1 + FEED_DELAY
        steps = min(steps, settings.horizon.steps or steps)
        hours = (steps + sum(settings.loads.cold_load_surge)) * settings.horizon.step_hours
        usable = (
            max(settings.battery.soc_start - settings.battery.soc_min, 0.05)
            * settings.battery.discharge_efficiency
        )
        batteries = []
        for site in (block for block in case.feeder.blocks if block in siting.blocks):
            waves: dict[int, Floats] = {}
            for block, mw in self._critical_mw.items():
                if owner[block] == site:
                    waves[self._hops[site][block]] = waves.get(self._hops[site][block], 0) + mw
            served = load_pu * np.sum(list(waves.values()), axis=0)
            power = self._rating(load_pu * max(wave.sum() for wave in waves.values()), served)
            territory = [block for block in owner if owner[block] == site]
            power = max(power, self._for_limits(site, territory[1:]))
            energy = max(served.sum() * hours, self._most_energy(territory, steps)) / usable
            bus, power, energy = central_bus(case, site), max(power, 1e-6), max(energy, 1e-6)
            batteries.append(Battery(bus=bus, power_mva=power, energy_mwh=energy))
        switches = tuple(name for name in case.feeder.switches if name in siting.sync_switches)
        return self.able_to_start(Plan(batteries=tuple(batteries), sync_switches=switches))

    def _most_energy(self, blocks: list[str], steps: float) -> float:
        """The MWh to carry these blocks, which counts where the load rises after the start."""
        feeder, settings = self._case.feeder, self._case.settings
        buses = [bus for block in blocks for bus in feeder.blocks[block]]
        load_mw = sum(self._critical_mw[block].sum() for block in blocks)
        pv_mw = sum(feeder.pv_mw[bus].sum() for bus in buses if bus in feeder.pv_mw)
        idle_mw = sum(feeder.shunt_mva[b].real.sum() for b in buses if b in feeder.shunt_mva)
        surge, count = sum(settings.loads.cold_load_surge), math.ceil(steps)

        def per_short_step(scenario: Scenario, values: Floats) -> Floats:
            clock = self._case.clock(scenario)
            return np.repeat(values, clock.minutes // clock.step_minutes)

        return settings.horizon.step_hours * max(
            float(per_short_step(s, load_mw * s.load_pu - pv_mw * s.pv_pu + idle_mw)[:count].sum())
            + surge * load_mw * float(s.load_pu[:4].max())
            for s in self._case.scenarios.values()
        )

    def able_to_start(self, plan: Plan) -> Plan:
        """The plan within the budgets, each battery large enough for its own block if possible."""
        case = self._case
        starts = case.peak_curves[0] if case.sheds else case.peak_curves[0][:1]
        load_pu = float(starts.max())
        own = [load_pu * self._critical_mw[case.feeder.block_of(b.bus)] for b in plan.batteries]
        floors = (self._for_limits(case.feeder.block_of(b.bus), []) for b in plan.batteries)
        wanted = [max(self._rating(mw.sum(), mw), x) for mw, x in zip(own, floors, strict=True)]
        return fitted(case, plan, wanted)

    def _for_limits(self, home: str, others: list[str]) -> float:
        """The MVA that inrush, motors, faults and unbalance ask for, if a battery can have it."""
        limits = self._case.settings.battery
        most = min(limits.max_power_mva, limits.power_budget_mva)
        needed = rating_for(self._case, home, others, most)
        return 1.001 * needed if needed <= most else 0.0

    def _rating(self, step_mw: float, served_mw: Floats) -> float:
        """The MVA to take a cold load in one step, and to carry a cold load given by phase."""
        settings, frequency = self._case.settings, self._case.settings.frequency
        gains = frequency_gains(settings.controller, frequency.nominal_hz)
        room_hz = frequency.nominal_hz - max(frequency.qss_min_hz, frequency.min_hz)
        needs = (
            step_mw * gains.rocof_hz_per_s / frequency.rocof_max_hz_per_s,
            served_mw.sum() * gains.qss_hz / max(room_hz, 0.01),
            3 * served_mw.max() * math.hypot(1, drawn_q_per_p(self._case)),
        )
        return float(1.001 * (1 + max(settings.loads.cold_load_surge, default=0)) * max(needs))

    def _owners(self, sites: frozenset[str]) -> dict[str, str]:
        """Each block's nearest battery; among equals, the one with the least load so far.

        Every territory is connected. No choice depends on the order of a set, which differs
        from rank to rank.
        """
        owner = {site: site for site in sorted(sites)}
        load = {site: self._weighted_mw[site] for site in owner}
        hops = {block: min(self._hops[site][block] for site in owner) for block in self._graph}
        for block in sorted(hops, key=hops.__getitem__)[len(owner) :]:
            rivals = (owner[near] for near in self._graph[block] if hops[near] < hops[block])
            owner[block] = min(rivals, key=load.__getitem__)
            load[owner[block]] += self._weighted_mw[block]
        return owner


def block_tree(case: Case, block: str) -> nx.Graph:
    """A block's buses and lines, weighted by impedance."""
    tree = nx.Graph()
    tree.add_nodes_from(case.feeder.blocks[block])
    for line in case.feeder.lines.values():
        if line.from_bus in tree:
            tree.add_edge(line.from_bus, line.to_bus, weight=np.abs(line.impedance_ohm).max())
    return tree


@lru_cache(maxsize=1024)
def central_bus(case: Case, block: str) -> str:
    """The candidate bus electrically closest to the block's loads and switches.

    One behind a fuse that may blow is the last choice.
    """
    feeder, buses, tree = case.feeder, case.feeder.blocks[block], block_tree(case, block)
    pull = {bus: feeder.loads[bus].demand_mw.sum() for bus in buses if bus in feeder.loads}
    typical = sum(load.demand_mw.sum() for load in feeder.loads.values()) / len(feeder.blocks)
    for switch in feeder.switches.values():
        for bus in (switch.from_bus, switch.to_bus):
            if bus in tree:
                pull[bus] = pull.get(bus, 0) + typical

    def strain(bus: str) -> float:
        ohms = nx.single_source_dijkstra_path_length(tree, bus)
        return float(sum(mw * ohms[other] ** 2 for other, mw in pull.items()))

    here = [bus for bus in case.candidate_buses if bus in tree]
    return min([bus for bus in here if bus not in feeder.lateral_of] or here, key=strain)
