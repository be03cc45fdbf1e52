"""The optimum of a tiny feeder by trying every plan and every schedule.

It shares nothing with the package but the case reader. It covers balanced feeders at unity power
factor whose voltages do not bind, where one number per battery and step says everything.
"""

import itertools
import math

import networkx as nx
import numpy as np
from scipy.optimize import linprog


def best_objective(case):
    """In money, the case must have no surge, which has no value there."""
    limits, prices, feeder = case.settings.battery, case.settings.prices, case.feeder
    size = limits.min_power_mva, limits.min_energy_mwh
    price = (
        prices.price_per_battery + prices.price_per_mva * size[0] + prices.price_per_mwh * size[1]
    )
    owned = {feeder.block_of(b.bus): (b.power_mva, b.energy_mwh) for b in limits.owned}
    free = [
        b
        for b, buses in feeder.blocks.items()
        if b not in owned and buses[0] not in limits.excluded_buses
    ]
    switches = [name for name in feeder.switches if name != feeder.grid_tie]
    objectives = [_risked(case, {}, ())] if case.settings.money else []
    for count in range(0 if owned else 1, len(free) + 1):
        priced = prices.price_per_sync_switch is not None
        for upgrades in range(count + len(owned) + 1) if priced else [count + len(owned) - 1]:
            paid = price * count + (prices.price_per_sync_switch or 0) * upgrades
            objectives += [
                paid + _risked(case, owned | dict.fromkeys(blocks, size), upgraded)
                for blocks in itertools.combinations(free, count)
                for upgraded in itertools.combinations(switches, upgrades)
            ]
    return min(objectives)


def _risked(case, batteries, upgraded):
    """The CVaR is the least of Rockafellar and Uryasev's function, which is at one of its kinks."""
    settings, prices, scenarios = case.settings, case.settings.prices, case.scenarios.values()
    values = np.array([_best_value(case, s, batteries, upgraded) for s in scenarios])
    probability, steps = np.array([s.probability for s in scenarios]), settings.horizon.steps
    weighted = sum(
        x.demand_mw.sum() * (prices.critical_weight if x.critical else prices.non_critical_weight)
        for x in case.feeder.loads.values()
    )
    shape = 1 + np.array([*settings.loads.cold_load_surge, *[0] * steps][:steps])
    worth = weighted * prices.value_per_weighted_mwh * settings.horizon.step_hours
    unserved = np.array([worth * shape @ s.load_pu for s in scenarios]) - values
    tail = 1 - settings.risk.cvar_level
    cvar = min(x + probability @ (unserved - x).clip(min=0) / tail for x in unserved)
    return settings.risk.cvar_weight * cvar - probability @ values


def expected_value(case, batteries, upgraded):
    """`batteries` maps a block to (MVA, MWh)."""
    scenarios = case.scenarios.values()
    return sum(s.probability * _best_value(case, s, batteries, upgraded) for s in scenarios)


def _best_value(case, scenario, batteries, upgraded):
    feeder, weights, steps = case.feeder, case.settings.prices, case.settings.horizon.steps
    minutes = np.arange(steps * case.settings.horizon.step_minutes).reshape(steps, -1)
    options, out = [], (minutes < scenario.outage_minutes).mean(axis=1)
    for count in range(len(batteries) + 1):
        for running in itertools.combinations(batteries, count):
            for history in _histories(case, scenario, upgraded, [frozenset([b]) for b in running]):
                live = {}
                for t, (islands, _) in enumerate(history):
                    live = dict.fromkeys(frozenset().union(*islands), t) | live
                choices = (
                    [first] if load.critical else range(first, steps + 1)
                    for bus, load in feeder.loads.items()
                    for first in [live.get(feeder.block_of(bus), steps)]
                )
                for pickups in itertools.product(*choices):
                    net, value = {block: np.zeros(steps) for block in feeder.blocks}, 0.0
                    for load, first in zip(feeder.loads.values(), pickups, strict=True):
                        shape = [0] * first + [1 + b for b in case.settings.loads.cold_load_surge]
                        mw = (shape + [1] * steps)[:steps] * scenario.load_pu * load.demand_mw.sum()
                        net[feeder.block_of(load.bus)] += mw
                        weight = (
                            weights.critical_weight
                            if load.critical
                            else weights.non_critical_weight
                        )
                        if case.settings.money:
                            whole = scenario.load_pu * load.demand_mw.sum()
                            mw = mw * out + whole * (1 - out)
                        value += weight * mw.sum()
                    for bus, mw in feeder.pv_mw.items():
                        producing = np.arange(steps) > live.get(feeder.block_of(bus), steps)
                        net[feeder.block_of(bus)] -= producing * scenario.pv_pu * mw.sum()
                    options.append((value, {b: batteries[b] for b in running}, history, net))
    options.sort(key=lambda option: -option[0])
    value = next(value for value, *schedule in options if _can_dispatch(case, *schedule))
    return value * weights.value_per_weighted_mwh * case.settings.horizon.step_hours


def _histories(case, scenario, upgraded, islands, history=(), closed=()):
    """Every legal switching: per step, its islands and the parts that share power."""
    feeder, horizon = case.feeder, case.settings.horizon
    t = len(history)
    if t == horizon.steps:
        yield history
        return
    island_of = {block: island for island in islands for block in island}
    moves = []
    for name in feeder.switches if t else ():
        ends = feeder.blocks_joined_by(name)
        dark = [block for block in ends if block not in island_of]
        may_pick_up = name not in upgraded or case.settings.switching.sync_switches_close_onto_dark
        may_synchronise = name in upgraded or name == feeder.grid_tie
        if name in closed or "grid" in dark:
            continue
        if len(dark) == 1 and may_pick_up:
            moves.append((name, ends, dark))
        elif not dark and may_synchronise and island_of[ends[0]] != island_of[ends[1]]:
            moves.append((name, ends, [island_of[block] for block in ends]))
    for count in range(len(moves) + 1):
        for chosen in itertools.combinations(moves, count):
            taken = [item for *_, claims in chosen for item in claims]
            if len(taken) > len(set(taken)):
                continue
            graph = nx.Graph()
            for island in islands:
                nx.add_path(graph, island)
            if t == 1 + math.ceil(scenario.outage_minutes / horizon.step_minutes):
                graph.add_node("grid")
            graph.add_edges_from(ends for _, ends, claims in chosen if len(claims) == 1)
            feeding = [frozenset(part) for part in nx.connected_components(graph)]
            graph.add_edges_from(ends for _, ends, _ in chosen)
            after = [frozenset(part) for part in nx.connected_components(graph)]
            names = (*closed, *(name for name, *_ in chosen))
            yield from _histories(
                case, scenario, upgraded, after, (*history, (after, feeding)), names
            )


def _can_dispatch(case, running, history, net):
    """Whether outputs and frequencies exist. Each step has islands, and those sharing power."""
    settings, steps = case.settings, len(history)
    limits, controller, soc = settings.frequency, settings.controller, settings.battery
    size = 2 * len(running) * steps + 1
    unit = np.eye(size)
    constant = unit[-1]
    p = {b: [unit[2 * k * steps + t] for t in range(steps)] for k, b in enumerate(running)}
    f = {b: [unit[(2 * k + 1) * steps + t] for t in range(steps)] for k, b in enumerate(running)}
    rows = []

    def between(low, row, high):
        rows.extend([row - high * constant, low * constant - row])

    for t, (islands, feeding) in enumerate(history):
        for part in feeding:
            if "grid" in part:
                continue
            demand, sources = sum(net[b][t] for b in part), [b for b in part if b in running]
            if abs(demand) > sum(running[b][0] for b in sources) + 1e-9:
                return False
            between(demand, sum(p[b][t] for b in sources), demand)
        for block, (mva, mwh) in running.items():
            island = next(part for part in islands if block in part)
            part = next(part for part in feeding if block in part)
            change = (p[block][t] - (p[block][t - 1] if t else 0)) / mva
            before = f[block][t - 1] if t else 0
            qss = before - limits.nominal_hz * change / (
                controller.damping_pu + controller.droop_gain_pu
            )
            rocof = limits.nominal_hz * change / (2 * controller.inertia_s)
            used = sum(p[block][: t + 1]) * settings.horizon.step_hours / mwh
            between(-mva, p[block][t], mva)
            between(soc.soc_start - soc.soc_max, used, soc.soc_start - soc.soc_min)
            between(-limits.rocof_max_hz_per_s, rocof, limits.rocof_max_hz_per_s)
            between(
                limits.min_hz - limits.nominal_hz, f[block][t], limits.max_hz - limits.nominal_hz
            )
            if "grid" not in part:
                between(
                    limits.qss_min_hz - limits.nominal_hz,
                    qss,
                    limits.qss_max_hz - limits.nominal_hz,
                )
            if "grid" in island:
                between(0, f[block][t], 0)
            elif island == part:
                between(0, f[block][t] - qss, 0)
            tolerance = settings.switching.sync_frequency_tolerance_hz
            for other in island & running.keys() - {block}:
                between(-tolerance, f[block][t] - f[other][t], tolerance)
    if not rows:
        return True
    bounds = [(None, None)] * (size - 1) + [(1, 1)]
    return linprog(np.zeros(size), np.array(rows), np.zeros(len(rows)), bounds=bounds).status == 0
